"""The paper's method from end to end: fit the ensembles, score the grid, choose a point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any

import numpy as np

from .._fitted import (
    Aggregate,
    Average,
    Choice,
    Clipped,
    Ensemble,
    Fit,
    Fitting,
    HeldOut,
    Predicted,
    Predictor,
    Reference,
    Rule,
    Training,
    reference_of,
)
from .._folds import Problem
from .._losses import Loss
from .._matrix import Rows, heavy_tailed_share
from .._ridge import with_dispersion
from .._scores import Measure, Scorer
from .._support import Floats, Fold, Indices, NotAvailableError
from .details import Paper
from .memory import check_memory, ensemble_needs, warn_if_slow
from .pipeline import EnsembleOptions, fit_ensembles
from .screening import RidgeScreening
from .tuning import Scored, default_thresholds, score_grid

ValidationRows = Callable[[Ensemble], tuple[Rows, Loss, Clipped]]


@dataclass(frozen=True)
class TuningOptions:
    """The grid to search and how to judge it. No thresholds stands for the default ones."""

    sizes: Indices
    thresholds: Floats | None
    measure: Measure
    average: Average
    rule: Rule | None  # for the folds. Without one, they only score the best point of other rows


def fit_and_tune(
    problem: Problem,
    seed: int,
    recipe: EnsembleOptions,
    search: TuningOptions,
    folds: Sequence[Fold] = (),
    validation: ValidationRows | None = None,
) -> Fitting:
    """Tune on the folds, on validation rows or on the training rows, and score on any folds."""
    by_ridge = recipe.screening if isinstance(recipe.screening, RidgeScreening) else None
    problem = replace(problem, exact=by_ridge is not None and by_ridge.penalty == 0)
    check_memory(problem, ensemble_needs(problem, recipe, 1 + len(folds)))
    warn_if_slow(problem, recipe, 1 + len(folds))
    problem = with_dispersion(problem, [problem.rows, *(train for train, _ in folds)])
    fits = fit_ensembles(problem, recipe, folds, seed)
    full = fits[0]
    scored = Scored(Scorer(problem.loss, folds, search.measure), fits, "folds")
    tuned = scored if search.rule else _without_folds(problem, full, search.measure, validation)

    thresholds = search.thresholds
    if thresholds is None:
        thresholds = default_thresholds(full.ensemble)
    grid = score_grid(tuned, problem, search.sizes, thresholds, (search.average, "mean"))
    choice = grid.choose(rule := search.rule or "best")
    heavy_tailed = heavy_tailed_share(full.rows.columns, len(full.ensemble.index), problem.rows)
    converged = all(fit.converged for fit in fits)
    fitted, state = _fitted(choice, full, problem), (full.null_eta, converged, heavy_tailed)
    held_out = _held_out(choice, fitted, tuned.scorer, tuned.fits)
    training = Training(problem, tuned.scorer, fitted, held_out, *state)
    training = replace(training, fits=tuned.fits, scored_on=tuned.scored_on)
    if folds and not search.rule:
        held_out = _held_out(choice, fitted, scored.scorer, fits)
        training = replace(training, **scored._asdict(), held_out=held_out, tuned_on=training)
    # Draws that are given may well have been made from these very rows.
    seen = bool(folds) and (recipe.reuse_draws or recipe.draws is not None)

    names: Any = ["screening", "projection", "member"] if full.screened else ["member"]
    components = {name: _describe(getattr(recipe, name)) for name in names}
    details = Paper(grid=grid, rule=rule, components=components, draws=list(full.draws))
    if screened := full.screened:
        details = replace(
            details,
            screening_coef=screened.coef.copy(),
            screening_penalty=screened.penalty,
            leave_one_out_ratio=screened.leave_one_out_ratio,
            guarded_ratio=screened.guarded_ratio,
        )
    predictor = Predictor(
        ensemble=full.ensemble,
        choice=choice,
        bounds=full.bounds,
        null_coef=full.null_coef,
        reference=_reference(choice, problem, full),
    )
    return Fitting(predictor, details, replace(training, optimistic=seen))


def _without_folds(
    problem: Problem, full: Fit, measure: Measure, validation: ValidationRows | None
) -> Scored:
    """The validation rows, or else the training rows."""
    own = full.rows, problem.loss, full.clipped
    rows, loss, clipped = validation(full.ensemble) if validation else own
    used = np.flatnonzero(loss.weights > 0) if validation else problem.rows
    loss = replace(loss, distribution=problem.loss.distribution)
    scorer = Scorer(loss, [(used[:0], used)], measure)
    rows = rows.take(used) if len(used) < len(loss.weights) else rows
    fits = [full, replace(full, rows=rows, clipped=replace(clipped, rows=used))]
    return Scored(scorer, fits, "validation" if validation else "training")


def _fitted(choice: Choice, full: Fit, problem: Problem) -> Predicted:
    return full.predict(choice.equation(full.ensemble, full.bounds), problem.loss.distribution)


def _held_out(
    choice: Choice, fitted: Predicted, scorer: Scorer, fits: Sequence[Fit]
) -> list[HeldOut]:
    """What a choice predicts for the rows that are scored, which may be the `fitted` ones."""
    found, distribution = [], scorer.loss.distribution
    for fit in fits[1:]:
        equation = choice.equation(fit.ensemble, fit.bounds)
        predicted = fitted if fit.rows is fits[0].rows else fit.predict(equation, distribution)
        found.append(HeldOut(equation, predicted, fit.null_eta))
    return found


def _at_choice(choice: Choice, fitted: Predicted, old: Training) -> Training:
    held_out = _held_out(choice, fitted, old.scorer, old.fits)
    tuned_on = old.tuned_on and _at_choice(choice, fitted, old.tuned_on)
    return replace(old, fitted=fitted, held_out=held_out, tuned_on=tuned_on)


def _reference(choice: Choice, problem: Problem, full: Fit) -> Reference | None:
    ensemble = full.ensemble
    used = ensemble.index[choice.equation(ensemble).ensemble.slots]
    return reference_of(problem, ensemble.index, ensemble.scaling, full.rows.columns, used)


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
    predictor: Predictor,
    details: Paper,
    training: Training | None,
    n_models: int | None,
    threshold: float | None,
    rule: Rule | None,
    averaging: tuple[Average, Aggregate],
) -> tuple[Predictor, Paper, Training | None]:
    """The fit at another choice. What no rule decides stays as it is."""
    grid, old = details.grid, predictor.choice
    if training and averaging != (grid.average, grid.aggregate):
        points = np.unique(grid.n_models), np.unique(grid.threshold)
        tuned = training.tuned_on or training
        scored = Scored(tuned.scorer, tuned.fits, tuned.scored_on)
        grid = score_grid(scored, training.problem, *points, averaging)

    if rule is None:
        threshold = old.threshold if threshold is None else threshold
        choice = Choice(n_models or old.n_models, threshold, *averaging)
    elif averaging == (grid.average, grid.aggregate):
        choice = grid.choose(rule, n_models, threshold)
    else:
        raise NotAvailableError(
            "A rule under another way of averaging needs the training data, which these results "
            "no longer hold. Select before saving or remove_data()."
        )

    if choice == old:
        return predictor, replace(details, rule=rule or details.rule), training
    if training:
        full, problem = training.fits[0], training.problem
        training = _at_choice(choice, _fitted(choice, full, problem), training)
        reference = _reference(choice, problem, full)
        predictor = replace(predictor, reference=reference)
    return replace(predictor, choice=choice), replace(details, grid=grid, rule=rule), training
