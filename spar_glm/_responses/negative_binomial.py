"""The negative binomial loss, with its α estimated from means that have not seen their rows."""

import copy

import numpy as np
from scipy.optimize import minimize_scalar

from .. import families
from .._losses import GLM, Distribution, Loss
from .._scores import laws
from .._support import Floats
from .kind import ResponseKind
from .numbers import Numbers, check_positive
from .presenter import Presenter

_LEAST_ALPHA, _MOST_ALPHA = 1e-6, 1e3


class Dispersed(GLM):
    """The family's α is only a start, until the distribution is `estimated`."""

    learns = True

    def __init__(self, family: families.NegativeBinomial, alpha: Floats | None = None) -> None:
        self.estimated = alpha is not None
        if alpha is not None:
            family = copy.copy(family)
            family.alpha = alpha.item()
            family.variance = type(family.variance)(alpha=family.alpha)
        super().__init__(family)
        # Probing would take a small α for the Poisson family, whose link is canonical.
        self._canonical_factor = None

    @property
    def name(self) -> str:
        alpha = f"={self.family.alpha:.3g}," if self.estimated else ""
        return f"NegativeBinomial ({type(self.family.link).__name__}, alpha{alpha} estimated)"

    @property
    def learned(self) -> dict[str, Floats]:
        return {"alpha": np.array([self.family.alpha])} if self.estimated else {}

    def learn(self, loss: Loss, mu: Floats) -> Distribution:
        """α by maximum likelihood, given the means. Several responses share it."""

        def minus_log_likelihood(log_alpha: float) -> float:
            logs = laws.log_negative_binomial(loss.y, mu, 1, np.exp(log_alpha))
            return float(-(logs * loss.known).sum(axis=0) @ loss.weights)

        bounds = np.log([_LEAST_ALPHA, _MOST_ALPHA])
        best = minimize_scalar(minus_log_likelihood, bounds=bounds, options={"xatol": 1e-6})
        return Dispersed(self.family, np.exp([best.x]))


NEGATIVE_BINOMIAL = ResponseKind(
    "EstimatedNegativeBinomial",
    families.NegativeBinomial,
    Numbers(),
    Dispersed,
    Presenter,
    lambda encoder: {"alpha": (1,)},
    check_positive,
)
