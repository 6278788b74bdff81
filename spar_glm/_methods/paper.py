"""The paper's method from end to end: fit the ensembles, score the grid, choose a point."""

from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from .._ensemble.ensemble import Aggregate, Average, Choice, Ensemble, Rows
from .._ensemble.limits import check_memory
from .._ensemble.pipeline import Outcome, Recipe, fit_ensembles
from .._losses.glm import Response
from .._subsets.splits import Folds
from .._subsets.subset import Problem
from .._support.arrays import Floats, Indices
from .._tuning.grid import Grid, Rule, default_thresholds, score_grid
from .._tuning.measures import Measure
from .._tuning.scorer import Holdouts
from .record import Evidence, Finished, Origin, Record, judge, null_deviance

Validation = Callable[[Ensemble], tuple[Rows, Response]]


@dataclass(frozen=True)
class Search:
    """The grid to search and how to judge it. No thresholds stands for the default ones."""

    sizes: Indices
    thresholds: Floats | None
    measure: Measure
    average: Average
    rule: Rule = "best"


def fit_and_tune(
    problem: Problem,
    recipe: Recipe,
    search: Search,
    folds: Folds,
    validation: Validation | None = None,
) -> Finished:
    """Tune on the folds if there are any, else on validation rows, else on training rows."""
    check_memory(problem.source.shape, recipe, 1 + len(folds))
    outcome = fit_ensembles(problem, recipe, folds)
    full = outcome.full
    holdouts = _holdouts(problem, outcome, folds, validation, search.measure)
    thresholds = search.thresholds
    if thresholds is None:
        thresholds = default_thresholds(full.ensemble)
    grid = score_grid(full, problem.rows, holdouts, search.sizes, thresholds, search.average)

    screened = outcome.screened
    parts = {"screening": recipe.screening, "projection": recipe.projection}
    origin = Origin(
        method="fit_cv" if folds else "fit",
        seed=recipe.seed,
        converged=all(fit.converged for fit in (full, *outcome.folds)),
        nobs=len(problem.response.y),
        null_deviance=null_deviance(problem),
        winsorize=problem.winsorize,
        measure=search.measure.name,
        scored_on="folds" if folds else "validation" if validation else "training",
        null_score=holdouts.null_score(),
        n_folds=len(folds),
        optimistic=recipe.reuse_draws,
        binary=problem.response.binary and problem.response.distribution.binomial,
        components={kind: _describe(part) for kind, part in parts.items() if screened}
        | {"member": _describe(recipe.member)},
        draws=list(outcome.draws),
        screening_coef=screened.coef.copy() if screened else None,
        screening_penalty=float(screened.ridge[1].penalty) if screened and screened.ridge else None,
        leave_one_out_ratio=screened.leave_one_out_ratio if screened else None,
        guarded_ratio=screened.guarded_ratio if screened else None,
    )
    record = Record(origin, full.ensemble, grid.choose(search.rule), search.rule, grid)
    return judge(record, Evidence(problem, full, holdouts))


def _holdouts(
    problem: Problem,
    outcome: Outcome,
    folds: Folds,
    validation: Validation | None,
    measure: Measure,
) -> Holdouts:
    if folds:
        return Holdouts([test for _, test in folds], problem.response, measure, outcome.folds)
    full = outcome.full
    rows, response = validation(full.ensemble) if validation else (full.rows, problem.response)
    used = np.flatnonzero(response.weights > 0)
    if len(used) < len(response.y):
        rows = rows.take(used)
    return Holdouts([used], response, measure, [replace(full, rows=rows)])


def _describe(component: Any) -> str:
    """A component's class, with its simple options that differ from their defaults."""
    options = []
    for option in fields(component) if is_dataclass(component) else ():
        value = getattr(component, option.name)
        if option.repr and isinstance(value, int | float | str | tuple) and value != option.default:
            shown = f"{value:.4g}" if isinstance(value, float) else repr(value)
            options.append(f"{option.name}={shown}")
    return type(component).__name__ + (f"({', '.join(options)})" if options else "")


def reselect(
    record: Record,
    evidence: Evidence | None,
    n_models: int | None,
    threshold: float | None,
    rule: Rule | None,
    average: Average,
    aggregate: Aggregate,
) -> Record:
    """The record at another choice, without its figures. What no rule decides stays as it is."""
    grid = record.grid
    assert grid is not None
    if evidence and (average, aggregate) != (grid.average, grid.aggregate):
        grid = _rescore(grid, evidence, average, aggregate)
    if rule is None:
        size = record.choice.n_models if n_models is None else n_models
        cut = record.choice.threshold if threshold is None else threshold
        choice = Choice(size, cut, average, aggregate)
    elif (average, aggregate) == (grid.average, grid.aggregate):
        choice = grid.choose(rule, n_models, threshold)
    else:
        raise ValueError(
            "A rule under another way of averaging needs the training data, which these results "
            "no longer hold. Select before saving or remove_data()."
        )
    if choice == record.choice:
        return replace(record, rule=rule or record.rule)
    chosen = Record(
        record.origin, record.ensemble, choice, rule, grid, usual_range=record.usual_range
    )
    if (at := grid.find(choice)) is None:
        return chosen
    return replace(chosen, score=float(grid.score[at]), std_error=float(grid.std_error[at]))


def _rescore(grid: Grid, evidence: Evidence, average: Average, aggregate: Aggregate) -> Grid:
    points = np.unique(grid.n_models), np.unique(grid.threshold)
    rows = evidence.problem.rows
    return score_grid(evidence.full, rows, evidence.holdouts, *points, average, aggregate)
