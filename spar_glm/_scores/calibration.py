"""Calibration: the intercept and the slope that would make a linear predictor fit some rows.

They are those of the model ``a + b·(η − offset) + offset`` under the fit's own loss (Cox 1958).
Classes have an intercept each and share the slope. A slope below 1 means that the predictions are
too extreme.
"""

from typing import NamedTuple

import numpy as np

from .._losses import Loss
from .._solver import Directions, Solution, solve
from .._support import Floats, UnfittableError
from .estimates import Estimate

# A fit that leaves less than this share of the deviance has run off to separate the rows.
_SEPARATED = 1e-7


class Calibration(NamedTuple):
    """K intercepts and the slope, and each row's `influence` on the last that was fitted.

    `left_out` has each row's new linear predictors, had that row not been in the fit.
    """

    intercept: Floats
    slope: float
    influence: Floats
    left_out: Floats


def calibrate(loss: Loss, eta: Floats, slope: bool) -> Calibration | None:
    """Fit the intercepts of one response, and perhaps the `slope`. None if they are not finite."""
    linear, size = eta - loss.offset, len(eta)
    directions = np.eye(size)[..., None] * np.ones(eta.shape[1])
    centre = linear @ loss.weights
    sd = np.sqrt(np.square(linear - centre[:, None]).mean(axis=0) @ loss.weights)
    if slope:
        if not sd > 1e-10 * np.abs(linear).max():
            return None
        directions = np.r_[directions, [(linear - centre[:, None]) / sd]]
    start = Solution.at(loss, np.zeros((1, 1, len(directions))), linear[None])
    if not (np.isfinite(start.deviance[0]) and loss.known.any()):
        return None
    try:
        fit = solve(loss, Directions(directions), start, tolerance=1e-13)
    except UnfittableError:
        return None
    exact = fit.deviance[0] < _SEPARATED * start.deviance[0] and not loss.distribution.power_link
    if (exact and not loss.distribution.least_squares) or not fit.converged[0]:
        return None
    eta, mu, coef = fit.eta[0], fit.mu[0], fit.coef[0, 0]
    hessian, curvature = loss.hessian(eta, mu), loss.derivatives(eta, mu)[1]
    bent = hessian(directions) if hessian else curvature * directions
    inverse = np.linalg.pinv(np.einsum("pki,qki->pq", directions, bent), 1e-12, hermitian=True)
    influence = inverse @ loss.row_scores(eta, mu, directions)
    leverage = curvature * np.einsum("pki,pq,qki->i", directions, inverse, directions)
    left_out = eta - np.einsum("pki,pi->ki", directions, influence) / (1 - leverage)
    change = coef[-1] / sd if slope else 0.0
    own = influence[-1] / (sd if slope else 1)
    return Calibration(coef[:size] - change * centre, 1 + change, own, left_out)


def calibration_estimate(loss: Loss, eta: Floats, slope: bool) -> Estimate:
    """The calibration slope; or the intercept when the slope is held at 1. NaN if there is none."""
    name = "calibration_slope" if slope else "calibration_intercept"
    if (found := calibrate(loss, eta, slope)) is None:
        return Estimate.unknown(name, eta.shape[1])
    return Estimate(name, found.slope if slope else found.intercept[-1], found.influence)
