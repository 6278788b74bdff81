"""What the training rows look like as a whole, so that a row unlike them can be noticed.

A row's distance is Mahalanobis's under a covariance that has the leading principal components of
some standardised columns, and one variance λ, the mean of the other eigenvalues, in all directions:

    distance² = Σ score² / (eigenvalue + λ) + ‖what the components leave‖² / λ.

That joins Hotelling's T² and the Q residual of chemometrics. Training rows are nearer than new rows
will be, so the limit comes from rows that were left out of the components.
"""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from .._folds import Problem
from .._matrix import Columns, Scaling
from .._support import Floats, Indices, Mask, Matrix, evenly, product

# These bound the time and the file.
_COLUMNS, _ROWS, _COMPONENTS, _ROWS_PER_COMPONENT = 400, 400, 20, 3
_FOLDS, _LEAST_ROWS = 5, 10
# The components would show the values of a row whose leverage on them is higher than this. The same
# holds for a group of up to so many rows, which may be the replicates of one patient.
_MOST_LEVERAGE, _SMALL_GROUP = 0.75, 10
# The limit is the second of these quantiles of the left-out distances. A few odd training rows must
# not raise it, so it is at most this power of the first, relative to the median.
_QUANTILES, _TAIL = (0.75, 0.99), 3
# It is widened by 1 + this / rows, because the columns' scales have seen the left-out rows.
_WIDENING = 2
# A single wild value is the fence's business, so it counts for only so many standard deviations.
_MOST_DEVIATIONS = 8.0


@dataclass(frozen=True)
class Reference:
    """The columns `index`, their centre and their components (components × columns).

    `variances` are those along the components, and last that in any other direction. They are
    scaled so that a typical left-out row has the distance 1. The centre is 0 in a new fit: a second
    mean, of slightly different rows or values, would give away those in which the two differ.
    """

    index: Indices
    scaling: Scaling
    centre: Floats
    components: Matrix
    variances: Annotated[Floats, "(0, inf)"]
    limit: Annotated[float, "[0, inf)"]

    def distances(self, values: Floats) -> Floats:
        """The distances of standardised columns × rows."""
        values = np.clip(values, -_MOST_DEVIATIONS, _MOST_DEVIATIONS) - self.centre[:, None]
        squares = np.square(product(self.components, values))
        return _distances(squares, np.einsum("ji,ji->i", values, values), self.variances)

    def admitting(self, distances: Floats) -> "Reference":
        """The same, with a limit wide enough for new rows at these distances."""
        known = distances[~np.isnan(distances)]
        return replace(self, limit=max(self.limit, _limit(known))) if len(known) else self


def _limit(distances: Floats) -> float:
    """The distance that few rows exceed, from those of rows that the components have not seen."""
    usual, rare = np.quantile(distances, _QUANTILES, method="higher")
    typical = np.median(distances) or 1.0
    return float(min(rare, typical * (usual / typical) ** _TAIL) * (1 + _WIDENING / len(distances)))


def _distances(squares: Floats, lengths: Floats, variances: Floats) -> Floats:
    """From the rows' squared scores and squared lengths, for one set of components or several."""
    rest = np.maximum(lengths - squares.sum(axis=-2), 0) / variances[..., -1:]
    return np.sqrt((squares / variances[..., :-1, None]).sum(axis=-2) + rest)


def reference_of(
    problem: Problem, index: Indices, scaling: Scaling, columns: Columns, used: Indices
) -> Reference | None:
    """From the standardised `columns` `index`, of which those in `used` count in predictions.

    Predictions read those anyway. There is none without columns, or with too few rows.
    """
    places = evenly(np.flatnonzero(np.isin(index, used) & (scaling.inverse_sd > 0)), _COLUMNS)
    rows = evenly(problem.rows, _ROWS)
    if not len(places) or len(rows) < _LEAST_ROWS:
        return None
    values = columns.select(places).on_rows(rows).dense()
    values = np.clip(values, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
    rng = np.random.default_rng(0)
    labels = rows if problem.groups is None else problem.groups[rows]
    _, units, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    small = np.flatnonzero((sizes > 1) & (sizes <= _SMALL_GROUP))
    persons = np.r_[np.eye(len(rows), dtype=bool), units == small[:, None]]
    # A few large groups are centres or batches, and new rows may well come from one of them.
    if len(sizes) <= 2 * _FOLDS and (len(sizes) < _FOLDS or sizes.max() > _SMALL_GROUP):
        units = np.arange(len(rows))
    fold = rng.permutation(units.max() + 1)[units] % _FOLDS
    trained = fold != np.arange(_FOLDS + 1)[:, None]  # the last has all rows
    size = min(_COMPONENTS, len(rows) // _ROWS_PER_COMPONENT, len(places) - 1)
    duals, variances, distances = _components(values, trained, persons, size, rng)
    left_out = distances[fold, np.arange(len(rows))]
    typical = float(np.median(left_out)) or 1.0
    shape = np.zeros(len(values)), (values @ duals[-1]).T, variances[-1] * typical**2
    return Reference(index[places], scaling[places], *shape, _limit(left_out / typical))


def _without_persons(basis: Floats, persons: Mask, n_rows: int) -> Floats:
    """Confine an orthonormal basis of centred rows to what gives exposed persons no weight."""
    sums, sizes = persons @ basis, persons.sum(axis=1)
    exposed = np.square(sums).sum(axis=1) > _MOST_LEVERAGE * sizes * (1 - sizes / n_rows) + 1e-9
    if not exposed.any():
        return basis
    return basis - basis @ np.linalg.pinv(sums[exposed], 1e-9) @ sums[exposed]


def _components(
    values: Floats, trained: Floats, persons: Mask, size: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """For each set of rows: its components as sums of rows, their variances, and all distances.

    One step of subspace iteration on the Gram matrix finds them well enough, for all sets at once.
    `persons` marks, in each of its rows, some rows whose mean the components must not show.
    """
    gram, counts = values.T @ values, trained.sum(axis=1, keepdims=True)
    weights = trained / counts

    def centred(vectors: Floats) -> Floats:
        return (vectors - weights[:, None] @ vectors) * trained[..., None]

    basis = centred(np.linalg.qr(centred(gram @ centred(rng.normal(size=(len(gram), size)))))[0])
    for own, own_rows in zip(basis, trained, strict=True):
        own[:] = _without_persons(own, persons & own_rows, own_rows.sum())
    products = gram @ basis
    eigenvalues, rotation = np.linalg.eigh(basis.swapaxes(1, 2) @ products)
    towards = weights @ gram
    lengths = gram.diagonal() - 2 * towards + (towards * weights).sum(axis=1, keepdims=True)
    total = (lengths * trained).sum(axis=1, keepdims=True)
    least = 1e-10 * total + 1e-100
    rotation *= np.where(eigenvalues > least, eigenvalues**-0.5, 0)[:, None]
    scores = (products - weights[:, None] @ products) @ rotation
    along = (np.square(scores) * trained[..., None]).sum(axis=1)
    # All sets divide by the same count, or their distances would be on different scales.
    others = max(min(len(gram) - 1, len(values)) - size, 1)
    rest = np.maximum((total - along.sum(axis=1, keepdims=True)) / others, least)
    variances = np.c_[along + rest, rest] / counts
    distances = _distances(np.square(scores).swapaxes(1, 2), lengths, variances)
    return basis @ rotation, variances, distances
