"""Fill values for a scaling that was learned from complete columns."""

import numpy as np

from .quantiles import LEVELS
from .scaling import WIDTHS, Scaling


def filling(scaling: Scaling) -> Scaling:
    """The scaling that fills each column: with its mean, or its median if it becomes a score."""
    table = scaling.table.copy()
    if not scaling.cleans:
        table = np.c_[table, np.tile([np.nan, -np.inf, np.inf], (len(table), 1))]
    values, scored = scaling.mean.copy(), scaling.scored
    if scored.any():
        values[scored] = table[scored, WIDTHS[1] + len(LEVELS) // 2]
    table[:, WIDTHS[0]] = np.where(np.isnan(table[:, WIDTHS[0]]), values, table[:, WIDTHS[0]])
    return Scaling(table)
