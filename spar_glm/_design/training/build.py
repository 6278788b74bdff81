"""Find the response, predictors and unpenalised terms in a formula and a frame, or in arrays."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._support import name_some, quote
from ..encoding.encoder import numbered
from ..encoding.response import Coding, as_printed, is_survival_record, time_first
from ..formula.expressions import Binding, bind
from ..formula.parser import Parser, TermIndex
from ..frames.arrays import as_matrix, comes_from, is_dask
from ..frames.containers import as_series, as_table, named_matrix
from ..frames.labels import Positions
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
    formula: str, data: Any, *, coding: Coding, env: patsy.EvalEnvironment, **given: Any
) -> Design:
    """Read a formula against a frame. Names that are not columns are looked up in `env`.

    `given` has the model's other arguments.
    """
    if not isinstance(formula, str):
        raise TypeError(
            f"formula must be a string such as 'y ~ .', not {type(formula).__name__}. For a "
            "response and a matrix, use SPARGLM.from_arrays."
        )
    if (table := _table(data, "the data", given.get("layer"))) is None:
        raise TypeError(
            "data must have named columns, like a DataFrame or a dict of columns, but it is "
            f"{type(data).__name__}. Convert it, or for a matrix use SPARGLM.from_arrays."
        )
    if given.get("subset") is not None:
        table = table.take(subset_rows(given["subset"], table))
    terms = TermIndex(table, env.namespace)
    specs = _row_inputs(given, terms)
    parser = Parser(formula, terms, "The formula")
    response, surv = parser.response()
    bindings = [terms.binding(factor) for factor in response]
    read = list(dict.fromkeys(j for binding in bindings for j in binding.inputs))
    name = _joined([binding.name for binding in bindings])
    name = f"Surv({', '.join(str(binding.name) for binding in bindings)})" if surv else name
    coding = coding.chosen(surv, name)
    times = (bindings[:-1] or bindings) if coding.timed else []
    for j in (j for binding in times if binding.expression for j in binding.inputs):
        table.convert(j, as_printed)  # or end - start would have the errors of a float32
    columns = [(table.labels[j], table.column(j)) for j in read]
    builder = Builder(table, columns, bindings, coding, specs, given)
    draft, taken = _unpenalized(given["unpenalized"], terms)
    unpenalized = draft.numbers if draft.table is table else _NO_TERMS
    named = _named_columns(specs, table)
    chosen = parser.predictors(_dot(table, read + named + taken))
    chosen = _coded_once(terms, chosen[~np.isin(chosen, unpenalized)])
    parts = [read] if coding.trials else [binding.inputs for binding in bindings]
    leaks = response + [inputs[0] for inputs in parts if len(inputs) == 1]
    refuse_response(terms, np.concatenate([chosen, unpenalized]), leaks, named)
    design = builder.finish(formula, name, exog := Draft(terms, chosen, penalized=True), draft)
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
    return with_blocks(design, given.get("blocks"), table)


def design_from_arrays(endog: Any, exog: Any, *, coding: Coding, **given: Any) -> Design:
    """Read a response and a matrix or a frame. A matrix is neither copied nor converted."""
    name, labels = _endog_name(endog), column_labels(endog, "endog")
    # Under the binomial family, the same record array holds successes and failures.
    survival = is_survival_record(endog) and not coding.trials
    coding = coding.chosen(survival, "endog")
    endog, unpenalized = as_series(endog, "endog"), given["unpenalized"]
    table, names = _predictors(as_series(exog, "exog"), given)
    table = table.with_index(first_index(endog, unpenalized, *map(given.get, ROW_ARGUMENTS)))
    specs = _row_inputs(given, terms := TermIndex(table, {}))
    columns = as_columns(endog, "endog", table)
    _check_order(len(columns), table.n_dot if table.bare is None else table.bare.shape[1])
    if len(columns) == 1:
        labels = [name]
    elif labels is None:
        labels = numbered("y", np.arange(len(columns))).tolist()
    elif coding.timed and len(columns) in (2, 3):
        ordered = labels if time_first(columns) is columns else [*labels[1:], labels[0]]
        name = f"Surv({', '.join(map(str, ordered))})"
    labelled = [("y" if k is None else k, c) for k, c in zip(labels, columns, strict=True)]
    builder = Builder(table, labelled, [], coding, specs, given)
    draft, taken = _unpenalized(unpenalized, terms)
    if (exog := table.bare) is None:
        checked = not coding.trials or len(columns) == 1
        same = named_copies(table, dict(zip(labels, columns, strict=True))) if checked else []
        if same and same[0] < table.n_dot:
            copy = quote(table.labels[same[0]])
            raise ValueError(f"The response {copy} is also a column of exog. Drop it there.")
        exog = Draft(terms, _dot(table, _named_columns(specs, table) + taken), penalized=True)
    design = builder.finish(None, name or "y", exog, draft, names)
    refuse_leaks(design, [] if coding.timed else columns, table, ())
    return with_blocks(design, given.get("blocks"), table)


def _predictors(exog: Any, given: dict[str, Any]) -> tuple[Table, pd.Index | None]:
    """The table of `exog`, and any names for the columns of a bare one."""
    names = as_series(given.get("exog_names"), "exog_names")
    if isinstance(exog, pd.Series):
        exog = exog.to_frame("x1" if exog.name is None else exog.name)
    if (table := _table(exog, "exog", given.get("layer"))) is not None:
        if names is not None:
            raise ValueError("exog has column labels already. Rename those; leave exog_names out.")
        return table, None
    index, exog = first_index(exog), as_matrix(exog, "exog")
    exog = exog[:, None] if exog.ndim == 1 else exog
    names = None if names is None else _exog_names(names, exog.shape[1])
    if names is not None and _are_names(given["unpenalized"]):
        return named_matrix(exog, names).with_index(index), None  # To take those out, it is copied.
    return Table.of_rows(exog.shape[0], index, exog), names


def _table(data: Any, what: str, layer: Any) -> Table | None:
    if layer is not None and not (hasattr(type(data), "layers") or comes_from(data, "mudata")):
        raise TypeError(f"layer names a layer of an AnnData or a MuData, and {what} is neither.")
    return as_table(data, what, layer)


def _check_order(n_responses: int, n_columns: int) -> None:
    """Refuse an endog and an exog that were passed in scikit-learn's order."""
    if not n_responses:
        raise ValueError("endog has no columns.")
    if n_columns == 1 and n_responses > 2:
        raise ValueError(
            f"endog has {n_responses:,} columns, and exog has 1. The response comes before the "
            "predictors."
        )


