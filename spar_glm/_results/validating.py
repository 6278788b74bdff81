"""The part of the results that scores held-out rows, and that recalibrates on a second cohort."""

from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from .._fitted import (
    COVERAGE_ALPHA,
    Assessment,
    FittedModel,
    Predicted,
    Recalibration,
    conformal_of,
    count_recognised,
    set_checksum,
)
from .._folds import Problem, with_replicates
from .._losses import Loss
from .._matrix import open_source
from .._scores import (
    DEVIANCE,
    ENOUGH_ROWS,
    Calibration,
    Scorer,
    calibrate,
    calibrate_with_priors,
    groups_of,
    worth,
)
from .._support import (
    Floats,
    Indices,
    NotAvailableError,
    check_flag,
    evenly,
    numerics,
    product,
    quiet,
    row_checksums,
    warn,
)
from .new_rows import NewRows
from .predicting import Predicting

Self = TypeVar("Self", bound="Validating")

# So many columns and the response recognise a row.
_CHECKED_COLUMNS = 50
# And so many show which rows are copies of each other.
_COMPARED_COLUMNS = 500
# Unless the members' means are averaged, the first iteration is exact.
_MOST_ITERATIONS = 30


class Cohort(NamedTuple):
    """New rows with their responses. `kept` are those that can be predicted, which `loss` has."""

    new: NewRows
    kept: Indices
    loss: Loss
    eta: Floats
    mu: Floats
    predicted: Predicted  # for all of the new rows

    @property
    def scorer(self) -> Scorer:
        """The rows as a plain test set."""
        rows = np.arange(len(self.kept))
        return Scorer(self.loss, [(rows[:0], rows)], DEVIANCE)


