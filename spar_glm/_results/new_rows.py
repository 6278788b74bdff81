"""New data on the scale of a fit, reading only the columns that it uses."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._design import Encoder, NewData
from .._fitted import Clipped, Ensemble, Equation, Part, Reference
from .._matrix.columns import Rows, read_columns
from .._matrix.dask_source import open_source
from .._matrix.derived import RowStep, StandardNormalVariate
from .._matrix.scaling import Scaling, column_range, unpenalized_block
from .._matrix.source import Scanned, Task
from .._support import Floats, Indices, name_some


class NewRows:
    """Encoded new data, ready for any part whose columns are among `columns`.

    `units` are those of `Distribution`. The offset is divided by them, as in the fit. To
    `extrapolate` is to leave the values as they are, however far beyond the fence. If the encoder
    normalises rows, `columns` must be whole blocks, unless that is `done` already.
    """

    def __init__(
        self,
        encoder: Encoder,
        data: NewData,
        columns: Indices,
        units: Any,
        rows: Indices | None = None,
        extrapolate: bool = False,
        done: bool = False,
    ) -> None:
        self.index, self.offset = data.index, data.inputs.offset / units
        source = open_source(data.exog, rows)
        if encoder.snv and len(columns) and not done:
            source = open_source(data.exog, rows, row_step(encoder, columns), data.columns)
            data = replace(data, columns=np.arange(len(columns)))
        self.data, self._columns, self._source = data, columns, source.near(data.columns)
        self.extrapolate, self._ends = extrapolate, np.empty((0, 2))
        # For each block: the number of its columns in use, and how many of them each row misses.
        blocks = encoder.blocks
        codes, size = (blocks.codes[columns], len(blocks)) if blocks else (0 * columns, 1)
        self.n_columns, self.holes = (
            np.bincount(codes, minlength=size),
            np.zeros((size, source.shape[0]), int),
        )
        if len(columns):
            self.holes, self._ends = self._source.scan(
                Task(partial(_ends, size), (codes,)), data.columns
            )
        if (infinite := np.isinf(self._ends).any(axis=1)).any():
            names = name_some(encoder.exog_labels(columns[infinite]))
            raise ValueError(
                f"The new data have infinite values in {names}. Replace them, by NaN if they are "
                "unknown."
            )

    def _positions(self, index: Indices) -> Indices:
        return np.searchsorted(self._columns, index)

    def rows(self, part: Part) -> Rows:
        """The rows on the part's scale."""
        scaling = part.scaling.unfenced() if self.extrapolate else part.scaling
        columns = read_columns(self._source, self._places(part.index), scaling)
        return Rows(columns, self.unpenalized(part), self.offset)

    def _places(self, index: Indices) -> Indices:
        return self.data.columns[self._positions(index)]

    def values(self, index: Indices) -> Floats:
        """A few columns as they were given."""
        return self._source.take(self._places(index))

    def distances(self, reference: Reference) -> Floats:
        """How far each row is from the training rows."""
        return reference.distances(reference.scaling.apply(self.values(reference.index)))

    def n_clipped(self, parts: Sequence[Part]) -> Indices:
        """How many of each row's values the fence of one of the parts clips."""
        counts, done = np.zeros(self.holes.shape[1], int), np.empty(0, int)
        for part in parts:
            crossed = part.scaling.crosses(*self._ends[self._positions(part.index)].T)
            if (crossed := crossed & ~np.isin(part.index, done)).any():
                task = Task(_count_clipped, (part.scaling[crossed],))
                counts += self._source.scan(task, self._places(part.index[crossed])).total
                done = np.r_[done, part.index[crossed]]
        return counts

    def unpenalized(self, part: Part) -> Floats:
        """The unpenalised block on the part's scale."""
        return unpenalized_block(part.unpenalized_scaling, self.data.unpenalized.T)

    def clipped(self, parts: Sequence[Part]) -> Clipped:
        """The columns in which the fence of one of the parts clips some row."""
        crossed = np.zeros(len(self._columns), bool)
        for part in parts:
            at = self._positions(part.index)
            crossed[at] |= part.scaling.crosses(*self._ends[at].T)
        places = self.data.columns[crossed]
        return Clipped(self._source, self._columns[crossed], places, slice(None))

    def amount_clipped(self, equation: Equation) -> Any:
        """What the fence takes from an equation's linear predictors."""
        if self.extrapolate:
            return 0.0
        return self.clipped([equation.ensemble, *equation.parts]).amount(equation)

    def standardized(self, ensembles: Sequence[Ensemble], rows: Indices) -> Floats:
        """The unpenalised terms, then each ensemble's columns without the fence, on a few rows."""
        values = [ensembles[0].unpenalized_scaling.apply(self.data.unpenalized[rows].T)]
        for ensemble in ensembles:
            if len(index := self._places(ensemble.index)):
                block = self._source.scan(Task(partial(_on_rows, rows)), index).per_column
                values.append(ensemble.scaling.unfenced().apply(block))
        return np.concatenate(values)


def _on_rows(rows: Indices, block: Any) -> Scanned:
    return Scanned(per_column=block[:, rows])


def _count_clipped(block: Any, scaling: Scaling) -> Scanned:
    values, (low, high) = scaling.clean(block), scaling.fence
    return Scanned(((values < low) | (values > high)).sum(axis=0))


def row_step(encoder: Encoder, columns: Indices | slice = slice(None)) -> RowStep | None:
    """What is done to each whole row before its columns are scaled."""
    return StandardNormalVariate(encoder.snv_blocks()[columns]) if encoder.snv else None


def _ends(n_blocks: int, block: Any, codes: Indices) -> Scanned:
    """The holes by block and row, and each column's least and greatest value or else NaN."""
    holes = np.zeros((n_blocks, block.shape[1]), int)
    if not block.shape[1]:
        return Scanned(holes, np.full((len(block), 2), np.nan))
    ends = 1.0 * np.c_[block.min(axis=1), block.max(axis=1)]
    if (holed := np.isnan(ends[:, 0])).any():
        ends[holed] = np.transpose(column_range(block[holed]))
        for k in np.unique(codes[holed]):
            holes[k] = np.isnan(block[holed & (codes == k)]).sum(axis=0)
    return Scanned(holes, ends)
