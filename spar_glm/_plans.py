"""The three fitting methods as plans: checked options that can be run on any rows of a problem.

A model runs a plan once on all its rows; a comparison runs it on the training rows of each fold.
The options' defaults stand in the methods of `SPARGLM`, and the components' in `_arguments`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ._arguments import components_of, in_kept_rows
from ._design import Design
from ._ensemble.draws import given_draws
from ._ensemble.equation import Average
from ._ensemble.pipeline import Recipe
from ._losses.loss import Distribution
from ._methods.adaptive import fit_blend
from ._methods.paper import Search, fit_and_tune
from ._methods.record import Record, Training
from ._problem import validation_rows
from ._results.survival import check_average
from ._subsets.problem import Problem
from ._subsets.splits import make_folds
from ._support.messages import warn
from ._support.options import check_choice, check_flag
from ._support.streams import Stream
from ._tuning.grid import Rule, size_grid, threshold_grid
from ._tuning.measures import resolve_measure

Plan = Callable[[Problem, int], tuple[Record, Training]]


class DefaultSize(int):
    """The default `n_models`, which gives way to the number of `draws`."""


class OverfittingWarning(UserWarning):
    """The screening fit predicts left-out rows much worse than the null model does."""


def plan_fit(
    design: Design, problem: Problem, *, n_models: Any, validation: Any, draws: Any, **options: Any
) -> Plan:
    """The plan of `SPARGLM.fit`."""
    if draws is not None:
        if options["projection"] is not None or options["screening"] is not None:
            raise ValueError(
                "draws replace the screening and the projection: give one or the other."
            )
        draws = given_draws(draws, design.encoder.n_exog)
        n_models = len(draws) if isinstance(n_models, DefaultSize) else n_models
    recipe, search = _paper(design, problem, n_models=n_models, rule="best", **options)
    if draws is not None:
        if recipe.n_models > len(draws):
            raise ValueError(f"n_models={recipe.n_models} exceeds the {len(draws)} draws given.")
        recipe = replace(recipe, draws=draws[: recipe.n_models])
    held_out = None
    if validation is not None:
        # Fail before the work. The rows are encoded again once their columns are known.
        design.encoder.encode_validation(validation, np.empty(0, int), warns=False)
        held_out = partial(validation_rows, design, problem.loss.distribution, validation)
    return partial(fit_and_tune, recipe=recipe, search=search, validation=held_out)


def plan_fit_cv(
    design: Design, problem: Problem, *, cv: Any, reuse_draws: bool, **options: Any
) -> Plan:
    """The plan of `SPARGLM.fit_cv`."""
    check_flag("reuse_draws", reuse_draws)
    recipe, search = _paper(design, problem, **options)
    recipe = replace(recipe, reuse_draws=bool(reuse_draws))
    return _with_folds(cv, design, partial(fit_and_tune, recipe=recipe, search=search))


def plan_fit_adaptive(design: Design, problem: Problem, *, cv: Any, nonlinear: bool) -> Plan:
    """The plan of `SPARGLM.fit_adaptive`."""
    check_flag("nonlinear", nonlinear)
    return _with_folds(cv, design, partial(fit_blend, nonlinear=bool(nonlinear)))


PLANNERS: dict[str, Callable[..., Plan]] = {
    "fit": plan_fit,
    "fit_cv": plan_fit_cv,
    "fit_adaptive": plan_fit_adaptive,
}


def _with_folds(cv: Any, design: Design, method: Callable[..., tuple[Record, Training]]) -> Plan:
    cv = in_kept_rows(cv, design)
    return lambda rows, seed: method(rows, seed, folds=make_folds(cv, rows, Stream.FOLDS.rng(seed)))


def _paper(
    design: Design,
    problem: Problem,
    *,
    n_models: Any,
    threshold: Any,
    measure: Any,
    average: Average,
    rule: Rule,
    **components: Any,
) -> tuple[Recipe, Search]:
    """The options that `fit` and `fit_cv` share."""
    check_average(average, problem.loss.distribution)
    check_choice("rule", rule, get_args(Rule))
    resolved = resolve_measure(measure, problem.loss)
    if not resolved.weighted and np.ptp(problem.loss.weights[problem.rows]) > 0:
        warn(
            f"The measure {resolved.name!r} has no `weights` or `sample_weight` argument, so the "
            "model's weights do not enter the scores."
        )
    search = Search(size_grid(n_models), threshold_grid(threshold), resolved, average, rule)
    return Recipe(*components_of(design, **components), int(search.sizes[-1])), search


def warn_about(record: Record, distribution: Distribution) -> None:
    """Give the warnings of a finished fit, each once."""
    if not record.converged:
        warn(
            f"Some GLM fits under {distribution.name} did not converge. "
            + distribution.convergence_advice(),
            ConvergenceWarning,
        )
    if record.overfits:
        ratio = record.leave_one_out_ratio
        warn(
            f"The screening fit overfits: its approximate leave-one-out deviance is {ratio:.3g} "
            "times that of the null model, so predictions may be far worse than the plain mean. "
            "Use fit_adaptive(), which lets the data choose the penalty.",
            OverfittingWarning,
        )
    if record.grid is not None and (invalid := np.isinf(record.grid.score).mean()) > 0.5:
        warn(
            f"{invalid:.0%} of the tuning grid gives means outside the range of "
            f"{distribution.name}, so the point chosen from the rest may fit poorly. "
            + distribution.link_advice()
        )
    if record.screening_coef is not None and not record.screening_coef.any():
        warn("No penalised predictor varies with what is left to explain: this is the null model.")
