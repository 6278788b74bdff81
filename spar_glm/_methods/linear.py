"""The linear candidates of an adaptive fit: ridge fits and SPAR ensembles, from dense to sparse.

A round of re-weighting scales each column by a power of its last coefficient and fits the ridge
again. With the power 1/2 the rounds tend to the lasso; with a higher one, to something sparser.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._ensemble.draws import Draw, dimension_limits, draw_columns, draw_matrices, least
from .._ensemble.ensemble import Ensemble
from .._ensemble.limits import check_memory
from .._ensemble.members import MemberFitter, RidgeMember
from .._ensemble.pipeline import Recipe
from .._ensemble.projection import DataDrivenCW
from .._ensemble.screening import RidgeScreening, Screened, ScreeningOptions
from .._linalg.solver import ROUGH_TOLERANCE
from .._losses.loss import Distribution
from .._matrix.columns import Rows, hold_columns, union
from .._matrix.source import Source
from .._subsets.passes import for_subsets
from .._subsets.problem import Problem
from .._subsets.ridge import Ridge, RidgeFit, ridge_coefficients, ridge_problems
from .._subsets.subset import Subset
from .._support.arrays import Floats, Indices, Mask, norms
from .._support.runtime import each
from .._support.streams import Stream
from .candidates import Candidate

POWERS = (0.5,) * 6 + (0.75,) * 4
_LEAST_SCALE = 3e-3
# The positions among the ratios of the fit that sets the next round's scales, and of the ensembles.
_GUIDE, _DRAWN = 2, 1
_MEMBERS, _FOLD_MEMBERS = 10, 5
# Prior weights: the sparsest candidates need more evidence, and the paper's ratio is favoured.
_SPARSEST_PRIOR, _PAPER_PRIOR = 0.1, 5.0


@dataclass(frozen=True)
class LinearPool:
    """All candidates of one subset, as members over all columns; the ensembles' come first.

    `null_eta` is the null model's linear predictor on all rows, without the offset.
    """

    members: Ensemble
    member_candidate: Indices
    departures: Floats
    converged: Mask
    null_coef: Floats
    null_eta: Floats
    draws: list[Draw]
    screened: Screened

    def weighted(self, weights: Floats) -> tuple[Ensemble, Indices]:
        """The members whose mean is the null model plus ``weights @ departures``, by position."""
        owner, factor = self.member_candidate, weights.sum()
        shares = (weights / np.bincount(owner))[owner] if factor else 1.0 * (owner == owner[-1])
        chosen = np.flatnonzero(shares)
        members = replace(self.members, weights=shares).take(chosen)
        unpenalized = self.null_coef + factor * (members.unpenalized - self.null_coef)
        members = replace(members, coef=factor * members.coef, unpenalized=unpenalized)
        return members.keep(members.coef.any(axis=0)).compact(), chosen

    def part(self, weights: Floats) -> Ensemble:
        """See `Pool`."""
        mean = self.weighted(weights)[0].combined()
        return replace(mean, unpenalized=mean.unpenalized - self.null_coef)


@dataclass(frozen=True)
class Stage:
    """The ridge fits after some rounds: `alphas` is ratios × K × `columns`."""

    ridge: Ridge
    ratios: Floats
    fits: list[RidgeFit]
    columns: Indices
    alphas: Floats


@dataclass(frozen=True)
class LinearCandidates:
    """After each of `rounds`, a ridge fit at each of the distribution's ratios and an ensemble."""

    distribution: Distribution
    rounds: Sequence[int] = (0, 2, 6, 10)

    @property
    def candidates(self) -> list[Candidate]:
        """See `Group`."""
        ratios, favoured = self.distribution.ratios, ("ridge", self.distribution.default_ratio)
        listed = [("ensemble", ratios[_DRAWN], rounds) for rounds in self.rounds]
        listed += [("ridge", ratio, rounds) for rounds in self.rounds for ratio in ratios]
        priors = [
            (_PAPER_PRIOR if (kind, ratio) == favoured else 1)
            * (_SPARSEST_PRIOR if rounds == len(POWERS) else 1)
            for kind, ratio, rounds in listed
        ]
        return [Candidate(*one, prior) for one, prior in zip(listed, priors, strict=True)]

    def fit(self, problem: Problem, row_sets: Sequence[Indices], seed: int) -> list[LinearPool]:
        """See `Group`."""
        (n, p), n_ratios = problem.source.shape, len(self.distribution.ratios)
        recipe = Recipe(
            RidgeScreening(), DataDrivenCW(), RidgeMember(), _MEMBERS * len(self.rounds)
        )
        held = 3 * n * min(p, shortlist_size(n)) + 3 * n_ratios * len(row_sets) * p
        check_memory(problem, recipe, len(row_sets), held + 4 * n_ratios * n * min(n, p))
        return for_subsets(problem, row_sets, partial(self._fit_batch, seed), problem.is_wide)

    def _fit_batch(self, seed: int, subsets: list[Subset]) -> list[LinearPool]:
        problem, plans = subsets[0].problem, []
        n_columns = problem.source.shape[1]
        for stage in first_stages(subsets, self.distribution.ratios):
            number = stage.ridge.subset.number
            rng = Stream.COLUMNS.rng(seed, number)
            draws = _draw(stage, _FOLD_MEMBERS if number else _MEMBERS, rng)
            listed = shortlist(stage)
            index = union([listed, *(draw.columns for draw in draws)], n_columns)
            plans.append((stage, draws, listed, index, rng))
        source = problem.source.near(union((plan[3] for plan in plans), n_columns))
        return each(self._complete, [(source, *plan) for plan in plans], "Fitting candidates")

    def _complete(
        self,
        source: Source,
        first: Stage,
        draws: list[Draw],
        listed: Indices,
        index: Indices,
        rng: np.random.Generator,
    ) -> LinearPool:
        """The later rounds and all the ensembles of one subset."""
        subset, size = first.ridge.subset, len(draws)
        columns = hold_columns(source, index, subset.scaling[index])
        values = columns.values[np.searchsorted(index, listed)]
        stages = [first, *later_stages(first, listed, values, self.rounds)]
        draws = draws + [draw for stage in stages[1:] for draw in _draw(stage, size, rng)]
        fitter = MemberFitter(RidgeMember(), subset, index, columns, rng, ROUGH_TOLERANCE)
        drawn, converged = fitter.fit(draws, first.fits[_DRAWN].solution.eta[0])

        ridges = [(stage, k, fit) for stage in stages for k, fit in enumerate(stage.fits)]
        slots = [index[drawn.slots], *(stage.columns for stage, _, _ in ridges)]
        width = len(subset.unpenalized)
        members = Ensemble(
            first.columns,
            np.r_[drawn.starts[:-1], np.cumsum([len(part) for part in slots])],
            np.concatenate(slots, dtype=np.int32),
            np.hstack([drawn.coef, *(stage.alphas[k] for stage, k, _ in ridges)]),
            np.array([*drawn.unpenalized, *(fit.coef[:, :width] for _, _, fit in ridges)]),
            subset.scaling,
            subset.unpenalized_scaling,
        )
        by_member = drawn.linear(Rows(columns, subset.all_unpenalized, subset.problem.loss.offset))
        etas = [by_member[at : at + size].mean(axis=0) for at in range(0, len(draws), size)]
        etas += [stage.ridge.linear(fit) for stage, _, fit in ridges]
        null_eta = subset.null.coef[0] @ subset.all_unpenalized
        return LinearPool(
            members,
            np.repeat(np.arange(len(etas)), [size] * len(stages) + [1] * len(ridges)),
            np.array(etas) - null_eta,
            np.array([converged] * len(stages) + [fit.converged for _, _, fit in ridges]),
            subset.null.coef[0],
            null_eta,
            draws,
            Screened(first.alphas[_DRAWN].copy(), penalty=float(first.fits[_DRAWN].penalty)),
        )


