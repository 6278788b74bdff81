"""The fitting methods as plans: checked options that can be run on any rows of a problem.

A model runs a plan once on all its rows; a comparison runs it on folds that its models share.
The options' defaults stand in the methods of `SPARGLM`, and the components' in `options`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np

from .._adaptive.method import fit_blend
from .._design import Design
from .._fitted import Average, Fitting, Method, Rule
from .._folds import Problem
from .._panel.method import fit_panel
from .._spar.draws import given_draws
from .._spar.method import TuningOptions, fit_and_tune
from .._spar.pipeline import EnsembleOptions
from .._spar.tuning import size_grid, threshold_grid
from .._support import check_choice, check_flag, check_integer, warn
from .measures import resolve_measure
from .options import components_of, in_kept_rows
from .running import Default, Plan
from .setup import presenter_for, validation_rows


def plan_fit(
    design: Design, problem: Problem, *, cv: Any, validation: Any, draws: Any, **options: Any
) -> Plan:
    """The plan of `SPARGLM.fit`."""
    if draws is not None:
        if options["projection"] is not None or options["screening"] is not None:
            raise ValueError("draws replace screening and projection: give one or the other.")
        draws = given_draws(draws, design.encoder.n_exog)
        if isinstance(options["n_models"], Default):
            options["n_models"] = len(draws)
        # They may have been made from these rows, and folds could not score them honestly then.
        cv = None if isinstance(cv, Default) else cv
    recipe, search = _paper(design, problem, rule=None, **options)
    if draws is not None:
        if recipe.n_models > len(draws):
            raise ValueError(f"n_models={recipe.n_models} exceeds the {len(draws)} draws given.")
        recipe = replace(recipe, draws=draws[: recipe.n_models])
    if validation is not None:
        # Fail before the work. The rows are encoded again once their columns are known.
        design.encoder.encode_validation(validation, np.empty(0, int), warns=False)
        validation = partial(validation_rows, presenter_for(design, problem), validation)
    method = partial(fit_and_tune, recipe=recipe, search=search, validation=validation)
    return Plan(method, in_kept_rows(cv, design), tunes=False)


def plan_fit_cv(
    design: Design, problem: Problem, *, cv: Any, reuse_draws: bool, **options: Any
) -> Plan:
    """The plan of `SPARGLM.fit_cv`."""
    check_flag("reuse_draws", reuse_draws)
    check_choice("rule", options["rule"], get_args(Rule))
    recipe, search = _paper(design, problem, **options)
    recipe = replace(recipe, reuse_draws=bool(reuse_draws))
    return _with_folds(cv, design, partial(fit_and_tune, recipe=recipe, search=search))


def plan_fit_adaptive(design: Design, problem: Problem, *, cv: Any, nonlinear: bool) -> Plan:
    """The plan of `SPARGLM.fit_adaptive`."""
    check_flag("nonlinear", nonlinear)
    return _with_folds(cv, design, partial(fit_blend, nonlinear=bool(nonlinear)), honest=True)


def plan_fit_panel(design: Design, problem: Problem, *, cv: Any, size: Any, transform: Any) -> Plan:
    """The plan of `SPARGLM.fit_panel`."""
    if isinstance(size, str):
        check_choice("size", size, ["auto"])
    size = None if isinstance(size, str) else check_integer("size", size, 1)
    if not (transform is None or (isinstance(transform, str) and transform == "auto")):
        raise ValueError(
            f'transform must be "auto" or None, not {transform!r}. For ranks in any case, give '
            'transform="rank" to the model.'
        )
    predictors, may_rank = design.encoder.exog.first_columns(), transform is not None
    method = partial(fit_panel, size=size, predictors=predictors, may_rank=may_rank)
    return _with_folds(cv, design, method)


PLANNERS: dict[str, Callable[..., Plan]] = {
    "fit": plan_fit,
    "fit_cv": plan_fit_cv,
    "fit_adaptive": plan_fit_adaptive,
    "fit_panel": plan_fit_panel,
}


def _with_folds(
    cv: Any, design: Design, method: Callable[..., Fitting], honest: bool = False
) -> Plan:
    if cv is None:
        raise TypeError(
            "This method is tuned by its folds, so cv cannot be None. fit(cv=None) has none."
        )
    return Plan(method, in_kept_rows(cv, design), honest=honest)


def _paper(
    design: Design, problem: Problem, rule: Any, average: Average, measure: Any, **options: Any
) -> tuple[EnsembleOptions, TuningOptions]:
    """The options that `fit` and `fit_cv` share."""
    presenter = presenter_for(design, problem)
    presenter.check_average(average)
    resolved = resolve_measure(measure, problem.loss, presenter)
    if not resolved.weighted and np.ptp(problem.loss.weights[problem.rows]) > 0:
        warn(
            f"The measure {resolved.name!r} has no `weights` or `sample_weight` argument, so the "
            "model's weights do not enter the scores."
        )
    grid = size_grid(options.pop("n_models")), threshold_grid(options.pop("threshold"))
    search = TuningOptions(*grid, resolved, average, rule)
    return EnsembleOptions(*components_of(design, **options), int(search.sizes[-1])), search


def comparison_planner(
    model: type, method: Method | None, options: dict[str, Any]
) -> tuple[str, Callable[..., Plan]]:
    """The name of a comparison's method, and what plans it, with the defaults of `model`."""
    nonlinear = options.get("nonlinear", False)
    check_flag("nonlinear", nonlinear)
    if method is None:
        of_the_paper = options.keys() - {"nonlinear"} and not nonlinear
        of_a_panel = options.keys() & {"size", "transform"}
        method = "fit_panel" if of_a_panel else "fit" if of_the_paper else "fit_adaptive"
    check_choice("method", method, PLANNERS)
    if nonlinear and method != "fit_adaptive":
        raise ValueError(f'nonlinear=True needs method="fit_adaptive", not {method!r}.')
    options = {name: value for name, value in options.items() if name != "nonlinear" or nonlinear}
    defaults = dict(getattr(model, method).__kwdefaults__)
    for name in ("groups", "rng", "n_jobs", "progress"):
        defaults.pop(name, None)
    if unknown := set(options) - (set(defaults) - {"validation", "draws", "reuse_draws"}):
        raise TypeError(f"A comparison by {method} takes no option {sorted(unknown)[0]!r}.")
    name = f"{method}, non-linear" if nonlinear else method
    return name, partial(PLANNERS[method], **defaults | options)
