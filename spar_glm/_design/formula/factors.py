"""A factor is one operand of a term: numbers, or categories with their training levels.

An expression sees only the rows in which its columns have a value, unless the formula deals with
missing values (see `inputs`). A missing value makes its own row missing. Any other NaN is an error.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd

from ..._support import name_some, quote, spell, warn
from ..frames.columns import (
    as_numbers,
    factorize,
    is_numeric,
    is_real,
    misread_numbers,
    take,
    text_fault,
    typed,
)
from ..frames.rows import infinite_columns
from ..frames.table import Table
from ..frames.vectors import unwrapped
from .expressions import Binding, Expression
from .inputs import filled_operands, is_elementwise, level_codes
from .patsy_internals import unbox

_NO_WIDTH = dict.fromkeys(map(ord, "\0\xad\u200b\u200e\u200f\u2060\ufeff"))
# The test for code that looks across rows repeats one row this often, to shift means and quantiles.
_COPIES = 500
_ACROSS_ROWS = (
    "depends on the other rows, so it would mean something else in new data. Use center() or "
    "standardize(), which remember the training rows, or write the number out, as in I(a / 10). "
    "A column that you compute beforehand must be computed alike for new rows."
)


@dataclass(frozen=True)
class Variable:
    """A column, or an expression of columns, as it can be found again in new data."""

    name: Any
    columns: tuple[Any, ...]
    expression: Expression | None

    def read(self, table: Table) -> tuple[np.ndarray, Any]:
        """Give the rows of new data in which it has a value, and those values."""
        inputs = [table.require(label, "The model") for label in self.columns]
        binding = Binding(self.name, tuple(inputs), self.expression)
        rows, _, value = _evaluate(binding, table, np.arange(table.n_rows))
        if self.expression is None:
            return rows, value
        if not len(rows):
            return rows, np.empty(0)
        return _without_holes(value, self.name, rows, holes(table, inputs))


@dataclass(frozen=True)
class Reading:
    """A variable's values in those training rows that have them, and the options of C()."""

    variable: Variable
    rows: np.ndarray
    values: Any
    in_c: bool = False
    contrast: Any = None
    levels: Any = None

    @property
    def is_categorical(self) -> bool:
        """Whether it is dummy-coded. As in patsy, so is a comparison such as ``I(x > 0)``."""
        derived_bool = self.variable.expression is not None and self.values.dtype == bool
        return self.in_c or derived_bool or not is_numeric(self.values)

    def in_level_order(self, classes: bool) -> Any:
        """Give the values, as a Categorical if C() ordered their levels or marks `classes`."""
        if self.levels is None and not (classes and self.in_c):
            return self.values
        levels = _levels(self)
        codes = level_codes(self.values, levels, self.variable.name)
        return pd.Categorical.from_codes(codes, list(levels))


