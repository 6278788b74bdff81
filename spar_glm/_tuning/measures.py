"""Measures of prediction error. Lower is better, and an invalid mean is infinitely bad."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._core.arrays import Floats
from .._core.family import Response
from .._core.options import check_choice
from ..metrics import auc


@dataclass(frozen=True)
class Measure:
    """A named function of a response and of means, with one candidate in each row."""

    name: str
    function: Callable[[Response, Floats], Floats]
    weighted: bool = True

    def __call__(self, response: Response, mu: Floats) -> Floats:
        """The score of each row of `mu`."""
        valid = response.distribution.valid(mu).all(axis=1)
        scores = np.full(len(mu), np.inf)
        if valid.any():
            scores[valid] = self.function(response, mu[valid])
        return scores


def _squared_error(response: Response, mu: Floats) -> Floats:
    return (response.y - mu) ** 2 @ response.weights


def _absolute_error(response: Response, mu: Floats) -> Floats:
    return np.abs(response.y - mu) @ response.weights


def _misclassification(response: Response, mu: Floats) -> Floats:
    return np.where(mu > 0.5, 1 - response.y, response.y) @ response.weights


def _one_minus_auc(response: Response, mu: Floats) -> Floats:
    """A proportion counts as a success and a failure with shares of its row's weight."""
    y = response.y
    if y.max() == 0 or y.min() == 1:
        return np.full(len(mu), np.nan)
    labels = np.repeat([1, 0], len(y))
    weights = np.r_[y * response.weights, (1 - y) * response.weights]
    return np.array([1 - auc(labels, np.r_[row, row], weights=weights) for row in mu])


MEASURES = {
    measure.name: measure
    for measure in (
        Measure("deviance", Response.deviance),
        Measure("mse", _squared_error),
        Measure("mae", _absolute_error),
        Measure("misclassification", _misclassification),
        Measure("1-auc", _one_minus_auc),
    )
}


def resolve_measure(measure: Any, response: Response) -> Measure:
    """The measure for a name, or for a user's ``function(y, mu)``."""
    if callable(measure):
        keyword, name = (
            _weights_keyword(measure),
            getattr(measure, "__name__", type(measure).__name__),
        )
        return Measure(name, partial(_call_users, measure, keyword), keyword is not None)
    check_choice("measure", measure, MEASURES)
    classes = response.distribution.binomial or response.binary
    if measure in ("misclassification", "1-auc") and not classes:
        raise ValueError(
            f"measure={measure!r} needs a binomial response, not one of "
            f"{response.distribution.name}. Use 'deviance', 'mse' or 'mae'."
        )
    return MEASURES[measure]


def _weights_keyword(function: Callable[..., Any]) -> str | None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled code may not tell
        return None
    keyword = next((k for k in ("weights", "sample_weight") if k in signature.parameters), None)
    try:
        signature.bind("y", "mu", **({keyword: None} if keyword else {}))
    except TypeError as error:
        raise TypeError(f"measure must be callable as measure(y, mu), but: {error}.") from None
    return keyword


def _call_users(
    function: Callable[..., Any], keyword: str | None, response: Response, mu: Floats
) -> Floats:
    weights = {keyword: response.weights * len(response.y)} if keyword else {}
    scores = np.array([function(response.y.copy(), row, **weights) for row in mu], dtype=float)
    if scores.shape != (len(mu),):
        raise ValueError("A callable measure must return one number for (y, mu).")
    return scores
