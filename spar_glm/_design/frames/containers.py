"""Read the containers of other libraries with their labels, without importing the libraries.

Anything with ``to_pandas`` (pyarrow, cuDF, narwhals and others) converts itself. polars is read by
columns, since its conversion needs pyarrow. xarray and AnnData keep their matrix as it is stored.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .arrays import as_array, as_matrix, comes_from, is_dask, unmasked
from .columns import native
from .modalities import from_mudata, matrix_of
from .table import Table


def _has(value: Any, *names: str) -> bool:
    """Tell whether the class has any of these attributes. On a frame, a column would count too."""
    return any(hasattr(type(value), name) for name in names)


def _is_data_array(value: Any) -> bool:
    return comes_from(value, "xarray") and _has(value, "ndim") and value.ndim > 0


def _labels(array: Any, axis: int) -> pd.Index | None:
    """Give the coordinate of one axis of an xarray array, if it has one."""
    return getattr(array, "indexes", {}).get(array.dims[axis])


def row_labels(value: Any) -> pd.Index | None:
    """Give the row labels of a pandas, AnnData or xarray object."""
    if isinstance(value, pd.Series | pd.DataFrame):
        return native(value.index)
    if (comes_from(value, "anndata") or comes_from(value, "mudata")) and _has(value, "obs_names"):
        return value.obs_names
    return _labels(value, 0) if _is_data_array(value) else None


def as_series(value: Any, what: str) -> Any:
    """Make another library's vector a Series if it has row labels, or else an array.

    Anything else comes back as it is.
    """
    if _is_data_array(value) and value.ndim == 1:
        values, index = native(as_array(value, what)), _labels(value, 0)
        return values if index is None else pd.Series(values, index, name=value.name)
    if comes_from(value, "polars") and _has(value, "dtype"):
        if type(value.dtype).__name__ == "Enum":
            return pd.Categorical(value.to_list(), categories=value.dtype.categories.to_list())
        is_categorical = type(value.dtype).__name__ == "Categorical"
        return pd.Categorical(value.to_list()) if is_categorical else value.to_numpy()
    if comes_from(value, "pyarrow") and _has(value, "null_count"):
        return value.to_pandas().values
    if _has(value, "compute") and _has(value, "index") and _has(value, "dtype"):
        return value.compute()  # a Dask Series
    return value


def bare(value: Any, what: str) -> Any:
    """Reduce another library's array to a form that scikit-learn reads with its holes."""
    value = as_series(value, what)
    return as_array(value, what) if is_dask(value) or _is_data_array(value) else unmasked(value)


def bare_matrix(data: Any) -> tuple[Any, pd.Index | None]:
    """Split predictors into values that scikit-learn reads, and their column labels."""
    if (table := as_table(data, "X")) is None:
        return bare(data, "X"), None
    labels = data.columns if isinstance(data, pd.DataFrame) else table.labels[: table.n_dot]
    if isinstance(data, pd.DataFrame) and not table.all_real:
        return data, labels  # scikit-learn converts it, one column at a time
    return bare(table.numbers(np.arange(table.n_dot)), "X"), labels


def named_matrix(matrix: Any, labels: pd.Index | None) -> Any:
    """Put column labels on a dense or sparse matrix, if there are any."""
    if labels is None:
        return matrix
    rows = pd.DataFrame(index=pd.RangeIndex(matrix.shape[0]))
    return Table(rows, "X", matrix=as_matrix(matrix, "X"), names=labels)


