"""Find the response, predictors and unpenalised terms in a formula and a frame, or in arrays."""

from collections.abc import Mapping, Set
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._support import name_some, quote
from ..encoding.encoder import numbered
from ..encoding.response import Coding
from ..encoding.survival import as_printed, is_survival_record, time_first
from ..formula.expressions import Binding, bind
from ..formula.parser import Parser, TermIndex
from ..frames.arrays import as_matrix, comes_from, is_dask
from ..frames.containers import as_series, as_table, named_matrix
from ..frames.labels import Positions
from ..frames.rows import RowFilter
from ..frames.table import Table
from ..frames.vectors import (
    OFFSETS,
    ROW_ARGUMENTS,
    as_columns,
    column_labels,
    first_index,
    is_name,
    side_table,
    strata_names,
    subset_rows,
)
from .blocks import with_blocks
from .builder import Builder
from .design import Design
from .draft import Draft
from .leaks import named_copies, refuse_leaks, refuse_response, response_copies

_NO_TERMS = np.empty(0, dtype=int)


def design_from_formula(
    formula: str,
    data: Any,
    *,
    coding: Coding,
    unpenalized: Any,
    missing: str,
    env: patsy.EvalEnvironment,
    subset: Any = None,
    blocks: Any = None,
    layer: Any = None,
    partial_responses: bool = False,
    **vectors: Any,
) -> Design:
    """Read a formula against a frame. Names that are not columns are looked up in `env`."""
    if not isinstance(formula, str):
        raise TypeError(
            f"formula must be a string such as 'y ~ .', not {type(formula).__name__}. For a "
            "response and a matrix, use SPARGLM.from_arrays."
        )
    table = _table(data, "the data", layer)
    if table is None:
        raise TypeError(
            "data must have named columns, like a DataFrame or a dict of columns, but it is "
            f"{type(data).__name__}. Convert it, or for a matrix use SPARGLM.from_arrays."
        )
    modalities = table.modalities
    table = table if subset is None else table.take(subset_rows(subset, table))
    rows = RowFilter(table.n_rows, missing)
    terms = TermIndex(table, env.namespace)
    specs = _with_code(_given(vectors), terms)
    parser = Parser(formula, terms, "The formula")
    response, surv = parser.response()
    bindings = [terms.binding(factor) for factor in response]
    read = list(dict.fromkeys(j for binding in bindings for j in binding.inputs))
    unpenalized, apart = _unpenalized_terms(unpenalized, terms)
    named = _named_columns(specs, table)
    dot = _dot(table, read + named + _unpenalized_columns(terms, unpenalized, apart))
    chosen = parser.predictors(dot)
    chosen = _coded_once(terms, chosen[~np.isin(chosen, unpenalized)])
    name = _joined([binding.name for binding in bindings])
    name = f"Surv({', '.join(str(binding.name) for binding in bindings)})" if surv else name
    coding = coding.chosen(surv, name)
    parts = [read] if coding.trials else [binding.inputs for binding in bindings]
    leaks = response + [inputs[0] for inputs in parts if len(inputs) == 1]
    refuse_response(terms, np.concatenate([chosen, unpenalized]), leaks, named)
    for binding in (bindings[:-1] or bindings) if coding.timed else ():
        for j in (
            binding.inputs if binding.expression else ()
        ):  # or end - start would have the errors of a float32
            table.convert(j, as_printed)
    columns = [(table.labels[j], table.column(j)) for j in read]
    builder = Builder(table, table.index, rows, columns, bindings, coding, specs, partial_responses)
    exog = Draft(terms, chosen, penalized=True)
    draft = Draft(terms, unpenalized, penalized=False) if len(unpenalized) else None
    design = builder.finish(formula, name, exog, draft, apart)
    if outside := [table.column(j) for j in read if j >= table.n_own]:
        others = terms.inputs(np.append(chosen[~np.isin(chosen, exog.plain)], unpenalized).tolist())
        if copies := response_copies(design, outside, table, others + named):
            raise ValueError(
                f"The response {quote(name)} comes from a variable outside the data, and the same "
                f"values are a predictor: {name_some(copies)}. Name that column as the response, "
                f"or {design.encoder.how_to_leave_out(copies[0])}."
            )
    own = [] if coding.timed else [table.column(j) for j in dict.fromkeys(leaks) if j >= 0]
    own += [table.column(j) for j in bindings[-1].inputs[:1] if coding.timed]  # the status
    refuse_leaks(design, own, table, {table.labels[j] for j in terms.named if j >= 0})
    return _finished(design, blocks, modalities, layer)


