"""The kinds of value that a field can hold. Each one checks plain data and converts both ways."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Kind(NamedTuple):
    """`read` turns plain data into a value or raises ValueError, and `write` does the reverse."""

    read: Callable[[Any], Any]
    write: Callable[[Any], Any] = lambda value: value


def require(condition: Any, fault: str) -> None:
    """Refuse the file unless `condition` holds everywhere."""
    if not (condition is True or np.all(condition)):
        raise ValueError(fault)


def typed_as(value: Any, *types: type) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    typed = isinstance(value, types) and isinstance(value, bool) == (bool in types)
    require(typed, f"expected {types[0].__name__}, not {type(value).__name__}")
    return value


def _within(values: Any, interval: str) -> Any:
    """Check against an interval like ``"[0, inf)"``, or ``"[0, inf) or nan"``."""
    ends = interval.removesuffix(" or nan")
    low, high = map(float, ends[1:-1].split(","))
    inside = (values >= low) if ends[0] == "[" else (values > low)
    inside &= (values <= high) if ends[-1] == "]" else (values < high)
    require(inside | (values != values) & (ends != interval), f"expected a number in {interval}")
    return values


FLAG, TEXT = Kind(lambda value: typed_as(value, bool)), Kind(lambda value: typed_as(value, str))
FINITE, ANY = "(-inf, inf)", "[-inf, inf] or nan"


def whole(interval: str) -> Kind:
    """A whole number in an interval."""
    return Kind(lambda value: _within(typed_as(value, int), interval))


def count(least: int = 0, most: float = 1e15) -> Kind:
    """A whole number between two others."""
    return whole(f"[{least}, {most}]")


def number(interval: str = FINITE) -> Kind:
    """A number in an interval."""
    return Kind(lambda value: _within(float(typed_as(value, float, int)), interval))


def word(*words: str) -> Kind:
    """One of some words."""

    def read(value: Any) -> Any:
        require(typed_as(value, str) in words, f"expected one of {words}, not {value!r:.40}")
        return value

    return Kind(read)


def array(dtype: type, interval: str = FINITE, ndim: int = 1) -> Kind:
    """An array of `int` or `float` whose values lie in an interval."""

    def read(value: Any) -> Any:
        typed = typed_as(value, np.ndarray).dtype.kind in ("iu" if dtype is int else "f")
        require(typed or not value.size, f"expected an array of {dtype.__name__}")
        require(value.ndim == ndim, f"expected an array of {ndim} dimensions")
        with np.errstate(all="ignore"):
            return _within(value.astype(dtype, copy=False), interval)

    return Kind(read)


def optional(kind: Kind) -> Kind:
    """That kind, or None."""
    return Kind(
        lambda value: None if value is None else kind.read(value),
        lambda value: None if value is None else kind.write(value),
    )


def list_of(kind: Kind) -> Kind:
    """A list of that kind."""
    return Kind(lambda v: [*map(kind.read, typed_as(v, list))], lambda v: [*map(kind.write, v)])


def tuple_of(kind: Kind) -> Kind:
    """A tuple of that kind, saved as a list."""
    items = list_of(kind)
    return Kind(lambda value: tuple(items.read(value)), items.write)


def mapping(keys: Kind, values: Kind) -> Kind:
    """A dict from text to that kind."""
    return Kind(
        lambda v: {keys.read(key): values.read(v[key]) for key in typed_as(v, dict)},
        lambda v: {key: values.write(item) for key, item in v.items()},
    )


def tagged(**kinds: tuple[type, Kind]) -> Kind:
    """An object of one of some classes, saved as ``{tag: content}``."""

    def read(value: Any) -> Any:
        ((tag, content),) = typed_as(value, dict).items()
        return kinds[word(*kinds).read(tag)][1].read(content)

    return Kind(
        read, lambda v: {tag: kind.write(v) for tag, (of, kind) in kinds.items() if type(v) is of}
    )


def record(build: Any, fields: dict[str, Any], check: Callable[[Any], None] | None = None) -> Kind:
    """An object, from ``{key: kind}``, or ``{key: (attribute, kind)}`` where the names differ."""
    table = {key: (key, row) if isinstance(row, Kind) else row for key, row in fields.items()}

    def read(value: Any) -> Any:
        odd = typed_as(value, dict).keys() ^ table.keys()
        require(not odd, f"missing or unknown fields {sorted(odd)!s:.80}")
        attributes = {}
        for key, (attribute, kind) in table.items():
            try:
                attributes[attribute] = kind.read(value[key])
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        built = build(**attributes)
        if check:
            check(built)
        return built

    return Kind(
        read, lambda v: {key: k.write(getattr(v, name)) for key, (name, k) in table.items()}
    )


INDICES = array(int, "[0, inf)")
