"""The risk of each of several competing events, from a Cox fit for each."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from .._presenters import cumulative_hazards, pairs, warn_beyond_follow_up
from .._results.results import SPARResults
from .._support import Floats, quiet, warn

_CHUNK_VALUES = 2**22


def cumulative_incidence(
    results: Mapping[Any, SPARResults],
    data: Any = None,
    times: Any = None,
    *,
    strata: Any = None,
    offset: Any = None,
    exposure: Any = None,
    unpenalized: Any = None,
    extrapolate: bool = False,
) -> pd.DataFrame:
    """Predict each row's risk of each of several competing events (Aalen and Johansen 1978).

    One minus the survival curve of a single cause overstates its risk, because it lets those who
    had another event stay at risk. Here each cause takes its share of those who are still free of
    all. The risks sum to one minus the product of the fits' `SPARResults.predict_survival`.

    Parameters
    ----------
    results : dict of SPARResults
        By cause, a Cox fit in which all other causes count as censored, such as that of
        ``"Surv(time, cause == 1) ~ ."``. They must have the same rows, times, strata and weights,
        and may differ in their predictors and methods. Leave no cause out.
    data, times, strata, offset, exposure, unpenalized, extrapolate
        As for `SPARResults.predict_survival`.

    Returns
    -------
    DataFrame
        A row for each row of `data`. The columns are (cause, time).
    """
    if not isinstance(results, Mapping) or not all(
        isinstance(r, SPARResults) for r in results.values()
    ):
        raise TypeError('results must be a dict of Cox fits by cause: {"cancer": results, ...}.')
    if len(results) < 2:
        raise ValueError("results needs a fit for each cause, and so at least two.")
    fits = list(results.values())
    baselines = [fit._baseline("cumulative_incidence") for fit in fits]
    _check_causes(results)
    rows = [fit._risks(data, strata, offset, exposure, unpenalized, extrapolate) for fit in fits]
    steps = np.unique(np.concatenate([baseline.events[0] for baseline in baselines]))
    if (times := fits[0]._presenter.checked_times(times)) is None:
        times = steps
    else:
        warn_beyond_follow_up(times, baselines[0].follow_up(rows[0][2]))
    times = pd.unique(times)
    size, reached = len(rows[0][1]), np.searchsorted(steps, times, side="right")
    risks = np.empty((size, len(fits), len(times)))
    for some in np.array_split(np.arange(size), 1 + size * len(steps) // _CHUNK_VALUES):
        with quiet():
            each = zip(baselines, rows, strict=True)
            hazards = [
                cumulative_hazards(b, eta[some], own[some], steps) for b, (_, eta, own) in each
            ]
            risks[some] = _incidences(np.stack(hazards, axis=1))[..., reached]
    causes = pd.Index(list(results), name="cause", tupleize_cols=False)
    columns = pairs(causes, pd.Index(times, name="time"))
    return pd.DataFrame(risks.reshape(size, len(columns)), rows[0][0].index, columns)


def _incidences(hazards: Floats) -> Floats:
    """From rows × causes × steps cumulative hazards, the risks before any step and after each."""
    steps = np.diff(np.minimum(hazards, 1e300), prepend=0)
    total = steps.sum(axis=1, keepdims=True)
    falls = -np.diff(np.exp(-total.cumsum(axis=2)), prepend=1)
    risks = np.cumsum(falls * steps / np.where(total > 0, total, 1), axis=2)
    return np.dstack([0 * risks[..., :1], risks])


def _check_causes(results: Mapping[Any, SPARResults]) -> None:
    """Refuse fits to different rows, or with events in common. Warn if a cause seems left out."""
    for (name, ours), (other, theirs) in combinations(results.items(), 2):
        sums = [fit._distribution.learned.get("checksums") for fit in (ours, theirs)]
        if sums[0] is None or sums[1] is None:  # a file from before 0.3.0
            same, shared = ours.nobs == theirs.nobs, ours is theirs
        else:
            same, shared = sums[0] == sums[1]
        if not same:
            raise ValueError(
                f"The fits {name!r} and {other!r} did not see the same rows, times, strata and "
                f"weights ({ours.nobs} and {theirs.nobs} rows). Make both models from one table, "
                "from which incomplete rows have been dropped. Recalibrate both or neither."
            )
        if ours.model is not None and theirs.model is not None:
            a, b = ours.model.endog, theirs.model.endog
            if np.array_equal(a[:, -2], b[:, -2], equal_nan=True):  # the rows are in one order
                shared = np.nansum(a[:, -1] * b[:, -1]) > 0
        if shared:
            raise ValueError(
                f"The fits {name!r} and {other!r} have events in common. Each event must have one "
                "cause, and count as censored in the other fits."
            )
    counts = [fit._encoder.response.causes for fit in results.values()]
    if all(counts) and sum(own[0] for own in counts if own) + 1 < max(
        own[1] for own in counts if own
    ):
        warn(
            "Several values of the status are the event of none of these fits. If one of them is a "
            "further cause, add a fit for it, or the risks are too high."
        )
