"""Survival times under the Cox model. The mean is a relative hazard."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ..._design.encoding.response import as_printed
from ..._design.frames.labels import plain_label
from ..._display.canvas import Figure
from ..._display.decision_curves import Decision, draw_decisions
from ..._fitted import Assessment
from ..._losses import Loss
from ..._scores import Estimate, calibration_estimate, deviance, estimates
from ..._support import Floats, Fold, Indices, Mask, NotAvailableError, name_some, warn
from ..presenter import TERMS_ADVICE, Measures, Picture, Presenter
from . import pictures
from .baseline import Baseline
from .forecasts import Forecast, Patients
from .loss import RISK_LEVELS, Cox, CoxLoss

_NO_BASELINE = (
    "recalibrate() gives a new stratum one. Out of fold, a stratum has none if one fold holds all "
    "of it."
)
# A curve below this has reached 0, so it is known at all later times.
_NO_SURVIVORS = 1e-4


class SurvivalTimes(Presenter):
    """The solver's intercept is hidden: it belongs to the baseline hazard."""

    has_intercept, level = False, "baseline hazard"
    no_intercept = "A Cox model has no intercept. Use baseline_hazard."
    coefficient_note = "Coefficients are log hazard ratios."
    no_intervals = (
        "a relative hazard is never observed, and censored times have no residuals to go by. "
        "predict_survival() gives each row's distribution of times."
    )
    pictures = "survival", "calibration", "decision"
    draws_groups = True  # risks by a time are those of patients, whom the groups name
    convergence_advice = TERMS_ADVICE

    def baseline(self, wanted: str) -> Baseline:
        if "hazard" not in self.distribution.learned:
            raise NotAvailableError(
                f"{wanted} is not known for a choice that was made without the training data. "
                "Select before saving or remove_data(), or recalibrate()."
            )
        if self._is_overfitted:
            raise NotAvailableError(
                f"{wanted} needs out-of-fold risks, and this fit had no folds. Its own risks are "
                "overfitted, so survival would be far too low. Use fit(cv=5), fit_adaptive(), or "
                "recalibrate() on other rows."
            )
        return Baseline(self.distribution.learned["hazard"])

    @property
    def _is_overfitted(self) -> bool:
        n_columns = self.encoder.n_exog + self.encoder.unpenalized.width
        return cast(Cox, self.distribution).is_overfitted(n_columns)

    def means(self, eta: Floats, mu: Floats, shift: Any) -> Floats:
        return np.exp(eta - shift) if np.any(shift) else mu

    def exported(self, shift: float) -> dict[str, Any]:
        if self._is_overfitted:
            return {}
        baseline, labels, described = self.baseline("The baseline hazard"), self.encoder.strata, []
        times, hazard, strata = baseline.events
        for code in np.unique(baseline.table[2]).astype(int):
            own = {"stratum": plain_label(labels[code])} if labels else {}
            at = (strata == code) & (hazard > 0)
            own |= {"times": times[at], "log_cumulative_hazard": np.log(hazard[at]) + shift}
            described.append(own | {"follow_up": baseline.follow_up(np.array([code]))[0]})
        return {"baseline": described}

    def ratio_name(self) -> str:
        return "hazard ratio"

    def check_average(self, average: Any) -> None:
        super().check_average(average)
        if average == "response":
            raise ValueError(
                'average="response" has no meaning for a Cox model: each member\'s hazards are '
                'relative to a baseline of its own. Use average="link".'
            )

    def checked_times(self, given: Any) -> Floats | None:
        if given is None:
            return None
        times = as_printed(np.atleast_1d(given))
        if times.dtype == object:
            times = np.array(times.tolist())
        if times.dtype.kind not in "iuf":
            raise TypeError(
                f"times must be numbers in the units of the training times, not {times.dtype}."
            )
        if times.ndim > 1:
            raise ValueError(f"times must be one list for all rows, not of shape {times.shape}.")
        if (wrong := ~(np.isfinite(times) & (times >= 0))).any():
            raise ValueError(
                f"times must be finite and not negative, but one is {times[wrong][0]:g}."
            )
        return times

    def check_validation(self, loss: Any) -> None:
        if loss.weights.any() and not loss.event @ loss.weights:
            raise ValueError("validation has no events, so its rows cannot judge a fit.")

    def check_recalibration(self, loss: Any, strata: Sequence[Any], slope: bool) -> None:
        codes = np.unique(loss.strata)
        if len(empty := np.setdiff1d(codes, loss.strata[loss.event > 0])):
            raise ValueError(
                f"The strata {name_some([strata[k] for k in empty])} have no events in these "
                "rows, so their new baseline hazard would be 0. Leave their rows out."
            )
        if slope and (lost := [name for k, name in enumerate(strata) if k not in codes]):
            warn(
                f"Under a new slope, the baseline hazards of the strata {name_some(lost)} no "
                "longer hold, so they get no curves. Include their rows, or use slope=False."
            )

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

    def influence(self, name: str, loss: Any, mu: Floats) -> Floats:
        return loss.influence(mu[0]) if name == "deviance" else harrell(loss, mu[0]).influence

    def performance(self, loss: Any, mu: Floats) -> list[Estimate]:
        return [harrell(loss, mu[0])]

    def calibration(self, loss: Loss, eta: Floats, mu: Floats, covered: Floats) -> list[Estimate]:
        if loss.fault():
            return [Estimate.unknown("calibration_slope", eta.shape[1])]
        return [calibration_estimate(loss, eta, slope=True)]

    def at_times(self, assessment: Assessment, times: Any, null: bool) -> list[Estimate]:
        times = pd.unique(times)
        return [
            one._replace(name=f"{one.name}@{time:.10g}")
            for time, own in zip(times, self._forecasts(assessment, times, null), strict=True)
            for one in own.measures()
        ]

    def _forecasts(self, assessment: Assessment, times: Floats, null: bool) -> list[Forecast]:
        """The held-out risks of the event by each time, with a warning of what is not judged."""
        if self.encoder.response.causes:
            raise ValueError(
                f"In {self.encoder.endog_name}, several values of the status count as censored. If "
                "one is a competing event, this fit alone gives no risk by a time that could be "
                "judged. spar_glm.cumulative_incidence() predicts those risks from a fit for each "
                "cause. If they all mean that follow-up ended, give them one value, and fit again."
            )
        steps, patients = np.unique(self.baseline("A risk").events[0]), _patients(assessment)
        if patients.unclear:
            raise ValueError(
                "The rows of a group overlap in time, so groups are not patients. But most late "
                "rows enter just as another leaves, and a risk by a time is that of a patient. "
                'Name the patients with groups="patient", or groups=data.index if each row is one.'
            )
        eta = assessment.scorer.on_test_rows(assessment.predictions(null)[0])[0]
        hazards = held_out(assessment, null, cumulative_hazards)
        forecasts = [patients.forecast(time, eta, hazards, steps) for time in times]
        for time, forecast in zip(times, () if null else forecasts, strict=False):
            if note := _not_judged(patients, forecast, time):
                warn(note)
        return forecasts

    def log_scores(self, loss: Loss, folds: Sequence[Fold], means: Sequence[Floats]) -> None:
        return None  # the partial likelihood gives no density of the times

    def chance(self, loss: Loss) -> dict[str, float]:
        return {"concordance": 0.5}

    def n_events(self, loss: Loss) -> int:
        return int(loss.y.sum())

    def draw_predictions(self, assessment: Assessment, asked: Picture) -> Figure:
        self.panels(asked.output)
        rows, scorer = self._rows(assessment, asked), assessment.scorer
        if "survival" in asked.kinds:
            count, known = asked.n_groups or 3, self.distribution.learned.get("quantiles")
            cuts = None
            if known is not None and not scorer.n_folds:
                cuts = np.exp(np.interp(np.arange(1, count) / count, RISK_LEVELS, known))
            ends = ~_patients(assessment).continued[np.unique(scorer.tested, return_index=True)[1]]
            net = bool(self.encoder.response.causes)
            return pictures.draw_survival(rows, ends, net, count, cuts, asked.ax)
        _, time, event = rows.observed
        usual = [float(f"{np.median(time[event > 0]):.2g}")]
        times = np.array(usual if asked.times is None else asked.times)
        forecasts = self._forecasts(assessment, times, null=False)
        if not len(times) or not all(
            f.status.known and np.isfinite(f.risk).all() for f in forecasts
        ):
            raise ValueError(
                "This picture needs times within the follow-up of both the fit and these rows, "
                f"which ends at {time.max():g}, and a baseline hazard. {_NO_BASELINE}"
            )
        if "calibration" in asked.kinds:
            groups = assessment.loss.inputs.groups
            return pictures.draw_calibration(
                dict(zip(times, forecasts, strict=True)),
                scorer.tested if groups is None else groups,
                assessment.loss.inputs.freq_weights if groups is None else np.ones(len(groups)),
                rows.source,
                asked.n_groups,
                asked.ax,
            )
        nulls, decisions = self._forecasts(assessment, times, null=True), []
        for at, (status, risk, *_), null in zip(times, forecasts, nulls, strict=True):
            outcome = f"the event by {at:g}", status.case, status.weights
            decisions.append(Decision(*outcome, risk, null.risk))
        return draw_decisions(decisions, rows.source, asked.ax)

    def observed(self, loss: Any) -> Floats:
        return np.array([loss.entry, loss.time, loss.event])

    def prediction_name(self, which: str, heading: Any) -> str:
        return "Relative hazard" if which == "mean" else "Log relative hazard"

    def residuals_to_draw(self, loss: Loss, kind: str, mu: Floats) -> tuple[str, Floats, str]:
        name = "Martingale" if kind == "response" else kind.capitalize()
        return name, loss.residuals(kind, mu), "linear"


