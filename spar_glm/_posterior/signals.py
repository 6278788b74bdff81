"""Credible sets: correlated columns of which at least one has a large effect."""

from typing import NamedTuple

import numpy as np

from .._inference.rows import unit
from .._support import Indices
from .sampling import Sample

# A set needs the first probability. Since the model is never quite true, it grows on to the second,
# by columns that each add the third.
LEVEL, _AIM, _LEAST_GAIN = 0.9, 0.97, 0.01
# A set's columns have at least this correlation with its lead.
_LEAST_CORRELATION = 0.5
# A column of a lower probability leads no set, as too many like it would be needed.
_LEAST_LEAD = 0.02


class Signal(NamedTuple):
    """A set's columns, the most probable first, and the probability that one has an effect."""

    members: Indices
    probability: float


def credible_sets(sample: Sample) -> list[Signal]:
    """Sets that share no column. Each takes the most probable stand-ins for its lead."""
    if not len(sample.columns):
        return []
    order = np.argsort(-sample.probability[sample.columns], kind="stable")
    columns, held = sample.columns[order], sample.effects.T[order] != 0
    values, probability = (
        unit(sample.background.take(sample.columns)[order]),
        sample.probability[columns],
    )
    free, found = np.ones(len(columns), bool), []
    for lead in np.flatnonzero(probability >= _LEAST_LEAD):
        if not free[lead]:
            continue
        near = np.flatnonzero(free & (np.abs(values @ values[lead]) >= _LEAST_CORRELATION))
        near = np.r_[lead, near[near > lead]]
        if probability[near].sum() < LEVEL:
            continue
        members, covered, total = [], np.zeros(held.shape[1], bool), 0.0
        for k in near:
            # A column that mostly acts beside the members is another signal, and no stand-in.
            if (new := np.mean(~covered[held[k]])) < 0.5:
                continue
            if total >= (LEVEL if new * probability[k] < _LEAST_GAIN else _AIM):
                break
            members.append(k)
            covered |= held[k]
            total += new * probability[k]
        if total >= LEVEL:
            free[members] = False
            found.append(Signal(columns[members], min(total, 1.0)))
    return sorted(found, key=lambda signal: -signal.probability)
