"""Predicted risks against the Kaplan-Meier curves of the rows that they were made for."""

from typing import Any

import numpy as np

from .._losses import step_values
from .._scores import KaplanMeier
from .._support import Floats, Indices
from .canvas import BLUE, GREY, RED, Axes, Figure, caption, legend, line_style, open_axes
from .prediction_plots import DIAGONAL, HeldOutRows, count_text


def draw_survival(rows: HeldOutRows, n_groups: int, cuts: Floats | None, ax: Axes | None) -> Figure:
    """Kaplan-Meier curves by predicted risk, above the numbers at risk.

    The groups lie between the `cuts`, and without those are of equal size.
    """
    entry, time, event = rows.observed
    if cuts is None:
        groups = _risk_groups(rows.predicted[0], rows.frequencies, n_groups)
    else:
        groups = np.searchsorted(cuts, rows.predicted[0])
    count = groups.max() + 1 if cuts is None else n_groups
    figure, ax = open_axes(ax, 6.2, 4.1 + 0.17 * count)
    ax.set(xlim=(0, 1.02 * time.max() or 1), ylim=(0, 1.03))
    ticks = [tick for tick in ax.get_xticks() if 0 <= tick <= time.max()]
    lines, labels = [], []
    names = {1: ["All"], 2: ["Low", "High"], 3: ["Low", "Middle", "High"]}.get(count)
    names = names or ["Lowest", *(f"Group {k}" for k in range(2, count)), "Highest"]
    colours = {1: [BLUE], 2: [BLUE, RED], 3: [BLUE, "#e69f00", RED]}.get(count)
    colours = colours or [*(line_style(k)["color"] for k in range(count - 1)), RED]
    _under(ax, 0, 0, "Number at risk", color=GREY, ha="left")
    for k, (name, colour) in enumerate(zip(names, colours, strict=True)):
        own = groups == k
        curve = KaplanMeier(entry[own], time[own], event[own], rows.weights[own])
        times = np.unique(time[own])
        survival = step_values(curve.times, curve.survival[1:], times, 1)
        lines += ax.step(np.r_[0, times], np.r_[1, survival], where="post", color=colour, lw=1.6)
        censored = np.isin(times, time[own & (event == 0)])
        ax.plot(times[censored], survival[censored], "|", color=colour, ms=5, mew=0.8)
        events = count_text(rows.frequencies[own] @ event[own])
        labels.append(f"{name} ({events} event{'s' * (events != '1')})")
        _under(ax, 0, k + 1, name, shift=-18, color=colour, ha="right")
        for tick in ticks:
            at_risk = rows.frequencies[own] @ ((time >= tick) & (entry < max(tick, 1e-300)))[own]
            _under(ax, tick, k + 1, count_text(at_risk), color=colour, ha="center")
    ax.set(xlabel="Time", ylabel="Survival (Kaplan-Meier)")
    legend(ax, lines, labels, loc="best")
    how = "" if cuts is None else ", cut as in training"
    caption(ax, f"Groups by predicted risk{how}, {rows.source}. Ticks: censored.")
    return figure


def _under(ax: Axes, x: float, line: int, text: str, shift: int = 0, **style: Any) -> None:
    """Write in a table below the axis."""
    place: dict[str, Any] = {"xycoords": ("data", "axes fraction"), "textcoords": "offset points"}
    ax.annotate(text, (x, 0), (shift, -44 - 12 * line), fontsize="small", **place, **style)


def _risk_groups(risk: Floats, frequencies: Floats, count: int) -> Indices:
    """Groups from 0 by increasing risk. Rows of equal risk stay together."""
    _, level = np.unique(risk, return_inverse=True)
    sizes = np.bincount(level, frequencies)
    middle = (sizes.cumsum() - sizes / 2) / sizes.sum()
    return np.unique((middle * count).astype(int), return_inverse=True)[1][level]


def draw_calibration(
    rows: HeldOutRows, times: Floats, risks: Floats, n_groups: int | None, ax: Axes | None
) -> Figure:
    """For each time, the Kaplan-Meier risk against the mean predicted one, in equal groups."""
    entry, time, event = rows.observed
    count = n_groups or int(np.clip(rows.frequencies @ event // 15, 3, 6))
    figure, ax = open_axes(ax, 4.6, 4.4)
    lines, reach = [], 0.0
    for k, (at, risk) in enumerate(zip(times, risks, strict=True)):
        groups, points = _risk_groups(risk, rows.frequencies, count), []
        for own in groups == np.arange(groups.max() + 1)[:, None]:
            weights, size = rows.weights[own], rows.frequencies[own]
            curve = KaplanMeier(entry[own], time[own], (event * (time <= at))[own], weights)
            if time[own].max() >= at or not curve.survival[-1]:
                unit = (weights**2 / size).sum() / weights.sum()  # the weight of one observation
                seen = size @ ((time >= at) | (event > 0))[own]
                points.append([np.average(risk[own], weights=weights), *_risk(curve, unit, seen)])
        predicted, observed, low, high = np.reshape(points, (-1, 4)).T
        lines += ax.plot(predicted, observed, marker="o", ms=4, linewidth=0.9, **line_style(k))
        ax.vlines(predicted, low, high, color=line_style(k)["color"], linewidth=0.9, alpha=0.6)
        reach = np.max([reach, *predicted, *high])
    limits = -0.03 * reach, 1.05 * reach or 1
    ax.plot(limits, limits, **DIAGONAL)
    ax.set(xlim=limits, ylim=limits, xlabel=f"Predicted risk, {rows.source}")
    ax.set_ylabel("Observed risk (one minus Kaplan-Meier)")
    legend(ax, lines, [f"by time {at:g}" for at in times], loc="lower right")
    caption(ax, "Calibration in groups of equal size, with 95% intervals")
    return figure


def _risk(curve: KaplanMeier, unit: float, n_known: float) -> Floats:
    """The risk at the curve's end, and Greenwood's 95% limits on the log(−log) scale.

    A risk of 0 or 1 has the exact binomial limit, for the `n_known` rows whose outcome is known.
    """
    survival = curve.survival[-1]
    if not 1e-12 < survival < 1:
        limit = 0.025 ** (1 / n_known)
        return np.array([0, 0, 1 - limit] if survival > 0.5 else [1, limit, 1])
    variance = unit * np.sum(curve.events / curve.at_risk / (curve.at_risk - curve.events))
    return 1 - survival ** np.exp(np.r_[0, 1.96, -1.96] * np.sqrt(variance) / np.log(survival))
