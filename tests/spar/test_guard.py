"""The default fit backs off where the paper's deviance ratio would overfit."""

import warnings

import numpy as np
import pytest

from spar_glm import SPARGLM, OverfittingWarning, RidgeMember, RidgeScreening, load, metrics
from tests.oracles import assert_close, plain_member, quick_fit
from tests.support import family_of, model_of, prose, standardized, strong

pytestmark = pytest.mark.filterwarnings("error::spar_glm.OverfittingWarning")

PAPER_RATIOS = {"gaussian": 0.999, "binomial": 0.8, "poisson": 0.8}
GUARDED = ["fit", "fit_cv"]


def paper(kind="gaussian"):
    return RidgeScreening(deviance_ratio=PAPER_RATIOS[kind])


def backed_off(results):
    return "backed off" in prose(results)


def square(seed=0):
    """As many columns as the 60 training rows, and a noisy response."""
    y, x = strong("gaussian", 560, 60, seed)
    return y + 0.6 * np.random.default_rng([seed, 1]).normal(size=560), x


def error(results, y, x):
    return metrics.rmspe(y[60:], results.predict(x[60:]), y[:60])


@pytest.mark.parametrize("method", GUARDED)
def test_as_many_columns_as_rows(method):
    guarded, errors = np.zeros(8, bool), np.zeros(8)
    for seed in range(8):
        y, x = square(seed)
        results = quick_fit(SPARGLM.from_arrays(y[:60], x[:60]), method)
        guarded[seed], errors[seed] = backed_off(results), error(results, y, x)
    # The leave-one-out deviance is an estimate, and now and then it hides the overfitting.
    assert guarded.sum() >= 6
    assert errors[guarded].max() < 1.05
    assert errors.max() < 2


def test_three_samples_measured_twice():
    rng = np.random.default_rng(4)
    x = rng.normal(size=(560, 150))
    eta = x[:, :4] @ [0.6, -0.5, 0.4, 0.3]
    y = eta + 0.3 * rng.normal(size=560)
    exog = np.r_[x[:60], x[:3] + 0.01 * rng.normal(size=(3, 150))]
    endog = np.r_[y[:60], eta[:3] + 0.3 * rng.normal(size=3)]
    results = SPARGLM.from_arrays(endog, exog).fit(rng=0)
    assert backed_off(results)
    assert np.mean((y[60:] - results.predict(x[60:])) ** 2) < y[60:].var()


def test_backing_off_from_a_fit_that_seems_better_than_the_null_model_is_explained():
    explained = {}
    for seed in range(20):
        results = quick_fit(
            SPARGLM.from_arrays(*(part[:60] for part in square(seed))), "fit", cv=None
        )
        if backed_off(results):
            explained[results._fitted.details.leave_one_out_ratio] = "nearly singular" in prose(
                results
            )
    assert min(explained) < 1 < max(explained)
    assert explained == {ratio: ratio <= 1 for ratio in explained}


@pytest.mark.parametrize(("kind", "n_repeated"), [("gaussian", 2), ("poisson", 10)])
@pytest.mark.parametrize("seed", range(3))
def test_identical_rows_with_different_responses_leave_the_guard_exact(kind, n_repeated, seed):
    y, x = strong(kind, 30, 300, seed)
    x[:n_repeated] = x[n_repeated : 2 * n_repeated]
    y = y + 1 + 10 * (np.arange(30) < n_repeated)  # a count of 0 would have no finite limit
    model = SPARGLM.from_arrays(y, x, family_of(kind))
    # The paper's ratio is out of reach, so the other rows are fitted to within rounding.
    # The leave-one-out deviance has then reached its limit, which a larger penalty shows too.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OverfittingWarning)
        default = model.fit(cv=None, n_models=1, rng=0)
        near = model.fit(cv=None, screening=RidgeScreening(penalty=1e-4), n_models=1, rng=0)
    ratios = [results._fitted.details.leave_one_out_ratio for results in (default, near)]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-3)


