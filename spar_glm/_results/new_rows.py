"""New data on the scale of a fit, reading only the columns that it uses."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._design import Encoder, NewData
from .._fitted import Clipped, Ensemble, Equation, Part
from .._matrix.columns import Rows, read_columns
from .._matrix.dask_source import open_source
from .._matrix.scaling import column_range, unpenalized_block
from .._matrix.source import Scanned, Task
from .._support import Floats, Indices, name_some


class NewRows:
    """Encoded new data, ready for any part whose columns are among `columns`.

    `units` are those of `Distribution`. The offset is divided by them, as in the fit. To
    `extrapolate` is to leave the values as they are, however far beyond the fence.
    """

    def __init__(
        self,
        encoder: Encoder,
        data: NewData,
        columns: Indices,
        units: Any,
        rows: Indices | None = None,
        extrapolate: bool = False,
    ) -> None:
        self.index, self.offset = data.index, data.inputs.offset / units
        self._data, self._columns = data, columns
        self._source = open_source(data.exog, rows).near(data.columns)
        self.extrapolate, self._ends = extrapolate, np.empty((0, 2))
        if len(columns):
            self._ends = self._source.scan(Task(_ends), data.columns).per_column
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
        data, scaling = self._data, part.scaling.unfenced() if self.extrapolate else part.scaling
        columns = read_columns(self._source, data.columns[self._positions(part.index)], scaling)
        return Rows(columns, self.unpenalized(part), self.offset)

    def unpenalized(self, part: Part) -> Floats:
        """The unpenalised block on the part's scale."""
        return unpenalized_block(part.unpenalized_scaling, self._data.unpenalized.T)

    def clipped(self, parts: Sequence[Part]) -> Clipped:
        """The columns in which the fence of one of the parts clips some row."""
        crossed = np.zeros(len(self._columns), bool)
        for part in parts:
            at = self._positions(part.index)
            crossed[at] |= part.scaling.crosses(*self._ends[at].T)
        places = self._data.columns[crossed]
        return Clipped(self._source, self._columns[crossed], places, slice(None))

    def amount_clipped(self, equation: Equation) -> Any:
        """What the fence takes from an equation's linear predictors."""
        if self.extrapolate:
            return 0.0
        return self.clipped([equation.ensemble, *equation.parts]).amount(equation)

    def standardized(self, ensembles: Sequence[Ensemble], rows: Indices) -> Floats:
        """The unpenalised terms, then each ensemble's columns without the fence, on a few rows."""
        values = [ensembles[0].unpenalized_scaling.apply(self._data.unpenalized[rows].T)]
        for ensemble in ensembles:
            if len(index := self._data.columns[self._positions(ensemble.index)]):
                block = self._source.scan(Task(partial(_on_rows, rows)), index).per_column
                values.append(ensemble.scaling.unfenced().apply(block))
        return np.concatenate(values)


def _on_rows(rows: Indices, block: Any) -> Scanned:
    return Scanned(per_column=block[:, rows])


def _ends(block: Any) -> Scanned:
    """Each column's least and greatest value; NaN if it has none."""
    if not block.shape[1]:
        return Scanned(per_column=np.full((len(block), 2), np.nan))
    return Scanned(per_column=np.transpose(column_range(block)))
