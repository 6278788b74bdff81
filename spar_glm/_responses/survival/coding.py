"""Check and code right-censored times, with any times of entry."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._design.encoding.response import Coded, Coding, Response, as_printed, time_first
from ..._design.formula.inputs import as_decimal
from ..._design.frames.columns import (
    as_numbers,
    factorize,
    is_numeric,
    marker_advice,
    missing_markers,
    take,
)
from ..._design.frames.rows import infinite_columns
from ..._design.frames.table import Table
from ..._design.frames.vectors import as_columns
from ..._support import name_some, quote

_NO_EVENT = re.compile(r"(?i)(?<!not )(?<!un)(?<!non-)(alive|living|censor|surviv|free)")


class TimesAndEvents(Coding):
    """Rows × (time, event), or (entry, exit, event)."""

    name, timed = "survival", True

    def encode(self, response: Response, columns: Sequence[Any], rows: Any) -> Coded:
        columns = columns if response.variables else time_first(columns)
        coded = times_and_events(columns, response.name, rows)
        return coded, np.ones(len(coded))

    def causes(self, status: Any, event: np.ndarray) -> tuple[int, int] | None:
        """Count the values of a status that are the event, and all of them, if several are not."""
        codes, levels = factorize(status, "the event")
        events = len(np.unique(codes[event > 0]))
        is_recoding = not np.isin(codes[event > 0], codes[event == 0]).any()
        return (events, len(levels)) if is_recoding and events + 1 < len(levels) <= 10 else None


def survival_matrix(y: Any) -> np.ndarray:
    """Give `times_and_events` from any container, with NaN in the rows that have a hole."""
    columns = time_first(as_columns(y, "y", Table.of_rows(len(y))))
    rows = np.flatnonzero(~np.any([pd.isna(column) for column in columns], axis=0))
    matrix = np.full((len(y), len(columns)), np.nan)
    matrix[rows] = times_and_events([take(column, rows) for column in columns], "y", rows)
    return matrix


def times_and_events(columns: Sequence[Any], name: str, rows: Any) -> np.ndarray:
    """Give rows × (time, event) or (entry, exit, event), from `typed` columns without holes.

    `rows` has their labels or positions, for messages.
    """
    if len(columns) not in (2, 3):
        raise ValueError(
            f"Cox needs a time and an event, but the response {quote(name)} has {len(columns)} "
            f"column{'s' * (len(columns) != 1)}. Write 'Surv(time, event) ~' or "
            "'Surv(entry, exit, event) ~', or give from_arrays those columns."
        )
    *times, event = columns
    if any(column.dtype.kind in "mM" for column in times):
        raise TypeError(
            f"The times in {quote(name)} are dates or durations. Convert them to numbers, as in "
            "(end - start).dt.days."
        )
    times = [as_numbers(own, f"the time in {name}") for own in times]
    # Times of one narrow type stay in it, because it tells how large their rounding errors are.
    time = np.concatenate(
        times if times[0].dtype == times[-1].dtype else list(map(as_printed, times))
    )
    if np.isinf(time).any():
        raise infinite_columns([name])
    time = _without_rounding(time)
    if (time < 0).any():
        raise ValueError(
            f"The times in {quote(name)} must not be negative, but they hold "
            f"{name_some(time[time < 0])}. Correct or drop those rows."
        )
    levels = factorize(event, name)[1]
    if not set(levels) <= {0, 1}:
        raise ValueError(
            f"The event in {quote(name)} must be 0/1 or boolean, with 1 for an event and 0 for a "
            f"censored time, but it holds {name_some(levels)}. {_remedy(time, event, levels)}"
        )
    coded = np.c_[time.reshape(len(times), -1).T, as_numbers(event, name)]
    if len(times) == 2 and (empty := coded[:, 1] <= coded[:, 0]).any():
        which = "rows" if isinstance(rows, pd.Index) else "rows at positions"
        raise ValueError(
            f"In {quote(name)} each exit must be after its entry, but it is not in the {which} "
            f"{name_some(rows[empty])}. The order is entry, exit, event. Correct or drop them."
        )
    return coded


def _without_rounding(given: np.ndarray) -> np.ndarray:
    """Undo the rounding errors in times, which would break ties and move the steps of a curve.

    Times that all have a few decimals, but for such errors, get them back: 0.7 - 0.4 becomes 0.3.
    Other times are tied with the one before if they agree to nine digits.
    """
    time = np.array(as_printed(given), dtype=float)
    with np.errstate(over="ignore"):
        # A difference such as end - start has the error of its operands, which may be far larger.
        is_single = (given.astype(np.float32) == given).all()
        error = (1e-5 if is_single else 1e-10) * np.abs(time).max(initial=0)
        for decimals in range(7):
            rounded = time.round(decimals) + 0.0  # adding 0 turns -0 into 0
            if (np.abs(time - rounded) <= min(error, 1e-3 / 10**decimals)).all():
                return rounded
    time = as_decimal(time, "float32") if is_single else time
    distinct, places = np.unique(time, return_inverse=True)
    is_new = np.r_[True, np.diff(distinct) > 1e-9 * distinct[1:]]
    return np.asarray(distinct[is_new][np.cumsum(is_new)[places] - 1])


def _remedy(time: np.ndarray, event: Any, levels: list[Any]) -> str:
    """Say how to code the event, without guessing which value it is."""
    if np.isin(time, (0, 1)).all():
        return "The time comes first, and the event second."
    if markers := missing_markers(levels):
        known = [level for level in levels if level not in markers]
        return f"{marker_advice(markers)} {_remedy(time, event, known) if known else ''}".strip()
    if set(levels) <= {1, 2}:
        return "For R's coding of 1 (censored) and 2 (event), write Surv(time, status == 2)."
    if len(levels) <= 2:
        events = [level for level in levels if not _NO_EVENT.search(str(level))] or levels
        codes = " or ".join(f"Surv(time, status == {quote(level)})" for level in events)
        return f"Say which value is the event: {codes}."
    if is_numeric(event) and len(levels) > 10:
        return "The last column is the event. For intervals, write Surv(entry, exit, event)."
    return (
        "List the values that are the event, as in Surv(time, status.isin([...])), and replace "
        "those for an unknown status with NaN. For competing risks, fit each cause in this way, "
        "and combine the fits with spar_glm.cumulative_incidence."
    )
