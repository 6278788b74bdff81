"""A fit whose linear predictor has a new intercept, and perhaps a new slope, from other rows."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np

from .._support import Floats, Indices, Positive


@dataclass(frozen=True)
class Recalibration:
    """η became ``intercept + slope·η`` for each output.

    `n_rows` counts the rows of the last recalibration, and `has_slope` says if any fitted a slope.
    `checksums` has one for the whole set of rows of each, since a row's own could give it away.
    `shifted` are the columns whose mean had moved in the rows of the last one.
    """

    intercept: Floats
    slope: Annotated[Floats, "(0, inf)"]
    has_slope: bool
    n_rows: Positive
    checksums: Indices
    shifted: Indices

    def then(self, other: "Recalibration") -> "Recalibration":
        """The result of another recalibration after this one."""
        line = other.intercept + other.slope * self.intercept, other.slope * self.slope
        checksums = np.union1d(self.checksums, other.checksums)
        has_slope = self.has_slope or other.has_slope
        return Recalibration(*line, has_slope, other.n_rows, checksums, other.shifted)
