"""Two classes under a binomial family, and any number under the multinomial one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._display import prediction_plots
from .._display.canvas import Figure, short
from .._display.decision_curves import Decision, draw_decisions
from .._fitted import Assessment
from .._losses import Loss
from .._scores import Estimate, calibration_estimate, estimates
from .._support import Floats, Fold
from .numbers import MOST_PANELS, TERMS_ADVICE, Measures, Picture, Presenter, compared_sets
from .several import ManyOutputs


class TwoClasses(Presenter):
    """The mean is the probability of the second class."""

    no_intervals = "a binary response is 0 or 1, and its predicted mean is all there is to say."
    pictures = "roc", "calibration", "confusion", "decision"
    _mean_name = "Probability"

    def classes(self, wanted: str) -> pd.Index:
        labels = self.encoder.response.classes
        return pd.Index([0, 1] if labels is None else labels, name="class", tupleize_cols=False)

    def performance(self, loss: Loss, mu: Floats) -> list[Estimate]:
        if not loss.classes:  # validation rows may hold proportions
            return super().performance(loss, mu)
        y, mu, weights = loss.y[0].astype(int), mu[0], loss.weights
        return [
            estimates.concordance("auc", 1 - y, mu, weights, y, compared_sets(loss)),
            estimates.mean("brier", (y - mu) ** 2, weights),
            estimates.mean("log_loss", estimates.log_losses(np.where(y, mu, 1 - mu)), weights),
            *estimates.accuracies(y, mu > 0.5, weights),
        ]

    def calibration(self, loss: Loss, eta: Floats, mu: Floats, covered: Floats) -> list[Estimate]:
        if not loss.classes:
            return super().calibration(loss, eta, mu, covered)
        return [calibration_estimate(loss, eta, slope) for slope in (False, True)]

    def dispersion_remedy(self) -> str:
        return ""  # a single class has no variance beyond that of its probability

    def default_pictures(self, one: bool) -> tuple[str, ...]:
        return self.pictures[: 1 if one else 2]

    def draw_predictions(self, assessment: Assessment, asked: Picture) -> Figure:
        rows, kinds, ax = self._rows(assessment.aligned(), asked), asked.kinds, asked.ax
        if "decision" in kinds:
            rows = self._chosen(rows, self.panels(asked.output, MOST_PANELS))
            nulls: Any = [None] * len(rows.names) if rows.null is None else rows.null
            each = zip(rows.names, rows.observed, rows.predicted, nulls, strict=True)
            decisions = [Decision(short(k), y, rows.weights, mu, null) for k, y, mu, null in each]
            return draw_decisions(decisions, rows.source, ax)
        if "confusion" not in kinds:
            rows = self._chosen(rows, self.panels(asked.output))
            return prediction_plots.draw_probabilities(rows, kinds, asked.n_groups, ax)
        y, mu = (v if len(v) > 1 else np.r_[1 - v, v] for v in (rows.observed, rows.predicted))
        rows = replace(rows, names=list(self.classes("")), observed=y, predicted=mu)
        return prediction_plots.draw_confusion(rows, ax)

    @property
    def outcome(self) -> str:
        name, success = self.encoder.endog_name, self.encoder.success
        return f"{name} = {success or 1}" if success in (None, "1", "True") else success


class ManyClasses(ManyOutputs, TwoClasses):
    """Each class has a linear predictor and a probability."""

    output_names = "class", "classes"
    coefficient_note = "Coefficients sum to 0 over the classes."
    no_intervals = (
        "the response is a class, and the predicted probabilities are all there is to say."
    )
    convergence_advice = TERMS_ADVICE

    def classes(self, wanted: str) -> pd.Index:
        return self.outputs

    def endog(self, coded: Floats) -> Floats:
        codes = coded @ np.arange(coded.shape[1])
        return codes if np.isnan(codes).any() else codes.astype(int)

    def centred(self, values: Floats) -> Floats:
        # The members' medians need not sum to 0. Centring them changes no probability.
        return values - values.mean(axis=-2, keepdims=True)

    def ratio_name(self) -> str:
        return "relative odds ratio"

    def tuning_measures(self, loss: Loss) -> Measures:
        return {"misclassification": _misclassified, "mse": estimates.squared_error}

    def comparisons(self, loss: Loss) -> Measures:
        return {
            "brier": estimates.squared_error,
            "accuracy": lambda loss, mu: 1 - _misclassified(loss, mu),
            "log_loss": lambda loss, mu: estimates.log_losses((loss.y * mu).sum(1)) @ loss.weights,
        }

    def performance(self, loss: Loss, mu: Floats) -> list[Estimate]:
        y, weights = loss.y, loss.weights
        return [
            *estimates.accuracies(y.argmax(axis=0), mu.argmax(axis=0), weights),
            estimates.mean("log_loss", estimates.log_losses((y * mu).sum(axis=0)), weights),
            estimates.mean("brier", np.square(y - mu).sum(axis=0), weights),
        ]

    def calibration(self, loss: Loss, eta: Floats, mu: Floats, covered: Floats) -> list[Estimate]:
        return [calibration_estimate(loss.to_fit(np.arange(eta.shape[1])), eta, slope=True)]

    def log_scores(self, loss: Loss, folds: Sequence[Fold], means: Sequence[Floats]) -> Floats:
        held_out = loss.held_out(folds)
        chance = (held_out.y * np.hstack(means)).sum(axis=0)
        return held_out.inputs.var_weights * estimates.log_losses(chance)

    def chance(self, loss: Loss) -> dict[str, float]:
        return estimates.by_guessing(loss.y @ loss.weights)

    def default_pictures(self, one: bool) -> tuple[str, ...]:
        return ("confusion",)

    def effect_axes(self, which: str, output: Any) -> tuple[list[int], list[str], list[Any] | None]:
        lines = self.panels(output)
        label = "Linear predictor" if which == "linear" else "Predicted probability"
        return list(lines), [label], list(lines.values())

    def residuals_to_draw(self, loss: Loss, kind: str, mu: Floats) -> tuple[str, Floats, str]:
        if kind != "deviance":
            return super().residuals_to_draw(loss, kind, mu)
        sizes = np.sqrt(-2 * np.log(np.where(loss.y, mu, 1 - mu)))  # each class against the rest
        return "Deviance", (2 * loss.y - 1) * sizes, "mean"


def _misclassified(loss: Loss, mu: Floats) -> Floats:
    return (mu.argmax(axis=1) != loss.y.argmax(axis=0)) @ loss.weights
