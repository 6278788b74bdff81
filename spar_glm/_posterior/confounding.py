"""A treatment's effect when the small effects on it and on the response go together.

The treatment d and the response y each have a background, and a column's two small effects have
the correlation r:

    d = X c + v,    y = a d + X b + e.

A model of y alone shrinks the confounders, and leaves their rest to a (Hahn, Carvalho, Puelz and
He 2018). Given d, the background of y has a mean along the shrunken fit of d, which the data can
only partly tell from d itself. Averaging over r carries that doubt into the interval for a.

Along an eigenvector with the eigenvalue e, let the fit of d keep the share s = h_d e / (1 + h_d e).
Then y has the mean a d + σ r √(h_y / h_d) s d / σ_d, and the variance σ² (1 + h_y e (1 − r² s)).
"""

import numpy as np
from scipy.linalg import orth
from scipy.special import softmax

from .._support import Floats
from .background import LOG_PRIOR, RATIOS

# The sizes of r, and the prior of each with either sign. It favours ±1, since a single common
# cause, such as a batch or the patients' age, gives that.
_SIZES, _PRIOR = np.array([0.15, 0.45, 0.7, 0.9, 1.0]), np.array([1, 1, 1, 1.5, 4])
# Every other value of h is enough here. A response without noise would allow any confounding, so
# the data must show it.
_RATIOS = RATIOS[1::2]
_LOG_PRIOR = LOG_PRIOR[1::2] - np.log1p(_RATIOS / 10)
# Cells whose log probability is this far below the best are left out.
_NEGLIGIBLE = 7


def given_covariates(
    y: Floats, d: Floats, covariates: Floats, eigenvalues: Floats, df: int
) -> Floats:
    """The centre, scale and weight of the effect × cells of a grid, beside some fixed columns."""
    covariates = orth(covariates.T, 1e-5).T if len(covariates) else covariates
    df, kept = df - len(covariates), 1 / (1 + _RATIOS[:, None] * eigenvalues)
    squares, slopes, logs = _beside(covariates, d[None], kept)
    squares = np.maximum(squares[:, 0, 0], 1e-12 * d @ d)
    of_d, cells = _LOG_PRIOR + logs - df / 2 * np.log(squares), []
    ratios, sizes = (own.reshape(-1, 1) for own in np.meshgrid(_RATIOS, _SIZES))
    prior = np.add.outer(np.log(_PRIOR), _LOG_PRIOR).ravel()
    for k in np.flatnonzero(of_d > of_d.max() - _NEGLIGIBLE):
        fitted = (1 - kept[k]) * (d - slopes[k, :, 0] @ covariates) * np.sqrt(df / squares[k])
        weights = 1 / (1 + ratios * eigenvalues * (1 - sizes**2 * (1 - kept[k])))
        products, _, logs = _beside(covariates, np.array([d, y, fitted]), weights)
        (dd, dy, fd), (_, yy, yf), (_, _, ff) = products.transpose(1, 2, 0)
        dd = np.maximum(dd, 1e-12 * d @ d)
        shift = np.c_[[1, -1]] * (sizes * np.sqrt(ratios / _RATIOS[k])).T
        yy = np.maximum(yy - dy * dy / dd, 1e-12 * y @ y)
        ys, ss = shift * (yf - dy * fd / dd), shift**2 * (ff - fd * fd / dd)
        # σ is in both the mean and the variance. Its most likely inverse solves a quadratic.
        inverse = (ys + np.sqrt(ys * ys + 4 * yy * (df - 1))) / (2 * yy)
        logs = logs + of_d[k] + prior + (df - 1) * np.log(inverse)
        logs -= (yy * inverse**2 - 2 * ys * inverse + ss + np.log(dd)) / 2
        bias = shift * fd / dd / inverse
        scales = np.sqrt(1 / (dd * inverse**2) + bias**2 / (2 * df))
        cells.append(np.reshape([dy / dd - bias, scales, logs], (3, -1)))
    centres, scales, logs = np.hstack(cells)
    return np.array([centres, scales, softmax(logs)])[:, logs > logs.max() - 2 * _NEGLIGIBLE]


def _beside(covariates: Floats, vectors: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress some vectors on the covariates, under each row of weights.

    This gives the products of their residuals, their slopes, and the restricted log-likelihood's
    part from the determinants.
    """
    size, stacked = len(covariates), np.r_[covariates, vectors]
    products = (stacked * weights[:, None]) @ stacked.T
    own, cross = products[:, :size, :size], products[:, :size, size:]
    slopes = np.linalg.solve(own, cross)
    logs = (np.log(weights).sum(axis=1) - np.linalg.slogdet(own)[1]) / 2
    return products[:, size:, size:] - cross.swapaxes(1, 2) @ slopes, slopes, logs
