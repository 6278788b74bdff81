"""Helpers for short messages, and for warnings that point at the user's own line."""

import inspect
import warnings
from collections.abc import Collection
from itertools import islice
from typing import Any

import numpy as np

_PACKAGE = __name__.partition(".")[0]
_NAMES_SHOWN = 5
_LONGEST_NAME = 80


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == _PACKAGE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def quote(value: Any) -> str:
    """Show a label or a value so that its type and any stray spaces can be seen."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= _LONGEST_NAME else text[:_LONGEST_NAME] + "..."


def name_some(names: Collection[Any]) -> str:
    """Name the first few and count the rest: ``'a', 'b', 'c', 'd', 'e' and 12 more``."""
    shown = ", ".join(quote(name) for name in islice(names, _NAMES_SHOWN))
    rest = len(names) - _NAMES_SHOWN
    return f"{shown} and {rest:,} more" if rest > 0 else shown


def spell(label: Any) -> str:
    """Write a column label as a formula needs it."""
    text = str(label)
    if text.isidentifier():
        return text
    return f"Q({text!r})" if "`" in text else f"`{text}`"
