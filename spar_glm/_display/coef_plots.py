"""Pictures of the members' coefficients, with a panel for each class or response."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._design import Encoder
from .._fitted import Ensemble
from .._support import Floats, Indices, require
from . import canvas
from .arrangement import Arrangement
from .canvas import Axes, Figure
from .predictor_axis import NAME_ROOM, PredictorAxis

_WEIGHT_LEVELS = 100
_CHUNK = 20_000
_MOST_INK = 0.15  # the share of a blend's picture that is coloured


class Stack(NamedTuple):
    """One output of an ensemble, with the averaged coefficient of every column."""

    heading: Any
    members: Ensemble
    output: int
    average: Floats


class Spread(NamedTuple):
    """The coefficient table of some predictors, and their standardised `values` in the members."""

    heading: Any
    table: pd.DataFrame
    values: Floats
    weights: Floats


def draw_members(
    stacks: Sequence[Stack], placed: Arrangement, encoder: Encoder, top: int, ax: Axes | None
) -> Figure:
    """Stack the members' coefficients above the places of their predictors."""
    height = 2.6 if len(stacks) > 1 else 4.0 if placed.named else 3.2
    figure, panels = canvas.open_panels(ax, len(stacks), 8.0, height, across=1)
    for panel, stack in zip(panels, stacks, strict=True):
        _draw_stack(panel, stack, placed, encoder, top, labelled=panel is panels[-1])
    return figure


def _draw_stack(
    ax: Axes, stack: Stack, placed: Arrangement, encoder: Encoder, top: int, labelled: bool
) -> None:
    members, blended = stack.members, stack.members.weights is not None
    scale = _colour_bar(ax)  # first, since the room that it leaves limits the number of stripes
    pixels = max(int(0.85 * ax.bbox.width), 20)
    stripes, low, high, crowd = _stripes(members, stack.output, placed.columns, placed.x, pixels)
    axis, images = PredictorAxis(placed, encoder, low, high), [(stripes, (low, high))]
    if len(placed.aside):
        places = np.arange(len(placed.aside), dtype=float)
        room = max(int(pixels * np.ptp(axis.strip) / (high - low)), 1)
        images.append((_stripes(members, stack.output, placed.aside, places, room)[0], axis.strip))

    # A blend's ridge members use every predictor, and would fill the picture with faint colour.
    sizes = np.abs(np.hstack([image for image, _ in images]))
    least = float(np.quantile(sizes, 1 - _MOST_INK)) if blended and len(placed.x) > 200 else 0.0
    inked = (sizes > 0) & (sizes >= least)
    largest = _darkest(sizes * inked, blended)
    scale.set_clim(-largest, largest)
    full = 1 if blended else len(members)
    for image, edges in images:
        ax.imshow(
            np.ma.masked_where((image == 0) | (np.abs(image) < least), image),
            cmap=scale.get_cmap(),
            vmin=-largest,
            vmax=largest,
            extent=(*edges, 0, full),
            origin="lower",
            aspect="auto",
            interpolation="nearest",
            zorder=1,
        )

    at, heights = axis.leading(stack.average, top), full * inked.mean(axis=0)
    tallest = heights.max() or full
    ax.set_ylim(0, tallest / (0.95 - NAME_ROOM) if len(at) else min(1.1 * tallest, full))
    _draw_members_axis(ax, full, blended)
    axis.draw(ax, labelled)
    count = stripes.shape[1]
    axis.name(ax, at, heights[((placed.x[at] - low) / (high - low) * count).astype(int)])
    notes = [f"A stripe shows the largest of up to {crowd:,} predictors."] * (crowd > 1)
    notes += [f"Blank: below {least:.2g}."] * bool(least)
    note = " ".join(notes) if sizes.any() else "No member uses any of these predictors"
    canvas.caption(ax, note, stack.heading)


