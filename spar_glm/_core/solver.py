"""The one solver: Newton's method (IRLS) with step halving, for a batch of GLMs.

Each fit minimises ``mean deviance / 2 + λ‖β‖² / 2``. The response knows the distribution and a
`System` knows the linear algebra, so this loop serves primal and kernel forms alike. The fits of
a batch share a response and the cost of evaluating it, and are otherwise independent.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .arrays import Floats, Indices, Mask
from .family import Response

TOLERANCE = 1e-10
TIGHT_TOLERANCE = 1e-15
_MAX_STEPS = 200
_MAX_HALVINGS = 40
# A factorisation serves again while each step gains less than this share of the one before.
_REUSE_RATE = 0.02


class Step(NamedTuple):
    """Newton steps. Along ``t * coef``, the penalty grows by ``t * slope + t² * bend``."""

    coef: Floats
    eta: Floats
    slope: Floats
    bend: Floats


class System(Protocol):
    """The predictor side of a batch of fits, with their penalties."""

    def linear(self, coef: Floats) -> Floats:
        """The linear predictors, without the offset."""

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """Newton steps of some fits, by their last factorisations except where `refactor`."""


@dataclass(frozen=True)
class Solution:
    """A batch of fits, one in each row. `eta` includes the offset."""

    coef: Floats
    eta: Floats
    deviance: Floats
    converged: Mask


def solve(
    response: Response,
    system: System,
    start: Floats,
    *,
    guess: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Minimise from `start`, which must give valid means.

    A fit ends when the gain still to come, judged by how fast its gains fall, is below
    `tolerance` times its deviance. `guess` is a linear predictor thought to be near the
    solutions; the first step is then linearised there.
    """
    distribution = response.distribution
    coef = start.copy()
    eta = system.linear(coef) + response.offset
    mu = np.array(distribution.mean(eta))
    deviance = response.deviance(mu)
    least_size = 1e-4 * deviance  # so that a fit whose deviance tends to 0 ends too
    converged = np.zeros(len(coef), bool)

    fits = np.arange(len(coef))
    refactor = np.ones(len(coef), bool)
    last_gain, creeping = deviance.copy(), np.zeros(len(coef), int)
    if distribution.least_squares:
        guess = None
    for count in range(_MAX_STEPS):
        here = eta[fits]
        if guess is None:
            score, curvature = response.derivatives(here, mu[fits])
        else:
            score, curvature = response.derivatives(guess, distribution.mean(guess))
            score = score + curvature * (guess - here)
            curvature = np.broadcast_to(curvature, here.shape)
        step = system.step(fits, coef[fits], score, curvature, refactor)
        gain = np.abs(np.einsum("fi,fi->f", score, step.eta) - step.slope)
        size = deviance[fits] + least_size[fits]

        # So small a gain is lost in the rounding of the deviance: any valid step is then taken.
        slack = np.where(gain < 1e-8 * size, size, 0)
        length, eta[fits], mu[fits], deviance[fits] = _descend(
            response, here, step, deviance[fits] + slack
        )
        coef[fits] += length[:, None] * step.coef
        if guess is not None:
            guess = None
            continue

        rate = np.where(length == 1, np.fmin(gain / last_gain, 1), 1)
        done = (gain * rate <= tolerance * size) | distribution.least_squares
        # A fit that is pressed against the edge of the family's range only creeps from there on.
        creeping[fits] = np.where(length < 1e-4, creeping[fits] + 1, 0)
        stuck = creeping[fits] > 2
        if count > 8 or stuck.any():  # the step may be no more than the rounding of η
            done |= np.abs(step.eta).max(axis=1) <= 1e-13 * np.abs(here).max(axis=1)
        converged[fits] = done
        going = ~(done | stuck)
        if not going.any():
            break
        fits, last_gain, refactor = fits[going], gain[going], rate[going] > _REUSE_RATE
    return Solution(coef, eta, deviance, converged)


def _descend(
    response: Response, eta: Floats, step: Step, ceiling: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Halve each step until its means are valid and its objective is not above `ceiling`."""
    length = np.ones(len(eta))
    trial = eta + step.eta
    mu = np.array(response.distribution.mean(trial))
    deviance = response.deviance(mu)
    for count in range(_MAX_HALVINGS + 1):
        bad = ~(deviance + 2 * length * (step.slope + length * step.bend) <= ceiling)
        if not bad.any():
            break
        if count < _MAX_HALVINGS:
            length[bad] /= 2
            trial[bad] = eta[bad] + length[bad, None] * step.eta[bad]
        else:
            length[bad] = 0
            trial[bad] = eta[bad]
        mu[bad] = response.distribution.mean(trial[bad])
        deviance[bad] = response.deviance(mu[bad])
    return length, trial, mu, deviance
