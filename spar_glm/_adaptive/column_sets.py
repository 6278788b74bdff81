"""Some standardised columns of a subset, and ridge fits on them.

Nearly all of a blend's time goes into such fits. They read only the subset's own rows, and in
single precision where that cannot matter. Predictions always come from the exact columns.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .._folds import Subset
from .._matrix import Columns, HeldColumns
from .._ridge import BlurredError, Ridge, RidgeFit, cheapest_ridge, on_components
from .._solver import LEAST_DEFERRED
from .._support import Floats, Indices, cached_property, is_worth_rounding
from . import settings

# With so many columns for each row, a Gram matrix is quicker than products with the columns.
_WIDE = 4


@dataclass(frozen=True)
class RidgePath:
    """Ridge fits from much shrinkage to little. Their coefficients are fits × K × `columns`."""

    ridge: Ridge
    fits: list[RidgeFit]
    columns: Indices
    alphas: Floats

    @property
    def pilot(self) -> int:
        """Which of the fits starts the re-weighting. A path may have that one alone."""
        return min(settings.PILOT, len(self.fits) - 1)


@dataclass(frozen=True)
class ColumnSet:
    """The columns `index`, in increasing order, over all rows."""

    subset: Subset
    index: Indices
    columns: Columns

    def select(self, positions: Indices) -> "ColumnSet":
        """Some of the columns."""
        if len(positions) == len(self.index):
            return self
        return ColumnSet(self.subset, self.index[positions], self.columns.select(positions))

    def gradient(self, score: Floats) -> Floats:
        """Each column's product with K × rows values on the subset's rows, perhaps roughly."""
        return self._rough.against(score)

    def path(
        self,
        scale: Floats,
        fit: Callable[[Ridge], list[RidgeFit]],
        n_fits: int,
        positions: Indices | None = None,
    ) -> RidgePath:
        """The fits that `fit` makes on all columns or on some, each multiplied by its `scale`."""
        places = np.arange(len(scale)) if positions is None else positions
        if not self._is_single:
            return self._path(self._rough.select(places), places, scale, fit, n_fits)
        # On all columns of tall data, the first fit has almost no penalty.
        is_shrunk = positions is not None or len(scale) >= len(self.subset.rows)
        if is_shrunk and is_worth_rounding(len(self.subset.rows), len(scale)):
            with suppress(BlurredError):
                return self._path(self._rough.select(places), places, scale, fit, n_fits)
        return self._path(self._on_rows(self.columns.select(places)), places, scale, fit, n_fits)

    def path_on_components(self, scale: Floats, ratios: Sequence[float]) -> RidgePath | None:
        """The fits at some deviance ratios, if `on_components` is the quickest way to them."""
        subset, loss = self.subset, self.subset.loss
        n_rows, n_columns = len(subset.rows), len(scale)
        is_large = min(n_rows, n_columns) >= LEAST_DEFERRED and n_columns < _WIDE * n_rows
        is_plain = loss.distribution.least_squares and len(loss.y) == 1 and not subset.explained
        if not (is_large and is_plain and isinstance(self._rough, HeldColumns)):
            return None
        if not (found := on_components(subset.alone, self._rough, scale)):
            return None
        fits = found[0].path(np.array(ratios))
        coefs = np.array([one.coef[:, len(subset.unpenalized) :] for one in fits])
        return RidgePath(found[0], fits, self.index, coefs @ found[1])

    def _path(
        self,
        columns: Columns,
        positions: Indices,
        scale: Floats,
        fit: Callable[[Ridge], list[RidgeFit]],
        n_fits: int,
    ) -> RidgePath:
        fits = fit(ridge := cheapest_ridge(self.subset.alone, columns, scale, n_fits))
        coefs = np.array([one.coef[:, len(self.subset.unpenalized) :] for one in fits])
        if ridge.dual:
            coefs = columns.against(np.concatenate(coefs)).reshape(*coefs.shape[:2], -1) * scale
        return RidgePath(ridge, fits, self.index[positions], coefs * scale)

    @cached_property
    def _is_single(self) -> bool:
        """A fold needs only a score, and the fits to many rows are not exact anyway."""
        subset = self.subset
        is_rough = subset.number > 0 or len(subset.rows) >= LEAST_DEFERRED
        is_held = isinstance(self.columns, HeldColumns)
        return is_rough and is_held and is_worth_rounding(len(subset.rows), len(self.index))

    @cached_property
    def _rough(self) -> Columns:
        if self._is_single:
            return self._on_rows(HeldColumns(self.columns.dense().astype(np.float32)))
        return self._on_rows(self.columns)

    def _on_rows(self, columns: Columns) -> Columns:
        rows, n_rows = self.subset.rows, self.subset.problem.source.shape[0]
        return columns.on_rows(rows) if len(rows) < n_rows else columns
