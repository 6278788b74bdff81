"""The parts of a fit that only older files hold. They predict as they did."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._fitted import Bounds, Conformal, Equation, KernelTerm, NewMeans
from .._losses import Distribution
from .._support import Floats, Indices

_CHUNK_VALUES = 2**20


@dataclass(frozen=True)
class BoundsWithTerms(Bounds):
    """In format 2, the bounds also cover the unpenalised terms."""

    cover_terms = True

    def hold(
        self, eta: Floats, offset: Floats, terms: Floats, clipped: Floats | float = 0.0
    ) -> Floats:
        """See `Bounds`."""
        return super().hold(eta, offset, 0 * terms, clipped)


@dataclass(frozen=True)
class LaggedKernelTerm(KernelTerm):
    """In format 2, a kernel on differences takes the next column times its `lag` from each."""

    lag: Floats

    def features(self, values: Floats) -> Floats:
        """See `KernelTerm`."""
        features = super().features(values)
        features[:-1] -= values[1:] * self.lag[:, None]
        return features

    def along_columns(self, slopes: Floats) -> Floats:
        """See `KernelTerm`."""
        total = super().along_columns(slopes)
        total[:, 1:] -= slopes[:, :-1] * self.lag[:, None]
        return total


@dataclass(frozen=True)
class CrossConformal(Conformal):
    """The intervals of formats 1 to 3: CV+ of Barber, Candès, Ramdas and Tibshirani (2021).

    Each held-out row proposes an interval for a new row: the prediction of its own fold's equation,
    plus and minus its residual. The limits are quantiles of the proposals. No new fit keeps those
    equations, since the differences between them give training rows away. Panels and
    recalibrated fits had none, and their own prediction serves all proposals.
    """

    equations: Sequence[Equation]
    folds: Indices

    def fold_equations(self) -> Sequence[Equation]:
        """See `Conformal`."""
        return self.equations

    def limits(self, rows: NewMeans, alpha: float, distribution: Distribution) -> Floats:
        """See `Conformal`."""
        means, residuals = rows.by_fold if self.equations else rows.mu[None], self.residuals
        counts = self._known.T[..., None]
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
        limits = np.array([np.minimum(limits[0], rows.mu), np.maximum(limits[1], rows.mu)])
        return np.clip(limits, distribution.lower, distribution.upper)
