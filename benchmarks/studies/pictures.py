"""The studies' pictures. In each, the methods that are the point of the study stand out."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

STRONG, PLAIN = "#b2451e", "#3b5b78"


def replicates(
    results: pd.DataFrame, measures: Mapping[str, str], strong: Collection[str], path: Path
) -> None:
    """Box plots by method, with a row of panels for each measure and a column for each family."""
    methods, families = list(results["method"].unique()), results["family"].unique()
    size = (1.6 + 1.9 * len(families), len(measures) * (0.8 + 0.21 * len(methods)))
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(measures), len(families), sharey=True, squeeze=False)
    for panels, (measure, label) in zip(grid, measures.items(), strict=True):
        for axes, family in zip(panels, families, strict=True):
            groups = results[results["family"] == family].groupby("method")[measure]
            for method, values in groups:
                colour = STRONG if method in strong else PLAIN
                low, lower, median, upper, high = values.quantile([0.05, 0.25, 0.5, 0.75, 0.95])
                at = methods.index(method)
                axes.hlines([at, at], [low, lower], [high, upper], colour, linewidths=[1, 6])
                axes.plot(median, at, "|", color="black", markersize=9, markeredgewidth=1.2)
            axes.set(title=family, xlabel=label)
            axes.grid(axis="x", alpha=0.3)
    grid[0, 0].set_yticks(range(len(methods)), methods)
    grid[0, 0].set_ylim(len(methods) - 0.4, -0.6)
    figure.savefig(path, dpi=110)


def by_setting(table: pd.DataFrame, title: str, lower_is_better: bool, path: Path) -> None:
    """A table of settings by methods, shaded by rank within each row, with the best in bold."""
    ranks = table.rank(axis=1, ascending=lower_is_better, method="min")
    figure = Figure(figsize=(9.5, 1.3 + 0.23 * len(table)), layout="constrained")
    axes = figure.subplots()
    axes.imshow(ranks, cmap="Blues_r", vmin=-0.8 * table.shape[1], aspect="auto")
    for (row, column), value in np.ndenumerate(table.to_numpy()):
        weight = "bold" if ranks.iat[row, column] == 1 else "normal"
        axes.text(column, row, f"{value:.3f}", ha="center", va="center", size=8, weight=weight)
    axes.set_yticks(range(len(table)), [", ".join(labels) for labels in table.index], size=9)
    names = [name.replace(" ", "\n").replace("_a", "_\na") for name in table.columns]
    axes.set_xticks(range(len(names)), names, size=8)
    axes.tick_params(top=False, labeltop=True, bottom=False, labelbottom=False, left=False)
    for row in np.flatnonzero(~table.index.get_level_values(0).duplicated())[1:]:
        axes.axhline(row - 0.5, color="black", linewidth=0.8)
    axes.set_title(title)
    figure.savefig(path, dpi=100)


def mean_ranks(
    panels: Mapping[str, tuple[pd.Series, float]], strong: Collection[str], path: Path
) -> None:
    """Mean ranks, three panels to a row, with the critical difference from the best shaded."""
    n_rows = len(panels) // 3
    figure = Figure(figsize=(11, 3.2 * n_rows), layout="constrained")
    grid = figure.subplots(n_rows, 3)
    for axes, (title, (ranks, critical)) in zip(grid.flat, panels.items(), strict=True):
        ranks = ranks.sort_values(ascending=False)
        axes.axvspan(ranks.min(), ranks.min() + critical, color="0.88")
        axes.scatter(ranks, ranks.index, c=[STRONG if m in strong else PLAIN for m in ranks.index])
        axes.set(xlabel="mean rank", xlim=(1, len(ranks)))
        axes.set_title(title, size=10)
        axes.grid(axis="y", alpha=0.3)
    figure.savefig(path, dpi=110)
