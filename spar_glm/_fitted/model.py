"""A fitted model: all of a fit that outlives the data, in four parts. Their fields are saved."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal, NamedTuple

from .._support import UNKNOWN, Floats, Matrix, Score
from .cutoff import Cutoff
from .details import Details
from .ensemble import Ensemble
from .equation import Bounds, Choice, Equation, Part
from .kernel import KernelPart
from .recalibration import Recalibration
from .reference import Reference
from .spectral import SpectralPart
from .training import Training
from .validation import Validation

Method = Literal["fit", "fit_cv", "fit_adaptive", "fit_panel"]
Lacking = Literal["performance", "intervals", "null model", "reference", "overdispersion"]


@dataclass(frozen=True, kw_only=True)
class Predictor:
    """What predicts new rows, and notices those that are unlike the training rows."""

    ensemble: Ensemble
    choice: Choice
    parts: Sequence[Part] = ()
    bounds: Bounds | None = None
    effects: Matrix | None = None  # of a non-linear fit: K average slopes for each column
    null_coef: Matrix | None  # K × the unpenalised block
    usual_range: Annotated[Floats, 3, UNKNOWN] | None = None
    reference: Reference | None
    recalibration: Recalibration | None = None
    cutoff: Cutoff | None = None

    @property
    def members(self) -> Ensemble:
        """The chosen members. A recalibration has applied the threshold before it scaled them."""
        threshold = 0.0 if self.recalibration else self.choice.threshold
        return self.ensemble.cut(self.choice.n_models, threshold)

    @property
    def equation(self) -> Equation:
        """The equation that predicts."""
        chosen = replace(self.choice, threshold=0.0).equation(self.members, self.bounds)
        return replace(chosen, parts=self.parts).compact()

    @property
    def nonlinear(self) -> bool:
        """Whether non-linear candidates took part, even if they got no weight."""
        return self.effects is not None

    def recalibrated(self, step: Recalibration) -> "Predictor":
        """The same with ``intercept + slope·η`` for its linear predictors."""
        line, ensemble = (step.intercept, step.slope), self.ensemble
        if not self.recalibration:
            ensemble = ensemble.cut(len(ensemble), self.choice.threshold)
        moved = Equation(ensemble, self.parts, bounds=self.bounds).moved(*line)
        usual, effects = self.usual_range, self.effects
        return replace(
            self,
            ensemble=moved.ensemble,
            parts=moved.parts,
            bounds=moved.bounds,
            usual_range=None if usual is None else Bounds(usual).moved(*line).ends,
            effects=None if effects is None else effects * step.slope[:, None],
            recalibration=self.recalibration.then(step) if self.recalibration else step,
        )


@dataclass(frozen=True)
class AnnotationEffect:
    """The change in a coefficient's log prior variance, with an annotation or with its size."""

    name: str
    effect: float
    std_error: float
    of_size: bool


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What a fit was made from, and how closely it follows that. An unknown figure is NaN.

    `unavailable` gives the reason why a part is missing, where that is not the usual one.
    """

    seed: Annotated[int, "[0, inf)"]
    converged: bool
    nobs: Annotated[int, "[1, 1e15]"]
    n_dropped: int
    n_filled: int
    n_events: int
    binary: bool  # the response is a class, one of two or of more
    winsorize: Annotated[float, "[0, 0.5)"] | None
    transform: Literal["rank"] | None
    heavy_tailed: Annotated[float, "[0, 1]"] | None  # the share of such columns among those in use
    deviance: Score
    null_deviance: Score
    annotations: list[AnnotationEffect]
    unavailable: dict[Lacking, str] = field(default_factory=dict)


@dataclass(frozen=True)
class FittedModel:
    """The four parts."""

    predictor: Predictor
    validation: Validation
    provenance: Provenance
    details: Details

    @property
    def holds_training_rows(self) -> bool:
        """Whether it has a kernel, on the columns or on the filters of a spectrum."""
        equations = [self.predictor.equation, *self.validation.fold_equations]
        parts = (part for equation in equations for part in equation.parts)
        inner = (part.inner if isinstance(part, SpectralPart) else part for part in parts)
        return any(isinstance(part, KernelPart) for part in inner)


class Fitting(NamedTuple):
    """What a method returns. The other two parts follow from its `training`."""

    predictor: Predictor
    details: Details
    training: Training
