"""Stability selection on complementary halves of the rows (Shah and Samworth 2013).

Each half keeps the q columns that re-weighted ridge ranks highest, and a column is stable if a
share τ of the halves keep it. With B pairs of halves and p columns, the expected number of false
selections is at most C q² / p, where

    C = 1 / (2 (2τ − 1 − 1/2B))          for τ ≤ 3/4,
    C = 4 (1 − τ + 1/2B) / (1 + 1/B)     above that.

This is their bound for a unimodal distribution of the share of pairs in which both halves keep a
given noise column. It also assumes that no noise column is kept more often than by chance, q / p.

That fails among correlated columns, where a neighbour of an effect is kept too often, and so is a
column that has no neighbours. So the stable columns are then thinned, until their chances of being
false add up to no more than the bound; see `doubt`. Each block gets its own q and τ.

Rows in time are ranked by least squares, on the whitened columns and scores.

The columns are standardised once, on all rows, so that all halves share one Gram matrix.
"""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from statsmodels.genmod.families import Gaussian

from .._adaptive import settings
from .._adaptive.column_sets import ColumnSet, RidgePath
from .._adaptive.reweighting import first_paths, shortlist, shortlist_held, sparser_paths
from .._folds import Problem, Subset, batch_size, standardize
from .._losses import GLM, Several
from .._matrix import Columns, Scaling, for_reuse, union
from .._matrix.derived import SteppedSource
from .._matrix.source import sampled_columns
from .._ridge import with_dispersion
from .._spar import check_memory, ridge_size
from .._support import Floats, Indices, RowInputs, Stream, UnfittableError, each, norms, track
from .doubt import least_doubtful
from .rows import Rows, null_model, rows_of

_THRESHOLD, _ITERATIONS = 0.6, 2
_ATTEMPTS = 50
# The most values, over all columns, that the halves of one batch may hold.
_BATCH_VALUES = 2**26
# The stable columns are weighed against so many rivals, or as many as have so many values.
_RIVALS, _RIVAL_VALUES = 2000, 2**23


@dataclass(frozen=True)
class SelectionRule:
    """Each half keeps `n_kept` columns, and `least_count` of the halves select one."""

    n_halves: int
    n_kept: int
    least_count: int
    bound: float

    @property
    def threshold(self) -> float:
        """The frequency that selects a column."""
        return self.least_count / self.n_halves


@dataclass(frozen=True)
class Selection:
    """The `columns` that any half kept, most often kept first, and how many halves kept each.

    `n_stable` reach their threshold. They come first, led by the `n_selected`. `output` is the
    output on which a column acts most, and `share_positive` is its sign there. Each block has its
    rule, or None if it is too narrow for a bound.
    """

    rules: Sequence[SelectionRule | None]
    n_stable: int
    n_selected: int
    columns: Indices
    counts: Indices
    share_positive: Floats
    output: Indices

    @property
    def rule(self) -> SelectionRule:
        """The rule of all blocks together, with the lowest of their thresholds."""
        n_halves, n_kept, counts, bounds = zip(*map(astuple, filter(None, self.rules)), strict=True)
        return SelectionRule(n_halves[0], sum(n_kept), min(counts), sum(bounds))

    def among_first(self, n_columns: int) -> "Selection":
        """The same without any later columns."""
        kept = self.columns < n_columns
        n_stable, n_selected = (int(kept[:size].sum()) for size in (self.n_stable, self.n_selected))
        figures = self.columns, self.counts, self.share_positive, self.output
        return Selection(self.rules, n_stable, n_selected, *(own[kept] for own in figures))


def choose_rule(n_columns: int, n_pairs: int, expected_false: float) -> SelectionRule:
    """The most columns that the bound allows at the usual threshold, which rises if that is 0."""
    n_halves, least_bound = 2 * n_pairs, np.inf
    for count in range(max(int(np.ceil(_THRESHOLD * n_halves - 1e-9)), n_pairs + 2), n_halves + 1):
        threshold = count / n_halves
        # The bound holds only while the squared share of the columns kept is below `room`.
        if threshold <= 0.75:
            factor = 1 / (2 * (2 * threshold - 1 - 1 / n_halves))
            room = max(threshold - 0.5, (threshold - 0.5 - 1 / n_halves) * 4 / 3)
        else:
            factor, room = 4 * (1 - threshold + 1 / n_halves) / (1 + 1 / n_pairs), 1 / 3
        most = int(np.ceil(np.sqrt(room) * n_columns - 1e-9)) - 1
        if n_kept := int(min(np.sqrt(expected_false * n_columns / factor), most)):
            return SelectionRule(n_halves, n_kept, count, factor * n_kept**2 / n_columns)
        least_bound = factor / n_columns
    raise ValueError(
        f"expected_false={expected_false:g} cannot be promised: with {n_columns:,} predictors and "
        f"{n_halves} halves, the least bound is {least_bound:.2g}. Raise it, or n_subsamples."
    )


