"""Quantiles of columns, and the normal scores that a small table of them gives.

A score is a broken line through 17 training quantiles, at equal steps from −2.3 to 2.3, and is
flat beyond them. That predicts as well as exact ranks do.
"""

import numpy as np
from scipy.special import ndtr

from .._support import Floats, Mask

SCORES = np.linspace(-2.3, 2.3, 17)
LEVELS = ndtr(SCORES)


def quantiles(values: Floats, counts: Floats, levels: Floats) -> tuple[Floats, Mask]:
    """Numpy's quantiles of each column with its values repeated, and if it has over two values.

    `values` is columns × rows, and NaN is left out.
    """
    plain = (counts == 1).all()
    order = None if plain else np.argsort(values, axis=1)
    values = np.sort(values, axis=1) if order is None else np.take_along_axis(values, order, 1)
    if plain and not np.isnan(values[:, -1]).any():  # NaN goes last
        position = levels * (values.shape[1] - 1)
        below, above = (values[:, side(position).astype(int)] for side in (np.floor, np.ceil))
    else:
        reached = np.cumsum((1 if order is None else counts[order]) * (values == values), axis=1)
        last = np.maximum(reached[:, -1:] - 1, 0)
        position = levels * last
        below, above = (
            np.take_along_axis(values, _first_above(reached, np.minimum(side(position), last)), 1)
            for side in (np.floor, np.ceil)
        )
    continuous = np.count_nonzero(values[:, 1:] > values[:, :-1], axis=1) > 1
    return below + (position % 1) * (above - below), continuous


def _first_above(reached: Floats, positions: Floats) -> Floats:
    return np.transpose([(reached > at[:, None]).argmax(axis=1) for at in positions.T])


def normal_scores(values: Floats, knots: Floats) -> Floats:
    """The scores of columns × rows. A column whose knots are NaN stays as it is."""
    n_columns, size = knots.shape
    # Tied knots share their mean score, which is that of the middle of their run.
    rises, place = knots[:, 1:] > knots[:, :-1], np.arange(size, dtype=np.int8)
    first, last = np.zeros(knots.shape, np.int8), np.full(knots.shape, size - 1, np.int8)
    first[:, 1:], last[:, :-1] = rises * place[1:], np.where(rises, place[:-1], size - 1)
    last = np.minimum.accumulate(last[:, ::-1], axis=1)[:, ::-1]
    scores = SCORES[0] + (SCORES[1] - SCORES[0]) / 2 * (np.maximum.accumulate(first, 1) + last)
    slopes = np.zeros(knots.shape)
    np.divide(np.diff(scores), np.diff(knots), out=slopes[:, :-1], where=rises)

    inside = np.minimum(np.maximum(values, knots[:, :1]), knots[:, -1:])
    passed = np.zeros(inside.shape, np.uint8)
    for knot in knots.T[1:, :, None]:
        passed += (inside >= knot).view(np.uint8)
    segment = passed + size * np.arange(n_columns)[:, None]
    inside -= np.ascontiguousarray(knots).take(segment)
    inside *= slopes.take(segment)
    inside += scores.take(segment)
    if (kept := np.isnan(knots[:, 0])).any():
        inside[kept] = values[kept]
    return inside
