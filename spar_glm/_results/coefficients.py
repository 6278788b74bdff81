"""Coefficients under the user's names: their average, and their spread over the members."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._fitted import Ensemble, Predictor
from .._matrix import WIDTHS
from .._responses import Presenter
from .._support import Floats, Indices, cached_property, norms, quiet

_QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}


class Coefficients:
    """The chosen `members` of a fit, and their `mean` or median as one member.

    Both have standardised predictors, and linear predictors in the user's units. Terms are
    numbered as the intercept, the unpenalised terms, and from `first` on the penalised columns.
    If it `marks_ranks`, the name of a column that enters by its normal score says so.
    """

    def __init__(self, predictor: Predictor, presenter: Presenter, marks_ranks: bool) -> None:
        self._encoder, self._units = presenter.encoder, presenter.distribution.units
        self._predictor, self.first = predictor, 1 + self._encoder.unpenalized.width
        self.members = predictor.members.times(np.ravel(self._units))
        self.mean = one = self.members.combined(predictor.choice.aggregate)
        if predictor.choice.aggregate == "median":
            centred = presenter.centred
            self.mean = replace(one, coef=centred(one.coef), unpenalized=centred(one.unpenalized))
        self._ranked = self.members.index[self.members.scaling.scored if marks_ranks else []]
        # Users see no intercept of a Cox model.
        self.unpenalized = np.arange(0 if presenter.has_intercept else 1, self.first)

    def terms(self, columns: Indices | None = None) -> tuple[Indices, pd.Index]:
        """The numbers and the names of the unpenalised terms, and of some columns or all."""
        own = joined(pd.Index(["Intercept"]), self._encoder.unpenalized_names)[self.unpenalized]
        numbers, names = self.penalized(columns)
        return np.r_[self.unpenalized, numbers], joined(own, names)

    def penalized(self, columns: Indices | None) -> tuple[Indices, pd.Index]:
        """The same without the unpenalised terms."""
        encoder = self._encoder
        names = encoder.exog_names if columns is None else encoder.exog_labels(columns)
        columns = np.arange(encoder.n_exog) if columns is None else columns
        if len(at := np.flatnonzero(np.isin(columns, self._ranked))):
            marked = names.to_numpy(object, copy=True)
            marked[at] = [f"rank({name})" for name in names[at]]
            names = pd.Index(marked, tupleize_cols=False)
        return self.first + columns, names

    def original(self, ensemble: Ensemble, terms: Indices, outputs: Sequence[int] = ()) -> Floats:
        """Members × outputs × terms, for the formula's own terms in their own units."""
        return picked(ensemble.original_scale(), terms, outputs, self._lower_terms)

    def intercepts(self, ensemble: Ensemble) -> Floats:
        """Members × K on the original scale, even if users see none."""
        return self.original(ensemble, np.zeros(1, int))[..., 0]

    @cached_property
    def _lower_terms(self) -> Any:
        """The way from centred interactions to the formula's terms, unless transformed."""
        encoder = self._encoder
        if self.members.scaling.table.shape[1] == WIDTHS[2]:
            return None
        if (lower := encoder.lower_terms) is None or not encoder.snv:
            return lower
        normalised = np.r_[np.zeros(self.first), encoder.snv_blocks() >= 0]
        return sparse.csr_array(lower.multiply(normalised @ abs(lower) == 0))

    @cached_property
    def implied(self) -> Indices:
        """The columns that have a coefficient only through an interaction."""
        if self._lower_terms is None:
            return np.empty(0, int)
        mean, active = self.mean, self.mean.index[self.mean.slots]
        terms = np.r_[np.flatnonzero(mean.unpenalized.any(axis=(0, 1))), self.first + active]
        return np.setdiff1d(self._lower_terms[self.first :][:, terms].nonzero()[0], active)

    def slopes(self) -> Floats:
        """K × all terms but the intercept: the average slopes of any fit, on the solver's scale."""
        mean, slopes = self.mean, self._predictor.effects
        others = sum(part.unpenalized[0, :, 1:] for part in self._predictor.parts)
        if slopes is None:
            slopes = np.zeros((len(mean.coef), self._encoder.n_exog))
            slopes[:, mean.index[mean.slots]] = mean.coef / self._units
        return np.hstack([mean.unpenalized[0, :, 1:] / self._units + others, slopes])

    def leading(self, top: int, output: int | None = None) -> Indices:
        """Columns by decreasing size of their standardised coefficient, unused ones last.

        Without an `output`, that is the norm over all, with each response on a common scale.
        """
        mean = self.mean
        size = norms(mean.coef / self._units if output is None else mean.coef[[output]])
        active = np.r_[mean.index[mean.slots[largest(size, top)]], self.implied]
        unused = np.setdiff1d(np.arange(min(top + len(active), self._encoder.n_exog)), active)
        return np.r_[active, unused][:top]

    def table(self, output: int, terms: Indices, names: pd.Index) -> pd.DataFrame:
        """One output's rows of `coef_table`."""
        coef = self.original(self.mean, terms, [output])[0, 0]
        standardized = np.where(terms > 0, picked(self.mean, terms, [output])[0, 0], np.nan)
        members = self.original(self.members, terms, [output])[:, 0].T
        used, weights = np.flatnonzero(members.any(axis=1)), self.members.output_weights[output]
        members, spread = members[used], np.zeros((len(terms), 3 + len(_QUANTILES)))
        spread[used, 0] = np.average(members != 0, axis=1, weights=weights)
        spread[used, 1] = np.average(members > 0, axis=1, weights=weights)
        if len(weights) > 1:
            size = np.abs(members).max(axis=1)  # so that extreme units can be squared
            deviations = (members - (members @ weights)[:, None]) / size[:, None]
            spread[used, 2] = size * np.sqrt(deviations**2 @ weights / (1 - weights @ weights))
        spread[used, 3:] = _weighted_quantiles(members, weights)
        columns = ["coef", "std_coef", "share_used", "share_positive", "sd", *_QUANTILES]
        return pd.DataFrame(np.c_[coef, standardized, spread], names, columns)


def picked(ensemble: Ensemble, terms: Indices, outputs: Sequence[int], lower: Any = None) -> Floats:
    """Members × `outputs` (or all) × some terms, with what any interactions add to `lower` ones."""
    first = ensemble.unpenalized.shape[2]
    held = np.r_[:first, first + ensemble.index]
    found = np.flatnonzero(np.isin(terms, held))
    entries = np.ones(len(found)), (np.searchsorted(held, terms[found]), found)
    picks = sparse.csr_array(entries, (len(held), len(terms)))
    picks = picks if lower is None else picks + lower[terms][:, held].T
    of_terms, of_columns = picks[:first], picks[first:]
    values = [
        (ensemble.matrix(k) @ of_columns).toarray() + ensemble.unpenalized[:, k] @ of_terms
        for k in outputs or range(len(ensemble.coef))
    ]
    return np.stack(values, axis=1)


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
