"""Each patient's predicted risk of a first event between the start of follow-up and a horizon.

Under late entry, the start is the time from which enough patients are at risk, and the risks are
those of the patients who are alive then. Otherwise one early event could stand for everyone.

Where covariates change, a patient's later rows exist only if the patient survived, so a forecast
must not read them. It takes the relative hazard at the start. The later rows set only the level of
all forecasts: their mean is the risk that the model expects of those who are at risk at each time.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._scores.censoring import Spells, Status
from ..._scores.estimates import Estimate, mean
from ..._support import Floats, Indices, Mask, evenly
from .loss import CoxLoss

_MOST_STEPS = 100
# From some times, each row's cumulative hazard up to each of them, or NaN
Hazards = Callable[[Floats], Floats]


class Forecast(NamedTuple):
    """For each row its patient's `risk` and the `score` that ranks it, and the mean risk."""

    status: Status
    risk: Floats
    score: Floats
    expected: Estimate

    def measures(self) -> list[Estimate]:
        """See `Status.measures`."""
        return self.status.measures(self.risk, self.score, self.expected)


def start_of(entry: Floats, time: Floats, counts: Floats, horizon: float) -> float:
    """The time from which enough rows are at risk, up to the horizon or until they dwindle.

    Enough is twice the root of the largest number, so that an event counts no more than a standard
    error does.
    """
    times, at = np.unique(np.r_[entry, time], return_inverse=True)
    sizes = np.bincount(at, np.r_[counts, -counts]).cumsum().round(6)  # just after each time
    later = np.maximum.accumulate(sizes[::-1])[::-1]
    enough = min(2 * np.sqrt(later[0]), later[0])
    thin = np.flatnonzero(
        (sizes < np.minimum(enough, later / 2)) & (later >= enough) & (times < horizon)
    )
    return float(times[thin[-1] + 1 if len(thin) else 0])


