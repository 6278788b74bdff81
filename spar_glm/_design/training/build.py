"""Make a `Design` from a formula and a frame, or from arrays.

Both routes read their inputs and then take the same steps: set aside the rows of weight 0, find
every hole, and only then learn classes, levels and transforms from the rows that remain.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._support.messages import name_some, quote, spell, warn
from ..encoding.encoder import Encoder, numbered
from ..encoding.layout import Layout
from ..encoding.response import Response, split
from ..formula.expressions import Binding
from ..formula.factors import Variable, missing_rows, read_raw, read_training
from ..formula.parser import Parser, Terms
from ..frames.arrays import as_array, as_matrix, equal_columns, is_dask
from ..frames.columns import as_numbers, factorize, is_numeric, is_real, take, typed_by_rows
from ..frames.containers import as_series, as_table
from ..frames.rows import RowFilter
from ..frames.table import Table
from ..frames.vectors import (
    OFFSETS,
    WEIGHTS,
    as_columns,
    first_index,
    is_name,
    row_values,
    side_table,
    total_offset,
)
from .design import Design
from .draft import Draft, only_intercept
from .weightless import narrowed, where_possible, with_derived

_NO_TERMS = np.empty(0, dtype=int)
# What pandas and polars call the row numbers that to_csv and R's write.csv put first.
_ROW_NUMBER_LABELS = ("Unnamed: 0", "")


@dataclass(frozen=True)
class _Endog:
    """The user's response."""

    name: str
    binomial: bool
    columns: list[tuple[Any, Any]]  # the label and values of each column that it reads
    bindings: list[Binding]  # none, if those columns are the response themselves

    def holes(self, table: Table | None, rows: np.ndarray) -> list[tuple[Any, np.ndarray]]:
        """Mark, for each column, the rows in which it leaves the response without a value."""
        missing: Any = True
        if table is not None and self.bindings:
            missing = np.any(
                [missing_rows(s, table, rows, False)[0] for s in self.bindings], axis=0
            )
        return [(label, np.asarray(pd.isna(values)) & missing) for label, values in self.columns]

    def read(
        self, table: Table | None, rows: np.ndarray, reader: Any = read_training
    ) -> tuple[list[Any], tuple[Variable, ...]]:
        """Give its values in rows without holes, and how to read them from new data."""
        if table is None or not self.bindings:
            return [take(typed_by_rows(values, rows), rows) for _, values in self.columns], ()
        readings = [reader(binding, table, rows) for binding in self.bindings]
        columns = [column for reading in readings for column in split(reading.in_level_order())]
        return columns, tuple(reading.variable for reading in readings)


@dataclass(frozen=True)
class _Inputs:
    """The user's data before any row is dropped. `table` is None if the predictors are a matrix."""

    table: Table | None
    index: pd.Index | None
    endog: _Endog
    specs: dict[str, Any]  # the offsets and weights, as they were given
    vectors: dict[str, np.ndarray]  # and their values
    row_filter: RowFilter


