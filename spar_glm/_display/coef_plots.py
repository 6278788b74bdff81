"""Pictures of the members' coefficients."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._design import Encoder
from .._ensemble.ensemble import Ensemble
from .._extras import require
from .._support.arrays import Floats, Indices
from .arrangement import Arrangement
from .canvas import BLUE, GREY, LITERAL, RED, caption, open_axes, open_rows, side_column, tick_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure

_WEIGHT_LEVELS = 100
_CHUNK = 20_000
_MOST_TICKS, _FEW_GROUPS = 40, 5


def draw_members(
    members: Ensemble, placed: Arrangement, encoder: Encoder, ax: Axes | None
) -> Figure:
    """Stack the members' coefficients above the places of their predictors."""
    named = placed.group is not None or (not placed.numeric and len(placed.x) <= _MOST_TICKS)
    figure, ax = open_axes(ax, 8.0, 4.0 if named else 3.2)
    # First, since the room that the bar leaves limits the number of stripes.
    scale = _colour_bar(ax, open_ended=members.weights is not None)
    pixels = max(int(0.85 * ax.bbox.width), 20)

    stripes, low, high, crowd = _stripes(members, placed.columns, placed.x, pixels)
    left, right = (high, low) if placed.descending else (low, high)
    images = [(stripes, (low, high))]
    if len(placed.aside):
        start, right = _set_aside(ax, placed, encoder, left, right)
        places = np.arange(len(placed.aside), dtype=float)
        room = max(int(pixels * (right - start) / (right - left)), 1)
        images.append((_stripes(members, placed.aside, places, room)[0], (start, right)))
    _paint(ax, images, scale, members)

    ax.set(xlim=(left, right), xlabel="" if named else placed.label)
    if named:
        _name_ticks(ax, placed, encoder)
    elif not placed.numeric:
        ax.locator_params(axis="x", integer=True, nbins=6, steps=[1, 2, 5, 10])
        ax.xaxis.set_major_formatter("{x:,.0f}")
    if not any(image.any() for image, _ in images):
        caption(ax, "No member uses any of these predictors")
    elif crowd > 1:
        caption(ax, f"A stripe shows the largest coefficients of up to {crowd:,} predictors")
    return figure


def _colour_bar(ax: Axes, open_ended: bool) -> ScalarMappable:
    """Add a bar from blue to red. It leaves white early, as most coefficients are small."""
    steps = np.linspace(-1, 1, 255)
    diverging = require("matplotlib", "plot").colormaps["RdBu_r"]
    shades = diverging(0.5 + 0.5 * np.sign(steps) * np.abs(steps) ** 0.7)
    colours = require("matplotlib.colors", "plot")
    scale = require("matplotlib.cm", "plot").ScalarMappable(
        colours.Normalize(-1, 1), colours.ListedColormap(shades)
    )
    extend = "both" if open_ended else "neither"
    bar = ax.figure.colorbar(scale, ax=ax, fraction=0.04, pad=0.015, aspect=22, extend=extend)
    bar.set_label("Standardised coefficient")
    return scale


def _paint(
    ax: Axes,
    images: list[tuple[Floats, tuple[float, float]]],
    scale: ScalarMappable,
    members: Ensemble,
) -> None:
    """Draw images between their edges, on a vertical axis that ends above the tallest stripe."""
    together = np.hstack([image for image, _ in images])
    # Members with hardly any weight can have huge coefficients, which would wash out the others.
    lowest = 0 if members.weights is None else len(together) // 20
    largest = np.abs(together[lowest:]).max() or np.abs(together).max() or 1
    scale.set_clim(-largest, largest)
    height = len(members) if members.weights is None else 1
    for image, edges in images:
        ax.imshow(
            np.ma.masked_equal(image, 0),
            cmap=scale.get_cmap(),
            vmin=-largest,
            vmax=largest,
            extent=(*edges, 0, height),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            zorder=1,
        )
    ax.set_ylim(0, height * min(1.1 * together.any(axis=1).mean() or 1, 1))
    if members.weights is None:
        ax.set_ylabel(f"Members (of {len(members):,}), largest first")
        ax.locator_params(axis="y", integer=True, steps=[1, 2, 5, 10])
    else:
        ax.set_ylabel("Members' weight, largest first")
    ax.spines[:].set_visible(False)
    for side in ("left", "bottom"):  # moved out, so that they hide no stripe
        ax.spines[side].set(visible=True, position=("outward", 3))


def _stripes(
    members: Ensemble, columns: Indices, x: Floats, most: int
) -> tuple[Floats, float, float, int]:
    """Levels × at most `most` stripes of one width, their outer edges, the most columns in one."""
    gaps, length = np.diff(x), x[-1] - x[0]
    even = not len(gaps) or gaps.max() < 1.5 * gaps.min()
    count = int(min(most, len(x) if even else np.ceil(length / gaps.min()) + 1))
    if even and count == len(x):
        stripe = np.arange(count)
        margin = length / (count - 1) / 2 if count > 1 else 0.5
    else:
        margin = min(gaps.min(), length / count) / 2
        stripe = ((x - x[0] + margin) / (length + 2 * margin) * count).astype(int)
    image = _envelope(members, columns, stripe.clip(max=count - 1), count)
    return image, x[0] - margin, x[-1] + margin, int(np.bincount(stripe).max())


