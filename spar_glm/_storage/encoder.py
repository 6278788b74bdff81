"""The parts of a saved encoder that have a form of their own, and the rules for all of them.

In a variable's code, ``_x0`` stands for the first of its columns and ``_v0`` for a slot. A slot
has the ``name`` that the user wrote, and one of ``known`` (a key of `trusted.FUNCTIONS`), ``value``
(a constant) and ``supplied`` (the caller must pass it again). The slot of a stateful transform also
has what it ``learned``. Labels, levels and constants are written as `values` describes.
"""

import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._design.encoding.encoder import Encoder
from .._design.encoding.layout import CodedFactor, Layout
from .._design.encoding.response import Coding
from .._design.formula.expressions import Expression
from .._design.formula.factors import Factor, Variable
from .._design.formula.inputs import Input
from .._design.formula.patsy_internals import transform_class
from .._design.formula.transforms import LEARNED_KEYS, is_transform
from .._design.frames.vectors import OFFSETS, ROW_ARGUMENTS
from .._responses import CODINGS
from .._support import quote
from . import interpreter as limits
from .schema import RefusedError, Schema, require, typed_as
from .trusted import FUNCTIONS, known_name
from .values import pack, unpack

MOST_COLUMNS = 50_000_000
_LEARNED_DIMENSIONS = {"mean": (0, 1), "scale": (0, 1), "knots": (1,), "constraints": (2,)}


def encoder_schema(functions: Mapping[str, Any]) -> Schema:
    """The schema of an encoder whose code may use these functions of the caller's."""
    own: Any = {
        Variable: (partial(_read_variable, functions), _write_variable),
        tuple[Variable, ...]: (partial(_read_response_code, functions), _write_response_code),
        Coding: (CODINGS.__getitem__, lambda coding: coding.name),
        pd.Index: (_read_labels, _write_labels),
    }
    checks: Any = {Encoder: _check_encoder, Layout: _check_layout}
    return Schema(checks, own={**_VALUES.own, **own})


def functions_in(encoder: Encoder) -> dict[str, Any]:
    """What the code of the predictors and the offsets uses, by the names that the user wrote."""
    factors = (*encoder.exog.factors, *encoder.unpenalized.factors)
    variables = (*(factor.variable for factor in factors), *encoder.computed.values())
    expressions = [v.expression for v in variables if v.expression is not None]
    return {e.names[slot]: value for e in expressions for slot, value in e.values.items()}


def _read_levels(packed: Any) -> tuple[Any, ...]:
    levels = tuple(unpack(typed_as(packed, list)))
    require(len(set(levels)) == len(levels), "the levels repeat")
    require(not any(pd.isna(level) is True for level in levels), "a level is missing")
    return levels


_VALUES = Schema(own={Any: (unpack, pack), tuple[Any, ...]: (_read_levels, lambda v: pack([*v]))})


def _write_labels(labels: pd.Index) -> dict[str, Any]:
    if isinstance(labels, pd.RangeIndex):
        return {"range": [labels.start, labels.stop, labels.step]}
    textual = labels.inferred_type == "string" and not labels.hasnans
    values = labels.tolist() if textual else pack(labels.tolist())
    return {"values": values, "mixed": bool(labels.dtype == object)}


def _read_labels(state: Any) -> pd.Index:
    if "range" in state:
        start, stop, step = (typed_as(number, int) for number in state["range"])
        require(not range(start, stop, step)[MOST_COLUMNS:], f"over {MOST_COLUMNS:,} columns")
        require(max(abs(start), abs(stop), abs(step)) < 2**63, "a label has over 64 bits")
        return pd.RangeIndex(start, stop, step)
    dtype = object if typed_as(state["mixed"], bool) else None
    labels = pd.Index(unpack(typed_as(state["values"], list)), dtype=dtype, tupleize_cols=False)
    require(len(set(labels.tolist())) == len(labels), "the labels repeat")
    return labels


def _write_variable(variable: Variable) -> dict[str, Any]:
    state = {"name": pack(variable.name), "columns": pack(list(variable.columns))}
    if (expression := variable.expression) is None:
        return state | {"code": None, "slots": {}, "inputs": []}
    slots = {key: _write_slot(expression.names[key], v) for key, v in expression.values.items()}
    for key, learned in expression.learned.items():
        slots[key]["learned"] = _VALUES.write(dict[str, Any], learned)
    inputs = _VALUES.write(tuple[Input, ...], expression.inputs)
    return state | {"code": expression.code, "slots": slots, "inputs": inputs}