def as_table(
    data: Any, what: str, layer: str | None = None, known: pd.Index | None = None
) -> Table | None:
    """Read anything that has named columns; give None for anything else.

    Only an AnnData and a MuData have a `layer`. See `from_mudata` for `known`.
    """
    if isinstance(data, Table):
        return data
    if isinstance(data, pd.DataFrame):
        return Table(data, what)
    if comes_from(data, "mudata"):
        return from_mudata(data, what, layer, known)
    if comes_from(data, "anndata") and _has(data, "to_adata"):  # its .raw
        data = data.to_adata()
    if comes_from(data, "anndata") and _has(data, "obs"):
        obs = data.obs.to_memory() if _has(data.obs, "to_memory") else data.obs
        return Table(obs, what, matrix=matrix_of(data, what, layer), names=data.var_names)
    if _is_data_array(data):
        return _from_data_array(data, what)
    if comes_from(data, "anndata") and _has(data, "to_memory") and _has(data, "columns"):
        return Table(data.to_memory(), what)  # the obs of a lazily read AnnData
    if comes_from(data, "polars") and _has(data, "get_columns"):
        data = {series.name: series for series in data.get_columns()}
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping) and not sparse.issparse(data):  # A DOK matrix is a dict.
        return _from_columns(data, what)
    if isinstance(data, list) and data and isinstance(data[0], Mapping):
        return Table(pd.DataFrame(data), what, labelled=False)
    if not _has(data, "columns", "column_names", "colnames") or _has(data, "dtype"):
        return None
    if _has(data, "collect", "compute"):
        raise TypeError(f"{what} is a lazy frame. Call its collect() or compute() first.")
    if not _has(data, "to_pandas"):
        raise TypeError(f"{what} is a {type(data).__module__} table. Convert it to pandas.")
    frame = data.to_pandas()
    # Arrow keeps a RangeIndex as metadata, which stays the same when the rows are reordered.
    return Table(frame, what, labelled=not isinstance(frame.index, pd.RangeIndex))


def _from_data_array(data: Any, what: str) -> Table | None:
    """Read a matrix with labelled columns. The other coordinates of its rows can be named too."""
    if data.ndim != 2 or (names := _labels(data, 1)) is None:
        return None
    index, dim = _labels(data, 0), data.dims[0]
    if data.dtype.kind not in "biuf":
        return Table(data.to_pandas(), what, labelled=index is not None)
    others = {k: v.values for k, v in data.coords.items() if v.dims == (dim,) and k != dim}
    frame = pd.DataFrame(others, range(len(data)) if index is None else index)
    return Table(frame, what, labelled=index is not None, matrix=as_matrix(data, what), names=names)


def _from_columns(data: Mapping[Any, Any], what: str) -> Table:
    columns = data if _is_row(data) else {k: _column(values, what) for k, values in data.items()}
    if _is_row(columns):
        return Table(one_row(pd.Series(columns, dtype=object)), what, labelled=False)
    indexes = [values.index for values in columns.values() if isinstance(values, pd.Series)]
    if not all(i.equals(indexes[0]) or set(i) == set(indexes[0]) for i in indexes):
        raise ValueError(f"The Series in {what} have different row labels. Give them one index.")
    try:
        frame = pd.DataFrame(columns, index=indexes[0] if indexes else None)
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The values of {what} must be one-dimensional columns of one length: {error}"
        ) from error
    return Table(frame, what, labelled=bool(indexes))


def _is_row(data: Mapping[Any, Any]) -> bool:
    """Tell whether each value is a single one."""
    kinds = set(map(type, data.values()))
    return all(issubclass(kind, str) or not issubclass(kind, Iterable) for kind in kinds)


def _column(values: Any, what: str) -> Any:
    if comes_from(values, "xarray") and values.ndim == 0:
        values = values.to_numpy()
    elif type(values) not in (np.ndarray, pd.Series):
        values = as_array(values, what) if is_dask(values) else unmasked(as_series(values, what))
    if isinstance(values, np.ndarray | pd.Series):
        return native(values) if values.ndim else values[()]
    return values


def one_row(row: pd.Series) -> pd.DataFrame:
    """Make a frame of a single row, leaving the type of each value alone."""
    values = native(row.to_numpy())[None, :]
    label = pd.Index([0 if row.name is None else row.name])
    return pd.DataFrame(values, index=label, columns=row.index, dtype=values.dtype)
