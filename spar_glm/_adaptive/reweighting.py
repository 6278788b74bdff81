"""Re-weighted ridge regression, which goes from a dense fit to a sparse one in a few iterations.

A ridge fit with a prior variance v for a column has the coefficient α = v·g, where g is the
column's gradient at the fit. Each iteration sets v from the last coefficient:

    v = |α| / t · (|α| / τ)^(2γ − 1).

With the power γ = 1/2 the iterations tend to the lasso, whose non-zero coefficients all have
|g| = t. A higher power shrinks the coefficients above τ = t / curvature less, and the others more.
The threshold t is a multiple of the standard error of a gradient, which each iteration estimates
anew from the residuals, as in the square-root lasso (Belloni, Chernozhukov and Wang 2011). So the
same iterations suit a noisy response and a precise one, on any number of rows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import repeat

import numpy as np
from scipy.special import chdtri

from .._folds import Problem, Subset, leading
from .._matrix import Columns
from .._ridge import (
    FLOOR,
    Ridge,
    RidgeFit,
    cheapest_ridge,
    leave_one_out_ratio,
    ridge_coefficients,
    ridge_problems,
)
from .._support import Floats, Indices, each, norms
from . import settings


@dataclass(frozen=True)
class RidgePath:
    """Ridge fits from much shrinkage to little. Their coefficients are fits × K × `columns`."""

    ridge: Ridge
    fits: list[RidgeFit]
    columns: Indices
    alphas: Floats

    @classmethod
    def of(
        cls, ridge: Ridge, fits: list[RidgeFit], index: Indices, columns: Columns, scale: Floats
    ) -> "RidgePath":
        """From fits on the columns `index`, each multiplied by its `scale`."""
        subset = ridge.subset
        coefs = np.array([fit.coef[:, len(subset.unpenalized) :] for fit in fits])
        if ridge.dual:
            duals = subset.to_all_rows(np.concatenate(coefs))
            coefs = columns.against(duals).reshape(*coefs.shape[:2], -1) * scale
        return cls(ridge, fits, index, coefs * scale)

    @property
    def pilot(self) -> int:
        """Which of the fits starts the re-weighting. A path may have that one alone."""
        return min(settings.PILOT, len(self.fits) - 1)


def shortlist_size(n_rows: int) -> int:
    """How many columns take part in the iterations, which then need no pass over the data."""
    return int(np.clip(settings.SHORTLIST_PER_ROW * n_rows, *settings.SHORTLIST_LIMITS))


def shortlist_held(problem: Problem) -> float:
    """How many numbers the shortlisted columns take, with their working copies."""
    n, p = problem.source.shape
    return 4 * n * min(p, shortlist_size(n)) * problem.source.density


def shortlist(first: RidgePath) -> Indices:
    """The columns that take part in the iterations, and in all further candidates."""
    problem = first.ridge.subset.problem
    strength = norms(first.alphas[first.pilot])
    return leading(strength, shortlist_size(len(problem.rows)), problem.blocks)


def first_paths(subsets: Sequence[Subset], ratios: Sequence[float]) -> list[RidgePath]:
    """Each subset's ridge fits on all columns."""
    problem, ridges = subsets[0].problem, ridge_problems(subsets, rough=True)
    paths = each(ridge_path, [(ridge, ratios) for ridge in ridges], "Screening", problem.n_threads)
    alphas, columns = ridge_coefficients(ridges, paths), np.arange(problem.source.shape[1])
    return list(map(RidgePath, ridges, paths, repeat(columns), alphas))


def ridge_path(ridge: Ridge, ratios: Sequence[float]) -> list[RidgeFit]:
    """The fits at some deviance ratios. For a precise response, the one after the pilot is tuned.

    No fixed ratio suits such a response: the noise may be a thousandth of it, or a billionth.
    """
    fits, subset = ridge.path(np.array(ratios)), ridge.subset
    if len(fits) <= settings.PILOT + 1 or subset.loss.classes or subset.explained:
        return fits
    fit = fits[settings.PILOT]
    if (least_so_far := leave_one_out_ratio(ridge, fit)) < settings.PRECISE:
        best, misses = leave_one_out_ratio(ridge, fits[-1]), 0
        while misses < settings.PATIENCE and fit.penalty > 4 * ridge.least_penalty:
            fit = ridge.at_penalty(fit.penalty / 4, fit, settings.TOLERANCE)
            left_out = leave_one_out_ratio(ridge, fit)
            misses = 0 if left_out < 0.99 * least_so_far else misses + 1
            least_so_far = min(least_so_far, left_out)
            if not left_out >= best:
                fits[-1], best = fit, left_out
    return fits


