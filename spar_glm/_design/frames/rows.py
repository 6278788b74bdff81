"""Decide which rows are used when values are missing, and tell the user."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ..._support import name_some, spell, warn
from .arrays import find_holes

_FEWEST_ROWS = 5


class RowFilter:
    """Collects the holes of every input, then applies the ``missing`` policy once.

    The policy covers only the `weighted` rows. A row of weight 0 with a hole is marked `unknown`.
    """

    def __init__(self, n_rows: int, policy: str) -> None:
        if n_rows == 0:
            raise ValueError("The data have no rows. Check how they were read or filtered.")
        self.policy = policy
        self._filled_in_scans, self._filled_by_row = 0, np.zeros(n_rows, dtype=int)
        self.keep = np.ones(n_rows, dtype=bool)
        self.weighted = np.ones(n_rows, dtype=bool)
        self.unknown = np.zeros(n_rows, dtype=bool)
        self.to_fill = np.zeros(n_rows, dtype=bool)  # of any weight
        self.remedies: dict[str, None] = {}  # what would keep more rows
        self._names: dict[Any, None] = {}

    def fills(self, penalized: bool, numeric: bool = True) -> bool:
        """Tell whether the holes of such a predictor are filled."""
        return (self.policy == "auto" and penalized) or (self.policy == "mean" and numeric)

    def set_aside(self, weightless: np.ndarray) -> None:
        """Record rows of weight 0, from which nothing is learned."""
        self.weighted &= ~weightless
        self.keep &= ~weightless
        if not self.weighted.any():
            raise ValueError("Every row has weight 0. Give some rows a positive weight.")

    def note(
        self,
        names: Iterable[Any],
        holes: np.ndarray,
        penalized: bool = False,
        numeric: bool = False,
        counted: bool = False,
    ) -> None:
        """Record rows that miss a value, perhaps of a predictor whose holes are `counted` apart."""
        if fills := self.fills(penalized, numeric):
            self.to_fill |= holes
        else:
            self.unknown |= holes & ~self.weighted
        if not (holes := holes & self.weighted).any():
            return
        may_be_empty = fills and self.policy == "auto"
        if not may_be_empty and holes[self.weighted].all() and len(names := list(names)) == 1:
            raise _empty_columns(names)
        if fills:
            self._filled_by_row += holes * (not counted)
            return
        self.keep &= ~holes
        self._names.update(dict.fromkeys(names))
        if penalized:
            self.remedies['missing="auto" fills penalised predictors and keeps their rows.'] = None
        if numeric:
            self.remedies['missing="mean" fills numeric terms and keeps their rows.'] = None

    def scan(
        self,
        parts: Iterable[Any],
        labels: Callable[[np.ndarray], Any],
        penalized: bool,
        too_many_empty: int,
    ) -> None:
        """Record the holes of numeric predictors, and refuse infinity and empty columns.

        Under "auto", it takes `too_many_empty` penalised ones to be refused.
        """
        usable = self.keep if self.fills(penalized) and self.keep.any() else self.weighted
        holes = find_holes(parts, self.weighted, usable)
        if len(holes.with_inf):
            raise infinite_columns(labels(holes.with_inf))
        if len(holes.empty) >= (too_many_empty if penalized and self.policy == "auto" else 1):
            raise _empty_columns(labels(holes.empty))
        self.unknown |= holes.inf_rows
        if holes.nan_rows.any():
            self.note(labels(holes.with_nan), holes.nan_rows, penalized, True, counted=True)
            self._filled_in_scans += holes.n_usable_nan * self.fills(penalized)

    @property
    def n_filled(self) -> int:
        """The number of values in the kept rows that will be filled."""
        return int(self._filled_in_scans + self._filled_by_row[self.keep].sum())

    def finish(self, response_varies: Callable[[np.ndarray], bool]) -> None:
        """Warn about the rows that are dropped, or refuse to drop them."""
        rows = np.flatnonzero(self.keep)
        dropped = self.weighted.sum() - len(rows)
        if not dropped:
            return
        names, advice = name_some(self._names), "".join(f" {text}" for text in self.remedies)
        found = f"{dropped} of {len(self.keep)} rows have missing values, in {names}"
        remedy = advice.strip() or "Fill the values in, or leave those columns out."
        if self.policy == "raise":
            raise ValueError(f'{found}. missing="drop" leaves those rows out. {remedy}')
        if len(rows) < _FEWEST_ROWS:
            raise ValueError(f"{found}, which leaves too few rows to fit. {remedy}")
        if not response_varies(rows) and response_varies(np.flatnonzero(self.weighted)):
            raise ValueError(f"{found}, and the response is the same in all the others. {remedy}")
        warn(f"{found}. They were dropped, and {len(self.keep) - dropped} remain.{advice}")


def infinite_columns(labels: Any) -> ValueError:
    """Make the error for columns that hold infinity."""
    return ValueError(
        f"There are infinite values in {name_some(labels)}. Correct them: if they are "
        "logarithms of 0, add a constant first. Replace them with NaN only if they are unknown."
    )


def _empty_columns(labels: Any) -> ValueError:
    return ValueError(
        f"Every value is missing in {name_some(labels)}, so there is nothing to fill them "
        f"with. Leave empty predictors out: with '- {spell(labels[0])}' "
        'after the dot, or with dropna(axis="columns", how="all"), and name them nowhere else. If '
        "a join left them empty, check that both tables have samples in rows, under the same "
        "labels."
    )
