"""Two ways to resample K × rows scores. `groups` numbers each row's group from 0."""

from collections.abc import Callable, Iterator

import numpy as np

from .._support import Floats, Indices

Scheme = Callable[[Floats, Indices, int, np.random.Generator], Floats]

# The most resampled values in one pass over the columns.
_BATCH_VALUES = 2**22


def flip(scores: Floats, groups: Indices, count: int, rng: np.random.Generator) -> Floats:
    """Give each group a random sign. That keeps every row's variance, but not its skewness."""
    signs = np.where(rng.random((count, groups.max() + 1)) < 0.5, -1.0, 1.0)
    return scores * signs[:, None, groups]


def permute(scores: Floats, groups: Indices, count: int, rng: np.random.Generator) -> Floats:
    """Permute the groups' means, and the deviations from them within each group.

    That keeps the skewness, but not each row's variance. If every row is a group, it is a plain
    permutation.
    """
    means = np.array([np.bincount(groups, own) for own in scores]) / np.bincount(groups)
    keys = rng.random((count, means.shape[1] + len(groups)))
    between, within = np.split(keys, [means.shape[1]], axis=1)
    permuted = means[:, between.argsort(axis=1)[:, groups]]
    if means.shape[1] < len(groups):
        places = np.argsort(groups, kind="stable").argsort()
        permuted += (scores - means[:, groups])[:, (groups + within).argsort(axis=1)[:, places]]
    return permuted.swapaxes(0, 1)


def batches(
    scheme: Scheme, scores: Floats, groups: Indices, n_resamples: int, rng: np.random.Generator
) -> Iterator[Floats]:
    """The scores as observed and then their resamples, as batches × K × rows."""
    size = max(1, _BATCH_VALUES // scores.size)
    for start in range(0, n_resamples + 1, size):
        batch = scheme(scores, groups, min(size, n_resamples + 1 - start), rng)
        if not start:
            batch[0] = scores
        yield batch
