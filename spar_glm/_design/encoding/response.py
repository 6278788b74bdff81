"""Code the response as numbers, and record which class is the success."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._support.messages import name_some, quote
from ..formula.factors import Variable, level_codes
from ..frames.columns import as_numbers, factorize, is_numeric, misread_numbers
from ..frames.rows import infinite_columns


@dataclass(frozen=True)
class Response:
    """How the response is read: from these `variables`, or from arrays if there are none."""

    name: str
    binomial: bool
    classes: tuple[Any, ...] | None  # the failure and the success
    variables: tuple[Variable, ...] = ()

    @classmethod
    def learn(
        cls, name: str, columns: Sequence[Any], binomial: bool, variables: tuple[Variable, ...]
    ) -> "Response":
        """Find the classes, if any, in `typed` training columns without holes."""
        classes = _classes(columns[0], name) if binomial and len(columns) == 1 else None
        if not binomial and len(columns) == 1 and not is_numeric(columns[0]):
            codes, levels = factorize(columns[0], name)
            fault = misread_numbers(levels, np.bincount(codes)) or (
                f"holds labels ({name_some(levels)}), but the family needs numbers. For two "
                "classes, pass family=sm.families.Binomial()."
            )
            raise ValueError(f"The response {quote(name)} {fault}")
        return cls(name, binomial, classes, variables)

    def encode(self, columns: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
        """Give the response as floats, and the number of trials in each row."""
        if len(columns) == 2 and self.binomial:
            return self._proportions(*map(self._numbers, columns))
        if len(columns) != 1:
            raise ValueError(
                f"The response {quote(self.name)} has {len(columns)} columns. Give one, or for "
                "the Binomial family two: successes and failures. For a sum, write I(a + b); with "
                "arrays, the response comes before the predictors."
            )
        trials = np.ones(len(columns[0]))
        if self.classes is not None and self.classes != (0, 1):
            return level_codes(columns[0], self.classes, self.name).astype(float), trials
        values = self._numbers(columns[0])
        outside = values[(values < 0) | (values > 1)]
        if self.binomial and len(outside):
            raise ValueError(
                f"The binomial response {quote(self.name)} must be two classes, or proportions "
                f"from 0 to 1, but it holds {name_some(np.unique(outside))}. For counts, give "
                "both columns: 'successes + failures ~'."
            )
        return values, trials

    def _numbers(self, column: Any) -> np.ndarray:
        values = np.array(as_numbers(column, self.name), dtype=float)
        if np.isinf(values).any():
            raise infinite_columns([self.name])
        return values

    def _proportions(
        self, successes: np.ndarray, failures: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        negative = np.flatnonzero((successes < 0) | (failures < 0))
        if len(negative):
            raise ValueError(
                f"The successes and failures in {quote(self.name)} must not be negative. Correct "
                f"the rows at positions {name_some(negative)}."
            )
        trials = successes + failures
        return successes / np.where(trials > 0, trials, 1), trials


def _classes(values: Any, name: str) -> tuple[Any, ...] | None:
    codes, levels = factorize(values, name)
    if set(levels) == {0, 1}:  # True and 1 are the success, whatever the order of categories.
        return (False, True) if isinstance(levels[0], bool) else (0, 1)
    if is_numeric(values) and values.dtype != bool:
        codings = len(levels) == 2 and all(float(level).is_integer() for level in levels)
        return tuple(int(level) for level in levels) if codings else None
    if len(levels) == 1:
        raise ValueError(
            f"The response {quote(name)} has only one class, {quote(levels[0])}. A binomial model "
            "needs rows of both classes."
        )
    if len(levels) > 2:
        fault = misread_numbers(levels, np.bincount(codes)) or (
            f"has {len(levels)} labels ({name_some(levels)}), but a binomial model needs two. "
            f"Merge some, or model one against the rest, as in I(y == {quote(levels[-1])})."
        )
        raise ValueError(f"The response {quote(name)} {fault}")
    return tuple(levels)


def split(values: Any) -> list[Any]:
    """List the columns of a variable's values."""
    return list(values.T) if values.ndim == 2 else [values]
