"""The measures that users report, each with the influence of every row on it.

To first order, an estimate's error is the sum of its rows' influences. So their squares give its
variance, whatever the number of folds, and the influences of two models can be subtracted.
"""

from typing import NamedTuple

import numpy as np

from .._losses import Loss
from .._support import Floats, Indices
from ..metrics import auc


class Estimate(NamedTuple):
    """A measure of one fit. `output` is its response, if there are several.

    If it is a share of only some rows, `among` is the part of the weight that those have.
    """

    name: str
    value: float
    influence: Floats
    output: int = 0
    among: float = 0.0

    @classmethod
    def unknown(cls, name: str, n_rows: int) -> "Estimate":
        """A measure that these rows do not define."""
        return cls(name, np.nan, np.full(n_rows, np.nan))


def mean(name: str, values: Floats, weights: Floats) -> Estimate:
    """The mean of a value for each row, under weights that sum to 1."""
    average = float(values @ weights)
    return Estimate(name, average, weights * (values - average))


def share(name: str, marks: Floats, counts: Floats) -> Estimate:
    """The plain mean, such as a share of ones, among the rows whose mark is not NaN."""
    counts = counts * ~np.isnan(marks)
    if not counts.any():
        return Estimate.unknown(name, len(marks))
    return mean(name, np.nan_to_num(marks), counts / counts.sum())


def _centred(values: Floats, weights: Floats, sets: Indices) -> Floats:
    """The values less the mean of their set."""
    return (
        values - (np.bincount(sets, values * weights) / (np.bincount(sets, weights) + 1e-300))[sets]
    )


def of_numbers(y: Floats, mu: Floats, weights: Floats, sets: Indices) -> list[Estimate]:
    """R², RMSE and MAE. R² is relative to the variance within the `sets`."""
    error = mean("mse", (y - mu) ** 2, weights)
    freedom = (len(y) - 1) / max(len(y) - 1 - sets.max(), 1)
    total = mean("variance", _centred(y, weights, sets) ** 2 * freedom, weights)
    left = np.divide(error.value, total.value) if np.ptp(y) else np.nan
    root = np.sqrt(error.value)
    return [
        Estimate("r2", 1 - left, (left * total.influence - error.influence) / total.value),
        Estimate("rmse", root, error.influence / (2 * root or 1)),
        mean("mae", np.abs(y - mu), weights),
    ]


def correlation(y: Floats, mu: Floats, weights: Floats, sets: Indices) -> Estimate:
    """Pearson's correlation within the `sets`. A constant prediction has 0."""
    centred = np.array([_centred(values, weights, sets) for values in (y, mu)])
    if not (centred.std(axis=1) > 1e-12 * np.abs([y, mu]).max(axis=1)).all():
        return Estimate("correlation", 0.0 if np.ptp(y) else np.nan, 0 * weights)
    centred /= np.abs(centred).max(axis=1, keepdims=True)  # so that extreme units can be squared
    a, b = centred / np.sqrt(centred**2 @ weights)[:, None]
    value = float(a * b @ weights)
    return Estimate("correlation", value, weights * (a * b - value * (a**2 + b**2) / 2))


def log_losses(chance: Floats) -> Floats:
    """Minus the log of the probability that was given to what happened."""
    return -np.log(np.maximum(chance, 1e-15))


def accuracies(classes: Indices, predicted: Indices, weights: Floats) -> list[Estimate]:
    """The share of rows in their right class, and its mean over the classes that occur."""
    right, sizes = 1.0 * (classes == predicted), np.bincount(classes, weights)
    shares = weights / sizes[classes]
    recall, count = np.bincount(classes, shares * right), np.count_nonzero(sizes)
    influence = shares * (right - recall[classes]) / count
    return [
        mean("accuracy", right, weights),
        Estimate("balanced_accuracy", recall.sum() / count, influence),
    ]