def _read_variable(functions: Mapping[str, Any], state: Any) -> Variable:
    name, columns = unpack(state["name"]), unpack(typed_as(state["columns"], list))
    code, slots = state["code"], typed_as(state["slots"], dict)
    inputs = _VALUES.read(tuple[Input, ...], state["inputs"])
    hash(name)
    require(len(set(columns)) == len(columns) > 0, "the columns are absent or repeat")
    if code is None:
        require(slots == {} and len(columns) == 1, "a plain column has slots or several labels")
        return Variable(name, tuple(columns), None)
    require(len(inputs) == len(columns), "the inputs do not fit the columns")
    require(all(re.fullmatch(r"_v\d+", key) for key in slots), "the slots are not numbered")
    names = {key: typed_as(slot["name"], str) for key, slot in slots.items()}
    values = {key: _read_slot(slot, functions) for key, slot in slots.items()}
    learned = {key: slot["learned"] for key, slot in slots.items() if "learned" in slot}
    learned = _VALUES.read(dict[str, dict[str, Any]], learned)
    for key, value in values.items():
        if is_transform(value) != (key in learned):
            raise RefusedError(
                f"{names[key]!r} must be a stateful transform if, and only if, it was one in "
                "training. Pass the original in functions={...}."
            )
        if key in learned and value in LEARNED_KEYS:
            _check_learned(learned[key], LEARNED_KEYS[value])
    expression = Expression(typed_as(code, str), names, values, learned, inputs, limits.run)
    if part := limits.refused_part(expression):
        raise RefusedError(
            f"The term {quote(name)} uses {part}, which a saved model may not run. Move that code "
            "into a function, call it in the formula, and pass functions={...} to spar_glm.load."
        )
    return Variable(name, tuple(columns), expression)


def _write_slot(name: str, value: Any) -> dict[str, Any]:
    if known := known_name(value):
        return {"name": name, "known": known}
    try:
        return {"name": name, "value": pack(value)}
    except ValueError:
        return {"name": name, "supplied": True}


def _read_slot(slot: Any, functions: Mapping[str, Any]) -> Any:
    kinds, name = {"value", "known", "supplied"} & set(slot), slot["name"]
    require(len(kinds) == 1 and slot.get("supplied", True) is True, "a slot is not of one kind")
    if "value" in slot:
        return unpack(slot["value"])
    if slot.get("known") in FUNCTIONS:
        return FUNCTIONS[slot["known"]]
    if name not in functions:
        raise RefusedError(
            f"The formula uses {slot.get('known', name)!r}, which is not among patsy's and numpy's "
            f"known transforms. If you trust the file, pass functions={{{name!r}: ...}} to "
            "spar_glm.load."
        )
    return transform_class(functions[name])


def _check_learned(learned: dict[str, Any], keys: set[str]) -> None:
    require(set(learned) == keys, "a transform is incomplete")
    for key, value in learned.items():
        if key != "constraints" or value is not None:
            array = np.asarray(typed_as(value, float, int, np.floating, np.ndarray))
            fits = array.dtype.kind in "iuf" and array.ndim in _LEARNED_DIMENSIONS.get(key, (0,))
            require(fits and np.isfinite(array), f"{key} does not hold finite numbers")
    require(learned.get("scale", 1) > 0, "a scale is not positive")
    if "knots" in learned:
        knots = np.r_[learned["lower_bound"], learned["knots"], learned["upper_bound"]]
        require(np.diff(knots) >= 0, "the knots are out of order")


def _read_response_code(functions: Mapping[str, Any], state: Any) -> tuple[Variable, ...]:
    """Leave the response's code out if it cannot be run, since predictions do not need it."""
    try:
        return tuple(_read_variable(functions, own) for own in typed_as(state, list))
    except RefusedError:
        return ()


def _write_response_code(variables: tuple[Variable, ...]) -> list[Any]:
    state = list(map(_write_variable, variables))
    return state if _read_response_code({}, state) else []


def _check_layout(layout: Layout) -> None:
    for factor in layout.factors:
        most = MOST_COLUMNS if factor.levels is None else min(len(factor.levels), 1)
        require(0 < factor.width <= most, "a factor has the wrong width or no level")
    for block in layout.blocks:
        widths = [_checked_width(layout.factors[part.factor], part) for part in block.parts]
        fits = len(widths) > 0 and math.prod(widths) == len(block.names) > 0
        require(fits, "a block's names do not fit its factors")
    require(np.diff(np.r_[-1, layout.derived, layout.width]) > 0, "the blocks are out of place")
    require(not (layout.positional and layout.blocks), "a bare array has blocks")


def _checked_width(factor: Factor, part: CodedFactor) -> int:
    coding, fill, width = part.coding, part.fill, part.width(factor)
    if isinstance(coding, np.ndarray):
        require(len(coding) == len(factor.levels or ()) > 0, "a contrast does not fit its levels")
    else:
        require(coding != (None if factor.levels else "full"), "wrong coding")
    require(fill is None or len(fill) == (width if factor.levels else factor.width), "wrong fills")
    require(part.centre is None or len(part.centre) == width, "wrong centres")
    return width


def _check_encoder(encoder: Encoder) -> None:
    require(encoder.response.is_consistent, "the response has wrong classes or names")
    require(encoder.strata != (), "there is no stratum")
    require((encoder.strata is None) != ("strata" in encoder.vectors), "the strata do not fit")
    require(set(encoder.computed) <= {*encoder.vectors} & {*OFFSETS}, "wrong code for an offset")
    for what, label in encoder.vectors.items():
        require(what in ROW_ARGUMENTS, "a row has no such input")
        typed_as(label, str, int, type(None), *[tuple] * (what == "strata"))
    if encoder.not_normalised is not None:
        require(encoder.not_normalised < encoder.n_exog, "a column is out of range")
    if (blocks := encoder.blocks) is not None:
        fits = len(blocks.codes) == encoder.n_exog and (blocks.codes < len(blocks)).all()
        require(fits and blocks.sizes.all(), "the blocks do not fit the columns")
