"""The part of the results that predicts."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._design import NewData
from .._design.encoding.precision import variance_weights
from .._fitted import Equation, NewMeans, Predicted, Validation, penalized_part
from .._matrix import union
from .._support import Floats, Indices, check_choice, check_flag, quiet, warn
from .estimates import Estimates
from .extrapolation import ExtrapolationWarning, extrapolation_note, unusual_note
from .holes import withhold_incomplete
from .in_sample import InSample
from .new_rows import NewRows
from .prediction import Intervals, Prediction
from .statsmodels_names import accepts_statsmodels


class Predicting(Estimates, InSample):
    """Predictions for new rows."""

    @property
    def classes(self) -> pd.Index:
        """The labels of the classes, in the order of the columns of `predict`.

        For a binary response, the failure and then the success, whose probability is predicted.
        """
        return self._presenter.classes("classes").copy()

    @accepts_statsmodels
    def predict(
        self,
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
            The mean of the response, the linear predictor with the offset, or the most probable
            of the `classes`. The means of classes are their probabilities. The mean of a Cox
            model is the hazard relative to `baseline_hazard`. ``"penalized"`` is the penalised
            predictors' part of the linear predictor, such as a breeding value or a gene score. It
            needs no offset or unpenalised term. It is their values times `params`, and after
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
            and if a large share of a row had to be filled.
        """
        check_choice("which", which, ["mean", "linear", "class", "penalized"])
        if which == "penalized":
            return self._penalized(data, extrapolate)
        classes = self._presenter.classes('which="class"') if which == "class" else None
        with quiet():
            new = self._new_rows(data, [self._equation], offset, exposure, unpenalized, extrapolate)
            eta, mu = self._predict(new, data is not None)
            if classes is not None:
                return _most_probable(self._presenter.means(eta, mu, 0), classes, new.index)
            values = self._users_linear(eta) if which == "linear" else self._checked_means(eta, mu)
        return self._presenter.labelled(values, new.index)

    @accepts_statsmodels
    def predict_models(
        self,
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
        predictor, distribution = self._fitted.predictor, self._distribution
        members = Equation(predictor.members.compact(), predictor.parts)
        with quiet():
            new = self._new_rows(data, [members], offset, exposure, unpenalized, extrapolate)
            if data is not None and (note := self._withhold(new)):
                warn(note, ExtrapolationWarning)
            eta = members.ensemble.under_shared_weights(members.linear(new.rows))
            if predictor.bounds and not extrapolate:  # all members are held where their mean is
                mean = np.tensordot(members.ensemble.member_weights, eta, 1)
                terms = members.terms(new.unpenalized(members.ensemble))
                held = predictor.bounds.hold(
                    mean, new.offset, terms, new.amount_clipped(self._equation)
                )
                eta = np.where(np.abs(held - mean) > 0, held, eta)
            # Each member has a hidden intercept of its own.
            shift = self._shift and self._coefficients.intercepts(members.ensemble)[..., None]
            values = (eta - shift) * distribution.units
            if which == "mean":
                values = self._presenter.means(eta, distribution.mean(eta), shift)
                self._presenter.warn_if_invalid(eta, values)
        return self._by_member(values, new.index)

    @accepts_statsmodels
    def get_prediction(
        self,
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
        validation, encoder = self._fitted.validation, self._encoder
        if data is not None:
            weights = variance_weights(encoder, data, var_weights, trials)
        elif var_weights is None and trials is None:
            weights = self._design.inputs.var_weights
        else:
            raise ValueError("var_weights and trials describe new rows: pass data too.")
        with quiet():
            new = self._new_rows(
                data, self._with_intervals, offset, exposure, unpenalized, extrapolate
            )
            predicted = self._predicted(new, data is not None)
            intervals = self._intervals(new, predicted, weights)
            mu = self._checked_means(predicted.eta, predicted.mu)
        folded = bool(validation.n_folds or self._fitted.predictor.recalibration)
        refusal = self._presenter.no_intervals or self._why_no(
            "intervals", _usual_reason(validation)
        )
        return Prediction(mu, new.index, self._presenter, intervals or refusal, folded)

    def _intervals(
        self, new: NewRows, predicted: Predicted, weights: Floats | None
    ) -> Intervals | None:
        validation = self._fitted.validation
        if validation.conformal is None:
            return None
        means = [self._evaluate(fold, new).mu for fold in validation.fold_equations]
        clipped, usual = predicted.bare - predicted.eta, self._fitted.predictor.usual_range
        if usual is not None and self._distribution.unbounded_mean:  # or the limits would explode
            clipped = np.clip(clipped, -np.diff(usual[0]) / 2, np.diff(usual[0]) / 2)
        rows = NewMeans(
            predicted.mu, weights, clipped, np.reshape(means, (len(means), *clipped.shape))
        )
        return Intervals(validation.conformal, self._distribution, rows)

    def _penalized(self, data: Any, extrapolate: bool) -> Any:
        check_flag("extrapolate", extrapolate)
        equation, predictor = self._equation, self._fitted.predictor
        with quiet():
            if data is None:
                new = self._new_rows(None, [equation], None, None, None, extrapolate)
            else:
                new = self._new_predictors(data, extrapolate)
                if note := self._rows_note(new):
                    warn(note, ExtrapolationWarning)
            eta = penalized_part(equation, new.rows, from_zero=not predictor.nonlinear)
            eta = np.where(np.isnan(new.offset) & (data is not None), np.nan, eta)
        return self._presenter.labelled(
            self._presenter.centred(eta) * self._distribution.units, new.index
        )

    def _withhold(self, new: NewRows) -> str:
        """Take the predictions from rows that miss too much, and say so."""
        predictor = self._fitted.predictor
        return withhold_incomplete(
            new, self._equation, self._encoder, predictor.effects, predictor.reference
        )

    def _rows_note(self, new: NewRows) -> str:
        return self._withhold(new) or unusual_note(new, self._fitted.predictor.reference)

    def _predict(self, new: NewRows, checks_rows: bool = True) -> tuple[Floats, Floats]:
        """The linear predictors and the means of `_predicted`."""
        return self._predicted(new, checks_rows)[:2]

    def _predicted(self, new: NewRows, checks_rows: bool = True) -> Predicted:
        """The predictions, with one warning of all that is odd in the rows."""
        equation, predictor = self._equation, self._fitted.predictor
        of_rows = self._rows_note(new) if checks_rows else ""
        predicted = self._evaluate(equation, new)
        notes = [
            extrapolation_note(predicted, predictor.usual_range, equation, new, self._presenter)
        ]
        notes += [of_rows]
        if any(notes):
            warn(" ".join(filter(None, notes)), ExtrapolationWarning)
        return predicted

    @property
    def _with_intervals(self) -> list[Equation]:
        """The fit's equation, then those that its intervals need."""
        return [self._equation, *self._fitted.validation.fold_equations]

    def _evaluate(self, equation: Equation, new: NewRows) -> Predicted:
        equation = replace(equation, bounds=None) if new.extrapolate else equation
        return equation.predict(new.rows, self._distribution, new.amount_clipped(equation))

    def _columns_of(self, equations: list[Equation]) -> Indices:
        """The columns that these equations and the check for unusual rows read."""
        reference, columns = (
            self._fitted.predictor.reference,
            [c for e in equations for c in e.columns()],
        )
        columns += [reference.index] if reference else []
        return self._encoder.needed(union(columns, self._encoder.n_exog))

    def _new_predictors(self, data: Any, extrapolate: bool = False) -> NewRows:
        """The penalised predictors of some rows, which need nothing else."""
        encoder, columns = self._encoder, self._columns_of([self._equation])
        new = encoder.encode_predictors(data, columns)
        return NewRows(encoder, new, columns, self._distribution.units, None, extrapolate)

    def _new_rows(self, data: Any, equations: list[Equation], *given: Any, **more: Any) -> NewRows:
        offset, exposure, unpenalized, extrapolate = given
        check_flag("extrapolate", extrapolate)
        encoder, units = self._encoder, self._distribution.units
        columns = self._columns_of(equations)
        if data is not None:
            new = encoder.encode(
                data, columns, offset=offset, exposure=exposure, unpenalized=unpenalized, **more
            )
            return NewRows(encoder, new, columns, units, None, extrapolate)
        if any(value is not None for value in (offset, exposure, unpenalized, *more.values())):
            raise ValueError(
                "offset, exposure, strata and unpenalized describe new rows: pass data too."
            )
        design = self._design
        new = NewData(
            design.exog,
            design.places(columns),
            design.unpenalized,
            design.inputs,
            design.index,
            encoder.strata,
        )
        return NewRows(encoder, new, columns, units, design.exog_rows, extrapolate)


def _most_probable(mu: Floats, classes: pd.Index, index: pd.Index | None) -> Any:
    """Each row's class, and NaN where it has no probabilities."""
    codes = mu.argmax(axis=0) if len(mu) > 1 else (mu[0] > 0.5).astype(int)
    labels = pd.Series(classes.array).reindex(np.where(np.isnan(mu[0]), -1, codes))
    return np.array(labels) if index is None else labels.set_axis(index)


def _usual_reason(validation: Validation) -> str:
    """Why a fit that could have intervals has none."""
    if validation.optimistic:
        return (
            "draws that are given or reused make the held-out residuals too small. Leave them out."
        )
    return "they need held-out residuals. Fit with folds, as in fit(cv=5)."
