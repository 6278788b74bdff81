"""Scoring predictions on rows that are set aside: folds, validation data, or the training rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._folds import go_forward
from .._losses import Loss
from .._support import Floats, Fold, Indices, cached_property


@dataclass(frozen=True)
class Measure:
    """A named function of a held-out loss and of the means of a batch of fits."""

    name: str
    function: Callable[[Loss, Floats], Floats]
    weighted: bool = True

    def __call__(self, loss: Loss, mu: Floats) -> Floats:
        """The score of each fit in `mu`."""
        valid = loss.distribution.valid(mu).all(axis=(1, 2))
        scores = np.full(len(mu), np.inf)
        if valid.any():
            scores[valid] = self.function(loss, mu[valid])
        return scores


def deviance(loss: Loss, mu: Floats) -> Floats:
    """The mean deviance of each fit, as a measure."""
    return loss.deviance(mu)


DEVIANCE = Measure("deviance", deviance)


@dataclass(frozen=True)
class Scorer:
    """A measure on the test rows of some folds. One with no training rows is a plain test set."""

    loss: Loss
    folds: Sequence[Fold]
    measure: Measure

    @property
    def n_folds(self) -> int:
        """The number of folds; 0 for a plain test set."""
        return len(self.folds) if len(self.folds[0][0]) else 0

    @cached_property
    def scored(self) -> list[Indices]:
        """The rows on which each fold's fit must predict."""
        return [self.loss.scored_rows(*fold) for fold in self.folds]

    @cached_property
    def tested(self) -> Indices:
        """The test rows of all folds in turn."""
        return np.concatenate([test for _, test in self.folds])

    @cached_property
    def fold_numbers(self) -> Indices:
        """The fold of each of the `tested` rows."""
        return np.repeat(np.arange(len(self.folds)), [len(test) for _, test in self.folds])

    @cached_property
    def forward(self) -> bool:
        """Whether the rows are in time, and each fold is predicted from earlier ones."""
        return go_forward(self.folds, self.loss.inputs.time)

    @cached_property
    def _scoring(self) -> Loss:
        return self.loss.scoring(self.folds)

    def pooled(self, means: Sequence[Floats]) -> Floats:
        """The measure on all folds together, from an array of fits × K × scored rows for each."""
        return self.measure(self._scoring, np.dstack(means))

    def score(self, means: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The `pooled` measure, and its standard error over the folds."""
        score = self.pooled(means)
        if len(means) == 1:
            return score, np.full(len(score), np.nan)
        return score, over_folds(self.by_fold(means))

    def by_fold(self, means: Sequence[Floats]) -> Floats:
        """The measure as folds × fits."""
        return np.array(list(map(self._score_fold, self.folds, means)))

    def _score_fold(self, fold: Fold, mu: Floats) -> Floats:
        """NaN where the measure is undefined, as on a fold with one class.

        The measure has already worked on all folds together, so an error is due to these rows.
        """
        try:
            return self.measure(self.loss.scoring([fold]), mu)
        except (ValueError, ArithmeticError):
            return np.full(len(mu), np.nan)

    def null_score(self, etas: Sequence[Floats], has_terms: bool) -> float:
        """The measure of the null model, from its linear predictors on each fold's scored rows."""
        if self.measure.name == "1-auc" and not has_terms and not np.ptp(self.loss.offset):
            return 0.5  # pooling would rank the rows by their folds' intercepts
        return float(self.pooled([self.loss.distribution.mean(eta)[None] for eta in etas])[0])

    def on_test_rows(self, values: Sequence[Floats]) -> Floats:
        """Each fold's values on its scored rows, as one matrix over the `tested` rows."""
        pairs = zip(values, self.folds, strict=True)
        return np.concatenate([own[..., : len(test)] for own, (_, test) in pairs], axis=-1)

    def by_row(self, values: Floats) -> Floats:
        """Values of the `tested` rows, averaged over the folds that hold a row out; else NaN."""
        size, rows = len(self.loss.weights), self.tested
        totals = np.array([np.bincount(rows, own, size) for own in values])
        return totals / np.where(counts := np.bincount(rows, minlength=size), counts, np.nan)


def over_folds(scores: Floats) -> Floats:
    """The standard error of each mean of folds × fits scores, of which some may be NaN."""
    known = ~np.isnan(scores)
    count = known.sum(axis=0)
    deviations = np.where(known, scores - np.nansum(scores, axis=0) / count, 0)
    variance = (deviations**2).sum(axis=0) / (count - 1)
    return np.where(count > 1, np.sqrt(variance / count), np.nan)
