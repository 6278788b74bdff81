"""The three fitting methods as plans: checked options that can be run on any rows of a problem.

A model runs a plan once on all its rows; a comparison runs it on the training rows of each fold.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, get_args

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ._arguments import components_of, in_kept_rows
from ._design import Design, warn
from ._ensemble.draws import given_draws
from ._ensemble.ensemble import Average
from ._ensemble.pipeline import Recipe, Stream
from ._losses.glm import Distribution
from ._methods.adaptive import fit_blend
from ._methods.paper import Search, fit_and_tune
from ._methods.record import Finished, Record
from ._problem import validation_rows
from ._subsets.splits import make_folds
from ._subsets.subset import Problem
from ._support.options import check_choice, check_flag
from ._tuning.grid import Rule, size_grid, threshold_grid
from ._tuning.measures import resolve_measure

Plan = Callable[[Problem, int], Finished]


class DefaultSize(int):
    """The default `n_models`, which gives way to the number of `draws`."""


DEFAULT_SIZE = DefaultSize(20)


class OverfittingWarning(UserWarning):
    """The screening fit predicts left-out rows much worse than the null model does."""


def plan_fit(
    design: Design,
    problem: Problem,
    *,
    n_models: Any = DEFAULT_SIZE,
    threshold: Any = None,
    measure: Any = "deviance",
    validation: Any = None,
    average: Average = "link",
    draws: Any = None,
    screening: Any = None,
    projection: Any = None,
    member: Any = None,
) -> Plan:
    """The plan of `SPARGLM.fit`."""
    if draws is not None:
        if projection is not None or screening is not None:
            raise ValueError(
                "draws replace the screening and the projection: give one or the other."
            )
        draws = given_draws(draws, design.encoder.n_exog)
        n_models = len(draws) if isinstance(n_models, DefaultSize) else n_models
    search = _search(problem, n_models, threshold, measure, average, "best")
    size = int(search.sizes[-1])
    if draws is not None and size > len(draws):
        raise ValueError(f"n_models={size} exceeds the {len(draws)} draws given.")
    parts = components_of(design, screening, projection, member)
    recipe = Recipe(*parts, size, 0, draws and draws[:size])
    held_out = None
    if validation is not None:
        # Fail before the work. The rows are encoded again once their columns are known.
        design.encoder.encode_validation(validation, np.empty(0, int), warns=False)
        held_out = partial(validation_rows, design, problem.response.distribution, validation)
    return lambda rows, seed: fit_and_tune(rows, replace(recipe, seed=seed), search, [], held_out)


def plan_fit_cv(
    design: Design,
    problem: Problem,
    *,
    cv: Any = 10,
    n_models: Any = (10, 20, 30, 50),
    threshold: Any = None,
    measure: Any = "deviance",
    rule: Rule = "best",
    average: Average = "link",
    reuse_draws: bool = False,
    screening: Any = None,
    projection: Any = None,
    member: Any = None,
) -> Plan:
    """The plan of `SPARGLM.fit_cv`."""
    check_flag("reuse_draws", reuse_draws)
    search = _search(problem, n_models, threshold, measure, average, rule)
    parts = components_of(design, screening, projection, member)
    recipe = Recipe(*parts, int(search.sizes[-1]), 0, reuse_draws=bool(reuse_draws))
    cv = in_kept_rows(cv, design)

    def run(rows: Problem, seed: int) -> Finished:
        folds = make_folds(cv, rows, Stream.FOLDS.rng(seed))
        return fit_and_tune(rows, replace(recipe, seed=seed), search, folds)

    return run


def plan_fit_adaptive(design: Design, problem: Problem, *, cv: Any = 5) -> Plan:
    """The plan of `SPARGLM.fit_adaptive`."""
    cv = in_kept_rows(cv, design)
    return lambda rows, seed: fit_blend(rows, make_folds(cv, rows, Stream.FOLDS.rng(seed)), seed)


PLANNERS: dict[str, Callable[..., Plan]] = {
    "fit": plan_fit,
    "fit_cv": plan_fit_cv,
    "fit_adaptive": plan_fit_adaptive,
}


def _search(
    problem: Problem, n_models: Any, threshold: Any, measure: Any, average: Average, rule: Rule
) -> Search:
    check_choice("average", average, get_args(Average))
    check_choice("rule", rule, get_args(Rule))
    resolved = resolve_measure(measure, problem.response)
    if not resolved.weighted and np.ptp(problem.response.weights[problem.rows]) > 0:
        warn(
            f"The measure {resolved.name!r} has no `weights` or `sample_weight` argument, so the "
            "model's weights do not enter the scores."
        )
    return Search(size_grid(n_models), threshold_grid(threshold), resolved, average, rule)


def warn_about(record: Record, distribution: Distribution) -> None:
    """Give the warnings of a finished fit, each once."""
    origin = record.origin
    if not origin.converged:
        warn(
            f"Some GLM fits under {distribution.name} did not converge. Fitted means at the "
            "edge of the family's range are the usual cause; another link may help.",
            ConvergenceWarning,
        )
    if origin.overfits:
        ratio = origin.leave_one_out_ratio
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
    if origin.screening_coef is not None and not origin.screening_coef.any():
        warn("No penalised predictor varies with what is left to explain: this is the null model.")
