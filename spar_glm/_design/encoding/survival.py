"""Recognise the containers and the column order in which survival times come."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..formula.inputs import as_decimal
from ..frames.columns import is_real


def is_survival_record(value: Any) -> bool:
    """Recognise scikit-survival's response: a record array of a boolean and a number."""
    fields = value.dtype.fields if isinstance(value, np.ndarray) else None
    kinds = sorted(dtype.kind for dtype, *_ in (fields or {}).values())
    return len(kinds) == 2 and kinds[0] == "b" and kinds[1] in "fiu"


def time_first(columns: Sequence[Any]) -> Sequence[Any]:
    """Put a boolean column last, since scikit-survival has the event first."""
    flags = [pd.api.types.is_bool_dtype(column.dtype) for column in columns]
    return [*columns[1:], columns[0]] if flags in ([True, False], [True, False, False]) else columns


def as_printed(column: Any) -> Any:
    """Read a column of narrow floats as the decimals that it prints as."""
    is_narrow = is_real(column) and column.dtype.kind == "f" and column.itemsize < 8
    return as_decimal(column, column.dtype.name) if is_narrow else column
