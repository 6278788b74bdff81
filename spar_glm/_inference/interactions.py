"""Interactions, given their main effects.

The product ``arm:g`` follows g, so on its own it is significant whenever g matters. Each
interaction is therefore replaced by what is left of it after its lower terms, whether or not the
formula has those. It is then a column like any other, and is resampled with them.

That is the whole score test only while the lower terms explain little. Otherwise they bend the
mean under any link but the identity, which looks like an interaction, and they swell the variance,
which hides one. So where their effect is evident, the null model is fitted again with them, and
gives the observed T. The resamples still come from the scores that all columns share. T is scaled
down if they would vary less than it does, as groups or unequal variances can bring about.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby, islice
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from .._folds import Subset
from .._matrix import Scaling
from .._matrix.derived import SteppedSource
from .._solver import Primal, solve
from .._support import Floats, Indices
from .rows import NOTHING, Rows, reciprocal, unit

# The positions of an interaction's columns, and its lower terms × rows.
Interaction = tuple[Indices, Floats]

# Lower terms are evident if their score test rejects at this level.
_EVIDENT = 0.01
# It only keeps the fit of collinear or separating terms finite.
_RIDGE = 1e-8
_BATCH_VALUES = 2**19


@dataclass(frozen=True)
class Given:
    """The `subset` in which the interactions' `n_columns` are replaced.

    `refitted` is views × columns. It has T where that came from another null model, or else NaN.
    """

    subset: Subset
    refitted: Floats
    n_columns: int


def given_main_effects(
    subset: Subset, rows: Rows, views: Sequence[Rows], interactions: Iterable[Interaction]
) -> Given:
    """Take the lower terms out of each interaction. `rows` and `views` are from `rows_of`."""
    problem, (n_outputs, n_rows) = subset.problem, rows.scores.shape
    refitted, found = np.full((len(views), problem.source.shape[1]), np.nan), []
    for index, raw in _batches(interactions, n_outputs * (n_rows + subset.unpenalized.size)):
        lower, axes = _orthonormal(rows, _standardised(subset, raw))
        values = subset.scaling[index.ravel()].apply(problem.source.take(index.ravel()))
        values = values[:, rows.index].reshape(*index.shape, n_rows)
        values -= _flatly(rows.prepare, values) @ axes.swapaxes(1, 2) @ lower
        values[~_flatly(rows.columns, values).any(axis=2)] = 0  # and not rounding errors
        found.append((index.ravel(), subset.to_all_rows(values.reshape(-1, n_rows))))

        ranks = axes.any(axis=2).sum(axis=1)
        explained = np.square(axes @ unit(rows.scores).T).sum(axis=(1, 2))
        limit = chdtri(np.maximum(ranks, 1) * n_outputs, _EVIDENT) / (n_rows - len(rows.basis))
        if len(own := np.flatnonzero(explained > limit)):
            scores = _scores_beside(subset, lower[own])
            for view, of_view in zip(views, refitted, strict=True):
                of_view[index[own]] = _observed(view, values[own], scores, ranks[own])
    if not found:
        return Given(subset, refitted, 0)
    index, values = map(np.concatenate, zip(*found, strict=True))
    return Given(_with_columns(subset, index, values), refitted, len(index))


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
    return loss.derivatives(fits.eta, fits.mu)[0]


def _observed(view: Rows, values: Floats, scores: Floats, ranks: Indices) -> Floats:
    """Interactions × columns: T under each one's own scores, or its length if K is above 1."""
    n_rows, n_units = len(view.units), view.units.max() + 1
    columns, scores = _flatly(view.columns, values), _flatly(view.prepare_scores, scores)
    scores = unit(view.project(scores))
    adding = sparse.csr_array((np.ones(n_rows), (view.units, np.arange(n_rows))))

    def sandwich(by_output: Floats) -> Floats:
        products = ((columns * own[..., None, :]).reshape(-1, n_rows) for own in by_output)
        variances = sum(np.square(adding @ own.T).sum(axis=0) for own in products)
        return np.reshape(variances, columns.shape[:2])

    ratio = sandwich(unit(view.scores)) * reciprocal(sandwich(scores.swapaxes(0, 1)), 0)
    # The lower terms take degrees of freedom from the rows, and more from the groups.
    left = (1 - ranks / (n_rows - len(view.basis))) / (1 + ranks / n_units - ranks / n_rows)
    found = columns @ scores.swapaxes(1, 2)
    found = found[..., 0] if found.shape[2] == 1 else np.linalg.norm(found, axis=2)
    return found * np.sqrt(np.minimum(ratio, 1) * left.clip(0)[:, None])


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
