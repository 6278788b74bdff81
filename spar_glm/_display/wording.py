"""A score must be called the same in every report and picture, and never better than it is."""

import numpy as np

from .._methods.record import Blend, Origin
from .._support.arrays import Indices
from .text import printable, shorten

_MEASURES = {
    "deviance": "Mean deviance",
    "mse": "Mean squared error",
    "mae": "Mean absolute error",
    "misclassification": "Misclassification",
    "1-auc": "1 - AUC",
}


def measure_name(origin: Origin) -> str:
    """The measure, where "deviance" is a mean per unit of weight and not statsmodels' sum."""
    return _MEASURES.get(origin.measure) or shorten(printable(origin.measure), 20)


def score_name(origin: Origin) -> str:
    """The measure and the rows on which it was taken."""
    rows = {
        "training": "training fit",
        "validation": "validation data",
        "folds": f"{origin.n_folds}-fold CV",
    }[origin.scored_on]
    return f"{measure_name(origin)}, {rows}{caveat(origin)}"


def caveat(origin: Origin) -> str:
    """What follows the name of any held-out figure."""
    return " (optimistic)" if origin.optimistic else ""


def by_weight(blend: Blend) -> Indices:
    """The candidates, heaviest first."""
    return np.lexsort((blend.score, -np.asarray(blend.weight)))
