"""Decide in what form an expression gets each of its columns, in training and in new data.

Missing values are hidden unless the code handles them: ``a.fillna(0)`` sees them, but ``a > 0``
does not, since it would turn them into False. Categories keep their training order. A float32 that
is compared is read as the decimal that it prints as, so that ``dose == 0.1`` holds.
"""

import ast
import dis
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..._support import name_some, quote
from ..frames.columns import as_numbers, factorize, is_real, take, typed
from .transforms import LEARNED_KEYS, is_transform

_FOR_MISSING = {
    *("isna", "isnull", "notna", "notnull", "isnan", "isnat", "isfinite", "nan_to_num", "fillna"),
    *("combine_first", "ffill", "bfill", "interpolate", "fmax", "fmin", "masked_invalid"),
    *("nansum", "nanprod", "nanmean", "nanmedian", "nanmax", "nanmin"),
}
_LIBRARIES = ("builtins", "numpy", "pandas", "patsy", "scipy", "statsmodels")
_DTYPES = {"float16": "float16", "float32": "float32", "object": "text"}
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
    dtype: str  # in training: "float16", "float32", "number", "boolean", "category" or "text"
    categories: tuple[Any, ...] | None = None
    ordered: bool = False
    allows_unseen: bool = True

    def prepare(self, values: Any, label: Any) -> Any:
        """Give a `typed` column the form that it had in training."""
        if self.categories is not None:
            codes, found = factorize(values, label)
            places = {level: i for i, level in enumerate(self.categories)}
            unseen = [level for level in found if level not in places]
            if unseen and not self.allows_unseen:
                raise unseen_levels(label, unseen, self.categories)
            codes = np.array([*(places.setdefault(v, len(places)) for v in found), -1])[codes]
            levels = pd.Index(list(places), tupleize_cols=False)
            return pd.Categorical.from_codes(codes, levels, ordered=self.ordered)
        if isinstance(values, pd.Categorical) and self.dtype != "category":
            values = typed(np.asarray(values), label)
        if self.dtype == "boolean" and values.dtype.kind != "b":
            return _as_booleans(values, label)
        if self.dtype == "text" and is_real(values) and np.isnan(values).all():
            return values.astype(object)
        if self.compared and is_real(values) and values.dtype.kind == "f":
            if self.dtype == "float32" and values.itemsize > 4 and not (abs(values) > 1e38).any():
                values = values.astype(np.float32)
            narrow = values.dtype.name if values.itemsize < 8 else self.dtype
            return as_decimal(values, narrow) if narrow.startswith("float") else values
        return values


def _as_booleans(values: Any, label: Any) -> Any:
    if unseen := [level for level in factorize(values, label)[1] if level not in (0, 1)]:
        raise unseen_levels(label, unseen, (False, True))
    flags = pd.array(as_numbers(values, label), dtype="boolean")
    return take(flags, np.arange(len(flags)))


def unseen_levels(name: Any, unseen: Sequence[Any], levels: Sequence[Any]) -> ValueError:
    """Make the error for levels that the training data did not have."""
    return ValueError(
        f"{quote(name)} holds {name_some(unseen)}, but the model knows only the levels "
        f"{name_some(levels)}. Recode or drop those rows."
    )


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
    handled = {s for node in ast.walk(tree) if _handles_missing(node, values) for s in _slots(node)}
    compared = _compared(tree, values)
    uses_codes = any("cat" in _words(node, values) for node in ast.walk(tree))
    inputs = []
    for i, column in enumerate(columns):
        slot = f"_x{i}"
        # In np.where(a.isna(), b, a), a missing b matters only in the rows that use it.
        sees = slot in handled or (bool(handled) and slot not in compared)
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
        if isinstance(node, ast.Compare) and not _handles_missing(node, values):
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


def _handles_missing(node: ast.AST, values: Mapping[str, Any]) -> bool:
    if isinstance(node, ast.Compare):  # a != a
        return ast.dump(node.left) == ast.dump(node.comparators[0])
    if isinstance(node, ast.ListComp | ast.Lambda):
        inner = node.elt if isinstance(node, ast.ListComp) else node.body
        return any(_handles_missing(part, values) for part in ast.walk(inner))
    if not isinstance(node, ast.Call):
        return False
    words = _words(node.func, values)
    if words & {"apply", "map", "pipe", "transform"}:
        words.update(*(_words(part, values) for part in node.args))
        if any(isinstance(f, ast.Lambda) and _handles_missing(f, values) for f in node.args):
            return True
    if "replace" in words and node.args:  # a.replace(np.nan, 0) or a.replace({np.nan: 0})
        old = getattr(node.args[0], "keys", None) or ast.walk(node.args[0])
        held = [values.get(n.id, 0) for n in old if isinstance(n, ast.Name)]
        if any(pd.isna(value) is True for value in held):
            return True
    return bool(words & _FOR_MISSING or {option.arg for option in node.keywords} & _FILL_OPTIONS)


def _words(node: ast.AST, values: Mapping[str, Any]) -> set[str]:
    """Give the name of a method or library function, or the names that a user's function uses."""
    if isinstance(node, ast.Attribute):
        return {node.attr}
    words: set[str] = set()
    function: Any
    functions = [values.get(node.id)] if isinstance(node, ast.Name) else []
    for function in filter(callable, functions):  # The list grows by the functions that they call.
        function = function.transform if is_transform(function) else function
        function = getattr(function, "func", getattr(function, "pyfunc", function))
        if not (is_users(function) and hasattr(function, "__code__")):
            words.add(getattr(function, "__name__", ""))
            continue
        scope = dict(function.__globals__)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        scope.update((name, cell.cell_contents) for name, cell in cells)
        codes = [function.__code__]
        for code in codes:
            codes += [c for c in code.co_consts if hasattr(c, "co_names")]
            new = {*code.co_names, *code.co_freevars} - words
            functions += [scope.get(name) for name in new]
            words |= new
            if {"replace", "nan"} <= set(code.co_names) or _compares_with_itself(code):
                words.add("isna")
    return words


def _compares_with_itself(code: Any) -> bool:
    """Find ``x != x`` in a function. Newer Pythons load both names in one instruction."""
    loaded: list[Any] = []
    for step in dis.get_instructions(code):
        if step.opname == "COMPARE_OP" and len(loaded) > 1 and loaded[-1] == loaded[-2]:
            return True
        names = step.argval if isinstance(step.argval, tuple) else [step.argval]
        loaded = [*loaded, *names] if step.opname.startswith("LOAD_FAST") else []
    return False


def is_users(function: Any) -> bool:
    """Tell whether this is a function from outside the `_LIBRARIES`."""
    package = str(getattr(function, "__module__", "numpy")).partition(".")[0]
    return callable(function) and package not in _LIBRARIES
