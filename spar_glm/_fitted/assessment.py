"""Predictions for rows that a fit has not seen, from its folds or for a second cohort."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._losses import Distribution, Loss
from .._scores import Scorer, aligned, lean
from .._support import Floats, Mask

# The intervals whose coverage is reported miss this share of the rows.
COVERAGE_ALPHA = 0.1


@dataclass(frozen=True)
class Assessment:
    """What the measures and the pictures of held-out rows are made from.

    `etas` and `null_etas` have each fold's linear predictors on its scored rows.
    `distributions` gives what each fold has learned without its test rows.
    `covered` is K × test rows: 1 where the interval holds the response, and NaN if there is none.
    It is `optimistic` if the fit has seen the rows.
    `overfit` is that of `Training`, for the standard errors of folds. Under a cut-off, `called` is
    2 × test rows: 1 where the model, and the null model, call a case; NaN if that is not known.
    """

    scorer: Scorer
    etas: Sequence[Floats]
    means: Sequence[Floats]
    null_etas: Sequence[Floats]
    flat_null: bool
    distributions: Callable[[], Sequence[Distribution]]
    covered: Floats
    optimistic: bool
    overfit: float = 0.0
    called: Floats | None = None

    @property
    def loss(self) -> Loss:
        """The loss of the test rows of all folds, as if one fit had predicted them."""
        return self.scorer.loss.take(self.scorer.tested)

    def predictions(self, null: bool) -> tuple[Sequence[Floats], Sequence[Floats]]:
        """The linear predictors and the means of the model, or of the null model."""
        if not null:
            return self.etas, self.means
        return self.null_etas, [self.scorer.loss.distribution.mean(eta) for eta in self.null_etas]

    def within(self, rows: Mask) -> "Assessment":
        """The same for those test rows that are marked among all rows of the loss."""
        scorer, tested = self.scorer, rows[self.scorer.tested]
        kept = np.unique(scorer.fold_numbers[tested]).tolist()
        folds = [(train, test[rows[test]]) for train, test in (scorer.folds[k] for k in kept)]

        def some(values: Sequence[Floats]) -> list[Floats]:
            return [
                np.delete(values[k], np.flatnonzero(~rows[scorer.folds[k][1]]), -1) for k in kept
            ]

        return replace(
            self,
            scorer=replace(scorer, folds=folds),
            etas=some(self.etas),
            means=some(self.means),
            null_etas=some(self.null_etas),
            distributions=lambda: list(map(self.distributions().__getitem__, kept)),
            covered=self.covered[:, tested],
            called=None if self.called is None else self.called[:, tested],
        )

    def aligned(self) -> "Assessment":
        """The same with predictions that can be compared across folds; perhaps this very one."""
        if not lean(self.scorer):
            return self
        etas, mean = aligned(self.scorer, self.etas), self.scorer.loss.distribution.mean
        nulls = aligned(self.scorer, self.null_etas)
        return replace(self, etas=etas, means=list(map(mean, etas)), null_etas=nulls)