def cumulative_hazards(baseline: Baseline, eta: Floats, strata: Indices, times: Floats) -> Floats:
    """Rows × times, from the rows' linear predictors; NaN beyond the follow-up."""
    return np.exp(eta[:, None] + np.log(baseline.at(times, strata)))


def survival_curves(baseline: Baseline, eta: Floats, strata: Indices, times: Floats) -> Floats:
    """As `cumulative_hazards`, for the chance to outlast each time."""
    curves = np.exp(-np.exp(eta[:, None] + np.log(baseline.seen(times, strata))))
    return np.where(is_known(curves, times, baseline.follow_up(strata)), curves, np.nan)


def is_known(survival: Floats, times: Floats, ends: Floats) -> Mask:
    """Where rows × times are within the `ends` of follow-up, or their curve has reached 0."""
    return (times <= ends[:, None]) | (survival < _NO_SURVIVORS)


def held_out(
    assessment: Assessment, null: bool, curves: Callable[..., Floats]
) -> Callable[[Floats], Floats]:
    """Test rows × times of `curves`, each under the baseline of the fit that predicted it."""
    scorer, fits = assessment.scorer, []
    strata, etas = cast(CoxLoss, scorer.loss).strata, assessment.predictions(null)[0]
    for fitted, eta, (_, test) in zip(assessment.distributions(), etas, scorer.folds, strict=True):
        table = fitted.learned.get("null_hazard" if null else "hazard", np.empty((3, 0)))
        fits.append((Baseline(table), eta[0, : len(test)], strata[test]))
    return lambda times: np.concatenate([curves(*fit, times) for fit in fits])


