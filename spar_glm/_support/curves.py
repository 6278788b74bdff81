"""The ROC curve, for the measures and for the pictures."""

import numpy as np


def roc(ones: np.ndarray, zeros: np.ndarray, score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Total the false and the true positives, from (0, 0) on, at each distinct falling score."""
    order = np.argsort(-score)
    ranked = score[order]
    last_of_tie = np.concatenate((ranked[1:] != ranked[:-1], [True]))
    false = np.concatenate(([0.0], zeros[order].cumsum()[last_of_tie]))
    true = np.concatenate(([0.0], ones[order].cumsum()[last_of_tie]))
    return false, true


def area(x: np.ndarray, y: np.ndarray) -> float:
    """The area under a curve, by the trapezoidal rule."""
    return float((x[1:] - x[:-1]) @ (y[1:] + y[:-1])) / 2
