"""Run the code of a saved formula within limits of time and memory.

Pure arithmetic can still run for ever, as ``9**9**9`` does. So loaded code is interpreted, and each
operation is checked before it runs. `refused_part` does the same on made-up rows, so that saving
and loading refuse such code at once.
"""

import ast
import math
import operator
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._design.formula import transforms
from .._design.formula.expressions import Expression
from .trusted import known_name, untrusted_part
from .values import LONGEST_TEXT, MOST_BITS

LONGEST_CODE = 20_000
DEEPEST_CODE = 200
MOST_CELLS = 2_000_000  # of 8 bytes, over all operations of one term, for each `_TRIAL_ROWS` rows
WIDEST_SPLINE = 1_000
HIGHEST_DEGREE = 19
_TRIAL_ROWS = 100

_OPERATORS: dict[Any, str] = {
    **{ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.Mod: "mod"},
    **{ast.FloorDiv: "floordiv", ast.Pow: "pow", ast.MatMult: "matmul", ast.LShift: "lshift"},
    **{ast.RShift: "rshift", ast.BitAnd: "and_", ast.BitOr: "or_", ast.BitXor: "xor"},
    **{ast.USub: "neg", ast.UAdd: "pos", ast.Invert: "invert", ast.Not: "not_", ast.Is: "is_"},
    **{ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"},
    **{ast.IsNot: "is_not", ast.In: "contains", ast.NotIn: "contains"},
}
# On text and Python objects, the results of these can be far larger than their operands.
_GROWING = {"mul", "multiply", "mod", "remainder", "pow", "power", "square", "matmul", "lshift"}
_DTYPE = re.compile(
    r"(?i:u?int|float|complex)\d{0,3}|[biuf][1248]?|bool(ean)?|str(ing)?|category|object|O"
    r"|double|single|half|<?[US](?P<length>\d{0,9})|(datetime|timedelta)64\[\w+\]"
)
_FORMAT = re.compile(r"%(?:\([^)]*\))?[-+ #\d.*(]*")  # the key, flags, width and precision


class LimitError(ValueError):
    """Code asks for more than a saved model may do."""


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise LimitError(what)


def _parse(code: str) -> ast.expr:
    """Parse code that is neither too long nor too deep."""
    _require(len(code) <= LONGEST_CODE, f"more than {LONGEST_CODE:,} characters of code")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        root = ast.parse(code, mode="eval").body
    level: list[ast.AST] = [root]
    for _ in range(DEEPEST_CODE):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    _require(not level, f"code nested more than {DEEPEST_CODE} deep")
    return root


def run(code: str, namespace: Mapping[str, Any]) -> Any:
    """Evaluate trusted syntax on the columns and values in `namespace`."""
    return _Interpreter(namespace, trial=False).value(_parse(code))


def refused_part(expression: Expression) -> str | None:
    """Describe what a saved model may not run in this code, if there is anything."""
    numbers = pd.Series(np.arange(_TRIAL_ROWS) + 2)
    is_text = [each.dtype == "text" for each in expression.inputs]
    columns = {f"_x{i}": numbers.astype(str) if text else numbers for i, text in enumerate(is_text)}
    namespace = expression.frozen() | columns
    try:
        if part := untrusted_part(code := _parse(expression.code), namespace):
            return part
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            _Interpreter(namespace, trial=True).value(code)
    except LimitError as error:
        return str(error)
    return None


class _Interpreter:
    """In a `trial`, numbers replace whatever fails, and the user's functions are not called."""

    def __init__(self, namespace: Mapping[str, Any], *, trial: bool) -> None:
        self._namespace, self._trial = namespace, trial
        self._n_rows = len(namespace["_x0"])
        self._budget = MOST_CELLS * max(1, self._n_rows / _TRIAL_ROWS)

    def value(self, node: Any) -> Any:
        try:
            result = self._evaluate(node)
        except Exception as error:
            if isinstance(error, LimitError) or not self._trial:
                raise
            result = pd.Series(np.ones(self._n_rows))
        if isinstance(result, int):
            _require(result.bit_length() <= MOST_BITS, f"an integer of over {MOST_BITS} bits")
        if isinstance(result, str | bytes):
            _require(len(result) <= LONGEST_TEXT, f"text of over {LONGEST_TEXT:,} characters")
        self._spend(_cells(result))
        return result

    def _spend(self, cells: float) -> None:
        self._budget -= cells
        _require(self._budget >= 0, f"more than {MOST_CELLS:,} values for {_TRIAL_ROWS} rows")

    def _evaluate(self, node: Any) -> Any:
        if node is None or isinstance(node, ast.Constant):
            return getattr(node, "value", None)
        if isinstance(node, ast.Name):
            return self._namespace[node.id]
        if isinstance(node, ast.Attribute):
            return getattr(self.value(node.value), node.attr)
        if isinstance(node, ast.List | ast.Tuple):
            return (list if isinstance(node, ast.List) else tuple)(map(self.value, node.elts))
        if isinstance(node, ast.Slice):
            return slice(*map(self.value, (node.lower, node.upper, node.step)))
        if isinstance(node, ast.Subscript):
            whole, index = self.value(node.value), self.value(node.slice)
            picks = math.prod(map(_count, index if isinstance(index, tuple) else [index]))
            self._spend(picks * _cells(whole) / max(1, _shape(whole)[0] if _shape(whole) else 1))
            return whole[index]
        if isinstance(node, ast.UnaryOp):
            return self._operate(node.op, self.value(node.operand))
        if isinstance(node, ast.BinOp):
            return self._operate(node.op, self.value(node.left), self.value(node.right))
        if isinstance(node, ast.Compare):
            sides, result = [self.value(side) for side in (node.left, *node.comparators)], True
            for i, op in enumerate(node.ops):
                result = result and self._operate(op, sides[i], sides[i + 1])
            return result
        function, args = self.value(node.func), [self.value(part) for part in node.args]
        options: dict[str, Any] = {}
        for option in node.keywords:
            value = self.value(option.value)
            options |= {**value} if option.arg is None else {option.arg: value}
        if isinstance(function, partial) and function.func is transforms.apply:
            return self._transform(function, args, options)
        if isinstance(node.func, ast.Name) and not known_name(function):
            return args[0] / 1 if self._trial else function(*args, **options)
        return self._call(function, args, options)

    def _operate(self, op: ast.AST, *operands: Any) -> Any:
        name = _OPERATORS[type(op)]
        if name == "contains":
            return (operands[0] in operands[1]) == isinstance(op, ast.In)
        if name == "mul" and any(isinstance(v, list | tuple) for v in operands):
            items, times = sorted(operands, key=lambda v: not isinstance(v, list | tuple))
            if not _shape(times):
                self._spend(_cells(items) * abs(int(times)))
                return items * times
        return self._call(getattr(operator, name), list(operands), {})

    def _call(self, function: Any, args: list[Any], options: dict[str, Any]) -> Any:
        name, owner = function.__name__, getattr(function, "__self__", None)
        owners = [owner] if hasattr(owner, "shape") or hasattr(owner, "is_integer") else []
        given: dict[Any, Any] = dict([*enumerate([*owners, *args]), *options.items()])
        dtypes = [1, "dtype"] if name in ("astype", "array", "asarray") else ["dtype"]
        for dtype in (given.pop(key) for key in dtypes if key in given):
            text = getattr(dtype, "__name__", dtype)
            if not isinstance(dtype, np.dtype | pd.api.extensions.ExtensionDtype | None):
                match = isinstance(text, str) and _DTYPE.fullmatch(text)
                if not match:
                    raise LimitError("an unusual dtype")
                self._spend(int(match["length"] or 0) * sum(map(_count, given.values())))
            _require(name not in _GROWING or text not in ("object", "O"), "arithmetic on objects")
        operands = list(given.values())
        for passed in filter(callable, operands) if name != "C" else ():
            # Series.where and Series.mask call it on the Series.
            is_method = hasattr(passed, "__func__") or isinstance(passed, partial)
            _require(not is_method, "a method or a transform as an argument")
            if getattr(passed, "__name__", "") in _GROWING:
                self._check_arithmetic(passed.__name__, operands[:1])
        if name in ("round", "around"):
            digits = [given[key] for key in (1, "ndigits", "decimals") if given.get(key)]
            _require(all(abs(int(v)) <= MOST_BITS for v in digits), "rounding to too many digits")
        if function is np.isin:  # It compares all pairs of objects.
            self._spend(math.prod(map(_count, operands)) / 100)
        if name in _GROWING:
            _require(name != "pow" or not options, "pow() with keywords")
            self._check_arithmetic(name, operands)
        indexes = [v.index for v in operands if isinstance(v, pd.Series)]
        aligned = all(i.equals(indexes[0]) for i in indexes) or all(i.is_unique for i in indexes)
        _require(aligned, "Series with repeated labels")
        self._spend_broadcast(operands)
        return function(*args, **options)

    def _check_arithmetic(self, name: str, operands: list[Any]) -> None:
        """Count the size of repeated or formatted text, and refuse other unbounded results."""
        if name in ("pow", "lshift") and all(isinstance(v, int) for v in operands):
            bits = operands[1] * (abs(operands[0]).bit_length() - 1 if name == "pow" else 1)
            _require(bits <= MOST_BITS, f"an integer of over {MOST_BITS} bits")
        elif name in ("mul", "multiply"):
            numbers = [v for v in operands if isinstance(v, int) or _is_number(v)]
            others = [v for v in operands if not any(v is number for number in numbers)]
            _require(len(others) < 2, "a product of text or other objects")
            for items, times in product(others, numbers):
                most = np.nanmax(np.abs(np.asarray(times, dtype=float)), initial=0)
                self._spend(_cells(items) * most * max(1, _count(times) / max(1, _count(items))))
        elif name in ("mod", "remainder"):
            texts = np.array([] if _is_number(operands[0]) else operands[0], dtype=object).ravel()
            for spec in (s for text in texts for s in _FORMAT.findall(str(text))):
                _require("*" not in spec and spec.count("(") < 2, "a format of unknown width")
                width = sum(map(float, re.findall(r"\d+", spec)))
                self._spend((width + 40 * _cells(operands[1])) * _count(operands[1]))
        else:
            _require(all(map(_is_number, operands)), "arithmetic on text or other objects")

    def _spend_broadcast(self, operands: list[Any]) -> None:
        """Count the size of a result that is larger than its operands, before it is made."""
        size = 0
        with suppress(ValueError):
            size = math.prod(np.broadcast_shapes(*map(_shape, operands)))
        widest = max((_cells(v) / max(1, _count(v)) for v in operands), default=1)
        self._spend(max(0, size * widest - sum(map(_cells, operands))))

    def _transform(self, function: Any, args: list[Any], options: dict[str, Any]) -> Any:
        cls, learned = function.args
        if cls not in transforms.LEARNED_KEYS:
            return args[0] / 1 if self._trial else function(*args, **options)
        if "mean" in learned:
            self._spend_broadcast([*args, *options.values(), *learned.values()])
            return function(*args, **options)
        if "knots" in learned:
            given = transforms.named(cls, tuple(args), options)
            degree = given.get("degree", 1)
            _require(degree <= HIGHEST_DEGREE, f"a spline of degree over {HIGHEST_DEGREE}")
            width = max(len(learned["knots"]) + max(int(degree), 0) + 1, given["df"] or 0)
        else:
            width = math.prod(math.prod(_shape(basis)[1:]) for basis in args)
        _require(width <= WIDEST_SPLINE, f"a spline of over {WIDEST_SPLINE:,} columns")
        rows = max((_shape(v)[0] for v in [*args, *options.values()] if _shape(v)), default=1)
        self._spend(width * (width + rows))
        return np.ones((self._n_rows, width)) if self._trial else function(*args, **options)


def _is_number(value: Any) -> bool:
    dtype = value.dtype if hasattr(value, "dtype") else np.asarray(value).dtype
    return dtype.kind in "biufcmM" or hasattr(value, "total_seconds")


def _shape(value: Any) -> tuple[int, ...]:
    if isinstance(value, list | tuple | range):
        return len(value), *(_shape(value[0]) if len(value) else ())
    shape = getattr(value, "shape", ())
    return shape if isinstance(shape, tuple) else ()


def _count(value: Any) -> int:
    return math.prod(_shape(value))


def _cells(value: Any) -> float:
    """Estimate the memory of a value as an array, in units of 8 bytes."""
    if isinstance(value, str | bytes):
        return 1 + len(value) / 8
    if isinstance(value, list | tuple | set | dict):
        items = value.items() if isinstance(value, dict) else value
        return 1 + len(value) * max(map(_cells, items), default=0)
    if isinstance(value, np.ndarray | pd.Series | pd.Index) and value.dtype.kind == "O":
        return _cells(np.asarray(value, dtype=object).ravel().tolist())
    return _count(value) * max(1, value.itemsize / 8 if isinstance(value, np.ndarray) else 1)
