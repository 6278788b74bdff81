"""Cross-conformal prediction intervals: CV+ of Barber, Candès, Ramdas and Tibshirani (2021).

Each held-out row proposes an interval for a new row: its own fold's prediction there, plus and
minus its residual, rescaled by the variance function. The limits are quantiles of the proposals.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._losses import Distribution
from .._scores import Scorer
from .._support import Floats, Indices
from .equation import Equation

_CHUNK_VALUES = 2**20


@dataclass(frozen=True)
class Conformal:
    """The folds' equations, and the sizes of the held-out Pearson residuals, K × rows.

    Each residual has the number of its fold, and the count of observations that it stands for.
    They are sorted, so that nothing ties them to the training rows.
    """

    equations: list[Equation]
    residuals: Floats
    folds: Indices
    counts: Floats

    @classmethod
    def of(
        cls,
        equations: Sequence[Equation],
        means: Sequence[Floats],
        scorer: Scorer,
    ) -> "Conformal":
        """From each fold's equation and its means on the scored rows."""
        rows, mu = scorer.on_test_rows(means)
        residuals = np.abs(scorer.loss.take(rows).residuals("pearson", mu))
        folds = np.repeat(np.arange(len(means)), [len(test) for _, test in scorer.folds])
        # A row that is held out several times is still one row.
        counts = scorer.loss.inputs.freq_weights[rows] / np.bincount(rows)[rows]
        counts *= max(1, len(np.unique(rows)) / counts.sum())
        order = np.argsort(residuals[0])
        compact = [equation.compact() for equation in equations]
        return cls(compact, residuals[:, order], folds[order], counts[order])

    @property
    def least_alpha(self) -> float:
        """Below this, there are too few residuals for finite limits."""
        return float(1 / (self.counts.sum() + 1))

    def limits(self, means: Floats, alpha: float, distribution: Distribution) -> Floats:
        """Lower and upper limits (2 × K × rows), from the folds' means (folds × K × rows)."""
        rank = (1 - alpha) * (self.counts.sum() + 1) * (1 - 1e-12)
        spread = distribution.spread(means)
        limits = np.empty((2, *means.shape[1:]))
        step = max(1, _CHUNK_VALUES // self.residuals.size)
        for start in range(0, means.shape[2], step):
            part = slice(start, start + step)
            centre = means[self.folds, :, part]
            half_width = spread[self.folds, :, part] * self.residuals.T[..., None]
            for side, sign in enumerate((-1, 1)):
                proposals = sign * centre + half_width
                order = np.argsort(proposals, axis=0)
                at = (self.counts[order].cumsum(axis=0) >= rank).argmax(axis=0, keepdims=True)
                chosen = np.take_along_axis(proposals, np.take_along_axis(order, at, 0), 0)
                limits[side, :, part] = sign * chosen[0]
        limits[:, np.isnan(means).any(axis=0)] = np.nan
        return np.clip(limits, distribution.lower, distribution.upper)
