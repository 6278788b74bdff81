"""The passes over X. Each serves many subsets, so folds read the data as often as one fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._matrix import SPARSE_DENSITY, HeldColumns, Scaler, Scaling, Scanned, Task, column_range
from .._support import Floats, Indices, Mask, each, track
from .problem import Problem
from .subset import Subset

Result = TypeVar("Result")

# Above this share of non-zeros, dense chunks give a Gram matrix faster.
_SPARSE_GRAM = 0.04


def batch_size(n_rows: int) -> int:
    """How many subsets share a pass. Their Gram matrices take at most about 500 MB."""
    return int(np.clip(2**26 // n_rows**2, 1, 16))


def for_subsets(
    problem: Problem,
    row_sets: Sequence[Indices],
    work: Callable[[list[Subset]], Sequence[Result]],
    gram: bool,
) -> list[Result]:
    """The one path for fitting many sets of rows: `work` gets them surveyed, a batch at a time.

    A batch's Gram matrices are freed before the next, so the results should not hold the subsets.
    """
    size = batch_size(problem.source.shape[0] if gram else 1)
    results: list[Result] = []
    starts = range(0, len(row_sets), size)
    for first in track(starts, len(starts), "Subsets of rows"):
        results += work(standardize(problem, row_sets[first : first + size], gram, first))
    return results


def standardize(
    problem: Problem, row_sets: Sequence[Indices], gram: bool, first: int = 0
) -> list[Subset]:
    """The first pass: each subset's scaling and, if wanted, its Gram matrix."""
    n_rows, exempt = problem.source.shape[0], problem.exempt[0]
    scalers = [problem.scaler(rows) for rows in row_sets]
    cleans, cost = scalers[0].cleans, len(scalers) * (5 + gram * n_rows // 8)
    extras = (exempt,) if exempt is not None and cleans else ()
    sparse_below = 0 if cleans else _SPARSE_GRAM if gram else SPARSE_DENSITY
    task = Task(partial(_standardize_chunk, scalers, gram), extras, sparse_below, cost)
    grams, tables = problem.source.scan(task)
    subsets = []
    for k, rows in enumerate(row_sets):
        scalings = Scaling(tables[:, k, 1:]), problem.unpenalized_scaling(rows)
        own = grams[k] if gram else None
        subsets.append(Subset(problem, first + k, rows, *scalings, own, tables[:, k, 0] > 0))
    return subsets


def _standardize_chunk(
    scalers: Sequence[Scaler], gram: bool, chunk: Any, exempt: Mask | None = None
) -> Scanned:
    """The Gram matrices, and for each column: if it is clipped, and its scaling."""
    n_rows = chunk.shape[1]
    ends = None
    if not all(scaler.weights.all() for scaler in scalers):  # or no row is held out
        ends = column_range(chunk)
    grams = np.empty((len(scalers), n_rows * gram, n_rows * gram))
    tables, values = [], None
    for scaler, out in zip(scalers, grams, strict=True):
        if sparse.issparse(chunk):
            scaling, out[...] = scaler.gram_of_sparse(chunk, gram)
        else:
            scaling, values = scaler.standardize(chunk, exempt, values)
            if gram:
                np.matmul(values.T, values, out=out)
        clipped = np.zeros(chunk.shape[0]) if ends is None else scaling.crosses(*ends)
        tables.append(np.hstack([clipped[:, None], scaling.table]))
    return Scanned(grams, np.stack(tables, axis=1))


def holding(
    problem: Problem, row_sets: Sequence[Indices], work: Callable[[Subset], Result], label: str
) -> list[Result]:
    """`work` for each set of rows of small data, as a subset that holds all its columns.

    So the columns are standardised only once for each, by the thread that goes on to use them.
    """
    values = np.ascontiguousarray(problem.source.take(np.arange(problem.source.shape[1])))
    ends = column_range(values)

    def one(number: int, rows: Indices) -> Result:
        scaling, held = problem.scaler(rows).standardize(values, problem.exempt[0])
        scalings, clipped = (scaling, problem.unpenalized_scaling(rows)), scaling.crosses(*ends)
        return work(Subset(problem, number, rows, *scalings, None, clipped, HeldColumns(held)))

    return each(one, list(enumerate(row_sets)), label, problem.n_threads)


def rescaled(subsets: Sequence[Subset], scales: Sequence[Floats]) -> list[Subset]:
    """The subsets with their standardised columns times `scales`, and any Gram matrix of those."""
    problem = subsets[0].problem
    scalings = tuple(s.scaling.times(scale) for s, scale in zip(subsets, scales, strict=True))
    grams: Any = [None] * len(subsets)
    if problem.needs_gram:
        cost = len(subsets) * problem.source.shape[0] // 8
        grams = problem.source.scan(Task(_grams_chunk, scalings, cost=cost)).total
    parts = zip(subsets, scalings, grams, strict=True)
    return [replace(s, scaling=scaling, gram=gram) for s, scaling, gram in parts]


def _grams_chunk(chunk: Any, *scalings: Scaling) -> Scanned:
    return Scanned(np.array([(values := scaling.apply(chunk)).T @ values for scaling in scalings]))


def correlate(subsets: Sequence[Subset], duals: Sequence[Floats]) -> list[Floats]:
    """One pass for X′a on the standardised columns: vectors × rows in, vectors × columns out.

    Each a sums to 0, so X need not be centred, and it is scaled afterwards.
    """
    source = subsets[0].problem.source
    spread_out = np.zeros((len(subsets), len(duals[0]), source.shape[0]))
    for subset, dual, out in zip(subsets, duals, spread_out, strict=True):
        out[:, subset.rows] = dual - dual.mean(axis=1, keepdims=True)
    cleaning = tuple(subset.scaling for subset in subsets if subset.scaling.cleans)
    sparse_below = 0 if cleaning else SPARSE_DENSITY
    task = Task(partial(_correlate_chunk, spread_out), cleaning, sparse_below, len(subsets))
    products = source.scan(task).per_column
    for k, subset in enumerate(subsets):
        products[:, k] *= subset.scaling.inverse_sd[:, None]
    return [products[:, k].T for k in range(len(subsets))]


def _correlate_chunk(duals: Floats, chunk: Any, *cleaning: Scaling) -> Scanned:
    chunk = chunk.astype(float, copy=False)
    if cleaning:
        products = [s.clean(chunk) @ dual.T for s, dual in zip(cleaning, duals, strict=True)]
        return Scanned(per_column=np.stack(products, axis=1))
    flat = chunk @ duals.reshape(-1, duals.shape[2]).T
    return Scanned(per_column=flat.reshape(-1, *duals.shape[:2]))


def map_columns(
    subsets: Sequence[Subset], functions: Sequence[Callable[[Floats], Floats]]
) -> list[Floats]:
    """One pass that gives each function its subset's standardised chunks, on its rows."""
    jobs = [(function, s.rows) for function, s in zip(functions, subsets, strict=True)]
    task = Task(partial(_map_chunk, jobs), tuple(s.scaling for s in subsets), cost=50 * len(jobs))
    results = subsets[0].problem.source.scan(task).per_column
    return [results[:, k] for k in range(len(subsets))]


def _map_chunk(
    jobs: Sequence[tuple[Callable[[Floats], Floats], Indices]], chunk: Any, *scalings: Scaling
) -> Scanned:
    results = [
        function(scaling.apply(chunk.take(rows, axis=1)))
        for (function, rows), scaling in zip(jobs, scalings, strict=True)
    ]
    return Scanned(per_column=np.stack(results, axis=1))
