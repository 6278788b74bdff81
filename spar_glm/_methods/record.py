"""What a fitting method returns: a `Record` that outlives the data, and the `Training` rows."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

from .._ensemble.draws import Draw
from .._ensemble.ensemble import Ensemble
from .._ensemble.equation import Bounds, Choice, Equation, Part, Predicted
from .._ensemble.fence import is_material
from .._ensemble.pipeline import Fit
from .._losses.loss import Distribution
from .._matrix.scaling import Transform
from .._subsets.problem import Problem
from .._subsets.subset import fit_null
from .._support.arrays import Floats
from .._support.errors import UnfittableError
from .._tuning.conformal import Conformal
from .._tuning.grid import Grid, Rule
from .._tuning.performance import Performance
from .._tuning.scorer import Scorer
from .candidates import Blend

Method = Literal["fit", "fit_cv", "fit_adaptive"]


@dataclass(frozen=True, kw_only=True)
class Record:
    """All of a fit that is saved. A figure that is not known is NaN."""

    # How it was made
    method: Method
    seed: int
    converged: bool
    nobs: int
    null_deviance: float
    winsorize: float | None
    transform: Transform | None
    heavy_tailed: float | None  # the share of such columns among those in use
    binary: bool  # the response is a class, one of two or of more
    measure: str
    scored_on: Literal["training", "validation", "folds"]
    null_score: float
    n_folds: int
    optimistic: bool = False
    components: dict[str, str] = field(default_factory=dict)
    screening_coef: Floats | None = None
    screening_penalty: float | None = None
    leave_one_out_ratio: float | None = None
    guarded_ratio: float | None = None

    # What became of the user's rows. `n_groups` is 0 without groups, and None if it is not known.
    n_dropped: int = 0
    n_filled: int = 0
    n_events: int = 0
    n_groups: int | None = None
    duplicated: float = 0.0  # the share of held-out rows with a near copy among the training rows

    # What was fitted
    ensemble: Ensemble
    parts: Sequence[Part] = ()
    bounds: Bounds | None = None
    draws: Sequence[Draw] = ()
    grid: Grid | None = None
    blend: Blend | None = None
    effects: Floats | None = None  # of a non-linear fit: K average slopes for each column

    # What was chosen from it, and the figures of that choice
    choice: Choice
    rule: Rule | None = None
    deviance: float
    usual_range: Floats | None
    score: float
    std_error: float
    n_extrapolated: int  # the held-out rows whose predictions the fence changed materially
    conformal: Conformal | None
    performance: Performance | None

    @property
    def nonlinear(self) -> bool:
        """Whether non-linear candidates took part, even if they got no weight."""
        return self.effects is not None

    @property
    def overfits(self) -> bool:
        """Whether the screening fit predicts left-out rows far worse than the null model."""
        return (self.leave_one_out_ratio or 0) > 2 and self.guarded_ratio is None


@dataclass(frozen=True)
class Training:
    """The rows behind a record, with the fit's means on them and its out-of-fold means.

    After the paper's method, `fits` has the fit on all rows and then those that `scorer` judges.
    Another choice can be judged on them with no refit.
    """

    problem: Problem
    scorer: Scorer
    means: Floats
    cv_means: Floats | None
    fits: Sequence[Fit] = ()

    @property
    def distribution(self) -> Distribution:
        """The distribution that the fit leaves behind for predictions."""
        rows = self.problem.rows
        return self.problem.loss.take(rows).left_behind(self.means[:, rows])


def facts_of(problem: Problem, scorer: Scorer, null_etas: Sequence[Floats]) -> dict[str, Any]:
    """The fields of a record that every method fills alike."""
    loss = problem.loss.to_fit(problem.rows)
    # statsmodels' null model has the intercept and the offset, but no other term.
    null = fit_null(loss, np.ones((1, len(problem.rows))))
    return {
        "nobs": len(problem.frequencies),
        "null_deviance": float(null.deviance[0] * problem.loss.weights[problem.rows].sum()),
        "winsorize": problem.winsorize,
        "transform": problem.transform,
        "binary": loss.classes,
        "measure": scorer.measure.name,
        "null_score": scorer.null_score(null_etas, len(problem.unpenalized) > 0),
        "n_folds": scorer.n_folds,
    }


class HeldOut(NamedTuple):
    """A fold's equation, and on its judged rows its predictions and the null model's."""

    equation: Equation
    predicted: Predicted
    null_eta: Floats


def figures_of(
    training: Training, eta: Floats, folds: Sequence[HeldOut], unseen: bool, intervals: bool
) -> dict[str, Any]:
    """The figures of a choice, from its linear predictors and the folds' predictions.

    There is a performance if the judged rows are `unseen`, and not the training rows.
    """
    problem, scorer, rows = training.problem, training.scorer, training.problem.rows
    loss, distribution = problem.loss.take(rows), problem.loss.distribution
    deviance = float(loss.deviance(training.means[:, rows]) * problem.loss.weights[rows].sum())
    if not np.isfinite(deviance):
        raise UnfittableError(
            f"This fit gives training means outside the range of {distribution.name}. "
            + distribution.link_advice()
        )
    means, usual = (
        [fold.predicted.mu for fold in folds],
        loss.usual_range(eta[:, rows] - loss.offset),
    )
    (score,), (std_error,) = scorer.score([own[None] for own in means])
    conformal, performance, n_extrapolated = None, None, 0
    if intervals and distribution.has_intervals and not loss.classes:
        conformal = Conformal.of([f.equation for f in folds], means, scorer, problem.frequencies)
    if unseen:
        performance = Performance.of(problem, scorer, means, [fold.null_eta for fold in folds])
        tested, change = scorer.on_test_rows([f.predicted.bare - f.predicted.eta for f in folds])
        n_extrapolated = len(set(tested[is_material(change, usual, distribution).any(axis=0)]))
    return {
        "deviance": deviance,
        "usual_range": usual,
        "score": float(score),
        "std_error": float(std_error),
        "n_extrapolated": n_extrapolated,
        "conformal": conformal,
        "performance": performance,
    }
