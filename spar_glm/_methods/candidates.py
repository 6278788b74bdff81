"""What the adaptive fit blends: groups of candidates, and what it keeps of their weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from .._ensemble.equation import Part
from .._subsets.problem import Problem
from .._support.arrays import Floats, Indices, Mask


class Candidate(NamedTuple):
    """One model in the blend, and its weight before any held-out row is seen."""

    kind: str
    deviance_ratio: float
    rounds: int
    prior: float


class Pool(Protocol):
    """The candidates of a group, fitted on one subset of rows."""

    @property
    def departures(self) -> Floats:
        """Each one's linear predictors minus the null model's: candidates × K × all rows."""

    @property
    def converged(self) -> Mask:
        """A flag for each candidate."""

    def part(self, weights: Floats) -> Part:
        """The part of an equation that gives ``weights @ departures``."""


class Group(Protocol):
    """Candidates that are fitted together."""

    @property
    def candidates(self) -> Sequence[Candidate]:
        """In the order of a pool's."""

    def fit(self, problem: Problem, row_sets: Sequence[Indices], seed: int) -> Sequence[Pool]:
        """A pool for each set of rows, the first of which is the whole."""


@dataclass(frozen=True)
class Blend:
    """The candidates of an adaptive fit, one in each position, and the candidate of each member.

    `weight` sums to 1. `calibration` is the factor by which the blend departs from the null model.
    `n_extrapolated` counts the held-out rows that were far outside their fold's training rows.
    """

    kind: list[str]
    deviance_ratio: Floats
    rounds: Indices
    score: Floats
    weight: Floats
    calibration: float
    member_candidate: Indices
    n_extrapolated: int = 0
