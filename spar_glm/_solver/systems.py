"""The linear algebra of a Newton step, in the forms that the solver is run on.

In each, the coefficients of the unpenalised block come first. W is the diagonal of curvatures
and s the score.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from .._matrix import Columns
from .._support import Floats, Indices, Mask, UnfittableError
from .newton import Step, newton_step


def cholesky(matrix: Floats) -> Floats:
    """The lower factor, with a tiny ridge only if `matrix` is singular."""
    diagonal = matrix.diagonal()
    factor, failed = dpotrf(matrix.T, 1)
    if not failed and (factor.diagonal() ** 2 / diagonal).min() > 1e-13:
        return factor
    if np.isfinite(matrix).all():
        size = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
        for ridge in (1e-10, 1e-7, 1e-4, 1e-1):
            factor, failed = dpotrf(matrix + np.diag(ridge * size), 1)
            if not failed:
                return factor
    raise UnfittableError(
        "The fit overflowed: the response, offset or weights are too extreme for this family. "
        "Rescale them, or choose another link if the family has one."
    )


class Primal:
    """Fits with a design D (columns × rows) each: a step solves with D W D′ + λI.

    Designs may differ in size; their coefficients are padded with zeros. With `single`, the
    Hessians are formed in single precision, which halves their cost. Gradients stay exact, so
    the solution is the same as long as the penalty dwarfs that rounding.
    """

    exact = True

    def __init__(
        self,
        designs: Sequence[Floats],
        n_unpenalized: int,
        penalty: Floats | float,
        single: bool = False,
    ) -> None:
        self.designs = designs
        self._for_hessians = [design.astype("f") for design in designs] if single else designs
        self.ridge = np.zeros((len(designs), 1, max(map(len, designs))))
        self.ridge[..., n_unpenalized:] = np.reshape(penalty, (-1, 1, 1))
        self._factors: dict[int, Floats] = {}

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        ridge = self.ridge[fits]
        shrinkage = ridge * coef
        if refactor.any():
            units = curvature.max(axis=1) + 1e-300
            root = np.sqrt(curvature / units[:, None]).astype(self._for_hessians[0].dtype)
        change, move = np.zeros(coef.shape), np.empty(score.shape)
        for i, (fit, anew) in enumerate(zip(fits.tolist(), refactor.tolist(), strict=True)):
            design = self.designs[fit]
            size = len(design)
            if anew:
                weighted = self._for_hessians[fit] * root[i]
                hessian = np.multiply(weighted.dot(weighted.T), units[i], dtype=float)
                hessian.ravel()[:: size + 1] += ridge[i, 0, :size]
                self._factors[fit] = cholesky(hessian)
            gradient = score[i].dot(design.T) - shrinkage[i, :, :size]
            change[i, :, :size] = solved = dpotrs(self._factors[fit], gradient.T, 1)[0].T
            solved.dot(design, move[i])
        return Step(change, move, ridge * change)

    def one_minus_leverage(self, curvature: Floats) -> Floats:
        """One minus each row's leverage in the first fit."""
        whitened = solve_triangular(self._factors[0], self.designs[0], lower=True)
        return 1 - curvature * np.einsum("ji,ji->i", whitened, whitened)