def warn_beyond_follow_up(times: Floats, ends: Floats) -> None:
    """Warn of times after one of the `ends` of follow-up."""
    if (late := times > (end := np.fmin.reduce(ends, initial=np.inf))).any():
        where = " in one stratum" if np.fmax.reduce(ends) > end else ""
        warn(
            f"The times {name_some(times[late])} are beyond the follow-up of the fit{where}, which "
            f"ends at {end:g}. A curve is NaN there, unless it has reached 0. Check the unit of "
            "the times."
        )


def _patients(assessment: Assessment) -> Patients:
    scorer = assessment.scorer
    eta = scorer.on_test_rows(assessment.etas)[0]
    return Patients(cast(CoxLoss, assessment.loss), scorer.tested, eta)


def _not_judged(patients: Patients, forecast: Forecast, time: float) -> str:
    """What the measures at a time leave out, if anything."""
    status, spells = forecast.status, patients.spells
    if not status.known:
        return (
            f"Too few of the patients who are scored were under observation at {time:g}, so "
            "nothing is measured there. It may be beyond the follow-up."
        )
    if np.isnan(forecast.risk).any():
        return (
            f"The fit has no baseline hazard for these rows at {time:g}, so only their order is "
            f"judged. That is beyond the follow-up, or their strata are new. {_NO_BASELINE}"
        )
    wanted = spells.counts @ (status.spells.first & (spells.weights > 0))
    if count := round(wanted - spells.counts @ (status.patients > 0)):
        return (
            f"The measures at {time:g} leave out {count} of {wanted:.0f} patients. Their stratum "
            "has no baseline hazard or too few patients who were followed so long, or they entered "
            f"late and covariates change. {_NO_BASELINE}"
        )
    return ""


def harrell(loss: CoxLoss, risks: Floats) -> Estimate:
    """Harrell's concordance, on pairs of one stratum whose risks come from one fit if possible."""
    compared = loss.compared_rows()
    rows = np.concatenate(compared)
    fits = np.repeat(np.arange(len(compared)), [len(own) for own in compared])
    alone = np.mean(np.bincount(fits)[fits] == 1)
    # A row is not at risk up to its entry. A negative copy that ends there takes those pairs out.
    late = np.flatnonzero(loss.entry[rows] > 0)
    time = np.r_[loss.time[rows], loss.entry[rows[late]]]
    event = np.r_[loss.event[rows], np.zeros(len(late))]
    weights = np.r_[loss.weights[rows], -loss.weights[rows[late]]]
    rows, fits = np.r_[rows, rows[late]], np.r_[fits, fits[late]]
    order = np.unique(2 * rankdata(time, "dense") - event, return_inverse=True)[1]
    pairs, strata = ("concordance", order, risks[rows], weights, event), loss.strata[rows]
    found = estimates.concordance(*pairs, strata * len(compared) + fits)
    # If most rows have a fold to themselves, as in leave-one-out, pairs must cross the folds.
    if np.isnan(found.value) or alone > 0.5:
        found = estimates.concordance(*pairs, strata)
    return found._replace(influence=np.bincount(rows, found.influence, len(loss.weights)))


def _discordance(loss: CoxLoss, mu: Floats) -> Floats:
    return np.array([1 - harrell(loss, one[0]).value for one in mu])
