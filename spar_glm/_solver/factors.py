"""Cholesky factors, and solving with them."""

import numpy as np
from scipy.linalg.blas import dtrsv
from scipy.linalg.lapack import dpotrf, dpotrs

from .._support import Floats, UnfittableError

# From this size on, the speed of a routine matters more than the cost of calling it.
_LARGE = 100


def cholesky(matrix: Floats) -> Floats:
    """The lower factor, with a tiny ridge only if `matrix` is singular."""
    if len(matrix) == 1 and 0 < matrix[0, 0] < np.inf:  # an intercept alone, in every wide fit
        return np.sqrt(matrix)
    diagonal, factor = matrix.diagonal(), _factor(matrix)
    if factor is not None and (factor.diagonal() ** 2 / diagonal).min() > 1e-13:
        return factor
    if np.isfinite(matrix).all():
        size = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
        for ridge in (1e-10, 1e-7, 1e-4, 1e-1):
            if (factor := _factor(matrix + np.diag(ridge * size))) is not None:
                return factor
    raise UnfittableError(
        "The fit overflowed: the response, offset or weights are too extreme for this family. "
        "Rescale them, or choose another link if the family has one."
    )


def _factor(matrix: Floats) -> Floats | None:
    """SciPy's routine is cheaper to call, but numpy's lets other threads run."""
    if len(matrix) < _LARGE:
        factor, failed = dpotrf(matrix.T, 1)
        return None if failed else factor
    try:
        return np.linalg.cholesky(matrix.T)
    except np.linalg.LinAlgError:
        return None


def solve_factored(factor: Floats, rows: Floats) -> Floats:
    """``rows @ inverse(matrix)``, from the matrix's `cholesky` factor."""
    stored, lower = (factor, 1) if factor.flags.f_contiguous else (factor.T, 0)
    if len(rows) > 1 or len(factor) < _LARGE:
        return dpotrs(stored, rows.T, lower)[0].T
    half = dtrsv(stored, rows[0], lower=lower, trans=1 - lower)  # a third of the time of dpotrs
    return dtrsv(stored, half, lower=lower, trans=lower)[None]


def hat_of(unpenalized: Floats, curvature: Floats) -> Floats:
    """U′(U W U′)⁻¹."""
    return solve_factored(cholesky((unpenalized * curvature) @ unpenalized.T), unpenalized.T)
