"""The log score: minus the log of the probability or density of each held-out response.

Unlike squared error, it sees a family's variance function, and unlike the deviance it can be
compared between families. A row with the variance weight w is the mean of w observations. If those
sum to whole numbers in all rows, a continuous family is scored by its mass on that sum ± 1/2, so
that it can be set against a family of counts.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammaln, xlogy
from statsmodels.genmod import families

from .._losses import Loss
from .._scores import laws
from .._support import Floats, Fold
from ..families import NegativeBinomial

# A function of the responses, the means, the variance weights and the dispersion.
LogDensity = Callable[[Floats, Floats, Floats, float], Floats]


def log_scores(loss: Loss, folds: Sequence[Fold], means: Sequence[Floats]) -> Floats | None:
    """The score of each test row of all folds in turn; None if the family has no likelihood.

    A fold's dispersion is the most likely one for the out-of-fold means of all other rows.
    """
    rows, family = np.concatenate([test for _, test in folds]), loss.distribution.family
    y, mu, inputs = loss.y[:, rows], np.hstack(means), loss.inputs.take(rows)
    total, start = np.zeros(len(rows)), np.cumsum([0, *(len(test) for _, test in folds)])
    for own, mean, known in zip(y, mu, loss.known[:, rows], strict=True):
        if (found := _likelihood(family, own[known], inputs.var_weights[known])) is None:
            return None
        log_density, is_free = found
        data = np.array([own, mean, inputs.var_weights])
        for k, (_, test) in enumerate(folds):
            at, others = slice(start[k], start[k + 1]), ~np.isin(rows, test)
            others = known & (others | (not others.any()))  # all rows, after a single split
            weights = inputs.freq_weights[others]
            scale = _most_likely(log_density, family, data[:, others], weights) if is_free else 1
            logs = np.fmax(log_density(own[at], mean[at], data[2, at], scale), laws.LEAST_LOG)
            total[at] -= logs * known[at]
    return total


def _most_likely(log_density: LogDensity, family: Any, data: Floats, weights: Floats) -> float:
    y, mu, precision = data
    pearson = np.average(precision * (y - mu) ** 2 / family.variance(mu), weights=weights)
    centre = 0 if isinstance(family, NegativeBinomial) else np.log(np.clip(pearson, 1e-280, 1e280))

    def score(log: float) -> float:
        return float(-np.fmax(log_density(y, mu, precision, np.exp(log)), laws.LEAST_LOG) @ weights)

    return float(np.exp(minimize_scalar(score, bounds=(centre - 14, centre + 7)).x))


def _likelihood(family: Any, y: Floats, weights: Floats) -> tuple[LogDensity, bool] | None:
    """The log density, and whether it has a dispersion to estimate."""
    whole = laws.are_whole(y * weights)
    if isinstance(family, families.Binomial):
        return (_binomial, False) if whole or np.isin(y, (0, 1)).all() else None
    if isinstance(family, families.Poisson):
        return (_poisson, False) if whole else None
    if isinstance(family, families.NegativeBinomial):
        is_free = isinstance(family, NegativeBinomial)
        alpha = 1 if is_free else family.alpha
        return (partial(_negative_binomial, alpha), is_free) if whole else None
    power = laws.power_of(family)
    return None if power is None else (partial(_continuous, power, whole), True)


def _binomial(y: Floats, mu: Floats, trials: Floats, _: float) -> Floats:
    return laws.log_binomial(y, mu, trials)


def _poisson(y: Floats, mu: Floats, weights: Floats, _: float) -> Floats:
    return xlogy(y * weights, mu * weights) - mu * weights - gammaln(y * weights + 1)


def _negative_binomial(alpha: float, y: Floats, mu: Floats, w: Floats, factor: float) -> Floats:
    return laws.log_negative_binomial(y, mu, w, alpha * factor)


def _continuous(power: int, whole: bool, y: Floats, mu: Floats, w: Floats, scale: float) -> Floats:
    """The normal, gamma or inverse Gaussian law, whose variance is scale · μ^power / w."""
    law, shape = laws.continuous(power, mu, scale / w)
    density = law.logpdf(y, *shape)
    if not whole:
        return density
    ends = y + np.array([[-0.5], [0.5]]) / w
    mass = np.where(
        y < mu, np.diff(law.cdf(ends, *shape), axis=0), -np.diff(law.sf(ends, *shape), axis=0)
    )
    return np.where(mass[0] > 0, np.log(mass[0]), density - np.log(w))
