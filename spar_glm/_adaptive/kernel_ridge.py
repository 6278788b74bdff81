"""Ridge fits of one kernel: exact ones on some rows, or ones on all rows through some landmarks.

In both, the coefficients of the similarities sum to 0, so that the intercept is not penalised.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf, dtrtri

from .._fitted import SHAPES, KernelTerm, distances
from .._folds import Subset
from .._matrix import cached_ranges
from .._ridge import LOOSE, DesignRidge, GramRidge, RidgeFit, most_likely_penalty
from .._support import Floats, Indices, evenly, product_with
from . import settings

FITS_PER_KERNEL = len(settings.LANDMARK_MULTIPLES)
# The median distance is that among so many rows.
_MEDIAN_ROWS = 300
# A landmark is left out if the others explain all but this share of a typical one's variance.
_REDUNDANT = 1e-6
# Products with a triangular matrix go by strips of so many rows, which skips most of its zeros.
_STRIP = 96


class KernelFit(NamedTuple):
    """A fitted term, and its changes to the null model's coefficients and linear predictors."""

    term: KernelTerm
    unpenalized: Floats
    increments: Floats
    converged: bool

    @classmethod
    def null(cls, subset: Subset, term: KernelTerm, n_anchors: int) -> "KernelFit":
        """For anchors that are all alike, where centring would leave only rounding to fit."""
        sizes = n_anchors, *subset.all_unpenalized.shape
        dual, unpenalized, eta = (np.zeros((subset.null.coef.shape[1], size)) for size in sizes)
        return cls(replace(term, dual=dual), unpenalized, eta, True)

    def among(self, n_anchors: int, places: Indices) -> "KernelFit":
        """The same among more anchors, where its own have these places."""
        dual = np.zeros((len(self.term.dual), n_anchors))
        dual[:, places] = self.term.dual
        return self._replace(term=replace(self.term, dual=dual))


def exact_fits(subset: Subset, term: KernelTerm, values: Floats, rows: Indices) -> list[KernelFit]:
    """The fits at the highest deviance ratios, on some or all of the subset's rows."""
    whole, shape = len(rows) == len(subset.rows), SHAPES[term.shape][0]
    features = term.features(values)
    own = features.take(rows, axis=1)
    similar = distances(own, own)
    unit = _median_distance(similar, np.arange(len(rows)))
    term = replace(term, stretch=term.stretch / unit)
    for at in cached_ranges(*similar.shape):
        similar[at] = shape(similar[at] / unit)
    if (similar[0] == 1).all() or (not whole and subset.problem.fault(rows)):
        return [KernelFit.null(subset, term, len(rows))] * FITS_PER_KERNEL

    weights = subset.problem.loss.weights[rows] / subset.problem.loss.weights[rows].sum()
    mean = similar @ weights
    similar -= mean[:, None]
    similar -= mean - weights @ mean
    ridge = GramRidge((subset if whole else subset.restrict(rows)).alone, similar, rough=True)
    fits = ridge.path(np.array(subset.loss.distribution.ratios[-FITS_PER_KERNEL:]), LOOSE)
    coef, duals = np.split(np.array([fit.coef for fit in fits]), [len(subset.unpenalized)], axis=2)
    duals -= duals.sum(axis=2, keepdims=True) * weights
    # Some rows may lack a level of an unpenalised factor, which then counts as an average one.
    if (
        not whole
        and (known := subset.problem.estimable(rows, subset.unpenalized_scaling)) is not None
    ):
        coef = coef @ known
    unpenalized = _unpenalized(subset, coef, duals @ mean)
    increments = unpenalized @ subset.all_unpenalized
    increments[..., rows] = [
        ridge.linear(fit) - subset.null.coef[0] @ subset.all_unpenalized[:, rows] for fit in fits
    ]
    _add_to_others(increments, rows, duals, shape, own / unit, features / unit)
    terms, converged = [replace(term, dual=own) for own in duals], [fit.converged for fit in fits]
    return list(map(KernelFit, terms, unpenalized, increments, converged))


