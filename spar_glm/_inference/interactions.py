"""Interactions, given their main effects.

The product ``arm:g`` follows g, so on its own it is significant whenever g matters. Each
interaction is therefore replaced by what is left of it after its lower terms, whether or not the
formula has those. It is then a column like any other, and is resampled with them.

That is the whole score test only while the lower terms explain little. Otherwise they bend the
mean under any link but the identity, which looks like an interaction, and they swell the variance,
which hides one. So where their effect is evident, the null model is fitted again with them. Its
scores give the observed T and are the ones flipped, with the signs that all columns share.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby, islice
from typing import Any, cast

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from .._folds import Problem, Subset
from .._matrix import Scaling
from .._matrix.derived import JoinedSource, SteppedSource
from .._matrix.source import LocalSource
from .._solver import Primal, solve
from .._support import Floats, Indices, Mask
from .rows import NOTHING, Rows, null_model, reciprocal, rows_of, unit

# The positions of an interaction's columns, and its lower terms × rows.
Interaction = tuple[Indices, Floats]

# Lower terms are evident if their score test rejects at this level.
_EVIDENT = 0.01
# It only keeps the fit of collinear or separating terms finite.
_RIDGE = 1e-8
_BATCH_VALUES = 2**19


@dataclass(frozen=True)
class Refitted:
    """The interactions that have a null model of their own, in one view of the rows.

    Each has its `observed` T, and the K × rows `terms` whose flips are its resamples. These are
    flat rows of a sparse matrix, which is empty for every other column.
    """

    observed: Floats
    terms: Any

    def __getitem__(self, columns: Any) -> "Refitted":
        return Refitted(self.observed[columns], self.terms[columns])

    @property
    def marked(self) -> Mask:
        """Which columns are refitted."""
        return np.diff(self.terms.indptr) > 0

    def variances(self, units: Indices) -> Floats:
        """The variance of each one's flips, summed over the outputs; 0 for other columns."""
        n_outputs = self.terms.shape[1] // len(units)
        sums = self.terms @ sparse.block_diag([_membership(units)] * n_outputs, "csr")
        return (sums * sums) @ np.ones(sums.shape[1])


def beside_main_effects(
    problem: Problem, interactions: Iterable[Interaction], absent: Iterable[tuple[int, Floats]]
) -> Problem:
    """The problem of a joint fit, with what is left of each interaction after its lower terms.

    The other columns would give a main effect back to it, unless the fit has that effect too. So
    the `absent` ones follow the model's columns, each in the block of the column that it names.
    """
    if (first := next(rest := iter(interactions), None)) is None:
        return problem
    subset = null_model(problem)
    found = given_main_effects(subset, rows_of(subset)[0], [], chain([first], rest))[0].problem
    source, exempt, blocks = found.source, cast(Any, found.exempt), problem.blocks
    if added := list(absent):
        owners, values = map(np.array, zip(*added, strict=True))
        source = JoinedSource(source, LocalSource(values.T))
        exempt = np.r_[exempt[0], np.zeros((len(owners), 2), bool)], exempt[1]
        blocks = blocks and replace(blocks, codes=np.r_[blocks.codes, blocks.codes[owners]])
    return replace(problem, source=source, exempt=exempt, blocks=blocks, gaps=None)


def given_main_effects(
    subset: Subset, rows: Rows, views: Sequence[Rows], interactions: Iterable[Interaction]
) -> tuple[Subset, list[Refitted]]:
    """Take the lower terms out of each interaction. `rows` and `views` are from `rows_of`."""
    source, (n_outputs, n_rows) = subset.problem.source, rows.scores.shape
    none = rows.index[:0], np.empty(0), np.empty((0, rows.scores.size))
    left, refits = [], [[none] for _ in views]
    for index, raw in _batches(interactions, n_outputs * (n_rows + subset.unpenalized.size)):
        lower, axes = _orthonormal(rows, _standardised(subset, raw))
        values = subset.scaling[index.ravel()].apply(source.take(index.ravel()))
        values = values[:, rows.index].reshape(*index.shape, n_rows)
        values -= _flatly(rows.prepare, values) @ axes.swapaxes(1, 2) @ lower
        values[~_flatly(rows.columns, values).any(axis=2)] = 0  # and not rounding errors
        left.append((index.ravel(), subset.to_all_rows(values.reshape(-1, n_rows))))

        ranks = axes.any(axis=2).sum(axis=1)
        explained = np.square(axes @ unit(rows.scores).T).sum(axis=(1, 2))
        limit = chdtri(np.maximum(ranks, 1) * n_outputs, _EVIDENT) / (n_rows - len(rows.basis))
        if views and len(own := np.flatnonzero(explained > limit)):
            scores = _scores_beside(subset, lower[own])
            for view, found in zip(views, refits, strict=True):
                found.append((index[own].ravel(), *_tested(view, values[own], scores, ranks[own])))
    refitted = [_refitted(source.shape[1], *_stacked(own)) for own in refits]
    return _with_columns(subset, *_stacked(left)) if left else subset, refitted


