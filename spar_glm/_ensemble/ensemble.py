"""A fitted ensemble: thresholding, averaging and the way back to the original scale."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from .._losses.glm import Distribution
from .._matrix.columns import Columns
from .._matrix.scaling import Scaling
from .._support.arrays import Floats, Indices
from .._support.blas import product

Average = Literal["link", "response"]
Aggregate = Literal["mean", "median"]


@dataclass(frozen=True)
class Rows:
    """Rows to predict, on an ensemble's scale: its columns, its unpenalised block, the offset."""

    columns: Columns
    base: Floats
    offset: Floats

    def take(self, rows: Indices) -> "Rows":
        """Some of the rows."""
        return Rows(self.columns.on_rows(rows), self.base[:, rows], self.offset[rows])


@dataclass(frozen=True)
class Ensemble:
    """Members on the standardised scale.

    `coef` is a sparse members × `index` matrix, where `index` lists the columns in use and
    `scaling` describes them. `base` holds each member's unpenalised coefficients. `weights` sum
    to 1; None stands for equal ones.
    """

    index: Indices
    coef: Any
    base: Floats
    scaling: Scaling
    base_scaling: Scaling
    weights: Floats | None = None

    def __len__(self) -> int:
        return len(self.base)

    @property
    def member_weights(self) -> Floats:
        """Each member's share in the mean."""
        return np.full(len(self), 1 / len(self)) if self.weights is None else self.weights

    def cut(self, n_models: int, threshold: float) -> "Ensemble":
        """The first members, without their coefficients that are smaller than `threshold`."""
        if n_models == len(self) and threshold == 0:
            return self
        edges = self.coef.indptr[: n_models + 1]
        kept = np.flatnonzero(np.abs(self.coef.data[: edges[-1]]) >= threshold)
        coef = sparse.csr_array(
            (self.coef.data[kept], self.coef.indices[kept], np.searchsorted(kept, edges)),
            shape=(n_models, len(self.index)),
        )
        weights = self.weights
        if weights is not None:
            weights = weights[:n_models] / weights[:n_models].sum()
        return replace(self, coef=coef, base=self.base[:n_models], weights=weights)

    def combined(self, aggregate: Aggregate = "mean") -> "Ensemble":
        """The one member that has the mean or the median of the coefficients."""
        coef: Floats
        if aggregate == "mean":
            weights = self.member_weights
            shares = self.coef.data * np.repeat(weights, np.diff(self.coef.indptr))
            coef, base = (
                np.bincount(self.coef.indices, shares, len(self.index)),
                weights @ self.base,
            )
        else:
            # The median is 0 unless at least half of the members use the column.
            users = np.bincount(self.coef.indices, minlength=len(self.index))
            common = np.flatnonzero(2 * users >= len(self))
            coef, base = np.zeros(len(self.index)), np.median(self.base, axis=0)
            coef[common] = np.median(self.coef[:, common].toarray(), axis=0)
        used = np.flatnonzero(coef)
        row = sparse.csr_array(
            (coef[used].astype(float), used, [0, len(used)]), shape=(1, len(coef))
        )
        return replace(self, coef=row, base=base[None], weights=None)

    def compact(self) -> "Ensemble":
        """The same without the columns that no member uses."""
        used = np.bincount(self.coef.indices, minlength=len(self.index)) > 0
        coef = sparse.csr_array(
            (self.coef.data, (np.cumsum(used) - 1)[self.coef.indices], self.coef.indptr),
            shape=(len(self), np.count_nonzero(used)),
        )
        return replace(self, index=self.index[used], coef=coef, scaling=self.scaling[used])

    def linear(self, rows: Rows) -> Floats:
        """Each member's linear predictor, offset included."""
        return rows.columns.times(self.coef) + product(self.base, rows.base) + rows.offset

    def original_scale(self) -> tuple[Floats, Any]:
        """The unpenalised and the penalised coefficients for the columns as they were given."""
        coef = self.coef.copy()
        coef.data *= self.scaling.inverse_sd[coef.indices]
        base = self.base * np.r_[1, self.base_scaling.inverse_sd]
        base[:, 0] -= coef @ self.scaling.mean + base[:, 1:] @ self.base_scaling.mean
        return base, coef


@dataclass(frozen=True)
class Choice:
    """Which members and coefficients of an ensemble count, and how they are averaged."""

    n_models: int
    threshold: float
    average: Average = "link"
    aggregate: Aggregate = "mean"

    def members(self, ensemble: Ensemble) -> Ensemble:
        """The chosen members, thresholded."""
        return ensemble.cut(self.n_models, self.threshold)

    def predictors(self, ensemble: Ensemble) -> Ensemble:
        """The members that predictions are made from: one, if the average is on the link scale."""
        members = self.members(ensemble)
        return members.combined(self.aggregate) if self.average == "link" else members

    def predict(
        self, predictors: Ensemble, rows: Rows, distribution: Distribution
    ) -> tuple[Floats, Floats]:
        """The linear predictor and the mean, from the result of `predictors`."""
        eta = predictors.linear(rows)
        if self.average == "link":
            return eta[0], np.array(distribution.mean(eta[0]))
        each = distribution.mean(eta)
        mean = self.aggregate == "mean"
        mu = product(predictors.member_weights, each) if mean else np.median(each, axis=0)
        return np.array(distribution.family.link(mu)), mu
