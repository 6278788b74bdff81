"""What is learned about each column from the training rows: fill, clip points, centre and scale.

Blocks hold all rows, so that held-out rows are put on the training rows' scale in the same sweep.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from .._support.arrays import Floats, Mask

# A spread below this share of the mean is rounding, not signal.
_CONSTANT = 1e-13
_NO_CLEANING = (np.nan, -np.inf, np.inf)


@dataclass(frozen=True)
class Scaling:
    """A row for each column: mean and 1/sd, then fill value and clip points if there are any.

    A constant column has 0 for 1/sd, so it is 0 once standardised.
    """

    table: Floats

    def __getitem__(self, columns: Any) -> "Scaling":
        return Scaling(self.table[columns])

    @property
    def mean(self) -> Floats:
        """The means."""
        return self.table[:, 0]

    @property
    def inverse_sd(self) -> Floats:
        """The reciprocal standard deviations."""
        return self.table[:, 1]

    @property
    def cleans(self) -> bool:
        """Whether values are filled or clipped."""
        return self.table.shape[1] > 2

    def clean(self, block: Any) -> Floats:
        """Fill and clip. The result may be `block` itself."""
        return _clean(block, self.table[:, 2:]) if self.cleans else block

    def apply(self, block: Any) -> Floats:
        """A cleaned and standardised copy."""
        return self.rescale(np.array(self.clean(block), dtype=float))

    def rescale(self, values: Floats) -> Floats:
        """Standardise clean values in place."""
        values -= self.table[:, :1]
        values *= self.table[:, 1:2]
        return values


@dataclass(frozen=True)
class Scaler:
    """Learns a `Scaling` from the rows with positive `weights`, which sum to 1.

    `counts` says how many observations each row stands for.
    """

    weights: Floats
    counts: Floats
    fill: bool = False
    winsorize: float | None = None

    @property
    def cleans(self) -> bool:
        """Whether values are filled or clipped."""
        return self.fill or self.winsorize is not None

    def standardize(self, block: Any, exempt: Mask | None = None) -> tuple[Scaling, Floats]:
        """Learn from a dense block, and give its standardised copy.

        `exempt` has two flags for each column: not to fill it, and not to clip it.
        """
        table = np.empty((len(block), 5 if self.cleans else 2))
        values = np.array(block, dtype=float)
        if self.cleans:
            table[:, 2:] = self._cleaning(values)
            if exempt is not None:
                table[:, 2:] = np.where(exempt[:, [0, 1, 1]], _NO_CLEANING, table[:, 2:])
            values = _clean(values, table[:, 2:])
        table[:, 0] = mean = values @ self.weights
        values -= mean[:, None]
        sd = np.sqrt(np.square(values) @ self.weights)
        extreme = ~((sd > 1e-140) & (sd < 1e140))  # the squares may have left the float range
        if extreme.any():
            part = values[extreme] * (self.weights > 0)
            size = np.fmax(np.abs(part).max(axis=1), 1e-300)
            sd[extreme] = size * np.sqrt(np.square(part / size[:, None]) @ self.weights)
        table[:, 1] = self._inverse_sd(mean, sd)
        values *= table[:, 1:2]
        return Scaling(table), values

    def gram_of_sparse(self, block: Any, want_gram: bool) -> tuple[Scaling, Floats | None]:
        """Learn from a sparse block, and give its standardised Gram matrix, centred implicitly."""
        block = block.astype(float)
        mean = block @ self.weights
        square = block.multiply(block) @ self.weights
        table = np.c_[mean, self._inverse_sd(mean, np.sqrt(square - mean**2))]
        # Subtracting the squared mean cancels digits in a column far from 0. Such a column is
        # nearly full, so there are few, and they take the dense route, as do extreme units.
        in_range = (square > 1e-280) & (square < 1e280)
        dense = (mean**2 > 0.9 * square) | (~in_range & (abs(block) @ self.weights > 0))
        scaling, values = self.standardize(block[np.flatnonzero(dense)].toarray())
        table[dense] = scaling.table
        if not want_gram:
            return Scaling(table), None
        scaled = sparse.diags(np.where(dense, 0, table[:, 1])) @ block
        gram = (scaled.T @ scaled).toarray()
        shift = gram @ self.weights
        gram += shift @ self.weights - shift - shift[:, None]
        return Scaling(table), gram + values.T @ values if dense.any() else gram

    def _inverse_sd(self, mean: Floats, sd: Floats) -> Floats:
        varies = sd > np.fmax(_CONSTANT * np.abs(mean), 1e-300)
        return np.where(varies, np.sqrt(1 - 1 / self.counts.sum()) / sd, 0)

    def _cleaning(self, values: Floats) -> Floats:
        """Fill value, lower and upper clip point. Without filling, NaN is filled by NaN."""
        cleaning = np.tile(_NO_CLEANING, (len(values), 1))
        used = self.weights > 0
        training, weights = values[:, used], self.weights[used]
        if self.fill:
            holes = np.isnan(training)
            known = np.where(holes, 0, training) @ weights / (~holes @ weights)
            cleaning[:, 0] = np.where(holes.all(axis=1), 0, known)
        if self.winsorize is not None:
            training, limits = _quantiles(training, self.counts[used], self.winsorize)
            # Clipping is not for indicators, nor for a column that it would make constant.
            n_values = 1 + np.count_nonzero(np.diff(training, axis=1) > 0, axis=1)
            continuous = (n_values > 2) & (limits[:, 0] < limits[:, 1])
            cleaning[continuous, 1:] = limits[continuous]
        return cleaning


def _quantiles(values: Floats, counts: Floats, level: float) -> tuple[Floats, Floats]:
    """Each column sorted, and numpy's two outer quantiles of it with its values repeated."""
    if (counts == 1).all():
        values = np.sort(values, axis=1)  # NaN goes last
        reached = np.cumsum(values == values, axis=1)
    else:
        order = np.argsort(values, axis=1)
        values = np.take_along_axis(values, order, axis=1)
        reached = np.cumsum(counts[order] * (values == values), axis=1)
    last, columns = np.maximum(reached[:, -1] - 1, 0), np.arange(len(values))
    limits = []
    for position in (level * last, (1 - level) * last):
        below, above = (
            values[columns, (reached > np.minimum(rounded(position), last)[:, None]).argmax(axis=1)]
            for rounded in (np.floor, np.ceil)
        )
        limits.append(below + (position % 1) * (above - below))
    return values, np.transpose(limits)


def _clean(block: Any, cleaning: Floats) -> Floats:
    filled = np.where(np.isnan(block), cleaning[:, :1], block)
    return np.clip(filled, cleaning[:, 1:2], cleaning[:, 2:], out=filled)


def unpenalized_block(scaling: Scaling, terms: Floats) -> Floats:
    """Ones above the standardised unpenalised terms."""
    return np.concatenate([np.ones((1, terms.shape[1])), scaling.apply(terms)])
