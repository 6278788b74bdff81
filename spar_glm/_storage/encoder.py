"""The fields of a saved encoder, and the rules that tie them together.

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
from .._design.encoding.layout import Block, CodedFactor, Layout
from .._design.encoding.response import Response
from .._design.formula.expressions import Expression
from .._design.formula.factors import Factor, Variable
from .._design.formula.inputs import Input
from .._design.formula.patsy_internals import transform_class
from .._design.formula.transforms import LEARNED_KEYS, is_transform
from .._design.frames.vectors import OFFSETS, ROW_ARGUMENTS
from .._responses import CODINGS
from .._support import ColumnBlocks, quote
from . import interpreter as limits
from . import schema as k
from .schema import FLAG, TEXT, Kind, require, typed_as
from .trusted import FUNCTIONS, known_name
from .values import pack, unpack

MOST_COLUMNS = 50_000_000
_LEARNED_DIMENSIONS = {"mean": (0, 1), "scale": (0, 1), "knots": (1,), "constraints": (2,)}


class _RefusedError(Exception):
    """The encoder is not damaged, but cannot be used as it is."""


def write_encoder(encoder: Encoder) -> dict[str, Any]:
    """Describe an encoder with plain data, unless `read_encoder` would refuse it."""
    state = _encoder({}).write(encoder)
    factors = (*encoder.exog.factors, *encoder.unpenalized.factors)
    variables = (*(factor.variable for factor in factors), *encoder.computed.values())
    expressions = [v.expression for v in variables if v.expression is not None]
    functions = {e.names[slot]: value for e in expressions for slot, value in e.values.items()}
    fault = (
        "The model cannot be saved, because load would refuse its columns ({}). Simplify the "
        "formula's constants or the labels, or store the results with pickle."
    )
    read_encoder(state, functions, fault)
    return state


def read_encoder(
    state: Any,
    functions: Mapping[str, Any] | None = None,
    fault: str = "The saved description of the columns is damaged ({}). Save the model again.",
) -> Encoder:
    """Check and rebuild an encoder. `functions` supplies the caller's own names in the formula."""
    if not isinstance(functions, Mapping | None):
        raise TypeError("functions must be a dict from names in the formula to functions.")
    try:
        return _encoder(functions or {}).read(state)
    except _RefusedError as error:
        raise ValueError(str(error)) from None
    except Exception as error:
        raise ValueError(fault.format(error)) from error


def _read_levels(packed: Any, least: int = 1) -> tuple[Any, ...]:
    levels = tuple(unpack(typed_as(packed, list)))
    require(least <= len(set(levels)) == len(levels), "the levels are absent or repeat")
    require(not any(pd.isna(level) is True for level in levels), "a level is missing")
    return levels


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
    dtype = object if FLAG.read(state["mixed"]) else None
    labels = pd.Index(unpack(typed_as(state["values"], list)), dtype=dtype, tupleize_cols=False)
    require(len(set(labels.tolist())) == len(labels), "the labels repeat")
    return labels


def _write_variable(variable: Variable) -> dict[str, Any]:
    state = {"name": pack(variable.name), "columns": pack(list(variable.columns))}
    if (expression := variable.expression) is None:
        return state | {"code": None, "slots": {}, "inputs": []}
    slots = {key: _write_slot(expression.names[key], v) for key, v in expression.values.items()}
    for key, learned in expression.learned.items():
        slots[key]["learned"] = _LEARNED.write(learned)
    inputs = _INPUTS.write(expression.inputs)
    return state | {"code": expression.code, "slots": slots, "inputs": inputs}


