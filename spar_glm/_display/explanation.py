"""One row's linear predictor as a staircase of contributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._support import Floats
from . import canvas
from .canvas import Axes, Figure


def draw_explanation(
    panels: Sequence[tuple[str, Sequence[Any], Floats]], row: Any, ax: Axes | None
) -> Figure:
    """Each panel has a label, the names of its steps, and the baseline followed by the steps."""
    height = canvas.rows_height(2 + max(len(names) for _, names, _ in panels)) + 0.2
    figure, axes = canvas.open_panels(ax, len(panels), 6.4 - 1.4 * (len(panels) > 1), height, 2)
    for ax, (label, names, values) in zip(axes, panels, strict=True):
        reached, steps, last = values.cumsum(), values[1:], len(values)
        canvas.name_rows(ax, ["Average row", *canvas.tick_names(names), "This row"])
        colours = np.where(steps > 0, canvas.RED, canvas.BLUE)
        ax.use_sticky_edges = False
        ax.barh(np.arange(1, last), steps, 0.7, reached[:-1], color=colours, linewidth=0)
        ax.vlines(reached, np.arange(last), np.arange(last) + 1, color=canvas.GREY, linewidth=0.7)
        ax.plot(reached[[0, -1]], [0, last], "o", color="black", markersize=5)
        cells = [f"{reached[0]:.3g}", *(f"{step:+.3g}" for step in steps), f"{reached[-1]:.3g}"]
        canvas.side_column(ax, "", cells)
        ax.set_xlabel(label, **canvas.LITERAL)
        which = "" if row is None else f"Row {canvas.short(row)}. "
        canvas.caption(ax, f"{which}Correlated predictors share the credit.")
    return figure
