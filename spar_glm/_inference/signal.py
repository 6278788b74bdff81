"""A resampled score test of whether the columns add anything to the unpenalised block.

Rows are scaled by the roots of the null model's working weights, and M projects the unpenalised
block out. With s its scaled scores, a column x has the score T = x′Ms / ‖Mx‖. G is the Gram
matrix of the columns Mx / ‖Mx‖, so that ΣT² = s′Gs, and B(G) is its diagonal, or its blocks within
groups. Then

    dense  = (ΣT² − s′Ds) / s′B(G)s
    sparse = max T² / s′B(G)s,

where D is the diagonal as it was before the projection. Squares are summed over the K outputs.

The signs of s are flipped, which keeps each row's variance. Flipped scores lose variance to M that
the observed ones do not lose, and wide data magnify that into false rejections. So each resample is
projected again, and both statistics are free of its scale.

Flips also make skewed scores symmetric, as when the few large ones of a rare class all have one
sign. With skewed columns their maximum is then too small. So the sparse statistic must stand out
among permutations too: its p-value is the greater of the two.

If the null model treats all rows alike, permutations are exact unless the variances differ. Both
statistics must then stand out under both schemes. Classes need no flips there, because their
probabilities determine their variances.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import orth

from .._folds import Problem, Subset, standardize
from .._matrix import Scaling, Scanned, Task
from .._ridge import with_null_dispersion
from .._support import Floats, Indices, RowInputs, Stream, UnfittableError
from .resampling import batches, flip, permute
from .within_groups import WithinGroups

# The most products of columns and resamples that are held at a time.
_PRODUCT_VALUES = 2**18
# Statistics this close are ties, so that rounding never decides a p-value.
_TIE = 1e-9
# What is left of a column or an output, as a share of its size, when it is only rounding.
_NOTHING = 1e-7
# The working weight of a row that the null model predicts perfectly, as a share of its own weight.
_LEAST_WEIGHT = 1e-8
_DISPERSION_ROUNDS, _DIAGONAL_ROUNDS = 3, 30


@dataclass(frozen=True)
class Signal:
    """The outcome. `statistic` and `adjusted` have an entry for each column.

    `permuted` and `flipped` tell which schemes judged both statistics. `n_units` counts what was
    resampled: the groups, or else the rows.
    """

    pvalue: float
    dense_pvalue: float
    sparse_pvalue: float
    statistic: Floats
    adjusted: Floats
    permuted: bool
    flipped: bool
    n_units: int


@dataclass(frozen=True)
class _Rows:
    """The rows in use, the roots of their weights, and an orthonormal unpenalised block."""

    index: Indices
    root: Floats
    basis: Floats
    blocks: WithinGroups
    inputs: RowInputs

    def project(self, vectors: Floats) -> Floats:
        """M times each vector."""
        flat = vectors.reshape(-1, vectors.shape[-1])
        return (flat - flat @ self.basis.T @ self.basis).reshape(vectors.shape)

    def unprojected(self, diagonal: Floats) -> Floats:
        """The D for which B(M D M) is `diagonal`, by Richardson's iteration.

        M (G − D) M then has no diagonal, so the dense statistic is centred whatever the variances
        of the rows and the correlations within groups.
        """
        found, basis, blocks = diagonal, self.basis, self.blocks
        for _ in range(_DIAGONAL_ROUNDS):
            across = blocks.times(basis, found)
            across -= across @ basis.T @ basis / 2
            found = diagonal + blocks.of_product(basis, across) + blocks.of_product(across, basis)
        return found


@dataclass(frozen=True)
class _Totals:
    """Over some columns: each resample's ΣT² and max T², B(G), and how many columns are not 0."""

    squares: Floats
    largest: Floats
    diagonal: Floats
    n_columns: int

    def __add__(self, other: "_Totals") -> "_Totals":
        return _Totals(
            self.squares + other.squares,
            np.maximum(self.largest, other.largest),
            self.diagonal + other.diagonal,
            self.n_columns + other.n_columns,
        )


def find_signal(problem: Problem, n_resamples: int, seed: int) -> Signal:
    """Test the columns of a problem."""
    subset = _null_model(problem)
    index, loss = subset.rows, subset.loss
    labels = index if problem.groups is None else problem.groups[index]
    groups = np.unique(labels, return_inverse=True)[1]
    n_units, root = int(groups.max()) + 1, np.sqrt(_working_weights(subset))
    if n_units < 2:
        raise UnfittableError("groups has a single value, so there is nothing to resample.")
    terms = loss.inputs.terms_within_strata(subset.unpenalized)
    strata = loss.inputs.strata
    if strata is not None and not loss.inputs.has_matched_sets:  # those are flipped whole
        terms = np.r_[terms, strata == np.unique(strata)[1:, None]]
    rows = _Rows(index, root, orth((terms * root).T).T, WithinGroups(groups), loss.inputs)
    alike = np.ptp(loss.weights) <= _TIE * loss.weights[0] and not np.ptp(loss.offset, -1).any()
    permuted = bool(alike and loss.known.all()) and len(rows.basis) == 1 and n_units == len(index)
    flipped = not (permuted and loss.classes)
    schemes = [permute, flip][: 1 + flipped] if permuted else [flip, permute]

    scores = rows.project(subset.null_derivatives[0] / root)
    scores = _unit(scores, np.linalg.norm(scores, axis=1).max())
    rng = Stream.RESAMPLES.rng(seed)
    runs = [
        _statistics(subset, rows, batches(scheme, scores, groups, n_resamples, rng))
        for scheme in schemes
    ]
    dense, sparse, statistic = runs[0]
    adjusted = np.max([_share_at_least(own, statistic**2) for _, own, _ in runs], axis=0)
    pvalues = np.array([_share_at_least(dense, dense), _share_at_least(sparse, sparse)])
    pvalues[1, 0] = adjusted.min()
    if permuted:
        pvalues[0, 0] = max(_share_at_least(own, own)[0] for own, _, _ in runs)
    # The lesser p-value of each resample, with the greater one to break ties
    combined = pvalues.min(axis=0) + pvalues.max(axis=0) / (n_resamples + 2)
    pvalue, parts = float(np.mean(combined <= combined[0])), pvalues[:, 0].tolist()
    return Signal(pvalue, parts[0], parts[1], statistic, adjusted, permuted, flipped, n_units)


