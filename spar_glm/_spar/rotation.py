"""Ridge least squares on principal components: one eigendecomposition serves every penalty.

A rotation of the columns changes neither the penalty nor the fitted values. It costs as much as
five fits with their leverages, so it pays where more penalties than that are tried.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._ridge import DesignRidge, GramRidge, Ridge, RidgeFit
from .._solver import Orthogonal, OrthogonalDesign, hat_of
from .._support import Floats, cached_property


@dataclass(frozen=True)
class RotatedRidge(Ridge):
    """It has the deviances and leverages of the `original`, but not its coefficients."""

    original: Ridge
    design: OrthogonalDesign

    def _system(self, penalty: float) -> Any:
        return Orthogonal(self.design, penalty)

    @cached_property
    def _squares(self) -> tuple[Floats, int]:
        return self.original._squares

    def _squared_gradient_norm(self, score: Floats) -> float:
        return self.original._squared_gradient_norm(score)

    def _times(self, coef: Floats) -> Floats:
        raise NotImplementedError("The components cover only the subset's rows.")

    def _least_shrunken(self, ratio: float) -> RidgeFit:
        return self.at_penalty(self.least_penalty)


def rotated(ridge: Ridge) -> Ridge:
    """The same problem on its principal components, if it is least squares on a held matrix."""
    subset = ridge.subset
    if not (subset.loss.distribution.least_squares and isinstance(ridge, DesignRidge | GramRidge)):
        return ridge
    unpenalized, weights = subset.unpenalized, subset.null_derivatives[1]
    size, hat = len(unpenalized), weights[:, None] * hat_of(unpenalized, weights)

    def residuals(values: Floats) -> Floats:
        return values - (values @ hat) @ unpenalized

    if isinstance(ridge, GramRidge):
        root = np.sqrt(weights)
        gram = residuals(residuals(ridge.matrix).T) * root * root[:, None]
        eigenvalues, vectors = np.linalg.eigh(gram)
        components = vectors.T * np.sqrt(np.maximum(eigenvalues, 0))[:, None] / root
    else:
        hessian = ridge.null_hessian.matrix
        explained = (ridge.penalized @ hat) @ hessian[:size, size:]
        eigenvalues, vectors = np.linalg.eigh(hessian[size:, size:] - explained)
        components = vectors.T @ residuals(ridge.penalized)
    design = OrthogonalDesign(unpenalized, components, np.maximum(eigenvalues, 0), weights)
    return RotatedRidge(subset, ridge, design)


def unrotated(fit: RidgeFit, ridge: Ridge) -> RidgeFit:
    """A fit to `ridge` or to its rotation, with the coefficients of the columns."""
    return ridge.at_penalty(fit.penalty) if isinstance(fit.system, Orthogonal) else fit
