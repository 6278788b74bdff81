"""Fitted linear candidates. Each becomes one member of the blend's ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._fitted import Ensemble
from .._folds import Subset
from .._matrix import Scaling
from .._support import Floats, Indices, Mask
from .column_sets import ColumnSet, RidgePath


class LinearFit(NamedTuple):
    """A candidate, with K coefficients for each of its `columns` and each unpenalised term.

    `eta` has its linear predictors on all rows.
    """

    columns: Indices
    coef: Floats
    unpenalized: Floats
    eta: Floats
    converged: bool


def ridge_fits(listed: ColumnSet, *paths: RidgePath) -> list[LinearFit]:
    """A candidate for each fit of some paths on these columns, from one product with them."""
    every = [(p.columns, *own) for p in paths for own in zip(p.alphas, p.fits, strict=True)]
    coef = np.zeros((len(every), paths[0].alphas.shape[1], len(listed.index)))
    edges = np.cumsum([len(path.fits) for path in paths])[:-1]
    for out, path in zip(np.split(coef, edges), paths, strict=True):
        out[..., np.searchsorted(listed.index, path.columns)] = path.alphas
    etas = listed.columns.times(np.concatenate(coef)).reshape(*coef.shape[:2], -1)
    fits, design = [], listed.subset.all_unpenalized
    for (own, alpha, fit), eta in zip(every, etas, strict=True):
        unpenalized = fit.coef[:, : len(design)]
        fits.append(LinearFit(own, alpha, unpenalized, eta + unpenalized @ design, fit.converged))
    return fits


def fits_on_all_columns(path: RidgePath) -> list[LinearFit]:
    """The same for one of the `first_paths`, whose ridge problem can predict all rows."""
    size = len(path.ridge.subset.unpenalized)
    return [
        LinearFit(path.columns, alpha, fit.coef[:, :size], path.ridge.linear(fit), fit.converged)
        for alpha, fit in zip(path.alphas, path.fits, strict=True)
    ]


@dataclass(frozen=True)
class LinearFits:
    """Linear candidates of one subset; see `LearnerFits`. The null model has `null_eta`."""

    scaling: Scaling
    unpenalized_scaling: Scaling
    null_coef: Floats
    null_eta: Floats
    fits: Sequence[LinearFit]

    @classmethod
    def of(cls, subset: Subset, fits: Sequence[LinearFit]) -> "LinearFits":
        """Keep only what the blend needs of the subset."""
        scalings, null_coef = (subset.scaling, subset.unpenalized_scaling), subset.null.coef[0]
        return cls(*scalings, null_coef, null_coef @ subset.all_unpenalized, fits)

    def __add__(self, other: "LinearFits") -> "LinearFits":
        return replace(self, fits=[*self.fits, *other.fits])

    @property
    def increments(self) -> Floats:
        return np.array([fit.eta for fit in self.fits]) - self.null_eta

    @property
    def converged(self) -> Mask:
        return np.array([fit.converged for fit in self.fits])

    def _changes(self) -> Floats:
        return np.array([fit.unpenalized for fit in self.fits]) - self.null_coef

    def ensemble(self, weights: Floats) -> tuple[Ensemble, Indices]:
        """The members whose mean is the null model plus this `part`, and their candidates."""
        factor, shares = weights.sum(axis=1, keepdims=True), weights.copy()
        shares[factor[:, 0] == 0, -1] = 1  # any member will do, times 0
        chosen = np.flatnonzero(shares.any(axis=0))
        members = [self.fits[k] for k in chosen.tolist()]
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
        width = len(self.scaling.table)
        coef = np.zeros((len(self.null_coef), width))
        for share, (columns, own, *_) in zip(weights.T, self.fits, strict=True):
            if share.any():
                coef[:, slice(None) if len(columns) == width else columns] += share[:, None] * own
        used = np.flatnonzero(coef.any(axis=0))
        entries = np.array([0, len(used)]), np.arange(len(used), dtype=np.int32), coef[:, used]
        scaling = self.scaling if len(used) == width else self.scaling[used]
        unpenalized = weighted_sum(weights, self._changes())[None]
        return Ensemble(used, *entries, unpenalized, scaling, self.unpenalized_scaling)

    def slopes(self, weights: Floats) -> tuple[Indices, Floats]:
        mean = self.part(weights)
        return mean.index, mean.coef


def weighted_sum(weights: Floats, values: Floats) -> Floats:
    """Sum candidates × K × anything under the `weights` of a `LearnerFits`."""
    return np.einsum("kc,cki->ki", np.broadcast_to(weights, values.shape[1::-1]), values)
