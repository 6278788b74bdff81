"""The report of `treatment_effect`."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._posterior.treatment import Effect
from .._support import name_some, quote
from .inference import Setting, facts_of, note_on_rows
from .tables import Fact, Figures, Summary
from .text import number

# A treatment whose held-out predictions explain more than this has hardly any comparable rows.
LITTLE_OVERLAP = 0.8


@dataclass(frozen=True)
class Question:
    """The treatment, any two `levels`, what is compared, and the leading covariates' names."""

    name: Any
    levels: tuple[Any, Any] | None
    quantity: str
    randomized: bool
    has_exposure: bool
    covariates: list[Any]


def summarize_treatment(
    setting: Setting, question: Question, effect: Effect, table: pd.DataFrame, alpha: float
) -> Summary:
    """Both estimates, what the adjusted one means, and what it assumes."""
    own: list[Fact] = [
        ("Treatment:", str(question.name)),
        ("Assignment:", "randomised" if question.randomized else "observed"),
    ]
    headers = ["", "estimate", "std err", "p-value", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    cells = [[number(v, ".3g" if k == "pvalue" else ".4g") for v in table[k]] for k in table]
    tables = [
        facts_of("Effect of a Treatment", setting, own),
        Figures(headers, list(table.index), cells),
    ]

    value, _, _, lower, upper = table.loc["adjusted"]
    outcome = quote(setting.response) + f" = {setting.success}" * (setting.success is not None)
    contrast = f"for each unit of {quote(question.name)}"
    if question.levels:
        low, high = map(quote, question.levels)
        contrast = f"where {quote(question.name)} is {high} than where it is {low}"
    finding = (
        f"The {question.quantity} of {outcome} is {abs(value):.3g} "
        f"{'higher' if value >= 0 else 'lower'} {contrast}"
        f"{', at the average exposure' * question.has_exposure}. The {100 * (1 - alpha):.4g}% "
        f"interval for the difference runs from {lower:.3g} to {upper:.3g}. The crude estimate "
        "ignores the penalised predictors."
    )
    timing = (
        "The predictors must have been fixed before the treatment, or else they hide its effect."
    )
    if question.randomized:
        assumptions = [
            f"This relies on random assignment alone; the predictors narrow the interval. {timing}"
        ]
    else:
        assumptions = [
            "This is a causal effect only if no confounder is unmeasured. It also assumes that the "
            f"predictors act about linearly on the treatment and the response. {timing}",
            f"The predictors explain {effect.predictable:.0%} of the treatment's variance in "
            "held-out rows. Confounding that cannot be told from an effect widens the interval. "
            "If the treatment was randomised, give randomized=True.",
        ]
    if question.covariates:
        assumptions.append(f"Predictors with large effects: {name_some(question.covariates)}.")
    return Summary(
        tables, [*setting.warnings, finding, *assumptions, note_on_rows(setting, effect.averaged)]
    )
