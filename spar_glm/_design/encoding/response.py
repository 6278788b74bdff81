"""What is recorded of a response, and the checks that the codings of its kinds share."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..._support import name_some, quote, warn
from ..formula.factors import Reading, Variable, lookalikes
from ..formula.inputs import as_decimal
from ..frames.columns import (
    are_labels,
    as_numbers,
    factorize,
    is_numeric,
    is_real,
    marker_advice,
    misread_numbers,
    missing_markers,
    typed,
)
from ..frames.rows import infinite_columns

Coded = tuple[np.ndarray, np.ndarray]
MULTINOMIAL = "family=spar_glm.families.Multinomial()"
FOR_CLASSES = f"For two classes, pass family=sm.families.Binomial(); for more, {MULTINOMIAL}."


@dataclass(frozen=True)
class Coding:
    """How a kind of response turns the user's columns into numbers. Each kind has a subclass."""

    name: ClassVar[str]  # in messages and in saved files
    several: ClassVar = False  # each of several columns is a response of its own
    trials: ClassVar = False  # two columns are successes and failures
    indicators: ClassVar = False  # the coded response has a column for each class
    needs_order: ClassVar = False  # those classes have one
    timed: ClassVar = False  # the last column is an event and the others are times; strata apply

    def chosen(self, survival: bool, name: str) -> "Coding":
        """The coding to use, once it is known whether the response is marked as `survival`."""
        if survival and not self.timed:
            raise ValueError(
                f"The response {quote(name)} holds survival times, which only the Cox model can "
                "fit. Leave the family out, or pass family=spar_glm.families.Cox()."
            )
        return self

    def learn(self, name: str, columns: Sequence[Any], labels: Sequence[Any]) -> dict[str, Any]:
        """The fields of a `Response`, from `typed` training columns without holes."""
        return {}

    def causes(self, status: Any, event: np.ndarray) -> tuple[int, int] | None:
        """`Response.causes`, from the one column behind the event of a `timed` response."""
        return None

    def encode(self, response: "Response", columns: Sequence[Any], rows: Any) -> Coded:
        """The response as `Design.endog` has it, and the number of trials in these `rows`."""
        raise NotImplementedError

    def outputs(self, response: "Response") -> tuple[Any, ...] | None:
        """The labels of the linear predictors, if there are several."""
        return response.names

    def allows(self, n_classes: int) -> bool:
        """Whether a saved response can have so many classes."""
        return not n_classes

    def takes(self, response: "Response", coded: np.ndarray) -> bool:
        """Whether a response that may have been coded for another family will do."""
        return response.coding == self


@dataclass(frozen=True)
class Response:
    """How the response is read: from these `variables`, or from arrays if there are none."""

    name: str
    coding: Coding
    classes: tuple[Any, ...] | None = None  # for proportions, the failure and the success
    variables: tuple[Variable, ...] = ()
    names: tuple[Any, ...] | None = None  # of several responses
    partial: bool = False  # a row counts even if it has only some of those
    # If the event may be one of several causes: its number of values of the status, and of all.
    causes: tuple[int, ...] | None = None
    # Whether the training column ordered its classes. Only a new fit asks, so it is not saved.
    ordered: bool = field(default=False, compare=False)

    @property
    def outputs(self) -> tuple[Any, ...] | None:
        """The labels of the linear predictors, if there are several."""
        return self.coding.outputs(self)

    @property
    def is_consistent(self) -> bool:
        """Whether the classes and the names suit the coding, as they must in a saved file."""
        several = self.coding.several and len(self.names or ()) > 1
        return (
            self.coding.allows(len(self.classes or ()))
            and (several or (self.names is None and not self.partial))
            and (self.causes is None or len(self.causes) == 2)
        )

    def encode(self, columns: Sequence[Any], rows: Any) -> Coded:
        """See `Coding.encode`."""
        return self.coding.encode(self, columns, rows)

    def check_width(self, width: int, remedy: str) -> None:
        """Refuse another number of columns than one for each response."""
        if width != len(self.names or [self.name]):
            raise ValueError(
                f"The response {quote(self.name)} has {width} column{'s' * (width != 1)}. {remedy}"
            )


def finite_numbers(column: Any, name: Any) -> np.ndarray:
    """Give a copy of a column as floats, none of them infinite."""
    values = np.array(as_numbers(column, name), dtype=float)
    if np.isinf(values).any():
        raise infinite_columns([name])
    return values


def label_error(values: Any, name: Any, fault: str) -> ValueError:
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
                f"outcomes. {merging_advice(group)}"
            )


def merging_advice(group: list[str]) -> str:
    """Say what to do about labels that look alike."""
    return (
        f"If {name_some(group)} mean the same, merge them, as with str.strip().str.lower(); if "
        "not, give them distinct names."
    )


def with_holes(values: Any, present: np.ndarray, rows: np.ndarray) -> Any:
    """Give a `typed` column over these rows, from its values in those `present`."""
    if np.array_equal(present, rows):
        return values
    places = pd.Index(present).get_indexer(rows)
    return typed(pd.api.extensions.take(values, places, allow_fill=True), "the response")


def split(values: Any) -> list[Any]:
    """List the columns of a variable's values."""
    return list(values.T) if values.ndim == 2 else [values]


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


def warn_of_c(response: Response, reading: Reading) -> None:
    """Point out what a C() around a response asks for in vain."""
    if not reading.in_c or response.coding.timed:
        return
    name, classes = quote(reading.variable.name), response.classes
    if classes is None:
        warn(
            f"The response {name} is marked as categorical, but is fitted as numbers. {FOR_CLASSES}"
        )
        return
    order = classes if reading.levels is None else [k for k in reading.levels if k in classes]
    if reading.contrast is not None or order[0] != classes[0]:
        warn(
            f"The reference class or contrast in {name} has no effect. Binomial models "
            f"{quote(classes[-1])}, unless you write I(response == ...), and Multinomial has no "
            "reference class."
        )
