"""Calibration: the intercept and the slope that would make a linear predictor fit some rows.

They are those of the model ``a + b·(η − offset) + offset`` under the fit's own loss (Cox 1958).
Classes have an intercept each and share the slope. A slope below 1 means that the predictions are
too extreme.
"""

from typing import NamedTuple

import numpy as np

from .._losses import Loss
from .._solver import Directions, Solution, solve
from .._support import Floats, Indices, UnfittableError
from .estimates import Estimate

# A fit that leaves less than this share of the deviance has run off to separate the rows.
_SEPARATED = 1e-7
# So that a few rows cannot move them far, a recalibration's slope has a normal prior around 1, and
# its change of a class's intercept one around 0, with these variances. Estimating either adds about
# 1/n to the error, so the priors fade out at so many rows.
_SLOPE_VARIANCE, _INTERCEPT_VARIANCE, ENOUGH_ROWS = 0.16, 1.0, 100


class Calibration(NamedTuple):
    """K intercepts and the slope, with what is needed to judge them.

    The fit has the linear predictors `eta`, and a coefficient for each of its `directions`: the
    intercepts, then any slope times `sd`. `scores` has each row's share in their gradient.
    """

    intercept: Floats
    slope: float
    eta: Floats
    directions: Floats
    sd: float
    scores: Floats
    curvature: Floats
    hessian: Floats

    @property
    def influence(self) -> Floats:
        """Each row's influence on the last coefficient that was fitted."""
        return np.linalg.pinv(self.hessian, 1e-12, hermitian=True)[-1] @ self.scores / self.sd

    def left_out(self, units: Indices) -> Floats:
        """Each row's linear predictors had its unit not been in the fit, by one Newton step."""
        directions, size = self.directions, len(self.directions)
        rest = np.tile(self.hessian, (units.max() + 1, 1, 1))
        np.subtract.at(
            rest, units, np.einsum("pki,qki->ipq", directions, directions * self.curvature)
        )
        scores = np.zeros((len(rest), size, 1))
        np.add.at(scores, units, self.scores.T[..., None])
        changes = (np.linalg.pinv(rest, 1e-12, hermitian=True) @ scores)[units, :, 0]
        return self.eta - np.einsum("pki,ip->ki", directions, changes)


def calibrate(
    loss: Loss, eta: Floats, slope: bool, priors: tuple[float, float] = (0, 0)
) -> Calibration | None:
    """Fit the intercepts of one response, and perhaps the `slope`. None if they are not finite.

    `priors` are the ridge penalties of the changes of the intercepts and of the slope.
    """
    linear, size = eta - loss.offset, len(eta)
    directions, penalty = np.eye(size)[..., None] * np.ones(eta.shape[1]), np.full(size, priors[0])
    centre = linear @ loss.weights
    sd = np.sqrt(np.square(linear - centre[:, None]).mean(axis=0) @ loss.weights) if slope else 1
    if slope:
        if not sd > 1e-10 * np.abs(linear).max():
            return None
        directions = np.r_[directions, [(linear - centre[:, None]) / sd]]
        penalty = np.r_[penalty, priors[1] / sd**2]
    start = Solution.at(loss, np.zeros((1, 1, len(directions))), linear[None])
    if not (np.isfinite(start.deviance[0]) and loss.known.any()):
        return None
    try:
        fit = solve(loss, Directions(directions, penalty), start, tolerance=1e-13)
    except UnfittableError:
        return None
    exact = fit.deviance[0] < _SEPARATED * start.deviance[0] and not loss.distribution.power_link
    if (exact and not loss.distribution.least_squares) or not fit.converged[0]:
        return None

    eta, mu, coef = fit.eta[0], fit.mu[0], fit.coef[0, 0]
    hessian, curvature = loss.hessian(eta, mu), loss.derivatives(eta, mu)[1]
    bent = hessian(directions) if hessian else curvature * directions
    matrix = np.einsum("pki,qki->pq", directions, bent) + np.diag(penalty)
    change, scores = coef[-1] / sd if slope else 0.0, loss.row_scores(eta, mu, directions)
    line = coef[:size] - change * centre, 1 + change
    return Calibration(*line, eta, directions, sd, scores, curvature, matrix)


def calibrate_with_priors(
    loss: Loss, eta: Floats, slope: bool, n_units: float
) -> Calibration | None:
    """As `calibrate`, but shrunk towards no change if these independent units are few."""
    precision, noise = max(1 / n_units - 1 / ENOUGH_ROWS, 0), 1.0
    if slope and not loss.classes and (plain := calibrate(loss, eta, slope)):
        deviance = float(loss.deviance(loss.distribution.mean(plain.eta)))
        noise = loss.dispersion(deviance * n_units / max(n_units - 2, 1))
    priors = loss.classes * precision / _INTERCEPT_VARIANCE, noise * precision / _SLOPE_VARIANCE
    return calibrate(loss, eta, slope, priors)


def calibration_estimate(loss: Loss, eta: Floats, slope: bool) -> Estimate:
    """The calibration slope; or the intercept when the slope is held at 1. NaN if there is none."""
    name = "calibration_slope" if slope else "calibration_intercept"
    if (found := calibrate(loss, eta, slope)) is None:
        return Estimate.unknown(name, eta.shape[1])
    return Estimate(name, found.slope if slope else found.intercept[-1], found.influence)


def left_out_within(loss: Loss, eta: Floats, sets: Indices) -> Floats:
    """The linear predictors with an intercept from the other rows of their set; NaN without one."""
    found = np.full(eta.shape, np.nan)
    for rows in (np.flatnonzero(sets == k) for k in np.unique(sets)):
        for k, own in enumerate(loss.take(rows).responses()):
            if own.known.sum() > 1 and (fit := calibrate(own, eta[[k]][:, rows], slope=False)):
                found[k, rows] = fit.left_out(np.arange(len(rows)))[0]
    return found
