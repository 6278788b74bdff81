"""A resampled score test of whether the columns add anything to the unpenalised design.

Rows are scaled by the roots of the null model's working weights, and M projects the unpenalised
design out. With s its scaled scores, a column x has the score T = x′Ms / ‖Mx‖. G is the Gram
matrix of the columns Mx / ‖Mx‖, so that ΣT² = s′Gs, and B(G) is its diagonal, or its blocks within
groups. Then

    dense  = (ΣT² − s′Ds) / s′B(G)s
    sparse = max T² / s′B(G)s,

where D is the diagonal as it was before the projection, which centres the dense statistic whatever
the variances and the correlations within groups. Squares are summed over the K outputs.

The signs of s are flipped, which keeps each row's variance. Flipped scores lose variance to M that
the observed ones do not lose, and wide data magnify that into false rejections. So each resample is
projected again, and both statistics are free of its scale.

Flips also make skewed scores symmetric, as when the few large ones of a rare class all have one
sign. With skewed columns their maximum is then too small. So the sparse statistic must stand out
among permutations too: its p-value is the greater of the two.

If the null model treats all rows alike, permutations are exact unless the variances differ. Both
statistics must then stand out under both schemes. Classes need no flips there, because their
probabilities determine their variances.

Rows in time are whitened and tested twice, and the greater p-values count. Flipping dates allows
for unequal variances, and flipping frequencies for any dependence that the filter has left.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._folds import Problem, Subset
from .._matrix import Scaling, Scanned, Task
from .._support import Floats, Stream, UnfittableError
from .resampling import batches, flip, permute
from .rows import NOTHING, Rows, null_model, reciprocal, rows_of, unit
from .within_groups import WithinGroups

# The most products of columns and resamples that are held at a time.
_PRODUCT_VALUES = 2**18
# Statistics this close are ties, so that rounding never decides a p-value.
_TIE = 1e-9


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
    subset = null_model(problem)
    rng = Stream.RESAMPLES.rng(seed)
    found = [_test(subset, rows, n_resamples, rng) for rows in rows_of(subset)[1]]
    pvalues = np.max([[own.pvalue, own.dense_pvalue, own.sparse_pvalue] for own in found], axis=0)
    (pvalue, dense, sparse), adjusted = pvalues.tolist(), np.max([s.adjusted for s in found], 0)
    return replace(
        found[0], pvalue=pvalue, dense_pvalue=dense, sparse_pvalue=sparse, adjusted=adjusted
    )


def _test(subset: Subset, rows: Rows, n_resamples: int, rng: np.random.Generator) -> Signal:
    loss, n_units = subset.loss, int(rows.units.max()) + 1
    alike = np.ptp(loss.weights) <= _TIE * loss.weights[0] and not np.ptp(loss.offset, -1).any()
    permuted = (
        bool(alike and loss.known.all()) and len(rows.basis) == 1 and n_units == len(rows.index)
    )
    flipped = not (permuted and loss.classes)
    schemes = [permute, flip][: 1 + flipped] if permuted else [flip, permute]

    runs = [
        _statistics(subset, rows, batches(scheme, rows.scores, rows.units, n_resamples, rng))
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


def _statistics(
    subset: Subset, rows: Rows, resamples: Iterable[Floats]
) -> tuple[Floats, Floats, Floats]:
    """Both statistics of each resample, and the columns' scores in the first. A pass a batch."""
    n_rows, dense, sparse = len(rows.index), list[Floats](), list[Floats]()
    within = WithinGroups(rows.units)
    for batch in resamples:
        scores = unit(rows.project(batch))
        task = Task(
            partial(_score_chunk, rows, within, scores), (subset.scaling,), cost=len(scores) // 8
        )
        totals, own = subset.problem.source.scan(task)
        if not totals.n_columns:
            raise UnfittableError(
                "Every penalised predictor is constant or determined by the unpenalized terms, so "
                "there is nothing to test."
            )
        # The mean sandwich variance of the columns' scores, allowing for the degrees of freedom
        variance = within.quadratic(scores, totals.diagonal) / totals.n_columns
        variance *= n_rows / (n_rows - len(rows.basis))
        precision = reciprocal(variance, NOTHING**2 / n_rows)
        if not dense:
            statistic, diagonal = (
                own * np.sqrt(precision[0]),
                within.unprojected(totals.diagonal, rows.basis),
            )
        excess = totals.squares - within.quadratic(scores, diagonal)
        dense.append(excess / totals.n_columns * precision)
        sparse.append(totals.largest * precision)
    return np.concatenate(dense), np.concatenate(sparse), statistic


def _score_chunk(
    rows: Rows, within: WithinGroups, scores: Floats, chunk: Any, scaling: Scaling
) -> Scanned:
    """The totals, and each column's T under the first scores: its length, if K is above 1."""
    columns = rows.columns(scaling.apply(chunk.take(rows.index, axis=1)))
    n_outputs, n_rows = scores.shape[1:]
    sums, largest = np.empty((2, len(scores)))
    step = max(32, _PRODUCT_VALUES // (len(columns) * n_outputs))
    for at in range(0, len(scores), step):
        squares = scores[at : at + step].reshape(-1, n_rows) @ columns.T
        np.square(squares, out=squares)
        if n_outputs > 1:
            squares = squares.reshape(-1, n_outputs, len(columns)).sum(axis=1)
        sums[at : at + step], largest[at : at + step] = squares.sum(axis=1), squares.max(axis=1)
    diagonal, first = within.of_product(columns, columns), scores[0] @ columns.T
    totals = _Totals(sums, largest, diagonal, int(columns.any(axis=1).sum()))
    return Scanned(totals, first[0] if n_outputs == 1 else np.linalg.norm(first, axis=0))


def _share_at_least(resampled: Floats, values: Floats) -> Floats:
    """For each value, the share of the resamples that reach it."""
    below = np.searchsorted(np.sort(resampled), values - _TIE * (1 + np.abs(values)))
    return (len(resampled) - below) / len(resampled)
