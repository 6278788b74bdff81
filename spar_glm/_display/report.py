"""The summary of a fit. It reads the record alone, so it outlives the training data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._design import Encoder
from .._losses.loss import Distribution
from .._methods.candidates import Blend
from .._methods.record import Record
from .._support.arrays import Indices
from .tables import Fact, Facts, Figures, Summary
from .text import number, shorten
from .wording import by_weight, score_name

_LEADING_CANDIDATES = 6
_LONGEST_FORMULA = 30_000  # a spreadsheet's cell holds 32,767 characters
_COEF_COLUMNS = {
    "coef": ("coef", "#.4g"),
    "std_coef": ("std coef", "#.3g"),
    "share_used": ("used", ".2f"),
    "share_positive": ("pos.", ".2f"),
    "q05": ("q05", "#.3g"),
    "q95": ("q95", "#.3g"),
}


class Terms(NamedTuple):
    """The rows of `coef_table` to list for one output, whose label is None if it is alone."""

    output: Any
    unpenalized: pd.DataFrame
    leading: pd.DataFrame


def summarize(
    record: Record,
    encoder: Encoder,
    distribution: Distribution,
    terms: Sequence[Terms],
    n_active: int,
) -> Summary:
    """The model, its leading coefficients, its scores and, for a blend, its candidates."""
    shown = len(terms[0].leading)
    tables = [
        _facts(record, encoder, distribution.name, n_active),
        *map(_coefficients, terms),
        _scores(record),
    ]
    notes = [*_warnings(record), _coefficient_note(record, shown, n_active), _score_note(record)]
    if record.blend:
        leading = by_weight(record.blend)[:_LEADING_CANDIDATES]
        leading = leading[record.blend.weight[leading] > 0]
        if len(leading):
            tables.append(_candidates(record.blend, leading))
        notes.append(_blend_note(record.blend, leading))
    return Summary(tables, notes)


def _facts(record: Record, encoder: Encoder, family: str, n_active: int) -> Facts:
    choice = record.choice
    left: list[Fact] = [("Dep. Variable:", str(encoder.endog_name))]
    if encoder.success is not None:
        left.append(("Success:", encoder.success))
    rule = ", 1-SE rule" if record.rule == "1se" else ""
    left += [("Family (link):", family), ("Method:", record.method + rule)]
    if not record.blend and "screening" not in record.components:
        left.append(("Draws:", "given"))
    left += [(f"{kind.capitalize()}:", name) for kind, name in record.components.items()]
    if record.screening_penalty is not None:
        left.append(("Screening penalty:", number(record.screening_penalty)))
    if record.blend:
        left.append(("Calibration factor:", number(record.blend.calibration)))
    given = {"offset": encoder.has_offset, "exposure": encoder.has_exposure}
    if any(given.values()):
        left.append(("Fitted with:", ", ".join(name for name in given if given[name])))
    left.append(("Converged:", "yes" if record.converged else "NO"))

    averaging = "weighted" if record.blend else choice.aggregate
    right: list[Fact] = [
        ("No. Observations:", number(record.nobs, ",")),
        ("No. Predictors:", number(encoder.n_exog, ",")),
        ("Active predictors:", number(n_active, ",")),
        ("Members:", number(choice.n_models, ",")),
        ("Threshold:", number(choice.threshold)),
        ("Averaging:", f"{averaging}, {choice.average} scale"),
        ("Winsorize:", number(record.winsorize) if record.winsorize else "no"),
        ("Seed:", number(record.seed, "d")),
    ]
    formula = [("Formula:", shorten(encoder.formula, _LONGEST_FORMULA))] if encoder.formula else []
    return Facts("SPAR Generalized Linear Model Results", left, right, formula)


def _coefficients(terms: Terms) -> Figures:
    tables = [terms.unpenalized, terms.leading]
    values = pd.concat(tables, ignore_index=True)
    columns = {
        header: ["" if np.isnan(value) else number(value, style) for value in values[name]]
        for name, (header, style) in _COEF_COLUMNS.items()
    }
    names = [name for table in tables for name in table.index]
    return Figures(
        ["" if terms.output is None else str(terms.output), *columns], names, list(columns.values())
    )


def _scores(record: Record) -> Figures:
    columns: dict[str, list[str]] = {
        "model": [number(record.deviance, "#.5g"), number(record.score, "#.4g")]
    }
    if record.scored_on == "folds":
        columns["std err"] = ["", number(record.std_error, "#.3g")]
    columns["null model"] = [
        number(record.null_deviance, "#.5g"),
        number(record.null_score, "#.4g"),
    ]
    names = ["Deviance (sum), training fit", score_name(record)]
    return Figures(["", *columns], names, list(columns.values()))


def _candidates(blend: Blend, leading: Indices) -> Figures:
    columns = {
        "deviance ratio": [number(blend.deviance_ratio[k]) for k in leading],
        "rounds": [number(blend.rounds[k], "g") for k in leading],
        "out-of-fold score": [number(blend.score[k], "#.4g") for k in leading],
        "weight": [number(blend.weight[k], ".3f") for k in leading],
    }
    names = [f"{rank}. {blend.kind[k]}" for rank, k in enumerate(leading, 1)]
    return Figures(["candidate", *columns], names, list(columns.values()))


def _warnings(record: Record) -> list[str]:
    notes = []
    if not record.converged:
        notes.append("Some GLM fits did not converge. Another link may help.")
    if record.overfits:
        notes.append(
            "The screening fit overfits: its approximate leave-one-out deviance is "
            f"{record.leave_one_out_ratio:.3g} times the null model's. Use fit_adaptive()."
        )
    if record.blend and (count := record.blend.n_extrapolated):
        notes.append(
            f"{count:,} of the held-out predictions were extrapolations, which count in full in "
            "the out-of-fold scores. Look for wild values or skewed predictors."
        )
    if record.guarded_ratio is not None:
        notes.append(
            "The paper's deviance ratio would overfit here: its approximate leave-one-out deviance "
            f"is {record.leave_one_out_ratio:.3g} times the null model's. So the guard backed off "
            "to the penalty that predicts left-out rows best, and shrank the default members to "
            f"the {record.guarded_ratio:.0%} of the deviance that it explains there. "
            "fit_adaptive() is usually more accurate."
        )
    return notes


def _coefficient_note(record: Record, shown: int, n_active: int) -> str:
    if not n_active:
        which = "No penalised predictor is active."
    else:
        which = f"Shown: {shown:,} of {n_active:,} active predictors, by standardised size."
    members = "members (by weight)" if record.blend else "members"
    note = (
        f"{which} used, pos.: the share of {members} with a non-zero, a positive coefficient. "
        "q05, q95: their quantiles. This spread over members is no standard error."
    )
    if record.choice.average == "response":
        note += " Predictions average the members' means, so they do not follow from coef."
    return note


def _score_note(record: Record) -> str:
    tuned = record.grid is not None and len(record.grid.score) > 1
    if record.blend:
        note = "The cross-validated score uses weights fitted without each held-out fold."
    elif record.scored_on == "training":
        note = "Tuning was on the training data. " if tuned else ""
        note += "Training fit overstates accuracy on new data; fit_cv() estimates that."
    else:
        score = "cross-validated" if record.scored_on == "folds" else "validation"
        use = "also used for tuning, which flatters it" if tuned else "not used for tuning"
        note = f"The {score} score was {use}."
    if record.optimistic:
        note += " It is optimistic: with reuse_draws=True the draws have seen the held-out rows."
    if np.isnan(record.deviance):
        note += " n/a: not known for a choice that was made without the training data."
    return note


def _blend_note(blend: Blend, leading: Indices) -> str:
    return (
        "fit_adaptive is this package's extension, not the paper's method. Shown: "
        f"{len(leading)} of {len(blend.kind)} candidates, with {blend.weight[leading].sum():.0%} "
        "of the weight. The calibration factor scales the blend's departure from the null model."
    )
