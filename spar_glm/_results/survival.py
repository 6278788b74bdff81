"""The methods of the results that only a Cox model has: its baseline hazard and its curves."""

from typing import Any

import numpy as np
import pandas as pd

from .._display.wording import competing_note
from .._responses.survival import Baseline, held_out, survival_curves, warn_beyond_follow_up
from .._support import Floats, Indices, NotAvailableError, name_some, numerics, quiet, warn
from .new_rows import NewRows
from .reading import predicted, read
from .state import State
from .statsmodels_names import accepts_statsmodels


def baseline_hazard(self: State) -> pd.DataFrame:
    """A Cox model's hazard where every term and the offset are 0.

    It is Breslow's estimate from the out-of-fold risks, corrected for ties under Efron's method
    as in R's ``survfit``. If those risks are shrunk or too spread out, it is adjusted so that
    the mean survival stays right. Under late entry it leaves out events among the first few
    rows at risk. A fit without folds has none, unless it has five events for each column.

    A row for each time of an event, with the step of the ``hazard`` at that time, and the
    ``cumulative_hazard`` and ``survival`` just after it. A row's own cumulative hazard is this
    one times `predict`. R's ``basehaz(centered=FALSE)`` has the same origin. Under
    ``transform="rank"`` the terms are normal scores. After ``nonlinear=True`` the origin is a
    typical training row: one with the mean linear predictor. With strata, the index is
    (stratum, time).
    """
    times, centred, strata = self._presenter.baseline("baseline_hazard").events
    before = np.r_[0, centred[:-1]] * (np.diff(strata, prepend=-1) == 0)
    with quiet():
        steps, cumulative = np.exp(np.log([centred - before, centred]) + self._shift)
    if not (np.isfinite(cumulative).all() and cumulative.all()):
        warn(
            "The baseline hazard is too large or too small for a float, because the predictors "
            "are far from 0. Centre them, or use predict_survival(), which is not affected."
        )
    index = pd.Index(times, name="time", copy=True)
    if (labels := self._encoder.strata) is not None:
        own = pd.Index(list(labels), name="stratum", tupleize_cols=False)
        index = pd.MultiIndex.from_arrays([own.take(strata.astype(int)), index])
    columns = {"hazard": steps, "cumulative_hazard": cumulative}
    return pd.DataFrame(columns | {"survival": np.exp(-cumulative)}, index)


@accepts_statsmodels
def predict_survival(
    self: State,
    data: Any = None,
    times: Any = None,
    *,
    strata: Any = None,
    offset: Any = None,
    exposure: Any = None,
    unpenalized: Any = None,
    extrapolate: bool = False,
) -> Any:
    """Predict each row's probability of outlasting some times, by a Cox model.

    Parameters
    ----------
    data : DataFrame, Series, dict or array, optional
        As for `predict`. The default is the training rows.
    times : float or array_like, optional
        In the units of the training times, in any order. The default is the times of the
        training events, as in `baseline_hazard`. A curve steps down at each of those. Beyond
        the follow-up of its stratum it is NaN, unless it has reached 0.
    strata : str, label or array_like, optional
        The rows' strata, unless `data` holds the column that was named for them. A stratum
        that the model has not seen needs `recalibrate` first.
    offset, exposure, unpenalized, extrapolate
        As for `predict`.

    Returns
    -------
    DataFrame or ndarray
        Rows × times; a DataFrame for pandas input.
    """
    baseline = self._presenter.baseline("predict_survival")
    given = {"offset": offset, "exposure": exposure, "unpenalized": unpenalized}
    new, eta, codes = risks(self, data, extrapolate, strata=strata, **given)
    times = _times(self, times, baseline, codes)
    with quiet():
        return _by_time(survival_curves(baseline, eta, codes, times), new.index, times)


def cv_survival(self: State, times: Any = None) -> Any:
    """Give the out-of-fold survival curves of the training rows.

    A row's risk comes from the fit that held it out, and its baseline hazard from the rows of
    the other folds. These are the curves that ``performance(times=...)`` scores.

    Parameters
    ----------
    times : float or array_like, optional
        As for `predict_survival`.

    Returns
    -------
    DataFrame or ndarray
        Rows × times. A row is NaN if no fold held it out, or if its whole stratum was held out,
        and beyond the follow-up of the other folds.
    """
    baseline = self._presenter.baseline("cv_survival")
    if not self._validation.n_folds:
        raise NotAvailableError("cv_survival needs folds. Use fit(cv=5) or fit_adaptive().")
    training = self._rows("cv_survival", "Use predict_survival() for new rows")
    times = _times(self, times, baseline, np.unique(baseline.table[2]))
    with numerics():
        curves = held_out(training.assessment(False), False, survival_curves)(times)
        return _by_time(training.scorer.by_row(curves.T).T, self._design.index, times)


def risks(
    results: State, data: Any, *options: Any, **given: Any
) -> tuple[NewRows, Floats, Indices]:
    """The rows that `read` gives, their linear predictors, and their strata with a baseline."""
    with quiet():
        new = read(results, data, *options, **given)
        (eta,) = predicted(results, new, data is not None).eta
    if (codes := new.data.inputs.strata) is None or new.data.strata is None:
        return new, eta, np.zeros(len(eta), int)
    unknown = np.isnan(results._presenter.baseline("").follow_up(codes)) & (codes >= 0)
    if unknown.any():
        labels = [new.data.strata[code] for code in np.unique(codes[unknown]).tolist()]
        raise ValueError(
            f"The model has no baseline hazard for the strata {name_some(labels)}, so it has "
            "no curves there. predict() gives their risk scores, and recalibrate() with some "
            "of their rows gives them a baseline."
        )
    return new, eta, codes


def _times(results: State, given: Any, baseline: Baseline, strata: Indices) -> Floats:
    """The times of some curves, with a warning of what the curves cannot show."""
    if results._encoder.response.causes:
        warn(competing_note(results._encoder.endog_name))
    if (times := results._presenter.checked_times(given)) is None:
        return np.unique(baseline.events[0])
    warn_beyond_follow_up(times, baseline.follow_up(strata))
    return times


def _by_time(curves: Floats, index: pd.Index | None, times: Floats) -> Any:
    if index is None:
        return curves
    return pd.DataFrame(curves, index, pd.Index(times, name="time", copy=True), copy=False)
