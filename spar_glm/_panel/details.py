"""What is kept of a panel: its equation at every size, and the scores that chose one."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np

from .._fitted import Choice, Details, Equation, Facts, Rule, ScoredOn, Validation
from .._losses import Distribution
from .._support import Floats, Indices, Matrix, Positive, Score, Scores, StdErrors


@dataclass(frozen=True, kw_only=True)
class Panel(Details):
    """Each position stands for one size, and for the predictor that enters there. See `Details`.

    A predictor is known by its first column. `fold_entries` is folds × positions: the size at which
    a fold chose that predictor, or 0 if it never did. `stand_ins` is positions × some columns, with
    their `correlations`. `asked` is the size that the user gave, or None if a `rule` chose it.
    """

    equations: Sequence[Equation]
    predictors: Indices
    fold_entries: Annotated[Indices, 2]
    score: Scores
    std_error: StdErrors
    stand_ins: Annotated[Indices, 2]
    correlations: Annotated[Matrix, "[-1, 1]"]
    size: Positive
    asked: Positive | None
    rule: Rule | None
    blend_score: Score
    ranked: bool = False  # the folds chose ranks, which the model had not asked for

    order = "in their order of entry"
    coefficient_note = (
        "share of folds: how often the selection on a fold's own rows chose it too. A low share "
        "often means that it has stand-ins; alternatives() names them."
    )

    @property
    def method(self) -> str:
        return "fit_panel"

    @property
    def variant(self) -> str:
        return ", 1-SE rule" if self.rule == "1se" else ""

    def size_by(self, rule: str) -> int:
        """The best size, or the least one within a standard error of it."""
        score = np.nan_to_num(self.score, nan=np.inf, posinf=np.inf)
        margin = np.nan_to_num(self.std_error[score.argmin()]) * (rule == "1se")
        return int(np.argmax(score <= score.min() + margin)) + 1

    @property
    def share_of_folds(self) -> Floats:
        """For each predictor of the panel, the share of the folds whose own panel has it."""
        entries = self.fold_entries[:, : self.size]
        return np.mean((entries > 0) & (entries <= self.size), axis=0)

    def facts(self, choice: Choice) -> tuple[Facts, Facts]:
        return {}, {"Panel size": self.size}

    def tuning(self, validation: Validation, labels: Callable[[Indices], Any]) -> dict[str, Any]:
        sizes = {"size": np.arange(len(self.score)) + 1, "predictor": labels(self.predictors)}
        return sizes | {"score": self.score, "std_error": self.std_error}

    def known_score(self, choice: Choice, scored_on: ScoredOn) -> tuple[float, float]:
        return float(self.score[self.size - 1]), float(self.std_error[self.size - 1])

    def warnings(self, distribution: Distribution) -> Iterator[tuple[str, type[Warning]]]:
        if self.size < (self.asked or 0):
            message = f"size={self.asked} is more than these data can carry, so the panel has"
            reason = "Each must vary, and each fold needs more training rows than terms."
            yield f"{message} {self.size} predictors. {reason}", UserWarning

    def score_note(self, validation: Validation) -> str:
        chosen = " and ".join(["the size"] * (not self.asked) + ["the ranks"] * self.ranked)
        return (
            "Each fold repeated the blend, the selection and the refit without its own rows. "
            "full blend: the non-linear fit on all predictors, on the same folds."
        ) + f" These scores also chose {chosen}, which flatters them a little." * bool(chosen)
