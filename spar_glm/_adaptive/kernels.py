"""The kernel candidates of a non-linear fit: ridge fits on the similarities between rows.

Distances count each column by a power of its correlation with what the null model leaves
unexplained, so that a few good columns are not drowned by thousands of others. Like all else,
those weights are learned from the subset's own rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from .._fitted import SHAPES, KernelPart, KernelTerm, distances
from .._folds import Subset, leading
from .._matrix import cached_ranges
from .._ridge import LOOSE, Ridge
from .._solver import cholesky
from .._support import Floats, Indices, Mask, evenly, norms
from . import settings
from .candidates import Candidate, Learner, Shortlist, weighted_sum

# The median distance is that among so many rows.
_MEDIAN_ROWS = 300
# Products with a triangular matrix go by strips of so many rows, which skips most of its zeros.
_STRIP = 160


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
        if len(subset.problem.rows) > settings.EXACT_ROWS and len(rows) > settings.LANDMARKS:
            rows = np.sort(shortlist.rng.choice(rows, settings.LANDMARKS, replace=False))
        weights = subset.problem.loss.weights[rows] / subset.problem.loss.weights[rows].sum()

        fitted: list[tuple[KernelTerm, Floats, Floats, bool]] = []
        for kernel in self.kernels:
            size = strength**kernel.power
            if blocks and shortlist.shares:
                codes = blocks.codes[kept]
                size *= np.sqrt(shortlist.shares.share / (np.bincount(codes, size**2) + 1e-300))[
                    codes
                ]
            term = KernelTerm(kernel.shape, size, np.empty(0))
            fitted += _fit(subset, rows, weights, term, values, kernel.ratios)
        terms, unpenalized, increments, converged = zip(*fitted, strict=True)
        scalings = subset.scaling[index], subset.unpenalized_scaling
        whole = KernelPart(index, *scalings, np.array(unpenalized), values[:, rows], terms)
        return KernelFits(whole, weights, np.array(increments), np.array(converged))


def _fit(
    subset: Subset,
    anchors: Indices,
    weights: Floats,
    term: KernelTerm,
    values: Floats,
    ratios: Sequence[float],
) -> Iterator[tuple[KernelTerm, Floats, Floats, bool]]:
    """For each ratio: the fitted term, and the increments from the null model's terms and η."""
    features, shape = term.features(values), SHAPES[term.shape][0]
    exact = len(anchors) == len(subset.rows)
    own = features if exact else features[:, anchors]
    places = anchors if exact else np.arange(len(anchors))
    similar = distances(own, own)
    some = evenly(places, _MEDIAN_ROWS)
    unit = _median_distance(similar[some].take(some, axis=1))
    term = replace(term, stretch=term.stretch / unit)
    for at in cached_ranges(*similar.shape):
        similar[at] = shape(similar[at] / unit)
    if (similar[places[0], places] == 1).all():  # centring would leave only rounding to fit
        sizes = len(anchors), len(subset.unpenalized), values.shape[1]
        dual, unpenalized, eta = (np.zeros((subset.null.coef.shape[1], size)) for size in sizes)
        yield from [(replace(term, dual=dual), unpenalized, eta, True)] * len(ratios)
        return

    # The kernel is centred, so that the intercept does not count in its natural penalty.
    mean = similar @ (subset.to_all_rows(weights[None])[0] if exact else weights)
    by_anchor = mean[places]
    similar -= mean[:, None]
    similar -= mean - weights @ by_anchor
    if exact:
        ridge = Ridge(subset, gram=similar, rough=True)
    else:
        whitener = _whitener(similar)
        columns = np.empty((len(anchors), values.shape[1]))
        for at in cached_ranges(values.shape[1], len(anchors) // 2):
            block = shape(distances(own, features[:, at]) / unit)
            block -= by_anchor[:, None]
            block -= weights @ block
            for start in range(0, len(anchors), _STRIP):
                stop = start + _STRIP
                columns[start:stop, at] = whitener[start:stop, :stop] @ block[:stop]
        ridge = Ridge(subset, columns=columns, rough=True)

    null = subset.null.coef[0]
    for fit in ridge.path(np.array(ratios), LOOSE):
        unpenalized, dual = np.split(fit.coef, [len(subset.unpenalized)], axis=1)
        dual = dual if exact else dual @ whitener
        dual = dual - dual.sum(axis=1, keepdims=True) * weights
        unpenalized = unpenalized - null
        unpenalized[:, 0] -= dual @ by_anchor
        eta = ridge.linear(fit) - null @ subset.all_unpenalized
        yield replace(term, dual=dual), unpenalized, eta, fit.converged


def _median_distance(among: Floats) -> float:
    """The median of those distances that are not 0. It is the unit in which all are measured."""
    ordered = np.sort(among, axis=None)  # faster than np.median
    return float(ordered[(np.searchsorted(ordered, 0, "right") + len(ordered) - 1) // 2]) or 1.0


def _whitener(among: Floats) -> Floats:
    """The map from similarities to the landmarks onto columns whose products are the kernel.

    That is the method of Nyström. `among` has the centred similarities among the landmarks.
    """
    identity = np.eye(len(among))
    factor = cholesky(among + 1e-6 * among.diagonal().max(initial=1e-300) * identity)
    return np.ascontiguousarray(dtrtri(factor, lower=1)[0])
