"""The candidates of an adaptive fit: ridge fits and SPAR ensembles, from dense to sparse.

A round of re-weighting scales each column by a power of its last coefficient and fits the ridge
again. With the power 1/2 the rounds tend to the lasso; with a higher one, to something sparser.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from .._ensemble.draws import Draw, dimension_limits, draw_columns, draw_matrices, least
from .._ensemble.ensemble import Ensemble
from .._ensemble.limits import check_memory
from .._ensemble.members import MemberFitter, RidgeMember
from .._ensemble.pipeline import Recipe, Stream, union
from .._ensemble.projection import DataDrivenCW
from .._ensemble.screening import (
    RidgeScreening,
    ScreeningOptions,
    is_wide,
    ridge_coefficients,
    ridge_problems,
)
from .._linalg.solver import ROUGH_TOLERANCE
from .._matrix.columns import hold_columns
from .._matrix.source import Source
from .._subsets.ridge import Ridge, RidgeFit
from .._subsets.subset import Problem, survey
from .._support.arrays import Floats, Indices, Mask
from .._support.runtime import each

RATIOS = (0.4, 0.8, 0.95, 0.999)
# The power of each round, and the numbers of rounds after which candidates are taken.
POWERS = (0.5,) * 6 + (0.75,) * 4
ROUNDS = (0, 2, 6, 10)
# The positions in RATIOS of the fit that sets the next round's scales, and of the ensembles.
_GUIDE, _DRAWN = 2, 1
_MEMBERS, _FOLD_MEMBERS = 10, 5

_LEAST_SCALE = 3e-3


class Candidate(NamedTuple):
    """A ridge fit after some rounds, or the ensemble that it screens for."""

    kind: Literal["ridge", "ensemble"]
    deviance_ratio: float
    rounds: int


CANDIDATES = [
    *(Candidate("ensemble", RATIOS[_DRAWN], rounds) for rounds in ROUNDS),
    *(Candidate("ridge", ratio, rounds) for rounds in ROUNDS for ratio in RATIOS),
]


@dataclass(frozen=True)
class Candidates:
    """All candidates of one sample, as members over all columns; the ensembles' come first.

    `null_eta` is the null model's linear predictor on all rows, without the offset, and
    `departures` each candidate's difference from it. `converged` has a flag for each candidate.
    """

    members: Ensemble
    member_candidate: Indices
    draws: list[Draw]
    departures: Floats
    null_coef: Floats
    null_eta: Floats
    screening_coef: Floats
    screening_penalty: float
    converged: Mask


@dataclass(frozen=True)
class _Stage:
    """The ridge fits after some rounds: `alphas` is ratios × `columns`."""

    ridge: Ridge
    ratios: Floats
    fits: list[RidgeFit]
    columns: Indices
    alphas: Floats


def shortlist_size(n_rows: int) -> int:
    """How many columns take part in the rounds, which then need no more passes over the data."""
    return max(4000, 10 * n_rows)


def fit_candidates(problem: Problem, row_sets: Sequence[Indices], seed: int) -> list[Candidates]:
    """Fit every candidate on each set of rows, the first of which is the whole."""
    n, p = shape = problem.source.shape
    recipe = Recipe(RidgeScreening(), DataDrivenCW(), RidgeMember(), _MEMBERS * len(ROUNDS), seed)
    held = 3 * n * min(p, shortlist_size(n)) + 3 * len(RATIOS) * len(row_sets) * p
    check_memory(shape, recipe, len(row_sets), held + 4 * len(RATIOS) * n * min(n, p))

    ridges = ridge_problems(survey(problem, row_sets, is_wide(shape)))
    paths = each(_first_fits, [(ridge,) for ridge in ridges], "Screening")
    plans = []
    for k, alphas in enumerate(ridge_coefficients(ridges, [fits for _, fits in paths])):
        stage = _Stage(ridges[k], *paths[k], np.arange(p), alphas)
        rng, size = Stream.COLUMNS.rng(seed, k), _FOLD_MEMBERS if k else _MEMBERS
        draws = _draw(stage, size, rng)
        shortlist = least(-np.abs(alphas[_GUIDE]), min(shortlist_size(n), p))
        plans.append(
            (stage, draws, shortlist, union([shortlist, *(d.columns for d in draws)], p), rng)
        )
    source = problem.source.near(union((plan[3] for plan in plans), p))
    return each(_complete, [(source, *plan) for plan in plans], "Fitting candidates")


def _first_fits(ridge: Ridge) -> tuple[Floats, list[RidgeFit]]:
    """The ratios and their fits. With p < n, the ratios are shares of the most that can be had."""
    ratios = np.array(RATIOS)
    if ridge.gram is None:
        ratios *= ridge.ratio(ridge.near_ratio(RATIOS[-1]))
    fits: list[RidgeFit] = []
    for ratio in ratios:
        fits.append(ridge.near_ratio(ratio, start=fits[-1] if fits else None))
    return ratios, fits


def _refit(ridge: Ridge, ratio: float, before: Ridge, fit: RidgeFit) -> RidgeFit:
    """The fit at a ratio, found from the fit that had it before the columns were rescaled."""
    penalty = fit.penalty * ridge.natural_penalty / before.natural_penalty
    return ridge.near_ratio(ratio, penalty=penalty, guess=fit.solution.eta[0])


def _later_stages(stage: _Stage, columns: Indices, values: Floats) -> Iterator[_Stage]:
    """Run the rounds on `columns`, whose standardised values are given."""
    sample, n_free = stage.ridge.sample, len(stage.ridge.sample.base)
    ridge, guide, alpha = stage.ridge, stage.fits[_GUIDE], stage.alphas[_GUIDE, columns]
    for rounds, power in enumerate(POWERS, 1):
        scale = (np.abs(alpha) / np.abs(alpha).max(initial=1e-300)) ** power
        if not (kept := scale > _LEAST_SCALE).all():
            columns, values, scale = columns[kept], values[kept], scale[kept]
        scaled = values * scale[:, None]
        before, ridge = ridge, Ridge.of_columns(sample, scaled)
        if rounds in ROUNDS:
            earlier = zip(stage.ratios, stage.fits, strict=True)
            fits = [_refit(ridge, ratio, stage.ridge, fit) for ratio, fit in earlier]
        else:
            fits = [_refit(ridge, stage.ratios[_GUIDE], before, guide)]
        coefs = np.array([fit.coef[n_free:] for fit in fits])
        if ridge.gram is not None:
            duals = np.zeros((len(fits), values.shape[1]))
            duals[:, sample.rows] = coefs
            coefs = duals @ scaled.T
        at = _GUIDE if rounds in ROUNDS else 0
        guide, alpha = fits[at], coefs[at] * scale
        if rounds in ROUNDS:
            yield (stage := _Stage(ridge, stage.ratios, fits, columns, coefs * scale))


def _draw(stage: _Stage, n_members: int, rng: np.random.Generator) -> list[Draw]:
    sample, projection = stage.ridge.sample, DataDrivenCW()
    varying, n_rows = sample.scaling.inverse_sd > 0, len(sample.rows)
    coef = np.zeros(len(varying))
    coef[stage.columns] = stage.alphas[_DRAWN]
    columns = draw_columns(coef, varying, n_members, n_rows, ScreeningOptions(), rng)
    limits = dimension_limits(projection, n_rows, int(np.count_nonzero(varying)))
    return draw_matrices(projection, coef, columns, limits, rng)


def _complete(
    source: Source,
    first: _Stage,
    draws: list[Draw],
    shortlist: Indices,
    index: Indices,
    rng: np.random.Generator,
) -> Candidates:
    """The later rounds and all the ensembles of one sample."""
    sample, size = first.ridge.sample, len(draws)
    n_free, n_columns = len(sample.base), source.shape[1]
    columns = hold_columns(source, index, sample.scaling[index])
    values = columns.values[np.searchsorted(index, shortlist)]
    stages = [first, *_later_stages(first, shortlist, values)]
    draws = draws + [draw for stage in stages[1:] for draw in _draw(stage, size, rng)]
    fitter = MemberFitter(RidgeMember(), sample, index, columns, rng, ROUGH_TOLERANCE)
    drawn, converged = fitter.fit(draws, first.fits[_DRAWN].solution.eta[0])

    fits = [(stage, k) for stage in stages for k in range(len(RATIOS))]
    data = [drawn.coef.data, *(stage.alphas[k] for stage, k in fits)]
    indices = [index[drawn.coef.indices], *(stage.columns for stage, _ in fits)]
    edges = np.r_[drawn.coef.indptr[:-1], np.cumsum([len(part) for part in data])]
    coef = sparse.csr_array(
        (np.concatenate(data), np.concatenate(indices), edges), (len(edges) - 1, n_columns)
    )
    coef.eliminate_zeros()
    base = np.vstack([drawn.base, *(stage.fits[k].coef[:n_free] for stage, k in fits)])
    drawn_eta = columns.times(drawn.coef) + drawn.base @ sample.all_base
    eta = np.vstack(
        [
            drawn_eta.reshape(len(stages), size, -1).mean(axis=1),
            *(stage.ridge.linear(stage.fits[k]) for stage, k in fits),
        ]
    )
    null_eta = sample.null.coef[0] @ sample.all_base
    return Candidates(
        Ensemble(first.columns, coef, base, sample.scaling, sample.base_scaling),
        np.r_[np.repeat(np.arange(len(stages)), size), len(stages) + np.arange(len(fits))],
        draws,
        eta - null_eta,
        sample.null.coef[0],
        null_eta,
        first.alphas[_DRAWN].copy(),
        float(first.fits[_DRAWN].penalty),
        np.array([converged] * len(stages) + [stage.fits[k].converged for stage, k in fits]),
    )
