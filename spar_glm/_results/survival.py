"""The part of the results that only a Cox model has: its baseline hazard and survival curves."""

from typing import Any

import numpy as np
import pandas as pd

from .._design.encoding.survival import as_printed
from .._support import Floats, quiet, warn
from .predicting import Predicting
from .statsmodels_names import accepts_statsmodels


class Survival(Predicting):
    """The baseline hazard, and the curves that follow from it."""

    @property
    def baseline_hazard(self) -> pd.DataFrame:
        """A Cox model's hazard where every term and the offset are 0.

        It is Breslow's estimate from the out-of-fold risks, corrected for ties under Efron's method
        as in R's ``survfit``. After `fit` there are only the fitted risks, and a warning says so.

        A row for each time of an event, with the step of the ``hazard`` at that time, and the
        ``cumulative_hazard`` and ``survival`` just after it. A row's own cumulative hazard is this
        one times `predict`. R's ``basehaz(centered=FALSE)`` has the same origin. Under
        ``transform="rank"`` the terms are normal scores. After ``nonlinear=True`` the origin is a
        typical training row: one with the mean linear predictor.
        """
        times, centred = self._hazard("baseline_hazard")
        with quiet():
            logs = np.log([np.diff(centred, prepend=0), centred]) + self._shift
            steps, cumulative = np.exp(logs)
        if not (np.isfinite(cumulative).all() and cumulative.all()):
            warn(
                "The baseline hazard is too large or too small for a float, because the predictors "
                "are far from 0. Centre them, or use predict_survival(), which is not affected."
            )
        return pd.DataFrame(
            {"hazard": steps, "cumulative_hazard": cumulative, "survival": np.exp(-cumulative)},
            pd.Index(times, name="time", copy=True),
        )

    @accepts_statsmodels
    def predict_survival(
        self,
        data: Any = None,
        times: Any = None,
        *,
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
            training events, the index of `baseline_hazard`. A curve steps down at each of those,
            and stays level after the last, where the data say nothing more.
        offset, exposure, unpenalized, extrapolate
            As for `predict`.

        Returns
        -------
        DataFrame or ndarray
            Rows × times; a DataFrame for pandas input.
        """
        events, cumulative = self._hazard("predict_survival")
        times = events if times is None else _checked_times(times)
        cumulative = np.r_[0, cumulative][np.searchsorted(events, times, side="right")]
        with quiet():
            new = self._new_rows(data, [self._equation], offset, exposure, unpenalized, extrapolate)
            eta, _ = self._predict(new)
            curves = np.exp(-np.exp(eta.T + np.log(cumulative)))
        if new.index is None:
            return curves
        return pd.DataFrame(curves, new.index, pd.Index(times, name="time", copy=True), copy=False)

    def _hazard(self, wanted: str) -> Floats:
        """The times of events, and the cumulative hazard where the solver's predictor is 0."""
        hazard = self._presenter.hazard(wanted)
        if self._record.scored_on != "folds":
            warn(
                "After fit(), the baseline hazard comes from the fitted risks, which are "
                "overfitted. Late survival is then too low for new rows. fit_adaptive() takes it "
                "from out-of-fold risks."
            )
        return hazard


def _checked_times(given: Any) -> Floats:
    times = as_printed(np.atleast_1d(given))
    if times.dtype == object:
        times = np.array(times.tolist())
    if times.dtype.kind not in "iuf":
        raise TypeError(
            f"times must be numbers, in the units of the training times, not {times.dtype} values."
        )
    if times.ndim > 1:
        raise ValueError(f"times must be one list for all rows, not of shape {times.shape}.")
    if (wrong := ~(np.isfinite(times) & (times >= 0))).any():
        raise ValueError(f"times must be finite and not negative, but one is {times[wrong][0]:g}.")
    return times
