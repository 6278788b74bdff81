"""The picture of the arena: a line for each data set, with a mark for each method's ratio."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from .common import geometric_mean
from .studies.pictures import STRONG

_BLUE, _GREY, _SHADE = "#1f6fb2", "0.45", "#fbeee8"
_PEER = {"color": _GREY, "markerfacecolor": "none", "markersize": 5, "markeredgewidth": 0.9}
# Each method's label, its height above the line, and its mark. Ours are drawn last.
MARKS = {
    "ridge": ("ridge", 0, _PEER | {"marker": "s"}),
    "enet": ("elastic net", 0, _PEER | {"marker": "D", "markersize": 4.2}),
    "lasso": ("lasso", 0, _PEER | {"marker": "v"}),
    "pls": ("PLS", 0, _PEER | {"marker": "+", "markersize": 6.5}),
    "svm": ("SVM", 0, _PEER | {"marker": "x"}),
    "rf": ("random forest", 0, _PEER | {"marker": "^"}),
    "fit_adaptive": ("fit_adaptive()", -0.14, {"marker": "o", "color": _BLUE, "markersize": 5}),
    "nonlinear": (
        "fit_adaptive(nonlinear=True)",
        0.14,
        {"marker": "o", "color": STRONG, "markersize": 7},
    ),
}
OURS = ["nonlinear", "fit_adaptive"]
GROUPS = {
    "Continuous": ["continuous"],
    "Binary": ["binary"],
    "Counts and positive": ["count", "positive"],
    "Several classes": ["multiclass"],
    "Several responses": ["multi"],
    "Survival": ["survival"],
}
_LEAST, _MOST = 0.25, 2.5
_TICKS = [0.25, 0.35, 0.5, 0.7, 1, 1.4, 2, 2.5]
# A smaller gap to the best peer is not marked as a loss.
_CLEAR_LOSS = 1.05


def draw(ratios: pd.DataFrame, kinds: pd.Series, path: Path) -> None:
    """Sets are grouped by kind, and sorted by our ratio. Those that we lose are shaded."""
    ours = [name for name in OURS if name in ratios]
    if not ours:
        raise ValueError(f"The picture needs the errors of {' or '.join(OURS)}.")
    ratios = ratios[[name for name in MARKS if name in ratios]].dropna(subset=ours[0])
    ratios = ratios.sort_values(ours[0])
    groups = {name: ratios[kinds[ratios.index].isin(own)] for name, own in GROUPS.items()}
    groups = {name: group for name, group in groups.items() if len(group)}
    height = len(ratios) + 1.6 * len(groups)
    figure = Figure(figsize=(8.4, 1.7 + 0.2 * height), layout="constrained")
    axes, at = figure.subplots(), 0.0
    for name, group in groups.items():
        _draw_line(axes, at, f"{name}: mean of {len(group)}", geometric_mean(group), ours[0], True)
        for below, (label, line) in enumerate(group.iterrows(), 1):
            _draw_line(axes, at - below, str(label), line, ours[0], False)
        at -= len(group) + 1.6

    axes.set(xscale="log", xlim=(_LEAST / 1.05, _MOST * 1.05), ylim=(at + 0.9, 0.7), yticks=[])
    axes.set_xticks(_TICKS, [f"≤ {_LEAST}", *(f"{t:g}" for t in _TICKS[1:-1]), f"≥ {_MOST}"])
    axes.minorticks_off()
    axes.tick_params(top=True, labeltop=True, labelsize=9)
    axes.spines[["left", "right"]].set_visible(False)
    axes.grid(axis="x", color="0.9", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.axvline(1, color="0.2", linewidth=0.9, zorder=1.5)
    axes.set_xlabel(
        "Test error ÷ that of the best of ridge, elastic net and lasso (left is better)\n"
        f"Shaded: {MARKS[ours[0]][0]} has over {_CLEAR_LOSS - 1:.0%} more error "
        "than the best peer. Means are geometric.",
        size=9,
    )
    handles = [
        Line2D([], [], linestyle="", label=MARKS[name][0], **MARKS[name][2])
        for name in [*ours, *ratios.columns.drop(ours)]
    ]
    figure.legend(handles=handles, loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    figure.savefig(path, dpi=120)


def _draw_line(axes: Axes, at: float, label: str, line: pd.Series, lead: str, mean: bool) -> None:
    """One set's marks or a group's, with the peer that beats `lead` named on the right."""
    peers = line.drop(OURS, errors="ignore")
    text = {"transform": axes.get_yaxis_transform(), "va": "center", "size": 8.5}
    axes.text(-0.01, at, label, ha="right", weight="bold" if mean else "normal", **text)
    axes.axhline(at, color="0.6" if mean else "0.92", linewidth=0.6, zorder=1)
    if (gap := line[lead] / peers.min()) > _CLEAR_LOSS:
        axes.axhspan(at - 0.5, at + 0.5, color=_SHADE, linewidth=0, zorder=0)
        axes.text(
            1.01, at, f"{gap - 1:.0%} behind {MARKS[peers.idxmin()][0]}", color=STRONG, **text
        )
    for name, ratio in line.dropna().items():
        _, above, mark = MARKS[name]
        axes.plot(np.clip(ratio, _LEAST, _MOST), at + above, **mark)
