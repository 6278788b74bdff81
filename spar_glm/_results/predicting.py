"""The methods of the results that predict."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from .._fitted import Equation, penalized_part
from .._support import Floats, check_choice, quiet
from .deciding import cutoff
from .prediction import Prediction
from .reading import intervals, predicted, read, read_predictors, rows_note, warn_of, withhold
from .state import State
from .statsmodels_names import accepts_statsmodels


@accepts_statsmodels
def predict(
    self: State,
    data: Any = None,
    *,
    which: Literal["mean", "linear", "class", "penalized"] = "mean",
    offset: Any = None,
    exposure: Any = None,
    unpenalized: Any = None,
    extrapolate: bool = False,
) -> Any:
    """Predict new rows.

    statsmodels' ``exog=`` stands for `data`, and ``linear=True`` for ``which="linear"``.

    Parameters
    ----------
    data : DataFrame, Series, dict or array, optional
        Columns are matched by name where the model has names. The default is the training
        rows.
    which : {"mean", "linear", "class", "penalized"}, default "mean"
        The mean of the response, the linear predictor with the offset, or one of the `classes`:
        the most probable, or that by the `cutoff`. The means of classes are their probabilities.
        The mean of a Cox model is the hazard relative to `baseline_hazard`. ``"penalized"`` is the
        penalised predictors' part of the linear predictor, such as a breeding value or a gene
        score. It needs no offset or unpenalised term. It is their values times `params`, and after
        ``nonlinear=True`` the difference from an average training row.
    offset, exposure : array_like or str, optional
        Needed if the model had one, unless `data` holds the column that was named for it.
    unpenalized : array_like or DataFrame, optional
        The unpenalised terms of a model made by `SPARGLM.from_arrays`.
    extrapolate : bool, default False
        By default each penalised value is clipped to a fence, one training range beyond either
        end of that range. Under a link such as the log, their sum is bounded too. Inside the
        fence, predictions follow `params` exactly. True gives that bare equation anywhere,
        without a warning.

    Returns
    -------
    Series, DataFrame or ndarray
        With the index of `data` for pandas input, and a column for each class or response if
        there are several. Missing values are filled as in training, or else make their row NaN.
        So is a row that lacks a whole block, or most of what the prediction rests on.

    Warns
    -----
    ExtrapolationWarning
        If the fence changes a prediction materially, or a prediction lies far outside the range
        of the training fit. Also if `diagnose` flags most of the rows, or one of them by far,
        if a large share of a row had to be filled, and if a predictor that matters has shifted in
        the rows as a batch.
    """
    check_choice("which", which, ["mean", "linear", "class", "penalized"])
    if which == "penalized":
        return _penalized(self, data, extrapolate)
    classes = self._presenter.classes('which="class"') if which == "class" else None
    with quiet():
        new = read(
            self, data, extrapolate, offset=offset, exposure=exposure, unpenalized=unpenalized
        )
        eta, mu, _ = predicted(self, new, data is not None)
        if classes is not None:
            return _classified(self._presenter.means(eta, mu, 0), cutoff(self), classes, new.index)
        values = self._users_linear(eta) if which == "linear" else self._checked_means(eta, mu)
    return self._presenter.labelled(values, new.index)


def _penalized(results: State, data: Any, extrapolate: bool) -> Any:
    presenter, units = results._presenter, results._distribution.units
    with quiet():
        new = (read if data is None else read_predictors)(results, data, extrapolate)
        warn_of("" if data is None else rows_note(results, new))
        eta = penalized_part(results._equation, new.rows, not results._predictor.nonlinear)
        eta = np.where(np.isnan(new.offset) & (data is not None), np.nan, eta)
    return presenter.labelled(presenter.centred(eta) * units, new.index)


def _classified(mu: Floats, above: float | None, classes: pd.Index, index: pd.Index | None) -> Any:
    """Each row's class, and NaN where it has no probabilities."""
    above = 0.5 if above is None else above
    codes = mu.argmax(axis=0) if len(mu) > 1 else (mu[0] > above).astype(int)
    labels = pd.Series(classes.array).reindex(np.where(np.isnan(mu[0]), -1, codes))
    return np.array(labels) if index is None else labels.set_axis(index)


