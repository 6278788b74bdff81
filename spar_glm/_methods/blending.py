"""From the candidates' out-of-fold predictions to their weights.

The weights are a prior times a power of the out-of-fold deviance, and one factor then
recalibrates the blend. A free weight for each candidate is no better on large samples, and worse on
small ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from .._ensemble.screening import default_ratio
from .._linalg.solver import Solution, solve
from .._linalg.systems import Primal
from .._losses.glm import Distribution, Response
from .._support.arrays import Floats, Indices
from .candidates import CANDIDATES, ROUNDS

# Prior weights: the sparsest candidates must earn their place, and the paper's ratio is favoured.
_SPARSEST_PRIOR, _PAPER_PRIOR = 0.1, 5.0
_LEAST_WEIGHT = 1e-3
# The calibration factor has a normal prior around 1 with this variance.
_CALIBRATION_VARIANCE = 0.3


@dataclass(frozen=True)
class Weights:
    """The blend is ``null + calibration * shares @ (candidates - null)``; shares sum to 1."""

    shares: Floats
    calibration: float


def prior_shares(distribution: Distribution) -> Floats:
    """The weights of the candidates before any held-out row is seen."""
    paper = ("ridge", default_ratio(distribution))
    prior = np.array(
        [_PAPER_PRIOR if (c.kind, c.deviance_ratio) == paper else 1 for c in CANDIDATES]
    )
    prior[[c.rounds == ROUNDS[-1] for c in CANDIDATES]] *= _SPARSEST_PRIOR
    return prior / prior.sum()


def bound(eta: Floats, train: Indices, test: Indices) -> Floats:
    """Held-out linear predictors, kept within half a width of their range on the training rows."""
    low, high = eta[:, train].min(axis=1, keepdims=True), eta[:, train].max(axis=1, keepdims=True)
    return np.clip(eta[:, test], low - (high - low) / 2, high + (high - low) / 2)


def allow_for_extrapolation(response: Response, plain: Floats, bounded: Floats) -> Floats:
    """The held-out linear predictors to judge by: the null model's, then each candidate's.

    One wild cell must not decide the blend, so they are the bounded ones. The exception is where
    the link lets means explode, and extrapolations are common or there is little to gain. New rows
    may be wilder than any seen so far, so what lies beyond the bounds then counts twice.
    """
    if not response.distribution.explosive:
        return bounded
    common = np.median((plain != bounded).sum(axis=1)[1:]) > max(3, plain.shape[1] / 50)
    null, *deviances = response.deviance(response.distribution.mean(response.offset + bounded))
    if common or min(deviances) > 0.9 * null:
        return np.vstack([bounded[0], 2 * plain[1:] - bounded[1:]])
    return bounded


def weigh(response: Response, departures: Floats, prior: Floats, n_rows: int) -> Weights:
    """Weights from held-out rows, of which `n_rows` are distinct.

    The offset of `response` is the null model's linear predictor, and `departures` is each
    candidate's difference from it.
    """
    distribution = response.distribution
    if distribution.binomial and response.binary:
        # Rows that are all classified correctly do not show that the next one will be. One more
        # row's worth of the null model (as in Platt scaling) keeps probabilities off 0 and 1.
        null = distribution.mean(response.offset)
        response = replace(response, y=response.y + (null - response.y) / (n_rows + 1))
    deviance = response.deviance(distribution.mean(response.offset + departures))
    deviance = np.where(prior > 0, np.maximum(deviance, np.finfo(float).tiny), np.inf)
    # The noise in a log deviance falls as 1/√n, so this power weighs differences by their noise.
    # On many rows it grows as n, so that the data overrule the prior even if the signal is weak.
    shares = prior * (deviance.min() / deviance) ** max(np.sqrt(n_rows), n_rows / 12)
    shares[shares < _LEAST_WEIGHT * shares.sum()] = 0
    shares /= shares.sum()

    blend = shares @ departures
    dispersion = min(deviance.min(), response.deviance(distribution.mean(response.offset)))
    around_one = Response(distribution, response.y, response.weights, response.offset + blend)
    system = Primal([blend[None]], 0, dispersion / (n_rows * _CALIBRATION_VARIANCE))
    start = Solution.at(around_one, np.zeros((1, 1)), np.zeros((1, 1)))
    change = solve(around_one, system, start).coef[0, 0]
    # Fits on folds are more shrunken than the fit on all rows, so a factor above 1 tends to
    # overshoot. Only probabilities, which no candidate drives to 0 or 1, gain from one. Up to 1,
    # the blend also lies between valid fits, so that its means are valid under any link.
    most = np.inf if distribution.binomial and distribution.always_valid else 1
    return Weights(shares, float(np.clip(1 + change, 0, most)))
