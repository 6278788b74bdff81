"""The `cv` argument, as checked pairs of training and test rows."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._support import Fold, UnfittableError, check_integer, is_integer
from .assignment import assign_folds
from .problem import Problem

_FORMS = "cv must be a whole number of folds, a splitter, or a list of (train, test) row positions"


def make_folds(
    cv: Any, problem: Problem, rng: np.random.Generator, again: bool = False
) -> list[Fold]:
    """Folds over the rows that carry weight. Each can be fitted, so none fails halfway."""
    groups, rows = problem.groups, problem.rows
    if is_integer(cv):
        n_folds = check_integer("cv", cv, 2)
        if groups is not None and len(np.unique(groups[rows])) < 2:
            raise UnfittableError("groups has a single value, so no group can be held out.")
        numbers = assign_folds(
            problem.loss.take(rows), n_folds, None if groups is None else groups[rows], rng, again
        )
        folds = [(rows[numbers != k], rows[numbers == k]) for k in np.unique(numbers)]
    else:
        folds = [_checked(pair, k, problem) for k, pair in enumerate(_pairs(cv, problem))]
        if not folds:
            raise ValueError("cv gave no (train, test) pairs.")
    for k, (train, _) in enumerate(folds):
        if cause := problem.fault(train):
            raise UnfittableError(
                f"Cross-validation is not possible: the training rows of fold {k + 1} of cv "
                f"{cause}. Every class, the events or the non-zero counts must be in at least two "
                "folds. Use other folds or groups, more data, or fit()."
            )
    return folds


def _pairs(cv: Any, problem: Problem) -> Iterable[Any]:
    if isinstance(cv, str | type) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise TypeError(f"{_FORMS}, not {cv!r}.")
    if not hasattr(cv, "split"):
        return cv
    rows = problem.rows  # A splitter sees only the rows that carry weight.
    y, groups = (
        problem.loss.fold_key[rows],
        None if problem.groups is None else problem.groups[rows],
    )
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
