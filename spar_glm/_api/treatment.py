"""Finding a treatment among a model's terms, and the problem that is left without it."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._design import Design
from .._design.encoding.layout import Layout
from .._folds import Problem
from .._support import Floats, Indices, UnfittableError, name_some, quote, warn


class Treatment(NamedTuple):
    """A treatment's `values` on all rows, and the problem of the other terms.

    That has the penalised `columns` and the unpenalised `terms`. Two `levels` are coded 0 and 1.
    """

    values: Floats
    levels: tuple[Any, Any] | None
    problem: Problem
    columns: Indices
    terms: Indices


class _Place(NamedTuple):
    """A term's last column in one layout, the data's column behind it, and any levels' codes."""

    column: int
    label: Any
    codes: dict[float, Any]


def treatment_of(design: Design, problem: Problem, name: Any) -> Treatment:
    """The treatment of this name. Terms that are made from it, as interactions are, go with it."""
    encoder, loss = design.encoder, problem.loss
    if len(loss.y) > 1 or not loss.distribution.has_level or np.ndim(design.endog) > 1:
        raise UnfittableError(
            "treatment_effect gives a difference of means, rates or risks. So it needs one numeric "
            f"or binary response, and not {quote(encoder.endog_name)} under "
            f"{loss.distribution.name}. Model a single response, or one class against the others."
        )
    own: tuple[list[int], list[int]]
    if place := _find(encoder.unpenalized, encoder.unpenalized_names, name):
        values, own = problem.unpenalized[place.column], ([], [place.column])
    elif place := _find(encoder.exog, encoder.exog_names, name):
        values, own = 1.0 * problem.source.take(np.array([place.column]))[0], ([place.column], [])
    else:
        terms = encoder.unpenalized_names
        raise ValueError(
            f"The treatment {quote(name)} is no term of the model. Add it to the formula or to "
            "unpenalized=." + f" The unpenalised terms are {name_some(terms)}." * bool(len(terms))
        )
    layouts = encoder.exog, encoder.unpenalized
    columns, terms = (_others(*pair, place.label) for pair in zip(layouts, own, strict=True))
    if not len(columns):
        raise UnfittableError("No penalised predictor is left beside the treatment to adjust for.")
    if n_missing := np.isnan(values[problem.rows]).sum():
        warn(f"Dropped {n_missing:,} rows in which the treatment {quote(name)} is missing.")
    rows = problem.rows[~np.isnan(values[problem.rows])]
    if len(distinct := np.unique(values[rows])) < 2:
        raise UnfittableError(f"The treatment {quote(name)} is the same in all rows.")
    levels = None
    if len(distinct) == 2:
        low, high = (place.codes.get(value, f"{value:g}") for value in distinct)
        values, levels = 1.0 * (values == distinct[1]), (low, high)
    problem = problem.of_columns(columns)
    exempt: Any = problem.exempt[0], None if problem.exempt[1] is None else problem.exempt[1][terms]
    problem = replace(problem, rows=rows, unpenalized=problem.unpenalized[terms], exempt=exempt)
    return Treatment(values, levels, problem, columns, terms)


def _find(layout: Layout, names: Any, name: Any) -> _Place | None:
    """By the name of a column of the data, of a term, or of a column of the design."""
    for block in layout.blocks:
        labels, factor = layout.inputs_of(block), layout.factors[block.parts[0].factor]
        known = [layout.term_name(block), *block.names] + labels * (len(labels) == 1)
        if len(block.parts) > 1 or name not in known or name in layout.plain:
            continue
        if factor.width > 1 or len(factor.levels or ()) > 2:
            kind = "is a spline or a matrix" if factor.width > 1 else "has more than two levels"
            remedy = "Make it a plain term" if factor.width > 1 else "Keep the rows of two levels"
            raise UnfittableError(
                f"The treatment {quote(name)} {kind}, so it has no single effect. {remedy}."
            )
        levels = factor.levels or ()
        codes = block.parts[0].values(factor, np.arange(len(levels)))[-1] if levels else ()
        label = labels[0] if len(labels) == 1 else None
        return _Place(
            block.start + len(block.names) - 1, label, dict(zip(codes, levels, strict=True))
        )
    return _Place(names.get_loc(name), name, {}) if name in names else None


def _others(layout: Layout, own: list[int], label: Any) -> Indices:
    """The columns that are not the treatment's `own`, nor made from the column `label`."""
    kept = np.ones(layout.width, bool)
    kept[own] = False
    for block in layout.blocks:
        if label in layout.inputs_of(block):
            kept[block.start : block.start + len(block.names)] = False
    kept[layout.plain_places[layout.plain == label]] = False
    return np.flatnonzero(kept)
