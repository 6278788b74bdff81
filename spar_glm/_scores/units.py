"""The independent units among some rows: groups, stretches of time, or the rows themselves."""

import numpy as np
from scipy.stats import rankdata

from .._support import Floats, Indices, RowInputs, periods


def groups_of(inputs: RowInputs) -> Indices | None:
    """Each row's group, from 0. A single group, such as one centre, is the whole population."""
    if inputs.groups is None:
        return None
    codes = np.unique(inputs.groups, return_inverse=True)[1]
    return codes if codes.max() else None


def stretches_of(inputs: RowInputs) -> Indices | None:
    """Each row's stretch of time. Of T times they hold about √T each, as in batch means."""
    if inputs.time is None or (n_times := len(np.unique(inputs.time))) < 2:
        return None
    return periods(inputs.time, max(int(np.sqrt(n_times)), min(n_times, 5)))


def worth(values: Floats, counts: Floats, units: Indices) -> Floats:
    """How many independent observations each row is worth, for the mean of its K `values`.

    A unit of m observations with the intraclass correlation ρ is worth m / (1 + (m − 1)ρ) of them
    (Kish 1965). ρ is that of the ranks, so that a few wild values do not decide it.
    """
    ranks = np.nan_to_num(rankdata(values, axis=1, nan_policy="omit"), nan=values.shape[1] / 2)
    ranks -= np.average(ranks, 1, counts)[:, None]
    sizes, squares = np.bincount(units, counts), np.square(ranks).sum(axis=0) @ counts
    totals = sum(np.square(np.bincount(units, own * counts)).sum() for own in ranks)
    pairs = sizes @ (sizes - 1)
    if not (pairs > 0 and squares > 0):
        return counts / np.maximum(sizes, 1)[units]
    correlation = np.clip((totals - squares) / pairs / (squares / counts.sum()), 0, 1)
    return counts / (1 + np.maximum(sizes - 1, 0) * correlation)[units]
