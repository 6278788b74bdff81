"""The null model's scores, and the columns beside them, on rows that fall into independent units.

Rows are scaled by the roots of the null model's working weights, and the unpenalised design is
projected out. Rows in time are whitened first.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import orth

from .._folds import Problem, Subset, joined, standardize
from .._matrix.source import sampled_columns
from .._ridge import with_null_dispersion
from .._support import Floats, Indices, UnfittableError
from .serial import Series

# What is left of a column or an output, as a share of its size, when it is only rounding.
NOTHING = 1e-7
# The working weight of a row that the null model predicts perfectly, as a share of its own weight.
_LEAST_WEIGHT = 1e-8
# The same in time, as a share of the mean weight: the filter spreads a row's noise to the others.
_LEAST_IN_TIME = 0.05
# Fewer dates are no series. They get an effect each, as do so few groups of rows in time.
FEW_DATES = 12
_DISPERSION_ROUNDS = 3


@dataclass(frozen=True)
class Rows:
    """The rows in use, with a number from 0 for the unit of each, and K × rows `scores`.

    `basis` is the orthonormal unpenalised design. `prepare` does to columns what was done to it,
    and `prepare_scores` does to the scores of another fit what was done to the null model's.
    """

    index: Indices
    units: Indices
    basis: Floats
    scores: Floats
    prepare: Callable[[Floats], Floats]
    prepare_scores: Callable[[Floats], Floats] = np.asarray

    def project(self, vectors: Floats) -> Floats:
        """Each vector, less its part in the unpenalised design."""
        flat = vectors.reshape(-1, vectors.shape[-1])
        return (flat - flat @ self.basis.T @ self.basis).reshape(vectors.shape)

    def columns(self, values: Floats) -> Floats:
        """Standardised columns × rows, treated as the scores were; 0 if nothing is left of one."""
        return unit(self.project(self.prepare(values)))


def rows_of(subset: Subset) -> tuple[Rows, list[Rows]]:
    """The rows of a subset's null model, and the views of them in which a signal must show.

    There is one view, the rows themselves, unless they are in time.
    """
    inputs, weights = subset.loss.inputs, _weights(subset)
    units = numbered(subset.rows if inputs.groups is None else inputs.groups)
    if not units.any():
        raise UnfittableError("groups has a single value, so there is nothing to resample.")
    terms = inputs.terms_within_strata(subset.unpenalized)
    if inputs.strata is not None and not inputs.has_matched_sets:  # those are flipped whole
        terms = np.r_[terms, dummies(inputs.strata)]
    if inputs.time is not None:
        if (dates := numbered(inputs.time)).max() + 1 >= FEW_DATES:
            return _in_time(subset, units, terms, weights, dates)
        terms = np.r_[terms, dummies(dates)]
    return (rows := _rows(subset, units, terms, weights)), [rows]


def _in_time(
    subset: Subset, groups: Indices, terms: Floats, weights: Floats, dates: Indices
) -> tuple[Rows, list[Rows]]:
    """The whitened rows. They are viewed by date or by group, and by frequency."""
    weights, units = (
        np.maximum(weights, _LEAST_IN_TIME / len(dates)),
        joined(groups, [_same(dates)]),
    )
    crossed = groups.max() + 1 >= FEW_DATES > units.max() + 1
    if groups.max() + 1 < FEW_DATES:
        terms, units = np.r_[terms, dummies(groups)], dates
    residuals = unit(subset.null_derivatives[0] / weights, 0)
    series, terms = series_of(subset, dates, groups, residuals, terms)
    rows = _rows(subset, groups if crossed else units, terms, weights, series.whiten)
    turned = series.cosines(rows.basis), series.cosines(rows.scores)
    by_frequency = Rows(
        rows.index,
        series.units,
        *turned,
        lambda x: series.cosines(rows.prepare(x)),
        lambda s: series.cosines(rows.prepare_scores(s)),
    )
    if not crossed:
        return rows, [rows, by_frequency]

    # The filter mixes the groups of a date. Applied to the columns twice, it leaves the scores be.
    def twice(values: Floats) -> Floats:
        return unit(series.whiten(rows.columns(values) * root, transposed=True) / root)

    root, plain = np.sqrt(weights), _rows(subset, groups, terms, weights)
    return rows, [replace(plain, prepare=twice), by_frequency]


def series_of(
    subset: Subset, dates: Indices, groups: Indices, residuals: Floats, terms: Floats
) -> tuple[Series, Floats]:
    """`Series.fitted` for some residuals, with a sample of the subset's columns."""
    source = subset.problem.source
    sample = subset.scaling[sampled_columns(*source.shape)].apply(source.sample()[:, subset.rows])
    return Series.of(dates, groups).fitted(residuals, terms, unit(sample))


