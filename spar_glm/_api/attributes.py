"""What a model shows of its data and its family, under statsmodels' names."""

import copy
from typing import Any

import numpy as np

from .._design import Design
from .._folds import Problem
from .._responses import Presenter
from ..families import AnyFamily


class Attributes:
    """The state of a `SPARGLM`, and its read-only attributes."""

    _design: Design
    _problem: Problem
    _presenter: Presenter

    @property
    def family(self) -> AnyFamily:
        """A copy of the family."""
        return copy.deepcopy(self._problem.loss.distribution.family)

    @property
    def formula(self) -> str | None:
        """The formula; None for a model made from arrays."""
        return self._design.encoder.formula

    @property
    def endog(self) -> np.ndarray:
        """The coded response on the rows that are used.

        Classes are numbered from 0, in the order of `SPARResults.classes`. Several responses have
        a column each. Survival has any entry, the time and the event.
        """
        return self._presenter.endog(self._design.endog)

    @property
    def endog_names(self) -> str | list[Any]:
        """The name of the response, or a list of the names of several."""
        response = self._design.encoder.response
        return response.name if response.names is None else list(response.names)

    @property
    def exog(self) -> Any:
        """A new matrix of the rows that are used, with a column for each of `exog_names`.

        It is sparse or a Dask array if the predictors are. Its values are as given: not yet filled,
        clipped or transformed.
        """
        return self._design.matrix(self._presenter.has_intercept)

    @property
    def exog_names(self) -> list[Any]:
        """The names of all terms, in the order of `SPARResults.params`."""
        encoder = self._design.encoder
        intercept = ["Intercept"] if self._presenter.has_intercept else []
        return [*intercept, *encoder.unpenalized_names, *encoder.exog_names]

    @property
    def nobs(self) -> int:
        """The number of rows that are used."""
        return len(self._design.endog)
