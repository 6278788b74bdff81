"""Find where the labels of a spectrum, such as 1100, 1102, 1350, skip a range."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

_NUMBER = re.compile(r"(.*?)(\d+(?:\.\d+)?)(\D*)", re.DOTALL)
# A gap is a step of over this many times the median of so many steps around it.
_GAP, _AROUND = 2.5, 9


def gaps_in(labels: Sequence[Any]) -> np.ndarray:
    """Mark the labels that do not go on from the one before. Without numbers, all go on."""
    parts = [_NUMBER.fullmatch(str(label)) for label in labels]
    if 2 * sum(part is not None for part in parts) < len(parts):
        return np.zeros(len(parts), bool)
    steps = np.diff([float(part[2]) if part else 0.0 for part in parts])
    texts = [part and (part[1], part[3]) for part in parts]
    same = np.array([a is not None and a == b for a, b in pairwise(texts)], bool)
    usual = median_filter(steps, _AROUND, mode="mirror")
    return np.r_[False, ~same | (steps * usual < 0) | (np.abs(steps) > _GAP * np.abs(usual))]
