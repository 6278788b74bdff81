"""Predicted risks against the Kaplan-Meier curves of the rows that they were made for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._display.canvas import BLUE, GREY, RED, Axes, Figure, caption, legend, line_style, open_axes
from ..._display.prediction_plots import DIAGONAL, HeldOutRows, count_text
from ..._scores import KaplanMeier, Status
from ..._support import Floats, Indices, Mask
from .baseline import step_values
from .forecasts import Forecast, start_of


def draw_survival(
    rows: HeldOutRows, ends: Mask, net: bool, n_groups: int, cuts: Floats | None, ax: Axes | None
) -> Figure:
    """Kaplan-Meier curves by predicted risk, above the numbers at risk.

    The groups lie between the `cuts`, and without those are of equal size. `ends` marks the rows
    that no other carries on. Survival is `net` if other causes may count as censored. Under late
    entry, the curves start when every group has enough rows at risk.
    """
    entry, time, event = rows.observed
    if cuts is None:
        groups = _risk_groups(rows.predicted[0], rows.frequencies, n_groups)
    else:
        groups = np.searchsorted(cuts, rows.predicted[0])
    count = groups.max() + 1 if cuts is None else n_groups
    usual = np.median(time[event > 0])
    members = (groups == k for k in np.unique(groups))
    starts = [start_of(entry[own], time[own], rows.frequencies[own], usual) for own in members]
    start = max((own for own in starts if 0 < own < usual), default=-np.inf)
    figure, ax = open_axes(ax, 6.2, 4.1 + 0.17 * count)
    left = max(start, 0)
    ax.set(xlim=(left, left + 1.02 * (time.max() - left) or 1), ylim=(0, 1.03))
    ticks = [tick for tick in ax.get_xticks() if left <= tick <= time.max()]
    lines, labels = [], []
    names = {1: ["All"], 2: ["Low", "High"], 3: ["Low", "Middle", "High"]}.get(count)
    names = names or ["Lowest", *(f"Group {k}" for k in range(2, count)), "Highest"]
    colours = {1: [BLUE], 2: [BLUE, RED], 3: [BLUE, "#e69f00", RED]}.get(count)
    colours = colours or [*(line_style(k)["color"] for k in range(count - 1)), RED]
    _under(ax, left, 0, "Number at risk", color=GREY, ha="left")
    for k, (name, colour) in enumerate(zip(names, colours, strict=True)):
        own = (groups == k) & (time > start)
        curve = KaplanMeier(entry[own], time[own], event[own], rows.weights[own])
        times = np.unique(time[own])
        survival = step_values(curve.times, curve.survival[1:], times, 1)
        lines += ax.step(np.r_[left, times], np.r_[1, survival], where="post", color=colour, lw=1.6)
        censored = np.isin(times, time[own & ends & (event == 0)])
        ax.plot(times[censored], survival[censored], "|", color=colour, ms=5, mew=0.8)
        events = count_text(rows.frequencies[own] @ event[own])
        labels.append(f"{name} ({events} event{'s' * (events != '1')})")
        _under(ax, left, k + 1, name, shift=-18, color=colour, ha="right")
        for tick in ticks:
            at_risk = rows.frequencies @ (
                (groups == k) & (time >= tick) & (entry < max(tick, 1e-300))
            )
            _under(ax, tick, k + 1, count_text(at_risk), color=colour, ha="center")
    name = "Net survival, other causes censored" if net else "Survival (Kaplan-Meier)"
    ax.set(xlabel="Time", ylabel=name + f"\nof those alive at {start:.3g}" * (start > 0))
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
    forecasts: Mapping[float, Forecast],
    units: Indices,
    frequencies: Floats,
    source: str,
    n_groups: int | None,
    ax: Axes | None,
) -> Figure:
    """For each time, the Kaplan-Meier risk against the mean predicted one, in equal groups.

    The `units` of the rows are independent, and each stands for its `frequencies`.
    """
    figure, ax = open_axes(ax, 4.6, 4.4)
    lines, reach, units = [], 0.0, np.unique(units, return_inverse=True)[1]
    for k, (at, (whole, risk, *_)) in enumerate(forecasts.items()):
        spells, points = whole.spells, []
        events = spells.counts @ (spells.event * (spells.weights > 0))
        count = n_groups or int(np.clip(events // 15, 3, 6))
        groups = _risk_groups(risk, spells.counts * (whole.patients > 0), count)
        for own in groups == np.arange(groups.max() + 1)[:, None]:
            status = Status(spells.take(rows := np.flatnonzero(own)), at)
            if status.known:
                observed = status.observed()
                scaled = observed.influence / np.sqrt(np.maximum(frequencies[rows], 1))
                error = float(np.linalg.norm(np.bincount(units[rows], scaled)))
                seen = float(spells.counts[rows] @ (status.weights > 0))
                points.append(
                    [status.expected(risk[rows]).value, *_limits(observed.value, error, seen)]
                )
        predicted, observed_risks, low, high = np.reshape(points, (-1, 4)).T
        lines += ax.plot(
            predicted, observed_risks, marker="o", ms=4, linewidth=0.9, **line_style(k)
        )
        ax.vlines(predicted, low, high, color=line_style(k)["color"], linewidth=0.9, alpha=0.6)
        reach = np.max([reach, *predicted, *high])
    limits = -0.03 * reach, 1.05 * reach or 1
    ax.plot(limits, limits, **DIAGONAL)
    ax.set(xlim=limits, ylim=limits, xlabel=f"Predicted risk, {source}")
    ax.set_ylabel("Observed risk (one minus Kaplan-Meier)")
    legend(ax, lines, [f"by time {at:g}" for at in forecasts], loc="lower right")
    caption(ax, "Calibration in groups of equal size, with 95% intervals")
    return figure


def _limits(risk: float, error: float, n_known: float) -> Floats:
    """A risk and its 95% limits on the log(−log) scale.

    A risk of 0 or 1 has the exact binomial limit, for the `n_known` rows whose outcome is known.
    """
    survival = 1 - risk
    if not 1e-12 < survival < 1:
        limit = 0.025 ** (1 / n_known)
        return np.array([0, 0, 1 - limit] if survival > 0.5 else [1, limit, 1])
    return 1 - survival ** np.exp(np.r_[0, 1.96, -1.96] * error / survival / np.log(survival))
