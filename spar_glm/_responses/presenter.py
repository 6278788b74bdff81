"""What users see of a response of numbers. The other kinds' presenters change parts of it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Binomial, Poisson

from .._design import Encoder
from .._display import prediction_plots
from .._display.canvas import Axes, Figure, short
from .._display.prediction_plots import HeldOutRows
from .._display.rootogram import draw_rootograms
from .._fitted import Assessment, Average
from .._losses import Distribution, Loss
from .._scores import Estimate, Performance, calibration_estimate, estimates, laws, lean, periods_of
from .._support import (
    Floats,
    Fold,
    Indices,
    NotAvailableError,
    check_choice,
    check_integer,
    for_users,
    name_some,
    warn,
)
from .log_score import log_scores

MOST_PANELS = 12
TERMS_ADVICE = "Look for an unpenalised term that predicts some rows perfectly, or extreme values."
# The measures that depend on how the predictions of different folds compare.
ACROSS_FOLDS = "auc", "accuracy", "balanced_accuracy", "correlation", "calibration_slope"
Measures = dict[str, Callable[[Any, Floats], Floats]]


class Picture(NamedTuple):
    """The options of `plot_predictions`. `source` says where the rows come from.

    `overdispersion` is that of the fit's predictive distribution, if it has one.
    """

    kinds: Sequence[str]
    source: str
    output: Any
    n_groups: int | None
    times: Floats | None
    ax: Axes | None
    overdispersion: Floats | None = None


class Presenter:
    """What users see of one kind of response. It holds no training row."""

    has_intercept = True
    binary = False  # the mean is the probability of the second of two classes
    level = "intercept"  # or what takes its place
    no_intercept = ""  # where to look instead
    outputs: pd.Index | None = None  # the labels of the linear predictors, if there are several
    n_listed = 20  # the predictors in a summary, for each output
    coefficient_note = score_note = comparison_note = ""
    no_intervals = ""  # why there are none
    pictures: tuple[str, ...] = ("scatter",)
    draws_groups = False  # its pictures need the groups of the rows
    convergence_advice = (
        "Fitted means at the edge of the family's range are the usual cause; another link may help."
    )

    def __init__(self, encoder: Encoder, distribution: Distribution) -> None:
        self.encoder, self.distribution = encoder, distribution
        self.pictures += ("rootogram",) * distribution.counts

    # Labels

    def labelled(self, values: Floats, index: pd.Index | None) -> Any:
        """A copy of K × rows values, under the index if there is one."""
        return np.array(values[0]) if index is None else pd.Series(values[0], index, copy=True)

    def by_output(self, values: Floats, name: str) -> Any:
        """One value for each output."""
        return float(values[0])

    def side_by_side(self, values: Floats, index: pd.Index | None, columns: pd.Index) -> Any:
        """Rows × K × `columns` values as one table, or as an array if there is no index."""
        return values[:, 0] if index is None else pd.DataFrame(values[:, 0], index, columns)

    def by_term(self, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
        """The outputs' tables of the same terms as one, with each term's rows together."""
        return tables[0]

    def panels(self, output: Any = None, most: int | None = None) -> dict[int, Any]:
        """The positions and the labels of the outputs to show. A single output has no label."""
        if output is not None:
            raise ValueError(
                "output chooses among the classes of a multinomial fit or among several "
                "responses, and this fit has one linear predictor. Leave it out."
            )
        return {0: None}

    def shown_for(self, count: int) -> str:
        """For how many outputs a summary lists predictors."""
        return ""

    def measure_labels(self, found: Performance) -> pd.Index:
        """The index of `performance()`."""
        return pd.Index(found.measure, name="measure")

    def classes(self, wanted: str) -> pd.Index:
        """The labels of the classes."""
        raise NotAvailableError(
            f"{wanted} needs a response of classes, under Multinomial() or Binomial(). This is a "
            f"fit of {self.encoder.endog_name!r} under {self.distribution.name}, whose "
            "predictions are numbers."
        )

    def baseline(self, wanted: str) -> Any:
        """The baseline hazard where the solver's predictor is 0."""
        raise NotAvailableError(
            f"{wanted} needs a Cox model, such as 'Surv(time, event) ~ .', and this is a fit "
            f"under {self.distribution.name}. Use predict()."
        )

    def cutpoints(self, shift: float) -> pd.Series:
        """The thresholds between classes that have an order. `shift` is the hidden intercept."""
        raise NotAvailableError(
            f"cutpoints needs the Ordered family, and this is a fit under {self.distribution.name}."
        )

    def endog(self, coded: Floats) -> Floats:
        """A copy of the design's response, as the model shows it."""
        return coded.copy()

    def means(self, eta: Floats, mu: Floats, shift: Any) -> Floats:
        """The solver's predictions as `predict` gives them. `shift` is any hidden intercept."""
        return mu

    def exported(self, shift: float) -> dict[str, Any]:
        """What an exported equation needs beside its terms."""
        return {}

    def centred(self, values: Floats) -> Floats:
        """Coefficients or linear predictors, … × K × n, under any constraint on their sum."""
        return values

    def ratio_name(self) -> str | None:
        """What the exponential of a coefficient is, if it is a ratio."""
        if self.distribution.log_link:
            return "risk ratio" if self.distribution.bounded else "ratio of means"
        mu = np.array([0.2, 0.4, 0.8])
        eta = (self.distribution.link(mu[None]) * self.distribution.units)[0]
        ratios = {"odds ratio": mu / (1 - mu), "hazard ratio": -np.log1p(-mu)}
        return next((name for name in ratios if np.allclose(eta, np.log(ratios[name]))), None)

    # Checks

    def check_design(self) -> None:
        """Refuse per-row inputs that have no meaning for this kind."""

    def check_average(self, average: Any) -> None:
        """Refuse a way of averaging the members that has no meaning."""
        check_choice("average", average, get_args(Average))

    def checked_times(self, times: Any) -> Floats | None:
        """The argument `times`, which only survival has."""
        if times is not None:
            raise ValueError(
                f"times is for survival, and this is a fit under {self.distribution.name}."
            )
        return None

    def check_validation(self, loss: Loss) -> None:
        """Refuse validation rows that cannot score a fit."""
        loss.check_values(f"{self.encoder.endog_name} (validation)")

    def check_recalibration(self, loss: Loss, strata: Sequence[Any], slope: bool) -> None:
        """Refuse rows that say nothing about some part of the fit."""
        seen = np.concatenate([(own.y * own.weights).any(axis=1) for own in loss.responses()])
        if (outputs := self.encoder.outputs) is not None and not seen.all():
            raise ValueError(
                f"These rows have no case of {name_some(outputs[~seen])}, so they cannot give it "
                "a new intercept. Use more rows."
            )

    def warn_if_invalid(self, eta: Floats, mu: Floats) -> None:
        """Warn of means outside the family's range. A row with a missing predictor is just NaN."""
        distribution = self.distribution
        if (invalid := ~distribution.valid(mu) & ~(np.isnan(eta) & np.isnan(mu))).any():
            warn(
                f"{invalid.sum()} of {invalid.size} predicted means are outside the range of "
                f"{distribution.name}, such as {mu[invalid][0]:g}. {distribution.link_advice()}"
            )

    def separation(self, mu: Floats, converged: bool) -> str | None:
        """What the terms of an unpenalised fit do, if that leaves them no finite coefficients."""
        near, distribution = 1e-9 * mu.mean(axis=-1, keepdims=True), self.distribution
        count = ((mu - distribution.lower < near) | (distribution.upper - mu < 1e-9)).any(0).sum()
        return f"predict {count} of {mu.shape[1]} rows perfectly" if count else None

    # Measures: functions of a held-out loss and of the means of a batch of fits

    def tuning_measures(self, loss: Loss) -> Measures:
        """The errors that a fit can be tuned by, besides the deviance."""
        errors: Measures = {"mse": estimates.squared_error, "mae": estimates.absolute_error}
        if not (loss.distribution.bounded or _is_zero_one(loss)):
            return errors
        return errors | {
            "misclassification": estimates.misclassified,
            "1-auc": estimates.one_minus_auc,
        }

    def score_by(self, function: Callable[..., Any], loss: Loss, mu: Floats) -> Any:
        """A user's measure of one fit, given the response, the means and weights of mean 1."""
        return function(loss.endog, for_users(mu), loss.weights * len(loss.weights))

    def for_comparison(self, loss: Loss) -> tuple["Presenter", Loss]:
        """The presenter and the loss that score this kind beside others of the same response."""
        return self, loss

    def compared_means(
        self, loss: Loss, folds: Sequence[Fold], means: Sequence[Floats]
    ) -> Sequence[Floats]:
        """Each fold's means as those two take them."""
        return means

    def comparisons(self, loss: Loss) -> Measures:
        """The scores of a comparison. The first is an error."""
        if not _is_zero_one(loss):
            return {"mspe": estimates.squared_error, "mae": estimates.absolute_error}
        return {
            "brier": estimates.squared_error,
            "auc": estimates.area_under_roc,
            "log_loss": estimates.binary_log_loss,
        }

    def influence(self, name: str, loss: Loss, mu: Floats) -> Floats:
        """Each row's influence on one of the `comparisons`, for the K × rows means of one fit."""
        y, weights = loss.y[0], loss.weights
        if name == "auc":
            order, sets = 1 - y.astype(int), compared_sets(loss)
            return estimates.concordance(name, order, mu[0], weights, y, sets).influence
        errors = np.abs(y - mu[0])
        others = {"mae": errors, "log_loss": estimates.log_losses(1 - errors)}
        return estimates.mean(name, others.get(name, errors**2), weights).influence

    def log_scores(
        self, loss: Loss, folds: Sequence[Fold], means: Sequence[Floats]
    ) -> Floats | None:
        """Minus the log likelihood of each fold's test rows in turn; None if there is none."""
        return log_scores(loss, folds, means)

    def performance(self, loss: Loss, mu: Floats) -> list[Estimate]:
        """How well one fit predicts, the main measures first. `loss` is the held-out one."""
        of_numbers = partial(estimates.of_numbers, sets=compared_sets(loss))
        found = map(of_numbers, loss.y, mu, loss.known_weights)
        return [one._replace(output=k) for k, own in enumerate(found) for one in own]

    def calibration(self, loss: Loss, eta: Floats, mu: Floats, covered: Floats) -> list[Estimate]:
        """Whether its predictions can be taken at face value, on the test rows alone."""
        found = []
        for k, own in enumerate(loss.responses()):
            y, weights = own.y[0], own.known_weights[0]
            measures = (
                estimates.mean("bias", mu[k] - y, weights),
                calibration_estimate(own, eta[[k]], slope=True),
                estimates.correlation(y, mu[k], weights, compared_sets(loss)),
                estimates.share("coverage_90", covered[k], loss.inputs.freq_weights * own.known[0]),
            )
            found += [one._replace(output=k) for one in measures]
        if loss.distribution.bounded and laws.are_counts(loss):
            logs = laws.log_binomial(loss.y[0], mu[0], loss.inputs.var_weights)
            scores = -np.maximum(logs, laws.LEAST_LOG)
            found.append(estimates.share("log_score", scores, loss.inputs.freq_weights))
        return found

    def at_times(self, assessment: Assessment, times: Any, null: bool) -> list[Estimate]:
        """The measures of the model or of the `null` model at some `checked_times`."""
        return []

    def assess(self, assessment: Assessment, times: Any = None, rows: Any = None) -> Performance:
        """All measures of held-out predictions, or of some `rows`, beside the null model's."""
        aligned, leans = assessment.aligned(), lean(assessment.scorer)
        if rows is not None:
            assessment, aligned = assessment.within(rows), aligned.within(rows)
        scorer, own = assessment.scorer, assessment.loss
        pooled = scorer.loss.held_out(scorer.folds)
        ends = np.cumsum([len(rows) for rows in scorer.scored])
        tested = scorer.on_test_rows(np.split(np.arange(ends[-1]), ends[:-1]))
        if (periods := periods_of(scorer)).any():
            pooled = own = replace(own, inputs=replace(own.inputs, strata=periods))

        def measures(of: Assessment, null: bool) -> list[Estimate]:
            etas, means = of.predictions(null)
            found = self.performance(pooled, np.hstack(means))
            found = [one._replace(influence=one.influence[tested]) for one in found]
            covered = of.covered * (np.nan if null else 1)
            eta, mu = scorer.on_test_rows(etas), scorer.on_test_rows(means)
            found += self.calibration(own, eta, mu, covered)
            found += [] if times is None else self.at_times(of, times, null)
            return sorted(found, key=lambda one: one.output)

        def reported(null: bool) -> list[Estimate]:
            plain = measures(assessment, null)
            moved = measures(aligned, null) if leans else plain
            found = [b if a.name in ACROSS_FOLDS else a for a, b in zip(plain, moved, strict=True)]
            if assessment.called is None:
                return found
            found += estimates.of_decisions(own.y[0], assessment.called[int(null)], own.weights)
            return list({one.name: one for one in found}.values())

        model, null = reported(null=False), reported(null=True)
        chance = self.chance(pooled) | {e.name: 0.5 for e in model if e.name.startswith("auc@")}
        return Performance.of(scorer, model, null, chance, assessment.flat_null, assessment.overfit)

    def chance(self, loss: Loss) -> dict[str, float]:
        """What a guess attains, for the measures that are shares of rows or of pairs."""
        if not _is_zero_one(loss):
            return {}
        return {"auc": 0.5} | estimates.by_guessing(np.r_[loss.y, 1 - loss.y] @ loss.weights)

    def n_events(self, loss: Loss) -> int:
        """The number of events, which only survival has."""
        return 0

    def dispersion_remedy(self) -> str:
        """What to do if the variance is far above the family's, where the family fixes it."""
        family = self.distribution.family
        if isinstance(family, Poisson):
            return "Use spar_glm.families.NegativeBinomial(), or let compare_families() decide."
        if isinstance(family, Binomial):
            return (
                "The trials in a row are not independent, so rows with many trials count too "
                "much. Fit the proportions without their numbers of trials."
            )
        return ""

    # Pictures

    def default_pictures(self, one: bool) -> tuple[str, ...]:
        """What `plot_predictions` draws, perhaps on only `one` given pair of axes."""
        return self.pictures[:1]

    def check_picture(self, asked: Picture) -> None:
        """Refuse a kind of picture that this response lacks, or options that it does not take."""
        if (kind := asked.kinds[0]) not in self.pictures:
            raise ValueError(
                f"kind={kind!r} does not suit the response {self.encoder.endog_name!r} under "
                f"{self.distribution.name}. Use {' or '.join(map(repr, self.pictures))}."
            )
        if asked.n_groups is not None:
            check_integer("n_groups", asked.n_groups, 2)
            if not {"survival", "calibration"} & set(asked.kinds):
                raise ValueError("n_groups is for kind='survival' and kind='calibration'.")
        if asked.output is not None and kind == "confusion":
            raise ValueError("A confusion matrix shows all classes. output is for the other kinds.")
        if asked.times is not None and kind == "survival":
            raise ValueError("times is for kind='calibration' and kind='decision'.")

    def draw_predictions(self, assessment: Assessment, asked: Picture) -> Figure:
        """Draw held-out predictions."""
        panels = self.panels(asked.output, MOST_PANELS)
        rows = self._rows(assessment.aligned(), asked).of(panels)
        plain = self._rows(assessment, asked).of(panels)
        if "rootogram" not in asked.kinds:
            counts = self.distribution.counts
            return prediction_plots.draw_scatter(rows, plain.predicted, counts, asked.ax)
        if not laws.are_counts(assessment.loss):
            raise ValueError(
                "A rootogram needs plain counts, and this response has fractions or var_weights. "
                "Fit the counts with exposure=, or use plot_residuals()."
            )
        family, wider = self.distribution.family, asked.overdispersion
        alphas = {type(family).__name__: np.full(len(panels), getattr(family, "alpha", 0))}
        if wider is not None and not self.distribution.learns:
            alphas["get_distribution()"] = wider[list(panels)]
        return draw_rootograms(plain, alphas, asked.ax)

    def _rows(self, assessment: Assessment, asked: Picture) -> HeldOutRows:
        """Each held-out row once, with all outputs."""
        scorer, loss = assessment.scorer, assessment.scorer.loss
        drawn = np.unique(scorer.tested)
        mu, null = (
            scorer.by_row(scorer.on_test_rows(assessment.predictions(null)[1]))[:, drawn]
            for null in (False, True)
        )
        weights = loss.inputs.weights[drawn], loss.inputs.freq_weights[drawn]
        sets = np.zeros(len(loss.weights), int)
        sets[scorer.tested] = periods_of(scorer)
        values, periods = (self.observed(loss)[:, drawn], mu, null), sets[drawn]
        return HeldOutRows([self.outcome], *values, *weights, periods, asked.source)

    def observed(self, loss: Loss) -> Floats:
        """The response as pictures take it."""
        return np.where(loss.known, loss.y, np.nan)

    @property
    def outcome(self) -> str:
        """The single response, or the class whose probability is predicted."""
        return self.encoder.endog_name

    def prediction_name(self, which: str, heading: Any) -> str:
        """The label of an axis of means or of linear predictors."""
        words = "Linear predictor" if which == "linear" else self._mean_name
        return f"{words} of {short(self.outcome if heading is None else heading)}"

    _mean_name = "Predicted mean"

    def effect_axes(self, which: str, output: Any) -> tuple[list[int], list[str], list[Any] | None]:
        """The outputs that `plot_effect` draws, a label for each panel, and any for its lines."""
        panels = self.panels(output, MOST_PANELS)
        return list(panels), [self.prediction_name(which, name) for name in panels.values()], None

    def residuals_to_draw(self, loss: Loss, kind: str, mu: Floats) -> tuple[str, Floats, str]:
        """The name and the values of residuals, and which predictions they stand against."""
        return kind.capitalize(), loss.residuals(kind, mu), "mean"


def _is_zero_one(loss: Loss) -> bool:
    return bool(np.all((loss.y == 0) | (loss.y == 1) | (loss.weights == 0)))


def compared_sets(loss: Loss) -> Indices:
    """A number for each row, which it shares with the rows that it may be compared with."""
    strata = loss.inputs.strata
    return np.zeros(len(loss.weights), int) if strata is None else strata
