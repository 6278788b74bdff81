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
    They are sorted, so that nothing ties them to the training rows. Without `equations`, all
    proposals are centred on the fit itself. A residual is NaN where its response is not known.
    """

    equations: list[Equation]
    residuals: Floats
    folds: Indices
    counts: Floats

    @classmethod
    def of(cls, scorer: Scorer, mu: Floats, equations: Sequence[Equation] = ()) -> "Conformal":
        """From the means of the scorer's test rows, and perhaps each fold's equation."""
        rows = scorer.tested
        residuals = np.abs(scorer.loss.take(rows).residuals("pearson", mu))
        folds = _fold_numbers(scorer) * bool(equations)
        order = np.argsort(residuals[0])
        compact = [equation.compact() for equation in equations]
        return cls(compact, residuals[:, order], folds[order], _counts(scorer)[order])

    @property
    def _known(self) -> Floats:
        """The counts, K × rows, with 0 where a response is not known."""
        return self.counts * ~np.isnan(self.residuals)

    @property
    def least_alpha(self) -> float:
        """Below this, there are too few residuals for finite limits."""
        return float(1 / (self._known.sum(axis=1).min() + 1))

    def limits(self, means: Floats, alpha: float, distribution: Distribution) -> Floats:
        """Lower and upper limits (2 × K × rows), from the folds' means (folds × K × rows)."""
        counts = self._known.T[..., None]
        rank = (1 - alpha) * (counts.sum(axis=0) + 1) * (1 - 1e-12)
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
                reached = np.take_along_axis(counts, order, 0).cumsum(axis=0)
                at = (reached >= rank).argmax(axis=0, keepdims=True)
                chosen = np.take_along_axis(proposals, np.take_along_axis(order, at, 0), 0)
                limits[side, :, part] = sign * chosen[0]
        limits[:, np.isnan(means).any(axis=0)] = np.nan
        return np.clip(limits, distribution.lower, distribution.upper)

    def around(self, mu: Floats, means: Floats, alpha: float, distribution: Distribution) -> Floats:
        """`limits` that hold the fit's own means `mu`: the folds' can all lie to one side."""
        lower, upper = self.limits(means if self.equations else mu[None], alpha, distribution)
        mu = np.clip(mu, distribution.lower, distribution.upper)
        return np.array([np.minimum(lower, mu), np.maximum(upper, mu)])


def covered_out_of_fold(scorer: Scorer, mu: Floats, alpha: float) -> Floats:
    """1 for each test row that an interval from the other rows' residuals covers, and else 0.

    A row's own fold is left out. All are NaN if the other rows are too few for an interval.
    """
    rows, folds = scorer.tested, _fold_numbers(scorer)
    residuals = np.abs(scorer.loss.take(rows).residuals("pearson", mu))
    covered, counts = np.zeros(mu.shape), _counts(scorer)
    for own, out in zip(residuals, covered, strict=True):
        order = np.argsort(own)
        for k, (_, test) in enumerate(scorer.folds):
            reached = (counts * ~(np.isin(rows, test) | np.isnan(own)))[order].cumsum()
            at = np.searchsorted(reached, (1 - alpha) * (reached[-1] + 1) * (1 - 1e-12))
            out[folds == k] = own[folds == k] <= own[order[at]] if at < len(own) else np.nan
    return covered


def _fold_numbers(scorer: Scorer) -> Indices:
    return np.repeat(np.arange(len(scorer.folds)), [len(test) for _, test in scorer.folds])


def _counts(scorer: Scorer) -> Floats:
    """The observations that each test row stands for, however often it is held out."""
    rows = scorer.tested
    counts = scorer.loss.inputs.freq_weights[rows] / np.bincount(rows)[rows]
    return counts * max(1, len(np.unique(rows)) / counts.sum())
