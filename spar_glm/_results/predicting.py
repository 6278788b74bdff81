"""The half of the results that predicts."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._design import Design, Encoder, NewData
from .._ensemble.equation import Equation
from .._losses.loss import Distribution
from .._matrix.columns import union
from .._methods.record import Record, Training
from .._support.arrays import Floats
from .._support.options import check_choice
from .._support.runtime import quiet
from .extrapolation import warn_if_extrapolating
from .new_rows import NewRows
from .prediction import Intervals, Prediction, warn_if_invalid


class Predicting:
    """A record with its encoder and distribution, and the training rows while they are kept."""

    def __init__(
        self,
        record: Record,
        encoder: Encoder,
        distribution: Distribution,
        training: Training | None = None,
        model: Any = None,
    ) -> None:
        self._record, self._encoder, self._distribution = record, encoder, distribution
        self._training, self._model = training, model

    def predict(
        self,
        data: Any = None,
        *,
        which: Literal["mean", "linear"] = "mean",
        offset: Any = None,
        exposure: Any = None,
        unpenalized: Any = None,
    ) -> Any:
        """Predict new rows.

        Parameters
        ----------
        data : DataFrame, Series, dict or array, optional
            Columns are matched by name where the model has names. The default is the training
            rows.
        which : {"mean", "linear"}, default "mean"
            The mean of the response, or the linear predictor with the offset.
        offset, exposure : array_like or str, optional
            Needed if the model had one, unless `data` holds the column that was named for it.
        unpenalized : array_like or DataFrame, optional
            The unpenalised terms of a model made by `SPARGLM.from_arrays`.

        Returns
        -------
        Series or ndarray
            A Series with the index of `data` for pandas input. A row with a missing value in a
            predictor that the fit uses is NaN, unless the model has ``missing="mean"``.

        Warns
        -----
        ExtrapolationWarning
            If a prediction lies far outside the range of the fit on its training rows.
        """
        check_choice("which", which, ["mean", "linear"])
        with quiet():
            new = self._new_rows(data, [self._equation], offset, exposure, unpenalized)
            eta, mu = self._predict(new)
        if which == "mean":
            warn_if_invalid(eta, mu, self._distribution)
        return self._labelled(mu if which == "mean" else eta, new.index)

    def predict_models(
        self,
        data: Any = None,
        *,
        which: Literal["mean", "linear"] = "mean",
        offset: Any = None,
        exposure: Any = None,
        unpenalized: Any = None,
    ) -> Any:
        """Predict new rows by each member.

        Parameters
        ----------
        data, which, offset, exposure, unpenalized
            As for `predict`.

        Returns
        -------
        DataFrame or ndarray
            Rows × members; a DataFrame for pandas input.
        """
        check_choice("which", which, ["mean", "linear"])
        record = self._record
        members = Equation(record.choice.members(record.ensemble).compact(), record.parts)
        with quiet():
            new = self._new_rows(data, [members], offset, exposure, unpenalized)
            values = eta = members.linear(new.rows)
            if which == "mean":
                values = self._distribution.mean(eta)
                warn_if_invalid(eta, values, self._distribution)
        values = values[:, 0].T
        return values if new.index is None else pd.DataFrame(values, new.index, self._member_names)

    def get_prediction(
        self, data: Any = None, *, offset: Any = None, exposure: Any = None, unpenalized: Any = None
    ) -> Prediction:
        """Predict new rows, with intervals after `fit_cv` or `fit_adaptive`.

        Parameters
        ----------
        data, offset, exposure, unpenalized
            As for `predict`.

        Returns
        -------
        Prediction
        """
        record, distribution = self._record, self._distribution
        folds = record.conformal.equations if record.conformal else []
        with quiet():
            new = self._new_rows(data, [self._equation, *folds], offset, exposure, unpenalized)
            eta, mu = self._predict(new)
            fold_means = np.array([fold.predict(new.rows, distribution)[1] for fold in folds])
        warn_if_invalid(eta, mu, distribution)
        if record.conformal:
            return Prediction(mu, new.index, Intervals(record.conformal, fold_means, distribution))
        return Prediction(mu, new.index, None, _why_no_intervals(record))

    @cached_property
    def _equation(self) -> Equation:
        return self._record.choice.equation(self._record.ensemble, self._record.parts).compact()

    def _predict(self, new: NewRows) -> tuple[Floats, Floats]:
        eta, mu = self._equation.predict(new.rows, self._distribution)
        usual, ensemble = self._record.usual_range, self._equation.ensemble
        warn_if_extrapolating(eta, usual, ensemble, new, self._encoder)
        return eta, mu

    def _labelled(self, values: Floats, index: pd.Index | None) -> Any:
        """A copy of K × rows values for the user, under the index if there is one."""
        return values[0].copy() if index is None else pd.Series(values[0], index, copy=True)

    def _new_rows(
        self, data: Any, equations: list[Equation], offset: Any, exposure: Any, unpenalized: Any
    ) -> NewRows:
        encoder = self._encoder
        columns = union((c for equation in equations for c in equation.columns()), encoder.n_exog)
        if data is not None:
            new = encoder.encode(
                data, columns, offset=offset, exposure=exposure, unpenalized=unpenalized
            )
            return NewRows(encoder, new, columns)
        if not (offset is None and exposure is None and unpenalized is None):
            raise ValueError("offset, exposure and unpenalized describe new rows: pass data too.")
        design = self._design
        new = NewData(design.exog, columns, design.unpenalized, design.offset, design.index)
        return NewRows(encoder, new, columns, design.exog_rows)

    @property
    def _member_names(self) -> pd.Index:
        return pd.RangeIndex(self._record.choice.n_models, name="member")

    @property
    def _design(self) -> Design:
        self._rows()
        return self._model._design

    def _rows(self) -> Training:
        if self._training is None:
            raise ValueError(
                "This needs the training rows, which results no longer hold after remove_data() "
                "or load(). Pass data to predict(), or fit again."
            )
        return self._training


def _why_no_intervals(record: Record) -> str | None:
    if record.scored_on != "folds":
        return None
    if record.binary:
        return "a binary response is 0 or 1, and its predicted mean is all there is to say."
    if record.optimistic:
        return "with reuse_draws=True the held-out residuals are too small. Fit without it."
    return "this choice was made without the training data. Select before saving or remove_data()."