class Validating(Predicting):
    """Validation and recalibration."""

    def performance(
        self, data: Any = None, *, times: Any = None, groups: Any = None
    ) -> pd.DataFrame:
        """Tabulate how well the model predicts rows that it has not seen, beside the null model.

        Nothing is tuned or refitted on these rows. The null model has the intercept, the offset
        and the unpenalised terms, as they were fitted to the training rows.

        Parameters
        ----------
        data : DataFrame or tuple, optional
            A second cohort, in any form that ``fit(validation=...)`` takes: a frame that includes
            the response, or ``(endog, exog)``. The default is the out-of-fold rows, or the
            validation data of `SPARGLM.fit`.
        times : float or array_like, optional
            For survival, also judge the predicted probabilities at these times. Without `data`,
            that needs the training rows.
        groups : str or array_like, optional
            The groups of the rows of `data`, for the standard errors. The default is the column
            that the fit was grouped by.

        Returns
        -------
        DataFrame
            The columns are ``model``, its ``std_error``, ``null_model``, their ``difference`` and
            its paired ``diff_std_error``. A measure that the rows do not define is NaN. A column
            ``optimistic`` is added if the fit has seen the rows. Results that no longer hold
            their training rows recognise only the whole set of them. The rows of the table are:

            - for numbers, ``r2``, ``rmse``, ``mae``, ``bias`` (predicted minus observed),
              ``calibration_slope``, ``correlation`` and ``coverage_90`` (of the 90% prediction
              intervals), under each response if there are several;
            - for classes, ``accuracy``, ``balanced_accuracy``, ``brier``, ``log_loss`` and
              ``calibration_slope``; for two, also ``auc`` and ``calibration_intercept``;
            - for survival, ``concordance`` and ``calibration_slope``; and for each time t,
              ``brier@t``, ``auc@t`` and ``observed_expected@t``.

        Raises
        ------
        ValueError
            If there is no `data` and no rows were held out.
        """
        validation, times = self._fitted.validation, self._presenter.checked_times(times)
        if data is None and groups is not None:
            raise ValueError(
                "groups describes the rows of data. For out-of-fold scores, give groups to the "
                "fit, so that the folds keep them together too."
            )
        found, optimistic = validation.performance, validation.optimistic
        if data is None and found is None:
            usual = "it held none out. Pass a second cohort as data, or use folds, as in fit(cv=5)."
            reason = self._why_no("performance", usual)
            raise NotAvailableError(
                f"performance() needs rows that the fit has not seen, and {reason}"
            )
        if data is not None or times is not None or found is None:
            assessment, optimistic = self._assessment(data, "performance(times=...)", groups=groups)
            with numerics():
                found = self._presenter.assess(assessment, times)
        elif self._fitted.predictor.recalibration:
            warn("These are the scores before the recalibration. Pass other rows as data.")
        columns = {
            "model": found.model,
            "std_error": found.std_error,
            "null_model": found.null_model,
            "difference": found.model - found.null_model,
            "diff_std_error": found.difference_std_error,
        }
        table = pd.DataFrame(columns, self._presenter.measure_labels(found), copy=True)
        return table.assign(optimistic=True) if optimistic else table

    def recalibrate(self: Self, data: Any, *, slope: bool = False, groups: Any = None) -> Self:
        """Adapt the fit to another population or instrument, from some of its rows.

        The linear predictor gets a new intercept, and a Cox model a new baseline hazard for each
        stratum in `data`. So does the null model. A new level of an unpenalised factor, such as a
        centre, starts as an average one, and the new results can predict it. Prediction intervals
        then come from the residuals of these rows, each row or group left out in turn, and the
        limit of `diagnose` widens to admit them. Score the result on further rows.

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
        cohort = self._cohort(data, groups=groups)
        predictor, distribution = self._fitted.predictor, self._distribution
        loss, eta, seen = (
            cohort.loss,
            cohort.eta,
            row_checksums(self._identity(cohort.new, cohort.kept, cohort.loss)),
        )
        self._presenter.check_recalibration(loss, cohort.new.data.strata or (), bool(slope))
        if count := self._n_trained(cohort):
            raise ValueError(
                f"{count} of these {len(seen)} rows are training rows, which the fit follows too "
                "closely: the intervals would be too narrow, and a slope too large. Use other rows."
            )
        with numerics():
            if reference := predictor.reference:
                predictor = replace(
                    predictor, reference=reference.admitting(cohort.new.distances(reference))
                )
            for _ in range(_MOST_ITERATIONS):
                intercept, factor, left_out = self._calibration(loss, eta, slope)
                step = Recalibration(
                    intercept, factor, bool(slope), len(seen), np.array([set_checksum(seen)])
                )
                predictor, aim = predictor.recalibrated(step), _moved(loss, eta, intercept, factor)
                eta = self._evaluate(predictor.equation, cohort.new).eta[:, cohort.kept]
                # On few rows, fitting again would undo the shrinkage.
                if np.abs(eta - aim).max() <= 1e-9 * np.abs(aim).max() or len(seen) < ENOUGH_ROWS:
                    break
            conformal = None
            if left_out is not None and np.isfinite(left_out).all():
                conformal, _ = conformal_of(
                    cohort.scorer, distribution.mean(left_out), COVERAGE_ALPHA
                )
            if (null := self._null_eta(cohort)) is not None and predictor.null_coef is not None:
                shift, null_coef = (
                    self._calibration(loss, null, False)[0],
                    predictor.null_coef.copy(),
                )
                null_coef[:, 0] += shift
                predictor = replace(predictor, null_coef=null_coef)
                null = distribution.mean(null + shift[:, None])
            assert predictor.recalibration is not None
            before = self._fitted.predictor.recalibration
            change = predictor.recalibration.slope / (before.slope if before else 1)
            distribution = distribution.recalibrated(loss, distribution.mean(eta), null, change)
        read = cohort.new.data
        assert read.terms is not None
        encoder = replace(self._encoder, strata=read.strata, unpenalized=read.terms)
        old, too_few = self._fitted, "the rows of the recalibration were too few to give them."
        provenance = replace(
            old.provenance, unavailable=old.provenance.unavailable | {"intervals": too_few}
        )
        fitted = FittedModel(
            predictor, replace(old.validation, conformal=conformal), provenance, old.details
        )
        adapted = type(self)(fitted, encoder, distribution)
        earlier = self._recalibrated_on
        adapted._recalibrated_on = seen if earlier is None else np.r_[earlier, seen]
        return adapted

    def _calibration(
        self, loss: Loss, eta: Floats, slope: bool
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
        intercept = np.concatenate([one.intercept for one in found]) * self._presenter.has_intercept
        slopes = np.repeat([one.slope for one in found], len(eta) // len(found))
        if self._presenter.no_intervals:
            return intercept, slopes, None
        units = rows if groups is None else groups
        return intercept, slopes, np.concatenate([one.left_out(units) for one in found])

    def _cohort(self, data: Any, **given: Any) -> Cohort:
        """Read and predict rows that come with their responses."""
        encoder, distribution = self._encoder, self._distribution
        columns = self._columns_of(self._with_intervals)
        encoded, y = encoder.encode_validation(data, columns, **given)
        with quiet():
            new = NewRows(encoder, encoded, columns, distribution.units)
            eta, mu, _ = predicted = self._predicted(new)
            kept = np.flatnonzero(~np.isnan(eta).any(axis=0))
            if not len(kept):
                raise ValueError("Every row of data misses too many predictors to be predicted.")
            loss = distribution.loss(y, encoded.inputs).take(kept)
            self._presenter.check_validation(loss)
            loss = _with_replicates(new, kept, loss)
        if len(kept) < len(y):
            warn(f"Dropped {len(y) - len(kept)} of {len(y)} rows with missing predictors.")
        return Cohort(new, kept, loss, eta[:, kept], mu[:, kept], predicted)

    def _null_eta(self, cohort: Cohort) -> Floats | None:
        if (coef := self._fitted.predictor.null_coef) is None:
            return None
        eta = (
            product(coef, cohort.new.unpenalized(self._fitted.predictor.ensemble))
            + cohort.new.offset
        )
        return eta[:, cohort.kept]

    def _identity(self, new: NewRows, rows: Indices, loss: Loss) -> Floats:
        """The values by which some rows are recognised, as columns × rows."""
        index = self._columns_of([self._equation])[:_CHECKED_COLUMNS]
        return np.vstack([loss.endog.T, new.values(index)[:, rows]])

    def _n_trained(self, cohort: Cohort) -> int:
        """How many of these rows are training rows. Without those, only their deviance is known."""
        loss = cohort.loss
        if self._training is None:
            deviance = loss.deviance(cohort.mu) * loss.inputs.weights.sum()
            return len(cohort.kept) * bool(
                abs(deviance - self._fitted.provenance.deviance)
                < 1e-7 * self._fitted.provenance.deviance
            )
        problem = self._training.problem
        with quiet():
            own = self._new_rows(None, [self._equation], None, None, None, False)
            known = self._identity(own, problem.rows, problem.loss.take(problem.rows))
            return count_recognised(self._identity(*cohort[:3]), row_checksums(known))

    def _n_recalibrated(self, cohort: Cohort) -> int:
        """The same for the rows of a recalibration."""
        if (step := self._fitted.predictor.recalibration) is None:
            return 0
        values = self._identity(*cohort[:3])
        if set_checksum(row_checksums(values)) in step.checksums:
            return len(cohort.kept)
        known = self._recalibrated_on
        return 0 if known is None else count_recognised(values, known)

    def _assessment(self, data: Any, wanted: str, **given: Any) -> tuple[Assessment, bool]:
        """The predictions of `data` or else of the held-out rows, and if they are flattered."""
        validation, distribution = self._fitted.validation, self._distribution
        if data is None:
            training = self._rows(wanted, "Pass a second cohort as data")
            with numerics():
                training = training.reported if "groups" in given else training
                has_intervals = bool(validation.conformal and training.scorer.n_folds)
                return training.assessment(has_intervals), validation.optimistic
        cohort = self._cohort(data, **given)
        y, mu = cohort.loss.y, cohort.mu
        with quiet():
            covered, null = np.nan * mu, self._null_eta(cohort)
            weights = cohort.new.data.inputs.var_weights
            unknown = self._encoder.vectors.get("var_weights", "") is None and (weights == 1).all()
            intervals = self._intervals(cohort.new, cohort.predicted, None if unknown else weights)
            if intervals and not intervals.refusal(COVERAGE_ALPHA):
                lower, upper = intervals.limits(COVERAGE_ALPHA, cohort.kept)
                covered = np.where(np.isnan(lower), np.nan, (lower <= y) & (y <= upper))
            optimistic = self._warn_if_seen(cohort)
        if null is None:
            warn(self._why_no("null model", "These results hold no null model."))
        nulls, learned = None if null is None else [null], [distribution]
        found = [cohort.eta], [mu], nulls, False, lambda: learned, covered
        return Assessment(cohort.scorer, *found), optimistic

    def _warn_if_seen(self, cohort: Cohort) -> bool:
        """Warn if these rows were used to recalibrate, or are the training rows."""
        if count := self._n_recalibrated(cohort):
            warn(
                f"{count} of these {len(cohort.kept)} rows were used to recalibrate, so the scores "
                "are flattered: their calibration is right by construction. Score other rows."
            )
            return True
        if count := self._n_trained(cohort):
            which = "These are" if count == len(cohort.kept) else f"{count} of these rows are among"
            warn(
                f"{which} the training rows, so the scores are flattered, often grossly. Leave "
                "data out for the out-of-fold scores."
            )
        return bool(count)


def _with_replicates(new: NewRows, kept: Indices, loss: Loss) -> Loss:
    """The loss of the `kept` rows, with their copies in one group. One centre is no group."""
    loss = replace(loss, inputs=replace(loss.inputs, groups=groups_of(loss.inputs)))
    source = open_source(new.values(evenly(new.columns, _COMPARED_COLUMNS))[:, kept].T)
    rows = np.arange(len(kept))
    return with_replicates(Problem(source, loss, rows, np.empty((0, len(rows))), fill=True))[0].loss


def _moved(loss: Loss, eta: Floats, intercept: Floats, slope: Floats) -> Floats:
    return intercept[:, None] + slope[:, None] * (eta - loss.offset) + loss.offset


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
