"""Objects as plain data and back, by the annotations of their classes' fields.

So the names of those fields are the keys of the file. `_support/arrays.py` says how an annotation
limits numbers and arrays.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from .._support.options import within


class RefusedError(ValueError):
    """A file is not damaged, but cannot be used as it is."""


def require(condition: Any, fault: str) -> None:
    """Refuse the file unless `condition` holds everywhere."""
    if not (condition is True or np.all(condition)):
        raise ValueError(fault)


def typed_as(value: Any, *types: type) -> Any:
    """The value, if it has one of these types."""
    value = value.item() if isinstance(value, np.generic) else value
    typed = isinstance(value, types) and isinstance(value, bool) == (bool in types)
    require(typed, f"expected {types[0].__name__}, not {type(value).__name__}")
    return value


@dataclass(frozen=True)
class Schema:
    """Writes and reads values. `checks` has the rules that tie the fields of a class together.

    A field whose annotation is `tagged` holds one of several classes, as ``{tag: content}``. Some
    annotations have their `own` pair of functions, to read and to write.
    """

    checks: Mapping[type, Callable[[Any], None]] = field(default_factory=dict)
    tagged: Mapping[Any, Mapping[str, type]] = field(default_factory=dict)
    own: Mapping[Any, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = field(
        default_factory=dict
    )

    def write(self, hint: Any, value: Any) -> Any:
        """Plain data for a value with this annotation."""
        origin, arguments = get_origin(hint), get_args(hint)
        if hint in self.own:
            return self.own[hint][1](value)
        if hint in self.tagged:
            (tag,) = (tag for tag, cls in self.tagged[hint].items() if type(value) is cls)
            return {tag: self._write_fields(value)}
        if origin in (Union, UnionType):
            return None if value is None else self.write(arguments[0], value)
        if origin in (list, tuple, Sequence):
            return [self.write(arguments[0], item) for item in value]
        if origin is dict:
            return {key: self.write(arguments[1], item) for key, item in value.items()}
        return self._write_fields(value) if is_dataclass(hint) else value

    def _write_fields(self, value: Any) -> dict[str, Any]:
        return {
            key: self.write(own, getattr(value, key))
            for key, own in _hints(value.__class__).items()
        }

    def read(self, hint: Any, data: Any) -> Any:
        """Undo `write`. Raise ValueError unless the data suit the annotation."""
        origin, arguments = get_origin(hint), get_args(hint)
        if hint in self.own:
            return self.own[hint][0](data)
        if hint in self.tagged:
            ((tag, content),) = typed_as(data, dict).items()
            return self._read_fields(self.tagged[hint][tag], content)
        if origin in (Union, UnionType):
            *others, last = (own for own in arguments if own is not NoneType)
            for other in others:
                with suppress(ValueError):
                    return self.read(other, data)
            return None if data is None and NoneType in arguments else self.read(last, data)
        if origin in (list, tuple, Sequence):
            items = [self.read(arguments[0], item) for item in typed_as(data, list)]
            return tuple(items) if origin is tuple else items
        if origin is dict:
            keys, values = arguments
            return {self.read(keys, k): self.read(values, data[k]) for k in typed_as(data, dict)}
        if origin is Literal:
            require(
                typed_as(data, str) in arguments, f"expected one of {arguments}, not {data!r:.40}"
            )
            return data
        if origin is Annotated or hint in (int, float):
            return _numbers(data, *(arguments or [hint]))
        return self._read_fields(hint, data) if is_dataclass(hint) else typed_as(data, hint)

    def _read_fields(self, cls: Any, data: Any) -> Any:
        odd, found = typed_as(data, dict).keys() ^ _hints(cls).keys(), {}
        require(not odd, f"missing or unknown fields {sorted(odd)!s:.80}")
        for key, hint in _hints(cls).items():
            try:
                found[key] = self.read(hint, data[key])
            except RefusedError:
                raise
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        built = cls(**found)
        if cls in self.checks:
            self.checks[cls](built)
        return built


@cache
def _hints(cls: type) -> dict[str, Any]:
    """The annotations of the fields that are saved: all that count in a comparison."""
    hints = get_type_hints(cls, include_extras=True)
    return {own.name: hints[own.name] for own in fields(cls) if own.compare}


def _numbers(data: Any, kind: Any, *notes: Any) -> Any:
    """A number or an array, within an interval like ``"[0, inf)"`` or ``"[0, inf) or nan"``."""
    dtype = kind if kind in (int, float) else notes[0]
    if kind is dtype:
        values = kind(typed_as(data, kind, int))
    else:
        typed = typed_as(data, np.ndarray).dtype.kind in ("iu" if dtype is int else "f")
        require(typed or not data.size, f"expected an array of {dtype.__name__}")
        ndim = next((note for note in notes if isinstance(note, int)), 1)
        require(data.ndim == ndim, f"expected an array of {ndim} dimensions")
        with np.errstate(all="ignore"):
            values = data.astype(dtype, copy=False)
    usual = "[0, 1e15]" if dtype is int else "(-inf, inf)"
    interval = next((note for note in notes if isinstance(note, str)), usual)
    ends = interval.removesuffix(" or nan")
    allowed = within(values, ends) | (values != values) & (ends != interval)
    require(allowed, f"expected a number in {interval}")
    return values
