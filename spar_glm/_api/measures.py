"""The `measure` argument: the name of a measure of error, or the user's own function."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._losses import Loss
from .._responses import Presenter
from .._scores import Measure, deviance
from .._support import Floats, check_choice


def resolve_measure(measure: Any, loss: Loss, presenter: Presenter) -> Measure:
    """The measure for a name, or for a user's ``function(y, mu)``."""
    named = {"deviance": deviance} | presenter.tuning_measures(loss)
    if callable(measure):
        keyword = _weights_keyword(measure)
        name = getattr(measure, "__name__", type(measure).__name__)
        function = partial(_call_users, presenter, measure, keyword)
        if _higher_is_better(function, loss.take(np.flatnonzero(loss.weights))):
            raise ValueError(
                f"The measure {name!r} is higher for good predictions than for bad ones, but "
                "tuning takes it that lower is better. Negate it, as in "
                "measure=lambda y, mu: -score(y, mu), or name one of "
                f"{', '.join(map(repr, named))}."
            )
        return Measure(name, function, keyword is not None)
    if measure in ("misclassification", "1-auc", "1-concordance") and measure not in named:
        kind = "survival" if measure == "1-concordance" else "binomial"
        raise ValueError(
            f"measure={measure!r} needs a {kind} response, not one of "
            f"{loss.distribution.name}. Use one of {', '.join(map(repr, named))}."
        )
    check_choice("measure", measure, named)
    return Measure(measure, named[measure])


def _higher_is_better(function: Callable[[Loss, Floats], Floats], loss: Loss) -> bool:
    """Whether almost perfect predictions score above some bad ones, and below none."""
    y = loss.expected()
    good = y + 1e-6 * (y @ loss.weights[:, None] - y)  # strictly inside the range
    order = np.lexsort(y)
    wrong = np.empty_like(good)
    wrong[:, order] = np.roll(good[:, order], len(order) // 2, axis=1)
    # Predictions that are also too low or too high, for a measure of bias alone.
    ends = y.min(axis=1, keepdims=True), y.max(axis=1, keepdims=True)
    trials = np.array([good, wrong, *(0.6 * wrong + 0.4 * end for end in ends)])
    for mu in (trials, trials.round()):  # some measures take only labels
        # If the measure itself is broken, the fit raises its error on the real predictions.
        with suppress(Exception), np.errstate(all="ignore"):
            scores = function(loss, mu)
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
    presenter: Presenter, function: Callable[..., Any], keyword: str | None, loss: Loss, mu: Floats
) -> Floats:
    def call(y: Floats, means: Floats, weights: Floats) -> Any:
        return function(y, means, **({keyword: weights} if keyword else {}))

    scores = np.array([presenter.score_by(call, loss, one) for one in mu], dtype=float)
    if scores.shape != (len(mu),):
        raise ValueError("A callable measure must return one number for (y, mu).")
    return scores
