"""Training samples: the whole data or a fold, and the passes over X that they share.

Each pass takes a list of samples, so cross-validation reads the data no more often than one fit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.solver import TIGHT_TOLERANCE, Solution, solve
from .._linalg.systems import Primal
from .._losses.glm import Response
from .._matrix.scaling import Scaler, Scaling
from .._matrix.source import Scanned, Source, Task
from .._support.arrays import Floats, Indices, Mask
from .._support.errors import UnfittableError


@dataclass(frozen=True)
class Problem:
    """All that a fit is given. `unpenalized` is terms × rows, without the intercept.

    `exempt` marks the penalised and the unpenalised columns that are not filled or not clipped.
    """

    source: Source
    response: Response
    unpenalized: Floats
    frequencies: Floats
    fill: bool = False
    winsorize: float | None = None
    exempt: tuple[Mask, Mask] | tuple[None, None] = (None, None)
    groups: Indices | None = None

    @property
    def rows(self) -> Indices:
        """The rows that carry weight."""
        return np.flatnonzero(self.response.weights > 0)

    def scaler(self, rows: Indices) -> Scaler:
        """The scaler that learns from these rows alone."""
        weights, counts = np.zeros((2, len(self.frequencies)))
        weights[rows], counts[rows] = self.response.weights[rows], self.frequencies[rows]
        counts *= max(1, len(rows) / counts.sum())  # fractional frequencies are only relative
        return Scaler(weights / weights.sum(), counts, self.fill, self.winsorize)


@dataclass(frozen=True)
class Sample:
    """The rows to fit on, and what was learned from them.

    `gram` (if it was asked for) and `all_base` cover every row of the problem.
    """

    problem: Problem
    rows: Indices
    scaling: Scaling
    base_scaling: Scaling
    gram: Floats | None

    @cached_property
    def response(self) -> Response:
        """The response on the sample's rows."""
        return self.problem.response.take(self.rows)

    @cached_property
    def all_base(self) -> Floats:
        """The unpenalised block: ones, then the standardised unpenalised terms."""
        return base_block(self.base_scaling, self.problem.unpenalized)

    @cached_property
    def base(self) -> Floats:
        """The unpenalised block on the sample's rows."""
        return self.all_base.take(self.rows, axis=1)

    @cached_property
    def null(self) -> Solution:
        """The fit of the unpenalised block alone."""
        return fit_null(self.response, self.base)

    @cached_property
    def null_derivatives(self) -> tuple[Floats, Floats]:
        """The weighted score and curvature at the null fit."""
        return self.response.derivatives(self.null.eta[0], self.null.mu[0])

    @cached_property
    def explained(self) -> bool:
        """Whether the offset and the unpenalised terms leave nothing for the columns to explain."""
        response = self.response
        if len(self.base) == 1 and not response.offset.any():
            return False
        plain = response.deviance(np.full(len(self.rows), response.y @ response.weights))
        return bool(self.null.deviance[0] <= 1e-13 * plain)

    def restrict(self, rows: Indices) -> "Sample":
        """Fewer rows to fit on, with the columns on the same scale."""
        return replace(self, rows=rows)

    def on_rows(self, values: Floats) -> Floats:
        """The sample's part of a matrix that covers all rows; perhaps the matrix itself."""
        if len(self.rows) == values.shape[1]:
            return values
        return values.take(self.rows, axis=1)


def base_block(scaling: Scaling, unpenalized: Floats) -> Floats:
    """Ones above the standardised unpenalised terms."""
    return np.concatenate([np.ones((1, unpenalized.shape[1])), scaling.apply(unpenalized)])


def fit_null(response: Response, base: Floats) -> Solution:
    """Fit the unpenalised block, from an intercept that gives valid means despite the offset."""
    distribution, offset = response.distribution, response.offset
    mean = response.y @ response.weights
    centre = distribution.family.link(np.array([mean]))
    miss = abs(distribution.mean(centre)[0] - mean)
    shifted = offset.any()
    shifts = [offset @ response.weights, offset.min(), offset.max()] if shifted else [0]
    starts = (Solution.at(response, centre[None] - shift, centre[None] - shift) for shift in shifts)
    start = min(starts, key=lambda start: start.deviance[0])
    if not (np.isfinite(start.deviance[0]) and miss <= 1e-3 * abs(mean)):
        raise UnfittableError(
            f"No intercept gives valid means and a finite deviance under {distribution.name}; "
            f"the mean response is {mean:g}. {distribution.link_advice()}"
        )
    if len(base) == 1 and not shifted and miss <= 1e-13 * abs(mean):
        return start
    system = Primal([base], len(base), 0.0)
    return solve(response, system, start.widened(1, len(base)), tolerance=TIGHT_TOLERANCE)


