"""Telling whether some rows are those that a fit has seen, from a few of their values.

Measurements identify a row. A few genotypes do not: many new patients then equal a training row,
about as often as the training rows equal each other. Only matches beyond that chance count.
"""

import numpy as np
from scipy.stats import betabinom

from .._support import Floats, Indices, row_checksums

# Values identify their rows if the columns that vary most give fewer matches than this by chance.
# More columns are not counted, since they may be correlated.
_TELLING_COLUMNS, _FEW_MATCHES = 5, 1e-3
_CHANCE = 1e-5


def set_checksum(checksums: Indices) -> int:
    """One checksum for a set of rows, in any order."""
    return int(checksums.sum() % 2**32)


def count_recognised(values: Floats, known: Indices) -> int:
    """How many of some rows, given as columns × rows, are among those with `known` checksums."""
    checksums = row_checksums(values)
    if set_checksum(checksums) == set_checksum(known):
        return len(checksums)
    distinct, firsts = np.unique(checksums, return_index=True)
    matches, n_pairs = np.isin(distinct, known).sum(), len(distinct) * len(known)
    if matches <= 1e3 * n_pairs / 2**32:  # checksums collide too
        return 0
    if n_pairs * _chance_of_a_match(values[:, firsts]) > _FEW_MATCHES:
        counts = np.unique(known, return_counts=True)[1]
        # Ties come in pairs, so each row counts half.
        tied, alone = counts[counts > 1].sum() / 2 + 1, np.sum(counts == 1) / 2 + 1
        if betabinom.sf(matches - 1, len(distinct), tied, alone) > _CHANCE:
            return 0
    return int(np.isin(checksums, known).sum())


def _chance_of_a_match(values: Floats) -> float:
    """The chance that two rows agree in the columns that vary most, if those are independent."""
    counts = (np.unique(column, return_counts=True)[1] for column in values)
    chances = [(own @ (own - 1) + 2) / (own.sum() * (own.sum() - 1) + 2) for own in counts]
    return float(np.prod(np.sort(chances)[:_TELLING_COLUMNS]))
