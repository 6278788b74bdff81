"""From new data to predictions, reading only the columns that the fit uses."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Floats, Indices
from .._core.columns import read_columns
from .._core.dask_source import open_source
from .._core.ensemble import Ensemble, Rows
from .._core.family import Distribution
from .._core.options import check_number
from .._core.runtime import numerics
from .._core.sample import base_block
from .._core.source import Scanned, Task
from .._design import Encoder, NewData, name_some, warn
from .._tuning.conformal import Conformal


class NewRows:
    """Encoded new data, ready for any ensemble whose columns are among `columns`."""

    def __init__(
        self, encoder: Encoder, data: NewData, columns: Indices, rows: Indices | None = None
    ) -> None:
        self.index = data.index
        self._data, self._columns = data, columns
        self._source = open_source(data.exog, rows).near(data.columns)
        if len(columns) and data.exog.dtype.kind == "f":
            task = Task(_has_infinity)
            infinite = self._source.scan(task, data.columns).per_column
            if infinite.any():
                names = name_some(encoder.exog_labels(columns[infinite]))
                raise ValueError(
                    f"The new data have infinite values in {names}. Replace them, by NaN if they "
                    "are unknown."
                )

    def rows(self, ensemble: Ensemble) -> Rows:
        """The rows on the ensemble's scale."""
        data = self._data
        index = data.columns[np.searchsorted(self._columns, ensemble.index)]
        columns = read_columns(self._source, index, ensemble.scaling)
        return Rows(columns, base_block(ensemble.base_scaling, data.unpenalized.T), data.offset)


def _has_infinity(block: Any) -> Scanned:
    return Scanned(per_column=np.isinf(block).any(axis=1))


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
    """The makings of prediction intervals for some rows."""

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
        self, mean: Floats, index: pd.Index | None, intervals: Intervals | None, refusal: str | None
    ) -> None:
        self.predicted_mean = mean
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
            with numerics():
                limits = intervals.conformal.limits(
                    intervals.fold_means, alpha, intervals.distribution
                )
            frame["obs_ci_lower"], frame["obs_ci_upper"] = limits
        return frame
