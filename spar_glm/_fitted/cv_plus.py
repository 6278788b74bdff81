"""The intervals of files of formats 1 to 3: CV+ of Barber, Candès, Ramdas and Tibshirani (2021).

Each held-out row proposes an interval for a new row: its own fold's prediction there, plus and
minus its residual, rescaled by the variance function. The limits are quantiles of the proposals.
No new fit keeps its folds' equations, since the differences between them give training rows away.
"""

from dataclasses import dataclass

import numpy as np

from .._losses import Distribution
from .._support import Floats, Indices
from .equation import Equation

_CHUNK_VALUES = 2**20


@dataclass(frozen=True)
class FoldFits:
    """The folds' equations, and the number of the fold that left each residual."""

    equations: list[Equation]
    folds: Indices

    def limits(
        self,
        residuals: Floats,
        counts: Floats,
        means: Floats,
        alpha: float,
        distribution: Distribution,
    ) -> Floats:
        """Lower and upper limits (2 × K × rows), from the folds' means (folds × K × rows)."""
        counts = counts.T[..., None]
        rank = (1 - alpha) * (counts.sum(axis=0) + 1) * (1 - 1e-12)
        spread = distribution.spread(means)
        limits = np.empty((2, *means.shape[1:]))
        step = max(1, _CHUNK_VALUES // residuals.size)
        for start in range(0, means.shape[2], step):
            part = slice(start, start + step)
            centre = means[self.folds, :, part]
            half_width = spread[self.folds, :, part] * residuals.T[..., None]
            for side, sign in enumerate((-1, 1)):
                proposals = sign * centre + half_width
                order = np.argsort(proposals, axis=0)
                reached = np.take_along_axis(counts, order, 0).cumsum(axis=0)
                at = (reached >= rank).argmax(axis=0, keepdims=True)
                chosen = np.take_along_axis(proposals, np.take_along_axis(order, at, 0), 0)
                limits[side, :, part] = sign * chosen[0]
        limits[:, np.isnan(means).any(axis=0)] = np.nan
        return limits
