"""Find rows and columns by label, among hundreds of thousands."""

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
        places = dict(zip(labels, count()))
        self.labels, self.get, self.has_repeats = labels, places.get, len(places) < len(labels)

    def find(self, label: Any) -> int | None:
        """Like `get`, but also match by text and then by number: 4000, "4000" and "4000.0"."""
        position = self.get(label)
        if position is None:
            position = self.texts.get(label_text(label))
        if position is None and (number := _number(label)) is not None:
            position = self._by_number.get(number)
        return position

    def find_all(self, labels: list[Any]) -> np.ndarray:
        """Give what `find` does for each label, or -1. Two labels never share a position."""
        positions = np.fromiter(map(self.get, labels, repeat(-1)), int, len(labels))
        absent = np.flatnonzero(positions < 0)
        positions[absent] = [-1 if (j := self.find(labels[i])) is None else j for i in absent]
        positions[absent[np.bincount(positions + 1)[positions[absent] + 1] > 1]] = -1
        return positions

    @cached_property
    def texts(self) -> dict[str, int]:
        """The positions of the labels as text."""
        return dict(zip(map(label_text, self.labels), count()))

    @cached_property
    def _by_number(self) -> dict[Decimal | None, int | None]:
        positions: dict[Decimal | None, int | None] = {}
        for j, number in enumerate(map(_number, self.labels)):
            positions[number] = None if number in positions else j  # "1.1" beside "1.10"
        return positions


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