def design_from_formula(
    formula: str,
    data: Any,
    *,
    binomial: bool,
    unpenalized: Any,
    missing: str,
    env: patsy.EvalEnvironment,
    **vectors: Any,
) -> Design:
    """Read a formula against a frame. Names that are not columns are looked up in `env`."""
    if not isinstance(formula, str):
        raise TypeError(
            f"formula must be a string such as 'y ~ .', not {type(formula).__name__}. For a "
            "response and a matrix, use SPARGLM.from_arrays."
        )
    table = as_table(data, "the data")
    if table is None:
        raise TypeError(
            "data must have named columns, like a DataFrame or a dict of columns, but it is "
            f"{type(data).__name__}. Convert it, or for a matrix use SPARGLM.from_arrays."
        )
    rows = RowFilter(table.n_rows, missing)
    specs = _given(vectors)
    terms = Terms(table, env.namespace)
    parser = Parser(formula, terms, "The formula")
    response = parser.response()
    bindings = [terms.binding(factor) for factor in response]
    read = list(dict.fromkeys(j for binding in bindings for j in binding.inputs))
    unpenalized, apart = _unpenalized_terms(unpenalized, terms)
    named = _named_columns(specs, table)
    dot = _dot(table, read + named + _unpenalized_columns(terms, unpenalized, apart))
    chosen = parser.predictors(dot)
    chosen = _coded_once(terms, chosen[~np.isin(chosen, unpenalized)])
    leaks = response + read if len(read) == 1 else response
    _refuse_response(terms, np.concatenate([chosen, unpenalized]), leaks, named)
    name = " + ".join(str(binding.name) for binding in bindings)
    endog = _Endog(name, binomial, [(table.labels[j], table.column(j)) for j in read], bindings)
    inputs = _read_vectors(specs, endog, table, table.index, rows)
    exog, draft = (
        _predictors(terms, chosen),
        Draft(terms, unpenalized) if len(unpenalized) else None,
    )
    try:
        design = _assemble(formula, inputs, exog, draft, apart)
    except ValueError as error:
        if hint := table.units_hint():
            raise ValueError(f"{error}{hint}") from error
        raise
    outside = [table.column(j) for j in read if j >= table.n_own]
    if outside:
        others = terms.inputs(np.append(chosen[~np.isin(chosen, exog.plain)], unpenalized).tolist())
        if copies := _response_copies(design, outside, table, others + named):
            raise ValueError(
                f"The response {quote(name)} comes from a variable outside the data, and the same "
                f"values are a predictor: {name_some(copies)}. Name that column as the response, "
                f"or leave it out with '- {spell(copies[0])}'."
            )
    return design


def design_from_arrays(
    endog: Any, exog: Any, *, binomial: bool, unpenalized: Any, missing: str, **vectors: Any
) -> Design:
    """Read a response and a matrix or a frame. A matrix is neither copied nor converted."""
    specs = _given(vectors)
    name = _endog_name(endog)
    endog, exog = as_series(endog, "endog"), as_series(exog, "exog")
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    table = as_table(exog, "exog")
    index = first_index(exog) if table is None else table.index
    if table is None:
        exog = as_matrix(exog, "exog")
        exog = exog[:, None] if exog.ndim == 1 else exog
    n_rows = exog.shape[0] if table is None else table.n_rows
    rows = RowFilter(n_rows, missing)
    if index is None:
        index = first_index(endog, unpenalized, *specs.values())
    elif table is not None:
        _refuse_transposed(first_index(endog), index, table)
    columns = as_columns(endog, "endog", n_rows, index)
    response = _Endog(name or "y", binomial, [(name or "y", column) for column in columns], [])
    inputs = _read_vectors(specs, response, table, index, rows)
    draft, apart = None, unpenalized
    if table is not None:
        terms = Terms(table, {})
        unpenalized, apart = _unpenalized_terms(unpenalized, terms)
        draft = Draft(terms, unpenalized) if len(unpenalized) else None
        same = _copies(table, {name: columns[0]}) if len(columns) == 1 else []
        if same and same[0] < table.n_dot:
            raise ValueError(f"The response {quote(name)} is also a column of exog. Drop it there.")
        left_out = _named_columns(specs, table) + _unpenalized_columns(terms, unpenalized, apart)
        exog = _predictors(terms, _dot(table, left_out))
    elif isinstance(unpenalized, str):
        raise TypeError("unpenalized names terms, but arrays have no names. Pass its values.")
    design = _assemble(None, inputs, exog, draft, apart)
    if not is_dask(design.exog) and (copies := _response_copies(design, columns, None, [])):
        warn(f"The response has the same values as {name_some(copies)} in exog. Drop it there.")
    return design


def _endog_name(endog: Any) -> str | None:
    if isinstance(endog, pd.DataFrame):
        return " + ".join("y" if each in (None, "") else str(each) for each in endog.columns)
    name = getattr(endog, "name", None)
    return None if name in (None, "") or is_dask(endog) else str(name)


