"""The object that every fitting method returns, with a list of where its methods are."""

from __future__ import annotations

import copy
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Family

from .. import _storage
from .._display.wording import caveat
from . import (
    choosing,
    coef_pictures,
    deciding,
    diagnosing,
    distributions,
    estimates,
    explaining,
    in_sample,
    pictures,
    predicting,
    storing,
    survival,
    validating,
)
from .recalibrating import recalibrate
from .state import State
from .statsmodels_names import refuse_known
from .summary import summary


class SPARResults(State):
    """A fitted SPAR model.

    Made by the fitting methods of `SPARGLM`, and by `load`. The spread of a
    coefficient over the members is not sampling error, so there are no standard errors, p-values,
    confidence intervals or information criteria.
    """

    summary = summary

    params = property(estimates.params)
    intercept = property(estimates.intercept)
    model_params = property(estimates.model_params)
    model_weights = property(estimates.model_weights)
    annotation_effects = property(estimates.annotation_effects)
    screening_coef = property(estimates.screening_coef)
    n_active = property(estimates.n_active)
    coef_table = estimates.coef_table
    effects = estimates.effects

    fittedvalues = property(in_sample.fittedvalues)
    cv_predictions = property(in_sample.cv_predictions)
    resid_response = property(in_sample.resid_response)
    resid_pearson = property(in_sample.resid_pearson)
    resid_deviance = property(in_sample.resid_deviance)
    dispersion = property(in_sample.dispersion)

    predict = predicting.predict
    predict_models = predicting.predict_models
    get_prediction = predicting.get_prediction
    get_distribution = distributions.get_distribution
    baseline_hazard = property(survival.baseline_hazard)
    predict_survival = survival.predict_survival
    cv_survival = survival.cv_survival

    with_cutoff = deciding.with_cutoff
    cutoff = property(deciding.cutoff)

    performance = validating.performance
    recalibrate = recalibrate
    diagnose = diagnosing.diagnose
    explain = explaining.explain

    select = choosing.select
    selected = property(choosing.selected)
    alternatives = choosing.alternatives

    plot_coefs = coef_pictures.plot_coefs
    plot_profile = coef_pictures.plot_profile
    plot_coef_distribution = coef_pictures.plot_coef_distribution
    plot_predictions = pictures.plot_predictions
    plot_performance = validating.plot_performance
    plot_effect = pictures.plot_effect
    plot_tuning = pictures.plot_tuning
    plot_residuals = pictures.plot_residuals
    plot_explanation = explaining.plot_explanation

    save = storing.save
    export = storing.export
    remove_data = storing.remove_data

    def __repr__(self) -> str:
        method = self._fitted.details.method + caveat(self._validation)
        return (
            f"<SPARResults of {method}: {self._distribution.name}, {self.nobs:,} rows, "
            f"{self.n_active:,} of {self._encoder.n_exog:,} predictors active>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            refuse_known(name)
            # Python also comes here when a property fails. Looking again shows the real error.
            return object.__getattribute__(self, name)

    # What was fitted and chosen

    @property
    def classes(self) -> pd.Index:
        """The labels of the classes, in the order of the columns of `predict`.

        For a binary response, the failure and then the success, whose probability is predicted.
        """
        return self._presenter.classes("classes").copy()

    @property
    def deviance(self) -> float:
        """The deviance on the training rows."""
        return self._fitted.provenance.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of the intercept and the offset alone, on the training rows."""
        return self._fitted.provenance.null_deviance

    @property
    def cv_score(self) -> float | None:
        """The out-of-fold measure, the deviance as a mean; None if other rows scored the fit."""
        return self._validation.score if self._validation.scored_on == "folds" else None

    @property
    def cutpoints(self) -> pd.Series:
        """The K − 1 thresholds of an ordered response, on the scale of the linear predictor.

        Rows that the fit has not seen get the classes' shares under them, so that they suit new
        rows. With given draws, or with no folds and ten rows for each column, they are the most
        likely ones for the training rows.
        """
        return self._presenter.cutpoints(self._shift)

    @property
    def family(self) -> Family:
        """A copy of the model's family. An estimated dispersion is its ``alpha``."""
        return copy.deepcopy(self._distribution.family)

    @property
    def model(self) -> Any:
        """The `SPARGLM` that was fitted; None after `remove_data` or `load`."""
        return self._model

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._fitted.provenance.nobs

    @property
    def converged(self) -> bool:
        """Whether every GLM behind the results converged, in the folds too."""
        return self._fitted.provenance.converged

    @property
    def seed(self) -> int:
        """The value of ``rng`` that repeats this fit."""
        return self._fitted.provenance.seed

    @property
    def screening_penalty(self) -> float | None:
        """The λ of the ridge screening; None for other screenings."""
        return self._fitted.details.screening_penalty

    @property
    def draws(self) -> list[tuple[np.ndarray, Any]]:
        """Each projected member's column positions and sparse projection matrix."""
        draws = self._fitted.details.draws[: self.n_models]
        return [(draw.columns.copy(), draw.matrix()) for draw in draws]

    @property
    def n_models(self) -> int:
        """The chosen number of members."""
        return self._predictor.choice.n_models

    @property
    def threshold(self) -> float:
        """The chosen size below which a member's standardised coefficient is set to 0.

        With several classes or responses the size is a norm over them, on a common scale.
        """
        return self._predictor.choice.threshold

    @property
    def tuning(self) -> pd.DataFrame:
        """The grid with its scores, or after `fit_adaptive` the candidates with their weights.

        A candidate has the ``name`` that the summary uses, and its ``members`` are its columns of
        `model_params`. After ``nonlinear=True`` a column ``view`` says if a candidate is linear, on
        ranks, on the standard normal variate or a kernel. With ``reuse_draws=True`` a column
        ``optimistic`` marks the scores. A panel has a row for each ``size``, with the ``predictor``
        that enters there.
        """
        fitted, labels = self._fitted, self._encoder.predictor_labels
        return pd.DataFrame(fitted.details.tuning(fitted.validation, labels), copy=True)


def load(
    path: str | PathLike[str],
    *,
    functions: dict[str, Any] | None = None,
    family: Family | None = None,
) -> SPARResults:
    """Read results that `SPARResults.save` wrote.

    Nothing in the file is run as code, beyond patsy's transforms and numpy's elementwise
    functions in the formula.

    Parameters
    ----------
    path : str or path
    functions : dict, optional
        Your own functions that the formula calls, by the names that it uses.
    family : statsmodels.genmod.families.Family, optional
        The family, if it or its link is a class of your own.

    Returns
    -------
    SPARResults

    Raises
    ------
    ValueError
        If the file is damaged, is not a saved model, or has a newer format.

    Notes
    -----
    Every field is checked, but a file that was edited to other valid values still loads. A file
    beyond the limits below is refused before the memory is taken, and `SPARResults.save` writes no
    such file.

    The archive may unpack to 10 MB plus 300 times its size, and have 1,000,000 entries. Its
    description may hold 500,000 values plus 10 for each byte of the file, nested 100 deep, and
    integers of 4,300 digits. A fit with given draws may have 100,000,000 predictors.

    The formula's code is tried on 100 made-up rows, and is held to the same limits in predictions.
    Code inside a function that you supply has none.

    - A term may have 20,000 characters, nested 200 deep, and compute 2,000,000 values for each 100
      rows. A term or a bare array may have 50,000,000 columns, and a spline 1,000 columns of
      degree 19.
    - An integer may have 1,024 bits, a text 10,000 characters, and a Decimal an exponent of ±400.
    - A constant may be nested 32 deep. A range or an array may have 1,000,000 items, and an array
      32 MiB with 1,024 bytes for each item.
    - Powers, shifts and matrix products need numbers, not Python objects. A time zone must have a
      name such as ``Europe/Vienna``.
    """
    return SPARResults(*_storage.read(path, functions, family))
