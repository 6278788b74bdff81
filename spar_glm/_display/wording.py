"""The names of scores, and the notes that all summaries and pictures share."""

from .._fitted import ScoredOn, Validation
from .text import printable, shorten

_MEASURES = {
    "deviance": "Mean deviance",
    "mse": "Mean squared error",
    "mae": "Mean absolute error",
    "misclassification": "Misclassification",
    "1-auc": "1 - AUC",
    "1-concordance": "1 - concordance",
}


def measure_name(validation: Validation) -> str:
    """The measure, where "deviance" is a mean per unit of weight and not statsmodels' sum."""
    return _MEASURES.get(validation.measure) or shorten(printable(validation.measure), 20)


def score_name(validation: Validation, scored_on: ScoredOn | None = None) -> str:
    """The measure and the rows on which it was taken: by default those of the fit's scores."""
    return f"{measure_name(validation)}, {scored_rows(validation, scored_on)}"


def scored_rows(validation: Validation, scored_on: ScoredOn | None = None) -> str:
    """The rows on which some scores were taken."""
    folds = f"{validation.n_folds}{' forward folds' if validation.forward else '-fold CV'}"
    rows = {"training": "training fit", "validation": "validation data"}
    return rows.get(scored_on or validation.scored_on, folds + caveat(validation))


def caveat(validation: Validation) -> str:
    """What follows the name of any held-out figure."""
    return " (optimistic)" if validation.optimistic else ""


def replicates_note(count: int) -> str:
    """The note about rows that were found to repeat a sample."""
    return (
        f"{count:,} rows have a copy with the same or nearly the same predictors, or continue a "
        "patient's follow-up. Such rows were kept together, and count as one unit."
    )


def competing_note(response: str) -> str:
    """The note, and the warning, about an event that may be one of several causes."""
    return (
        f"In {response}, several values of the status count as censored. If one is a competing "
        "event, the hazard ratios are cause-specific, and the curves are net survival, as if that "
        "event could not occur. For the risk of this event, fit each cause, and combine the fits "
        "with spar_glm.cumulative_incidence()."
    )