def where_possible(
    code: Callable[[np.ndarray], Any], rows: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Set ``out[..., rows] = code(rows)``, halving the rows on failure. Give those that fail."""
    try:
        if len(rows):
            out[..., rows] = code(rows)
        return rows[:0]
    except (ValueError, TypeError):
        if len(rows) == 1:
            return rows
    return np.concatenate([where_possible(code, half, out) for half in np.array_split(rows, 2)])


def holes(table: Table, inputs: Sequence[int]) -> np.ndarray:
    """Mark the rows in which any of these columns has no value."""
    return np.logical_or.reduce([pd.isna(table.column(j)) for j in inputs])


def read_training(binding: Binding, table: Table, rows: np.ndarray) -> Reading:
    """Evaluate a binding on these rows, letting its stateful transforms learn from them."""
    reading = read_raw(binding, table, rows)
    expression, missing = reading.variable.expression, holes(table, binding.inputs)
    if expression is None:
        return reading
    plain = is_elementwise(expression.code, expression.values)
    if not plain and _looks_across_rows(reading, replace(binding, expression=expression), table):
        broken = _not_finite(reading.values)[~missing[reading.rows]].any()
        fault = "gives NaN or infinity, and " if broken else ""
        raise ValueError(f"{quote(binding.name)} {fault}{_ACROSS_ROWS}")
    rows, values = _without_holes(reading.values, binding.name, reading.rows, missing)
    if not len(rows):
        raise _no_value(binding.name)
    return replace(reading, rows=rows, values=values)


def missing_rows(binding: Binding, table: Table, rows: np.ndarray, fills: bool) -> tuple[Any, bool]:
    """Mark the rows in which a binding has no value, and tell whether a mean could fill them."""
    missing, expression = holes(table, binding.inputs), binding.expression
    columns = [table.column(j) for j in binding.inputs]
    if expression is None or not missing.any():
        return missing, is_numeric(columns[0])
    if not len(rows) or not (
        fills or any(each.sees_missing for each in expression.for_columns(columns).inputs)
    ):
        return missing, not expression.is_recoding
    reading = read_raw(binding, table, rows)
    present = np.flatnonzero(~_any_in_row(pd.isna(reading.values)))
    missing[reading.rows[present]] = False
    missing[np.setdiff1d(np.arange(table.n_rows), rows)] = False
    return missing, not replace(reading, values=take(reading.values, present)).is_categorical


def _no_value(name: Any) -> ValueError:
    return ValueError(f"{quote(name)} has no value in any usable row. Leave it out.")


def read_raw(binding: Binding, table: Table, rows: np.ndarray) -> Reading:
    """Like `read_training`, but without its checks. The values may still hold NaN."""
    if binding.expression is not None:
        columns = [table.column(j) for j in binding.inputs]
        binding = replace(binding, expression=binding.expression.for_columns(columns))
    rows, expression, value = _evaluate(binding, table, rows, learn=True)
    labels = tuple(table.labels[j] for j in binding.inputs)
    if not len(rows):
        raise _no_value(binding.name)
    variable, box = Variable(binding.name, labels, expression), unbox(value)
    if expression is None:
        return Reading(variable, rows, value)
    value, *options = box or (value,)
    return Reading(variable, rows, _shaped(value, binding.name, rows), box is not None, *options)


def _evaluate(
    binding: Binding, table: Table, rows: np.ndarray, *, learn: bool = False
) -> tuple[np.ndarray, Expression | None, Any]:
    """Evaluate on those of the rows that the code may see."""
    expression = binding.expression
    if expression is None:
        rows = rows[~holes(table, binding.inputs)[rows]]
        return rows, None, _columns(table, binding.inputs, rows, None)[0]
    inputs = zip(binding.inputs, expression.inputs, strict=True)
    if hidden := [j for j, each in inputs if not each.sees_missing]:
        rows = rows[~holes(table, hidden)[rows]]
    if (missing := holes(table, binding.inputs))[rows].any():
        for code in filled_operands(expression.code, expression.values):
            with suppress(Exception):  # Any error is reported when the whole code runs.
                part = replace(expression, code=code)
                columns = _columns(table, binding.inputs, rows, part)
                value = part.learn(columns)[1] if learn else part.evaluate(columns)
                rows = rows[~(_any_in_row(pd.isna(value)) & missing[rows])]
    if not len(rows):
        return rows, expression, None
    columns = _columns(table, binding.inputs, rows, expression)
    with _blaming(binding.name, [table.labels[j] for j in binding.inputs], columns):
        if learn:
            return rows, *expression.learn(columns)
        return rows, expression, expression.evaluate(columns)


def _columns(
    table: Table, inputs: Sequence[int], rows: np.ndarray, expression: Expression | None
) -> list[Any]:
    columns = [take(table.column(j), rows) for j in inputs]
    for i, j in enumerate(inputs):
        if is_real(columns[i]) and np.isinf(columns[i]).any():
            raise infinite_columns([table.labels[j]])
        if expression is not None:
            columns[i] = expression.inputs[i].prepare(columns[i], table.labels[j])
    return columns


@contextmanager
def _blaming(name: Any, labels: Sequence[Any], columns: Sequence[Any]) -> Iterator[None]:
    """Report whatever the user's code raises as a fault of this term."""
    try:
        yield
    except Exception as error:
        message = f"{quote(name)} could not be evaluated: {type(error).__name__}: {error}."
        for label, values in zip(labels, columns, strict=True):
            if not is_real(values) and (fault := misread_numbers(values, np.ones(len(values)))):
                message += f" {quote(label)} {fault}"
        raise ValueError(message) from error


def _shaped(value: Any, name: Any, rows: np.ndarray) -> Any:
    """Reduce the result of an expression to a `typed` vector or a real matrix."""
    value = unwrapped((unbox(value) or (value,))[0])
    if not isinstance(value, pd.api.extensions.ExtensionArray):
        with _blaming(name, (), ()):
            value = np.ma.filled(value, np.nan) if np.ma.is_masked(value) else np.asarray(value)
    if value.ndim == 2 and value.shape[1] == 1:
        value = value[:, 0]
    if value.shape[:1] != rows.shape or not value.size or value.ndim > (2 if is_real(value) else 1):
        raise ValueError(
            f"{quote(name)} must give one value, or one row of numbers, for each of the "
            f"{len(rows)} rows, but it gives shape {value.shape}."
        )
    return typed(value, name)


def _any_in_row(marks: Any) -> Any:
    return np.asarray(marks).reshape(len(marks), -1).any(axis=1)


def _not_finite(values: Any) -> np.ndarray:
    return _any_in_row(~np.isfinite(values) if is_real(values) else pd.isna(values))


def _without_holes(
    value: Any, name: Any, rows: np.ndarray, missing: np.ndarray
) -> tuple[np.ndarray, Any]:
    """Leave out the rows where NaN comes from a `missing` input, and refuse any other NaN."""
    values = _shaped(value, name, rows)
    absent = _any_in_row(pd.isna(values)) & missing[rows]
    if len(broken := rows[_not_finite(values) & ~absent]):
        raise ValueError(
            f"{quote(name)} gives NaN or infinity in the rows at positions {name_some(broken)}, "
            "whose values lie outside its domain. Change the transform, or those rows."
        )
    return rows[~absent], take(values, np.flatnonzero(~absent))


def _looks_across_rows(reading: Reading, binding: Binding, table: Table) -> bool:
    """Tell whether a row's value changes with the rows around it, as in ``I(x / x.max())``.

    The trials are all rows in reverse, each half, and the extreme and the missing rows of every
    column and of the result, both alone and among many copies of the opposite extreme.
    """
    rows, whole = reading.rows, reading.values
    every = np.arange(len(rows))
    trials = [every[::-1], every[::2], *np.array_split(every, 2)]
    ends: set[tuple[int, int]] = set()
    results = whole.T[:3] if whole.ndim == 2 else [whole]
    for values in [*(table.column(j)[rows] for j in binding.inputs[:10]), *results]:
        codes = pd.factorize(values, sort=is_real(values))[0]
        ends.add((int(np.argmin(np.where(codes < 0, len(rows), codes))), int(codes.argmax())))
        trials += [np.repeat(i, 2) for i in np.flatnonzero(codes < 0)[:1]]
    for low, high in ends | {(b, a) for a, b in ends}:
        trials += [np.repeat(low, 2), np.repeat([low, high], [_COPIES, 1])]
    for trial in filter(len, trials):
        try:
            found, _, value = _evaluate(binding, table, rows[trial])
            trial = trial[np.isin(rows[trial], found)]
            if len(trial) and not _same(_shaped(value, binding.name, trial), whole[trial], whole):
                return True
        except (ValueError, TypeError):
            return True
    return False


def _same(found: Any, expected: Any, whole: Any) -> bool:
    if found.shape != expected.shape:
        return False
    if is_real(found) and is_real(expected):
        size = np.abs(whole[np.isfinite(whole)].astype(float)).max(initial=0)
        tolerance = (1e-6 if whole.itemsize < 8 else 1e-11) * size
        return np.allclose(found, expected, rtol=0, atol=tolerance, equal_nan=True)
    holes = pd.isna(found)
    return (holes == pd.isna(expected)).all() and list(found[~holes]) == list(expected[~holes])


@dataclass(frozen=True)
class Factor:
    """A variable that is either `width` columns of numbers, or categories with these `levels`."""

    variable: Variable
    width: int
    levels: tuple[Any, ...] | None

    @property
    def size(self) -> int:
        """The number of its levels, or else of its columns."""
        return len(self.levels or ()) or self.width

    @classmethod
    def learn(cls, reading: Reading, n_rows: int) -> tuple["Factor", np.ndarray]:
        """Give the factor, and its training values in the form of `encode`."""
        variable, values = reading.variable, reading.values
        if reading.is_categorical:
            factor = cls(variable, 1, _levels(reading))
        else:
            factor = cls(variable, values.shape[1] if values.ndim == 2 else 1, None)
        return factor, factor._spread(reading.rows, values, n_rows)

    def encode(self, table: Table) -> np.ndarray:
        """Give (width, rows) numbers with NaN for holes, or level codes with -1 for holes."""
        return self._spread(*self.variable.read(table), table.n_rows)

    def encode_rows(self, table: Table, rows: np.ndarray) -> np.ndarray:
        """Like `encode`, for some rows."""
        return self.encode(table.narrowed(rows, self.variable.columns))

    def _spread(self, rows: np.ndarray, values: Any, n_rows: int) -> np.ndarray:
        name = self.variable.name
        if self.levels is not None:
            codes = np.full(n_rows, -1)
            codes[rows] = level_codes(values, self.levels, name)
            return codes
        numbers = np.full((self.width, n_rows), np.nan)
        if len(rows):
            found = as_numbers(values, name).reshape(len(rows), -1).T
            if len(found) != self.width:
                raise ValueError(
                    f"{quote(name)} gives {len(found)} columns, but gave {self.width} in training."
                )
            numbers[:, rows] = found
        return numbers


def _levels(reading: Reading) -> tuple[Any, ...]:
    name, values = reading.variable.name, reading.values
    if values.ndim > 1:
        raise ValueError(f"{quote(name)} must be a single column to be categorical.")
    if reading.levels is not None:
        with _blaming(name, (), ()):
            levels = pd.Index(list(reading.levels), tupleize_cols=False)
            if not levels.is_unique:
                raise ValueError("its levels repeat")
        return tuple(levels.tolist())
    if values.dtype == bool:
        return False, True
    codes, levels = factorize(values, name)
    if not reading.in_c:
        if fault := text_fault(
            name, levels, np.bincount(codes), isinstance(values, pd.Categorical)
        ):
            raise ValueError(fault)
        warn_about_lookalikes(name, levels)
    return tuple(levels)


def _as_read(text: str) -> str:
    """A text without its case, its invisible characters and the kinds of its spaces."""
    return " ".join(normalize("NFKC", text.translate(_NO_WIDTH)).casefold().split())


def lookalikes(levels: list[Any]) -> list[list[str]]:
    """Group the levels that differ only invisibly or in case. Blank ones count even alone."""
    groups = defaultdict(list)
    for text in (level for level in levels if isinstance(level, str)):
        groups[_as_read(text)].append(text)
    return [own for key, own in sorted(groups.items()) if not key or len(own) > 1]


def warn_about_lookalikes(name: Any, levels: list[Any]) -> None:
    """Point out levels that were probably meant to be one."""
    if alike := [text for group in lookalikes(levels) for text in group]:
        warn(
            f"{quote(name)} has levels that are blank, or differ only invisibly or in case: "
            f"{name_some(alike)}. Each is a category of its own: use "
            "str.strip(), str.lower() or str.replace() to merge them, and NaN for missing values. "
            f"To keep them apart without this warning, write C({spell(name)})."
        )
