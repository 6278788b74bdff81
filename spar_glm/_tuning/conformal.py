"""Cross-conformal prediction intervals: CV+ of Barber, Candès, Ramdas and Tibshirani (2021).

Each held-out row proposes an interval for a new row: its own fold's prediction there, plus and
minus its residual, rescaled by the variance function. The limits are quantiles of the proposals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._ensemble.ensemble import Ensemble
from .._losses.glm import Distribution
from .._support.arrays import Floats, Indices
from .scorer import Holdouts

_CHUNK_VALUES = 2**20


@dataclass(frozen=True)
class Conformal:
    """The fold fits, and the sizes of the held-out Pearson residuals in increasing order.

    Each residual has the number of its fold, and the count of observations that it stands for.
    """

    predictors: list[Ensemble]
    residuals: Floats
    folds: Indices
    counts: Floats

    @classmethod
    def of(
        cls,
        predictors: Sequence[Ensemble],
        means: Sequence[Floats],
        holdouts: Holdouts,
        frequencies: Floats,
    ) -> "Conformal":
        """From each fold's predictors and their means on its held-out rows."""
        rows, response, mu = holdouts.pooled, holdouts.response, np.concatenate(means)
        residuals = np.abs(response.y[rows] - mu) / _spread(response.distribution, mu)
        folds = np.repeat(np.arange(len(means)), [len(part) for part in means])
        # A row that is held out several times is still one row.
        counts = frequencies[rows] / np.bincount(rows)[rows]
        counts *= max(1, len(np.unique(rows)) / counts.sum())
        order = np.argsort(residuals)
        compact = [ensemble.compact() for ensemble in predictors]
        return cls(compact, residuals[order], folds[order], counts[order])

    @property
    def least_alpha(self) -> float:
        """Below this, there are too few residuals for finite limits."""
        return float(1 / (self.counts.sum() + 1))

    def limits(self, means: Floats, alpha: float, distribution: Distribution) -> Floats:
        """Lower and upper limits (2 × rows), from the fold fits' means (folds × rows)."""
        rank = (1 - alpha) * (self.counts.sum() + 1) * (1 - 1e-12)
        spread = _spread(distribution, means)
        limits = np.empty((2, means.shape[1]))
        step = max(1, _CHUNK_VALUES // len(self.folds))
        for start in range(0, means.shape[1], step):
            part = slice(start, start + step)
            centre = means[self.folds, part].T
            half_width = spread[self.folds, part].T * self.residuals
            for side, sign in enumerate((-1, 1)):
                proposals = sign * centre + half_width
                order = np.argsort(proposals, axis=1)
                at = (self.counts[order].cumsum(axis=1) >= rank).argmax(axis=1)
                rows = np.arange(len(order))
                limits[side, part] = sign * proposals[rows, order[rows, at]]
        limits[:, np.isnan(means).any(axis=0)] = np.nan
        return np.clip(limits, distribution.lower, distribution.upper)


def _spread(distribution: Distribution, mu: Floats) -> Floats:
    return np.sqrt(np.maximum(distribution.family.variance(mu), np.finfo(float).tiny))
