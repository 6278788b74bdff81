"""Coefficients under the user's names: their average, and their spread over the members."""

import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._fitted import Aggregate, Ensemble
from .._matrix import WIDTHS
from .._responses import Presenter
from .._support import Floats, Indices, cached_property, norms, quiet

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


@dataclass
class Coefficients:
    """One output of the chosen members of a fit, with the names of their terms.

    The members have standardised predictors, and linear predictors in the user's units.
    """

    members: Ensemble
    aggregate: Aggregate
    presenter: Presenter
    output: int = 0

    @classmethod
    def of(cls, members: Ensemble, aggregate: Aggregate, presenter: Presenter) -> "Coefficients":
        """From members on the solver's scale."""
        if np.ndim(units := presenter.distribution.units):
            coef, unpenalized = members.coef * units, members.unpenalized * units
            members = replace(members, coef=coef, unpenalized=unpenalized)
        return cls(members, aggregate, presenter)

    def of_output(self, output: int) -> "Coefficients":
        """Another output. It shares what has been computed."""
        other = copy.copy(self)
        other.output = output
        return other

    @cached_property
    def combined(self) -> Ensemble:
        """The average, as one member."""
        one = self.members.combined(self.aggregate)
        if self.aggregate == "mean":
            return one
        centred = self.presenter.centred
        return replace(one, coef=centred(one.coef), unpenalized=centred(one.unpenalized))

    @property
    def _shown(self) -> slice:
        """The unpenalised terms that users see. A Cox model's intercept is not among them."""
        return slice(0 if self.presenter.has_intercept else 1, None)

    @cached_property
    def unpenalized_names(self) -> pd.Index:
        """The intercept and the unpenalised terms."""
        return joined(pd.Index(["Intercept"]), self.presenter.encoder.unpenalized_names)[
            self._shown
        ]

    @cached_property
    def names(self) -> pd.Index:
        """All terms, in the order of `params`."""
        return joined(self.unpenalized_names, self.presenter.encoder.exog_names)

    def intercepts(self, ensemble: Ensemble) -> Floats:
        """Members × K on the original scale, even if users see none."""
        return self._unpenalized(ensemble)[..., 0]

    @cached_property
    def _lower_terms(self) -> Any:
        """The way from centred interactions to the formula's terms, unless transformed."""
        encoder = self.presenter.encoder
        if self.members.scaling.table.shape[1] == WIDTHS[2]:
            return None
        if (lower := encoder.lower_terms) is None or not encoder.snv:
            return lower
        normalised = np.r_[np.zeros(1 + encoder.unpenalized.width), encoder.snv_blocks() >= 0]
        return sparse.csr_array(lower.multiply(normalised @ abs(lower) == 0))

    def _from_interactions(self, original: Ensemble, terms: Indices) -> Floats:
        """Members × K × some terms: what centred interactions add to their coefficients."""
        if self._lower_terms is None:
            return np.zeros((len(original), len(original.coef), 1))
        lower, size = self._lower_terms[terms], original.unpenalized.shape[2]
        own = lower[:, size + original.index].T
        added = [(original.matrix(k) @ own).toarray() for k in range(len(original.coef))]
        return np.stack(added, axis=1) + original.unpenalized @ lower[:, :size].toarray().T

    def _unpenalized(self, ensemble: Ensemble) -> Floats:
        """Members × K × the intercept and the unpenalised terms, on the original scale."""
        original = ensemble.original_scale()
        terms = np.arange(original.unpenalized.shape[2])
        return original.unpenalized + self._from_interactions(original, terms)

    def _penalized(self, ensemble: Ensemble, columns: Indices) -> Floats:
        """Some columns × members, on the original scale."""
        original = ensemble.original_scale()
        added = self._from_interactions(original, original.unpenalized.shape[2] + columns)
        return self._rows(original, columns) + added[:, self.output].T

    @cached_property
    def implied(self) -> Indices:
        """The columns that have a coefficient only through an interaction."""
        if self._lower_terms is None:
            return np.empty(0, int)
        mean = self.combined
        active, size = mean.index[mean.slots], mean.unpenalized.shape[2]
        terms = np.r_[np.flatnonzero(mean.unpenalized.any(axis=(0, 1))), size + active]
        return np.setdiff1d(self._lower_terms[size:][:, terms].nonzero()[0], active)

    def dense(self, ensemble: Ensemble) -> Floats:
        """Members × K × terms on the original scale, for all outputs."""
        original, size = ensemble.original_scale(), len(self.unpenalized_names)
        values = np.zeros((size + self.presenter.encoder.n_exog, len(ensemble.coef), len(ensemble)))
        values[:size] = original.unpenalized[..., self._shown].T
        owners = ensemble.of_entries(np.arange(len(ensemble)))
        values[size + ensemble.index[ensemble.slots], :, owners] = original.coef.T
        if self._lower_terms is not None:
            terms = np.arange(self._lower_terms.shape[0])
            values += self._from_interactions(original, terms[self._shown]).T
        return values.T

    def leading(self, top: int | None, jointly: bool = False) -> Indices:
        """Columns by decreasing size of their standardised coefficient, unused ones last.

        `jointly` takes the norm over all outputs, with each response on a common scale.
        """
        mean, n_columns = self.combined, self.presenter.encoder.n_exog
        top = n_columns if top is None else min(top, n_columns)
        size = norms(
            mean.coef / self.presenter.distribution.units if jointly else mean.coef[[self.output]]
        )
        active = np.r_[self.members.index[mean.slots[largest(size, top)]], self.implied]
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
            self._unpenalized(e)[:, self.output].T for e in (self.combined, self.members)
        )
        shown = self._shown
        return self._table(
            self.unpenalized_names, coef[shown, 0], standardized[shown], members[shown]
        )

    def table(self, columns: Indices) -> pd.DataFrame:
        """The table of some penalised columns."""
        combined, members = self.combined, self.members
        return self._table(
            self.presenter.encoder.exog_labels(columns),
            self._penalized(combined, columns)[:, 0],
            self._rows(combined, columns)[:, 0],
            self._penalized(members, columns),
        )

    def _table(
        self, names: pd.Index, coef: Floats, standardized: Floats, members: Floats
    ) -> pd.DataFrame:
        weights = self.members.output_weights[self.output]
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


