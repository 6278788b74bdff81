"""Large ridge least squares on its partial least squares components, which serve all penalties.

Conjugate gradients search the same subspace whatever the penalty. So it is found once, with a few
dozen products, and no matrix of size n × n or p × p is formed.
"""

from typing import NamedTuple

import numpy as np

from .._folds import Subset
from .._matrix import HeldColumns
from .._solver import hat_of
from .._support import Floats, product_with
from .forms import DesignRidge

# The subspace is exact down to this penalty, as a share of the mean eigenvalue of the Hessian.
_LOW_PENALTY = 0.02
# It ends when a step gains this share of what is left: for the response, and for a random vector.
_TOLERANCE, _PROBE_TOLERANCE = 2e-3, 2e-2
_MOST_STEPS = 100
# The best penalty, as such a share, is about the share of the variance that is noise.
_PRECISE = 2 * _LOW_PENALTY


class _Subspace(NamedTuple):
    """Orthonormal directions, the columns along each, and the share that the ridge fit explains."""

    directions: Floats
    components: Floats
    explained: float


def on_components(
    subset: Subset, columns: HeldColumns, scale: Floats
) -> tuple[DesignRidge, Floats] | None:
    """The problem of a subset that is `alone`, and the coefficients that each component stands for.

    It is None if a still lower penalty might predict better: if the fit leaves most dimensions
    unused, or if generalised cross-validation leaves next to nothing unexplained.
    """
    score, weights = subset.null_derivatives
    n_rows, rank = len(weights), min(len(weights), len(scale))
    penalty = _LOW_PENALTY * weights.sum() * (scale @ scale) / rank
    probe = np.random.default_rng(0).choice([-1.0, 1.0], n_rows) / np.sqrt(weights)
    # The share that a fit explains of noise is its mean leverage.
    leverage = _subspace(subset, columns, scale, probe, penalty, _PROBE_TOLERANCE).explained
    if not leverage * n_rows > rank / 2:
        return None
    found = _subspace(subset, columns, scale, score[0] / weights, penalty, _TOLERANCE)
    if not len(found.directions):
        return None
    ridge = DesignRidge(subset, np.r_[subset.unpenalized, found.components])
    left = 1 - ridge.ratio(ridge.at_penalty(penalty))
    return (ridge, found.directions * scale) if left > _PRECISE * (1 - leverage) ** 2 else None


def _subspace(
    subset: Subset,
    columns: HeldColumns,
    scale: Floats,
    response: Floats,
    penalty: float,
    tolerance: float,
) -> _Subspace:
    """Lanczos's iteration. The pivots of its tridiagonal Hessian give each step's gain."""
    terms, weights = subset.unpenalized, subset.null_derivatives[1]
    hat = weights[:, None] * hat_of(terms, weights)

    def weighted_residuals(values: Floats) -> Floats:
        return weights * (values - values @ hat @ terms)

    directions = np.empty((_MOST_STEPS, len(scale)))
    components = np.empty((_MOST_STEPS, len(weights)))
    score = weighted_residuals(response)
    total = left = score @ response
    count, reach, pivot = 0, 1.0, 1.0
    while count < _MOST_STEPS:
        new, known = columns.against(score[None])[0] * scale, directions[:count]
        whole = np.linalg.norm(new)
        size = np.linalg.norm(new := new - known @ new @ known)
        if not size > 1e-4 * whole:
            break
        directions[count] = new = new / size
        components[count] = own = product_with(new[None] * scale, columns.values)[0]
        score, reach = weighted_residuals(own), reach * size / pivot
        pivot = score @ own + penalty - (count > 0) * size**2 / pivot
        count, left = count + 1, left - reach**2 / pivot
        if count > 3 and reach**2 / pivot < tolerance * left:
            break
    return _Subspace(directions[:count], components[:count], 1 - left / total)
