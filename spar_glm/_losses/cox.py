"""The loss of right-censored times. `y` marks the events.

The mean is the relative hazard, exp(η). The partial likelihood ignores a constant in η, so the
solver is told to keep η centred. The results take the intercept out again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.special import xlogy
from scipy.stats import rankdata

from .. import families
from .._support import Floats, Fold, Indices, RowInputs
from .loss import Distribution, Hessian, Loss
from .risk_sets import RiskSets


@dataclass(frozen=True, eq=False)
class Cox(Distribution):
    """After a fit, `hazard` has the times of events and the cumulative hazard where η is 0."""

    family: families.Cox
    hazard: Floats | None = None

    coding = "survival"
    log_link = True
    lower = 0.0
    # The order of the times is mostly chance, so little of the deviance can be explained.
    default_ratio, ratios = 0.1, (0.04, 0.07, 0.1, 0.3)

    @property
    def name(self) -> str:
        return f"Cox ({self.family.ties.capitalize()} ties)"

    @property
    def may_scale_up(self) -> bool:
        return True  # or the low ratios would hold a strong signal back

    @property
    def learned(self) -> dict[str, Floats]:
        return {} if self.hazard is None else {"hazard": self.hazard}

    def loss(self, endog: Floats, inputs: RowInputs) -> "CoxLoss":
        time, event = np.ascontiguousarray(endog.T)
        return CoxLoss(self, event[None], inputs.weights, inputs.offset, inputs, time)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def link(self, mu: Floats) -> Floats:
        return np.log(mu)


@dataclass(frozen=True)
class CoxLoss(Loss):
    """A signed sum of partial likelihoods, here of one. See `Loss` for the methods."""

    distribution: Cox
    time: Floats

    by_row: ClassVar[tuple[str, ...]] = (*Loss.by_row, "time")

    @property
    def event(self) -> Floats:
        """1 for an event, and 0 for a censored time."""
        return self.y[0]

    def _risk_sets(self, rows: Indices, efron: bool = False) -> RiskSets:
        return RiskSets(self.time, self.event, self.weights, rows, efron)

    def _signed_rows(self) -> Iterator[tuple[float, Indices]]:
        yield 1, np.arange(len(self.weights))

    def information(self, eta: Floats, mu: Floats) -> Floats:
        # The chance of an event, if all rows were followed for the same time
        censored = (1 - self.event) @ self.weights
        return self.weights * (1 - censored ** np.exp(eta[0] - eta[0] @ self.weights))

    def compared_rows(self) -> list[Indices]:
        """The sets of rows whose predictions come from one fit."""
        return [np.arange(len(self.weights))]

    @cached_property
    def _terms(self) -> list[tuple[float, RiskSets]]:
        efron = self.distribution.family.ties == "efron"
        return [
            (sign, self._risk_sets(rows, efron))
            for sign, rows in self._signed_rows()
            if self.event[rows] @ self.weights[rows] > 0
        ]

    @cached_property
    def _centring(self) -> Floats:
        """The Hessian gains the outer product of this, so that steps leave the mean of η alone."""
        return self.weights * np.sqrt(self.event @ self.weights)

    def deviance(self, mu: Floats) -> Floats:
        mu = mu[..., 0, :]
        total = sum((sign * sets.deviance(mu) for sign, sets in self._terms), 0 * mu.sum(axis=-1))
        return np.where(np.isfinite(total), np.maximum(total, 0), np.inf)

    def derivatives(self, eta: Floats, mu: Floats) -> tuple[Floats, Floats]:
        score, curvature = np.zeros((2, *mu.shape))
        for sign, sets in self._terms:
            state = sets.at(mu)
            score[..., sets.order] += sign * (sets.weights * self.event[sets.order] - state[1])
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
        time, event = self.time, self.event
        if not event.any():
            return "has no events"
        first = time[event > 0].min()
        if not ((time > first) | ((time == first) & (event == 0))).any():
            return "has no row that outlasts an event"
        return None

    @property
    def fold_key(self) -> Floats:
        return self.event

    def scored_rows(self, train: Indices, test: Indices) -> Indices:
        return np.r_[test, train]

    def held_out(self, folds: Sequence[Fold]) -> Loss:
        loss = self.take(np.concatenate([self.scored_rows(*fold) for fold in folds]))
        sizes = [len(rows) for train, test in folds for rows in (test, train)]
        fold, trained = np.divmod(np.repeat(np.arange(len(sizes)), sizes), 2)
        own = {field.name: getattr(loss, field.name) for field in fields(CoxLoss)}
        return HeldOutCoxLoss(**own, fold=fold, trained=trained)

    def dispersion(self, deviance: float) -> float:
        return min(deviance, 1.0)  # most of the deviance is the size of the risk sets

    @property
    def endog(self) -> Floats:
        return np.c_[self.time, self.event]

    def expected(self) -> Floats:
        return np.exp(-5 * rankdata(self.time)[None] / len(self.weights))

    def residuals(self, kind: str, mu: Floats) -> Floats:
        """Martingale residuals, their Pearson form, or deviance residuals."""
        times, hazard = self._hazard(mu)
        expected = np.r_[0, hazard][np.searchsorted(times, self.time, side="right")] * mu
        event = self.event
        if kind == "deviance":
            logs = np.log(np.where(event > 0, expected, 1))
            return np.sign(event - expected) * np.sqrt(2 * np.abs(expected - event - logs))
        return (event - expected) / (np.sqrt(expected + 1e-300) if kind == "pearson" else 1)

    def _hazard(self, mu: Floats, efron: bool = False) -> Floats:
        sets = self._risk_sets(np.flatnonzero(self.weights), efron)
        return np.array([sets.times[::-1], sets.hazard(mu[0])])

    def fitted(self, mu: Floats, out_of_fold: Floats | None) -> Distribution:
        """The baseline hazard for new rows, which resemble held-out rows and not training rows.

        The fitted risks order the training times too well, so their hazard is too high late on.
        """
        loss = self
        if out_of_fold is not None and self.event @ (known := ~np.isnan(out_of_fold[0])):
            # A wild held-out risk would swamp every risk set that it is in.
            loss = self.take(np.flatnonzero(known))
            mu = np.clip(out_of_fold[:, known], mu.min(), mu.max())
        hazard = loss._hazard(mu, self.distribution.family.ties == "efron")
        return replace(self.distribution, hazard=hazard)


@dataclass(frozen=True)
class HeldOutCoxLoss(CoxLoss):
    """What the test rows add to the partial likelihood of each fold's training rows.

    Risk sets never mix the predictions of different fits (Verweij and van Houwelingen 1993). Each
    entry has its `fold`, and is marked if that fold was `trained` on it.
    """

    fold: Indices
    trained: Indices

    by_row = (*CoxLoss.by_row, "fold", "trained")

    def _signed_rows(self) -> Iterator[tuple[float, Indices]]:
        fold, trained = self.fold, self.trained
        share = self.weights @ (1 - trained)
        for k in np.unique(fold[trained == 0]):
            yield 1 / share, np.flatnonzero(fold == k)
            yield -1 / share, np.flatnonzero((fold == k) & (trained > 0))

    def row_deviances(self, mu: Floats) -> Floats:
        """Each test row's squared deviance residual, under the hazard of its training rows."""
        time, event, fold, mu = self.time, self.event, self.fold, mu[..., 0, :]
        deviances = np.full(mu.shape, np.nan)
        for rows in self.compared_rows():
            others = np.flatnonzero((fold == fold[rows[0]]) & (self.trained > 0))
            sets = self._risk_sets(others)
            steps = np.searchsorted(sets.times[::-1], time[rows], side="right")
            expected = sets.hazard(mu)[..., np.maximum(steps - 1, 0)] * mu[..., rows]
            own = 2 * (expected - event[rows] - xlogy(event[rows], expected))
            deviances[..., rows] = np.nan_to_num(own, nan=np.inf, posinf=np.inf)
        return deviances

    def compared_rows(self) -> list[Indices]:
        fold, tested = self.fold, self.trained == 0
        return [np.flatnonzero((fold == k) & tested) for k in np.unique(fold[tested])]

    @cached_property
    def _centring(self) -> Floats:
        return np.zeros(len(self.weights))
