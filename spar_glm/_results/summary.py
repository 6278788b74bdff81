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
from .._presenters import Presenter
from .notes import notes_of

_LEADING_CANDIDATES = 6
_LONGEST_FORMULA = 30_000  # a spreadsheet's cell holds 32,767 characters
_COEF_COLUMNS = {
    "effect": ("effect", "#.3g"),
    "coef": ("coef", "#.4g"),
    "std_coef": ("std coef", "#.3g"),
    "share_used": ("used", ".2f"),
    "share_positive": ("pos.", ".2f"),
    "q05": ("q05", "#.3g"),
    "q95": ("q95", "#.3g"),
}
# In a non-linear fit, these facts would describe only its linear part.
_LINEAR = ("Screening penalty:", "Members:", "Threshold:")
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


def summarize(
    record: Record, presenter: Presenter, terms: Sequence[Terms], n_active: int
) -> Summary:
    """The model, its leading coefficients, its scores and, for a blend, its candidates."""
    tables = [
        _facts(record, presenter.encoder, presenter.distribution.name, n_active),
        *map(_coefficients, terms),
        _scores(record, presenter.encoder, len(terms)),
    ]
    if record.blend:
        tables.append(_candidates(record.blend))
    shown = len(terms[0].leading), len(terms)
    return Summary(tables, notes_of(record, presenter, *shown, n_active))


def _facts(record: Record, encoder: Encoder, family: str, n_active: int) -> Facts:
    choice = record.choice
    left: list[Fact] = [("Dep. Variable:", str(encoder.endog_name))]
    if encoder.success is not None:
        left.append(("Success:", encoder.success))
    rule = ", 1-SE rule" if record.rule == "1se" else ", non-linear" if record.nonlinear else ""
    left += [("Family (link):", family), ("Method:", record.method + rule)]
    if not record.blend and "screening" not in record.components:
        left.append(("Draws:", "given"))
    left += [(f"{kind.capitalize()}:", name) for kind, name in record.components.items()]
    if record.screening_penalty is not None:
        left.append(("Screening penalty:", number(record.screening_penalty)))
    if record.blend:
        ends = dict.fromkeys(number(end(record.blend.calibration)) for end in (min, max))
        left.append(("Calibration factor:", " to ".join(ends)))
    given = {"offset": encoder.has_offset, "exposure": encoder.has_exposure}
    if any(given.values()):
        left.append(("Fitted with:", ", ".join(name for name in given if given[name])))
    if record.n_folds and record.n_groups is not None:
        grouped = f"by {record.n_groups:,} groups" if record.n_groups else "no groups given"
        left.append(("Folds:", f"{record.n_folds:,}, {grouped}"))
    left.append(("Converged:", "yes" if record.converged else "NO"))

    averaging = "weighted" if record.blend else choice.aggregate
    winsorize = number(record.winsorize) if record.winsorize else "no"
    counts = {
        "No. Observations:": record.nobs,
        "Rows dropped:": record.n_dropped,
        "Values filled:": record.n_filled,
        "No. Events:": record.n_events,
    }
    right: list[Fact] = [(label, number(count, ",")) for label, count in counts.items() if count]
    right += [
        ("No. Predictors:", number(encoder.n_exog, ",")),
        ("Active predictors:", number(n_active, ",")),
        ("Members:", number(choice.n_models, ",")),
        ("Threshold:", number(choice.threshold)),
        ("Averaging:", f"{averaging}, {choice.average} scale"),
        ("Transform:", record.transform) if record.transform else ("Winsorize:", winsorize),
        ("Seed:", number(record.seed, "d")),
    ]
    if record.nonlinear:
        left, right = ([fact for fact in side if fact[0] not in _LINEAR] for side in (left, right))
    formula = [("Formula:", shorten(encoder.formula, _LONGEST_FORMULA))] if encoder.formula else []
    return Facts("SPAR Generalized Linear Model Results", left, right, formula)


def _coefficients(terms: Terms) -> Figures:
    tables = [terms.unpenalized, terms.leading]
    values = pd.concat(tables, ignore_index=True)
    columns = {
        header: ["" if np.isnan(value) else number(value, style) for value in values[name]]
        for name, (header, style) in _COEF_COLUMNS.items()
        if name in values
    }
    names = [name for table in tables for name in table.index]
    heading = "" if terms.output is None else str(terms.output)
    return Figures([heading, *columns], names, list(columns.values()))


def _scores(record: Record, encoder: Encoder, n_outputs: int) -> Figures:
    names = ["Deviance (sum), training fit", score_name(record)]
    rows: list[list[str]] = [
        [number(record.deviance, "#.5g"), "", number(record.null_deviance, "#.5g")],
        _with_error(record.score, record.std_error, record.null_score),
    ]
    if found := record.performance:
        outputs = encoder.outputs if found.output.any() else None
        for k, measure in enumerate(found.measure):
            if found.output[k] >= n_outputs:
                break
            # Each of several responses gets one row.
            if measure in _MAIN_MEASURES and (outputs is None or measure == "r2"):
                label = "" if outputs is None else f" of {outputs[found.output[k]]}"
                names.append(f"{_MAIN_MEASURES[measure]}{label}, {scored_rows(record)}")
                rows.append(_with_error(found.model[k], found.std_error[k], found.null_model[k]))
    columns = dict(zip(["model", "std err", "null model"], zip(*rows, strict=True), strict=True))
    if record.scored_on != "folds":
        del columns["std err"]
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
    }
    names = [f"{rank}. {blend.name[k]}" for rank, k in enumerate(leading, 1)]
    header = f"{len(leading)} of {len(blend.kind)} candidates"
    return Figures([header, *columns], names, list(columns.values()))
