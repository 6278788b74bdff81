"""What all parts of the results share: the state of a fit, and the way to the user's labels."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._design import Design, Encoder
from .._ensemble.equation import Equation
from .._losses.loss import Distribution
from .._methods.record import Record, Training
from .._support.arrays import Floats, for_users
from .._support.runtime import quiet
from .coefficients import Coefficients


class NotAvailableError(AttributeError, ValueError):
    """Raised for what another kind of fit has, but not this one. ``hasattr`` says False."""


class Base:
    """A record with its encoder and distribution, and the training rows while they are kept.

    The record and the training rows hold linear predictors and means as the solver has them.
    """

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

    @cached_property
    def _coefficients(self) -> Coefficients:
        """The coefficients of the first output, which is the only one for most responses."""
        choice = self._record.choice
        members = choice.members(self._record.ensemble)
        return Coefficients.of(members, choice.aggregate, self._encoder, self._distribution)

    def _coefficients_of(self, output: int) -> Coefficients:
        """The coefficients of the class or response at this position."""
        return self._coefficients.of_output(output)

    @cached_property
    def _equation(self) -> Equation:
        record = self._record
        equation = record.choice.equation(record.ensemble).compact()
        return replace(equation, parts=record.parts, bounds=record.bounds)

    def _require_linear(self, wanted: str) -> None:
        """Refuse what only a linear fit has."""
        if self._record.nonlinear:
            raise NotAvailableError(
                f"{wanted} needs coefficients, and a fit with nonlinear=True has none. Use "
                "effects() for each predictor's average effect, or plot_effect(name) for its shape."
            )

    @cached_property
    def _shift(self) -> float:
        """What the solver's linear predictor has beyond the user's: Cox's hidden intercept.

        A non-linear fit has no use for an origin where all predictors are 0, and stays centred.
        """
        if self._distribution.has_intercept or self._record.nonlinear:
            return 0.0
        return float(self._coefficients.intercepts(self._coefficients.combined)[0, 0])

    def _users_linear(self, eta: Floats) -> Floats:
        """The solver's linear predictors as the user knows them."""
        if self._distribution.coding == "classes":  # the members' medians need not sum to 0
            eta = eta - eta.mean(axis=-2, keepdims=True)
        return eta * self._distribution.units - self._shift

    def _users_means(self, mu: Floats) -> Floats:
        """The solver's means as the user knows them."""
        if not self._shift:
            return mu
        with quiet():
            return self._distribution.mean(self._distribution.link(mu) - self._shift)

    @cached_property
    def _outputs(self) -> pd.Index | None:
        """The labels of the classes or responses; None for a single output."""
        outputs = self._encoder.outputs
        return None if outputs is None else outputs.rename(self._distribution.output_name)

    def _labelled(self, values: Floats, index: pd.Index | None) -> Any:
        """A copy of K × rows values for the user, under the index if there is one."""
        values = np.array(for_users(values), order="C")
        if index is None:
            return values
        if self._outputs is None:
            return pd.Series(values, index, copy=False)
        return pd.DataFrame(values, index, self._outputs.copy(), copy=False)

    @property
    def _member_names(self) -> pd.Index:
        return pd.RangeIndex(self._record.choice.n_models, name="member")

    def _by_member(self, values: Floats, index: pd.Index | None) -> Any:
        """Members × K × rows for the user: rows × members, with the outputs between if K > 1."""
        values, columns = values.T, self._member_names
        if index is None:
            return values[:, 0] if self._outputs is None else values
        if self._outputs is not None:
            columns = pairs(self._outputs, columns)
        return pd.DataFrame(values.reshape(len(index), len(columns)), index, columns, copy=False)

    @property
    def _design(self) -> Design:
        self._rows()
        return self._model._design

    def _rows(self, wanted: str = "This", remedy: str = "Pass data to predict()") -> Training:
        if self._training is None:
            raise ValueError(
                f"{wanted} needs the training rows, which results no longer hold after "
                f"remove_data() or load(). {remedy}, or fit again."
            )
        return self._training


def pairs(outer: pd.Index, inner: pd.Index) -> pd.MultiIndex:
    """Every pair of labels, in their own order, which pandas can then slice without sorting."""
    codes = np.divmod(np.arange(len(outer) * len(inner)), len(inner))
    return pd.MultiIndex([outer, inner], codes, names=[outer.name, inner.name])
