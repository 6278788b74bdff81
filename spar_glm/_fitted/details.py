"""What a method keeps of its own work, and what it says about that in tables and summaries."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np

from .._losses import Distribution
from .._support import UNKNOWN, Indices, Matrix
from .equation import Choice
from .members import Draw
from .validation import ScoredOn, Validation

Rule = Literal["best", "1se"]
Facts = dict[str, str | int | float | None]  # by their labels; None is not shown


@dataclass(frozen=True, kw_only=True)
class Details(ABC):
    """Each method has a subclass. The notes here are sentences for its summary."""

    screening_coef: Annotated[Matrix, UNKNOWN] | None = None
    screening_penalty: Annotated[float, "[0, inf]"] | None = None
    draws: Sequence[Draw] = ()

    shows_members: ClassVar[bool] = False  # their spread belongs beside each coefficient
    order: ClassVar[str] = "by standardised size"  # of the predictors in the summary
    coefficient_note: ClassVar[str]

    @property
    @abstractmethod
    def method(self) -> str:
        """The name of the model's method that made the fit."""

    @property
    def variant(self) -> str:
        """What follows that name in the summary."""
        return ""

    @abstractmethod
    def facts(self, choice: Choice) -> tuple[Facts, Facts]:
        """Its rows on the left and on the right of the summary's head."""

    @abstractmethod
    def tuning(self, validation: Validation, labels: Callable[[Indices], Any]) -> dict[str, Any]:
        """The columns of the table `tuning`. `labels` names predictors by their first columns."""

    def known_score(self, choice: Choice, scored_on: ScoredOn) -> tuple[float, float] | None:
        """A choice's score on those rows and its standard error, if the tuning has found them."""
        return None

    @property
    def overfits(self) -> bool:
        """Whether the fit is known to predict far worse than the null model, without any folds."""
        return False

    @property
    def left_out_share(self) -> float | None:
        """Roughly, the share of the null deviance that is left on new rows, if it is known."""
        return None

    def candidates_of(self, n_members: int) -> Indices:
        """For each member, a number that it shares with those that differ from it by chance."""
        return np.zeros(n_members, int)

    def warnings(self, distribution: Distribution) -> Iterable[tuple[str, type[Warning]]]:
        """What to warn of when the fit is made."""
        if self.screening_coef is not None and not self.screening_coef.any():
            message = "No penalised predictor varies with what is left to explain"
            yield f"{message}: this is the null model.", UserWarning

    def grave_note(self) -> str:
        """What can make the whole summary wrong."""
        return ""

    def advice(self) -> str:
        """What the reader should know first, if it is not grave."""
        return ""

    @abstractmethod
    def score_note(self, validation: Validation) -> str:
        """How the held-out score came about."""

    def method_note(self, validation: Validation) -> str:
        """What the method did."""
        return ""

    def structure_notes(self) -> Iterable[str]:
        """What it made of blocks and spectra."""
        return ()
