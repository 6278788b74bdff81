"""The boundary between a kind of response and everything else.

A model has K linear predictors for each row. `eta` and the means `mu` are K × rows, or a batch of
such matrices. A kind of response is a subclass of each of the two classes here.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._support.arrays import Floats, Fold, Indices, Mask, for_users
from .._support.errors import UnfittableError
from .estimates import Estimate, of_numbers

Hessian = Callable[[Floats], Floats]
Self = TypeVar("Self", bound="Loss")


class Distribution(ABC):
    """What predictions need of a kind of response. It holds no training row."""

    family: Any
    # How the design codes the response: "numbers", "proportions", "classes" or "survival".
    coding = "numbers"
    output_name = "response"  # what one of several outputs is called
    coef_note = ""  # what a summary says of the coefficients
    units: Any = 1.0  # K × 1: users' linear predictors are these times the solver's
    null_deviances: Any = 1.0  # K × 1: each output's deviance is divided by this
    has_intercept = has_intervals = True
    learns = False  # it has a parameter that each subset of rows must `learn`
    least_squares = False  # one Newton step is exact
    log_link = False
    power_link = False  # the linear predictor has the units of the response
    always_valid = True  # every linear predictor gives a valid mean
    bounded = False  # the means are probabilities
    explosive = False  # the means can grow faster than the linear predictor
    lower, upper = -np.inf, np.inf  # the range of valid means
    # The deviance ratio of the screening, and those of the adaptive fit's candidates.
    default_ratio, ratios = 0.8, (0.4, 0.8, 0.95, 0.999)

    @property
    @abstractmethod
    def name(self) -> str:
        """How messages and summaries call it."""

    @abstractmethod
    def loss(self, endog: Floats, weights: Floats, offset: Floats) -> "Loss":
        """The loss of a coded response, which has a row for each weight."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The inverse link. The result may be `eta` itself."""

    @abstractmethod
    def link(self, mu: Floats) -> Floats:
        """The linear predictors that give these means."""

    @property
    def sharpens(self) -> bool:
        """Whether a blend may be scaled beyond its candidates, as probabilities may."""
        return self.bounded and self.always_valid

    @property
    def learned(self) -> dict[str, Floats]:
        """What it took from the training rows, as `distribution_of` takes it back."""
        return {}

    def learn(self, loss: "Loss", mu: Floats) -> "Distribution":
        """The same with its parameter estimated, from means that have not seen their rows."""
        return self

    def spread(self, mu: Floats) -> Floats:
        """The root of the variance function."""
        return np.ones_like(mu)

    def valid(self, mu: Floats) -> Mask:
        """Which means are finite and within the range."""
        return np.isfinite(mu) & (mu >= self.lower) & (mu <= self.upper)

    def on_edge(self, mu: Floats) -> Mask:
        """The rows whose means have run to an end of the range, as under separation."""
        near = 1e-9 * mu.mean(axis=-1, keepdims=True)
        return np.asarray(((mu - self.lower < near) | (self.upper - mu < 1e-9)).any(axis=0))

    def ratio_name(self) -> str | None:
        """What the exponential of a coefficient is, if it is a ratio."""
        return None

    def separation(self, mu: Floats, converged: bool) -> str | None:
        """What the terms of an unpenalised fit do, if that leaves them no finite coefficients."""
        count = self.on_edge(mu).sum()
        return f"predict {count} of {mu.shape[1]} rows perfectly" if count else None

    def convergence_advice(self) -> str:
        """The remedy for fits that do not converge."""
        return "Look for an unpenalised term that predicts some rows perfectly, or extreme values."

    def link_advice(self) -> str:
        """The remedy for means that leave the range."""
        return "Check the response, the offset and the predictors for extreme values."


