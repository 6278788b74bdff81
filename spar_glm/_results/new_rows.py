"""New data on the scale of a fit, reading only the columns that it uses."""

from functools import partial
from typing import Any

import numpy as np

from .._design import Encoder, NewData, name_some
from .._ensemble.ensemble import Ensemble, Rows
from .._matrix.columns import read_columns
from .._matrix.dask_source import open_source
from .._matrix.source import Scanned, Task
from .._subsets.subset import base_block
from .._support.arrays import Floats, Indices


class NewRows:
    """Encoded new data, ready for any ensemble whose columns are among `columns`."""

    def __init__(
        self, encoder: Encoder, data: NewData, columns: Indices, rows: Indices | None = None
    ) -> None:
        self.index, self.offset = data.index, data.offset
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

    def rows(self, ensemble: Ensemble) -> Rows:
        """The rows on the ensemble's scale."""
        data = self._data
        index = data.columns[np.searchsorted(self._columns, ensemble.index)]
        columns = read_columns(self._source, index, ensemble.scaling)
        return Rows(columns, base_block(ensemble.base_scaling, data.unpenalized.T), data.offset)

    def standardized(self, ensemble: Ensemble, rows: Indices) -> Floats:
        """The unpenalised terms, then the ensemble's columns, on a few rows."""
        index = self._data.columns[np.searchsorted(self._columns, ensemble.index)]
        values = [ensemble.base_scaling.apply(self._data.unpenalized[rows].T)]
        if len(index):
            block = self._source.scan(Task(partial(_on_rows, rows)), index).per_column
            values.append(ensemble.scaling.apply(block))
        return np.concatenate(values)


def _on_rows(rows: Indices, block: Any) -> Scanned:
    return Scanned(per_column=block[:, rows])


def _has_infinity(block: Any) -> Scanned:
    return Scanned(per_column=np.isinf(block).any(axis=1))
