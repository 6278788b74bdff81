"""The fitting method of a comparison, and the options that it may be given."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from .._methods.record import Method
from .._plans import PLANNERS, Plan
from .._support.habits import refuse_habits
from .._support.options import check_choice, check_flag


def comparison_planner(
    model: type, method: Method | None, options: dict[str, Any]
) -> tuple[str, Callable[..., Plan]]:
    """The name of a comparison's method, and what plans it, with the defaults of `model`."""
    nonlinear = options.get("nonlinear", False)
    check_flag("nonlinear", nonlinear)
    if method is None:
        method = "fit_adaptive" if nonlinear else "fit"
    check_choice("method", method, PLANNERS)
    if nonlinear and method != "fit_adaptive":
        raise ValueError(f'nonlinear=True needs method="fit_adaptive", not {method!r}.')
    options = {name: value for name, value in options.items() if name != "nonlinear" or nonlinear}
    defaults = dict(inspect.unwrap(getattr(model, method)).__kwdefaults__)
    for name in ("groups", "rng", "n_jobs", "progress"):
        defaults.pop(name, None)
    if unknown := set(options) - (set(defaults) - {"validation", "draws", "reuse_draws"}):
        refuse_habits(unknown, "A comparison")
        raise TypeError(f"A comparison by {method} takes no option {sorted(unknown)[0]!r}.")
    name = f"{method}, non-linear" if nonlinear else method
    return name, partial(PLANNERS[method], **defaults | options)
