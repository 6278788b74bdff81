"""The rows behind a fitted model, with its predictions for them and for each fold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._folds import Problem, groups_are_terms
from .._losses import Distribution
from .._matrix import Rows
from .._scores import DEVIANCE, Scorer, left_out_within
from .._support import Floats, Indices, UnfittableError, cached_property
from .assessment import COVERAGE_ALPHA, Assessment
from .conformal import Conformal, conformal_of
from .ensemble import Ensemble
from .equation import Bounds, Equation, Predicted
from .fence import Clipped
from .members import Draw, Screened
from .panel import PanelPath
from .validation import ScoredOn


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
    """The rows behind a fit, with its predictions for them and for each fold.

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
    converged: bool
    heavy_tailed: float | None  # the share of such columns among those in use
    fits: Sequence[Fit] = ()
    paths: Sequence[PanelPath] = ()
    teacher: "Training | None" = None
    scored_on: ScoredOn = "folds"
    tuned_on: "Training | None" = None
    with_folds: "Training | None" = None  # the reverse, whose folds give the `distribution`
    optimistic: bool = False  # the folds' draws may have seen the held-out rows
    spread: float | None = None  # without folds: that of new rows' means over the fitted ones'
    n_replicates: int = 0
    caveats: Sequence[str] = ()

    @cached_property
    def deviance(self) -> float:
        """The deviance of the training rows; an error if their means are not valid."""
        loss, rows = self.problem.loss, self.problem.rows
        deviance = float(loss.take(rows).deviance(self.means[:, rows]) * loss.weights[rows].sum())
        if not np.isfinite(deviance):
            raise UnfittableError(
                f"This fit gives training means outside the range of {loss.distribution.name}. "
                + loss.distribution.link_advice()
            )
        return deviance

    @cached_property
    def scores(self) -> tuple[float, float, float]:
        """The measure on the scored rows, its standard error, and that of the null model."""
        scorer, has_terms = self.scorer, len(self.problem.unpenalized) > 0
        (score,), (std_error,) = scorer.score([fold.predicted.mu[None] for fold in self.held_out])
        null = scorer.null_score([fold.null_eta for fold in self.held_out], has_terms)
        return float(score), float(std_error), null

    @cached_property
    def reported(self) -> "Training":
        """That whose scores users get: of any validation data, or else this one."""
        if self.tuned_on and self.tuned_on.scored_on == "validation":
            return replace(self.tuned_on, with_folds=self)
        return self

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
        if self.with_folds:
            return self.with_folds.distribution
        rows = self.problem.rows
        return self._learned(rows, self.means[:, rows], self.null_eta[:, rows])

    def _learned(self, rows: Indices, mu: Floats, null_eta: Floats) -> Distribution:
        loss, out_of_fold = self.problem.loss.take(rows), self.cv_means
        out_of_fold = None if out_of_fold is None or self.optimistic else out_of_fold[:, rows]
        out_of_fold = out_of_fold if self.spread is None else self.spread * mu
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
        mu = scorer.loss.distribution.mean(eta)
        return replace(scorer, loss=self.problem.grouped(None).loss), mu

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
        held_out = np.divide(*replace(self.scorer, measure=DEVIANCE).pooled(by_fold))
        rate = (held_out - trained) / np.fmin(held_out, 1 - trained) if trained < 1 else 1
        return float(np.clip(np.nan_to_num(rate, nan=1), 0, 1))

    def assessment(self, intervals: bool) -> Assessment:
        """The held-out predictions, with their coverage if the fit has `intervals`."""
        scorer, (_, predicted, null_etas) = self.scorer, zip(*self.held_out, strict=True)
        etas, means, _ = zip(*predicted, strict=True)
        covered = self.intervals[1] if intervals else np.nan * scorer.on_test_rows(means)
        learned = self.problem.has_flat_null, self._fold_distributions
        doubts = self.optimistic, self.overfit
        return Assessment(scorer, etas, means, null_etas, *learned, covered, *doubts)