def _exog_names(given: Any, width: int) -> pd.Index:
    if isinstance(given, Set | Mapping) or not pd.api.types.is_list_like(given):
        raise TypeError(f"exog_names must be a list of labels, not {type(given).__name__}.")
    labels = given.tolist() if hasattr(given, "tolist") else list(given)
    names = pd.Index(labels, tupleize_cols=False)
    if len(names) != width:
        raise ValueError(
            f"exog_names has {len(names):,} labels, but exog has {width:,} columns. Give "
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


def _row_inputs(given: dict[str, Any], terms: TermIndex) -> dict[str, Any]:
    """The per-row inputs that were given: labels, values, or code such as ``np.log(years)``."""
    specs = {what: given[what] for what in ROW_ARGUMENTS if given.get(what) is not None}
    for what in OFFSETS if terms.table.bare is None else ():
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


def _unpenalized(spec: Any, terms: TermIndex) -> tuple[Draft, list[int]]:
    """Give the terms or values of ``unpenalized``, and the columns that they name or copy."""
    table = terms.table
    if isinstance(spec, str) and table.bare is not None:
        raise TypeError("unpenalized names terms, but arrays have none. Pass values or exog_names.")
    if spec is None or isinstance(spec, str):
        spec = [spec] if spec and spec.strip() else []
    if _are_names(spec) and (table.bare is None or not len(spec)):
        numbers = pd.unique(np.concatenate([_NO_TERMS, *(_terms_in(text, terms) for text in spec)]))
        return Draft(terms, numbers, penalized=False), terms.inputs(numbers.tolist())
    side, positional = side_table(spec, table, named_series=True)
    columns = np.arange(len(side.labels))
    values = {} if positional else {label: side.column(j) for j, label in enumerate(side.labels)}
    if positional:
        if not side.are_numeric(columns).all():
            raise TypeError("unpenalized holds text. Pass a DataFrame to have it dummy-coded.")
        side = Table(side.frame.set_axis(numbered("z", columns), axis=1), "unpenalized")
    if table.weighted is not None:
        side.type_by(table.weighted)
    draft = Draft(TermIndex(side, {}), columns, penalized=False)
    draft.positional = positional
    return draft, named_copies(table, values)


def _terms_in(text: str, terms: TermIndex) -> np.ndarray:
    if terms.table.positions.get(text) is not None:
        return np.array([terms.table.find(text)])
    return Parser(text.strip().removeprefix("~"), terms, "unpenalized").predictors(None)


def _coded_once(terms: TermIndex, chosen: np.ndarray) -> np.ndarray:
    """Take out of the dot the columns that also have a main effect through C()."""
    recoded = []
    for term in chosen[chosen < 0].tolist():
        first, *others = map(terms.binding, terms.factors(term))
        if not others and first.expression is not None and first.expression.is_recoding:
            recoded += [j for j in first.inputs[:1] if j not in terms.named]
    return chosen[~np.isin(chosen, recoded)] if recoded else chosen
