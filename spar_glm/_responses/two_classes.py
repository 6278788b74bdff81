"""Two classes, or proportions, under a binomial family."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Family

from .._design.encoding.response import (
    MULTINOMIAL,
    Coded,
    Coding,
    Response,
    finite_numbers,
    label_error,
    merging_advice,
)
from .._design.formula.factors import lookalikes
from .._design.formula.inputs import level_codes
from .._design.frames.columns import factorize, is_numeric, missing_markers
from .._display import prediction_plots
from .._display.canvas import Figure, short
from .._display.decision_curves import Decision, draw_decisions
from .._fitted import Assessment
from .._losses import GLM, Loss
from .._scores import Estimate, calibration_estimate, estimates
from .._support import Floats, name_some, quote
from .kind import ResponseKind
from .presenter import MOST_PANELS, Picture, Presenter, compared_sets

_ONE_AT_A_TIME = "Fit each yes/no outcome in a model of its own."


class Proportions(Coding):
    """Two labels, proportions, or successes and failures."""

    name, trials = "proportions", True

    def learn(self, name: str, columns: Sequence[Any], labels: Sequence[Any]) -> dict[str, Any]:
        for label, column in zip(labels, columns, strict=True) if len(columns) == 2 else ():
            if not is_numeric(column) and len(factorize(column, label)[1]) == 2:
                raise TypeError(
                    f"The response {quote(label)} must be numeric, since two binomial columns "
                    f"are successes and failures. {_ONE_AT_A_TIME}"
                )
        return {"classes": _two_classes(columns[0], name)} if len(columns) == 1 else {}

    def encode(self, response: Response, columns: Sequence[Any], rows: Any) -> Coded:
        name, classes = response.name, response.classes
        if len(columns) == 2:
            return _proportions(name, *(finite_numbers(column, name) for column in columns))
        response.check_width(
            len(columns),
            "The Binomial family takes one, or two: successes and failures. For a sum, write "
            f"I(a + b); with arrays, the response comes before the predictors. {_ONE_AT_A_TIME}",
        )
        trials = np.ones(len(columns[0]))
        if classes is not None and classes != (0, 1):
            return level_codes(columns[0], classes, name).astype(float), trials
        values = finite_numbers(columns[0], name)
        if len(outside := values[(values < 0) | (values > 1)]):
            raise ValueError(
                f"The binomial response {quote(name)} must be two classes, or proportions from 0 "
                f"to 1, but it holds {name_some(np.unique(outside))}. For counts, give both "
                f"columns: 'successes + failures ~'. For more classes, pass {MULTINOMIAL}."
            )
        return values, trials

    def allows(self, n_classes: int) -> bool:
        return n_classes in (0, 2)

    def takes(self, response: Response, coded: np.ndarray) -> bool:
        return coded.ndim == 1


def _proportions(
    name: str, successes: np.ndarray, failures: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    negative = np.flatnonzero((successes < 0) | (failures < 0))
    if len(negative):
        raise ValueError(
            f"The successes and failures in {quote(name)} must not be negative. Correct "
            f"the rows at positions {name_some(negative)}."
        )
    trials = successes + failures
    return successes / np.where(trials > 0, trials, 1), trials


def _two_classes(values: Any, name: str) -> tuple[Any, ...] | None:
    levels = factorize(values, name)[1]
    if set(levels) == {0, 1}:  # True and 1 are the success, whatever the order of categories.
        return (False, True) if isinstance(levels[0], bool) else (0, 1)
    if is_numeric(values) and values.dtype != bool:
        codings = len(levels) == 2 and all(float(level).is_integer() for level in levels)
        return tuple(int(level) for level in levels) if codings else None
    if len(levels) == 1:
        raise ValueError(
            f"The response {quote(name)} has only one class, {quote(levels[0])}. A binomial model "
            "needs rows of both classes."
        )
    if len(levels) > 2:
        fault = f"has {len(levels)} labels ({name_some(levels)}), but a binomial model needs two."
        if alike := [group for group in lookalikes(levels) if len(group) > 1]:
            fault += f" {merging_advice(alike[0])}"
        elif len(levels) - len(missing_markers(levels)) > 2:
            fault += (
                f" If none is misspelt, pass {MULTINOMIAL}, or model one against the rest: "
                "I(response == label)."
            )
        raise label_error(values, name, fault)
    return tuple(levels)


class TwoClasses(Presenter):
    """The mean is the probability of the second class."""

    binary = True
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
            rows = rows.of(self.panels(asked.output, MOST_PANELS))
            each = zip(rows.names, rows.observed, rows.predicted, rows.null, strict=True)
            decisions = [Decision(short(k), y, rows.weights, mu, null) for k, y, mu, null in each]
            return draw_decisions(decisions, rows.source, ax)
        if "confusion" not in kinds:
            rows = rows.of(self.panels(asked.output))
            return prediction_plots.draw_probabilities(rows, kinds, asked.n_groups, ax)
        if (called := assessment.called) is not None:
            if np.isnan(called).any():
                raise ValueError("No other fold can choose a cut-off for these rows. Pass data.")
            called = assessment.scorer.by_row(called[:1])
            rows = replace(rows, predicted=called[:, np.unique(assessment.scorer.tested)])
        y, mu = (v if len(v) > 1 else np.r_[1 - v, v] for v in (rows.observed, rows.predicted))
        rows = replace(rows, names=list(self.classes("")), observed=y, predicted=mu)
        return prediction_plots.draw_confusion(rows, called is not None, ax)

    @property
    def outcome(self) -> str:
        name, success = self.encoder.endog_name, self.encoder.success
        return f"{name} = {success or 1}" if success in (None, "1", "True") else success


TWO_CLASSES = ResponseKind("", Family, Proportions(), GLM, TwoClasses)
