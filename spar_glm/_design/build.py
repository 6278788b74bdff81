"""Make a `Design` from a formula and a frame, or from arrays.

Both routes read their inputs and then take the same steps: find every hole, settle which rows
are used, and only then learn classes, levels and transforms from those rows.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .arrays import as_matrix
from .columns import factorize, is_real, take
from .design import Design, Leftovers
from .draft import Draft, only_intercept
from .encoder import Encoder, numbered
from .expressions import Source
from .factors import Variable, read_training
from .formula import Parser, Terms
from .layout import Layout
from .messages import quote, spell, warn
from .response import Response, split
from .rows import RowFilter
from .schema import Schema
from .table import Table, as_table, comes_from
from .vectors import as_columns, first_index, is_name, row_values, side_table, total_offset

_NO_TERMS = np.empty(0, dtype=int)
# What pandas and polars call the row numbers that to_csv and R's write.csv put first.
_ROW_NUMBER_LABELS = ("Unnamed: 0", "")


@dataclass(frozen=True)
class _Inputs:
    """The user's data, read but not yet filtered."""

    formula: str | None
    n_rows: int
    index: pd.Index | None
    table: Table | None
    exog: Any  # a Draft of the table's columns, or a matrix
    endog_name: str
    endog_columns: list[tuple[Any, Any]]  # the label and values of each column that it reads
    endog_sources: list[Source]  # none, if those columns are the response themselves
    unpenalized_terms: Draft | None
    unpenalized_apart: Any


def design_from_formula(
    formula: str,
    data: Any,
    *,
    binomial: bool,
    unpenalized: Any,
    offset: Any,
    exposure: Any,
    var_weights: Any,
    freq_weights: Any,
    missing: str,
    env: patsy.EvalEnvironment,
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
            f"data must be a pandas or polars DataFrame or a dict of columns, not "
            f"{type(data).__name__}. Convert it, or for a matrix use SPARGLM.from_arrays."
        )
    rows = RowFilter(table.n_rows, missing)
    specs = _given(offset, exposure, var_weights, freq_weights)
    terms = Terms(table, env.namespace)
    parser = Parser(formula, terms, "The formula")
    response = parser.response()
    sources = [terms.source(factor) for factor in response]
    read = list(dict.fromkeys(j for source in sources for j in source.inputs))
    fixed, apart = _unpenalized_terms(unpenalized, terms)
    named = _named_columns(specs, table)
    dot = _dot(table, read + named + _unpenalized_columns(terms, fixed, apart))
    chosen = parser.predictors(dot)
    chosen = _coded_once(terms, chosen[~np.isin(chosen, fixed)])
    leaks = response + read if len(read) == 1 else response
    _refuse_response(terms, np.concatenate([chosen, fixed]), leaks, named)
    inputs = _Inputs(
        formula,
        table.n_rows,
        table.index,
        table,
        _predictors(terms, chosen),
        " + ".join(str(source.name) for source in sources),
        [(table.labels[j], table.column(j)) for j in read],
        sources,
        Draft(terms, fixed) if len(fixed) else None,
        apart,
    )
    return _assemble(inputs, specs, rows, binomial)


