"""Sources that are made from another: some of its columns, or its rows after a step on each."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .._support import Floats, Indices
from .source import Scanned, Source, Task, combine, sampled_columns


@dataclass(frozen=True)
class SelectedSource(Source):
    """Some `columns` of a source, in increasing order; see `Source` for the methods."""

    source: Source
    columns: Indices

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape[0], len(self.columns)

    @property
    def density(self) -> float:
        return self.source.density

    def scan(self, task: Task, columns: Indices | None = None) -> Scanned:
        return self.source.scan(task, self.columns if columns is None else self.columns[columns])

    def take(self, columns: Indices) -> Any:
        return self.source.take(self.columns[columns])

    def take_sparse(self, columns: Indices) -> Any:
        return self.source.take_sparse(self.columns[columns])

    def near(self, columns: Indices) -> "SelectedSource":
        return replace(self, source=self.source.near(self.columns[columns]))


@dataclass(frozen=True)
class JoinedSource(Source):
    """The columns of one source and then those of another; see `Source` for the methods."""

    first: Source
    second: Source

    @property
    def shape(self) -> tuple[int, int]:
        return self.first.shape[0], self.first.shape[1] + self.second.shape[1]

    def scan(self, task: Task, columns: Indices | None = None) -> Scanned:
        index, width = np.arange(self.shape[1]) if columns is None else columns, self.first.shape[1]
        cut, size = int(np.searchsorted(index, width)), len(index)
        parts = (self.first, 0, cut, 0), (self.second, cut, size, width)
        found = (own.scan(task.part(a, b), index[a:b] - at) for own, a, b, at in parts if a < b)
        return combine(found, size)

    def take(self, columns: Indices) -> Any:
        values, later = np.empty((len(columns), self.shape[0])), columns >= self.first.shape[1]
        values[~later] = self.first.take(columns[~later])
        values[later] = self.second.take(columns[later] - self.first.shape[1])
        return values


class RowStep(Protocol):
    """A change of each row as a whole, such as centring a spectrum, before columns are scaled.

    It learns nothing from other rows, so folds and new rows need no state of it.
    """

    def prepare(self, source: Source) -> Callable[[Floats, Indices], Floats]:
        """Read what it needs of each row. The result changes a chunk, given its columns."""


@dataclass(frozen=True)
class SteppedSource(Source):
    """A source whose chunks pass through a prepared `RowStep`; see `Source` for the methods."""

    source: Source
    change: Callable[[Floats, Indices], Floats]

    @property
    def shape(self) -> tuple[int, int]:
        return self.source.shape

    def scan(self, task: Task, columns: Indices | None = None) -> Scanned:
        def changed(chunk: Any, index: Indices, *extras: Any) -> Scanned:
            return task.function(self.change(chunk, index), *extras)

        index = np.arange(self.shape[1]) if columns is None else columns
        return self.source.scan(Task(changed, (index, *task.extras), 0, task.cost), columns)

    def take(self, columns: Indices) -> Any:
        return self.change(self.source.take(columns), columns)

    def sample(self) -> Any:
        return self.change(self.source.sample(), sampled_columns(*self.shape))

    def near(self, columns: Indices) -> "SteppedSource":
        return replace(self, source=self.source.near(columns))


@dataclass(frozen=True)
class StandardNormalVariate:
    """Each row of each block is centred and scaled (Barnes, Dhanoa and Lister 1989).

    That removes the offset and the factor that scattered light puts on a spectrum. `blocks` has a
    code for each column, and −1 for one that stays as it is. Missing values are passed over.
    """

    blocks: Indices

    def prepare(self, source: Source) -> Callable[[Floats, Indices], Floats]:
        return partial(_normalised, self.blocks, *self.moments(source))

    def moments(self, source: Source) -> tuple[Floats, Floats]:
        """The means and the reciprocal standard deviations, blocks × rows; last, 0 and 1."""
        centre = np.zeros((self.blocks.max() + 2, source.shape[0]))
        count, total = source.scan(Task(partial(_powers, centre, 1), (self.blocks,))).total
        if np.isinf(total).any():
            raise ValueError(
                "The predictors have infinite values. Replace them, by NaN if unknown."
            )
        centre[:-1] = total[:-1] / np.maximum(count[:-1], 1)
        squares = source.scan(Task(partial(_powers, centre, 2), (self.blocks,))).total[1]
        sd = np.sqrt(squares / np.maximum(count - 1, 1))
        factor = np.divide(1, sd, out=np.zeros(sd.shape), where=sd > 1e-13 * np.abs(centre))
        factor[-1] = 1
        return centre, factor


def _powers(centre: Floats, power: int, chunk: Any, codes: Indices) -> Scanned:
    """For each block and row, the number of values, and the sum of a power of their deviations."""
    values = chunk - centre[codes]
    known, size = ~np.isnan(values), len(codes)
    members = sparse.csr_array(
        (np.ones(size), (codes % len(centre), np.arange(size))), (len(centre), size)
    )
    return Scanned(np.array([members @ known, members @ np.where(known, values, 0) ** power]))


def _normalised(
    blocks: Indices, centre: Floats, factor: Floats, chunk: Any, index: Indices
) -> Floats:
    return (chunk - centre[blocks[index]]) * factor[blocks[index]]
