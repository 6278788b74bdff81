"""The linear algebra of a Newton step, in the forms that the solver is run on.

In each, the coefficients of the unpenalised design come first. W is the diagonal of curvatures
and s the score.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.blas import dcopy
from scipy.linalg.lapack import dtrtri

from .._matrix import Columns
from .._support import Floats, Indices, Mask, cached_property, product_with
from .factors import cholesky, solve_factored
from .newton import Step, System, newton_step


@dataclass(frozen=True)
class CrossProduct:
    """D W D′ of a tall least squares fit, which is the same at every penalty."""

    design: Floats
    curvature: Floats

    @cached_property
    def matrix(self) -> Floats:
        """The product."""
        return _weighted_product(self.design, self.curvature)


def _weighted_product(design: Floats, curvature: Floats) -> Floats:
    """D W D′, computed in the precision of the design."""
    unit = curvature.max() + 1e-300
    if curvature.min() < unit:
        design = design * np.sqrt(curvature / unit).astype(design.dtype)
    return np.multiply(design.dot(design.T), unit, dtype=float)


class Primal(System):
    """Fits with a design D (columns × rows) each: a step solves with D W D′ + λI.

    Designs may differ in size; their coefficients are padded with zeros. With `single`, the
    Hessians are formed in single precision, which halves their cost. Gradients stay exact, so
    the solution is the same as long as the penalty dwarfs that rounding. Under least squares,
    D W D′ never changes, and a lone fit can be given it as `constant`.
    """

    def __init__(
        self,
        designs: Sequence[Floats],
        n_unpenalized: int,
        penalty: Floats | float,
        single: bool = False,
        constant: CrossProduct | None = None,
    ) -> None:
        self.designs, self._constant = designs, constant
        self._for_hessians = [design.astype("f") for design in designs] if single else designs
        self.n_coef = max(map(len, designs))
        self.ridge = np.zeros((len(designs), 1, self.n_coef))
        self.ridge[..., n_unpenalized:] = np.reshape(penalty, (-1, 1, 1))
        self._factors: dict[int, Floats] = {}

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        ridge = self.ridge[fits]
        shrinkage = ridge * coef
        change, move = np.zeros(coef.shape), np.empty(score.shape)
        for i, (fit, anew) in enumerate(zip(fits.tolist(), refactor.tolist(), strict=True)):
            design = self.designs[fit]
            size = len(design)
            if anew:
                self.factorise(curvature[i], fit)
            gradient = product_with(score[i], design.T) - shrinkage[i, :, :size]
            change[i, :, :size] = solved = solve_factored(self._factors[fit], gradient)
            move[i] = product_with(solved, design)
        return Step(change, move, ridge * change)

    def factorise(self, curvature: Floats, fit: int = 0) -> None:
        """Factorise the Hessian of one fit."""
        if self._constant:
            hessian = self._constant.matrix.copy()
        else:
            hessian = _weighted_product(self._for_hessians[fit], curvature)
        hessian.ravel()[:: len(hessian) + 1] += self.ridge[fit, 0, : len(hessian)]
        self._factors[fit] = cholesky(hessian)

    def one_minus_leverage(self, curvature: Floats) -> Floats:
        """One minus each row's leverage in the first fit."""
        whitened = solve_triangular(self._factors[0], self.designs[0], lower=True)
        return 1 - curvature * np.einsum("ji,ji->i", whitened, whitened)


