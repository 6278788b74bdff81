"""What the adaptive fit blends: learners of candidates, and what it keeps of their weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from .._fitted import Part
from .._folds import Priors, Subset, learn_priors
from .._matrix import Source
from .._support import Floats, Indices, Mask, cached_property
from .column_sets import ColumnSet, RidgePath
from .linear_fits import LinearFit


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
    """A subset's leading standardised columns, which are `listed`, and what led to them.

    That is the `first` path on all columns, with its candidates `ridges`. `source` has the listed
    columns and all that the learners read.
    """

    listed: ColumnSet
    first: RidgePath
    ridges: list[LinearFit]
    source: Source
    rng: np.random.Generator

    @property
    def subset(self) -> Subset:
        """The rows of the fit."""
        return self.listed.subset

    @cached_property
    def priors(self) -> Priors:
        """The columns' prior variances, which only some learners need."""
        return learn_priors(self.subset, self.source)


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