def _envelope(members: Ensemble, columns: Indices, stripe: Indices, count: int) -> Floats:
    """At each level of each stripe, the largest coefficient that any of its columns has there.

    A column's coefficients fall in size from the lowest level up. So it is enough to mark each at
    the highest level that it reaches, and to carry the maxima down.
    """
    levels = len(members) if members.weights is None else _WEIGHT_LEVELS
    counted = np.flatnonzero(members.member_weights)
    coef, weights = members.matrix(0)[counted].tocsc(), members.member_weights[counted]
    held = np.flatnonzero(np.isin(columns, members.index))
    peaks = np.zeros((2, levels, count))  # of the positive and of the negative coefficients
    for start in range(0, len(held), _CHUNK):
        part = held[start : start + _CHUNK]
        values = coef[:, np.searchsorted(members.index, columns[part])].toarray().T
        by_size = np.argsort(-np.abs(values), axis=1)
        values = np.take_along_axis(values, by_size, axis=1)
        reach = np.ceil(weights[by_size].cumsum(axis=1) * levels - 1e-6).clip(1, levels) - 1
        row, rank = np.nonzero(values)
        values, level = values[row, rank], reach[row, rank].astype(int)
        np.maximum.at(peaks, ((values < 0).astype(int), level, stripe[part[row]]), np.abs(values))
    positive, negative = np.maximum.accumulate(peaks[:, ::-1], axis=1)[:, ::-1]
    return np.where(positive >= negative, positive, -negative)


def _set_aside(
    ax: Axes, placed: Arrangement, encoder: Encoder, left: float, right: float
) -> tuple[float, float]:
    """Mark a strip to the right of a numeric axis for the other predictors, and give its ends."""
    count, length = len(placed.aside), right - left
    start = right + 0.03 * length
    end = start + min(0.01 * count, 0.08) * length
    ticks = ax.xaxis.get_major_locator().tick_values(placed.x[0], placed.x[-1])
    ax.set_xticks([tick for tick in ticks if min(left, right) <= tick <= max(left, right)])
    ax.spines["bottom"].set_bounds(left, right)
    ax.axvline((right + start) / 2, color=GREY, linewidth=0.6, linestyle=":")
    names = tick_names(encoder.exog_labels(placed.aside[:2]))
    text = ", ".join(names) if count <= 2 else f"{count:,} other predictors"
    ax.set_title(text, loc="right", fontsize="small", **LITERAL)
    return start, end


def _name_ticks(ax: Axes, placed: Arrangement, encoder: Encoder) -> None:
    """Name the groups, or else the predictors."""
    if placed.group is None:
        at, names = placed.x, encoder.exog_labels(placed.columns)
    else:
        present, first, sizes = np.unique(placed.group, return_index=True, return_counts=True)
        at, names = placed.x[first] + (sizes - 1) / 2, placed.group_names[present]
        # A line between groups would pass for a stripe, so every other group is shaded.
        shaded = list(zip(placed.x[first[1::2]] - 0.5, sizes[1::2], strict=True))
        ax.broken_barh(shaded, ax.get_ylim(), color="0.93", linewidth=0, zorder=0)
        kept = _spaced(at, sizes, len(placed.x) / _MOST_TICKS if len(at) > _FEW_GROUPS else 0.5)
        at, names = at[kept], names[kept]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(at, tick_names(names), fontsize="small", **slant, **LITERAL)


def _spaced(at: Floats, sizes: Indices, gap: float) -> list[int]:
    """The groups that get a label: of those too close for that, the larger ones."""
    kept, free = [], sizes.copy()
    while free.any():
        kept.append(int(free.argmax()))
        free[np.abs(at - at[kept[-1]]) < gap] = 0
    return sorted(kept)


def draw_spread(
    table: pd.DataFrame, values: Floats, weights: Floats, centre: str, ax: Axes | None
) -> Figure:
    """A row for each predictor of a coefficient table, with its `values` in the members."""
    figure, ax = open_rows(ax, list(table.index))
    ax.set_xlabel("Standardised coefficient")
    if not len(table):
        caption(ax, "No penalised predictor is active")
        return figure

    rows = np.arange(len(table))
    # Steps of the golden ratio spread any number of members evenly over the height of a row.
    heights = rows[:, None] + 0.5 * ((0.5 + 0.618034 * np.arange(len(weights))) % 1 - 0.5)
    area = np.broadcast_to(np.minimum(14 * weights * len(weights), 120), values.shape)
    colours = np.where(values > 0, RED, np.where(values < 0, BLUE, GREY))
    ax.axvline(0, color="0.2", linewidth=0.7)
    ax.scatter(
        values.ravel(), heights.ravel(), area.ravel(), colours.ravel(), alpha=0.45, linewidths=0
    )
    style: dict[str, Any] = {"color": "black", "markeredgecolor": "white", "markersize": 6}
    ax.plot(table["std_coef"].to_numpy(), rows, "D", **style)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    side_column(ax, "used", [f"{share:.0%}" for share in table["share_used"]])
    caption(ax, f"Members and their {centre} (diamond). The spread is no std. error.")
    return figure
