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
    slot      name: as the user wrote it; and one of known: a key of `trusted.FUNCTIONS`,
              value: a constant, or supplied: True, for what the caller must pass again;
              learned: {text: value}, for a stateful transform

What is learned is ``mean`` and ``scale`` for center and standardize; ``knots`` (the inner ones),
``lower_bound`` and ``upper_bound`` for bs, cr and cc; ``constraints`` for cr, cc and te; and the
attributes of the object for a user's own transform.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .expressions import Expression
from .factors import Factor, Variable
from .layout import Block, Coding, Layout
from .messages import quote
from .response import Response
from .schema import Schema
from .transforms import LEARNED_KEYS, is_transform, transform_class
from .trusted import FUNCTIONS, known_name, untrusted_part
from .values import is_plain, pack, unpack
from .vectors import OFFSETS, WEIGHTS

_VERSION = 1


class _RefusedError(ValueError):
    """The state is well formed, but cannot be used as it is."""


def write_state(schema: Schema) -> dict[str, Any]:
    """Describe a schema with plain data."""
    response = schema.response
    return {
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
        _check_code(variable.name, expression, len(variable.columns))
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
    return {
        "name": pack(variable.name),
        "columns": pack(list(variable.columns)),
        "code": None if expression is None else expression.code,
        "slots": slots,
    }


def _check_code(name: Any, expression: Expression, n_columns: int) -> None:
    slots = {*expression.values, *(f"_x{i}" for i in range(n_columns))}
    if part := untrusted_part(expression.code, slots):
        raise _RefusedError(
            f"The term {quote(name)} uses {part}, which a saved model may not run. Move that code "
            "into a function, call it in the formula, and pass functions={...} to spar_glm.load."
        )


def read_state(state: Any, functions: Mapping[str, Any]) -> Schema:
    """Rebuild a schema, checking all that a damaged or hostile file could get wrong."""
    if not isinstance(functions, Mapping):
        raise TypeError("functions must be a dict from names in the formula to functions.")
    try:
        if _of(int, state["version"]) != _VERSION:
            raise _RefusedError(
                f"The saved description of the columns has version {state['version']}, but this "
                f"release reads version {_VERSION}. Upgrade spar_glm."
            )
        response, vectors = state["response"], state["vectors"]
        classes = _read_levels(response["classes"])
        _require(classes is None or len(classes) == 2, "a response has two classes")
        _require(set(vectors) <= {*OFFSETS, *WEIGHTS}, "the vectors are offsets and weights")
        variables = tuple(_read_variable(v, functions) for v in _of(list, response["variables"]))
        return Schema(
            _of(str | None, state["formula"]),
            Response(
                _of(str, response["name"]), _of(bool, response["binomial"]), classes, variables
            ),
            _read_layout(state["exog"], functions),
            _read_layout(state["unpenalized"], functions),
            _of(bool, state["unpenalized_apart"]),
            {what: _of(str | int | None, unpack(label)) for what, label in vectors.items()},
        )
    except _RefusedError as error:
        raise ValueError(str(error)) from None
    except Exception as error:
        raise ValueError(
            f"The saved description of the columns is damaged ({type(error).__name__}: {error}). "
            "Save the model again."
        ) from error


def _require(condition: Any, rule: str) -> None:
    if not condition:
        raise ValueError(f"expected that {rule}")


def _of(kind: Any, value: Any) -> Any:
    _require(isinstance(value, kind), f"a {type(value).__name__} would be {kind}")
    return value


def _read_levels(packed: Any) -> tuple[Any, ...] | None:
    if packed is None:
        return None
    levels = tuple(unpack(_of(list, packed)))
    _require(0 < len(set(levels)) == len(levels), "levels are distinct")
    return levels


def _read_layout(state: Any, functions: Mapping[str, Any]) -> Layout:
    labels = state["plain"]
    if "range" in labels:
        start, stop, step = (_of(int, number) for number in labels["range"])
        plain = pd.RangeIndex(start, stop, step)
    else:
        dtype = object if _of(bool, labels["mixed"]) else None
        plain = pd.Index(unpack(_of(list, labels["values"])), dtype=dtype, tupleize_cols=False)
        _require(len(set(plain.tolist())) == len(plain), "labels are distinct")
    factors = tuple(
        Factor(
            _read_variable(f["variable"], functions),
            _of(int, f["width"]),
            _read_levels(f["levels"]),
        )
        for f in _of(list, state["factors"])
    )
    blocks = tuple(_read_block(block, factors) for block in _of(list, state["blocks"]))
    layout = Layout(plain, factors, blocks, _of(bool, state["positional"]))
    edges = np.concatenate([[-1], layout.derived, [layout.width]])
    _require((np.diff(edges) > 0).all(), "blocks lie in order within the matrix")
    _require(not (layout.positional and blocks), "a bare array has no blocks")
    return layout


def _read_block(state: Any, factors: tuple[Factor, ...]) -> Block:
    parts = tuple((_of(int, part["factor"]), part["coding"]) for part in state["parts"])
    names = tuple(_of(str, name) for name in _of(list, state["names"]))
    _require(parts and all(i >= 0 for i, _ in parts), "a block has factors")
    width = math.prod(_coded_width(factors[i], coding) for i, coding in parts)
    _require(width == len(names) > 0, "a block has a name for each column")
    fills = tuple(part["fill"] for part in state["parts"])
    for (i, _), fill in zip(parts, fills, strict=True):
        _require(fill is None or fill.shape == (factors[i].width,), "fills fit their factors")
    return Block(_of(int, state["start"]), names, parts, fills)


def _coded_width(factor: Factor, coding: Coding) -> int:
    if factor.levels is None:
        _require(coding is None, "numbers have no coding")
        return factor.width
    if not isinstance(coding, np.ndarray):
        return len(factor.levels) - {"full": 0, "reduced": 1}[_of(str, coding)]
    n_levels, width = coding.shape
    _require(n_levels == len(factor.levels) and np.isfinite(coding).all(), "contrasts fit levels")
    return width


def _read_variable(state: Any, functions: Mapping[str, Any]) -> Variable:
    name, columns = unpack(state["name"]), tuple(unpack(_of(list, state["columns"])))
    _require(len(set(columns)) == len(columns) > 0, "a variable has columns")
    slots = state["slots"]
    if state["code"] is None:
        _require(slots == {}, "a plain column has no slots")
        return Variable(name, columns, None)
    values = {key: _read_slot(slot, functions) for key, slot in slots.items()}
    learned = {
        key: {k: unpack(v) for k, v in slot["learned"].items()}
        for key, slot in slots.items()
        if "learned" in slot
    }
    for key, value in values.items():
        _require(key.startswith("_v"), "slots are numbered")
        if is_transform(value) != (key in learned):
            raise _RefusedError(
                f"{slots[key]['name']!r} must be a stateful transform if, and only if, it was one "
                "in training. Pass the original in functions={...}."
            )
    for key, found in learned.items():
        _require(set(found) == LEARNED_KEYS.get(values[key], set(found)), "transforms are complete")
    names = {key: _of(str, slot["name"]) for key, slot in slots.items()}
    expression = Expression(_of(str, state["code"]), names, values, learned)
    _check_code(name, expression, len(columns))
    return Variable(name, columns, expression)


def _read_slot(slot: Any, functions: Mapping[str, Any]) -> Any:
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
