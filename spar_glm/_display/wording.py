"""The names of scores and candidates, which all summaries and pictures share."""

import numpy as np

from .._fitted import Blend, Record
from .._support import Indices
from .text import printable, shorten

_MEASURES = {
    "deviance": "Mean deviance",
    "mse": "Mean squared error",
    "mae": "Mean absolute error",
    "misclassification": "Misclassification",
    "1-auc": "1 - AUC",
    "1-concordance": "1 - concordance",
}


def measure_name(record: Record) -> str:
    """The measure, where "deviance" is a mean per unit of weight and not statsmodels' sum."""
    return _MEASURES.get(record.measure) or shorten(printable(record.measure), 20)


def score_name(record: Record) -> str:
    """The measure and the rows on which it was taken."""
    return f"{measure_name(record)}, {scored_rows(record)}"


def scored_rows(record: Record) -> str:
    """The rows on which the scores were taken."""
    rows = {
        "training": "training fit",
        "validation": "validation data",
        "folds": f"{record.n_folds}-fold CV",
    }[record.scored_on]
    return rows + caveat(record)


def caveat(record: Record) -> str:
    """What follows the name of any held-out figure."""
    return " (optimistic)" if record.optimistic else ""


def by_weight(blend: Blend) -> Indices:
    """The candidates, heaviest first."""
    return np.lexsort((blend.score, -np.asarray(blend.weight)))


def duplicates_note(share: float) -> str:
    """The note, and the warning, about replicates that the folds separate."""
    return (
        f"About {share:.0%} of the rows have a near-duplicate, and the folds separate them. If "
        "they are replicates, the out-of-fold scores are too good. Pass groups= to keep them "
        "together."
    )


PARTED_NOTE = (
    "Some rows enter at the very time at which another leaves, as the rows of one patient do. "
    "Without groups, such rows count as independent and folds part them, so scores and p-values "
    'are too good. Give the model groups="patient", or groups=data.index if each row is a patient.'
)


def competing_note(response: str) -> str:
    """The note, and the warning, about an event that may be one of several causes."""
    return (
        f"In {response}, several values of the status count as censored. If one is a competing "
        "event, one minus these curves is not the risk of this event, but overstates it. Fit each "
        "cause, and combine them with spar_glm.cumulative_incidence()."
    )
