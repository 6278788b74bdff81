"""Decision curves (Vickers and Elkin 2006), which show if it pays to act on predicted risks.

To act at a threshold t is to hold a missed case (1 − t) / t times as bad as a needless treatment.
The net benefit is then the share of true positives, less t / (1 − t) times that of false ones.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support import Floats
from .canvas import BLUE, COLOURS, GREY, LITERAL, Axes, Figure, caption, legend, open_panels

_THRESHOLDS = np.arange(1, 96) / 100


class Decision(NamedTuple):
    """An outcome, the rows that had it, and its risk under the model and the null model."""

    outcome: str
    cases: Floats
    weights: Floats
    risk: Floats
    null_risk: Floats

    def net_benefit(self, risk: Floats) -> Floats:
        """That of treating the rows whose risk reaches each threshold."""
        treated, weights = risk >= _THRESHOLDS[:, None], self.weights / self.weights.sum()
        true, false = treated @ (weights * self.cases), treated @ (weights * (1 - self.cases))
        return true - false * _THRESHOLDS / (1 - _THRESHOLDS)


def draw_decisions(decisions: Sequence[Decision], source: str, ax: Axes | None) -> Figure:
    """A panel for each outcome: the model against the null model, treating all, and none."""
    size = (5.2, 4) if len(decisions) == 1 else (4, 3.4)
    figure, panels = open_panels(ax, len(decisions), *size)
    for panel, one in zip(panels, decisions, strict=True):
        strategies: dict[str, Any] = {
            "model": (one.risk, {"color": BLUE, "lw": 1.8, "zorder": 3}),
            "null model": (one.null_risk, {"color": COLOURS[1], "lw": 1.3}),
            "treat all": (np.ones(len(one.risk)), {"color": GREY, "lw": 1, "ls": "--"}),
            "treat none": (np.zeros(len(one.risk)), {"color": "black", "lw": 0.8}),
        }
        lines = {
            name: panel.plot(_THRESHOLDS, one.net_benefit(risk), label=name, **style)[0]
            for name, (risk, style) in strategies.items()
        }
        most = np.average(one.cases, weights=one.weights) or 1.0
        panel.set(xlim=(0, np.clip(1.1 * one.risk.max(), 0.1, 1)), ylim=(-0.2 * most, 1.1 * most))
        panel.set_xlabel(f"Threshold for the risk of {one.outcome}", **LITERAL)
        panel.set_ylabel("Net benefit")
        caption(panel, f"Decision curve, {source}")
    legend(panels[-1], list(lines.values()), list(lines), loc="best")
    return figure
