"""Read vectors that are given beside the data, and put them in the order of its rows."""

from typing import Any

import numpy as np
import pandas as pd

from ..._support import name_some, quote
from .arrays import as_array
from .columns import as_numbers, factorize, is_real, typed
from .containers import as_series, as_table, row_labels
from .labels import Positions
from .table import Table

# The model's arguments that end in `RowInputs` as numbers. New rows need only the offsets.
OFFSETS = ("offset", "exposure")
WEIGHTS = ("var_weights", "freq_weights")
# Those that are labels, and end there as codes.
LABELS = ("groups", "strata", "time")
ROW_ARGUMENTS = (*OFFSETS, *WEIGHTS, *LABELS)
_DATES = ("date", "datetime", "datetime64", "period")


def first_index(*inputs: Any) -> pd.Index | None:
    """Give the row labels of the first input that has any."""
    return next((index for index in map(row_labels, inputs) if index is not None), None)


def _row_order(own: pd.Index | None, length: int, what: str, data: Table) -> np.ndarray | None:
    """Give the order that puts the labels `own` as in the data, or None to match by position."""
    n_rows, index = data.n_rows, data.index
    if own is None or index is None or own.equals(index):
        if length != n_rows:
            raise ValueError(
                f"{what} has {length} rows, but the predictors have {n_rows}. Give one entry for "
                "each row; the predictors must be rows by columns, so transpose them if need be."
            )
        return None
    cause = "labels repeat"
    if own.is_unique and index.is_unique:
        order = own.get_indexer(index) if own.nlevels == index.nlevels else np.full(n_rows, -1)
        if (order < 0).any():
            order = Positions(own.tolist()).find_all(index.tolist())
        if length == n_rows and (order >= 0).all():
            return order
        odd = {"has the labels": own.delete(order[order >= 0]), "lacks": index[order < 0]}
        cause = "it " + ", and ".join(f"{k} {name_some(v)}" for k, v in odd.items() if len(v))
    remedy = (
        f"Give both the same index, or if their rows are in the same order, pass {what}.to_numpy()."
        if length == n_rows
        else f"It has {length} rows, and the data have {n_rows}: select the same ones with .loc."
    )
    raise ValueError(
        f"The index of {what} does not line up with that of the data: {cause}. {remedy}"
    )


def as_columns(value: Any, what: str, data: Table) -> list[Any]:
    """Read a vector or a narrow matrix as a list of `typed` columns."""
    value = as_series(value, what)
    if isinstance(value, pd.Index):
        value = value.to_flat_index().array
    own = row_labels(value)
    if isinstance(value, pd.DataFrame):
        length, columns = len(value), [column for _, column in value.items()]
    elif isinstance(value, pd.Series | pd.api.extensions.ExtensionArray):
        length, columns = len(value), [value]
    elif (table := as_table(value, what)) is not None:
        own, length = table.index, table.n_rows
        columns = [table.column(j) for j in range(table.n_dot)]
    else:
        value = as_array(value, what)
        if value.shape == (1, data.n_rows) and data.n_rows > 2:
            own, value = None, value[0]
        length, columns = len(value), list(value.T) if value.ndim == 2 else [value]
    order = _row_order(own, length, what, data)
    columns = [typed(unwrapped(column), what) for column in columns]
    return columns if order is None else [column[order] for column in columns]


def column_labels(value: Any, what: str) -> list[Any] | None:
    """Give the labels of the columns that `as_columns` reads, if they have any."""
    if isinstance(value, pd.DataFrame):
        return value.columns.tolist()
    table = as_table(as_series(value, what), what)
    return None if table is None else table.labels[: table.n_dot].tolist()


def unwrapped(vector: Any) -> Any:
    """Give the numpy or extension array inside a pandas vector."""
    if isinstance(vector, pd.Series):
        vector = vector.array
    return np.asarray(vector) if type(vector) is pd.arrays.NumpyExtensionArray else vector


def as_vector(spec: Any, what: str, data: Table) -> Any:
    """Read one `typed` value for each row, from a column name or a vector."""
    columns = (
        [data.column(data.require(spec, what))] if is_name(spec) else as_columns(spec, what, data)
    )
    if len(columns) != 1:
        raise ValueError(f"{what} must be a single vector, but it has {len(columns)} columns.")
    return columns[0]


def side_table(value: Any, data: Table, *, named_series: bool = False) -> tuple[Table, bool]:
    """Read unpenalised columns for the same rows; also tell whether they came without names."""
    value = as_series(value, what := "unpenalized")
    if named_series and isinstance(value, pd.Series) and value.name is not None:
        value = value.to_frame()
    table, n_rows = as_table(value, what), data.n_rows
    if table is None:
        frame = pd.DataFrame(dict(enumerate(as_columns(value, what, data))), range(n_rows))
        return Table(frame, what, labelled=False), True
    order = _row_order(table.index, table.n_rows, what, data)
    order = np.arange(n_rows) if order is None else order
    return table.narrowed(order, table.labels[: table.n_dot]), False


