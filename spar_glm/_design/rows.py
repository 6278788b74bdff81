"""Decide which rows are used when values are missing, and tell the user."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .arrays import find_holes
from .messages import name_some, spell, warn

_POLICIES = ("drop", "raise", "mean")
_FEWEST_ROWS = 5


class RowFilter:
    """Collects the holes of every input, then applies the ``missing`` policy once."""

    def __init__(self, n_rows: int, policy: str) -> None:
        if not isinstance(policy, str) or policy not in _POLICIES:
            raise ValueError(f"missing must be one of {name_some(_POLICIES)}, not {policy!r}.")
        if n_rows == 0:
            raise ValueError("The data have no rows. Check how they were read or filtered.")
        self.fills = policy == "mean"
        self._raises = policy == "raise"
        self.keep = np.ones(n_rows, dtype=bool)
        self._fillable = np.zeros(n_rows, dtype=bool)
        self._names: dict[Any, None] = {}

    def note(self, names: Iterable[Any], holes: np.ndarray, *, fillable: bool = False) -> None:
        """Record rows that miss a value. Only numeric predictors are `fillable`."""
        if not holes.any():
            return
        if holes.all() and len(names := list(names)) == 1:
            raise _empty_columns(names)
        if fillable:
            self._fillable |= holes
        if not (fillable and self.fills):
            self.keep &= ~holes
            self._names.update(dict.fromkeys(names))

    def scan(self, parts: Iterable[Any], labels: Callable[[np.ndarray], Any]) -> None:
        """Record the holes of numeric predictors, and refuse infinity and empty columns."""
        usable = self.keep if self.fills and self.keep.any() else np.ones_like(self.keep)
        holes = find_holes(parts, usable)
        if len(holes.with_inf):
            raise infinite_columns(labels(holes.with_inf))
        if len(holes.empty):
            raise _empty_columns(labels(holes.empty))
        if len(holes.with_nan):
            self.note(labels(holes.with_nan), holes.rows, fillable=True)

    def finish(self, response_varies: Callable[[np.ndarray], bool]) -> np.ndarray:
        """Give the positions of the rows to use."""
        rows = np.flatnonzero(self.keep)
        total = len(self.keep)
        if len(rows) == total:
            return rows
        found = (
            f"{total - len(rows)} of {total} rows have missing values, in {name_some(self._names)}"
        )
        remedy = (
            "Fill the values in, or leave those columns out."
            if self.fills
            else 'missing="mean" fills numeric predictors and keeps their rows.'
        )
        if self._raises:
            raise ValueError(f'{found}. missing="drop" leaves those rows out; {remedy}')
        if len(rows) < _FEWEST_ROWS:
            raise ValueError(f"{found}, which leaves too few rows to fit. {remedy}")
        if not response_varies(rows) and response_varies(np.arange(total)):
            raise ValueError(f"{found}, and the response is the same in all the others. {remedy}")
        advice = f" {remedy}" if self._fillable.any() and not self.fills else ""
        warn(f"{found}. They were dropped, and {len(rows)} remain.{advice}")
        return rows


def infinite_columns(labels: Any) -> ValueError:
    """Make the error for columns that hold infinity."""
    return ValueError(
        f"There are infinite values in {name_some(labels)}. Correct them, or replace them with "
        "NaN to treat them as missing."
    )


def _empty_columns(labels: Any) -> ValueError:
    return ValueError(
        f"Every value is missing in {name_some(labels)}, so no row can be used, nor can "
        f"missing=\"mean\" fill them. Leave empty predictors out with '- {spell(labels[0])}' in "
        'the formula, or with dropna(axis="columns", how="all").'
    )
