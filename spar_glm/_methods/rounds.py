"""Re-weighted ridge: fits that go from dense to sparse in rounds.

A round scales each column by a power of its last coefficient and fits the ridge again. With the
power 1/2 the rounds tend to the lasso; with a higher one, to something sparser.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from .._ensemble.draws import least
from .._matrix.columns import Columns
from .._matrix.source import MANY_ROWS
from .._subsets.ridge import LOOSE, Ridge, RidgeFit, ridge_coefficients, ridge_problems
from .._subsets.subset import Subset
from .._support.arrays import Floats, Indices, norms
from .._support.runtime import each

POWERS = (0.5,) * 6 + (0.75,) * 4
_SINGLE_STEPS = [(power, 1) for power in POWERS]
# On few rows, a step goes as far as several rounds would (over-relaxation): power and stride.
_STEPS = [(0.5, 2), (0.5, 1.5), (0.5, 1.5), (0.5, 1), (0.75, 2), (0.75, 2)]
# The position among the ratios of the fit that sets the next round's scales.
GUIDE, _MANY_ROWS_GUIDE = 2, 1
# A round drops the columns of least scale, which together have this share of the variance, or
# less if the guide leaves little unexplained.
_DROPPED_SHARE = 0.03
# On many rows: the multiples of the lasso's penalty that stand for the four ratios, and for each
# power the number of noise columns that the lasso is to keep, as a share of the rows.
_MULTIPLES, _NOISE_KEPT = np.array([3, 1, 0.3, 0.05]), {0.5: 0.15, 0.75: 0.01}
_MANY_ROWS_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Stage:
    """The ridge fits after some rounds: `alphas` is ratios × K × `columns`."""

    ridge: Ridge
    ratios: Floats
    fits: list[RidgeFit]
    columns: Indices
    alphas: Floats

    @classmethod
    def of(
        cls,
        ridge: Ridge,
        ratios: Floats,
        fits: list[RidgeFit],
        index: Indices,
        columns: Columns,
        scale: Floats,
    ) -> "Stage":
        """From fits on the columns `index`, each multiplied by its `scale`."""
        subset = ridge.subset
        coefs = np.array([fit.coef[:, len(subset.unpenalized) :] for fit in fits])
        if ridge.gram is not None:
            duals = subset.to_all_rows(np.concatenate(coefs))
            coefs = columns.against(duals).reshape(*coefs.shape[:2], -1) * scale
        return cls(ridge, ratios, fits, index, coefs * scale)


def shortlist_size(n_rows: int) -> int:
    """How many columns take part in the rounds, which then need no more passes over the data."""
    return int(np.clip(10 * n_rows, 4000, 6000))


def shortlist(first: Stage, times: int = 1) -> Indices:
    """The columns that take part in the rounds, or some times as many."""
    size = min(times * shortlist_size(len(first.ridge.subset.problem.rows)), len(first.columns))
    return least(-norms(first.alphas[GUIDE]), size)


def first_stages(subsets: Sequence[Subset], ratios: Sequence[float]) -> list[Stage]:
    """Each subset's ridge fits on all columns."""
    ridges, columns = ridge_problems(subsets), np.arange(subsets[0].problem.source.shape[1])
    paths = each(Ridge.path, [(ridge, np.array(ratios)) for ridge in ridges], "Screening")
    alphas = ridge_coefficients(ridges, [fits for _, fits in paths])
    return [
        Stage(r, *path, columns, own) for r, path, own in zip(ridges, paths, alphas, strict=True)
    ]