def _variable(
    functions: Any, name: Any, columns: list[Any], code: str | None, slots: Any, inputs: Any
) -> Variable:
    hash(name)
    require(
        len(set(typed_as(columns, list))) == len(columns) > 0, "the columns are absent or repeat"
    )
    if code is None:
        require(slots == {} and len(columns) == 1, "a plain column has slots or several labels")
        return Variable(name, tuple(columns), None)
    require(len(inputs) == len(columns), "the inputs do not fit the columns")
    require(all(re.fullmatch(r"_v\d+", key) for key in slots), "the slots are not numbered")
    names = {key: TEXT.read(slot["name"]) for key, slot in slots.items()}
    values = {key: _read_slot(slot, functions) for key, slot in slots.items()}
    learned = {key: _LEARNED.read(s["learned"]) for key, s in slots.items() if "learned" in s}
    for key, value in values.items():
        if is_transform(value) != (key in learned):
            raise _RefusedError(
                f"{names[key]!r} must be a stateful transform if, and only if, it was one in "
                "training. Pass the original in functions={...}."
            )
        if key in learned and value in LEARNED_KEYS:
            _check_learned(learned[key], LEARNED_KEYS[value])
    expression = Expression(code, names, values, learned, inputs, limits.run)
    if part := limits.refused_part(expression):
        raise _RefusedError(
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
        raise _RefusedError(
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


def _if_allowed(variables: Kind) -> Kind:
    """Leave out the response's code if it cannot be run, since predictions do not need it."""

    def read(state: Any) -> Any:
        try:
            return variables.read(state)
        except _RefusedError:
            return ()

    def write(found: tuple[Variable, ...]) -> Any:
        state = variables.write(found)
        return state if read(state) else []

    return Kind(read, write)


def _check_layout(layout: Layout) -> None:
    require([f.levels is None or f.width == 1 for f in layout.factors], "a category is too wide")
    for block in layout.blocks:
        widths = [_width(layout.factors[part.factor], part) for part in block.parts]
        fits = len(widths) > 0 and math.prod(widths) == len(block.names) > 0
        require(fits, "a block's names do not fit its factors")
    require(np.diff(np.r_[-1, layout.derived, layout.width]) > 0, "the blocks are out of place")
    require(not (layout.positional and layout.blocks), "a bare array has blocks")


def _width(factor: Factor, part: CodedFactor) -> int:
    """Count the columns of a part, which must fit its factor."""
    _, coding, fill, centre = part
    if factor.levels is None:
        is_reduced = isinstance(coding, str) and coding == "reduced"
        require(coding is None or is_reduced, "wrong coding")
        width = factor.width - is_reduced
    elif isinstance(coding, str):
        width = len(factor.levels) - {"full": 0, "reduced": 1}[coding]
    else:
        n_levels, width = k.array(float, ndim=2).read(coding).shape
        require(n_levels == len(factor.levels), "a contrast does not fit its levels")
    require(fill is None or len(fill) == (width if factor.levels else factor.width), "wrong fills")
    require(centre is None or len(centre) == width, "wrong centres")
    return width


_VALUE, _AS_IS = Kind(unpack, pack), Kind(lambda value: value)
_LEVELS = k.optional(Kind(_read_levels, lambda levels: pack(list(levels))))
_LEARNED = k.mapping(TEXT, _VALUE)
_LABEL = k.optional(Kind(lambda label: typed_as(unpack(label), str, int, tuple), pack))
_INPUT = {
    **dict.fromkeys(("sees_missing", "compared", "ordered", "allows_unseen"), FLAG),
    "dtype": k.word("float16", "float32", "number", "boolean", "category", "text"),
    "categories": k.optional(Kind(partial(_read_levels, least=0), _LEVELS.write)),
}
_INPUTS = k.tuple_of(k.record(Input, _INPUT))
_VARIABLE = {
    "name": _VALUE,
    "columns": _VALUE,
    "code": k.optional(TEXT),
    "slots": k.mapping(TEXT, _AS_IS),
    "inputs": _INPUTS,
}
_PART = k.record(
    CodedFactor,
    {"factor": k.count(), "coding": _AS_IS}
    | dict.fromkeys(("fill", "centre"), k.optional(k.array(float))),
)
_BLOCK = k.record(
    Block, {"start": k.count(), "names": k.tuple_of(TEXT), "parts": k.tuple_of(_PART)}
)


def _encoder(functions: Mapping[str, Any]) -> Kind:
    """The kind of an encoder whose code may use these functions of the caller's."""
    variable = Kind(k.record(partial(_variable, functions), _VARIABLE).read, _write_variable)
    factor = {"variable": variable, "width": k.count(1, MOST_COLUMNS), "levels": _LEVELS}
    layout = {
        "plain": Kind(_read_labels, _write_labels),
        "positional": FLAG,
        "factors": k.tuple_of(k.record(Factor, factor)),
        "blocks": k.tuple_of(_BLOCK),
    }
    response = {
        "name": TEXT,
        "coding": Kind(lambda name: CODINGS[k.word(*CODINGS).read(name)], lambda own: own.name),
        "names": _LEVELS,
        "classes": _LEVELS,
        "partial": FLAG,
        "causes": k.optional(k.tuple_of(k.count())),
        "variables": _if_allowed(k.tuple_of(variable)),
    }
    encoder = {
        "formula": k.optional(TEXT),
        "response": k.record(
            Response, response, lambda r: require(r.is_consistent, "wrong classes or names")
        ),
        **dict.fromkeys(("exog", "unpenalized"), k.record(Layout, layout, _check_layout)),
        "unpenalized_apart": FLAG,
        "vectors": k.mapping(k.word(*ROW_ARGUMENTS), _LABEL),
        "strata": _LEVELS,
        "fills": FLAG,
        "blocks": k.optional(
            k.record(ColumnBlocks, {"names": k.tuple_of(TEXT), "codes": k.INDICES})
        ),
        "snv": FLAG,
        "layer": k.optional(TEXT),
        "not_normalised": k.optional(k.INDICES),
        "computed": k.mapping(k.word(*OFFSETS), variable),
    }
    return k.record(Encoder, encoder, _check_encoder)


def _check_encoder(encoder: Encoder) -> None:
    require((encoder.strata is None) != ("strata" in encoder.vectors), "the strata do not fit")
    require(set(encoder.computed) <= set(encoder.vectors), "an offset's code is not in use")
    several = [what for what, label in encoder.vectors.items() if isinstance(label, tuple)]
    require(set(several) <= {"strata"}, "only strata have several columns")
    if encoder.not_normalised is not None:
        require(encoder.not_normalised < encoder.n_exog, "a column is out of range")
    if (blocks := encoder.blocks) is not None:
        fits = len(blocks.codes) == encoder.n_exog and (blocks.codes < len(blocks)).all()
        require(fits and blocks.sizes.all(), "the blocks do not fit the columns")
