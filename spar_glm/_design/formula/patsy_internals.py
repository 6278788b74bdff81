"""Every private or undocumented name of patsy that this package uses.

Attributes are read without defaults, so a renamed one raises an error instead of changing a result.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import patsy
from patsy.contrasts import code_contrast_matrix
from patsy.redundancy import pick_contrasts_for_term

BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_BOX = type(patsy.builtins.C(None))


def unbox(value: Any) -> tuple[Any, Any, Any] | None:
    """Give the data, contrast and levels of a result of C(), or None for any other value."""
    return (value.data, value.contrast, value.levels) if isinstance(value, _BOX) else None


def contrast_matrix(contrast: Any, levels: Sequence[Any], full: bool) -> patsy.ContrastMatrix:
    """Code the levels with a contrast in any of the forms that C() accepts."""
    return code_contrast_matrix(full, list(levels), contrast)


def pick_codings(factors: Sequence[str], spanned: set[Any]) -> list[dict[str, bool]]:
    """List a term's blocks as {categorical factor: whether it keeps all levels}.

    `spanned` holds the effects of earlier terms, and gains those of this one.
    """
    return pick_contrasts_for_term(patsy.Term(factors), set(), spanned)


def transform_class(function: Any) -> Any:
    """Give the class of a stateful transform, which can be pickled, or else the argument."""
    return getattr(function, "__patsy_stateful_transform__", function)


def spline_knots(spline: Any, *, b_spline: bool) -> dict[str, Any]:
    """Give the inner knots and the bounds that bs, cr or cc has learned."""
    knots = np.asarray(spline._all_knots, dtype=float)
    # A B-spline repeats each of its two boundary knots degree + 1 times.
    outer = int(spline._degree) + 1 if b_spline else 1
    return {"knots": knots[outer:-outer], "lower_bound": knots[0], "upper_bound": knots[-1]}


def spline_constraints(spline: Any) -> np.ndarray | None:
    """Give the constraints that cr, cc or te has learned."""
    return spline._constraints
