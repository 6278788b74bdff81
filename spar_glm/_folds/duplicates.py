"""Finding the rows that repeat one sample, which folds and resamples must keep together.

Closeness alone does not tell: any smooth spectrum has close neighbours. Copies are a set of rows
that are all much nearer to each other than to any other row, by more than chance allows. Among
points without clusters, the k-th gap between a row's log distances, times k, has the same
exponential distribution for every k. So the later gaps are the yardstick for the gap around a set.
A series or a continuum has no such sets, and is never chained together.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._support import Floats, Indices, Mask, UnfittableError
from .._support.runtime import numerics
from .neighbours import Profiles
from .problem import Problem

# Sets of up to so many rows are judged against so many later gaps, at these false discovery rates.
_LISTED, _LATER_GAPS = 24, 20
_CHANCE, _COMMON_CHANCE = 1e-3, 0.1
# A response is rare if no more rows have it.
_RARE = 10
# If this share of the rows have a near copy, so will many new rows.
_COMMON_SHARE = 0.2

Links = tuple[Indices, Indices]


def with_replicates(problem: Problem) -> tuple[Problem, int]:
    """The problem whose groups also join copies and a patient's intervals; and their number.

    Rows that are in one given group already do not count. Rows without weight have no copies.
    """
    rows, given = np.flatnonzero(problem.loss.weights), problem.groups
    with numerics():
        sets = _copies(problem, rows) if problem.source.shape[1] else np.arange(len(rows))
    if given is None and problem.loss.has_continued_rows:
        entry, end, _ = problem.loss.endog[rows].T
        sets = joined(sets, [_continued(entry, end, sets)])
    labels = np.arange(problem.source.shape[0]) if given is None else given
    firsts = np.unique(sets, return_index=True)[1][sets]
    parted = np.isin(sets, sets[labels[rows] != labels[rows[firsts]]])
    if not parted.any():
        return problem, 0
    groups = joined(labels, [(rows, rows[firsts])])
    if given is not None and not np.ptp(groups[rows]):
        raise UnfittableError(
            f"{parted.sum():,} rows have a copy, with the same or nearly the same predictors, in "
            "another group, and these copies link all groups. So no group is independent of the "
            "others. Keep each sample in one group only, or leave out groups=: copies then stay "
            "together, and batches can be an unpenalized term."
        )
    common = parted.sum() > _COMMON_SHARE * len(problem.rows)
    problem = replace(problem.grouped(groups), given_groups=labels if common else None)
    return problem, int(parted.sum())


def joined(labels: Indices, links: Sequence[Links]) -> Indices:
    """Codes from 0, shared by the rows that have one label or are linked."""
    codes = np.unique(labels, return_inverse=True)[1]
    one, other = codes[np.concatenate([np.empty((2, 0), int), *links], axis=1)]
    graph = sparse.coo_array((np.ones(len(one)), (one, other)), (codes.max() + 1,) * 2)
    return connected_components(graph, directed=False)[1][codes].astype(int)


def _copies(problem: Problem, rows: Indices) -> Indices:
    """A code for each of the rows, shared by those with nearly the same predictors."""
    profiles, which = Profiles.of(problem.source, rows)
    firsts, counts = np.unique(which, return_index=True, return_counts=True)[1:]
    if len(firsts) < 3:
        return np.arange(len(rows))
    copied, links = profiles.continuous.copy(), list[Links]()
    for view in profiles.views():
        index, distances = view.nearest(_LISTED + _LATER_GAPS + 1)
        found = [*_small_sets(index, distances, counts > 1), *_large_sets(view, index)]
        if not problem.loss.categorical:  # The rows of a small class are rightly alike.
            found.append(_same_responses(problem.loss.endog[rows[firsts]], index))
        for one, other in found:
            copied[one] = True
            links.append((firsts[one], firsts[other]))
    # Rows of zeros that outnumber any other copies are no sample: they are the controls of `arm:.`.
    copied[profiles.empty & (counts > counts[~profiles.empty].max(initial=0))] = False
    return joined(np.where(copied[which], firsts[which], np.arange(len(rows))), links)


def _widest(size: int) -> float:
    """A set's greatest width, over its distance from other rows. Large ones may be subtypes."""
    return float(np.clip(1.2 / np.sqrt(size), 0.2, 0.7))


