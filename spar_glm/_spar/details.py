"""What the paper's method keeps of its screening and of its grid, and says about them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from .._fitted import Aggregate, Average, Choice, Details, Facts, Rule, ScoredOn, Validation
from .._losses import Distribution
from .._support import Floats, Indices, Score, Scores, StdErrors


class OverfittingWarning(UserWarning):
    """The screening fit predicts left-out rows much worse than the null model does."""


@dataclass(frozen=True)
class Grid:
    """Scores under one way of averaging. The vectors run through the thresholds of each size."""

    n_models: Annotated[Indices, "[1, inf)"]
    threshold: Annotated[Floats, "[0, inf)"]
    n_active: Indices
    score: Scores
    std_error: StdErrors
    average: Average
    aggregate: Aggregate
    scored_on: ScoredOn
    null_score: Score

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


@dataclass(frozen=True, kw_only=True)
class Paper(Details):
    """See `Details` for the methods, and `Screened` for the two ratios."""

    grid: Grid
    rule: Rule | None
    components: dict[Literal["screening", "projection", "member"], str]
    leave_one_out_ratio: Score | None = None
    guarded_ratio: Annotated[float, "(0, 1]"] | None = None

    shows_members = True
    coefficient_note = (
        "used, pos.: the share of members with a non-zero, a positive coefficient. "
        "q05, q95: their quantiles. This spread is not a standard error."
    )

    @property
    def method(self) -> str:
        return "fit_cv" if self.grid.scored_on == "folds" else "fit"

    @property
    def variant(self) -> str:
        return ", 1-SE rule" if self.rule == "1se" else ""

    def facts(self, choice: Choice) -> tuple[Facts, Facts]:
        left: Facts = {} if "screening" in self.components else {"Draws": "given"}
        left |= {kind.capitalize(): name for kind, name in self.components.items()}
        left["Screening penalty"] = self.screening_penalty
        averaging = f"{choice.aggregate}, {choice.average} scale"
        return left, {
            "Members": choice.n_models,
            "Threshold": choice.threshold or None,
            "Averaging": None if averaging == "mean, link scale" else averaging,
        }

    def tuning(self, validation: Validation, labels: Callable[[Indices], Any]) -> dict[str, Any]:
        names = ["n_models", "threshold", "n_active", "score"]
        columns = {name: getattr(self.grid, name) for name in names}
        if self.grid.scored_on == "folds":
            columns["std_error"] = self.grid.std_error
            columns |= {"optimistic": True} if validation.optimistic else {}
        return columns

    def known_score(self, choice: Choice, scored_on: ScoredOn) -> tuple[float, float] | None:
        if self.grid.scored_on != scored_on or (at := self.grid.find(choice)) is None:
            return None
        return float(self.grid.score[at]), float(self.grid.std_error[at])

    @property
    def overfits(self) -> bool:
        return (self.leave_one_out_ratio or 0) > 2 and self.guarded_ratio is None

    @property
    def left_out_share(self) -> float | None:
        ratio = self.leave_one_out_ratio
        return None if ratio is None else min(ratio, 1 - (self.guarded_ratio or 0))

    def warnings(self, distribution: Distribution) -> Iterator[tuple[str, type[Warning]]]:
        if self.overfits:
            yield self.grave_note(), OverfittingWarning
        if (invalid := np.isinf(self.grid.score).mean()) > 0.5:
            message = (
                f"{invalid:.0%} of the tuning grid gives means outside the range of "
                f"{distribution.name}, so the point chosen from the rest may fit poorly."
            )
            yield f"{message} {distribution.link_advice()}", UserWarning
        yield from super().warnings(distribution)

    def grave_note(self) -> str:
        if not self.overfits:
            return ""
        return (
            "The screening fit overfits: its approximate leave-one-out deviance is "
            f"{self.leave_one_out_ratio:.3g} times the null model's, so predictions may be far "
            "worse than the plain mean. Use fit_adaptive(), which lets the data choose the penalty."
        )

    def advice(self) -> str:
        if self.guarded_ratio is None:
            return ""
        ratio = self.leave_one_out_ratio or 0
        doubt = ", and for a nearly singular fit that can be half the truth" if ratio <= 1 else ""
        return (
            "The paper's deviance ratio would overfit here: its approximate leave-one-out deviance "
            f"is {ratio:.3g} times the null model's{doubt}. So the guard backed off "
            "to the penalty that predicts left-out rows best, and shrank the default members to "
            f"the {self.guarded_ratio:.0%} of the deviance that it explains there. "
            "fit_adaptive() is usually more accurate."
        )

    def score_note(self, validation: Validation) -> str:
        tuned = len(self.grid.score) > 1 and self.grid.scored_on == validation.scored_on
        use = "also used for tuning, which flatters it" if tuned else "not used for tuning"
        if validation.scored_on == "validation":
            return f"The validation score was {use}."
        return f"The cross-validated score was {use}." * (tuned and validation.n_folds > 0)

    def method_note(self, validation: Validation) -> str:
        fixed = "FixedScreening" in self.components.get("screening", "") and validation.n_folds > 0
        return "The scores hold only if the fixed screening did not come from these rows." * fixed
