"""The non-linear blend that a panel imitates: on all rows, and on each fold's training rows.

Each blend needs folds of its own. Those of one fold are the other folds, so the candidates that
leave out two folds serve both of them. Five folds then need 16 sets of candidates in place of 36.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._adaptive import settings
from .._adaptive.method import Blended, fit_blends
from .._fitted import Predicted
from .._folds import Problem, tuning_folds
from .._losses import Loss
from .._support import Floats, Fold, Indices, Stream, UnfittableError, each

# The weight of the teacher's fitted linear predictors, beside its out-of-fold ones.
_FITTED_SHARE = 2 / 3
# With fewer folds, too few rows would be left without two. With more, the pairs are too many.
_SHARING_FOLDS = range(5, 11)


class Teacher(NamedTuple):
    """The blend on some `rows`. Its `loss` has any dispersion that it has learned.

    `eta` is what a panel imitates, and `unexplained` the share of the deviance left out of fold.
    """

    rows: Indices
    loss: Loss
    fitted: Predicted
    eta: Floats
    effects: Floats
    unexplained: float
    converged: bool


def fit_teachers(problem: Problem, seed: int, folds: Sequence[Fold]) -> list[Teacher]:
    """The teacher on all rows, and then that of each fold."""
    row_sets = [problem.rows, *(train for train, _ in folds)]
    if within := _other_folds(problem, folds):
        blends = fit_blends(problem, seed, list(zip(row_sets, [folds, *within], strict=True)), True)
        return list(map(_teacher, blends))
    return each(_on_its_own, [(problem, seed, rows) for rows in row_sets], "Fitting blends")


def _other_folds(problem: Problem, folds: Sequence[Fold]) -> list[list[Fold]] | None:
    """For each fold, the others without its test rows. None unless these make proper folds."""
    tested = np.sort(np.concatenate([test for _, test in folds]))
    if len(folds) not in _SHARING_FOLDS or not np.array_equal(tested, problem.rows):
        return None
    if any(len(train) + len(test) < len(tested) for train, test in folds):
        return None
    within = [
        [(np.intersect1d(own, train), test) for j, (train, test) in enumerate(folds) if j != k]
        for k, (own, _) in enumerate(folds)
    ]
    return None if any(problem.fault(train) for train, _ in chain(*within)) else within


def _on_its_own(problem: Problem, seed: int, rows: Indices) -> Teacher:
    problem = replace(problem, rows=rows)
    try:
        folds = tuning_folds(settings.INNER_FOLDS, problem, Stream.TEACHER.rng(seed))
    except UnfittableError as error:
        raise UnfittableError(f"fit_panel needs folds within each fold. {error}") from error
    return _teacher(*fit_blends(problem, seed, [(rows, folds)], True))


def _teacher(blended: Blended) -> Teacher:
    """Average the blend's fitted and its out-of-fold linear predictors.

    The first alone carry the noise of their own rows, and the second that of the other rows.
    If the second are too extreme for the response, the average is shrunk as they should be.
    """
    training = blended.training
    scorer, fitted = training.scorer, training.fitted
    gains = [fold.predicted.eta - fold.null_eta for fold in training.held_out]
    held_out = training.null_eta + scorer.by_row(scorer.on_test_rows(gains))
    eta = _FITTED_SHARE * fitted.eta + (1 - _FITTED_SHARE) * held_out
    factor = np.minimum(blended.held_out_calibration(), 1)[:, None]
    eta, distribution = (
        training.null_eta + factor * (eta - training.null_eta),
        scorer.loss.distribution,
    )
    eta = np.where(distribution.valid(distribution.mean(eta)), eta, fitted.eta)
    score, _, null_score = training.scores
    unexplained = float(np.clip(np.nan_to_num(np.divide(score, null_score)), 1e-6, 1))
    rows, effects = training.problem.rows, blended.effects()
    return Teacher(rows, scorer.loss, fitted, eta, effects, unexplained, training.converged)
