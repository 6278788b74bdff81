"""Cox's partial likelihood and its derivatives, by sums over the rows that are at risk.

With risks r = w·exp(η), each event has a denominator S: the risks of all rows of its stratum that
are under observation, less (for Efron's ties) a fraction of those of the events at the same time.
S is linear in r, say S = A r. With m the mean weight of the events at an event's time,

    log likelihood = Σ w·event·η − Σ m·log S
    score          = w·event − r·A′(m / S)
    Hessian · v    = r·A′(m / S)·v − r·A′(m / S² · A(r·v)).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._support import Floats, Indices


class FollowUp(NamedTuple):
    """Each row is at risk in (entry, time] within its stratum. Both may be None."""

    time: Floats
    event: Floats
    entry: Floats | None = None
    strata: Indices | None = None

    def on_one_axis(self, rows: Indices) -> tuple[Floats, Floats]:
        """The starts and ends of some rows, on an axis where the strata follow one another."""
        if self.entry is None and self.strata is None:
            return np.full(len(rows), -1.0), self.time[rows]
        entry = np.full(len(rows), -1.0) if self.entry is None else self.entry[rows]
        ranks = np.unique(np.r_[entry, self.time[rows]], return_inverse=True)[1].reshape(2, -1)
        start, end = ranks + (0 if self.strata is None else self.strata[rows] * ranks.size)
        return start, end


class _NestedSets:
    """Each row is at risk at the events from its `first` on, so that sums are cumulative."""

    def __init__(self, first: Indices, n_events: int) -> None:
        self._first, self._last = first, np.searchsorted(first, np.arange(n_events), "right") - 1

    def over_rows(self, values: Floats) -> Floats:
        return values.cumsum(axis=-1)[..., self._last]

    def over_events(self, values: Floats) -> Floats:
        later = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        values[..., ::-1].cumsum(axis=-1, out=later[..., -2::-1])
        return later[..., self._first]


class _IntervalSets:
    """Each row is at risk at the events from its `first` up to its `stop`.

    A difference of two cumulative sums would lose a small risk set beside large ones. So the events
    are the leaves of a binary tree, and each row is added to the O(log n) nodes that cover its own.
    """

    def __init__(self, first: Indices, stop: Indices, n_events: int) -> None:
        low, high, leaves = first + n_events, stop + n_events, np.arange(n_events)
        covering, above = [], []
        for level in range((2 * n_events).bit_length()):
            left, right = (np.flatnonzero((low < high) & (end % 2 == 1)) for end in (low, high))
            covering += [(low[left], left), (high[right] - 1, right)]
            above.append((leaves, (leaves + n_events) >> level))
            low, high = (low + 1) // 2, high // 2
        rows, events = (
            _incidence(covering, 2 * n_events, len(first)),
            _incidence(above, n_events, 2 * n_events),
        )
        used = np.flatnonzero(np.diff(rows.indptr))
        self._up = rows[used], events[:, used]
        self._down = self._up[1].T, self._up[0].T

    def over_rows(self, values: Floats) -> Floats:
        return _through(self._up, values)

    def over_events(self, values: Floats) -> Floats:
        return _through(self._down, values)


def _incidence(pairs: list[tuple[Indices, Indices]], *shape: int) -> sparse.csr_array:
    rows, columns = map(np.concatenate, zip(*pairs, strict=True))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)


def _through(matrices: tuple[sparse.csr_array, ...], values: Floats) -> Floats:
    flat = matrices[1] @ (matrices[0] @ values.reshape(-1, values.shape[-1]).T)
    return flat.T.reshape(*values.shape[:-1], -1)


class RiskSets:
    """Some `rows`, among which at least one is an event with a weight.

    Arrays are in `order`, with the latest time first. `steps` has a row of the data for each
    distinct time of an event in each stratum, in the order of `hazard_steps`.
    """

    def __init__(self, follow_up: FollowUp, weights: Floats, rows: Indices, efron: bool) -> None:
        start, end = follow_up.on_one_axis(rows)
        order = np.argsort(-end, kind="stable")
        self.order, start, end = rows[order], -start[order], -end[order]
        self.weights = weights[self.order]
        self.events = np.flatnonzero((follow_up.event[self.order] > 0) & (self.weights > 0))
        _, self._first, self._tie, sizes = np.unique(
            end[self.events], return_index=True, return_inverse=True, return_counts=True
        )
        self.steps, count = self.order[self.events[self._first]][::-1], len(self.events)
        first, stop = np.searchsorted(end[self.events], [end, start])
        nested = (stop == count).all()
        self._sets = _NestedSets(first, count) if nested else _IntervalSets(first, stop, count)
        tied_weights = np.add.reduceat(self.weights[self.events], self._first)
        self._mass = (tied_weights / sizes)[self._tie]
        fraction = (np.arange(count) - self._first[self._tie]) / sizes[self._tie]
        self._fraction = fraction if efron and sizes.max() > 1 else None
        self._saturated = self._mass @ np.log(tied_weights[self._tie] * (1 - efron * fraction))

    def denominators(self, risks: Floats) -> Floats:
        """A r."""
        sums = self._sets.over_rows(risks)
        if self._fraction is not None:
            sums -= self._fraction * self._within_ties(risks[..., self.events])
        return sums

    def _to_rows(self, values: Floats) -> Floats:
        """A′ values."""
        sums = self._sets.over_events(values)
        if self._fraction is not None:
            sums[..., self.events] -= self._within_ties(self._fraction * values)
        return sums

    def _within_ties(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._first, axis=-1)[..., self._tie]

    def deviance(self, mu: Floats) -> Floats:
        """Twice the log likelihood's distance from its supremum."""
        mu = mu[..., self.order]
        own = np.log(mu[..., self.events]) @ self.weights[self.events]
        at_risk = np.log(self.denominators(self.weights * mu)) @ self._mass
        return 2 * (at_risk - own - self._saturated)

    def at(self, mu: Floats) -> tuple[Floats, Floats, Floats]:
        """The risks r, each row's expected events r·A′(m / S), and m / S²."""
        risks = self.weights * mu[..., self.order]
        risks /= risks.max(axis=-1, keepdims=True)
        inverse = 1 / np.maximum(self.denominators(risks), 1e-150)
        return risks, risks * self._to_rows(self._mass * inverse), self._mass * inverse**2

    def diagonal(self, risks: Floats, expected: Floats, second: Floats) -> Floats:
        """The diagonal of the Hessian; nearly so under Efron's ties."""
        return np.maximum(expected - risks**2 * self._to_rows(second), 1e-3 * expected)

    def product(self, risks: Floats, expected: Floats, second: Floats, change: Floats) -> Floats:
        """The Hessian times a change of η."""
        change = change[..., self.order]
        return expected * change - risks * self._to_rows(second * self.denominators(risks * change))

    def score_residuals(self, mu: Floats, direction: Floats) -> Floats:
        """Each row's share in the score along a direction of η (Lin and Wei 1989)."""
        (risks, expected, _), direction = self.at(mu), direction[..., self.order]
        total = self.denominators(risks)
        mean = self.denominators(risks * direction) / total
        shares = risks * self._to_rows(self._mass * mean / total) - expected * direction
        mean = self._within_ties(mean) / np.bincount(self._tie)[self._tie]
        shares[..., self.events] += self.weights[self.events] * (direction[..., self.events] - mean)
        return shares

    def deviance_shares(self, mu: Floats) -> Floats:
        """Each weight times the derivative of minus twice the log likelihood by that weight."""
        shares, mu = self.at(mu)[1], mu[self.order]
        at_risk = self._within_ties(np.log(self.denominators(self.weights * mu)))
        at_risk /= np.bincount(self._tie)[self._tie]
        shares[self.events] += self.weights[self.events] * (at_risk - np.log(mu[self.events]))
        return 2 * shares

    def _hazards(self, mu: Floats) -> Floats:
        return self._mass / self.denominators(self.weights * mu[..., self.order])

    def hazard_steps(self, mu: Floats) -> Floats:
        """Breslow's steps of the hazard, with Efron's correction if the likelihood has it."""
        return np.add.reduceat(self._hazards(mu), self._first, axis=-1)[..., ::-1]

    def product_limit_steps(self, mu: Floats) -> Floats:
        """Steps a, with which a row at risk has the event with probability 1 − exp(−a·mu).

        Equal risks give the observed share of events (Kalbfleisch and Prentice 1973). Each a solves
        Σ r / (exp(a·mu) − 1) = the risks of the survivors, with the sum over the tied events.
        """
        own, risks = mu[self.order][self.events], (self.weights * mu[self.order])[self.events]
        total = self.totals(self.weights * mu)[::-1]
        survivors = np.maximum(total - np.add.reduceat(risks, self._first), 1e-13 * total)
        steps = np.add.reduceat(self.weights[self.events], self._first) / total
        for _ in range(50):  # The sum's logarithm is convex, so Newton's steps rise to the root.
            odds = 1 / np.expm1(np.minimum(steps[self._tie] * own, 500))
            value = np.add.reduceat(risks * odds, self._first)
            slope = np.add.reduceat(risks * own * odds * (1 + odds), self._first)
            steps += (change := np.log(value / survivors) * value / slope)
            if (change <= 1e-12 * steps).all():
                break
        return steps[::-1]

    def totals(self, values: Floats) -> Floats:
        """The sum of a value for each row of the data, over the risk set of each of the `steps`."""
        return self._sets.over_rows(values[self.order])[self._first][::-1]

    def exposure(self, mu: Floats) -> Floats:
        """The baseline hazard that each row accumulates while it is at risk."""
        return self._to_rows(self._hazards(mu))
