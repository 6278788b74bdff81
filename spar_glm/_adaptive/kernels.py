"""The kernel candidates of a non-linear fit: ridge fits on the similarities between rows.

Distances count each column by a power of its correlation with what the null model leaves
unexplained, so that a few good columns are not drowned by thousands of others. Like all else,
those weights are learned from the subset's own rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._fitted import KernelPart, KernelTerm
from .._folds import leading
from .._support import Floats, Indices, Mask, norms
from . import settings
from .candidates import Candidate, Learner, Shortlist, weighted_sum
from .kernel_ridge import FITS_PER_KERNEL, KernelFit, exact_fits, landmark_fits


def most_anchors(n_rows: int, n_columns: int) -> int:
    """How many of a problem's rows a kernel may keep: all, or else some landmarks."""
    if n_rows <= settings.EXACT_ROWS:
        return n_rows
    return min(n_columns + settings.EXTRA_LANDMARKS, settings.LANDMARKS)


class Similarity(NamedTuple):
    """One way to measure similarity."""

    name: str
    shape: str
    power: float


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
    """A few ridge fits for each kernel. Blocks count by their learned shares."""

    kernels: Sequence[Similarity]

    @property
    def candidates(self) -> list[Candidate]:
        return [
            Candidate(kernel.name, kernel.name, "kernel", False, prior=settings.FURTHER_PRIOR)
            for kernel in self.kernels
            for _ in range(FITS_PER_KERNEL)
        ]

    def fit(self, shortlist: Shortlist) -> KernelFits:
        subset, index, columns = shortlist.subset, shortlist.index, shortlist.columns
        strength = norms(subset.gradient(columns, subset.null_derivatives[0]))
        blocks = subset.problem.blocks and subset.problem.blocks.take(index)
        kept = leading(strength, settings.KERNEL_COLUMNS, blocks)
        index, values = index[kept], columns.select(kept).dense()
        strength = strength[kept] / strength.max(initial=1e-300)
        rows = subset.rows
        if len(rows) > (count := most_anchors(len(subset.problem.rows), len(index))):
            rows = np.sort(shortlist.rng.choice(rows, count, replace=False))
        weights = subset.problem.loss.weights[rows] / subset.problem.loss.weights[rows].sum()

        fitted: list[KernelFit] = []
        for kernel in self.kernels:
            size = strength**kernel.power
            if blocks and shortlist.shares:
                codes = blocks.codes[kept]
                size *= np.sqrt(shortlist.shares.share / (np.bincount(codes, size**2) + 1e-300))[
                    codes
                ]
            term = KernelTerm(kernel.shape, size, np.empty(0))
            if len(rows) == len(subset.rows):
                fitted += exact_fits(subset, term, values, weights)
            else:
                fitted += landmark_fits(subset, term, values, rows)
        terms, unpenalized, increments, converged = zip(*fitted, strict=True)
        scalings = subset.scaling[index], subset.unpenalized_scaling
        whole = KernelPart(index, *scalings, np.array(unpenalized), values[:, rows], terms)
        return KernelFits(whole, weights, np.array(increments), np.array(converged))