def _refuse_transposed(labels: pd.Index | None, index: pd.Index, table: Table) -> None:
    if labels is None or len(labels) != table.n_dot or labels.isin(index.to_flat_index()).all():
        return
    if (table.find_all(labels.tolist()) >= 0).all():
        raise ValueError(
            "The row labels of endog are the column labels of exog. Samples belong in rows, so "
            "pass its transpose, exog.T."
        )


def _response_copies(
    design: Design, columns: list[Any], table: Table | None, others: list[int]
) -> list[Any]:
    """Name the columns of exog, and those at `others`, that repeat a column of the response."""
    weighted = design.var_weights * design.freq_weights > 0
    rows, names = design.rows[weighted], []
    for values in [*(take(column, rows) for column in columns), design.endog[weighted]]:
        for j in dict.fromkeys(others):
            if table is not None and _same(values, take(table.column(j), rows)):
                names.append(table.labels[j])
        if is_numeric(values) and len(rows):
            found = equal_columns(design.exog, rows, as_numbers(values, "endog").astype(float))
            names += list(design.encoder.exog_labels(found)) if len(found) else []
    return list(dict.fromkeys(names))


def _same(first: Any, second: Any) -> bool:
    return bool(pd.Series(first, dtype=object).equals(pd.Series(second, dtype=object)))


def _given(vectors: dict[str, Any]) -> dict[str, Any]:
    """Keep the offsets and weights that were given, as column labels or as values."""
    return {what: vectors[what] for what in (*OFFSETS, *WEIGHTS) if vectors[what] is not None}


def _named_columns(specs: Mapping[str, Any], table: Table) -> list[int]:
    return [table.require(spec, what) for what, spec in specs.items() if is_name(spec)]


def _dot(table: Table, left_out: list[int]) -> np.ndarray:
    included = np.arange(len(table.labels)) < table.n_dot
    included[left_out] = False
    return np.flatnonzero(included)


def _copies(table: Table, columns: Mapping[Any, Any]) -> list[int]:
    """Find the columns of the table that have both the label and the values of one of these."""
    return [
        j
        for label, values in columns.items()
        if label is not None
        and (j := table.find(label)) is not None
        and _same(values, table.column(j))
    ]


def _unpenalized_terms(spec: Any, terms: Terms) -> tuple[np.ndarray, Any]:
    """Give the terms that ``unpenalized`` names, or else the values that it holds."""
    table = terms.table
    if isinstance(spec, str):
        spec = [spec] if spec.strip() else []
    if not isinstance(spec, list | tuple | pd.Index) or not all(isinstance(s, str) for s in spec):
        return _NO_TERMS, spec
    parts = [
        np.array([table.find(text)])
        if table.positions.get(text) is not None
        else Parser(text.strip().removeprefix("~"), terms, "unpenalized").predictors(None)
        for text in spec
    ]
    return pd.unique(np.concatenate([_NO_TERMS, *parts])), None


def _unpenalized_columns(terms: Terms, unpenalized: np.ndarray, apart: Any) -> list[int]:
    """Find the columns that ``unpenalized`` names, or of which it holds a copy."""
    table = terms.table
    if apart is None:
        return terms.inputs(unpenalized.tolist())
    side, positional = _side_table(apart, table.n_rows, table.index)
    columns = {label: side.column(j) for j, label in enumerate(side.labels)}
    return [] if positional else _copies(table, columns)


def _coded_once(terms: Terms, chosen: np.ndarray) -> np.ndarray:
    """Take out of the dot the columns that also have a main effect through C()."""
    recoded = []
    for term in chosen[chosen < 0].tolist():
        first, *others = map(terms.binding, terms.factors(term))
        if not others and first.expression is not None and first.expression.is_recoding:
            recoded += [j for j in first.inputs[:1] if j not in terms.named]
    return chosen[~np.isin(chosen, recoded)] if recoded else chosen


