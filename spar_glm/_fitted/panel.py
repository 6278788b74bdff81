"""The panels of all sizes on one set of rows, from which another size needs no refit."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._losses import Distribution
from .._matrix import Rows
from .._support import Floats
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
