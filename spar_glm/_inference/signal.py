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

A set of columns is tested in the same way without the other columns, and so is a block: all
columns together are one such set. Each column's own T² is compared with its own resamples. The
false discovery rate needs finer p-values than those, and gets them from a `Pool`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.stats import false_discovery_control

from .._folds import Problem, Subset
from .._matrix import Scaling, Scanned, Task
from .._support import Floats, Indices, Stream, UnfittableError
from .interactions import Interaction, Refitted, given_main_effects
from .pooling import Pool, tail_scores, tally
from .resampling import Scheme, batches, flip, permute
from .rows import NOTHING, Rows, null_model, reciprocal, rows_of, unit
from .within_groups import WithinGroups

# The most products of columns and resamples that are held at a time, and the most figures of sets.
_PRODUCT_VALUES, _SET_VALUES = 2**18, 2**21
# Statistics this close are ties, so that rounding never decides a p-value.
_TIE = 1e-9


@dataclass(frozen=True)
class Signal:
    """The outcome. `statistic`, `own`, `fdr` and `adjusted` have an entry for each column.

    `permuted` and `flipped` tell which schemes judged both statistics. `n_units` counts what was
    resampled: the groups, or else the rows. A set or block with nothing to test has NaN.
    """

    pvalue: float
    dense_pvalue: float
    sparse_pvalue: float
    statistic: Floats
    own: Floats
    fdr: Floats
    adjusted: Floats
    by_block: Floats
    by_set: Floats
    set_fdr: Floats
    permuted: bool
    flipped: bool
    n_units: int
    has_interactions: bool


@dataclass(frozen=True)
class _View:
    """The rows in one view, and the interactions that have a null model of their own."""

    subset: Subset
    rows: Rows
    refitted: Refitted

    @property
    def n_units(self) -> int:
        return int(self.rows.units.max()) + 1

    @property
    def permuted(self) -> bool:
        loss, rows = self.subset.loss, self.rows
        alike = np.ptp(loss.weights) <= _TIE * loss.weights[0] and not np.ptp(loss.offset, -1).any()
        plain = len(rows.basis) == 1 and self.n_units == len(rows.index)
        return bool(alike and loss.known.all() and plain)

    @property
    def flipped(self) -> bool:
        return not (self.permuted and self.subset.loss.classes)


@dataclass(frozen=True)
class _Totals:
    """Over some columns, sets × resamples: ΣT² and max T². `counts` is the `tally` of all T²."""

    squares: Floats
    largest: Floats
    counts: Any

    def __add__(self, other: "_Totals") -> "_Totals":
        largest = np.maximum(self.largest, other.largest)
        return _Totals(self.squares + other.squares, largest, self.counts + other.counts)


class _Run(NamedTuple):
    """One scheme's statistics, as sets × resamples; NaN for a set whose columns are all 0.

    The other fields are those of single columns: see `_resample`.
    """

    dense: Floats
    sparse: Floats
    statistic: Floats
    own: Floats
    counts: Indices


def find_signal(
    problem: Problem,
    n_resamples: int,
    seed: int,
    sets: Sequence[Indices] = (),
    interactions: Iterable[Interaction] = (),
) -> Signal:
    """Test all columns of a problem together, each alone, each block, and each of the `sets`."""
    subset = null_model(problem)
    rows, all_views = rows_of(subset)
    given, refitted = given_main_effects(subset, rows, all_views, interactions)
    views = [_View(given, *own) for own in zip(all_views, refitted, strict=True)]
    has_interactions = given is not subset

    by_view = _runs(views, [np.arange(problem.source.shape[1])], n_resamples, seed, each=True)
    (pvalue,), (dense,), (sparse,) = _pvalues(views, by_view).tolist()
    if np.isnan(pvalue):
        raise UnfittableError(
            "Every penalised predictor is constant or determined by the unpenalized terms"
            f"{' and its main effects' * has_interactions}, so there is nothing to test."
        )
    runs, stretch = [run for own in by_view for run in own], _stretch(len(rows.scores))
    adjusted = np.max([_share_at_least(run.sparse[0], run.statistic**2) for run in runs], axis=0)
    pooled = np.max([Pool(run.statistic**2 * stretch, run.counts).pvalues for run in runs], 0)
    own = np.max([run.own for run in runs], axis=0)
    own = np.where(own < 1.5 / (n_resamples + 1), np.minimum(own, pooled), own)

    blocks = problem.blocks.columns if problem.blocks else []
    by_block, by_set = (_test_sets(views, some, n_resamples, seed) for some in (blocks, sets))
    varies = runs[0].statistic != 0
    return Signal(
        pvalue,
        dense,
        sparse,
        runs[0].statistic,
        own,
        np.fmax(_benjamini_hochberg(np.where(varies, pooled, np.nan)), own),
        adjusted,
        by_block,
        by_set,
        _benjamini_hochberg(by_set),
        views[0].permuted,
        views[0].flipped,
        views[0].n_units,
        has_interactions,
    )


