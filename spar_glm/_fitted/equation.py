"""The equation that predicts: an ensemble, plus any further parts of the linear predictor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from .._losses import Distribution, Loss
from .._matrix import Rows, Scaling
from .._support import Cube, Floats, Indices, Positive, product
from .._support.rounding import rounded_range
from .ensemble import Aggregate, Ensemble

Average = Literal["link", "response"]


class Part(Protocol):
    """One summand of the linear predictor. It reads the columns `index`, on its own scale."""

    @property
    def index(self) -> Indices:
        """The columns that it needs, in increasing order."""

    @property
    def scaling(self) -> Scaling:
        """How those columns are standardised."""

    @property
    def unpenalized_scaling(self) -> Scaling:
        """How the unpenalised terms are standardised."""

    @property
    def unpenalized(self) -> Floats:
        """Its coefficients for the unpenalised block: members × K × terms."""

    def linear(self, rows: Rows) -> Floats:
        """Its share of the linear predictors: members × K × rows."""

    def gradients(self, values: Floats) -> Floats:
        """Its mean member's derivatives at standardised columns × rows: K × columns × rows."""

    def times(self, factors: Floats) -> "Part":
        """The same with each output multiplied by its factor."""


Reader = Callable[[Part], Rows]


@dataclass(frozen=True)
class Bounds:
    """The least and the greatest linear predictor of each output: `ends` is 2 × K × 2.

    The first, narrower pair is for a row in which the fence clips a value, and the second for any
    other. They hold for the intercept and the penalised part. The offset and the unpenalised terms
    are added afterwards.
    """

    ends: Cube
    cover_terms: ClassVar[bool] = False

    @classmethod
    def around(cls, loss: Loss, eta: Floats, terms: Floats) -> "Bounds | None":
        """From the training rows' linear predictors without the offset, and their `terms`.

        There are bounds only where the link lets means explode. They leave the room of the
        `usual_range`, less a little, so that to meet them is no reason for a warning by itself.
        """
        if not loss.distribution.unbounded_mean:
            return None
        usual = loss.usual_range(eta)
        room = usual - 1e-6 * np.diff(usual) * [-1, 1] - rounded_range(eta, loss.weights)
        ends = rounded_range(eta - terms, loss.weights) + room
        return cls(ends) if np.isfinite(ends).all() else None

    def moved(self, intercept: Floats, slope: Floats) -> "Bounds":
        """The bounds of ``intercept + slope·η``."""
        return replace(self, ends=intercept[:, None] + slope[:, None] * self.ends)

    def hold(self, eta: Floats, offset: Floats, terms: Floats, clipped: Any = 0.0) -> Floats:
        """Linear predictors, of which `offset` and `terms` are parts, kept within the bounds.

        `clipped` is what the fence has taken from them.
        """
        free = offset + terms
        bounded, ends = eta - free, self.ends[..., None]
        low, high = (np.where(clipped != 0, *ends[:, :, side]) for side in (0, 1))
        held = np.clip(bounded, low, high)
        return np.where(held == bounded, eta, held + free)


@dataclass(frozen=True)
class Equation:
    """A sum of parts, within any `bounds`. The means of several members are aggregated."""

    ensemble: Ensemble
    parts: Sequence[Part] = ()
    aggregate: Aggregate = "mean"
    bounds: Bounds | None = None

    @property
    def summands(self) -> tuple[Part, ...]:
        """The ensemble and the further parts."""
        return self.ensemble, *self.parts

    def columns(self) -> list[Indices]:
        """The columns that each summand reads."""
        return [part.index for part in self.summands]

    def compact(self) -> "Equation":
        """The same, reading no column that it does not use."""
        return replace(self, ensemble=self.ensemble.compact())

    def with_terms_through(self, matrix: Floats) -> "Equation":
        """The equation that applies this one to `matrix` times the unpenalised block."""
        old: list[Any] = [self.ensemble, *self.parts]
        ensemble, *parts = (replace(part, unpenalized=part.unpenalized @ matrix) for part in old)
        return replace(self, ensemble=ensemble, parts=parts)

    def moved(self, intercept: Floats, slope: Floats) -> "Equation":
        """The equation of ``intercept + slope·η``, with K of each. The offset stays as it is."""
        ensemble = self.ensemble.times(slope)
        ensemble.unpenalized[..., 0] += intercept
        parts, bounds = [part.times(slope) for part in self.parts], self.bounds
        return Equation(ensemble, parts, self.aggregate, bounds and bounds.moved(intercept, slope))

    def linear(self, read: Reader) -> Floats:
        """Each member's linear predictors with the offset, before the bounds."""
        rows = read(self.ensemble)
        eta = self.ensemble.linear(rows) + sum(part.linear(read(part)) for part in self.parts)
        return eta + rows.offset

    def term_coef(self) -> Floats:
        """The K coefficients of the unpenalised block, over all summands."""
        coef = np.einsum("km,mkj->kj", self.ensemble.output_weights, self.ensemble.unpenalized)
        return coef + sum(part.unpenalized[0] for part in self.parts)

    def terms(self, unpenalized: Floats) -> Floats:
        """What the unpenalised terms add to the linear predictors, given their block."""
        return product(self.term_coef()[:, 1:], unpenalized[1:])

    def predict(self, read: Reader, distribution: Distribution, clipped: Any = 0.0) -> "Predicted":
        """Predict the rows that `read` gives to each part, from which the fence took `clipped`."""
        rows = read(self.ensemble)
        eta = self.linear(lambda part: rows if part is self.ensemble else read(part))
        means = distribution.mean(eta)
        if len(eta) == 1:
            eta, mu = eta[0], np.array(means[0])
        else:
            by_weight = np.einsum("m,mki->ki", self.ensemble.member_weights, means)
            mu = by_weight if self.aggregate == "mean" else np.median(means, axis=0)
            eta = np.array(distribution.link(mu))
            if self.aggregate == "median":  # the medians of probabilities need not sum to 1
                mu = np.array(distribution.mean(eta))
        if self.bounds is None:
            return Predicted(eta, mu, eta + clipped)
        held = self.bounds.hold(eta, rows.offset, self.terms(rows.unpenalized), clipped)
        return Predicted(held, np.where(held == eta, mu, distribution.mean(held)), eta + clipped)


class Predicted(NamedTuple):
    """The linear predictors and the means of some rows, and the former without the fence."""

    eta: Floats
    mu: Floats
    bare: Floats


@dataclass(frozen=True)
class Choice:
    """Which members and coefficients of an ensemble count, and how they are averaged."""

    n_models: Positive
    threshold: Annotated[float, "[0, inf)"]
    average: Average = "link"
    aggregate: Aggregate = "mean"

    def members(self, ensemble: Ensemble) -> Ensemble:
        """The chosen members, thresholded."""
        return ensemble.cut(self.n_models, self.threshold)

    def equation(self, ensemble: Ensemble, bounds: Bounds | None = None) -> Equation:
        """The equation that this choice gives. An average on the link scale is one member."""
        members = self.members(ensemble)
        if self.average == "link":
            members = members.combined(self.aggregate)
        return Equation(members, aggregate=self.aggregate, bounds=bounds)
