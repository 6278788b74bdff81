"""From a labelled design to the core's problem, with the checks that need both names and family."""

from typing import Any, cast

import numpy as np
from scipy.linalg import qr

from ._design import Design
from ._ensemble.ensemble import Ensemble
from ._ensemble.fence import Clipped
from ._losses.glm import GLM
from ._losses.loss import Distribution, Loss
from ._losses.several import Several
from ._matrix.columns import Rows
from ._matrix.dask_source import open_source
from ._matrix.scaling import Transform, unpenalized_block
from ._results.new_rows import NewRows
from ._subsets.problem import Problem
from ._subsets.subset import fit_null
from ._support.arrays import Floats
from ._support.errors import UnfittableError
from ._support.messages import name_some, warn
from ._support.runtime import numerics

# With fewer rows beyond the unpenalised terms, a member can only interpolate.
_LEAST_ROWS = 4


def make_problem(
    design: Design,
    distribution: Distribution,
    fill: bool,
    winsorize: float | None,
    transform: Transform | None,
) -> Problem:
    """The problem, once it is clear that the family can fit the design."""
    encoder, weights = design.encoder, design.weights
    _check_coding(design, distribution)
    if encoder.response.names is not None:
        with numerics():
            single = cast(GLM, distribution)
            distribution = Several.of(single, design.endog, weights, encoder.outputs)
    problem = Problem(
        open_source(design.exog, design.exog_rows),
        distribution.loss(design.endog, weights, design.offset),
        np.flatnonzero(weights > 0),
        np.ascontiguousarray(design.unpenalized.T),
        design.freq_weights,
        fill,
        winsorize,
        encoder.exemptions(),
        transform,
    )
    n_rows, n_terms = len(problem.rows), len(problem.unpenalized)
    if n_rows < _LEAST_ROWS + n_terms:
        with_terms = f" with {n_terms} unpenalized terms" if n_terms else ""
        raise UnfittableError(
            f"Too few rows: {n_rows} with a positive weight, and a fit{with_terms} needs at least "
            f"{_LEAST_ROWS + n_terms}. Samples belong in rows, and predictors in columns."
        )
    if encoder.has_exposure and not distribution.log_link:
        raise UnfittableError(
            f"exposure needs the log link, and the family is {distribution.name}. Use "
            "links.Log(), or give an offset."
        )
    with numerics():
        problem.loss.take(problem.rows).check(encoder.endog_name)
        if n_terms:
            _check_unpenalized(problem, design)
    return problem


def _check_coding(design: Design, distribution: Distribution) -> None:
    """Refuse a family of another kind than the one for which the response was coded."""
    encoder, response = design.encoder, design.encoder.response
    codings = {response.coding, distribution.coding}
    if len(codings) > 1 and (design.endog.ndim > 1 or codings != {"numbers", "proportions"}):
        held = "several responses" if response.names else response.coding
        raise UnfittableError(f"{distribution.name} cannot fit a response coded as {held}.")
    if response.coding == "classes" and (encoder.has_offset or encoder.has_exposure):
        raise UnfittableError(
            "An offset or an exposure has no effect under Multinomial, because it would shift all "
            "classes alike. Leave it out, or put the variable in unpenalized=."
        )


def _check_unpenalized(problem: Problem, design: Design) -> None:
    """Refuse collinear terms, and warn of separating ones. A constant one just gets 0."""
    rows = problem.rows
    scaling = problem.unpenalized_scaling(rows)
    varying = np.flatnonzero(scaling.inverse_sd)
    block = unpenalized_block(scaling, problem.unpenalized[:, rows])
    pivots = np.abs(qr(block[np.r_[0, varying + 1]].T, mode="r")[0].diagonal())
    redundant = varying[pivots[1:] < 1e-7 * pivots[0]]
    if len(redundant):
        has_basis = any(factor.width > 1 for factor in design.encoder.unpenalized.factors)
        raise UnfittableError(
            f"The unpenalized terms are collinear: the intercept and the earlier terms determine "
            f"{name_some(design.encoder.unpenalized_names[redundant])}. Remove the redundant ones."
            + has_basis
            * " A spline of x holds x itself; with a factor, write g * cr(x, df=3)."
        )
    loss = problem.loss.take(rows)
    null = fit_null(loss, block)
    if how := loss.distribution.separation(null.mu[0], null.converged[0]):
        warn(
            f"The unpenalized terms alone {how} (separation), so their coefficients are "
            "arbitrarily large. Merge rare levels, or move the term into the formula, where it is "
            "shrunk."
        )


def validation_rows(
    design: Design, distribution: Distribution, validation: Any, ensemble: Ensemble
) -> tuple[Rows, Loss, Floats, Clipped]:
    """The validation data on the ensemble's scale. Rows that it cannot predict get no weight."""
    encoder = design.encoder
    new, y, weights, frequencies = encoder.encode_validation(validation, ensemble.index)
    distribution.loss(y, weights, new.offset).check_values(f"{encoder.endog_name} (validation)")
    new_rows = NewRows(encoder, new, ensemble.index, distribution.units)
    rows = new_rows.rows(ensemble)
    unknown = np.isnan(ensemble.linear(rows) + rows.offset).any(axis=(0, 1))
    if unknown.any():
        warn(f"Dropped {unknown.sum()} of {len(y)} validation rows with missing predictors.")
    weights = np.where(unknown, 0, weights)
    if not weights.any():
        raise ValueError('validation has no complete row with a weight. Try missing="mean".')
    if distribution.coding == "survival" and not y[:, 1] @ weights:
        raise ValueError("validation has no events, so it cannot tell one fit from another.")
    return (
        rows,
        distribution.loss(y, weights, new.offset),
        frequencies,
        new_rows.clipped([ensemble]),
    )
