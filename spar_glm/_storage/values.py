"""Write labels, levels and constants as JSON, and read them back with their types.

None, booleans, integers, finite floats, text and lists stand for themselves. Any other value is
``{"type": name, "value": ...}``, with the names and contents of `_TYPES`.
"""

import datetime
import math
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .._support import quote
from .schema import require, typed_as

MOST_ITEMS = 1_000_000  # in a range or an array
MOST_BITS = 1024  # in an integer
LONGEST_TEXT = 10_000  # in the code of a term, or as the content of a number or a date
WIDEST_ITEM = 1024  # bytes, in an array of text
LARGEST_ARRAY = 2**25  # bytes
LARGEST_EXPONENT = 400  # of a Decimal
DEEPEST_VALUE = 32

_DTYPE = re.compile(r"[<>|=]?([biufUS]\d{1,9}|O|[mM]8(\[\w+\])?)|longdouble")
_ISO_TIME = re.compile(r"[-+\d:.T]+")
# pandas reads the rest of a name that starts with "dateutil/" as a path.
_ZONE = re.compile(r"(?!dateutil/)[A-Za-z][\w+-]*(/[\w+-]+){0,2}", re.ASCII)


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
    require(_DTYPE.fullmatch(dtype), "an array has an unknown dtype")
    sizes = [*typed_as(shape, list), len(typed_as(items, list))]
    require(all(0 <= n <= MOST_ITEMS for n in sizes), f"an array has over {MOST_ITEMS:,} items")
    width = np.dtype(dtype).itemsize
    require(width <= WIDEST_ITEM, f"an item of an array takes over {WIDEST_ITEM} bytes")
    require(width * len(items) <= LARGEST_ARRAY, f"an array takes over {LARGEST_ARRAY:,} bytes")
    return np.fromiter(items, dtype=dtype, count=len(items)).reshape(shape)


def _join_range(parts: list[int]) -> range:
    numbers = range(*parts)
    require(not numbers[MOST_ITEMS:], f"a range has over {MOST_ITEMS:,} items")
    return numbers


def _join_decimal(text: str) -> Decimal:
    number = Decimal(text)
    small = abs(number.adjusted()) <= LARGEST_EXPONENT
    require(small, f"a Decimal's exponent is over {LARGEST_EXPONENT}")
    return number


def _join_series(parts: list[Any]) -> pd.Series:
    items, index = parts
    return pd.Series(typed_as(items, list), typed_as(index, pd.Index))


def _split_timestamp(stamp: pd.Timestamp) -> list[Any]:
    named = getattr(stamp.tz, "key", None) or getattr(stamp.tz, "zone", None)
    return [stamp.isoformat(), stamp.unit, named]


def _join_timestamp(parts: list[Any]) -> pd.Timestamp:
    text, unit, zone = parts
    require(_ISO_TIME.fullmatch(text), "a time is not in ISO format")
    require(zone is None or _ZONE.fullmatch(zone), "a time zone has no name like Europe/Vienna")
    stamp = pd.Timestamp(text).as_unit(unit)
    return stamp if zone is None else stamp.tz_convert(zone)


# name: (type, to simpler values, from them). Subclasses come before their bases.
_TYPES: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "float": (float, str, float),
    "tuple": (tuple, list, tuple),
    "set": (set, list, set),
    "range": (range, lambda v: [v.start, v.stop, v.step], _join_range),
    "dict": (dict, lambda v: [list(item) for item in v.items()], dict),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (Decimal, str, _join_decimal),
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
    "series": (pd.Series, lambda v: [v.tolist(), v.index], _join_series),
}
# The type of the simpler value, where it is not a list.
_CONTENTS: dict[str, type] = {
    **dict.fromkeys(("float", "bytes", "decimal", "datetime", "date", "time"), str),
    **dict.fromkeys(("na", "nat"), type(None)),
    "scalar": np.ndarray,
    "timedelta": np.timedelta64,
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


def unpack(packed: Any, depth: int = 0) -> Any:
    """Undo `pack`, within the limits above."""
    if isinstance(packed, str | float | None):
        return packed
    if isinstance(packed, int):
        require(packed.bit_length() <= MOST_BITS, f"an integer has over {MOST_BITS} bits")
        return packed
    require(depth < DEEPEST_VALUE, f"values are nested {DEEPEST_VALUE} deep")
    if isinstance(packed, list):
        return [unpack(item, depth + 1) for item in packed]
    name, content = packed["type"], unpack(packed["value"], depth + 1)
    require(isinstance(content, _CONTENTS.get(name, list)), f"a {name} has the wrong content")
    require(not isinstance(content, str) or len(content) <= LONGEST_TEXT, f"a {name} is too long")
    require(name != "range" or not depth, "a range is inside another value")
    return _TYPES[name][2](content)
