"""The one solver: Newton's method with step halving, for a batch of fits.

Each fit minimises ``mean deviance / 2 + λ‖β‖² / 2``. The `Loss` knows the response and a `System`
knows the linear algebra, so this loop serves every pair of them. The fits of a batch share a loss
and the cost of evaluating it, and are otherwise independent. Arrays are fits × K × something.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from .._losses import Hessian, Loss
from .._support import Floats, Indices, Mask, stop_if_abandoned

# Shares of the deviance that may be left to gain. The coefficients' error is about √tolerance.
ROUGH_TOLERANCE, TOLERANCE, TIGHT_TOLERANCE = 1e-6, 1e-10, 1e-15
_MAX_STEPS = 200
_MAX_HALVINGS = 40
_MAX_CONJUGATE_STEPS, _CONJUGATE_TOLERANCE = 100, 1e-2
# A factorisation serves again if the last step gained less than the first share of the deviance,
# so that the curvature has hardly changed, and less than the second share of the step before.
_REUSE_GAIN, _REUSE_RATE = 0.02, 0.05


class Step(NamedTuple):
    """Changes of the coefficients, of the linear predictors, and of the penalty's gradient."""

    coef: Floats
    eta: Floats
    shrinkage: Floats


class System(Protocol):
    """The columns and penalties of a batch of fits. All K outputs share them and the curvature."""

    # If False, `step` only preconditions the conjugate gradients.
    exact: bool = True

    @property
    def patience(self) -> int | None:
        """After how many conjugate steps it is cheaper to `factorise`; None for never."""
        return None

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """Newton steps of some fits, by their last factorisations except where `refactor`."""

    def factorise(self, curvature: Floats) -> None:
        """Make the steps exact at this curvature. Without a `patience`, nothing need be done."""
        return


@dataclass(frozen=True)
class Solution:
    """A batch of fits, one in each row. `eta` includes the offset."""

    coef: Floats
    eta: Floats
    mu: Floats
    deviance: Floats
    converged: Mask

    @classmethod
    def at(cls, loss: Loss, coef: Floats, linear: Floats) -> "Solution":
        """A starting point, from coefficients and their linear predictors without the offset."""
        eta = linear + loss.offset
        mu = loss.distribution.mean(eta)
        return cls(coef, eta, mu, loss.deviance(mu), np.ones(len(coef), bool))

    def widened(self, n_fits: int, size: int) -> "Solution":
        """A single fit as the start of several that have further coefficients, all 0."""
        coef = np.zeros((n_fits, self.coef.shape[1], size))
        coef[..., : self.coef.shape[2]] = self.coef
        rest = self.eta, self.mu, self.deviance, self.converged
        return Solution(coef, *(part.repeat(n_fits, axis=0) for part in rest))