def of_decisions(y: Floats, called: Floats, weights: Floats) -> list[Estimate]:
    """The measures of having `called` some rows cases. `y` may be a proportion."""
    true, false = y * called, (1 - y) * (1 - called)
    sensitivity = _ratio("sensitivity", true, y, weights)
    specificity = _ratio("specificity", false, 1 - y, weights)
    balanced = (sensitivity.value + specificity.value) / 2
    influence = (sensitivity.influence + specificity.influence) / 2
    return [
        mean("accuracy", true + false, weights),
        Estimate("balanced_accuracy", balanced, influence),
        sensitivity,
        specificity,
        _ratio("ppv", true, called, weights),
        _ratio("npv", false, 1 - called, weights),
    ]


def _ratio(name: str, part: Floats, whole: Floats, weights: Floats) -> Estimate:
    total = float(whole @ weights) or np.nan
    value = float(part @ weights) / total
    return Estimate(name, value, weights * (part - value * whole) / total, among=total)


def by_guessing(shares: Floats) -> dict[str, float]:
    """The accuracies of always naming the largest class."""
    return {"accuracy": shares.max(), "balanced_accuracy": 1 / np.count_nonzero(shares)}


def concordance(
    name: str, order: Indices, risks: Floats, weights: Floats, leads: Floats, sets: Indices
) -> Estimate:
    """The share of pairs in which the earlier row has the higher risk. Equal risks count half.

    A pair is two rows of one set that differ in `order`, of which the earlier one `leads`. The AUC
    has two values of `order`. Each pair is counted at the highest bit in which its orders differ,
    so that no matrix of pairs is needed.
    """
    size, ranks = len(risks), np.unique(risks, return_inverse=True)[1]
    right, pairs = np.zeros((2, size))
    for bit in range(int(order.max()).bit_length()):
        is_late = order >> bit & 1
        early, late = weights * leads * (1 - is_late), weights * is_late
        start = (sets * (order.max() + 1) + (order >> bit + 1)) * size
        keys = start + ranks
        by_key = np.argsort(keys)
        at = np.searchsorted(keys[by_key], [start, keys, keys + 1, start + size])
        first, below, up_to, last = np.append(0, late[by_key].cumsum())[at]
        right += early * ((below + up_to) / 2 - first)
        pairs += early * (last - first)
        first, below, up_to, last = np.append(0, early[by_key].cumsum())[at]
        right += late * (last - (below + up_to) / 2)
        pairs += late * (last - first)
    total = pairs.sum() or np.nan  # each pair is counted for both of its rows
    share = right.sum() / total
    return Estimate(name, share, 2 * (right - share * pairs) / total)


def squared_error(loss: Loss, mu: Floats) -> Floats:
    """The weighted mean of each fit's squared errors, summed over the outputs."""
    return np.square(loss.y - mu).sum(axis=-2) @ loss.weights


def absolute_error(loss: Loss, mu: Floats) -> Floats:
    """The weighted mean of each fit's absolute errors, summed over the outputs."""
    return np.abs(loss.y - mu).sum(axis=-2) @ loss.weights


def misclassified(loss: Loss, mu: Floats) -> Floats:
    """The share of the rows whose probability is on the wrong side of 1/2."""
    return np.where(mu > 0.5, 1 - loss.y, loss.y)[:, 0] @ loss.weights


def binary_log_loss(loss: Loss, mu: Floats) -> Floats:
    """NaN for a fit whose means are not all probabilities."""
    score = log_losses(np.where(loss.y == 1, mu, 1 - mu)[:, 0]) @ loss.weights
    return np.where(((mu >= 0) & (mu <= 1)).all(axis=(1, 2)), score, np.nan)


def area_under_roc(loss: Loss, mu: Floats) -> Floats:
    """Each fit's AUC."""
    return 1 - one_minus_auc(loss, mu)


def one_minus_auc(loss: Loss, mu: Floats) -> Floats:
    """A proportion counts as a success and a failure with shares of its row's weight."""
    y = loss.y[0]
    if y.max() == 0 or y.min() == 1:
        return np.full(len(mu), np.nan)
    labels = np.repeat([1, 0], len(y))
    weights = np.r_[y * loss.weights, (1 - y) * loss.weights]
    return np.array([1 - auc(labels, np.r_[row, row], weights=weights) for row in mu[:, 0]])