def later_stages(
    stage: Stage, index: Indices, columns: Columns, wanted: Sequence[int]
) -> Iterator[Stage]:
    """Run the rounds on the columns `index`, and yield the stages after the `wanted` numbers."""
    subset, ridge, first_ratio = stage.ridge.subset, stage.ridge, stage.ratios[GUIDE]
    many = len(subset.problem.rows) >= MANY_ROWS
    guide, size = stage.fits[0 if many else GUIDE], norms(stage.alphas[GUIDE][:, index])
    ratio, scale = first_ratio, np.ones(len(index))
    for power, stride, whole in _schedule(_SINGLE_STEPS if many else _STEPS, wanted):
        largest = size.max(initial=1e-300)
        target = (size / largest) ** (0.5 if many else power)
        dropped = min(_DROPPED_SHARE, 0.6 * (1 - (ridge.ratio(guide) if many else ratio)))
        scale = _rescale(scale, target, stride, dropped)
        kept = np.flatnonzero(scale)
        used = index[kept], columns.select(kept), scale[kept]
        before, ridge = ridge, Ridge.of_columns(subset, *used[1:], 4 if whole else 1)
        if many:
            penalty = _lasso_penalty(ridge, guide, _NOISE_KEPT[power]) / largest
            fits = _at_penalties(ridge, penalty * (_MULTIPLES if whole else np.ones(1)), guide)
            guide = fits[_MANY_ROWS_GUIDE * whole]
        else:
            earlier = zip(stage.ratios, stage.fits, strict=True) if whole else ()
            fits = [_refit(ridge, own, stage.ridge, fit) for own, fit in earlier]
            as_listed = whole and ratio == first_ratio
            guide = fits[GUIDE] if as_listed else _refit(ridge, ratio, before, guide, LOOSE)
        if whole:
            yield (stage := Stage.of(ridge, stage.ratios, fits, *used))

        # If columns with gradients beyond the noise carry much of the guide, they hide small ones.
        size, (gradient, noise, curvature) = np.zeros(len(index)), _gradient(subset, guide, columns)
        size[kept] = norms(Stage.of(ridge, stage.ratios, [guide], *used).alphas[0])
        missed = (gradient > noise) & (scale == 0)
        size[missed] = gradient[missed] / curvature
        if (size * gradient) @ (gradient > 1.25 * noise) > 0.25 * size @ gradient:
            ratio += 0.8 * (stage.ratios[-1] - ratio)


def _gradient(subset: Subset, fit: RidgeFit, columns: Columns) -> tuple[Floats, float, float]:
    """The size of each column's gradient, the most that noise gives, and a column's curvature."""
    score, curvature = subset.loss.derivatives(fit.solution.eta[0], fit.solution.mu[0])
    noise = np.sqrt(2 * np.log(subset.problem.source.shape[1] + 1) * np.vdot(score, score))
    return norms(subset.gradient(columns, score)), float(noise), curvature.sum()


def _schedule(
    steps: Sequence[tuple[float, float]], wanted: Sequence[int]
) -> Iterator[tuple[float, float, bool]]:
    """Each step's power and stride, and whether it ends a stage. Other steps fit only the guide."""
    rounds, last = 0.0, max(wanted)
    for power, stride in steps:
        if rounds == last:
            return
        stride = min(stride, last - rounds)
        rounds += stride
        yield power, stride, rounds in wanted


def _rescale(scale: Floats, target: Floats, stride: float, dropped: float) -> Floats:
    """The new scales, with 0 for a dropped column. A stride of 1 goes just to the target."""
    scale = np.where(scale > 0, scale * (target / scale) ** stride, target)
    scale /= scale.max(initial=1e-300)
    variances = np.sort(scale**2)
    first = np.searchsorted(variances.cumsum(), dropped * variances.sum())
    # With a margin, so that rounding does not decide between equal columns.
    return scale * (scale**2 > (1 - 1e-6) * np.r_[variances, 0][first])


def _refit(ridge: Ridge, ratio: float, before: Ridge, fit: RidgeFit, slack: float = 1) -> RidgeFit:
    """The fit at a ratio, found from the fit that had it before the columns were rescaled."""
    eta, mu = fit.solution.eta[0], fit.solution.mu[0]
    score = ridge.subset.loss.derivatives(eta, mu)[0]
    growth = ridge.natural_penalty / before.natural_penalty
    if fit.penalty > 100 * before.least_penalty and (stiffness := before.stiffness(score)) > 0:
        growth = max(ridge.stiffness(score) / stiffness, 1e-300)
    return ridge.near_ratio(ratio, slack, penalty=fit.penalty * growth, guess=eta)


def _lasso_penalty(ridge: Ridge, fit: RidgeFit, noise_kept: float) -> float:
    """The size of gradient that only some noise columns exceed, judged by a fit's scores.

    On many rows, a fit that must explain a high share of the deviance cannot become sparse. But
    the noise is then well known, so it sets the penalty, as in the square-root lasso.
    """
    subset = ridge.subset
    score = subset.loss.derivatives(fit.solution.eta[0], fit.solution.mu[0])[0]
    chance = min(noise_kept * len(subset.rows) / subset.problem.source.shape[1], 4 * noise_kept)
    return float(np.sqrt(np.vdot(score, score) * chdtri(len(score), chance) / len(score)))


def _at_penalties(ridge: Ridge, penalties: Floats, near: RidgeFit) -> list[RidgeFit]:
    fits: list[RidgeFit] = []
    for penalty in np.maximum(penalties, ridge.least_penalty):
        start, guess = (fits[-1], None) if fits else (None, near.solution.eta[0])
        fits.append(ridge.at_penalty(penalty, start, _MANY_ROWS_TOLERANCE, guess))
    return fits