def landmark_fits(
    subset: Subset, term: KernelTerm, values: Floats, landmarks: Indices
) -> list[KernelFit]:
    """The fits at some multiples of the most likely penalty, by Nyström's method.

    Let k(x) be a row's similarities to the landmarks, each less that to the most central one. If
    LL′ is the same among the landmarks, the kernel's fit is a plain ridge on the columns L⁻¹k(x).
    """
    own = term.features(values[:, landmarks])
    apart = distances(own, own)
    unit = _median_distance(apart, np.arange(len(apart)))
    if term.shape == "rough":
        # Its peak at each landmark would leave dents between them, so the peaks are rounded off.
        spacing = np.median(np.partition(apart, 1)[:, 1])
        unit = max(settings.ROUNDING * spacing, settings.LEAST_ROUNDING * unit)
        term = replace(term, shape="multiquadric")
    term, shape = replace(term, stretch=term.stretch / unit), SHAPES[term.shape][0]
    among = shape(apart / unit)
    centre = among.mean(axis=1)
    order, whitener = _whitener(among, int(centre.argmax()))
    if not len(whitener):
        return [KernelFit.null(subset, term, len(landmarks))] * FITS_PER_KERNEL

    features, used = term.features(values), landmarks[order]
    design = _design(subset, shape, features, used, centre[order], whitener)
    ridge, fits = DesignRidge(subset, design, rough=True), list[RidgeFit]()
    for penalty in np.multiply(settings.LANDMARK_MULTIPLES, most_likely_penalty(ridge)):
        fits.append(ridge.at_penalty(penalty, fits[-1] if fits else None, settings.TOLERANCE))

    duals = np.zeros((len(fits), len(fits[0].coef), len(landmarks)))
    duals[..., order[1:]] = [fit.coef[:, len(subset.unpenalized) :] @ whitener for fit in fits]
    duals[..., order[0]] = -duals.sum(axis=2)
    coef = np.array([fit.coef[:, : len(subset.unpenalized)] for fit in fits])
    unpenalized = _unpenalized(subset, coef, duals @ centre)
    increments = unpenalized @ subset.all_unpenalized
    etas = np.array([product_with(fit.coef, design) for fit in fits])
    increments[..., subset.rows] = etas - subset.null.coef @ subset.unpenalized
    _add_to_others(increments, subset.rows, duals[..., order], shape, features[:, used], features)
    terms, converged = [replace(term, dual=own) for own in duals], [fit.converged for fit in fits]
    return list(map(KernelFit, terms, unpenalized, increments, converged))


def _design(
    subset: Subset,
    shape: Callable[[Floats], Floats],
    features: Floats,
    used: Indices,
    centre: Floats,
    whitener: Floats,
) -> Floats:
    """The unpenalised design above L⁻¹k(x), on the subset's rows."""
    # A fold only needs a score, and single precision halves its time.
    kind, size = np.float32 if subset.number else np.float64, len(subset.unpenalized)
    own, features, centre, whitener = (
        part.astype(kind, copy=False)
        for part in (features[:, used], subset.on_rows(features), centre, whitener)
    )
    design = np.empty((size + len(whitener), len(subset.rows)), kind)
    design[:size], columns = subset.unpenalized, design[size:]
    for at in cached_ranges(len(subset.rows), len(used)):
        similar = shape(distances(own, features[:, at]))
        similar -= centre[:, None]
        similar[1:] -= similar[0]
        for start in range(0, len(whitener), _STRIP):
            stop = start + _STRIP
            np.matmul(
                whitener[start:stop, :stop], similar[1 : 1 + stop], out=columns[start:stop, at]
            )
    return design


def _unpenalized(subset: Subset, coef: Floats, level: Floats) -> Floats:
    """The changes to the null model's coefficients. Centring took `level` from each fit's term."""
    change = coef - subset.null.coef[0]
    change[..., 0] -= level
    return change


def _add_to_others(
    increments: Floats,
    fitted: Indices,
    duals: Floats,
    shape: Callable[[Floats], Floats],
    anchors: Floats,
    features: Floats,
) -> None:
    """Add the terms' values in all rows but the `fitted` ones."""
    others = np.delete(np.arange(features.shape[1]), fitted)
    for at in cached_ranges(len(others), anchors.shape[1]):
        similar = shape(distances(anchors, features[:, others[at]]))
        increments[..., others[at]] += np.tensordot(duals, similar, 1)


def _median_distance(apart: Floats, rows: Indices) -> float:
    """The median of those distances among some rows that are not 0."""
    some = evenly(rows, _MEDIAN_ROWS)
    among = apart[some].take(some, axis=1).ravel()
    middle = (2 * len(among) - np.count_nonzero(among) - 1) // 2
    return float(np.partition(among, middle)[middle]) or 1.0  # faster than np.median


def _whitener(among: Floats, central: int) -> tuple[Indices, Floats]:
    """The landmarks that are needed, with the central one first, and L⁻¹ for the others."""
    among = among - among[central]
    among -= among[:, [central]]
    least = _REDUNDANT * among.diagonal().mean()
    factor, pivots, rank, _ = dpstrf(among, tol=least, lower=1)
    lower = np.tril(factor[:rank, :rank])
    inverse = np.ascontiguousarray(dtrtri(lower, lower=1)[0]) if rank else lower
    return np.r_[central, pivots[:rank] - 1], inverse
