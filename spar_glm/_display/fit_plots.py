"""Pictures of how well a model fits."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from .._adaptive import Blend
from .._fitted import Choice, FittedModel, Validation
from .._panel import Panel
from .._spar import Grid, Paper
from .._support import Floats
from . import canvas
from .canvas import Axes, Figure
from .text import number
from .wording import measure_name, score_name

_LINE_COLOURS = [*canvas.COLOURS[1:5], canvas.COLOURS[-1]]
_VIEWS = {
    "linear": canvas.BLUE,
    "ranks": canvas.COLOURS[1],
    "kernel": canvas.COLOURS[2],
    "snv": canvas.COLOURS[3],
}
_MOST_CANDIDATES, _MOST_THRESHOLDS = 12, 6
_MARKS: dict[str, dict[str, Any]] = {
    "best": {"marker": "o", "markersize": 7, "color": canvas.RED},
    "1-SE": {"marker": "s", "markersize": 9, "color": "black", "fillstyle": "none"},
    "selected": {"marker": "x", "markersize": 8, "color": "black"},
}
_ROWS_PER_BIN, _MOST_BINS = 15, 12


def draw_tuning(
    fitted: FittedModel, along: str | None, show: str | None, ax: Axes | None
) -> Figure:
    """The picture of each method's tuning. Only a grid has a choice of axes."""
    details, validation = fitted.details, fitted.validation
    if isinstance(details, Paper):
        sizes_only = np.ptp(details.grid.n_models) and not np.ptp(details.grid.threshold)
        axes = along or ("n_models" if sizes_only else "threshold"), show or "score"
        return _draw_grid(validation, fitted.predictor.choice, details.grid, *axes, ax)
    if along or show:
        raise ValueError(
            f"along and show describe the grid of fit or fit_cv, and {details.method} has none. "
            "Leave them out."
        )
    draw: Any = {Panel: _draw_sizes, Blend: _draw_candidates}[type(details)]
    return draw(details, validation, ax)


def _draw_grid(
    validation: Validation, choice: Choice, grid: Grid, along: str, show: str, ax: Axes | None
) -> Figure:
    """The scores or the sizes on the grid, with the points that the rules choose."""
    figure, ax = canvas.open_axes(ax, 6.4, 3.8)
    marked = _marked_points(choice, grid)
    _draw_curves(ax, grid, marked, along, show)

    if show == "n_active":
        ax.set_ylabel("Active predictors")
        ax.set_ylim(bottom=0)
        canvas.caption(ax, f"Points chosen by: {score_name(validation, grid.scored_on)}")
    else:
        ax.set_ylabel(score_name(validation, grid.scored_on), **canvas.LITERAL)
        if along == "threshold":
            ax.axhline(grid.null_score, color=canvas.GREY, linewidth=1, ls=":", label="null model")
        scores = grid.score[np.isfinite(grid.score)]
        lowest = np.nanmin(scores - np.nan_to_num(grid.std_error[np.isfinite(grid.score)]))
        if lowest > 0 and scores.max() > 5 * scores.min():  # or the minimum would be a flat line
            canvas.plain_log_scale(ax, "y")
    if along == "threshold":
        _space_thresholds(ax, grid, marked["best"], counts=show == "score")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _space_thresholds(ax: Axes, grid: Grid, best: int, counts: bool) -> None:
    """Put the thresholds at equal steps. They are quantiles, and the last is far from the rest."""
    own = grid.n_models == grid.n_models[best]
    values, steps = grid.threshold[own], np.arange(own.sum(), dtype=float)
    if len(values) < 2:
        return
    forward, back = partial(_broken_line, values, steps), partial(_broken_line, steps, values)
    ax.set_xscale("function", functions=(forward, back))
    ax.set_xlim(*back(steps[-1] * np.r_[-0.03, 1.03]))
    at = np.unique(np.linspace(0, steps[-1], _MOST_THRESHOLDS).round().astype(int))
    ax.set_xticks(values[at], [f"{value:.2g}" for value in values[at]])
    ax.set_xlabel("Threshold (equal steps of the grid)")
    if counts:
        above: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "size": "small"}
        for value, count in zip(values[at], grid.n_active[own][at], strict=True):
            ax.annotate(f"{count:,}", (value, 1), (0, 4), ("data", "axes fraction"), **above)
        title = f"Active predictors, with {grid.n_models[best]} members"
        ax.annotate(title, (0.5, 1), (0, 17), "axes fraction", color=canvas.GREY, **above)


def _broken_line(knots: Floats, heights: Floats, x: Floats) -> Floats:
    """Linear interpolation, which goes straight on beyond the ends."""
    piece = (np.searchsorted(knots, x) - 1).clip(0, len(knots) - 2)
    return heights[piece] + (x - knots[piece]) * (np.diff(heights) / np.diff(knots))[piece]


def _marked_points(selected: Choice, grid: Grid) -> dict[str, int]:
    choices = {"best": grid.choose("best")}
    if np.isfinite(grid.std_error[grid.find(choices["best"])]):
        choices["1-SE"] = grid.choose("1se")
    if selected not in choices.values():
        choices["selected"] = selected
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
        colour, weight = (canvas.BLUE, 1.8) if leads else (next(colours), 0.9)
        ax.plot(x[on], y[on], ".-", color=colour, lw=weight, ms=4, zorder=2 + leads, label=label)
        if leads and show == "score" and "1-SE" in marked:
            low, high = y[on] - grid.std_error[on], y[on] + grid.std_error[on]
            ax.fill_between(
                x[on], low, high, color=canvas.BLUE, alpha=0.15, lw=0, label="± 1 std. error"
            )
    for name, at in marked.items():
        ax.plot(x[at], y[at], linestyle="none", zorder=4, label=name, **_MARKS[name])

    ax.set_xlabel("Threshold" if by_threshold else "Members")
    if not by_threshold:
        ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)


