"""What is kept of the way in which the members were made: their screening and their draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._support import Floats, Indices


@dataclass(frozen=True)
class Draw:
    """A member's columns, and the entries of its matrix: ``values`` at ``(rows, positions)``.

    A position counts within `columns`.
    """

    columns: Indices
    rows: Indices
    positions: Indices
    values: Floats
    dimension: int

    @classmethod
    def of(cls, columns: Indices, matrix: Any, origin: str) -> "Draw":
        """From a dense or sparse matrix or its entries, which `origin` gave."""
        if isinstance(matrix, tuple):
            values, (rows, positions) = matrix
        else:
            entries = sparse.coo_array(matrix) if np.ndim(matrix) == 2 else None
            if entries is None or entries.shape[1] != len(columns):
                raise ValueError(
                    f"{origin} must give a matrix with a column for each of the member's "
                    f"{len(columns)} columns, but its shape is {np.shape(matrix)}."
                )
            values, rows, positions = entries.data, entries.row, entries.col
        values = np.array(values, dtype=float)
        if not np.isfinite(values.sum()):
            raise ValueError(f"{origin} gave a matrix with NaN or infinite entries.")
        counts = np.bincount(rows)
        dimension = int(np.count_nonzero(counts))
        if dimension < len(counts):
            rows = (np.cumsum(counts > 0) - 1)[rows]
        return cls(columns, np.asarray(rows), np.asarray(positions), values, dimension)

    def above(self, other: "Draw") -> "Draw":
        """Stack another matrix for the same columns below this one."""
        rows = np.r_[self.rows, other.rows + self.dimension]
        positions, values = np.r_[self.positions, other.positions], np.r_[self.values, other.values]
        return Draw(self.columns, rows, positions, values, self.dimension + other.dimension)

    def matrix(self) -> Any:
        """The projection matrix."""
        shape = (self.dimension, len(self.columns))
        return sparse.csr_array((self.values, (self.rows, self.positions)), shape=shape)


@dataclass(frozen=True)
class Screened:
    """The screening coefficients: K × columns, or one row that stands for all outputs.

    The other fields describe the ridge fit behind them, if there is one. `guess` is its linear
    predictor. `leave_one_out_ratio` is that of the fit as it was asked for. If the guard replaced
    that fit, `guarded_ratio` is the share of the left-out deviance that the replacement explains.
    """

    coef: Floats
    converged: bool = True
    penalty: float | None = None
    guess: Floats | None = None
    leave_one_out_ratio: float | None = None
    guarded_ratio: float | None = None
