"""Answer the keywords of other libraries with their counterparts here."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

_ADVICE = {
    **dict.fromkeys(
        ("weights", "sample_weight"),
        "Give the model var_weights= (precisions, or binomial trials) or freq_weights= (numbers "
        "of repeated rows).",
    ),
    **dict.fromkeys(("random_state", "seed", "rng"), "Pass rng= to the fit, as in fit(rng=0)."),
    "subset": "SPARGLM(formula, data, subset=...) does; with arrays, select the rows beforehand.",
    "groups": "Give it to the model, as in SPARGLM(formula, data, groups=...).",
    "nonlinear": "Use fit_adaptive(nonlinear=True).",
    "transform": 'Give it to the model, as in SPARGLM(formula, data, transform="rank").',
    "winsorize": "Give it to the model, as in SPARGLM(formula, data, winsorize=0.05).",
    "alpha": "The fit finds its own. For a fixed dispersion, use sm.families.NegativeBinomial.",
    "status": "Write 'Surv(time, event) ~', or give from_arrays both columns as endog.",
    "link": "Only the families of statsmodels, and NegativeBinomial, have a choice of links.",
    "ties": "Pass family=spar_glm.families.Cox(ties=...).",
    "strata": 'Give it to the model, as in SPARGLM(formula, data, strata="centre").',
    "entry": "Write 'Surv(entry, exit, event) ~', or give from_arrays those three columns.",
}


def refuse_keywords(names: Iterable[str], where: str) -> None:
    """Refuse those of some unknown keywords that have a counterpart."""
    for name in names:
        if name in _ADVICE:
            raise TypeError(f"{where} takes no {name}=. {_ADVICE[name]}")


def explains_keywords(cls: Class) -> Class:
    """Make the constructor and the public methods of a class call `refuse_keywords`."""
    for name, member in list(vars(cls).items()):
        where = cls.__name__ if name == "__init__" else name
        if where.startswith("_"):
            continue
        if inspect.isfunction(member):
            setattr(cls, name, _checked(member, where))
        elif isinstance(member, classmethod):
            setattr(cls, name, classmethod(_checked(member.__func__, where)))
    return cls


def _checked(function: Callable[..., Any], where: str) -> Callable[..., Any]:
    known = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
        return function  # It passes its options on, to something that checks them.

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        refuse_keywords((name for name in kwargs if name not in known), f"{where}()")
        return function(*args, **kwargs)

    return checked
