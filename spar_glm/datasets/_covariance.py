"""Correlated normal predictors, when p is too large for a p × p covariance matrix.

Every structure is block diagonal with unit variances, and each kind of block has a recipe that
is linear in its size, both for drawing from it and for the quadratic form β'Σβ.
"""

from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.signal import lfilter

Covariance = Literal["identity", "compound", "autocorrelated", "block"]

_COMPOUND_CORRELATION = 0.5
_AUTOCORRELATION = 0.9
_BLOCK_SIZE = 100


def _blocks(covariance: Covariance, array: np.ndarray) -> list[np.ndarray]:
    """View the compound and the autocorrelated blocks of predictors × anything.

    The remaining predictors are independent.
    """
    p, n_blocks = len(array), -(-len(array) // _BLOCK_SIZE)
    compound, both, size = {
        "identity": (0, 0, 1),
        "compound": (1, 1, p),
        "autocorrelated": (0, 1, p),
        "block": (n_blocks // 2, n_blocks - 1, _BLOCK_SIZE),
    }[covariance]
    return np.split(array[: both * size].reshape(both, size, *array.shape[1:]), [compound])


def fill(x: np.ndarray, covariance: Covariance, rng: np.random.Generator) -> None:
    """Overwrite `x`, predictors × observations and C-ordered, with draws from N(0, Σ)."""
    compound, autocorrelated = _blocks(covariance, rng.standard_normal(out=x))

    # A factor shared by the block: x_j = √(1 − ρ) z_j + √ρ f.
    factor = rng.standard_normal((len(compound), 1, x.shape[1]))
    compound *= np.sqrt(1 - _COMPOUND_CORRELATION)
    compound += np.sqrt(_COMPOUND_CORRELATION) * factor

    # A stationary AR(1) process: x_j = ρ x_{j−1} + √(1 − ρ²) z_j. A loop, because `lfilter` would
    # hold a second copy of x.
    steps = autocorrelated.swapaxes(0, 1)
    steps[1:] *= np.sqrt(1 - _AUTOCORRELATION**2)
    for previous, current in pairwise(steps if steps.size else ()):
        current += _AUTOCORRELATION * previous


def variance_of(coef: np.ndarray, covariance: Covariance) -> float:
    """Return β'Σβ: the diagonal's β'β, plus each block's terms off the diagonal."""
    a, b = _blocks(covariance, coef)
    compound = _COMPOUND_CORRELATION * (np.sum(a.sum(axis=1) ** 2) - np.sum(a**2))

    # The filter gives Σ_{i<j} ρ^(j−i) b_i for each j: the lower triangle times b.
    lower = lfilter([0, _AUTOCORRELATION], [1, -_AUTOCORRELATION], b) if b.size else b
    return float(coef @ coef + compound + 2 * np.sum(b * lower))