def _refuse_response(terms: Terms, chosen: np.ndarray, leaks: list[int], named: list[int]) -> None:
    others = chosen[chosen < 0].tolist()
    used = {*named, *terms.inputs(others), *(f for term in others for f in terms.factors(term))}
    for factor in leaks:
        if factor in used or (factor >= 0 and factor in chosen):
            raise ValueError(
                f"The response {quote(terms.binding(factor).name)} is also used as a predictor, an "
                "offset or a weight. Remove it there."
            )


def _predictors(terms: Terms, chosen: np.ndarray) -> Draft:
    table = terms.table
    for label in _ROW_NUMBER_LABELS:
        j = table.positions.get(label)
        if j is not None and j in chosen and j not in terms.named and is_real(table.column(j)):
            warn(
                f"The column {label!r} is used as a predictor, but it looks like row numbers "
                f"saved with the file. Read it with index_col=0, or write '- {spell(label)}'."
            )
    return Draft(terms, chosen)


def _read_vectors(
    specs: dict[str, Any],
    endog: _Endog,
    table: Table | None,
    index: pd.Index | None,
    row_filter: RowFilter,
) -> _Inputs:
    """Read the weights and offsets, and set aside the rows that have no weight or no trials."""
    n_rows, weighted, vectors = len(row_filter.keep), row_filter.weighted, {}
    for what in WEIGHTS:
        if what in specs:
            vectors[what] = row_values(specs[what], what, table, n_rows, index, weighted)
            row_filter.set_aside(vectors[what] == 0)
    if endog.binomial and endog.columns:
        no_trials = np.zeros(n_rows, dtype=bool)
        with suppress(ValueError):  # Faults are reported later, if their rows are not dropped.
            holes = np.any([h for _, h in endog.holes(table, np.flatnonzero(weighted))], axis=0)
            rows = np.flatnonzero(weighted & ~holes)
            counts, _ = endog.read(table, rows, read_raw)
            if len(counts) == 2 and all(map(is_real, counts)):
                no_trials[rows] = (counts[0] == 0) & (counts[1] == 0)
        row_filter.set_aside(no_trials)
    if table is not None and not weighted.all():
        table.type_by(weighted)
    offsets = {
        k: row_values(specs[k], k, table, n_rows, index, weighted) for k in specs if k in OFFSETS
    }
    return _Inputs(table, index, endog, specs, offsets | vectors, row_filter)


def _assemble(
    formula: str | None, inputs: _Inputs, exog: Any, draft: Draft | None, apart: Any
) -> Design:
    """Choose the rows, and code the response and the predictors.

    `exog` is a `Draft` or a matrix. Unpenalised terms come as a `draft`, or as values `apart`.
    """
    table, index, row_filter = inputs.table, inputs.index, inputs.row_filter
    n_rows, positional = len(row_filter.keep), False
    if apart is not None:
        side, positional = _unpenalized_apart(apart, n_rows, index)
        side.type_by(row_filter.weighted)
        draft = Draft(Terms(side, {}), np.arange(len(side.labels)))
    rows = _settle_rows(inputs, exog, draft)
    weightless, unknown = np.flatnonzero(~row_filter.weighted), row_filter.unknown
    response, endog, trials = _response(inputs, rows, weightless)

    # The unpenalised terms are coded first, so that they span all that the user asked for.
    spanned = only_intercept()
    unpenalized_layout, unpenalized = Layout(pd.RangeIndex(0)), np.empty((n_rows, 0))
    if draft is not None:
        unpenalized_layout, unpenalized = draft.finish(rows, spanned, penalized=False)
        unpenalized = as_array(unpenalized, "unpenalized")
        unpenalized = with_derived(
            unpenalized, unpenalized_layout, draft.table, weightless, unknown
        )
        if positional:
            unpenalized_layout = Layout(pd.RangeIndex(unpenalized_layout.width), positional=True)
    if table is None:
        layout, others = Layout(pd.RangeIndex(exog.shape[1]), positional=True), None
    else:
        others = table.without(exog.plain)
        layout, exog = exog.finish(
            rows, spanned if apart is None else only_intercept(), penalized=True
        )
        exog = with_derived(exog, layout, table, weightless, unknown)
    if not layout.width:
        raise ValueError(
            "There are no predictors to penalise. Give at least one besides the intercept and "
            "the unpenalised terms; 'y ~ .' takes every other column."
        )

    labels = {what: spec if is_name(spec) else None for what, spec in inputs.specs.items()}
    stand_in, rows = rows[0], np.union1d(rows, weightless)
    read = np.where(unknown[rows], stand_in, rows)
    kept = {what: values[rows] for what, values in inputs.vectors.items()}
    return Design(
        endog=endog[rows],
        exog=exog,
        exog_rows=None if len(rows) == n_rows and not unknown.any() else read,
        unpenalized=unpenalized[read].astype(float),
        offset=np.where(unknown[rows], np.nan, total_offset(kept, len(rows))),
        var_weights=np.nan_to_num(kept.get("var_weights", 1.0) * trials[rows]),
        freq_weights=np.nan_to_num(kept.get("freq_weights", np.ones(len(rows)))),
        trials=np.nan_to_num(trials[rows], nan=1.0),
        rows=rows,
        n_input_rows=n_rows,
        index=None if index is None else index[rows],
        encoder=Encoder(formula, response, layout, unpenalized_layout, apart is not None, labels),
        _input_index=index,
        _others=others,
    )


