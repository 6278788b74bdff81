"""The loss of right-censored times, perhaps with late entry and strata. `y` marks the events.

The mean is the relative hazard, exp(η). The partial likelihood ignores a constant in η, so the
solver is told to keep η centred. The results take the intercept out again.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import ClassVar, cast

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import xlogy
from scipy.stats import rankdata
from statsmodels.genmod.families import Gaussian

from ... import families
from ..._losses import GLM, Distribution, GLMLoss, Hessian, Loss
from ..._support import Floats, Fold, Indices, RowInputs, cached_property, row_checksums
from ..._support.rounding import rounded_quantiles
from .baseline import Baseline
from .risk_sets import FollowUp, RiskSets

# The levels at which the quantiles of the risk are kept. Halves to sixths fall on them.
RISK_LEVELS = np.linspace(0, 1, 61)[1:-1]
_EVENTS_PER_COLUMN = 5


@dataclass(frozen=True, eq=False)
class Cox(Distribution):
    """After a fit, it has the `Baseline` tables of the model and of its null model, where η is 0.

    `quantiles` are those of η on the training rows, from which risk groups take their cut points.
    `checksums` are those of the rows' follow-up, and of the events' alone. `discrete_hazard`
    has the product-limit steps. `fitted_events` counts the events if the baselines rest on the
    fitted risks, for want of held-out ones.
    """

    family: families.Cox
    hazard: Floats | None = None
    null_hazard: Floats | None = None
    quantiles: Floats | None = None
    checksums: Floats | None = None
    discrete_hazard: Floats | None = None
    fitted_events: Floats | None = None

    has_level = False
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
        return {k: v for k, v in vars(self).items() if k != "family" and v is not None}

    def recalibrated(self, loss: Loss, mu: Floats, null: Floats | None, slope: Floats) -> "Cox":
        new = cast(Cox, loss.fitted(mu, mu, null))
        # Under another slope, the baselines of the other strata no longer hold.
        old = self if slope.item() == 1 and self.fitted_events is None else Cox(self.family)
        return replace(
            new,
            hazard=_beside(new.hazard, old.hazard),
            discrete_hazard=_beside(new.discrete_hazard, old.discrete_hazard),
            null_hazard=_beside(new.null_hazard, self.null_hazard),
            quantiles=None if self.quantiles is None else slope.item() * self.quantiles,
        )

    def for_another_fit(self) -> "Cox":
        return Cox(self.family)

    def is_overfitted(self, n_columns: int) -> bool:
        """Whether the baseline rests on fitted risks with too few events for each column."""
        events = self.fitted_events
        return events is not None and events.item() < _EVENTS_PER_COLUMN * n_columns

    def loss(self, endog: Floats, inputs: RowInputs) -> "CoxLoss":
        *entry, time, event = np.ascontiguousarray(endog.T)
        # A row without an entry is at risk at time 0 too.
        start = entry[0] if entry else np.full(len(time), -np.inf)
        return CoxLoss(self, event[None], inputs.weights, inputs.offset, inputs, time, start)

    def mean(self, eta: Floats) -> Floats:
        return np.exp(eta)

    def link(self, mu: Floats) -> Floats:
        return np.log(mu)


def _beside(table: Floats | None, earlier: Floats | None) -> Floats | None:
    if table is None or earlier is None:
        return table
    return Baseline(table).beside(Baseline(earlier)).table


@dataclass(frozen=True)
class CoxLoss(Loss):
    """A signed sum of partial likelihoods, here of one. See `Loss` for the methods."""

    distribution: Cox
    time: Floats
    entry: Floats

    by_row: ClassVar[tuple[str, ...]] = (*Loss.by_row, "time", "entry")

    @property
    def event(self) -> Floats:
        """1 for an event, and 0 for a censored time."""
        return self.y[0]

    @property
    def strata(self) -> Indices:
        """Each row's stratum, which is 0 if the model has none."""
        strata = self.inputs.strata
        return np.zeros(len(self.time), int) if strata is None else strata

    @cached_property
    def follow_up(self) -> FollowUp:
        """The times, with the entries if a row enters late."""
        entry = self.entry if (self.entry > 0).any() else None
        return FollowUp(self.time, self.event, entry, self.inputs.strata)

    @property
    def _efron(self) -> bool:
        return self.distribution.family.ties == "efron"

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
        return [
            (sign, RiskSets(self.follow_up, self.weights, rows, self._efron))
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

    def row_scores(self, eta: Floats, mu: Floats, directions: Floats) -> Floats:
        ((_, sets),), scores = self._terms, np.zeros((len(directions), len(self.time)))
        scores[:, sets.order] = sets.score_residuals(mu[0], directions[:, 0])
        return scores

    def influence(self, mu: Floats) -> Floats:
        """Each row's influence on the deviance, but for a part that is the same for every fit."""
        shares = np.zeros(len(self.time))
        for _, sets in self._terms:
            shares[sets.order] = sets.deviance_shares(mu)
        return shares - self.weights * shares.sum()

    def intercept(self) -> tuple[Floats, bool]:
        return np.reshape(-self.offset @ self.weights, (1, 1)), True

    def member_penalty(self, widths: Floats) -> Floats | float:
        return 10.0  # a row tells little, so the usual members would fit the order's noise

    def check_values(self, name: str) -> None:
        """The design has checked the times and the events."""

    def fault(self) -> str | None:
        time = self.time
        if not self.event.any():
            return "has no events"
        follow_up = self.follow_up
        sets = RiskSets(follow_up, np.ones(len(time)), np.arange(len(time)), efron=False)
        if sets.deviance(np.ones(len(time))) < 1e-9:
            where = " in its stratum" * (follow_up.strata is not None)
            return f"has no row that outlasts an event{where}"
        return None

    @property
    def fold_key(self) -> Floats:
        return self.event * (self.strata.max() + 1) + self.strata

    @property
    def has_continued_rows(self) -> bool:
        late = self.entry[(self.entry > 0) & (self.weights > 0)]
        return bool(np.isin(late, self.time).any())

    def scored_rows(self, train: Indices, test: Indices) -> Indices:
        return np.r_[test, train]

    def held_out(self, folds: Sequence[Fold]) -> Loss:
        loss = self.take(np.concatenate([self.scored_rows(*fold) for fold in folds]))
        sizes = [len(rows) for train, test in folds for rows in (test, train)]
        fold, trained = np.divmod(np.repeat(np.arange(len(sizes)), sizes), 2)
        own = {field.name: getattr(loss, field.name) for field in fields(CoxLoss)}
        return HeldOutCoxLoss(**own, fold=fold, trained=trained)

    def imitating(self, eta: Floats) -> Loss:
        return GLMLoss(
            GLM(Gaussian()), eta, self.weights, self.offset, self.inputs
        )  # least squares

    def dispersion(self, deviance: float) -> float:
        return min(deviance, 1.0)  # most of the deviance is the size of the risk sets

    @property
    def endog(self) -> Floats:
        columns = np.c_[self.entry, self.time, self.event]
        return columns[:, 1:] if np.isinf(self.entry).any() else columns

    def expected(self) -> Floats:
        return np.exp(-5 * rankdata(self.time)[None] / len(self.weights))

    def residuals(self, kind: str, mu: Floats) -> Floats:
        """Martingale residuals, their Pearson form, or deviance residuals."""
        event, every = self.event, np.arange(len(self.time))
        expected = self._exposure(mu, self.weights, every) * mu
        if kind == "deviance":
            logs = np.log(np.where(event > 0, expected, 1))
            return np.sign(event - expected) * np.sqrt(2 * np.abs(expected - event - logs))
        return (event - expected) / (np.sqrt(expected + 1e-300) if kind == "pearson" else 1)

    def _exposure(self, mu: Floats, weights: Floats, rows: Indices) -> Floats:
        """The baseline hazard that these rows accumulate, by Breslow's estimate under `weights`."""
        exposure = np.zeros(mu.shape)
        if self.event[rows] @ weights[rows] > 0:
            sets = RiskSets(self.follow_up, weights, rows, efron=False)
            exposure[..., sets.order] = sets.exposure(np.where(weights > 0, mu, 0))
        return exposure

    def _baselines(self, mu: Floats) -> list[Floats]:
        """The `Baseline` tables of Breslow's or Efron's steps, and of the product-limit ones.

        Under late entry, an event among the first few rows would pull down every curve for good. So
        a risk set counts only if it has half the root of the size of any later one (after Lai and
        Ying 1991).
        """
        rows = np.flatnonzero(self.weights)
        sets = RiskSets(self.follow_up, self.weights, rows, self._efron)
        time, strata = self.time[sets.steps], self.strata[sets.steps]
        sizes = sets.totals(np.maximum(self.inputs.freq_weights, 1))
        apart = strata * 2 * sizes.max()
        later = np.maximum.accumulate((sizes - apart)[::-1])[::-1] + apart
        kept = 4 * sizes**2 >= later
        return [
            Baseline.of(
                np.array([time, own, strata])[:, kept], self.time[rows], self.strata[rows]
            ).table
            for own in (sets.hazard_steps(mu[0]), sets.product_limit_steps(mu[0]))
        ]

    def fitted(self, mu: Floats, out_of_fold: Floats | None, null: Floats | None) -> Distribution:
        """The baseline hazard for new rows, which resemble held-out rows and not training rows.

        The fitted risks order the training times too well, so their hazard is too high late on.
        """
        order = np.argsort(mu[0])
        counts = self.inputs.freq_weights[order]
        levels = (counts.cumsum() - counts / 2) / counts.sum()
        exact = np.interp(RISK_LEVELS, levels, np.log(mu[0, order]))  # those of single rows
        quantiles = rounded_quantiles(exact[None], "outward")[0]
        fitted_events, plain = None, np.ones(mu.shape) if null is None else null
        if out_of_fold is not None and not np.isnan(out_of_fold).all():
            # A wild held-out risk would swamp every risk set that it is in.
            mu = np.clip(
                self._for_all_rows(out_of_fold / plain, mu / plain) * plain, mu.min(), mu.max()
            )
        elif np.ptp(np.log(mu / plain)) > 1e-6:
            fitted_events = self.inputs.freq_weights @ self.y.T
        null_hazard = None if null is None else self._baselines(null)[0]
        rows = row_checksums(
            np.array([np.maximum(self.entry, 0), self.time, self.strata, self.inputs.weights])
        )
        sums = np.array([rows.sum(), rows[self.event > 0].sum()]) % 2.0**40
        hazard, discrete = self._right_on_average(mu)
        family = self.distribution.family
        return Cox(family, hazard, null_hazard, quantiles, sums, discrete, fitted_events)

    def _right_on_average(self, mu: Floats) -> list[Floats]:
        """The `_baselines`, corrected so that mean survival is right if the risks are shrunk.

        Such risks understate how fast the frail leave, so that Breslow's survival is too low. The
        right mean is that under the calibration slope. It needs the risks of whole patients.
        """
        if self.has_continued_rows:
            return self._baselines(mu)
        eta, offset = np.log(mu[0]), self.offset

        def sloped(slope: float) -> Floats:
            return offset + slope * (eta - offset)

        def deviance(slope: float) -> float:
            return min(float(self.deviance(np.exp(sloped(slope))[None])), 1e100)

        best = sloped(minimize_scalar(deviance, bounds=(0, 4), options={"xatol": 1e-9}).x)
        tables = self._baselines(np.exp(best)[None])
        return [Baseline(own).moved(best, eta, self.weights, self.strata).table for own in tables]

    def _for_all_rows(self, out_of_fold: Floats, fitted: Floats) -> Floats:
        """Rows that no fold held out get the risk that a regression on the fitted one expects.

        To leave them out would lose the earliest patients, who were followed for longest.
        """
        if (known := ~np.isnan(out_of_fold[0])).all():
            return out_of_fold
        x, y, weights = np.log(fitted[0]), np.log(out_of_fold[0, known]), self.weights[known]
        x = x - np.average(x[known], weights=weights)
        slope = np.clip((weights * x[known]) @ y / (weights @ x[known] ** 2 or 1), 0, 1)
        return np.where(known, out_of_fold, np.exp(np.average(y, weights=weights) + slope * x))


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
        event, mu = self.event, mu[..., 0, :]
        deviances = np.full(mu.shape, np.nan)
        for rows in self.compared_rows():
            members, weights = np.flatnonzero(self.fold == self.fold[rows[0]]), self.weights
            exposure = self._exposure(mu, weights * self.trained, members)[..., rows]
            # A row that meets no training event gets the least step that the hazard can take.
            trained = members[self.trained[members] > 0]
            least = weights[trained].mean() / (mu[..., trained] @ weights[trained])
            expected = np.where(exposure > 0, exposure, least[..., None]) * mu[..., rows]
            own = 2 * (expected - event[rows] - xlogy(event[rows], expected))
            deviances[..., rows] = np.nan_to_num(own, nan=np.inf, posinf=np.inf)
        return deviances

    def compared_rows(self) -> list[Indices]:
        fold, tested = self.fold, self.trained == 0
        return [np.flatnonzero((fold == k) & tested) for k in np.unique(fold[tested])]

    @cached_property
    def _centring(self) -> Floats:
        return np.zeros(len(self.weights))
