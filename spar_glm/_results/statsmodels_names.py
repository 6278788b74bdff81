"""The names that users of statsmodels try first on results."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from .._support import check_flag

Function = TypeVar("Function", bound=Callable[..., Any])

_INFERENCE = "bse", "pvalues", "tvalues", "conf_int", "cov_params"


def refuse_known(name: str) -> None:
    """Raise if `name` is one of statsmodels' attributes for inference on coefficients."""
    if name in _INFERENCE:
        raise AttributeError(
            f"SPAR results have no {name!r}: the spread of a coefficient over the members is not "
            "sampling error. Use the model's posterior() for intervals of coefficients, its "
            "treatment_effect() for one term's standard error, and its test_signal() for p-values. "
            "coef_table() has that spread, and get_prediction() has prediction intervals."
        )


def accepts_statsmodels(method: Function) -> Function:
    """Let a method take ``exog=`` for its `data`, and ``linear=True`` for ``which="linear"``."""
    has_which = "which" in inspect.signature(method).parameters

    @wraps(method)
    def wrapper(self: Any, *arguments: Any, **options: Any) -> Any:
        if "exog" in options:
            if arguments or "data" in options:
                raise TypeError("exog is another name for data: give one or the other.")
            options["data"] = options.pop("exog")
        if has_which and (linear := options.pop("linear", None)) is not None:
            check_flag("linear", linear)
            if "which" in options:
                raise TypeError('linear=True is another name for which="linear": give only one.')
            options["which"] = "linear" if linear else "mean"
        return method(self, *arguments, **options)

    return cast(Function, wrapper)
