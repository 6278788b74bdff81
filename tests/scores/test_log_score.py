"""The log score against scipy's distributions."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import minimize_scalar
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import SPARGLM, families
from spar_glm._responses.log_score import log_scores
from tests.oracles import assert_close

RNG = np.random.default_rng(0)
MU, TRIALS = RNG.uniform(3, 9, 40), RNG.integers(2, 9, 40)
COUNTS, AMOUNTS = 1 + RNG.negative_binomial(2, 2 / (2 + MU)), RNG.gamma(2, MU / 2)
FOLDS = [(np.arange(20, 40), np.arange(20)), (np.arange(20), np.arange(20, 40))]


def scores(family, y, mu=MU, **weights):
    loss = SPARGLM.from_arrays(y, np.eye(40), family, **weights)._problem.loss
    return log_scores(loss, FOLDS, [mu[None, test] for _, test in FOLDS])


def gamma(mu, scale):
    return stats.gamma(1 / scale, scale=mu * scale)


@pytest.mark.parametrize(
    ("family", "y", "log_density"),
    [
        (F.Poisson(), COUNTS, lambda y, mu, _: stats.poisson.logpmf(y, mu)),
        (
            F.NegativeBinomial(alpha=0.25),
            COUNTS,
            lambda y, mu, _: stats.nbinom.logpmf(y, 4, 4 / (4 + mu)),
        ),
        (
            families.NegativeBinomial(),
            COUNTS,
            lambda y, mu, alpha: stats.nbinom.logpmf(y, 1 / alpha, 1 / (1 + alpha * mu)),
        ),
        (F.Gaussian(), AMOUNTS, lambda y, mu, s: stats.norm.logpdf(y, mu, np.sqrt(s))),
        (F.Gamma(L.Log()), AMOUNTS, lambda y, mu, s: gamma(mu, s).logpdf(y)),
        (F.Tweedie(var_power=2), AMOUNTS, lambda y, mu, s: gamma(mu, s).logpdf(y)),
        (
            F.InverseGaussian(L.Log()),
            AMOUNTS,
            lambda y, mu, s: -(np.log(2 * np.pi * s * y**3) + (y / mu - 1) ** 2 / (s * y)) / 2,
        ),
        (
            F.Gamma(L.Log()),
            COUNTS,
            lambda y, mu, s: np.log(gamma(mu, s).cdf(y + 0.5) - gamma(mu, s).cdf(y - 0.5)),
        ),
    ],
)
def test_each_fold_is_scored_with_the_dispersion_of_the_others(family, y, log_density):
    def minus_log(log_scale, rows):
        return -log_density(y[rows], MU[rows], np.exp(log_scale))

    expected = []
    for others, test in FOLDS:
        best = minimize_scalar(lambda s, r: minus_log(s, r).sum(), bounds=(-3, 4), args=(others,))
        expected.extend(minus_log(best.x, test))
    assert_close(scores(family, y), expected, 1e-4)


def test_variance_weights_are_numbers_of_trials():
    successes = RNG.binomial(TRIALS, MU / 10)
    found = scores(F.Binomial(), successes / TRIALS, MU / 10, var_weights=TRIALS)
    assert_close(found, -stats.binom.logpmf(successes, TRIALS, MU / 10))


@pytest.mark.parametrize("family", [F.Poisson(), F.Tweedie(var_power=1.5)])
def test_a_quasi_likelihood_has_none(family):
    assert scores(family, AMOUNTS) is None
