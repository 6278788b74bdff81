"""Reading a predictor matrix by chunks of columns, wherever it lives.

Every use of X is a `scan`: a task is run on each chunk, and returns something to add up over
chunks, something for each column, or both. Chunks arrive as columns × rows in the matrix's own
dtype, so nothing is ever converted or copied whole.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from .._support import Indices, spread, track

# From this many rows on, matrices of size n × n are avoided where that pays.
MANY_ROWS = 800
_CHUNKS_PER_RUN = 16
_THREADED_WORK = 5 * 10**6
_SAMPLED_COLUMNS, _SAMPLED_VALUES = 200, 2 * 10**6


class Scanned(NamedTuple):
    """What a task returns: anything that `+` adds up over chunks, and a row for each column."""

    total: Any = None
    per_column: Any = None


@dataclass(frozen=True)
class Task:
    """``function(chunk, *extras)``, with each extra cut to the chunk's columns.

    `cost` is roughly the number of operations for each value, to judge whether threads pay. The
    function gets sparse chunks whose density is less than `sparse_below`.
    """

    function: Callable[..., Scanned]
    extras: tuple[Any, ...] = ()
    sparse_below: float = 0
    cost: int = 1

    def part(self, start: int, stop: int) -> "Task":
        """The task for a range of its columns."""
        return replace(self, extras=tuple(extra[start:stop] for extra in self.extras))


class Source(Protocol):
    """A matrix that can be scanned."""

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""

    @property
    def density(self) -> float:
        """The share of the values that are stored; 1 unless `take_sparse` is cheap."""
        return 1

    def scan(self, task: Task, columns: Indices | None = None) -> Scanned:
        """Run `task` over all columns, or over some, which are in increasing order."""

    def take(self, columns: Indices) -> Any:
        """A dense copy of some columns."""

    def take_sparse(self, columns: Indices) -> Any:
        """Some columns as a CSR matrix, which must not be changed."""
        return sparse.csr_array(self.take(columns))

    def sample(self) -> Any:
        """A dense copy of the `sampled_columns`. After a whole scan, it needs no further pass."""
        return self.take(sampled_columns(*self.shape))

    def near(self, columns: Indices) -> "Source":
        """A source from which these columns are cheap to read again and again."""
        return self


def combine(parts: Iterable[Scanned], n_columns: int) -> Scanned:
    """Add up and stack the results of consecutive chunks, always in the same order."""
    total = per_column = None
    start = 0
    for part in parts:
        if total is None:
            total = part.total
        else:
            total += part.total
        if part.per_column is not None:
            if len(part.per_column) == n_columns:
                return Scanned(total, part.per_column)
            if per_column is None:
                shape = (n_columns, *part.per_column.shape[1:])
                per_column = np.empty(shape, part.per_column.dtype)
            per_column[start : start + len(part.per_column)] = part.per_column
            start += len(part.per_column)
    return Scanned(total, per_column)


def sampled_columns(n_rows: int, n_columns: int) -> Indices:
    """A bounded number of evenly spaced columns."""
    size = min(n_columns, _SAMPLED_COLUMNS, _SAMPLED_VALUES // n_rows)
    return np.arange(size) * n_columns // max(size, 1)


def chunk_width(n_rows: int) -> int:
    """Columns per chunk: few enough to stay in cache, enough to outweigh adding up n × n."""
    n_rows = max(n_rows, 1)
    return max(1, min(max(200_000 // n_rows, n_rows), 4_000_000 // n_rows))


@dataclass(frozen=True)
class LocalSource(Source):
    """An array, a memory map or a CSC matrix, of which `rows` are in use (None for all)."""

    matrix: Any
    rows: Indices | None = None
    threaded: bool = True

    @property
    def shape(self) -> tuple[int, int]:
        n_rows, n_columns = self.matrix.shape
        return (n_rows if self.rows is None else len(self.rows)), n_columns

    @property
    def density(self) -> float:
        matrix = self.matrix
        return matrix.nnz / max(prod(matrix.shape), 1) if sparse.issparse(matrix) else 1

    def scan(self, task: Task, columns: Indices | None = None) -> Scanned:
        n_columns = self.shape[1] if columns is None else len(columns)
        if n_columns == self.shape[1]:
            columns = None
        width = chunk_width(self.shape[0])
        # The runs depend on the shape alone, so sums round alike on any number of threads.
        run = width * int(np.clip(n_columns // (8 * width), 1, _CHUNKS_PER_RUN))

        def read(start: int, stop: int) -> Any:
            return self._read(slice(start, stop) if columns is None else columns[start:stop])

        def apply(chunk: Any, start: int, stop: int) -> Scanned:
            return task.function(chunk, *task.part(start, stop).extras)

        def scan_run(first: int) -> Scanned:
            last = min(first + run, n_columns)
            if task.sparse_below and sparse.issparse(self.matrix):
                chunk = read(first, last)
                if chunk.nnz < task.sparse_below * chunk.shape[0] * chunk.shape[1]:
                    return apply(chunk, first, last)
            edges = [(at, min(at + width, last)) for at in range(first, last, width)]
            return combine((apply(_dense(read(*edge)), *edge) for edge in edges), last - first)

        starts = range(0, n_columns, run)
        threaded = self.threaded and task.cost * n_columns * self.shape[0] > _THREADED_WORK
        parts = (spread if threaded else map)(scan_run, starts)
        return combine(track(parts, len(starts), "Reading columns"), n_columns)

    def take(self, columns: Indices) -> Any:
        return _dense(self._read(columns))

    def take_sparse(self, columns: Indices) -> Any:
        whole = self.rows is None and len(columns) == self.shape[1]
        values = self.matrix.T if whole else self._read(columns)
        return sparse.csr_array(values if sparse.issparse(values) else values.astype(float))

    def _read(self, columns: Indices | slice) -> Any:
        if sparse.issparse(self.matrix):
            chunk = sparse.csr_array(self.matrix[:, columns].T)
        else:
            chunk = np.asarray(self.matrix).T[columns]
        return chunk if self.rows is None else chunk[:, self.rows]


def _dense(chunk: Any) -> Any:
    return chunk.toarray() if sparse.issparse(chunk) else chunk