def design_from_arrays(
    endog: Any,
    exog: Any,
    *,
    coding: Coding,
    unpenalized: Any,
    missing: str,
    exog_names: Any = None,
    blocks: Any = None,
    layer: Any = None,
    partial_responses: bool = False,
    **vectors: Any,
) -> Design:
    """Read a response and a matrix or a frame. A matrix is neither copied nor converted."""
    specs = _given(vectors)
    name, labels = _endog_name(endog), column_labels(endog, "endog")
    # Under the binomial family, the same record array holds successes and failures.
    survival = is_survival_record(endog) and not coding.trials
    coding = coding.chosen(survival, "endog")
    endog, exog = as_series(endog, "endog"), as_series(exog, "exog")
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    table = _table(exog, "exog", layer)
    modalities = {} if table is None else table.modalities
    index = first_index(exog) if table is None else table.index
    if table is None:
        exog = as_matrix(exog, "exog")
        exog = exog[:, None] if exog.ndim == 1 else exog
    names = None if exog_names is None else _exog_names(exog_names, exog, table)
    if names is not None and _are_names(unpenalized):
        table, names = named_matrix(exog, names), None  # To take columns out, it needs a copy.
    n_rows = exog.shape[0] if table is None else table.n_rows
    rows = RowFilter(n_rows, missing)
    specs = specs if table is None else _with_code(specs, TermIndex(table, {}))
    if index is None:
        index = first_index(endog, unpenalized, *specs.values())
    columns = as_columns(endog, "endog", n_rows, index)
    _check_order(len(columns), exog.shape[1] if table is None else table.n_dot)
    if len(columns) == 1:
        labels = [name]
    elif labels is None:
        labels = numbered("y", np.arange(len(columns))).tolist()
    elif coding.timed and len(columns) in (2, 3):
        ordered = labels if time_first(columns) is columns else [*labels[1:], labels[0]]
        name = f"Surv({', '.join(map(str, ordered))})"
    labelled = [("y" if k is None else k, c) for k, c in zip(labels, columns, strict=True)]
    builder = Builder(table, index, rows, labelled, [], coding, specs, partial_responses)
    draft, apart = None, unpenalized
    if table is not None:
        terms = TermIndex(table, {})
        unpenalized, apart = _unpenalized_terms(unpenalized, terms)
        draft = Draft(terms, unpenalized, penalized=False) if len(unpenalized) else None
        checked = not coding.trials or len(columns) == 1
        same = named_copies(table, dict(zip(labels, columns, strict=True))) if checked else []
        if same and same[0] < table.n_dot:
            copy = quote(table.labels[same[0]])
            raise ValueError(f"The response {copy} is also a column of exog. Drop it there.")
        left_out = _named_columns(specs, table) + _unpenalized_columns(terms, unpenalized, apart)
        exog = Draft(terms, _dot(table, left_out), penalized=True)
    elif isinstance(unpenalized, str):
        raise TypeError(
            "unpenalized names terms, but arrays have none. Pass its values, or exog_names."
        )
    design = builder.finish(None, name or "y", exog, draft, apart, names)
    refuse_leaks(design, [] if coding.timed else columns, table, ())
    given = (
        None
        if table is None or blocks is None
        else pd.Index(table.labels[: table.n_dot], tupleize_cols=False)
    )
    return _finished(design, blocks, modalities, layer, given)


def _table(data: Any, what: str, layer: Any) -> Table | None:
    if layer is not None and not (
        isinstance(layer, str) and (hasattr(type(data), "layers") or comes_from(data, "mudata"))
    ):
        raise TypeError(
            f"layer names a layer of an AnnData or a MuData, but it is {layer!r}, and {what} is "
            f"{type(data).__name__}."
        )
    return as_table(data, what, layer)


def _finished(
    design: Design,
    blocks: Any,
    modalities: dict[str, Any],
    layer: str | None,
    columns: pd.Index | None = None,
) -> Design:
    """The design with its blocks and its layer."""
    if blocks is None and modalities:
        blocks = {label: name for name, labels in modalities.items() for label in labels}.get
    if layer is not None:
        design = replace(design, encoder=replace(design.encoder, layer=layer))
    return with_blocks(design, blocks, columns)


def _check_order(n_responses: int, n_columns: int) -> None:
    """Refuse an endog and an exog that were passed in scikit-learn's order."""
    if not n_responses:
        raise ValueError("endog has no columns.")
    if n_columns == 1 and n_responses > 2:
        raise ValueError(
            f"endog has {n_responses:,} columns, and exog has 1. The response comes before the "
            "predictors."
        )


