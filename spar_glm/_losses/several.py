"""The loss of several responses under one family. Each counts equally, whatever its scale.

Each response's deviance is divided by its null deviance. Its linear predictor is measured in
`units` that then give all responses the same curvature, so that one penalty suits them all. For
Gaussian responses, this is fitting the standardised responses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np
from scipy.stats import rankdata

from .._support import Floats, Indices, RowInputs
from .glm import GLM, GLMLoss
from .loss import Distribution, Hessian, Loss


class Several(Distribution):
    """A GLM for each response. `scales` has three columns: units, null deviances and variances."""

    def __init__(self, single: GLM, scales: Floats) -> None:
        vars(self).update(vars(single))
        self.single, self.scales, self.learns = single, scales, single.learns
        self.units, self.null_deviances, self.variances = scales.T[..., None]

    @classmethod
    def of(cls, single: GLM, losses: Sequence[Loss]) -> "Several":
        """Learn the scales from the loss of each response."""
        scales = []
        for loss in losses:
            eta = loss.intercept()[0] + loss.offset
            mu = single.mean(eta)
            deviance, curvature = loss.deviance(mu), loss.derivatives(eta, mu)[1].sum()
            variance = np.square(loss.y - mu)[0] @ loss.weights
            scales.append([np.sqrt(deviance / curvature), deviance, variance])
        return cls(single, np.array(scales))

    @property
    def name(self) -> str:
        return self.single.name

    @property
    def learned(self) -> dict[str, Floats]:
        return {"scales": self.scales} | self.single.learned

    def learn(self, loss: Loss, mu: Floats) -> Distribution:
        return Several(cast(GLM, self.single.learn(loss, mu)), self.scales)

    def loss(self, endog: Floats, inputs: RowInputs) -> Loss:
        y = np.ascontiguousarray(endog.T)
        return SeveralLoss(self, y, inputs.weights, inputs.offset / self.units, inputs)

    def mean(self, eta: Floats) -> Floats:
        return self.single.mean(eta * self.units)

    def link(self, mu: Floats) -> Floats:
        return self.single.link(mu) / self.units

    def spread(self, mu: Floats) -> Floats:
        return self.single.spread(mu)

    def link_advice(self) -> str:
        return self.single.link_advice()


@dataclass(frozen=True)
class SeveralLoss(Loss):
    """The sum of the responses' relative losses. See `Loss` for the methods."""

    distribution: Several

    @property
    def _singles(self) -> list[Loss]:
        single, offsets = self.distribution.single, self.offset * self.distribution.units
        pairs = zip(self.y[:, None], offsets, strict=True)
        return [GLMLoss(single, y, self.weights, own, self.inputs) for y, own in pairs]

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
        single, scales = self.distribution.single, self.distribution.scales[:, None]
        parts = zip(scales, self.y[:, None], self.offset[:, None], strict=True)
        return [replace(self, distribution=Several(single, s), y=y, offset=o) for s, y, o in parts]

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
    def fold_key(self) -> Floats:
        return rankdata(np.nan_to_num(self.y), axis=1).sum(axis=0)

    def residuals(self, kind: str, mu: Floats) -> Floats:
        pairs = zip(self._singles, mu[:, None], strict=True)
        return np.concatenate([loss.residuals(kind, own) for loss, own in pairs])

    def usual_range(self, linear: Floats) -> Floats:
        units = self.distribution.units
        pairs = zip(self._singles, (linear * units)[:, None], strict=True)
        return np.hstack([loss.usual_range(own) for loss, own in pairs]) / units
