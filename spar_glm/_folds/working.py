"""Any kind of response as numbers that are about linear in the columns' effects."""

import numpy as np

from .._support import Floats
from .subset import Subset

# The least information of a row that the null model predicts perfectly, as a share of the mean.
_LEAST_INFORMATION = 1e-4


def on_log_scale(subset: Subset) -> bool:
    """Whether effects multiply the response, and its variance grows with its mean."""
    distribution = subset.loss.distribution
    return distribution.unbounded_mean and distribution.lower == 0 and distribution.has_level


def working_residuals(subset: Subset, by_class: bool = False) -> tuple[Floats, Floats]:
    """The null model's working residuals, K × rows, and each row's information.

    That is the expected one, since the observed one depends on the response. All K outputs share
    it, unless it is wanted `by_class`.
    """
    loss, eta, mu = subset.loss, subset.null.eta[0], subset.null.mu[0]
    information = loss.information(eta, mu)[None]
    if by_class and len(eta) > 1:
        information = loss.weights * loss.distribution.spread(mu) ** 2
    least = _LEAST_INFORMATION * information.sum(axis=1, keepdims=True) * loss.weights
    residuals = subset.null_derivatives[0] / (information := np.maximum(information, least))
    if on_log_scale(subset):
        # Half of a small value is added before the logarithm, as half a count is to counts.
        small = [np.quantile(y[y > 0], 0.1) / 2 if y.any() else 1 for y in loss.y]
        ratio = (loss.y - mu) / (mu + np.c_[small])
        residuals *= np.divide(np.log1p(ratio), ratio, out=np.ones(ratio.shape), where=ratio != 0)
    return residuals, information