def select_stable(problem: Problem, n_pairs: int, expected_false: float, seed: int) -> Selection:
    """Rank the columns on each half, count, and leave out the most doubtful."""
    if problem.loss.inputs.time is None:
        whole, selection = _on_halves(problem, n_pairs, expected_false, seed)
        return _thinned(selection, whole, rows_of(whole)[0]) if selection.n_stable else selection
    rows = rows_of(whole := null_model(problem))[0]
    selection = _on_halves(_whitened(whole, rows), n_pairs, expected_false, seed)[1]
    return _thinned(selection, whole, rows) if selection.n_stable else selection


def _whitened(whole: Subset, rows: Rows) -> Problem:
    """The least-squares problem of the scores on the columns, as `rows` treats them."""
    problem, (n_outputs, n_rows) = whole.problem, (len(rows.scores), whole.problem.source.shape[0])
    weights, units = whole.to_all_rows(np.array([np.ones(len(rows.index)), rows.units]))
    inputs = replace(RowInputs.of(n_rows, var_weights=weights), groups=units.astype(int))
    y = whole.to_all_rows(rows.scores).T * np.sqrt(len(rows.index))
    loss = Several(GLM(Gaussian()), np.ones((n_outputs, 3))).loss(y, inputs)
    source = SteppedSource(problem.source, partial(_whitened_chunk, rows, whole.scaling))
    return Problem(source, loss, rows.index, np.empty((0, n_rows)), blocks=problem.blocks)


def _whitened_chunk(rows: Rows, scaling: Scaling, chunk: Any, index: Indices) -> Floats:
    values = np.zeros(chunk.shape)
    values[:, rows.index] = rows.columns(scaling[index].apply(chunk.take(rows.index, axis=1)))
    return values


