"""Finding spectra among the columns, and the filters that smooth and differentiate them.

A *run* is a stretch of a spectrum without a gap in its labels. No filter leaves its run.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._folds import Problem
from .._support import Floats, Indices
from . import settings
from .smoothness import is_smooth


@dataclass(frozen=True)
class Spectra:
    """The columns `index` of all spectra, each with the number of its spectrum and of its run."""

    index: Indices
    spectrum: Indices
    run: Indices

    def filters(self, order: int, widening: float) -> tuple[Any, Indices]:
        """A Gaussian filter's derivative as features × `index`, and each feature's spectrum."""
        entries: list[Any] = [np.empty((3, 0))]
        owners: list[int] = []
        for run in range(self.run.max() + 1):
            places = np.flatnonzero(self.run == run)
            own = self.spectrum[places[0]]
            width = widening * max(1, np.sum(self.spectrum == own) / settings.FILTERS_PER_SPECTRUM)
            steps = np.arange(-(reach := min(round(3 * width), (len(places) - 1) // 2)), reach + 1)
            centres = np.arange(reach, len(places) - reach, int(width))
            rows = len(owners) + np.arange(len(centres))[:, None]
            cells = np.broadcast_arrays(
                rows, places[centres[:, None] + steps], _weights(steps / width, order)
            )
            entries.append(np.reshape(cells, (3, -1)))
            owners += [own] * len(centres)
        rows, columns, values = np.hstack(entries)
        shape = len(owners), len(self.index)
        matrix = sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)
        return matrix, np.array(owners)


def _weights(x: Floats, order: int) -> Floats:
    """A bell curve times the polynomial that makes it blind to lower derivatives."""
    bell = np.exp(-x * x / 2)
    weights = bell * [1, x, x * x - np.average(x * x, weights=bell)][order]
    return weights / np.abs(weights).sum()


def find_spectra(problem: Problem) -> Spectra | None:
    """The blocks that are spectra. The response plays no part."""
    if problem.transform:
        return None
    found, n_runs = list[list[Indices]](), 0
    for columns in (
        problem.blocks.columns if problem.blocks else [np.arange(problem.source.shape[1])]
    ):
        if len(columns) >= settings.SPECTRUM_COLUMNS and is_smooth(problem, columns):
            run = np.cumsum(problem.gaps(columns)) if problem.gaps else 0 * columns
            kept = np.bincount(run)[run] >= settings.LEAST_RUN
            if kept.any():
                run = n_runs + np.unique(run[kept], return_inverse=True)[1]
                found.append([columns[kept], np.full(len(run), len(found)), run])
                n_runs = run[-1] + 1
    if not found:
        return None
    table = np.hstack(found)
    return Spectra(*table[:, np.argsort(table[0])])
