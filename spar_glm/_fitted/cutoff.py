"""The probability above which a row is given the second of two classes.

A new case falls below the r-th lowest of n held-out cases with the chance r / (n + 1). So the
cut-off for a sensitivity s stands at the rank (1 − s)(n + 1), and attains s on average over
studies. That for a specificity is its mirror image among the controls.
"""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np

from .._losses import Loss
from .._scores import Scorer, groups_of, worth
from .._support import Floats, Indices


@dataclass(frozen=True)
class Cutoff:
    """The `probability` that gives the `wanted` value of an `aim`, and the null model's own."""

    aim: Literal["sensitivity", "specificity", "probability"]
    wanted: Annotated[float, "(0, 1)"]
    probability: Annotated[float, "[0, 1]"]
    null_probability: Annotated[float, "[0, 1]"]

    @property
    def is_given(self) -> bool:
        """Whether the user gave the probability, so that no rows choose it."""
        return self.aim == "probability"

    def chosen_on(self, scorer: Scorer, means: Floats) -> "Cutoff":
        """From the tested rows, with the means of the model above those of the null model."""
        if self.is_given:
            return self
        loss, counts = scorer.loss.take(scorer.tested), _counts(scorer)
        count, most = self._members(loss) @ counts, max(self.wanted, 0.5)
        if count < (needed := np.ceil(most / (1 - most) - 1e-9)) - 1e-9:
            rows = "cases" if self.aim == "sensitivity" else "controls"
            raise ValueError(
                f"A cut-off for a {self.aim} of {self.wanted:g} needs at least {needed:.0f} "
                f"held-out {rows}, and there are {count:.0f}. Use more rows, a lower {self.aim}, "
                "or with_cutoff(probability=...)."
            )
        own, null = (self._quantile(loss, mu, counts) for mu in means)
        return replace(self, probability=own, null_probability=null)

    def called(self, scorer: Scorer, means: Floats) -> Floats:
        """Which of those `means` are above their cut-off. A fold gets it from the other rows."""
        found = np.array([[self.probability], [self.null_probability]]) * np.ones(means.shape)
        for k, (_, test) in enumerate(scorer.folds if scorer.n_folds and not self.is_given else ()):
            others = np.flatnonzero(~np.isin(scorer.tested, test))
            loss, counts = scorer.loss.take(scorer.tested[others]), _counts(scorer)[others]
            own = [[self._quantile(loss, mu[others], counts)] for mu in means]
            found[:, scorer.fold_numbers == k] = own
        return np.where(np.isnan(found), np.nan, means > found)

    def _members(self, loss: Loss) -> Floats:
        """Each row's share in the class that decides."""
        return loss.y[0] if self.aim == "sensitivity" else 1 - loss.y[0]

    def _quantile(self, loss: Loss, mu: Floats, counts: Floats) -> float:
        """The cut-off from some rows; NaN if they lack the class."""
        sign, members = 1 if self.aim == "sensitivity" else -1, self._members(loss)
        scores, rows = sign * mu, np.argsort(sign * mu)
        if not len(rows := rows[members[rows] > 0]):
            return np.nan
        sizes = (loss.weights * members)[rows]
        sizes *= _independent(loss, rows, scores[rows], sizes, counts[rows]) / sizes.sum()
        # A row that stands for several holds all their ranks.
        middle, half = sizes.cumsum() - (sizes - 1) / 2, np.maximum(sizes - 1, 0) / 2
        ranks = np.c_[middle - half, middle + half].ravel()
        found = np.interp((1 - self.wanted) * (sizes.sum() + 1), ranks, scores[rows].repeat(2))
        # The cut-off goes on past rows that lie right on it, half of the way to the next.
        if (tied := np.isclose(scores, found, rtol=1e-12, atol=0)).any():
            found = (found + scores[~tied & (scores < found)].max(initial=min(sign, 0))) / 2
        return float(np.clip(sign * found, 0, 1))


def _counts(scorer: Scorer) -> Floats:
    """The observations that each tested row stands for, however often it is held out."""
    rows = scorer.tested
    return np.maximum(scorer.loss.inputs.freq_weights[rows], 1) / np.bincount(rows)[rows]


def _independent(loss: Loss, rows: Indices, scores: Floats, sizes: Floats, counts: Floats) -> float:
    """How many independent observations some rows are worth, given their weights and groups."""
    share = sizes.sum() ** 2 / (sizes**2 / counts).sum() / counts.sum()
    groups = groups_of(loss.inputs.take(rows))
    return float(share * (counts if groups is None else worth(scores[None], counts, groups)).sum())
