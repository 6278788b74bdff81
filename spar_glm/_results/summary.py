"""The summary of a fit. It reads the record alone, so it outlives the training data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._design import Encoder
from .._display.tables import Fact, Facts, Figures, Summary
from .._display.text import number, shorten
from .._display.wording import by_weight, score_name, scored_rows
from .._fitted import Blend, Record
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
    record: Record, presenter: Presenter, terms: Sequence[Terms], n_active: int, layout: Appearance
) -> Summary:
    """The model, its leading coefficients, its scores and perhaps a blend's candidates."""
    facts = _facts(record, presenter.encoder, presenter.distribution.name, n_active)
    scores = _scores(record, presenter, len(terms))
    tables = [
        Facts(layout.title, *facts),
        *(_coefficients(t, record, layout) for t in terms),
        scores,
    ]
    if record.blend and layout.candidates:
        tables.append(_candidates(record.blend))
    grave = grave_notes(record, presenter)
    shown = len(terms[0].leading)
    notes = grave + other_notes(record, presenter, shown, len(terms), n_active, bool(layout.ratio))
    return Summary(
        tables, notes, None if record.validation.scored_on == "training" else scores, len(grave)
    )


def _facts(record: Record, encoder: Encoder, family: str, n_active: int) -> list[list[Fact]]:
    """The facts on the left, on the right and across both, without those that say nothing."""
    choice = record.choice
    left: list[Fact] = [("Dep. Variable:", str(encoder.endog_name))]
    if encoder.success is not None:
        left.append(("Success:", encoder.success))
    rule = ", 1-SE rule" if record.rule == "1se" else ", non-linear" if record.nonlinear else ""
    left += [("Family (link):", family), ("Method:", record.method + rule)]
    if record.grid and "screening" not in record.components:
        left.append(("Draws:", "given"))
    left += [(f"{kind.capitalize()}:", name) for kind, name in record.components.items()]
    if record.screening_penalty is not None and not record.blend:
        left.append(("Screening penalty:", number(record.screening_penalty)))
    if record.blend:
        ends = dict.fromkeys(number(end(record.blend.calibration)) for end in (min, max))
        left.append(("Calibration factor:", " to ".join(ends)))
    if step := record.recalibration:
        left.append(
            ("Recalibrated:", f"on {step.n_rows:,} rows" + ", with a slope" * step.has_slope)
        )
    given = {"offset": encoder.has_offset, "exposure": encoder.has_exposure}
    if any(given.values()):
        left.append(("Fitted with:", ", ".join(name for name in given if given[name])))
    if (validation := record.validation).n_folds and validation.n_groups is not None:
        how = ["forward in time"] * validation.forward
        how += [f"by {validation.n_groups:,} groups"] * bool(validation.n_groups)
        left.append(("Folds:", f"{validation.n_folds:,}, {', '.join(how) or 'no groups given'}"))

    counts = {
        "No. Observations:": record.nobs,
        "Rows dropped:": record.n_dropped,
        "Values filled:": record.n_filled,
        "Rows with a copy:": validation.n_replicates,
        "No. Events:": record.n_events,
        "No. Strata:": len(encoder.strata or ()),
    }
    right: list[Fact] = [(label, number(count, ",")) for label, count in counts.items() if count]
    right.append(("No. Predictors:", number(encoder.n_exog, ",")))
    right.append(("Active predictors:", number(n_active, ",")))
    averaging = f"{choice.aggregate}, {choice.average} scale"
    optional = {
        "Panel size:": record.panel and number(record.panel.size, ","),
        "Members:": record.grid and number(choice.n_models, ","),
        "Threshold:": choice.threshold and number(choice.threshold),
        "Averaging:": averaging != "mean, link scale" and averaging,
        "Transform:": "snv" if encoder.snv else record.transform,
        "Layer:": encoder.layer,
        "Winsorize:": record.winsorize and number(record.winsorize),
        "Converged:": "yes" if record.converged else "NO",
        "Seed:": number(record.seed, "d"),
    }
    right += [(label, value) for label, value in optional.items() if isinstance(value, str)]
    formula = [("Formula:", shorten(encoder.formula, _LONGEST_FORMULA))] if encoder.formula else []
    if blocks := encoder.blocks:
        sizes = (
            f"{name} ({size:,})" for name, size in zip(blocks.names, blocks.sizes, strict=True)
        )
        shown = list(sizes)
        while len(shown) > 1 and len(", ".join(shown)) > _LONGEST_FORMULA:
            shown.pop()
        rest = f" and {len(blocks) - len(shown):,} more" * (len(shown) < len(blocks))
        formula.append(("Blocks:", shorten(", ".join(shown), _LONGEST_FORMULA) + rest))
    return [left, right, formula]


def _coefficients(terms: Terms, record: Record, layout: Appearance) -> Figures:
    tables = [terms.unpenalized, terms.leading]
    values, headers = pd.concat(tables, ignore_index=True), {}
    blocks = list(values.pop("block").fillna("")) if "block" in values else None
    if layout.ratio:
        values = exponentiated(values)
        headers = {"coef": layout.ratio, "std_coef": "per SD", "effect": f"{layout.ratio} per SD"}
    columns = {
        headers.get(name, header): ["" if np.isnan(v) else number(v, style) for v in values[name]]
        for name, (header, style) in _COEF_COLUMNS.items()
        if name in values and (record.grid or name not in _OF_MEMBERS)
    }
    columns |= {"block": blocks} if blocks else {}
    names = [name for table in tables for name in table.index]
    heading = "" if terms.output is None else str(terms.output)
    return Figures([heading, *columns], names, list(columns.values()))


def _scores(record: Record, presenter: Presenter, n_outputs: int) -> Figures:
    """The main held-out measures, then the score that the fit was tuned by and its training fit."""
    rows: list[tuple[str, list[str]]] = []
    panel, of_blend = record.panel, []
    if found := record.validation.performance:
        labels = presenter.panels() if found.output.any() else None
        for k in np.flatnonzero(found.output < n_outputs):
            # Each of several responses gets one row.
            if (measure := found.measure[k]) in (["r2"] if labels else _MAIN_MEASURES):
                label = f" of {labels[found.output[k]]}" if labels else ""
                figures = _with_error(found.model[k], found.std_error[k], found.null_model[k])
                rows.append((f"{_MAIN_MEASURES[measure]}{label}, {scored_rows(record)}", figures))
                if panel and (other := panel.blend_performance) and k < len(other.model):
                    of_blend.append(number(other.model[k], "#.4g"))
    deviances = [number(record.deviance, "#.5g"), "", number(record.null_deviance, "#.5g")]
    last = [
        (
            score_name(record),
            _with_error(
                record.validation.score, record.validation.std_error, record.validation.null_score
            ),
        ),
        ("Deviance (sum), training fit", deviances),
    ]
    names, cells = zip(
        *rows, *last[:: -1 if record.validation.scored_on == "training" else 1], strict=True
    )
    columns = dict(zip(["model", "std err", "null model"], zip(*cells, strict=True), strict=True))
    if record.validation.scored_on != "folds":
        del columns["std err"]
    if panel and len(of_blend) == len(rows):
        columns["full blend"] = (*of_blend, number(panel.blend_score, "#.4g"), "")
    return Figures(["", *columns], names, list(columns.values()))


def _with_error(value: float, std_error: float, null: float) -> list[str]:
    return [number(value, "#.4g"), number(std_error, "#.3g"), number(null, "#.4g")]


def _candidates(blend: Blend) -> Figures:
    leading = by_weight(blend)[:_LEADING_CANDIDATES]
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
