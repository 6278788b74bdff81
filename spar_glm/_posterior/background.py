"""The many small effects, in the coordinates in which they only change the weights of the rows.

If every coefficient has a small normal prior, the response has the covariance σ²(I + h K), where K
is the Gram matrix of the columns. Along the eigenvectors of K that is diagonal, whatever h is. So
the small effects are integrated out, and never sampled.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from .._folds import Subset, map_columns
from .._support import Floats, Indices, cached_property
from .noise import Noise

# The values of h, and their prior: one part for no background, and otherwise even in the share
# h / (1 + h) that it explains, with a tail for responses as precise as a spectrum's.
RATIOS = np.r_[0, np.logspace(-1.5, 1.5, 13), np.logspace(1.9, 5.1, 9)]
_PRIOR = np.gradient(RATIOS / (1 + RATIOS)) + 0.004 + 0.2 * (RATIOS == 0)
LOG_PRIOR = np.log(_PRIOR / _PRIOR.sum())
# A small effect has at most this share of the response's variance, on average. Without a limit, the
# background of a few columns or of a narrow block would take in their large effects.
SMALL = 0.02


@dataclass(frozen=True)
class Predictors:
    """A subset's standardised columns, and the relative prior `variances` of their coefficients.

    The subset's Gram matrix, if it has one, is weighted by those.
    """

    subset: Subset
    variances: Floats

    def take(self, index: Indices) -> Floats:
        """Some columns, in increasing order, on the subset's rows."""
        subset = self.subset
        if not len(index):
            return np.empty((0, len(subset.rows)))
        return subset.on_rows(subset.scaling[index].apply(subset.problem.source.take(index)))

    @cached_property
    def held(self) -> Floats | None:
        """All columns, unless they are many and wider than tall."""
        is_held = self.subset.gram is None or self.subset.problem.is_small
        return self.take(np.arange(len(self.variances))) if is_held else None

    def gram(self, rows: Indices) -> Floats:
        """The weighted Gram matrix of some of the subset's rows."""
        if self.subset.gram is not None:
            return self.subset.gram[np.ix_(*[self.subset.rows[rows]] * 2)]
        assert self.held is not None
        return (self.held[:, rows].T * self.variances) @ self.held[:, rows]


@dataclass(frozen=True)
class Background:
    """The `axes` × whitened rows along which the columns vary, and K's `eigenvalues` there.

    K is the weighted Gram matrix over `size`, so that its eigenvalues average 1. `lift` is the Gram
    matrix between the axes and the rows as they are, on the same scale.
    """

    predictors: Predictors
    noise: Noise
    axes: Floats
    eigenvalues: Floats
    size: float
    lift: Floats

    @classmethod
    def of(cls, predictors: Predictors, noise: Noise) -> "Background":
        """Decompose the Gram matrix of the rows or, if that is smaller, of the columns."""
        if is_wide := predictors.subset.gram is not None:
            half = noise(predictors.gram(np.arange(len(noise.groups))))
            values, vectors = eigh(noise(half.T), driver="evd")
        else:
            assert predictors.held is not None
            columns = predictors.held * np.sqrt(predictors.variances)[:, None]
            half = noise(columns)
            values, vectors = eigh(half @ half.T, driver="evd")
        kept = values > max(1e-11 * values[-1], 1e-9)
        values, vectors, size = values[kept], vectors[:, kept].T, values[kept].sum() / noise.df or 1
        if is_wide:
            return cls(predictors, noise, vectors, values / size, size, vectors @ half.T / size)
        root = np.sqrt(values)[:, None]
        lift = root * vectors @ columns / size
        return cls(predictors, noise, vectors @ half / root, values / size, size, lift)

    @cached_property
    def weights(self) -> Floats:
        """For each value of h, the weight of each coordinate."""
        return 1 / (1 + RATIOS[:, None] * self.eigenvalues)

    def coordinates(self, white: Floats) -> tuple[Floats, float]:
        """A whitened response along the axes, and the sum of squares that no column can reach."""
        along = self.axes @ white
        return along, float(np.square(white - along @ self.axes).sum() + 1e-12 * white @ white)

    def rotate(self, columns: Floats) -> Floats:
        """Standardised columns along the axes, in single precision."""
        return self.noise(columns).astype("f") @ self.axes.T.astype("f")

    @cached_property
    def _rotated(self) -> Floats | None:
        return None if self.predictors.held is None else self.rotate(self.predictors.held)

    def take(self, index: Indices) -> Floats:
        """Some rotated columns, in increasing order."""
        held = self._rotated
        return self.rotate(self.predictors.take(index)) if held is None else held[index]

    def map(self, function: Callable[[Floats], Floats]) -> Floats:
        """A function of rotated columns that has a row for each, over all of them."""
        if self._rotated is not None:
            return function(self._rotated)
        return map_columns([self.predictors.subset], [lambda x: function(self.rotate(x))])[0]

    def precision(self, ratio: float, columns: Indices, variances: Floats) -> "Precision":
        """At this h, if some columns have large effects whose variances are these times σ²."""
        weights, x = 1 / (1 + ratio * self.eigenvalues), self.take(columns)
        factor = np.linalg.cholesky((x * weights) @ x.T + np.diag(1 / variances))
        large = np.linalg.solve(factor, x * weights) @ self.axes
        return Precision(np.r_[self.noise.basis, np.sqrt(1 - weights)[:, None] * self.axes, large])


@dataclass(frozen=True)
class Precision:
    """The inverse covariance of the whitened rows: the identity, less ``root.T @ root``."""

    root: Floats

    @cached_property
    def diagonal(self) -> Floats:
        """The precision with which the other rows predict each row."""
        return np.maximum(1 - np.square(self.root).sum(axis=0), 1e-10)

    def held_out(self, white: Floats) -> Floats:
        """Each row's value, less its prediction from the other rows."""
        return (white - white @ self.root.T @ self.root) / self.diagonal
