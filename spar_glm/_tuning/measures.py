"""Measures of prediction error. Lower is better, and an invalid mean scores infinity."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._losses.glm import Response
from .._support.arrays import Floats
from .._support.options import check_choice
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
        function = partial(_call_users, measure, keyword)
        if _higher_is_better(function, response.take(np.flatnonzero(response.weights))):
            raise ValueError(
                f"The measure {name!r} is higher for good predictions than for bad ones, but "
                "tuning takes it that lower is better. Negate it, as in "
                "measure=lambda y, mu: -score(y, mu), or name one of "
                f"{', '.join(map(repr, MEASURES))}."
            )
        return Measure(name, function, keyword is not None)
    check_choice("measure", measure, MEASURES)
    classes = response.distribution.binomial or response.binary
    if measure in ("misclassification", "1-auc") and not classes:
        raise ValueError(
            f"measure={measure!r} needs a binomial response, not one of "
            f"{response.distribution.name}. Use 'deviance', 'mse' or 'mae'."
        )
    return MEASURES[measure]


def _higher_is_better(function: Callable[[Response, Floats], Floats], response: Response) -> bool:
    """Whether almost perfect predictions score above some bad ones, and below none."""
    y = response.y
    good = y + 1e-6 * (y @ response.weights - y)  # strictly inside the family's range
    order = np.argsort(y)
    wrong = np.empty_like(good)
    wrong[order] = np.roll(good[order], len(y) // 2)
    # Predictions that are also too low or too high, for a measure of bias alone.
    trials = np.array([good, wrong, 0.6 * wrong + 0.4 * y.min(), 0.6 * wrong + 0.4 * y.max()])
    for mu in (trials, trials.round()):  # some measures take only labels
        # If the measure itself is broken, the fit raises its error on the real predictions.
        with suppress(Exception), np.errstate(all="ignore"):
            scores = function(response, mu)
            gains = scores[0] - scores[1:]
            rounding = 1e-9 * np.abs(scores[np.isfinite(scores)]).max(initial=0)
            return bool((gains > rounding).any() and not (gains < -rounding).any())
    return False


def _weights_keyword(function: Callable[..., Any]) -> str | None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # a compiled function may have no signature
        return None
    keyword = next((k for k in ("weights", "sample_weight") if k in signature.parameters), None)
    try:
        signature.bind("y", "mu", **({keyword: None} if keyword else {}))
    except TypeError as error:
        raise TypeError(
            f"measure must be callable as measure(y, mu), but: {error}. Give a loss, for which "
            "lower is better, such as sklearn.metrics.log_loss; a scikit-learn scorer is not one."
        ) from None
    return keyword


def _call_users(
    function: Callable[..., Any], keyword: str | None, response: Response, mu: Floats
) -> Floats:
    weights = {keyword: response.weights * len(response.y)} if keyword else {}
    scores = np.array([function(response.y.copy(), row, **weights) for row in mu], dtype=float)
    if scores.shape != (len(mu),):
        raise ValueError("A callable measure must return one number for (y, mu).")
    return scores
