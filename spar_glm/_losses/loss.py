"""The boundary between a kind of response and everything else.

A model has K linear predictors for each row. `eta` and the means `mu` are K × rows, or a batch of
such matrices. A kind of response is a subclass of each of the two classes here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from .._support import Floats, Fold, Indices, Mask, RowInputs, for_users
from .._support.rounding import rounded_range

Hessian = Callable[[Floats], Floats]
Self = TypeVar("Self", bound="Loss")


class Distribution(ABC):
    """What predictions need of a kind of response. It holds no training row."""

    family: Any
    units: Any = 1.0  # K × 1: users' linear predictors are these times the solver's
    learns = False  # it has a parameter that each subset of rows must `learn`
    needs_spread = False  # `Loss.fitted` must know how widely the means of new rows vary
    has_level = True  # the means are those of the response, and do not only compare rows
    least_squares = False  # one Newton step is exact
    log_link = False
    power_link = False  # the linear predictor has the units of the response
    always_valid = True  # every linear predictor gives a valid mean
    bounded = False  # the means are probabilities
    counts = False  # a response of whole numbers is a count
    unbounded_mean = False  # the means can grow faster than the linear predictor
    lower, upper = -np.inf, np.inf  # the range of valid means
    # The deviance ratio of the screening, and those of the adaptive fit's candidates.
    default_ratio, ratios = 0.8, (0.4, 0.8, 0.95, 0.999)

    @property
    @abstractmethod
    def name(self) -> str:
        """How messages and summaries call it."""

    @abstractmethod
    def loss(self, endog: Floats, inputs: RowInputs) -> "Loss":
        """The loss of a coded response."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse link. The result may be `eta` itself."""

    @abstractmethod
    def link(self, mu: Floats) -> Floats:
        """The linear predictors that give these means."""

    @property
    def may_scale_up(self) -> bool:
        """Whether a blend may be scaled beyond its candidates, as probabilities may."""
        return self.bounded and self.always_valid

    @property
    def learned(self) -> dict[str, Floats]:
        """What it took from the training rows, by the names of its own arguments."""
        return {}

    def learn(self, loss: "Loss", mu: Floats) -> "Distribution":
        """The same with its parameter estimated, from means that have not seen their rows."""
        return self

    def recalibrated(
        self, loss: "Loss", mu: Floats, null: Floats | None, slope: Floats
    ) -> "Distribution":
        """The same after a recalibration by `slope`, given the new means of the rows behind it."""
        return self

    def for_another_fit(self) -> "Distribution":
        """The same without what `Loss.fitted` took from the means of one fit."""
        return self

    def spread(self, mu: Floats) -> Floats:
        """The root of the variance function."""
        return np.ones_like(mu)

    def valid(self, mu: Floats) -> Mask:
        """Which means are finite and within the range."""
        return np.isfinite(mu) & (mu >= self.lower) & (mu <= self.upper)

    def link_advice(self) -> str:
        """The remedy for means that leave the range."""
        return "Check the response, the offset and the predictors for extreme values."


