"""New data on the scale of a fit, reading only the columns that it uses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._design import Encoder, NewData
from .._design.frames.arrays import dense
from .._design.frames.rows import infinite_columns
from .._fitted import Clipped, Ensemble, Equation, Part, Predicted, Reference
from .._losses import Distribution
from .._matrix.columns import SPARSE_DENSITY, Rows, read_columns
from .._matrix.dask_source import open_source
from .._matrix.derived import RowStep, StandardNormalVariate, SteppedSource
from .._matrix.scaling import Scaling, column_range, unpenalized_design
from .._matrix.source import Scanned, Source, Task
from .._support import Floats, Indices, Mask, product

# A column whose mean is more standard deviations from 0 is centred first, or digits would cancel.
_FAR_FROM_ZERO = 100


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
            _survey(source, data.columns, encoder, columns)  # infinity would spread over its row
            source = open_source(data.exog, rows, row_step(encoder, columns), data.columns)
            data = replace(data, columns=np.arange(len(columns)))
        self.data, self.columns, self._source = data, columns, source.near(data.columns)
        self.extrapolate, self._fills = extrapolate, encoder.fills
        # The missing values of each row, and the `_ends` of each column.
        self.holes, self._ends = _survey(self._source, data.columns, encoder, columns)

    def _positions(self, index: Indices) -> Indices:
        whole = len(index) == len(self.columns)
        return np.arange(len(index)) if whole else np.searchsorted(self.columns, index)

    def _ends_of(self, part: Part) -> Floats:
        return self._ends.take(self._positions(part.index), axis=1)

    def _crossed(self, part: Part) -> Mask:
        """Which of its columns the fence of a part clips."""
        scaling, (least, most, _) = part.scaling, self._ends_of(part)
        low, high = scaling.fence
        crossed = scaling.cleans | (least < low[:, 0]) | (most > high[:, 0])
        if len(at := np.flatnonzero(crossed)):
            crossed[at] = scaling[at].crosses(least[at], most[at])
        return crossed

    def _filling(self, scaling: Scaling) -> Scaling:
        """A fit to complete rows has no fill values of its own."""
        return scaling.filling() if self._fills and self.holes.any() else scaling

    @property
    def has_holes(self) -> bool:
        """Whether any value is missing."""
        hidden = self.data.filled is not None
        return bool(hidden or self.holes.any() or np.isnan(self.data.unpenalized).any())

    def missing(self, index: Indices, weights: Any) -> Floats:
        """For each column of `weights`, its sum over those of the `index` that each row misses."""
        if not len(index):
            return np.zeros((weights.shape[1], len(self.holes)))
        return self._scan_holes(_weigh_holes, index, weights).total

    def holed(self, index: Indices, rows: Indices) -> Mask:
        """Which of some columns are missing in any of some rows."""
        return self._scan_holes(partial(_any_hole, rows), index).per_column

    def _scan_holes(self, function: Any, index: Indices, *extras: Any) -> Scanned:
        filled = self.data.filled
        if filled is None:
            filled = sparse.csr_array((len(self.columns), len(self.holes)), dtype=bool)
        task = Task(partial(_with_holes, function), (filled[self._positions(index)], *extras))
        return self.scan(task, index)

    def withhold(self, rows: Mask) -> None:
        """Make every prediction of these rows NaN."""
        self.offset = np.where(rows, np.nan, self.offset)

    def rows(self, part: Part) -> Rows:
        """The rows on the part's scale."""
        columns = read_columns(self._source, self._places(part.index), self._scaling(part))
        return Rows(columns, self.unpenalized(part), self.offset)

    def _scaling(self, part: Part) -> Scaling:
        return self._filling(part.scaling.unfenced() if self.extrapolate else part.scaling)

    def _to_predict(self, part: Part) -> Rows:
        """As `rows`, but a single linear equation gets most columns without a copy."""
        if not isinstance(part, Ensemble) or len(part) > 1 or part.scaling.scored.any():
            return self.rows(part)
        scaling, ends = self._scaling(part), self._ends_of(part)
        holed, given = ends[2] > 0, ends[:2].T
        changed = holed | (scaling.fenced(given) != given).any(axis=1)
        changed |= np.abs(scaling.mean) * scaling.inverse_sd > _FAR_FROM_ZERO
        columns: Any = _Unscaled(self._source, self._places(part.index), scaling, changed, holed)
        return Rows(columns, self.unpenalized(part), self.offset)

    def _places(self, index: Indices) -> Indices:
        return self.data.columns[self._positions(index)]

    def scan(self, task: Task, index: Indices) -> Scanned:
        """Run a task over some columns as they were given."""
        return self._source.scan(task, self._places(index))

    def values(self, index: Indices) -> Floats:
        """A few columns as they were given."""
        return self._source.take(self._places(index))

    def distances(self, reference: Reference) -> Floats:
        """How far each row is from the training rows."""
        scaling = self._filling(reference.scaling)
        return reference.distances(scaling.apply(self.values(reference.index)))

    def n_clipped(self, parts: Sequence[Part]) -> Indices:
        """How many of each row's values the fence of one of the parts clips."""
        counts, done = np.zeros(len(self.holes), int), np.empty(0, int)
        for part in parts:
            if (crossed := self._crossed(part) & ~np.isin(part.index, done)).any():
                task = Task(_count_clipped, (part.scaling[crossed],))
                counts += self.scan(task, part.index[crossed]).total
                done = np.r_[done, part.index[crossed]]
        return counts

    def unpenalized(self, part: Part) -> Floats:
        """The unpenalised block on the part's scale."""
        return unpenalized_design(part.unpenalized_scaling, self.data.unpenalized.T)

    def clipped(self, parts: Sequence[Part]) -> Clipped:
        """The columns in which the fence of one of the parts clips some row."""
        crossed, source = np.zeros(len(self.columns), bool), self._source
        inside = np.zeros(self.data.columns.max(initial=-1) + 1)
        for part in parts:
            own = np.flatnonzero(self._crossed(part))
            crossed[self._positions(part.index[own])] = True
            inside[self._places(part.index[own])] = part.scaling.mean[own]
        if self._fills and self.holes.any():  # nothing is clipped from a filled value
            source = SteppedSource(source, partial(_filled, inside))
        places = self.data.columns[crossed]
        return Clipped(source, self.columns[crossed], places, slice(None))

    def amount_clipped(self, equation: Equation) -> Any:
        """What the fence takes from an equation's linear predictors."""
        return 0.0 if self.extrapolate else self.clipped(equation.summands).amount(equation)

    def predict(self, equation: Equation, distribution: Distribution) -> Predicted:
        """Predict the rows by an equation."""
        equation = replace(equation, bounds=None) if self.extrapolate else equation
        return equation.predict(self._to_predict, distribution, self.amount_clipped(equation))

    def standardized(self, ensembles: Sequence[Ensemble], rows: Indices) -> Floats:
        """The unpenalised terms, then each ensemble's columns without the fence, on a few rows."""
        values = [ensembles[0].unpenalized_scaling.apply(self.data.unpenalized[rows].T)]
        for ensemble in ensembles:
            if len(index := self._places(ensemble.index)):
                block = self._source.scan(Task(partial(_on_rows, rows)), index).per_column
                values.append(self._filling(ensemble.scaling.unfenced()).apply(block))
        return np.concatenate(values)


