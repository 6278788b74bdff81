"""The kernel candidates of a non-linear fit: ridge fits on the similarities between rows.

Distances count each column by a power of its correlation with what the null model leaves
unexplained, so that a few good columns are not drowned by thousands of others. Like all else,
those weights are learned from the subset's own rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._fitted import KernelPart, KernelTerm, Shape
from .._folds import Subset, leading
from .._support import Floats, Indices, Mask, norms
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .kernel_ridge import FITS_PER_KERNEL, KernelFit, exact_fits, landmark_fits
from .linear_fits import weighted_sum

# Rows are chosen from a pool of so many times their number, in at most so many dimensions.
_POOL, _DIMENSIONS = 8, 64


def n_anchors(n_rows: int, n_columns: int) -> tuple[int, int]:
    """How many rows the exact fits of a kernel use, and how many landmarks its other fits have.

    Both numbers change gradually with the rows. Exact fits end when the landmarks outnumber their
    rows.
    """
    exact = min(n_rows, settings.EXACT_ROWS, settings.EXACT_ROWS * settings.THINNING_ROWS // n_rows)
    first = settings.LANDMARK_ROWS * (1 + min(n_columns / settings.KERNEL_COLUMNS, 1))
    landmarks = min(int(n_rows - first) // 2, _most_landmarks(n_columns))
    return exact * (exact >= landmarks), landmarks * (landmarks > 1)


def _most_landmarks(n_columns: int) -> int:
    return min(n_columns + settings.EXTRA_LANDMARKS, settings.LANDMARKS)


def _spread_out(features: Floats, count: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
    """Some rows in turn, each far from those before it; and for every row, the nearest of them.

    Random rows would miss whole families by chance, and the very farthest would be outliers. So the
    distances have random factors, much as in k-means++ (Arthur and Vassilvitskii 2007).
    """
    if len(features) > _DIMENSIONS:
        features = rng.normal(size=(_DIMENSIONS, len(features))) @ features
    halves = np.square(features).sum(axis=0) / 2
    luck, least = rng.exponential(size=len(halves)) ** -0.5, np.full(len(halves), np.inf)
    chosen, nearest = np.zeros(count, int), np.zeros(len(halves), int)
    for turn in range(count):
        chosen[turn] = new = (least * luck).argmax()
        apart = halves + halves[new] - features[:, new] @ features
        apart[new] = -np.inf
        nearer = apart < least
        nearest[nearer], least[nearer] = turn, apart[nearer]
    return chosen, nearest


class Similarity(NamedTuple):
    """One way to measure similarity."""

    name: str
    shape: Shape
    power: float


@dataclass(frozen=True)
class KernelFits:
    """The fitted candidates. Each has a term of `whole`, and a row of its `unpenalized`."""

    whole: KernelPart
    anchor_weights: Floats
    increments: Floats
    converged: Mask

    def part(self, weights: Floats) -> KernelPart:
        """See `LearnerFits`. It keeps only the anchors that it uses."""
        part = self._joined(weights)
        used = np.any([term.dual.any(axis=0) for term in part.terms], axis=0)
        if used.all() or not used.any():
            return part
        terms = [replace(term, dual=term.dual[:, used]) for term in part.terms]
        return replace(part, anchors=part.anchors[:, used], terms=terms)

    def _joined(self, weights: Floats) -> KernelPart:
        """Candidates with the same kernel become one term."""
        terms: dict[int, KernelTerm] = {}
        for weight, term in zip(weights.T[..., None], self.whole.terms, strict=True):
            if weight.any():
                earlier = terms[key].dual if (key := id(term.stretch)) in terms else 0
                terms[key] = replace(term, dual=earlier + weight * term.dual)
        unpenalized = weighted_sum(weights, self.whole.unpenalized)[None]
        return replace(self.whole, unpenalized=unpenalized, terms=list(terms.values()))

    def slopes(self, weights: Floats) -> tuple[Indices, Floats]:
        return self.whole.index, self._joined(weights).slopes(self.anchor_weights)


@dataclass(frozen=True)
class KernelCandidates(Learner):
    """A few ridge fits for each kernel; see `n_anchors`. Blocks count by their learned shares."""

    n_exact: int
    n_landmarks: int
    kernels: Sequence[Similarity]

    @property
    def candidates(self) -> list[Candidate]:
        return [
            Candidate(kernel.name, kernel.name, "kernel", False, prior=settings.FURTHER_PRIOR)
            for kernel in self.kernels
            for _ in range(FITS_PER_KERNEL * (bool(self.n_exact) + bool(self.n_landmarks)))
        ]

    def fit(self, shortlist: Shortlist) -> KernelFits:
        subset, index, columns = shortlist.subset, shortlist.listed.index, shortlist.listed.columns
        strength = norms(subset.gradient(columns, subset.null_derivatives[0]))
        blocks = subset.problem.blocks and subset.problem.blocks.take(index)
        kept = leading(strength, settings.KERNEL_COLUMNS, blocks)
        index, values = index[kept], columns.select(kept).dense()
        strength = strength[kept] / strength.max(initial=1e-300)
        sizes = [strength**kernel.power for kernel in self.kernels]
        if blocks and subset.problem.blocks:
            codes = blocks.codes[kept]
            share = np.bincount(subset.problem.blocks.codes, shortlist.priors.hedged)
            sizes = [s * np.sqrt(share / (np.bincount(codes, s**2) + 1e-300))[codes] for s in sizes]
        landmarks, exact, weights = self._rows(subset, values, sizes[-1], shortlist.rng)
        anchors = np.union1d(landmarks, exact)

        fitted: list[KernelFit] = []
        for kernel, size in zip(self.kernels, sizes, strict=True):
            term = KernelTerm(kernel.shape, size, np.empty(0))
            for rows, method in (exact, exact_fits), (landmarks, landmark_fits):
                if len(rows):
                    places = np.searchsorted(anchors, rows)
                    fits = method(subset, term, values, rows)
                    fitted += [fit.among(len(anchors), places) for fit in fits]
        terms, unpenalized, increments, converged = zip(*fitted, strict=True)
        scalings = subset.scaling[index], subset.unpenalized_scaling
        whole = KernelPart(index, *scalings, np.array(unpenalized), values[:, anchors], terms)
        return KernelFits(whole, weights[anchors], np.array(increments), np.array(converged))

    def _rows(
        self, subset: Subset, values: Floats, stretch: Floats, rng: np.random.Generator
    ) -> tuple[Indices, Indices, Floats]:
        """The landmarks, the rows of the exact fits, and the share of the data nearest to each.

        In a fold, the exact fits use the same share of its own rows.
        """
        rows, weights = subset.rows, subset.problem.loss.weights
        n_landmarks = min(self.n_landmarks, _most_landmarks(len(values)), len(rows))
        n_exact = -(-self.n_exact * len(rows) // len(subset.problem.rows))
        if not n_landmarks and n_exact == len(rows):
            return rows[:0], rows, weights / weights[rows].sum()
        count = max(n_landmarks, n_exact)
        pool = rng.choice(rows, min(_POOL * count, len(rows)), replace=False)
        chosen, nearest = _spread_out(values[:, pool] * stretch[:, None], count, rng)
        order = pool[chosen]
        shares = np.bincount(order[nearest], weights[pool], len(weights)) / weights[pool].sum()
        return np.sort(order[:n_landmarks]), np.sort(order[:n_exact]), shares