def solve(
    loss: Loss,
    system: System,
    start: Solution,
    *,
    guess: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Minimise from `start`, which must have valid means.

    A fit ends when the gain still to come, judged by how fast its gains fall, is below
    `tolerance` times its deviance. `guess` is a linear predictor thought to be near the
    solutions; the first step is then linearised there.
    """
    distribution, n_fits = loss.distribution, len(start.coef)
    coef, eta, mu, deviance = start.coef, start.eta, start.mu, start.deviance
    final = [np.empty_like(part) for part in (coef, eta, mu, deviance, start.converged)]
    # These arrays hold only the fits that are still going.
    fits, refactor, halvings = np.arange(n_fits), np.ones(n_fits, bool), np.zeros(n_fits)
    last_gain, least_size = deviance, 1e-4 * deviance  # a deviance that tends to 0 must end too
    for count in range(0 if guess is None or distribution.least_squares else -1, _MAX_STEPS):
        stop_if_abandoned()
        if guessed := count < 0:
            assert guess is not None
            at = guess, distribution.mean(guess)
            (score, curvature), hessian = loss.derivatives(*at), loss.hessian(*at)
            score = score + (hessian(guess - eta) if hessian else curvature * (guess - eta))
            curvature = np.tile(curvature, (n_fits, 1))
        else:
            (score, curvature), hessian = loss.derivatives(eta, mu), loss.hessian(eta, mu)
        step = newton_step(system, fits, coef, score, curvature, refactor, hessian)
        slope = dot(coef, step.shrinkage)
        gain = np.abs(dot(score, step.eta) - slope)
        size = deviance + least_size

        # So small a gain is lost in the rounding of the deviance: any valid step is then taken.
        ceiling = deviance + size * (gain < 1e-8 * size)
        length, eta, mu, deviance = _descend(loss, eta, step, slope, ceiling)
        coef = coef + length[:, None, None] * step.coef
        if guessed:
            continue
        if distribution.least_squares and system.exact:
            return Solution(coef, eta, mu, deviance, np.ones(n_fits, bool))

        rate = np.fmin(gain / last_gain + (length < 1), 1)
        done = gain * rate <= tolerance * size
        if len(fits) == n_fits and done.all():
            return Solution(coef, eta, mu, deviance, done)
        # At the edge of the valid range, every step is halved many times and gains almost nothing.
        # So a fit also ends after too many halvings since its last full step.
        halvings = (halvings - np.log2(length + 1e-6)) * (length < 1)
        if count > 8 or halvings.any():  # the step may be no more than the rounding of η
            done |= np.abs(step.eta).max(axis=(1, 2)) <= 1e-13 * np.abs(eta).max(axis=(1, 2))
        last_gain, refactor = gain, (gain > _REUSE_GAIN * size) | (rate > _REUSE_RATE)
        ended = done | (halvings > _MAX_HALVINGS) | (count == _MAX_STEPS - 1)
        if ended.any():
            for whole, part in zip(final, (coef, eta, mu, deviance, done), strict=True):
                whole[fits[ended]] = part[ended]
            if ended.all():
                break
            going = fits, coef, eta, mu, deviance, least_size, last_gain, refactor, halvings
            fits, coef, eta, mu, deviance, least_size, last_gain, refactor, halvings = (
                part[~ended] for part in going
            )
    return Solution(*final)


def dot(left: Floats, right: Floats) -> Floats:
    """Each fit's inner product."""
    if len(left) == 1:  # einsum takes several times as long to start
        return left.reshape(1, -1) @ right.ravel()
    return np.einsum("fki,fki->f", left, right)


def newton_step(
    system: System,
    fits: Indices,
    coef: Floats,
    score: Floats,
    curvature: Floats,
    refactor: Mask,
    hessian: Hessian | None,
    tolerance: float = _CONJUGATE_TOLERANCE,
    patient: bool = True,
) -> Step:
    """The system's step; or conjugate gradients, if it or the diagonal curvature is not exact.

    The system's steps then precondition them, so nothing of size nK × nK is ever factorised. A
    system whose `patience` runs out is factorised, once, and the iterations then start again.
    """
    direction = system.step(fits, coef, score, curvature, refactor)
    if hessian is None:
        if system.exact:
            return direction
        hessian = partial(np.multiply, curvature[:, None])
    total, given = Step(*map(np.zeros_like, direction)), (fits, coef, score, curvature, refactor)
    first = left = dot(score, direction.eta) - dot(coef, direction.shrinkage)
    # From a gradient that is only rounding, the iterations would diverge.
    rounding = 1e-22 * dot(score, score) / (curvature.mean(axis=1) + 1e-300)
    going, keep = first > rounding, np.zeros(len(fits), bool)
    patience = system.patience if patient else None
    for count in range(_MAX_CONJUGATE_STEPS):
        if patience is not None and count == min(patience, _MAX_CONJUGATE_STEPS - 1):
            system.factorise(curvature[0])
            return newton_step(system, *given, hessian, tolerance, patient=False)
        bent = hessian(direction.eta)
        bend = dot(direction.eta, bent) + dot(direction.coef, direction.shrinkage)
        going &= bend > 0
        length = np.where(going, left / bend, 0)[:, None, None]
        total = Step(*(whole + length * part for whole, part in zip(total, direction, strict=True)))
        score, moved = score - length * bent, coef + total.coef
        step = system.step(fits, moved, score, curvature, keep)
        before, left = left, dot(score, step.eta) - dot(moved, step.shrinkage)
        going &= left > tolerance * first + rounding
        if not going.any():
            break
        kept = np.where(going, left / before, 0)[:, None, None]
        direction = Step(*(new + kept * old for new, old in zip(step, direction, strict=True)))
    return total


def _descend(
    loss: Loss, eta: Floats, step: Step, slope: Floats, ceiling: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Halve each step until its means are valid and its objective is not above `ceiling`."""
    length, bend = np.ones(len(eta)), dot(step.coef, step.shrinkage)
    trial = eta + step.eta
    mu = loss.distribution.mean(trial)
    deviance = loss.deviance(mu)
    for count in range(_MAX_HALVINGS + 1):
        good = deviance + length * (2 * slope + length * bend) <= ceiling
        if good.all():
            break
        bad = ~good
        length[bad] *= 0.5 if count < _MAX_HALVINGS else 0
        trial[bad] = eta[bad] + length[bad, None, None] * np.nan_to_num(step.eta[bad])
        mu[bad] = loss.distribution.mean(trial[bad])
        deviance[bad] = loss.deviance(mu[bad])
    return length, trial, mu, deviance