class Patients:
    """Held-out rows as the follow-up of patients, each up to a first event.

    `rows` are their positions in the data, which repeat if several folds hold a row out. Groups are
    patients if no group has two rows at risk at once. In other groups, a row carries on one that
    ends at its entry and has the same `eta`. If many do so with another `eta`, it is `unclear`
    whose they are. `continued` marks the rows that another carries on.
    """

    def __init__(self, loss: CoxLoss, rows: Indices, eta: Floats) -> None:
        entry, time, event, size = loss.entry, loss.time, loss.event, len(rows)
        groups = rows if loss.inputs.groups is None else loss.inputs.groups
        copies, order = np.empty(size, int), np.argsort(rows, kind="stable")
        copies[order] = np.arange(size) - np.searchsorted(rows[order], rows[order])
        units = _codes(groups, copies)
        order = np.lexsort((entry, units))
        same = np.diff(units[order]) == 0
        before, after = order[:-1][same], order[1:][same]
        first, self.continued, kept = np.ones(size, bool), np.zeros(size, bool), np.ones(size, bool)
        self._eta, self._ids, self._since, self.unclear = eta, np.arange(size), entry.copy(), False
        if (entry[after] >= time[before]).all():
            self._ids, first[after], self.continued[before] = units, False, True
            self._since[after] = time[before]  # a gap is no new entry
            earlier = event[order].cumsum() - event[order]
            kept[order] = earlier == earlier[first[order]][units[order]]
        elif (late := entry > 0).any():
            key = [units, loss.strata, eta.round(9)]
            starts, ends = _codes(np.r_[entry, time], *np.tile(key, 2)).reshape(2, -1)
            first = ~np.isin(starts, ends[event == 0])
            self.continued = np.isin(ends, starts) & (event == 0)
            starts, ends = _codes(np.r_[entry, time], np.tile(units, 2)).reshape(2, -1)
            left = starts[late & first], ends[~self.continued]
            matched = np.minimum(*(np.bincount(own, minlength=2 * size) for own in left)).sum()
            self.unclear = bool(2 * matched > late.sum())
        counts = np.maximum(loss.inputs.freq_weights, 1) / np.bincount(rows)[rows]
        self.spells = Spells(entry, time, event, loss.weights * kept, counts, first, loss.strata)

    def starts(self, horizon: float) -> Floats:
        """Each row's start, which is that of its stratum."""
        spells, starts = self.spells, np.full(len(self._ids), -np.inf)
        if (spells.entry[spells.first] > 0).any():
            counts = spells.counts * (spells.weights > 0)
            for rows in spells.by_stratum():
                starts[rows] = start_of(self._since[rows], spells.time[rows], counts[rows], horizon)
        return starts

    def forecast(self, horizon: float, eta: Floats, hazards: Hazards, steps: Floats) -> Forecast:
        """That of a model with these linear predictors, whose hazard jumps at the times `steps`."""
        spells, origin, starts, changes = self._from_start(horizon)
        times, at = np.unique(starts, return_inverse=True)
        until = hazards(np.r_[times, horizon])
        before = until[np.arange(len(at)), at]
        hazard = (until[:, -1] - before).clip(0)
        unknown = self._of_patients(np.isnan(hazard) & (spells.weights > 0))
        if not spells.weights @ ~unknown:  # Without any baseline, the scores still rank the rows.
            status, risk = Status(spells, horizon), np.full(len(eta), np.nan)
            return Forecast(status, risk, eta[origin], Estimate.unknown("", len(eta)))
        status = Status(spells._replace(weights=spells.weights * ~unknown), horizon)
        hazard = np.nan_to_num(hazard[origin], posinf=np.inf)
        if not changes:
            return Forecast(status, risk := -np.expm1(-hazard), eta[origin], status.expected(risk))
        steps = np.union1d(evenly(steps[steps <= horizon][::-1], _MOST_STEPS), horizon)
        jumps = np.diff(np.maximum(hazards(steps), before[:, None]), prepend=before[:, None])
        risk, expected = _levelled(status, hazard, steps, np.nan_to_num(jumps))
        return Forecast(status, risk, eta[origin], expected)

    def _from_start(self, horizon: float) -> tuple[Spells, Indices, Floats, bool]:
        """The rows after the start, each patient's earliest, the starts, and if risks change."""
        spells, starts = self.spells, self.starts(horizon)
        starts = starts[self._earliest(spells.first)]
        used = (spells.weights > 0) & (spells.time > starts) & (starts < horizon)
        origin, entry = self._earliest(used), np.maximum(spells.entry, starts)
        first = used & (spells.first | (self._since <= starts))
        differs = (np.abs(self._eta - self._eta[origin]) > 1e-9) | (
            spells.strata != spells.strata[origin]
        )
        if changes := bool((differs & used & (entry < horizon)).any()):
            # What the covariates of those who enter later were at the start is not known.
            used &= self._since[origin] <= np.maximum(starts, 0)
        own = {"weights": spells.weights * used, "strata": spells.strata[origin], "first": first}
        return spells._replace(entry=np.minimum(entry, spells.time), **own), origin, starts, changes

    def _earliest(self, among: Mask) -> Indices:
        """For each row, the earliest of its patient's rows `among` some."""
        order = np.lexsort((self.spells.entry, ~among, self._ids))
        return order[np.searchsorted(self._ids[order], self._ids)]

    def _of_patients(self, marked: Mask) -> Mask:
        return np.isin(self._ids, self._ids[marked])


def _codes(*columns: Floats) -> Indices:
    return np.unique(np.column_stack(columns), axis=0, return_inverse=True)[1].ravel()


def _levelled(
    status: Status, hazard: Floats, steps: Floats, jumps: Floats
) -> tuple[Floats, Estimate]:
    """Risks from a multiple of `hazard`, with the mean that the `jumps` at `steps` add up to."""
    risk, level, influence = np.zeros((3, len(hazard)))
    for stratum in status.strata:
        rows, own = stratum.rows, status.spells.take(stratum.rows)
        at_risk = own.weights[:, None] * (
            (own.entry[:, None] < steps) & (steps <= own.time[:, None])
        )
        shares, survive = at_risk / np.maximum(at_risk.sum(axis=0), 1e-300), np.exp(-jumps[rows])
        factors = np.maximum(1 - (shares * (1 - survive)).sum(axis=0), 1e-12)
        level[rows] = 1 - (survival := factors.prod())
        change = (shares * (1 - survive / factors)).sum(axis=1)
        influence[rows] = status.patients[rows].sum() * survival * change
        risk[rows] = _with_mean(hazard[rows], stratum.patients, 1 - survival)
    expected = mean("", level, status.patients)
    return risk, expected._replace(influence=expected.influence + influence)


def _with_mean(hazard: Floats, weights: Floats, target: float) -> Floats:
    """The risks under that multiple of some hazards at which their mean is the `target`."""
    logs = np.log(hazard.clip(1e-100, 1e100))

    def risks(shift: float) -> Floats:
        return -np.expm1(-np.exp(logs + shift))

    target = float(np.clip(target, 1e-12, 1 - 1e-12))
    return risks(brentq(lambda shift: risks(shift) @ weights - target, -300, 300))
