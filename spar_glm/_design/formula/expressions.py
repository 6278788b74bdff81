"""Turn the Python in a formula, such as ``np.log(`a b` + k)``, into something that can be kept.

Every name is resolved once, when the model is made. Columns become the slots ``_x0``, ``_x1``...
and everything from the caller's scope becomes ``_v0``, ``_v1``..., so the example is kept as
``_v0(_x0 + _v1)``. No column label is ever part of the code, a column called ``C`` or ``np``
cannot hide a function, and neither modules nor the caller's scope are held on to.
"""

import ast
import builtins
import copy
import keyword
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from ..._support import quote
from ..frames.columns import is_numeric, is_real
from ..frames.table import Table
from ..frames.vectors import as_vector
from . import transforms
from .inputs import Input, decimal_constants, is_arithmetic, learn_inputs, takes_truth_values
from .patsy_internals import BUILTINS, transform_class

QUOTED = r"""`[^`]*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_WORD = re.compile(rf"{QUOTED}|[\w.]+(?![\w.]|\s*(?:\(|=[^=]))|[\w.]+")
_LITERAL = re.compile(r"True|False|None|[\d.]+([eE]\d*)?")
_DEFAULT_SCOPE = {**vars(builtins), **BUILTINS, "np": np}
_SURVIVAL_WORDS = {
    "Surv": "it can only be the whole response, as in 'Surv(time, event) ~ .'",
    "strata": "name the column in the argument strata= of the model",
}


@dataclass(frozen=True)
class Expression:
    """Code over slots, what the ``_v`` slots hold, and what its stateful transforms learned."""

    code: str
    names: dict[str, str]  # as the user wrote them
    values: dict[str, Any]
    learned: dict[str, dict[str, Any]] = field(default_factory=dict)
    inputs: tuple[Input, ...] = ()  # one for each column, once `for_columns` has seen them
    interpreter: Callable[[str, Any], Any] | None = None  # replaces eval for code from a file

    def for_columns(self, columns: Sequence[Any]) -> "Expression":
        """Record how the training columns are read, and read float constants in the same way."""
        inputs = learn_inputs(self.code, self.values, columns, self.is_recoding)
        code, values = decimal_constants(self.code, self.values, inputs)
        flags = [f"_x{i}" for i, column in enumerate(columns) if column.dtype.kind == "b"]
        if self.is_recoding or takes_truth_values(code, values, flags):
            code = _counting(code, values, flags)
            inputs = tuple(
                replace(each, dtype="boolean") if f"_x{i}" in flags else each
                for i, each in enumerate(inputs)
            )
        elif all(map(is_numeric, columns)):
            # Booleans are widened to numbers, which pandas will not fill with a boolean.
            code = code.replace(".fillna(False)", ".fillna(0)").replace(
                ".fillna(True)", ".fillna(1)"
            )
        return replace(self, code=code, values=values, inputs=inputs)

    def frozen(self) -> dict[str, Any]:
        """Give the values of the slots, with the transforms as they were learned."""
        return self.values | {
            slot: partial(transforms.apply, self.values[slot], learned)
            for slot, learned in self.learned.items()
        }

    def evaluate(self, columns: Sequence[Any]) -> Any:
        """Evaluate on `typed` columns."""
        return self._run(columns, self.frozen())

    def learn(self, columns: Sequence[Any]) -> tuple["Expression", Any]:
        """Evaluate on the training rows; give the expression to keep, and the value."""
        learned: dict[str, dict[str, Any]] = {}

        def learning(slot: str, /, *args: Any, **kwargs: Any) -> Any:
            if slot in learned:
                raise ValueError(f"{self.names[slot]}() cannot be used in a loop")
            learned[slot] = transforms.learn(self.values[slot], args, kwargs)
            return transforms.apply(self.values[slot], learned[slot], *args, **kwargs)

        stateful = [slot for slot, value in self.values.items() if transforms.is_transform(value)]
        value = self._run(columns, {slot: partial(learning, slot) for slot in stateful})
        return replace(self, learned=learned)._without_contrast(), value

    def _categorical_data(self) -> ast.expr | None:
        """Give the first argument, if this is a call of C()."""
        root = ast.parse(self.code, mode="eval").body
        if isinstance(root, ast.Call) and isinstance(root.func, ast.Name) and root.args:
            return root.args[0] if self.values.get(root.func.id) is patsy.builtins.C else None
        return None

    @property
    def is_recoding(self) -> bool:
        """Whether this is C() of a bare column."""
        return isinstance(self._categorical_data(), ast.Name)

    def _without_contrast(self) -> "Expression":
        # Levels and contrasts are stored as numbers, so the other arguments of C() are dropped.
        data = self._categorical_data()
        if data is None:
            return self
        used = {node.id for node in ast.walk(data) if isinstance(node, ast.Name)}
        parts: tuple[dict[str, Any], ...] = (self.names, self.values, self.learned)
        names, values, learned = ({s: v for s, v in p.items() if s in used} for p in parts)
        return Expression(ast.unparse(data), names, values, learned, self.inputs)

    def _run(self, columns: Sequence[Any], stateful: Mapping[str, Callable[..., Any]]) -> Any:
        tree = ast.parse(self.code, mode="eval")
        nodes = {type(node) for node in ast.walk(tree)}
        arithmetic = is_arithmetic(tree)
        bare = isinstance(tree.body, ast.Name) or self.is_recoding
        truths = {i for i, each in enumerate(self.inputs) if each.dtype == "boolean"}
        multiplies, slots = bool(nodes & {ast.Mult, ast.Pow}), {}
        for i, values in enumerate(columns):
            counted = arithmetic and not bare and i not in truths
            slots[f"_x{i}"] = pd.Series(_widened(values, counted, multiplies), copy=True)
        with np.errstate(all="ignore"):
            namespace = {"__builtins__": {}, **self.values, **stateful, **slots}
            if self.interpreter:
                return self.interpreter(self.code, namespace)
            return eval(compile(tree, "<formula>", "eval"), namespace)


def _counting(code: str, values: Mapping[str, Any], slots: Sequence[str]) -> str:
    """Make these boolean slots numbers where they are operands of arithmetic."""
    tree = ast.parse(code, mode="eval")

    def counted(node: ast.expr) -> ast.expr:
        if isinstance(node, ast.Name) and node.id in slots:
            return ast.BinOp(node, ast.Mult(), ast.Constant(1))
        return node

    for node in list(ast.walk(tree)):
        if isinstance(node, ast.BinOp) and is_arithmetic(node.op):
            node.left, node.right = counted(node.left), counted(node.right)
        elif isinstance(node, ast.UnaryOp) and is_arithmetic(node.op):
            node.operand = counted(node.operand)
        elif isinstance(node, ast.Call):
            function = values.get(getattr(node.func, "id", ""))
            if isinstance(function, np.ufunc) and "d" in "".join(function.types):
                node.args = [*map(counted, node.args)]
    return ast.unparse(tree)


def _widened(values: Any, arithmetic: bool, multiplies: bool) -> Any:
    """Widen narrow types, because ``x ** 2`` overflows int8, and True + True is True."""
    if isinstance(values, pd.arrays.BooleanArray) and arithmetic:
        return values.to_numpy(dtype=float, na_value=np.nan)
    if not is_real(values) or (values.dtype == bool and not arithmetic):
        return values
    return values.astype(float if values.dtype.kind == "f" or multiplies else np.int64)


@dataclass(frozen=True)
class Binding:
    """One factor of a formula: a column as it is, or an expression of some columns."""

    name: Any
    inputs: tuple[int, ...]
    expression: Expression | None = None


def bind(text: str, table: Table, scope: Mapping[str, Any], role: str) -> Binding:
    """Resolve the names in one factor of a formula."""
    python = _WORD.sub(partial(_quote_column, table), text)
    binder = _Binder(table, scope, role)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            tree = ast.parse(f"({python})", mode="eval")
        binder.locals = {n.arg for n in ast.walk(tree) if isinstance(n, ast.arg)} | {
            n.id for n in ast.walk(tree) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
        }
        root = binder.visit(tree).body
        code = ast.unparse(root)
    except (SyntaxError, RecursionError, MemoryError, UnicodeError) as error:
        raise ValueError(
            f"{role} has {quote(text)}, which is neither a column nor valid Python. Join terms "
            f"with +, and put unusual column names in backticks.{table.hint(text)}"
        ) from error
    if not binder.inputs:
        hint = "" if _LITERAL.fullmatch(text) else table.hint(text)
        raise ValueError(f"{role} has {quote(text)}, which uses no column of {table.what}.{hint}")
    if isinstance(root, ast.Name):
        return Binding(table.labels[binder.inputs[0]], tuple(binder.inputs))
    name = re.sub(r"\s*\\?[\r\n]\s*", " ", text).strip()
    if python == text and name.isascii() and "#" not in name:
        name = patsy.EvalFactor(name).name()  # spaced as in statsmodels' own labels
    return Binding(name, tuple(binder.inputs), Expression(code, binder.names, binder.values))


def _quote_column(table: Table, match: re.Match[str]) -> str:
    """Rewrite as Q("...") the column names that Python would misread: `a b`, class, gene.1."""
    word = match.group()
    if word[0] == "`":
        return f"Q({word[1:-1]!r})"
    ordinary = word.isascii() and word.isidentifier() and not keyword.iskeyword(word)
    called = match.string[match.end() :].lstrip().startswith("(")
    if ordinary or called or word[0] in "'\"" or _LITERAL.fullmatch(word):
        return word
    return word if table.find(word) is None else f"Q({word!r})"


class _Binder(ast.NodeTransformer):
    """Replaces the names in a syntax tree with slots."""

    def __init__(self, table: Table, scope: Mapping[str, Any], role: str) -> None:
        self.table, self.scope, self.role = table, scope, role
        self.inputs: list[int] = []
        self.names: dict[str, str] = {}
        self.values: dict[str, Any] = {}
        self.locals: set[str] = set()
        self._in_setting = False

    def visit(self, node: ast.AST) -> Any:
        """Keep the value of a call such as ``cohort.age.mean()``, and not the rows behind it."""
        if not isinstance(node, ast.Call):
            return super().visit(node)
        text, n_before = ast.unparse(node), len(self.values)
        bound = super().visit(node)
        own = dict(list(self.values.items())[n_before:])
        names = {each.id for each in ast.walk(bound) if isinstance(each, ast.Name)}
        if names - set(own) or not any(getattr(value, "ndim", 0) for value in own.values()):
            return bound
        try:
            value = eval(ast.unparse(bound), {"__builtins__": {}, **own})
        except Exception:  # It fails again, with the usual message, when the term is evaluated.
            return bound
        for slot in own:
            del self.names[slot], self.values[slot]
        return self._value(text, value)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        if isinstance(node.func, ast.Name) and node.func.id not in self.locals:
            if node.func.id == "Q":
                return self._quoted(node)
            node.func = self._value(node.func.id, self._function(node.func.id))
        else:
            node.func = self.visit(node.func)
        node.args = [self.visit(argument) for argument in node.args]
        outer = self._in_setting
        for option in node.keywords:
            # These may happen to be as long as the data, without being a value for each row.
            self._in_setting = outer or option.arg in ("knots", "levels", "bins", "labels")
            option.value = self.visit(option.value)
        self._in_setting = outer
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor) and isinstance(node.right, ast.Constant):
            raise ValueError(f"{self.role} uses ^, which is not a power in Python. Write **.")
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._path([node.id])

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        path = ast.unparse(node).split(".")
        if all(part.isidentifier() for part in path):
            return self._path(path)
        return self.generic_visit(node)

    def _lookup(self, name: str) -> list[Any]:
        return [scope[name] for scope in (self.scope, _DEFAULT_SCOPE) if name in scope]

    def _function(self, name: str) -> Any:
        for candidate in self._lookup(name):
            if callable(candidate):
                return candidate
        by_row = isinstance(vars(np).get(name), np.ufunc) or name in ("where", "clip", "isin")
        remedy = f"write np.{name}()" if by_row else "define or import it first"
        raise ValueError(
            f"{self.role} calls {name}(), which is not a known function: "
            f"{_SURVIVAL_WORDS.get(name, remedy)}."
        )

    def _quoted(self, node: ast.Call) -> ast.expr:
        try:
            (argument,) = node.args
            is_variable = isinstance(argument, ast.Name)
            label = self.scope[ast.unparse(argument)] if is_variable else ast.literal_eval(argument)
            hash(label)
        except (ValueError, TypeError, KeyError) as error:
            raise ValueError(f'In {self.role}, Q() takes one label, as in Q("a b").') from error
        return self._column(self.table.require(label, self.role))

    def _path(self, path: list[str]) -> ast.expr:
        """Resolve ``a.b.c`` as far as it is static; the rest stays attribute access."""
        found, position = self._lookup(path[0]), self.table.find(path[0])
        in_module = len(path) > 1 and found and isinstance(found[0], ModuleType)
        used = 1
        if path[0] in self.locals:
            node: ast.expr = ast.Name(path[0], ast.Load())
        elif position is not None and not in_module:
            node = self._column(position)
        elif not found:
            node = self._column(self.table.require(".".join(path), self.role))
        else:
            value = found[0]
            while used < len(path) and not _is_data(value):
                if not hasattr(value, path[used]):
                    raise ValueError(f"{self.role} names {'.'.join(path)}, which does not exist.")
                value, used = getattr(value, path[used]), used + 1
            node = self._variable(".".join(path[:used]), value)
        for attribute in path[used:]:
            node = ast.Attribute(node, attribute, ast.Load())
        return node

    def _variable(self, name: str, value: Any) -> ast.expr:
        n_rows = self.table.n_rows
        holds_rows = isinstance(value, Mapping) and any(
            _length(v) == n_rows for v in value.values()
        )
        if self._in_setting or not (holds_rows or _length(value) == n_rows):
            return self._value(name, copy.deepcopy(value) if _is_data(value) else value)
        if holds_rows or "." in name or np.ndim(value) > 1:
            raise ValueError(
                f"{self.role} reads rows from the variable {name!r}, which could not be repeated "
                "for new data. Put them in the data and name the columns, or use from_arrays."
            )
        return self._column(self.table.add(name, as_vector(value, name, self.table)))

    def _column(self, position: int) -> ast.expr:
        if position not in self.inputs:
            self.inputs.append(position)
        return ast.Name(f"_x{self.inputs.index(position)}", ast.Load())

    def _value(self, name: str, value: Any) -> ast.expr:
        slot = f"_v{len(self.values)}"
        self.names[slot], self.values[slot] = name, transform_class(value)
        return ast.Name(slot, ast.Load())


def _is_data(value: Any) -> bool:
    """Tell a constant from a module, a function or another object that may hold code."""
    if isinstance(value, list | tuple | set | dict):
        return all(map(_is_data, value.items() if isinstance(value, dict) else value))
    if isinstance(value, np.ndarray | pd.Series | pd.Index) and value.dtype == object:
        return _is_data(np.ravel(value).tolist())
    return pd.api.types.is_scalar(value) or isinstance(
        value, range | np.ndarray | pd.Series | pd.Index
    )


def _length(value: Any) -> int | None:
    if isinstance(value, list | tuple | range):
        return len(value)
    shape = getattr(value, "shape", None)
    return shape[0] if isinstance(shape, tuple) and shape else None
