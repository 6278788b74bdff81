"""From a labelled design to the core's problem, with the checks that need both names and family."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, cast

import numpy as np
from scipy.linalg import qr

from .._design import Design
from .._fitted import Clipped, Ensemble, Equation, Training
from .._folds import Problem, Subset, from_the_response
from .._losses import GLM, Distribution, Loss, Several
from .._matrix import Rows, open_source, unpenalized_design
from .._responses import Presenter, coding_of, presenter_of
from .._results.holes import withhold_incomplete
from .._results.new_rows import NewRows, row_step
from .._support import Indices, UnfittableError, check_choice, name_some, norms, numerics, warn

# With fewer rows beyond the unpenalised terms, a member can only interpolate.
_LEAST_ROWS = 4


def make_problem(
    design: Design,
    distribution: Distribution,
    fill: bool,
    winsorize: float | None,
    transform: Literal["rank"] | None,
) -> Problem:
    """The problem, once it is clear that the family can fit the design."""
    encoder, inputs = design.encoder, design.inputs
    rows = np.flatnonzero(inputs.weights > 0)
    presenter_of(encoder, distribution, classes=False).check_design()
    if names := encoder.response.names:
        plain, losses = replace(inputs, offset=np.zeros(len(inputs.offset))), []
        with numerics():
            for name, y in zip(names, design.endog.T, strict=True):
                own = rows[~np.isnan(y[rows])]
                if len(own) < min(_LEAST_ROWS + len(design.unpenalized.T), len(rows)):
                    raise UnfittableError(f"Too few rows have the response {name!r}. Leave it out.")
                losses.append(distribution.loss(y, plain).take(own))
                _check_response(losses[-1], name)
            holes = bool(np.isnan(design.endog[rows]).any())
            distribution = Several.of(cast(GLM, distribution), losses, holes)
    with numerics():
        source = open_source(design.exog, design.exog_rows, row_step(encoder), design.exog_columns)
    problem = Problem(
        source,
        distribution.loss(design.endog, inputs),
        rows,
        np.ascontiguousarray(design.unpenalized.T),
        fill,
        winsorize,
        encoder.exemptions(),
        transform,
        blocks=encoder.blocks if encoder.blocks and len(encoder.blocks) > 1 else None,
        annotations=design.annotations.features if design.annotations else None,
        directions=design.annotations.directions if design.annotations else None,
        gaps=encoder.gaps,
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
            f"exposure needs the log link, and the family is {distribution.name}. Pass "
            "link=sm.families.links.Log() to the family, or leave the exposure out."
        )
    with numerics():
        _check_response(problem.loss.take(rows), encoder.endog_name)
        if n_terms:
            _check_unpenalized(problem, design)
        if design.annotations and len(leaking := from_the_response(problem)):
            name = design.annotations.names[design.annotations.owners[leaking[0]]]
            raise ValueError(
                f"The annotation {name!r} ranks the predictors as their statistics on these very "
                "rows do. The folds would then score what they have already seen, so that even "
                "noise would look predictive. Compute it from other rows, or leave it out."
            )
    return problem


def without(
    design: Design, problem: Problem, names: Sequence[Any], interactions: bool = False
) -> tuple[Design, Problem]:
    """The same rows without some of the blocks, and perhaps without their `interactions`."""
    if (blocks := design.encoder.blocks) is None:
        raise ValueError("This model has no blocks. Give it blocks=, or make it from a MuData.")
    for name in names:
        check_choice("A block", str(name), blocks.names)
    left_out = [blocks.names.index(str(name)) for name in names]
    if not names or not len(columns := np.flatnonzero(~np.isin(blocks.codes, left_out))):
        raise ValueError(f"Name some of the blocks {name_some(blocks.names)}, but not all of them.")
    if interactions and not len(columns := design.encoder.with_main_effects(columns)):
        raise ValueError(
            "Only interactions would be left, without their main effects. For such a model, write "
            "its own formula, as in 'y ~ arm:.'."
        )
    design = design.take(columns)
    return design, replace(problem.of_columns(columns), gaps=design.encoder.gaps)


def presenter_for(design: Design, problem: Problem) -> Presenter:
    """What users see of the model's kind of response."""
    return presenter_of(design.encoder, problem.loss.distribution, problem.loss.classes)