def largest(size: Floats, top: int) -> Indices:
    """The positions of the `top` largest sizes, in decreasing order. Of equals, the first wins."""
    least = np.partition(size, -top)[-top] if 0 < top < len(size) else 0
    above = np.flatnonzero(size > least)
    above = above[np.argsort(-size[above], kind="stable")]
    return np.r_[above, np.flatnonzero(size == least)][:top]


def joined(first: pd.Index, second: pd.Index) -> pd.Index:
    """Labels in a row, each of its own type."""
    labels = np.concatenate([first.to_numpy(object), second.to_numpy(object)])
    return pd.Index(labels, tupleize_cols=False)


def _weighted_quantiles(values: Floats, weights: Floats) -> Floats:
    """Quantiles of each row. With equal weights they are numpy's default ones.

    Each is the mean over a window of the weight, as wide as one of Kish's effective members
    (Akinshin 2023), so that light members cannot pull it away from a heavy one.
    """
    order, width = np.argsort(values, axis=1), weights @ weights
    values, reached = np.take_along_axis(values, order, axis=1), weights[order].cumsum(axis=1)
    quantiles = []
    for level in _QUANTILES.values():
        passed = np.clip((reached - level * (1 - width)) / width, 0, 1)
        quantiles.append((np.diff(passed.round(12), prepend=0) * values).sum(axis=1))
    return np.transpose(quantiles)


def exponentiated(table: pd.DataFrame) -> pd.DataFrame:
    """A table of coefficients or effects as ratios. Shares stay, and ``sd`` has no counterpart."""
    table = table.drop(columns="sd", errors="ignore")
    logs = table.columns.difference(["share_used", "share_positive"])
    with quiet():
        table[logs] = np.exp(table[logs])
    return table
