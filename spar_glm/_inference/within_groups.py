"""Symmetric matrices over the rows that are 0 between groups. Without groups they are diagonal.

Such a matrix is a flat vector of its blocks. Groups of one size are handled together.
Arrays may have leading axes, for several matrices at once.
"""

from collections.abc import Iterator

import numpy as np

from .._support import Floats, Indices

_ROUNDS, _TOLERANCE = 30, 1e-10
# The most products of rows that are held at a time.
_PRODUCT_VALUES = 2**20


class WithinGroups:
    """The pattern of the blocks, from each row's group number (0, 1, ...)."""

    def __init__(self, groups: Indices) -> None:
        sizes, order = np.bincount(groups)[groups], np.argsort(groups, kind="stable")
        self._members = [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]

        self.size = int(sizes.sum())  # of a flat matrix

    def _by_group(self, vectors: Floats) -> Iterator[Floats]:
        """For each size, groups × members × vectors."""
        return (vectors.swapaxes(-1, -2)[..., members, :] for members in self._members)

    def of_product(self, left: Floats, right: Floats) -> Floats:
        """The blocks of ``left.T @ right``."""
        pairs = zip(self._by_group(left), self._by_group(right), strict=True)
        blocks = (a @ b.swapaxes(-1, -2) for a, b in pairs)
        return np.concatenate([own.reshape(*own.shape[:-3], -1) for own in blocks], axis=-1)

    def times(self, vectors: Floats, matrix: Floats) -> Floats:
        """``vectors @ matrix``."""
        several, start = matrix.shape[:-1], 0
        product = np.empty(several + vectors.shape[::-1])
        for members, own in zip(self._members, self._by_group(vectors), strict=True):
            size = members.shape[1]
            stop = start + members.size * size
            blocks = matrix[..., start:stop].reshape(*several, -1, size, size)
            product[..., members, :], start = blocks @ own, stop
        return product.swapaxes(-1, -2)

    def unprojected(self, matrix: Floats, basis: Floats) -> Floats:
        """The D whose M D M has these blocks, where M projects the orthonormal `basis` out.

        It is found by Richardson's iteration.
        """
        found = matrix
        for _ in range(_ROUNDS):
            across = self.times(basis, found)
            across -= across @ basis.T @ basis / 2
            last = found
            found = matrix + self.of_product(basis, across) + self.of_product(across, basis)
            if np.allclose(found, last, 0, _TOLERANCE / self.size):
                break
        return found

    def quadratic(self, vectors: Floats, matrices: Floats) -> Floats:
        """Σₖ vₖ′ matrix vₖ, for each of some matrices × each of a batch of K × rows."""
        if len(matrices) <= self.size / vectors.shape[-1]:  # too few to repay forming v v′
            flat = vectors.reshape(-1, vectors.shape[-1])
            products = (self.times(flat, own).reshape(vectors.shape) for own in matrices)
            return np.array([np.einsum("bki,bki->b", vectors, own) for own in products])
        step = max(1, _PRODUCT_VALUES // self.size)
        parts = np.split(vectors, range(step, len(vectors), step))
        return np.hstack([matrices @ self.of_product(own, own).T for own in parts])
