"""Read the order of rows in time, from a column, a vector or an index of dates."""

from typing import Any

import numpy as np
import pandas as pd

from ..._support import quote
from .columns import is_real

_DATES = ("date", "datetime", "datetime64", "period")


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
