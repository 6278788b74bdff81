"""Linear candidates of a non-linear fit that trust some columns more than others.

Standardising gives a column of pure noise the same say as any other. Where the columns share one
unit, as intensities do, those that vary least are mostly noise. Pareto scaling divides by the root
of the standard deviation, and so lies halfway between standardising and leaving the units alone.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._matrix.columns import Columns
from .._subsets.ridge import LOOSE, Ridge
from .._subsets.subset import Subset
from .._support.arrays import Floats, Indices, norms
from .candidates import Candidate
from .linear import LinearPool
from .rounds import Stage


def by_spread(subset: Subset, index: Indices, columns: Columns) -> Floats:
    """Pareto scaling, as a factor for the standardised columns."""
    inverse_sd = subset.scaling.inverse_sd[index]
    return np.where(inverse_sd > 0, inverse_sd**-0.5, 0)


def by_spread_and_relevance(subset: Subset, index: Indices, columns: Columns) -> Floats:
    """Pareto scaling, times the root of the column's correlation with the null model's score."""
    gradient = subset.gradient(columns, subset.null_derivatives[0])
    return by_spread(subset, index, columns) * np.sqrt(norms(gradient))


@dataclass(frozen=True)
class ScaledCandidates:
    """A ridge fit for each named way to scale the columns, and for each ratio."""

    scales: Mapping[str, Callable[[Subset, Indices, Columns], Floats]]
    ratios: Sequence[float]
    prior: float

    @property
    def candidates(self) -> list[Candidate]:
        """See `Group`."""
        return [
            Candidate("linear", name, ratio, 0, self.prior)
            for name in self.scales
            for ratio in self.ratios
        ]

    def fit(
        self, subset: Subset, index: Indices, columns: Columns, rng: np.random.Generator
    ) -> LinearPool:
        """See `Group`."""
        stages = []
        for function in self.scales.values():
            scale = function(subset, index, columns)
            scale /= scale.max(initial=1e-300)
            ridge = Ridge.of_columns(subset, columns, scale, len(self.ratios))
            ratios, fits = ridge.path(np.array(self.ratios), LOOSE)
            stages.append(Stage.of(ridge, ratios, fits, index, columns, scale))
        return LinearPool.of(stages)
