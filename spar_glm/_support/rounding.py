"""Round the extremes and quantiles that a fit keeps, since they are values of single rows.

Each grid is laid out from averages of the values themselves, so it follows a change of their
units, origin or sign.
"""

from typing import Literal

import numpy as np

from .arrays import Floats

# Discrete data fall exactly on simple fractions of a step, where rounding noise would decide. So
# every threshold is moved by this irrational share of a step.
_NUDGE = 2**0.5 / 100
_STEPS_PER_SD, _STEPS_PER_GAP = 16, 8


def outward(ends: Floats, centre: Floats, step: Floats) -> Floats:
    """Move each pair of `ends` apart, to whole steps from its centre. A step of 0 joins them."""
    centre, step = centre[:, None], step[:, None] * [-1, 1]
    steps = np.divide(ends - centre, step, out=np.zeros(ends.shape), where=step != 0)
    return centre + step * np.ceil(steps + _NUDGE)


def rounded_range(values: Floats, weights: Floats) -> Floats:
    """The least and the greatest of each row of `values`, rounded outward."""
    weights = weights / weights.sum()
    mean = values @ weights
    deviations = values - mean[:, None]
    size = np.fmax(np.abs(deviations).max(axis=1), 1e-300)  # or the squares could overflow
    sd = size * np.sqrt(np.square(deviations / size[:, None]) @ weights)
    return outward(np.c_[values.min(axis=1), values.max(axis=1)], mean, sd / _STEPS_PER_SD)


def rounded_quantiles(points: Floats, ends: Literal["inward", "outward"]) -> Floats:
    """Move each of the sorted `points` of a row by at most an eighth of the gap to the next.

    Ties stay ties. A skewed column has gaps of very different sizes, so no single step would do.
    """
    centre = points.mean(axis=1, keepdims=True)
    scale = np.abs(points - centre).mean(axis=1, keepdims=True)
    gaps = np.diff(points)
    # The gap to the nearest other value, on either side of a run of ties.
    below, above = np.full((2, *points.shape), np.inf)
    for k, back in enumerate(range(gaps.shape[1] - 1, -1, -1)):
        below[:, k + 1] = np.where(gaps[:, k] > 0, gaps[:, k], below[:, k])
        above[:, back] = np.where(gaps[:, back] > 0, gaps[:, back], above[:, back + 1])
    with np.errstate(all="ignore"):
        step = scale * np.exp2(np.floor(np.log2(np.minimum(below, above) / scale) - _NUDGE))
        step *= np.sign(points - centre) / _STEPS_PER_GAP
        at_ends = 1 + _NUDGE if ends == "outward" else -_NUDGE
        carry = np.where(np.isinf(below + above), at_ends, 0.5 + _NUDGE)
        rounded = centre + step * np.floor((points - centre) / step + carry)
    return np.where(np.isfinite(rounded), rounded, points)
