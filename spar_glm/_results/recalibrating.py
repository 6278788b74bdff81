"""Adapting a fit to a second cohort."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fitted import COVERAGE_ALPHA, FittedModel, Recalibration, conformal_of, set_checksum
from .._losses import Loss
from .._scores import ENOUGH_ROWS, Calibration, calibrate, calibrate_with_priors, groups_of, worth
from .._support import Floats, check_flag, numerics, row_checksums
from .cohort import Cohort
from .state import Results, State

# Unless the members' means are averaged, the first iteration is exact.
_MOST_ITERATIONS = 30
_TOO_FEW = "the rows of the recalibration were too few to give them."


def recalibrate(self: Results, data: Any, *, slope: bool = False, groups: Any = None) -> Results:
    """Adapt the fit to another population or instrument, from some of its rows.

    The linear predictor gets a new intercept, and a Cox model a new baseline hazard for each
    stratum in `data`. So does the null model. A new level of an unpenalised factor, such as a
    centre, starts as an average one, and the new results can predict it. Prediction intervals
    then come from the residuals of these rows, each row or group left out in turn, and the
    limit of `diagnose` widens to admit them. A cut-off for a sensitivity or a specificity is chosen
    again on them, and a given probability stays. Score the result on further rows.

    Parameters
    ----------
    data, groups
        As for `performance`.
    slope : bool, default False
        Also multiply all coefficients by one fitted factor, or one for each of several
        responses. On fewer than 100 independent rows it is shrunk towards 1, as is the
        change of a class's intercept towards 0.

    Returns
    -------
    SPARResults
        New results, which hold no training rows. These results do not change.

    Raises
    ------
    ValueError
        If `data` has training rows, which the fit follows too closely.
    """
    check_flag("slope", slope)
    cohort, slope = Cohort(self, data, groups=groups), bool(slope)
    predictor, distribution, read = self._predictor, self._distribution, cohort.new.data
    loss, eta, seen = cohort.loss, cohort.eta, row_checksums(cohort.identity)
    self._presenter.check_recalibration(loss, read.strata or (), slope)
    if count := cohort.n_trained():
        raise ValueError(
            f"{count} of these {len(seen)} rows are training rows, which the fit follows too "
            "closely: the intervals would be too narrow, and a slope too large. Use other rows."
        )
    change, conformal, null = np.ones(len(eta)), None, None
    with numerics():
        rows = len(seen), np.r_[set_checksum(seen)], self._watch.moved(cohort.new)
        if old := predictor.reference:
            predictor = replace(predictor, reference=old.admitting(cohort.new.distances(old)))
        for _ in range(_MOST_ITERATIONS):
            intercept, factor, left_out = _calibration(self, loss, eta, slope)
            step = Recalibration(intercept, factor, slope, *rows)
            predictor, change = predictor.recalibrated(step), change * factor
            aim = intercept[:, None] + factor[:, None] * (eta - loss.offset) + loss.offset
            eta = cohort.new.predict(predictor.equation, distribution).eta[:, cohort.kept]
            # On few rows, fitting again would undo the shrinkage.
            if np.abs(eta - aim).max() <= 1e-9 * np.abs(aim).max() or len(seen) < ENOUGH_ROWS:
                break
        if left_out is not None and np.isfinite(left_out).all():
            conformal, _ = conformal_of(cohort.scorer, distribution.mean(left_out), COVERAGE_ALPHA)
        if predictor.null_coef is not None:
            coef = predictor.null_coef.copy()
            coef[:, 0] += _calibration(self, loss, cohort.null_eta(coef), False)[0]
            predictor = replace(predictor, null_coef=coef)
            null = distribution.mean(cohort.null_eta(coef))
        if predictor.cutoff:
            means = np.r_[distribution.mean(eta), distribution.mean(eta) if null is None else null]
            predictor = replace(predictor, cutoff=predictor.cutoff.chosen_on(cohort.scorer, means))
        distribution = distribution.recalibrated(loss, distribution.mean(eta), null, change)
    assert read.terms is not None
    encoder = replace(self._encoder, strata=read.strata, unpenalized=read.terms)
    provenance, validation = self._fitted.provenance, replace(self._validation, conformal=conformal)
    provenance = replace(provenance, unavailable=provenance.unavailable | {"intervals": _TOO_FEW})
    fitted = FittedModel(predictor, validation, provenance, self._fitted.details)
    adapted, earlier = type(self)(fitted, encoder, distribution), self._recalibrated_on
    adapted._recalibrated_on = seen if earlier is None else np.r_[earlier, seen]
    return adapted


def _calibration(
    results: State, loss: Loss, eta: Floats, slope: bool
) -> tuple[Floats, Floats, Floats | None]:
    """Each output's new intercept and slope, and for any intervals the left-out predictors."""
    responses, rows, found = loss.responses(), np.arange(eta.shape[1]), []
    groups, counts = groups_of(loss.inputs), np.maximum(loss.inputs.freq_weights, 1)
    for own, part in zip(responses, np.split(eta, len(responses)), strict=True):
        own = own.to_fit(rows)
        fit = _usable(calibrate(own, part, False), slope)
        units = counts * own.known.any(axis=0)
        units = units if groups is None else worth(fit.scores / own.weights, units, groups)
        found.append(_usable(calibrate_with_priors(own, part, slope, units.sum()), slope))
    intercept = np.concatenate([one.intercept for one in found]) * results._presenter.has_intercept
    slopes = np.repeat([one.slope for one in found], len(eta) // len(found))
    if results._presenter.no_intervals:
        return intercept, slopes, None
    units = rows if groups is None else groups
    return intercept, slopes, np.concatenate([one.left_out(units) for one in found])


def _usable(found: Calibration | None, slope: bool) -> Calibration:
    if found is None:
        remedy = "Use more rows" + ", or slope=False" * slope
        raise ValueError(
            "These rows give no finite recalibration. They may have only one class or no counts, "
            f"the predictions may be constant or invalid, or may separate the rows. {remedy}."
        )
    if found.slope <= 0:
        raise ValueError(
            f"The calibration slope on these rows is {found.slope:.3g}, so the predictions do not "
            "order them rightly, and no recalibration can mend that. See diagnose()."
        )
    return found