def _test_sets(
    views: Sequence[_View], sets: Sequence[Indices], n_resamples: int, seed: int
) -> Floats:
    """Each set's p-value. All get the same resamples, a batch of sets at a time."""
    pvalues = np.full((3, len(sets)), np.nan)
    if not len(filled := np.flatnonzero([len(own) for own in sets])):
        return pvalues[0]
    sizes = (max(WithinGroups(view.rows.units).size, view.rows.basis.size) for view in views)
    step, pools = max(1, _SET_VALUES // max(n_resamples, *sizes)), []
    for some in np.split(filled, range(step, len(filled), step)):
        by_view = _runs(views, [sets[k] for k in some], n_resamples, seed)
        pvalues[:, some] = _pvalues(views, by_view)
        pools.append([[Pool.of(tail_scores(own)) for own in by] for by in _judges(views, by_view)])
    pooled = [
        np.max([reduce(add, by_batch).pvalues for by_batch in zip(*own, strict=True)], axis=0)
        for own in zip(*pools, strict=True)
    ]
    # Where a statistic is beyond all of its resamples, the pool tells how far.
    beyond = pvalues[1:, filled].min(axis=0) < 1.5 / (n_resamples + 1)
    finer = np.where(beyond, 2 * np.min(pooled, axis=0), 1)
    pvalues[0, filled] = np.minimum(pvalues[0, filled], finer)
    return pvalues[0]


def _judges(
    views: Sequence[_View], by_view: Sequence[list[_Run]]
) -> tuple[list[Floats], list[Floats]]:
    """The resamples among which the dense statistic must stand out, and those of the sparse one."""
    pairs = zip(views, by_view, strict=True)
    dense = [run.dense for view, runs in pairs for run in (runs if view.permuted else runs[:1])]
    return dense, [run.sparse for runs in by_view for run in runs]


def _pvalues(views: Sequence[_View], by_view: Sequence[list[_Run]]) -> Floats:
    """The combined, the dense and the sparse p-value of each set: the greatest of any view."""
    found = np.empty((len(views), 3, len(by_view[0][0].dense)))
    for view, runs, of_view in zip(views, by_view, found, strict=True):
        judges = _judges([view], [runs])
        pvalues = np.array([_shares(by[0]) for by in judges])  # 2 × sets × resamples
        for own, by in zip(pvalues, judges, strict=True):
            own[:, 0] = np.max([(s >= _less_tie(s[:, :1])).mean(axis=1) for s in by], axis=0)
        # The lesser p-value of each resample, with the greater one to break ties
        combined = pvalues.min(axis=0) + pvalues.max(axis=0) / (pvalues.shape[2] + 1)
        of_view[:] = (combined <= combined[:, :1]).mean(axis=1), *pvalues[..., 0]
        of_view[:, np.isnan(runs[0].dense[:, 0])] = np.nan
    return found.max(axis=0)


def _runs(
    views: Sequence[_View], sets: Sequence[Indices], n_resamples: int, seed: int, each: bool = False
) -> list[list[_Run]]:
    """For each view, the run of each scheme. The one that judges both statistics comes first."""
    index, places = np.unique(np.concatenate(sets), return_inverse=True)
    owners = np.arange(len(sets)).repeat([len(own) for own in sets])
    members = sparse.csr_array((np.ones(len(places), bool), (places, owners)))
    rng, found = Stream.RESAMPLES.rng(seed), []
    for view in views:
        survey = _survey(view, index, members)
        schemes = [permute, flip][: 1 + view.flipped] if view.permuted else [flip, permute]
        found.append([_resample(view, survey, own, n_resamples, rng, each) for own in schemes])
    return found


class _Spread(NamedTuple):
    """Each set's B(G) and D, and the variance of any of its columns that those leave out."""

    diagonal: Floats
    unprojected: Floats
    beside: Floats | float = 0


class _Survey(NamedTuple):
    """Some `columns`, their T, columns × sets of `members`, and how many of each set are not 0.

    The `shared` spread suits resamples in which all columns have the same scores. In the `own`
    one, the `refitted` interactions have theirs.
    """

    columns: Indices
    observed: Floats
    refitted: Refitted
    members: Any
    sizes: Floats
    shared: _Spread
    own: _Spread


def _survey(view: _View, index: Indices, members: Any) -> _Survey:
    """What no resample changes."""
    subset, rows, within = view.subset, view.rows, WithinGroups(view.rows.units)

    def scan(scaling: Scaling) -> tuple[_Spread, Floats, Floats]:
        task = Task(partial(_survey_chunk, rows, within), (scaling, members), cost=5)
        totals, observed = subset.problem.source.scan(task, index)
        diagonal, sizes = totals[:, :-1], np.where(totals[:, -1:], totals[:, -1:], np.nan)
        return _Spread(diagonal, within.unprojected(diagonal, rows.basis)), sizes, observed

    shared, sizes, observed = scan(subset.scaling[index])
    own, refitted = shared, view.refitted[index]
    if refitted.marked.any():
        own = scan(subset.scaling[index].times(1.0 * ~refitted.marked))[0]
        own = own._replace(beside=(members.T @ refitted.variances(rows.units))[:, None])
        observed = np.where(refitted.marked, refitted.observed, observed)
    return _Survey(index, observed, refitted, members, sizes, shared, own)


def _survey_chunk(
    rows: Rows, within: WithinGroups, chunk: Any, scaling: Scaling, members: Any
) -> Scanned:
    """Each set's B(G) and then its size; each column's T, or its length if K is above 1."""
    columns = rows.columns(scaling.apply(chunk.take(rows.index, axis=1)))
    totals = np.zeros((members.shape[1], within.size + 1))
    for sets, places in _alike(members):
        own = columns[places]
        totals[sets, :-1] = within.of_product(own, own)
    totals[:, -1] = members.T @ (1.0 * columns.any(axis=1))
    first = unit(rows.project(rows.scores)) @ columns.T
    return Scanned(totals, first[0] if len(first) == 1 else np.linalg.norm(first, axis=0))


def _resample(
    view: _View,
    survey: _Survey,
    scheme: Scheme,
    n_resamples: int,
    rng: np.random.Generator,
    each: bool,
) -> _Run:
    """Both statistics of each set in each resample. It takes a pass for each batch.

    With `each`, there is one set. Its variance standardises the columns' statistics, and the run
    has the share of the resamples that reach each, and the `tally` of them all.
    """
    subset, rows, within = view.subset, view.rows, WithinGroups(view.rows.units)
    n_outputs, n_rows = rows.scores.shape

    def moments(scores: Floats, spread: _Spread) -> Floats:
        """The centre of ΣT², and the precision: 1 over the mean sandwich variance of a T."""
        variance = within.quadratic(scores, spread.diagonal) * n_rows / (n_rows - len(rows.basis))
        precision = reciprocal((variance + spread.beside) / survey.sizes, NOTHING**2 / n_rows)
        return np.array([within.quadratic(scores, spread.unprojected) + spread.beside, precision])

    as_observed = moments(unit(rows.project(rows.scores))[None], survey.own)
    statistic = survey.observed * np.sqrt(as_observed[1, 0, 0])
    extras = subset.scaling[survey.columns], survey.members, survey.refitted, survey.observed
    # The flips of a further output of ones are the signs themselves.
    values = np.r_[rows.scores, np.ones((int(scheme is flip), n_rows))]
    dense, sparse, reached, counts = list[Floats](), list[Floats](), np.zeros(1), np.zeros(1, int)
    for batch in batches(scheme, values, rows.units, n_resamples, rng):
        scores, signs = unit(rows.project(batch[:, :n_outputs])), batch[:, n_outputs:].copy()
        centre, precision = both = moments(scores, survey.own if signs.size else survey.shared)
        if first := not dense:
            both[..., :1] = as_observed
        function = partial(_score_chunk, rows, scores, signs, first, precision[0] if each else None)
        task = Task(function, (*extras, statistic), cost=len(scores) // 8)
        totals, own = subset.problem.source.scan(task, survey.columns)
        dense.append((totals.squares - centre) / survey.sizes * precision)
        sparse.append(totals.largest * precision)
        reached, counts = reached + own, counts + totals.counts
    return _Run(np.hstack(dense), np.hstack(sparse), statistic, reached / (n_resamples + 1), counts)


def _score_chunk(
    rows: Rows,
    scores: Floats,
    signs: Floats,
    first: bool,
    precision: Floats | None,
    chunk: Any,
    scaling: Scaling,
    members: Any,
    refitted: Refitted,
    observed: Floats,
    statistic: Floats,
) -> Scanned:
    """The totals and, given each resample's `precision`, how many reach each column's statistic."""
    columns = rows.columns(scaling.apply(chunk.take(rows.index, axis=1)))
    (n_outputs, n_rows), alike = scores.shape[1:], list(_alike(members))
    sums, largest = np.zeros((2, members.shape[1], len(scores)))
    least, reached = _less_tie(statistic**2)[:, None], np.zeros(len(columns), int)
    terms = refitted.terms[marked := np.flatnonzero(refitted.marked)].toarray().reshape(-1, n_rows)
    counts: Any = 0
    n_empty = np.count_nonzero(~columns.any(axis=1))
    step = max(32, _PRODUCT_VALUES // (len(columns) * n_outputs))
    for some in (slice(at, at + step) for at in range(0, len(scores), step)):
        squares = columns @ scores[some].swapaxes(0, 1).reshape(-1, n_rows).T
        if signs.size and len(marked):
            squares[marked] = (terms @ signs[some, 0].T).reshape(len(marked), -1)
        np.square(squares, out=squares)
        if n_outputs > 1:
            squares = squares.reshape(len(columns), n_outputs, -1).sum(axis=1)
        if first and not some.start:
            squares[:, 0] = observed**2
        for sets, places in alike:
            own = squares[places]
            sums[sets, some], largest[sets, some] = own.sum(axis=1), own.max(axis=1)
        if precision is not None:
            squares *= precision[some]
            reached += np.count_nonzero(squares >= least, axis=1)
            counts += tally(squares, _stretch(n_outputs))
            counts[0] -= n_empty * squares.shape[1]
    return Scanned(_Totals(sums, largest, counts), reached)


def _stretch(n_outputs: int) -> float:
    """A factor that keeps the pool's bins narrow: a mean over more outputs varies less."""
    return float(np.sqrt(max(n_outputs - 1, 1)))


def _alike(members: Any) -> Iterator[tuple[Indices, Any]]:
    """The sets that have equally many of a chunk's columns, and an index of sets × those columns.

    So that one operation serves many sets. No index is longer than the chunk.
    """
    by_set, width = members.tocsc(), members.shape[0]
    sizes = np.diff(by_set.indptr)
    for size in np.unique(sizes[sizes > 0]):
        sets = np.flatnonzero(sizes == size)
        for at in range(0, len(sets), step := width // size):
            own = sets[at : at + step]
            whole = size == width  # then a view will do
            yield own, None if whole else by_set.indices[by_set.indptr[own, None] + np.arange(size)]


def _benjamini_hochberg(pvalues: Floats) -> Floats:
    """The adjusted p-values. A NaN is no test, and stays."""
    adjusted, tested = pvalues.copy(), ~np.isnan(pvalues)
    adjusted[tested] = false_discovery_control(pvalues[tested])
    return adjusted


def _less_tie(values: Any) -> Any:
    return values - _TIE * (1 + np.abs(values))


def _share_at_least(resampled: Floats, values: Any) -> Any:
    """For each value, the share of the resamples that reach it."""
    below = np.searchsorted(np.sort(resampled), _less_tie(values))
    return (len(resampled) - below) / len(resampled)


def _shares(resampled: Floats) -> Floats:
    """For each value of sets × resamples, the share of its set's that reach it."""
    order, shares = resampled.argsort(axis=1), np.empty(resampled.shape)
    ordered = np.take_along_axis(resampled, order, axis=1)
    below = np.array(list(map(np.searchsorted, ordered, _less_tie(ordered))))
    np.put_along_axis(shares, order, (len(order.T) - below) / len(order.T), axis=1)
    return shares
