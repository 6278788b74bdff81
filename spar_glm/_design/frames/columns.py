"""The types of columns, and checks for numbers that were read as text.

`typed` reduces any one-dimensional array to one of four kinds: a numpy array of real numbers or
booleans, a nullable boolean array with holes, a `pandas.Categorical`, or anything else (text and
dates). `text_fault` says why a column of the last kind should not be dummy-coded.
"""

import datetime
import numbers
import re
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ..._support import name_some, quote, spell

_NUMBER_TYPES = (numbers.Real, Decimal, np.bool_)
_DATE_TYPES = (datetime.date, datetime.time, datetime.timedelta, pd.Period, np.datetime64)
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_DRESSED_NUMBER = re.compile(
    r"""[\s<>≤≥=~'"(+\-−–$€£¥]*[.,]?\d[\d.,'’\s]*([eE][-+−]?\d+)?[\s%$€£¥)"\-]*"""
)
_DATE = re.compile(r"\s*(\d{4}([-/.])\d\d?\2\d\d?|\d\d?([-/.])(\d\d?|\w{3})\3(\d\d){1,2})([T ].*)?")
_MARKER = re.compile(
    r"[\s\[(<#'_]*(n[/.]?a\.?|nan|null|missing( data| value)?|unk(nown)?|discrepancy|\?+|--+|\.|"
    r"un(available|specified|determined|reported|recorded)|pending|refused|do(n['’]?t| not) know|"
    r"no[ _](data|answer|information)|(data[ _])?not[ _-]?(available|applicable|evaluated|"
    r"reported|recorded|known|assessed|done|tested|specified|collected|provided|stated|determined|"
    r"documented|performed))?[\s\])>'_]*",
    re.IGNORECASE,
)
# Beyond this share of distinct values, nearly every dummy column would mark a single row.
_ID_SHARE = 0.9
# Up to this many values that look like numbers may well be grades or stages.
_MOST_GRADES = 10


def is_real(values: Any) -> bool:
    """Tell whether this is a numpy array of real numbers or booleans."""
    return isinstance(values, np.ndarray) and values.dtype.kind in "biuf"


def is_numeric(values: Any) -> bool:
    """Tell whether a `typed` column holds numbers."""
    return is_real(values) or isinstance(values, pd.arrays.BooleanArray)


def native(values: Any) -> Any:
    """Put an array or an index in the machine's byte order, which pandas needs."""
    if not isinstance(values.dtype, np.dtype) or values.dtype.isnative:
        return values
    return values.astype(values.dtype.newbyteorder("="))


def typed(values: Any, name: Any) -> Any:
    """Reduce a one-dimensional numpy or pandas array to its kind."""
    if is_real(values):
        return native(values)
    if isinstance(values, pd.Categorical):
        return values
    if isinstance(values.dtype, pd.SparseDtype):
        return typed(np.asarray(values), name)
    kind = values.dtype.kind
    if kind == "c":
        raise TypeError(f"{quote(name)} holds complex numbers. Use their real part or modulus.")
    if kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
        return pd.array(native(values))
    if kind in "iuf":
        if values.isna().any():
            return values.to_numpy(dtype=float, na_value=np.nan)
        return np.asarray(values, dtype=getattr(values.dtype, "numpy_dtype", None))
    return _typed_objects(np.asarray(values, dtype=object))


def _typed_objects(values: np.ndarray) -> Any:
    if len(values) and isinstance(values[0], str):
        return values
    holes = pd.isna(values)
    types = set(map(type, values[~holes]))
    if not all(issubclass(each, _NUMBER_TYPES) for each in types):
        return values
    result = np.where(holes, np.nan, values).astype(float)
    if types and types <= {bool, np.bool_}:
        return pd.arrays.BooleanArray(result == 1, holes) if holes.any() else result == 1
    whole = all(issubclass(each, numbers.Integral) for each in types)
    return values.astype(np.int64) if whole and np.all(np.abs(result) < 2.0**63) else result


def typed_by_rows(values: Any, rows: np.ndarray) -> Any:
    """Make a `typed` column numeric if it is so in these rows; other text becomes a hole."""
    if values.dtype != object or not is_numeric(_typed_objects(values[rows])):
        return values
    numeric = np.array([isinstance(value, _NUMBER_TYPES) for value in values], dtype=bool)
    return _typed_objects(np.where(numeric, values, np.nan))


def as_numbers(values: Any, name: Any) -> np.ndarray:
    """Return a `typed` column as real numbers, with NaN for its holes."""
    if is_real(values):
        return values
    if isinstance(values, pd.arrays.BooleanArray):
        return values.to_numpy(dtype=np.float32, na_value=np.nan)
    objects = _typed_objects(np.asarray(values, dtype=object))
    if is_numeric(objects):
        return as_numbers(objects, name)
    present = objects[~pd.isna(objects)]
    advice = misread_numbers(present, np.ones(len(present))) or f"holds {quote(present[0])}."
    raise TypeError(f"{quote(name)} must be numeric, but it {advice}")


def take(values: Any, rows: np.ndarray) -> Any:
    """Take rows of a `typed` column; nullable booleans that lose their holes become plain."""
    part = values[rows]
    if isinstance(part, pd.arrays.BooleanArray) and not part.isna().any():
        return part.to_numpy(dtype=bool)
    return part