def _stacked(parts: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
    return map(np.concatenate, zip(*parts, strict=True))


def _refitted(n_columns: int, index: Indices, observed: Floats, terms: Floats) -> Refitted:
    placing = _membership(index, n_columns).T.tocsr()
    return Refitted(placing @ observed, placing @ sparse.csr_array(terms))


def _membership(codes: Indices, size: int | None = None) -> Any:
    """A sparse matrix that marks the code of each entry."""
    shape = None if size is None else (len(codes), size)
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)), shape)


def _batches(interactions: Iterable[Interaction], held: int) -> Iterator[tuple[Indices, Floats]]:
    """Interactions of one shape, stacked. The fit of each holds so many values beside its own."""
    for (width, size), alike in groupby(interactions, lambda own: (len(own[0]), own[1].shape)):
        step = 1 + _BATCH_VALUES // (held + (width + size[0]) * size[1])
        while batch := list(islice(alike, step)):
            index, lower = zip(*batch, strict=True)
            yield np.array(index), np.array(lower)


def _flatly(function: Any, values: Floats) -> Floats:
    """Apply a function of vectors × rows to anything × rows."""
    return function(values.reshape(-1, values.shape[-1])).reshape(values.shape)


def _standardised(subset: Subset, lower: Floats) -> Floats:
    """Interactions × terms × the subset's rows: as they are, and ranked or clipped if columns are.

    The product was formed before that step, while a main effect comes after it.
    """
    scaler = replace(subset.problem.scaler(subset.rows), fill=False)
    scalers = [replace(scaler, winsorize=None, transform=None), *[scaler] * scaler.cleans]
    forms = [_flatly(lambda x, own=own: own.standardize(x)[1], lower) for own in scalers]
    return np.concatenate(forms, axis=1)[..., subset.rows]


def _orthonormal(rows: Rows, lower: Floats) -> tuple[Floats, Floats]:
    """The combinations of the terms that are orthonormal as `rows` treats them, and those axes.

    A term that the unpenalised design or the others determine gives 0.
    """
    left, sizes, axes = np.linalg.svd(rows.project(_flatly(rows.prepare, lower)), False)
    inverse = reciprocal(sizes, NOTHING)[..., None]
    return inverse * left.swapaxes(1, 2) @ lower, axes * (inverse > 0)


def _scores_beside(subset: Subset, lower: Floats) -> Floats:
    """Interactions × K × rows: the scores of the null model with each one's lower terms."""
    design, loss = subset.unpenalized, subset.loss
    system = Primal(
        [np.r_[design, own] for own in lower],
        len(design),
        _RIDGE * subset.null_derivatives[1].sum(),
    )
    fits = solve(loss, system, subset.null.widened(len(lower), system.n_coef))
    scores = loss.derivatives(fits.eta, fits.mu)[0]
    return unit(scores, np.linalg.norm(subset.null_derivatives[0], axis=1).max())


def _tested(view: Rows, values: Floats, scores: Floats, ranks: Indices) -> tuple[Floats, Floats]:
    """Each column's T under its interaction's scores, or its length if K is above 1; its terms."""
    n_rows, n_terms = len(view.units), len(view.basis)
    scores = unit(view.project(_flatly(view.prepare_scores, scores)), 0)
    terms = _flatly(view.columns, values)[:, :, None] * scores[:, None]
    # The fit takes degrees of freedom from the rows, and a greater share of those of the groups.
    left = 1 - ranks / (n_rows - n_terms)
    left /= 1 + (ranks + n_terms) * (1 / (view.units.max() + 1) - 1 / n_rows)
    sums = terms.sum(axis=3) * np.sqrt(left.clip(0))[:, None, None]
    observed = sums[..., 0] if sums.shape[2] == 1 else np.linalg.norm(sums, axis=2)
    return observed.ravel(), terms.reshape(observed.size, -1) / np.sqrt(1 - n_terms / n_rows)


def _with_columns(subset: Subset, index: Indices, values: Floats) -> Subset:
    """The subset in which the columns `index` have these values, and are not cleaned again."""
    problem, table = subset.problem, subset.scaling.table.copy()
    places, exempt = np.full(len(table), -1), np.zeros((len(table), 2), bool)
    if problem.exempt[0] is not None:
        exempt[:] = problem.exempt[0]
    places[index], exempt[index] = np.arange(len(index)), True
    table[index] = problem.scaler(subset.rows).standardize(values, exempt[index])[0].table
    source = SteppedSource(problem.source, partial(_replaced, places, values))
    flags: Any = exempt, problem.exempt[1]
    problem = replace(problem, source=source, exempt=flags)
    return replace(subset, problem=problem, scaling=Scaling(table))


def _replaced(places: Indices, values: Floats, chunk: Any, index: Indices) -> Floats:
    chunk, own = chunk.astype(float), places[index]
    chunk[own >= 0] = values[own[own >= 0]]
    return chunk
