"""The linear candidates of an adaptive fit: ridge fits and SPAR ensembles, from dense to sparse.

A round of re-weighting scales each column by a power of its last coefficient and fits the ridge
again. With the power 1/2 the rounds tend to the lasso; with a higher one, to something sparser.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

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
from .._matrix.columns import HeldColumns, Rows, heavy_tailed_share, hold_columns, union
from .._matrix.scaling import Scaling
from .._matrix.source import Source
from .._subsets.problem import Problem
from .._subsets.ridge import Ridge, RidgeFit, ridge_coefficients, ridge_problems
from .._subsets.subset import Subset
from .._support.arrays import Floats, Indices, Mask, norms
from .._support.runtime import each
from .._support.streams import Stream
from .candidates import Candidate, Group

POWERS = (0.5,) * 6 + (0.75,) * 4
_LEAST_SCALE = 3e-3
# The positions among the ratios of the fit that sets the next round's scales, and of the ensembles.
_GUIDE, _DRAWN = 2, 1
_MEMBERS, _FOLD_MEMBERS = 10, 5
# Prior weights: the sparsest candidates need more evidence, and the paper's ratio is favoured.
_SPARSEST_PRIOR, _PAPER_PRIOR = 0.1, 5.0


@dataclass(frozen=True)
class LinearPool:
    """All candidates of one subset, as members; the ensembles' come first.

    Each member has its `columns` and their `coefs`. `null_eta` is the null model's linear
    predictor on all rows, without the offset.
    """

    scaling: Scaling
    unpenalized_scaling: Scaling
    columns: Sequence[Indices]
    coefs: Sequence[Floats]
    unpenalized: Floats
    member_candidate: Indices
    departures: Floats
    converged: Mask
    null_coef: Floats
    null_eta: Floats
    draws: list[Draw]
    screened: Screened
    heavy_tailed: float | None

    def weighted(self, weights: Floats) -> tuple[Ensemble, Indices]:
        """The members whose mean is the null model plus ``weights @ departures``, by position."""
        owner, factor = self.member_candidate, weights.sum()
        shares = (weights / np.bincount(owner))[owner] if factor else 1.0 * (owner == owner[-1])
        chosen = np.flatnonzero(shares)
        columns = [self.columns[m] for m in chosen.tolist()]
        index = union(columns, len(self.scaling.table))
        slots = np.empty(len(self.scaling.table), np.int32)
        slots[index] = np.arange(len(index))
        members = Ensemble(
            index,
            np.cumsum([0, *map(len, columns)]),
            slots[np.concatenate(columns)],
            factor * np.hstack([self.coefs[m] for m in chosen.tolist()]),
            self.null_coef + factor * (self.unpenalized[chosen] - self.null_coef),
            self.scaling[index],
            self.unpenalized_scaling,
            shares[chosen] / shares.sum(),
        )
        used = members.keep(members.coef.any(axis=0))
        return members if used is members else used.compact(), chosen

    def part(self, weights: Floats) -> Ensemble:
        """See `Pool`."""
        mean = self.weighted(weights)[0].combined()
        return replace(mean, unpenalized=mean.unpenalized - self.null_coef)

    def slopes(self, weights: Floats) -> tuple[Indices, Floats]:
        """See `Pool`."""
        mean = self.part(weights)
        return mean.index[mean.slots], mean.coef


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
    ensembles: bool = True

    @property
    def candidates(self) -> list[Candidate]:
        """See `Group`."""
        ratios, favoured = self.distribution.ratios, ("ridge", self.distribution.default_ratio)
        listed = [("ensemble", ratios[_DRAWN], rounds) for rounds in self.rounds if self.ensembles]
        listed += [("ridge", ratio, rounds) for rounds in self.rounds for ratio in ratios]
        priors = [
            (_PAPER_PRIOR if (kind, ratio) == favoured else 1)
            * (_SPARSEST_PRIOR if rounds == len(POWERS) else 1)
            for kind, ratio, rounds in listed
        ]
        return [Candidate("linear", *one, prior) for one, prior in zip(listed, priors, strict=True)]

    def check_memory(self, problem: Problem, n_subsets: int) -> None:
        """Refuse a problem that is too large."""
        (n, p), n_ratios = problem.source.shape, len(self.distribution.ratios)
        recipe = Recipe(
            RidgeScreening(), DataDrivenCW(), RidgeMember(), _MEMBERS * len(self.rounds)
        )
        held = 3 * n * min(p, shortlist_size(n)) + 3 * n_ratios * n_subsets * p
        check_memory(problem, recipe, n_subsets, held + 4 * n_ratios * n * min(n, p))

    def fit(
        self, subsets: list[Subset], seed: int, others: Sequence[Group] = ()
    ) -> list[list[Any]]:
        """Each subset's `LinearPool`, and then the pools of the `others` on its shortlist."""
        problem, plans = subsets[0].problem, []
        n_columns = problem.source.shape[1]
        for stage in first_stages(subsets, self.distribution.ratios):
            number = stage.ridge.subset.number
            rng = Stream.COLUMNS.rng(seed, number)
            draws = _draw(stage, self.ensembles * (_FOLD_MEMBERS if number else _MEMBERS), rng)
            listed = shortlist(stage)
            index = union([listed, *(draw.columns for draw in draws)], n_columns)
            plans.append((stage, draws, listed, index, rng))
        source = problem.source.near(union((plan[3] for plan in plans), n_columns))
        return each(
            self._complete, [(others, source, *plan) for plan in plans], "Fitting candidates"
        )

    def _complete(
        self,
        others: Sequence[Group],
        source: Source,
        first: Stage,
        draws: list[Draw],
        listed: Indices,
        index: Indices,
        rng: np.random.Generator,
    ) -> list[Any]:
        """The later rounds and all the ensembles of one subset."""
        subset, size = first.ridge.subset, len(draws)
        columns = hold_columns(source, index, subset.scaling[index])
        values = columns.values[np.searchsorted(index, listed)]
        stages = [first, *later_stages(first, listed, values, self.rounds)]
        draws = draws + [draw for stage in stages[1:] for draw in _draw(stage, size, rng)]

        # An entry for each member: its columns, coefficients, unpenalised coefficients, candidate.
        members, etas, converged = [], [], []
        if draws:
            fitter = MemberFitter(RidgeMember(), subset, index, columns, rng, ROUGH_TOLERANCE)
            drawn, all_converged = fitter.fit(draws, first.fits[_DRAWN].solution.eta[0])
            for m, (start, stop) in enumerate(pairwise(drawn.starts)):
                entries = index[drawn.slots[start:stop]], drawn.coef[:, start:stop]
                members.append((*entries, drawn.unpenalized[m], m // size))
            eta = drawn.linear(Rows(columns, subset.all_unpenalized, subset.problem.loss.offset))
            etas += [part.mean(axis=0) for part in np.split(eta, len(stages))]
            converged += [all_converged] * len(stages)
        for stage in stages:
            for alpha, fit in zip(stage.alphas, stage.fits, strict=True):
                own = fit.coef[:, : len(subset.unpenalized)]
                members.append((stage.columns, alpha, own, len(etas)))
                etas.append(stage.ridge.linear(fit))
                converged.append(fit.converged)
        slots, coefs, unpenalized, owners = zip(*members, strict=True)
        null_eta = subset.null.coef[0] @ subset.all_unpenalized
        pool = LinearPool(
            subset.scaling,
            subset.unpenalized_scaling,
            slots,
            coefs,
            np.array(unpenalized),
            np.array(owners),
            np.array(etas) - null_eta,
            np.array(converged),
            subset.null.coef[0],
            null_eta,
            draws,
            Screened(first.alphas[_DRAWN].copy(), penalty=float(first.fits[_DRAWN].penalty)),
            None if subset.number else heavy_tailed_share(columns, len(index), subset.rows),
        )
        return [pool, *(group.fit(subset, listed, HeldColumns(values), rng) for group in others)]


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
    paths = each(Ridge.path, [(ridge, np.array(ratios)) for ridge in ridges], "Screening")
    alphas = ridge_coefficients(ridges, [fits for _, fits in paths])
    return [
        Stage(r, *path, columns, own) for r, path, own in zip(ridges, paths, alphas, strict=True)
    ]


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
    if not n_members:
        return []
    subset, projection = stage.ridge.subset, DataDrivenCW()
    varying, n_rows = subset.scaling.inverse_sd > 0, len(subset.rows)
    coef = np.zeros((stage.alphas.shape[1], len(varying)))
    coef[:, stage.columns] = stage.alphas[_DRAWN]
    columns = draw_columns(coef, varying, n_members, n_rows, ScreeningOptions(), rng)
    limits = dimension_limits(projection, n_rows, int(np.count_nonzero(varying)))
    return draw_matrices(projection, coef, columns, limits, rng)
