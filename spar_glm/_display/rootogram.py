"""The hanging rootogram (Tukey 1977; Kleiber and Zeileis 2016), for held-out counts.

Each bar is the number of rows with some count, and hangs from the number that the family expects.
On the scale of square roots, chance moves its lower end by about 1/2, whatever its length.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._scores import laws
from .._support import Floats, Indices
from . import canvas
from .canvas import BLUE, GREY, LITERAL, RED, Axes, Figure
from .prediction_plots import HeldOutRows

_MOST_BINS = 16
_STYLES: Any = {"color": RED, "marker": "o", "ms": 3.5}, {"color": "black", "ls": "--", "lw": 1}


def draw_rootograms(rows: HeldOutRows, alphas: Mapping[str, Floats], ax: Axes | None) -> Figure:
    """A panel for each response. The bars hang from the first of the laws with these `alphas`."""
    size = (7.4, 4.0) if len(rows.names) == 1 else (4.8, 3.6)
    figure, panels = canvas.open_panels(ax, len(rows.names), *size)
    for k, (panel, name) in enumerate(zip(panels, rows.names, strict=True)):
        known = ~np.isnan(rows.observed[k])
        y, mu, counts = rows.observed[k, known], rows.predicted[k, known], rows.frequencies[known]
        at = np.arange(len(starts := _starts(y)))
        seen = np.bincount(np.searchsorted(starts, y, "right") - 1, counts, len(at)) ** 0.5
        curves = []
        for own in alphas.values():
            reached = laws.of_counts(mu, own[k]).sf(starts[:, None] - 1) @ counts
            curves.append(np.abs(np.diff(reached, append=0)) ** 0.5)
        bars = panel.bar(at, seen, 0.85, curves[0] - seen, color=f"{BLUE}66", edgecolor=BLUE)
        lines = [
            panel.plot(at, own, **style)[0] for own, style in zip(curves, _STYLES, strict=False)
        ]
        panel.axhline(0, color="0.2", linewidth=0.8)
        panel.axhspan(-1, 1, color=GREY, alpha=0.12, linewidth=0, zorder=0)
        panel.use_sticky_edges = False
        panel.set_xticks(at, _labels(starts), fontsize="small", **canvas.SLANTED)
        panel.set_xlabel(canvas.short(name), **LITERAL)
        panel.set_ylabel("Square root of the number of rows")
        canvas.caption(panel, f"Rootogram, {rows.source}. Bars should end in the band.")
    canvas.legend(panels[-1], [bars, *lines], ["observed", *alphas])
    return figure


def _starts(y: Floats) -> Indices:
    """The least count of each bin. Bins of large counts are wider, and the last has no end."""
    low, high = (y.min(), y.max()) if len(y) else (0, 0)
    if high < _MOST_BINS:
        return np.arange(int(high) + 2)
    roots = np.linspace(np.cbrt(low), np.cbrt(high), _MOST_BINS)
    small = [count for count in (1, 2, 4) if count > low]
    return np.unique(np.r_[0, small, np.round(roots**3)]).astype(int)


def _labels(starts: Indices) -> list[str]:
    ends = zip(starts[:-1], starts[1:] - 1, strict=True)
    return [*(f"{a}" if a == b else f"{a}–{b}" for a, b in ends), f"{starts[-1]}+"]
