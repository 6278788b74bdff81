"""The rows of one fit (all rows, or a fold's), with their scales and their null model."""

from dataclasses import dataclass, replace

import numpy as np

from .._losses import Loss
from .._matrix.columns import Columns, HeldColumns, read_columns
from .._matrix.scaling import WIDTHS, Scaling, unpenalized_design
from .._matrix.source import LocalSource, Source
from .._solver import TIGHT_TOLERANCE, Primal, Solution, solve
from .._support import Floats, Indices, Mask, cached_property
from .problem import Problem


@dataclass(frozen=True)
class Subset:
    """Rows to fit on, and what was learned from them. `number` selects their random streams.

    `gram` (if it was asked for) and `all_unpenalized` cover every row of the problem. `clipped`
    marks the columns in which the fence clips one of the other rows. Small data can be `held`, as
    all the standardised columns.
    """

    problem: Problem
    number: int
    rows: Indices
    scaling: Scaling
    unpenalized_scaling: Scaling
    gram: Floats | None
    clipped: Mask | None = None
    held: HeldColumns | None = None

    @classmethod
    def of_terms(cls, problem: Problem, rows: Indices) -> "Subset":
        """A subset for the null model alone, which needs no pass over the columns."""
        scalings = Scaling(np.empty((0, WIDTHS[0]))), problem.unpenalized_scaling(rows)
        return cls(problem, 0, rows, *scalings, None)

    @cached_property
    def loss(self) -> Loss:
        """The loss of the subset's rows."""
        loss, own = self.problem.loss.to_fit(self.rows), self.problem.distributions
        return replace(loss, distribution=own[self.number]) if own else loss

    @cached_property
    def all_unpenalized(self) -> Floats:
        """Ones, then the standardised unpenalised terms as far as they are estimable."""
        unpenalized = unpenalized_design(self.unpenalized_scaling, self.problem.unpenalized)
        matrix = self.problem.estimable(self.rows, self.unpenalized_scaling)
        return unpenalized if matrix is None else matrix @ unpenalized

    @cached_property
    def unpenalized(self) -> Floats:
        """The unpenalised design on the subset's rows."""
        return self.all_unpenalized.take(self.rows, axis=1)

    @cached_property
    def null(self) -> Solution:
        """The fit of the unpenalised design alone."""
        return fit_null(self.loss, self.unpenalized)

    @cached_property
    def null_derivatives(self) -> tuple[Floats, Floats]:
        """The score and the curvature at the null fit."""
        return self.loss.derivatives(self.null.eta[0], self.null.mu[0])

    @cached_property
    def explained(self) -> bool:
        """Whether the offset and the unpenalised terms leave nothing for the columns to explain."""
        loss = self.loss
        if len(self.unpenalized) == 1 and not loss.offset.any():
            return False
        constant = loss.expected() @ loss.weights[:, None] + np.zeros(len(self.rows))
        return bool(self.null.deviance[0] <= 1e-13 * loss.deviance(constant))

    def restrict(self, rows: Indices) -> "Subset":
        """Fewer rows to fit on, with the columns on the same scale."""
        return replace(self, rows=rows)

    @cached_property
    def alone(self) -> "Subset":
        """The same fit in a problem without other rows, for columns that were cut to these.

        Its source has only a shape, and must not be read.
        """
        problem, rows = self.problem, np.arange(len(self.rows))
        problem = replace(
            problem,
            source=LocalSource(np.broadcast_to(np.nan, (len(rows), problem.source.shape[1]))),
            loss=problem.loss.take(self.rows),
            rows=rows,
            unpenalized=problem.unpenalized[:, self.rows],
        )
        alone = replace(self, problem=problem, rows=rows, gram=None, held=None)
        # What was found on these rows need not be found again.
        known = "loss", "unpenalized", "null", "null_derivatives", "explained"
        vars(alone).update({name: getattr(self, name) for name in known})
        vars(alone)["all_unpenalized"] = self.unpenalized
        return alone

    def by_response(self) -> list["Subset"]:
        """The same rows and scales for each of several responses alone."""
        whole = replace(self.problem.loss, distribution=self.loss.distribution)
        problems = (replace(self.problem, loss=own, distributions=()) for own in whole.responses())
        return [replace(self, problem=problem) for problem in problems]

    def on_rows(self, values: Floats) -> Floats:
        """The subset's part of a matrix that covers all rows; perhaps the matrix itself."""
        if len(self.rows) == values.shape[1]:
            return values
        return values.take(self.rows, axis=1)

    def columns(self, source: Source, index: Indices) -> Columns:
        """Some standardised columns; see `read_columns`."""
        if self.held:
            return self.held.select(index)
        return read_columns(source, index, self.scaling[index])

    def gradient(self, columns: Columns, score: Floats) -> Floats:
        """``score @ values.T``, for a score on the subset's rows and columns over all rows."""
        return columns.against(self.to_all_rows(score))

    def to_all_rows(self, values: Floats) -> Floats:
        """The reverse of `on_rows`, with zeros in the other rows."""
        if len(self.rows) == self.problem.source.shape[0]:
            return values
        padded = np.zeros((len(values), self.problem.source.shape[0]))
        padded[:, self.rows] = values
        return padded


def fit_null(loss: Loss, unpenalized: Floats) -> Solution:
    """Fit an unpenalised design."""
    (intercept, is_best), size = loss.intercept(), len(unpenalized)
    start = Solution.at(loss, intercept[None], intercept[None])
    if is_best and size == 1:
        return start
    system = Primal([unpenalized], size, 0.0)
    return solve(loss, system, start.widened(1, size), tolerance=TIGHT_TOLERANCE)
