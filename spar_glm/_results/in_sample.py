"""Fitted values, residuals and out-of-fold predictions, shaped like those of `predict`."""

from typing import Any

import numpy as np

from .._support import Floats, quiet
from .state import State


def fittedvalues(self: State) -> Any:
    """The means on the training rows, as `predict` gives them."""
    return _labelled_means(self, self._rows().means)


def cv_predictions(self: State) -> Any:
    """The out-of-fold means, NaN for a row that no fold held out; None without folds.

    Relative hazards come from a different fit in each fold. Each fit is centred on its own
    training rows, and then all are put on the scale of `predict` by one factor.
    """
    means = self._rows().cv_means if self._validation.n_folds else None
    return None if means is None else _labelled_means(self, means)


def _labelled_means(results: State, mu: Floats) -> Any:
    if not results._presenter.has_intercept:
        with quiet():
            mu = results._checked_means(results._distribution.link(mu), mu)
    return results._presenter.labelled(mu, results._design.index)


def resid_response(self: State) -> Any:
    """Response minus fitted mean; for successes and failures, in counts as in statsmodels.

    For classes, each indicator minus its probability. For Cox, the martingale residuals.
    """
    return _residuals(self, "response")


def resid_pearson(self: State) -> Any:
    """Response residuals over the root of the variance function, with variance weights."""
    return _residuals(self, "pearson")


def resid_deviance(self: State) -> Any:
    """Signed roots of the unit deviances, with variance weights.

    For classes, a row's residual stands under its own class, with 0 under the others.
    """
    return _residuals(self, "deviance")


def _residuals(results: State, kind: str) -> Any:
    training, inputs = results._rows(), results._design.inputs
    with quiet():
        values = training.problem.loss.residuals(kind, training.means)
        weighted = np.where(inputs.var_weights > 0, values * np.sqrt(inputs.var_weights), 0)
        values = values * inputs.trials if kind == "response" else weighted
    return results._presenter.labelled(values, results._design.index)


def dispersion(self: State) -> Any:
    """Pearson's dispersion of the held-out rows; None if the fit had none.

    It is their mean squared Pearson residual, so it includes what the model leaves
    unexplained. Several classes or responses have one each.
    """
    if self._validation.dispersion is None or self._validation.scored_on == "training":
        return None
    return self._presenter.by_output(self._validation.dispersion.copy(), "dispersion")
