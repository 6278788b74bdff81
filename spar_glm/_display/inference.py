"""The reports of `test_signal` and `stability`, and the picture of a selection."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._inference.rows import FEW_DATES
from .._inference.signal import Signal
from .._inference.stability import Selection, SelectionRule
from .._support import ColumnBlocks, Floats, name_some
from .canvas import BLUE, GREY, RED, Axes, Figure, caption, open_rows, side_column, tick_names
from .tables import Fact, Facts, Figures, Summary
from .text import number

_LEVEL = 0.05
# A sign is called mixed unless this share of the halves agree on it.
_AGREED = 0.9


@dataclass(frozen=True)
class Setting:
    """What every report says of the model and the call."""

    response: str
    success: str | None
    family: str
    unpenalized: list[str]
    nobs: int
    n_predictors: int
    n_groups: int | None
    seed: int
    n_copies: int
    n_dates: int
    warnings: tuple[str, ...] = ()


class SetsShown(NamedTuple):
    """The `leading` rows of the table of sets, and the names in them that match no predictor."""

    leading: pd.DataFrame
    unknown: list[Any]


def facts_of(title: str, setting: Setting, own: list[Fact]) -> Facts:
    """The table at the top of a report, with some facts of its `own`."""
    left = [("Dep. Variable:", setting.response)]
    if setting.success is not None:
        left.append(("Success:", setting.success))
    right: list[Fact] = [
        ("No. Observations:", number(setting.nobs, ",")),
        ("No. Predictors:", number(setting.n_predictors, ",")),
        ("Groups:", number(setting.n_groups, ",") if setting.n_groups else "none"),
        ("Seed:", number(setting.seed, "d")),
    ]
    terms = [("Unpenalised:", name_some(setting.unpenalized))] if setting.unpenalized else []
    return Facts(title, [*left, ("Family (link):", setting.family), *own], right, terms)


def note_on_rows(setting: Setting, averaged: bool = False) -> str:
    """Which rows were taken to be independent. Groups may have been `averaged`."""
    notes = ["Each group counts as one row, the mean of its own."] * averaged
    if setting.n_copies:
        notes.append(
            f"{setting.n_copies:,} rows repeat a sample or carry on its follow-up, and were kept "
            "together in groups."
        )
    if setting.n_dates >= FEW_DATES:
        notes.append(
            f"Serial dependence over {setting.n_dates:,} dates is allowed for, and a trend or a "
            "season does not count as a signal."
        )
    elif setting.n_dates:
        notes.append(f"Rows are compared within each of {setting.n_dates} dates.")
    if setting.n_dates < FEW_DATES and setting.n_groups:
        notes.append("The groups are taken to be independent.")
    elif setting.n_dates < FEW_DATES:
        notes.append("The rows are taken to be independent: for related ones, give groups=.")
    return " ".join(notes)


def summarize_signal(
    setting: Setting,
    signal: Signal,
    n_resamples: int,
    leading: pd.DataFrame,
    signed: bool,
    by_block: pd.Series | None,
    sets: SetsShown | None,
) -> Summary:
    """The p-values, the `leading` rows of the table, and what they do and do not show."""
    method = " and ".join(["permutations"] * signal.permuted + ["sign flips"] * signal.flipped)
    own = [("Resamples:", f"{n_resamples:,} {method}"), ("P-value:", number(signal.pvalue, ".3g"))]
    parts = [number(value, ".3g") for value in (signal.dense_pvalue, signal.sparse_pvalue)]
    names = ["Many small effects (sum of squares)", "A few large effects (largest score)"]
    tables = [facts_of("Test for a Signal", setting, own), Figures(["", "p-value"], names, [parts])]
    if by_block is not None:
        both = by_block, np.minimum(by_block * by_block.count(), 1)
        cells = [[number(value, ".3g") for value in own] for own in both]
        headers = ["each block without the others", "p-value", "Bonferroni"]
        tables.append(Figures(headers, list(by_block.index), cells))
    if sets and len(sets.leading):
        headers = ["each set without the rest", "size", "p-value", "FDR"]
        tables.append(_figures(headers, sets.leading, ","))
    if len(leading):
        headers = ["", "marginal statistic", "p-value", "FDR", "family-wise"]
        tables.append(_figures(headers, leading, ".2f"))

    claim = "the predictors are related to the response"
    claim += ", beyond the unpenalised terms" if setting.unpenalized else ""
    if signal.pvalue <= _LEVEL:
        verdict = f"At the {_LEVEL:.0%} level, {claim}. That does not say how well they predict it."
    else:
        verdict = (
            f"At the {_LEVEL:.0%} level there is no evidence that {claim}. A weak or non-linear "
            "signal may still exist."
        )
    if signal.pvalue < 1.5 / (n_resamples + 1):
        verdict += f" The p-value is the least that {n_resamples:,} resamples can give."
    found, sure, n_sets = (
        np.count_nonzero(own <= _LEVEL) for own in (signal.fdr, signal.adjusted, signal.set_fdr)
    )
    notes = [
        *setting.warnings,
        verdict,
        "Report the P-value at the top, which allows for both statistics. "
        + ("" if signal.permuted else "Sign flips give approximate p-values. ")
        + note_on_rows(setting),
        f"Predictors found at a false discovery rate (FDR) of {_LEVEL:.0%}: {found:,}. With a "
        f"{_LEVEL:.0%} chance of any false finding (family-wise): {sure:,}. These are marginal: "
        "each is tested without the other penalised predictors, so it may only be correlated with "
        "one that matters."
        + (" An interaction is tested given its main effects." if signal.has_interactions else "")
        + ("" if signed else " The statistic pools the classes or responses, and has no sign."),
    ]
    if sets:
        notes.append(
            f"Sets found at an FDR of {_LEVEL:.0%}: {n_sets:,} of "
            f"{np.isfinite(signal.by_set).sum():,} tested. Some member of such a set is related to "
            "the response, but the set need not stand out from the other predictors."
        )
        if sets.unknown:
            notes[-1] += f" Not among the predictors: {name_some(sets.unknown)}."
    return Summary(tables, notes)


def _figures(headers: list[str], frame: pd.DataFrame, first: str) -> Figures:
    """A table whose first column has this format, and whose others are p-values."""
    formats = zip(frame, [first, *[".3g"] * (frame.shape[1] - 1)], strict=True)
    cells = [[number(value, spec) for value in frame[name]] for name, spec in formats]
    return Figures(headers, list(frame.index), cells)


def summarize_stability(
    setting: Setting, selection: Selection, leading: pd.DataFrame, blocks: ColumnBlocks | None
) -> Summary:
    """The rule, the `leading` rows of the table, and the bound."""
    rule, n_selected = selection.rule, selection.n_selected
    own: list[Fact] = [
        ("Halves:", number(rule.n_halves, ",")),
        ("Selected:", number(n_selected, ",")),
    ]
    tables = [facts_of("Stability Selection", setting, own)]
    columns: dict[str, list[str]] = {
        "frequency": [number(value, ".2f") for value in leading["frequency"]],
        "share positive": [number(value, ".2f") for value in leading["share_positive"]],
    }
    sign = "share positive: among the halves that kept the predictor"
    if "acts_on" in leading:
        columns["acts on"] = [str(label) for label in leading["acts_on"]]
        sign += ", for the class or response on which it acts most"
    if "block" in leading:
        columns["block"] = list(leading["block"])
    columns["selected"] = ["yes" if k < n_selected else "no" for k in range(len(leading))]
    if len(leading):
        tables.append(Figures(["", *columns], list(leading.index), list(columns.values())))

    outcome = f"Each half kept its {rule.n_kept:,} leading predictors. "
    reached = f"a frequency of {rule.threshold:.3g}"
    across = []
    if blocks and len(blocks) > 1:
        cells = [
            [number(own.n_kept, ","), number(own.threshold, ".3g")] if own else ["0", "none"]
            for own in selection.rules
        ]
        headers = ["block", "kept by each half", "threshold"]
        tables.append(Figures(headers, list(blocks.names), list(zip(*cells, strict=True))))
        reached = "the threshold of their block"
        across = ["A block that is too narrow for its part of the bound has no threshold."]
    if not selection.n_stable:
        outcome += f"None reached {reached}. There may still be a signal: see test_signal()."
    elif doubtful := selection.n_stable - n_selected:
        outcome += (
            f"Of the {selection.n_stable:,} that reached {reached}, {doubtful:,} could too easily "
            "be noise or stand in for others, and are not selected."
        )
    else:
        outcome += f"Those that reached {reached} are selected."
    if n_selected > len(leading):
        outcome += f" Shown: {len(leading):,} of {n_selected:,}."
    notes = [
        *setting.warnings,
        f"{outcome} {sign.capitalize()}.",
        f"The expected number of false selections is at most {rule.bound:.3g}. That counts "
        f"predictors which only stand in for a correlated one. {note_on_rows(setting)}",
        *across,
        "Correlated predictors share or steal a selection, so one that is left out may matter.",
    ]
    return Summary(tables, notes)


def plot_stability(
    rule: SelectionRule, leading: pd.DataFrame, thresholds: Floats, n_selected: int, ax: Axes | None
) -> Figure:
    """A bar for each frequency, coloured by sign, and pale unless it is selected."""
    figure, ax = open_rows(ax, list(leading.index))
    frequency, share = leading[["frequency", "share_positive"]].to_numpy().T
    up, down = share >= _AGREED, 1 - share >= _AGREED
    signs = [("positive", RED, up), ("negative", BLUE, down), ("mixed sign", GREY, ~(up | down))]
    for label, colour, own in signs:
        if len(rows := np.flatnonzero(own)):
            bars = ax.barh(rows, frequency[rows], 0.7, color=colour, linewidth=0, label=label)
            for row, bar in zip(rows, bars, strict=True):
                bar.set_alpha(1 if row < n_selected else 0.4)
    if "acts_on" in leading:
        side_column(ax, "acts on", [tick_names([label])[0] for label in leading["acts_on"]])
    elif "block" in leading:
        side_column(ax, "block", [tick_names([label])[0] for label in leading["block"]])
    line: dict[str, Any] = {
        "color": "0.2",
        "linewidth": 0.9,
        "linestyle": "--",
        "label": "threshold",
    }
    if (thresholds == rule.threshold).all():
        ax.axvline(rule.threshold, **line)
    else:
        ax.vlines(thresholds, *np.arange(len(leading)) + np.c_[[-0.5, 0.5]], **line)
    ax.set_xlim(0, 1)
    ax.set_xlabel(f"Share of {rule.n_halves:,} halves that kept the predictor")
    ax.legend(loc="lower right", fontsize="small", edgecolor="none")
    caption(ax, f"{n_selected:,} selected, with at most {rule.bound:.2g} expected to be false")
    return figure