def scaled_path(
    subset: Subset, index: Indices, columns: Columns, scale: Floats | None = None
) -> RidgePath:
    """The `ridge_path` on some standardised columns, each multiplied by any `scale`."""
    ratios, scale = subset.loss.distribution.ratios, np.ones(len(index)) if scale is None else scale
    ridge = cheapest_ridge(subset, columns, scale, len(ratios))
    return RidgePath.of(ridge, ridge_path(ridge, ratios), index, columns, scale)


def sparser_paths(
    first: RidgePath,
    index: Indices,
    columns: Columns,
    wanted: Sequence[int],
    n_columns: int = 0,
    multiples: Sequence[float] = (),
) -> Iterator[RidgePath]:
    """Iterate on the columns `index`, and yield the paths after the `wanted` iterations, from 1.

    The columns were chosen from `n_columns`, or else from all. Each path has these `multiples` of
    the iteration's penalty, or else those of the candidates. The paths know only the subset's rows.
    """
    n_columns = n_columns or first.ridge.subset.problem.source.shape[1]
    subset, pilot = first.ridge.subset, first.fits[first.pilot]
    if len(subset.rows) < subset.problem.source.shape[0]:
        subset, columns = subset.alone(), columns.on_rows(subset.rows)
    size = norms(first.alphas[first.pilot][:, np.searchsorted(first.columns, index)])
    loss, eta = subset.loss, pilot.solution.eta[0]
    variance = np.full(len(index), 1 / pilot.penalty)
    for iteration, (power, stride, noise_share) in enumerate(settings.ITERATIONS, 1):
        score, curvature = loss.derivatives(eta, loss.distribution.mean(eta))
        gradient = norms(subset.gradient(columns, score))
        threshold = _threshold(score, gradient, noise_share, n_columns)
        # A dropped column returns if its gradient is more than any noise column would have.
        most_noise = 2 * np.log(n_columns + 1) * np.vdot(score, score)
        missed = (variance == 0) & (gradient**2 > most_noise)
        size[missed] = gradient[missed] / curvature.sum()
        target = size / threshold * (size * curvature.sum() / threshold) ** (2 * power - 1)
        variance = np.where(variance > 0, variance * (target / variance) ** stride, target)
        variance = _without_least(variance, 1 / curvature.sum())

        tried = (multiples or settings.MULTIPLES) if iteration in wanted else (1,)
        path = fit_at(subset, index, columns, variance, tried, eta)
        if iteration in wanted:
            yield path
        if iteration == max(wanted):
            return
        size, eta = np.zeros(len(index)), path.fits[tried.index(1)].solution.eta[0]
        size[variance > 0] = norms(path.alphas[tried.index(1)])


def _threshold(score: Floats, gradient: Floats, noise_share: float, n_columns: int) -> float:
    """The size of gradient that about `noise_share` × n columns of noise would exceed.

    Among strongly correlated columns, the fit absorbs most of each column's noise, and no gradient
    comes near that size. The threshold is then the size that so many columns do exceed.
    """
    count = noise_share * min(score.shape[1], n_columns, settings.NOISE_ROWS)
    expected = np.sqrt(np.vdot(score, score) * chdtri(len(score), count / n_columns) / len(score))
    place = min(int(count), len(gradient) - 1)
    observed = -np.partition(-gradient, place)[place] if place else 0
    return max(min(expected, observed or np.inf), 1e-150)


def _without_least(variance: Floats, most: float) -> Floats:
    """With 0 for the least variances, which together have a small share of the total.

    No variance counts for more than `most`, so that a few large effects do not oust small ones.
    """
    counted = np.minimum(variance, most)
    ordered = np.sort(counted)
    first = np.searchsorted(ordered.cumsum(), settings.DROPPED_SHARE * ordered.sum())
    # With a margin, so that rounding does not decide between equal columns.
    return variance * (counted > (1 - 1e-6) * np.r_[ordered, 0][first])


def fit_at(
    subset: Subset,
    index: Indices,
    columns: Columns,
    variance: Floats,
    multiples: Sequence[float],
    guess: Floats | None,
) -> RidgePath:
    """The ridge fits at some multiples of the penalty that gives the columns these variances."""
    kept, largest = np.flatnonzero(variance), variance.max(initial=1e-300)
    used = index[kept], columns.select(kept), np.sqrt(variance[kept] / largest)
    ridge, fits = cheapest_ridge(subset, *used[1:], len(multiples)), list[RidgeFit]()
    limits = ridge.least_penalty, ridge.natural_penalty / FLOOR
    for penalty in np.clip(np.divide(multiples, largest), *limits):
        near, start = (fits[-1], ridge.extrapolated(fits, penalty)) if fits else (None, guess)
        # Once the classes are separated, a lower penalty only gives probabilities that are more
        # extreme than so many rows can support.
        separated = near and subset.loss.classes and ridge.ratio(near) > 1 - 1 / len(subset.rows)
        fits.append(
            fits[-1] if separated else ridge.at_penalty(penalty, near, settings.TOLERANCE, start)
        )
    return RidgePath.of(ridge, fits, *used)