@dataclass(frozen=True)
class _Unscaled:
    """Columns to multiply once. Their means and scales go into the coefficients instead.

    That does not do for those that filling or clipping has `changed`, which are standardised.
    """

    source: Source
    places: Indices
    scaling: Scaling
    changed: Mask
    holed: Mask

    def times(self, matrix: Any) -> Floats:
        """As for any `Columns`."""
        slopes = matrix.toarray() * self.scaling.inverse_sd * ~self.changed
        total = np.zeros((len(slopes), self.source.shape[0]))
        if slopes.any():
            task = Task(_times, (slopes.T[~self.holed],), sparse_below=1)
            total += self.source.scan(task, self.places[~self.holed]).total
            total -= product(slopes, self.scaling.mean[:, None])
        if len(at := np.flatnonzero(self.changed)):
            others = read_columns(self.source, self.places[at], self.scaling[at])
            total += others.times(matrix[:, at])
        return total


def _times(block: Any, slopes: Floats) -> Scanned:
    return Scanned(slopes.T @ block if sparse.issparse(block) else product(slopes.T, block))


def _with_holes(function: Any, block: Any, filled: Any, *extras: Any) -> Scanned:
    return function(np.isnan(block) | filled.toarray(), *extras)


def _weigh_holes(holes: Mask, weights: Any) -> Scanned:
    return Scanned(weights.T @ holes)


def _any_hole(rows: Indices, holes: Mask) -> Scanned:
    return Scanned(per_column=holes[:, rows].any(axis=1))


def _filled(values: Floats, block: Any, places: Indices) -> Floats:
    return np.where(np.isnan(block), values[places, None], block)


def _on_rows(rows: Indices, block: Any) -> Scanned:
    return Scanned(per_column=block[:, rows])


def _count_clipped(block: Any, scaling: Scaling) -> Scanned:
    values, (low, high) = scaling.clean(block), scaling.fence
    return Scanned(((values < low) | (values > high)).sum(axis=0))


def row_step(encoder: Encoder, columns: Indices | slice = slice(None)) -> RowStep | None:
    """What is done to each whole row before its columns are scaled."""
    return StandardNormalVariate(encoder.snv_blocks()[columns]) if encoder.snv else None


def _survey(source: Source, places: Indices, encoder: Encoder, columns: Indices) -> Any:
    """The holes of each row, and the `_ends` as 3 × columns. Infinity is refused."""
    if not len(columns) or not source.shape[0]:
        return np.zeros(source.shape[0], int), np.full((3, len(columns)), np.nan)
    holes, ends = source.scan(Task(_ends, sparse_below=SPARSE_DENSITY), places)
    ends = np.ascontiguousarray(ends.T)
    if (infinite := np.isinf(ends).any(axis=0)).any():
        raise infinite_columns(encoder.exog_labels(columns[infinite]))
    return holes, ends


def _ends(block: Any) -> Scanned:
    """The holes of each row; each column's least and greatest value, and 1 if it has holes."""
    ends = np.zeros((block.shape[0], 3))
    ends[:, 0], ends[:, 1] = np.ravel(dense(block.min(axis=1))), np.ravel(dense(block.max(axis=1)))
    if not len(at := np.flatnonzero(np.isnan(ends[:, 0]))):
        return Scanned(np.zeros(block.shape[1], int), ends)
    holed = dense(block[at])
    ends[at] = np.c_[np.transpose(column_range(holed)), np.ones(len(at))]
    return Scanned(np.isnan(holed).sum(axis=0), ends)