def survey(problem: Problem, row_sets: Sequence[Indices], gram: bool) -> list[Sample]:
    """The first pass: each sample's scaling and, if wanted, its Gram matrix."""
    scalers = [problem.scaler(rows) for rows in row_sets]
    cost = len(scalers) * (5 + gram * problem.source.shape[0] // 8)
    exempt, base_exempt = problem.exempt
    extras = () if exempt is None else (exempt,)
    task = Task(partial(_survey_block, scalers, gram), extras, not scalers[0].cleans, cost)
    grams, tables = problem.source.scan(task)
    return [
        Sample(
            problem,
            rows,
            Scaling(tables[:, k]),
            scaler.standardize(problem.unpenalized, base_exempt)[0],
            grams[k] if gram else None,
        )
        for k, (rows, scaler) in enumerate(zip(row_sets, scalers, strict=True))
    ]


def _survey_block(
    scalers: Sequence[Scaler], gram: bool, block: Any, exempt: Mask | None = None
) -> Scanned:
    n_rows = block.shape[1]
    grams = np.empty((len(scalers), n_rows * gram, n_rows * gram))
    tables = []
    for scaler, out in zip(scalers, grams, strict=True):
        if sparse.issparse(block):
            scaling, out[...] = scaler.gram_of_sparse(block, gram)
        else:
            scaling, values = scaler.standardize(block, exempt)
            if gram:
                np.matmul(values.T, values, out=out)
        tables.append(scaling.table)
    return Scanned(grams, np.stack(tables, axis=1))


def correlate(samples: Sequence[Sample], duals: Sequence[Floats]) -> list[Floats]:
    """One pass for X′a on the standardised columns: vectors × rows in, vectors × columns out.

    Each a sums to 0, so X need not be centred, and it is scaled afterwards.
    """
    source = samples[0].problem.source
    spread_out = np.zeros((len(samples), len(duals[0]), source.shape[0]))
    for sample, dual, out in zip(samples, duals, spread_out, strict=True):
        out[:, sample.rows] = dual - dual.mean(axis=1, keepdims=True)
    cleaning = tuple(sample.scaling for sample in samples if sample.scaling.cleans)
    task = Task(partial(_correlate_block, spread_out), cleaning, not cleaning, len(samples))
    products = source.scan(task).per_column
    for k, sample in enumerate(samples):
        products[:, k] *= sample.scaling.inverse_sd[:, None]
    return [products[:, k].T for k in range(len(samples))]


def _correlate_block(duals: Floats, block: Any, *cleaning: Scaling) -> Scanned:
    block = block.astype(float, copy=False)
    if cleaning:
        products = [s.clean(block) @ dual.T for s, dual in zip(cleaning, duals, strict=True)]
        return Scanned(per_column=np.stack(products, axis=1))
    flat = block @ duals.reshape(-1, duals.shape[2]).T
    return Scanned(per_column=flat.reshape(-1, *duals.shape[:2]))


def map_columns(
    samples: Sequence[Sample], functions: Sequence[Callable[[Floats], Floats]]
) -> list[Floats]:
    """One pass that gives each function its sample's standardised blocks, on its rows."""
    jobs = [(function, s.rows) for function, s in zip(functions, samples, strict=True)]
    task = Task(partial(_map_block, jobs), tuple(s.scaling for s in samples), cost=50 * len(jobs))
    results = samples[0].problem.source.scan(task).per_column
    return [results[:, k] for k in range(len(samples))]


def _map_block(
    jobs: Sequence[tuple[Callable[[Floats], Floats], Indices]], block: Any, *scalings: Scaling
) -> Scanned:
    results = [
        function(scaling.apply(block.take(rows, axis=1)))
        for (function, rows), scaling in zip(jobs, scalings, strict=True)
    ]
    return Scanned(per_column=np.stack(results, axis=1))
