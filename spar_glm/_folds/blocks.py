"""A fair chance for every block of columns, however narrow."""

import numpy as np

from .._support import ColumnBlocks, Floats, Indices, evenly, least


def quotas(sizes: Indices, total: int) -> Indices:
    """Share out a number of columns equally. What a narrow block cannot use goes to the others."""
    ordered = np.sort(sizes)
    level = (total - ordered.cumsum() + ordered) // np.arange(len(sizes), 0, -1)
    return np.minimum(sizes, max(level.max(), 1))


def leading(strength: Floats, size: int, blocks: ColumnBlocks | None) -> Indices:
    """About `size` of the strongest columns, with a quota for each block. In increasing order."""
    if blocks is None:
        return least(-strength, min(size, len(strength)))
    each = zip(blocks.columns, quotas(blocks.sizes, size), strict=True)
    return np.sort(np.concatenate([own[least(-strength[own], count)] for own, count in each]))


def evenly_by_block(blocks: ColumnBlocks, size: int) -> Indices:
    """About `size` columns that are evenly spaced within each block, in increasing order."""
    each = zip(blocks.columns, quotas(blocks.sizes, size), strict=True)
    return np.sort(np.concatenate([evenly(own, k) for own, k in each]))
