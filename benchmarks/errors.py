"""Test errors for every kind of response, on a scale where 1 is as good as ignoring x."""

import numpy as np

from spar_glm import SPARResults

from .real_data import Split


def harrell(y: np.ndarray, risks: np.ndarray) -> tuple[float, float]:
    """The pairs in which the earlier event has the higher risk, and all comparable pairs.

    An event is compared with later times, and with censorings at its own. Equal risks count half.
    """
    time, event = y[:, 0], y[:, 1] == 1
    pairs = event[:, None] & ((time[:, None] < time) | ((time[:, None] == time) & ~event))
    return np.sum(pairs * (np.sign(risks[:, None] - risks) + 1) / 2), pairs.sum()


def error_sums(family: str, rows: Split, results: SPARResults) -> np.ndarray:
    """The fit's test error and the null model's, with a column for each response.

    Those of several folds can be added before `relative` divides them.
    """
    if family == "Cox":
        right, pairs = harrell(rows.y_test, results.predict(rows.x_test, which="linear"))
        return np.array([[pairs - right], [pairs / 2]])
    y, y_test = rows.y, rows.y_test
    if family == "classes":
        y, y_test = (codes[:, None] == np.asarray(results.classes) for codes in (y, y_test))
    predictions = results.predict(rows.x_test), y.mean(axis=0)
    axis = 0 if family == "several" else None
    return np.array([np.sum((y_test - mean) ** 2, axis) for mean in predictions]).reshape(2, -1)


def relative(sums: np.ndarray) -> float:
    """The error over the null model's, averaged over the responses."""
    return float(np.mean(sums[0] / sums[1]))
