"""Putting off the factorisations of a large ridge problem for as long as that is cheaper.

A fit to a rough tolerance often takes only a few dozen products with its matrix, and a
factorisation costs as much as a hundred. So conjugate gradients come first. If they turn out to be
slow, the system is factorised, and that factor preconditions the fits at the next penalties too.
"""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from .._support import Floats, Indices, Mask, cached_property, product_with
from .factors import hat_of
from .newton import Step, System
from .systems import Dual, Primal, estimated_one_minus_leverage

# Smaller problems are always factorised, since each step also has a fixed cost in Python.
LEAST_DEFERRED = 500
# On fewer columns, a Hessian costs less than the steps of conjugate gradients.
LEAST_ITERATED = 200
# A factorisation of size m takes about as long as m over these numbers of steps: plain gradient
# steps, and steps with an earlier factor.
_PLAIN_STEPS, _PRECONDITIONED_STEPS = 20, 60
# As shares of the natural penalty: above the first, plain steps beat the factor of a lower penalty,
# and below the second they are hopeless.
_HIGH, _LOW = 0.05, 1e-5


@dataclass
class Preconditioner:
    """What the fits of one problem share. Its `matrix` is the design, or else the Gram matrix."""

    unpenalized: Floats
    matrix: Floats
    natural_penalty: float
    factorised: Dual | Primal | None = None
    factorised_penalty: float = 0.0

    @cached_property
    def single(self) -> Floats:
        """The matrix in single precision, since the time of a product is that of reading it."""
        return self.matrix.astype(np.float32, copy=False)

    @cached_property
    def squares(self) -> Floats:
        """Each column's sum of squares, in a design."""
        return np.einsum("ji,ji->j", self.matrix, self.matrix)


class Deferred(System):
    """A `system` that is factorised only once conjugate gradients have exceeded its `patience`."""

    exact = False

    def __init__(self, system: Dual | Primal, penalty: float, shared: Preconditioner) -> None:
        self._system, self._penalty, self._shared = system, penalty, shared
        self.n_coef = system.n_coef
        self._curvature: Floats | None = None

    @property
    def _is_plain(self) -> bool:
        shared = self._shared
        high = max(shared.factorised_penalty, _HIGH * shared.natural_penalty)
        return shared.factorised is None or self._penalty > high

    @property
    def patience(self) -> int:
        """See `System`."""
        size = len(self._shared.matrix)
        if self._is_plain and self._penalty < _LOW * self._shared.natural_penalty:
            return 0
        return size // (_PLAIN_STEPS if self._is_plain else _PRECONDITIONED_STEPS)

    def factorise(self, curvature: Floats) -> None:
        """See `System`."""
        self._system.factorise(curvature)
        self._shared.factorised, self._shared.factorised_penalty = self._system, self._penalty

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`. The system of another penalty has our gradient if `coef` is rescaled."""
        if self._shared.factorised is None or self._is_plain:
            return self._plain_step(coef[0], score[0], curvature)
        ratio = self._penalty / self._shared.factorised_penalty
        step = self._shared.factorised.step(fits, coef * ratio, score, curvature, fits < 0)
        return step._replace(shrinkage=step.shrinkage * ratio)

    @abstractmethod
    def _plain_step(self, coef: Floats, score: Floats, curvature: Floats) -> Step:
        """A step that needs no factor."""

    def one_minus_leverage(self, curvature: Floats) -> Floats:
        """One minus each row's leverage, which is estimated where plain steps are enough."""
        if self._is_plain:
            return estimated_one_minus_leverage(self, self.n_coef, curvature, 1e-3)
        self.factorise(curvature)
        return self._system.one_minus_leverage(curvature)


class DeferredPrimal(Deferred):
    """The deferred system of a design."""

    _system: Primal

    def _plain_step(self, coef: Floats, score: Floats, curvature: Floats) -> Step:
        """The gradient over the diagonal of the Hessian, as if all rows had the same curvature."""
        design, ridge = self._shared.single, self._system.ridge[0]
        if curvature is not self._curvature:
            diagonal = self._shared.squares * curvature.mean() + ridge
            self._curvature, self._diagonal = curvature, np.where(diagonal > 0, diagonal, 1)
        change = (product_with(score, design.T) - ridge * coef) / self._diagonal
        return Step(change[None], product_with(change, design)[None], (ridge * change)[None])


class DeferredDual(Deferred):
    """The deferred system of a Gram matrix."""

    _system: Dual

    def _plain_step(self, coef: Floats, score: Floats, curvature: Floats) -> Step:
        """A step along the gradient of the columns, after regressing them on the other terms."""
        unpenalized = self._shared.unpenalized
        if curvature is not self._curvature:
            self._curvature, self._weighted = curvature, unpenalized * curvature
            self._hat = hat_of(unpenalized, curvature)
            self._eigenvalue = self._shared.matrix.diagonal() @ curvature[0] / unpenalized.shape[1]
        change_b = score @ self._hat
        change_a = score - change_b @ self._weighted - self._penalty * coef[:, len(unpenalized) :]
        change_a /= self._eigenvalue + self._penalty
        move = product_with(change_a, self._shared.single)
        return self._system.step_of(change_b - (move * curvature) @ self._hat, change_a, move)
