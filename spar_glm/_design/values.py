"""Labels, levels and constants must come back from a file with their types, without pickle.

None, booleans, integers, finite floats, text and lists stand for themselves. Any other value is
``{"type": name, "value": ...}``, with the names and contents of `_TYPES`.
"""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .messages import quote


def _split_array(array: np.ndarray) -> list[Any]:
    if array.dtype.kind not in "biufUSmMO":
        raise ValueError(f"An array of {array.dtype} cannot be saved.")
    if array.dtype.kind in "mM":
        items = array.ravel().astype(np.int64).tolist()
    elif array.dtype.kind == "f" and array.dtype.itemsize > 8:
        return ["longdouble", list(array.shape), [str(item) for item in array.ravel()]]
    else:
        items = array.ravel().tolist()
    return [array.dtype.str, list(array.shape), items]


def _join_array(parts: list[Any]) -> np.ndarray:
    dtype, shape, items = parts
    return np.fromiter(items, dtype=dtype, count=len(items)).reshape(shape)


def _split_timestamp(stamp: pd.Timestamp) -> list[Any]:
    named = getattr(stamp.tz, "key", None) or getattr(stamp.tz, "zone", None)
    return [stamp.isoformat(), stamp.unit, named]


def _join_timestamp(parts: list[Any]) -> pd.Timestamp:
    text, unit, zone = parts
    stamp = pd.Timestamp(text).as_unit(unit)
    return stamp if zone is None else stamp.tz_convert(zone)


# name: (type, to simpler values, from them). Subclasses come before their bases.
_TYPES: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, str, float),
    "tuple": (tuple, list, tuple),
    "set": (set, list, set),
    "range": (range, lambda v: [v.start, v.stop, v.step], lambda v: range(*v)),
    "dict": (dict, lambda v: [list(item) for item in v.items()], dict),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (Decimal, str, Decimal),
    "array": (np.ndarray, _split_array, _join_array),
    "scalar": (np.generic, np.asarray, lambda v: v[()]),
    "na": (type(pd.NA), lambda v: None, lambda v: pd.NA),
    "nat": (type(pd.NaT), lambda v: None, lambda v: pd.NaT),
    "timestamp": (pd.Timestamp, _split_timestamp, _join_timestamp),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (pd.Timedelta, pd.Timedelta.to_timedelta64, pd.Timedelta),
    "duration": (
        datetime.timedelta,
        lambda v: [v.days, v.seconds, v.microseconds],
        lambda v: datetime.timedelta(*v),
    ),
    "period": (pd.Period, lambda v: [str(v), v.freqstr], lambda v: pd.Period(*v)),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], lambda v: pd.Interval(*v)),
    "index": (pd.Index, pd.Index.tolist, pd.Index),
    "series": (pd.Series, lambda v: [v.tolist(), v.index], lambda v: pd.Series(*v)),
}


def pack(value: Any) -> Any:
    """Write a value with JSON's types alone."""
    if isinstance(value, np.bool_ | np.integer | np.float64 | np.str_):
        value = value if isinstance(value, np.timedelta64) else value.item()
    if value is None or isinstance(value, bool | int | str):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, list):
        return [pack(item) for item in value]
    for name, (cls, split, _) in _TYPES.items():
        if isinstance(value, cls):
            return {"type": name, "value": pack(split(value))}
    raise ValueError(
        f"{quote(value)} cannot be saved, because {type(value).__name__} is not plain data. Use "
        "text, numbers or dates for labels and levels, or store the results with pickle."
    )


def unpack(packed: Any) -> Any:
    """Undo `pack`."""
    if isinstance(packed, list):
        return [unpack(item) for item in packed]
    if isinstance(packed, dict):
        return _TYPES[packed["type"]][2](unpack(packed["value"]))
    return packed


def is_plain(value: Any) -> bool:
    """Tell whether a value is data that `pack` can write."""
    try:
        pack(value)
    except ValueError:
        return False
    return True
