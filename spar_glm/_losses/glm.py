"""Family arithmetic that is safe to iterate with.

All formulas come from the statsmodels family and link objects. This module adds what they leave
out: the range of valid means (a lower deviance does not prove a valid step), per-row values for
many fits at once, and second derivatives for any link.
"""

import copy
from dataclasses import dataclass

import numpy as np
from statsmodels.genmod import families

from .._support.arrays import Floats, Indices, Mask
from .._support.errors import UnfittableError


class Distribution:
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
            self.gaussian = bool(tiny == half == one)

            mu = np.array([0.2, 0.4, 0.8])
            eta = np.asarray(family.link(mu))
            factor = family.link.inverse_deriv(eta) / family.variance(mu)
            canonical = np.ptp(factor) <= 1e-10 * abs(factor[0])
            self._canonical_factor = float(factor[0]) if canonical else None
            identity = bool(np.array_equal(eta, mu))
            self.least_squares = self.gaussian and identity
            self.explosive = self.upper == np.inf and not identity
            self.log_link = bool(np.abs(eta - np.log(mu)).max() < 1e-10)
            # Under a power link the linear predictor carries the units of the response.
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

    def mean(self, eta: Floats) -> Floats:
        """The inverse link. The result may be `eta` itself."""
        return self.family.link.inverse(eta)

    def valid(self, mu: Floats) -> Mask:
        """Which means are finite and within the family's range."""
        return np.isfinite(mu) & (mu >= self.lower) & (mu <= self.upper)

    def on_edge(self, mu: Floats) -> Mask:
        """Which means have run to an end of the range, as under separation."""
        return (mu - self.lower < 1e-9 * mu.mean()) | (self.upper - mu < 1e-9)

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
            return factor * (y - mu), factor**2 * self.family.variance(mu)
        score, expected = self._score_and_information(y, eta, mu)
        # The observed curvature converges quadratically where the expected one does not. A
        # difference quotient gives it for any link; the bound keeps the step downhill.
        h = 1e-6 * (np.abs(eta) + (not self.power_link))
        shifted = eta + h
        ahead, _ = self._score_and_information(y, shifted, self.mean(shifted))
        observed = (score - ahead) / h
        return score, np.where(observed < np.inf, np.maximum(observed, 0.1 * expected), expected)

    def _score_and_information(self, y: Floats, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        slope = self.family.link.inverse_deriv(eta)
        factor = slope / self.family.variance(mu)
        if not np.isfinite(factor.sum()):  # 0/0 far out, where the link has gone flat
            slope, factor = (np.nan_to_num(a, posinf=0, neginf=0) for a in (slope, factor))
        return (y - mu) * factor, slope * factor

    def check_range(self, y: Floats, name: str) -> None:
        """Refuse a response that the family cannot have produced."""
        outside = (y < self.lower) | (y > self.upper)
        rule = "lie between 0 and 1" if self.upper == 1 else "not be negative"
        remedy = "Use Gaussian, or shift the response."
        if self.upper == 1:
            remedy = "Give 0/1, two labels, proportions, or `successes + failures ~ ...`."
        elif not self.allows_zero:
            outside, rule = outside | (y == 0), "be positive"
            remedy = "Tweedie with var_power between 1 and 2 allows zeros, and Gaussian any value."
        if outside.any():
            raise UnfittableError(
                f"The response {name!r} must {rule} for {type(self.family).__name__}, but "
                f"{outside.sum()} of its values break that, such as {y[outside][0]:g}. {remedy}"
            )

    def check_response(self, y: Floats, name: str) -> None:
        """Refuse also a response that does not vary."""
        self.check_range(y, name)
        if np.ptp(y) <= 1e-15 * np.abs(y).max():
            kind = "has only one class" if self.binomial and y[0] in (0, 1) else "is constant"
            raise UnfittableError(
                f"The response {name!r} {kind} ({y[0]:g} in every row), so there is nothing to "
                "predict. Check the column, and which rows were kept."
            )

    def link_advice(self) -> str:
        """The remedy for means that leave the family's range."""
        if self.upper == 1:
            return "Use a link that keeps means between 0 and 1, such as links.Logit()."
        if self.lower == 0 and not self.log_link:
            return "Use a link that keeps means positive, such as links.Log()."
        other_link = "" if self.least_squares else " Or try another link."
        return f"Check the response, the offset and the predictors for extreme values.{other_link}"


@dataclass(frozen=True)
class Response:
    """The response side of a GLM: values, weights that sum to 1, offset and distribution."""

    distribution: Distribution
    y: Floats
    weights: Floats
    offset: Floats

    def take(self, rows: Indices) -> "Response":
        """The same on some rows, with their weights summing to 1 again."""
        weights = self.weights[rows]
        return Response(self.distribution, self.y[rows], weights / weights.sum(), self.offset[rows])

    def deviance(self, mu: Floats) -> Floats:
        """The weighted mean deviance of each row of `mu`; infinite if a mean is invalid."""
        return self.distribution.unit_deviance(self.y, mu) @ self.weights

    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        """The weighted score and curvature of half the mean deviance."""
        score, curvature = self.distribution.derivatives(self.y, eta, mu)
        return score * self.weights, curvature * self.weights

    def usual_range(self, linear: Floats) -> Floats:
        """Limits for new linear predictors, from the fitted ones; both without the offset.

        The first pair holds for a row with outlying values, and the second, wider one for any row.
        A width is the range of the fit, or the response's standard deviation if that is more.
        """
        distribution, link = self.distribution, self.distribution.family.link
        mean, offset = np.array([self.y @ self.weights]), self.offset @ self.weights
        sd = np.sqrt((self.y - mean) ** 2 @ self.weights)
        ends = np.array([linear.min(), linear.max()])
        width = max(np.ptp(ends), sd * abs(link.deriv(mean)[0]))
        if distribution.upper < np.inf:  # a probability cannot be absurd, only too sure
            return ends + np.array([[-2, 2], [-2, 2]]) * width
        limits = ends + np.array([[-0.25, 0.25], [-1, 1]]) * width
        # Under a curved link, the mean can run away long before the linear predictor does.
        mu = distribution.mean(ends + offset)
        outward = np.sign(mu - mu[::-1]) * np.array([[0.5], [2]]) * max(np.ptp(mu), sd)
        by_mean = link(mu + outward) - offset
        usable = (mu + outward > 0) & ((by_mean - ends) * [-1, 1] > 0)
        return np.where(usable & (abs(by_mean - ends) < abs(limits - ends)), by_mean, limits)

    @property
    def binary(self) -> bool:
        """Whether every value that has a weight is a 0 or a 1."""
        return bool(np.all((self.y == 0) | (self.y == 1) | (self.weights == 0)))
