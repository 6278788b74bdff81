"""Pictures of how well a model fits."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._methods.candidates import Blend
from .._methods.record import Record
from .._support.arrays import Floats
from .._tuning.grid import Grid
from .canvas import BLUE, GREY, LITERAL, RED, caption, open_axes, open_rows, side_column
from .text import number, printable, shorten
from .wording import by_weight, measure_name, score_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINE_COLOURS = ["#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#999999"]
_MARKS: dict[str, dict[str, Any]] = {
    "best": {"marker": "o", "markersize": 7, "color": RED},
    "1-SE": {"marker": "s", "markersize": 9, "color": "black", "fillstyle": "none"},
    "selected": {"marker": "x", "markersize": 8, "color": "black"},
}
_ROWS_PER_BIN, _MOST_BINS = 15, 12


def draw_grid(record: Record, grid: Grid, along: str, show: str, ax: Axes | None) -> Figure:
    """The scores or the sizes on the grid, with the points that the rules choose."""
    figure, ax = open_axes(ax, 6.4, 3.8)
    _draw_curves(ax, grid, _marked_points(record, grid), along, show)

    if show == "n_active":
        ax.set_ylabel("Active predictors")
        ax.set_ylim(bottom=0)
        caption(ax, f"Points chosen by: {score_name(record)}")
    else:
        ax.set_ylabel(score_name(record), **LITERAL)
        if along == "threshold":
            ax.axhline(record.null_score, color=GREY, linewidth=1, ls=":", label="null model")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _marked_points(record: Record, grid: Grid) -> dict[str, int]:
    choices = {"best": grid.choose("best")}
    if np.isfinite(grid.std_error[grid.find(choices["best"])]):
        choices["1-SE"] = grid.choose("1se")
    if record.choice not in choices.values():
        choices["selected"] = record.choice
    return {name: at for name, choice in choices.items() if (at := grid.find(choice)) is not None}


def _draw_curves(ax: Axes, grid: Grid, marked: dict[str, int], along: str, show: str) -> None:
    """A curve for each value of the other axis, or if those are many, through the marked points."""
    by_threshold = along == "threshold"
    x, other = (grid.threshold, grid.n_models) if by_threshold else (grid.n_models, grid.threshold)
    y = getattr(grid, show)
    y = np.where(np.isfinite(y), y, np.nan)
    curves = np.unique(other)
    if len(curves) > len(_LINE_COLOURS) + 1:
        curves = np.unique(other[list(marked.values())])
    colours = iter(_LINE_COLOURS)
    for value in curves:
        on, leads = other == value, value == other[marked["best"]]
        label = f"{value} members" if by_threshold else f"threshold {value:.3g}"
        colour, weight = (BLUE, 1.8) if leads else (next(colours), 0.9)
        ax.plot(x[on], y[on], ".-", color=colour, lw=weight, ms=4, zorder=2 + leads, label=label)
        if leads and show == "score" and "1-SE" in marked:
            low, high = y[on] - grid.std_error[on], y[on] + grid.std_error[on]
            ax.fill_between(x[on], low, high, color=BLUE, alpha=0.15, lw=0, label="± 1 std. error")
    for name, at in marked.items():
        ax.plot(x[at], y[at], linestyle="none", zorder=4, label=name, **_MARKS[name])

    ax.set_xlabel("Threshold" if by_threshold else "Members")
    if not by_threshold:
        ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def draw_candidates(blend: Blend, record: Record, ax: Axes | None) -> Figure:
    """The weights and the scores of a blend's candidates."""
    ranked = by_weight(blend)
    names = [
        f"{blend.kind[k]}, {number(blend.deviance_ratio[k])}, {blend.rounds[k]}" for k in ranked
    ]
    figure, ax = open_rows(ax, names)
    colours = [BLUE if blend.kind[k] == "ensemble" else _LINE_COLOURS[0] for k in ranked]
    ax.barh(np.arange(len(ranked)), blend.weight[ranked], height=0.7, color=colours)
    ax.set(xlabel="Weight in the blend", ylabel="Kind, deviance ratio, rounds")
    side_column(ax, "score", [number(score, "#.4g") for score in blend.score[ranked]])
    measure = measure_name(record).lower()
    caption(ax, f"Calibration factor {blend.calibration:.3g}. Score: out-of-fold {measure}.")
    return figure


def draw_residuals(
    means: Floats,
    residuals: Floats,
    frequencies: Floats,
    kind: str,
    response: Any,
    rows: str,
    ax: Axes | None,
) -> Figure:
    """Residuals against means. `rows` says whether they are out of fold."""
    finite = np.isfinite(means) & np.isfinite(residuals)
    means, residuals = means[finite], residuals[finite]

    figure, ax = open_axes(ax, 5.6, 3.8)
    ax.axhline(0, color="0.2", linewidth=0.7)
    area = np.clip(4000 / len(finite), 4, 22)
    ax.scatter(means, residuals, area, BLUE, alpha=0.55, linewidths=0)
    if len(means) >= 3 * _ROWS_PER_BIN:
        trend = _binned(means, residuals, frequencies[finite])
        ax.plot(*trend, ".-", color=RED, linewidth=1.2, label="binned average")
        ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 0.97))
    response = shorten(printable(response), 24)
    ax.set_xlabel(f"Predicted mean of {response}, {rows}", **LITERAL)
    ax.set_ylabel(f"{kind.capitalize()} residual, {rows}")
    if not finite.all():
        caption(ax, f"Not drawn: {(~finite).sum()} rows with means outside the family's range")
    return figure


def _binned(means: Floats, residuals: Floats, frequencies: Floats) -> Floats:
    """The average mean and residual in bins with equally many rows."""
    bins = np.array_split(np.argsort(means), min(len(means) // _ROWS_PER_BIN, _MOST_BINS))
    points = np.c_[means, residuals]
    return np.transpose([np.average(points[at], axis=0, weights=frequencies[at]) for at in bins])
