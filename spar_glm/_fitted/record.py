"""The `Record` of a fit: all of it that outlives the data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from .._support import Floats
from .ensemble import Ensemble
from .equation import Bounds, Choice, Equation, Part
from .members import Draw
from .panel import Panel
from .recalibration import Recalibration
from .reference import Reference
from .tuning import Blend, Grid, Rule
from .validation import Validation

Method = Literal["fit", "fit_cv", "fit_adaptive", "fit_panel"]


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
    transform: Literal["rank"] | None
    heavy_tailed: float | None  # the share of such columns among those in use
    binary: bool  # the response is a class, one of two or of more
    components: dict[str, str] = field(default_factory=dict)
    screening_coef: Floats | None = None
    screening_penalty: float | None = None
    leave_one_out_ratio: float | None = None
    guarded_ratio: float | None = None

    # What became of the user's rows
    n_dropped: int = 0
    n_filled: int = 0
    n_events: int = 0

    # What was fitted
    ensemble: Ensemble
    parts: Sequence[Part] = ()
    bounds: Bounds | None = None
    draws: Sequence[Draw] = ()
    grid: Grid | None = None
    blend: Blend | None = None
    panel: Panel | None = None
    null_coef: Floats | None = None  # K × the unpenalised block; older files have none
    effects: Floats | None = None  # of a non-linear fit: K average slopes for each column

    # What was chosen from it, and the figures of that choice
    choice: Choice
    rule: Rule | None = None
    deviance: float
    usual_range: Floats | None
    validation: Validation
    reference: Reference | None = None
    recalibration: Recalibration | None = None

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

    def recalibrated(self, step: Recalibration) -> "Record":
        """The same with ``intercept + slope·η`` for its linear predictors, and no intervals."""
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
            validation=replace(self.validation, conformal=None),
            recalibration=self.recalibration.then(step) if self.recalibration else step,
        )

    @property
    def nonlinear(self) -> bool:
        """Whether non-linear candidates took part, even if they got no weight."""
        return self.effects is not None

    @property
    def overfits(self) -> bool:
        """Whether the screening fit predicts left-out rows far worse than the null model."""
        return (self.leave_one_out_ratio or 0) > 2 and self.guarded_ratio is None
