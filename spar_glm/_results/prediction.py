"""Predicted means, their warnings and their intervals."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._fitted import Conformal, NewMeans
from .._losses import Distribution
from .._responses import Presenter
from .._support import (
    Floats,
    Indices,
    NotAvailableError,
    check_flag,
    check_number,
    for_users,
    quiet,
    warn,
)

_ROWS_SHOWN = 10


@dataclass(frozen=True)
class Intervals:
    """All that the limits of some new rows need."""

    conformal: Conformal
    distribution: Distribution
    rows: NewMeans

    def refusal(self, alpha: float) -> str:
        """Why there are no limits; empty if there are."""
        conformal = self.conformal
        if not conformal.allows(alpha):
            count, units = conformal.n_units, "groups" if conformal.n_groups else "rows"
            return (
                f"there are too few {units} for alpha={alpha:g}. The held-out rows are worth "
                f"{count:.0f} independent ones, and the least alpha that those allow is "
                f"{1 / (count + 1):.3g}."
            )
        if conformal.needs_weights and self.rows.weights is None:
            return (
                "they depend on each new row's variance weight or number of trials. Pass "
                "var_weights= or trials= to get_prediction()."
            )
        return ""

    def limits(self, alpha: float, rows: slice | Indices) -> Floats:
        """2 × K × `rows`."""
        return self.conformal.limits(self.rows.take(rows), alpha, self.distribution)


class Prediction:
    """Predicted means and, after cross-validation, prediction intervals.

    Made by `SPARResults.get_prediction`. It displays the first rows of its `summary_frame`.

    Attributes
    ----------
    predicted_mean : ndarray
        With a column for each class or response if there are several.
    """

    def __init__(
        self,
        mean: Floats,
        index: pd.Index | None,
        presenter: Presenter,
        intervals: Intervals | str,
        cross_validated: bool,
    ) -> None:
        """`intervals` may be the reason why there are none."""
        self.predicted_mean = for_users(mean)
        self._index, self._presenter = index, presenter
        self._intervals, self._cross_validated = intervals, cross_validated

    def __repr__(self) -> str:
        frame, note = self._preview()
        return f"{frame!r}\n{note}"

    def _repr_html_(self) -> str:
        frame, note = self._preview()
        # The classes keep a notebook from reading $...$ as mathematics.
        table = frame.to_html(escape=True, max_cols=30, classes="tex2jax_ignore mathjax_ignore")
        return f"{table}\n<p>{html.escape(note)}</p>"

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions.

        Parameters
        ----------
        alpha : float, default 0.05
            The share of new responses that the intervals are meant to miss.

        Returns
        -------
        DataFrame
            ``mean`` and, after a fit with folds, the limits ``obs_ci_lower`` and ``obs_ci_upper``
            for a new response. Where those would mean nothing they are left out, and a warning
            says why. Coverage holds on average over new rows like the training rows.

            Several responses or classes each have these columns under their own label, so
            ``frame["fat"]`` is the table of one. Coverage holds for each response separately.
        """
        limits = self._limits(alpha)
        if isinstance(limits, str) and self._cross_validated:
            warn(f"No prediction intervals: {limits}")
        return self._frame(limits)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> np.ndarray:
        """Give the prediction intervals of `summary_frame` as an array.

        Parameters
        ----------
        obs : bool, default False
            Must be True. As in statsmodels, False asks for confidence intervals of the means,
            which a SPAR fit does not have.
        alpha : float, default 0.05

        Returns
        -------
        ndarray
            The lower and the upper limits: rows × 2, or rows × responses × 2.

        Raises
        ------
        ValueError
            If there are no such intervals, with the reason.
        """
        check_flag("obs", obs)
        if not obs:
            raise ValueError(
                "A SPAR fit has no confidence intervals for its means, which are shrunk. For "
                "intervals of new responses, use conf_int(obs=True) or summary_frame()."
            )
        if isinstance(limits := self._limits(alpha), str):
            raise NotAvailableError(f"No prediction intervals: {limits}")
        return self._presenter.side_by_side(limits.T, None, pd.RangeIndex(2))

    def _limits(self, alpha: float, rows: slice = slice(None)) -> Floats | str:
        """2 × K × rows, or the reason why there are none."""
        alpha, intervals = check_number("alpha", alpha, "(0, 1)"), self._intervals
        if isinstance(intervals, str):
            return intervals
        with quiet():
            return intervals.refusal(alpha) or intervals.limits(alpha, rows)

    def _frame(self, limits: Floats | str, rows: slice = slice(None)) -> pd.DataFrame:
        values = np.atleast_2d(self.predicted_mean[rows].T)[None]
        if not isinstance(limits, str):
            values = np.concatenate([values, limits])
        columns = pd.Index(["mean", "obs_ci_lower", "obs_ci_upper"][: len(values)])
        index = pd.RangeIndex(values.shape[2]) if self._index is None else self._index[rows]
        return self._presenter.side_by_side(values.T.copy(), index, columns)

    def _preview(self) -> tuple[pd.DataFrame, str]:
        """The first rows, and a note on them."""
        size, rows = len(self.predicted_mean), slice(_ROWS_SHOWN)
        limits, note = self._limits(0.05, rows), "The limits are 95% prediction intervals."
        if isinstance(limits, str):
            note = f"No prediction intervals: {limits}"
        if size > _ROWS_SHOWN:
            note = f"The first {_ROWS_SHOWN} of {size:,} rows; summary_frame() has all. {note}"
        return self._frame(limits, rows), note
