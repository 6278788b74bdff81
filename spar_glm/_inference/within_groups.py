"""Symmetric matrices over the rows that are 0 between groups. Without groups they are diagonal.

Such a matrix is a flat vector of its blocks. Groups of one size are handled together.
"""

from collections.abc import Iterator

import numpy as np

from .._support import Floats, Indices

_ROUNDS = 30


class WithinGroups:
    """The pattern of the blocks, from each row's group number (0, 1, ...)."""

    def __init__(self, groups: Indices) -> None:
        sizes, order = np.bincount(groups)[groups], np.argsort(groups, kind="stable")
        self._members = [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]

    def _by_group(self, vectors: Floats) -> Iterator[Floats]:
        """For each size, groups × members × vectors."""
        return (vectors.T[members] for members in self._members)

    def of_product(self, left: Floats, right: Floats) -> Floats:
        """The blocks of ``left.T @ right``."""
        pairs = zip(self._by_group(left), self._by_group(right), strict=True)
        return np.concatenate([(a @ b.swapaxes(1, 2)).ravel() for a, b in pairs])

    def times(self, vectors: Floats, matrix: Floats) -> Floats:
        """``vectors @ matrix``."""
        product, start = np.empty(vectors.shape[::-1]), 0
        for members, own in zip(self._members, self._by_group(vectors), strict=True):
            size = members.shape[1]
            blocks = matrix[start : start + members.size * size].reshape(-1, size, size)
            product[members], start = blocks @ own, start + blocks.size
        return product.T

    def unprojected(self, matrix: Floats, basis: Floats) -> Floats:
        """The D whose M D M has these blocks, where M projects the orthonormal `basis` out.

        It is found by Richardson's iteration.
        """
        found = matrix
        for _ in range(_ROUNDS):
            across = self.times(basis, found)
            across -= across @ basis.T @ basis / 2
            found = matrix + self.of_product(basis, across) + self.of_product(across, basis)
        return found

    def quadratic(self, vectors: Floats, matrix: Floats) -> Floats:
        """Σₖ vₖ′ matrix vₖ for each of a batch of K × rows."""
        flat = vectors.reshape(-1, vectors.shape[-1])
        return np.einsum("bki,bki->b", vectors, self.times(flat, matrix).reshape(vectors.shape))
