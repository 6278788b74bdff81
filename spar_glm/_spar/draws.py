"""The random part of each member: its columns, and the matrix that projects them.

Members are drawn one after another, so a smaller ensemble is the start of a larger one.
"""

from collections.abc import Sequence
from functools import reduce
from math import ceil, log
from typing import Any

import numpy as np
from scipy import sparse

from .._fitted import Draw
from .._support import Floats, Indices, Mask, least, norms
from .projection import dimension_range
from .protocols import Projection
from .screening import ScreeningOptions


def given_draws(draws: Any, n_columns: int) -> list[Draw]:
    """Check a user's list of ``(columns, matrix)`` pairs."""
    if not isinstance(draws, list | tuple) or not draws:
        raise TypeError("draws must be a list of one or more (columns, matrix) pairs.")
    checked = []
    for k, pair in enumerate(draws):
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise TypeError(f"draws[{k}] must be a pair (columns, matrix).")
        columns = np.array(pair[0])
        if columns.ndim != 1 or (columns.size and columns.dtype.kind not in "iu"):
            raise TypeError(f"The columns of draws[{k}] must be a vector of positions, from 0.")
        if ((columns < 0) | (columns >= n_columns)).any():
            raise ValueError(f"The columns of draws[{k}] must lie from 0 to {n_columns - 1}.")
        if len(np.unique(columns)) < len(columns):
            raise ValueError(f"draws[{k}] names a column twice.")
        matrix = pair[1] if sparse.issparse(pair[1]) else np.asarray(pair[1], dtype=float)
        checked.append(Draw.of(columns.astype(int), matrix, f"draws[{k}]"))
    return checked


def draw_columns(
    coef: Floats,
    varying: Mask,
    n_members: int,
    n_rows: int,
    options: ScreeningOptions,
    rng: np.random.Generator,
) -> list[Indices]:
    """Each member's columns in increasing order, by the size of their K screening coefficients."""
    if options.size == "all":
        return [np.flatnonzero(varying)] * n_members
    size = options.size or 2 * n_rows
    chance = norms(coef)
    candidates = np.flatnonzero(chance)
    if len(candidates) <= size:
        return [candidates] * n_members
    chance = chance[candidates] / chance.max()
    if options.select == "top":
        return [candidates[least(-chance, size)]] * n_members
    if len(candidates) <= 20 * size:
        return list(candidates[_by_keys(np.tile(chance, (n_members, 1)), size, rng)])
    cumulative = np.cumsum(chance)
    return [candidates[_by_repeats(chance, cumulative, size, rng)] for _ in range(n_members)]


def _by_keys(chance: Floats, size: int, rng: np.random.Generator) -> Indices:
    """Weighted sampling without replacement (Efraimidis and Spirakis)."""
    return least(rng.standard_exponential(chance.shape) / chance, size)


def _by_repeats(chance: Floats, cumulative: Floats, size: int, rng: np.random.Generator) -> Indices:
    """The same distribution without visiting every column: draw with replacement, drop repeats.

    If a few columns hold most of the chance, keys finish the sample from the others.
    """
    drawn = np.empty(0, int)
    for batch in (size + size // 4, 4 * size):
        more = np.searchsorted(cumulative, rng.random(batch) * cumulative[-1])
        drawn = np.concatenate([drawn, more])
        distinct, first = np.unique(drawn, return_index=True)
        if len(distinct) >= size:
            return distinct[least(first, size)]
    others = np.delete(np.arange(len(chance)), distinct)
    return np.union1d(distinct, others[_by_keys(chance[others], size - len(distinct), rng)])


def dimension_limits(projection: Projection, n_rows: int, n_columns: int) -> tuple[int, int]:
    """The range from which members draw their dimension."""
    high = ceil(n_rows / 2)
    low = min(max(ceil(log(max(n_columns, 1))), 1), high)
    return dimension_range(getattr(projection, "dimension", None)) or (low, high)


def draw_matrices(
    projection: Projection,
    coef: Floats,
    columns: Sequence[Indices],
    limits: tuple[int, int],
    rng: np.random.Generator,
) -> list[Draw]:
    """Each member's dimension and matrix. The directions of `coef` share out the dimension."""
    origin, directions, draws = f"{type(projection).__name__}.project", _directions(coef), []
    for own in columns:
        if not len(own):
            draws.append(Draw.of(own, np.empty((0, 0)), origin))
            continue
        low, high = (min(limit, len(own)) for limit in limits)
        dimension, count = int(rng.integers(low, high + 1)), len(directions)
        matrices = [
            projection.project(direction[own], len(range(k, dimension, count)), rng)
            for k, direction in enumerate(directions[:dimension])
        ]
        draws.append(reduce(Draw.above, [Draw.of(own, matrix, origin) for matrix in matrices]))
    return draws


def _directions(coef: Floats) -> Floats:
    """The principal components of the K screening vectors, which do not depend on their order."""
    if len(coef) == 1 or not coef.any():
        return coef[:1]
    variances, rotation = np.linalg.eigh(coef @ coef.T)
    directions = rotation.T[variances > 1e-10 * variances[-1]][::-1] @ coef
    return directions * np.sign(np.power(directions, 3).sum(axis=1, keepdims=True))
