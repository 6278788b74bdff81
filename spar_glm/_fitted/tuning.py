"""What the tuning of a fit leaves: a grid of scores, or the weights of a blend."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._support import Floats, Indices
from .ensemble import Aggregate
from .equation import Average, Choice
from .validation import ScoredOn

Rule = Literal["best", "1se"]


@dataclass(frozen=True)
class Grid:
    """Scores under one way of averaging. The vectors run through the thresholds of each size."""

    n_models: Indices
    threshold: Floats
    n_active: Indices
    score: Floats
    std_error: Floats
    average: Average
    aggregate: Aggregate
    scored_on: ScoredOn
    null_score: float

    def find(self, choice: Choice) -> int | None:
        """The position of a choice, if it is on this grid."""
        if (choice.average, choice.aggregate) != (self.average, self.aggregate):
            return None
        at = (self.n_models == choice.n_models) & (self.threshold == choice.threshold)
        return int(at.argmax()) if at.any() else None

    def choose(
        self, rule: Rule, n_models: int | None = None, threshold: float | None = None
    ) -> Choice:
        """The best point, or the sparsest within one standard error of it, among those allowed."""
        allowed = np.ones(len(self.score), bool)
        for name, value in (("n_models", n_models), ("threshold", threshold)):
            if value is not None:
                allowed &= getattr(self, name) == value
                if not allowed.any():
                    raise ValueError(f"A rule needs {name} to be in `tuning`, and {value} is not.")
        score = np.where(allowed & ~np.isnan(self.score), self.score, np.inf)
        at = int(score.argmin())
        if rule == "1se":
            if np.isnan(self.std_error[at]):
                raise ValueError(
                    "rule='1se' needs a standard error, which takes fit_cv with at least two "
                    "folds on which the measure is defined. Use rule='best'."
                )
            near = np.flatnonzero(score <= score[at] + self.std_error[at])
            at = near[np.lexsort((score[near], self.n_active[near]))[0]]
        size, cut = int(self.n_models[at]), float(self.threshold[at])
        return Choice(size, cut, self.average, self.aggregate)


@dataclass(frozen=True)
class Blend:
    """The candidates of an adaptive fit, one in each position, and the candidate of each member.

    `weights` has a row that sums to 1 for each response. That response's predictions are shrunk
    towards the null model by its `calibration` factor. A non-linear blend also has the out-of-fold
    score of the candidates of the linear blend alone.
    """

    name: list[str]
    view: list[str]
    kind: list[str]
    deviance_ratio: Floats
    rounds: Indices
    score: Floats
    weights: Floats
    calibration: Floats
    member_candidate: Indices
    linear_score: float | None = None

    @property
    def weight(self) -> Floats:
        """Each candidate's weight, averaged over the responses."""
        return self.weights.mean(axis=0)
