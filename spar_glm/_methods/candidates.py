"""What the adaptive fit blends: groups of candidates, and what it keeps of their weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._ensemble.equation import Part
from .._matrix.columns import Columns
from .._subsets.subset import Subset
from .._support.arrays import Floats, Indices, Mask


class Candidate(NamedTuple):
    """One model in the blend, and its weight before any held-out row is seen.

    Its `view` is "linear", "ranks" or "kernel".
    """

    view: str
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

    def slopes(self, weights: Floats) -> tuple[Indices, Floats]:
        """That part's columns, and its K average slopes along each, when standardised."""


class Group(Protocol):
    """Candidates that are fitted together, on the columns that a subset has shortlisted."""

    @property
    def candidates(self) -> Sequence[Candidate]:
        """In the order of a pool's."""

    def fit(
        self, subset: Subset, index: Indices, columns: Columns, rng: np.random.Generator
    ) -> Pool:
        """Fit on the standardised columns `index`."""


@dataclass(frozen=True)
class Blend:
    """The candidates of an adaptive fit, one in each position, and the candidate of each member.

    `weight` sums to 1. `calibration` is the factor by which the blend departs from the null model.
    `n_extrapolated` counts the held-out rows that were far outside their fold's training rows.
    A non-linear blend also has the out-of-fold score of its first, linear candidates alone.
    """

    view: list[str]
    kind: list[str]
    deviance_ratio: Floats
    rounds: Indices
    score: Floats
    weight: Floats
    calibration: float
    member_candidate: Indices
    n_extrapolated: int = 0
    linear_score: float | None = None
