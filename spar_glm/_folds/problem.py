"""All that a fit is given, as arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from .._losses import Distribution, Loss
from .._matrix.columns import (
    MAX_HELD_VALUES,
    SPARSE_COST,
    SPARSE_DENSITY,
    stays_sparse,
    streaming_cost,
)
from .._matrix.derived import SelectedSource
from .._matrix.scaling import WIDTHS, Scaler, Scaling
from .._matrix.source import Source
from .._solver import Form, cheapest_form
from .._support import ColumnBlocks, Floats, Indices, Mask

_VALUES_PER_THREAD = 350_000


@dataclass(frozen=True)
class Problem:
    """The data, and the `rows` that a fit may learn from. It predicts all others too.

    `unpenalized` is terms × rows, without the intercept. `exempt` marks the penalised and the
    unpenalised columns that are not filled or not clipped. If the distribution `learns`, each
    subset of rows has its own in `distributions`.
    """

    source: Source
    loss: Loss
    rows: Indices
    unpenalized: Floats
    fill: bool = False
    winsorize: float | None = None
    exempt: tuple[Mask, Mask] | tuple[None, None] = (None, None)
    transform: Literal["rank"] | None = None
    exact: bool = False  # never iterate, whatever the cost
    distributions: Sequence[Distribution] = ()
    blocks: ColumnBlocks | None = None  # only if there are several
    annotations: Floats | None = None  # features × columns; see `priors`
    directions: Floats | None = None  # signed annotations × columns, if there are any
    # Given some columns, it marks those whose labels do not go on from that of the one before.
    gaps: Callable[[Indices], Mask] | None = None
    # If many rows are in groups only because they are alike: the groups before those were joined.
    given_groups: Indices | None = None

    @property
    def groups(self) -> Indices | None:
        """A code for each set of rows that folds must keep together."""
        return self.loss.inputs.groups

    def grouped(self, groups: Indices | None) -> "Problem":
        """The same with these groups."""
        inputs = replace(self.loss.inputs, groups=groups)
        return replace(self, loss=replace(self.loss, inputs=inputs))

    def of_subsets(self, rows: Indices, numbers: Sequence[int]) -> "Problem":
        """The problem of the first of some of its subsets, which has these rows."""
        if not self.distributions:
            return replace(self, rows=rows)
        own = [self.distributions[number] for number in numbers]
        loss = replace(self.loss, distribution=own[0])
        return replace(self, rows=rows, loss=loss, distributions=own)

    def of_columns(self, columns: Indices) -> "Problem":
        """The same with only these penalised columns, and without their labels' `gaps`."""
        blocks = self.blocks and self.blocks.take(columns)
        exempt: Any = (
            self.exempt if self.exempt[0] is None else (self.exempt[0][columns], self.exempt[1])
        )
        source = SelectedSource(self.source, columns)
        blocks = blocks if blocks and len(blocks) > 1 else None
        known: Any = {
            name: values[:, columns]
            for name in ("annotations", "directions")
            if (values := getattr(self, name)) is not None
        }
        return replace(self, source=source, exempt=exempt, blocks=blocks, gaps=None, **known)

    @property
    def form(self) -> Form:
        """How ridge fits on all columns are solved."""
        (n_rows, n_columns), density = self.source.shape, self.source.density
        cleans = bool(self.fill or self.winsorize or self.transform)
        cost = SPARSE_COST * density if density < SPARSE_DENSITY else streaming_cost(cleans)
        cost = np.inf if self.exact or self.is_small else cost * n_rows * n_columns
        return cheapest_form(len(self.rows), n_columns, cost)

    @property
    def needs_gram(self) -> bool:
        """Whether ridge fits on all columns go through the Gram matrix."""
        return self.form == "gram"

    @property
    def is_small(self) -> bool:
        """Whether all columns can be held as dense values. Such data are never iterated on."""
        n_rows, n_columns = self.source.shape
        return n_rows * n_columns <= MAX_HELD_VALUES and not stays_sparse(self.source)

    @property
    def n_threads(self) -> int:
        """How many fits gain from running side by side. Small ones would wait for each other."""
        n_rows, n_columns = len(self.rows), self.source.shape[1]
        return 1 + n_rows * max(n_rows, n_columns) // _VALUES_PER_THREAD

    @property
    def has_flat_null(self) -> bool:
        """Whether the null model predicts the same for every row."""
        return not (len(self.unpenalized) or np.ptp(self.loss.offset[..., self.rows], -1).any())

    def scaler(self, rows: Indices) -> Scaler:
        """The scaler that learns from these rows alone."""
        weights, counts = np.zeros((2, self.source.shape[0]))
        weights[rows], counts[rows] = self.loss.weights[rows], self.loss.inputs.freq_weights[rows]
        counts *= max(1, len(rows) / counts.sum())  # fractional frequencies are only relative
        return Scaler(weights / weights.sum(), counts, self.fill, self.winsorize, self.transform)

    def unpenalized_scaling(self, rows: Indices) -> Scaling:
        """The scaling of the unpenalised terms, which are never transformed or fenced.

        A term that varies only in other rows gets their scale; see `estimable`.
        """
        own, others = (self._scaling_of_terms(some) for some in (rows, self._weighted))
        own.table[:, 1] = np.where(own.inverse_sd > 0, own.inverse_sd, others.inverse_sd)
        return own

    def _scaling_of_terms(self, rows: Indices) -> Scaling:
        if not len(self.unpenalized):
            return Scaling(np.empty((0, WIDTHS[0])))
        scaler = replace(self.scaler(rows), transform=None)
        return scaler.standardize(self.unpenalized, self.exempt[1])[0].unfenced()

    @property
    def _weighted(self) -> Indices:
        return np.flatnonzero(self.loss.weights)

    def estimable(self, rows: Indices, scaling: Scaling | None = None) -> Floats | None:
        """The map of the unpenalised design onto what these rows can estimate; None if that is all.

        A fold that lacks a centre knows nothing of its effect, and must not take it for the
        reference centre. The map leaves the fold's own rows as they are, and gives the others the
        effect that makes the predictions of all rows vary least. So the centre counts as an
        average one, however the levels are named or coded. No response enters it.
        """
        if not len(self.unpenalized) or len(rows) == len(self._weighted):
            return None
        terms = (scaling or self.unpenalized_scaling(rows)).apply(self.unpenalized)
        centre = np.average(terms[:, rows], 1, self.loss.weights[rows])
        terms -= centre[:, None]
        _, sizes, directions = np.linalg.svd(terms[:, rows].T, len(rows) < len(terms))
        unknown = directions[np.count_nonzero(sizes > 1e-7 * np.sqrt(len(rows))) :]
        weights, terms = self.loss.weights[self._weighted], terms[:, self._weighted]
        along = unknown @ terms
        if np.abs(along).max(initial=0) < 1e-7:
            return None
        slopes = (terms * weights) @ along.T @ np.linalg.pinv((along * weights) @ along.T, 1e-12)
        matrix = np.eye(1 + len(terms))
        matrix[1:] -= slopes @ unknown @ np.c_[-centre, np.eye(len(terms))]
        matrix[1:][self._scaling_of_terms(rows).inverse_sd == 0] = 0  # and not rounding errors
        return matrix

    def fault(self, rows: Indices) -> str | None:
        """Why these rows are not enough to fit on; None if they are."""
        if len(rows) < 3:
            return "are fewer than 3"
        fault = self.loss.take(rows).fault()
        return fault and f"have a response that {fault}"
