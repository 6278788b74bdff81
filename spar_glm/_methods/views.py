"""The candidates of the adaptive fit, linear or not. All its choices of what to try are here."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from .._matrix.scaling import Transform
from .._subsets.passes import for_subsets
from .._subsets.problem import Problem
from .._support.arrays import Indices
from .candidates import Candidate, Group
from .kernels import KernelCandidates, Similarity
from .linear import LinearCandidates, Pools
from .scaled import ScaledCandidates, by_spread, by_spread_and_relevance

# The prior weight of a further candidate: its three ratios then weigh about as much as one stage
# of the linear candidates.
_PRIOR = 3.0


@dataclass(frozen=True)
class View:
    """Candidates that see the columns through one transform, and share their passes over X."""

    transform: Transform | None
    linear: LinearCandidates
    others: Sequence[Group] = ()

    @property
    def groups(self) -> list[Sequence[Candidate]]:
        """The candidates of each pool."""
        view = "ranks" if self.transform else "linear"
        linear = [candidate._replace(view=view) for candidate in self.linear.candidates]
        return [linear, *(group.candidates for group in self.others)]

    def fit(self, problem: Problem, row_sets: Sequence[Indices], seed: int) -> list[Pools]:
        """The pools of each set of rows."""
        problem = replace(problem, transform=self.transform)
        self.linear.check_memory(problem, len(row_sets))
        work = partial(self.linear.fit, seed=seed, others=self.others)
        return for_subsets(problem, row_sets, work, problem.needs_gram)


def views_of(problem: Problem, nonlinear: bool) -> list[View]:
    """The first view has the model's own transform, and gives the ensemble."""
    distribution = problem.loss.distribution
    linear = LinearCandidates(distribution)
    if not nonlinear:
        return [View(problem.transform, linear)]
    ratios = distribution.ratios[1:]
    plain = [Similarity("kernel, few columns", "rough", 3, ratios, _PRIOR)]
    ranked = [
        Similarity("kernel on ranks, many columns", "smooth", 1, ratios, _PRIOR),
        Similarity("kernel on ranks, all columns", "rough", 0, ratios, _PRIOR),
    ]
    if problem.transform:
        return [View("rank", linear, [KernelCandidates(plain + ranked)])]
    pareto = {"ridge, Pareto": by_spread, "ridge, screened Pareto": by_spread_and_relevance}
    scaled = ScaledCandidates(pareto, ratios, _PRIOR)
    slopes = Similarity("kernel on neighbours' differences", "smooth", 1, ratios, _PRIOR)
    ridges = LinearCandidates(distribution, rounds=(0, 5), ensembles=False, prior=_PRIOR / 2)
    return [
        View(None, linear, [scaled, KernelCandidates(plain), KernelCandidates([slopes], True)]),
        View("rank", ridges, [KernelCandidates(ranked)]),
    ]
