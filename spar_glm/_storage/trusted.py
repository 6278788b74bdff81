"""A formula is code, so a saved one may use only what is known to be pure arithmetic.

Names may be added to these lists, but never removed: saved files refer to them.
"""

import ast
import builtins
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from .._design.formula.patsy_internals import transform_class

_NAMES = {
    patsy.builtins: "C I center standardize bs cr cc te Treatment Sum Poly Helmert Diff",
    builtins: "abs bool float int pow round str",
    pd: "isna isnull notna notnull",
    np: """
        absolute add arccos arccosh arcsin arcsinh arctan arctan2 arctanh around cbrt ceil clip
        copysign cos cosh deg2rad degrees digitize divide equal exp exp2 expm1 fabs float32
        float64 float_power floor floor_divide fmax fmin fmod greater greater_equal heaviside
        hypot int64 interp isfinite isin isinf isnan less less_equal log log10 log1p log2
        logaddexp logaddexp2 logical_and logical_not logical_or logical_xor maximum minimum
        multiply nan_to_num negative not_equal positive power rad2deg radians reciprocal remainder
        rint round sign sin sinc sinh sqrt square subtract tan tanh trunc where
        array asarray column_stack
    """,
}
FUNCTIONS = {
    f"{module.__name__.partition('.')[0]}.{name}": transform_class(getattr(module, name))
    for module, names in _NAMES.items()
    for name in names.split()
}
# Element-wise methods and properties of a Series.
_ATTRIBUTES = """
    abs astype between clip isin round str lower upper strip dt year month day hour
    isna isnull notna notnull fillna combine_first where mask cat codes days total_seconds
"""
_NODES = (
    *(ast.Constant, ast.Load, ast.List, ast.Tuple, ast.Call, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
    *(ast.Subscript, ast.Slice),
)


def known_name(function: Any) -> str | None:
    """Give the name under which a trusted function is saved, whatever the user called it."""
    return next((name for name, known in FUNCTIONS.items() if known is function), None)


def untrusted_part(code: ast.AST, slots: Collection[str]) -> str | None:
    """Describe the first piece of this code that a file may not hold, if there is one."""
    for node in ast.walk(code):
        if isinstance(node, ast.Name):
            if node.id not in slots:
                return f"the name {node.id!r}"
        elif isinstance(node, ast.Attribute):
            if node.attr not in _ATTRIBUTES.split():
                return f"the attribute {node.attr!r}"
        elif not isinstance(node, _NODES):
            return f"Python's {type(node).__name__} syntax"
    return None
