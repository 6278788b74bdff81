"""Projections: the random matrices that take a member's columns to a few dimensions."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support import Floats, Indices, check_integer, check_number

Dimension = int | tuple[int, int] | None


def dimension_range(dimension: Any) -> tuple[int, int] | None:
    """A `dimension` option as its least and greatest value."""
    if dimension is None:
        return None
    pair = dimension if isinstance(dimension, tuple | list) else (dimension, dimension)
    if len(pair) != 2:
        raise ValueError(f"dimension must be a number or a pair (low, high), not {dimension!r}.")
    low, high = (check_integer("dimension", value, 1) for value in pair)
    if low > high:
        raise ValueError(f"dimension=(low, high) needs low <= high, not {dimension!r}.")
    return low, high


@dataclass(frozen=True)
class _BuiltIn:
    dimension: Dimension = None

    def __post_init__(self) -> None:
        dimension_range(self.dimension)


def _hashed(
    values: Floats, dimension: int, rng: np.random.Generator
) -> tuple[Floats, tuple[Indices, Indices]]:
    """The entries of a matrix that sends each column to one random row."""
    return values, (rng.integers(dimension, size=len(values)), np.arange(len(values)))


@dataclass(frozen=True)
class DataDrivenCW(_BuiltIn):
    """Send each column to one random row, weighted by its screening coefficient. The default.

    Parameters
    ----------
    dimension : int or (int, int), optional
        The number of rows, or the range from which each member draws it. The default is
        ⌈log p⌉ to ⌈n / 2⌉. It never exceeds the member's number of columns.
    """

    def project(self, coef: Floats, dimension: int, rng: np.random.Generator) -> Any:
        """Draw one matrix; see `Projection`."""
        return _hashed(coef, dimension, rng)


@dataclass(frozen=True)
class SignCW(_BuiltIn):
    """Send each column to one random row with a random sign (Clarkson and Woodruff 2013).

    Parameters
    ----------
    dimension : int or (int, int), optional
        As for `DataDrivenCW`.
    """

    def project(self, coef: Floats, dimension: int, rng: np.random.Generator) -> Any:
        """Draw one matrix; see `Projection`."""
        return _hashed(2.0 * rng.integers(2, size=len(coef)) - 1, dimension, rng)


@dataclass(frozen=True)
class GaussianProjection(_BuiltIn):
    """A dense matrix of independent standard normal entries.

    Parameters
    ----------
    dimension : int or (int, int), optional
        As for `DataDrivenCW`.
    """

    def project(self, coef: Floats, dimension: int, rng: np.random.Generator) -> Any:
        """Draw one matrix; see `Projection`."""
        return rng.standard_normal((dimension, len(coef)))


@dataclass(frozen=True, kw_only=True)
class SparseProjection(_BuiltIn):
    """Independent entries, ±1/√(2ψ) with probability ψ each and otherwise 0 (Achlioptas 2003).

    Parameters
    ----------
    dimension : int or (int, int), optional
        As for `DataDrivenCW`.
    psi : float, default 1/6
        The probability of each sign, at most 0.5.
    """

    psi: float = 1 / 6

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("psi", self.psi, "(0, 0.5]")

    def project(self, coef: Floats, dimension: int, rng: np.random.Generator) -> Any:
        """Draw one matrix; see `Projection`."""
        uniform = rng.random((dimension, len(coef)))
        return (1.0 * (uniform < self.psi) - (uniform >= 1 - self.psi)) / np.sqrt(2 * self.psi)
