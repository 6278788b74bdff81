"""What the adaptive fit blends: learners of candidates, and what it keeps of their weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._fitted import Part
from .._folds import Priors, Subset
from .._matrix import Columns, Source
from .._support import Floats, Indices, Mask
from .reweighting import RidgePath


class Candidate(NamedTuple):
    """One model in the blend.

    Users know it by its `name`. Its `view` is "linear", "ranks", "snv" or "kernel". It is
    `linear` if it has a coefficient for each of the model's columns. `prior` is its weight before
    any held-out row is seen.
    """

    name: str
    kind: str
    view: str = "linear"
    linear: bool = True
    prior: float = 1.0


@dataclass(frozen=True)
class Shortlist:
    """A subset's ridge fits on all columns, and its leading standardised columns `index`.

    `source` has those and all that the learners read.
    """

    subset: Subset
    first: RidgePath
    index: Indices
    columns: Columns
    source: Source
    priors: Priors
    rng: np.random.Generator


class LearnerFits(Protocol):
    """The candidates of a learner, fitted on one subset of rows.

    Their `weights` are responses × candidates, with a single row if all outputs share it.
    """

    @property
    def increments(self) -> Floats:
        """Each one's linear predictors minus the null model's: candidates × K × all rows."""

    @property
    def converged(self) -> Mask:
        """A flag for each candidate."""

    def part(self, weights: Floats) -> Part:
        """The part of an equation that gives `weighted_sum(weights, increments)`."""

    def slopes(self, weights: Floats) -> tuple[Indices, Floats]:
        """That part's columns, and its K average slopes along each, when standardised."""


class Learner(Protocol):
    """Candidates that are fitted together."""

    @property
    def candidates(self) -> Sequence[Candidate]:
        """In the order of their fits."""

    @property
    def reads(self) -> Indices:
        """The columns that it needs beyond the shortlist."""
        return np.empty(0, int)

    def fit(self, shortlist: Shortlist) -> LearnerFits:
        """Fit them on one subset of rows."""


def weighted_sum(weights: Floats, values: Floats) -> Floats:
    """Sum candidates × K × anything under the `weights` of a `LearnerFits`."""
    return np.einsum("kc,cki->ki", np.broadcast_to(weights, values.shape[1::-1]), values)
