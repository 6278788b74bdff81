"""Find the response, predictors and unpenalised terms in a formula and a frame, or in arrays."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._support.messages import name_some, quote, spell, warn
from ..encoding.encoder import numbered
from ..encoding.response import split
from ..encoding.survival import is_survival_record, time_first
from ..formula.parser import Parser, Terms
from ..frames.arrays import as_matrix, equal_columns, is_dask
from ..frames.columns import as_numbers, is_numeric, is_real, take
from ..frames.containers import as_series, as_table
from ..frames.rows import RowFilter
from ..frames.table import Table
from ..frames.vectors import (
    OFFSETS,
    WEIGHTS,
    as_columns,
    column_labels,
    first_index,
    is_name,
    side_table,
)
from .builder import Builder
from .design import Design
from .draft import Draft

_NO_TERMS = np.empty(0, dtype=int)
# What pandas and polars call the row numbers that to_csv and R's write.csv put first.
_ROW_NUMBER_LABELS = ("Unnamed: 0", "")


def design_from_formula(
    formula: str,
    data: Any,
    *,
    coding: str | None,
    unpenalized: Any,
    missing: str,
    env: patsy.EvalEnvironment,
    **vectors: Any,
) -> Design:
    """Read a formula against a frame. Names that are not columns are looked up in `env`.

    `coding` is the distribution's, or None to let the response choose numbers or survival.
    """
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
    response, surv = parser.response()
    bindings = [terms.binding(factor) for factor in response]
    read = list(dict.fromkeys(j for binding in bindings for j in binding.inputs))
    unpenalized, apart = _unpenalized_terms(unpenalized, terms)
    named = _named_columns(specs, table)
    dot = _dot(table, read + named + _unpenalized_columns(terms, unpenalized, apart))
    chosen = parser.predictors(dot)
    chosen = _coded_once(terms, chosen[~np.isin(chosen, unpenalized)])
    name = " + ".join(str(binding.name) for binding in bindings)
    name = f"Surv({bindings[0].name}, {bindings[1].name})" if surv else name
    coding = _coding(coding, surv, name)
    parts = [read] if coding == "proportions" else [binding.inputs for binding in bindings]
    leaks = response + [inputs[0] for inputs in parts if len(inputs) == 1]
    _refuse_response(terms, np.concatenate([chosen, unpenalized]), leaks, named)
    columns = [(table.labels[j], table.column(j)) for j in read]
    builder = Builder(table, table.index, rows, columns, bindings, coding, specs)
    exog = _predictors(terms, chosen)
    draft = Draft(terms, unpenalized) if len(unpenalized) else None
    try:
        design = builder.finish(formula, name, exog, draft, apart)
    except ValueError as error:
        if hint := table.units_hint():
            raise ValueError(f"{error}{hint}") from error
        raise
    if outside := [table.column(j) for j in read if j >= table.n_own]:
        others = terms.inputs(np.append(chosen[~np.isin(chosen, exog.plain)], unpenalized).tolist())
        if copies := _response_copies(design, outside, table, others + named):
            raise ValueError(
                f"The response {quote(name)} comes from a variable outside the data, and the same "
                f"values are a predictor: {name_some(copies)}. Name that column as the response, "
                f"or leave it out with '- {spell(copies[0])}'."
            )
    return design


def design_from_arrays(
    endog: Any, exog: Any, *, coding: str | None, unpenalized: Any, missing: str, **vectors: Any
) -> Design:
    """Read a response and a matrix or a frame. A matrix is neither copied nor converted."""
    specs = _given(vectors)
    name, labels = _endog_name(endog), column_labels(endog, "endog")
    # Under the binomial family, the same record array holds successes and failures.
    coding = _coding(coding, is_survival_record(endog) and coding != "proportions", "endog")
    endog, exog = as_series(endog, "endog"), as_series(exog, "exog")
    if len(getattr(exog, "shape", ())) == 1 and np.prod(getattr(endog, "shape", ())[1:]) > 2:
        raise ValueError(
            f"endog has {endog.shape[1]} columns and exog is a vector. The response comes before "
            "the predictors."
        )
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
    if len(columns) == 1:
        labels = [name]
    elif labels is None:
        labels = numbered("y", np.arange(len(columns))).tolist()
    elif coding == "survival" and len(columns) == 2:
        name = "Surv({}, {})".format(*labels[:: 1 if time_first(columns) is columns else -1])
    labelled = [("y" if k is None else k, c) for k, c in zip(labels, columns, strict=True)]
    builder = Builder(table, index, rows, labelled, [], coding, specs)
    draft, apart = None, unpenalized
    if table is not None:
        terms = Terms(table, {})
        unpenalized, apart = _unpenalized_terms(unpenalized, terms)
        draft = Draft(terms, unpenalized) if len(unpenalized) else None
        checked = coding != "proportions" or len(columns) == 1
        same = _copies(table, dict(zip(labels, columns, strict=True))) if checked else []
        if same and same[0] < table.n_dot:
            copy = quote(table.labels[same[0]])
            raise ValueError(f"The response {copy} is also a column of exog. Drop it there.")
        left_out = _named_columns(specs, table) + _unpenalized_columns(terms, unpenalized, apart)
        exog = _predictors(terms, _dot(table, left_out))
    elif isinstance(unpenalized, str):
        raise TypeError("unpenalized names terms, but arrays have no names. Pass its values.")
    design = builder.finish(None, name or "y", exog, draft, apart)
    if not is_dask(design.exog) and (copies := _response_copies(design, columns, None, [])):
        warn(f"The response has the same values as {name_some(copies)} in exog. Drop it there.")
    return design


def _coding(coding: str | None, survival: bool, name: str) -> str:
    if survival and coding not in (None, "survival"):
        raise ValueError(
            f"The response {quote(name)} holds survival times, which only the Cox model can fit. "
            "Leave the family out, or pass family=spar_glm.families.Cox()."
        )
    return coding or ("survival" if survival else "numbers")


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
    for values in [*(take(column, rows) for column in columns), *split(design.endog[weighted])]:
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
    side, positional = side_table(apart, table.n_rows, table.index, named_series=True)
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
