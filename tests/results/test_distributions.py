"""Predictive distributions and their pictures, against scipy and statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize_scalar
from statsmodels.genmod import families as F

import spar_glm
from benchmarks.decisions import zeros_study
from spar_glm import SPARGLM
from tests.kinds import data_of, model_for

pytestmark = pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
QUICK = {"n_models": 3, "cv": 3, "rng": 0}
RNG = np.random.default_rng(0)
X, TRIALS = RNG.normal(size=(80, 8)), RNG.integers(5, 40, 80)
MU = np.exp(1.5 + 0.8 * X[:, 0])
COUNTS, AMOUNTS = RNG.negative_binomial(2, 2 / (2 + MU)), RNG.gamma(8, MU / 8)
SUCCESSES = RNG.binomial(TRIALS, RNG.beta(MU, 4))


def fit(y, family, **options):
    return SPARGLM.from_arrays(y, X, family, **options).fit(**QUICK)


def test_counts_have_the_most_likely_alpha_of_the_held_out_rows(tmp_path):
    results = fit(COUNTS, F.Poisson(), exposure=np.full(80, 2.0))
    oracle = sm.NegativeBinomial(COUNTS, np.ones(80), offset=np.log(results.cv_predictions))
    alpha = np.exp(minimize_scalar(lambda log: -oracle.loglike(np.r_[0, log]), bounds=(-4, 2)).x)
    results.save(tmp_path / "fit")
    law, mu = (
        spar_glm.load(tmp_path / "fit").get_distribution(X, exposure=3),
        1.5 * results.predict(X, exposure=2),
    )
    assert_allclose(law.mean(), mu)
    assert_allclose(law.pmf(0), (1 + alpha * mu) ** (-1 / alpha), rtol=1e-3)


@pytest.mark.parametrize(("alpha", "family"), [(0, "Poisson"), (1, "Poisson"), (1, "estimated")])
def test_the_share_of_zeros_is_right(alpha, family):
    assert abs(zeros_study(alpha, 0.5, family, 0)["error"]) < 0.05


def test_a_normal_response_has_the_out_of_fold_error():
    results = fit(np.c_[AMOUNTS, COUNTS], F.Gaussian())
    errors = np.c_[AMOUNTS, COUNTS] - results.cv_predictions
    expected = stats.norm(results.predict(X[:5]), np.sqrt(np.mean(errors**2, axis=0)))
    assert_allclose(results.get_distribution(X[:5]).sf(6), expected.sf(6))


@pytest.mark.parametrize("family", [F.Gamma(F.links.Log()), F.Tweedie(var_power=2)])
def test_amounts_have_the_gamma_law_of_statsmodels(family):
    results = fit(AMOUNTS, family)
    expected = F.Gamma(F.links.Log()).get_distribution(results.predict(X), results.dispersion)
    assert_allclose(results.get_distribution(X).cdf(AMOUNTS), expected.cdf(AMOUNTS))


def test_the_inverse_gaussian_law_has_the_held_out_spread():
    results = fit(AMOUNTS, F.InverseGaussian(F.links.Log()))
    law = results.get_distribution(X)
    assert law.dist.name == "invgauss"
    assert_allclose(law.mean(), results.predict(X))
    assert 0.7 < np.mean((AMOUNTS - law.mean()) ** 2 / law.var()) < 1.1


def test_the_spread_follows_the_weights():
    weights = np.tile([1, 25], 40)
    y = X[:, 0] + np.random.default_rng(1).normal(size=80) * 3 / np.sqrt(weights)
    results = fit(y, F.Gaussian(), var_weights=weights)
    assert_allclose(results.get_distribution(X[:2], var_weights=[1, 25]).std(), [3, 0.6], rtol=0.4)
    with pytest.raises(ValueError, match="Pass var_weights="):
        results.get_distribution(X)


def test_a_recalibration_brings_its_own_spread():
    results, rng = fit(AMOUNTS, F.Gaussian()), np.random.default_rng(2)
    y = results.predict(new := rng.normal(size=(200, 8))) + 5 + 10 * rng.normal(size=200)
    assert_allclose(results.recalibrate((y, new)).get_distribution(new).std(), 10, rtol=0.1)
    with pytest.raises(ValueError, match="at least 10 held-out rows"):
        results.recalibrate((y[:5], new[:5])).get_distribution(new)


def test_successes_in_trials():
    data = pd.DataFrame(X).add_prefix("g").assign(s=SUCCESSES, f=TRIALS - SUCCESSES)
    results = SPARGLM("s + f ~ .", data, F.Binomial()).fit(**QUICK)
    mu, new = results.cv_predictions, results.predict(data)
    expected = -stats.binom.logpmf(SUCCESSES, TRIALS, mu).mean()
    assert_allclose(results.performance().loc["log_score", "model"], expected)

    def law(mu, size):
        return stats.betabinom(TRIALS, mu * size, (1 - mu) * size)

    size = minimize_scalar(lambda s: -law(mu, s).logpmf(SUCCESSES).sum(), bounds=(1, 100)).x
    assert_allclose(results.get_distribution(data).var(), law(new, size).var(), rtol=1e-3)
    assert_allclose(results.get_distribution(data.iloc[:, :8], trials=7).mean(), 7 * new)
    with pytest.raises(ValueError, match="trials="):
        results.get_distribution(data.iloc[:, :8])


def test_two_classes_need_no_folds():
    results = SPARGLM.from_arrays(COUNTS > 3, X, F.Binomial()).fit(**QUICK | {"cv": None})
    assert_allclose(results.get_distribution(X).pmf(1), results.predict(X))


def test_what_has_no_law_is_refused():
    for results, message in [
        (fit(AMOUNTS, F.Poisson()), "not plain counts.*Gamma"),
        (fit(COUNTS, F.Poisson(), var_weights=TRIALS), "exposure="),
        (fit(AMOUNTS / AMOUNTS.max(), F.Binomial()), "not whole successes"),
        (fit(COUNTS, F.Tweedie(var_power=1.5)), "no distribution for Tweedie.*get_prediction"),
        (SPARGLM.from_arrays(AMOUNTS, X).fit(cv=None, rng=0), "Fit with folds"),
        (model_for("classes", *data_of("classes")).fit(**QUICK), "probabilities"),
        (model_for("survival", *data_of("survival")).fit(**QUICK), "predict_survival"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.get_distribution()


def test_the_rootogram_hangs_the_counts_from_the_family(pyplot):
    results = fit(y := COUNTS // 8, F.Poisson(), freq_weights=(counts := TRIALS % 3 + 1))
    (ax,) = results.plot_predictions("rootogram").axes
    values = np.arange(y.max() + 1)
    expected = np.sqrt(stats.poisson.pmf(values[:, None], results.cv_predictions) @ counts)
    bars = np.array([[bar.get_y(), bar.get_height()] for bar in ax.containers[0]])[:-1]
    assert_allclose(bars[:, 1] ** 2, np.bincount(y, counts))
    assert_allclose(bars.sum(axis=1), expected)
    with pytest.raises(ValueError, match="needs plain counts"):
        fit(AMOUNTS, F.Poisson()).plot_predictions("rootogram")


def test_skewed_counts_spread_over_the_picture(pyplot):
    results = fit(y := COUNTS**2, F.Poisson())
    (ax,) = results.plot_predictions("rootogram").axes
    assert_allclose(sum(bar.get_height() ** 2 for bar in ax.containers[0]), 80)
    (ax,) = results.plot_predictions().axes
    middle = (ax.transData + ax.transAxes.inverted()).transform([np.median(y)] * 2)
    assert np.median(y) < 0.05 * y.max() and ((middle > 0.25) & (middle < 0.75)).all()
