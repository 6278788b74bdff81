"""What the adaptive fit blends: groups of candidates, and what it keeps of their weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._ensemble.equation import Part
from .._matrix.columns import Columns
from .._subsets.subset import Subset
from .._support.arrays import Floats, Indices, Mask
from .rounds import Stage


class Candidate(NamedTuple):
    """One model in the blend.

    Users know it by its `name`. Its `view` is "linear", "ranks" or "kernel". It is `linear` if it
    has a coefficient for each of the model's columns. `prior` is its weight before any held-out
    row is seen.
    """

    name: str
    kind: str
    view: str = "linear"
    linear: bool = True
    rounds: int = 0
    prior: float = 1.0


@dataclass(frozen=True)
class Shortlist:
    """A subset's ridge fits on all columns, and its leading standardised columns `index`."""

    first: Stage
    index: Indices
    columns: Columns
    rng: np.random.Generator

    @property
    def subset(self) -> Subset:
        """The rows to fit on."""
        return self.first.ridge.subset


class Pool(Protocol):
    """The candidates of a group, fitted on one subset of rows.

    Their `weights` are responses × candidates, with a single row if all outputs share it.
    """

    @property
    def departures(self) -> Floats:
        """Each one's linear predictors minus the null model's: candidates × K × all rows."""

    @property
    def converged(self) -> Mask:
        """A flag for each candidate."""

    def part(self, weights: Floats) -> Part:
        """The part of an equation that gives `weighted_sum(weights, departures)`."""

    def slopes(self, weights: Floats) -> tuple[Indices, Floats]:
        """That part's columns, and its K average slopes along each, when standardised."""


class Group(Protocol):
    """Candidates that are fitted together."""

    @property
    def candidates(self) -> Sequence[Candidate]:
        """In the order of a pool's."""

    def fit(self, shortlist: Shortlist) -> Pool:
        """Fit them on one subset of rows."""


def weighted_sum(weights: Floats, values: Floats) -> Floats:
    """Sum candidates × K × anything under the `weights` of a `Pool`."""
    return np.einsum("kc,cki->ki", np.broadcast_to(weights, values.shape[1::-1]), values)


@dataclass(frozen=True)
class Blend:
    """The candidates of an adaptive fit, one in each position, and the candidate of each member.

    `weights` has a row that sums to 1 for each response. That response's predictions are shrunk
    towards the null model by its `calibration` factor. A non-linear blend also has the out-of-fold
    score of the candidates of the linear blend alone.
    """

    name: list[str]
    view: list[str]
    kind: list[str]
    deviance_ratio: Floats
    rounds: Indices
    score: Floats
    weights: Floats
    calibration: Floats
    member_candidate: Indices
    linear_score: float | None = None

    @property
    def weight(self) -> Floats:
        """Each candidate's weight, averaged over the responses."""
        return self.weights.mean(axis=0)
