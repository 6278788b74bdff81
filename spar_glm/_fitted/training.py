"""The rows behind a record, and the figures that every fitting method takes from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._folds import Problem, fit_null
from .._losses import Distribution
from .._matrix import Rows
from .._scores import Scorer
from .._support import Floats, Indices, UnfittableError, cached_property
from .assessment import COVERAGE_ALPHA, Assessment
from .conformal import covered_out_of_fold
from .ensemble import Ensemble
from .equation import Bounds, Equation, Predicted
from .fence import Clipped, is_material
from .members import Draw, Screened
from .panel import PanelPath


@dataclass(frozen=True)
class Fit:
    """An ensemble, the rows that it will be judged on, and its null model's coefficients.

    Every choice from the ensemble has the `bounds` of the mean of all its members.
    Only the fit on all rows keeps its screening and its draws.
    """

    ensemble: Ensemble
    rows: Rows
    null_coef: Floats
    converged: bool
    bounds: Bounds | None
    clipped: Clipped
    screened: Screened | None = None
    draws: Sequence[Draw] = ()

    @property
    def null_eta(self) -> Floats:
        """The null model's linear predictors on the rows."""
        return self.null_coef @ self.rows.unpenalized + self.rows.offset

    def predict(self, equation: Equation, distribution: Distribution) -> Predicted:
        """Predict the rows by an equation of this ensemble."""
        return equation.predict(lambda part: self.rows, distribution, self.clipped.amount(equation))


class HeldOut(NamedTuple):
    """A fold's equation, and on its scored rows its predictions and the null model's."""

    equation: Equation
    predicted: Predicted
    null_eta: Floats


@dataclass(frozen=True)
class Training:
    """The rows behind a record, with the fit's predictions for them and for each fold.

    After the paper's method, `fits` has the fit on all rows and then those that `scorer` scores.
    Another choice can be scored on them with no refit. `null_eta` is the null model's on all rows.
    A panel has `paths` in place of `fits`, and the predictions of its `teacher` on the same folds.
    """

    problem: Problem
    scorer: Scorer
    fitted: Predicted
    held_out: Sequence[HeldOut]
    null_eta: Floats
    fits: Sequence[Fit] = ()
    paths: Sequence[PanelPath] = ()
    teacher: "Training | None" = None

    @property
    def means(self) -> Floats:
        """The fitted means."""
        return self.fitted.mu

    @cached_property
    def cv_means(self) -> Floats | None:
        """Each row's out-of-fold mean; see `Scorer.by_row`."""
        means = self.scorer.on_test_rows([fold.predicted.mu for fold in self.held_out])
        return self.scorer.by_row(means) if self.scorer.n_folds else None

    @property
    def distribution(self) -> Distribution:
        """The distribution that the fit leaves behind for predictions."""
        rows = self.problem.rows
        return self._learned(rows, self.means[:, rows], self.null_eta[:, rows])

    def _learned(self, rows: Indices, mu: Floats, null_eta: Floats) -> Distribution:
        loss, out_of_fold = self.problem.loss.take(rows), self.cv_means
        out_of_fold = None if out_of_fold is None else out_of_fold[:, rows]
        return loss.fitted(mu, out_of_fold, loss.distribution.mean(null_eta))

    def _fold_distributions(self) -> list[Distribution]:
        """As `distribution`, without each fold's test rows. It needs the scored training rows."""
        if not self.scorer.n_folds:
            return [self.distribution]
        return [
            self._learned(train, fold.predicted.mu[:, len(test) :], fold.null_eta[:, len(test) :])
            for fold, (train, test) in zip(self.held_out, self.scorer.folds, strict=True)
        ]

    def assessment(self, intervals: bool) -> Assessment:
        """The held-out predictions, with their coverage if the fit has `intervals`."""
        scorer, (_, predicted, null_etas) = self.scorer, zip(*self.held_out, strict=True)
        etas, means, _ = zip(*predicted, strict=True)
        mu = scorer.on_test_rows(means)
        covered = covered_out_of_fold(scorer, mu, COVERAGE_ALPHA) if intervals else np.nan * mu
        flat = self.problem.has_flat_null
        return Assessment(scorer, etas, means, null_etas, flat, self._fold_distributions, covered)

    def fold_equations(self) -> list[Equation]:
        """The folds' equations for any new row, also of a level that a fold has not seen."""
        pairs = zip(self.held_out, self.scorer.folds, strict=True)
        maps = ((fold.equation, self.problem.estimable(train)) for fold, (train, _) in pairs)
        return [one if matrix is None else one.with_terms_through(matrix) for one, matrix in maps]


def facts_of(training: Training) -> dict[str, Any]:
    """The fields of a record that every method fills alike, whatever it has chosen."""
    problem, scorer = training.problem, training.scorer
    null_etas = [fold.null_eta for fold in training.held_out]
    loss = problem.loss.to_fit(problem.rows)
    # statsmodels' null model has the intercept and the offset, but no other term.
    null = fit_null(loss, np.ones((1, len(problem.rows))))
    return {
        "nobs": problem.source.shape[0],
        "null_deviance": float(null.deviance[0] * problem.loss.weights[problem.rows].sum()),
        "winsorize": problem.winsorize,
        "transform": problem.transform,
        "binary": loss.classes,
        "measure": scorer.measure.name,
        "null_score": scorer.null_score(null_etas, len(problem.unpenalized) > 0),
        "n_folds": scorer.n_folds,
    }


# What takes the place of `figures_of` and of the held-out rows, once the training rows are gone.
UNKNOWN_FIGURES: dict[str, Any] = {
    **dict.fromkeys(["deviance", "score", "std_error"], np.nan),
    **dict.fromkeys(["conformal", "performance", "dispersion"]),
    "n_extrapolated": 0,
}


def figures_of(training: Training) -> dict[str, Any]:
    """The fields of a record that depend on the choice."""
    problem, scorer, rows = training.problem, training.scorer, training.problem.rows
    loss, distribution = problem.loss.take(rows), problem.loss.distribution
    deviance = float(loss.deviance(training.means[:, rows]) * problem.loss.weights[rows].sum())
    if not np.isfinite(deviance):
        raise UnfittableError(
            f"This fit gives training means outside the range of {distribution.name}. "
            + distribution.link_advice()
        )
    usual = loss.usual_range(training.fitted.eta[:, rows] - loss.offset)
    folds = [fold.predicted for fold in training.held_out]
    (score,), (std_error,) = scorer.score([fold.mu[None] for fold in folds])
    tested, change = scorer.tested, scorer.on_test_rows([fold.bare - fold.eta for fold in folds])
    return {
        "deviance": deviance,
        "usual_range": usual,
        "score": float(score),
        "std_error": float(std_error),
        "n_extrapolated": len(set(tested[is_material(change, usual, distribution).any(axis=0)])),
    }