def factorize(values: Any, name: Any) -> tuple[np.ndarray, list[Any]]:
    """Give codes (-1 for holes) and the levels that occur, in category order or else sorted."""
    try:
        codes, found = pd.factorize(values)
    except TypeError as error:
        raise TypeError(
            f"{quote(name)} holds lists or other containers. Give each cell a single value."
        ) from error
    levels = found.tolist()
    keys = found.codes.tolist() if isinstance(found, pd.Categorical) else levels
    try:
        order = sorted(range(len(keys)), key=keys.__getitem__)
    except TypeError:
        order = sorted(range(len(keys)), key=lambda i: (type(keys[i]).__name__, str(keys[i])))
    return np.append(np.argsort(order), -1)[codes], [levels[i] for i in order]


def codes_among(values: Any, levels: Any, name: Any) -> tuple[np.ndarray, list[Any]]:
    """Give codes (-1 for holes) by some known levels, and the unseen ones, which follow those."""
    codes, found = factorize(values, name)
    places = {level: k for k, level in enumerate(dict.fromkeys([*levels, *found]))}
    return np.array([*map(places.get, found), -1])[codes], list(places)[len(levels) :]


@lru_cache(maxsize=1024, typed=True)
def _looks_like(value: Any) -> str:
    if isinstance(value, _DATE_TYPES) or (isinstance(value, str) and _DATE.fullmatch(value)):
        return "date"
    if isinstance(value, _NUMBER_TYPES) or _PLAIN_NUMBER.fullmatch(str(value)):
        return "number"
    return "dressed number" if _DRESSED_NUMBER.fullmatch(str(value)) else "text"


def missing_markers(levels: Any) -> list[str]:
    """Find the texts that stand for a missing value, such as "[Not Available]"."""
    return [level for level in levels if isinstance(level, str) and _MARKER.fullmatch(level)]


def marker_advice(markers: list[str]) -> str:
    """Say how to make `missing_markers` missing."""
    return (
        f"If {name_some(markers)} means that the value is missing, replace it with NaN, or read "
        "the file with na_values=."
    )


def misread_numbers(levels: Any, counts: np.ndarray) -> str | None:
    """If these values are mostly numbers, show the one to blame and say how to read them."""
    looks = [_looks_like(level if np.isscalar(level) else str(level)) for level in levels]
    numeric = [i for i, look in enumerate(looks) if look.endswith("number")]
    if not numeric or (
        2 * counts[numeric].sum() <= counts.sum() and len(numeric) <= max(2, len(looks) / 2)
    ):
        return None
    culprit = next(
        looks.index(k) for k in ("text", "dressed number", "date", "number") if k in looks
    )
    if looks[culprit] == "number":
        return (
            "holds numbers that are stored as text. Convert it with pd.to_numeric. If the file has "
            "a row of units or notes, read it with skiprows= or na_values=."
        )
    return (
        f"is text that is mostly numbers, but holds {quote(levels[culprit])}. Read the file with "
        "the right decimal=, thousands=, na_values= or skiprows=, or correct such values and "
        "convert it with pd.to_numeric."
        + " A value beyond a limit of detection is not missing: give it a number, like the limit."
        * bool(re.match(r"\s*[<>≤≥]\s*[\d.,]", str(levels[culprit])))
    )


def are_labels(levels: list[Any]) -> bool:
    """Tell whether categories that look like numbers are few, or numbered as clusters are."""
    numbered = any(
        set(map(str, levels)) == set(map(str, range(first, first + len(levels))))
        for first in (0, 1)
    )
    return numbered or (len(levels) <= _MOST_GRADES and not missing_markers(levels))


def text_fault(name: Any, levels: list[Any], counts: np.ndarray, categorical: bool) -> str | None:
    """Say why these levels should not be dummy-coded unasked, if there is a reason.

    Being `categorical` is not enough: some formats, such as h5ad, make categories of any text.
    """
    texts = [level for level in levels if isinstance(level, str)]
    dates = [i for i, level in enumerate(levels) if _looks_like(level) == "date"]
    if categorical and len(texts) < len(levels):
        if not (0 < len(texts) < len(levels) - 1 and misread_numbers(levels, counts)):
            return None
        cause = (
            f"is a Categorical that is mostly numbers, but holds {name_some(texts)}, as Stata and "
            "SPSS labels give. Replace each label by its number or NaN, and use pd.to_numeric."
        )
    elif categorical and are_labels(levels):
        return None
    elif dates and 2 * counts[dates].sum() > counts.sum():
        cause = f"holds dates or times, such as {quote(levels[dates[0]])}. Convert it to a number."
    elif misread := misread_numbers(levels, counts):
        cause = misread
    elif len(levels) > max(2, _ID_SHARE * counts.sum()):
        cause = (
            f"is text that differs in nearly every row ({len(levels)} values in {counts.sum()} "
            f"rows, such as {quote(levels[0])}), like an identifier."
        )
    else:
        return None
    return (
        f"{quote(name)} {cause} To leave it out, drop the column, or write '- {spell(name)}' "
        f"after the dot and name it nowhere else. To use its values as categories, write "
        f"C({spell(name)}) in a formula."
    )
