"""What is learned about each column from the training rows: its scale, fence and cleaning.

The fence lies one training range beyond each end of that range. Values of other rows are clipped
to it, so that a column which was almost constant in training cannot dominate a prediction.
The fence, clip points and knots are rounded, since they are saved and would give single rows away.
Chunks hold all rows, so that held-out rows are put on the training rows' scale in the same sweep.
"""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from scipy import sparse

from .._support import UNKNOWN, Floats, Mask, Matrix
from .._support.rounding import outward, rounded_quantiles, rounded_range
from .quantiles import LEVELS, normal_scores, quantiles

# A spread below this share of the mean is rounding, not signal.
_CONSTANT = 1e-13
_NO_CLEANING = np.r_[np.nan, -np.inf, np.inf, np.full(len(LEVELS), np.nan)]
# The figures for each column: without cleaning, with it, and with normal scores.
WIDTHS = 4, 7, 7 + len(LEVELS)
_CACHED_VALUES = 2**18
_NO_FENCE = -np.inf, np.inf
_FENCE_STEP = 0.5  # in standard deviations

Transform = Literal["rank", "snv"]


@dataclass(frozen=True)
class Scaling:
    """A row for each column: mean, 1/sd and fence, then any fill value, clip points and knots.

    A constant column has 0 for 1/sd, so it is 0 once standardised.
    """

    table: Annotated[Matrix, UNKNOWN]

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
    def fence(self) -> tuple[Floats, Floats]:
        """The least and the greatest cleaned value that counts in full, each as a column."""
        return self.table[:, 2:3], self.table[:, 3:4]

    def times(self, factors: Floats) -> "Scaling":
        """The scaling that gives the standardised columns times these factors."""
        table = self.table.copy()
        table[:, 1] *= factors
        return Scaling(table)

    @property
    def sd(self) -> Floats:
        """The standard deviations."""
        return np.divide(
            1, self.inverse_sd, out=np.zeros(len(self.table)), where=self.inverse_sd > 0
        )

    def unfenced(self) -> "Scaling":
        """The same scale without the fence."""
        table = self.table.copy()
        table[:, 2:4] = _NO_FENCE
        return Scaling(table)

    def filling(self) -> "Scaling":
        """The same, filling each column: with its mean, or its median if it becomes a score."""
        table = self.table.copy()
        if not self.cleans:
            table = np.c_[table, np.tile([np.nan, -np.inf, np.inf], (len(table), 1))]
        values, scored = self.mean.copy(), self.scored
        if scored.any():
            values[scored] = table[scored, WIDTHS[1] + len(LEVELS) // 2]
        table[:, WIDTHS[0]] = np.where(np.isnan(table[:, WIDTHS[0]]), values, table[:, WIDTHS[0]])
        return Scaling(table)

    @property
    def cleans(self) -> bool:
        """Whether values are filled, clipped or turned into scores."""
        return self.table.shape[1] > WIDTHS[0]

    @property
    def fills(self) -> bool:
        """Whether missing values are filled."""
        return self.cleans and not np.isnan(self.table[:, WIDTHS[0]]).all()

    @property
    def scored(self) -> Mask:
        """Which columns are turned into normal scores."""
        return np.isfinite(self.table[:, WIDTHS[1] :]).sum(axis=1) > 0

    def clean(self, chunk: Any) -> Floats:
        """Fill, winsorize and score. The result may be `chunk` itself."""
        return _clean(chunk, self.table[:, WIDTHS[0] :]) if self.cleans else chunk

    def fenced(self, chunk: Any) -> Floats:
        """A cleaned copy, clipped to the fence."""
        low, high = self.fence
        values = np.maximum(self.clean(chunk), low, dtype=float)
        return np.minimum(values, high, out=values)

    def apply(self, chunk: Any) -> Floats:
        """A cleaned, fenced and standardised copy."""
        values = self.fenced(chunk)
        values -= self.table[:, :1]
        values *= self.table[:, 1:2]
        return values

    def crosses(self, least: Floats, most: Floats) -> Mask:
        """Which columns that vary would be clipped, given their least and greatest values."""
        crossed = (self.inverse_sd > 0) & ~self.scored  # no score is beyond the training rows'
        own = self[crossed]
        (low, high), ends = own.fence, own.clean(np.c_[least, most][crossed])
        crossed[crossed.copy()] = ((ends < low) | (ends > high)).any(axis=1)
        return crossed


@dataclass(frozen=True)
class Scaler:
    """Learns a `Scaling` from the rows with positive `weights`, which sum to 1.

    `counts` says how many observations each row stands for.
    """

    weights: Floats
    counts: Floats
    fill: bool = False
    winsorize: float | None = None
    transform: Literal["rank"] | None = None

    @property
    def cleans(self) -> bool:
        """Whether values are filled, clipped or turned into scores."""
        return bool(self.fill or self.winsorize or self.transform)

    def standardize(
        self, chunk: Any, exempt: Mask | None = None, values: Floats | None = None
    ) -> tuple[Scaling, Floats]:
        """Learn from a dense chunk, and give its standardised copy, in `values` if that is given.

        `exempt` has two flags for each column: not to fill it, and not to clip or score it.
        """
        table = np.empty((len(chunk), self._width))
        if values is None:
            values = np.empty_like(chunk, float, "C" if self.cleans else "K", subok=False)
        for at in cached_ranges(*chunk.shape):
            values[at] = chunk[at]
            self._standardize(values[at], None if exempt is None else exempt[at], table[at])
        return Scaling(table), values

    def _standardize(self, values: Floats, exempt: Mask | None, table: Floats) -> None:
        """Standardise `values` in place, and fill in their `table`.

        Temporary copies are avoided. Dask's workers give freed memory back to the system at once,
        and getting it again takes longer than the arithmetic.
        """
        if self.cleans:
            cleaning = self._cleaning(values)
            if exempt is not None:
                flags = exempt[:, [0] + [1] * (cleaning.shape[1] - 1)]
                cleaning = np.where(flags, _NO_CLEANING[: cleaning.shape[1]], cleaning)
            table[:, WIDTHS[0] :], values[:] = cleaning, _clean(values, cleaning)
        # While the figures are found, a training row stands in for the rows that are held out.
        others = np.flatnonzero(self.weights == 0)
        held_out, values[:, others] = values[:, others], values[:, [self.weights.argmax()]]
        least, most = values.min(axis=1), values.max(axis=1)
        table[:, 0] = mean = values @ self.weights
        values -= mean[:, None]
        values[:, others], weight = 0, self.weights.max()
        if np.count_nonzero(self.weights == weight) + len(others) == len(self.weights):
            sd = np.sqrt(np.einsum("ji,ji->j", values, values) * weight)  # four times as fast
        else:
            sd = np.sqrt(np.einsum("ji,ji,i->j", values, values, self.weights))
        extreme = ~((sd > 1e-140) & (sd < 1e140))  # the squares may have left the float range
        if extreme.any():
            part = values[extreme]
            size = np.fmax(np.abs(part).max(axis=1), 1e-300)
            sd[extreme] = size * np.sqrt(np.square(part / size[:, None]) @ self.weights)
        table[:, 1] = self._inverse_sd(mean, sd)
        table[:, 2:4] = _fence(least, most, Scaling(table))
        np.clip(held_out, table[:, 2:3], table[:, 3:4], out=held_out)
        values[:, others] = np.subtract(held_out, mean[:, None], out=held_out)
        values *= table[:, 1:2]

    def gram_of_sparse(self, chunk: Any, want_gram: bool) -> tuple[Scaling, Floats | None]:
        """Learn from a sparse chunk, and give its standardised Gram matrix, centred implicitly."""
        chunk = chunk.astype(float)
        mean = chunk @ self.weights
        square = chunk.multiply(chunk) @ self.weights
        table = np.c_[mean, self._inverse_sd(mean, np.sqrt(square - mean**2))]
        least, most = column_range(chunk[:, np.flatnonzero(self.weights)])
        table = np.c_[table, _fence(least, most, Scaling(table))]
        # Subtracting the squared mean cancels digits in a column far from 0. Such a column is
        # nearly full, so there are few. They take the dense route, as do extreme units and the
        # columns that the fence clips.
        in_range = (square > 1e-280) & (square < 1e280)
        dense = (mean**2 > 0.9 * square) | (~in_range & (abs(chunk) @ self.weights > 0))
        if want_gram:
            dense |= Scaling(table).crosses(*column_range(chunk))
        scaling, values = self.standardize(chunk[np.flatnonzero(dense)].toarray())
        table[dense] = scaling.table
        if not want_gram:
            return Scaling(table), None
        scaled = sparse.diags(np.where(dense, 0, table[:, 1])) @ chunk
        gram = (scaled.T @ scaled).toarray()
        shift = gram @ self.weights
        gram += shift @ self.weights - shift - shift[:, None]
        return Scaling(table), gram + values.T @ values if dense.any() else gram

    def _inverse_sd(self, mean: Floats, sd: Floats) -> Floats:
        varies = sd > np.fmax(_CONSTANT * np.abs(mean), 1e-300)
        return np.where(varies, np.sqrt(1 - 1 / self.counts.sum()) / sd, 0)

    def _cleaning(self, values: Floats) -> Floats:
        """Fill value, clip points and any knots. Without filling, NaN is filled by NaN."""
        cleaning = np.tile(_NO_CLEANING[: self._width - WIDTHS[0]], (len(values), 1))
        used = self.weights > 0
        training, weights = values.compress(used, axis=1), self.weights[used]
        if self.fill:
            holes = np.isnan(training)
            known = np.where(holes, 0, training) @ weights / (~holes @ weights)
            cleaning[:, 0] = np.where(holes.all(axis=1), 0, known)
        counts = self.counts[used]
        # Neither is for indicators, nor for a column that it would make constant.
        if self.winsorize:  # The levels between the two only lay out the grid for rounding.
            levels = np.linspace(self.winsorize, 1 - self.winsorize, len(LEVELS))
            points, continuous = quantiles(training, counts, levels)
            clipped = continuous & (points[:, 0] < points[:, -1])
            cleaning[clipped, 1:3] = rounded_quantiles(points[clipped], "outward")[:, [0, -1]]
        if self.transform:
            knots, continuous = quantiles(training, counts, LEVELS)
            scored = continuous & (knots[:, 0] < knots[:, -1])
            cleaning[scored, 3:] = knots = rounded_quantiles(knots[scored], "inward")
            if self.fill:  # the mean of a skewed column would have a high score
                cleaning[scored, 0] = knots[:, len(LEVELS) // 2]
            # The other columns are bounded, as scores are. Two values follow from the mean and the
            # standard deviation anyway, so only the ends of more than two are rounded.
            ends = np.transpose(column_range(training[~scored]))
            rare = _clean(training[continuous & ~scored], cleaning[continuous & ~scored, :3])
            ends[continuous[~scored]] = rounded_range(rare, weights)
            cleaning[~scored, 1:3] = np.where(np.isnan(ends), _NO_FENCE, ends)
        return cleaning

    @property
    def _width(self) -> int:
        return WIDTHS[2 if self.transform else self.cleans]


def cached_ranges(n_columns: int, n_rows: int) -> list[slice]:
    """Ranges of columns whose values stay in the processor's cache from one step to the next."""
    width = max(1, _CACHED_VALUES // max(n_rows, 1))
    return [slice(start, start + width) for start in range(0, n_columns, width)]


def _fence(least: Floats, most: Floats, scale: Scaling) -> Floats:
    width = most - least
    return outward(np.c_[least - width, most + width], scale.mean, _FENCE_STEP * scale.sd)


def column_range(chunk: Any) -> tuple[Floats, Floats]:
    """The least and the greatest value in each column of a chunk, NaN aside."""
    if sparse.issparse(chunk):
        return np.ravel(chunk.min(axis=1).toarray()), np.ravel(chunk.max(axis=1).toarray())
    return 1.0 * np.fmin.reduce(chunk, axis=1), 1.0 * np.fmax.reduce(chunk, axis=1)


def _clean(chunk: Any, cleaning: Floats) -> Floats:
    fill, low, high, knots = np.split(cleaning, [1, 2, 3], axis=1)
    values = np.asarray(chunk, dtype=float)
    if not np.isnan(fill).all():
        values = np.where(np.isnan(values), fill, values)
    if np.isfinite(low).any() or not knots.shape[1]:
        values = np.clip(values, low, high)
    if not knots.shape[1]:
        return values
    scores = np.empty(values.shape)
    for at in cached_ranges(*values.shape):
        scores[at] = normal_scores(np.ascontiguousarray(values[at]), knots[at])
    return scores


def unpenalized_design(scaling: Scaling, terms: Floats) -> Floats:
    """Ones above the standardised unpenalised terms."""
    return np.concatenate([np.ones((1, terms.shape[1])), scaling.apply(terms)])
