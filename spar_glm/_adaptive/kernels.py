"""The kernel candidates of a non-linear fit: ridge fits on the similarities between rows.

Distances count each column by a power of its correlation with what the null model leaves
unexplained, so that a few good columns are not drowned by thousands of others. Like all else,
those weights are learned from the subset's own rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from .._fitted import SHAPES, KernelPart, KernelTerm, distances
from .._folds import Subset, leading
from .._ridge import LOOSE, Ridge
from .._solver import cholesky
from .._support import Floats, Indices, Mask, norms
from . import settings
from .candidates import Candidate, Learner, Shortlist, weighted_sum


class Similarity(NamedTuple):
    """One way to measure similarity, and the deviance ratios at which it is fitted."""

    name: str
    shape: str
    power: float
    ratios: Sequence[float]


@dataclass(frozen=True)
class KernelFits:
    """The fitted candidates. Each has a term of `whole`, and a row of its `unpenalized`."""

    whole: KernelPart
    anchor_weights: Floats
    increments: Floats
    converged: Mask

    def part(self, weights: Floats) -> KernelPart:
        """See `LearnerFits`. Candidates with the same kernel become one term."""
        terms: dict[int, KernelTerm] = {}
        for weight, term in zip(weights.T[..., None], self.whole.terms, strict=True):
            if weight.any():
                earlier = terms[key].dual if (key := id(term.stretch)) in terms else 0
                terms[key] = replace(term, dual=earlier + weight * term.dual)
        unpenalized = weighted_sum(weights, self.whole.unpenalized)[None]
        return replace(self.whole, unpenalized=unpenalized, terms=list(terms.values()))

    def slopes(self, weights: Floats) -> tuple[Indices, Floats]:
        return self.whole.index, self.part(weights).slopes(self.anchor_weights)


@dataclass(frozen=True)
class KernelCandidates(Learner):
    """A ridge fit for each kernel and each of its ratios. Blocks count by their learned shares."""

    kernels: Sequence[Similarity]

    @property
    def candidates(self) -> list[Candidate]:
        return [
            Candidate(kernel.name, kernel.name, "kernel", False, prior=settings.FURTHER_PRIOR)
            for kernel in self.kernels
            for _ in kernel.ratios
        ]

    def fit(self, shortlist: Shortlist) -> KernelFits:
        subset, index, columns = shortlist.subset, shortlist.index, shortlist.columns
        strength = norms(subset.gradient(columns, subset.null_derivatives[0]))
        blocks = subset.problem.blocks and subset.problem.blocks.take(index)
        kept = leading(strength, settings.KERNEL_COLUMNS, blocks)
        index, values = index[kept], columns.select(kept).dense()
        strength = strength[kept] / strength.max(initial=1e-300)
        rows = subset.rows
        if len(rows) > settings.LANDMARKS:
            rows = np.sort(shortlist.rng.choice(rows, settings.LANDMARKS, replace=False))
        weights = subset.problem.loss.weights[rows] / subset.problem.loss.weights[rows].sum()

        fitted = []
        for kernel in self.kernels:
            size = strength**kernel.power
            if blocks and shortlist.shares:
                codes = blocks.codes[kept]
                size *= np.sqrt(shortlist.shares.share / (np.bincount(codes, size**2) + 1e-300))[
                    codes
                ]
            term = KernelTerm(kernel.shape, size, np.empty(0))
            stretched = term.features(values)
            if len(rows) == len(subset.rows):  # BLAS does a symmetric product in half the time
                apart = distances(stretched, stretched)[rows]
            else:
                apart = distances(stretched[:, rows], stretched)
            # The unit of distance is the median one between training rows that differ.
            among = np.sort(apart.take(rows, axis=1), axis=None)  # faster than np.median
            unit = among[(np.searchsorted(among, 0, "right") + len(among) - 1) // 2] or 1.0
            term = replace(term, stretch=term.stretch / unit)
            similar = SHAPES[kernel.shape][0](apart / unit)
            for dual, *rest in _fit(subset, rows, weights, similar, kernel.ratios):
                fitted.append((replace(term, dual=dual), *rest))
        terms, unpenalized, increments, converged = zip(*fitted, strict=True)
        scalings = subset.scaling[index], subset.unpenalized_scaling
        whole = KernelPart(index, *scalings, np.array(unpenalized), values[:, rows], terms)
        return KernelFits(whole, weights, np.array(increments), np.array(converged))


def _fit(
    subset: Subset, anchors: Indices, weights: Floats, similar: Floats, ratios: Sequence[float]
) -> Iterator[tuple[Floats, Floats, Floats, bool]]:
    """For each ratio: the dual, and the fit's increments from the null model's terms and η."""
    if not np.ptp(similar[:, anchors]):  # centring would leave only rounding to fit
        shapes = len(anchors), len(subset.unpenalized), similar.shape[1]
        dual, unpenalized, eta = (np.zeros((subset.null.coef.shape[1], size)) for size in shapes)
        yield from [(dual, unpenalized, eta, True)] * len(ratios)
        return
    # The kernel is centred, so that the intercept does not count in its natural penalty.
    by_anchor = similar[:, anchors] @ weights
    centred = similar - by_anchor[:, None]
    centred -= weights @ centred
    if exact := len(anchors) == len(subset.rows):
        gram = np.zeros((centred.shape[1], centred.shape[1]))
        gram[anchors] = centred
        ridge = Ridge(subset, gram=gram)
    else:
        among = centred[:, anchors]
        factor = cholesky(among + 1e-6 * among.diagonal().max(initial=1e-300) * np.eye(len(among)))
        ridge = Ridge(subset, columns=solve_triangular(factor, centred, lower=True))
    for fit in ridge.path(np.array(ratios), LOOSE):
        unpenalized, dual = np.split(fit.coef, [len(subset.unpenalized)], axis=1)
        if not exact:
            dual = solve_triangular(factor, dual.T, lower=True, trans="T").T
        dual = dual - dual.sum(axis=1, keepdims=True) * weights
        unpenalized = unpenalized - subset.null.coef[0]
        unpenalized[:, 0] -= dual @ by_anchor
        eta = unpenalized @ subset.all_unpenalized + dual @ similar
        yield dual, unpenalized, eta, fit.converged
