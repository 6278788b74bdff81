"""The summary of a fit. It reads the fitted model alone, so it outlives the training data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._adaptive import Blend
from .._design import Encoder
from .._display.tables import Fact, Facts, Figures, Summary
from .._display.text import number, shorten
from .._display.wording import score_name, scored_rows
from .._fitted import FittedModel
from .._panel import Panel
from .._responses import Presenter
from .coefficients import exponentiated
from .notes import grave_notes, other_notes

_LEADING_CANDIDATES = 6
_LONGEST_FORMULA = 30_000  # a spreadsheet's cell holds 32,767 characters
_COEF_COLUMNS = {
    "effect": ("effect", "#.3g"),
    "coef": ("coef", "#.4g"),
    "std_coef": ("std coef", "#.3g"),
    "folds": ("share of folds", ".2f"),
    "share_used": ("used", ".2f"),
    "share_positive": ("pos.", ".2f"),
    "q05": ("q05", "#.3g"),
    "q95": ("q95", "#.3g"),
}
# All candidates of a blend see the same rows and mostly agree, on noise too.
_OF_MEMBERS = ["share_used", "share_positive", "q05", "q95"]
_MAIN_MEASURES = {
    "r2": "R-squared",
    "rmse": "RMSE",
    "auc": "AUC",
    "accuracy": "Accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "concordance": "Concordance",
}


class Terms(NamedTuple):
    """The rows of `coef_table` or `effects` to list for one output (None if it is alone)."""

    output: Any
    unpenalized: pd.DataFrame
    leading: pd.DataFrame


class Appearance(NamedTuple):
    """The options of a summary. `ratio` is what exponentiated coefficients are called."""

    title: str
    ratio: str | None
    candidates: bool


def summarize(
    fitted: FittedModel,
    presenter: Presenter,
    terms: Sequence[Terms],
    n_active: int,
    layout: Appearance,
) -> Summary:
    """The model, its leading coefficients, its scores and perhaps a blend's candidates."""
    facts = _facts(fitted, presenter.encoder, presenter.distribution.name, n_active)
    scores, details = _scores(fitted, presenter, len(terms)), fitted.details
    coefficients = (_coefficients(own, details.shows_members, layout) for own in terms)
    tables = [Facts(layout.title, *facts), *coefficients, scores]
    if layout.candidates and isinstance(details, Blend):
        tables.append(_candidates(details))
    grave, shown = grave_notes(fitted, presenter), len(terms[0].leading)
    notes = grave + other_notes(fitted, presenter, shown, len(terms), n_active, bool(layout.ratio))
    leading = None if fitted.validation.scored_on == "training" else scores
    return Summary(tables, notes, leading, len(grave))


def _facts(fitted: FittedModel, encoder: Encoder, family: str, n_active: int) -> list[list[Fact]]:
    """The facts on the left, on the right and across both, without those that say nothing."""
    provenance, validation, details = fitted.provenance, fitted.validation, fitted.details
    step, (own_left, own_right) = (
        fitted.predictor.recalibration,
        details.facts(fitted.predictor.choice),
    )
    given = ["offset"] * encoder.has_offset + ["exposure"] * encoder.has_exposure
    how = ["forward in time"] * validation.forward
    how += [f"by {validation.n_groups:,} groups"] if validation.n_groups else []
    known = validation.n_folds and validation.n_groups is not None
    left = {
        "Dep. Variable": str(encoder.endog_name),
        "Success": encoder.success,
        "Family (link)": family,
        "Method": details.method + details.variant,
        **own_left,
        "Recalibrated": step and f"on {step.n_rows:,} rows" + ", with a slope" * step.has_slope,
        "Fitted with": ", ".join(given) or None,
        "Folds": f"{validation.n_folds:,}, {', '.join(how) or 'no groups given'}"
        if known
        else None,
    }
    right = {
        "No. Observations": provenance.nobs,
        "Rows dropped": provenance.n_dropped or None,
        "Values filled": provenance.n_filled or None,
        "Rows with a copy": validation.n_replicates or None,
        "No. Events": provenance.n_events or None,
        "No. Strata": len(encoder.strata or ()) or None,
        "No. Predictors": encoder.n_exog,
        "Active predictors": n_active,
        **own_right,
        "Transform": "snv" if encoder.snv else provenance.transform,
        "Layer": encoder.layer,
        "Winsorize": provenance.winsorize,
        "Converged": "yes" if provenance.converged else "NO",
        "Seed": number(provenance.seed, "d"),
    }
    across = {"Formula": encoder.formula and shorten(encoder.formula, _LONGEST_FORMULA)}
    if blocks := encoder.blocks:
        shown = [
            f"{name} ({size:,})" for name, size in zip(blocks.names, blocks.sizes, strict=True)
        ]
        while len(shown) > 1 and len(", ".join(shown)) > _LONGEST_FORMULA:
            shown.pop()
        rest = f" and {len(blocks) - len(shown):,} more" * (len(shown) < len(blocks))
        across["Blocks"] = shorten(", ".join(shown), _LONGEST_FORMULA) + rest
    return [_shown(facts) for facts in (left, right, across)]


