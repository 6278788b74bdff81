"""The loss of right-censored times. `y` has a row of times and one of events.

The mean is the relative hazard, exp(η). The partial likelihood ignores a constant in η, so the
solver is told to keep η centred. The results take the intercept out again.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import xlogy
from scipy.stats import rankdata

from .. import families
from .._support.arrays import Floats, Fold, Indices
from .estimates import Estimate, concordance
from .loss import Distribution, Hessian, Loss
from .risk_sets import RiskSets


@dataclass(frozen=True, eq=False)
class Cox(Distribution):
    """After a fit, `hazard` has the times of events and the cumulative hazard where η is 0."""

    family: families.Cox
    hazard: Floats | None = None

    coding = "survival"
    coef_note = "Coefficients are log hazard ratios."
    has_intercept = has_intervals = False
    log_link = True
    lower = 0.0
    # The order of the times is mostly chance, so little of the deviance can be explained.
    default_ratio, ratios = 0.1, (0.04, 0.07, 0.1, 0.3)

    @property
    def name(self) -> str:
        return f"Cox ({self.family.ties.capitalize()} ties)"

    @property
    def sharpens(self) -> bool:
        return True  # or the low ratios would hold a strong signal back

    @property
    def learned(self) -> dict[str, Floats]:
        return {} if self.hazard is None else {"hazard": self.hazard}

    def loss(self, endog: Floats, weights: Floats, offset: Floats) -> Loss:
        return CoxLoss(self, np.ascontiguousarray(endog.T), weights, offset)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def link(self, mu: Floats) -> Floats:
        return np.log(mu)

    def ratio_name(self) -> str:
        return "hazard ratio"

    def on_edge(self, mu: Floats) -> Any:
        return mu[0] < 1e-7 * np.median(mu)

    def separation(self, mu: Floats, converged: bool) -> str | None:
        if converged and not (self.on_edge(mu) | self.on_edge(1 / mu)).any():
            return None
        return "order some rows perfectly, as when a level has no events"


@dataclass(frozen=True)
class CoxLoss(Loss):
    """A signed sum of partial likelihoods, here of one. See `Loss` for the methods."""

    distribution: Cox

    def _signed_rows(self) -> Iterator[tuple[float, Indices]]:
        yield 1, np.arange(len(self.weights))

    def _compared_rows(self) -> list[Indices]:
        """The sets of rows whose predictions come from one fit."""
        return [np.arange(len(self.weights))]

    @cached_property
    def _terms(self) -> list[tuple[float, RiskSets]]:
        efron = self.distribution.family.ties == "efron"
        return [
            (sign, RiskSets(self.y, self.weights, rows, efron))
            for sign, rows in self._signed_rows()
            if self.y[1, rows] @ self.weights[rows] > 0
        ]

    @cached_property
    def _centring(self) -> Floats:
        """The Hessian gains the outer product of this, so that steps leave the mean of η alone."""
        return self.weights * np.sqrt(self.y[1] @ self.weights)

    def deviance(self, mu: Floats) -> Floats:
        mu = mu[..., 0, :]
        total = sum((sign * sets.deviance(mu) for sign, sets in self._terms), 0 * mu.sum(axis=-1))
        return np.where(np.isfinite(total), np.maximum(total, 0), np.inf)

    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        score, curvature = np.zeros((2, *mu.shape))
        for sign, sets in self._terms:
            state = sets.at(mu)
            score[..., sets.order] += sign * (sets.weights * self.y[1, sets.order] - state[1])
            curvature[..., sets.order] += sign * sets.diagonal(*state)
        return score, np.maximum(curvature[..., 0, :], 1e-6 * self.weights)

    def hessian(self, eta: Floats, mu: Floats) -> Hessian:
        states = [sets.at(mu) for _, sets in self._terms]

        def product(change: Floats) -> Floats:
            total = (change @ self._centring)[..., None] * self._centring
            for (sign, sets), state in zip(self._terms, states, strict=True):
                total[..., sets.order] += sign * sets.product(*state, change)
            return total

        return product

    def intercept(self) -> tuple[Floats, bool]:
        return np.reshape(-self.offset @ self.weights, (1, 1)), True

    @property
    def member_penalty(self) -> float:
        return 10.0  # a row tells little, so the usual members would fit the order's noise

    def check_values(self, name: str) -> None:
        """The design has checked the times and the events."""

    def fault(self) -> str | None:
        time, event = self.y[:2]
        if not event.any():
            return "has no events"
        first = time[event > 0].min()
        if not ((time > first) | ((time == first) & (event == 0))).any():
            return "has no row that outlasts an event"
        return None

    @property
    def strata(self) -> Floats:
        return self.y[1]

    def judged_rows(self, train: Indices, test: Indices) -> Indices:
        return np.r_[test, train]

    def held_out(self, folds: Sequence[Fold]) -> Loss:
        loss = self.take(np.concatenate([self.judged_rows(*fold) for fold in folds]))
        sizes = [len(rows) for train, test in folds for rows in (test, train)]
        fold, trained = np.divmod(np.repeat(np.arange(len(sizes)), sizes), 2)
        y = np.vstack([loss.y[:2], fold, trained])
        return HeldOutCoxLoss(self.distribution, y, loss.weights, loss.offset)

    def dispersion(self, deviance: float) -> float:
        return min(deviance, 1.0)  # most of the deviance is the size of the risk sets

    def measures(self) -> dict[str, Callable[[Any, Floats], Floats]]:
        return {"1-concordance": CoxLoss._discordance}

    def _discordance(self, mu: Floats) -> Floats:
        return 1 - self._concordance(mu)

    def performance(self, mu: Floats) -> list[Estimate]:
        compared = self._compared_rows()
        rows = np.concatenate(compared)
        sets = np.repeat(np.arange(len(compared)), [len(own) for own in compared])
        time, event = self.y[:2, rows]
        order = np.unique(2 * rankdata(time, "dense") - event, return_inverse=True)[1]
        pairs = "concordance", order, mu[0, rows], self.weights[rows], event
        if np.isnan((found := concordance(*pairs, sets)).value):
            found = concordance(*pairs, 0 * sets)  # no fold holds a pair, as in leave-one-out
        return [found._replace(influence=np.bincount(rows, found.influence, len(self.weights)))]

    def chance(self) -> dict[str, float]:
        return {"concordance": 0.5}

    def comparisons(self) -> dict[str, Callable[[Any, Floats], Floats]]:
        return {"deviance": CoxLoss.deviance, "concordance": CoxLoss._concordance}

    def _concordance(self, mu: Floats) -> Floats:
        return np.array([self.performance(one)[0].value for one in mu])

    def score_by(self, function: Callable[[Floats, Floats, Floats], Any], mu: Floats) -> Any:
        sets, weights = self._compared_rows(), self.weights
        scores = [function(self.y[:2, r].T, mu[0, r], weights[r] / weights[r].mean()) for r in sets]
        return np.average(scores, axis=0, weights=[weights[rows].sum() for rows in sets])

    @property
    def endog(self) -> Floats:
        return self.y[:2].T.copy()

    def n_events(self, rows: Indices) -> int:
        return int(self.y[1, rows].sum())

    def expected(self) -> Floats:
        return np.exp(-5 * rankdata(self.y[:1], axis=1) / len(self.weights))

    def residuals(self, kind: str, mu: Floats) -> Floats:
        """Martingale residuals, their Pearson form, or deviance residuals."""
        times, hazard = self._hazard(mu)
        expected = np.r_[0, hazard][np.searchsorted(times, self.y[0], side="right")] * mu
        event = self.y[1]
        if kind == "deviance":
            logs = np.log(np.where(event > 0, expected, 1))
            return np.sign(event - expected) * np.sqrt(2 * np.abs(expected - event - logs))
        return (event - expected) / (np.sqrt(expected + 1e-300) if kind == "pearson" else 1)

    def _hazard(self, mu: Floats) -> Floats:
        sets = RiskSets(self.y, self.weights, np.flatnonzero(self.weights), False)
        return np.array([sets.times[::-1], sets.hazard(mu[0])])

    def left_behind(self, mu: Floats) -> Distribution:
        return replace(self.distribution, hazard=self._hazard(mu))


@dataclass(frozen=True)
class HeldOutCoxLoss(CoxLoss):
    """What the test rows add to the partial likelihood of each fold's training rows.

    Risk sets never mix the predictions of different fits (Verweij and van Houwelingen 1993). Two
    more rows of `y` give each entry's fold, and mark the training rows.
    """

    def _signed_rows(self) -> Iterator[tuple[float, Indices]]:
        fold, trained = self.y[2:]
        share = self.weights @ (1 - trained)
        for k in np.unique(fold[trained == 0]):
            yield 1 / share, np.flatnonzero(fold == k)
            yield -1 / share, np.flatnonzero((fold == k) & (trained > 0))

    def row_deviances(self, mu: Floats) -> Floats:
        """Each test row's squared deviance residual, under the hazard of its training rows."""
        (time, event, fold, trained), mu = self.y, mu[..., 0, :]
        deviances = np.full(mu.shape, np.nan)
        for rows in self._compared_rows():
            others = np.flatnonzero((fold == fold[rows[0]]) & (trained > 0))
            sets = RiskSets(self.y, self.weights, others, False)
            steps = np.searchsorted(sets.times[::-1], time[rows], side="right")
            expected = sets.hazard(mu)[..., np.maximum(steps - 1, 0)] * mu[..., rows]
            own = 2 * (expected - event[rows] - xlogy(event[rows], expected))
            deviances[..., rows] = np.nan_to_num(own, nan=np.inf, posinf=np.inf)
        return deviances

    def _compared_rows(self) -> list[Indices]:
        fold, tested = self.y[2], self.y[3] == 0
        return [np.flatnonzero((fold == k) & tested) for k in np.unique(fold[tested])]

    @cached_property
    def _centring(self) -> Floats:
        return np.zeros(len(self.weights))
