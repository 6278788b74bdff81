"""Stateful transforms must repeat on new rows what they did in training, and keep no rows.

patsy's transform objects refuse to be copied, and their attributes are private. So what a
transform learns is kept as a small dict: a mean and a scale, or the explicit knots and
constraints under which patsy's public function no longer depends on the data. The training rows
are transformed from that dict too, which makes later results identical to the last bit.
"""

from __future__ import annotations

import copy
import inspect
from typing import Any

import numpy as np
import patsy


def transform_class(function: Any) -> Any:
    """Give the class behind a stateful transform, which can be pickled; leave all else alone."""
    return getattr(function, "__patsy_stateful_transform__", function)


def is_transform(function: Any) -> bool:
    """Tell whether this is a class that follows patsy's protocol for stateful transforms."""
    return isinstance(function, type) and hasattr(function, "memorize_chunk")


_CENTER, _STANDARDIZE, _BS, _CR, _CC, _TE = map(
    transform_class, (patsy.center, patsy.standardize, patsy.bs, patsy.cr, patsy.cc, patsy.te)
)
_SPLINE = {"knots", "lower_bound", "upper_bound"}
LEARNED_KEYS = {
    _CENTER: {"mean", "scale"},
    _STANDARDIZE: {"mean", "scale"},
    _BS: _SPLINE,
    _CR: _SPLINE | {"constraints"},
    _CC: _SPLINE | {"constraints"},
    _TE: {"constraints"},
}


def _named(cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    call = inspect.signature(cls().transform).bind(*args, **kwargs)
    call.apply_defaults()
    return call.arguments


def _memorized(cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    transform = cls()
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    return transform


def learn(cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """Give what a transform learns from the training rows."""
    if cls in (_CENTER, _STANDARDIZE):
        given = _named(cls, args, kwargs)
        x = np.asarray(given["x"], dtype=float)
        return {
            "mean": x.mean(axis=0) if given.get("center", True) else 0.0,
            "scale": x.std(axis=0, ddof=given["ddof"]) if given.get("rescale") else 1.0,
        }
    transform = _memorized(cls, args, kwargs)
    if cls is _TE:
        return {"constraints": transform._constraints}
    if cls not in (_BS, _CR, _CC):
        return copy.deepcopy(vars(transform))
    knots = np.asarray(transform._all_knots, dtype=float)
    # A B-spline repeats each of its two boundary knots degree + 1 times.
    outer = int(transform._degree) + 1 if cls is _BS else 1
    learned = {"knots": knots[outer:-outer], "lower_bound": knots[0], "upper_bound": knots[-1]}
    return learned if cls is _BS else {**learned, "constraints": transform._constraints}


def apply(cls: type, learned: dict[str, Any], /, *args: Any, **kwargs: Any) -> Any:
    """Transform rows with what `learn` gave."""
    if cls in (_CENTER, _STANDARDIZE):
        return (_named(cls, args, kwargs)["x"] - learned["mean"]) / learned["scale"]
    if cls is _TE:
        return patsy.te(*args, **learned)
    if cls not in (_BS, _CR, _CC):
        transform = cls()
        vars(transform).update(learned)
        return transform.transform(*args, **kwargs)
    explicit = {**_named(cls, args, kwargs), "df": None, **learned}
    low, high, x = learned["lower_bound"], learned["upper_bound"], explicit["x"]
    if cls is _BS and (np.min(x) < low or np.max(x) > high):
        raise ValueError(
            f"bs() is defined from {low:g} to {high:g}, but the values run from {np.min(x):g} to "
            f"{np.max(x):g}. Fit with wider lower_bound= and upper_bound=, or with cr(), which "
            "extrapolates"
        )
    return _memorized(cls, (), explicit).transform(**explicit)
