"""Predicted means, their warnings and their intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._design import warn
from .._losses.loss import Distribution
from .._support.arrays import Floats, for_users
from .._support.options import check_number
from .._support.runtime import quiet
from .._tuning.conformal import Conformal


def warn_if_invalid(eta: Floats, mu: Floats, distribution: Distribution) -> None:
    """Warn of means outside the family's range. A row with a missing predictor is just NaN."""
    invalid = ~distribution.valid(mu) & ~(np.isnan(eta) & np.isnan(mu))
    if invalid.any():
        warn(
            f"{invalid.sum()} of {invalid.size} predicted means are outside the range of "
            f"{distribution.name}, such as {mu[invalid][0]:g}. {distribution.link_advice()}"
        )


@dataclass(frozen=True)
class Intervals:
    """The residuals of CV+, and each fold's means on the new rows."""

    conformal: Conformal
    fold_means: Floats
    distribution: Distribution


class Prediction:
    """Predicted means and, after cross-validation, prediction intervals.

    Made by `SPARResults.get_prediction`.

    Attributes
    ----------
    predicted_mean : ndarray
    """

    def __init__(
        self,
        mean: Floats,
        index: pd.Index | None,
        intervals: Intervals | None,
        refusal: str | None = None,
    ) -> None:
        self.predicted_mean = for_users(mean)
        self._index, self._intervals, self._refusal = index, intervals, refusal

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions.

        Parameters
        ----------
        alpha : float, default 0.05
            The share of new responses that the intervals are meant to miss.

        Returns
        -------
        DataFrame
            ``mean`` and, after `fit_cv` or `fit_adaptive`, the cross-conformal (CV+) limits
            ``obs_ci_lower`` and ``obs_ci_upper``. Where those would mean nothing they are left
            out, and a warning says why. Coverage holds on average over new rows like the training
            rows; the limits take no account of variance weights or numbers of trials.
        """
        alpha = check_number("alpha", alpha, "(0, 1)")
        frame = pd.DataFrame({"mean": self.predicted_mean}, index=self._index)
        intervals, refusal = self._intervals, self._refusal
        if intervals and alpha < (least := intervals.conformal.least_alpha) * (1 - 1e-12):
            refusal = (
                f"there are too few rows for alpha={alpha:g}. The least alpha that "
                f"{1 / least - 1:.0f} held-out rows allow is {least:.3g}."
            )
        if refusal:
            warn(f"No prediction intervals: {refusal}")
        elif intervals:
            with quiet():
                limits = intervals.conformal.limits(
                    intervals.fold_means, alpha, intervals.distribution
                )
            frame["obs_ci_lower"], frame["obs_ci_upper"] = limits[:, 0]
        return frame
