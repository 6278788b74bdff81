"""The loss of several responses under one family. Each counts equally, whatever its scale.

Each response's deviance is divided by its null deviance. Its linear predictor is measured in
`units` that then give all responses the same curvature, so that one penalty suits them all. For
Gaussian responses, this is fitting the standardised responses.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
from scipy.stats import rankdata

from .._support.arrays import Floats, Indices
from .glm import GLM
from .loss import Distribution, Hessian, Loss


class Several(Distribution):
    """A GLM for each response. `scales` has three columns: units, null deviances and variances."""

    def __init__(self, single: GLM, scales: Floats) -> None:
        vars(self).update(vars(single))
        self.single, self.scales, self.learns = single, scales, single.learns
        self.units, self.null_deviances, self.variances = scales.T[..., None]

    @classmethod
    def of(cls, single: GLM, endog: Floats, weights: Floats, names: Any) -> "Several":
        """Check each response, and learn its scales from the rows that have a weight."""
        scales, rows = [], np.flatnonzero(weights)
        for y, name in zip(endog.T, names, strict=True):
            loss = single.loss(y, weights, np.zeros(len(y))).take(rows)
            loss.check(name)
            eta = loss.intercept()[0] + loss.offset
            mu = single.mean(eta)
            deviance, curvature = loss.deviance(mu), loss.derivatives(eta, mu)[1].sum()
            scales.append([np.sqrt(deviance / curvature), deviance, loss.squared_error(mu)])
        return cls(single, np.array(scales))

    @property
    def name(self) -> str:
        return self.single.name

    @property
    def learned(self) -> dict[str, Floats]:
        return {"scales": self.scales} | self.single.learned

    def learn(self, loss: Loss, mu: Floats) -> Distribution:
        return Several(cast(GLM, self.single.learn(loss, mu)), self.scales)

    def loss(self, endog: Floats, weights: Floats, offset: Floats) -> Loss:
        return SeveralLoss(self, np.ascontiguousarray(endog.T), weights, offset / self.units)

    def mean(self, eta: Floats) -> Floats:
        return self.single.mean(eta * self.units)

    def link(self, mu: Floats) -> Floats:
        return self.single.link(mu) / self.units

    def spread(self, mu: Floats) -> Floats:
        return self.single.spread(mu)

    def ratio_name(self) -> str | None:
        return self.single.ratio_name()

    def convergence_advice(self) -> str:
        return self.single.convergence_advice()

    def link_advice(self) -> str:
        return self.single.link_advice()


@dataclass(frozen=True)
class SeveralLoss(Loss):
    """The sum of the responses' relative losses. See `Loss` for the methods."""

    distribution: Several

    @property
    def _singles(self) -> list[Loss]:
        single, offsets = self.distribution.single, self.offset * self.distribution.units
        return [single.loss(y, self.weights, own) for y, own in zip(self.y, offsets, strict=True)]

    def to_fit(self, rows: Indices) -> Loss:
        # A response that is 0 in all these rows gets half a count, to keep its intercept finite.
        loss = self.take(rows)
        if self.distribution.least_squares:
            return loss
        return replace(loss, y=loss.y + ~loss.y.any(axis=1, keepdims=True) / (2 * len(rows)))

    def deviance(self, mu: Floats) -> Floats:
        by_response = self.distribution.single.unit_deviance(self.y, mu) @ self.weights
        return by_response @ (1 / self.distribution.null_deviances[:, 0])

    def row_deviances(self, mu: Floats) -> Floats:
        several = self.distribution
        return (several.single.unit_deviance(self.y, mu) / several.null_deviances).sum(axis=-2)

    def responses(self) -> list[Loss]:
        single, scales = self.distribution.single, self.distribution.scales
        return [
            SeveralLoss(Several(single, scales[[k]]), self.y[[k]], self.weights, self.offset[[k]])
            for k in range(len(self.y))
        ]

    def _derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        several = self.distribution
        score, curvature = several.single.derivatives(self.y, eta * several.units, mu)
        factor = self.weights * several.units / several.null_deviances
        return score * factor, curvature * factor * several.units

    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        score, curvature = self._derivatives(eta, mu)
        return score, curvature.mean(axis=-2)

    def hessian(self, eta: Floats, mu: Floats) -> Hessian | None:
        if self.distribution.least_squares:
            return None
        return partial(np.multiply, self._derivatives(eta, mu)[1])

    def intercept(self) -> tuple[Floats, bool]:
        values, exact = zip(*(loss.intercept() for loss in self._singles), strict=True)
        return np.concatenate(values) / self.distribution.units, all(exact)

    def saturated(self) -> Floats:
        etas = [cast(Floats, loss.saturated()) for loss in self._singles]
        return np.concatenate(etas) / self.distribution.units

    def check_values(self, name: str) -> None:
        for loss in self._singles:
            loss.check_values(name)

    def fault(self) -> str | None:
        faults = [loss.fault() for loss in self._singles]
        return faults[0] if all(faults) else None

    @property
    def strata(self) -> Floats:
        return rankdata(np.nan_to_num(self.y), axis=1).sum(axis=0)

    def measures(self) -> dict[str, Callable[[Any, Floats], Floats]]:
        return {"mse": SeveralLoss.squared_error, "mae": SeveralLoss.absolute_error}

    def squared_error(self, mu: Floats) -> Floats:
        """The mean over the responses, each divided by its training variance."""
        return (np.square(self.y - mu) / self.distribution.variances).mean(axis=-2) @ self.weights

    def absolute_error(self, mu: Floats) -> Floats:
        """The mean over the responses, each divided by its training standard deviation."""
        return (np.abs(self.y - mu) / self.distribution.variances**0.5).mean(axis=-2) @ self.weights

    def residuals(self, kind: str, mu: Floats) -> Floats:
        pairs = zip(self._singles, mu[:, None], strict=True)
        return np.concatenate([loss.residuals(kind, own) for loss, own in pairs])

    def usual_range(self, linear: Floats) -> Floats:
        units = self.distribution.units
        pairs = zip(self._singles, (linear * units)[:, None], strict=True)
        return np.hstack([loss.usual_range(own) for loss, own in pairs]) / units