def block_pvalues(problem: Problem, n_resamples: int, seed: int) -> Floats:
    """The p-value of each block without the others; NaN for one that has nothing to test."""
    pvalues = []
    for columns in problem.blocks.columns if problem.blocks else ():
        try:
            pvalues.append(find_signal(problem.of_columns(columns), n_resamples, seed).pvalue)
        except UnfittableError:
            pvalues.append(np.nan)
    return np.array(pvalues)


def _null_model(problem: Problem) -> Subset:
    """All rows. A dispersion is estimated under the null hypothesis, without the columns."""
    (subset,) = standardize(problem, [problem.rows], gram=False)
    if subset.explained:
        raise UnfittableError(
            "The offset and the unpenalized terms explain the response exactly, so there is "
            "nothing left to test."
        )
    return with_null_dispersion(subset, _DISPERSION_ROUNDS)


def _working_weights(subset: Subset) -> Floats:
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


def _statistics(
    subset: Subset, rows: _Rows, resamples: Iterable[Floats]
) -> tuple[Floats, Floats, Floats]:
    """Both statistics of each resample, and the columns' scores in the first. A pass a batch."""
    n_rows, dense, sparse = len(rows.index), list[Floats](), list[Floats]()
    for batch in resamples:
        scores = _unit(rows.project(batch))
        task = Task(partial(_score_block, rows, scores), (subset.scaling,), cost=len(scores) // 8)
        totals, own = subset.problem.source.scan(task)
        if not totals.n_columns:
            raise UnfittableError(
                "Every penalised predictor is constant or determined by the unpenalized terms, so "
                "there is nothing to test."
            )
        # The mean sandwich variance of the columns' scores, allowing for the degrees of freedom
        variance = rows.blocks.quadratic(scores, totals.diagonal) / totals.n_columns
        variance *= n_rows / (n_rows - len(rows.basis))
        precision = _reciprocal(variance, _NOTHING**2 / n_rows)
        if not dense:
            statistic, diagonal = own * np.sqrt(precision[0]), rows.unprojected(totals.diagonal)
        excess = totals.squares - rows.blocks.quadratic(scores, diagonal)
        dense.append(excess / totals.n_columns * precision)
        sparse.append(totals.largest * precision)
    return np.concatenate(dense), np.concatenate(sparse), statistic


def _score_block(rows: _Rows, scores: Floats, block: Any, scaling: Scaling) -> Scanned:
    """The totals, and each column's T under the first scores: its length, if K is above 1."""
    values = rows.inputs.within_strata(scaling.apply(block.take(rows.index, axis=1)))
    columns = _unit(rows.project(values * rows.root))
    n_outputs, n_rows = scores.shape[1:]
    sums, largest = np.empty((2, len(scores)))
    step = max(32, _PRODUCT_VALUES // (len(columns) * n_outputs))
    for at in range(0, len(scores), step):
        squares = scores[at : at + step].reshape(-1, n_rows) @ columns.T
        np.square(squares, out=squares)
        if n_outputs > 1:
            squares = squares.reshape(-1, n_outputs, len(columns)).sum(axis=1)
        sums[at : at + step], largest[at : at + step] = squares.sum(axis=1), squares.max(axis=1)
    diagonal, first = rows.blocks.of_product(columns, columns), scores[0] @ columns.T
    totals = _Totals(sums, largest, diagonal, int(columns.any(axis=1).sum()))
    return Scanned(totals, first[0] if n_outputs == 1 else np.linalg.norm(first, axis=0))


def _unit(vectors: Floats, size: float = 1.0) -> Floats:
    """Each vector scaled to length 1; or 0, if the projection left nothing of its `size`."""
    return vectors * _reciprocal(np.linalg.norm(vectors, axis=-1, keepdims=True), _NOTHING * size)


def _reciprocal(values: Floats, least: float) -> Floats:
    """1 / values, but 0 for a value that is not above `least`."""
    return np.divide(1, values, out=np.zeros(values.shape), where=values > least)


def _share_at_least(resampled: Floats, values: Floats) -> Floats:
    """For each value, the share of the resamples that reach it."""
    below = np.searchsorted(np.sort(resampled), values - _TIE * (1 + np.abs(values)))
    return (len(resampled) - below) / len(resampled)