def shortlist_size(n_rows: int) -> int:
    """How many columns take part in the rounds, which then need no more passes over the data."""
    return max(4000, 10 * n_rows)


def shortlist(first: Stage) -> Indices:
    """The columns that take part in the rounds."""
    size = min(shortlist_size(len(first.ridge.subset.problem.rows)), len(first.columns))
    return least(-norms(first.alphas[_GUIDE]), size)


def first_stages(subsets: Sequence[Subset], ratios: Sequence[float]) -> list[Stage]:
    """Each subset's ridge fits on all columns."""
    ridges, columns = ridge_problems(subsets), np.arange(subsets[0].problem.source.shape[1])
    paths = each(_path, [(ridge, np.array(ratios)) for ridge in ridges], "Screening")
    alphas = ridge_coefficients(ridges, [fits for _, fits in paths])
    return [
        Stage(r, *path, columns, own) for r, path, own in zip(ridges, paths, alphas, strict=True)
    ]


def _path(ridge: Ridge, ratios: Floats) -> tuple[Floats, list[RidgeFit]]:
    """The ratios and their fits. With p < n, the ratios are shares of the most that can be had."""
    if ridge.gram is None:
        ratios = ratios * ridge.ratio(ridge.near_ratio(ratios[-1]))
    fits: list[RidgeFit] = []
    for ratio in ratios:
        fits.append(ridge.near_ratio(ratio, start=fits[-1] if fits else None))
    return ratios, fits