def _darkest(sizes: Floats, blended: bool) -> float:
    """The end of the colour scale. No lone coefficient sets it, nor members of little weight.

    It takes in what two members reach, or half of a blend's weight, and 99% of the usual sizes.
    """
    usual = sizes[len(sizes) // 6 :] if blended else sizes
    if not usual.any():
        return float(sizes.max()) or 1.0
    shared = sizes[len(sizes) // 2 if blended else min(1, len(sizes) - 1)]
    return float(max(shared.max(), np.quantile(usual[usual > 0], 0.99)))


def _colour_bar(ax: Axes) -> Any:
    """Add a bar from blue to red. It leaves white early, as most coefficients are small."""
    steps = np.linspace(-1, 1, 255)
    diverging = require("matplotlib", "plot").colormaps["RdBu_r"]
    shades = diverging(0.5 + 0.5 * np.sign(steps) * np.abs(steps) ** 0.7)
    colours = require("matplotlib.colors", "plot")
    scale = require("matplotlib.cm", "plot").ScalarMappable(
        colours.Normalize(-1, 1), colours.ListedColormap(shades)
    )
    bar = ax.figure.colorbar(scale, ax=ax, fraction=0.04, pad=0.015, aspect=22, extend="both")
    bar.set_label("Standardised coefficient")
    return scale


def _draw_members_axis(ax: Axes, full: int, blended: bool) -> None:
    ax.set_ylabel("Members' weight" if blended else f"Members (of {full:,})")
    ax.locator_params(axis="y", integer=not blended, nbins=6, steps=[1, 2, 5, 10])
    end = min(ax.get_ylim()[1], full)
    ax.set_yticks([tick for tick in ax.get_yticks() if tick <= end])
    ax.spines[:].set_visible(False)
    ax.spines["left"].set_bounds(0, end)
    for side in ("left", "bottom"):  # moved out, so that they hide no stripe
        ax.spines[side].set(visible=True, position=("outward", 3))


def _stripes(
    members: Ensemble, output: int, columns: Indices, x: Floats, most: int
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
    image = _envelope(members, output, columns, stripe.clip(max=count - 1), count)
    return image, x[0] - margin, x[-1] + margin, int(np.bincount(stripe).max())


def _envelope(
    members: Ensemble, output: int, columns: Indices, stripe: Indices, count: int
) -> Floats:
    """At each level of each stripe, the largest coefficient that any of its columns has there.

    A column's coefficients fall in size from the lowest level up. So it is enough to mark each at
    the highest level that it reaches, and to carry the maxima down.
    """
    levels = len(members) if members.weights is None else _WEIGHT_LEVELS
    counted = np.flatnonzero(members.output_weights[output])
    coef, weights = members.matrix(output)[counted].tocsc(), members.output_weights[output, counted]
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


def draw_spreads(spreads: Sequence[Spread], centre: str, ax: Axes | None) -> Figure:
    """A row for each predictor, with a dot for each member."""
    height = canvas.rows_height(max(len(spread.table) for spread in spreads))
    width = 6.8 if len(spreads) == 1 else 5.6
    figure, panels = canvas.open_panels(ax, len(spreads), width, height, across=2)
    for panel, spread in zip(panels, spreads, strict=True):
        canvas.name_rows(panel, canvas.tick_names(spread.table.index))
        panel.set_xlabel("Standardised coefficient")
        note = "No penalised predictor is active"
        if len(spread.table):
            _draw_spread(panel, spread.table, spread.values, spread.weights)
            note = f"Members and their {centre} (diamond). The spread is no std. error."
        canvas.caption(panel, note, spread.heading)
    return figure


def _draw_spread(ax: Axes, table: pd.DataFrame, values: Floats, weights: Floats) -> None:
    rows, centres = np.arange(len(table)), table["std_coef"].to_numpy()
    # Steps of the golden ratio spread any number of members evenly over the height of a row.
    heights = rows[:, None] + 0.5 * ((0.5 + 0.618034 * np.arange(len(weights))) % 1 - 0.5)
    area = np.maximum(weights * min(14 * len(weights), 170 / weights.max()), 2)
    areas = np.broadcast_to(area, values.shape)
    colours = np.where(values > 0, canvas.RED, np.where(values < 0, canvas.BLUE, canvas.GREY))
    ax.axvline(0, color="0.2", linewidth=0.7)
    ax.scatter(
        values.ravel(), heights.ravel(), areas.ravel(), colours.ravel(), alpha=0.45, linewidths=0
    )
    low, high = _usual_range(values, weights, centres)
    margin = 0.05 * (high - low)
    ax.set_xlim(low - margin, high + margin)
    for beyond, edge, marker, colour in (
        (values < low - margin, low - 0.7 * margin, "<", canvas.BLUE),
        (values > high + margin, high + 0.7 * margin, ">", canvas.RED),
    ):
        at = rows[beyond.any(axis=1)]
        ax.plot(np.full(len(at), edge), at, marker, color=colour, markersize=4, fillstyle="none")
    ax.plot(centres, rows, "D", color="black", markeredgecolor="white", markersize=6)
    ax.locator_params(axis="x", nbins=6)
    ax.grid(axis="y", color="0.92")
    ax.set_axisbelow(True)
    canvas.side_column(ax, "used", [f"{share:.0%}" for share in table["share_used"]])


def _usual_range(values: Floats, weights: Floats, centres: Floats) -> tuple[float, float]:
    """The range of 0, the centres and the values, without far values that have little weight."""
    order = np.argsort(values, axis=None)
    ranked, reached = values.ravel()[order], (weights * (values != 0)).ravel()[order].cumsum()
    inner = np.r_[0, centres, ranked[np.searchsorted(reached, reached[-1] * np.r_[0.025, 0.975])]]
    reach = 0.3 * np.ptp(inner)
    near = np.r_[inner, ranked[(ranked >= inner.min() - reach) & (ranked <= inner.max() + reach)]]
    return near.min(), near.max()
