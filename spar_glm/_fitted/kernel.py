"""The kernel part of a predictor: a weighted sum of a new row's similarities to training rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .._matrix import Rows, Scaling, for_reuse
from .._support import Cube, Floats, Indices, Matrix, product

Shape = Literal["rough", "smooth", "multiquadric"]
# The similarity at a distance d, and its derivative divided by d. The multiquadric grows without
# limit, but a term's `dual` sums to 0, so that the term is bounded.
SHAPES: dict[str, tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "rough": (lambda d: np.exp(-d), lambda d: -np.exp(-d) / np.where(d > 0, d, np.inf)),
    "smooth": (lambda d: np.exp(-d * d / 2), lambda d: -np.exp(-d * d / 2)),
    "multiquadric": (lambda d: -np.sqrt(1 + d * d), lambda d: -1 / np.sqrt(1 + d * d)),
}


def distances(left: Floats, right: Floats) -> Floats:
    """Euclidean distances between two sets of rows, each given as columns × rows."""
    sizes, squares = np.einsum("ji,ji->i", left, left)[:, None], product(left.T, right)
    squares *= -2
    squares += sizes
    squares += np.einsum("ji,ji->i", right, right)
    squares[squares < 2e-12 * sizes] = 0  # rounding, which the root would magnify
    return np.sqrt(squares, out=squares)


@dataclass(frozen=True)
class KernelTerm:
    """``dual @ shape(distance)``, where each column is multiplied by its `stretch`."""

    shape: Shape
    stretch: Floats
    dual: Matrix

    def features(self, values: Floats) -> Floats:
        """The coordinates in which distances are measured."""
        return values * self.stretch[:, None]

    def along_columns(self, slopes: Floats) -> Floats:
        """Derivatives along the features, K × features × rows, as those along the columns."""
        return slopes * self.stretch[:, None]


@dataclass(frozen=True)
class KernelPart:
    """Terms that share their `anchors`: standardised training rows, as columns × rows."""

    index: Indices
    scaling: Scaling
    unpenalized_scaling: Scaling
    unpenalized: Cube
    anchors: Matrix
    terms: Sequence[KernelTerm]

    def linear(self, rows: Rows) -> Floats:
        """See `Part`."""
        eta = product(self.unpenalized, rows.unpenalized)
        size, columns = eta.shape[2], for_reuse(rows.columns)
        for some in np.array_split(np.arange(size), 1 + size * max(self.anchors.shape) // 2**23):
            values = columns.on_rows(some).dense()
            for term in self.terms:
                apart = distances(term.features(self.anchors), term.features(values))
                eta[0][:, some] += product(term.dual, SHAPES[term.shape][0](apart))
        return eta

    def slopes(self, weights: Floats) -> Floats:
        """The derivatives along the standardised columns, averaged over the anchors."""
        total = np.zeros((self.unpenalized.shape[1], len(self.index)))
        for term in self.terms:
            stretched = term.features(self.anchors)
            pull = SHAPES[term.shape][1](distances(stretched, stretched)) * weights
            slopes = (term.dual @ pull - term.dual * pull.sum(axis=1)) @ stretched.T
            total += term.along_columns(slopes[..., None])[..., 0]
        return total

    def gradients(self, values: Floats) -> Floats:
        """See `Part`."""
        total = np.zeros((self.unpenalized.shape[1], *values.shape))
        for term in self.terms:
            anchors, own = term.features(self.anchors), term.features(values)
            pulls = term.dual[..., None] * SHAPES[term.shape][1](distances(anchors, own))
            slopes = [own * pull.sum(axis=0) - product(anchors, pull) for pull in pulls]
            total += term.along_columns(np.array(slopes))
        return total

    def times(self, factors: Floats) -> "KernelPart":
        """See `Part`."""
        terms = [replace(term, dual=term.dual * factors[:, None]) for term in self.terms]
        return replace(self, terms=terms, unpenalized=self.unpenalized * factors[:, None])
