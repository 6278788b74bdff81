"""How every method is run and validated: which rows stay together, and what each fold may see."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._fitted import Fitting, HeldOut, Predicted, Training
from .._folds import (
    NO_FORWARD_FOLDS,
    Problem,
    go_forward,
    make_folds,
    tuning_folds,
    with_implied_time,
    with_replicates,
)
from .._support import Fold, Stream, UnfittableError, each, is_integer

_TUNING_FOLDS, _SPREAD_FOLDS = 5, 3
_ROWS_PER_COLUMN = 10


class Default(int):
    """A default number that gives way where the data or another option leave no room for it."""


@dataclass(frozen=True)
class Plan:
    """A method with its checked options: ``method(problem, seed, folds=...)``.

    `cv` is None for no folds. Unless the method `tunes` by them, they only score it. It is
    `honest` if a fold's held-out predictions rest on no choice that was made with its test rows.
    """

    method: Callable[..., Fitting]
    cv: Any
    tunes: bool = True
    honest: bool = False

    def fit(self, problem: Problem, seed: int) -> Fitting:
        """Fit on the rows of another fold, where only the predictions are wanted."""
        n_folds = self.cv if is_integer(self.cv) else _TUNING_FOLDS
        folds = tuning_folds(n_folds, problem, Stream.FOLDS.rng(seed)) if self.tunes else ()
        return self.method(problem, seed, folds=folds)

    def run(self, problem: Problem, seed: int) -> Fitting:
        """Fit on all rows, and predict those that the folds hold out."""
        if self.cv is None:
            # Of a fit without folds, only an estimated dispersion needs to know of copies.
            learns = problem.loss.distribution.learns
            fitting = self.method(with_replicates(problem)[0] if learns else problem, seed)
            return _with(fitting, spread=self._spread(fitting.training, seed))
        try:
            return self._with_folds(problem, seed)
        except UnfittableError as error:
            if not isinstance(self.cv, Default):
                raise
            reason = f"There are no folds. {error}"
        return _with(replace(self, cv=None).run(problem, seed), caveats=[reason])

    def _spread(self, training: Training, seed: int) -> float | None:
        """How widely held-out means vary beside fitted ones, if that is needed. It takes a refit.

        A fit that screens nothing, or has many rows for each column, needs no such allowance.
        """
        problem = training.problem
        is_wide = len(problem.rows) < _ROWS_PER_COLUMN * problem.source.shape[1]
        if not (problem.loss.distribution.needs_spread and is_wide and training.fits[0].screened):
            return None
        try:
            problem = with_replicates(problem)[0]
            fold = tuning_folds(_SPREAD_FOLDS, problem, Stream.FOLDS.rng(seed))[-1]
            means = self.method(replace(problem, rows=fold[0]), seed).training.means[0]
        except UnfittableError:
            return 1.0
        fitted, held_out = (
            np.cov(means[own], aweights=problem.loss.weights[own], ddof=0) for own in fold
        )
        return float(np.sqrt(held_out / fitted)) if held_out < fitted else 1.0

    def _with_folds(self, given: Problem, seed: int) -> Fitting:
        problem, n_replicates = with_replicates(given)
        folds = make_folds(self.cv, problem, Stream.FOLDS.rng(seed), given=given)
        problem = with_implied_time(problem, folds)
        if go_forward(folds, problem.loss.inputs.time):
            return _with(self._forward(problem, seed, folds), n_replicates=n_replicates)
        return _with(self.method(problem, seed, folds=folds), n_replicates=n_replicates)

    def _forward(self, problem: Problem, seed: int, folds: Sequence[Fold]) -> Fitting:
        """Predict each fold by a whole fit on its earlier rows, with that fit's own tuning.

        Weights, thresholds or sizes that all folds had chosen would depend on later responses.
        """
        found = each(self._forecast, [(problem, seed, fold) for fold in folds], "Forward folds")
        if not (folds := [fold for fold, own in zip(folds, found, strict=True) if own]):
            raise UnfittableError(NO_FORWARD_FOLDS)
        held_out, flags = zip(*filter(None, found), strict=True)
        fitting = self.method(problem, seed, folds=folds)
        converged = fitting.training.converged and all(flags)
        return _with(fitting, held_out=held_out, converged=converged)

    def _forecast(self, problem: Problem, seed: int, fold: Fold) -> tuple[HeldOut, bool] | None:
        """A fold's predictions, and whether its fit converged. An early one may be too small."""
        earlier = replace(problem, rows=fold[0], loss=problem.loss.scaled_by(fold[0]))
        try:
            predictor, _, training = self.fit(earlier, seed)
        except UnfittableError:
            if is_integer(self.cv):
                return None
            raise
        rows, (eta, mu, bare) = problem.loss.scored_rows(*fold), training.fitted
        units = earlier.loss.distribution.units / problem.loss.distribution.units
        eta, bare, null = (own[:, rows] * units for own in (eta, bare, training.null_eta))
        return HeldOut(
            predictor.equation, Predicted(eta, mu[:, rows], bare), null
        ), training.converged


def _with(fitting: Fitting, **changes: Any) -> Fitting:
    return fitting._replace(training=replace(fitting.training, **changes))
