"""Turn terms into a matrix and its layout, learning levels and transforms from the rows in use.

Whether a categorical factor gets a column for each level or one fewer depends on the terms
around it: ``a:g`` has one fewer beside ``a``. patsy decides that. It is told only about terms
that are not plain columns, and about the plain columns that occur in such terms.
"""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..._support import name_some, quote
from ..encoding.layout import Block, CodedFactor, Layout
from ..formula.expressions import Binding
from ..formula.factors import Factor, Variable, holes, missing_rows, read_training, where_possible
from ..formula.parser import TermIndex
from ..formula.patsy_internals import contrast_matrix, pick_codings
from ..formula.transforms import MOST_CELLS
from ..frames.arrays import as_array, side_by_side
from ..frames.rows import RowFilter

# For each set of numeric factors, patsy's record of the categorical effects that are spanned.
Spanned = defaultdict[frozenset[int], set[Any]]

_MOST_CROSSED = 10


def only_intercept() -> Spanned:
    """Give the record of spanned effects for a model with only an intercept."""
    spanned: Spanned = defaultdict(set)
    pick_codings([], spanned[frozenset()])
    return spanned


class Draft:
    """Builds a matrix in two steps: note its missing values, then encode the rows that are kept."""

    positional = False  # the user gave its columns no names

    def __init__(self, terms: TermIndex, numbers: np.ndarray, *, penalized: bool) -> None:
        self._penalized = penalized
        self._terms, self.table, self.numbers = terms, terms.table, numbers
        self._is_plain = numbers >= 0
        self._is_plain[self._is_plain] = self.table.are_numeric(numbers[self._is_plain])
        self.plain = numbers[self._is_plain]
        self._others = numbers[~self._is_plain].tolist()
        self._bindings = {f: terms.binding(f) for t in self._others for f in terms.factors(t)}
        self._joined: np.ndarray | None = None
        self._factors: dict[int, Factor] = {}
        self._contrasts: dict[int, Any] = {}
        self._empty: set[int] = set()
        self._means: dict[Any, np.ndarray] = {}
        self._sum_to_one: set[int] = set()  # the bases that hold a constant, as that of cr() does

    def note_factor_holes(self, rows: RowFilter) -> None:
        """Record the holes in the columns that are not plain."""
        table, penalized, counted = self.table, self._penalized, set(self.plain.tolist())
        for binding in self._bindings.values():
            if not holes(table, binding.inputs).any():
                continue
            kept, fills = np.flatnonzero(rows.keep), rows.policy == "mean"
            missing, numeric = missing_rows(binding, table, kept, fills)
            for j in binding.inputs:
                own = holes(table, [j]) & missing
                rows.note([table.labels[j]], own, penalized, numeric, j in counted)
                counted.update([j] if own.any() else [])

    def note_plain_holes(self, rows: RowFilter) -> None:
        """Record the holes in the plain columns."""
        pieces = self.table.pieces(self.plain)
        if not self._others:
            self._joined = self.table.join(pieces)
        parts = side_by_side(pieces) if self._joined is None else [self._joined]
        too_many = max(len(self.plain), 1 + bool(self._others))  # all, as a failed join leaves them
        rows.scan(parts, lambda at: self.table.labels[self.plain[at]], self._penalized, too_many)

    def layout(self, row_filter: RowFilter, spanned: Spanned, weights: np.ndarray) -> Layout:
        """Learn from the kept rows how the columns are made. All rows have `weights`."""
        rows, penalized = np.flatnonzero(row_filter.keep), self._penalized
        if penalized and row_filter.policy == "auto":
            self._blank_empty_factors(rows)
        self._values, self._weights = self._learn_factors(rows), weights[rows]
        codings = self._choose_codings(spanned)
        self._check_size({term: self._width(term, codings[term]) for term in self._others})
        factors, blocks, n_derived = tuple(self._factors.values()), [], 0
        places = {number: i for i, number in enumerate(self._factors)}
        plain_before = np.cumsum(self._is_plain)[~self._is_plain].tolist()
        for start, term in zip(plain_before, self._others, strict=True):
            for coding in codings[term]:
                coded = self._parts(term, coding)
                if names := _names([names for _, _, names in coded]):
                    parts = [CodedFactor(places[number], how) for number, how, _ in coded]
                    for k, part in enumerate(parts if len(parts) > 1 else ()):
                        factor = factors[part.factor]
                        if row_filter.fills(penalized, numeric := factor.levels is None):
                            whole = replace(part, coding=None) if numeric else part
                            parts[k] = replace(part, fill=self.means(factor, whole))
                    blocks.append(Block(start + n_derived, names, tuple(parts)))
                    n_derived += len(names)
        return Layout(self.table.labels.take(self.plain), factors, tuple(blocks))

    def means(self, factor: Factor, part: CodedFactor) -> np.ndarray:
        """Give the means of a factor's columns where they are known, or else 0."""
        is_contrast = isinstance(part.coding, np.ndarray)
        if (key := (part.factor, ... if is_contrast else part.coding)) in self._means:
            return self._means[key]
        values = replace(part, fill=None).values(factor, self._values[part.factor])
        total = (known := ~np.isnan(values)) @ self._weights
        means = np.where(known, values, 0) @ self._weights / np.where(total, total, 1)
        return np.asarray(means if is_contrast else self._means.setdefault(key, means))

    def factors_of_products(self, layout: Layout) -> dict[tuple[str, ...], list[np.ndarray]]:
        """Give each interaction's encoded factors over the kept rows, by its columns' names."""
        products = (block for block in layout.blocks if len(block.parts) > 1)
        return {own.names: [self._values[part.factor] for part in own.parts] for own in products}

    def matrix(self, layout: Layout, row_filter: RowFilter) -> Any:
        """Give the matrix over all rows, in which dropped rows mean nothing."""
        table, matrix = self.table, self._joined
        if matrix is None:
            rows, values = self._with_weightless(layout, row_filter)
            pieces, done, n_derived = [], 0, 0
            for block in layout.blocks:
                pieces += table.pieces(self.plain[done : (done := block.start - n_derived)])
                own = block.values(layout.factors, values.__getitem__)
                pieces.append(np.zeros((len(own), table.n_rows), dtype=own.dtype))
                pieces[-1][:, rows], n_derived = own, n_derived + len(own)
            matrix = table.join(pieces + table.pieces(self.plain[done:]))
        return matrix if self._penalized else as_array(matrix, "unpenalized")

    def _with_weightless(self, layout: Layout, row_filter: RowFilter) -> tuple[Any, list[Any]]:
        """Give the rows to code and the factors' values. Rows of weight 0 that fail are unknown."""
        kept, unknown, values = np.flatnonzero(row_filter.keep), row_filter.unknown, []
        if not len(weightless := np.flatnonzero(~row_filter.weighted & ~unknown)):
            return kept, self._values
        for factor, own in zip(layout.factors, self._values, strict=True):
            values.append(out := np.zeros((*own.shape[:-1], len(unknown)), own.dtype))
            out[..., kept], code = own, partial(factor.encode_rows, self.table)
            unknown[where_possible(code, weightless[~unknown[weightless]], out)] = True
        return slice(None), values

    def _blank_empty_factors(self, rows: np.ndarray) -> None:
        """Let a factor that an empty column leaves without a value stand for that column."""
        table = self.table
        for number, binding in self._bindings.items():
            empty = [j for j in binding.inputs if holes(table, [j])[rows].all()]
            if empty and missing_rows(binding, table, rows, False)[0][rows].all():
                self._bindings[number] = Binding(binding.name, (empty[0],))
                self._empty.add(number)

    def _learn_factors(self, rows: np.ndarray) -> list[np.ndarray]:
        values, faults, bases = [], {}, {}
        for number, binding in self._bindings.items():
            if number in self._empty:
                variable = Variable(binding.name, (self.table.labels[binding.inputs[0]],), None)
                self._factors[number] = Factor(variable, 1, None)
                values.append(np.full((1, len(rows)), np.nan))
                continue
            reading = read_training(binding, self.table, rows)
            try:
                self._factors[number], encoded = Factor.learn(reading, self.table.n_rows)
            except ValueError as fault:
                faults[binding.name] = fault
                continue
            self._contrasts[number] = reading.contrast
            values.append(encoded[..., rows])
            if len(encoded) > 1 and not reading.is_categorical:
                bases[self._terms.term((number,))] = len(encoded)
                self._check_size(bases)
                if np.allclose(reading.values.sum(axis=1), 1, rtol=0, atol=1e-9):
                    self._sum_to_one.add(number)
        if faults:
            first, *others = faults
            more = f" Other columns need attention too: {name_some(others)}." if others else ""
            raise ValueError(f"{faults[first]}{more}")
        return values

    def _choose_codings(self, spanned: Spanned) -> dict[int, list[dict[str, bool]]]:
        """For each term, list its blocks as {categorical factor: whether all levels are kept}."""
        numeric = {f for f, factor in self._factors.items() if factor.levels is None}
        # An unpenalised column may yet occur in a penalised term, so all of those are recorded.
        involved = self.plain[np.isin(self.plain, list(numeric)) | (not self._penalized)].tolist()
        numeric.update(involved)
        codings = {}
        for term in sorted(involved + self._others, key=lambda t: len(self._terms.factors(t))):
            factors = self._terms.factors(term)
            if len(set(factors) - numeric) > _MOST_CROSSED:
                raise ValueError(
                    f"{quote(self._terms.name(term))} crosses more than {_MOST_CROSSED} "
                    "categorical factors. Combine them into one column first."
                )
            record = spanned[frozenset(numeric.intersection(factors))]
            # As text, because patsy tells effects apart by hash alone, and hash(-1) == hash(-2).
            categorical = [str(f) for f in factors if f not in numeric]
            codings[term] = pick_codings(categorical, record)
        return codings

    def _parts(self, term: int, coding: dict[str, bool]) -> list[tuple[int, Any, list[str]]]:
        """List the factors of one block, each with its coding and the names of its columns."""
        parts, penalized = list[tuple[int, Any, list[str]]](), self._penalized
        for number in self._terms.factors(term):
            factor = self._factors[number]
            name = factor.variable.name
            if factor.levels is None:
                suffixes = [f"[{i}]" for i in range(factor.width)] if factor.width > 1 else [""]
                names = [f"{name}{suffix}" for suffix in suffixes]
                if not penalized and self._is_redundant(number, term):
                    parts.append((number, "reduced", names[1:]))
                else:
                    parts.append((number, None, names))
            elif str(number) in coding:
                # A text column with one level is a constant column, and is shown like any other.
                full = coding[str(number)] or (penalized and term >= 0 and len(factor.levels) == 1)
                how, suffixes = _contrast(name, factor.levels, self._contrasts[number], full)
                parts.append((number, how, [f"{name}{suffix}" for suffix in suffixes]))
        return parts

    def _is_redundant(self, number: int, term: int) -> bool:
        """Tell whether the columns of a basis add up to the intercept, or to another term."""
        rest = tuple(f for f in self._terms.factors(term) if f != number)
        return number in self._sum_to_one and (not rest or self._terms.term(rest) in self.numbers)

    def _width(self, term: int, codings: list[dict[str, bool]]) -> int:
        """Count the columns of a term."""

        def width(number: int, coding: dict[str, bool]) -> int:
            factor = self._factors[number]
            if factor.levels is None or str(number) not in coding:
                return factor.width
            return len(factor.levels) - (not coding[str(number)])

        return sum(math.prod(width(f, c) for f in self._terms.factors(term)) for c in codings)

    def _check_size(self, widths: dict[int, int]) -> None:
        total, most = sum(widths.values()), MOST_CELLS // self.table.n_rows
        if total > most:
            widest = max(widths, key=widths.__getitem__)
            raise ValueError(
                f"The terms would make {total:,} columns, and the limit for these rows is "
                f"{most:,}. The widest, {quote(self._terms.name(widest))}, would make "
                f"{widths[widest]:,}. Use fewer terms or levels, or build a sparse matrix and use "
                "from_arrays."
            )


def _names(names: list[list[str]]) -> tuple[str, ...]:
    return tuple(":".join(reversed(combination)) for combination in product(*names[::-1]))


def _contrast(
    name: Any, levels: tuple[Any, ...], contrast: Any, full: bool
) -> tuple[Any, list[str]]:
    if contrast is None:
        if full:
            return "full", [f"[{level}]" for level in levels]
        return "reduced", [f"[T.{level}]" for level in levels[1:]]
    try:
        coded = contrast_matrix(contrast, levels, full)
        matrix = np.array(coded.matrix, dtype=float)
        if len(matrix) != len(levels) or not np.isfinite(matrix).all():
            raise ValueError("it needs one row of finite numbers for each level")
    except Exception as error:
        raise ValueError(
            f"The contrast of {quote(name)} does not suit the levels {name_some(levels)}: {error}."
        ) from error
    return matrix, list(coded.column_suffixes)
