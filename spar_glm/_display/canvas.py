"""What all pictures share: matplotlib on demand, the axes, a few colours, and names as text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from .._extras import require
from .text import short_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The ends of the diverging colour map, which readers with colour blindness can tell apart.
BLUE, RED, GREY = "#2166ac", "#b2182b", "#6e6e6e"
# For any text that holds a user's name.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_LONGEST_NAME = 36


def open_axes(ax: Axes | None, width: float, height: float) -> tuple[Figure, Axes]:
    """The given axes with their figure, or new ones of this size in inches."""
    if ax is None:
        pyplot = require("matplotlib.pyplot", "plot")
        figure, axes = pyplot.subplots(figsize=(width, height), layout="constrained")
        axes.spines[["top", "right"]].set_visible(False)
        return _shown_once(figure), axes
    if not isinstance(ax, require("matplotlib.axes", "plot").Axes):
        raise TypeError(f"ax must be one matplotlib Axes or None, not {type(ax).__name__}.")
    return _shown_once(ax.figure.figure), ax  # a subfigure's `figure` is the whole one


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


def open_rows(ax: Axes | None, names: Sequence[Any]) -> tuple[Figure, Axes]:
    """Axes with a row for each name, the first on top at height 0."""
    figure, ax = open_axes(ax, 6.8, min(1.3 + 0.22 * max(len(names), 3), 40))
    ax.set_yticks(range(len(names)), tick_names(names), fontsize="small", **LITERAL)
    ax.set_ylim(max(len(names), 1) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    return figure, ax


def tick_names(names: Iterable[Any]) -> list[str]:
    """Names that are short enough for an axis."""
    return short_names(names, _LONGEST_NAME)


def side_column(ax: Axes, heading: str, cells: Sequence[str]) -> None:
    """Write a column of text to the right of the rows."""
    style: dict[str, Any] = {"xytext": (6, 0), "textcoords": "offset points", "fontsize": "small"}
    ax.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", color=GREY, **style)
    for row, cell in enumerate(cells):
        ax.annotate(cell, (1, row), xycoords=("axes fraction", "data"), va="center", **style)


def caption(ax: Axes, text: str) -> None:
    """Write a note in small print above the axes."""
    ax.set_title(text, loc="left", fontsize="small", color=GREY, **LITERAL)
