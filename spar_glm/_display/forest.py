"""Measures of held-out rows as a forest plot: a row for each level, and one for all rows."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import canvas
from .canvas import BLUE, GREY, Axes, Figure

_SHARES = {"auc", "concordance", "accuracy", "balanced_accuracy", "coverage_90"}
_SHARES |= {"sensitivity", "specificity", "ppv", "npv"}
# The value of a measure under right calibration.
_IDEAL = {"bias": 0, "calibration_intercept": 0, "calibration_slope": 1, "observed_expected": 1}


class Forest(NamedTuple):
    """One measure's rows of `performance`: that of the `whole`, and those of any `levels`."""

    response: Any
    measure: str
    whole: pd.Series
    levels: pd.DataFrame | None


def draw_forests(forests: Sequence[Forest], across: int, source: str, ax: Axes | None) -> Figure:
    """A panel for each, with so many side by side."""
    levels, across = forests[0].levels, min(across, 2)
    names = [] if levels is None else canvas.tick_names(levels.index)
    if levels is not None:
        names = list(map("{} (n = {:,.0f})".format, names, levels["nobs"]))
    width = 3.9 + 0.07 * max(map(len, names), default=8) / across
    height = canvas.rows_height(len(names) + 1) + 0.3
    figure, panels = canvas.open_panels(ax, len(forests), width, height, across)
    for k, (panel, forest) in enumerate(zip(panels, forests, strict=True)):
        canvas.name_rows(panel, [*names, "All rows"])
        panel.tick_params(labelleft=k % across == 0)
        _draw_forest(panel, forest)
        note = "" if k else f"95% intervals, {source}. Ring: null model."
        canvas.caption(panel, note, forest.response)
    return figure


def _draw_forest(ax: Axes, forest: Forest) -> None:
    parts, kind = ["model", "std_error", "null_model"], forest.measure.partition("@")[0]
    rows = np.array([forest.whole[parts]], float)
    if forest.levels is not None:
        rows = np.r_[forest.levels[parts].to_numpy(float), rows]
    (values, errors, null), at = rows.T, np.arange(len(rows))
    ends = values + 1.96 * np.array([-errors, errors])
    ax.hlines(at, *(ends.clip(0, 1) if kind in _SHARES else ends), color=BLUE, linewidth=1.2)
    ax.plot(values[:-1], at[:-1], "s", color=BLUE, markersize=5)
    ax.plot(values[-1], at[-1], "D", color="black", markersize=6)
    ax.axvline(_IDEAL.get(kind, values[-1]), color=GREY, linewidth=0.8, linestyle=":", zorder=0)
    if kind not in _IDEAL:
        ax.plot(null, at, "o", color=GREY, fillstyle="none", markersize=5)
    ax.set_xlabel(forest.measure)
    ax.locator_params(axis="x", nbins=5)
    canvas.side_column(ax, "", ["n/a" if np.isnan(value) else f"{value:#.3g}" for value in values])
