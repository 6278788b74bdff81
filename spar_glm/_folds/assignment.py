"""Random folds that spread the response evenly and never split a group."""

import numpy as np

from .._losses import Loss
from .._support import Floats, Indices


def assign_folds(
    loss: Loss, n_folds: int, groups: Indices | None, rng: np.random.Generator, again: bool = False
) -> Indices:
    """A fold number for each row. There are fewer folds if there are fewer rows or groups.

    Groups of different sizes have one best order. To draw folds `again`, it is kept only roughly.
    """
    y = loss.fold_key
    if groups is not None:
        if len(np.unique(y)) > 4 and not loss.categorical:
            y = np.searchsorted(np.quantile(y, [0.25, 0.5, 0.75]), y)
        return _assign_groups(y, n_folds, np.unique(groups, return_inverse=True)[1], rng, again)
    n_folds = min(n_folds, len(y))
    # Rows in order of their response are dealt out in rounds, one to each fold. A class runs
    # through the folds in one order, so that even its few rows all land in different folds.
    order = np.lexsort((rng.random(len(y)), y))
    n_rounds = -(-len(y) // n_folds)
    rounds = np.tile(rng.permutation(n_folds), (n_rounds, 1))
    if len(np.unique(y)) > n_rounds and not (loss.classes and len(loss.y) > 1):
        rounds = rng.permuted(rounds, axis=1)
    folds = np.empty(len(y), int)
    folds[order] = rounds.ravel()[: len(y)]
    return folds


def _assign_groups(
    y: Floats, n_folds: int, groups: Indices, rng: np.random.Generator, again: bool
) -> Indices:
    """Large groups first, each to the fold that has least of its strata of the response."""
    n_groups = groups.max() + 1
    strata = np.unique(y, return_inverse=True)[1]
    counts = np.zeros((n_groups, strata.max() + 1))
    np.add.at(counts, (groups, strata), 1)
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    load = np.zeros((min(n_folds, n_groups), shares.shape[1]))
    fold_of = np.empty(n_groups, int)
    lots = rng.random(n_groups)
    for group in np.lexsort((lots, -counts.sum(axis=1) * (1 - lots if again else 1))):
        fold_of[group] = np.lexsort((load.sum(axis=1), load @ shares[group]))[0]
        load[fold_of[group]] += shares[group]
    return fold_of[groups]
