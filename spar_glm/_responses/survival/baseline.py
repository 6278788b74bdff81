"""A Cox model's baseline hazard: a step function of time for each stratum."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..._support import Floats, Indices

# The logarithms of a typical row's cumulative hazard, at which mean survival is tabulated
_LOG_HAZARDS = np.linspace(-40, 40, 401)
_N_TYPICAL = 500


def step_values(steps: Floats, values: Floats, times: Floats, start: float = 0.0) -> Floats:
    """A function that is `start` at first and takes each value from its step on, at some times."""
    return np.r_[start, values][np.searchsorted(steps, times, side="right")]


@dataclass(frozen=True)
class Baseline:
    """The rows of `table` are times, cumulative hazards and strata, sorted by stratum and time.

    Each stratum has its events, and ends with the end of its follow-up, which adds no hazard.
    """

    table: Floats

    @classmethod
    def of(cls, steps: Floats, time: Floats, strata: Indices) -> "Baseline":
        """From a `table` of the hazard's steps, and the times and strata of all rows."""
        codes, rows = np.unique(strata, return_inverse=True)
        ends = np.zeros(len(codes))
        np.maximum.at(ends, rows, time)
        table = np.c_[steps, [ends, 0 * ends, codes]]
        table = table[:, np.argsort(table[2], kind="stable")]
        parts = np.split(table[1], np.flatnonzero(np.diff(table[2])) + 1)
        table[1] = np.concatenate([part.cumsum() for part in parts])
        return cls(table)

    @property
    def events(self) -> Floats:
        """The table without the ends of follow-up."""
        return self.table[:, np.diff(self.table[2], append=-1) == 0]

    def _spans(self, strata: Indices) -> Indices:
        return np.searchsorted(self.table[2], [strata, strata + 1])

    def follow_up(self, strata: Indices) -> Floats:
        """The last time at which a row was observed in each stratum; NaN if it had none."""
        start, stop = self._spans(strata)
        return np.where(start < stop, self.table[0, stop - 1], np.nan)

    def at(self, times: Floats, strata: Indices) -> Floats:
        """The cumulative hazard of rows in these strata, rows × times; NaN beyond the follow-up."""
        return np.where(times <= self.follow_up(strata)[:, None], self.seen(times, strata), np.nan)

    def seen(self, times: Floats, strata: Indices) -> Floats:
        """As `at`, but it stays level after the follow-up. It is NaN for an unknown stratum."""
        codes, rows = np.unique(strata, return_inverse=True)
        values = np.full((len(codes), len(times)), np.nan)
        for out, (start, stop) in zip(values, self._spans(codes).T, strict=True):
            if start < stop:
                out[:] = step_values(self.table[0, start:stop], self.table[1, start:stop], times)
        return values[rows]

    def moved(self, old: Floats, new: Floats, weights: Floats, strata: Indices) -> "Baseline":
        """The baseline that gives `new` log risks the mean survival that this gives the `old`."""
        levels = (np.arange(_N_TYPICAL) + 0.5) / _N_TYPICAL * weights.sum()
        sizes, curves, shifts = np.bincount(strata, weights), [], []
        for eta in (old, new):
            means = np.bincount(strata, weights * eta) / np.where(sizes > 0, sizes, 1)
            order = np.argsort(centred := eta - means[strata])
            typical = centred[order[np.searchsorted(weights[order].cumsum(), levels)]]
            curves.append(_log_hazard_of_mean(np.exp(_LOG_HAZARDS[:, None] + typical)))
            shifts.append(means[self.table[2].astype(int)])
        table, positive = self.table.copy(), self.table[1] > 0
        logs = np.log(np.where(positive, table[1], 1)) + shifts[0]
        logs = np.interp(np.interp(logs, _LOG_HAZARDS, curves[0]), curves[1], _LOG_HAZARDS)
        table[1] = np.exp(logs - shifts[1]) * positive
        return Baseline(table)

    def beside(self, other: "Baseline") -> "Baseline":
        """The same, and the strata that only the `other` has."""
        table = np.c_[self.table, other.table[:, ~np.isin(other.table[2], self.table[2])]]
        return Baseline(table[:, np.argsort(table[2], kind="stable")])


def _log_hazard_of_mean(hazards: Floats) -> Floats:
    """log(−log(mean survival)) for each row of cumulative hazards, be they tiny or huge."""
    risk = -np.expm1(-hazards).mean(axis=1)
    large = np.log(hazards.shape[1]) - logsumexp(-hazards, axis=1)
    return np.log(np.where(risk < 0.5, -np.log1p(-np.minimum(risk, 0.5)), large))