def _side_table(values: Any, n_rows: int, index: pd.Index | None) -> tuple[Table, bool]:
    values = as_series(values, "unpenalized")
    if isinstance(values, pd.Series) and values.name is not None:
        values = values.to_frame()
    return side_table(values, "unpenalized", n_rows, index)


def _unpenalized_apart(values: Any, n_rows: int, index: pd.Index | None) -> tuple[Table, bool]:
    table, positional = _side_table(values, n_rows, index)
    columns = np.arange(len(table.labels))
    if positional:
        if not table.are_numeric(columns).all():
            raise TypeError("unpenalized holds text. Pass a DataFrame to have it dummy-coded.")
        table = Table(table.frame.set_axis(numbered("z", columns), axis=1), "unpenalized")
    return table, positional


def _settle_rows(inputs: _Inputs, exog: Any, unpenalized: Draft | None) -> np.ndarray:
    """Find the holes of every input, and give the rows to learn from."""
    row_filter = inputs.row_filter
    holes = inputs.endog.holes(inputs.table, np.flatnonzero(row_filter.keep))
    for label, missing in [*holes, *((k, np.isnan(v)) for k, v in inputs.vectors.items())]:
        row_filter.note([label], missing & row_filter.weighted)
    drafts = [draft for draft in (unpenalized, exog) if isinstance(draft, Draft)]
    for draft in drafts:
        draft.note_factor_holes(row_filter)
    for draft in drafts:
        draft.note_plain_holes(row_filter)
    if inputs.table is None:
        row_filter.scan([exog], lambda columns: numbered("x", columns))

    def response_varies(rows: np.ndarray) -> bool:
        return any(len(factorize(v[rows], k)[1]) > 1 for k, v in inputs.endog.columns)

    return row_filter.finish(response_varies)


def _response(
    inputs: _Inputs, rows: np.ndarray, weightless: np.ndarray
) -> tuple[Response, np.ndarray, np.ndarray]:
    """Learn the response from `rows`, and give its values and trials over all rows."""
    endog, table = inputs.endog, inputs.table
    columns, variables = endog.read(table, rows)
    response = Response.learn(endog.name, columns, endog.binomial, variables)
    coded = np.full((2, len(inputs.row_filter.keep)), np.nan)
    coded[:, rows] = response.encode(columns)

    def encode(some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if table is None or not variables:
            return response.encode(endog.read(table, some)[0])
        found = (variable.read(narrowed(table, variable.columns, some)) for variable in variables)
        return response.encode([column for _, values in found for column in split(values)])

    for _, values in endog.columns:
        weightless = weightless[~pd.isna(values[weightless])]
    where_possible(encode, weightless, coded)
    return response, coded[0], coded[1]
