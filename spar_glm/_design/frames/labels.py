"""Find rows and columns by label, among hundreds of thousands.

Filling a dict or an Index's hash table with 200,000 labels takes a third as long as a fit,
because nearly every insertion misses the cache. Sorting their hashes takes half of that.
"""

import re
from decimal import Decimal
from itertools import count, repeat
from typing import Any

import numpy as np

from ..._support import cached_property

_NUMBER = re.compile(r"-?\d+(\.\d*)?([eE][-+]\d\d)?", re.ASCII)


class Positions:
    """The position of each label in a list. Labels match as a dict's keys would."""

    def __init__(self, labels: list[Any]) -> None:
        self.labels = labels
        hashes = np.fromiter(map(hash, labels), np.int64, len(labels))
        self._order = np.argsort(hashes)
        self._sorted = hashes[self._order]

    @property
    def has_repeats(self) -> bool:
        """Whether any label occurs twice."""
        suspect = (self._sorted[1:] == self._sorted[:-1]).any()
        return bool(suspect) and len(set(self.labels)) < len(self.labels)

    def get(self, label: Any) -> int | None:
        """Give the position of a label, or None."""
        key = hash(label)
        same_hash = slice(self._sorted.searchsorted(key), self._sorted.searchsorted(key, "right"))
        return next((j for j in self._order[same_hash].tolist() if label in [self.labels[j]]), None)

    def get_all(self, labels: list[Any]) -> np.ndarray:
        """Give the position of each label, or -1."""
        first = self.get(labels[0]) if labels else 0
        # New data, and written-out sums, nearly always have the columns in the same order.
        if first is not None and self.labels[first : first + len(labels)] == labels:
            return np.arange(first, first + len(labels))
        return np.fromiter(map(self._as_dict.get, labels, repeat(-1)), int, len(labels))

    def find(self, label: Any) -> int | None:
        """Like `get`, but also match by text and then by number: 4000, "4000" and "4000.0"."""
        position = self.get(label)
        if position is None:
            position = self.texts.get(label_text(label))
        if position is None and (number := _number(label)) is not None:
            position = self._by_number.get(number)
        return position

    def find_all(self, labels: list[Any]) -> np.ndarray:
        """Like `get_all`, but match as `find` does. Two labels never share a position."""
        positions = self.get_all(labels)
        if len(absent := np.flatnonzero(positions < 0)):
            found = self.texts.get_all([label_text(labels[i]) for i in absent])
            for k in np.flatnonzero(found < 0).tolist():
                if (number := _number(labels[absent[k]])) is not None:
                    found[k] = -1 if (j := self._by_number.get(number)) is None else j
            positions[absent] = found
            shared = np.bincount(positions + 1)[found + 1] > 1
            positions[absent[shared]] = -1
        return positions

    @cached_property
    def texts(self) -> "Positions":
        """The positions of the labels as text."""
        if set(map(type, self.labels)) <= {str}:
            return self
        return Positions([label_text(label) for label in self.labels])

    @cached_property
    def _by_number(self) -> dict[Decimal | None, int | None]:
        positions: dict[Decimal | None, int | None] = {}
        for j, number in enumerate(map(_number, self.labels)):
            positions[number] = None if number in positions else j  # "1.1" beside "1.10"
        return positions

    @cached_property
    def _as_dict(self) -> dict[Any, int]:
        return dict(zip(self.labels, count()))


def _number(label: Any) -> Decimal | None:
    text = label_text(label)
    return Decimal(text) if _NUMBER.fullmatch(text) else None


def label_text(label: Any) -> str:
    """Give the text by which a formula names a label; the parts of a tuple are joined by dots."""
    if isinstance(label, tuple):
        return ".".join(str(part) for part in label if part != "")
    return str(label)


def plain_label(label: Any) -> Any:
    """Give a label as JSON can hold it."""
    if isinstance(label, tuple):
        return list(map(plain_label, label))
    return label if isinstance(label, str | int | float) else str(label)
