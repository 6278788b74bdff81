"""Whether the leading predictors depend on the seed. Two halves of the members are two seeds."""

from dataclasses import replace

import numpy as np

from .._methods.record import Record
from .._support.arrays import norms


def shared_by_halves(record: Record, top: int) -> int | None:
    """How many of their `top` predictors the halves share; None if there is only one member.

    In a blend, each candidate's members are halved, and one that has a single member is in both.
    """
    members = record.choice.members(record.ensemble)
    if len(members) < 2:
        return None
    owner = record.blend.member_candidate if record.blend else np.zeros(len(members), int)
    weights, leaders = members.output_weights, []
    for parity in (0, 1):
        kept = (np.arange(len(members)) % 2 == parity) | (np.bincount(owner)[owner] == 1)
        size, kept_size = np.bincount(owner)[owner], np.bincount(owner, kept)[owner]
        half = replace(members, weights=weights * size / np.maximum(kept_size, 1))
        mean = half.take(np.flatnonzero(kept)).combined(record.choice.aggregate)
        leaders.append(mean.slots[np.argsort(-norms(mean.coef), kind="stable")[:top]])
    return len(np.intersect1d(leaders[0], leaders[1]))
