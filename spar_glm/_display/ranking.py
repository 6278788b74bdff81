"""The report and the picture of a comparison: who won, and whether the data can tell."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from .canvas import BLUE, GREY, RED, Axes, Figure, caption, open_rows, side_column
from .tables import Fact, Facts, Figures, Summary
from .text import number, short_names

_COLOURS = {"best": RED, "cannot tell": BLUE, "worse": GREY}
_SCORES = {
    "mspe": "MSPE",
    "brier": "Brier",
    "rmspe": "rMSPE",
    "mae": "MAE",
    "auc": "AUC",
    "log_loss": "log loss",
    "accuracy": "accuracy",
    "deviance": "deviance",
    "concordance": "concordance",
    "log_score": "log score",
}
_NAME_IN_NOTE = 60

# What the models were scored on: folds that they share, each fit's own, or a second cohort.
Scored = Literal["folds", "own folds", "cohort"]
_SOURCES = {
    "folds": "All scores are out of fold.",
    "own folds": "All scores are out of fold. A threshold or size that these rows chose flatters "
    "its fit a little.",
    "cohort": "No model was fitted to these rows.",
}


def summarize_comparison(
    table: pd.DataFrame,
    left: Sequence[Fact],
    right: Sequence[Fact],
    score: str,
    cautions: Sequence[str],
    note: str,
    rows: Scored,
) -> Summary:
    """The facts, the table of a `Comparison`, and its verdicts in words."""
    shown = [name for name in table if name in _SCORES and (name != "log_score" or name == score)]
    shown = [name for name in shown if name == score or len(shown) < 5 or name != "log_loss"]
    styles = {name: (_SCORES[name], "#.3g") for name in shown}
    styles |= {"difference": ("diff", "#.2g"), "std_error": ("std err", "#.2g")}
    styles[score] = _SCORES[score], "#.4g"
    verdicts = list(table["verdict"])
    columns: dict[str, list[str]] = {}
    for name, (header, style) in styles.items():
        blank = ("failed",) if name in _SCORES else ("failed", "best")
        columns[header] = [
            "" if verdict in blank else number(value, style)
            for value, verdict in zip(table[name], verdicts, strict=True)
        ]
    figures = Figures(["", *columns, "verdict"], list(table.index), [*columns.values(), verdicts])
    notes = [
        *filter(None, [*cautions, _no_gain(table)]),
        *_verdicts(table),
        _key(table, score, note, rows),
    ]
    return Summary([Facts("SPAR Model Comparison", left, right), figures], notes)


def _no_gain(table: pd.DataFrame) -> str:
    best = table.iloc[0]
    if best.get("rmspe", 0) >= 1:
        return (
            f"Even the best model is no better than predicting the mean (rMSPE {best.rmspe:.3g})."
        )
    if best.get("concordance", 1) <= 0.5:
        return "Even the best model orders the times no better than a guess."
    return ""


def _verdicts(table: pd.DataFrame) -> list[str]:
    names = short_names(table.index, _NAME_IN_NOTE)
    rows = list(zip(names, table["verdict"], table["note"], strict=True))
    close = [name for name, verdict, _ in rows if verdict == "cannot tell"]
    if close:
        outcome = f"The data cannot tell {_listed(close)} from the best model, {names[0]}."
    elif (table["verdict"] == "worse").any():
        outcome = f"{names[0]} predicts clearly better than every other model that was fitted."
    else:
        outcome = f"{names[0]} is the only model that was fitted."
    notes = [outcome]
    notes += [
        f"{name} failed: {note}" if verdict == "failed" else f"{name}: {note}."
        for name, verdict, note in rows
        if note
    ]
    return notes


def _key(table: pd.DataFrame, score: str, note: str, rows: Scored) -> str:
    key, cohort = _SOURCES[rows], rows == "cohort"
    if "rmspe" in table:
        key += (
            " rMSPE is the relative (not root) mean squared prediction error: 1 is no better than "
            f"predicting the {'mean of these rows' if cohort else 'training mean'}."
        )
    key += f" {note}" if note else ""
    if score == "log_score":
        key += " The log score is minus the log likelihood of a row, so it also sees the variance."
    return (
        f"{key} diff: how far behind the best model in {_SCORES[score]}; its standard error is "
        f"paired by {'fold' if rows == 'folds' else 'row'}"
        f"{'' if cohort else ' and allows for the reuse of rows'}. Verdicts are at the 5% level."
    )


def _listed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} or {names[-1]}"


def plot_comparison(
    table: pd.DataFrame, score: str, critical: float, scored: Scored, ax: Axes | None
) -> Figure:
    """Each model's difference from the best, give or take `critical` standard errors."""
    figure, ax = open_rows(ax, list(table.index))
    ax.axvline(0, color="0.2", linewidth=0.7)
    for verdict, colour in _COLOURS.items():
        rows = np.flatnonzero(table["verdict"] == verdict)
        difference, error = table[["difference", "std_error"]].to_numpy()[rows].T
        ax.hlines(rows, difference - critical * error, difference + critical * error, color=colour)
        ax.plot(difference, rows, "o", color=colour)
    where = "Cohort's" if scored == "cohort" else "Out-of-fold"
    ax.set_xlabel(
        f"{where} {_SCORES[score]}: distance from the best model's ({table[score].iloc[0]:.4g})"
    )
    side_column(ax, "verdict", list(table["verdict"]))
    caption(ax, "Lines: 95% intervals of the paired difference")
    return figure