def _rows(
    subset: Subset,
    units: Indices,
    terms: Floats,
    weights: Floats,
    whiten: Callable[[Floats], Floats] = np.asarray,
) -> Rows:
    root, inputs = np.sqrt(weights), subset.loss.inputs
    whole = whiten(subset.null_derivatives[0] / weights) * root
    basis = orth((whiten(terms) * root).T, 1e-10).T
    scores = whole - whole @ basis.T @ basis
    size = np.linalg.norm(scores, axis=1).max()
    if inputs.time is not None and (
        len(root) < len(basis) + 4 or size < NOTHING * np.linalg.norm(whole)
    ):
        raise UnfittableError(
            "Nothing is left of the response once time is allowed for: the rows are too few, or it "
            "depends on the date alone. Use more dates, or give the model time=False if the rows "
            "are independent."
        )

    def prepare(values: Floats) -> Floats:
        return whiten(inputs.within_strata(values)) * root

    return Rows(
        subset.rows, units, basis, unit(scores, size), prepare, lambda s: whiten(s / weights) * root
    )


def null_model(problem: Problem) -> Subset:
    """All rows. A dispersion is estimated under the null hypothesis, without the columns."""
    (subset,) = standardize(problem, [problem.rows], gram=False)
    if subset.explained:
        raise UnfittableError(
            "The offset and the unpenalized terms explain the response exactly, so there is "
            "nothing left to test."
        )
    return with_null_dispersion(subset, _DISPERSION_ROUNDS)


def unit(vectors: Floats, size: float = 1.0) -> Floats:
    """Each vector scaled to length 1; or 0, if the projection left nothing of its `size`."""
    return vectors * reciprocal(np.linalg.norm(vectors, axis=-1, keepdims=True), NOTHING * size)


def reciprocal(values: Floats, least: float) -> Floats:
    """1 / values, but 0 for a value that is not above `least`."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > least)


def numbered(labels: Indices) -> Indices:
    """The labels as 0, 1, ..., in their order."""
    return np.unique(labels, return_inverse=True)[1]


def dummies(labels: Indices) -> Floats:
    """An indicator × rows for each label but the first."""
    return 1.0 * (labels == np.unique(labels)[1:, None])


def _same(labels: Indices) -> tuple[Indices, Indices]:
    """Each row, and the first that has its label."""
    return np.arange(len(labels)), np.unique(labels, return_index=True)[1][labels]


def _weights(subset: Subset) -> Floats:
    """Each row's expected information under the null model, scaled to sum to 1.

    The observed information depends on the row's own response, which would bias the resamples.
    """
    loss, eta, mu = subset.loss, subset.null.eta[0], subset.null.mu[0]
    if loss.classes:
        # The scores of probabilities near 0 and near 1 are skewed in opposite directions. With
        # working weights, sign flips then reject too often, and gain little power.
        return loss.weights
    weights = loss.information(eta, mu)
    return np.maximum(weights / weights.sum(), _LEAST_WEIGHT * loss.weights)
