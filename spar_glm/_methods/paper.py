"""The paper's method from end to end: fit the ensembles, score the grid, choose a point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from .._ensemble.ensemble import Aggregate, Ensemble
from .._ensemble.equation import Average, Choice
from .._ensemble.fence import Clipped
from .._ensemble.limits import check_memory, warn_if_slow
from .._ensemble.pipeline import Fit, Recipe, fit_ensembles
from .._ensemble.screening import RidgeScreening
from .._losses.loss import Loss
from .._matrix.columns import Rows, heavy_tailed_share
from .._subsets.dispersion import with_dispersion
from .._subsets.problem import Problem
from .._support.arrays import Floats, Fold, Indices
from .._tuning.grid import Rule, default_thresholds, score_grid
from .._tuning.measures import Measure
from .._tuning.scorer import Scorer
from .record import HeldOut, Record, Training, facts_of, figures_of

Validation = Callable[[Ensemble], tuple[Rows, Loss, Floats, Clipped]]


@dataclass(frozen=True)
class Search:
    """The grid to search and how to judge it. No thresholds stands for the default ones."""

    sizes: Indices
    thresholds: Floats | None
    measure: Measure
    average: Average
    rule: Rule


def fit_and_tune(
    problem: Problem,
    seed: int,
    recipe: Recipe,
    search: Search,
    folds: Sequence[Fold] = (),
    validation: Validation | None = None,
) -> tuple[Record, Training]:
    """Tune on the folds if there are any, else on validation rows, else on training rows."""
    by_ridge = recipe.screening if isinstance(recipe.screening, RidgeScreening) else None
    problem = replace(problem, exact=by_ridge is not None and by_ridge.penalty == 0)
    check_memory(problem, recipe, 1 + len(folds))
    warn_if_slow(problem, recipe, 1 + len(folds))
    problem = with_dispersion(problem, [problem.rows, *(train for train, _ in folds)])
    fits = fit_ensembles(problem, recipe, folds, seed)
    full, scorer = fits[0], Scorer(problem.loss, folds, search.measure)
    if not folds:
        own = full.rows, problem.loss, problem.frequencies, full.clipped
        rows, loss, frequencies, clipped = validation(full.ensemble) if validation else own
        used = np.flatnonzero(loss.weights > 0) if validation else problem.rows
        loss = replace(loss, distribution=problem.loss.distribution)
        scorer = Scorer(loss, [(used[:0], used)], search.measure, frequencies)
        rows = rows.take(used) if len(used) < len(loss.weights) else rows
        fits.append(replace(full, rows=rows, clipped=replace(clipped, rows=used)))
    thresholds = search.thresholds
    if thresholds is None:
        thresholds = default_thresholds(full.ensemble)
    grid = score_grid(fits, problem.rows, scorer, search.sizes, thresholds, search.average)
    choice = grid.choose(search.rule)
    unseen = bool(folds or validation)
    training, figures = _judge(choice, problem, scorer, fits, recipe.reuse_draws, unseen)

    screened = full.screened
    names = ["screening", "projection", "member"] if screened else ["member"]
    record = Record(
        method="fit_cv" if folds else "fit",
        seed=seed,
        converged=all(fit.converged for fit in fits),
        scored_on="folds" if folds else "validation" if validation else "training",
        optimistic=recipe.reuse_draws,
        components={name: _describe(getattr(recipe, name)) for name in names},
        screening_coef=screened.coef.copy() if screened else None,
        screening_penalty=screened.penalty if screened else None,
        leave_one_out_ratio=screened.leave_one_out_ratio if screened else None,
        guarded_ratio=screened.guarded_ratio if screened else None,
        heavy_tailed=heavy_tailed_share(full.rows.columns, len(full.ensemble.index), problem.rows),
        ensemble=full.ensemble,
        bounds=full.bounds,
        draws=list(full.draws),
        grid=grid,
        choice=choice,
        rule=search.rule,
        **facts_of(problem, scorer, [fit.null_eta for fit in fits[1:]]),
        **figures,
    )
    return record, training


def _judge(
    choice: Choice,
    problem: Problem,
    scorer: Scorer,
    fits: Sequence[Fit],
    optimistic: bool,
    unseen: bool,
) -> tuple[Training, dict[str, Any]]:
    """The means and the figures of a choice. The scorer's rows are `unseen`, or training rows."""
    distribution, (full, *judged) = problem.loss.distribution, fits
    whole = full.predict(equation := choice.equation(full.ensemble, full.bounds), distribution)
    folds = []
    for fit in judged:
        own = choice.equation(fit.ensemble, fit.bounds) if scorer.n_folds else equation
        predicted = whole if fit.rows is full.rows else fit.predict(own, distribution)
        folds.append(HeldOut(own, predicted, fit.null_eta))
    cv_means = scorer.by_row([fold.predicted.mu for fold in folds])
    training = Training(problem, scorer, whole.mu, cv_means, fits)
    intervals = bool(scorer.n_folds) and not optimistic
    return training, figures_of(training, whole.eta, folds, unseen, intervals)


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
    training: Training | None,
    n_models: int | None,
    threshold: float | None,
    rule: Rule | None,
    averaging: tuple[Average, Aggregate],
) -> tuple[Record, Training | None]:
    """The fit at another choice. What no rule decides stays as it is."""
    grid = record.grid
    assert grid is not None
    if training and averaging != (grid.average, grid.aggregate):
        points = np.unique(grid.n_models), np.unique(grid.threshold)
        grid = score_grid(
            training.fits, training.problem.rows, training.scorer, *points, *averaging
        )
    if rule is None:
        size = record.choice.n_models if n_models is None else n_models
        threshold = record.choice.threshold if threshold is None else threshold
        choice = Choice(size, threshold, *averaging)
    elif averaging == (grid.average, grid.aggregate):
        choice = grid.choose(rule, n_models, threshold)
    else:
        raise ValueError(
            "A rule under another way of averaging needs the training data, which these results "
            "no longer hold. Select before saving or remove_data()."
        )
    if choice == record.choice:
        return replace(record, rule=rule or record.rule), training
    if training:
        judged_on = training.problem, training.scorer, training.fits
        unseen = record.scored_on != "training"
        training, figures = _judge(choice, *judged_on, record.optimistic, unseen)
    else:
        figures = {"deviance": np.nan, "score": np.nan, "std_error": np.nan}
        figures |= {"conformal": None, "performance": None}
        if (at := grid.find(choice)) is not None:
            figures |= {"score": float(grid.score[at]), "std_error": float(grid.std_error[at])}
    return replace(record, grid=grid, choice=choice, rule=rule, **figures), training
