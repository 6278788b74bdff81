"""The `cv` argument, as checked pairs of training and test rows."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np

from .._support import Fold, UnfittableError, check_integer, is_integer
from .assignment import assign_folds
from .forward import forward_folds, in_time
from .problem import Problem

_FORMS = "cv must be a whole number of folds, a splitter, or a list of (train, test) row positions"


def make_folds(
    cv: Any,
    problem: Problem,
    rng: np.random.Generator,
    again: bool = False,
    given: Problem | None = None,
) -> list[Fold]:
    """Folds over the rows that carry weight. Each can be fitted, so none fails halfway.

    `given` is the problem with only the user's groups. Folds that the user made must not split
    those; the copies of their test rows are just left out of their training rows.
    """
    groups, rows = problem.groups, problem.rows
    if is_integer(cv):
        n_folds = check_integer("cv", cv, 2)
        if groups is not None and len(np.unique(groups[rows])) < 2:
            raise UnfittableError("groups has a single value, so no group can be held out.")
        if problem.loss.inputs.time is not None:
            return forward_folds(problem, n_folds)
        numbers = assign_folds(
            problem.loss.take(rows), n_folds, None if groups is None else groups[rows], rng, again
        )
        folds = [(rows[numbers != k], rows[numbers == k]) for k in np.unique(numbers)]
    else:
        given = given or problem
        folds = [_checked(pair, k, given) for k, pair in enumerate(_pairs(cv, given))]
        if groups is not None:
            folds = [(train[~np.isin(groups[train], groups[test])], test) for train, test in folds]
        if not folds:
            raise ValueError("cv gave no (train, test) pairs.")
    for k, (train, _) in enumerate(folds):
        if cause := problem.fault(train):
            raise UnfittableError(
                f"Cross-validation is not possible: the training rows of fold {k + 1} of cv "
                f"{cause}. Every class, the events or the non-zero counts must be in at least two "
                "folds. Use other folds or groups, more data, or fit(cv=None)."
            )
    return folds


def tuning_folds(n_folds: int, problem: Problem, rng: np.random.Generator) -> list[Fold]:
    """Folds that only tune a fit. If they cannot go forward, they ignore the rows' times."""
    with suppress(UnfittableError):
        if len(folds := make_folds(n_folds, problem, rng)) > 1:
            return folds
    return make_folds(n_folds, in_time(problem, None), rng)


def groups_are_terms(problem: Problem) -> bool:
    """Whether the unpenalised terms give each group a level of its own, as a factor of sites does.

    A fold knows nothing of its test groups' levels then, although the fit on all rows does.
    """
    if problem.groups is None or not len(problem.unpenalized):
        return False
    groups = np.unique(problem.groups[problem.rows], return_inverse=True)[1]
    terms = problem.unpenalized_scaling(problem.rows).apply(problem.unpenalized[:, problem.rows])
    block, levels = np.c_[np.ones(len(groups)), terms.T], np.sqrt(2 + groups)
    left = levels - block @ np.linalg.lstsq(block, levels, rcond=None)[0]
    return bool(np.abs(left).max() < 1e-9)


def _pairs(cv: Any, problem: Problem) -> Iterable[Any]:
    if isinstance(cv, str | type) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise TypeError(f"{_FORMS}, not {cv!r}.")
    if not hasattr(cv, "split"):
        return cv
    rows = problem.rows  # A splitter sees only the rows that carry weight, in their order in time.
    if (time := problem.loss.inputs.time) is not None:
        rows = rows[np.argsort(time[rows], kind="stable")]
    y = problem.loss.fold_key[rows]
    groups = None if problem.groups is None else problem.groups[rows]
    try:
        pairs = cv.split(np.empty((len(y), 1)), y, groups)
        return [[rows[part] for part in pair] for pair in pairs]
    except (ValueError, IndexError) as error:
        raise ValueError(f"cv={cv!r} cannot split these {len(y)} rows: {error}") from error


def _checked(pair: Any, k: int, problem: Problem) -> Fold:
    n_rows, where = problem.source.shape[0], f"Fold {k + 1} of cv"
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise TypeError(f"{_FORMS}. To hold out rows by a label, use groups=.")
    parts = []
    for part in map(np.asarray, pair):
        if part.dtype == bool and part.shape == (n_rows,):
            part = np.flatnonzero(part)
        if part.ndim != 1 or not part.size or part.dtype.kind not in "iu":
            raise ValueError(f"{where} needs row positions in both its training and its test part.")
        if part.min() < 0 or part.max() >= n_rows:
            raise ValueError(f"{where} has row positions outside 0 to {n_rows - 1}.")
        if len(np.unique(part)) < len(part):
            raise ValueError(f"{where} repeats a row. Use freq_weights to repeat rows.")
        parts.append(np.intersect1d(part, problem.rows))
    train, test = parts
    if not len(test):
        raise ValueError(f"{where} has no test row with a positive weight.")
    if np.isin(test, train).any():
        raise ValueError(f"{where} has rows in both its training and its test part.")
    if problem.groups is not None and np.isin(problem.groups[test], problem.groups[train]).any():
        raise ValueError(f"{where} splits a group. Use a group splitter, or a number of folds.")
    return train, test
