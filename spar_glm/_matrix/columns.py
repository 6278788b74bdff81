"""The standardised columns that an ensemble uses, as something to multiply by.

They are held in memory when they are few, and read again by blocks when they are many.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from .._support.arrays import Floats, Indices
from .._support.blas import is_limited
from .scaling import Scaling
from .source import Scanned, Source, Task

MAX_HELD_VALUES = 2**24


@dataclass(frozen=True)
class HeldColumns:
    """Standardised values, columns × rows."""

    values: Floats

    def times(self, matrix: Any) -> Floats:
        """``matrix @ values``, for a sparse matrix: a NaN reaches only the rows that use it."""
        # BLAS is many times faster for each entry, if there are rows enough to repay the copy.
        pays = 8 * matrix.nnz > matrix.shape[0] * matrix.shape[1] and self.values.shape[1] > 50
        if pays and is_limited():  # see `blas.product`
            product = matrix.toarray() @ self.values
            if not np.isnan(product[0]).any():
                return product
        return matrix @ self.values

    def on_rows(self, rows: Indices) -> "HeldColumns":
        """The same on some rows."""
        return HeldColumns(self.values.take(rows, axis=1))

    def against(self, by_row: Floats) -> Floats:
        """``by_row @ values.T``."""
        return by_row @ self.values.T

    def dense(self, positions: Indices) -> Floats:
        """The values of some columns."""
        return self.values if len(positions) == len(self.values) else self.values[positions]


@dataclass(frozen=True)
class StreamedColumns:
    """Columns of a source that are standardised whenever they are read."""

    source: Source
    index: Indices
    scaling: Scaling
    rows: Indices | None = None

    def times(self, matrix: Any) -> Floats:
        """See `HeldColumns`. Only columns with an entry in `matrix` are read."""
        by_column = sparse.csr_array(matrix.T)
        used = np.flatnonzero(np.diff(by_column.indptr))
        if len(used):
            task = Task(_multiply_block, (self.scaling[used], by_column[used]), cost=5)
            product = self.source.scan(task, self.index[used]).total
        else:
            product = np.zeros((matrix.shape[0], self.source.shape[0]))
        return product if self.rows is None else product[:, self.rows]

    def on_rows(self, rows: Indices) -> "StreamedColumns":
        """The same on some rows."""
        return replace(self, rows=rows)


Columns = HeldColumns | StreamedColumns


def hold_columns(source: Source, index: Indices, scaling: Scaling) -> HeldColumns:
    """The columns `index` of `source`; `scaling` has a row for each."""
    values = np.ascontiguousarray(scaling.clean(source.take(index)), dtype=float)
    return HeldColumns(scaling.rescale(values))


def read_columns(source: Source, index: Indices, scaling: Scaling) -> Columns:
    """As `hold_columns`, unless they are too many to hold."""
    if len(index) * source.shape[0] > MAX_HELD_VALUES:
        return StreamedColumns(source, index, scaling)
    return hold_columns(source, index, scaling)


def heavy_tailed_share(columns: Columns, size: int, rows: Indices) -> float:
    """Among up to 50 of `size` columns, the share that have a long tail and over two values.

    A tail is long if the kurtosis is over 9, that of the exponential distribution.
    """
    picked = np.arange(0, size, 1 + size // 50)
    entries = np.ones(len(picked)), picked, np.arange(len(picked) + 1)
    values = columns.times(sparse.csr_array(entries, (len(picked), size)))[:, rows]
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    squares = np.square(values - values.mean(axis=1, keepdims=True))
    heavy = np.square(squares).mean(axis=1) > 9 * squares.mean(axis=1) ** 2
    return float(
        (heavy & ((values > low) & (values < high)).any(axis=1)).sum() / max(len(picked), 1)
    )


def _multiply_block(block: Any, scaling: Scaling, by_column: Any) -> Scanned:
    return Scanned(by_column.T @ scaling.apply(block))


@dataclass(frozen=True)
class Rows:
    """Rows to predict: some standardised columns, the unpenalised block, and the offset."""

    columns: Columns
    unpenalized: Floats
    offset: Floats

    def take(self, rows: Indices) -> "Rows":
        """Some of the rows."""
        return Rows(self.columns.on_rows(rows), self.unpenalized[:, rows], self.offset[..., rows])


def union(column_sets: Iterable[Indices], n_columns: int) -> Indices:
    """The columns in any of the sets, in increasing order."""
    used = np.zeros(n_columns, bool)
    for columns in column_sets:
        used[columns] = True
    return np.flatnonzero(used)
