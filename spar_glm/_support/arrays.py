"""Names for the kinds of array that the numerics pass around, and their layout.

Whatever belongs to the K outputs of a model ends in the axes K × rows or K × columns.
"""

import zlib
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = Annotated[NDArray[Any], float]
Indices: TypeAlias = Annotated[NDArray[Any], int]
Mask: TypeAlias = NDArray[Any]
Fold: TypeAlias = tuple[Indices, Indices]

# For a field that is saved, the annotation also says what a file may hold: the number of an array's
# dimensions, which is 1 unless given, and the interval of its values. Without one, floats must be
# finite, and whole numbers not negative.
UNKNOWN, _ERROR = "[-inf, inf] or nan", "[0, inf] or nan"
Matrix: TypeAlias = Annotated[Floats, 2]
Cube: TypeAlias = Annotated[Floats, 3]
Positive: TypeAlias = Annotated[int, "[1, 1e18]"]
Score: TypeAlias = Annotated[float, UNKNOWN]
Scores: TypeAlias = Annotated[Floats, UNKNOWN]
StdError: TypeAlias = Annotated[float, _ERROR]
StdErrors: TypeAlias = Annotated[Floats, _ERROR]


def norms(coef: Floats) -> Floats:
    """The size of each column's K coefficients."""
    return np.abs(coef[0]) if len(coef) == 1 else np.sqrt(np.square(coef).sum(axis=0))


def for_users(values: Floats) -> Floats:
    """K × n as users expect it: a vector if K is 1, and otherwise n × K."""
    return values[0] if len(values) == 1 else values.T


def row_checksums(values: Floats) -> Indices:
    """A 32-bit checksum of each row's values, which are given as columns × rows."""
    with np.errstate(over="ignore"):
        rows = np.ascontiguousarray(np.nan_to_num(values.T) + 0.0, dtype="<f4")
    return np.array([zlib.crc32(row.tobytes()) for row in rows], dtype=np.int64)


def evenly(items: Indices, most: int) -> Indices:
    """At most so many of the items, evenly spaced."""
    return items if len(items) <= most else items[np.arange(most) * len(items) // most]


def least(keys: Floats, size: int) -> Indices:
    """The positions of the `size` smallest keys of each row, in increasing order."""
    return np.sort(np.argpartition(keys, size - 1)[..., :size])


def periods(time: Indices, count: int) -> Indices:
    """Number up to `count` stretches of time with about equally many rows. Ties stay together."""
    earlier = np.searchsorted(np.sort(time), time)
    return np.unique(earlier * count // max(len(time), 1), return_inverse=True)[1]
