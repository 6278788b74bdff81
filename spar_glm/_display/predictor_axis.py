"""The horizontal axis of predictors: its ticks, and the names of the leading ones above it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._design import Encoder
from .._support import Floats, Indices, require
from .arrangement import MOST_TICKS, Arrangement
from .canvas import GREY, LITERAL, SLANTED, Axes, tick_names
from .text import short_names, width

_FEW_GROUPS = 20
_FAN_POINTS = 12  # the height of the lines from narrow groups to their names
_PEAK_WIDTH = 0.015  # of a numeric axis
NAME_ROOM = 0.13  # the share of the axes' height that a row of names takes


@dataclass(frozen=True)
class PredictorAxis:
    """An arrangement between the outer edges `low` and `high`."""

    placed: Arrangement
    encoder: Encoder
    low: float
    high: float

    @property
    def ends(self) -> tuple[float, float]:
        """The left and the right edge."""
        return (self.high, self.low) if self.placed.descending else (self.low, self.high)

    @property
    def strip(self) -> tuple[float, float]:
        """The edges of the strip on the right, for the predictors that have no numeric name."""
        left, right = self.ends
        start = right + 0.03 * (right - left)
        return start, start + min(0.01 * len(self.placed.aside), 0.08) * (right - left)

    @property
    def aside_x(self) -> Floats:
        """The places in the strip."""
        return np.linspace(*self.strip, 2 * len(self.placed.aside) + 1)[1::2]

    def draw(self, ax: Axes, labelled: bool) -> None:
        """Set the limits and the ticks, after the vertical limits."""
        placed, (left, right) = self.placed, self.ends
        ax.set_xlim(left, self.strip[1] if len(placed.aside) else right)
        if placed.named:
            _name_ticks(ax, placed, self.encoder)
        elif not placed.numeric:
            ax.locator_params(axis="x", integer=True, nbins=6, steps=[1, 2, 5, 10])
            ax.xaxis.set_major_formatter("{x:,.0f}")
        if len(placed.aside):
            ticks = ax.xaxis.get_major_locator().tick_values(placed.x[0], placed.x[-1])
            ax.set_xticks([tick for tick in ticks if self.low <= tick <= self.high])
            ax.spines["bottom"].set_bounds(left, right)
            ax.axvline((right + self.strip[0]) / 2, color=GREY, linewidth=0.6, linestyle=":")
            count, names = len(placed.aside), self.encoder.exog_labels(placed.aside[:2])
            text = ", ".join(tick_names(names)) if count <= 2 else f"{count:,} other predictors"
            ax.set_title(text, loc="right", fontsize="small", **LITERAL)
        ax.set_xlabel(placed.label if labelled and not placed.named else "")
        ax.tick_params(labelbottom=labelled)

    def leading(self, values: Floats, top: int) -> Indices:
        """Where in the arrangement the largest values are. A peak of a spectrum counts once."""
        placed, sizes = self.placed, np.abs(values[self.placed.columns])
        if placed.named and placed.group is None:
            return np.empty(0, int)
        reach = _PEAK_WIDTH * (self.high - self.low) * placed.numeric
        found: list[Any] = []
        while len(found) < top and sizes.any():
            found.append(sizes.argmax())
            sizes[np.abs(placed.x - placed.x[found[-1]]) <= reach] = 0
        return np.array(found, int)

    def name(self, ax: Axes, at: Indices, tips: Floats, above: bool = True) -> None:
        """Write names in a row along the top or the bottom, each with a line to its tip.

        They come largest first, and the last are left out if the row is full.
        """
        names = short_names(self.encoder.exog_labels(self.placed.columns[at]), 18)
        size = require("matplotlib.font_manager", "plot").FontProperties(size="small").get_size()
        letter = 0.66 * size * ax.figure.dpi / 72 / ax.bbox.width
        widths = letter * np.array([width(name) + 1.5 for name in names])
        (left, right), x = ax.get_xlim(), self.placed.x[at]
        kept = np.argsort((x[widths.cumsum() <= 1] - left) / (right - left))
        places = _apart((x[kept] - left) / (right - left), widths[kept])
        line = {"arrowstyle": "-", "color": "0.45", "lw": 0.6, "ls": ":", "shrinkA": 0}
        for k, place in zip(kept, places, strict=True):
            ax.annotate(
                names[k],
                (x[k], tips[k]),
                (place, 0.99 if above else 0.01),
                textcoords="axes fraction",
                arrowprops=line | {"relpos": (0.5, 0 if above else 1)},
                ha="center",
                va="top" if above else "bottom",
                fontsize="small",
                **LITERAL,
            )


def _apart(wanted: Floats, widths: Floats) -> Floats:
    """Centres between 0 and 1, near the increasing `wanted`, at which labels do not overlap."""
    packed = widths.cumsum() - widths / 2
    shifts = wanted - packed  # no label may be shifted further than the next
    shifts = (np.maximum.accumulate(shifts) + np.minimum.accumulate(shifts[::-1])[::-1]) / 2
    return packed + shifts.clip(0, 1 - widths.sum())


def _name_ticks(ax: Axes, placed: Arrangement, encoder: Encoder) -> None:
    """Name the groups, or else the predictors."""
    if placed.group is None:
        at, names = placed.x, encoder.exog_labels(placed.columns)
    else:
        present, first, sizes = np.unique(placed.group, return_index=True, return_counts=True)
        at, names = placed.x[first] + (sizes - 1) / 2, placed.group_names[present]
        # A line between groups would pass for a stripe, so every other group is shaded.
        shaded = list(zip(placed.x[first[1::2]] - 0.5, sizes[1::2], strict=True))
        low, high = ax.get_ylim()
        ax.broken_barh(shaded, (low, high - low), color="0.93", linewidth=0, zorder=0)
        gap = len(placed.x) / MOST_TICKS
        if len(at) <= _FEW_GROUPS:
            at = _fanned_out(ax, at, gap)
        kept = _spaced(at, sizes, 0.99 * gap)
        at, names = at[kept], names[kept]
    ax.set_xticks(at, tick_names(names), fontsize="small", **SLANTED, **LITERAL)


def _fanned_out(ax: Axes, at: Floats, gap: float) -> Floats:
    """Places for the groups' names that are a `gap` apart, each with a line from its group."""
    low, high = sorted(ax.get_xlim())
    places = low + (high - low) * _apart(
        (at - low) / (high - low), np.full(len(at), gap / (high - low))
    )
    if np.abs(places - at).max() < 1e-6 * gap:
        return at
    ax.tick_params(axis="x", length=0, pad=_FAN_POINTS + 2)
    line = {"arrowstyle": "-", "color": "0.3", "lw": 0.6, "shrinkA": 0, "shrinkB": 0}
    edge = ax.get_xaxis_transform()
    below = require("matplotlib.transforms", "plot").offset_copy(
        edge, ax.figure, 0, -_FAN_POINTS, "points"
    )
    for x, place in zip(at, places, strict=True):
        ax.annotate("", (x, 0), (place, 0), edge, below, line, annotation_clip=False)
    return places


def _spaced(at: Floats, sizes: Indices, gap: float) -> list[int]:
    """The groups that get a label: of those too close for that, the larger ones."""
    kept, free = [], sizes.copy()
    while free.any():
        kept.append(int(free.argmax()))
        free[np.abs(at - at[kept[-1]]) < gap] = 0
    return sorted(kept)
