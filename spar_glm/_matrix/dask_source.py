"""Scans of a Dask array, on the user's scheduler or cluster.

Each chunk of columns is scanned where it lives, and the sums are added up there too. Tasks are
pure, so the scheduler may run one again when a worker is lost.
"""

from dataclasses import dataclass, field, replace
from functools import reduce
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from .._support import SERIAL, Indices, is_limited, quiet, scheduled
from .derived import RowStep, SelectedSource, SteppedSource
from .source import LocalSource, Scanned, Source, Task, combine, sampled_columns

_FAN_IN = 4
_MAX_CHUNK_BYTES = 2**27
_MAX_FETCH_BYTES = 2**30


def open_source(
    matrix: Any,
    rows: Indices | None = None,
    step: RowStep | None = None,
    columns: Indices | None = None,
) -> Source:
    """The source for an array, memory map, CSC matrix or Dask array, or for a part of one."""
    source: Source = LocalSource(matrix, rows)
    if hasattr(matrix, "__dask_graph__"):
        source = DaskSource(_whole_columns(matrix), rows)
    if columns is not None and len(columns) < source.shape[1]:
        source = SelectedSource(source, columns)
    return source if step is None else SteppedSource(source, step.prepare(source))


def _whole_columns(array: Any) -> Any:
    """Join the chunks of rows, and split any chunk of columns that this would make too large."""
    if array.numblocks[0] == 1:
        return array
    most = max(1, _MAX_CHUNK_BYTES // max(1, array.shape[0] * array.dtype.itemsize))
    widths = [min(most, width - at) for width in array.chunks[1] for at in range(0, width, most)]
    return array.rechunk((-1, tuple(widths) or -1))


@dataclass(frozen=True)
class DaskSource(Source):
    """A Dask array whose chunks hold whole columns, and the columns already fetched from it."""

    array: Any
    rows: Indices | None
    fetched: tuple[Indices, LocalSource] | None = None
    sampled: list[Any] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        return LocalSource(self.array, self.rows).shape

    def scan(self, task: Task, columns: Indices | None = None) -> Scanned:
        import dask

        if self.fetched is not None and columns is not None:
            held, local = self.fetched
            if np.isin(columns, held).all():
                return local.scan(task, np.searchsorted(held, columns))

        chunks = self.array.to_delayed()[0]
        parts, samples = self._jobs(chunks, task, columns), []
        if columns is None and not self.sampled:
            samples = [p[1] for p in self._jobs(chunks, Task(_copy), sampled_columns(*self.shape))]
        totals = [part[0] for part in parts]
        while len(totals) > 1:
            groups = (totals[at : at + _FAN_IN] for at in range(0, len(totals), _FAN_IN))
            totals = [dask.delayed(_add)(*group) for group in groups]
        total, samples, *per_column = dask.compute(totals[0], samples, *(p[1] for p in parts))
        if samples:
            self.sampled.append(np.concatenate(samples))
        n_columns = self.shape[1] if columns is None else len(columns)
        stacked = combine((Scanned(None, part) for part in per_column), n_columns)
        return Scanned(total, stacked.per_column)

    def _jobs(self, chunks: Any, task: Task, columns: Indices | None) -> list[Any]:
        """The delayed scan of each chunk that has some of the columns."""
        import dask

        offsets = np.cumsum([0, *self.array.chunks[1]])
        edges = offsets if columns is None else np.searchsorted(columns, offsets)
        parts = []
        for chunk, offset, (start, stop) in zip(chunks, offsets, pairwise(edges), strict=False):
            if start < stop:
                wanted = None if columns is None else columns[start:stop] - offset
                job = _ChunkScan(task.part(start, stop), self.rows, wanted, is_limited())
                parts.append(dask.delayed(job, name="spar-scan", nout=2)(chunk))
        return parts

    def sample(self) -> Any:
        """See `Source`. The first whole scan has kept it."""
        return self.sampled[0] if self.sampled else super().sample()

    def take(self, columns: Indices) -> Any:
        if not len(columns):
            return np.empty((0, self.shape[0]))
        return self.scan(Task(_copy), columns).per_column

    def near(self, columns: Indices) -> "DaskSource":
        """See `Source`. Columns too many to hold stay on the cluster."""
        if len(columns) * self.shape[0] * self.array.dtype.itemsize > _MAX_FETCH_BYTES:
            return self
        return replace(self, fetched=(columns, LocalSource(self.take(columns).T)))


@dataclass(frozen=True, repr=False)  # Dask names a task by it, and would print all its arrays.
class _ChunkScan:
    task: Task
    rows: Indices | None
    columns: Indices | None
    limit_blas: bool

    def __call__(self, chunk: Any) -> tuple[Any, Any]:
        chunk = sparse.csc_array(chunk) if sparse.issparse(chunk) else chunk
        with scheduled(SERIAL) if self.limit_blas else quiet():
            source = LocalSource(chunk, self.rows, threaded=False)
            total, per_column = source.scan(self.task, self.columns)
        return total, per_column


def _add(*totals: Any) -> Any:
    return None if totals[0] is None else reduce(add, totals)


def _copy(chunk: Any) -> Scanned:
    return Scanned(per_column=np.array(chunk))  # a view would keep the whole of Dask's chunk alive
