"""The probability laws of the families, and their widening by the model's own error.

A Poisson count whose mean is off by a gamma factor of variance α is negative binomial. Successes
whose chance is off as in a beta law, with the shapes μ/α and (1 − μ)/α, are beta-binomial.
"""

from typing import Any

import numpy as np
from scipy import stats
from scipy.optimize import minimize_scalar
from scipy.special import betaln, gammaln, xlog1py, xlogy
from statsmodels.genmod import families

from .._losses import Loss
from .._support import Floats

LEAST_LOG = np.log(1e-300)
_LOG_ALPHAS = np.log([1e-7, 1e3])
_POWERS = {families.Gaussian: 0, families.Gamma: 2, families.InverseGaussian: 3}


def are_whole(values: Floats) -> bool:
    """Whether these are whole numbers, but for rounding."""
    close = np.abs(values - values.round()) <= 1e-12 * np.abs(values)
    return bool(close.all() and values.max(initial=0) < 1e9)


def are_counts(loss: Loss) -> bool:
    """Whether each response is one count, or a share of whole successes among whole trials."""
    y, weights = np.where(loss.known, loss.y, 0), loss.inputs.var_weights
    if loss.distribution.bounded:
        return are_whole(weights) and are_whole(y * weights)
    return loss.distribution.counts and are_whole(y) and bool((weights == 1).all())


def power_of(family: Any) -> int | None:
    """The power of the mean in the variance, if the family has a `continuous` law."""
    power = next((_POWERS[kind] for kind in _POWERS if isinstance(family, kind)), None)
    power = getattr(family, "var_power", power)
    return power if power in _POWERS.values() else None


def continuous(power: int, mu: Floats, scale: Floats) -> tuple[Any, tuple[Any, ...]]:
    """The normal, gamma or inverse Gaussian law of variance scale · μ^power, and its arguments."""
    return {
        0: (stats.norm, (mu, np.sqrt(scale))),
        2: (stats.gamma, (1 / scale, 0, mu * scale)),
        3: (stats.invgauss, (mu * scale, 0, 1 / scale)),
    }[power]


def of_counts(mu: Floats, alpha: Any) -> Any:
    """The frozen law of counts with the variance μ + αμ²."""
    return stats.nbinom(1 / alpha, 1 / (1 + alpha * mu)) if np.any(alpha) else stats.poisson(mu)


def of_successes(mu: Floats, trials: Floats, alpha: Any) -> Any:
    """The frozen law of the successes in some trials."""
    return stats.betabinom(trials, *_shapes(mu, alpha))


def _shapes(mu: Floats, alpha: Any) -> tuple[Floats, Floats]:
    return np.maximum(mu, 1e-15) / alpha, np.maximum(1 - mu, 1e-15) / alpha


def log_binomial(y: Floats, mu: Floats, trials: Floats) -> Floats:
    """The log probability of the share `y` of successes."""
    successes, failures = y * trials, (1 - y) * trials
    ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
    return ways + xlogy(successes, mu) + xlog1py(failures, -mu)


def log_negative_binomial(y: Floats, mu: Floats, weights: Any, alpha: float) -> Floats:
    """The log probability that the mean of so many counts is `y`."""
    count, size, odds = y * weights, weights / alpha, alpha * mu
    ways = -betaln(size, count + 1) - np.log(size + count)
    return ways + xlogy(count, odds) - (count + size) * np.log1p(odds)


def overdispersion(loss: Loss, mu: Floats) -> Floats | None:
    """Each output's most likely α at held-out means; None unless the responses `are_counts`."""
    if not are_counts(loss):
        return None
    trials, counts = loss.inputs.var_weights, loss.inputs.freq_weights * loss.known * ~np.isnan(mu)

    def score(log: float, k: int) -> float:
        y, alpha = loss.y[k], np.exp(log)
        if loss.distribution.bounded:
            a, b = _shapes(mu[k], alpha)
            logs = betaln(a + y * trials, b + (1 - y) * trials) - betaln(a, b)
        else:
            logs = np.fmax(log_negative_binomial(y, mu[k], 1, alpha), LEAST_LOG)
        return float(-np.nansum(logs * counts[k]))

    return np.exp([minimize_scalar(score, bounds=_LOG_ALPHAS, args=(k,)).x for k in range(len(mu))])