def later_stages(
    stage: Stage, columns: Indices, values: Floats, wanted: Sequence[int]
) -> Iterator[Stage]:
    """Run the rounds on `columns`, whose standardised values are given, and yield those wanted."""
    subset, width = stage.ridge.subset, len(stage.ridge.subset.unpenalized)
    ridge, guide, size = stage.ridge, stage.fits[_GUIDE], norms(stage.alphas[_GUIDE][:, columns])
    for rounds, power in enumerate(POWERS[: max(wanted)], 1):
        scale = (size / size.max(initial=1e-300)) ** power
        if not (kept := scale > _LEAST_SCALE).all():
            columns, values, scale = columns[kept], values[kept], scale[kept]
        scaled = values * scale[:, None]
        before, ridge = ridge, Ridge.of_columns(subset, scaled)
        if rounds in wanted:
            earlier = zip(stage.ratios, stage.fits, strict=True)
            fits = [_refit(ridge, ratio, stage.ridge, fit) for ratio, fit in earlier]
        else:
            fits = [_refit(ridge, stage.ratios[_GUIDE], before, guide)]
        coefs = np.array([fit.coef[:, width:] for fit in fits])
        if ridge.gram is not None:
            duals = np.zeros((*coefs.shape[:2], values.shape[1]))
            duals[..., subset.rows] = coefs
            coefs = np.tensordot(duals, scaled.T, 1)
        at = _GUIDE if rounds in wanted else 0
        guide, size = fits[at], norms(coefs[at]) * scale
        if rounds in wanted:
            yield (stage := Stage(ridge, stage.ratios, fits, columns, coefs * scale))


def _refit(ridge: Ridge, ratio: float, before: Ridge, fit: RidgeFit) -> RidgeFit:
    """The fit at a ratio, found from the fit that had it before the columns were rescaled."""
    penalty = fit.penalty * ridge.natural_penalty / before.natural_penalty
    return ridge.near_ratio(ratio, penalty=penalty, guess=fit.solution.eta[0])


def _draw(stage: Stage, n_members: int, rng: np.random.Generator) -> list[Draw]:
    subset, projection = stage.ridge.subset, DataDrivenCW()
    varying, n_rows = subset.scaling.inverse_sd > 0, len(subset.rows)
    coef = np.zeros((stage.alphas.shape[1], len(varying)))
    coef[:, stage.columns] = stage.alphas[_DRAWN]
    columns = draw_columns(coef, varying, n_members, n_rows, ScreeningOptions(), rng)
    limits = dimension_limits(projection, n_rows, int(np.count_nonzero(varying)))
    return draw_matrices(projection, coef, columns, limits, rng)
