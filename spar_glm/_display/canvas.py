"""What all pictures share: matplotlib on demand, the axes, a few colours, and names as text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._support import require
from .text import short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:  # matplotlib is optional, so at run time these names serve only the annotations
    Axes = Figure = Any

# The ends of the diverging colour map, which readers with colour blindness can tell apart.
BLUE, RED, GREY = "#2166ac", "#b2182b", "#6e6e6e"
# Okabe and Ito's colours, which they can tell apart too.
COLOURS = [BLUE, "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#999999"]
# For any text that holds a user's name.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
SLANTED: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
_LONGEST_NAME = 36


def _signed(function: Any, x: Any) -> Any:
    return np.sign(x) * function(np.abs(x))


# It goes on below 0, for the margin.
_COUNT_SCALE = partial(_signed, np.log1p), partial(_signed, np.expm1)


def open_axes(ax: Axes | None, width: float, height: float) -> tuple[Figure, Axes]:
    """The given axes with their figure, or new ones of this size in inches."""
    figure, (axes,) = open_panels(ax, 1, width, height)
    return figure, axes


def open_panels(
    ax: Axes | None, count: int, width: float, height: float, across: int = 3
) -> tuple[Figure, list[Axes]]:
    """Panels of this size in a new figure, or in the place of the given axes."""
    down = -(-count // across)
    across = -(-count // down)
    if ax is None:
        size = across * width, down * height
        figure = require("matplotlib.pyplot", "plot").figure(figsize=size, layout="constrained")
        parent, cells = figure, figure.add_gridspec(down, across)
    elif not isinstance(ax, require("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be one matplotlib Axes or None, not {type(ax).__name__}.")
    else:
        parent, figure = ax.figure, ax.figure.figure  # a subfigure's `figure` is the whole one
        if count == 1:
            return _shown_once(figure), [ax]
        if (place := ax.get_subplotspec()) is None:
            raise ValueError(
                f"This plot has {count} panels, and only a subplot can be divided into them. "
                "Choose one with output=, or leave out ax."
            )
        cells = place.subgridspec(down, across)
        ax.remove()
    panels = [parent.add_subplot(cells[k]) for k in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return _shown_once(figure), panels


def _shown_once(figure: Figure) -> Figure:
    """Keep a notebook from showing the figure both as a cell's value and at the cell's end.

    The inline backend shows and closes all open figures after each cell. IPython calls
    `_repr_mimebundle_` when it displays a value, so the figure is closed at that moment instead.
    """
    if require("matplotlib", "plot").get_backend().endswith("inline"):
        vars(figure)["_repr_mimebundle_"] = partial(_close, figure)
    return figure


def _close(figure: Figure, **_: Any) -> None:
    require("matplotlib.pyplot", "plot").close(figure)


def rows_height(count: int) -> float:
    """The inches that so many rows need."""
    return min(1.3 + 0.22 * max(count, 3), 40)


def open_rows(ax: Axes | None, names: Sequence[Any]) -> tuple[Figure, Axes]:
    """Axes with a row for each name."""
    figure, ax = open_axes(ax, 6.8, rows_height(len(names)))
    name_rows(ax, tick_names(names))
    return figure, ax


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Give each name a row, the first on top at height 0."""
    ax.set_yticks(range(len(names)), names, fontsize="small", **LITERAL)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)


def tick_names(names: Iterable[Any]) -> list[str]:
    """Names that are short enough for an axis."""
    return short_names(names, _LONGEST_NAME)


def side_column(ax: Axes, heading: str, cells: Sequence[str]) -> None:
    """Write a column of text to the right of the rows."""
    style: dict[str, Any] = {"xytext": (6, 0), "textcoords": "offset points", "fontsize": "small"}
    style |= LITERAL
    ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", color=GREY, **style)
    for row, cell in enumerate(cells):
        ax.annotate(cell, (1, row), xycoords=("axes fraction", "data"), va="center", **style)


def caption(ax: Axes, text: str, heading: Any = None) -> None:
    """Write a note in small print above the axes, under the name of any class or response."""
    ax.set_title(text, loc="left", fontsize="small", color=GREY, **LITERAL)
    if heading is not None:
        offset: dict[str, Any] = {"xytext": (0, 19 if text else 6), "textcoords": "offset points"}
        ax.annotate(
            short(heading), (0, 1), xycoords="axes fraction", weight="bold", **offset, **LITERAL
        )


def short(name: Any) -> str:
    """A name that fits into the label of an axis."""
    return short_names([name], 24)[0]


def line_style(k: int) -> dict[str, Any]:
    """The look of the k-th of several lines."""
    turn, colour = divmod(k, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": ["-", "--", ":"][turn % 3]}


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    """A legend whose labels stay text. By default it stands to the right of the axes."""
    options = options or {"loc": "upper left", "bbox_to_anchor": (1, 1)}
    # matplotlib would leave out a label that starts with an underscore.
    box = ax.legend(handles, [" "] * len(labels), frameon=False, fontsize="small", **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **LITERAL)


def count_scale(ax: Axes, which: str, low: float, high: float) -> None:
    """Give the "x" or the "y" axis the scale log(1 + count), if these counts span enough for it."""
    if low < 0 or high + 1 < 10 * (low + 1):
        return
    getattr(ax, f"set_{which}scale")("function", functions=_COUNT_SCALE)
    ends = np.log1p([low, high])
    steps = [1, 2, 5] if np.ptp(ends) < 5 else [1, 3] if np.ptp(ends) < 8 else [1]
    ticks = np.r_[0, np.outer(10.0 ** np.arange(np.log10(high)), steps).ravel()]
    ticks = ticks[(np.log1p(ticks) >= ends[0] - 0.1) & (ticks <= high)]
    getattr(ax, f"set_{which}ticks")(ticks, [f"{tick:g}" for tick in ticks])
    ax.set(**{f"{which}lim": _COUNT_SCALE[1](ends + 0.04 * np.ptp(ends) * np.r_[-1, 1])})


def plain_log_scale(ax: Axes, which: str) -> None:
    """Make the "x" or the "y" axis logarithmic, with labels such as 0.5 and 20."""
    ticker, axis = require("matplotlib.ticker", "plot"), getattr(ax, f"{which}axis")
    ax.set(**{f"{which}scale": "log"})
    decades = np.ptp(np.log10(axis.get_view_interval()))
    if decades < 0.8:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif decades < 3:
        axis.set_major_locator(ticker.LogLocator(subs=[1, 2, 5]))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
