"""The report and the picture of `posterior`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._design import Encoder
from .._posterior.chains import N_CHAINS
from .._posterior.method import OutputPosterior
from .._support import Floats, quote
from . import canvas
from .arrangement import Arrangement
from .canvas import COLOURS, GREY, Axes, Figure
from .inference import Setting, facts_of, note_on_rows
from .predictor_axis import NAME_ROOM, PredictorAxis
from .tables import Fact, Figures, Summary
from .text import number

_SHARES = ["total", "large effects", "background"]
_MOST_OUTPUTS, _MOST_NAMED = 10, 12
# Predictors of a lower probability are not drawn, since they would only thicken the axis.
_LEAST_DRAWN = 0.002


def summarize_posterior(
    setting: Setting, encoder: Encoder, outputs: Sequence[OutputPosterior], shares: Floats, top: int
) -> Summary:
    """A table of signals for each output, and sentences on them and on the `shares` explained."""
    n_signals, n_draws = (
        sum(len(own.signals) for own in outputs),
        max(len(own.shares) for own in outputs),
    )
    facts: list[Fact] = [
        ("Signals:", number(n_signals, ",")),
        ("Draws:", f"{n_draws:,} in {N_CHAINS} chains"),
    ]
    tables, findings = [facts_of("Posterior of the Effects", setting, facts)], []
    labels = [None] if encoder.outputs is None else list(encoder.outputs)[:_MOST_OUTPUTS]
    for label, own, share in zip(labels, outputs, shares.reshape(-1, 3, 3), strict=False):
        if own.signals[:top]:
            tables.append(
                _signals(own, encoder, "signal" if label is None else f"for {label}", top)
            )
        opening = "" if label is None else f"For {quote(label)}: "
        findings.append(opening + _finding(own, encoder, share, bool(setting.unpenalized), top))
    if len(outputs) > len(labels):
        findings.append(f"Shown: the first {len(labels)} of {len(outputs):,}; see signals.")
    reading = (
        "A signal is a set of correlated predictors of which at least one has a large effect, and "
        "is named by its most probable member. The coefficient and its 90% interval are that "
        "member's. A predictor may also stand in for a cause that was not measured."
    )
    scale = (
        "" if all(own.is_linear for own in outputs) else " The variance is on the observed scale."
    )
    notes = [*setting.warnings, *findings, *[reading] * bool(n_signals)]
    return Summary(
        tables, [*notes, note_on_rows(setting, any(own.averaged for own in outputs)) + scale]
    )


def _signals(own: OutputPosterior, encoder: Encoder, heading: str, top: int) -> Figures:
    signals = own.signals[:top]
    leads = np.array([signal.members[0] for signal in signals])
    columns = [
        [number(len(signal.members), ",") for signal in signals],
        [number(signal.probability, ".2f") for signal in signals],
        [number(value, ".2f") for value in own.probability[leads]],
        *([number(value, ".3g") for value in row] for row in own.coefficients[:, leads]),
    ]
    headers = [heading, "members", "probability", "lead alone", "coef", "[0.05", "0.95]"]
    return Figures(headers, list(encoder.exog_labels(leads)), columns)


def _finding(
    own: OutputPosterior, encoder: Encoder, shares: Floats, has_terms: bool, top: int
) -> str:
    if count := len(own.signals):
        found = f"{count:,} signals have" if count > 1 else "One signal has"
        found += " a probability of at least 90%"
        found += f", and the first {top:,} are shown." if count > top else "."
    else:
        best = own.probability.argmax()
        found = (
            "No signal reaches a probability of 90%. The most probable predictor is "
            f"{quote(encoder.exog_labels(np.array([best]))[0])}, at {own.probability[best]:.0%}."
        )
    (total, lower, upper), (large, *_), (small, *_) = shares
    return (
        f"{found} The predictors explain {total:.0%} of the variance"
        f"{' that the unpenalised terms leave' * has_terms} (90% interval {lower:.0%} to "
        f"{upper:.0%}): {large:.0%} by large effects, and {small:.0%} by many small ones."
    )


def plot_posterior(
    panels: Sequence[tuple[Any, OutputPosterior]],
    placed: Arrangement,
    encoder: Encoder,
    ax: Axes | None,
) -> Figure:
    """A needle for each predictor. A signal's are coloured, and joined at its probability."""
    figure, axes = canvas.open_panels(
        ax, len(panels), 8.0, 2.6 if len(panels) > 1 else 3.4, across=1
    )
    margin = np.ptp(placed.x) / 100 or 0.5
    axis = PredictorAxis(placed, encoder, placed.x.min() - margin, placed.x.max() + margin)
    places = np.full(encoder.n_exog, np.nan)
    places[placed.columns], places[placed.aside] = placed.x, axis.aside_x
    for ax, (heading, own) in zip(axes, panels, strict=True):
        drawn, leads = own.probability >= _LEAST_DRAWN, []
        ax.vlines(places[drawn], 0, own.probability[drawn], color=GREY, linewidth=0.9)
        for k, (members, probability) in enumerate(own.signals):
            x, y, colour = places[members], own.probability[members], COLOURS[k % 6]
            ax.vlines(x, 0, y, color=colour, linewidth=1.2)
            ax.plot(x, y, "o", color=colour, markersize=4)
            if len(members) > 1:
                ax.vlines(x, y, probability, color=colour, linewidth=0.6, linestyle=":")
                ax.plot(np.sort(x), [probability] * len(x), color=colour, linewidth=1.5, marker="|")
            leads += [(at, probability) for at in np.flatnonzero(placed.columns == members[0])]
        ax.set(ylim=(0, 1 / (0.95 - NAME_ROOM)), yticks=np.linspace(0, 1, 6))
        ax.set_ylabel("Probability of a large effect" if len(panels) == 1 else "Probability")
        ax.spines["left"].set_bounds(0, 1)
        axis.draw(ax, ax is axes[-1])
        if leads:
            at, tips = np.array(leads[:_MOST_NAMED]).T
            axis.name(ax, at.astype(int), tips)
        note = "Each colour is a signal. A bar joins its members, at the probability of the set."
        canvas.caption(ax, note if own.signals else "No signal reaches 90%", heading)
    return figure
