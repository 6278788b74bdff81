"""Held-out predictions against what was observed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._support import Floats, Indices, area, roc
from .canvas import (
    BLUE,
    GREY,
    LITERAL,
    RED,
    SLANTED,
    Axes,
    Figure,
    caption,
    count_scale,
    legend,
    line_style,
    open_axes,
    open_panels,
    short,
    tick_names,
)

DIAGONAL: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": "--", "zorder": 1}
_MOST_WRITTEN = 15  # classes whose counts still fit into the cells


@dataclass(frozen=True)
class HeldOutRows:
    """Observed and predicted values, both outputs × rows, and the words for their `source`.

    `weights` include the `frequencies`, which say how many observations a row stands for.
    """

    names: Sequence[Any]
    observed: Floats
    predicted: Floats
    null: Floats  # the null model's predictions
    weights: Floats
    frequencies: Floats
    periods: Indices  # rows are compared only within those
    source: str

    def of(self, panels: dict[int, Any]) -> "HeldOutRows":
        """Some outputs, by their positions and with their labels. A single one keeps its name."""
        at, names = list(panels), [self.names[0] if k is None else k for k in panels.values()]
        y, mu, null = self.observed[at], self.predicted[at], self.null[at]
        return replace(self, names=names, observed=y, predicted=mu, null=null)


def draw_scatter(rows: HeldOutRows, unaligned: Floats, counts: bool, ax: Axes | None) -> Figure:
    """Observed against predicted, on equal axes. The errors are those of the `unaligned` folds."""
    side = 4.4 if len(rows.names) == 1 else 3.5
    figure, panels = open_panels(ax, len(rows.names), side, side)
    each = zip(panels, rows.names, rows.observed, rows.predicted, unaligned, strict=True)
    for panel, name, y, mu, plain in each:
        y, mu, plain, weights = (values[~np.isnan(y)] for values in (y, mu, plain, rows.weights))
        if not len(y):
            caption(panel, f"No row has {short(name)}")
            continue
        panel.scatter(mu, y, np.clip(4000 / len(y), 4, 22), BLUE, alpha=0.55, linewidths=0)
        # One wild prediction must not squeeze all the others into a corner.
        reach = np.ptp(y) or np.inf
        near = (mu >= y.min() - reach) & (mu <= y.max() + reach)
        low, high = (end(np.r_[y, mu[near]]) for end in (np.min, np.max))
        margin = 0.05 * (high - low or 1)
        limits = low - margin, high + margin
        for beyond, edge, marker in (
            (~near & (mu < low), low, "<"),
            (~near & (mu > high), high, ">"),
        ):
            if beyond.any():
                panel.plot(np.full(beyond.sum(), edge), y[beyond], marker, color=RED)
        panel.plot(limits, limits, **DIAGONAL)
        panel.set(xlim=limits, ylim=limits)
        panel.locator_params(nbins=5, steps=[1, 2, 2.5, 5, 10])
        for which in "xy" * counts:
            count_scale(panel, which, low, high)
        panel.set_xlabel(f"Predicted, {rows.source}")
        panel.set_ylabel(f"Observed {short(name)}", **LITERAL)
        error = np.sqrt(np.average((y - plain) ** 2, weights=weights))
        off_scale = "" if near.all() else f"; {(~near).sum()} off the scale"
        caption(panel, f"RMSE {error:.3g}, {len(y):,} rows{off_scale}")
    return figure


def draw_probabilities(
    rows: HeldOutRows, kinds: Sequence[str], n_groups: int | None, ax: Axes | None
) -> Figure:
    """A panel for "roc" or "calibration" or both, with a line for each class against the rest."""
    several = len(rows.names) > 1
    figure, panels = open_panels(ax, len(kinds), 4.2 + 1.4 * several, 4.2)
    for panel, kind in zip(panels, kinds, strict=True):
        panel.plot([0, 1], [0, 1], **DIAGONAL)
        panel.set(xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        if kind == "roc":
            _draw_roc(panel, rows)
        else:
            _draw_calibration(panel, rows, n_groups)
    return figure


def _draw_roc(ax: Axes, rows: HeldOutRows) -> None:
    lines, labels = [], []
    for k, name in enumerate(tick_names(rows.names)):
        ones = rows.weights * rows.observed[k]
        if curve := _roc_within(ones, rows.weights - ones, rows.predicted[k], rows.periods):
            false, true = curve
            lines += ax.plot(false, true, linewidth=1.6, **line_style(k))
            labels.append(f"{name}: AUC {area(false, true):.3f}")
    ax.set(xlabel="False positive rate", ylabel="True positive rate")
    several = len(rows.names) > 1
    legend(ax, lines, labels, **({} if several else {"loc": "lower right"}))
    title = f"ROC{' of each class against the rest' * several}, {rows.source}"
    caption(ax, title if lines else "No ROC: these rows have only one class")


def _roc_within(
    ones: Floats, zeros: Floats, risks: Floats, periods: Indices
) -> tuple[Floats, Floats] | None:
    """The curve, or the mean of the periods' curves by their numbers of pairs; None if no pair."""
    sets = [periods == k for k in np.unique(periods)]
    curves = [roc(ones[own], zeros[own], risks[own]) for own in sets]
    if not (curves := [(false, true) for false, true in curves if false[-1] * true[-1] > 0]):
        return None
    pairs = [false[-1] * true[-1] for false, true in curves]
    curves = [(false / false[-1], true / true[-1]) for false, true in curves]
    if len(curves) == 1:
        return curves[0]
    # Just before and just after each corner, since a curve rises straight up there.
    corners = np.unique(np.concatenate([false for false, _ in curves]))
    grid = (corners[:, None] + [-1e-9, 1e-9]).ravel()
    return grid.clip(0, 1), np.average([np.interp(grid, *curve) for curve in curves], 0, pairs)


