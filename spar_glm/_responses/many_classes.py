"""Any number of classes under the multinomial family. `y` has a row of indicators for each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import xlogy

from .. import families
from .._design.encoding.response import Coded, Coding, Response
from .._design.formula.factors import warn_about_lookalikes
from .._design.formula.inputs import level_codes
from .._design.frames.columns import factorize, is_numeric
from .._losses import Distribution, Hessian, Loss
from .._scores import Estimate, calibration_estimate, estimates
from .._support import (
    Floats,
    Fold,
    Indices,
    RowInputs,
    UnfittableError,
    cached_property,
    name_some,
    quote,
)
from .kind import ResponseKind
from .presenter import TERMS_ADVICE, Measures
from .several import ManyOutputs
from .two_classes import TwoClasses


class Classes(Coding):
    """One column of labels becomes an indicator for each class."""

    name, indicators = "classes", True

    def learn(self, name: str, columns: Sequence[Any], labels: Sequence[Any]) -> dict[str, Any]:
        if len(columns) != 1:
            return {}
        return {"classes": _many_classes(columns[0], name), "ordered": has_order(columns[0])}

    def encode(self, response: Response, columns: Sequence[Any], rows: Any) -> Coded:
        response.check_width(
            len(columns),
            "Multinomial takes one column of labels; for a dummy column of every class, use "
            "idxmax(axis=1).",
        )
        classes = response.classes or ()
        codes = level_codes(columns[0], classes, response.name)
        return 1.0 * (codes[:, None] == np.arange(len(classes))), np.ones(len(codes))

    def outputs(self, response: Response) -> tuple[Any, ...] | None:
        return response.classes

    def allows(self, n_classes: int) -> bool:
        return n_classes > 1

    def takes(self, response: Response, coded: np.ndarray) -> bool:
        return response.coding.indicators


def has_order(values: Any) -> bool:
    """Whether a column says how its values are ordered."""
    return bool(values.ordered if isinstance(values, pd.Categorical) else is_numeric(values))


def _many_classes(values: Any, name: str) -> tuple[Any, ...]:
    codes, levels = factorize(values, name)
    counts = np.bincount(codes)
    lone = [levels[k] for k in np.flatnonzero(counts == 1)]
    scattered = len(lone) > max(5, len(codes) / 10)
    if is_numeric(values) and (scattered or not all(float(v).is_integer() for v in levels)):
        fault = (
            f"looks continuous ({len(levels)} values from {levels[0]:g} to {levels[-1]:g}), but "
            "Multinomial needs classes. Use the default Gaussian family; or if these are labels, "
            "make them a pandas Categorical."
        )
    elif len(levels) == 1:
        fault = f"has only one class, {quote(levels[0])}, so there is nothing to predict."
    elif lone and (scattered or not isinstance(values, pd.Categorical)):
        fault = (
            f"has only one row of the class{'es' * (len(lone) > 1)} {name_some(lone)}. Each class "
            "needs at least two: merge rare classes, or drop their rows."
        )
    else:
        if not isinstance(values, pd.Categorical):
            warn_about_lookalikes(name, levels)
        return tuple(levels)
    raise UnfittableError(f"The response {quote(name)} {fault}")


@dataclass(frozen=True)
class Multinomial(Distribution):
    """The softmax. Scores sum to 0 over the classes, and so does every step of the solver."""

    family: families.Multinomial

    bounded = True
    lower, upper = 0.0, 1.0

    @property
    def name(self) -> str:
        return "Multinomial (Softmax)"

    def loss(self, endog: Floats, inputs: RowInputs) -> Loss:
        y = np.ascontiguousarray(endog.T)
        return MultinomialLoss(self, y, inputs.weights, inputs.offset, inputs)

    def mean(self, eta: Floats) -> Floats:
        odds = np.exp(np.maximum(eta - eta.max(axis=-2, keepdims=True), -700))
        return odds / odds.sum(axis=-2, keepdims=True)

    def link(self, mu: Floats) -> Floats:
        logs = np.log(mu)
        return logs - logs.mean(axis=-2, keepdims=True)

    def spread(self, mu: Floats) -> Floats:
        return np.sqrt(np.maximum(mu * (1 - mu), np.finfo(float).tiny))


@dataclass(frozen=True)
class MultinomialLoss(Loss):
    """See `Loss` for the methods."""

    def to_fit(self, rows: Indices) -> Loss:
        # A class that these rows lack gets half a row, so that its intercept stays finite.
        loss = self.take(rows)
        lacking = ~loss.y.any(axis=1, keepdims=True) / (2 * len(rows))
        return replace(loss, y=(loss.y + lacking) / (1 + lacking.sum())) if lacking.any() else loss

    def deviance(self, mu: Floats) -> Floats:
        return self.row_deviances(mu) @ self.weights

    def row_deviances(self, mu: Floats) -> Floats:
        return 2 * np.maximum(self._entropy - (self.y * np.log(mu)).sum(axis=-2), 0)

    @cached_property
    def _entropy(self) -> Floats:
        return xlogy(self.y, self.y).sum(axis=0)

    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        # The curvature is the mean non-zero eigenvalue of the row's Hessian, diag(μ) − μμ′.
        curvature = np.maximum((mu * (1 - mu)).sum(axis=-2), 1e-14) / (len(self.y) - 1)
        return (self.y - mu) * self.weights, curvature * self.weights

    def hessian(self, eta: Floats, mu: Floats) -> Hessian | None:
        if len(self.y) == 2:
            return None
        weighted = mu * self.weights
        return lambda change: weighted * (change - (mu * change).sum(axis=-2, keepdims=True))

    def intercept(self) -> tuple[Floats, bool]:
        return self.distribution.link(self.y @ self.weights[:, None]), not self.offset.any()

    def member_penalty(self, widths: Floats) -> Floats | float:
        # Two classes have ±β/2 where the binomial family has β. More classes have less curvature.
        return 2 / (len(self.y) - 1)

    def check_values(self, name: str) -> None:
        """The design has checked the labels."""

    def fault(self) -> str | None:
        return None if self.y.any(axis=1).sum() > 1 else "has only one class"

    @property
    def fold_key(self) -> Floats:
        # Classes count in the order in which they appear, so that their names do not matter.
        return np.argsort(np.argsort(self.y.argmax(axis=1)))[self.y.argmax(axis=0)]

    @property
    def classes(self) -> bool:
        return True

    @property
    def endog(self) -> Floats:
        return self.y.argmax(axis=0)

    def residuals(self, kind: str, mu: Floats) -> Floats:
        if kind != "deviance":
            return super().residuals(kind, mu)
        return self.y * np.sqrt(self.row_deviances(mu))


class ManyClasses(ManyOutputs, TwoClasses):
    """Each class has a linear predictor and a probability."""

    binary, output_names = False, ("class", "classes")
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

    def check_design(self) -> None:
        if self.encoder.has_offset or self.encoder.has_exposure:
            raise UnfittableError(
                "An offset or an exposure has no effect under Multinomial, because it would shift "
                "all classes alike. Leave it out, or put the variable in unpenalized=."
            )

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

    def influence(self, name: str, loss: Loss, mu: Floats) -> Floats:
        return next(one.influence for one in self.performance(loss, mu) if one.name == name)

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


MANY_CLASSES = ResponseKind(
    "Multinomial", families.Multinomial, Classes(), Multinomial, ManyClasses
)
