"""What the predictors do: all of them in a profile, and one of them over its range."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._design import Encoder
from .._support import Floats
from . import canvas
from .arrangement import Arrangement
from .canvas import Axes, Figure
from .predictor_axis import NAME_ROOM, PredictorAxis

_MOST_NEEDLES, _MOST_POINTS, _MOST_RUG = 4000, 20_000, 500


class Dependence(NamedTuple):
    """Mean predictions, K × `grid`. `observed` has the training values; None for categories."""

    grid: Any
    means: Floats
    observed: Floats | None
    n_rows: int
    on_log_scale: bool


def draw_profiles(
    profiles: Sequence[tuple[Any, Floats]],
    placed: Arrangement,
    encoder: Encoder,
    label: str,
    top: int,
    ax: Axes | None,
) -> Figure:
    """For each heading, the value of every column above its place."""
    height = 2.3 if len(profiles) > 1 else 4.0 if placed.named else 3.2
    figure, panels = canvas.open_panels(ax, len(profiles), 8.0, height, across=1)
    x = placed.x
    margin = max(0.005 * np.ptp(x), np.diff(x).min() / 2 if len(x) > 1 else 0.5)
    axis = PredictorAxis(placed, encoder, x[0] - margin, x[-1] + margin)
    for panel, (heading, values) in zip(panels, profiles, strict=True):
        y, aside = values[placed.columns], values[placed.aside]
        panel.axhline(0, color="0.2", linewidth=0.7)
        draw = _draw_curve if placed.numeric and 1 < len(x) <= _MOST_POINTS else _draw_needles
        draw(panel, x, y)
        if len(aside):
            _draw_needles(panel, axis.aside_x, aside)

        at = axis.leading(values, top)
        up, down = at[y[at] > 0], at[y[at] < 0]
        drawn = np.r_[0, y, aside]
        below, above = (0.05 + NAME_ROOM * bool(len(side)) for side in (down, up))
        height = (np.ptp(drawn) or 1) / (1 - below - above)
        panel.set_ylim(drawn.min() - below * height, drawn.max() + above * height)
        panel.set_ylabel(label, fontsize="small" if len(panels) > 1 else None)
        axis.draw(panel, labelled=panel is panels[-1])
        axis.name(panel, up, y[up])
        axis.name(panel, down, y[down], above=False)
        canvas.caption(panel, "" if drawn.any() else "None of these predictors is active", heading)
    return figure


def _draw_curve(ax: Axes, x: Floats, y: Floats) -> None:
    """A line that is broken where a band was left out; needles if there are mostly gaps."""
    steps = np.diff(x)
    gaps = np.flatnonzero(steps > 3 * np.median(steps)) + 1
    alone = np.diff(np.r_[0, gaps, len(x)]) == 1
    if alone.any():
        _draw_needles(ax, x, y)
        return
    x, y = np.insert(x, gaps, np.nan), np.insert(y, gaps, np.nan)
    for side, colour in ((y > 0, canvas.RED), (y < 0, canvas.BLUE)):
        ax.fill_between(x, y, where=side, interpolate=True, color=colour, linewidth=0.5)
    ax.plot(x, y, color=canvas.GREY, linewidth=0.4, zorder=0.5)


def _draw_needles(ax: Axes, x: Floats, y: Floats) -> None:
    """A line from 0 to each value. Of very many, only the extremes of each stretch are drawn."""
    if len(x) > _MOST_NEEDLES:
        stretches = np.array_split(np.arange(len(x)), _MOST_NEEDLES // 2)
        kept = np.unique([at[[y[at].argmin(), y[at].argmax()]] for at in stretches])
        x, y = x[kept], y[kept]
    x, y = x[y != 0], y[y != 0]
    thickness = np.clip(150 / max(len(x), 1), 0.7, 3)
    ax.vlines(x, 0, y, colors=list(np.where(y > 0, canvas.RED, canvas.BLUE)), linewidth=thickness)


def draw_dependence(
    curves: Dependence,
    name: Any,
    labels: Sequence[str],
    classes: Sequence[Any] | None,
    ax: Axes | None,
) -> Figure:
    """A panel for each of the vertical axes' `labels`, or one with a line for each class."""
    size = (5.6 + 0.8 * (classes is not None), 3.8) if len(labels) == 1 else (4.2, 3.2)
    figure, panels = canvas.open_panels(ax, len(labels), *size)
    grid, observed = curves.grid, curves.observed
    x = np.arange(len(grid)) if observed is None else grid
    few = observed is None or np.isin(observed, grid).all()
    for k, (panel, label) in enumerate(zip(panels, labels, strict=True)):
        lines = []
        for j, means in enumerate(curves.means[[k]] if classes is None else curves.means):
            style: dict[str, Any] = canvas.line_style(j) | (
                {"linestyle": "none"} if observed is None else {}
            )
            lines += panel.plot(x, means, marker="o" if few else "", linewidth=1.8, **style)
        if observed is None:
            slanted = sum(map(len, names := canvas.tick_names(grid))) > 40
            slant = canvas.SLANTED if slanted else {}
            panel.set_xticks(x, names, **slant, **canvas.LITERAL)
            panel.set_xlim(-0.5, len(x) - 0.5)
        else:
            _draw_rug(panel, observed)
            if few and len(grid) <= 5:
                panel.set_xticks(grid)
        panel.margins(y=0.1)
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.set_xlabel(canvas.tick_names([name])[0], **canvas.LITERAL)
        panel.set_ylabel(label, **canvas.LITERAL)
        if classes is not None:
            canvas.legend(panel, lines, canvas.tick_names(classes))
    mean = "Mean on the log scale" if curves.on_log_scale else "Mean"
    note = f"{mean} over {curves.n_rows:,} training rows, all else unchanged"
    canvas.caption(
        panels[0], note if np.ptp(curves.means, axis=1).any() else "The fit does not use it"
    )
    return figure


def _draw_rug(ax: Axes, observed: Floats) -> None:
    ranked = np.sort(observed)
    shown = ranked[np.linspace(0, len(ranked) - 1, min(len(ranked), _MOST_RUG)).astype(int)]
    style: dict[str, Any] = {"colors": canvas.GREY, "linewidth": 0.6, "alpha": 0.7}
    ax.vlines(shown, 0, 0.035, transform=ax.get_xaxis_transform(), **style)
