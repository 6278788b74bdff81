"""Correlated normal predictors, when p is too large for a p × p covariance matrix.

Every structure is block diagonal with unit variances, and each kind of block has a recipe that
is linear in its size, both for drawing from it and for the quadratic form β'Σβ.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from scipy.signal import lfilter

from .._support import check_choice

Covariance = Literal["identity", "compound", "autocorrelated", "block"]

_COMPOUND_CORRELATION = 0.5
_AUTOCORRELATION = 0.9
_BLOCK_SIZE = 100


@dataclass(frozen=True)
class Blocks:
    """A run of `count` adjacent blocks of `size` predictors, from predictor `start` on."""

    start: int
    count: int
    size: int

    def of(self, array: np.ndarray) -> np.ndarray:
        """View these predictors of a C-ordered array, its first axis split into (count, size)."""
        part = array[self.start : self.start + self.count * self.size]
        return part.reshape(self.count, self.size, *array.shape[1:])


@dataclass(frozen=True)
class Structure:
    """A covariance matrix. Predictors in neither run of blocks are independent."""

    compound: Blocks = Blocks(0, 0, 1)
    autocorrelated: Blocks = Blocks(0, 0, 1)

    @classmethod
    def named(cls, covariance: Covariance, p: int) -> "Structure":
        """Lay out one of the paper's four structures over `p` predictors."""
        n_blocks = -(-p // _BLOCK_SIZE)
        half = n_blocks // 2
        structures = {
            "identity": cls(),
            "compound": cls(compound=Blocks(0, 1, p)),
            "autocorrelated": cls(autocorrelated=Blocks(0, 1, p)),
            "block": cls(
                compound=Blocks(0, half, _BLOCK_SIZE),
                autocorrelated=Blocks(half * _BLOCK_SIZE, n_blocks - half - 1, _BLOCK_SIZE),
            ),
        }
        check_choice("covariance", covariance, structures)
        return structures[covariance]

    def fill(self, x: np.ndarray, rng: np.random.Generator) -> None:
        """Overwrite `x`, predictors × observations and C-ordered, with draws from N(0, Σ)."""
        rng.standard_normal(out=x)

        # A factor shared by the block: x_j = √(1 − ρ) z_j + √ρ f.
        blocks = self.compound.of(x)
        factor = rng.standard_normal((self.compound.count, 1, x.shape[1]))
        blocks *= np.sqrt(1 - _COMPOUND_CORRELATION)
        blocks += np.sqrt(_COMPOUND_CORRELATION) * factor

        # A stationary AR(1) process: x_j = ρ x_{j−1} + √(1 − ρ²) z_j. A loop, because `lfilter`
        # would hold a second copy of x.
        steps = self.autocorrelated.of(x).swapaxes(0, 1)
        steps[1:] *= np.sqrt(1 - _AUTOCORRELATION**2)
        for previous, current in pairwise(steps):
            current += _AUTOCORRELATION * previous

    def variance_of(self, coef: np.ndarray) -> float:
        """Return β'Σβ: the diagonal's β'β, plus each block's terms off the diagonal."""
        b = self.compound.of(coef)
        compound = _COMPOUND_CORRELATION * (np.sum(b.sum(axis=1) ** 2) - np.sum(b**2))

        # The filter gives Σ_{i<j} ρ^(j−i) b_i for each j: the lower triangle times b.
        b = self.autocorrelated.of(coef)
        lower = lfilter([0, _AUTOCORRELATION], [1, -_AUTOCORRELATION], b) if b.size else b
        return float(coef @ coef + compound + 2 * np.sum(b * lower))
