"""Scoring predictions on rows that are set aside: folds, validation data, or the training rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._ensemble.pipeline import Fitted
from .._losses.glm import Response
from .._support.arrays import Floats, Indices
from .measures import Measure


@dataclass(frozen=True)
class Holdouts:
    """The positions in `response` of each part's rows, and the fit that is judged on each."""

    positions: Sequence[Indices]
    response: Response
    measure: Measure
    fits: Sequence[Fitted] = ()

    @cached_property
    def pooled(self) -> Indices:
        """The positions of all parts, concatenated."""
        return np.concatenate(self.positions)

    def score(self, means: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The measure on all parts together, and its standard error over the parts.

        `means` has a candidates × rows matrix for each part.
        """
        score = self.measure(self.response.take(self.pooled), np.concatenate(means, axis=1))
        if len(means) == 1:
            return score, np.full(len(score), np.nan)
        parts = zip(self.positions, means, strict=True)
        scores = np.array([self._score_part(at, mu) for at, mu in parts])
        known = ~np.isnan(scores)
        count = known.sum(axis=0)
        deviations = np.where(known, scores - np.nansum(scores, axis=0) / count, 0)
        variance = (deviations**2).sum(axis=0) / (count - 1)
        return score, np.where(count > 1, np.sqrt(variance / count), np.nan)

    def _score_part(self, positions: Indices, mu: Floats) -> Floats:
        """NaN where the measure is undefined, as on a fold with one class.

        The measure has already worked on all parts together, so an error is due to these rows.
        """
        try:
            return self.measure(self.response.take(positions), mu)
        except (ValueError, ArithmeticError):
            return np.full(len(mu), np.nan)

    def null_score(self) -> float:
        """The measure of the null model."""
        if self.measure.name == "1-auc" and not any(np.ptp(fit.null_eta) for fit in self.fits):
            return 0.5  # pooling would rank the rows by their folds' intercepts
        mean = self.response.distribution.mean
        return float(self.score([mean(fit.null_eta)[None] for fit in self.fits])[0][0])

    def by_row(self, means: Sequence[Floats]) -> Floats:
        """Each row's mean over the parts that hold it out; NaN if none does."""
        size = len(self.response.y)
        total = np.bincount(self.pooled, np.concatenate(means), size)
        return total / np.bincount(self.pooled, minlength=size)