def _draw_calibration(ax: Axes, rows: HeldOutRows, n_groups: int | None) -> None:
    several, lines = len(rows.names) > 1, []
    count = n_groups or int(np.clip(rows.frequencies.sum() // 20, 4, 10))
    for k, (y, mu) in enumerate(zip(rows.observed, rows.predicted, strict=True)):
        # Bins of equal width: those of equal size would all lie at 0 and 1 for a good classifier.
        _, bins = np.unique(
            np.minimum(mu / (mu.max() or 1) * count, count - 1).astype(int), return_inverse=True
        )
        total = np.bincount(bins, rows.weights)
        predicted, share = (np.bincount(bins, rows.weights * v) / total for v in (mu, y))
        style = line_style(k)
        lines += ax.plot(predicted, share, marker="o", ms=2.5, linewidth=0.8, **style)
        ax.scatter(predicted, share, 160 * total / total.sum(), style["color"], linewidths=0)
        if not several:
            size = total**2 / np.bincount(bins, rows.weights**2 / rows.frequencies)
            ax.vlines(predicted, *_wilson(share, size), color=BLUE, linewidth=0.9, alpha=0.6)
            for side, marked in ((-0.03, y < 1), (1.005, y > 0)):
                ax.vlines(np.unique(mu[marked].round(3)), side, side + 0.025, color=GREY, lw=0.6)
    ax.set_xlabel(f"Predicted probability, {rows.source}")
    ax.set_ylabel("Observed share" + f" of {short(rows.names[0])}" * (not several), **LITERAL)
    if several:
        legend(ax, lines, tick_names(rows.names))
    caption(ax, f"Calibration{', with 95% intervals' * (not several)}. Area: number of rows.")


def _wilson(share: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Wilson's 95% interval for a proportion."""
    extra = 1.96**2 / size
    half = np.sqrt(extra * np.abs(share * (1 - share)) + extra**2 / 4)
    return (share + extra / 2 - half) / (1 + extra), (share + extra / 2 + half) / (1 + extra)


def draw_confusion(rows: HeldOutRows, cut: bool, ax: Axes | None) -> Figure:
    """Observed classes by the most probable or the `cut` ones, shaded by their share of the row."""
    size, names = len(rows.names), tick_names(rows.names)
    counts = (rows.observed * rows.weights) @ np.eye(size)[rows.predicted.argmax(axis=0)]
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    longest = max(map(len, names))
    side = min(3.0 + 0.25 * size, 11) + 0.06 * longest
    figure, ax = open_axes(ax, side + 0.9, side)
    image = ax.imshow(shares, cmap="Blues", vmin=0, vmax=1, origin="upper")
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)))
    bar.set_label("Share of the observed class")
    for (i, j), count in np.ndenumerate(counts) if size <= _MOST_WRITTEN else ():
        colour = "white" if shares[i, j] > 0.55 else "black" if count else "0.7"
        ax.text(j, i, count_text(count), color=colour, ha="center", va="center")
    slanted = longest * size > 32
    slant = SLANTED if slanted else {}
    ax.set_xticks(range(size), names, **slant, **LITERAL)
    ax.set_yticks(range(size), names, **LITERAL)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    called = "Class by the cut-off" if cut else "Most probable class"
    ax.set(xlabel=f"{called}, {rows.source}", ylabel="Observed class")
    weighted = "" if np.array_equal(rows.weights, rows.frequencies) else ", weighted"
    caption(ax, f"Accuracy {np.trace(counts) / counts.sum():.1%}{weighted}")
    return figure


def count_text(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
