"""Decide in what form an expression gets each of its columns, in training and in new data.

Only the text of the formula decides, never the inside of a function. Missing values are hidden
unless the formula deals with them: ``a.fillna(0)`` sees them, but ``a > 0`` does not, since it
would turn them into False. Categories keep their training order. A float32 that is compared is
read as the decimal that it prints as, so that ``dose == 0.1`` holds.
"""

import ast
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import patsy

from ..._support import name_some, quote
from ..frames.columns import codes_among, is_real, typed
from .transforms import LEARNED_KEYS, is_transform

_FOR_MISSING = {
    *("isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite", "nan_to_num", "fillna"),
    *("combine_first", "ffill", "bfill", "interpolate", "fmax", "fmin", "masked_invalid"),
    *("nansum", "nanprod", "nanmean", "nanmedian", "nanmax", "nanmin"),
}
_FOR_TRUTH_VALUES = ("where", "mask", "select", "invert", "map", "replace", "apply", "pipe")
_LIBRARIES = ("builtins", "numpy", "pandas", "patsy", "scipy", "statsmodels")
_DTYPES: dict[str, Any] = {"float16": "float16", "float32": "float32", "object": "text"}
_FILL_OPTIONS = {"na", "na_value", "fill_value"}
_ELEMENTWISE = (
    *(ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword, ast.BinOp, ast.UnaryOp),
    *(ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
# These are continuous, and give NaN for NaN.
_SMOOTH_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_SMOOTH_FUNCTIONS = (
    *(patsy.builtins.I, abs, np.abs, np.sqrt, np.cbrt, np.square, np.power, np.exp, np.expm1),
    *(np.log, np.log1p, np.log2, np.log10, np.sin, np.cos, np.tanh, np.maximum, np.minimum),
)


@dataclass(frozen=True)
class Input:
    """How an expression reads one column."""

    sees_missing: bool
    compared: bool  # used in more than smooth arithmetic
    dtype: Literal["float16", "float32", "number", "boolean", "category", "text"]  # in training
    categories: tuple[Any, ...] | None = None
    ordered: bool = False
    allows_unseen: bool = True

    def prepare(self, values: Any, label: Any) -> Any:
        """Give a `typed` column the form that it had in training."""
        if self.categories is not None:
            codes, unseen = codes_among(values, self.categories, label)
            if unseen and not self.allows_unseen:
                level_codes(values, self.categories, label)  # which refuses them
            levels = pd.Index([*self.categories, *unseen], tupleize_cols=False)
            return pd.Categorical.from_codes(codes, levels, ordered=self.ordered)
        if isinstance(values, pd.Categorical) and self.dtype != "category":
            values = typed(np.asarray(values), label)
        if self.dtype == "boolean" and values.dtype.kind != "b":
            codes = level_codes(values, (False, True), label)
            return pd.arrays.BooleanArray(codes == 1, codes < 0) if -1 in codes else codes == 1
        if self.dtype == "text" and is_real(values) and np.isnan(values).all():
            return values.astype(object)
        if self.compared and is_real(values) and values.dtype.kind == "f":
            if self.dtype == "float32" and values.itemsize > 4 and not (abs(values) > 1e38).any():
                values = values.astype(np.float32)
            narrow = values.dtype.name if values.itemsize < 8 else self.dtype
            return as_decimal(values, narrow) if narrow.startswith("float") else values
        return values


def level_codes(values: Any, levels: Sequence[Any], name: Any) -> np.ndarray:
    """Give the place of each value among the training levels, and refuse any other."""
    codes, unseen = codes_among(values, levels, name)
    if unseen:
        raise ValueError(
            f"{quote(name)} holds {name_some(unseen)}, but the model knows only the levels "
            f"{name_some(levels)}. Recode or drop those rows."
        )
    return codes


def as_decimal(value: Any, narrow: str) -> Any:
    """Replace the floats that a `narrow` dtype holds exactly: 0.10000000149 becomes 0.1."""
    if type(value) in (list, tuple, set):
        return type(value)(as_decimal(item, narrow) for item in value)
    if type(value) is dict:
        return dict(as_decimal(list(value.items()), narrow))
    if not (isinstance(value, float | np.floating) or (is_real(value) and value.dtype.kind == "f")):
        return value
    with np.errstate(over="ignore"):
        wide, short = np.asarray(value, dtype=float), np.asarray(value).astype(narrow)
    result = np.where(short.astype(float) == wide, short.astype(str).astype(float), wide)
    return result if result.ndim else float(result)


def learn_inputs(
    code: str, values: Mapping[str, Any], columns: Sequence[Any], recoding: bool
) -> tuple[Input, ...]:
    """Describe the training columns of some code. `recoding` is for C() of a bare column."""
    tree = ast.parse(code, mode="eval").body
    nodes, compared = list(ast.walk(tree)), _compared(tree, values)
    handled = {slot for node in nodes if _handles_missing(node, values) for slot in _slots(node)}
    chooses = any(_called(node, values) in ("where", "mask") for node in nodes)
    uses_codes = any(isinstance(node, ast.Attribute) and node.attr == "cat" for node in nodes)
    inputs = []
    for i, column in enumerate(columns):
        slot = f"_x{i}"
        # In np.where(a.isna(), b, a), a missing b matters only in the rows that use it.
        sees = slot in handled or ((bool(handled) or chooses) and slot not in compared)
        if not isinstance(column, pd.Categorical):
            dtype = _DTYPES.get(column.dtype.name, "number")
            inputs.append(Input(sees, slot in compared, dtype))
        else:
            levels = None if recoding else tuple(column.categories.tolist())
            ordered = bool(column.ordered)
            inputs.append(Input(sees, True, "category", levels, ordered, not ordered | uses_codes))
    return tuple(inputs)


def is_elementwise(code: str, values: Mapping[str, Any]) -> bool:
    """Tell whether code is only operators, scalars and functions known to work row by row."""
    known = (patsy.builtins.I, np.where, *LEARNED_KEYS)
    return all(
        isinstance(node, _ELEMENTWISE) and not isinstance(node, ast.MatMult | ast.In | ast.NotIn)
        for node in ast.walk(ast.parse(code, mode="eval").body)
    ) and all(
        np.isscalar(v)
        or any(v is f for f in known)
        or (isinstance(v, np.ufunc) and not v.signature)
        for v in values.values()
    )


def filled_operands(code: str, values: Mapping[str, Any]) -> list[str]:
    """List the code that is compared after filling, such as ``a.fillna(b)`` in ``... > 0``.

    A value may still be missing there, and the comparison would turn it into False.
    """
    operands: list[ast.expr] = []
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Compare):
            operands += [node.left, *node.comparators]
        elif isinstance(node, ast.Attribute) and node.attr in ("between", "isin", "astype"):
            operands.append(node.value)
    return [
        ast.unparse(operand)
        for operand in operands
        if any(_handles_missing(node, values) for node in ast.walk(operand))
    ]


def decimal_constants(
    code: str, values: Mapping[str, Any], inputs: Sequence[Input]
) -> tuple[str, dict[str, Any]]:
    """Give the code and its values with the constants read as its float32 columns are."""
    narrow = {f"_x{i}": v.dtype for i, v in enumerate(inputs) if v.compared and "float" in v.dtype}
    if not narrow:
        return code, dict(values)
    tree, dtype = ast.parse(code, mode="eval"), max(narrow.values())

    def rounded(side: ast.expr) -> ast.expr:
        with suppress(Exception):  # Any error is reported when the whole code runs.
            value = None if _slots(side) else eval(ast.unparse(side), dict(values))
            if isinstance(value, float | np.floating):
                return ast.Constant(as_decimal(np.dtype(dtype).type(value), dtype))
        return side

    for node in ast.walk(tree):
        if isinstance(node, ast.Constant):
            node.value = as_decimal(node.value, dtype)
        elif isinstance(node, ast.Compare) and _slots(node) <= set(narrow):
            node.left, *node.comparators = map(rounded, (node.left, *node.comparators))
    return ast.unparse(tree), {slot: as_decimal(value, dtype) for slot, value in values.items()}


def _slots(node: ast.AST) -> set[str]:
    return {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and n.id.startswith("_x")}


def _compared(node: ast.AST, values: Mapping[str, Any]) -> set[str]:
    """Find the columns that go through anything but smooth arithmetic."""
    if isinstance(node, ast.Name):
        return set()
    parts: list[ast.AST] = []
    found: set[str] = set()
    if isinstance(node, ast.BinOp | ast.UnaryOp) and isinstance(node.op, _SMOOTH_OPERATORS):
        parts = list(ast.iter_child_nodes(node))
    elif isinstance(node, ast.Attribute) and node.attr in ("dt", "days"):
        parts = [node.value]
    elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        function = values.get(node.func.id)
        if function is np.where and node.args:
            found, parts = _slots(node.args[0]), list(node.args[1:])
        elif is_transform(function) or any(function is f for f in _SMOOTH_FUNCTIONS):
            parts = [*node.args, *node.keywords]
    elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in ("where", "mask"):
        found = set().union(*map(_slots, node.args[:1]))
        parts = [*ast.iter_child_nodes(node.func), *node.args[1:], *node.keywords]
    for part in parts:
        found |= _compared(part, values)
    return found if parts else _slots(node)


def _called(node: ast.AST, values: Mapping[str, Any]) -> str:
    """Name the function or method that a node calls; "" if it is no call."""
    if not isinstance(node, ast.Call):
        return ""
    if isinstance(node.func, ast.Attribute):
        return node.func.attr
    return getattr(values.get(ast.unparse(node.func)), "__name__", "")


def _handles_missing(node: ast.AST, values: Mapping[str, Any]) -> bool:
    """Tell whether this is a call that pandas or numpy has for missing values."""
    if not isinstance(node, ast.Call):
        return False
    name = _called(node, values)
    if name == "replace" and node.args:  # a.replace(np.nan, 0) or a.replace({np.nan: 0})
        old = getattr(node.args[0], "keys", None) or ast.walk(node.args[0])
        return any(pd.isna(values.get(n.id, 0)) is True for n in old if isinstance(n, ast.Name))
    return name in _FOR_MISSING or any(option.arg in _FILL_OPTIONS for option in node.keywords)


def takes_truth_values(code: str, values: Mapping[str, Any], slots: Collection[str]) -> bool:
    """Tell whether boolean `slots` serve as conditions or keys, or go to the user's function."""
    tree = ast.parse(code, mode="eval")
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        function = values.get(ast.unparse(call.func))
        package = str(getattr(function, "__module__", "numpy")).partition(".")[0]
        is_known = function is not np.where and _called(call, values) in _FOR_TRUTH_VALUES
        if (is_known or package not in _LIBRARIES) and _slots(call).intersection(slots):
            return True
    return not is_arithmetic(tree)


def is_arithmetic(tree: ast.AST) -> bool:
    """Tell whether code has none of the operators of logic."""
    logic = ast.BitAnd | ast.BitOr | ast.BitXor | ast.Invert
    return not any(isinstance(node, logic) for node in ast.walk(tree))