class Marginal:
    """One fit for each column, on the unpenalised block and that column, all solved at once."""

    exact = True

    def __init__(self, unpenalized: Floats, columns: Floats, penalty: float) -> None:
        self._block, self._columns = unpenalized, columns
        # The ridge on the unpenalised block acts on the Hessian alone, in case it is singular.
        self._damping = penalty * np.eye(len(unpenalized) + 1)
        self._ridge = np.r_[np.zeros(len(unpenalized)), penalty]
        self._products = (unpenalized[:, None] * unpenalized).reshape(-1, unpenalized.shape[1])

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`. These Hessians are so small that they are always made anew."""
        block, columns, size = self._block, self._columns[fits], len(self._block)
        weighted = columns * curvature
        hessian = np.empty((len(fits), size + 1, size + 1))
        hessian[:, :-1, :-1] = (curvature @ self._products.T).reshape(-1, size, size)
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = weighted @ block.T
        hessian[:, -1, -1] = np.einsum("fi,fi->f", weighted, columns)
        hessian *= 1 + 1e-13 * np.eye(size + 1)
        gradient = np.dstack([np.inner(score, block), np.einsum("fki,fi->fk", score, columns)])
        gradient -= self._ridge * coef
        change = np.linalg.solve(hessian + self._damping, gradient.swapaxes(1, 2)).swapaxes(1, 2)
        move = np.tensordot(change[..., :-1], block, 1) + change[..., -1:] * columns[:, None]
        return Step(change, move, self._ridge * change)


class Kernel:
    """One wide fit, through its Gram matrix G = X X′ alone. U is the unpenalised block.

    The penalised coefficients are X′a, so η = U b + G a and the penalty is λ a′G a / 2. With
    A = G + λW⁻¹, a step solves ``A Δa + U Δb = W⁻¹(s − λa)`` under ``U′(a + Δa) = 0``.
    """

    exact = True

    def __init__(self, unpenalized: Floats, gram: Floats, penalty: float) -> None:
        self._block, self._gram, self._penalty = unpenalized, gram, penalty

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        if refactor[0]:
            self._factorise(curvature[0])
        block, size = self._block, len(self._block)
        a = coef[0, :, size:]
        working = (score[0] - self._penalty * a) / self._curvature
        change, shrinkage = np.empty(coef.shape), np.zeros(coef.shape)
        gradient = working.dot(self._solved) + a.dot(block.T)
        change[0, :, :size] = change_b = dpotrs(self._border, gradient.T, 1)[0].T
        by_block = change_b.dot(block)
        change[0, :, size:] = change_a = dpotrs(self._factor, (working - by_block).T, 1)[0].T
        move = change_a.dot(self._gram)
        shrinkage[0, :, size:] = self._penalty * move
        return Step(change, (move + by_block)[None], shrinkage)

    def _factorise(self, curvature: Floats) -> None:
        self._curvature = np.maximum(curvature, 1e-30 * curvature.max())
        matrix = self._gram.copy()
        matrix.ravel()[:: len(matrix) + 1] += self._penalty / self._curvature
        self._factor = cholesky(matrix)
        self._solved = dpotrs(self._factor, self._block.T, 1)[0]
        self._border = cholesky(self._block @ self._solved)

    def one_minus_leverage(self, curvature: Floats) -> Floats:
        """One minus each row's leverage: λW⁻¹ times the diagonal of the bordered inverse."""
        inverse, solved = dtrtri(self._factor, lower=1)[0], self._solved.T
        border = (dpotrs(self._border, solved, 1)[0] * solved).sum(axis=0)
        return self._penalty / self._curvature * (np.einsum("ji,ji->i", inverse, inverse) - border)


class Iterative:
    """One fit through products with its columns alone, so that sparse columns stay sparse.

    The columns cover all rows, have variance 1, and are multiplied by `scale`. So the diagonal of
    the Hessian is known without reading them, and a step divides the gradient by it.
    """

    exact = False

    def __init__(
        self, unpenalized: Floats, columns: Columns, scale: Floats, rows: Indices, penalty: float
    ) -> None:
        self._block, self._columns, self._scale = unpenalized, columns, scale
        self._rows, size = rows, len(unpenalized)
        self._ridge = np.r_[np.zeros(size), np.full(len(scale), penalty)]
        self._variances = np.r_[np.ones(size), scale**2]

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        padded = np.zeros((score.shape[1], self._block.shape[1]))
        padded[:, self._rows] = score[0]
        gradient = np.hstack([padded @ self._block.T, self._columns.against(padded) * self._scale])
        change = (gradient - self._ridge * coef) / (curvature.sum() * self._variances + self._ridge)
        own, rest = np.split(change[0], [len(self._block)], axis=1)
        move = own @ self._block + self._columns.times(rest * self._scale)
        return Step(change, move[None, :, self._rows], self._ridge * change)

    def one_minus_leverage(self, curvature: Floats) -> Floats:
        """One minus each row's leverage, were it to depend on the row's curvature alone.

        The mean is Hutchinson's estimate, from one vector of random signs.
        """
        signs = np.random.default_rng(0).choice([-1, 1], (1, 1, len(curvature)))
        probe = np.sqrt(curvature) * signs
        first, zero = np.zeros(1, int), np.zeros((1, 1, len(self._ridge)))
        step = newton_step(self, first, zero, probe, curvature[None], first > 0, None, 1e-7)
        mean = np.clip(1 - np.vdot(probe, step.eta) / len(curvature), 1e-9, 1)
        slacks = 1 / (1 + np.logspace(-4, 10, 141)[:, None] * curvature / curvature.mean())
        nearest = slacks[np.abs(np.log(slacks.mean(axis=1) / mean)).argmin()]
        return np.minimum(nearest * mean / nearest.mean(), 1)


class Directions:
    """One fit of a factor for each of some given linear predictors, which have all K outputs."""

    exact = True

    def __init__(self, directions: Floats, penalty: float = 0.0) -> None:
        self._directions, self._penalty = directions, penalty

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        flat = self._directions.reshape(len(self._directions), -1)
        if refactor[0]:
            bend = (self._directions * curvature).reshape(flat.shape) @ flat.T
            self._factor = cholesky(bend + self._penalty * np.eye(len(flat)))
        change = dpotrs(self._factor, flat @ score.ravel() - self._penalty * coef.ravel(), 1)[0]
        move, change = (change @ flat).reshape(score.shape), change[None, None]
        return Step(change, move, self._penalty * change)
