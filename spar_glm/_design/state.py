"""The stored form of an encoder. Every later release must be able to read it.

A state is made of dicts, lists, JSON scalars and arrays of numbers. A *value* is written as the
`values` module describes. Version 1::

    state     version: 1; formula: text or None, for display only; response; exog, unpenalized:
              layout; unpenalized_apart: bool; vectors: {"offset", "exposure", "var_weights" or
              "freq_weights": the value of its column label, or None if it was a vector}
    response  name; binomial: bool; classes: [failure, success] or None; variables: [variable]
    layout    plain: labels; positional: bool; factors: [factor]; blocks: [block]
    labels    {range: [start, stop, step]} or {values: [value], mixed: bool}
    factor    variable; width: the number of numeric columns; levels: [value] or None
    block     start: its first column; names: [text]; parts: [{factor: its place in the layout,
              coding: None for numbers, "full", "reduced", or an array of levels by columns;
              fill: None, or an array of what stands in for its missing values}]
    variable  name: value; columns: [value]; code: text, or None for a column as it is;
              slots: {"_v0": slot, ...}. In the code, ``_x0`` stands for the first of the columns.
              Optional: inputs: [input], one for each column
    input     the fields of `inputs.Input`; its categories are [value] or None
    slot      name: as the user wrote it; and one of known: a key of `trusted.FUNCTIONS`,
              value: a constant, or supplied: True, for what the caller must pass again;
              learned: {text: value}, for a stateful transform

What is learned is ``mean`` and ``scale`` for center and standardize; ``knots`` (the inner ones),
``lower_bound`` and ``upper_bound`` for bs, cr and cc; ``constraints`` for cr, cc and te; and the
attributes of the object for a user's own transform.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._support.messages import quote
from . import limits
from .expressions import Expression
from .factors import Factor, Variable
from .inputs import Input
from .layout import Block, Coding, Layout
from .patsy_internals import transform_class
from .response import Response
from .schema import Schema
from .transforms import LEARNED_KEYS, is_transform
from .trusted import FUNCTIONS, known_name, untrusted_part
from .values import is_plain, pack, require, unpack
from .vectors import OFFSETS, WEIGHTS

_VERSION = 1
MOST_COLUMNS = 50_000_000


class _RefusedError(ValueError):
    """The state is well formed, but cannot be used as it is."""


def write_state(schema: Schema) -> dict[str, Any]:
    """Describe a schema with plain data, unless `read_state` would refuse it."""
    response = schema.response
    state = {
        "version": _VERSION,
        "formula": schema.formula,
        "response": {
            "name": response.name,
            "binomial": bool(response.binomial),
            "classes": _write_levels(response.classes),
            "variables": [_write_variable(variable) for variable in response.variables],
        },
        "exog": _write_layout(schema.exog),
        "unpenalized": _write_layout(schema.unpenalized),
        "unpenalized_apart": schema.unpenalized_apart,
        "vectors": {what: pack(label) for what, label in schema.vectors.items()},
    }
    factors = (*schema.exog.factors, *schema.unpenalized.factors)
    variables = (*response.variables, *(factor.variable for factor in factors))
    expressions = [v.expression for v in variables if v.expression is not None]
    try:
        _read(state, {e.names[k]: value for e in expressions for k, value in e.values.items()})
    except _RefusedError as error:
        raise ValueError(str(error)) from None
    except Exception as error:
        raise ValueError(
            f"The model cannot be saved, because load would refuse its columns ({error}). Simplify "
            "the formula's constants or the labels, or store the results with pickle."
        ) from error
    return state


def _write_levels(levels: tuple[Any, ...] | None) -> list[Any] | None:
    return None if levels is None else pack(list(levels))


def _write_layout(layout: Layout) -> dict[str, Any]:
    labels = layout.plain
    plain: dict[str, Any]
    if isinstance(labels, pd.RangeIndex):
        plain = {"range": [labels.start, labels.stop, labels.step]}
    else:
        textual = labels.inferred_type == "string" and not labels.hasnans
        values = labels.tolist() if textual else pack(labels.tolist())
        plain = {"values": values, "mixed": bool(labels.dtype == object)}
    return {
        "plain": plain,
        "positional": layout.positional,
        "factors": [
            {
                "variable": _write_variable(f.variable),
                "width": f.width,
                "levels": _write_levels(f.levels),
            }
            for f in layout.factors
        ],
        "blocks": [
            {
                "start": block.start,
                "names": list(block.names),
                "parts": [
                    {"factor": i, "coding": coding, "fill": fill}
                    for (i, coding), fill in zip(block.parts, block.fills, strict=True)
                ],
            }
            for block in layout.blocks
        ],
    }


def _write_variable(variable: Variable) -> dict[str, Any]:
    expression = variable.expression
    slots: dict[str, dict[str, Any]] = {}
    if expression is not None:
        for key, value in expression.values.items():
            slot = slots[key] = {"name": expression.names[key]}
            if known := known_name(value):
                slot["known"] = known
            elif is_plain(value):
                slot["value"] = pack(value)
            else:
                slot["supplied"] = True
            if key in expression.learned:
                slot["learned"] = {k: pack(v) for k, v in expression.learned[key].items()}
    state = {
        "name": pack(variable.name),
        "columns": pack(list(variable.columns)),
        "code": None if expression is None else expression.code,
        "slots": slots,
    }
    if expression is not None and expression.inputs:
        state["inputs"] = [
            vars(each) | {"categories": _write_levels(each.categories)}
            for each in expression.inputs
        ]
    return state


def _check_code(name: Any, expression: Expression, n_columns: int) -> None:
    slots = {*expression.values, *(f"_x{i}" for i in range(n_columns))}
    is_text = [each.dtype == "text" for each in expression.inputs] or [False] * n_columns
    try:
        part = untrusted_part(limits.parse(expression.code), slots)
        if part is None:
            limits.check(expression.code, expression.frozen(), is_text)
    except limits.LimitError as error:
        part = str(error)
    if part:
        raise _RefusedError(
            f"The term {quote(name)} uses {part}, which a saved model may not run. Move that code "
            "into a function, call it in the formula, and pass functions={...} to spar_glm.load."
        )


def read_state(state: Any, functions: Mapping[str, Any]) -> Schema:
    """Rebuild a schema, checking all that a damaged or hostile file could get wrong."""
    if not isinstance(functions, Mapping):
        raise TypeError("functions must be a dict from names in the formula to functions.")
    try:
        return _read(state, functions)
    except _RefusedError as error:
        raise ValueError(str(error)) from None
    except Exception as error:
        raise ValueError(
            f"The saved description of the columns is damaged ({type(error).__name__}: {error}). "
            "Save the model again."
        ) from error


def _read(state: Any, functions: Mapping[str, Any]) -> Schema:
    if _of(int, state["version"]) != _VERSION:
        raise _RefusedError(
            f"The saved description of the columns has version {state['version']}, but this "
            f"release reads version {_VERSION}. Upgrade spar_glm."
        )
    response, vectors = state["response"], state["vectors"]
    classes, binomial = _read_levels(response["classes"]), _of(bool, response["binomial"])
    require(classes is None or (binomial and len(classes) == 2), "a response has two classes")
    require(set(vectors) <= {*OFFSETS, *WEIGHTS}, "the vectors are offsets and weights")
    variables = tuple(_read_variable(v, functions) for v in _of(list, response["variables"]))
    return Schema(
        _of(str | None, state["formula"]),
        Response(_of(str, response["name"]), binomial, classes, variables),
        _read_layout(state["exog"], functions),
        _read_layout(state["unpenalized"], functions),
        _of(bool, state["unpenalized_apart"]),
        {what: _of(str | int | None, unpack(label)) for what, label in vectors.items()},
    )


def _is_finite(value: Any, *ndims: int) -> bool:
    """Tell whether this is a finite number or array with one of these numbers of dimensions."""
    if not isinstance(value, int | float | np.floating | np.ndarray):
        return False
    array = np.asarray(value)
    return array.dtype.kind in "iuf" and array.ndim in ndims and bool(np.isfinite(array).all())


def _of(kind: Any, value: Any) -> Any:
    fits = isinstance(value, kind) and not (kind is int and isinstance(value, bool))
    require(fits, f"a {type(value).__name__} would be {kind}")
    return value


def _read_levels(packed: Any) -> tuple[Any, ...] | None:
    if packed is None:
        return None
    levels = tuple(unpack(_of(list, packed)))
    require(0 < len(set(levels)) == len(levels), "levels are distinct")
    require(not any(pd.isna(level) is True for level in levels), "no level is missing")
    return levels


def _read_layout(state: Any, functions: Mapping[str, Any]) -> Layout:
    labels = state["plain"]
    if "range" in labels:
        start, stop, step = (_of(int, number) for number in labels["range"])
        too_many = range(start, stop, step)[MOST_COLUMNS:]
        require(not too_many, f"there are at most {MOST_COLUMNS:,} columns")
        require(max(abs(start), abs(stop), abs(step)) < 2**63, "labels fit in 64 bits")
        plain = pd.RangeIndex(start, stop, step)
    else:
        dtype = object if _of(bool, labels["mixed"]) else None
        plain = pd.Index(unpack(_of(list, labels["values"])), dtype=dtype, tupleize_cols=False)
        require(len(set(plain.tolist())) == len(plain), "labels are distinct")
    factors = tuple(
        Factor(
            _read_variable(f["variable"], functions),
            _of(int, f["width"]),
            _read_levels(f["levels"]),
        )
        for f in _of(list, state["factors"])
    )
    for factor in factors:
        widest = MOST_COLUMNS if factor.levels is None else 1
        require(1 <= factor.width <= widest, "a factor has a possible width")
    blocks = tuple(_read_block(block, factors) for block in _of(list, state["blocks"]))
    layout = Layout(plain, factors, blocks, _of(bool, state["positional"]))
    edges = np.concatenate([[-1], layout.derived, [layout.width]])
    require((np.diff(edges) > 0).all(), "blocks lie in order within the matrix")
    require(not (layout.positional and blocks), "a bare array has no blocks")
    return layout


def _read_block(state: Any, factors: tuple[Factor, ...]) -> Block:
    parts = tuple((_of(int, part["factor"]), part["coding"]) for part in state["parts"])
    names = tuple(_of(str, name) for name in _of(list, state["names"]))
    require(parts and all(i >= 0 for i, _ in parts), "a block has factors")
    width = math.prod(_coded_width(factors[i], coding) for i, coding in parts)
    require(width == len(names) > 0, "a block has a name for each column")
    fills = tuple(part["fill"] for part in state["parts"])
    for (i, _), fill in zip(parts, fills, strict=True):
        if fill is not None:
            fits = factors[i].levels is None and fill.shape == (factors[i].width,)
            require(fits and _is_finite(fill, 1), "fills fit their factors")
    return Block(_of(int, state["start"]), names, parts, fills)


def _coded_width(factor: Factor, coding: Coding) -> int:
    if factor.levels is None:
        require(coding is None, "numbers have no coding")
        return factor.width
    if not isinstance(coding, np.ndarray):
        return len(factor.levels) - {"full": 0, "reduced": 1}[_of(str, coding)]
    n_levels, width = coding.shape
    require(n_levels == len(factor.levels) and _is_finite(coding, 2), "contrasts fit levels")
    return width


def _read_variable(state: Any, functions: Mapping[str, Any]) -> Variable:
    name, columns = unpack(state["name"]), tuple(unpack(_of(list, state["columns"])))
    require(len(set(columns)) == len(columns) > 0, "a variable has columns")
    hash(name)
    slots = state["slots"]
    if state["code"] is None:
        require(slots == {} and len(columns) == 1, "a plain column has no slots")
        return Variable(name, columns, None)
    values = {key: _read_slot(slot, functions) for key, slot in slots.items()}
    learned = {
        key: {k: unpack(v) for k, v in slot["learned"].items()}
        for key, slot in slots.items()
        if "learned" in slot
    }
    for key, value in values.items():
        require(re.fullmatch(r"_v\d+", key), "slots are numbered")
        if is_transform(value) != (key in learned):
            raise _RefusedError(
                f"{slots[key]['name']!r} must be a stateful transform if, and only if, it was one "
                "in training. Pass the original in functions={...}."
            )
    for key, found in learned.items():
        if values[key] in LEARNED_KEYS:
            require(set(found) == LEARNED_KEYS[values[key]], "transforms are complete")
            _check_learned(found)
    inputs = tuple(map(_read_input, _of(list, state.get("inputs", []))))
    require(len(inputs) in (0, len(columns)), "each column has an input")
    names = {key: _of(str, slot["name"]) for key, slot in slots.items()}
    expression = Expression(_of(str, state["code"]), names, values, learned, inputs, limited=True)
    _check_code(name, expression, len(columns))
    return Variable(name, columns, expression)


def _check_learned(found: dict[str, Any]) -> None:
    ndims = {"mean": (0, 1), "scale": (0, 1), "knots": (1,), "constraints": (2,)}
    for key, value in found.items():
        absent = key == "constraints" and value is None
        require(absent or _is_finite(value, *ndims.get(key, (0,))), f"{key} holds finite numbers")
    require(np.all(found.get("scale", 1) > 0), "scales are positive")
    if "knots" in found:
        knots = np.r_[found["lower_bound"], found["knots"], found["upper_bound"]]
        require((np.diff(knots) >= 0).all(), "knots are in order")


def _read_input(state: Any) -> Input:
    flags = {
        k: _of(bool, state[k]) for k in ("sees_missing", "compared", "ordered", "allows_unseen")
    }
    dtype, levels = state["dtype"], state["categories"]
    require(dtype in ("float16", "float32", "number", "category", "text"), "dtypes are known")
    categories = () if levels == [] else _read_levels(levels)
    return Input(dtype=dtype, categories=categories, **flags)


def _read_slot(slot: Any, functions: Mapping[str, Any]) -> Any:
    kinds = {"value", "known", "supplied"} & set(slot)
    require(len(kinds) == 1 and slot.get("supplied", True) is True, "a slot is of one kind")
    if "value" in slot:
        return unpack(slot["value"])
    if slot.get("known") in FUNCTIONS:
        return FUNCTIONS[slot["known"]]
    name = _of(str, slot["name"])
    if name not in functions:
        raise _RefusedError(
            f"The formula uses {slot.get('known', name)!r}, which is not among patsy's and numpy's "
            f"known transforms. If you trust the file, pass functions={{{name!r}: ...}} to "
            "spar_glm.load."
        )
    return transform_class(functions[name])
