"""Fitted linear candidates, as the members of one ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._fitted import Draw, Ensemble
from .._folds import Subset
from .._matrix import Columns, Scaling
from .._ridge import RidgeFit
from .._support import Floats, Indices, Mask
from .candidates import weighted_sum
from .reweighting import RidgePath, sparser_paths


class Member(NamedTuple):
    """K coefficients for each of some columns and of the unpenalised design, and any projection."""

    columns: Indices
    coef: Floats
    unpenalized: Floats
    draw: Draw | None = None


class LinearFit(NamedTuple):
    """A candidate: the mean of some members, with its linear predictors on all rows."""

    members: Sequence[Member]
    eta: Floats
    converged: bool


def ridge_fits(path: RidgePath) -> list[LinearFit]:
    """A candidate for each ridge fit of a path."""
    return [LinearFit([one], path.ridge.linear(fit), fit.converged) for one, fit in _members(path)]


def reweighted_fits(
    first: RidgePath, index: Indices, columns: Columns, rounds: Sequence[int], n_columns: int = 0
) -> list[LinearFit]:
    """The candidates of a path, and those of its `sparser_paths`."""
    paths = sparser_paths(first, index, columns, rounds, n_columns)
    sparser = [(member, fit.converged) for path in paths for member, fit in _members(path)]
    coef = np.zeros((len(sparser), first.alphas.shape[1], len(index)))
    for out, (member, _) in zip(coef, sparser, strict=True):
        out[:, np.searchsorted(index, member.columns)] = member.coef
    unpenalized = first.ridge.subset.all_unpenalized
    etas = np.split(columns.times(np.concatenate(coef)), len(coef))
    return ridge_fits(first) + [
        LinearFit([member], eta + member.unpenalized @ unpenalized, converged)
        for (member, converged), eta in zip(sparser, etas, strict=True)
    ]


def _members(path: RidgePath) -> list[tuple[Member, RidgeFit]]:
    size, each = len(path.ridge.subset.unpenalized), zip(path.alphas, path.fits, strict=True)
    return [(Member(path.columns, alpha, fit.coef[:, :size]), fit) for alpha, fit in each]


def members_of(ensemble: Ensemble, draws: Sequence[Draw]) -> list[Member]:
    """The members of a SPAR ensemble."""
    entries = (slice(*edges) for edges in pairwise(ensemble.starts))
    return [
        Member(ensemble.index[ensemble.slots[at]], ensemble.coef[:, at], unpenalized, draw)
        for at, unpenalized, draw in zip(entries, ensemble.unpenalized, draws, strict=True)
    ]


@dataclass(frozen=True)
class LinearFits:
    """Linear candidates of one subset; see `LearnerFits`. `owner` has each member's candidate."""

    scaling: Scaling
    unpenalized_scaling: Scaling
    null_coef: Floats
    members: Sequence[Member]
    owner: Indices
    increments: Floats
    converged: Mask

    @classmethod
    def of(cls, subset: Subset, fits: Sequence[LinearFit]) -> "LinearFits":
        """From the candidates' fits."""
        members, etas, converged = zip(*fits, strict=True)
        owner = np.repeat(np.arange(len(fits)), [len(own) for own in members])
        null_coef, flat = subset.null.coef[0], [one for own in members for one in own]
        increments = np.array(etas) - null_coef @ subset.all_unpenalized
        scalings = subset.scaling, subset.unpenalized_scaling
        return cls(*scalings, null_coef, flat, owner, increments, np.array(converged))

    def __add__(self, other: "LinearFits") -> "LinearFits":
        return LinearFits(
            self.scaling,
            self.unpenalized_scaling,
            self.null_coef,
            [*self.members, *other.members],
            np.r_[self.owner, other.owner + len(self.converged)],
            np.concatenate([self.increments, other.increments]),
            np.r_[self.converged, other.converged],
        )

    def _shares(self, weights: Floats) -> Floats:
        return (weights / np.bincount(self.owner))[:, self.owner]

    def _changes(self) -> Floats:
        return np.array([member.unpenalized for member in self.members]) - self.null_coef

    def ensemble(self, weights: Floats) -> tuple[Ensemble, Indices]:
        """The members whose mean is the null model plus this `part`, and their positions."""
        factor, shares = weights.sum(axis=1, keepdims=True), self._shares(weights)
        shares[factor[:, 0] == 0] = self.owner == self.owner[-1]  # any member will do, times 0
        chosen = np.flatnonzero(shares.any(axis=0))
        members = [self.members[m] for m in chosen.tolist()]
        ensemble = Ensemble(
            np.arange(len(self.scaling.table)),
            np.cumsum([0, *(len(member.columns) for member in members)]),
            np.concatenate([member.columns for member in members], dtype=np.int32),
            factor * np.hstack([member.coef for member in members]),
            self.null_coef + factor * self._changes()[chosen],
            self.scaling,
            self.unpenalized_scaling,
            shares[:, chosen] / shares.sum(axis=1, keepdims=True),
        )
        return ensemble.keep(ensemble.coef.any(axis=0)).compact(), chosen

    def part(self, weights: Floats) -> Ensemble:
        shares, width = self._shares(weights), len(self.scaling.table)
        coef = np.zeros((len(self.null_coef), width))
        for share, (columns, own, *_) in zip(shares.T, self.members, strict=True):
            if share.any():
                coef[:, slice(None) if len(columns) == width else columns] += share[:, None] * own
        used = np.flatnonzero(coef.any(axis=0))
        entries = np.array([0, len(used)]), np.arange(len(used), dtype=np.int32), coef[:, used]
        scaling = self.scaling if len(used) == width else self.scaling[used]
        unpenalized = weighted_sum(shares, self._changes())[None]
        return Ensemble(used, *entries, unpenalized, scaling, self.unpenalized_scaling)

    def slopes(self, weights: Floats) -> tuple[Indices, Floats]:
        mean = self.part(weights)
        return mean.index, mean.coef
