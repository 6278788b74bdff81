"""What makes large fits quick gives the results of the plain computation."""

import threading

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal

from spar_glm import SPARGLM, DataDrivenCW, RidgeMember
from spar_glm._solver import Primal
from spar_glm._spar import pipeline, screening
from spar_glm._support import runtime
from tests.oracles import assert_close, linear, projected, score
from tests.support import family_of, model_of, prose, strong


def noisy_model(n_rows, n_columns, case):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(n_rows, n_columns)) + rng.normal(size=(n_rows, 1))
    y, terms = 0.4 * x[:, 0] + rng.normal(size=n_rows), rng.normal(size=(n_rows, 2))
    if case == "copies":
        x[:3], x[:, -1] = x[3:6], x[:, -2]
    if case == "several":
        y = np.c_[y, 100 * rng.normal(size=n_rows)]
    options = {
        "weights": {"var_weights": rng.lognormal(size=n_rows), "offset": terms[:, 0]},
        "terms": {"unpenalized": terms + x[:, :2], "var_weights": rng.lognormal(size=n_rows)},
    }
    return SPARGLM.from_arrays(y, x, **options.get(case, {}))


@pytest.mark.parametrize("case", ["plain", "weights", "terms", "copies", "several"])
@pytest.mark.parametrize("n_columns", [25, 55, 90])  # the folds of the second are wide
def test_rotating_the_columns_changes_nothing(n_columns, case, monkeypatch):
    model = noisy_model(60, n_columns, case)
    ours = model.fit(n_models=3, rng=0)
    monkeypatch.setattr(screening, "rotated", lambda ridge: ridge)
    plain = model.fit(n_models=3, rng=0)
    assert "backed off" in prose(ours)
    for name in ("screening_penalty", "leave_one_out_ratio", "guarded_ratio"):
        expected = getattr(plain._fitted.details, name)
        assert getattr(ours._fitted.details, name) == pytest.approx(expected, rel=1e-6)
    assert_close(ours.params, plain.params, 1e-6)
    assert_close(ours.cv_predictions, plain.cv_predictions, 1e-6)


@pytest.mark.parametrize("noise", [0.01, 0.1])  # the paper's ratio is within reach, or is not
def test_a_rotated_search_that_needs_no_guard_finds_the_papers_fit(noise):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 40))
    model = SPARGLM.from_arrays(x[:, 0] + noise * rng.normal(size=60), x)
    paper = screening.RidgeScreening(deviance_ratio=0.999)
    ours, plain = (model.fit(cv=None, screening=own, rng=0) for own in (None, paper))
    assert_close(ours.screening_coef, plain.screening_coef, 1e-9)


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "poisson"])
def test_large_guarded_members_are_ridge_fits_without_a_factorisation(kind, monkeypatch):
    y, family = strong(kind, 500, 4, 0)[0], family_of(kind)
    x = np.random.default_rng(5).normal(size=(500, 600))
    x[:, 0] += y / y.std() / 2
    monkeypatch.setattr(Primal, "factorise", None)
    options = {"n_models": 2, "threshold": 0, "projection": DataDrivenCW((220, 250)), "rng": 0}
    results = SPARGLM.from_arrays(y, x, family).fit(cv=None, **options)
    share, null = results._fitted.details.guarded_ratio, family.deviance(y, np.full(500, y.mean()))
    for draw, params in zip(results.draws, results.model_params.to_numpy().T, strict=True):
        (z, back), eta = projected(x, draw), linear(params, x)
        gamma = np.linalg.lstsq(back, params[1:], rcond=None)[0]
        gradient = sm.add_constant(z).T @ score(family, y, eta)
        assert_close(gradient, np.r_[0, gamma * (gradient[1:] @ gamma) / (gamma @ gamma)], 1e-4)
        assert 1 - family.deviance(y, family.fitted(eta)) / null == pytest.approx(share, rel=0.35)


def test_folds_run_side_by_side_unless_the_member_is_the_users(monkeypatch):
    class Own(RidgeMember):
        def fit(self, z, data):
            return super().fit(z, data)

    monkeypatch.setattr(screening, "_VALUES_PER_THREAD", 1)
    monkeypatch.setattr(runtime, "workers", lambda: 2)
    seen, fit, model = set(), pipeline._fit_subset, model_of("binomial")[0]
    monkeypatch.setattr(
        pipeline, "_fit_subset", lambda *a: seen.add(threading.get_ident()) or fit(*a)
    )
    alone = model.fit(n_models=3, rng=0, n_jobs=1)
    model.fit(n_models=3, member=Own(), rng=0)
    assert seen == {threading.get_ident()}
    together = model.fit(n_models=3, rng=0)
    assert len(seen) > 1
    assert_array_equal(together.cv_predictions, alone.cv_predictions)
