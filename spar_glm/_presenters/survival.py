"""Survival times under the Cox model. The mean is a relative hazard."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._display import prediction_plots
from .._display.canvas import Axes, Figure
from .._display.prediction_plots import OutOfFold
from .._fitted import Record, Training
from .._losses import CoxLoss, Loss
from .._scores import Estimate, deviance, estimates
from .._support import Floats, Fold, NotAvailableError, warn
from .numbers import TERMS_ADVICE, Measures, Presenter


class SurvivalTimes(Presenter):
    """The solver's intercept is hidden: it belongs to the baseline hazard."""

    has_intercept = False
    coefficient_note = "Coefficients are log hazard ratios."
    no_intervals = (
        "a relative hazard is never observed, and censored times have no residuals to go by. "
        "predict_survival() gives each row's distribution of times."
    )
    pictures = ("survival",)
    convergence_advice = TERMS_ADVICE

    def hazard(self, wanted: str) -> Floats:
        if "hazard" not in self.distribution.learned:
            raise NotAvailableError(
                f"{wanted} is not known for a choice that was made without the training data. "
                "Select before saving or remove_data()."
            )
        return self.distribution.learned["hazard"]

    def ratio_name(self) -> str:
        return "hazard ratio"

    def check_average(self, average: Any) -> None:
        super().check_average(average)
        if average == "response":
            raise ValueError(
                'average="response" has no meaning for a Cox model: each member\'s hazards are '
                'relative to a baseline of its own. Use average="link".'
            )

    def check_validation(self, loss: Any) -> None:
        if loss.weights.any() and not loss.event @ loss.weights:
            raise ValueError("validation has no events, so it cannot tell one fit from another.")

    def warn_if_invalid(self, eta: Floats, mu: Floats) -> None:
        if (lost := np.isinf(mu) | (mu == 0)).any():
            warn(
                f"{lost.sum()} of {lost.size} relative hazards are too large or too small for a "
                'float, because the predictors are far from 0. Centre them, or use which="linear" '
                "or predict_survival(), which are not affected."
            )

    def separation(self, mu: Floats, converged: bool) -> str | None:
        if converged and np.abs(np.log(mu / np.median(mu))).max() < np.log(1e7):
            return None
        return "order some rows perfectly, as when a level has no events"

    def tuning_measures(self, loss: Loss) -> Measures:
        return {"1-concordance": _discordance}

    def score_by(self, function: Callable[..., Any], loss: Any, mu: Floats) -> Any:
        sets, weights, y = loss.compared_rows(), loss.weights, loss.endog
        scores = [function(y[r], mu[0, r], weights[r] / weights[r].mean()) for r in sets]
        return np.average(scores, axis=0, weights=[weights[rows].sum() for rows in sets])

    def comparisons(self, loss: Loss) -> Measures:
        return {"deviance": deviance, "concordance": lambda loss, mu: 1 - _discordance(loss, mu)}

    def performance(self, loss: Any, mu: Floats) -> list[Estimate]:
        return [harrell(loss, mu[0])]

    def log_scores(self, loss: Loss, folds: Sequence[Fold], means: Sequence[Floats]) -> None:
        return None  # the partial likelihood gives no density of the times

    def chance(self, loss: Loss) -> dict[str, float]:
        return {"concordance": 0.5}

    def complete(self, record: Record, training: Training | None) -> Record:
        if training:
            problem = training.problem
            record = replace(record, n_events=int(problem.loss.y[0, problem.rows].sum()))
        return super().complete(record, training)

    def draw_predictions(
        self, rows: OutOfFold, kinds: Sequence[str], output: Any, n_groups: Any, ax: Axes | None
    ) -> Figure:
        self.panels(output)
        return prediction_plots.draw_survival(rows, n_groups or 3, ax)

    def observed(self, loss: Loss) -> Floats:
        return loss.endog.T

    def prediction_name(self, which: str, heading: Any) -> str:
        return "Relative hazard" if which == "mean" else "Log relative hazard"

    def residuals_to_draw(self, loss: Loss, kind: str, mu: Floats) -> tuple[str, Floats, str]:
        name = "Martingale" if kind == "response" else kind.capitalize()
        return name, loss.residuals(kind, mu), "linear"


def harrell(loss: CoxLoss, risks: Floats) -> Estimate:
    """Harrell's concordance, on the pairs of rows whose risks come from one fit if possible."""
    compared = loss.compared_rows()
    rows = np.concatenate(compared)
    sets = np.repeat(np.arange(len(compared)), [len(own) for own in compared])
    time, event = loss.time[rows], loss.event[rows]
    order = np.unique(2 * rankdata(time, "dense") - event, return_inverse=True)[1]
    pairs = "concordance", order, risks[rows], loss.weights[rows], event
    found = estimates.concordance(*pairs, sets)
    # If most rows have a fold to themselves, as in leave-one-out, pairs must cross the folds.
    if np.isnan(found.value) or np.mean(np.bincount(sets)[sets] == 1) > 0.5:
        found = estimates.concordance(*pairs, 0 * sets)
    return found._replace(influence=np.bincount(rows, found.influence, len(loss.weights)))


def _discordance(loss: CoxLoss, mu: Floats) -> Floats:
    return np.array([1 - harrell(loss, one[0]).value for one in mu])
