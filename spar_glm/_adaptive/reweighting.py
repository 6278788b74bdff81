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
from functools import partial
from itertools import repeat

import numpy as np
from scipy.special import chdtri

from .._folds import Problem, Subset, leading
from .._ridge import FLOOR, Ridge, RidgeFit, leave_one_out_ratio, ridge_coefficients, ridge_problems
from .._support import Floats, Indices, each, norms
from . import settings
from .column_sets import ColumnSet, RidgePath


def shortlist_size(n_rows: int) -> int:
    """How many columns take part in the iterations, which then need no pass over the data."""
    return int(np.clip(settings.SHORTLIST_PER_ROW * n_rows, *settings.SHORTLIST_LIMITS))


def shortlist_held(problem: Problem) -> float:
    """How many numbers the shortlisted columns take, with their working copies."""
    n, p = problem.source.shape
    return 4 * n * min(p, shortlist_size(n)) * problem.source.density


def shortlist(first: RidgePath, problem: Problem) -> Indices:
    """The columns that take part in the iterations, and in all further candidates."""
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


def scaled_path(listed: ColumnSet, scale: Floats | None = None) -> RidgePath:
    """The `ridge_path` on some standardised columns, each multiplied by any `scale`."""
    ratios = listed.subset.loss.distribution.ratios
    scale = np.ones(len(listed.index)) if scale is None else scale
    quick = listed.path_on_components(scale, ratios)
    return quick or listed.path(scale, partial(ridge_path, ratios=ratios), len(ratios))


def sparser_paths(
    first: RidgePath,
    listed: ColumnSet,
    wanted: Sequence[int],
    n_columns: int = 0,
    multiples: Sequence[float] = (),
) -> Iterator[RidgePath]:
    """Iterate on the `listed` columns, and yield the paths after the `wanted` iterations, from 1.

    The columns were chosen from `n_columns`, or else from all. Each path has these `multiples` of
    the iteration's penalty, or else those of the candidates.
    """
    n_columns, index = n_columns or listed.subset.problem.source.shape[1], listed.index
    pilot = first.fits[first.pilot]
    size = norms(first.alphas[first.pilot][:, np.searchsorted(first.columns, index)])
    loss, eta = listed.subset.loss, pilot.solution.eta[0]
    variance = np.full(len(index), 1 / pilot.penalty)
    for iteration, (power, stride, noise_share) in enumerate(settings.ITERATIONS, 1):
        score, curvature = loss.derivatives(eta, loss.distribution.mean(eta))
        gradient = norms(listed.gradient(score))
        threshold = _threshold(score, gradient, noise_share, n_columns)
        # A dropped column returns if its gradient is more than any noise column would have.
        most_noise = 2 * np.log(n_columns + 1) * np.vdot(score, score)
        missed = (variance == 0) & (gradient**2 > most_noise)
        size[missed] = gradient[missed] / curvature.sum()
        target = size / threshold * (size * curvature.sum() / threshold) ** (2 * power - 1)
        variance = np.where(variance > 0, variance * (target / variance) ** stride, target)
        variance = _without_least(variance, 1 / curvature.sum())

        tried = (multiples or settings.MULTIPLES) if iteration in wanted else (1,)
        path = fit_at(listed, variance, tried, eta)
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
    listed: ColumnSet, variance: Floats, multiples: Sequence[float], guess: Floats | None
) -> RidgePath:
    """The ridge fits at some multiples of the penalty that gives the columns these variances."""
    kept, largest = np.flatnonzero(variance), variance.max(initial=1e-300)
    fit = partial(_at_penalties, np.divide(multiples, largest), guess)
    return listed.path(np.sqrt(variance[kept] / largest), fit, len(multiples), kept)


def _at_penalties(penalties: Floats, guess: Floats | None, ridge: Ridge) -> list[RidgeFit]:
    subset, fits = ridge.subset, list[RidgeFit]()
    for penalty in penalties.clip(ridge.least_penalty, ridge.natural_penalty / FLOOR):
        near, start = (fits[-1], ridge.extrapolated(fits, penalty)) if fits else (None, guess)
        # Once the classes are separated, a lower penalty only gives probabilities that are more
        # extreme than so many rows can support.
        separated = near and subset.loss.classes and ridge.ratio(near) > 1 - 1 / len(subset.rows)
        fits.append(
            fits[-1] if separated else ridge.at_penalty(penalty, near, settings.TOLERANCE, start)
        )
    return fits
