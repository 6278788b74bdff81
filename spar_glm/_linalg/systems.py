"""The linear algebra of a Newton step, in the forms that the solver is run on.

In each, the coefficients of the unpenalised block come first. W is the diagonal of curvatures
and s the score.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from .._support.arrays import Floats, Indices, Mask
from .._support.errors import UnfittableError
from .solver import Step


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
        "The fit overflowed: the response, offset or weights are too extreme for this family "
        "and link. Rescale them, or choose another link."
    )


class Primal:
    """Fits with a design D (columns × rows) each: a step solves with D W D′ + λI.

    Designs may differ in size; their coefficients are padded with zeros. With `single`, the
    Hessians are formed in single precision, which halves their cost. Gradients stay exact, so
    the solution is the same as long as the penalty dwarfs that rounding.
    """

    def __init__(
        self, designs: Sequence[Floats], n_free: int, penalty: Floats | float, single: bool = False
    ) -> None:
        self.designs = designs
        self._for_hessians = [design.astype("f") for design in designs] if single else designs
        self.ridge = np.zeros((len(designs), max(map(len, designs))))
        self.ridge[:, n_free:] = np.reshape(penalty, (-1, 1))
        self._factors: dict[int, Floats] = {}

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        ridge = self.ridge[fits]
        pull = ridge * coef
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
                hessian.ravel()[:: size + 1] += ridge[i, :size]
                self._factors[fit] = cholesky(hessian)
            gradient = design.dot(score[i]) - pull[i, :size]
            change[i, :size] = solved = dpotrs(self._factors[fit], gradient, 1)[0]
            solved.dot(design, move[i])
        return _primal_step(change, move, ridge, pull)

    def slack(self, curvature: Floats) -> Floats:
        """One minus each row's leverage in the first fit."""
        whitened = solve_triangular(self._factors[0], self.designs[0], lower=True)
        return 1 - curvature * np.einsum("ji,ji->i", whitened, whitened)


class Marginal:
    """One fit for each column, on the unpenalised block and that column, all solved at once."""

    def __init__(self, base: Floats, columns: Floats, penalty: float) -> None:
        self.base, self.columns = base, columns
        # The ridge on the unpenalised block acts on the Hessian alone, in case it is singular.
        self._damping = penalty * np.eye(len(base) + 1)
        self._ridge = np.r_[np.zeros(len(base)), penalty]
        self._products = (base[:, None] * base).reshape(-1, base.shape[1])

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`. These Hessians are so small that they are always made anew."""
        columns, n_free = self.columns[fits], len(self.base)
        weighted = columns * curvature
        hessian = np.empty((len(fits), n_free + 1, n_free + 1))
        hessian[:, :-1, :-1] = (curvature @ self._products.T).reshape(-1, n_free, n_free)
        hessian[:, -1, :-1] = hessian[:, :-1, -1] = weighted @ self.base.T
        hessian[:, -1, -1] = np.einsum("fi,fi->f", weighted, columns)
        pull = self._ridge * coef
        gradient = np.c_[score @ self.base.T, np.einsum("fi,fi->f", score, columns)] - pull
        hessian *= 1 + 1e-13 * np.eye(n_free + 1)
        change = np.linalg.solve(hessian + self._damping, gradient[..., None])[..., 0]
        move = change[:, :-1] @ self.base + change[:, -1:] * columns
        return _primal_step(change, move, self._ridge, pull)


def _primal_step(change: Floats, move: Floats, ridge: Floats, pull: Floats) -> Step:
    return Step(change, move, (pull * change).sum(axis=1), (ridge * change**2).sum(axis=1) / 2)


class Kernel:
    """One wide fit, through its Gram matrix K = X X′ alone.

    The penalised coefficients are X′a, so η = U b + K a and the penalty is λ a′K a / 2. With
    A = K + λW⁻¹, a step solves ``A Δa + U Δb = W⁻¹(s − λa)`` under ``U′(a + Δa) = 0``.
    """

    def __init__(self, base: Floats, gram: Floats, penalty: float) -> None:
        self.base, self.gram, self.penalty = base, gram, penalty

    def step(
        self, fits: Indices, coef: Floats, score: Floats, curvature: Floats, refactor: Mask
    ) -> Step:
        """See `System`."""
        if refactor[0]:
            self._factorise(curvature[0])
        dual = coef[0, len(self.base) :]
        working = (score[0] - self.penalty * dual) / self._curvature
        free = dpotrs(self._border, working @ self._solved_base + self.base @ dual, 1)[0]
        change = dpotrs(self._factor, working - free @ self.base, 1)[0]
        move = self.gram @ change
        return Step(
            np.concatenate([free, change])[None],
            (move + free @ self.base)[None],
            self.penalty * (dual @ move)[None],
            self.penalty * (change @ move)[None] / 2,
        )

    def _factorise(self, curvature: Floats) -> None:
        self._curvature = np.maximum(curvature, 1e-30 * curvature.max())
        matrix = self.gram.copy()
        matrix.ravel()[:: len(matrix) + 1] += self.penalty / self._curvature
        self._factor = cholesky(matrix)
        self._solved_base = dpotrs(self._factor, self.base.T, 1)[0]
        self._border = cholesky(self.base @ self._solved_base)

    def slack(self, curvature: Floats) -> Floats:
        """One minus each row's leverage: λW⁻¹ times the diagonal of the bordered inverse."""
        inverse = dtrtri(self._factor, lower=1)[0]
        border = dpotrs(self._border, self._solved_base.T, 1)[0]
        diagonal = np.einsum("ji,ji->i", inverse, inverse) - (border * self._solved_base.T).sum(
            axis=0
        )
        return self.penalty / self._curvature * diagonal
