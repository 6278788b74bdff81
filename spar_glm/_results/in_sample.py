"""The part of the results that describes the fit to the training rows."""

from typing import Any

import numpy as np

from .._support import quiet
from .base import Base


class InSample(Base):
    """Fitted values, residuals and out-of-fold predictions, shaped like those of `predict`."""

    @property
    def deviance(self) -> float:
        """The deviance on the training rows."""
        return self._fitted.provenance.deviance

    @property
    def null_deviance(self) -> float:
        """The deviance of the intercept and the offset alone, on the training rows."""
        return self._fitted.provenance.null_deviance

    @property
    def fittedvalues(self) -> Any:
        """The means on the training rows, as `predict` gives them."""
        return self._presenter.labelled(self._users_means(self._rows().means), self._design.index)

    @property
    def resid_response(self) -> Any:
        """Response minus fitted mean; for successes and failures, in counts as in statsmodels.

        For classes, each indicator minus its probability. For Cox, the martingale residuals.
        """
        return self._residuals("response")

    @property
    def resid_pearson(self) -> Any:
        """Response residuals over the root of the variance function, with variance weights."""
        return self._residuals("pearson")

    @property
    def resid_deviance(self) -> Any:
        """Signed roots of the unit deviances, with variance weights.

        For classes, a row's residual stands under its own class, with 0 under the others.
        """
        return self._residuals("deviance")

    def _residuals(self, kind: str) -> Any:
        training, design = self._rows(), self._design
        with quiet():
            values = training.problem.loss.residuals(kind, training.means)
            if kind == "response":
                values = values * design.inputs.trials
            else:
                values = np.where(
                    design.inputs.var_weights > 0, values * np.sqrt(design.inputs.var_weights), 0
                )
        return self._presenter.labelled(values, design.index)

    @property
    def cv_predictions(self) -> Any:
        """The out-of-fold means, NaN for a row that no fold held out; None without folds.

        Relative hazards come from a different fit in each fold. Each fit is centred on its own
        training rows, and then all are put on the scale of `predict` by one factor.
        """
        if not self._fitted.validation.n_folds:
            return None
        means = self._rows().cv_means
        if means is None:
            return None
        return self._presenter.labelled(self._users_means(means), self._design.index)

    @property
    def dispersion(self) -> Any:
        """Pearson's dispersion of the held-out rows; None if the fit had none.

        It is their mean squared Pearson residual, so it includes what the model leaves
        unexplained. Several classes or responses have one each.
        """
        validation = self._fitted.validation
        if validation.dispersion is None or validation.scored_on == "training":
            return None
        return self._presenter.by_output(validation.dispersion.copy(), "dispersion")

    @property
    def cv_score(self) -> float | None:
        """The out-of-fold measure, the deviance as a mean; None if other rows scored the fit."""
        validation = self._fitted.validation
        return validation.score if validation.scored_on == "folds" else None
