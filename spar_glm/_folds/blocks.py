"""A fair chance for every block of columns, however narrow.

A ridge fit gives each column the same prior variance, so a wide block of noise drowns a narrow one
that matters. Here each block gets its own variance, by the marginal likelihood of the null model's
working residuals r under  r ~ N(0, Σ θ_b G_b + σ²I),  where G_b is the block's Gram matrix.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from .._matrix import Source
from .._support import ColumnBlocks, Floats, Indices, evenly, least
from .subset import Subset

# The variances are learned from so many columns and rows at most, and from fewer rows if the
# blocks' Gram matrices would hold more values than this.
_COLUMNS, _ROWS, _VALUES = 4000, 500, 2**24
_ITERATIONS = 12
# Few rows tell the variances badly, and a sparse signal hardly shows in them. So this part of the
# total is still shared out equally among the columns.
_PLAIN_SHARE = 0.5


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


def evenly_by_block(blocks: ColumnBlocks) -> Indices:
    """The columns that `block_shares` reads. A choice by the response would flatter wide blocks."""
    each = zip(blocks.columns, quotas(blocks.sizes, _COLUMNS), strict=True)
    return np.sort(np.concatenate([evenly(own, k) for own, k in each]))


class BlockShares(NamedTuple):
    """Each block's share of the signal's variance, and a score statistic for it on its own."""

    share: Floats
    evidence: Floats

    def scale(self, blocks: ColumnBlocks) -> Floats:
        """The prior standard deviation of each column's coefficient, with a mean square of 1."""
        return np.sqrt(self.share * len(blocks.codes) / blocks.sizes)[blocks.codes]


def block_shares(subset: Subset, source: Source) -> BlockShares:
    """Learn from the subset's rows, by MacKay's fixed-point iteration."""
    blocks = subset.problem.blocks
    assert blocks is not None
    most = max(min(_ROWS, int(np.sqrt(_VALUES / len(blocks)))), 2 * len(subset.unpenalized) + 2)
    some = np.arange(0, len(subset.rows), -(-len(subset.rows) // most))
    # Expected curvatures, since the observed ones depend on the response.
    root = np.sqrt(subset.loss.information(subset.null.eta[0], subset.null.mu[0]))[some] + 1e-150
    basis = orth((subset.unpenalized[:, some] * root).T)
    residuals = subset.null_derivatives[0][:, some] / root
    residuals -= residuals @ basis @ basis.T
    index = evenly_by_block(blocks)
    values = subset.columns(source, index).on_rows(subset.rows[some]).dense()
    values = subset.loss.inputs.take(some).within_strata(values) * root
    values -= values @ basis @ basis.T
    by_block = (values[own].T @ values[own] for own in blocks.take(index).columns)
    grams = np.array([*by_block, np.eye(len(some)) - basis @ basis.T])
    traces = np.einsum("bii->b", grams)
    grams /= np.where(traces > 1e-12 * traces[:-1].max(), traces, np.inf)[:, None, None]
    residuals /= np.sqrt(np.square(residuals).sum() / len(residuals)) or 1.0
    flat = grams.reshape(len(grams), -1)
    excess = flat[:-1] - flat[-1]
    evidence = (
        excess @ (residuals.T @ residuals).ravel() / (np.linalg.norm(excess, axis=1) + 1e-300)
    )
    variances = np.r_[np.full(len(blocks), 0.5 / len(blocks)), 0.5]
    for _ in range(_ITERATIONS):
        inverse = np.linalg.inv((variances @ flat).reshape(len(some), -1) + basis @ basis.T)
        solved = residuals @ inverse
        observed = flat @ (solved.T @ solved).ravel()
        expected = len(solved) * flat @ inverse.ravel()
        variances = np.fmax(variances * observed / expected, 1e-6)
    learned, plain = variances[:-1] / variances[:-1].sum(), blocks.sizes / len(blocks.codes)
    return BlockShares((1 - _PLAIN_SHARE) * learned + _PLAIN_SHARE * plain, evidence)


def variance_components(kernels: Floats, terms: Floats, residuals: Floats) -> Floats:
    """The factors of some covariances whose sum makes K × rows most likely, beside fixed terms."""
    basis = orth(terms.T, 1e-10)
    kernels = kernels - kernels @ basis @ basis.T
    kernels -= basis @ (basis.T @ kernels)
    residuals = residuals - residuals @ basis @ basis.T
    residuals /= np.sqrt(np.square(residuals).sum() / len(residuals)) or 1.0
    traces = np.einsum("bii->b", kernels)
    traces = np.where(traces > 1e-12 * traces.max(), traces, np.inf)
    flat = kernels.reshape(len(kernels), -1) / traces[:, None]
    variances = np.full(len(kernels), 1 / len(kernels))
    for _ in range(_ITERATIONS):
        inverse = np.linalg.inv((variances @ flat).reshape(len(basis), -1) + basis @ basis.T)
        solved = residuals @ inverse
        observed, expected = flat @ (solved.T @ solved).ravel(), flat @ inverse.ravel()
        variances = np.fmax(variances * observed / (len(solved) * expected), 1e-6)
    return variances / traces
