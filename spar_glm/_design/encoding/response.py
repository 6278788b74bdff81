"""Code the response as numbers, and record its classes or the names of its columns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._support import UnfittableError, name_some, quote
from ..formula.factors import Variable, level_codes, lookalikes, warn_about_lookalikes
from ..frames.columns import (
    are_labels,
    as_numbers,
    factorize,
    is_numeric,
    marker_advice,
    misread_numbers,
    missing_markers,
)
from ..frames.rows import infinite_columns
from .survival import time_first, times_and_events

CODINGS = ("numbers", "proportions", "classes", "survival")
_MULTINOMIAL = "family=spar_glm.families.Multinomial()"
FOR_CLASSES = f"For two classes, pass family=sm.families.Binomial(); for more, {_MULTINOMIAL}."
ONE_AT_A_TIME = "Fit each yes/no outcome in a model of its own."


@dataclass(frozen=True)
class Response:
    """How the response is read: from these `variables`, or from arrays if there are none."""

    name: str
    coding: str  # one of CODINGS
    classes: tuple[Any, ...] | None  # for proportions, the failure and the success
    variables: tuple[Variable, ...] = ()
    names: tuple[Any, ...] | None = None  # of several responses
    partial: bool = False  # a row counts even if it has only some of those
    # If the event may be one of several causes: its number of values of the status, and of all.
    causes: tuple[int, ...] | None = None

    @classmethod
    def learn(
        cls,
        name: str,
        coding: str,
        columns: Sequence[Any],
        labels: Sequence[Any],
        variables: tuple[Variable, ...],
    ) -> "Response":
        """Find the classes or the names, if any, of `typed` training columns without holes."""
        classes, names, single = None, None, len(columns) == 1
        if coding == "numbers":
            for label, column in zip([name] if single else labels, columns, strict=True):
                _refuse_labels(column, label, single)
            names = None if single else tuple(labels)
            if repeated := [label for label, count in Counter(labels).items() if count > 1]:
                raise ValueError(f"The responses repeat: {name_some(repeated)}. Give each once.")
        elif coding == "proportions" and len(columns) == 2:
            for label, column in zip(labels, columns, strict=True):
                if not is_numeric(column) and len(factorize(column, label)[1]) == 2:
                    raise TypeError(
                        f"The response {quote(label)} must be numeric, since two binomial columns "
                        f"are successes and failures. {ONE_AT_A_TIME}"
                    )
        elif single and coding != "survival":
            classes = (_many_classes if coding == "classes" else _two_classes)(columns[0], name)
        return cls(name, coding, classes, variables, names)

    @property
    def outputs(self) -> tuple[Any, ...] | None:
        """The labels of the linear predictors, if there are several."""
        return self.classes if self.coding == "classes" else self.names

    @property
    def is_consistent(self) -> bool:
        """Whether the classes and the names suit the coding, as they must in a saved file."""
        n_classes, n_names = len(self.classes or ()), len(self.names or ())
        allowed = {"classes": n_classes > 1, "proportions": n_classes in (0, 2)}
        several = self.coding == "numbers" and n_names > 1
        extras = (several or not self.partial) and (self.causes is None or len(self.causes) == 2)
        return (
            allowed.get(self.coding, not n_classes) and (self.names is None or several) and extras
        )

    def encode(self, columns: Sequence[Any], rows: Any) -> tuple[np.ndarray, np.ndarray]:
        """Give the response as `Design.endog` has it, and the number of trials in these `rows`."""
        binomial = self.coding == "proportions"
        if self.coding == "survival":
            coded = times_and_events(
                columns if self.variables else time_first(columns), self.name, rows
            )
            return coded, np.ones(len(coded))
        if len(columns) == 2 and binomial:
            return self._proportions(*(_numbers(column, self.name) for column in columns))
        self._check_width(len(columns))
        trials = np.ones(len(columns[0]))
        if self.names is not None:
            return np.column_stack([*map(_numbers, columns, self.names)]), trials
        if self.classes is not None and not (binomial and self.classes == (0, 1)):
            codes = level_codes(columns[0], self.classes, self.name)
            coded = codes if binomial else codes[:, None] == np.arange(len(self.classes))
            return coded.astype(float), trials
        values = _numbers(columns[0], self.name)
        if binomial and len(outside := values[(values < 0) | (values > 1)]):
            raise ValueError(
                f"The binomial response {quote(self.name)} must be two classes, or proportions "
                f"from 0 to 1, but it holds {name_some(np.unique(outside))}. For counts, give "
                f"both columns: 'successes + failures ~'. For more classes, pass {_MULTINOMIAL}."
            )
        return values, trials

    def _check_width(self, width: int) -> None:
        if width == len(self.names or [self.name]):
            return
        remedy = {
            "numbers": f"The model was made with {len(self.names or [self.name])}.",
            "classes": "Multinomial takes one column of labels; for a dummy column of every "
            "class, use idxmax(axis=1).",
            "proportions": "The Binomial family takes one, or two: successes and failures. For a "
            "sum, write I(a + b); with arrays, the response comes before the predictors. "
            + ONE_AT_A_TIME,
        }
        raise ValueError(
            f"The response {quote(self.name)} has {width} column{'s' * (width != 1)}. "
            + remedy[self.coding]
        )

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


def _numbers(column: Any, name: Any) -> np.ndarray:
    values = np.array(as_numbers(column, name), dtype=float)
    if np.isinf(values).any():
        raise infinite_columns([name])
    return values


def _refuse_labels(values: Any, name: Any, single: bool) -> None:
    if is_numeric(values):
        return
    levels = factorize(values, name)[1]
    remedy = FOR_CLASSES if single else "Fit classes in a model of their own."
    fault = f"holds labels ({name_some(levels)}), but the family needs numbers. {remedy}"
    raise _label_error(values, name, fault)


def _label_error(values: Any, name: Any, fault: str) -> ValueError:
    """Make the error for unsuitable labels, which may also be misread numbers or missing values."""
    codes, levels = factorize(values, name)
    markers, misread = missing_markers(levels), misread_numbers(levels, np.bincount(codes))
    if misread and not are_labels([level for level in levels if level not in markers]):
        fault = misread
    elif markers:
        fault += f" {marker_advice(markers)}"
    elif misread and not isinstance(values, pd.Categorical):
        fault += f" If these are measurements instead, the column {misread}"
    return ValueError(f"The response {quote(name)} {fault}")


def _many_classes(values: Any, name: str) -> tuple[Any, ...]:
    codes, levels = factorize(values, name)
    counts = np.bincount(codes)
    lone = [levels[k] for k in np.flatnonzero(counts == 1)]
    scattered = len(lone) > max(5, len(codes) / 10)
    if is_numeric(values) and (scattered or not all(float(v).is_integer() for v in levels)):
        fault = (
            f"looks continuous ({len(levels)} values from {levels[0]:g} to {levels[-1]:g}), but "
            "Multinomial needs classes. Use the default Gaussian family; or if these are labels, "
            "make them a pandas Categorical."
        )
    elif len(levels) == 1:
        fault = f"has only one class, {quote(levels[0])}, so there is nothing to predict."
    elif lone and (scattered or not isinstance(values, pd.Categorical)):
        fault = (
            f"has only one row of the class{'es' * (len(lone) > 1)} {name_some(lone)}. Each class "
            "needs at least two: merge rare classes, or drop their rows."
        )
    else:
        if not isinstance(values, pd.Categorical):
            warn_about_lookalikes(name, levels)
        return tuple(levels)
    raise UnfittableError(f"The response {quote(name)} {fault}")


def _two_classes(values: Any, name: str) -> tuple[Any, ...] | None:
    levels = factorize(values, name)[1]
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
        fault = f"has {len(levels)} labels ({name_some(levels)}), but a binomial model needs two."
        if alike := [group for group in lookalikes(levels) if len(group) > 1]:
            fault += f" {_merging_advice(alike[0])}"
        elif len(levels) - len(missing_markers(levels)) > 2:
            fault += (
                f" If none is misspelt, pass {_MULTINOMIAL}, or model one against the rest: "
                "I(response == label)."
            )
        raise _label_error(values, name, fault)
    return tuple(levels)


def refuse_markers(label: Any, values: Any, variables: Sequence[Variable]) -> None:
    """Refuse text such as "[Not Available]" as an outcome, unless the response's code names it."""
    if is_numeric(values) or values.dtype.kind in "mM":
        return
    expressions = [variable.expression for variable in variables if variable.expression]
    code = " ".join(f"{expression.code} {expression.values}" for expression in expressions)
    markers = missing_markers(factorize(values, label)[1])
    if markers := [marker for marker in markers if repr(marker) not in code]:
        raise ValueError(
            f"The response would take {name_some(markers)} in {quote(label)} as a known outcome. "
            f"{marker_advice(markers)} If it is an outcome, give it another name."
        )


def refuse_split_labels(label: Any, values: Any, outcome: np.ndarray) -> None:
    """Refuse labels such as "Dead" and "dead " that a comparison gives different outcomes."""
    if is_numeric(values):
        return
    codes, levels = factorize(values, label)
    for group in lookalikes(levels):
        if len({outcome[codes == levels.index(text)].mean() for text in group} & {0, 1}) > 1:
            raise ValueError(
                f"The response would take labels of {quote(label)} that look alike as different "
                f"outcomes. {_merging_advice(group)}"
            )


def _merging_advice(group: list[str]) -> str:
    return (
        f"If {name_some(group)} mean the same, merge them, as with str.strip().str.lower(); if "
        "not, give them distinct names."
    )


def with_holes(values: Any, present: np.ndarray, rows: np.ndarray) -> Any:
    """Give a column of numbers over these sorted rows, from its values in those `present`."""
    if len(present) == len(rows) or not (is_numeric(values) or not len(values)):
        return values
    column = np.full(len(rows), np.nan)
    column[np.searchsorted(rows, present)] = as_numbers(values, "the response")
    return column


def split(values: Any) -> list[Any]:
    """List the columns of a variable's values."""
    return list(values.T) if values.ndim == 2 else [values]
