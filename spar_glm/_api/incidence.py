"""The risk of each of several competing events, from a Cox fit for each."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any, cast

import numpy as np
import pandas as pd

from .._responses import pairs
from .._responses.survival import Baseline, Cox, is_known, warn_beyond_follow_up
from .._results import survival
from .._results.results import SPARResults
from .._support import Floats, Indices, NotAvailableError, quiet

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
    all. Where the predictors have no effect, this is the Aalen-Johansen estimate, ties or not.

    Parameters
    ----------
    results : dict of SPARResults
        By cause, a Cox fit in which all other causes count as censored, such as that of
        ``"Surv(time, cause == 1) ~ ."``. They must have the same rows, times, strata and weights,
        and may differ in their predictors and methods. Leave no cause out.
    data, times, strata, offset, exposure, unpenalized, extrapolate
        As for `SPARResults.predict_survival`. The fits' training rows are matched by their labels.

    Returns
    -------
    DataFrame
        A row for each row of `data`. The columns are (cause, time). Beyond the follow-up the risks
        are NaN, unless they sum to 1.
    """
    if not isinstance(results, Mapping) or not all(
        isinstance(r, SPARResults) for r in results.values()
    ):
        raise TypeError('results must be a dict of Cox fits by cause: {"cancer": results, ...}.')
    if len(results) < 2:
        raise ValueError("results needs a fit for each cause, and so at least two.")
    fits = list(results.values())
    ends, *_ = (fit._presenter.baseline("cumulative_incidence").follow_up for fit in fits)
    baselines = [Baseline(cast(Any, fit._distribution).discrete_hazard) for fit in fits]
    _check_causes(results)
    given = {"strata": strata, "offset": offset, "exposure": exposure, "unpenalized": unpenalized}
    found = [survival.risks(fit, data, extrapolate, **given) for fit in fits]
    (new, _, codes), rows = found[0], []
    for fit, (_, eta, own) in zip(fits, found, strict=True):
        order = _matching(fits[0], fit) if data is None else np.arange(len(eta))
        if order is None:
            raise ValueError(
                "The fits have their training rows in different orders, and their labels do not "
                "match them up. Pass the rows to predict as data."
            )
        rows.append((eta[order], own[order]))
    steps = np.unique(np.concatenate([baseline.events[0] for baseline in baselines]))
    if (times := fits[0]._presenter.checked_times(times)) is None:
        times = steps
    else:
        warn_beyond_follow_up(times, ends(codes))
    times = pd.unique(times)
    size, reached = len(codes), np.searchsorted(steps, times, side="right")
    risks = np.empty((size, len(fits), len(times)))
    for some in np.array_split(np.arange(size), 1 + size * len(steps) // _CHUNK_VALUES):
        with quiet():
            hazards = [
                np.exp(
                    eta[some, None] + np.log(np.diff(baseline.seen(steps, own[some]), prepend=0))
                )
                for baseline, (eta, own) in zip(baselines, rows, strict=True)
            ]
            risks[some] = _incidences(np.stack(hazards, axis=1))[..., reached]
    risks = np.where(is_known(1 - risks.sum(axis=1), times, ends(codes))[:, None], risks, np.nan)
    causes = pd.Index(list(results), name="cause", tupleize_cols=False)
    columns = pairs(causes, pd.Index(times, name="time"))
    return pd.DataFrame(risks.reshape(size, len(columns)), new.index, columns)


def _incidences(hazards: Floats) -> Floats:
    """From rows × causes × steps of the hazards, the risks before any step and after each."""
    chances = -np.expm1(-hazards)
    chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1)
    free = np.cumprod(1 - chances.sum(axis=1, keepdims=True), axis=2).clip(0)
    risks = np.cumsum(chances * np.dstack([np.ones_like(free[..., :1]), free[..., :-1]]), axis=2)
    return np.dstack([0 * risks[..., :1], risks])


def _matching(ours: SPARResults, theirs: SPARResults) -> Indices | None:
    """Where each of our training rows is among theirs: by label if possible, else by position."""
    a, b = ours._design, theirs._design
    order = np.arange(len(b.endog))
    if a.index is not None and b.index is not None and not a.index.equals(b.index):
        if not (b.index.is_unique and a.index.is_unique and a.index.isin(b.index).all()):
            return None
        order = b.index.get_indexer(a.index)
    same = np.array_equal(a.endog[:, :-1], b.endog[order, :-1], equal_nan=True)
    return order if same else None


def _checksums(fit: SPARResults) -> Floats:
    if (sums := cast(Cox, fit._distribution).checksums) is None:
        raise NotAvailableError(
            "cumulative_incidence needs to know that the fits saw the same rows, and one of them "
            "holds no record of its rows. Fit it again."
        )
    return sums


def _check_causes(results: Mapping[Any, SPARResults]) -> None:
    """Refuse fits to different rows, with events in common, or that seem to leave out a cause."""
    for (name, ours), (other, theirs) in combinations(results.items(), 2):
        same, shared = _checksums(ours) == _checksums(theirs)
        if not same:
            raise ValueError(
                f"The fits {name!r} and {other!r} did not see the same rows, times, strata and "
                f"weights ({ours.nobs} and {theirs.nobs} rows). Make both models from one table, "
                "from which incomplete rows have been dropped. Recalibrate both or neither."
            )
        has_rows = ours.model is not None and theirs.model is not None
        if has_rows and (order := _matching(ours, theirs)) is not None:
            shared = np.nansum(ours._design.endog[:, -1] * theirs._design.endog[order, -1]) > 0
        if shared:
            raise ValueError(
                f"The fits {name!r} and {other!r} have events in common. Each event must have one "
                "cause, and count as censored in the other fits."
            )
    counts: list[Any] = [fit._encoder.response.causes for fit in results.values()]
    if all(counts) and sum(own for own, _ in counts) + 1 < max(every for _, every in counts):
        raise ValueError(
            "Several values of the status are the event of none of these fits. If one of them is a "
            "further cause, add a fit for it. If they all mean that follow-up ended, give them one "
            "value, and fit again."
        )
