"""Standardised columns as something to multiply by, in three forms with the same methods.

Few are held as dense values. Many stay sparse if they came so, and are otherwise read again by
chunks for each product. `times(matrix)` is ``matrix @ values`` and `against(by_row)` is
``by_row @ values.T``, where values is columns × rows.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._support import Floats, Indices, cached_property, is_limited, product_with, spread
from .scaling import Scaling, column_range
from .source import MANY_ROWS, Scanned, Source, Task, chunk_width

MAX_HELD_VALUES = 2**24
_ENTRIES_PER_THREAD = 2**19
# Below this share of non-zeros, sparse products are faster; and their nanoseconds for each entry.
SPARSE_DENSITY, SPARSE_COST = 0.25, 1.2


@dataclass(frozen=True)
class HeldColumns:
    """Dense values."""

    values: Floats

    @property
    def cost(self) -> float:
        """The nanoseconds that a product with one vector takes, roughly."""
        return 0.5 * self.values.size

    def times(self, matrix: Any) -> Floats:
        """If `matrix` is sparse, a NaN reaches only the rows that use it."""
        if sparse.issparse(matrix) and is_limited():  # see `blas.product`
            # BLAS is many times faster for each entry, if there are rows enough to repay the copy.
            full = 8 * matrix.nnz > matrix.shape[0] * matrix.shape[1]
            if full and self.values.shape[1] > 50:
                product = matrix.toarray() @ self.values
                if not np.isnan(product[0]).any():
                    return product
        return matrix @ self.values

    def against(self, by_row: Floats) -> Floats:
        return product_with(by_row, self.values.T)

    def on_rows(self, rows: Indices) -> "HeldColumns":
        return HeldColumns(self.values.take(rows, axis=1))

    def select(self, positions: Indices) -> "HeldColumns":
        """Some of the columns, in increasing order."""
        return self if len(positions) == len(self.values) else HeldColumns(self.values[positions])

    def scaled(self, factors: Floats) -> "HeldColumns":
        """Each column times its factor."""
        return HeldColumns(self.values * factors[:, None])

    def dense(self) -> Floats:
        """The values, perhaps without a copy."""
        return self.values


@dataclass(frozen=True)
class SparseColumns:
    """The values are ``matrix * factor + clipped - shift``, which is never formed.

    All folds share `matrix`. The few columns that a fold's fence clips have a factor of 0, and
    stand in `clipped` instead.
    """

    matrix: Any
    factor: Floats
    clipped: Any
    shift: Floats

    @property
    def cost(self) -> float:
        return SPARSE_COST * self.matrix.nnz

    @cached_property
    def _parts(self) -> list[tuple[slice, Any, Any]]:
        """Ranges of columns for the threads, each with a view of its matrix and the transpose."""
        whole, parts = self.matrix, []
        count = min(2 ** int(np.log2(1 + whole.nnz / _ENTRIES_PER_THREAD)), 4)
        for start, stop in pairwise(np.linspace(0, whole.shape[0], count + 1).astype(int)):
            first, last = whole.indptr[[start, stop]]
            shape = stop - start, whole.shape[1]
            views = sparse.csr_array(shape), sparse.csc_array(shape[::-1])
            for view in views:  # the constructors would copy a small part of a large array
                view.data, view.indices = whole.data[first:last], whole.indices[first:last]
                view.indptr = whole.indptr[start : stop + 1] - first
            parts.append((slice(start, stop), *views))
        return parts

    def times(self, matrix: Any) -> Floats:
        if sparse.issparse(matrix):
            scaled = matrix @ sparse.diags(self.factor)
            product = (scaled @ self.matrix + matrix @ self.clipped).toarray()
        else:
            scaled = (matrix * self.factor).T
            product = reduce(np.add, spread(lambda p: p[2] @ scaled[p[0]], self._parts)).T
            product += matrix @ self.clipped if self.clipped.nnz else 0
        return product - (matrix @ self.shift)[:, None]

    def against(self, by_row: Floats) -> Floats:
        product = np.concatenate(list(spread(lambda p: p[1] @ by_row.T, self._parts))).T
        product = product * self.factor + (by_row @ self.clipped.T if self.clipped.nnz else 0)
        return product - by_row.sum(axis=1, keepdims=True) * self.shift

    def on_rows(self, rows: Indices) -> "SparseColumns":
        return replace(self, matrix=self.matrix[:, rows], clipped=self.clipped[:, rows])

    def select(self, positions: Indices) -> "SparseColumns":
        parts = self.matrix, self.factor, self.clipped, self.shift
        return SparseColumns(*(part[positions] for part in parts))

    def scaled(self, factors: Floats) -> "SparseColumns":
        clipped = sparse.csr_array(sparse.diags(factors) @ self.clipped)
        return SparseColumns(self.matrix, self.factor * factors, clipped, self.shift * factors)

    def dense(self) -> Floats:
        return self.matrix.toarray() * self.factor[:, None] + self.clipped - self.shift[:, None]


@dataclass(frozen=True)
class StreamedColumns:
    """Columns of a source that are standardised whenever they are read."""

    source: Source
    index: Indices
    scaling: Scaling
    rows: Indices | None = None

    @property
    def cost(self) -> float:
        return streaming_cost(self.scaling.cleans) * len(self.index) * self.source.shape[0]

    def times(self, matrix: Any) -> Floats:
        """Only columns with an entry in `matrix` are read."""
        by_column = sparse.csr_array(matrix.T)
        used = np.flatnonzero(np.diff(by_column.indptr))
        if len(used):
            entries = by_column[used] if sparse.issparse(matrix) else matrix.T[used]
            task = Task(_times_chunk, (self.scaling[used], entries), cost=5)
            product = self.source.scan(task, self.index[used]).total
        else:
            product = np.zeros((matrix.shape[0], self.source.shape[0]))
        return product if self.rows is None else product[:, self.rows]

    def against(self, by_row: Floats) -> Floats:
        assert self.rows is None
        task = Task(partial(_against_chunk, by_row), (self.scaling,), cost=5)
        return self.source.scan(task, self.index).per_column.T

    def on_rows(self, rows: Indices) -> "StreamedColumns":
        return replace(self, rows=rows if self.rows is None else self.rows[rows])

    def select(self, positions: Indices) -> "StreamedColumns":
        return replace(self, index=self.index[positions], scaling=self.scaling[positions])

    def dense(self) -> Floats:
        values = hold_columns(self.source, self.index, self.scaling).values
        return values if self.rows is None else values[:, self.rows]


def _times_chunk(chunk: Any, scaling: Scaling, by_column: Any) -> Scanned:
    return Scanned(by_column.T @ scaling.apply(chunk))


def _against_chunk(by_row: Floats, chunk: Any, scaling: Scaling) -> Scanned:
    return Scanned(per_column=scaling.apply(chunk) @ by_row.T)


def streaming_cost(cleans: bool) -> float:
    """The nanoseconds that a product takes for each value that must be read and standardised."""
    return 10 if cleans else 2


Columns = HeldColumns | SparseColumns | StreamedColumns


def hold_columns(source: Source, index: Indices, scaling: Scaling) -> HeldColumns:
    """The columns `index` of `source`; `scaling` has a row for each."""
    return HeldColumns(np.ascontiguousarray(scaling.apply(source.take(index))))


def stays_sparse(source: Source) -> bool:
    """Whether its standardised columns are kept in sparse form."""
    return source.density < SPARSE_DENSITY and source.shape[0] >= MANY_ROWS


def read_columns(source: Source, index: Indices, scaling: Scaling) -> Columns:
    """The best form for a few products; see `for_reuse`."""
    size = len(index) * source.shape[0]
    if stays_sparse(source) and size:
        return _sparse_columns(source, index, scaling)
    if size > MAX_HELD_VALUES:
        return StreamedColumns(source, index, scaling)
    return hold_columns(source, index, scaling)


def for_reuse(columns: Columns) -> HeldColumns | SparseColumns:
    """The same in a form that reads the source no more."""
    return HeldColumns(columns.dense()) if isinstance(columns, StreamedColumns) else columns


def _sparse_columns(source: Source, index: Indices, scaling: Scaling) -> SparseColumns:
    shape, factor = (len(index), source.shape[0]), scaling.inverse_sd
    if scaling.cleans:
        matrix, changed = sparse.csr_array(shape), np.ones(len(index), bool)
    else:
        matrix = source.take_sparse(index).astype(float, copy=False)
        changed = scaling.crosses(*column_range(matrix))
    # Cleaned or clipped values stay sparse, once that of a 0 is taken off.
    zero = scaling.fenced(np.zeros((len(index), 1))) * changed[:, None]
    places, chunks = np.flatnonzero(changed), [sparse.csr_array((0, shape[1]))]
    for start in range(0, len(places), width := chunk_width(shape[1])):
        at = places[start : start + width]
        chunks.append(sparse.csr_array(scaling[at].fenced(source.take(index[at])) - zero[at]))
    rows, shift = sparse.csr_array(sparse.vstack(chunks)), (scaling.mean - zero[:, 0]) * factor
    if scaling.cleans:
        return SparseColumns(rows, factor, matrix, shift)
    spread_out = sparse.csr_array(sparse.diags(factor))[:, places]
    return SparseColumns(matrix, factor * ~changed, spread_out @ rows, shift)


# Above this share of heavy-tailed columns, ranks are worth trying.
MANY_HEAVY_TAILED = 0.25


def heavy_tailed_share(columns: Columns, size: int, rows: Indices) -> float:
    """Among up to 50 of `size` columns, the share that have a long tail and over two values.

    A tail is long if the kurtosis is over 9, that of the exponential distribution.
    """
    picked = np.arange(0, size, 1 + size // 50)
    values = columns.select(picked).dense()[:, rows]
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    squares = np.square(values - values.mean(axis=1, keepdims=True))
    heavy = np.square(squares).mean(axis=1) > 9 * squares.mean(axis=1) ** 2
    heavy &= ((values > low) & (values < high)).any(axis=1)
    return float(heavy.sum() / max(len(picked), 1))


@dataclass(frozen=True)
class Rows:
    """Rows to predict: some standardised columns, the unpenalised design, and the offset."""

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
