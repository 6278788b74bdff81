"""Find where the labels of a spectrum, such as 1100, 1102, 1350, skip a range.

People write wavelengths in many ways, so several readings are tried in turn. One that cuts the
labels into scraps is a misreading. If all do, the labels show no gaps, like those of an array.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

# As in -0.5, 1100,5, X1100_5, 1100p5 and 1.1005e+03.
_NUMBER = re.compile(r"(-?\d+)(?:[.,_p](\d+))?([eE][-+]?\d+)?")
_LETTERS = re.compile(r"[^\W\d_]+")
# A gap is a step of over this many times the median of so many steps around it.
_GAP, _AROUND = 2.5, 9
# A reading must leave most labels in stretches of so many, or of a quarter of all.
_STRETCH = 20


def gaps_in(labels: Sequence[Any]) -> np.ndarray:
    """Mark the labels that follow a gap."""
    for cuts in _readings(list(map(str, labels))):
        stretch = np.cumsum(gaps := np.r_[False, cuts])
        if np.median(np.bincount(stretch)[stretch]) >= min(_STRETCH, len(labels) / 4):
            return gaps
    return np.zeros(len(labels), bool)


def _readings(labels: list[str]) -> Iterator[np.ndarray]:
    """The cuts between labels by their last number, by their first, and by their words alone."""
    words = np.array(["".join(_LETTERS.findall(_NUMBER.sub("", one))) for one in labels], object)
    renamed, numbers = words[1:] != words[:-1], list(map(_NUMBER.findall, labels))
    for place in (-1, 0):
        steps = np.diff([float("{}.{}{}".format(*own[place])) if own else 0.0 for own in numbers])
        usual = median_filter(steps, _AROUND, mode="mirror")
        yield renamed | (steps * usual < 0) | (np.abs(steps) >= _GAP * np.abs(usual))
    yield renamed
