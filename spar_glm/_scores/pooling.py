"""Comparing the held-out predictions of different folds, each of which comes from its own fit.

A fit without a study of high risk has a low intercept, and so each fold leans away from its test
rows. An error of prediction is still right, since it concerns one row. But a ranking or a
correlation over all folds would be too low, and even negative.
Those measures take the folds *aligned*: shifted so that each has the same mean over all its rows.

Rows in time have the opposite fault. A fit follows the level of a series that wanders, so pooled
forward folds would credit the predictors with the series' own trend. There rows are compared only
within a *period*, as they would be in one later cohort.

Neither is needed, or done, where the folds share out the response as evenly as chance does,
among independent rows of equal weight.
"""

from collections.abc import Sequence
from typing import cast

import numpy as np

from .._support import Floats, Indices, periods
from .scorer import Scorer

# The folds differ if the F statistic of the response among them is above this.
_MOST_F = 2
# Rows in time are compared within so many periods at most, however many folds there are, and of at
# least so many rows.
_PERIODS, _LEAST_ROWS = 5, 4


def _differ(scorer: Scorer, sets: Indices) -> bool:
    """Whether the response differs among these sets of the test rows, more than by chance."""
    loss, count = scorer.loss.take(scorer.tested), sets.max() + 1
    if count < 2 or count == len(sets):
        return bool(count > 1)
    y = loss.y - loss.y @ loss.weights[:, None]
    y /= np.abs(y).max(axis=1, keepdims=True) + 1e-300
    totals = np.array([np.bincount(sets, own * loss.weights) for own in y])
    between = np.square(totals) @ (1 / np.bincount(sets, loss.weights))
    within = np.square(y) @ loss.weights - between
    return bool((between * (len(sets) - count) > _MOST_F * within * (count - 1)).any())


def periods_of(scorer: Scorer) -> Indices:
    """For each test row, a number that it shares with the rows that it may be compared with."""
    numbers = scorer.fold_numbers
    if scorer.forward and scorer.loss.distribution.has_level:
        time = cast(Indices, scorer.loss.inputs.time)
        starts = np.array([time[test].min() for _, test in scorer.folds])[numbers]
        if _differ(scorer, own := periods(starts, min(_PERIODS, len(numbers) // _LEAST_ROWS))):
            return own
    return 0 * numbers


def lean(scorer: Scorer) -> bool:
    """Whether the folds must be aligned."""
    if scorer.n_folds < 2 or scorer.forward or not scorer.loss.distribution.has_level:
        return False
    # Folds share out rows, so a few heavy ones can tip a fold's intercept, as a study does.
    uneven = scorer.loss.inputs.groups is not None or np.ptp(scorer.loss.weights[scorer.tested]) > 0
    return bool(uneven) or _differ(scorer, scorer.fold_numbers)


def aligned(scorer: Scorer, etas: Sequence[Floats]) -> list[Floats]:
    """Each fold's linear predictors, shifted so that it would predict the mean of all its rows.

    A fit reproduces the mean of its training rows, so only its test rows can move that mean. A
    perfect fit is not shifted, and the null models of all folds become the same.
    """
    loss, distribution, shifted = scorer.loss, scorer.loss.distribution, []
    for (train, test), eta in zip(scorer.folds, etas, strict=True):
        own = loss.take(np.r_[test, train])
        weights = own.known_weights
        observed = (own.y * weights).sum(axis=1, keepdims=True)
        errors = distribution.mean(eta[:, : len(test)]) - own.y[:, : len(test)]
        predicted = observed + (errors * weights[:, : len(test)]).sum(axis=1, keepdims=True)
        moved = eta + (distribution.link(observed) - distribution.link(predicted))
        valid = np.isfinite(moved) & distribution.valid(distribution.mean(moved))
        shifted.append(moved if valid.all() else eta)
    return shifted
