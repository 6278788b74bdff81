"""The loss of several responses under one family. Each counts equally, whatever its scale.

Each response's deviance is divided by its null deviance. Its linear predictor is measured in
`units` that then give all responses the same curvature, so that one penalty suits them all. For
Gaussian responses, this is fitting the standardised responses.

A response that a row lacks adds nothing to the loss.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, cast

import numpy as np
from scipy.stats import rankdata

from .._support import Floats, Indices, Mask, RowInputs
from .glm import GLM, GLMLoss
from .loss import Distribution, Hessian, Loss


class Several(Distribution):
    """A GLM for each response. `scales` has three columns: units, null deviances and variances.

    If the training rows have `holes`, the responses differ in curvature, so one step is not exact.
    """

    def __init__(self, single: GLM, scales: Floats, holes: bool = False) -> None:
        vars(self).update(vars(single))
        self.holes, self.least_squares = holes, single.least_squares and not holes
        self.single, self.scales, self.learns = single, scales, single.learns
        self.units, self.null_deviances, self.variances = scales.T[..., None]

    @classmethod
    def of(cls, single: GLM, losses: Sequence[Loss], holes: bool) -> "Several":
        """Learn the scales from the loss of each response."""
        scales = []
        for loss in losses:
            eta = loss.intercept()[0] + loss.offset
            mu = single.mean(eta)
            deviance, curvature = loss.deviance(mu), loss.derivatives(eta, mu)[1].sum()
            variance = np.square(loss.y - mu)[0] @ loss.weights
            scales.append([np.sqrt(deviance / curvature), deviance, variance])
        return cls(single, np.array(scales), holes)

    @property
    def name(self) -> str:
        return self.single.name

    @property
    def learned(self) -> dict[str, Floats]:
        return {"scales": self.scales} | self.single.learned

    def learn(self, loss: Loss, mu: Floats) -> Distribution:
        return Several(cast(GLM, self.single.learn(loss, mu)), self.scales, self.holes)

    def loss(self, endog: Floats, inputs: RowInputs) -> Loss:
        y = np.ascontiguousarray(endog.T)
        observed = ~np.isnan(y) | np.isnan(y).all(axis=0)  # a row of weight 0 may have no response
        counts = np.sum(~np.isnan(y), axis=1, keepdims=True)
        typical = np.nansum(y, axis=1, keepdims=True) / counts.clip(1)
        y, offset = np.where(observed, y, typical), inputs.offset / self.units
        return SeveralLoss(self, y, inputs.weights, offset, inputs, observed)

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
    observed: Mask

    by_row: ClassVar[tuple[str, ...]] = (*Loss.by_row, "observed")

    @property
    def known(self) -> Mask:
        return self.observed

    @property
    def _singles(self) -> list[Loss]:
        single, offsets = self.distribution.single, self.offset * self.distribution.units
        each = zip(self.y[:, None], self.known_weights, offsets, strict=True)
        return [GLMLoss(single, y, weights, own, self.inputs) for y, weights, own in each]

    def scaled_by(self, rows: Indices) -> Loss:
        old, own = self.distribution, cast(SeveralLoss, self.to_fit(rows))
        plain = [replace(loss, offset=0 * loss.offset) for loss in own._singles]
        scales = Several.of(old.single, plain, old.holes).scales
        new = Several(old.single, np.where(scales[:, [1]] > 0, scales, old.scales), old.holes)
        return replace(self, distribution=new, offset=self.inputs.offset / new.units)

    def to_fit(self, rows: Indices) -> Loss:
        # A response that is 0 in all these rows gets half a count, to keep its intercept finite.
        loss = self.take(rows)
        if self.distribution.single.least_squares:
            return loss
        empty = ~(loss.y * loss.known).any(axis=1, keepdims=True)
        return replace(loss, y=loss.y + empty / (2 * len(rows)))

    def _unit_deviances(self, mu: Floats) -> Floats:
        return np.where(self.known, self.distribution.single.unit_deviance(self.y, mu), 0)

    def deviance(self, mu: Floats) -> Floats:
        return (
            self._unit_deviances(mu) @ self.weights @ (1 / self.distribution.null_deviances[:, 0])
        )

    def row_deviances(self, mu: Floats) -> Floats:
        deviances = (self._unit_deviances(mu) / self.distribution.null_deviances).sum(axis=-2)
        return np.where(self.known.any(axis=0), deviances, np.nan)

    def responses(self) -> list[Loss]:
        several = self.distribution
        return [
            replace(
                self,
                distribution=Several(several.single, several.scales[[k]], several.holes),
                y=self.y[[k]],
                offset=self.offset[[k]],
                observed=self.observed[[k]],
            )
            for k in range(len(self.y))
        ]

    def _derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        several = self.distribution
        score, curvature = several.single.derivatives(self.y, eta * several.units, mu)
        factor = self.weights * several.units / several.null_deviances
        # The solver divides by a row's curvature, so that of a hole is only nearly 0.
        nearly = np.where(self.known, 1, 1e-9)
        return score * factor * self.known, curvature * factor * several.units * nearly

    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        score, curvature = self._derivatives(eta, mu)
        return score, curvature.mean(axis=-2)

    def hessian(self, eta: Floats, mu: Floats) -> Hessian | None:
        if self.distribution.least_squares or len(self.y) == 1:
            return None
        return partial(np.multiply, self._derivatives(eta, mu)[1])

    def intercept(self) -> tuple[Floats, bool]:
        values, exact = zip(*(loss.intercept() for loss in self._singles), strict=True)
        return np.concatenate(values) / self.distribution.units, all(exact)

    def saturated(self) -> Floats | None:
        if not self.known.all():
            return None
        etas = [cast(Floats, loss.saturated()) for loss in self._singles]
        return np.concatenate(etas) / self.distribution.units

    def check_values(self, name: str) -> None:
        for loss in self._singles:
            if len(rows := np.flatnonzero(loss.weights > 0)):
                loss.take(rows).check_values(name)

    def fault(self) -> str | None:
        if self.known.sum(axis=1).min() < 2:
            return "is known in fewer than two of them"
        faults = [loss.take(np.flatnonzero(loss.weights)).fault() for loss in self._singles]
        return faults[0] if all(faults) else None

    @property
    def fold_key(self) -> Floats:
        return rankdata(np.nan_to_num(self.y), axis=1).sum(axis=0)

    def residuals(self, kind: str, mu: Floats) -> Floats:
        pairs = zip(self._singles, mu[:, None], strict=True)
        residuals = np.concatenate([loss.residuals(kind, own) for loss, own in pairs])
        return np.where(self.known, residuals, np.nan)

    def usual_range(self, linear: Floats) -> Floats:
        units = self.distribution.units
        pairs = zip(self._singles, (linear * units)[:, None], strict=True)
        return np.hstack([loss.usual_range(own) for loss, own in pairs]) / units
