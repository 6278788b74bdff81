"""The linear candidates of an adaptive fit: ridge fits and SPAR ensembles, from dense to sparse."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .._ensemble.draws import Draw, dimension_limits, draw_columns, draw_matrices
from .._ensemble.ensemble import Ensemble
from .._ensemble.equation import Equation
from .._ensemble.limits import check_memory
from .._ensemble.members import MemberFitter, RidgeMember
from .._ensemble.pipeline import Recipe
from .._ensemble.projection import DataDrivenCW
from .._ensemble.screening import RidgeScreening, Screened, ScreeningOptions
from .._losses.loss import Distribution
from .._matrix.columns import Rows, heavy_tailed_share, union
from .._matrix.scaling import Scaling
from .._matrix.source import MANY_ROWS, Source
from .._subsets.passes import SHARED_WIDTH
from .._subsets.problem import Problem
from .._subsets.subset import Subset
from .._support.arrays import Floats, Indices, Mask
from .._support.runtime import each
from .._support.streams import Stream
from .candidates import Candidate, Group, Pool
from .rounds import POWERS, Stage, first_stages, later_stages, shortlist, shortlist_size

# The position among the ratios of the fit from which the ensembles are drawn.
_DRAWN = 1
# On many rows, members have the size that they would have on these.
_BOUNDED_ROWS = 200
_MEMBERS, _FOLD_MEMBERS = 10, 3
# The share of its deviance that a member may leave to gain.
_TOLERANCE = 1e-3
# Prior weights: the sparsest candidates need more evidence, and the paper's ratio is favoured.
_SPARSEST_PRIOR, _PAPER_PRIOR = 0.1, 5.0


@dataclass(frozen=True)
class LinearPool:
    """All candidates of one subset, as members; the ensembles' come first.

    Each member has its `columns` and their `coefs`. `null_eta` is the null model's linear
    predictor on all rows, without the offset. Only the whole has the last three fields.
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
    draws: Sequence[Draw] = ()
    screened: Screened | None = None
    heavy_tailed: float | None = None

    @classmethod
    def of(
        cls, stages: Sequence[Stage], drawn: tuple[Ensemble, Floats, bool] | None = None
    ) -> "LinearPool":
        """`drawn` has equally many members for each stage, their η, and whether they converged."""
        subset = stages[0].ridge.subset
        members, etas, converged = [], [], []
        if drawn:
            ensemble, size = drawn[0], len(drawn[0]) // len(stages)
            for m, (start, stop) in enumerate(pairwise(ensemble.starts)):
                entries = ensemble.index[ensemble.slots[start:stop]], ensemble.coef[:, start:stop]
                members.append((*entries, ensemble.unpenalized[m], m // size))
            etas += [part.mean(axis=0) for part in np.split(drawn[1], len(stages))]
            converged += [drawn[2]] * len(stages)
        for stage in stages:
            for alpha, fit in zip(stage.alphas, stage.fits, strict=True):
                own = fit.coef[:, : len(subset.unpenalized)]
                members.append((stage.columns, alpha, own, len(etas)))
                etas.append(stage.ridge.linear(fit))
                converged.append(fit.converged)
        columns, coefs, unpenalized, owners = zip(*members, strict=True)
        null_eta = subset.null.coef[0] @ subset.all_unpenalized
        return cls(
            subset.scaling,
            subset.unpenalized_scaling,
            columns,
            coefs,
            np.array(unpenalized),
            np.array(owners),
            np.array(etas) - null_eta,
            np.array(converged),
            subset.null.coef[0],
            null_eta,
        )

    def weighted(self, weights: Floats) -> tuple[Ensemble, Indices]:
        """The members whose mean is the null model plus ``weights @ departures``, by position."""
        owner, factor = self.member_candidate, weights.sum()
        shares = (weights / np.bincount(owner))[owner] if factor else 1.0 * (owner == owner[-1])
        chosen = np.flatnonzero(shares)
        columns = [self.columns[m] for m in chosen.tolist()]
        members = Ensemble(
            np.arange(len(self.scaling.table)),
            np.cumsum([0, *map(len, columns)]),
            np.concatenate(columns, dtype=np.int32),
            factor * np.hstack([self.coefs[m] for m in chosen.tolist()]),
            self.null_coef + factor * (self.unpenalized[chosen] - self.null_coef),
            self.scaling,
            self.unpenalized_scaling,
            shares[chosen] / shares.sum(),
        )
        return members.keep(members.coef.any(axis=0)).compact(), chosen

    def part(self, weights: Floats) -> Ensemble:
        """See `Pool`."""
        shares = (weights / np.bincount(self.member_candidate))[self.member_candidate]
        coef = np.zeros((len(self.null_coef), len(self.scaling.table)))
        for share, columns, own in zip(shares, self.columns, self.coefs, strict=True):
            if share:
                coef[:, slice(None) if len(columns) == coef.shape[1] else columns] += share * own
        used, every = np.flatnonzero(coef.any(axis=0)).astype(np.int32), max(self.columns, key=len)
        every = every if len(every) == coef.shape[1] else np.arange(coef.shape[1])
        entries = np.array([0, len(used)]), used, coef.take(used, axis=1)
        unpenalized = np.tensordot(shares, self.unpenalized - self.null_coef, 1)[None]
        mean = Ensemble(every, *entries, unpenalized, self.scaling, self.unpenalized_scaling)
        # Folds of very wide data share one table of scales, which compacting would copy.
        return mean if len(used) > max(SHARED_WIDTH, len(every) / 2) else mean.compact()

    def slopes(self, weights: Floats) -> tuple[Indices, Floats]:
        """See `Pool`."""
        mean = self.part(weights)
        return mean.index[mean.slots], mean.coef


@dataclass(frozen=True)
class Pools:
    """The pools of one subset. The first gives the ensemble, and each other a further part."""

    first: LinearPool
    others: Sequence[Pool]

    def __iter__(self) -> Iterator[Pool]:
        return iter([self.first, *self.others])

    def __add__(self, more: "Pools") -> "Pools":
        return Pools(self.first, [*self.others, *more])

    def equation(self, weights: Sequence[Floats]) -> Equation:
        """The null model plus each pool's part, from the weights of its candidates."""
        mean = self.first.part(weights[0])
        mean = replace(mean, unpenalized=mean.unpenalized + self.first.null_coef)
        others = zip(self.others, weights[1:], strict=True)
        return Equation(mean, [pool.part(own) for pool, own in others if own.any()])


@dataclass(frozen=True)
class LinearCandidates:
    """After each of `rounds`, a ridge fit at each of the distribution's ratios and an ensemble."""

    distribution: Distribution
    rounds: Sequence[int] = (0, 2, 6, 10)
    ensembles: bool = True
    prior: float = 1.0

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
        return [
            Candidate("linear", *one, self.prior * prior)
            for one, prior in zip(listed, priors, strict=True)
        ]

    def check_memory(self, problem: Problem, n_subsets: int) -> None:
        """Refuse a problem that is too large."""
        (n, p), n_ratios = problem.source.shape, len(self.distribution.ratios)
        rows = _BOUNDED_ROWS if n >= MANY_ROWS else n
        projection, n_members = DataDrivenCW((1, rows // 2)), _MEMBERS * len(self.rounds)
        recipe = Recipe(RidgeScreening(size=2 * rows), projection, RidgeMember(), n_members)
        held = 3 * n * min(p, shortlist_size(n)) * problem.source.density
        held += 3 * n_ratios * n_subsets * p
        systems = 0 if problem.form == "iterative" else 4 * n_ratios * n * min(n, p)
        check_memory(problem, recipe, n_subsets, held + systems)

    def fit(self, subsets: list[Subset], seed: int, others: Sequence[Group] = ()) -> list[Pools]:
        """Each subset's pools. The `others` are fitted on its shortlist."""
        problem, plans = subsets[0].problem, []
        n_columns = problem.source.shape[1]
        for stage in first_stages(subsets, self.distribution.ratios):
            number = stage.ridge.subset.number
            rng = Stream.COLUMNS.rng(seed, number)
            draws = _draw(stage, self.ensembles * (_FOLD_MEMBERS if number else _MEMBERS), rng)
            listed = shortlist(stage)
            # The other groups weigh the columns in their own ways, so they get a longer list.
            longer = others and len(problem.rows) < MANY_ROWS
            needed = [shortlist(stage, 4) if longer else listed, *(draw.columns for draw in draws)]
            index = union(needed, n_columns)
            plans.append((stage, draws, listed, index, rng))
        source = problem.source.near(union((plan[3] for plan in plans), n_columns))
        jobs = [(others, source, *plan) for plan in plans]
        return each(self._complete, jobs, "Fitting candidates")

    def _complete(
        self,
        others: Sequence[Group],
        source: Source,
        first: Stage,
        draws: list[Draw],
        listed: Indices,
        index: Indices,
        rng: np.random.Generator,
    ) -> Pools:
        """The later rounds and all the ensembles of one subset."""
        subset, size = first.ridge.subset, len(draws)
        columns = subset.columns(source, index, often=True)
        values = columns.select(np.searchsorted(index, listed))
        stages = [first, *later_stages(first, listed, values, self.rounds)]
        draws = draws + [draw for stage in stages[1:] for draw in _draw(stage, size, rng)]

        fitted = None
        if draws:
            fitter = MemberFitter(RidgeMember(), subset, index, columns, rng, _TOLERANCE)
            drawn, converged = fitter.fit(draws, first.fits[_DRAWN].solution.eta[0])
            rows = Rows(columns, subset.all_unpenalized, subset.problem.loss.offset)
            fitted = drawn, drawn.linear(rows), converged
        pool = LinearPool.of(stages, fitted)
        if not subset.number:
            penalty = float(first.fits[_DRAWN].penalty)
            screened = Screened(first.alphas[_DRAWN].copy(), penalty=penalty)
            heavy_tailed = heavy_tailed_share(columns, len(index), subset.rows)
            pool = replace(pool, draws=draws, screened=screened, heavy_tailed=heavy_tailed)
        return Pools(pool, [group.fit(subset, index, columns, rng) for group in others])


def _draw(stage: Stage, n_members: int, rng: np.random.Generator) -> list[Draw]:
    if not n_members:
        return []
    subset, projection = stage.ridge.subset, DataDrivenCW()
    varying, n_rows = subset.scaling.inverse_sd > 0, len(subset.rows)
    n_rows = _BOUNDED_ROWS if len(subset.problem.rows) >= MANY_ROWS else n_rows
    coef = np.zeros((stage.alphas.shape[1], len(varying)))
    coef[:, stage.columns] = stage.alphas[_DRAWN]
    columns = draw_columns(coef, varying, n_members, n_rows, ScreeningOptions(), rng)
    limits = dimension_limits(projection, n_rows, int(np.count_nonzero(varying)))
    return draw_matrices(projection, coef, columns, limits, rng)
