"""Measures of prediction, link estimation and variable ranking.

They are those of Parzer, Filzmoser and Vana-Gür (2024). Each takes vectors of equal length and
returns a float. A score from mismatched rows looks as good as any other, so missing values and
Series with different indexes raise an error; nothing is dropped or realigned.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._support import check_integer as _check_integer
from ._support import curves as _curves

__all__ = ["auc", "msle", "mspe", "pauc", "rmsle", "rmspe"]


def mspe(y: ArrayLike, predicted: ArrayLike) -> float:
    """Compute the mean squared prediction error; for a 0/1 response, the Brier score.

    Parameters
    ----------
    y : array_like
        Observed responses.
    predicted : array_like
        Predicted means.

    Returns
    -------
    float
        ``mean((y - predicted)**2)``.
    """
    observed, estimate = _vectors(y=y, predicted=predicted)
    return _mean_square(observed - estimate)


def rmspe(y: ArrayLike, predicted: ArrayLike, train_mean: ArrayLike) -> float:
    """Compute the relative (not root) mean squared prediction error.

    Parameters
    ----------
    y : array_like
        Observed test responses.
    predicted : array_like
        Predicted means.
    train_mean : float or array_like
        The mean of the training responses, or those responses.

    Returns
    -------
    float
        `mspe` divided by that of predicting the training mean. Below 1 beats that baseline.

    Examples
    --------
    >>> from spar_glm.metrics import rmspe
    >>> rmspe([0, 4], [1, 3], train_mean=2)
    0.25
    """
    observed, estimate = _vectors(y=y, predicted=predicted)
    training = _vector("train_mean", np.atleast_1d(train_mean))
    baseline = _mean_square(observed - training.mean())
    if baseline == 0:
        raise ValueError("Every y equals train_mean, so rmspe would divide by 0. Use mspe.")
    return _mean_square(observed - estimate) / baseline


def msle(true_linear: ArrayLike, predicted_linear: ArrayLike) -> float:
    """Compute the mean squared link (not logarithmic) estimation error.

    Parameters
    ----------
    true_linear, predicted_linear : array_like
        The true and the estimated linear predictor, intercept included.

    Returns
    -------
    float
        ``mean((true_linear - predicted_linear)**2)``.
    """
    truth, estimate = _vectors(true_linear=true_linear, predicted_linear=predicted_linear)
    return _mean_square(truth - estimate)


def rmsle(true_linear: ArrayLike, predicted_linear: ArrayLike) -> float:
    """Compute the relative mean squared link estimation error.

    Parameters
    ----------
    true_linear, predicted_linear : array_like
        As in `msle`.

    Returns
    -------
    float
        `msle` divided by ``mean(true_linear**2)``.

    Notes
    -----
    The paper's formula divides by the estimated linear predictor, but its authors' computations
    use the true one. This function follows the computations.
    """
    truth, estimate = _vectors(true_linear=true_linear, predicted_linear=predicted_linear)
    baseline = _mean_square(truth)
    if baseline == 0:
        raise ValueError("true_linear is all 0, so rmsle would divide by 0. Use msle.")
    return _mean_square(truth - estimate) / baseline


def auc(y: ArrayLike, score: ArrayLike, *, weights: ArrayLike | None = None) -> float:
    """Compute the area under the ROC curve.

    Parameters
    ----------
    y : array_like
        Responses coded as 0 and 1, or as booleans. Both classes must occur.
    score : array_like
        Anything that grows with the chance of a 1, such as predicted probabilities.
    weights : array_like, optional
        Non-negative weights of the rows. A weight of 2 counts a row twice.

    Returns
    -------
    float
        The chance that a random 1 scores higher than a random 0, with ties counted half.

    Examples
    --------
    >>> from spar_glm.metrics import auc
    >>> auc([0, 0, 1, 1], [0.1, 0.4, 0.4, 0.8])
    0.875
    """
    weights = np.ones(np.size(y)) if weights is None else weights
    labels, scores, mass = _vectors(y=y, score=score, weights=weights)
    if mass.min() < 0:
        raise ValueError(f"weights must be at least 0, but the smallest is {mass.min():g}.")
    ones, zeros = mass * labels, mass * (1 - labels)
    other = (labels != 0) & (labels != 1)
    if other.any():
        raise ValueError(
            f"y must hold only 0 and 1, or booleans, but has {labels[other][0]:g}. "
            "Pass the responses first, coded as in `y == positive_class`."
        )
    if not (ones.any() and zeros.any()):
        raise ValueError("y needs both a 0 and a 1, with positive weight, for the AUC to exist.")
    false, true = _curves.roc(ones, zeros, scores)
    return _curves.area(false, true) / float(false[-1] * true[-1])


def pauc(true_coef: ArrayLike, estimated_coef: ArrayLike, n: int) -> float:
    """Compute the partial AUC of ranking predictors by the size of their estimated coefficients.

    The ROC curve for telling active from inactive predictors is cut at ``n / 2`` false positives,
    so that methods with sparse and with dense estimates can be compared. Tied predictors, such
    as all those estimated at 0, form one straight segment, which is interpolated at the cut.

    Parameters
    ----------
    true_coef : array_like
        True coefficients; the nonzero ones are active. A Series' ``"Intercept"`` is left out.
    estimated_coef : array_like
        Estimated coefficients, or any measure of importance. The same holds for ``"Intercept"``.
    n : int
        Number of training rows.

    Returns
    -------
    float
        The area divided by its largest possible value: 1 if the active predictors all come
        first, 0 if none does before the cut. With at most ``n / 2`` inactive predictors it is the
        whole AUC. Unlike in scikit-learn's ``max_fpr``, chance is not mapped to 0.5.
    """
    n = _check_integer("n", n, 1)
    truth, estimate = _vectors(
        true_coef=_without_intercept(true_coef), estimated_coef=_without_intercept(estimated_coef)
    )
    active = truth != 0
    if active.all() or not active.any():
        raise ValueError(
            "true_coef needs both zero and nonzero entries for a ranking to be judged."
        )
    false, true = _curves.roc(active, ~active, np.abs(estimate))
    limit = min(n / 2, false[-1])
    # The first point at or past the limit moves back along its segment until it is on the limit.
    end = np.searchsorted(false, limit)
    true[end] = np.interp(limit, false[end - 1 : end + 1], true[end - 1 : end + 1])
    false[end] = limit
    return _curves.area(false[: end + 1], true[: end + 1]) / float(limit * active.sum())


def _mean_square(values: np.ndarray) -> float:
    return float(np.mean(values**2))


def _is_labelled(values: Any) -> bool:
    return hasattr(values, "iloc")


def _without_intercept(coef: Any) -> Any:
    return coef[coef.index != "Intercept"] if _is_labelled(coef) else coef


def _vectors(**arguments: Any) -> list[np.ndarray]:
    """Convert arguments that describe the same rows, and check that they do."""
    vectors = [_vector(name, values) for name, values in arguments.items()]
    first = next(iter(arguments))
    for name, vector in zip(arguments, vectors, strict=True):
        if len(vector) != len(vectors[0]):
            raise ValueError(
                f"{first} has {len(vectors[0])} values but {name} has {len(vector)}. "
                "They must match one to one."
            )
    labelled = [name for name, values in arguments.items() if _is_labelled(values)]
    for name in labelled[1:]:
        if not arguments[name].index.equals(arguments[labelled[0]].index):
            raise ValueError(
                f"{labelled[0]} and {name} have different indexes. Align them with .reindex(), "
                "or pass .to_numpy() to match them by position."
            )
    return vectors


def _vector(name: str, values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a non-empty vector, but has shape {array.shape}.")
    if array.dtype.kind not in "biuf":
        # Nullable pandas columns arrive as objects. Text is refused even if it spells a number.
        for value in array:
            if not isinstance(value, int | float | np.integer | np.floating | np.bool_):
                raise TypeError(
                    f"{name} must hold numbers, none missing, but has {value!r}. "
                    "Code the values as numbers, and remove incomplete rows."
                )
    array = array.astype(float, copy=False)
    finite = np.isfinite(array)
    if not finite.all():
        raise ValueError(
            f"{name} is NaN or infinite in {np.sum(~finite)} of {array.size} places, first at "
            f"position {finite.argmin()}. Remove those from all arguments."
        )
    return array