@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
@pytest.mark.parametrize("kind", PAPER_RATIOS)
@pytest.mark.parametrize("method", GUARDED)
def test_pure_noise_is_predicted_about_as_well_as_by_the_mean(method, kind):
    guarded, errors = [], []
    for seed in range(5):
        y, x = (
            strong(kind, 560, 4, seed)[0],
            np.random.default_rng([seed, 1]).normal(size=(560, 90)),
        )
        results = quick_fit(SPARGLM.from_arrays(y[:60], x[:60], family_of(kind)), method)
        guarded.append(backed_off(results))
        errors.append(error(results, y, x))
    assert sum(guarded) >= 4
    assert np.mean(errors) < 1.1


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_the_penalty_has_the_least_leave_one_out_error(seed):
    y, x = (values[:60] for values in square(seed))
    design = np.c_[np.ones(60), standardized(x)]

    def left_out(penalty):
        ridge = np.diag(np.r_[0, np.full(60, 60 * penalty)])
        hat = design @ np.linalg.solve(design.T @ design + ridge, design.T)
        return np.mean(((y - hat @ y) / (1 - hat.diagonal())) ** 2)

    results = SPARGLM.from_arrays(y, x).fit(rng=0)
    assert backed_off(results)
    chosen, step = results.screening_penalty, 10 ** (1 / 3)
    assert left_out(chosen) < min(left_out(chosen * step), left_out(chosen / step))
    assert left_out(chosen) < 1.01 * min(map(left_out, np.logspace(-5, 3, 100)))


@pytest.mark.parametrize("method", GUARDED)
def test_an_explicit_ratio_is_never_changed_and_warns(method):
    y, x = (values[:60] for values in square())
    with pytest.warns(OverfittingWarning, match="fit_adaptive"):
        results = quick_fit(SPARGLM.from_arrays(y, x), method, screening=paper())
    residuals = y - y.mean() - standardized(x) @ results.screening_coef.to_numpy()
    assert np.mean(residuals**2) / y.var() == pytest.approx(0.001, rel=0.02)
    assert "overfits" in prose(results)
    assert not backed_off(results)


def test_an_explicit_penalty_is_never_changed_and_warns():
    y, x = (values[:60] for values in square())
    with pytest.warns(OverfittingWarning):
        results = SPARGLM.from_arrays(y, x).fit(screening=RidgeScreening(penalty=1e-6), rng=0)
    assert results.screening_penalty == pytest.approx(1e-6)
    assert not backed_off(results)


@pytest.mark.parametrize("kind", PAPER_RATIOS)
@pytest.mark.parametrize("method", GUARDED)
def test_a_good_fit_is_the_papers(method, kind):
    model = model_of(kind, 90, 400)[0]
    default, explicit = quick_fit(model, method), quick_fit(model, method, screening=paper(kind))
    assert not backed_off(default)
    assert_close(default.model_params, explicit.model_params, 1e-12)


def test_default_members_are_shrunk_and_a_given_penalty_is_kept():
    y, x = (values[:60] for values in square())
    model, options = SPARGLM.from_arrays(y, x), {"n_models": 3, "threshold": 0, "rng": 0}
    default, kept = model.fit(**options), model.fit(member=RidgeMember(penalty=0), **options)
    assert backed_off(kept)
    plain = np.transpose([plain_member(kept.family, y, x, draw) for draw in kept.draws])
    assert_close(kept.model_params, plain)
    assert default.screening_penalty == kept.screening_penalty
    assert default.fittedvalues.std() < 0.8 * kept.fittedvalues.std()


@pytest.mark.parametrize("method", GUARDED)
def test_a_saved_or_reselected_fit_still_says_that_it_backed_off(method, tmp_path):
    y, x = square()
    results = quick_fit(SPARGLM.from_arrays(y[:60], x[:60]), method)
    results.save(tmp_path / "fit.spar")
    loaded = load(tmp_path / "fit.spar")
    assert backed_off(loaded)
    assert backed_off(loaded.select(n_models=2))
    assert prose(loaded) == prose(results)
    assert_close(loaded.predict(x), results.predict(x), 1e-12)
