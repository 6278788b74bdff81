"""The rows behind a record, and the figures that every fitting method takes from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._folds import Problem, fit_null, groups_are_terms
from .._losses import Distribution
from .._matrix import Rows
from .._scores import DEVIANCE, Scorer, left_out_within
from .._support import Floats, Indices, UnfittableError, cached_property
from .assessment import COVERAGE_ALPHA, Assessment
from .conformal import Conformal, conformal_of
from .ensemble import Ensemble
from .equation import Bounds, Equation, Predicted
from .fence import Clipped, is_material
from .members import Draw, Screened
from .panel import PanelPath
from .validation import ScoredOn, Validation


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
    If the folds only score a fit, `tuned_on` has the training or the validation rows that tuned it.
    """

    problem: Problem
    scorer: Scorer
    fitted: Predicted
    held_out: Sequence[HeldOut]
    null_eta: Floats
    fits: Sequence[Fit] = ()
    paths: Sequence[PanelPath] = ()
    teacher: "Training | None" = None
    scored_on: ScoredOn = "folds"
    tuned_on: "Training | None" = None
    optimistic: bool = False  # the folds' draws may have seen the held-out rows

    @property
    def reported(self) -> "Training":
        """That whose scores users get: of any validation data, or else this one."""
        return self.tuned_on if self.tuned_on and self.tuned_on.scored_on == "validation" else self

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
        out_of_fold = None if out_of_fold is None or self.optimistic else out_of_fold[:, rows]
        return loss.fitted(mu, out_of_fold, loss.distribution.mean(null_eta))

    def _fold_distributions(self) -> list[Distribution]:
        """As `distribution`, without each fold's test rows. It needs the scored training rows."""
        if not self.scorer.n_folds:
            return [self.distribution]
        return [
            self._learned(train, fold.predicted.mu[:, len(test) :], fold.null_eta[:, len(test) :])
            for fold, (train, test) in zip(self.held_out, self.scorer.folds, strict=True)
        ]

    @cached_property
    def unexplained(self) -> tuple[Scorer, Floats]:
        """The held-out rows with means whose errors are like those of this fit on new rows.

        If each group has a level of its own, new rows come from those groups, whose levels the
        folds have not seen. So each row gets its level from the other rows of its group.
        """
        scorer, groups = self.scorer, self.problem.groups
        if not (scorer.n_folds and groups is not None and groups_are_terms(self.problem)):
            return scorer, scorer.on_test_rows([fold.predicted.mu for fold in self.held_out])
        eta = scorer.on_test_rows([fold.predicted.eta for fold in self.held_out])
        sets = groups[scorer.tested] * scorer.n_folds + scorer.fold_numbers
        eta = left_out_within(scorer.loss.take(scorer.tested), eta, sets)
        return replace(scorer, loss=self.problem.grouped(None).loss), scorer.loss.distribution.mean(
            eta
        )

    @cached_property
    def intervals(self) -> tuple[Conformal, Floats]:
        """The prediction intervals, and which held-out rows they cover."""
        return conformal_of(*self.unexplained, COVERAGE_ALPHA)

    @property
    def overfit(self) -> float:
        """How much the fit depends on its own rows: 1 on noise, and near 0 on many rows.

        It is the gap between the held-out and the training deviance, as a share of the former, or
        of the training rows' gain over the null model if that is less.
        """
        rows, distribution = self.problem.rows, self.problem.loss.distribution
        means = np.array([self.means, distribution.mean(self.null_eta)])[..., rows]
        by_fold = [np.array([f.predicted.mu, distribution.mean(f.null_eta)]) for f in self.held_out]
        trained = np.divide(*self.problem.loss.take(rows).deviance(means))
        held_out = np.divide(*replace(self.scorer, measure=DEVIANCE).score(by_fold)[0])
        rate = (held_out - trained) / np.fmin(held_out, 1 - trained) if trained < 1 else 1
        return float(np.clip(np.nan_to_num(rate, nan=1), 0, 1))

    def assessment(self, intervals: bool) -> Assessment:
        """The held-out predictions, with their coverage if the fit has `intervals`."""
        scorer, (_, predicted, null_etas) = self.scorer, zip(*self.held_out, strict=True)
        etas, means, _ = zip(*predicted, strict=True)
        covered = self.intervals[1] if intervals else np.nan * scorer.on_test_rows(means)
        learned = self.problem.has_flat_null, self._fold_distributions
        return Assessment(scorer, etas, means, null_etas, *learned, covered, self.overfit)


def facts_of(training: Training) -> dict[str, Any]:
    """The fields of a record that every method fills alike, whatever it has chosen."""
    problem = training.problem
    loss = problem.loss.to_fit(problem.rows)
    # statsmodels' null model has the intercept and the offset, but no other term.
    null = fit_null(loss, np.ones((1, len(problem.rows))))
    return {
        "nobs": problem.source.shape[0],
        "null_deviance": float(null.deviance[0] * problem.loss.weights[problem.rows].sum()),
        "winsorize": problem.winsorize,
        "transform": problem.transform,
        "binary": loss.classes,
    }


def figures_of(training: Training, earlier: Validation | None = None) -> dict[str, Any]:
    """The fields of a record that depend on the choice. `earlier` is that of another choice."""
    problem, rows, reported = training.problem, training.problem.rows, training.reported
    loss, distribution = problem.loss.take(rows), problem.loss.distribution
    deviance = float(loss.deviance(training.means[:, rows]) * problem.loss.weights[rows].sum())
    if not np.isfinite(deviance):
        raise UnfittableError(
            f"This fit gives training means outside the range of {distribution.name}. "
            + distribution.link_advice()
        )
    usual = loss.usual_range(training.fitted.eta[:, rows] - loss.offset)
    scorer, folds = reported.scorer, [fold.predicted for fold in reported.held_out]
    (score,), (std_error,) = scorer.score([fold.mu[None] for fold in folds])
    tested, change = scorer.tested, scorer.on_test_rows([fold.bare - fold.eta for fold in folds])
    null_etas = [fold.null_eta for fold in reported.held_out]
    validation = Validation(
        scored_on=reported.scored_on,
        n_folds=training.scorer.n_folds,
        forward=training.scorer.forward,
        optimistic=training.optimistic,
        n_groups=0 if problem.groups is None else len(np.unique(problem.groups[rows])),
        n_replicates=earlier.n_replicates if earlier else 0,
        caveats=earlier.caveats if earlier else (),
        measure=scorer.measure.name,
        score=float(score),
        std_error=float(std_error),
        null_score=scorer.null_score(null_etas, len(problem.unpenalized) > 0),
        n_extrapolated=len(set(tested[is_material(change, usual, distribution).any(axis=0)])),
    )
    return {"deviance": deviance, "usual_range": usual, "validation": validation}
