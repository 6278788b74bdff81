"""New data on the scale of a fit, reading only the columns that it uses."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._design import Encoder, NewData
from .._ensemble.ensemble import Ensemble
from .._ensemble.equation import Part
from .._matrix.columns import Rows, read_columns
from .._matrix.dask_source import open_source
from .._matrix.scaling import unpenalized_block
from .._matrix.source import Scanned, Task
from .._support.arrays import Floats, Indices
from .._support.messages import name_some


class NewRows:
    """Encoded new data, ready for any part whose columns are among `columns`.

    `units` are those of `Distribution`. The offset is divided by them, as in the fit.
    """

    def __init__(
        self,
        encoder: Encoder,
        data: NewData,
        columns: Indices,
        units: Any,
        rows: Indices | None = None,
    ) -> None:
        self.index, self.offset = data.index, data.offset / units
        self._data, self._columns = data, columns
        self._source = open_source(data.exog, rows).near(data.columns)
        if len(columns) and data.exog.dtype.kind == "f":
            task = Task(_has_infinity)
            infinite = self._source.scan(task, data.columns).per_column
            if infinite.any():
                names = name_some(encoder.exog_labels(columns[infinite]))
                raise ValueError(
                    f"The new data have infinite values in {names}. Replace them, by NaN if they "
                    "are unknown."
                )

    def rows(self, part: Part) -> Rows:
        """The rows on the part's scale."""
        data = self._data
        index = data.columns[np.searchsorted(self._columns, part.index)]
        columns = read_columns(self._source, index, part.scaling)
        return Rows(
            columns, unpenalized_block(part.unpenalized_scaling, data.unpenalized.T), self.offset
        )

    def standardized(self, ensembles: Sequence[Ensemble], rows: Indices) -> Floats:
        """The unpenalised terms, then the columns of each ensemble in turn, on a few rows."""
        values = [ensembles[0].unpenalized_scaling.apply(self._data.unpenalized[rows].T)]
        for ensemble in ensembles:
            index = self._data.columns[np.searchsorted(self._columns, ensemble.index)]
            if len(index):
                block = self._source.scan(Task(partial(_on_rows, rows)), index).per_column
                values.append(ensemble.scaling.apply(block))
        return np.concatenate(values)


def _on_rows(rows: Indices, block: Any) -> Scanned:
    return Scanned(per_column=block[:, rows])


def _has_infinity(block: Any) -> Scanned:
    return Scanned(per_column=np.isinf(block).any(axis=1))
