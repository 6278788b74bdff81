"""Try code on its training columns, to learn what its text cannot show.

The code may call the user's own functions, so only its results tell whether it takes a boolean as
a truth value, and whether it needs a column in every row.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..frames.columns import take
from .patsy_internals import unbox

Run = Callable[[Sequence[Any]], Any]


def is_boolean(column: Any) -> bool:
    """Tell whether a `typed` column holds booleans, with or without holes."""
    return bool(column.dtype.kind == "b")


def present_rows(columns: Sequence[Any], needed: Sequence[Any]) -> list[Any]:
    """Give the `columns` in the rows in which none of the `needed` ones has a hole."""
    holes = [np.zeros(len(columns[0]), dtype=bool), *map(pd.isna, needed)]
    return [take(column, np.flatnonzero(~np.any(holes, axis=0))) for column in columns]


def attempt(run: Run, columns: Sequence[Any]) -> Any:
    """Give the result, or None. Any error is reported when the code runs in earnest."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return run(columns)
    except Exception:
        return None


def _frame(run: Run, columns: Sequence[Any]) -> pd.DataFrame | None:
    def shaped(columns: Sequence[Any]) -> pd.DataFrame:
        value = run(columns)
        cells = np.asarray((unbox(value) or (value,))[0], dtype=object)
        return pd.DataFrame(cells.reshape(len(columns[0]), -1)).infer_objects()

    return attempt(shaped, columns)


def _same_rows(first: pd.DataFrame, second: pd.DataFrame) -> np.ndarray:
    if first.shape != second.shape:
        return np.zeros(len(first), dtype=bool)
    a, b = (np.where(f.isna(), None, f.to_numpy(dtype=object)) for f in (first, second))
    return np.asarray(np.all(a == b, axis=1))


def needs_truth_values(as_numbers: Run, as_booleans: Run, columns: Sequence[Any]) -> bool:
    """Tell whether code fails or goes wrong if booleans become 0 and 1, as ``~dead`` does.

    A function that only adds booleans does not: it counts them, as ``I(a + b)`` would.
    """
    for needed in columns, list(filter(is_boolean, columns)):
        part = present_rows(columns, needed)
        for trial in part, [~column if is_boolean(column) else column for column in part]:
            numbers, truths = _frame(as_numbers, trial), _frame(as_booleans, trial)
            if truths is None:
                continue
            if numbers is None:
                return True
            if all(truths.dtypes.map(pd.api.types.is_bool_dtype)):
                numbers = numbers != 0
            if not _same_rows(numbers, truths).all():
                return True
    return False


def is_alternative(run: Run, columns: Sequence[Any], i: int) -> bool:
    """Tell whether a column is needed in some rows only, as `a` is in ``np.where(dead, a, b)``.

    Without any of its values, those rows are then missing, and all others stay as they were.
    """
    blank = pd.Series(columns[i]).mask(np.ones(len(columns[i]), dtype=bool))
    blank = blank.to_numpy() if isinstance(columns[i], np.ndarray) else blank.array
    whole, without = _frame(run, columns), _frame(run, [*columns[:i], blank, *columns[i + 1 :]])
    if whole is None or without is None:
        return False
    lost = without.isna().any(axis=1).to_numpy()
    is_used = (lost & whole.notna().all(axis=1)).any()
    return bool(is_used and not lost.all() and _same_rows(whole, without)[~lost].all())