def design_from_arrays(
    endog: Any,
    exog: Any,
    *,
    binomial: bool,
    unpenalized: Any,
    offset: Any,
    exposure: Any,
    var_weights: Any,
    freq_weights: Any,
    missing: str,
) -> Design:
    """Read a response and a matrix or a frame. A matrix is neither copied nor converted."""
    specs = _given(offset, exposure, var_weights, freq_weights)
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    table = as_table(exog, "exog")
    if table is None:
        exog = as_matrix(exog, "exog")
        exog = exog[:, None] if exog.ndim == 1 else exog
    n_rows = exog.shape[0] if table is None else table.n_rows
    rows = RowFilter(n_rows, missing)
    index = None if table is None else table.index
    if index is None:
        index = first_index(endog, unpenalized, *specs.values())
    columns = as_columns(endog, "endog", n_rows, index)
    named = isinstance(endog, pd.Series) or comes_from(endog, "polars")
    own_name = getattr(endog, "name", None) if named else None
    names = endog.columns if isinstance(endog, pd.DataFrame) else [own_name]
    name = " + ".join("y" if each is None or each == "" else str(each) for each in names)
    fixed_terms = None
    if table is not None:
        if len(columns) == 1 and _copies(table, {names[0]: columns[0]}):
            raise ValueError(f"The response {quote(name)} is also a column of exog. Drop it there.")
        terms = Terms(table, {})
        fixed, unpenalized = _unpenalized_terms(unpenalized, terms)
        fixed_terms = Draft(terms, fixed) if len(fixed) else None
        left_out = _named_columns(specs, table) + _unpenalized_columns(terms, fixed, unpenalized)
        exog = _predictors(terms, _dot(table, left_out))
    elif isinstance(unpenalized, str):
        raise TypeError("unpenalized names terms, but arrays have no names. Pass its values.")
    endog_columns = [(name, column) for column in columns]
    inputs = _Inputs(
        None, n_rows, index, table, exog, name, endog_columns, [], fixed_terms, unpenalized
    )
    return _assemble(inputs, specs, rows, binomial)


def _given(*specs: Any) -> dict[str, Any]:
    kinds = ("offset", "exposure", "var_weights", "freq_weights")
    return {what: spec for what, spec in zip(kinds, specs, strict=True) if spec is not None}


def _named_columns(specs: Mapping[str, Any], table: Table) -> list[int]:
    return [table.require(spec, what) for what, spec in specs.items() if is_name(spec)]


def _dot(table: Table, left_out: list[int]) -> np.ndarray:
    included = np.arange(len(table.labels)) < table.frame.shape[1]
    included[left_out] = False
    return np.flatnonzero(included)


