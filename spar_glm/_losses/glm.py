"""The loss of a GLM, for any statsmodels family and link.

All formulas come from the family and link objects. This module adds what they leave out: the range
of valid means (a lower deviance does not prove a valid step), values for many fits at once, and
second derivatives for any link.
"""

import copy
from dataclasses import dataclass

import numpy as np
from statsmodels.genmod import families

from .._support import Floats, RowInputs, UnfittableError, cached_property
from .._support.rounding import rounded_range
from .loss import Distribution, Loss


class GLM(Distribution):
    """A private copy of a family, with its support and the shape of its link.

    Both are found by probing, not by class, so that users' subclasses are treated alike.
    """

    def __init__(self, family: families.Family) -> None:
        self.family = family = copy.deepcopy(family)
        self.binomial = isinstance(family, families.Binomial)
        if self.binomial:
            family.n = 1  # statsmodels leaves trial counts here; we carry them as weights
        with np.errstate(all="ignore"):
            # A mean cannot cross a point at which the variance vanishes.
            tiny, twice, half, one = family.variance(np.array([1e-9, 2e-9, 0.5, 1.0]))
            order = np.log2(twice / tiny)
            self.lower = 0.0 if order > 0.5 else -np.inf
            self.upper = 1.0 if one < 1e-9 * half else np.inf
            self.allows_zero = bool(order < 1.999)
            self.counts = isinstance(family, families.Poisson | families.NegativeBinomial)
            gaussian = bool(tiny == half == one)
            self.default_ratio = 0.999 if gaussian else 0.8

            mu = np.array([0.2, 0.4, 0.8])
            eta = np.asarray(family.link(mu))
            factor = family.link.inverse_deriv(eta) / family.variance(mu)
            canonical = np.ptp(factor) <= 1e-10 * abs(factor[0])
            self._canonical_factor = float(factor[0]) if canonical else None
            identity = bool(np.array_equal(eta, mu))
            self.least_squares = gaussian and identity
            self.bounded = self.upper == 1
            self.unbounded_mean = not (self.bounded or identity)
            self.log_link = bool(np.abs(eta - np.log(mu)).max() < 1e-10)
            self.power_link = bool(abs(eta[0] * eta[2] / eta[1] ** 2 - 1) < 1e-10)
            self.always_valid = bool(self.valid(self.mean(np.array([-5, -0.5, 0.5, 5]))).all())

    @property
    def name(self) -> str:
        """Family and link with their parameters, such as ``Tweedie (Log, var_power=1.5)``."""
        family, link = self.family, self.family.link
        details = [type(link).__name__]
        if type(link) is families.links.Power:
            details.append(f"power={link.power:g}")
        if isinstance(family, families.NegativeBinomial):
            details.append(f"alpha={family.alpha:g}")
        if isinstance(family, families.Tweedie):
            details.append(f"var_power={family.var_power:g}")
        return f"{type(family).__name__} ({', '.join(details)})"

    def loss(self, endog: Floats, inputs: RowInputs) -> Loss:
        return GLMLoss(self, np.atleast_2d(endog.T), inputs.weights, inputs.offset, inputs)

    def mean(self, eta: Floats) -> Floats:
        return self.family.link.inverse(eta)

    def link(self, mu: Floats) -> Floats:
        return self.family.link(mu)

    def spread(self, mu: Floats) -> Floats:
        return np.sqrt(np.maximum(self.family.variance(mu), np.finfo(float).tiny))

    def unit_deviance(self, y: Floats, mu: Floats) -> Floats:
        """Each row's deviance; infinite at an invalid mean."""
        family, kind, base = self.family, type(self.family), families.Family
        if kind.deviance is not base.deviance:  # a subclass that defines only the sum
            one_row = np.vectorize(lambda y, mu: family.deviance(np.r_[y], np.r_[mu]), "d")
            deviance = one_row(y, mu)
        elif kind.resid_dev is base.resid_dev and hasattr(family, "_resid_dev"):
            deviance = np.maximum(family._resid_dev(y, mu), 0)  # what resid_dev takes the root of
        else:
            deviance = np.square(family.resid_dev(y, mu))
        if not (deviance.max() < np.inf and self.lower <= mu.min() and mu.max() <= self.upper):
            deviance[mu == y] = 0  # 0/0, where the mean of a zero count has underflowed
            deviance[~(self.valid(mu) & np.isfinite(deviance))] = np.inf
        return deviance

    def derivatives(self, y: Floats, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        """The score (y − μ)·μ′/V and a positive curvature, both along η."""
        if (factor := self._canonical_factor) is not None:
            return factor * (y - mu), factor**2 * self._variance(mu)
        score, expected = self._score_and_information(y, eta, mu)
        # The observed curvature converges quadratically where the expected one does not. A
        # difference quotient gives it for any link; the bound keeps the step downhill.
        h = 1e-6 * (np.abs(eta) + (not self.power_link))
        shifted = eta + h
        ahead, _ = self._score_and_information(y, shifted, self.mean(shifted))
        observed = (score - ahead) / h
        return score, np.where(observed < np.inf, np.maximum(observed, 0.1 * expected), expected)

    def _variance(self, mu: Floats) -> Floats:
        if type(self.family) is not families.Binomial:
            return self.family.variance(mu)
        return np.maximum(mu * (1 - mu), np.finfo(float).eps)  # in a third of statsmodels' time

    def _score_and_information(self, y: Floats, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        slope = self.family.link.inverse_deriv(eta)
        factor = slope / self.family.variance(mu)
        if not np.isfinite(factor.sum()):  # 0/0 far out, where the link has gone flat
            slope, factor = (np.nan_to_num(a, posinf=0, neginf=0) for a in (slope, factor))
        return (y - mu) * factor, slope * factor

    def link_advice(self) -> str:
        if self.bounded:
            return "Use a link that keeps means between 0 and 1, such as links.Logit()."
        if self.lower == 0 and not self.log_link:
            return "Use a link that keeps means positive, such as links.Log()."
        return super().link_advice() + ("" if self.least_squares else " Or try another link.")


@dataclass(frozen=True)
class GLMLoss(Loss):
    """One response under a family. See `Loss` for the methods."""

    distribution: GLM

    def deviance(self, mu: Floats) -> Floats:
        if self._failures is not None:  # a third of the time of statsmodels' general formula
            chances = np.abs(mu - self._failures)
            if chances.min() > 1e-12:
                return np.log(chances[..., 0, :]) @ self.weights * -2
        return self.row_deviances(mu) @ self.weights

    def row_deviances(self, mu: Floats) -> Floats:
        return self.distribution.unit_deviance(self.y, mu)[..., 0, :]

    @cached_property
    def _failures(self) -> Floats | None:
        plain = type(self.distribution.family) is families.Binomial
        return 1 - self.y if plain and self.distribution.always_valid and self.binary else None

    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        score, curvature = self.distribution.derivatives(self.y, eta, mu)
        return score * self.weights, curvature[..., 0, :] * self.weights

    def intercept(self) -> tuple[Floats, bool]:
        distribution, offset, mean = self.distribution, self.offset, self._mean
        centre = distribution.link(mean)
        miss = np.abs(distribution.mean(centre) - mean)
        shifts = [offset @ self.weights, offset.min(), offset.max()] if offset.any() else [0]
        starts = centre - np.reshape(shifts, (-1, 1, 1))
        deviances = self.deviance(distribution.mean(starts + offset))
        if not (np.isfinite(deviances.min()) and (miss <= 1e-3 * abs(mean)).all()):
            raise UnfittableError(
                f"No intercept gives valid means and a finite deviance under {distribution.name}; "
                f"the mean response is {mean.min():g}. {distribution.link_advice()}"
            )
        exact = not offset.any() and bool((miss <= 1e-13 * abs(mean)).all())
        return starts[deviances.argmin()], exact

    def saturated(self) -> Floats:
        # A response on the edge of the link's domain is moved inside by a tenth of its distance to
        # the nearest other value, and at most by 0.1.
        distribution, y = self.distribution, self.y.copy()
        if self.classes:
            return (2 * y - 1) * np.copysign(np.inf, distribution.family.link.inverse_deriv(0 * y))
        lower = 0.0 if distribution.log_link else distribution.lower
        for edge, inward in ((lower, 1), (distribution.upper, -1)):
            distance = inward * (y - edge)
            y[distance <= 0] = edge + inward * 0.1 * distance[distance > 0].min(initial=1)
        return distribution.link(y)

    def check_values(self, name: str) -> None:
        distribution, y = self.distribution, self.y
        outside = (y < distribution.lower) | (y > distribution.upper)
        rule, remedy = "not be negative", "Use Gaussian, or shift the response."
        if distribution.bounded:
            rule = "lie between 0 and 1"
            remedy = "Give 0/1, two labels, proportions, or `successes + failures ~ ...`."
        elif not distribution.allows_zero:
            outside, rule = outside | (y == 0), "be positive"
            remedy = "Tweedie with var_power between 1 and 2 allows zeros, and Gaussian any value."
        if outside.any():
            raise UnfittableError(
                f"The response {name!r} must {rule} for {type(distribution.family).__name__}, but "
                f"{outside.sum()} of its values break that, such as {y[outside][0]:g}. {remedy}"
            )

    def fault(self) -> str | None:
        if np.ptp(self.y) > 1e-15 * np.abs(self.y).max():
            return None
        kind = "has only one class" if self.classes else "is constant"
        return f"{kind} ({self.y[0, 0]:g} in every row)"

    @property
    def fold_key(self) -> Floats:
        return self.y[0]

    @cached_property
    def binary(self) -> bool:
        """Whether every value that has a weight is a 0 or a 1."""
        return bool(np.all((self.y == 0) | (self.y == 1) | (self.weights == 0)))

    @property
    def classes(self) -> bool:
        return self.distribution.binomial and self.binary

    def residuals(self, kind: str, mu: Floats) -> Floats:
        if kind != "deviance":
            return super().residuals(kind, mu)
        return np.sign(self.y - mu) * np.sqrt(self.distribution.unit_deviance(self.y, mu))

    def usual_range(self, linear: Floats) -> Floats:
        distribution, limits = self.distribution, super().usual_range(linear)
        if not distribution.unbounded_mean:
            return limits
        # The mean can run away long before the linear predictor does, so it has limits too.
        ends, offset = rounded_range(linear, self.weights), self.offset @ self.weights
        mu = distribution.mean(ends + offset)
        width = np.maximum(np.ptp(mu, axis=1, keepdims=True), self._sd)
        beyond = mu + np.sign(mu - mu[:, ::-1]) * np.reshape([0.5, 2], (2, 1, 1)) * width
        by_mean = distribution.link(beyond) - offset
        usable = (beyond > 0) & ((by_mean - ends) * [-1, 1] > 0)
        return np.where(usable & (abs(by_mean - ends) < abs(limits - ends)), by_mean, limits)

    @property
    def _mean(self) -> Floats:
        return self.y @ self.weights[:, None]

    @property
    def _sd(self) -> Floats:
        return np.sqrt((self.y - self._mean) ** 2 @ self.weights[:, None])

    def _noise(self) -> Floats:
        return self._sd * np.abs(self.distribution.family.link.deriv(self._mean))
