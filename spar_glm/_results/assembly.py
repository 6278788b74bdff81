"""The one place where a fit is finished: what a method returns becomes a fitted model."""

from dataclasses import replace

import numpy as np

from .._design import Design
from .._fitted import (
    AnnotationEffect,
    Details,
    FittedModel,
    Fitting,
    Predictor,
    Provenance,
    Training,
    Validation,
    is_material,
)
from .._folds import Problem, fit_null, learn_priors, standardize
from .._responses import Presenter
from .._spar import Paper
from .._support import Floats

_NO_ROWS = "this choice was made without the training data. Select before saving or remove_data()."


def assemble(fitting: Fitting, presenter: Presenter, design: Design, seed: int) -> FittedModel:
    """Add the provenance and the validation, which follow from the training rows."""
    predictor, details, training = fitting
    problem, rows = training.problem, training.problem.rows
    loss = problem.loss.to_fit(rows)
    # statsmodels' null model has the intercept and the offset, but no other term.
    null = fit_null(loss, np.ones((1, len(rows))))
    provenance = Provenance(
        seed=seed,
        converged=training.converged,
        nobs=problem.source.shape[0],
        n_dropped=design.n_input_rows - len(design.rows),
        n_filled=design.n_filled,
        n_events=presenter.n_events(loss),
        binary=loss.classes,
        winsorize=problem.winsorize,
        transform=problem.transform,
        heavy_tailed=training.heavy_tailed,
        deviance=training.deviance,
        null_deviance=float(null.deviance[0] * problem.loss.weights[rows].sum()),
        annotations=_annotation_effects(problem, design, isinstance(details, Paper)),
    )
    usual = problem.loss.take(rows).usual_range(training.fitted.eta[:, rows] - loss.offset)
    predictor = replace(predictor, usual_range=usual)
    validation = _validate(Fitting(predictor, details, training), presenter)
    return FittedModel(predictor, validation, provenance, details)


def _annotation_effects(problem: Problem, design: Design, is_paper: bool) -> list[AnnotationEffect]:
    """As the fit on all rows learned them. Of an annotation and its size, the stronger counts."""
    if (given := design.annotations) is None:
        return []
    (subset,) = standardize(problem, [problem.rows], gram=False)
    _, slopes, errors = learn_priors(subset, problem.source, traits=not is_paper)
    effects, errors = slopes * given.spreads, errors * given.spreads
    order = np.lexsort((-np.abs(effects), given.owners))
    strongest = order[np.unique(given.owners[order], return_index=True)[1]]
    columns = (own[strongest].tolist() for own in (effects, errors, given.of_size))
    return list(map(AnnotationEffect, given.names, *columns))


def without_rows(old: FittedModel, predictor: Predictor, details: Details) -> FittedModel:
    """Another choice from a fit whose training rows are gone. Only its tuning has scored it."""
    known = details.known_score(predictor.choice, old.validation.scored_on)
    lacking = dict(old.provenance.unavailable)
    lacking["performance"] = lacking["intervals"] = _NO_ROWS
    if not predictor.reference:
        lacking["reference"] = _NO_ROWS
    provenance = replace(old.provenance, deviance=np.nan, unavailable=lacking)
    predictor = replace(predictor, usual_range=old.predictor.usual_range)
    validation = old.validation.of_another_choice(*known or ())
    return FittedModel(predictor, validation, provenance, details)


def _validate(fitting: Fitting, presenter: Presenter) -> Validation:
    """The scores and the intervals that the held-out rows give."""
    (predictor, details, training), reported = fitting, fitting.training.reported
    problem, scorer, folds = training.problem, reported.scorer, training.scorer
    score, std_error, null_score = reported.scores
    if not scorer.forward:  # or each fold has been tuned by itself
        known = details.known_score(predictor.choice, reported.scored_on)
        score, std_error = known or (score, std_error)
    clipped = scorer.on_test_rows([own.bare - own.eta for _, own, _ in reported.held_out])
    assert predictor.usual_range is not None
    extrapolated = is_material(clipped, predictor.usual_range, problem.loss.distribution)

    has_intervals = bool(folds.n_folds) and not (training.optimistic or presenter.no_intervals)
    performance = teacher = None
    if reported.scored_on != "training":
        performance = presenter.assess(reported.assessment(has_intervals and reported is training))
    if training.teacher:
        teacher = presenter.assess(training.teacher.assessment(intervals=False))
    return Validation(
        scored_on=reported.scored_on,
        n_folds=folds.n_folds,
        forward=folds.forward,
        optimistic=training.optimistic,
        n_groups=0 if problem.groups is None else len(np.unique(problem.groups[problem.rows])),
        n_replicates=training.n_replicates,
        caveats=training.caveats,
        measure=scorer.measure.name,
        score=score,
        std_error=std_error,
        null_score=null_score,
        n_extrapolated=len(np.unique(scorer.tested[extrapolated.any(axis=0)])),
        dispersion=_dispersion(reported, details, presenter),
        conformal=training.intervals[0] if has_intervals else None,
        performance=performance,
        teacher=teacher,
    )


def _dispersion(training: Training, details: Details, presenter: Presenter) -> Floats | None:
    """Pearson's, on the held-out rows, or else from the screening's left-out deviance."""
    scorer, folds = training.scorer, training.held_out
    loss = scorer.loss.take(scorer.tested)
    per_row = loss.inputs.weights.sum() / loss.inputs.freq_weights.sum()
    if training.scored_on != "training":
        mu = scorer.on_test_rows([fold.predicted.mu for fold in folds])
        mu = mu if presenter.no_intervals else training.unexplained[1]
        squares = np.square(loss.residuals("pearson", mu))
        weights = loss.weights * ~np.isnan(squares)
        return np.nansum(squares * weights, 1) / weights.sum(axis=1) * per_row
    if details.left_out_share is None:
        return None
    mu = loss.distribution.mean(scorer.on_test_rows([folds[0].null_eta]))
    null = loss.residuals("deviance", mu)
    return details.left_out_share * per_row * np.nansum(np.square(null) * loss.known_weights, 1)