@accepts_statsmodels
def predict_models(
    self: State,
    data: Any = None,
    *,
    which: Literal["mean", "linear"] = "mean",
    offset: Any = None,
    exposure: Any = None,
    unpenalized: Any = None,
    extrapolate: bool = False,
) -> Any:
    """Predict new rows by each member.

    After ``nonlinear=True`` the members are those of the linear candidates, and each has the
    rest of the blend added, so that their weighted linear predictors still give `predict`.

    Parameters
    ----------
    data, which, offset, exposure, unpenalized, extrapolate
        As for `predict`, but without ``which="class"``.

    Returns
    -------
    DataFrame or ndarray
        Rows × members; a DataFrame for pandas input. With several classes or responses its
        columns are (class or response, member), and an array is rows × those × members.
    """
    check_choice("which", which, ["mean", "linear"])
    members, bounds = self._predictor.members.compact(), self._predictor.bounds
    each = Equation(members, self._predictor.parts)
    given = {"offset": offset, "exposure": exposure, "unpenalized": unpenalized}
    with quiet():
        new = read(self, data, extrapolate, [each], **given)
        warn_of("" if data is None else withhold(self, new))
        eta = members.under_shared_weights(each.linear(new.rows))
        if bounds and not extrapolate:  # all members are held where their mean is
            mean = np.tensordot(members.member_weights, eta, 1)
            terms = each.terms(new.unpenalized(members))
            held = bounds.hold(mean, new.offset, terms, new.amount_clipped(self._equation))
            eta = np.where(np.abs(held - mean) > 0, held, eta)
        # Each member has a hidden intercept of its own.
        shift = self._shift and self._coefficients.intercepts(members)[..., None]
        values = (eta - shift) * self._distribution.units
        if which == "mean":
            values = self._presenter.means(eta, self._distribution.mean(eta), shift)
            self._presenter.warn_if_invalid(eta, values)
    return self._by_member(values, new.index)


@accepts_statsmodels
def get_prediction(
    self: State,
    data: Any = None,
    *,
    offset: Any = None,
    exposure: Any = None,
    unpenalized: Any = None,
    extrapolate: bool = False,
    var_weights: Any = None,
    trials: Any = None,
) -> Prediction:
    """Predict new rows, with intervals for their responses after a fit with folds.

    Parameters
    ----------
    data, offset, exposure, unpenalized, extrapolate
        As for `predict`.
    var_weights : float, str or array_like, optional
        The precision of each new response, if the model has such weights. The default is the
        column of `data` that was named for them.
    trials : float, str or array_like, optional
        The number of trials behind each new proportion. The default is the sum of the
        successes and the failures, if `data` has their columns.

    Returns
    -------
    Prediction
    """
    weights, validation = new_weights(self, data, var_weights, trials), self._validation
    given = {"offset": offset, "exposure": exposure, "unpenalized": unpenalized}
    with quiet():
        new = read(self, data, extrapolate, validation.fold_equations, **given)
        found = predicted(self, new, data is not None)
        limits = intervals(self, new, found, weights) or why_no_intervals(self)
        mu = self._checked_means(found.eta, found.mu)
    folded = bool(validation.n_folds or self._predictor.recalibration)
    return Prediction(mu, new.index, self._presenter, limits, folded)


def new_weights(results: State, data: Any, var_weights: Any, trials: Any) -> Floats | None:
    """The variance weight times the trials of each row to predict, if those are known."""
    if data is not None:
        return results._encoder.variance_weights(data, var_weights, trials)
    if var_weights is not None or trials is not None:
        raise ValueError("var_weights and trials describe new rows: pass data too.")
    return results._design.inputs.var_weights


def why_no_intervals(results: State) -> str:
    """The reason, given that the fit has none."""
    usual = "they need held-out residuals. Fit with folds, as in fit(cv=5)."
    if results._validation.optimistic:
        usual = (
            "draws that are given or reused make the held-out residuals too small. Leave them out."
        )
    return results._presenter.no_intervals or results._why_no("intervals", usual)