def _exog_names(given: Any, matrix: Any, table: Table | None) -> pd.Index:
    if table is not None:
        raise ValueError("exog has column labels already. Rename those, and leave exog_names out.")
    given = as_series(given, "exog_names")
    if isinstance(given, Set | Mapping) or not pd.api.types.is_list_like(given):
        raise TypeError(f"exog_names must be a list of labels, not {type(given).__name__}.")
    labels = given.tolist() if hasattr(given, "tolist") else list(given)
    names = pd.Index(labels, tupleize_cols=False)
    if len(names) != matrix.shape[1]:
        raise ValueError(
            f"exog_names has {len(names):,} labels, but exog has {matrix.shape[1]:,} columns. Give "
            "one for each, without the intercept."
        )
    if names.hasnans:
        raise ValueError("exog_names has missing labels. Give every column one.")
    if Positions(names.tolist()).has_repeats:
        repeated = name_some(names[names.duplicated()].unique())
        raise ValueError(f"exog_names has repeated labels: {repeated}. Make them distinct.")
    return names


def _joined(names: list[Any]) -> str:
    """One name for the columns of a response, short enough for a summary."""
    shown = names if len(names) <= 5 else [*names[:3], f"{len(names) - 3:,} more"]
    return " + ".join(map(str, shown))


def _endog_name(endog: Any) -> str | None:
    if isinstance(endog, pd.DataFrame):
        return _joined(["y" if each in (None, "") else each for each in endog.columns])
    name = getattr(endog, "name", None)
    return None if name in (None, "") or is_dask(endog) else str(name)


def _given(vectors: dict[str, Any]) -> dict[str, Any]:
    """Keep the per-row inputs that were given, as column labels or as values."""
    return {what: vectors[what] for what in ROW_ARGUMENTS if vectors.get(what) is not None}


def _with_code(specs: dict[str, Any], terms: TermIndex) -> dict[str, Any]:
    """Bind an offset or an exposure that is an expression, such as ``np.log(years)``."""
    specs = dict(specs)
    for what in OFFSETS:
        text = specs.get(what)
        if isinstance(text, str) and not text.isidentifier() and terms.table.find(text) is None:
            binding = bind(text, terms.table, terms.scope, what)
            specs[what] = binding if binding.expression else binding.name
    return specs


def _named_columns(specs: Mapping[str, Any], table: Table) -> list[int]:
    named = [table.require(spec, what) for what, spec in specs.items() if is_name(spec)]
    named += [table.require(k, "strata") for k in strata_names(specs.get("strata"), table) or ()]
    return named + [j for spec in specs.values() if isinstance(spec, Binding) for j in spec.inputs]


def _dot(table: Table, left_out: list[int]) -> np.ndarray:
    included = np.arange(len(table.labels)) < table.n_dot
    included[left_out] = False
    return np.flatnonzero(included)


def _are_names(spec: Any) -> bool:
    return isinstance(spec, str | list | tuple | pd.Index) and all(isinstance(s, str) for s in spec)


def _unpenalized_terms(spec: Any, terms: TermIndex) -> tuple[np.ndarray, Any]:
    """Give the terms that ``unpenalized`` names, or else the values that it holds."""
    table = terms.table
    if isinstance(spec, str):
        spec = [spec] if spec.strip() else []
    if not _are_names(spec):
        return _NO_TERMS, spec
    parts = [
        np.array([table.find(text)])
        if table.positions.get(text) is not None
        else Parser(text.strip().removeprefix("~"), terms, "unpenalized").predictors(None)
        for text in spec
    ]
    return pd.unique(np.concatenate([_NO_TERMS, *parts])), None


def _unpenalized_columns(terms: TermIndex, unpenalized: np.ndarray, apart: Any) -> list[int]:
    """Find the columns that ``unpenalized`` names, or of which it holds a copy."""
    table = terms.table
    if apart is None:
        return terms.inputs(unpenalized.tolist())
    side, positional = side_table(apart, table.n_rows, table.index, named_series=True)
    columns = {label: side.column(j) for j, label in enumerate(side.labels)}
    return [] if positional else named_copies(table, columns)


def _coded_once(terms: TermIndex, chosen: np.ndarray) -> np.ndarray:
    """Take out of the dot the columns that also have a main effect through C()."""
    recoded = []
    for term in chosen[chosen < 0].tolist():
        first, *others = map(terms.binding, terms.factors(term))
        if not others and first.expression is not None and first.expression.is_recoding:
            recoded += [j for j in first.inputs[:1] if j not in terms.named]
    return chosen[~np.isin(chosen, recoded)] if recoded else chosen
