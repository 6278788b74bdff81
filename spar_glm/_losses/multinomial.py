"""The loss of several classes. `y` has a row of indicators for each."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import xlogy

from .. import families
from .._support import Floats, Indices, RowInputs, cached_property
from .loss import Distribution, Hessian, Loss


@dataclass(frozen=True)
class Multinomial(Distribution):
    """The softmax. Scores sum to 0 over the classes, and so does every step of the solver."""

    family: families.Multinomial

    coding = "classes"
    bounded = True
    lower, upper = 0.0, 1.0

    @property
    def name(self) -> str:
        return "Multinomial (Softmax)"

    def loss(self, endog: Floats, inputs: RowInputs) -> Loss:
        y = np.ascontiguousarray(endog.T)
        return MultinomialLoss(self, y, inputs.weights, inputs.offset, inputs)

    def mean(self, eta: Floats) -> Floats:
        odds = np.exp(np.maximum(eta - eta.max(axis=-2, keepdims=True), -700))
        return odds / odds.sum(axis=-2, keepdims=True)

    def link(self, mu: Floats) -> Floats:
        logs = np.log(mu)
        return logs - logs.mean(axis=-2, keepdims=True)

    def spread(self, mu: Floats) -> Floats:
        return np.sqrt(np.maximum(mu * (1 - mu), np.finfo(float).tiny))


@dataclass(frozen=True)
class MultinomialLoss(Loss):
    """See `Loss` for the methods."""

    def to_fit(self, rows: Indices) -> Loss:
        # A class that these rows lack gets half a row, so that its intercept stays finite.
        loss = self.take(rows)
        lacking = ~loss.y.any(axis=1, keepdims=True) / (2 * len(rows))
        return replace(loss, y=(loss.y + lacking) / (1 + lacking.sum())) if lacking.any() else loss

    def deviance(self, mu: Floats) -> Floats:
        return self.row_deviances(mu) @ self.weights

    def row_deviances(self, mu: Floats) -> Floats:
        return 2 * np.maximum(self._entropy - (self.y * np.log(mu)).sum(axis=-2), 0)

    @cached_property
    def _entropy(self) -> Floats:
        return xlogy(self.y, self.y).sum(axis=0)

    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        # The curvature is the mean non-zero eigenvalue of the row's Hessian, diag(μ) − μμ′.
        curvature = np.maximum((mu * (1 - mu)).sum(axis=-2), 1e-14) / (len(self.y) - 1)
        return (self.y - mu) * self.weights, curvature * self.weights

    def hessian(self, eta: Floats, mu: Floats) -> Hessian | None:
        if len(self.y) == 2:
            return None
        weighted = mu * self.weights
        return lambda change: weighted * (change - (mu * change).sum(axis=-2, keepdims=True))

    def intercept(self) -> tuple[Floats, bool]:
        return self.distribution.link(self.y @ self.weights[:, None]), not self.offset.any()

    @property
    def member_penalty(self) -> float:
        # Two classes have ±β/2 where the binomial family has β. More classes have less curvature.
        return 2 / (len(self.y) - 1)

    def check_values(self, name: str) -> None:
        """The design has checked the labels."""

    def fault(self) -> str | None:
        return None if self.y.any(axis=1).sum() > 1 else "has only one class"

    @property
    def fold_key(self) -> Floats:
        # Classes count in the order in which they appear, so that their names do not matter.
        return np.argsort(np.argsort(self.y.argmax(axis=1)))[self.y.argmax(axis=0)]

    @property
    def classes(self) -> bool:
        return True

    @property
    def endog(self) -> Floats:
        return self.y.argmax(axis=0)

    def residuals(self, kind: str, mu: Floats) -> Floats:
        if kind != "deviance":
            return super().residuals(kind, mu)
        return self.y * np.sqrt(self.row_deviances(mu))
