"""The saved form of a fitted model, which follows from the annotations of its classes' fields.

So the names of those fields are the keys of the file. Where a field may hold one of several
classes, it is saved as ``{tag: content}``.
"""

from collections.abc import Sequence
from dataclasses import fields
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

from .._adaptive import Blend
from .._fitted import (
    Bounds,
    Conformal,
    Details,
    Ensemble,
    KernelPart,
    KernelTerm,
    Part,
    SpectralPart,
)
from .._panel import Panel
from .._spar import Paper
from . import schema
from .checks import CHECKS
from .older import BoundsWithTerms, CrossConformal, LaggedKernelTerm
from .schema import Kind

_TAGGED: dict[Any, dict[str, type]] = {
    Details: {"paper": Paper, "blend": Blend, "panel": Panel},
    Part: {"linear": Ensemble, "kernel": KernelPart, "spectral": SpectralPart},
    Ensemble | KernelPart: {"linear": Ensemble, "kernel": KernelPart},
    Bounds: {"plain": Bounds, "with terms": BoundsWithTerms},
    KernelTerm: {"plain": KernelTerm, "lagged": LaggedKernelTerm},
    Conformal: {"plain": Conformal, "cross": CrossConformal},
}


@cache
def kind_of_class(cls: type) -> Kind:
    """How a dataclass is written, and read back with all checks."""
    hints = get_type_hints(cls, include_extras=True)
    kinds = {field.name: _kind(hints[field.name]) for field in fields(cls)}
    return schema.record(cls, kinds, CHECKS.get(cls))


def _kind(hint: Any) -> Kind:
    hint, *notes = get_args(hint) if get_origin(hint) is Annotated else (hint,)
    origin, arguments = get_origin(hint), get_args(hint)
    if hint in _TAGGED:
        return schema.tagged(**{k: (cls, kind_of_class(cls)) for k, cls in _TAGGED[hint].items()})
    if origin in (Union, UnionType):
        (own,) = set(arguments) - {NoneType}
        return schema.optional(_kind(own))
    if origin is Literal:
        return schema.word(*arguments)
    if origin in (list, Sequence):
        return schema.list_of(_kind(*arguments))
    if origin is dict:
        return schema.mapping(*map(_kind, arguments))
    if hint in (int, float) or notes:
        dtype = notes[0] if hint not in (int, float) else hint
        usual = "[0, 1e15]" if dtype is int else schema.FINITE
        interval = next((note for note in notes if isinstance(note, str)), usual)
        if hint is dtype:
            return schema.whole(interval) if hint is int else schema.number(interval)
        return schema.array(dtype, interval, next((n for n in notes if isinstance(n, int)), 1))
    return {bool: schema.FLAG, str: schema.TEXT}.get(hint) or kind_of_class(hint)
