"""Least squares on orthogonal columns, where no penalty needs a factorisation."""

from dataclasses import dataclass

import numpy as np

from .._support import Floats, Indices, Mask, cached_property
from .factors import hat_of
from .newton import Step, System


@dataclass(frozen=True)
class OrthogonalDesign:
    """Penalised `components` that are orthogonal to each other and to the unpenalised design.

    That holds under the weights `curvature`, which also give their sums of squares, `eigenvalues`.
    """

    unpenalized: Floats
    components: Floats
    eigenvalues: Floats
    curvature: Floats

    @cached_property
    def hat(self) -> Floats:
        """The map from a score to the step of the unpenalised coefficients."""
        return hat_of(self.unpenalized, self.curvature)

    @cached_property
    def squares(self) -> Floats:
        """The square of each entry of the components."""
        return np.square(self.components)


class Orthogonal(System):
    """One least squares fit on an `OrthogonalDesign`. A step takes two products with it."""

    def __init__(self, design: OrthogonalDesign, penalty: float) -> None:
        self._design, self._penalty = design, penalty
        self._diagonal = design.eigenvalues + penalty
        self.n_coef = len(design.unpenalized) + len(design.components)

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        design = self._design
        shrinkage = self._penalty * coef[0, :, len(design.unpenalized) :]
        own = score[0] @ design.hat
        rest = (score[0].dot(design.components.T) - shrinkage) / self._diagonal
        move = own @ design.unpenalized + rest.dot(design.components)
        change, shrinkage = np.hstack([own, rest]), np.hstack([0 * own, self._penalty * rest])
        return Step(change[None], move[None], shrinkage[None])

    def one_minus_leverage(self, curvature: Floats) -> Floats:
        """One minus each row's leverage."""
        design = self._design
        own = np.einsum("ij,ji->i", design.hat, design.unpenalized)
        return 1 - curvature * (own + (1 / self._diagonal).dot(design.squares))