def subset_rows(subset: Any, table: Table) -> np.ndarray:
    """Give the positions of the rows that ``data.loc[subset]`` has."""
    subset = as_series(subset, "subset")
    if not (isinstance(subset, slice) or pd.api.types.is_list_like(subset)):
        raise TypeError(
            'subset must be booleans such as data["age"] > 50, or a list of row labels, not '
            f"{type(subset).__name__}."
        )
    positions = pd.Series(np.arange(table.n_rows), table.frame.index)
    try:
        rows = positions.loc[list(subset) if isinstance(subset, tuple) else subset].to_numpy()
    except (LookupError, ValueError, TypeError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be a boolean for each row of the data, or row labels: {error}"
        ) from error
    if not len(rows):
        raise ValueError("subset selects no row.")
    return rows


def is_name(spec: Any) -> bool:
    """Tell a column label from a vector."""
    return isinstance(spec, str | int | np.integer) and not isinstance(spec, bool)


def strata_names(spec: Any, table: Table) -> list[Any] | None:
    """Give the columns that a list of strata names; None if it has a label for each row."""
    if not isinstance(spec, list | tuple | pd.Index) or not len(spec):
        return None
    if len(spec) != table.n_rows:
        are_names = len(spec) <= len(table.labels) and all(map(is_name, spec))
    else:
        are_names = all(isinstance(k, str) for k in spec) and table.has(spec)
    return list(spec) if are_names and len(set(spec)) == len(spec) else None


def strata_of(spec: Any, table: Table) -> Any:
    """Read each row's stratum, which for several columns is a tuple; also give their names."""
    if names := [spec] if is_name(spec) else strata_names(spec, table):
        columns = [as_vector(name, "strata", table) for name in names]
    else:
        columns = as_columns(spec, "strata", table)
        names = column_labels(spec, "strata") if len(columns) > 1 else None
    if len(columns) == 1:
        return columns[0], names and names[0]
    values = pd.Series(list(zip(*(c.tolist() for c in columns), strict=True)), dtype=object)
    values = np.where(np.any([pd.isna(c) for c in columns], axis=0), None, values.to_numpy())
    return values, tuple(names) if names and all(map(is_name, names)) else None


def group_codes(values: Any, rows: np.ndarray, needed: Any) -> np.ndarray:
    """Number the groups of these rows. Those that are `needed` must have one."""
    codes, _ = factorize(values[rows], "groups")
    if (missing := (codes < 0) & needed).any():
        raise ValueError(
            f"groups is missing in the rows at positions {name_some(rows[missing])}. "
            "Give every row a group, or drop those rows."
        )
    return codes


def row_values(spec: Any, what: str, table: Table, weighted: Any = True) -> np.ndarray:
    """Read an offset, an exposure or weights, from a column name or a vector. NaN may remain.

    Outside the `weighted` rows, a value that is not allowed becomes NaN.
    """
    label, shown = (spec, f"{what}={spec!r}") if is_name(spec) else (what, what)
    values = as_numbers(as_vector(spec, what, table), label).astype(float)
    rule, broken = "finite", np.isinf(values)
    if what == "exposure":
        rule, broken = "finite and positive", broken | (values <= 0)
    elif what != "offset":
        rule, broken = "finite and not negative", broken | (values < 0)
    values[broken & ~np.asarray(weighted)] = np.nan
    if (broken := broken & weighted).any():
        raise ValueError(
            f"{shown} must be {rule}, but it holds {name_some(values[broken])}. Correct or drop "
            f"the rows at positions {name_some(np.flatnonzero(broken))}."
        )
    return values


def dates_in(index: pd.Index | None) -> Any:
    """Give the labels of an index of dates or periods that is sorted either way; else None."""
    if index is None or index.inferred_type not in _DATES or index.nunique() < 2:
        return None
    known = index.dropna()
    return index.array if known.is_monotonic_increasing or known.is_monotonic_decreasing else None


def time_ranks(values: Any) -> np.ndarray:
    """Number the distinct times from 0, in their order. A missing one gets -1."""
    if isinstance(values, pd.Categorical) and not values.ordered:
        values = np.asarray(values)
    times = pd.Series(values)
    kind = pd.api.types.infer_dtype(times)
    if not (is_real(values) or kind in (*_DATES, "categorical", "timedelta64", "timedelta")):
        parsed = pd.to_datetime(times, format="ISO8601", errors="coerce", utc=True)
        if len(unread := times[parsed.isna() & times.notna()]):
            raise ValueError(
                f"time holds the text {quote(unread.iloc[0])}, whose place in time is not certain. "
                "Give numbers, an ordered Categorical, or dates: pd.to_datetime(column, "
                'format="%d/%m/%Y") reads them in the format that you name.'
            )
        times = parsed
    return pd.factorize(times, sort=True)[0]
