"""Who has had the event by a time, when censoring and late entry hide that for some rows.

A *case* had the event by then, and a *control* was followed until then without it. In each stratum
the cases share the fall of the Kaplan-Meier curve at their own times, and the controls share what
is left of it. Without late entry these are the inverse probability of censoring weights of Graf et
al. (1999). An event comes before a censoring at the same time.
"""

from typing import NamedTuple

import numpy as np

from .._support import Floats, Indices, Mask
from .estimates import Estimate, concordance, mean

# Strata with fewer patients have no curve of their own, and share one.
_LEAST_PATIENTS = 10
# A stratum is not judged if one patient must stand in for more than this share of it.
_MOST_GAIN = 0.2


class Spells(NamedTuple):
    """Rows that are at risk in (entry, time]. Each patient has one row that is the `first`.

    `counts` says how many patients a row stands for. Rows of weight 0 are not judged.
    """

    entry: Floats
    time: Floats
    event: Floats
    weights: Floats
    counts: Floats
    first: Mask
    strata: Indices

    def take(self, rows: Indices) -> "Spells":
        """Some of the rows."""
        return Spells(*(own[rows] for own in self))

    def by_stratum(self) -> list[Indices]:
        """The rows of each stratum, with those of the small ones together."""
        sizes = np.bincount(self.strata, self.counts * self.first * (self.weights > 0))
        codes = np.where((sizes > 0) & (sizes < _LEAST_PATIENTS - 1e-6), -1, np.arange(len(sizes)))
        order = np.argsort(codes := codes[self.strata], kind="stable")
        return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


class KaplanMeier:
    """The curve of rows that are at risk in (entry, time], at the distinct `times` of events."""

    def __init__(self, entry: Floats, time: Floats, event: Floats, weights: Floats) -> None:
        self.times = np.unique(time[(event > 0) & (weights > 0)])
        # Each row is at risk at the times from `first` up to `stop`.
        self.first, self.stop = np.searchsorted(self.times, [entry, time], side="right")
        size = len(self.times) + 1
        change = np.bincount(self.first, weights, size) - np.bincount(self.stop, weights, size)
        self.events = np.bincount(self.stop, weights * event, size)[1:]
        self.at_risk = np.maximum(change.cumsum()[:-1], self.events)
        self.survival = np.cumprod(np.r_[1, 1 - self.events / self.at_risk])  # 1 comes first


class _Stratum:
    """Some `rows` with one curve. Their new `weights` sum to 1 if their status is `known`."""

    def __init__(self, spells: Spells, rows: Indices, case: Floats, horizon: float) -> None:
        entry, time, _, weights, counts, first, _ = spells.take(rows)
        self.rows, self._case, self._own = rows, case[rows], weights
        self._control = (entry < horizon) & (time >= horizon) & (self._case == 0)
        self._curve = curve = KaplanMeier(entry, time, self._case, weights)
        self._left, self.size = weights @ self._control, weights @ first
        shares = np.r_[0, curve.survival[:-1] / curve.at_risk][curve.stop] * self._case
        self.weights = weights * (shares + self._control * curve.survival[-1] / (self._left or 1))
        self.patients = weights * first / (self.size or 1)
        ended = curve.survival[-1] < 1e-9 and not self._control.any()
        gain = ((self.weights - weights / (self.size or 1)) / counts).max()
        self.known = bool(self.size and (self._left or ended) and gain <= _MOST_GAIN)

    def through_weights(self, own: Floats) -> Floats:
        """Each row's influence through the weights of all, given its influence through its own."""
        curve, size = self._curve, len(self._curve.times) + 1
        of_cases = np.bincount(curve.stop, own * self._case, size)[1:]
        of_controls = own @ self._control
        survivors = np.maximum(curve.at_risk - curve.events, 1e-12 * curve.at_risk)
        later = np.r_[of_cases, of_controls][::-1].cumsum()[-2::-1] / survivors
        at_risk = np.r_[0, ((later * curve.events - of_cases) / curve.at_risk).cumsum()]
        change = at_risk[curve.stop] - at_risk[curve.first]
        change -= np.r_[0, later][curve.stop] * self._case
        change -= self._control * of_controls / (self._left or 1)
        return self._own * change + self.patients * own.sum()


class Status:
    """The rows' status at the time `horizon`, with `weights` that sum to 1 if it is `known`.

    The `strata` that were followed so long count by their numbers of patients, and the others not
    at all. `patients` has the share of each patient who is judged, on the first row.
    """

    def __init__(self, spells: Spells, horizon: float) -> None:
        self.spells, self.case = spells, 1.0 * ((spells.event > 0) & (spells.time <= horizon))
        strata = (_Stratum(spells, rows, self.case, horizon) for rows in spells.by_stratum())
        self.strata = [one for one in strata if one.known]
        self.known, total = bool(self.strata), sum(one.size for one in self.strata)
        self.weights, self.patients = np.zeros((2, len(self.case)))
        self._enters_late = False
        for one in self.strata:
            self.weights[one.rows] = one.weights * one.size / total
            self.patients[one.rows] = one.patients * one.size / total
            self._enters_late |= bool(np.ptp(spells.entry[one.rows][one.patients > 0].clip(0)))

    def _allowing_for_weights(self, found: Estimate) -> Estimate:
        """An estimate under the `weights`, with each row's influence through those too."""
        influence = found.influence.copy()
        for one in self.strata:
            influence[one.rows] += one.through_weights(found.influence[one.rows])
        return found._replace(influence=influence)

    def observed(self) -> Estimate:
        """The share of cases."""
        return self._allowing_for_weights(mean("", self.case, self.weights))

    def expected(self, risk: Floats) -> Estimate:
        """The mean of a predicted risk."""
        if (
            self._enters_late
        ):  # Those rows are survivors, so only the new weights describe everyone.
            return self._allowing_for_weights(mean("", risk, self.weights))
        return mean("", risk, self.patients)

    def measures(self, risk: Floats, score: Floats, expected: Estimate) -> list[Estimate]:
        """The Brier score, the AUC of `score` within strata, and observed over expected events.

        `risk` is each row's predicted probability of being a case.
        """
        if not self.known:
            return [Estimate.unknown(k, len(risk)) for k in ("brier", "auc", "observed_expected")]
        case, weights, observed = self.case, self.weights, self.observed()
        ratio = np.divide(observed.value, expected.value)
        influence = (observed.influence - ratio * expected.influence) / expected.value
        auc = concordance("auc", 1 - case.astype(int), score, weights, case, self.spells.strata)
        return [
            self._allowing_for_weights(mean("brier", (case - risk) ** 2, weights)),
            self._allowing_for_weights(auc),
            Estimate("observed_expected", ratio, influence),
        ]