class Marginal(System):
    """One fit for each column, on the unpenalised design and that column, all solved at once."""

    def __init__(self, unpenalized: Floats, columns: Floats, penalty: float) -> None:
        self._unpenalized, self._columns = unpenalized, columns
        # The ridge on the unpenalised design acts on the Hessian alone, in case it is singular.
        self._damping = penalty * np.eye(len(unpenalized) + 1)
        self._ridge = np.r_[np.zeros(len(unpenalized)), penalty]
        self._products = (unpenalized[:, None] * unpenalized).reshape(-1, unpenalized.shape[1])

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`. These Hessians are so small that they are always made anew."""
        unpenalized, columns, size = self._unpenalized, self._columns[fits], len(self._unpenalized)
        weighted = columns * curvature
        hessian = np.empty((len(fits), size + 1, size + 1))
        hessian[:, :-1, :-1] = (curvature @ self._products.T).reshape(-1, size, size)
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = weighted @ unpenalized.T
        hessian[:, -1, -1] = np.einsum("fi,fi->f", weighted, columns)
        hessian *= 1 + 1e-13 * np.eye(size + 1)
        gradient = np.dstack(
            [np.inner(score, unpenalized), np.einsum("fki,fi->fk", score, columns)]
        )
        gradient -= self._ridge * coef
        change = np.linalg.solve(hessian + self._damping, gradient.swapaxes(1, 2)).swapaxes(1, 2)
        move = np.tensordot(change[..., :-1], unpenalized, 1) + change[..., -1:] * columns[:, None]
        return Step(change, move, self._ridge * change)


class Dual(System):
    """One wide fit, through its Gram matrix G = X X′ alone. U is the unpenalised design.

    The penalised coefficients are X′a, so η = U b + G a and the penalty is λ a′G a / 2. With
    A = G + λW⁻¹, a step solves ``A Δa + U Δb = W⁻¹(s − λa)`` under ``U′(a + Δa) = 0``.
    """

    def __init__(self, unpenalized: Floats, gram: Floats, penalty: float) -> None:
        self._unpenalized, self._gram, self._penalty = unpenalized, gram, penalty
        self.n_coef = len(unpenalized) + len(gram)

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        if refactor[0]:
            self.factorise(curvature[0])
        a = coef[0, :, len(self._unpenalized) :]
        working = (score[0] - self._penalty * a) / self._curvature
        change_b = solve_factored(self._border, working @ self._solved.T + a @ self._unpenalized.T)
        change_a = solve_factored(self._factor, working - change_b @ self._unpenalized)
        return self.step_of(change_b, change_a, product_with(change_a, self._gram))

    def step_of(self, change_b: Floats, change_a: Floats, move: Floats) -> Step:
        """From Δb, Δa and G Δa."""
        change = np.concatenate([change_b, change_a], axis=1)
        shrinkage = np.concatenate([0 * change_b, self._penalty * move], axis=1)
        return Step(change[None], (move + change_b @ self._unpenalized)[None], shrinkage[None])

    def factorise(self, curvature: Floats) -> None:
        """Factorise A, and then U′A⁻¹U."""
        self._curvature = np.maximum(curvature, 1e-30 * curvature.max())
        # Numpy's own copy would hand over to another thread, which costs more than the copying.
        matrix = dcopy(self._gram.ravel(), np.empty(self._gram.size))
        matrix[:: len(self._gram) + 1] += self._penalty / self._curvature
        self._factor = cholesky(matrix.reshape(self._gram.shape))
        self._solved = solve_factored(self._factor, self._unpenalized)
        self._border = cholesky(self._unpenalized @ self._solved.T)

    def one_minus_leverage(self, curvature: Floats) -> Floats:
        """One minus each row's leverage: λW⁻¹ times the diagonal of the bordered inverse."""
        inverse, solved = dtrtri(self._factor, lower=1)[0], self._solved.T
        border = (solve_factored(self._border, solved) * solved).sum(axis=1)
        return self._penalty / self._curvature * (np.einsum("ji,ji->i", inverse, inverse) - border)

    def residuals(self, coef: Floats) -> Floats:
        """The working residuals W⁻¹s of a solution, where s = λa. They do not pass through η."""
        return self._penalty / self._curvature * coef[:, len(self._unpenalized) :]


class Iterative(System):
    """One fit through products with its columns alone, so that sparse columns stay sparse.

    The columns cover all rows, have variance 1, and are multiplied by `scale`. So the diagonal of
    the Hessian is known without reading them, and a step divides the gradient by it.
    """

    exact = False

    def __init__(
        self, unpenalized: Floats, columns: Columns, scale: Floats, rows: Indices, penalty: float
    ) -> None:
        self._unpenalized, self._columns, self._scale = unpenalized, columns, scale
        size = len(unpenalized)
        self._rows, self.n_coef = rows, size + len(scale)
        self._ridge = np.r_[np.zeros(size), np.full(len(scale), penalty)]
        self._variances = np.r_[np.ones(size), scale**2]

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        padded = np.zeros((score.shape[1], self._unpenalized.shape[1]))
        padded[:, self._rows] = score[0]
        gradient = np.hstack(
            [padded @ self._unpenalized.T, self._columns.against(padded) * self._scale]
        )
        change = (gradient - self._ridge * coef) / (curvature.sum() * self._variances + self._ridge)
        own, rest = np.split(change[0], [len(self._unpenalized)], axis=1)
        move = own @ self._unpenalized + self._columns.times(rest * self._scale)
        return Step(change, move[None, :, self._rows], self._ridge * change)

    def one_minus_leverage(self, curvature: Floats) -> Floats:
        """See `estimated_one_minus_leverage`."""
        return estimated_one_minus_leverage(self, self.n_coef, curvature, 1e-7)


def estimated_one_minus_leverage(
    system: System, size: int, curvature: Floats, tolerance: float
) -> Floats:
    """One minus each row's leverage, were it to depend on the row's curvature alone.

    The mean is Hutchinson's estimate, from one vector of random signs. The fit has `size`
    coefficients.
    """
    signs = np.random.default_rng(0).choice([-1, 1], (1, 1, len(curvature)))
    probe = np.sqrt(curvature) * signs
    first, zero = np.zeros(1, int), np.zeros((1, 1, size))
    step = newton_step(system, first, zero, probe, curvature[None], first > 0, None, tolerance)
    mean = np.clip(1 - np.vdot(probe, step.eta) / len(curvature), 1e-9, 1)
    slacks = 1 / (1 + np.logspace(-4, 10, 141)[:, None] * curvature / curvature.mean())
    nearest = slacks[np.abs(np.log(slacks.mean(axis=1) / mean)).argmin()]
    return np.minimum(nearest * mean / nearest.mean(), 1)


class Directions(System):
    """One fit of a factor for each of some given linear predictors, which have all K outputs."""

    def __init__(self, directions: Floats, penalty: Floats | float = 0.0) -> None:
        self._directions, self._penalty = directions, penalty

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        flat = self._directions.reshape(len(self._directions), -1)
        if refactor[0]:
            bend = (self._directions * curvature).reshape(flat.shape) @ flat.T
            self._factor = cholesky(bend + self._penalty * np.eye(len(flat)))
        change = solve_factored(self._factor, flat @ score.ravel() - self._penalty * coef[0])
        move, change = (change @ flat).reshape(score.shape), change[None]
        return Step(change, move, self._penalty * change)
