"""What rows outside a fit say about it. Every method fills this part in the same way."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Literal

import numpy as np

from .._scores import Performance
from .._support import Score, Scores, StdError
from .conformal import Conformal
from .equation import Equation

ScoredOn = Literal["training", "validation", "folds"]


@dataclass(frozen=True, kw_only=True)
class Validation:
    """The scores of a fit, and its intervals. A figure that is not known is NaN.

    The scores are those of the rows `scored_on`. A fit that was tuned on validation data is scored
    on those, and its folds serve only for the intervals.
    """

    scored_on: ScoredOn
    n_folds: Annotated[int, "[0, 1e6]"]
    forward: bool = False  # each fold was predicted from earlier rows alone
    optimistic: bool = False  # the folds' draws may have seen the held-out rows
    n_groups: int | None = None  # 0 without groups, and None if it is not known
    n_replicates: int = 0  # the rows that were kept together with a copy of theirs
    caveats: Sequence[str] = ()  # what to know of the folds, such as why there are none

    measure: str
    score: Score
    std_error: StdError
    null_score: Score
    n_extrapolated: int  # the held-out rows whose predictions the fence changed materially
    dispersion: Scores | None = None  # of each output; only a rough one without held-out rows
    conformal: Conformal | None = None
    performance: Performance | None = None
    teacher: Performance | None = None  # of the fit that this one imitates, on the same folds

    @property
    def fold_equations(self) -> Sequence[Equation]:
        """Any further equations that the intervals need."""
        return self.conformal.fold_equations() if self.conformal else ()

    def of_another_choice(self, score: float = np.nan, std_error: float = np.nan) -> "Validation":
        """What is left for another choice from the same fit, once the training rows are gone."""
        figures = replace(self, score=score, std_error=std_error, n_extrapolated=0)
        return replace(figures, dispersion=None, conformal=None, performance=None)
