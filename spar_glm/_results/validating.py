"""The scores of held-out rows: those of the folds, or a second cohort."""

from typing import Any

import pandas as pd

from .._fitted import Assessment
from .._support import NotAvailableError, numerics, warn
from .cohort import Cohort
from .state import State


def performance(
    self: State, data: Any = None, *, times: Any = None, groups: Any = None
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
    times = self._presenter.checked_times(times)
    if data is None and groups is not None:
        raise ValueError(
            "groups describes the rows of data. For out-of-fold scores, give groups to the "
            "fit, so that the folds keep them together too."
        )
    found, optimistic = self._validation.performance, self._validation.optimistic
    if data is None and found is None:
        usual = "it held none out. Pass a second cohort as data, or use folds, as in fit(cv=5)."
        reason = self._why_no("performance", usual)
        raise NotAvailableError(f"performance() needs rows that the fit has not seen, and {reason}")
    if data is not None or times is not None or found is None:
        assessment = assessment_of(self, data, "performance(times=...)", groups=groups)
        with numerics():
            found, optimistic = self._presenter.assess(assessment, times), assessment.optimistic
    elif self._predictor.recalibration:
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


def assessment_of(results: State, data: Any, wanted: str, **given: Any) -> Assessment:
    """The predictions of `data`, or else of the held-out rows."""
    if data is not None:
        return Cohort(results, data, **given).assessment()
    training = results._rows(wanted, "Pass a second cohort as data")
    training = training.reported if "groups" in given else training
    with numerics():
        return training.assessment(bool(results._validation.conformal and training.scorer.n_folds))