def _draw_sizes(panel: Panel, validation: Validation, ax: Axes | None) -> Figure:
    """A panel's score against its size, between those of the null model and of the full blend."""
    figure, ax = canvas.open_axes(ax, 6.4, 3.8)
    sizes = np.arange(1, len(panel.score) + 1)
    score = np.where(panel.score < np.inf, panel.score, np.nan)
    ax.plot(sizes, score, ".-", color=canvas.BLUE, lw=1.8, ms=4, label="panel")
    band = score - panel.std_error, score + panel.std_error
    ax.fill_between(sizes, *band, color=canvas.BLUE, alpha=0.15, lw=0, label="± 1 std. error")
    ax.axhline(validation.null_score, color=canvas.GREY, lw=1, ls=":", label="null model")
    ax.axhline(panel.blend_score, color=canvas.COLOURS[2], lw=1, ls="--", label="full blend")
    marked = {"best": panel.size_by("best"), "1-SE": panel.size_by("1se")}
    if panel.size not in marked.values():
        marked["selected"] = panel.size
    for name, size in marked.items():
        ax.plot(size, score[size - 1], linestyle="none", zorder=4, label=name, **_MARKS[name])
    lowest = np.nanmin(band[0], initial=np.inf)
    if lowest > 0 and validation.null_score > 10 * panel.blend_score > 0:
        canvas.plain_log_scale(ax, "y")
    ax.set(xlabel="Predictors in the panel", ylabel=score_name(validation))
    ax.locator_params(axis="x", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _draw_candidates(blend: Blend, validation: Validation, ax: Axes | None) -> Figure:
    """The weights and the scores of the leading candidates of a blend."""
    ranked = blend.by_weight[:_MOST_CANDIDATES]
    ranked = ranked[blend.weight[ranked] >= 0.001]
    figure, ax = canvas.open_axes(ax, 7.6, canvas.rows_height(len(ranked)) + 0.2)
    canvas.name_rows(
        ax, [f"{blend.name[k]} ({100 * blend.deviance_ratio[k]:.4g}%)" for k in ranked]
    )
    colours = [_VIEWS[blend.view[k]] for k in ranked]
    ax.barh(np.arange(len(ranked)), blend.weight[ranked], height=0.7, color=colours)
    ax.set(xlabel="Weight in the blend", ylabel="Candidate (fit to training)")
    canvas.side_column(ax, "score", [number(score, "#.4g") for score in blend.score[ranked]])
    measure = measure_name(validation).lower()
    canvas.caption(
        ax, f"{len(ranked)} of {len(blend.kind)} candidates. Score: out-of-fold {measure}."
    )
    if blend.linear_score is not None:
        views = np.array(blend.view)
        shown = [view for view in _VIEWS if view in views]
        keys = [ax.plot([], [], "s", color=_VIEWS[view])[0] for view in shown]
        totals = [f"{view}: {blend.weight[views == view].sum():.0%}" for view in shown]
        canvas.legend(ax, keys, totals, loc="lower right")
    return figure


def draw_residuals(
    panels: Sequence[Any], kind: str, rows: str, counts: bool, ax: Axes | None
) -> Figure:
    """Each panel has a name, predictions, residuals and frequencies. `rows` says which they are."""
    size = (5.6, 3.8) if len(panels) == 1 else (4.4, 3.4)
    figure, axes = canvas.open_panels(ax, len(panels), *size)
    for ax, (name, means, residuals, frequencies) in zip(axes, panels, strict=True):
        finite = np.isfinite(means) & np.isfinite(residuals)
        means, residuals = means[finite], residuals[finite]
        ax.axhline(0, color="0.2", linewidth=0.7)
        area = np.clip(4000 / len(finite), 4, 22)
        ax.scatter(means, residuals, area, canvas.BLUE, alpha=0.55, linewidths=0)
        if len(means) >= 3 * _ROWS_PER_BIN:
            trend = _binned(means, residuals, frequencies[finite])
            ax.plot(*trend, ".-", color=canvas.RED, linewidth=1.2, label="binned average")
            ax.legend(frameon=False, fontsize="small", loc="lower right", bbox_to_anchor=(1, 0.97))
        if counts and len(means):
            canvas.count_scale(ax, "x", means.min(), means.max())
        ax.set_xlabel(f"{name}, {rows}", **canvas.LITERAL)
        ax.set_ylabel(f"{kind} residual, {rows}")
        if not finite.all():
            canvas.caption(
                ax, f"Not drawn: {(~finite).sum()} rows with means outside the family's range"
            )
    return figure


def _binned(means: Floats, residuals: Floats, frequencies: Floats) -> Floats:
    """The average mean and residual in bins with equally many rows."""
    bins = np.array_split(np.argsort(means), min(len(means) // _ROWS_PER_BIN, _MOST_BINS))
    points = np.c_[means, residuals]
    return np.transpose([np.average(points[at], axis=0, weights=frequencies[at]) for at in bins])
