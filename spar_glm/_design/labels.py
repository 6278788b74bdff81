"""Find columns by label, among hundreds of thousands.

Filling a dict or an Index's hash table with 200,000 labels takes a third as long as a fit,
because nearly every insertion misses the cache. Sorting their hashes takes half of that.
"""

from __future__ import annotations

from functools import cached_property
from itertools import count, repeat
from typing import Any

import numpy as np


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

    @cached_property
    def _as_dict(self) -> dict[Any, int]:
        return dict(zip(self.labels, count()))


def label_text(label: Any) -> str:
    """Give the text by which a formula names a label; the parts of a tuple are joined by dots."""
    if isinstance(label, tuple):
        return ".".join(str(part) for part in label if part != "")
    return str(label)
