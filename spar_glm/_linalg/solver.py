"""The one solver: Newton's method (IRLS) with step halving, for a batch of GLMs.

Each fit minimises ``mean deviance / 2 + λ‖β‖² / 2``. The response knows the distribution and a
`System` knows the linear algebra, so this loop serves primal and kernel forms alike. The fits of
a batch share a response and the cost of evaluating it, and are otherwise independent.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._losses.glm import Response
from .._support.arrays import Floats, Indices, Mask

# Shares of the deviance that may be left to gain. Coefficients are then right to about the root.
ROUGH_TOLERANCE, TOLERANCE, TIGHT_TOLERANCE = 1e-6, 1e-10, 1e-15
_MAX_STEPS = 200
_MAX_HALVINGS = 40
# A factorisation serves again if the last step gained less than the first share of the deviance,
# so that the curvature has hardly changed, and less than the second share of the step before.
_REUSE_GAIN, _REUSE_RATE = 0.02, 0.05


class Step(NamedTuple):
    """Newton steps. Along ``t * coef``, the penalty grows by ``t * slope + t² * bend``."""

    coef: Floats
    eta: Floats
    slope: Floats
    bend: Floats


class System(Protocol):
    """The predictor side of a batch of fits, with their penalties."""

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """Newton steps of some fits, by their last factorisations except where `refactor`."""


@dataclass(frozen=True)
class Solution:
    """A batch of fits, one in each row. `eta` includes the offset."""

    coef: Floats
    eta: Floats
    mu: Floats
    deviance: Floats
    converged: Mask

    @classmethod
    def at(cls, response: Response, coef: Floats, linear: Floats) -> "Solution":
        """A starting point, from coefficients and their linear predictors without the offset."""
        eta = linear + response.offset
        mu = response.distribution.mean(eta)
        return cls(coef, eta, mu, response.deviance(mu), np.ones(len(coef), bool))

    def widened(self, n_fits: int, size: int) -> "Solution":
        """A single fit as the start of several that have further coefficients, all 0."""
        coef = np.zeros((n_fits, size))
        coef[:, : self.coef.shape[1]] = self.coef
        rest = self.eta, self.mu, self.deviance, self.converged
        return Solution(coef, *(part.repeat(n_fits, axis=0) for part in rest))


def solve(
    response: Response,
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
    distribution, n_fits = response.distribution, len(start.coef)
    state = coef, eta, mu, deviance = start.coef, start.eta, start.mu, start.deviance
    final, converged = [np.empty_like(part) for part in state], np.zeros(n_fits, bool)
    # These arrays hold only the fits that are still going.
    fits, refactor, halvings = np.arange(n_fits), ~converged, np.zeros(n_fits)
    last_gain, least_size = deviance, 1e-4 * deviance  # a deviance that tends to 0 must end too
    for count in range(0 if guess is None or distribution.least_squares else -1, _MAX_STEPS):
        if guessed := count < 0:
            assert guess is not None
            score, curvature = response.derivatives(guess, distribution.mean(guess))
            score, curvature = score + curvature * (guess - eta), np.tile(curvature, (n_fits, 1))
        else:
            score, curvature = response.derivatives(eta, mu)
        step = system.step(fits, coef, score, curvature, refactor)
        gain = np.abs((score * step.eta).sum(axis=1) - step.slope)
        size = deviance + least_size

        # So small a gain is lost in the rounding of the deviance: any valid step is then taken.
        ceiling = deviance + size * (gain < 1e-8 * size)
        length, eta, mu, deviance = _descend(response, eta, step, ceiling)
        coef = coef + length[:, None] * step.coef
        if guessed:
            continue

        rate = np.fmin(gain / last_gain + (length < 1), 1)
        done = (gain * rate <= tolerance * size) | distribution.least_squares
        # A fit that is pressed against the edge of the family's range only creeps from there on.
        # It shows in the halvings since the last full step; no one step ends a fit.
        halvings = (halvings - np.log2(length + 1e-6)) * (length < 1)
        if count > 8 or halvings.any():  # the step may be no more than the rounding of η
            done |= np.abs(step.eta).max(axis=1) <= 1e-13 * np.abs(eta).max(axis=1)
        last_gain, refactor = gain, (gain > _REUSE_GAIN * size) | (rate > _REUSE_RATE)
        ended = done | (halvings > _MAX_HALVINGS) | (count == _MAX_STEPS - 1)
        if ended.all() and len(fits) == n_fits:
            return Solution(coef, eta, mu, deviance, done)
        if ended.any():
            for whole, part in zip(
                [*final, converged], (coef, eta, mu, deviance, done), strict=True
            ):
                whole[fits[ended]] = part[ended]
            if ended.all():
                break
            going = fits, coef, eta, mu, deviance, least_size, last_gain, refactor, halvings
            fits, coef, eta, mu, deviance, least_size, last_gain, refactor, halvings = (
                part[~ended] for part in going
            )
    return Solution(final[0], final[1], final[2], final[3], converged)


def _descend(
    response: Response, eta: Floats, step: Step, ceiling: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Halve each step until its means are valid and its objective is not above `ceiling`."""
    length = np.ones(len(eta))
    trial = eta + step.eta
    mu = response.distribution.mean(trial)
    deviance = response.deviance(mu)
    for count in range(_MAX_HALVINGS + 1):
        good = deviance + 2 * length * (step.slope + length * step.bend) <= ceiling
        if good.all():
            break
        bad = ~good
        length[bad] *= 0.5 if count < _MAX_HALVINGS else 0
        trial[bad] = eta[bad] + length[bad, None] * np.nan_to_num(step.eta[bad])
        mu[bad] = response.distribution.mean(trial[bad])
        deviance[bad] = response.deviance(mu[bad])
    return length, trial, mu, deviance
