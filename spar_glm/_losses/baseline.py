"""A Cox model's baseline hazard: a step function of time for each stratum."""

from dataclasses import dataclass

import numpy as np

from .._support import Floats, Indices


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
        """The cumulative hazard of rows in these strata, rows × times; NaN for an unknown one."""
        codes, rows = np.unique(strata, return_inverse=True)
        values = np.full((len(codes), len(times)), np.nan)
        for out, (start, stop) in zip(values, self._spans(codes).T, strict=True):
            if start < stop:
                out[:] = step_values(self.table[0, start:stop], self.table[1, start:stop], times)
        return values[rows]

    def beside(self, other: "Baseline") -> "Baseline":
        """The same, and the strata that only the `other` has."""
        table = np.c_[self.table, other.table[:, ~np.isin(other.table[2], self.table[2])]]
        return Baseline(table[:, np.argsort(table[2], kind="stable")])