def _check_response(loss: Loss, name: str) -> None:
    """Refuse impossible values, and a response from which nothing can be learned."""
    loss.check_values(name)
    if fault := loss.fault():
        raise UnfittableError(
            f"The response {name!r} {fault}, so there is nothing to predict. "
            "Check the column, and which rows were kept."
        )


def recoded(design: Design, distribution: Distribution) -> Design:
    """The design for another family, which must be able to fit the response as it was coded."""
    response, coding = design.encoder.response, coding_of(distribution.family)
    if not coding.takes(response, design.endog):
        held = "several responses" if response.names else response.coding.name
        raise UnfittableError(f"{distribution.name} cannot fit a response coded as {held}.")
    if not coding.indicators:
        return design
    return replace(
        design, encoder=replace(design.encoder, response=replace(response, coding=coding))
    )


def _check_unpenalized(problem: Problem, design: Design) -> None:
    """Refuse collinear terms, and warn of separating ones. A constant one just gets 0."""
    rows = problem.rows
    scaling = problem.unpenalized_scaling(rows)
    varying = np.flatnonzero(scaling.inverse_sd)
    block = unpenalized_design(scaling, problem.unpenalized[:, rows])
    block = design.inputs.take(rows).terms_within_strata(block)
    pivots = np.abs(qr(block[np.r_[0, varying + 1]].T, mode="r")[0].diagonal())
    redundant = varying[pivots[1:] < 1e-7 * pivots[0]]
    if len(redundant):
        first = "strata" if design.encoder.strata else "intercept"
        has_basis = any(factor.width > 1 for factor in design.encoder.unpenalized.factors)
        raise UnfittableError(
            f"The unpenalized terms are collinear: the {first} and the earlier terms determine "
            f"{name_some(design.encoder.unpenalized_names[redundant])}. Remove the redundant ones."
            + has_basis
            * " A spline of x holds x itself; with a factor, write g * cr(x, df=3)."
        )
    if how := _separation(design, problem, rows)[0]:
        warn(
            f"The unpenalized terms alone {how} (separation), so their coefficients are "
            "arbitrarily large. Merge rare levels, or move the term into the formula, where it is "
            "shrunk."
        )


def validation_rows(
    presenter: Presenter, validation: Any, ensemble: Ensemble
) -> tuple[Rows, Loss, Clipped]:
    """The validation data on the ensemble's scale. Rows that it cannot predict get no weight."""
    encoder, distribution = presenter.encoder, presenter.distribution
    new, y = encoder.encode_validation(validation, columns := encoder.needed(ensemble.index))
    new_rows = NewRows(encoder, new, columns, distribution.units)
    note = withhold_incomplete(new_rows, Equation(ensemble), encoder)
    rows, loss = new_rows.rows(ensemble), distribution.loss(y, new.inputs)
    unknown = np.isnan(ensemble.linear(rows) + rows.offset).any(axis=(0, 1))
    presenter.check_validation(loss := replace(loss, weights=np.where(unknown, 0, loss.weights)))
    if unknown.any():
        warn(f"Dropped {unknown.sum()} of {len(y)} validation rows with missing predictors.")
    if note:
        warn(f"In the validation data: {note}")
    if unknown.all():
        raise ValueError(
            "Every row of validation with a weight misses too many predictors. Give other rows."
        )
    return rows, loss, new_rows.clipped([ensemble])


def warn_of_separated_folds(design: Design, training: Training) -> None:
    """Warn if only the folds are separated, so that their scores say little about the whole."""
    problem, folds = training.problem, training.scorer.folds
    if not (len(problem.unpenalized) and training.scorer.n_folds):
        return
    found = [term for how, term in (_separation(design, problem, f[0]) for f in folds) if how]
    if found and not _separation(design, problem, problem.rows)[0]:
        names = name_some(design.encoder.unpenalized_names[np.unique(found)])
        warn(
            f"In {len(found)} of {len(folds)} folds, the unpenalized terms alone predict some "
            f"training rows perfectly (separation), above all {names}. A held-out row of such a "
            "level can spoil the cross-validated scores. Merge rare levels, or move the term into "
            "the formula, where it is shrunk."
        )


def _separation(design: Design, problem: Problem, rows: Indices) -> tuple[str | None, int]:
    """What separates these rows under the null model, and the term with the largest effect."""
    subset = Subset.of_terms(problem, rows)
    how = presenter_for(design, problem).separation(subset.null.mu[0], subset.null.converged[0])
    return how, int(norms(subset.null.coef[0][:, 1:]).argmax())
