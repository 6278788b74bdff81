"""What a finished fit consists of: a record that outlives the data, and the rows behind it."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from .._ensemble.draws import Draw
from .._ensemble.ensemble import Choice, Ensemble
from .._ensemble.pipeline import Fitted
from .._subsets.subset import Problem, fit_null
from .._support.arrays import Floats, Indices
from .._support.errors import UnfittableError
from .._tuning.conformal import Conformal
from .._tuning.grid import Grid, Rule
from .._tuning.scorer import Holdouts

Method = Literal["fit", "fit_cv", "fit_adaptive"]


@dataclass(frozen=True)
class Blend:
    """The candidates of an adaptive fit, one in each position, and the candidate of each member.

    `weight` sums to 1. `calibration` is the factor by which the blend departs from the null model.
    `n_extrapolated` counts the held-out rows that were far outside their fold's training rows.
    """

    kind: list[str]
    deviance_ratio: Floats
    rounds: Indices
    score: Floats
    weight: Floats
    calibration: float
    member_candidate: Indices
    n_extrapolated: int = 0


@dataclass(frozen=True)
class Origin:
    """How a fit was made. No choice of size, threshold or averaging changes this."""

    method: Method
    seed: int
    converged: bool
    nobs: int
    null_deviance: float
    winsorize: float | None
    measure: str
    scored_on: Literal["training", "validation", "folds"]
    null_score: float
    n_folds: int = 0
    optimistic: bool = False
    binary: bool = False
    components: dict[str, str] = field(default_factory=dict)
    draws: list[Draw] = field(default_factory=list)
    screening_coef: Floats | None = None
    screening_penalty: float | None = None
    leave_one_out_ratio: float | None = None
    guarded_ratio: float | None = None

    @property
    def overfits(self) -> bool:
        """Whether the screening fit predicts left-out rows far worse than the null model."""
        return (self.leave_one_out_ratio or 0) > 2 and self.guarded_ratio is None


@dataclass(frozen=True)
class Record:
    """All of a fit that holds no training row. A figure that is not known is NaN."""

    origin: Origin
    ensemble: Ensemble
    choice: Choice
    rule: Rule | None = None
    grid: Grid | None = None
    blend: Blend | None = None
    deviance: float = np.nan
    score: float = np.nan
    std_error: float = np.nan
    conformal: Conformal | None = None
    usual_range: Floats | None = None


@dataclass(frozen=True)
class Evidence:
    """The rows on which a fit can be judged again at another choice, with no refit."""

    problem: Problem
    full: Fitted
    holdouts: Holdouts


@dataclass(frozen=True)
class Finished:
    """A record with its means on the training rows, and its out-of-fold means if it has folds."""

    record: Record
    means: Floats
    cv_means: Floats | None
    evidence: Evidence | None = None


def null_deviance(problem: Problem) -> float:
    """The deviance of the intercept and the offset alone, as statsmodels defines it."""
    response = problem.response.take(problem.rows)
    fit = fit_null(response, np.ones((1, len(response.y))))
    return float(fit.deviance[0] * problem.response.weights.sum())


def training_deviance(problem: Problem, means: Floats) -> float:
    """The weighted sum of the unit deviances; an error if a mean is invalid."""
    response, distribution = problem.response.take(problem.rows), problem.response.distribution
    deviance = float(response.deviance(means[problem.rows]) * problem.response.weights.sum())
    if not np.isfinite(deviance):
        raise UnfittableError(
            f"This fit gives training means outside the range of {distribution.name}. "
            + distribution.link_advice()
        )
    return deviance


def usual_range(problem: Problem, eta: Floats) -> Floats:
    """The limits beyond which a prediction is an extrapolation."""
    response = problem.response.take(problem.rows)
    return response.usual_range(eta[problem.rows] - response.offset)


def judge(record: Record, evidence: Evidence) -> Finished:
    """Complete a record with the figures of its choice."""
    choice, problem, holdouts = record.choice, evidence.problem, evidence.holdouts
    distribution = problem.response.distribution
    eta, means = choice.predict(
        choice.predictors(record.ensemble), evidence.full.rows, distribution
    )
    deviance = training_deviance(problem, means)
    record = replace(record, deviance=deviance, usual_range=usual_range(problem, eta))
    if record.origin.scored_on == "training":
        return scored(Finished(record, means, None, evidence), holdouts, [means[problem.rows]])
    predictors = [choice.predictors(fit.ensemble) for fit in holdouts.fits]
    held_out = [
        choice.predict(own, fit.rows, distribution)[1]
        for own, fit in zip(predictors, holdouts.fits, strict=True)
    ]
    finished = scored(Finished(record, means, None, evidence), holdouts, held_out)
    if record.origin.scored_on == "folds":
        return cross_validated(finished, problem, holdouts, predictors, held_out)
    return finished


def scored(finished: Finished, holdouts: Holdouts, means: list[Floats]) -> Finished:
    """Add the score of these held-out means."""
    (score,), (error,) = holdouts.score([part[None] for part in means])
    record = replace(finished.record, score=float(score), std_error=float(error))
    return replace(finished, record=record)


def cross_validated(
    finished: Finished,
    problem: Problem,
    holdouts: Holdouts,
    predictors: list[Ensemble],
    means: list[Floats],
) -> Finished:
    """Add the out-of-fold means and, where they mean something, the makings of intervals."""
    record = finished.record
    if not (record.origin.binary or record.origin.optimistic):
        conformal = Conformal.of(predictors, means, holdouts, problem.frequencies)
        record = replace(record, conformal=conformal)
    return replace(finished, record=record, cv_means=holdouts.by_row(means))
