"""Check and code right-censored times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._support.messages import name_some, quote
from ..formula.survival import NO_TRUNCATION
from ..frames.columns import as_numbers, factorize, is_numeric, take
from ..frames.rows import infinite_columns
from ..frames.vectors import as_columns


def is_survival_record(value: Any) -> bool:
    """Recognise scikit-survival's response: a record array of a boolean and a number."""
    fields = value.dtype.fields if isinstance(value, np.ndarray) else None
    kinds = sorted(dtype.kind for dtype, *_ in (fields or {}).values())
    return len(kinds) == 2 and kinds[0] == "b" and kinds[1] in "fiu"


def time_first(columns: Sequence[Any]) -> Sequence[Any]:
    """Put a boolean column last, since scikit-survival has the event first."""
    swapped = [pd.api.types.is_bool_dtype(column.dtype) for column in columns] == [True, False]
    return columns[::-1] if swapped else columns


def survival_matrix(y: Any) -> np.ndarray:
    """Give rows × (time, event) from any container, with NaN in the rows that have a hole."""
    columns = time_first(as_columns(y, "y", len(y), None))
    rows = np.flatnonzero(~np.any([pd.isna(column) for column in columns], axis=0))
    matrix = np.full((len(y), 2), np.nan)
    matrix[rows] = times_and_events([take(column, rows) for column in columns], "y")
    return matrix


def times_and_events(columns: Sequence[Any], name: str) -> np.ndarray:
    """Give rows × (time, event), from `typed` columns without holes."""
    if len(columns) != 2:
        remedy = "Write 'Surv(time, event) ~', or give from_arrays those two columns."
        raise ValueError(
            f"Cox needs a time and an event, but the response {quote(name)} has {len(columns)} "
            f"column{'s' * (len(columns) != 1)}. {NO_TRUNCATION if len(columns) == 3 else remedy}"
        )
    if columns[0].dtype.kind in "mM":
        raise TypeError(
            f"The times in {quote(name)} are dates or durations. Convert them to numbers, as in "
            "(end - start).dt.days."
        )
    time = np.array(as_numbers(columns[0], f"the time in {name}"), dtype=float)
    if np.isinf(time).any():
        raise infinite_columns([name])
    if (time < 0).any():
        raise ValueError(
            f"The times in {quote(name)} must not be negative, but they hold "
            f"{name_some(time[time < 0])}. Correct or drop those rows."
        )
    levels = factorize(columns[1], name)[1]
    if not set(levels) <= {0, 1}:
        raise ValueError(
            f"The event in {quote(name)} must be 0/1 or boolean, with 1 for an event and 0 for a "
            f"censored time, but it holds {name_some(levels)}. {_remedy(time, columns[1], levels)}"
        )
    return np.c_[time, as_numbers(columns[1], name)]


def _remedy(time: np.ndarray, event: Any, levels: list[Any]) -> str:
    if np.isin(time, (0, 1)).all():
        return "The time comes first, and the event second."
    if set(levels) <= {1, 2}:
        return "For R's coding of 1 (censored) and 2 (event), write Surv(time, status == 2)."
    comparison = f"Surv(time, status == {quote(levels[-1])})"
    if len(levels) <= 2:
        return f"Say which value is the event, as in {comparison}."
    if is_numeric(event) and len(levels) > 10:
        return "The second column is the event; intervals (start, stop) are not supported."
    return (
        "Competing risks are not supported. For the hazard of one cause, with the others "
        f"censored, write {comparison}."
    )
