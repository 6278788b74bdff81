"""Apply stateful transforms to new rows as they were learned, without keeping any rows.

patsy's transform objects refuse to be copied, and their attributes are private. So what a
transform learns is kept as a small dict: a mean and a scale, or the explicit knots and
constraints under which patsy's public function no longer depends on the data. The training rows
are transformed from that dict too, so later results are identical. Rows with NaN are skipped.
"""

import copy
import inspect
import math
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .patsy_internals import spline_constraints, spline_knots, transform_class

MOST_CELLS = 2**30  # in all the columns that the terms of a formula make
_WIDEST_SPLINE = 2_000  # patsy holds several square matrices of this size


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


def named(cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """Give all the arguments of a call of a transform, by name."""
    call = inspect.signature(cls().transform).bind(*args, **kwargs)
    call.apply_defaults()
    return call.arguments


def _memorized(cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
    transform = cls()
    transform.memorize_chunk(*args, **kwargs)
    transform.memorize_finish()
    return transform


def _without_nan(
    args: tuple[Any, ...], kwargs: dict[str, Any], fill: float | None
) -> tuple[Any, tuple[Any, ...], dict[str, Any]]:
    """Mark the rows with NaN, and give the arguments without those rows, or with NaN filled."""
    data: Any = args[0] if args else kwargs.get("x")
    n_rows = len(data) if np.ndim(data) else 0
    vectors = [v for v in (data, *args) if n_rows and getattr(v, "shape", ())[:1] == (n_rows,)]
    holes = np.any([np.asarray(pd.isna(v)).reshape(n_rows, -1).any(axis=1) for v in vectors], 0)

    def clean(value: Any) -> Any:
        if not (holes.any() and any(value is v for v in vectors)):
            return value
        return value[~holes] if fill is None else np.where(pd.isna(value), fill, value)

    return holes, tuple(map(clean, args)), {key: clean(value) for key, value in kwargs.items()}


def _check_size(cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    """Refuse a spline that is too large, before patsy takes the memory."""
    if cls is _TE:
        width, x = math.prod(math.prod(np.shape(basis)[1:]) for basis in args), args[0]
    else:
        given = named(cls, args, kwargs)
        width = max(given["df"] or 0, np.size(given["knots"]) + given.get("degree", 0))
        x = given["x"]
    most = min(_WIDEST_SPLINE, MOST_CELLS // max(1, len(np.atleast_1d(x))))
    if width > most:
        raise ValueError(
            f"the spline would make {width:,} columns, and the limit is {most:,}. Choose a smaller "
            "df, or fewer knots"
        )


def learn(cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """Give what a transform learns from the training rows."""
    if cls in LEARNED_KEYS:
        _, args, kwargs = _without_nan(args, kwargs, None)
    if cls in (_BS, _CR, _CC, _TE):
        _check_size(cls, args, kwargs)
    if cls in (_CENTER, _STANDARDIZE):
        given = named(cls, args, kwargs)
        x = np.asarray(given["x"], dtype=float)
        return {
            "mean": x.mean(axis=0) if given.get("center", True) else 0.0,
            "scale": x.std(axis=0, ddof=given["ddof"]) if given.get("rescale") else 1.0,
        }
    transform = _memorized(cls, args, kwargs)
    if cls is _TE:
        return {"constraints": spline_constraints(transform)}
    if cls not in (_BS, _CR, _CC):
        return copy.deepcopy(vars(transform))
    learned = spline_knots(transform, b_spline=cls is _BS)
    return learned if cls is _BS else {**learned, "constraints": spline_constraints(transform)}


def apply(cls: type, learned: dict[str, Any], /, *args: Any, **kwargs: Any) -> Any:
    """Transform rows with what `learn` gave."""
    if cls in (_CENTER, _STANDARDIZE):
        return (named(cls, args, kwargs)["x"] - learned["mean"]) / learned["scale"]
    if cls not in LEARNED_KEYS:
        transform = cls()
        vars(transform).update(learned)
        return transform.transform(*args, **kwargs)
    holes, args, kwargs = _without_nan(args, kwargs, learned.get("lower_bound", 0.0))
    if holes.any():
        return np.where(holes[:, None], np.nan, apply(cls, learned, *args, **kwargs))
    if cls is _TE:
        return patsy.te(*args, **learned)
    explicit = {**named(cls, args, kwargs), "df": None, **learned}
    low, high, x = learned["lower_bound"], learned["upper_bound"], explicit["x"]
    if cls is _BS and (np.min(x) < low or np.max(x) > high):
        raise ValueError(
            f"bs() is defined from {low:g} to {high:g}, but the values run from {np.min(x):g} to "
            f"{np.max(x):g}. Fit with wider lower_bound= and upper_bound=, or with cr(), which "
            "extrapolates"
        )
    return _memorized(cls, (), explicit).transform(**explicit)
