"""Estimating a distribution's own parameter on each subset of rows, before anything is fitted.

The training residuals of a wide fit are too small to tell it, so the means are those of a ridge
fit with each row left out. The fit depends on the parameter, so the two steps are repeated.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._folds import Problem, Subset, for_subsets, groups_are_terms
from .._losses import Distribution, Loss
from .._support import Floats, Indices, each
from .all_columns import ridge_problems
from .penalties import best_out_of_fold, by_leave_one_out, inner_folds, leave_one_out
from .ridge import Ridge

_ROUNDS = 2


def with_dispersion(problem: Problem, row_sets: Sequence[Indices]) -> Problem:
    """The problem with a distribution for each set of rows. The first one scores all folds."""
    if not problem.loss.distribution.learns:
        return problem

    def work(subsets: list[Subset]) -> list[Distribution]:
        return each(_estimate, [(ridge,) for ridge in ridge_problems(subsets)], "Dispersion")

    learned = for_subsets(problem, row_sets, work, problem.needs_gram)
    return replace(_under(problem, learned[0]), distributions=learned)


def with_null_dispersion(subset: Subset, n_rounds: int) -> Subset:
    """A lone subset with the parameter of its null model, whose training means are good enough."""
    for _ in range(n_rounds if subset.problem.loss.distribution.learns else 0):
        learned = subset.loss.distribution.learn(subset.loss, subset.null.mu[0])
        subset = replace(subset, problem=replace(subset.problem, distributions=[learned]))
    return subset


def _under(problem: Problem, distribution: Distribution) -> Problem:
    return replace(problem, loss=replace(problem.loss, distribution=distribution))


def _estimate(ridge: Ridge) -> Distribution:
    for _ in range(_ROUNDS):
        subset = ridge.subset
        distribution = subset.loss.distribution.learn(*_held_out(ridge))
        ridge = replace(ridge, subset=replace(subset, problem=_under(subset.problem, distribution)))
    return distribution


def _held_out(ridge: Ridge) -> tuple[Loss, Floats]:
    """Rows, and means that have seen neither them nor their groups."""
    loss = ridge.subset.loss
    if ridge.subset.explained:
        return loss, ridge.subset.null.mu[0]
    # Where each group has its own level, the variance that is left is that within the groups.
    problem = ridge.subset.problem
    grouped = problem.groups is not None and not groups_are_terms(problem)
    if grouped and (folds := inner_folds(ridge, 5, np.random.default_rng(0))):
        return best_out_of_fold(ridge, folds, ridge.natural_penalty * np.logspace(2, -3, 11))[1:]
    least = ridge.near_ratio(loss.distribution.ratios[2])
    fit = by_leave_one_out(ridge, least)[0]
    # A row far from all others must not decide the estimate.
    fitted = fit.solution.eta[0]
    eta = np.clip(leave_one_out(ridge, fit), *np.quantile(fitted, [0, 1], 1, keepdims=True))
    known = np.flatnonzero(~np.isnan(eta[0]))
    return loss.take(known), loss.distribution.mean(eta[:, known])
