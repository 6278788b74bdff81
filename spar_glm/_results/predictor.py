"""The half of the results that predicts."""

from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._design import Encoder, NewData
from .._ensemble.ensemble import Ensemble
from .._ensemble.pipeline import union
from .._losses.glm import Distribution
from .._methods.record import Record
from .._support.options import check_choice
from .._support.runtime import quiet
from .extrapolation import warn_if_extrapolating
from .new_rows import NewRows
from .prediction import Intervals, Prediction, warn_if_invalid
from .training import Training


class Predictor:
    """A record with its encoder and family, and the training rows while they are kept."""

    def __init__(
        self,
        record: Record,
        encoder: Encoder,
        distribution: Distribution,
        training: Training | None = None,
    ) -> None:
        self._record, self._encoder, self._distribution = record, encoder, distribution
        self._training = training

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
        choice, predictors = self._record.choice, self._predictors
        with quiet():
            new = self._new_rows(data, [predictors], offset, exposure, unpenalized)
            eta, mu = choice.predict(predictors, new.rows(predictors), self._distribution)
            self._check_range(eta, new)
        if which == "mean":
            warn_if_invalid(eta, mu, self._distribution)
        values = mu if which == "mean" else eta
        return values if new.index is None else pd.Series(values, new.index)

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
        members = self._record.choice.members(self._record.ensemble).compact()
        with quiet():
            new = self._new_rows(data, [members], offset, exposure, unpenalized)
            values = eta = members.linear(new.rows(members)).T
            if which == "mean":
                values = self._distribution.mean(eta)
                warn_if_invalid(eta, values, self._distribution)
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
        ensembles = [self._predictors, *(record.conformal.predictors if record.conformal else ())]
        with quiet():
            new = self._new_rows(data, ensembles, offset, exposure, unpenalized)
            etas, means = np.stack(
                [record.choice.predict(e, new.rows(e), distribution) for e in ensembles], axis=1
            )
            self._check_range(etas[0], new)
        warn_if_invalid(etas[0], means[0], distribution)
        if record.conformal:
            intervals = Intervals(record.conformal, means[1:], distribution)
            return Prediction(means[0], new.index, intervals, None)
        return Prediction(means[0], new.index, None, _why_no_intervals(record))

    def _check_range(self, eta: np.ndarray, new: NewRows) -> None:
        warn_if_extrapolating(eta, self._record.usual_range, self._predictors, new, self._encoder)

    @cached_property
    def _predictors(self) -> Ensemble:
        return self._record.choice.predictors(self._record.ensemble).compact()

    def _new_rows(
        self, data: Any, ensembles: list[Ensemble], offset: Any, exposure: Any, unpenalized: Any
    ) -> NewRows:
        encoder = self._encoder
        columns = union((ensemble.index for ensemble in ensembles), encoder.n_exog)
        if data is not None:
            new = encoder.encode(
                data, columns, offset=offset, exposure=exposure, unpenalized=unpenalized
            )
            return NewRows(encoder, new, columns)
        if not (offset is None and exposure is None and unpenalized is None):
            raise ValueError("offset, exposure and unpenalized describe new rows: pass data too.")
        design = self._rows().design
        new = NewData(design.exog, columns, design.unpenalized, design.offset, design.index)
        return NewRows(encoder, new, columns, design.exog_rows)

    @property
    def _member_names(self) -> pd.Index:
        return pd.RangeIndex(self._record.choice.n_models, name="member")

    def _rows(self) -> Training:
        if self._training is None:
            raise ValueError(
                "This needs the training rows, which results no longer hold after remove_data() "
                "or load(). Pass data to predict(), or fit again."
            )
        return self._training


def _why_no_intervals(record: Record) -> str | None:
    if record.origin.scored_on != "folds":
        return None
    if record.origin.binary:
        return "a binary response is 0 or 1, and its predicted mean is all there is to say."
    if record.origin.optimistic:
        return "with reuse_draws=True the held-out residuals are too small. Fit without it."
    return "this choice was made without the training data. Select before saving or remove_data()."
