"""The forms of a ridge problem: through its Gram matrix, its design, or products alone."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._folds import Subset
from .._matrix import Columns, HeldColumns
from .._solver import (
    LEAST_DEFERRED,
    LEAST_ITERATED,
    CrossProduct,
    DeferredDual,
    DeferredPrimal,
    Dual,
    Iterative,
    Preconditioner,
    Primal,
    cheapest_form,
)
from .._support import Floats, cached_property, product_with
from .ridge import Ridge, RidgeFit, RidgeSystem

# In single precision, a design serves penalties above this share of the trace of the Hessian. A
# Gram matrix serves until the terms of η = G a are so many times as large as their sum.
_BLUR, _CANCELLING = 3e-6, 3e3


def cheapest_ridge(subset: Subset, columns: Columns, scale: Floats, n_fits: int) -> Ridge:
    """The cheapest form for some rough fits on standardised columns times `scale`.

    The subset must be `alone`. If the columns are in single precision, so are their products.
    """
    small = subset.problem.is_small and isinstance(columns, HeldColumns)
    form = cheapest_form(len(subset.rows), len(scale), np.inf if small else columns.cost, n_fits)
    if form == "iterative":
        return IterativeRidge(subset, columns, scale)
    values, size = columns.dense(), len(subset.unpenalized)
    factors, single = scale.astype(values.dtype)[:, None], values.dtype == np.float32
    if form == "gram":
        values = values if (scale == 1).all() else values * factors
        return GramRidge(subset, values.T @ values, rough=True, single=single)
    design = np.empty((size + len(values), values.shape[1]), values.dtype)
    design[:size] = subset.unpenalized
    np.multiply(values, factors, out=design[size:])
    return DesignRidge(subset, design, rough=True, single=single)


class BlurredError(ArithmeticError):
    """A penalty is so low that single precision is not enough."""


@dataclass(frozen=True)
class DirectRidge(Ridge):
    """A form that factorises. If only `rough` fits are wanted, a large problem puts that off.

    If its matrix has only `single` precision, too low a penalty raises `BlurredError`.
    """

    _: KW_ONLY
    rough: bool = False
    single: bool = False

    @property
    @abstractmethod
    def matrix(self) -> Floats:
        """The Gram matrix or the design, on the subset's rows."""

    @cached_property
    def _preconditioner(self) -> Preconditioner | None:
        """What the deferred systems share; None if none is deferred."""
        size, n_rows = self.matrix.shape
        # With one Hessian for all penalties, exact steps read a very tall design least often.
        tall = self.subset.loss.distribution.least_squares and n_rows > 5 * size
        if not self.rough or n_rows < LEAST_DEFERRED or size < LEAST_ITERATED or tall:
            return None
        return Preconditioner(self.subset.unpenalized, self.matrix, self.natural_penalty)


@dataclass(frozen=True)
class GramRidge(DirectRidge):
    """Wide data, by their Gram matrix over all rows."""

    gram: Floats
    dual = True

    @cached_property
    def matrix(self) -> Floats:
        if len(self.subset.rows) < len(self.gram):
            return self.subset.on_rows(self.gram[self.subset.rows])
        return self.gram.astype(float, copy=False) if len(self.gram) < LEAST_DEFERRED else self.gram

    def _system(self, penalty: float) -> RidgeSystem:
        system, shared = Dual(self.subset.unpenalized, self.matrix, penalty), self._preconditioner
        return DeferredDual(system, penalty, shared) if shared else system

    @cached_property
    def _squares(self) -> tuple[Floats, int]:
        return self.matrix.diagonal().astype(float), len(self.matrix)

    def _check(self, fit: RidgeFit) -> None:
        if self.single:
            size = np.linalg.norm(fit.coef[:, len(self.subset.unpenalized) :])
            spread = np.abs(fit.solution.eta - self.subset.null.eta).max()
            if size * self._squares[0].max() > _CANCELLING * spread:
                raise BlurredError

    def _squared_gradient_norm(self, score: Floats) -> float:
        return float(np.vdot(product_with(score, self.matrix), score))

    def _times(self, coef: Floats) -> Floats:
        return self.subset.to_all_rows(coef) @ self.gram

    def _least_shrunken(self, ratio: float) -> None:
        return None


@dataclass(frozen=True)
class DesignRidge(DirectRidge):
    """Tall data, by a design: the unpenalised one above further columns, on the subset's rows."""

    values: Floats

    @cached_property
    def matrix(self) -> Floats:
        return self.values

    @property
    def penalized(self) -> Floats:
        """The design without its unpenalised part."""
        return self.matrix[len(self.subset.unpenalized) :]

    @cached_property
    def null_hessian(self) -> CrossProduct:
        """The Hessian at the null model. Under least squares it never changes."""
        return CrossProduct(self.matrix, self.subset.null_derivatives[1])

    def _system(self, penalty: float) -> RidgeSystem:
        subset, shared = self.subset, self._preconditioner
        constant = self.null_hessian if subset.loss.distribution.least_squares else None
        system = Primal([self.matrix], len(subset.unpenalized), penalty, constant=constant)
        return DeferredPrimal(system, penalty, shared) if shared else system

    @cached_property
    def _squares(self) -> tuple[Floats, int]:
        return np.einsum("ji,ji->i", self.penalized, self.penalized), len(self.penalized)

    def _check(self, fit: RidgeFit) -> None:
        if self.single and fit.penalty < _BLUR * self.natural_penalty * self._squares[1]:
            raise BlurredError

    def _squared_gradient_norm(self, score: Floats) -> float:
        gradient = product_with(score, self.penalized.T)
        return float(np.vdot(gradient, gradient))

    def _times(self, coef: Floats) -> Floats:
        raise NotImplementedError("A design knows only the subset's rows.")

    def _least_shrunken(self, ratio: float) -> RidgeFit:
        if self.subset.loss.distribution.least_squares:  # which needs no search
            return self.at_penalty(self.least_penalty, tolerance=0.01)
        return self.near_ratio(ratio)


class ColumnRidge(DesignRidge):
    """The same from `values` that are the penalised columns on all rows, so that it can predict."""

    @cached_property
    def matrix(self) -> Floats:
        subset = self.subset
        design = np.empty((len(subset.unpenalized) + len(self.values), len(subset.rows)))
        own, penalized = np.split(design, [len(subset.unpenalized)])
        own[:] = subset.unpenalized
        self.values.take(subset.rows, 1, penalized, "clip")  # that mode needs no buffer
        return design

    def _times(self, coef: Floats) -> Floats:
        return coef @ self.values


@dataclass(frozen=True)
class IterativeRidge(Ridge):
    """Sparse or very large data, by products with `columns` over all rows, times their `scale`."""

    columns: Columns
    scale: Floats
    _floor = 1e-4

    def _system(self, penalty: float) -> RidgeSystem:
        subset = self.subset
        return Iterative(subset.all_unpenalized, self.columns, self.scale, subset.rows, penalty)

    @cached_property
    def _squares(self) -> tuple[Floats, int]:
        n_rows = len(self.subset.rows)
        return np.full(n_rows, self.scale @ self.scale), min(n_rows, len(self.scale))

    def _squared_gradient_norm(self, score: Floats) -> float:
        gradient = self.subset.gradient(self.columns, score) * self.scale
        return float(np.vdot(gradient, gradient))

    def _times(self, coef: Floats) -> Floats:
        return self.columns.times(coef * self.scale)

    def _least_shrunken(self, ratio: float) -> RidgeFit | None:
        return self.near_ratio(ratio) if len(self.scale) < len(self.subset.rows) else None
