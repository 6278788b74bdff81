"""Linear candidates of a non-linear fit that trust some columns more than others.

Standardising gives a column of pure noise the same say as any other. Where the columns share one
unit, as intensities do, those that vary least are mostly noise. Pareto scaling divides by the root
of the standard deviation, and so lies halfway between standardising and leaving the units alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._ridge import LOOSE, Ridge
from .._support import norms
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .linear_fits import LinearFits, ridge_fits
from .reweighting import RidgePath


@dataclass(frozen=True)
class ParetoCandidates(Learner):
    """A ridge fit at each ratio. A column also counts by the root of its gradient's size."""

    ratios: Sequence[float]

    @property
    def candidates(self) -> list[Candidate]:
        name = "ridge, screened Pareto"
        return [Candidate(name, name, prior=settings.FURTHER_PRIOR)] * len(self.ratios)

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, index, columns = shortlist.subset, shortlist.index, shortlist.columns
        inverse_sd = subset.scaling.inverse_sd[index]
        gradient = norms(subset.gradient(columns, subset.null_derivatives[0]))
        scale = np.sqrt(np.where(inverse_sd > 0, gradient / inverse_sd, 0))
        scale /= scale.max(initial=1e-300)
        ridge = Ridge.of_columns(subset, columns, scale, len(self.ratios))
        path = ridge.path(np.array(self.ratios), LOOSE)
        return LinearFits.of(subset, ridge_fits(RidgePath.of(ridge, path, index, columns, scale)))
