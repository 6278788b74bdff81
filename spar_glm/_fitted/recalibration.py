"""A fit whose linear predictor has a new intercept, and perhaps a new slope, from other rows."""

from dataclasses import dataclass

import numpy as np

from .._support import Floats, Indices

# So large a share of some rows must be recognised, since rows of few discrete values repeat.
_RECOGNISED = 0.1


@dataclass(frozen=True)
class Recalibration:
    """η became ``intercept + slope·η`` for each output, on rows that have these `checksums`.

    `n_rows` counts those of the last recalibration, and `has_slope` says if any fitted a slope.
    """

    intercept: Floats
    slope: Floats
    has_slope: bool
    n_rows: int
    checksums: Indices

    def then(self, other: "Recalibration") -> "Recalibration":
        """The result of another recalibration after this one."""
        line = other.intercept + other.slope * self.intercept, other.slope * self.slope
        checksums = np.union1d(self.checksums, other.checksums)
        return Recalibration(*line, self.has_slope or other.has_slope, other.n_rows, checksums)


def count_recognised(checksums: Indices, known: Indices) -> int:
    """How many of some rows are among the `known` ones."""
    if np.array_equal(np.sort(checksums), np.sort(known)):
        return len(checksums)
    count = len(np.intersect1d(_unrepeated(checksums), _unrepeated(known)))
    return count if count >= _RECOGNISED * min(len(checksums), len(known)) else 0


def _unrepeated(values: Indices) -> Indices:
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts == 1]
