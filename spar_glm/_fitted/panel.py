"""What is kept of a panel: its equation at every size, and the scores that chose one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._losses import Distribution
from .._matrix import Rows
from .._scores import Performance
from .._support import Floats, Indices
from .equation import Equation, Predicted
from .fence import Clipped


@dataclass(frozen=True)
class PanelPath:
    """The panels of one set of rows, from one predictor on, and all rows in their columns."""

    equations: Sequence[Equation]
    rows: Rows
    clipped: Clipped
    null_coef: Floats

    @property
    def null_eta(self) -> Floats:
        """The null model's linear predictors."""
        return self.null_coef @ self.rows.unpenalized + self.rows.offset

    def predict(self, size: int, distribution: Distribution) -> Predicted:
        """Predict all rows by the panel of one size."""
        equation = self.equations[size - 1]
        return equation.predict(lambda _: self.rows, distribution, self.clipped.amount(equation))


@dataclass(frozen=True)
class Panel:
    """Each position stands for one size, and for the predictor that enters at that size.

    A predictor is known by its first column. `fold_entries` is folds × positions: the size at which
    a fold chose that predictor, or 0 if it never did. `stand_ins` is positions × some columns, with
    their `correlations`. `asked` is the size that the user gave, or None if a rule chose it.
    """

    equations: Sequence[Equation]
    predictors: Indices
    fold_entries: Indices
    score: Floats
    std_error: Floats
    stand_ins: Indices
    correlations: Floats
    size: int
    asked: int | None
    blend_score: float
    blend_performance: Performance | None = None

    def size_by(self, rule: str) -> int:
        """The best size, or the least one within a standard error of it."""
        score = np.nan_to_num(self.score, nan=np.inf, posinf=np.inf)
        margin = np.nan_to_num(self.std_error[score.argmin()]) * (rule == "1se")
        return int(np.argmax(score <= score.min() + margin)) + 1

    @property
    def share_of_folds(self) -> Floats:
        """For each predictor of the panel, the share of the folds whose own panel has it."""
        entries = self.fold_entries[:, : self.size]
        return np.mean((entries > 0) & (entries <= self.size), axis=0)
