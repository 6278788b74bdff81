"""The candidates of the adaptive fit, linear or not. All its choices of what to try are here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from .._ensemble.fence import Clipped
from .._ensemble.limits import check_memory
from .._ensemble.members import RidgeMember
from .._ensemble.pipeline import Recipe
from .._ensemble.projection import DataDrivenCW
from .._ensemble.screening import RidgeScreening, Screened
from .._matrix.columns import heavy_tailed_share, union
from .._matrix.scaling import Transform
from .._matrix.source import Source
from .._subsets.passes import for_subsets
from .._subsets.problem import Problem
from .._subsets.subset import Subset
from .._support.arrays import Floats, Indices
from .._support.runtime import each
from .._support.streams import Stream
from . import settings
from .candidates import Candidate, Group, Pool, Shortlist
from .kernels import KernelCandidates, Similarity
from .linear import EnsembleCandidate, RidgeCandidates, SeparateCandidates
from .rounds import Stage, first_stages, shortlist, shortlist_size
from .scaled import ParetoCandidates


@dataclass(frozen=True)
class Fitted:
    """A view's pools on one subset, with its unpenalised block on all rows.

    Only the fit on all rows has the last two fields.
    """

    pools: Sequence[Pool]
    unpenalized: Floats
    clipped: Clipped
    screened: Screened | None = None
    heavy_tailed: float | None = None


@dataclass(frozen=True)
class View:
    """Candidates that see the columns through one transform, and share their passes over X.

    If that is not the model's `own` transform, none of them is linear in the model's columns.
    """

    transform: Transform | None
    groups: Sequence[Group]
    own: bool = True

    @property
    def candidates(self) -> list[list[Candidate]]:
        """The candidates of each group."""

        def seen(one: Candidate) -> Candidate:
            if self.transform and one.linear:
                return one._replace(name=f"{one.name} on ranks", view="ranks", linear=self.own)
            return one

        return [list(map(seen, group.candidates)) for group in self.groups]

    def fit(self, problem: Problem, row_sets: Sequence[Indices], seed: int) -> list[Fitted]:
        """Fit the groups on each set of rows."""
        problem = replace(problem, transform=self.transform)
        self._check_memory(problem, len(row_sets))
        return for_subsets(problem, row_sets, partial(self._fit_batch, seed), problem.needs_gram)

    def _fit_batch(self, seed: int, subsets: list[Subset]) -> list[Fitted]:
        problem = subsets[0].problem
        stages = first_stages(subsets, problem.loss.distribution.ratios)
        indexes = [shortlist(stage) for stage in stages]
        source = problem.source.near(union(indexes, problem.source.shape[1]))
        jobs = [(seed, source, *job) for job in zip(stages, indexes, strict=True)]
        return each(self._fit_subset, jobs, "Fitting candidates")

    def _fit_subset(self, seed: int, source: Source, first: Stage, index: Indices) -> Fitted:
        subset = first.ridge.subset
        columns = subset.columns(source, index, often=True)
        listed = Shortlist(first, index, columns, Stream.COLUMNS.rng(seed, subset.number))
        pools = [group.fit(listed) for group in self.groups]
        fitted = Fitted(pools, subset.all_unpenalized, Clipped.of(subset, None))
        if subset.number:
            return fitted
        penalty = float(first.fits[settings.SCREENING].penalty)
        screened = Screened(first.alphas[settings.SCREENING].copy(), penalty=penalty)
        heavy_tailed = heavy_tailed_share(columns, len(index), subset.rows)
        return replace(fitted, screened=screened, heavy_tailed=heavy_tailed)

    def _check_memory(self, problem: Problem, n_subsets: int) -> None:
        (n, p), n_ratios = problem.source.shape, len(problem.loss.distribution.ratios)
        rows = min(n, settings.MEMBER_ROWS)
        projection, n_members = DataDrivenCW((1, max(rows // 2, 1))), settings.MEMBERS * 4
        recipe = Recipe(RidgeScreening(size=2 * rows), projection, RidgeMember(), n_members)
        held = 3 * n * min(p, shortlist_size(n)) * problem.source.density
        held += 3 * n_ratios * n_subsets * p
        systems = 0 if problem.form == "iterative" else 4 * n_ratios * n * min(n, p)
        check_memory(problem, recipe, n_subsets, held + systems)


def views_of(problem: Problem, nonlinear: bool) -> list[View]:
    """The first view has the model's own transform."""
    linear: list[Group] = [EnsembleCandidate(), RidgeCandidates(settings.ROUNDS)]
    if len(problem.loss.responses()) > 1:
        linear.append(SeparateCandidates(settings.ROUNDS))
    if not nonlinear:
        return [View(problem.transform, linear)]
    ratios = problem.loss.distribution.ratios[1:]
    plain = [Similarity("kernel, few columns", "rough", 3, ratios)]
    ranked = [
        Similarity("kernel on ranks, many columns", "smooth", 1, ratios),
        Similarity("kernel on ranks, all columns", "rough", 0, ratios),
    ]
    if problem.transform:
        return [View("rank", [*linear, KernelCandidates(plain + ranked)])]
    slopes = Similarity("kernel on neighbours' differences", "smooth", 1, ratios)
    further: list[Group] = [
        ParetoCandidates(ratios),
        KernelCandidates(plain),
        KernelCandidates([slopes], True),
    ]
    on_ranks: list[Group] = [RidgeCandidates(settings.RANK_ROUNDS), KernelCandidates(ranked)]
    return [View(None, [*linear, *further]), View("rank", on_ranks, own=False)]