def _small_sets(index: Indices, distances: Floats, repeated: Mask) -> Iterator[Links]:
    """Link the sets that stand apart. A profile that is `repeated` may be such a set on its own."""
    n_rows, steps = len(index), distances[:, 0]
    gaps = np.diff(np.log(distances)) * np.maximum(np.arange(index.shape[1] - 1), 1)
    keys = np.random.default_rng(0).integers(2**56, size=n_rows)[index].cumsum(axis=1)
    chances = np.ones((min(_LISTED, max(n_rows // 4, 2), gaps.shape[1] - 1), n_rows))
    for k, chance in enumerate(chances):
        is_near = distances[:, k] < _widest(k + 1) * distances[:, k + 1]
        if not len(own := np.flatnonzero(is_near & (repeated | (k > 0)))):
            continue
        # A set is closed if each of its k + 1 rows has the others as its nearest.
        own = own[(keys[index[own, : k + 1], k] == keys[own, k, None]).all(axis=1)]
        members, later = index[own, : k + 1], gaps[:, k + 1 : k + 1 + _LATER_GAPS]
        width, apart = distances[members, k].max(axis=1), distances[members, k + 1].min(axis=1)
        # Among discrete columns, many distances tie, and their gaps are no yardstick.
        usual = np.maximum(later[members].mean(axis=(1, 2)), (steps[own] / apart) ** 2 / 2)
        excess = max(k, 1) * np.log(np.maximum(apart / width, 1)) / usual
        is_tight = width < _widest(k + 1) * apart
        chance[own[is_tight]] = (1 + excess[is_tight] / later.shape[1]) ** -later.shape[1]
    # Benjamini and Hochberg's rule. Where copies are the rule, less evidence will do for each.
    ordered, ranks = np.sort(chances.min(axis=0)), np.arange(1, n_rows + 1)
    level = np.where(ranks < max(n_rows / 3, 12), _CHANCE, _COMMON_CHANCE) * ranks / n_rows
    for k, chance in enumerate(chances <= level[ordered <= level].max(initial=0)):
        yield np.flatnonzero(chance).repeat(k + 1), index[chance, : k + 1].ravel()


def _large_sets(profiles: Profiles, index: Indices) -> Iterator[Links]:
    """Link the tight sets whose rows are so many that they have no other neighbours."""
    every, near = np.arange(len(index)), index[:, :_LISTED]
    sets = joined(every, [(every.repeat(near.shape[1]), near.ravel())])
    for label in np.flatnonzero(np.bincount(sets) <= len(index) // 4):
        own = np.flatnonzero(inside := sets == label)
        squares = profiles.squares(own[:1], every)[0]
        width = max(squares[inside].max(), profiles.steps[own].max() ** 2)
        if width < _widest(len(own)) ** 2 * squares[~inside].min():
            yield own, np.full(len(own), own[0])


def _same_responses(y: Floats, index: Indices) -> Links:
    """Link neighbours with the very same, rare response, if most such rows are nearest ones.

    That finds the replicates whose predictors are too noisy to stand apart.
    """
    table = np.nan_to_num(y.reshape(len(y), -1))
    _, codes, counts = np.unique(table, return_inverse=True, return_counts=True, axis=0)
    codes = codes.ravel()
    sizes = counts[codes]
    tied = (sizes > 1) & (sizes <= min(_RARE, len(y) // 5))
    same = (codes[index] == codes[:, None]) & tied[:, None]
    if same[:, 1].sum() < max(0.5 * (sizes > 1).sum(), 8):
        same[:] = False
    rows, places = np.nonzero(same & (np.arange(index.shape[1]) < 3 * sizes[:, None]))
    return rows, index[rows, places]


def _continued(entry: Floats, end: Floats, sets: Indices) -> Links:
    """Link each row that carries on a patient's follow-up to the row that it follows.

    That is the row above it, or one of its copies in `sets`, or the only row to end at its entry.
    """
    times, codes = np.unique(np.r_[entry, end], return_inverse=True)
    start, stop = codes.reshape(2, -1)
    n_starts, n_stops = (np.bincount(own, minlength=len(times)) for own in (start, stop))
    late = np.flatnonzero(n_stops[start])
    before = np.zeros(len(times), int)
    before[stop] = np.arange(len(stop))
    above = stop[late - 1] == start[late]
    if above.sum() >= max(3, np.sum(2 * n_stops[start[late]] / len(stop))) and above.mean() > 0.4:
        return late[above], late[above] - 1
    among_copies = np.isin(sets * len(times) + start, sets * len(times) + stop)[late]
    only = (n_stops == 1)[start[late]] & ~among_copies
    # Delayed entry on a coarse scale gives such ties too, but as often with the next time.
    matched = np.minimum(n_starts, n_stops).sum()
    shifted = np.minimum(n_starts[1:], n_stops[:-1]) + np.minimum(n_starts[:-1], n_stops[1:])
    by_chance = shifted[np.diff(times) < 1.5 * np.diff(times).min()].sum() / 2
    if matched < 0.9 * np.count_nonzero(start) and matched < by_chance + 3 * np.sqrt(by_chance):
        return late[:0], late[:0]
    if np.mean(among_copies | only) < 0.9:
        raise UnfittableError(
            "Rows enter at the very times at which others leave, as the rows of one patient do, "
            "and it is not clear which belong together. Give the model their column, as in "
            'groups="patient", or groups=np.arange(len(data)) if each row is another patient.'
        )
    return late[only], before[start[late[only]]]