@dataclass(frozen=True)
class Loss(ABC):
    """Half the mean deviance of some rows. After `take`, their weights sum to 1.

    The defaults here suit a loss that is a sum over rows, and whose `y` is on the scale of `mu`.
    """

    distribution: Distribution
    y: Floats
    weights: Floats
    offset: Floats

    def take(self: Self, rows: Indices) -> Self:
        """The loss of some rows."""
        weights, offset = self.weights[rows], self.offset[..., rows]
        return replace(self, y=self.y[:, rows], weights=weights / weights.sum(), offset=offset)

    def to_fit(self, rows: Indices) -> "Loss":
        """The loss that a fit on some rows minimises."""
        return self.take(rows)

    # The value and its derivatives

    @abstractmethod
    def deviance(self, mu: Floats) -> Floats:
        """The weighted mean deviance of each fit in `mu`; infinite if a mean is invalid."""

    @abstractmethod
    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        """The score (minus the gradient), and one positive curvature for each row.

        If there is a `hessian`, the curvature need only approximate it.
        """

    def hessian(self, eta: Floats, mu: Floats) -> Hessian | None:
        """The product with the Hessian, if that is not the diagonal from `derivatives`."""
        return None

    @abstractmethod
    def intercept(self) -> tuple[Floats, bool]:
        """K × 1 intercepts that give valid means, and whether they are the best ones."""

    def saturated(self) -> Floats | None:
        """The linear predictor that fits every row, if known; ±inf to separate two classes."""
        return None

    @property
    def member_penalty(self) -> float:
        """A factor for the members' default penalty."""
        return 1.0

    # Checks and folds

    @abstractmethod
    def check_values(self, name: str) -> None:
        """Refuse a response that the distribution cannot have produced."""

    def check(self, name: str) -> None:
        """Refuse impossible values, and a response from which nothing can be learned."""
        self.check_values(name)
        if fault := self.fault():
            raise UnfittableError(
                f"The response {name!r} {fault}, so there is nothing to predict. "
                "Check the column, and which rows were kept."
            )

    @abstractmethod
    def fault(self) -> str | None:
        """Why nothing can be learned from these rows, such as "is constant"; None if it can."""

    @property
    @abstractmethod
    def strata(self) -> Floats:
        """A number for each row, whose values the folds share out evenly."""

    # Held-out rows

    def judged_rows(self, train: Indices, test: Indices) -> Indices:
        """The rows whose predictions the score of a fold needs. The test rows come first."""
        return test

    def held_out(self, folds: Sequence[Fold]) -> "Loss":
        """The loss that scores these folds, over the `judged_rows` of each in turn."""
        return self.take(np.concatenate([test for _, test in folds]))

    def dispersion(self, deviance: float) -> float:
        """The noise in one row, by which differences from this held-out deviance are judged."""
        return deviance

    def row_deviances(self, mu: Floats) -> Floats:
        """Each held-out row's unweighted deviance under each fit; NaN for any other row."""
        raise NotImplementedError

    def responses(self) -> list["Loss"]:
        """The loss of each response that could be fitted alone. Classes are one response."""
        return [self]

    def measures(self) -> dict[str, Callable[[Any, Floats], Floats]]:
        """The measures of error besides the deviance, as functions of a held-out loss and `mu`."""
        return {"mse": Loss.squared_error, "mae": Loss.absolute_error}

    def performance(self, mu: Floats) -> list[Estimate]:
        """The measures that users report of one fit, the main ones first."""
        by_output = (of_numbers(y, own, self.weights) for y, own in zip(self.y, mu, strict=True))
        return [one._replace(output=k) for k, own in enumerate(by_output) for one in own]

    def chance(self) -> dict[str, float]:
        """What a guess attains, for the measures that are shares of rows or of pairs."""
        return {}

    def comparisons(self) -> dict[str, Callable[[Any, Floats], Floats]]:
        """The scores of a comparison, as for `measures`. The first is an error, and ranks."""
        return {"mspe": type(self).squared_error, "mae": type(self).absolute_error}

    def squared_error(self, mu: Floats) -> Floats:
        """The weighted mean of the squared errors, summed over the outputs."""
        return np.square(self.y - mu).sum(axis=-2) @ self.weights

    def absolute_error(self, mu: Floats) -> Floats:
        """The weighted mean of the absolute errors, summed over the outputs."""
        return np.abs(self.y - mu).sum(axis=-2) @ self.weights

    def score_by(self, function: Callable[[Floats, Floats, Floats], Any], mu: Floats) -> Any:
        """A user's measure of one fit, given the response, the means and weights of mean 1."""
        return function(self.endog, for_users(mu), self.weights * len(self.weights))

    @property
    def classes(self) -> bool:
        """Whether the response is a class, so that it has no intervals and can be separated."""
        return False

    # What is left for users

    @property
    def endog(self) -> Floats:
        """A copy of the response, as users' components and measures get it."""
        return for_users(self.y).copy()

    def n_events(self, rows: Indices) -> int:
        """How many of these rows end in an event; 0 if the response is not a time."""
        return 0

    def expected(self) -> Floats:
        """The means that fit every row."""
        return self.y

    def residuals(self, kind: str, mu: Floats) -> Floats:
        """Unweighted response or Pearson residuals. A subclass adds the deviance residuals."""
        raw = self.y - mu
        return raw if kind == "response" else raw / self.distribution.spread(mu)

    def left_behind(self, mu: Floats) -> Distribution:
        """The distribution for predictions, with anything that it learns from the fitted means."""
        return self.distribution

    def usual_range(self, linear: Floats) -> Floats:
        """Limits for new linear predictors, from the fitted ones; both without the offset.

        The result is 2 × K × 2. Its first pair of limits holds for a row with outlying values, and
        the second, wider one for any row.
        """
        ends = np.c_[linear.min(axis=1), linear.max(axis=1)]
        width = np.maximum(np.ptp(ends, axis=1, keepdims=True), self._noise())
        # A probability cannot be absurd, only too sure.
        margins = [2, 2] if self.distribution.bounded else [0.25, 1]
        return ends + np.reshape(margins, (2, 1, 1)) * width * [-1, 1]

    def _noise(self) -> Floats | float:
        """The standard deviation of the response, on the scale of the linear predictor."""
        return 1.0