def _thinned(selection: Selection, whole: Subset, rows: Rows) -> Selection:
    """Select as many of the stable columns as the bound allows, and put them first."""
    problem, n_stable = whole.problem, selection.n_stable
    n_rows, p = problem.source.shape
    rivals = selection.columns[: n_stable + min(_RIVALS, _RIVAL_VALUES // n_rows)]
    sample = np.setdiff1d(sampled_columns(n_rows, p), rivals[:n_stable])
    index = np.union1d(rivals, sample)
    values = whole.scaling[index].apply(problem.source.take(index).take(rows.index, axis=1))
    values = rows.columns(values)
    codes = problem.blocks.codes if problem.blocks else np.zeros(p, int)
    sizes = np.bincount(codes, whole.scaling.inverse_sd > 0)
    priors = 1 / (np.count_nonzero(sizes) * sizes[codes[rivals]])
    own, sampled = (values[np.searchsorted(index, some)] for some in (rivals, sample))
    chosen = least_doubtful(rows, own, priors, n_stable, sampled, selection.rule.bound)
    order = np.r_[chosen, np.delete(np.arange(len(selection.columns)), chosen)]
    figures = selection.columns, selection.counts, selection.share_positive, selection.output
    return Selection(selection.rules, n_stable, len(chosen), *(own[order] for own in figures))


def _on_halves(
    problem: Problem, n_pairs: int, expected_false: float, seed: int
) -> tuple[Subset, Selection]:
    """The subset of all rows, and the columns that are stable on its halves."""
    halves = draw_halves(problem, n_pairs, Stream.HALVES.rng(seed))
    # All halves share one dispersion: it only weighs the rows, and half of them tell it badly.
    rows, problem = problem.rows, with_dispersion(problem, [problem.rows])
    # With the rows of a half, the problem chooses the linear algebra that suits the halves.
    problem = replace(problem, rows=halves[0], distributions=())
    p = problem.source.shape[1]
    per_half = 3 * len(problem.loss.y) * p
    size = int(np.clip(_BATCH_VALUES // per_half, 1, batch_size(len(halves[0]))))
    held = ridge_size(problem, size) + size * per_half + shortlist_held(problem)
    check_memory(problem, {"the ridge fits to the halves. Use fewer rows or columns.": held})
    (whole,) = standardize(problem, [rows], problem.needs_gram)
    scaling = whole.scaling
    n_varying = np.count_nonzero(scaling.inverse_sd)
    if n_varying < 2:
        raise UnfittableError(
            f"stability needs at least 2 penalised predictors that vary, and there are {n_varying}."
        )
    codes = problem.blocks.codes if problem.blocks else np.zeros(len(scaling.table), int)
    rules = _block_rules(np.bincount(codes, scaling.inverse_sd > 0), n_pairs, expected_false)

    kept, starts = [], range(0, len(halves), size)
    for at in track(starts, len(starts), "Halves"):
        batch = [whole.restrict(half) for half in halves[at : at + size]]
        kept += _rank_batch(codes, [rule.n_kept if rule else 0 for rule in rules], batch)
    columns, coef = zip(*kept, strict=True)
    return whole, _count(rules, codes, np.concatenate(columns), np.hstack(coef))


def _block_rules(sizes: Floats, n_pairs: int, expected_false: float) -> list[SelectionRule | None]:
    """The rule for each block, given its number of varying columns."""
    rules: list[SelectionRule | None] = [None] * len(sizes)
    for k, size in enumerate(sizes.astype(int).tolist()):
        try:
            rules[k] = choose_rule(max(size, 1), n_pairs, expected_false / len(sizes))
        except ValueError:
            if size == sizes.max():
                raise
    return rules


def draw_halves(problem: Problem, n_pairs: int, rng: np.random.Generator) -> list[Indices]:
    """Pairs of halves, each of which can be fitted. They share out the response, and no group.

    `assign_folds` will not do: it places groups by their size, and so alike in every draw.
    """
    rows, loss = problem.rows, problem.loss.take(problem.rows)
    labels = rows if problem.groups is None else problem.groups[rows]
    _, first, groups = np.unique(labels, return_index=True, return_inverse=True)
    if len(first) < 2:
        raise UnfittableError("groups has a single value, so the rows cannot be halved.")
    strata = loss.fold_key[first]
    if not (loss.categorical and (strata[groups] == loss.fold_key).all()):
        means = np.bincount(groups, loss.fold_key) / np.bincount(groups)
        cuts = np.linspace(0, 1, np.clip(len(means) // 4, 1, 4) + 1)[1:-1]
        ends = np.quantile(means, cuts)
        strata = np.searchsorted(ends, means) + np.searchsorted(ends, means, side="right")

    def pair() -> list[Indices]:
        for _ in range(_ATTEMPTS):
            place = np.lexsort((rng.random(len(strata)), strata)).argsort()
            side = (place + rng.integers(2))[groups] % 2
            halves = [rows[side == 0], rows[side == 1]]
            if not (cause := _fault(problem, halves[0]) or _fault(problem, halves[1])):
                return halves
        raise UnfittableError(
            f"stability cannot halve these data: the rows of one half {cause}. Each half needs "
            "rows or groups of two classes, or with events, or with different values."
        )

    return [half for _ in range(n_pairs) for half in pair()]


def _fault(problem: Problem, rows: Indices) -> str | None:
    least = 3 + len(problem.unpenalized)
    return f"are fewer than {least}" if len(rows) < least else problem.fault(rows)


def _rank_batch(
    codes: Indices, n_kept: Sequence[int], subsets: list[Subset]
) -> list[tuple[Indices, Floats]]:
    problem = subsets[0].problem
    paths = first_paths(subsets, [problem.loss.distribution.ratios[settings.PILOT]])
    lists = [shortlist(path, problem) for path in paths]
    # The halves have one scaling, so they share their standardised columns too.
    index = union(lists, problem.source.shape[1])
    columns = subsets[0].columns(problem.source.near(index), index)
    jobs = [(index, columns, *job, codes, n_kept) for job in zip(paths, lists, strict=True)]
    return each(_leading, jobs, "Ranking", problem.n_threads)


def _leading(
    index: Indices,
    columns: Columns,
    first: RidgePath,
    listed: Indices,
    codes: Indices,
    n_kept: Sequence[int],
) -> tuple[Indices, Floats]:
    """The columns that one half keeps, and their coefficients."""
    pilot = first.alphas[first.pilot]
    if not pilot.any():  # the null model explains this half, or no column varies in it
        return listed[:0], pilot[:, :0]
    values = for_reuse(columns.select(np.searchsorted(index, listed)))
    listed_columns = ColumnSet(first.ridge.subset, listed, values)
    (path,) = sparser_paths(first, listed_columns, [_ITERATIONS], multiples=[1])
    coef = path.alphas[0]
    size, kept = norms(coef), np.zeros(len(path.columns), bool)
    for block, most in enumerate(n_kept):
        own = size[at := codes[path.columns] == block]
        # Columns that tie with the first one left out go with it, so that order does not matter.
        kept[at] = own > (np.sort(own)[-most - 1] * (1 + 1e-6) if len(own) > most else 0)
    return path.columns[kept], coef[:, kept]


def _count(
    rules: Sequence[SelectionRule | None], codes: Indices, kept: Indices, coef: Floats
) -> Selection:
    columns, which, counts = np.unique(kept, return_inverse=True, return_counts=True)
    sizes = np.array([np.bincount(which, np.abs(own)) for own in coef])
    # The last of equal outputs, so that two classes read as they do under the binomial family
    output = len(coef) - 1 - (sizes >= sizes.max(axis=0) * (1 - 1e-6))[::-1].argmax(axis=0)
    positive = np.bincount(which, coef[output[which], np.arange(len(kept))] > 0) / counts
    selected = (
        counts >= np.array([rule.least_count if rule else np.inf for rule in rules])[codes[columns]]
    )
    order = np.lexsort((-norms(sizes).astype(np.float32), -counts, ~selected))
    figures = columns[order], counts[order], positive[order], output[order]
    return Selection(rules, int(selected.sum()), 0, *figures)
