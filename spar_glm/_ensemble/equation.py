"""The equation that predicts: an ensemble, plus any further parts of the linear predictor."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np

from .._losses.loss import Distribution
from .._matrix.columns import Rows
from .._matrix.scaling import Scaling
from .._support.arrays import Floats, Indices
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


Reader = Callable[[Part], Rows]


def held_within(linear: Floats, limits: Floats) -> Floats:
    """Linear predictors without the offset, each output clipped to its row of K × 2 `limits`."""
    return np.clip(linear, limits[:, :1], limits[:, 1:])


@dataclass(frozen=True)
class Equation:
    """A sum of parts. If the ensemble has several members, their means are aggregated.

    With `limits` (K × 2), the sum is kept between them.
    """

    ensemble: Ensemble
    parts: Sequence[Part] = ()
    aggregate: Aggregate = "mean"
    limits: Floats | None = None

    def columns(self) -> list[Indices]:
        """The columns that each summand reads."""
        return [part.index for part in (self.ensemble, *self.parts)]

    def compact(self) -> "Equation":
        """The same, reading no column that it does not use."""
        return replace(self, ensemble=self.ensemble.compact())

    def linear(self, read: Reader) -> Floats:
        """Each member's linear predictors, offset included. `read` gives a part its rows."""
        rows = read(self.ensemble)
        eta = self.ensemble.linear(rows) + sum(part.linear(read(part)) for part in self.parts)
        if self.limits is not None:
            eta = held_within(eta, self.limits)
        return eta + rows.offset

    def predict(self, read: Reader, distribution: Distribution) -> tuple[Floats, Floats]:
        """The linear predictors and the means."""
        eta = self.linear(read)
        means = distribution.mean(eta)
        if len(eta) == 1:
            return eta[0], np.array(means[0])
        if self.aggregate == "mean":
            mu = np.einsum("m,mki->ki", self.ensemble.member_weights, means)
        else:
            mu = np.median(means, axis=0)
            if distribution.coding == "classes":  # medians need not sum to 1
                mu /= mu.sum(axis=0)
        return np.array(distribution.link(mu)), mu


@dataclass(frozen=True)
class Choice:
    """Which members and coefficients of an ensemble count, and how they are averaged."""

    n_models: int
    threshold: float
    average: Average = "link"
    aggregate: Aggregate = "mean"

    def members(self, ensemble: Ensemble) -> Ensemble:
        """The chosen members, thresholded."""
        return ensemble.cut(self.n_models, self.threshold)

    def equation(self, ensemble: Ensemble) -> Equation:
        """The equation that this choice gives. An average on the link scale is one member."""
        members = self.members(ensemble)
        if self.average == "link":
            members = members.combined(self.aggregate)
        return Equation(members, aggregate=self.aggregate)
