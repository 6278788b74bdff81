"""Cox's partial likelihood and its derivatives, by cumulative sums over rows in order of time.

With risks r = w·exp(η), each event has a denominator S: the risks of all rows still under
observation, less (for Efron's ties) a fraction of those of the events at the same time. S is
linear in r, say S = A r. With m the mean weight of the events at an event's time,

    log likelihood = Σ w·event·η − Σ m·log S
    score          = w·event − r·A′(m / S)
    Hessian · v    = r·A′(m / S)·v − r·A′(m / S² · A(r·v)).
"""

import numpy as np

from .._support import Floats, Indices


class RiskSets:
    """Some `rows`, among which at least one is an event with a weight. Arrays are in `order`."""

    def __init__(
        self, time: Floats, event: Floats, weights: Floats, rows: Indices, efron: bool
    ) -> None:
        time, event = time[rows], (event[rows] > 0) & (weights[rows] > 0)
        order = np.argsort(-time, kind="stable")  # latest first, so a risk set is a first part
        self.order, time, event = rows[order], -time[order], event[order]
        self.weights, self.events = weights[self.order], np.flatnonzero(event)
        times, self._first, self._tie, sizes = np.unique(
            time[self.events], return_index=True, return_inverse=True, return_counts=True
        )
        self.times = -times
        self._last_at_risk = (np.searchsorted(time, times, side="right") - 1)[self._tie]
        # For each row, the first event (in this order) at whose time it is at risk.
        self._first_met = np.searchsorted(time[self.events], time)
        self.tied_weights = np.add.reduceat(self.weights[self.events], self._first)
        self._mass = (self.tied_weights / sizes)[self._tie]
        fraction = (np.arange(len(self.events)) - self._first[self._tie]) / sizes[self._tie]
        self._fraction = fraction if efron and sizes.max() > 1 else None
        self._saturated = self._mass @ np.log(self.tied_weights[self._tie] * (1 - efron * fraction))

    def denominators(self, risks: Floats) -> Floats:
        """A r."""
        sums = risks.cumsum(axis=-1)[..., self._last_at_risk]
        if self._fraction is not None:
            sums -= self._fraction * self._within_ties(risks[..., self.events])
        return sums

    def _to_rows(self, values: Floats) -> Floats:
        """A′ values."""
        later = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
        values[..., ::-1].cumsum(axis=-1, out=later[..., -2::-1])
        sums = later[..., self._first_met]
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

    def hazard(self, mu: Floats) -> Floats:
        """The cumulative hazard at the times of events, in increasing order of those.

        It is Breslow's estimate, with Efron's correction of the ties if the likelihood has it.
        """
        shares = self._mass / self.denominators(self.weights * mu[..., self.order])
        return np.add.reduceat(shares, self._first, axis=-1)[..., ::-1].cumsum(axis=-1)
