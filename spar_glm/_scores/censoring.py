"""Who has had the event by a time, when censoring and late entry hide that for some rows.

A *case* had the event by then, and a *control* is at risk just after. The cases share the fall of
the Kaplan-Meier curve at their own times, and the controls share what is left of it. Without late
entry these are the inverse probability of censoring weights of Graf et al. (1999). An event comes
before a censoring at the same time.
"""

import numpy as np

from .._support import Floats
from .estimates import Estimate, concordance, mean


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


class Status:
    """The rows' status at the time `horizon`, with `weights` that sum to 1 if it is `known`."""

    def __init__(
        self, entry: Floats, time: Floats, event: Floats, weights: Floats, horizon: float
    ) -> None:
        self.case, self._own = 1.0 * ((event > 0) & (time <= horizon)), weights
        self._control = (entry <= horizon) & (time > horizon)
        self._curve = curve = KaplanMeier(entry, time, self.case, weights)
        self._left = weights @ self._control
        self.risk = 1 - curve.survival[-1]
        self.known = bool(self._left > 0)
        shares = np.r_[0, curve.survival[:-1] / curve.at_risk][curve.stop] * self.case
        self.weights = weights * (shares + self._control * (1 - self.risk) / (self._left or 1))
        # The rows that enter late are survivors, so only the new weights describe the population.
        self._enters_late = bool((entry > 0).any())

    def allowing_for_weights(self, found: Estimate) -> Estimate:
        """An estimate under the `weights`, with each row's influence through those too."""
        curve, own, size = self._curve, found.influence, len(self._curve.times) + 1
        of_cases = np.bincount(curve.stop, own * self.case, size)[1:]
        of_controls = own @ self._control
        survivors = np.maximum(curve.at_risk - curve.events, 1e-12 * curve.at_risk)
        later = (of_controls + of_cases.sum() - of_cases.cumsum()) / survivors
        at_risk = np.r_[0, ((later * curve.events - of_cases) / curve.at_risk).cumsum()]
        change = (
            at_risk[curve.stop] - at_risk[curve.first] - np.r_[0, later][curve.stop] * self.case
        )
        change -= self._control * of_controls / self._left
        return found._replace(influence=own + self._own * change)

    def measures(self, risk: Floats, score: Floats, sets: Floats) -> list[Estimate]:
        """The Brier score, the AUC of `score` within `sets`, and observed over expected events.

        `risk` is each row's predicted probability of being a case.
        """
        if not self.known:
            return [Estimate.unknown(k, len(risk)) for k in ("brier", "auc", "observed_expected")]
        case, weights, allowing = self.case, self.weights, self.allowing_for_weights
        observed = allowing(mean("", case, weights))
        expected = mean("", risk, weights if self._enters_late else self._own)
        expected = allowing(expected) if self._enters_late else expected
        ratio = np.divide(observed.value, expected.value)
        influence = (observed.influence - ratio * expected.influence) / expected.value
        return [
            allowing(mean("brier", (case - risk) ** 2, weights)),
            allowing(concordance("auc", 1 - case.astype(int), score, weights, case, sets)),
            Estimate("observed_expected", ratio, influence),
        ]
