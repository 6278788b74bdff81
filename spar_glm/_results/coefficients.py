"""Coefficients under the user's names: their average, and their spread over the members."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._design import Encoder
from .._ensemble.ensemble import Aggregate, Ensemble
from .._support.arrays import Floats, Indices

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


@dataclass(frozen=True)
class Coefficients:
    """One output of the chosen members of a fit, with the names of their terms."""

    members: Ensemble
    aggregate: Aggregate
    encoder: Encoder
    output: int = 0

    @cached_property
    def combined(self) -> Ensemble:
        """The average, as one member."""
        return self.members.combined(self.aggregate)

    @cached_property
    def unpenalized_names(self) -> pd.Index:
        """The intercept and the unpenalised terms."""
        return _joined(pd.Index(["Intercept"]), self.encoder.unpenalized_names)

    @cached_property
    def names(self) -> pd.Index:
        """All terms, in the order of `params`."""
        return _joined(self.unpenalized_names, self.encoder.exog_names)

    def dense(self, ensemble: Ensemble) -> Floats:
        """Terms × members on the original scale."""
        original, size = ensemble.original_scale(), ensemble.unpenalized.shape[2]
        values = np.zeros((size + self.encoder.n_exog, len(ensemble)))
        values[:size] = original.unpenalized[:, self.output].T
        owners = ensemble.of_entries(np.arange(len(ensemble)))
        values[size + ensemble.index[ensemble.slots], owners] = original.coef[self.output]
        return values

    def leading(self, top: int | None) -> Indices:
        """Columns by decreasing size of their standardised coefficient, unused ones last."""
        mean, n_columns = self.combined, self.encoder.n_exog
        top = n_columns if top is None else min(top, n_columns)
        size = -np.abs(mean.coef[self.output])
        chosen = np.argpartition(size, top)[:top] if top < len(size) else np.arange(len(size))
        active = self.members.index[mean.slots[chosen[np.lexsort((chosen, size[chosen]))]]]
        unused = np.setdiff1d(np.arange(min(top + len(active), n_columns)), active)
        return np.r_[active, unused][:top]

    def standardized(self, columns: Indices) -> Floats:
        """Columns × members on the standardised scale."""
        return self._rows(self.members, columns)

    def _rows(self, ensemble: Ensemble, columns: Indices) -> Floats:
        """Columns × members, with zeros for columns that the ensemble does not hold."""
        values, held = np.zeros((len(columns), len(ensemble))), np.isin(columns, ensemble.index)
        slots = np.searchsorted(ensemble.index, columns[held])
        values[held] = ensemble.matrix(self.output)[:, slots].toarray().T
        return values

    def unpenalized_table(self) -> pd.DataFrame:
        """The table of the intercept and the unpenalised terms."""
        standardized = np.r_[np.nan, self.combined.unpenalized[0, self.output, 1:]]
        coef, members = (
            e.original_scale().unpenalized[:, self.output].T for e in (self.combined, self.members)
        )
        return self._table(self.unpenalized_names, coef[:, 0], standardized, members)

    def table(self, columns: Indices) -> pd.DataFrame:
        """The table of some penalised columns."""
        combined, members = self.combined, self.members
        return self._table(
            self.encoder.exog_labels(columns),
            self._rows(combined.original_scale(), columns)[:, 0],
            self._rows(combined, columns)[:, 0],
            self._rows(members.original_scale(), columns),
        )

    def _table(
        self, names: pd.Index, coef: Floats, standardized: Floats, members: Floats
    ) -> pd.DataFrame:
        weights = self.members.member_weights
        used = np.flatnonzero(members.any(axis=1))
        spread = np.zeros((len(members), 3 + len(_QUANTILES)))
        members = members[used]
        spread[used, 0] = np.average(members != 0, axis=1, weights=weights)
        spread[used, 1] = np.average(members > 0, axis=1, weights=weights)
        if len(weights) > 1:
            size = np.abs(members).max(axis=1)  # so that extreme units can be squared
            deviations = (members - (members @ weights)[:, None]) / size[:, None]
            spread[used, 2] = size * np.sqrt(deviations**2 @ weights / (1 - weights @ weights))
        spread[used, 3:] = _weighted_quantiles(members, weights)
        return pd.DataFrame(
            np.c_[coef, standardized, spread],
            index=names,
            columns=["coef", "std_coef", "share_used", "share_positive", "sd", *_QUANTILES],
        )


def _joined(first: pd.Index, second: pd.Index) -> pd.Index:
    """Labels in a row, each of its own type."""
    labels = np.concatenate([first.to_numpy(object), second.to_numpy(object)])
    return pd.Index(labels, tupleize_cols=False)


def _weighted_quantiles(values: Floats, weights: Floats) -> Floats:
    """Quantiles of each row. With equal weights they are numpy's default ones."""
    if len(weights) == 1:
        return values
    order = np.argsort(values, axis=1)
    values, weights = np.take_along_axis(values, order, axis=1), weights[order]
    position = weights.cumsum(axis=1) - (weights + weights[:, :1]) / 2
    position /= position[:, -1:]
    rows, quantiles = np.arange(len(values)), []
    for level in _QUANTILES.values():
        above = (position > level).argmax(axis=1)
        low, high = position[rows, above - 1], position[rows, above]
        start = values[rows, above - 1]
        quantiles.append(start + (level - low) / (high - low) * (values[rows, above] - start))
    return np.transpose(quantiles)
