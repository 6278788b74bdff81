"""A factor is one operand of a term: numbers, or categories with their training levels.

An expression only ever sees the rows in which all its columns have a value. So one hole cannot
spoil a mean or a knot, it gives NaN in its own row alone, and any other NaN is the expression's
own doing and is reported as such.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
import patsy

from .columns import (
    as_numbers,
    factorize,
    is_numeric,
    is_real,
    misread_numbers,
    take,
    text_fault,
    typed,
)
from .expressions import Expression, Source
from .messages import name_some, quote, warn
from .rows import infinite_columns
from .table import Table
from .vectors import unwrapped

_INVISIBLE = " \t\r\n\0\xa0\u200b\ufeff"
_CategoricalBox = type(patsy.builtins.C(None))


@dataclass(frozen=True)
class Variable:
    """A column, or an expression of columns, as it can be found again in new data."""

    name: Any
    columns: tuple[Any, ...]
    expression: Expression | None

    def read(self, table: Table) -> tuple[np.ndarray, Any]:
        """Give the rows of new data that have all its columns, and its values there."""
        inputs = [table.require(label, "The model") for label in self.columns]
        rows = np.flatnonzero(~holes(table, inputs))
        columns = _columns(table, inputs, rows)
        if self.expression is None or not len(rows):
            return rows, columns[0]
        with _blaming(self.name, self.columns, columns):
            value = self.expression.evaluate(columns)
        return rows, _checked(value, self.name, rows)


@dataclass(frozen=True)
class Reading:
    """A variable's values in those training rows that have them, and any wishes from C()."""

    variable: Variable
    rows: np.ndarray
    values: Any
    box: Any = None

    @property
    def is_categorical(self) -> bool:
        """Whether it is dummy-coded. As in patsy, so is a comparison such as ``I(x > 0)``."""
        derived_bool = self.variable.expression is not None and self.values.dtype == bool
        return self.box is not None or derived_bool or not is_numeric(self.values)

    def in_level_order(self) -> Any:
        """Give the values, as a Categorical if C() set the order of their levels."""
        if self.box is None or self.box.levels is None:
            return self.values
        levels = _levels(self)
        codes = level_codes(self.values, levels, self.variable.name)
        return pd.Categorical.from_codes(codes, list(levels))


def holes(table: Table, inputs: Sequence[int]) -> np.ndarray:
    """Mark the rows in which any of these columns has no value."""
    return np.logical_or.reduce([pd.isna(table.column(j)) for j in inputs])


def read_training(source: Source, table: Table, rows: np.ndarray) -> Reading:
    """Evaluate a source on these rows, letting its stateful transforms learn from them."""
    labels = tuple(table.labels[j] for j in source.inputs)
    rows = rows[~holes(table, source.inputs)[rows]]
    if not len(rows):
        raise ValueError(f"{quote(source.name)} has no value in any usable row. Leave it out.")
    columns = _columns(table, source.inputs, rows)
    if source.expression is None:
        return Reading(Variable(source.name, labels, None), rows, columns[0])
    with _blaming(source.name, labels, columns):
        expression, value = source.expression.learn(columns)
    box = value if isinstance(value, _CategoricalBox) else None
    variable = Variable(source.name, labels, expression)
    return Reading(variable, rows, _checked(value, source.name, rows), box)


def _columns(table: Table, inputs: Sequence[int], rows: np.ndarray) -> list[Any]:
    columns = [take(table.column(j), rows) for j in inputs]
    for j, values in zip(inputs, columns, strict=True):
        if is_real(values) and np.isinf(values).any():
            raise infinite_columns([table.labels[j]])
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


def _checked(value: Any, name: Any, rows: np.ndarray) -> Any:
    """Reduce the result of an expression to a `typed` vector or a real matrix, with no holes."""
    value = unwrapped(value.data if isinstance(value, _CategoricalBox) else value)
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
    value = typed(value, name)
    broken = ~np.isfinite(value) if is_real(value) else pd.isna(value)
    if broken.any():
        positions = rows[broken.reshape(len(rows), -1).any(axis=1)]
        raise ValueError(
            f"{quote(name)} gives NaN or infinity in the rows at positions {name_some(positions)}, "
            "whose values lie outside its domain. Change the transform, or those rows."
        )
    return value


def warn_unless_rowwise(reading: Reading, table: Table, source: Source) -> None:
    """Warn about code like ``I(x - x.mean())``, which would use the mean of the new data."""
    expression, half = reading.variable.expression, len(reading.rows) // 2
    if expression is None or not half:
        return
    rows, whole = reading.rows[half:], reading.values[half:]
    try:
        with _blaming(source.name, (), ()):
            value = expression.evaluate(_columns(table, source.inputs, rows))
        part = _checked(value, source.name, rows)
        if is_real(part) and is_real(whole):
            size = np.abs(whole.astype(float)).max()
            same = np.allclose(part, whole, rtol=0, atol=1e-6 * size)
        else:
            same = list(part) == list(whole)
    except ValueError:
        same = False
    if not same:
        warn(
            f"{quote(source.name)} depends on the other rows, so it will mean something else in "
            "new data. Use center() or standardize(), which remember the training rows, or "
            "compute the column beforehand."
        )


@dataclass(frozen=True)
class Factor:
    """A variable that is either `width` columns of numbers, or categories with these `levels`."""

    variable: Variable
    width: int
    levels: tuple[Any, ...] | None

    @classmethod
    def learn(cls, reading: Reading, n_rows: int) -> tuple[Factor, np.ndarray]:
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


def level_codes(values: Any, levels: Sequence[Any], name: Any) -> np.ndarray:
    """Give the place of each value among the training levels."""
    codes, found = factorize(values, name)
    places = {level: i for i, level in enumerate(levels)}
    unseen = [level for level in found if level not in places]
    if unseen:
        raise ValueError(
            f"{quote(name)} holds {name_some(unseen)}, but the model knows only the levels "
            f"{name_some(levels)}. Recode or drop those rows."
        )
    return np.array([places[level] for level in found], dtype=int)[codes]


def _levels(reading: Reading) -> tuple[Any, ...]:
    name, values = reading.variable.name, reading.values
    if values.ndim > 1:
        raise ValueError(f"{quote(name)} must be a single column to be categorical.")
    if reading.box is not None and reading.box.levels is not None:
        with _blaming(name, (), ()):
            levels = pd.Index(list(reading.box.levels), tupleize_cols=False)
            if not levels.is_unique:
                raise ValueError("its levels repeat")
        return tuple(levels.tolist())
    if values.dtype == bool:
        return False, True
    codes, levels = factorize(values, name)
    if reading.box is None and not isinstance(values, pd.Categorical):
        if fault := text_fault(name, levels, np.bincount(codes)):
            raise ValueError(fault)
        _warn_about_spaces(name, levels)
    return tuple(levels)


def _warn_about_spaces(name: Any, levels: list[Any]) -> None:
    stripped = [normalize("NFC", v).strip(_INVISIBLE) if isinstance(v, str) else v for v in levels]
    if "" in stripped or len(set(stripped)) < len(stripped):
        warn(
            f"{quote(name)} has levels that are blank or differ only invisibly, among "
            f"{name_some(levels)}. Each is a category of its own: use str.strip() to merge them, "
            "and NaN for missing values."
        )
