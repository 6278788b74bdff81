"""From a linear predictor to random responses, for any statsmodels family and link.

statsmodels' families neither draw responses nor know which means are valid, and many links map
only part of the real line to valid means. This module picks a mean and a signal strength that
suit the pair, solves for the intercept, and refuses a linear predictor that leaves the range.
"""

import numpy as np
from scipy.optimize import bisect
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from .._losses import GLM

# Squared coefficient of variation of gamma and inverse Gaussian responses at the average mean.
# It is that of the paper's Poisson setting, whose mean is 10.
_RELATIVE_VARIANCE = 0.1
# numpy draws no Poisson count with a rate near 2**63. No larger mean is of use in any family.
_LARGEST_MEAN = 1e15


class Sampler:
    """The distribution of the response given the linear predictor.

    `mean` and `signal` are the average mean and the variance of the linear predictor; None picks
    the default for the family and link.
    """

    def __init__(self, family: families.Family, mean: float | None, signal: float | None) -> None:
        self.family = family
        self.link = family.link
        self.name = f"{type(family).__name__} with the {type(self.link).__name__} link"
        self.power = _variance_power(family)
        # Identity subclasses Power; the other powers are invertible for positive values alone.
        self.positive_linear = isinstance(self.link, links.Power) and self.link.power != 1
        self.low, self.high = self._mean_range()
        self.mean = self._default_mean() if mean is None else mean
        if not self.low < self.mean < self.high:
            raise ValueError(
                f"mean must lie strictly between {self.low:g} and {self.high:g} for {self.name}, "
                f"not at {self.mean:g}."
            )
        self.signal = self._default_signal() if signal is None else signal

    def intercept(self, linear: np.ndarray) -> float:
        """Find the shift of `linear` at which the means average to `self.mean`."""
        centre = float(self.link(self.mean))
        direction = np.sign(self.link.deriv(self.mean))

        def excess(shift: float) -> float:
            # An invalid mean counts as the bound that it has passed, which keeps this function
            # monotone across the poles of links such as 1/μ.
            mu, valid = self._means(shift + linear)
            bound = np.where(direction * (shift + linear - centre) > 0, self.high, self.low)
            return float(np.where(valid, mu, bound).mean() - self.mean)

        # At either end all means lie on one side of the target; the margin covers rounding.
        margin = 1e-6 * (1 + abs(centre))
        ends = centre - linear.max() - margin, centre - linear.min() + margin
        if not excess(ends[0]) * excess(ends[1]) <= 0:
            raise ValueError(f"{self.name} cannot reach mean={self.mean:g}. Pass another mean.")
        return bisect(excess, *ends, xtol=1e-40, maxiter=1000)

    def draw(self, linear: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one response for each value of the linear predictor, intercept included."""
        mu, valid = self._means(linear)
        if not valid.all():
            raise ValueError(
                f"With signal={self.signal:g} and mean={self.mean:g}, {np.sum(~valid)} of "
                f"{valid.size} rows have no valid mean (between {self.low:g} and {self.high:g}) "
                f"under {self.name}. Lower signal, or use another mean or link."
            )
        if isinstance(self.family, families.Binomial):
            return rng.binomial(1, mu)
        if isinstance(self.family, families.NegativeBinomial):
            return rng.poisson(rng.gamma(1 / self.family.alpha, self.family.alpha * mu))
        if self.power == 0:
            return rng.normal(mu)
        if self.power == 1:
            return rng.poisson(mu)
        if self.power == 2:
            return rng.gamma(1 / _RELATIVE_VARIANCE, _RELATIVE_VARIANCE * mu)
        if self.power == 3:
            return rng.wald(mu, self.mean / _RELATIVE_VARIANCE)
        # Between powers 1 and 2, a Poisson number of gamma terms has mean μ and variance μ^power.
        terms = rng.poisson(mu ** (2 - self.power) / (2 - self.power))
        shape = (2 - self.power) / (self.power - 1)
        return rng.gamma(terms * shape, (self.power - 1) * mu ** (self.power - 1))

    def _means(self, linear: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the means, and which of them are valid."""
        with np.errstate(all="ignore"):
            mu = self.link.inverse(linear)
        # Strong signals round probabilities to exactly 0 or 1, which does no harm.
        above = mu >= self.low if self.high == 1 and self.power < 2 else mu > self.low
        valid = above & (mu <= self.high)
        return mu, valid & (linear > 0) if self.positive_linear else valid

    def _mean_range(self) -> tuple[float, float]:
        # Every link from probabilities to the real line subclasses Logit.
        for_chances = isinstance(self.link, links.Logit | links.LogC)
        if for_chances or isinstance(self.family, families.Binomial):
            return 0.0, 1.0
        positive_link = isinstance(self.link, links.Log | links.NegativeBinomial)
        if self.power > 0 or positive_link or self.positive_linear:
            return 0.0, _LARGEST_MEAN
        return -_LARGEST_MEAN, _LARGEST_MEAN

    def _default_mean(self) -> float:
        if self.high == 1:
            return 0.7 if isinstance(self.link, links.CLogLog) else 0.5
        return 10.0 if self.low == 0 else 1.0

    def _default_signal(self) -> float:
        if isinstance(self.link, links.CLogLog):
            return 1000.0
        if isinstance(self.link, links.Logit):
            # The paper's 100 for the logit, whose slope at ½ is 4, carried to this link's scale.
            return 100 * float(self.link.deriv(0.5) / 4) ** 2
        if self.low < 0:
            return 10.0
        if isinstance(self.link, links.Log) and self.high > 1:
            return 0.125 if self.power == 0 else 0.25
        # This link can leave the valid range. Six standard deviations, passed by one row in 10⁹,
        # take the mean nine tenths of the way to a bound, or to ten times its value.
        upper = 1 - (1 - self.mean) / 10 if self.high == 1 else 10 * self.mean
        reach = self.link(np.array([self.mean / 10, upper])) - self.link(self.mean)
        return float(np.abs(reach).min() / 6) ** 2


def _variance_power(family: families.Family) -> float:
    """Return k such that the variance goes as μ^k for small μ, if we can draw from the family."""
    powers = {"Gaussian": 0, "Binomial": 1, "Poisson": 1, "NegativeBinomial": 1, "Gamma": 2}
    powers |= {"InverseGaussian": 3, "Tweedie": getattr(family, "var_power", 0)}
    for name, power in powers.items():
        if isinstance(family, getattr(families, name)) and (power in (0, 3) or 1 <= power <= 2):
            return power
    raise ValueError(
        f"simulate does not know the distribution of {GLM(family).name}. Subclass one of "
        f"{', '.join(powers)}, with a var_power of 0, 3, or 1 to 2; or simulate with the default "
        "family and draw your own responses from the result's linear_predictor."
    )