def _shown(facts: Mapping[str, Any]) -> list[Fact]:
    def text(value: Any) -> str:
        return (
            value
            if isinstance(value, str)
            else number(value, "," if isinstance(value, Integral) else ".4g")
        )

    return [(f"{label}:", text(value)) for label, value in facts.items() if value is not None]


def _coefficients(terms: Terms, of_members: bool, layout: Appearance) -> Figures:
    tables = [terms.unpenalized, terms.leading]
    values, headers = pd.concat(tables, ignore_index=True), {}
    blocks = list(values.pop("block").fillna("")) if "block" in values else None
    if layout.ratio:
        values = exponentiated(values)
        headers = {"coef": layout.ratio, "std_coef": "per SD", "effect": f"{layout.ratio} per SD"}
    columns = {
        headers.get(name, header): ["" if np.isnan(v) else number(v, style) for v in values[name]]
        for name, (header, style) in _COEF_COLUMNS.items()
        if name in values and (of_members or name not in _OF_MEMBERS)
    }
    columns |= {"block": blocks} if blocks else {}
    names = [name for table in tables for name in table.index]
    heading = "" if terms.output is None else str(terms.output)
    return Figures([heading, *columns], names, list(columns.values()))


def _scores(fitted: FittedModel, presenter: Presenter, n_outputs: int) -> Figures:
    """The main held-out measures, then the score that the fit was tuned by and its training fit."""
    rows: list[tuple[str, list[str]]] = []
    validation, provenance, of_blend = fitted.validation, fitted.provenance, []
    if found := validation.performance:
        labels = presenter.panels() if found.output.any() else None
        for k in np.flatnonzero(found.output < n_outputs):
            # Each of several responses gets one row.
            if (measure := found.measure[k]) in (["r2"] if labels else _MAIN_MEASURES):
                label = f" of {labels[found.output[k]]}" if labels else ""
                figures = _with_error(found.model[k], found.std_error[k], found.null_model[k])
                rows.append(
                    (f"{_MAIN_MEASURES[measure]}{label}, {scored_rows(validation)}", figures)
                )
                if validation.teacher and k < len(validation.teacher.model):
                    of_blend.append(number(validation.teacher.model[k], "#.4g"))
    deviances = [number(provenance.deviance, "#.5g"), "", number(provenance.null_deviance, "#.5g")]
    own = _with_error(validation.score, validation.std_error, validation.null_score)
    last = [(score_name(validation), own), ("Deviance (sum), training fit", deviances)]
    names, cells = zip(
        *rows, *last[:: -1 if validation.scored_on == "training" else 1], strict=True
    )
    columns = dict(zip(["model", "std err", "null model"], zip(*cells, strict=True), strict=True))
    if validation.scored_on != "folds":
        del columns["std err"]
    if isinstance(panel := fitted.details, Panel) and len(of_blend) == len(rows):
        columns["full blend"] = (*of_blend, number(panel.blend_score, "#.4g"), "")
    return Figures(["", *columns], names, list(columns.values()))


def _with_error(value: float, std_error: float, null: float) -> list[str]:
    return [number(value, "#.4g"), number(std_error, "#.3g"), number(null, "#.4g")]


def _candidates(blend: Blend) -> Figures:
    leading = blend.by_weight[:_LEADING_CANDIDATES]
    leading = leading[blend.weight[leading] > 0]
    columns = {
        "fit to training": [number(blend.deviance_ratio[k], ".1%") for k in leading],
        "CV deviance": [number(blend.score[k], "#.4g") for k in leading],
        "weight": [number(blend.weight[k], ".3f") for k in leading],
        "row": [number(int(k), "d") for k in leading],
    }
    names = [f"{rank}. {blend.name[k]}" for rank, k in enumerate(leading, 1)]
    header = f"{len(leading)} of {len(blend.kind)} candidates"
    return Figures([header, *columns], names, list(columns.values()))