@dataclass(frozen=True)
class Loss(ABC):
    """Half the mean deviance of some rows. After `take`, their weights sum to 1.

    The defaults here suit a loss that is a sum over rows, and whose `y` is on the scale of `mu`.
    `weights` and `offset` start as those of the `inputs`, in the solver's units.
    """

    distribution: Distribution
    y: Floats
    weights: Floats
    offset: Floats
    inputs: RowInputs

    by_row: ClassVar[tuple[str, ...]] = ("y", "weights", "offset")  # the fields that `take` cuts

    def take(self: Self, rows: Indices) -> Self:
        """The loss of some rows."""
        taken = {name: getattr(self, name)[..., rows] for name in self.by_row}
        taken["weights"] /= taken["weights"].sum()
        return replace(self, inputs=self.inputs.take(rows), **taken)

    def scaled_by(self, rows: Indices) -> "Loss":
        """The same loss, in which only these rows decide the units of the linear predictors."""
        return self

    def to_fit(self, rows: Indices) -> "Loss":
        """The loss that a fit on some rows minimises."""
        return self.take(rows)

    @abstractmethod
    def deviance(self, mu: Floats) -> Floats:
        """The weighted mean deviance of each fit in `mu`; infinite if a mean is invalid."""

    @abstractmethod
    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        """The score (minus the gradient), and one positive curvature for each row.

        If there is a `hessian`, the curvature need only approximate it.
        """

    def information(self, eta: Floats, mu: Floats) -> Floats:
        """Each row's expected curvature, which does not depend on its own response."""
        return replace(self, y=mu).derivatives(eta, mu)[1]

    def hessian(self, eta: Floats, mu: Floats) -> Hessian | None:
        """The product with the Hessian, if that is not the diagonal from `derivatives`."""
        return None

    def row_scores(self, eta: Floats, mu: Floats, directions: Floats) -> Floats:
        """Each row's share in the score along each of some directions of `eta`."""
        return (self.derivatives(eta, mu)[0] * directions).sum(axis=1)

    @abstractmethod
    def intercept(self) -> tuple[Floats, bool]:
        """K × 1 intercepts that give valid means, and whether they are the best ones."""

    def saturated(self) -> Floats | None:
        """The linear predictor that fits every row, if known; ±inf to separate two classes."""
        return None

    def member_penalty(self, widths: Floats) -> Floats | float:
        """A factor for the default penalty of members with so many penalised columns."""
        return 1.0

    @abstractmethod
    def check_values(self, name: str) -> None:
        """Refuse a response that the distribution cannot have produced."""

    @abstractmethod
    def fault(self) -> str | None:
        """Why nothing can be learned from these rows, such as "is constant"; None if it can."""

    @property
    @abstractmethod
    def fold_key(self) -> Floats:
        """A number for each row, whose values the folds share out evenly."""

    @property
    def has_continued_rows(self) -> bool:
        """Whether some rows seem to carry on the follow-up of others."""
        return False

    def scored_rows(self, train: Indices, test: Indices) -> Indices:
        """The rows whose predictions the score of a fold needs. The test rows come first."""
        return test

    def held_out(self, folds: Sequence[Fold]) -> "Loss":
        """The loss that scores these folds, over the `scored_rows` of each in turn."""
        return self.take(np.concatenate([test for _, test in folds]))

    def scoring(self, folds: Sequence[Fold]) -> "Loss":
        """`held_out`, for a reported score: it estimates nothing from the test rows' responses."""
        return self.held_out(folds)

    def dispersion(self, deviance: float) -> float:
        """The noise in one row, by which differences from this held-out deviance are judged."""
        return deviance

    def row_deviances(self, mu: Floats) -> Floats:
        """Each held-out row's unweighted deviance under each fit; NaN for any other row."""
        raise NotImplementedError

    def imitating(self, eta: Floats) -> "Loss":
        """The loss of a fit that is to reproduce these linear predictors, and not the response."""
        return replace(self, y=self.distribution.mean(eta))

    @property
    def known(self) -> Mask:
        """Which entries of `y` were observed. The others hold a value that does not count."""
        return np.ones(self.y.shape, bool)

    @property
    def known_weights(self) -> Floats:
        """For each output, the weights of the rows that have it, scaled to sum to 1."""
        weights = self.known * self.weights
        return weights / weights.sum(axis=1, keepdims=True)

    def responses(self) -> list["Loss"]:
        """The loss of each response that could be fitted alone. Classes are one response."""
        return [self]

    @property
    def classes(self) -> bool:
        """Whether the response is a class, so that it has no intervals and can be separated."""
        return False

    @property
    def categorical(self) -> bool:
        """Whether the response is a class, even if its means are not probabilities."""
        return self.classes

    @property
    def separable(self) -> bool:
        """Whether a perfect fit would take the linear predictors to plus and minus infinity."""
        return self.classes and self.distribution.always_valid

    @property
    def endog(self) -> Floats:
        """A copy of the response, as users' components and measures get it."""
        return for_users(np.where(self.known, self.y, np.nan))

    def expected(self) -> Floats:
        """The means that fit every row."""
        return self.y

    def residuals(self, kind: str, mu: Floats) -> Floats:
        """Unweighted response or Pearson residuals. A subclass adds the deviance residuals."""
        raw = self.y - mu
        return raw if kind == "response" else raw / self.distribution.spread(mu)

    def fitted(self, mu: Floats, out_of_fold: Floats | None, null: Floats | None) -> Distribution:
        """The distribution for predictions, with anything that it learns from these means.

        They are the fitted ones, the out-of-fold ones, and the null model's.
        """
        return self.distribution

    def baseline_means(self, rows: Indices, mu: Floats) -> Floats:
        """The means that a comparison takes from a fit to these rows without a penalty."""
        return mu

    def usual_range(self, linear: Floats) -> Floats:
        """Limits for new linear predictors, from the fitted ones; both without the offset.

        The result is 2 × K × 2. Its first pair of limits holds for a row with outlying values, and
        the second, wider one for any row.
        """
        ends = rounded_range(linear, self.weights)
        width = np.maximum(np.ptp(ends, axis=1, keepdims=True), self._noise())
        # Probabilities are bounded, so the limits can be wider.
        margins = [2, 2] if self.distribution.bounded else [0.25, 1]
        return ends + np.reshape(margins, (2, 1, 1)) * width * [-1, 1]

    def _noise(self) -> Floats | float:
        """The standard deviation of the response, on the scale of the linear predictor."""
        return 1.0
