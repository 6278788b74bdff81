"""Folds for rows in time: each is predicted from earlier rows alone, as a forecast would be."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._support import Fold, Indices, UnfittableError, periods
from .problem import Problem

# The earliest rows are never held out. A fit on fewer would say little about the fit on all rows.
_FIRST_SHARE = 1 / 3
NO_FORWARD_FOLDS = (
    "The rows are in time, and no period can be predicted from those before it: the earlier rows "
    "are too few, or lack a class or any event. If their order does not matter, give the model "
    "time=False."
)


def forward_folds(problem: Problem, n_folds: int) -> list[Fold]:
    """Cut the later rows into periods, and leave out those whose earlier rows cannot be fitted."""
    rows, time = problem.rows, problem.loss.inputs.time
    assert time is not None
    time = time[rows]
    start = max(np.sort(time)[int(_FIRST_SHARE * len(rows))], time.min() + 1)
    period = np.full(len(rows), -1)
    period[time >= start] = periods(time[time >= start], n_folds)
    sides = [(period < k, period == k) for k in range(period.max() + 1)]
    if problem.groups is not None:
        groups = np.unique(problem.groups[rows], return_inverse=True)[1]
        # Groups that are followed through time would leave too little to train on. Then each fold
        # takes some of them, from its period on.
        if any(np.isin(groups[train], groups[test]).mean() > 0.5 for train, test in sides):
            own = groups % min(len(sides), groups.max() + 1)
            sides = [(period < k, (period >= k) & (own == k)) for k in range(len(sides))]
        sides = [(train & ~np.isin(groups, groups[test]), test) for train, test in sides]
    folds = [(rows[train], rows[test]) for train, test in sides if test.any()]
    if not (folds := [fold for fold in folds if not problem.fault(fold[0])]):
        raise UnfittableError(NO_FORWARD_FOLDS)
    return folds


def go_forward(folds: Sequence[Fold], time: Indices | None) -> bool:
    """Whether the rows are in time, and every fold's test rows come after its training rows."""
    if time is None or not folds:
        return False
    return all(len(train) and time[train].max() < time[test].min() for train, test in folds)


def in_time(problem: Problem, time: Indices | None) -> Problem:
    """The same problem with this order in time, or with none."""
    inputs = replace(problem.loss.inputs, time=time)
    return replace(problem, loss=replace(problem.loss, inputs=inputs))


def with_implied_time(problem: Problem, folds: Sequence[Fold]) -> Problem:
    """Folds that go forward through the rows, as `TimeSeriesSplit`'s do, put them in time."""
    order = np.arange(problem.source.shape[0])
    implied = problem.loss.inputs.time is None and len(folds) > 1 and go_forward(folds, order)
    return in_time(problem, order) if implied else problem
