"""A fitted ensemble: thresholding, averaging and the way back to the original scale."""

from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from scipy import sparse

from .._matrix import Rows, Scaling
from .._support import Cube, Floats, Indices, Matrix, norms, product

Aggregate = Literal["mean", "median"]


@dataclass(frozen=True)
class Ensemble:
    """Members on the standardised scale.

    `index` lists the columns in use, and `scaling` describes them. Member m has the entries from
    ``starts[m]`` to ``starts[m + 1]``. An entry is a position in `index` (its slot) with K
    coefficients in `coef`. `unpenalized` is members × K × terms. `weights` has a row that sums to
    1 for each output, or one row that all share; None stands for equal ones.
    """

    index: Indices
    starts: Indices
    slots: Indices
    coef: Matrix
    unpenalized: Cube
    scaling: Scaling
    unpenalized_scaling: Scaling
    weights: Annotated[Matrix, "[0, 2)"] | None = None

    def __len__(self) -> int:
        return len(self.unpenalized)

    @property
    def output_weights(self) -> Floats:
        """Each member's share in the mean of each output: K × members."""
        weights = 1 / len(self) if self.weights is None else self.weights
        return np.broadcast_to(weights, (len(self.coef), len(self)))

    @property
    def member_weights(self) -> Floats:
        """Each member's share in the mean, averaged over the outputs."""
        return self.output_weights[0] if self.weights is None else self.weights.mean(axis=0)

    def of_entries(self, values: Any) -> Any:
        """A value for each member, repeated for each of its entries."""
        return np.repeat(values, np.diff(self.starts))

    def matrix(self, output: int) -> Any:
        """One output's coefficients as a sparse matrix, members × `index`."""
        shape = len(self), len(self.index)
        return sparse.csr_array((self.coef[output], self.slots, self.starts), shape)

    def keep(self, entries: Any) -> "Ensemble":
        """The same with only these entries."""
        if entries.all():
            return self
        kept = np.flatnonzero(entries)
        starts = np.searchsorted(kept, self.starts)
        return replace(self, starts=starts, slots=self.slots[kept], coef=self.coef[:, kept])

    def take(self, members: Indices) -> "Ensemble":
        """Some of the members, in their order. Their weights sum to 1 again."""
        kept = self.keep(self.of_entries(np.isin(np.arange(len(self)), members)))
        starts = np.append(kept.starts[members], len(kept.slots))
        weights = self.weights
        if weights is not None:
            weights = weights[:, members] / weights[:, members].sum(axis=1, keepdims=True)
        return replace(kept, starts=starts, unpenalized=self.unpenalized[members], weights=weights)

    def cut(self, n_models: int, threshold: float) -> "Ensemble":
        """The first members, without their entries that are smaller than `threshold`."""
        first = self if n_models == len(self) else self.take(np.arange(n_models))
        return first.keep(norms(first.coef) >= threshold) if threshold else first

    def combined(self, aggregate: Aggregate = "mean") -> "Ensemble":
        """The one member that has the mean or the median of the coefficients."""
        coef = np.zeros((len(self.coef), len(self.index)))
        if aggregate == "mean":
            unpenalized = np.einsum("km,mkj->kj", self.output_weights, self.unpenalized)
            for out, own, weights in zip(coef, self.coef, self.output_weights, strict=True):
                out[:] = np.bincount(self.slots, own * self.of_entries(weights), len(out))
        else:
            unpenalized = np.median(self.unpenalized, axis=0)
            # The median is 0 unless at least half of the members use the column.
            common = np.flatnonzero(2 * np.bincount(self.slots) >= len(self))
            for k, out in enumerate(coef):
                out[common] = np.median(self.matrix(k)[:, common].toarray(), axis=0)
        used = np.flatnonzero(coef.any(axis=0))
        entries = np.array([0, len(used)]), used, coef[:, used]
        scalings = self.scaling, self.unpenalized_scaling
        return Ensemble(self.index, *entries, unpenalized[None], *scalings)

    def compact(self) -> "Ensemble":
        """The same without the columns that no member uses."""
        used = np.bincount(self.slots, minlength=len(self.index)) > 0
        if used.all():
            return self
        slots = (np.cumsum(used) - 1)[self.slots]
        return replace(self, index=self.index[used], slots=slots, scaling=self.scaling[used])

    def under_shared_weights(self, values: Floats) -> Floats:
        """Members × K × anything, such that their mean under `member_weights` is the right one.

        Where the outputs weigh the members differently, a member's distance from an output's mean
        is multiplied by its weight for that output over its average weight.
        """
        if self.weights is None or len(self.weights) == 1:
            return values
        mean = np.einsum("km,mki->ki", self.weights, values)
        return mean + (self.weights / self.member_weights).T[..., None] * (values - mean)

    def linear(self, rows: Rows) -> Floats:
        """Each member's linear predictors without the offset: members × K × rows."""
        products = [rows.columns.times(self.matrix(k)) for k in range(len(self.coef))]
        return np.stack(products, axis=1) + product(self.unpenalized, rows.unpenalized)

    def dense(self) -> Floats:
        """The K × `index` coefficients of the mean member."""
        mean, coef = self.combined(), np.zeros((len(self.coef), len(self.index)))
        coef[:, mean.slots] = mean.coef
        return coef

    def gradients(self, values: Floats) -> Floats:
        """See `Part`. They are the same in every row."""
        return self.dense()[..., None]

    def times(self, factors: Floats) -> "Ensemble":
        """See `Part`."""
        column = factors[:, None]
        return replace(self, coef=self.coef * column, unpenalized=self.unpenalized * column)

    def original_scale(self) -> "Ensemble":
        """The same with the coefficients of the columns as they were given. It cannot predict."""
        coef = self.coef * self.scaling.inverse_sd[self.slots]
        unpenalized = self.unpenalized * np.r_[1, self.unpenalized_scaling.inverse_sd]
        result = replace(self, coef=coef, unpenalized=unpenalized)
        shifts = [result.matrix(k) @ self.scaling.mean for k in range(len(coef))]
        shift = np.transpose(shifts) + unpenalized[..., 1:] @ self.unpenalized_scaling.mean
        unpenalized[..., 0] -= shift
        return result