def _copies(table: Table, columns: Mapping[Any, Any]) -> list[int]:
    """Find the columns of the table that have both the label and the values of one of these."""
    return [
        j
        for label, values in columns.items()
        if label is not None
        and (j := table.find(label)) is not None
        and pd.Series(values, dtype=object).equals(pd.Series(table.column(j), dtype=object))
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


def _unpenalized_columns(terms: Terms, fixed: np.ndarray, apart: Any) -> list[int]:
    """Find the columns that ``unpenalized`` names, or of which it holds a copy."""
    table = terms.table
    if not isinstance(apart, pd.Series | pd.DataFrame):
        return terms.inputs(fixed.tolist())
    side, _ = side_table(pd.DataFrame(apart), "unpenalized", table.n_rows, table.index)
    return _copies(table, {label: side.column(j) for j, label in enumerate(side.labels)})


def _coded_once(terms: Terms, chosen: np.ndarray) -> np.ndarray:
    """Take out of the dot the columns that also have a main effect through C()."""
    recoded = []
    for term in chosen[chosen < 0].tolist():
        first, *others = map(terms.source, terms.factors(term))
        if not others and first.expression is not None and first.expression.is_recoding:
            recoded += [j for j in first.inputs[:1] if j not in terms.named]
    return chosen[~np.isin(chosen, recoded)] if recoded else chosen


def _refuse_response(terms: Terms, chosen: np.ndarray, leaks: list[int], named: list[int]) -> None:
    others = chosen[chosen < 0].tolist()
    used = {*named, *terms.inputs(others), *(f for term in others for f in terms.factors(term))}
    for factor in leaks:
        if factor in used or (factor >= 0 and factor in chosen):
            raise ValueError(
                f"The response {quote(terms.source(factor).name)} is also used as a predictor, an "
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


def _assemble(
    inputs: _Inputs, specs: dict[str, Any], row_filter: RowFilter, binomial: bool
) -> Design:
    n_rows, index, table, exog = inputs.n_rows, inputs.index, inputs.table, inputs.exog
    vectors = {what: row_values(spec, what, table, n_rows, index) for what, spec in specs.items()}
    fixed, positional = inputs.unpenalized_terms, False
    if inputs.unpenalized_apart is not None:
        fixed, positional = _unpenalized_apart(inputs.unpenalized_apart, n_rows, index)
    rows = _settle_rows(inputs, vectors, fixed, row_filter)
    response, endog, trials = _response(inputs, rows, binomial)

    # The unpenalised terms are coded first, so that they span all that the user asked for.
    spanned = only_intercept()
    fixed_layout, unpenalized = Layout(pd.RangeIndex(0)), np.empty((n_rows, 0))
    if fixed is not None:
        fixed_layout, unpenalized = fixed.finish(rows, spanned, penalized=False)
        if positional:
            fixed_layout = Layout(pd.RangeIndex(fixed_layout.width), positional=True)
    apart = inputs.unpenalized_apart is not None
    if table is None:
        layout, others = Layout(pd.RangeIndex(exog.shape[1]), positional=True), None
    else:
        others = table.without(exog.plain)
        layout, exog = exog.finish(rows, only_intercept() if apart else spanned, penalized=True)
    if not layout.width:
        raise ValueError(
            "There are no predictors to penalise. Give at least one besides the intercept and "
            "the unpenalised terms; 'y ~ .' takes every other column."
        )

    labels = {what: spec if is_name(spec) else None for what, spec in specs.items()}
    kept = {what: values[rows] for what, values in vectors.items()}
    return Design(
        endog=endog,
        exog=exog,
        exog_rows=None if len(rows) == n_rows else rows,
        unpenalized=unpenalized[rows].astype(float),
        offset=total_offset(kept, len(rows)),
        var_weights=kept.get("var_weights", 1.0) * trials,
        freq_weights=kept.get("freq_weights", np.ones(len(rows))),
        rows=rows,
        n_input_rows=n_rows,
        index=None if index is None else index[rows],
        encoder=Encoder(Schema(inputs.formula, response, layout, fixed_layout, apart, labels)),
        _leftovers=Leftovers(index, others, layout),
    )


def _unpenalized_apart(values: Any, n_rows: int, index: pd.Index | None) -> tuple[Draft, bool]:
    if isinstance(values, pd.Series) and values.name is not None:
        values = values.to_frame()
    table, positional = side_table(values, "unpenalized", n_rows, index)
    columns = np.arange(len(table.labels))
    if positional:
        if not table.are_numeric(columns).all():
            raise TypeError("unpenalized holds text. Pass a DataFrame to have it dummy-coded.")
        table = Table(table.frame.set_axis(numbered("z", columns), axis=1), "unpenalized")
    return Draft(Terms(table, {}), columns), positional


def _settle_rows(
    inputs: _Inputs, vectors: dict[str, np.ndarray], fixed: Draft | None, row_filter: RowFilter
) -> np.ndarray:
    for label, values in [*inputs.endog_columns, *vectors.items()]:
        row_filter.note([label], np.asarray(pd.isna(values)))
    drafts = [draft for draft in (fixed, inputs.exog) if isinstance(draft, Draft)]
    for draft in drafts:
        draft.note_factor_holes(row_filter)
    for draft in drafts:
        draft.note_plain_holes(row_filter)
    if inputs.table is None:
        row_filter.scan([inputs.exog], lambda columns: numbered("x", columns))

    def response_varies(rows: np.ndarray) -> bool:
        return any(len(factorize(v[rows], k)[1]) > 1 for k, v in inputs.endog_columns)

    return row_filter.finish(response_varies)


def _response(
    inputs: _Inputs, rows: np.ndarray, binomial: bool
) -> tuple[Response, np.ndarray, np.ndarray]:
    variables: tuple[Variable, ...] = ()
    columns = [take(values, rows) for _, values in inputs.endog_columns]
    if inputs.table is not None and inputs.endog_sources:
        readings = [read_training(source, inputs.table, rows) for source in inputs.endog_sources]
        variables = tuple(reading.variable for reading in readings)
        columns = [column for reading in readings for column in split(reading.in_level_order())]
    response = Response.learn(inputs.endog_name, columns, binomial, variables)
    return response, *response.encode(columns)
