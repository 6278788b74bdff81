"""What all methods of the results share: the state of a fit, and the way to the user's units."""

from typing import Any, TypeVar

import pandas as pd

from .._design import Design, Encoder
from .._fitted import Equation, FittedModel, Lacking, Training
from .._losses import Distribution
from .._panel import Panel
from .._responses import presenter_of
from .._support import Floats, Indices, NotAvailableError, cached_property
from .coefficients import Coefficients
from .shifts import Watch

Results = TypeVar("Results", bound="State")


class State:
    """A fitted model with its encoder and distribution, and the training rows while they are kept.

    The model and the training rows hold linear predictors and means as the solver has them.
    """

    def __init__(
        self,
        fitted: FittedModel,
        encoder: Encoder,
        distribution: Distribution,
        training: Training | None = None,
        model: Any = None,
    ) -> None:
        self._fitted, self._encoder, self._distribution = fitted, encoder, distribution
        self._predictor, self._validation = fitted.predictor, fitted.validation
        self._training, self._model = training, model
        self._recalibrated_on: Indices | None = None  # those rows' checksums, which are never saved
        self._presenter = presenter_of(encoder, distribution, fitted.provenance.binary)

    @cached_property
    def _coefficients(self) -> Coefficients:
        ranked = isinstance(details := self._fitted.details, Panel) and details.ranked
        return Coefficients(self._predictor, self._presenter, ranked)

    @cached_property
    def _equation(self) -> Equation:
        return self._predictor.equation

    @cached_property
    def _watch(self) -> Watch:
        return Watch(self._fitted, self._equation, self._presenter)

    def _why_no(self, part: Lacking, usual: str) -> str:
        """Why the fit lacks a part: for the `usual` reason, unless it knows of another."""
        return self._fitted.provenance.unavailable.get(part, usual)

    def _require_linear(self, wanted: str) -> None:
        """Refuse what only a linear fit has."""
        if self._predictor.nonlinear:
            raise NotAvailableError(
                f"{wanted} needs coefficients, and a fit with nonlinear=True has none. Use "
                "effects() for each predictor's average effect, or plot_effect(name) for its shape."
            )

    @cached_property
    def _shift(self) -> float:
        """What the solver's linear predictor has beyond the user's: Cox's hidden intercept.

        A non-linear fit has no use for an origin where all predictors are 0, and stays centred.
        """
        if self._presenter.has_intercept or self._predictor.nonlinear:
            return 0.0
        return float(self._coefficients.intercepts(self._coefficients.mean)[0, 0])

    def _users_linear(self, eta: Floats) -> Floats:
        """The solver's linear predictors as the user knows them."""
        return self._presenter.centred(eta) * self._distribution.units - self._shift

    def _checked_means(self, eta: Floats, mu: Floats) -> Floats:
        """The user's means, with a warning if some are out of range."""
        self._presenter.warn_if_invalid(eta, mu := self._presenter.means(eta, mu, self._shift))
        return mu

    @property
    def _member_names(self) -> pd.Index:
        return pd.RangeIndex(self._predictor.choice.n_models, name="member")

    def _by_member(self, values: Floats, index: pd.Index | None) -> Any:
        """Members × K × rows for the user: rows × members, with the outputs between if K > 1."""
        return self._presenter.side_by_side(values.T, index, self._member_names)

    @property
    def _design(self) -> Design:
        self._rows()
        return self._model._design

    def _rows(self, wanted: str = "This", remedy: str = "Pass data to predict()") -> Training:
        if self._training is None:
            raise NotAvailableError(
                f"{wanted} needs the training rows, which results no longer hold after "
                f"remove_data(), load(), recalibrate() or the pickling of an estimator. "
                f"{remedy}, or fit again."
            )
        return self._training
