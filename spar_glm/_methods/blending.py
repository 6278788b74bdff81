"""From the candidates' out-of-fold predictions to their weights.

The weights are a prior times a power of the out-of-fold deviance, and one factor then
recalibrates the blend. A free weight for each candidate is no better on large samples, and worse on
small ones.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._linalg.solver import Solution, solve
from .._linalg.systems import Line
from .._losses.loss import Loss
from .._support.arrays import Floats, Indices, Mask

_LEAST_WEIGHT, _STACKING_STEPS = 1e-3, 12
_MOST_OVERSHOOT, _LEAST_ROWS = 100, 20
# The calibration factor has a normal prior around 1 with this variance.
_CALIBRATION_VARIANCE = 0.3


class Weights(NamedTuple):
    """The blend is ``null + calibration * shares @ (candidates - null)``; shares sum to 1."""

    shares: Floats
    calibration: float


def bound(eta: Floats, train: Indices) -> Floats:
    """Linear predictors, kept within half a width of their range on the training rows."""
    fitted = eta[..., train]
    low, high = fitted.min(axis=2, keepdims=True), fitted.max(axis=2, keepdims=True)
    return np.clip(eta, low - (high - low) / 2, high + (high - low) / 2)


def allow_for_extrapolation(loss: Loss, plain: Floats, bounded: Floats) -> Floats:
    """The held-out linear predictors to judge by: the null model's, then each candidate's.

    One wild cell must not decide the blend, so they are the bounded ones. The exception is where
    the link lets means explode, and extrapolations are common or there is little to gain. New rows
    may be wilder than any seen so far, so what lies beyond the bounds then counts twice.
    """
    beyond = (plain != bounded)[1:].any(axis=1)
    common = np.median(beyond.sum(axis=1)) > max(3, plain.shape[2] / 50)
    if loss.distribution.explosive:
        null, *deviances = loss.deviance(loss.distribution.mean(loss.offset + bounded))
        if common or min(deviances) > 0.9 * null:
            return np.concatenate([bounded[:1], 2 * plain[1:] - bounded[1:]])
    # A few rows far beyond the bounds are accidents, and speak for no candidate.
    width = np.ptp(bounded, axis=2, keepdims=True)
    wild = (np.abs(plain - bounded) > width).any(axis=1).mean(axis=0) > 0.2
    return bounded if common else np.where(wild, bounded[0], bounded)


def safe_calibration(loss: Loss, plain: Floats, bounded: Floats) -> float:
    """The largest factor at which a linear blend's means are unlikely to explode on new rows.

    If many held-out rows are extrapolations, and some candidate overshoots by hundreds under a log
    link, the candidate that escaped was only lucky. So the worst overshoot sets the limit.
    """
    if loss.distribution.explosive and loss.distribution.log_link:
        excess = (plain - bounded)[1:]
        count = np.median(excess.any(axis=1).sum(axis=1))
        worst = np.nanmax(excess * loss.distribution.units)
        if count > max(3, excess.shape[2] / 100) and worst > _MOST_OVERSHOOT:
            return float(_MOST_OVERSHOOT / worst)
    return np.inf


def lone_outliers(loss: Loss, departures: Floats) -> Mask:
    """Any held-out row whose response no candidate comes near, and that dwarfs all the others.

    Beside it, the harm that it does to the other rows' predictions would look too small to count.
    """
    distribution = loss.distribution
    if loss.classes or not distribution.has_intervals or len(loss.weights) < _LEAST_ROWS:
        return np.zeros(len(loss.weights), bool)

    def by_row(change: Any) -> Floats:
        residuals = loss.residuals("deviance", distribution.mean(loss.offset + change))
        return (np.square(residuals) / distribution.null_deviances).sum(axis=0) * loss.weights

    null = by_row(np.zeros(departures.shape[1:]))
    outlying = null > null.sum() / 2
    for change in departures if outlying.any() else ():
        outlying &= ~(by_row(change) < null / 2)
    return outlying


def weigh(
    loss: Loss, departures: Floats, prior: Floats, n_rows: int, stack: bool = False
) -> Weights:
    """Weights from held-out rows, of which `n_rows` are distinct.

    The offset of `loss` is the null model's linear predictor, and `departures` is each candidate's
    difference from it. To `stack` is to reward candidates whose errors cancel.
    """
    distribution, null = loss.distribution, loss.distribution.mean(loss.offset)
    if loss.classes:
        # Rows that are all classified correctly do not show that the next one will be. One more
        # row's worth of the null model (as in Platt scaling) keeps probabilities off 0 and 1.
        loss = replace(loss, y=loss.y + (null - loss.y) / (n_rows + 1))
    deviance = loss.deviance(distribution.mean(loss.offset + departures))
    deviance = np.where(prior > 0, np.maximum(deviance, np.finfo(float).tiny), np.inf)
    # The noise in a log deviance falls as 1/√n, so this power weighs differences by their noise.
    # On many rows it grows as n, so that the data overrule the prior even if the signal is weak.
    least = float(deviance.min())
    power = max(np.sqrt(n_rows), n_rows / 12) * least / loss.dispersion(least)
    shares = prior * (deviance.min() / deviance) ** power
    if stack and np.count_nonzero(near := shares > _LEAST_WEIGHT**2 * shares.sum()) > 1:
        shares[near] = shares.sum() * _stacked(
            loss, departures[near], shares[near], prior[near], power
        )
    shares[shares < _LEAST_WEIGHT * shares.sum()] = 0
    shares /= shares.sum()

    blend = np.tensordot(shares, departures, 1)
    dispersion = loss.dispersion(min(least, float(loss.deviance(null))))
    around_one = replace(loss, offset=loss.offset + blend)
    system = Line(blend, dispersion / (n_rows * _CALIBRATION_VARIANCE))
    start = Solution.at(around_one, np.zeros((1, 1, 1)), np.zeros((1, 1, 1)))
    change = solve(around_one, system, start).coef.item()
    # Fits on folds are more shrunken than the fit on all rows, so a factor above 1 tends to
    # overshoot. Only where no candidate comes near a perfect fit is there a gain. Up to 1,
    # the blend also lies between valid fits, so that its means are valid under any link.
    most = np.inf if distribution.sharpens else 1
    return Weights(shares, float(np.clip(1 + change, 0, most)))


def _stacked(loss: Loss, departures: Floats, shares: Floats, prior: Floats, power: float) -> Floats:
    """Shares for which the blend's own deviance counts as much as its candidates'.

    The plain shares minimise ``power · Σ wⱼ log Dⱼ + KL(w ‖ prior)``. Here half of the first term
    is ``power · log D(blend)``. With all of it, a wild candidate could get weight by chance.
    """
    base = np.log(shares * prior) / 2

    def judge(logs: Floats) -> tuple[float, Floats, Floats]:
        """The objective, the normalised logs, and the logs at which its gradient would be flat."""
        logs = logs - np.logaddexp.reduce(logs)
        eta = loss.offset + np.tensordot(np.exp(logs), departures, 1)
        mu = loss.distribution.mean(eta)
        deviance = np.maximum(loss.deviance(mu), np.finfo(float).tiny)
        gains = np.tensordot(departures, loss.derivatives(eta, mu)[0], 2) / deviance
        value = power / 2 * np.log(deviance) + np.exp(logs) @ (logs - base)
        return value, logs, base + power * gains

    (value, logs, aim), step = judge(np.log(shares)), 1.0
    for _ in range(_STACKING_STEPS):
        if (trial := judge(logs + step * (aim - logs)))[0] < value:
            value, logs, aim = trial
        else:
            step /= 2
    return np.exp(logs)
