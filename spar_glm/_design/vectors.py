"""A vector given beside the data must describe the same rows, in the same order."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .arrays import as_array
from .columns import as_numbers, typed
from .messages import name_some
from .table import Table, as_table, comes_from, from_polars

WEIGHTS = ("var_weights", "freq_weights")
OFFSETS = ("offset", "exposure")


def first_index(*inputs: Any) -> pd.Index | None:
    """Give the row labels of the first pandas input."""
    return next((x.index for x in inputs if isinstance(x, pd.Series | pd.DataFrame)), None)


def aligned(value: Any, what: str, n_rows: int, index: pd.Index | None) -> Any:
    """Check the length of `value`, and put a pandas object in the order of `index`."""
    if value.shape[0] != n_rows:
        raise ValueError(
            f"{what} has {value.shape[0]} rows, but the predictors have {n_rows}. Give one entry "
            "for each row; the predictors must be rows by columns, so transpose them if need be."
        )
    own = first_index(value)
    if own is None or index is None or own.equals(index):
        return value
    if own.is_unique and index.is_unique and own.nlevels == index.nlevels:
        order = own.get_indexer(index)
        if (order >= 0).all():
            return value.iloc[order]
    strangers = own[~own.to_flat_index().isin(index.to_flat_index())]
    cause = f"it has the labels {name_some(strangers)}" if len(strangers) else "labels repeat"
    raise ValueError(
        f"The index of {what} does not line up with that of the data: {cause}. Give both the "
        f"same index, or pass {what}.to_numpy() to match the rows by position."
    )


def as_columns(value: Any, what: str, n_rows: int, index: pd.Index | None) -> list[Any]:
    """Read a vector or a narrow matrix as a list of `typed` columns."""
    if comes_from(value, "polars") and hasattr(value, "dtype"):
        value = from_polars(value)
    if isinstance(value, pd.Index):
        value = value.to_flat_index().array
    if not isinstance(value, pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray):
        value = as_array(value.toarray() if sparse.issparse(value) else value, what)
    if value.shape == (1, n_rows) and n_rows > 2 and isinstance(value, np.ndarray):
        value = value[0]
    value = aligned(value, what, n_rows, index)
    if isinstance(value, pd.DataFrame):
        return [typed(unwrapped(column), what) for _, column in value.items()]
    return [typed(unwrapped(column), what) for column in (value.T if value.ndim == 2 else [value])]


def unwrapped(vector: Any) -> Any:
    """Give the numpy or extension array inside a pandas vector."""
    if isinstance(vector, pd.Series):
        vector = vector.array
    is_wrapper = type(vector).__name__ in ("NumpyExtensionArray", "PandasArray")
    return np.asarray(vector) if is_wrapper else vector


def as_vector(value: Any, what: str, n_rows: int, index: pd.Index | None) -> Any:
    """Read one `typed` value for each row."""
    columns = as_columns(value, what, n_rows, index)
    if len(columns) != 1:
        raise ValueError(f"{what} must be a single vector, but it has {len(columns)} columns.")
    return columns[0]


def side_table(value: Any, what: str, n_rows: int, index: pd.Index | None) -> tuple[Table, bool]:
    """Read further columns for the same rows; also tell whether they came without names."""
    table = as_table(value, what)
    if table is None:
        frame = pd.DataFrame(dict(enumerate(as_columns(value, what, n_rows, index))), range(n_rows))
        return Table(frame, what, labelled=False), True
    frame = aligned(table.frame, what, n_rows, None if table.index is None else index)
    return Table(frame, what), False


def is_name(spec: Any) -> bool:
    """Tell a column label from a vector."""
    return isinstance(spec, str | int | np.integer) and not isinstance(spec, bool)


def row_values(
    spec: Any, what: str, table: Table | None, n_rows: int, index: pd.Index | None
) -> np.ndarray:
    """Read an offset, an exposure or weights, from a column name or a vector. NaN may remain."""
    if not is_name(spec):
        column = as_vector(spec, what, n_rows, index)
    elif table is None:
        raise TypeError(f"{what}={spec!r} names a column, but arrays have none. Pass a vector.")
    else:
        column = table.column(table.require(spec, what))
        return _checked(as_numbers(column, spec).astype(float), what, f"{what}={spec!r}")
    return _checked(as_numbers(column, what).astype(float), what, what)


def _checked(values: np.ndarray, what: str, shown: str) -> np.ndarray:
    rule, broken = "finite", np.isinf(values)
    if what == "exposure":
        rule, broken = "finite and positive", broken | (values <= 0)
    elif what in WEIGHTS:
        rule, broken = "finite and not negative", broken | (values < 0)
    if broken.any():
        raise ValueError(
            f"{shown} must be {rule}, but it holds {name_some(values[broken])}. Correct or drop "
            f"the rows at positions {name_some(np.flatnonzero(broken))}."
        )
    return values


def total_offset(vectors: dict[str, np.ndarray], n_rows: int) -> np.ndarray:
    """Give offset + log(exposure), from whichever of them there are."""
    return vectors.get("offset", np.zeros(n_rows)) + np.log(vectors.get("exposure", 1.0))
