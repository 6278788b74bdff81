"""From the candidates' out-of-fold predictions to their weights.

The weights are a prior times a power of the out-of-fold deviance, with a reward for candidates
whose errors cancel. One factor then recalibrates the blend. A free weight for each candidate is no
better on large samples, and worse on small ones.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._losses import Loss
from .._solver import ROUGH_TOLERANCE, Directions, Solution, solve
from .._support import Floats, Fold, Indices, UnfittableError
from . import settings


class Weights(NamedTuple):
    """For each response, a row of `shares` that sums to 1, and a `calibration` factor.

    The blend is ``null + calibration * shares @ (candidates - null)``.
    """

    shares: Floats
    calibration: Floats

    @property
    def factors(self) -> Floats:
        """What each candidate's difference from the null model is multiplied by."""
        return self.calibration[:, None] * self.shares


class Evidence(NamedTuple):
    """What the held-out rows say of the candidates for one response.

    The offset of `loss` is the null model's linear predictor, and `increments` is each candidate's
    difference from it. `rows` are the rows of the data that they stand for.
    """

    loss: Loss
    increments: Floats
    rows: Indices
    prior: Floats

    @classmethod
    def of(
        cls, loss: Loss, folds: Sequence[Fold], etas: Sequence[Floats], prior: Floats
    ) -> "Evidence":
        """From each fold's linear predictors on all rows: the null model's, then the candidates'.

        No row has unbounded influence. Its linear predictors are clipped as the fence clips a
        column, and its weight falls if its response is far from all of them.
        """
        distribution, pooled = loss.distribution, loss.held_out(folds)
        scored = [loss.scored_rows(*fold) for fold in folds]
        eta = np.dstack([own[..., rows] for own, rows in zip(etas, scored, strict=True)])
        fitted = [own[..., train] for own, (train, _) in zip(etas, folds, strict=True)]
        low, high = (
            np.repeat(np.dstack([end(own, axis=2) for own in fitted]), list(map(len, scored)), 2)
            for end in (np.min, np.max)
        )
        bounded = np.clip(eta, 2 * low - high, 2 * high - low)
        means = distribution.mean(pooled.offset + (bounded if distribution.always_valid else eta))
        valid = np.array([distribution.valid(own).all() for own in means]) & np.r_[True, prior > 0]
        if not (valid[0] and valid[1:].any()):
            raise UnfittableError(
                f"Every candidate predicts some held-out means outside the range of "
                f"{distribution.name}. {distribution.link_advice()}"
            )
        weights = (
            pooled.weights * pooled.known[0] * _credibility(pooled, pooled.offset + eta[valid])
        )
        pooled = replace(pooled, weights=weights, offset=pooled.offset + bounded[0])
        return cls(pooled, bounded[1:] - bounded[0], np.concatenate(scored), prior * valid[1:])

    def without(self, test: Indices) -> "Evidence":
        """The evidence of all other rows."""
        kept = np.flatnonzero((self.loss.weights > 0) & ~np.isin(self.rows, test))
        return self._replace(
            loss=self.loss.take(kept), increments=self.increments[..., kept], rows=self.rows[kept]
        )


def _credibility(loss: Loss, eta: Floats) -> Floats:
    """A factor for each row's weight: below 1 if neither the null model nor a candidate is near."""
    deviances = loss.row_deviances(loss.distribution.mean(eta))
    usual = np.nanquantile(deviances[0], settings.OUTLYING_QUANTILE, method="higher")
    return np.fmin(1, settings.OUTLYING_MULTIPLE * usual / deviances.min(axis=0)) ** 2


def weigh(evidence: Sequence[Evidence]) -> Weights:
    """The weights for each response."""
    shares, calibration = zip(*map(_weigh_one, evidence), strict=True)
    return Weights(np.array(shares), np.array(calibration))


def _weigh_one(evidence: Evidence) -> tuple[Floats, float]:
    loss, increments, rows, prior = evidence
    if not (n_rows := len(np.unique(rows))):
        return prior / prior.sum(), 1.0
    distribution, null = loss.distribution, loss.distribution.mean(loss.offset)
    if loss.classes:
        # Rows that are all classified correctly do not show that the next one will be. One more
        # row's worth of the null model (as in Platt scaling) keeps probabilities off 0 and 1.
        loss = replace(loss, y=loss.y + (null - loss.y) / (n_rows + 1))
    deviance = loss.deviance(distribution.mean(loss.offset + increments))
    deviance = np.where(
        prior > 0, np.clip(deviance, np.finfo(float).tiny, np.finfo(float).max), np.inf
    )
    # The noise in a log deviance falls as 1/√n, so this power weighs differences by their noise.
    # On many rows it grows as n, so that the data overrule the prior even if the signal is weak.
    least = float(deviance.min())
    power = max(np.sqrt(n_rows), n_rows / settings.ROWS_PER_POWER) * least / loss.dispersion(least)
    power *= settings.POWER
    shares = prior * (least / deviance) ** power
    near = np.flatnonzero(shares > settings.LEAST_WEIGHT**2 * shares.sum())
    if len(near) > 1:
        shares[near] = shares.sum() * _stacked(
            loss, increments[near], shares[near], prior[near], power
        )
    shares[shares < settings.LEAST_WEIGHT * shares.sum()] = 0
    shares /= shares.sum()

    blend = np.tensordot(shares, increments, 1)
    dispersion = loss.dispersion(min(least, float(loss.deviance(null))))
    around_one = replace(loss, offset=loss.offset + blend)
    system = Directions(blend[None], dispersion / (n_rows * settings.CALIBRATION_VARIANCE))
    start = Solution.at(around_one, np.zeros((1, 1, 1)), np.zeros((1, 1, 1)))
    change = solve(around_one, system, start, tolerance=ROUGH_TOLERANCE).coef.item()
    # Fits on folds are more shrunken than the fit on all rows, so a factor above 1 tends to
    # overshoot. Only where no candidate comes near a perfect fit is there a gain. Up to 1,
    # the blend also lies between valid fits, so that its means are valid under any link.
    most = np.inf if distribution.may_scale_up else 1
    return shares, float(np.clip(1 + change, 0, most))


def _stacked(loss: Loss, increments: Floats, shares: Floats, prior: Floats, power: float) -> Floats:
    """Shares for which the blend's own deviance counts as much as its candidates'.

    The plain shares minimise ``power · Σ wⱼ log Dⱼ + KL(w ‖ prior)``. Here half of the first term
    is ``power · log D(blend)``. With all of it, a wild candidate could get weight by chance.
    """
    base, flat = np.log(shares * prior) / 2, increments.reshape(len(increments), -1)

    def judge(logs: Floats) -> tuple[float, Floats, Floats]:
        """The objective, the normalised logs, and the logs at which its gradient would be flat."""
        logs = logs - np.logaddexp.reduce(logs)
        eta = loss.offset + (np.exp(logs) @ flat).reshape(increments.shape[1:])
        mu = loss.distribution.mean(eta)
        deviance = np.maximum(loss.deviance(mu), np.finfo(float).tiny)
        gains = flat @ loss.derivatives(eta, mu)[0].ravel() / deviance
        value = power / 2 * np.log(deviance) + np.exp(logs) @ (logs - base)
        return value, logs, base + power * gains

    (value, logs, aim), step = judge(np.log(shares)), 1.0
    for _ in range(settings.STACKING_STEPS):
        if (trial := judge(logs + step * (aim - logs)))[0] < value:
            gain, (value, logs, aim) = value - trial[0], trial
            if gain < settings.STACKING_GAIN:
                break
        else:
            step /= 2
    return np.exp(logs)
