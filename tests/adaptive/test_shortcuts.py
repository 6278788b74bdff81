"""Single precision and partial least squares components give the fits of the plain computation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

from spar_glm import SPARGLM
from spar_glm._adaptive import column_sets
from spar_glm._adaptive.reweighting import scaled_path
from spar_glm._folds import holding, priors
from spar_glm._ridge import krylov, on_components
from spar_glm._support import numerics
from tests.kinds import data_of, extras_of, model_for
from tests.oracles import assert_close


def rounding(monkeypatch, wanted):
    for module in column_sets, priors:
        monkeypatch.setattr(module, "is_worth_rounding", lambda *_: wanted)


def in_a_fold(model, work):
    """`work` on all the columns of a fold that leaves out the last ten rows."""
    problem = model._problem
    every = np.arange(problem.source.shape[1])

    def one(subset):
        return subset.number and work(column_sets.ColumnSet(subset, every, subset.held))

    with numerics():
        return holding(problem, [problem.rows, problem.rows[:-10]], one, "")[1]


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "poisson", "classes", "survival"])
def test_folds_in_single_precision_give_the_same_blend(kind, monkeypatch):
    y, x = data_of(kind, 80, 200)
    x = x * np.random.default_rng(0).lognormal(size=200)
    model, found = model_for(kind, y, x, **extras_of(kind, 80)), []
    for wanted in False, True:
        rounding(monkeypatch, wanted)
        found.append(model.fit_adaptive(cv=3, rng=0))
    exact, rough = found
    assert 0 < abs(rough.cv_score / exact.cv_score - 1) < 1e-3
    assert_close(rough.params, exact.params, 1e-3)
    assert_allclose(rough.tuning["deviance_ratio"], exact.tuning["deviance_ratio"], rtol=1e-12)


@pytest.mark.parametrize(("smoothing", "single"), [(0.1, True), (30, False)])
def test_a_precise_response_to_smooth_curves_gets_double_precision(smoothing, single, monkeypatch):
    rng = np.random.default_rng(0)
    x = gaussian_filter1d(rng.normal(size=(70, 300)), smoothing)
    model = SPARGLM.from_arrays(x[:, 100] - 2 * x[:, 110] + x[:, 120], x)
    exact = in_a_fold(model, scaled_path)
    rounding(monkeypatch, True)
    path = in_a_fold(model, scaled_path)
    assert path.ridge.single is single
    assert_close(path.alphas, exact.alphas, 1e-4)


@pytest.mark.parametrize("p", [100, 150, 400])
def test_components_give_the_ridge_fit_with_weights_terms_and_an_offset(p, monkeypatch):
    monkeypatch.setattr(krylov, "_TOLERANCE", 1e-9)
    rng = np.random.default_rng(p)
    x, given = rng.normal(size=(160, p)) + rng.normal(size=(160, 1)), extras_of("gaussian", 160)
    model = SPARGLM.from_arrays(x[:, :9].sum(axis=1) / 3 + 2 * rng.normal(size=160), x, **given)
    scale = rng.uniform(0.5, 1, p)

    def check(listed):
        subset, own = listed.subset.alone, listed.columns.on_rows(listed.subset.rows)
        ridge, directions = on_components(subset, own, scale)
        size, loss = len(subset.unpenalized), subset.loss
        design = np.r_[subset.unpenalized, own.values * scale[:, None]]
        for penalty in 0.1, 10:
            hessian = design * loss.weights @ design.T + np.diag([0] * size + [penalty] * p)
            best = np.linalg.solve(hessian, design @ (loss.weights * (loss.y - loss.offset)[0]))
            found = ridge.at_penalty(penalty).coef[0, size:] @ directions
            assert_close(found, best[size:] * scale, 1e-3)
        return size

    assert in_a_fold(model, check) > 1


@pytest.mark.parametrize(
    ("smoothing", "noise", "used"), [(0.1, 1, True), (0.1, 1e-6, False), (10, 1, False)]
)
def test_components_give_way_where_a_lower_penalty_could_help(smoothing, noise, used, monkeypatch):
    monkeypatch.setattr(column_sets, "LEAST_DEFERRED", 50)
    rng = np.random.default_rng(0)
    x = gaussian_filter1d(rng.normal(size=(200, 100)), smoothing)
    model = SPARGLM.from_arrays(x[:, 40] / x[:, 40].std() + noise * rng.normal(size=200), x)
    path = in_a_fold(model, lambda own: own.path_on_components(np.ones(100), (0.4, 0.8)))
    assert (path is not None) is used
    results = model.fit_adaptive(rng=0)
    assert results.cv_score < 1.3 * noise**2 + 1e-6
    assert_allclose(results.predict(x), results.fittedvalues, atol=1e-10)
