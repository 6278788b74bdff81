"""What users of statsmodels try first. Each name works, or its error gives the counterpart."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from .._support import check_flag

Function = TypeVar("Function", bound=Callable[..., Any])

_REASONS = {
    ("bse", "pvalues", "tvalues", "conf_int", "cov_params", "t_test", "wald_test", "f_test"): (
        "the spread of a coefficient over the members is not sampling error. Use coef_table() for "
        "that spread, get_prediction() for prediction intervals, and "
        "the model's test_signal() for p-values."
    ),
    ("aic", "bic", "llf", "df_model", "df_resid"): (
        "a screened and averaged ensemble has no count of parameters. Use cv_score, or compare()."
    ),
    ("rsquared", "rsquared_adj", "prsquared", "pseudo_rsquared"): (
        "a wide model can fit its training rows perfectly, even if they are noise. Use "
        "performance(), which is out of fold."
    ),
    ("scale", "pearson_chi2"): (
        "the training residuals of a wide model understate the noise. Use dispersion, which is "
        "out of fold. spar_glm.families.NegativeBinomial() "
        "estimates its own, as family.alpha."
    ),
    ("test_signal", "stability"): (
        "it needs no fit, so it belongs to the model. Use model.test_signal() or model.stability()."
    ),
    ("summary2",): "there is one summary. Use summary(), or coef_table() for a DataFrame.",
    ("get_margeff",): (
        "marginal effects would need standard errors. Use effects() for the average change in the "
        "linear predictor, or plot_effect(name) for that in the mean."
    ),
    ("resid",): "there are three kinds. Use resid_response, resid_pearson or resid_deviance.",
    ("predict_proba",): 'predict() gives the probabilities. Use which="class" for labels.',
    ("martingale_residuals",): "a Cox model has them under another name. Use resid_response.",
    ("baseline_cumulative_hazard", "baseline_cumulative_hazard_function"): (
        "a Cox model has it in a table. Use baseline_hazard, or predict_survival()."
    ),
}


def refuse_known(name: str) -> None:
    """Raise if `name` is an attribute of statsmodels' results that has a counterpart."""
    for names, reason in _REASONS.items():
        if name in names:
            raise AttributeError(f"SPAR results have no {name!r}: {reason}")


def accepts_statsmodels(method: Function) -> Function:
    """Let a method take ``exog=`` for its `data`, and ``linear=True`` for ``which="linear"``."""
    known = inspect.signature(method).parameters

    @wraps(method)
    def wrapper(self: Any, *arguments: Any, **options: Any) -> Any:
        if "exog" in options and "data" in known:
            if arguments or "data" in options:
                raise TypeError("exog is another name for data: give one or the other.")
            options["data"] = options.pop("exog")
        if "which" in known and (linear := options.pop("linear", None)) is not None:
            check_flag("linear", linear)
            if "which" in options:
                raise TypeError('linear=True is another name for which="linear": give only one.')
            options["which"] = "linear" if linear else "mean"
        for name in {"var_weights", "trials"} & options.keys() - known.keys():
            raise TypeError(
                f"{method.__name__}() takes no {name}=, since it changes only the spread of a "
                "response. For intervals, pass it to get_prediction()."
            )
        if "alpha" in options and "top" in known:
            raise TypeError(
                "summary() takes no alpha, since coefficients have no confidence intervals. Use "
                "get_prediction(data).summary_frame(alpha=...) for prediction intervals."
            )
        return method(self, *arguments, **options)

    return cast(Function, wrapper)
