"""Linear candidates of a non-linear fit that trust some columns more than others.

Standardising gives a column of pure noise the same say as any other. Where the columns share one
unit, as intensities do, those that vary least are mostly noise. Pareto scaling divides by the root
of the standard deviation, and so lies halfway between standardising and leaving the units alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._subsets.ridge import LOOSE, Ridge
from .._support.arrays import norms
from . import settings
from .candidates import Candidate, Shortlist
from .members import LinearPool, ridge_fits
from .rounds import Stage


@dataclass(frozen=True)
class ParetoCandidates:
    """A ridge fit at each ratio. A column also counts by the root of its gradient's size."""

    ratios: Sequence[float]

    @property
    def candidates(self) -> list[Candidate]:
        """See `Group`."""
        name = "ridge, screened Pareto"
        return [Candidate(name, name, prior=settings.FURTHER_PRIOR)] * len(self.ratios)

    def fit(self, shortlist: Shortlist) -> LinearPool:
        """See `Group`."""
        subset, index, columns = shortlist.subset, shortlist.index, shortlist.columns
        inverse_sd = subset.scaling.inverse_sd[index]
        gradient = norms(subset.gradient(columns, subset.null_derivatives[0]))
        scale = np.sqrt(np.where(inverse_sd > 0, gradient / inverse_sd, 0))
        scale /= scale.max(initial=1e-300)
        ridge = Ridge.of_columns(subset, columns, scale, len(self.ratios))
        path = ridge.path(np.array(self.ratios), LOOSE)
        return LinearPool.of(subset, ridge_fits(Stage.of(ridge, path, index, columns, scale)))
