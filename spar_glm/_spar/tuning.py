"""The grid of ensemble sizes and thresholds: its scores, and the rules that choose a point."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._fitted import Choice, Ensemble, Equation, Fit, ScoredOn
from .._folds import Problem
from .._scores import Scorer
from .._support import Floats, Indices, UnfittableError, check_integer, check_number, norms
from .details import Grid

_N_THRESHOLDS = 20


class Scored(NamedTuple):
    """Some rows to score on, with the fit on all rows and then those that predict them."""

    scorer: Scorer
    fits: Sequence[Fit]
    scored_on: ScoredOn


def size_grid(n_models: Any) -> Indices:
    """The `n_models` argument as an increasing vector."""
    return np.unique([check_integer("n_models", size, 1) for size in _listed("n_models", n_models)])


def threshold_grid(threshold: Any) -> Floats | None:
    """The `threshold` argument as an increasing vector, or None for the default."""
    if threshold is None:
        return None
    values = _listed("threshold", threshold)
    return np.unique([check_number("threshold", value, "[0, inf)") for value in values])


def _listed(name: str, value: Any) -> list[Any]:
    value = value.tolist() if isinstance(value, np.ndarray) else value
    values = list(value) if np.iterable(value) and not isinstance(value, str) else [value]
    if not values:
        raise ValueError(f"{name} is empty. Give one value or several.")
    return values


def default_thresholds(ensemble: Ensemble) -> Floats:
    """0, and evenly spaced quantiles of the sizes of all non-zero coefficients."""
    if not len(ensemble.slots):
        return np.zeros(1)
    sizes = np.sort(norms(ensemble.coef))
    positions = np.linspace(0, len(sizes) - 1, _N_THRESHOLDS)[1:]
    quantiles = np.interp(positions, np.arange(len(sizes)), sizes)
    # Slightly lower, so that rounding never decides about a coefficient that equals its quantile.
    return np.unique(np.append(0, quantiles * (1 - 1e-9)))


def score_grid(
    on: Scored, problem: Problem, sizes: Indices, thresholds: Floats, averaging: tuple[Any, Any]
) -> Grid:
    """Score every point. One whose training means are invalid gets an infinite score."""
    (scorer, fits, scored_on), (average, aggregate) = on, averaging
    distribution, (full, *scored) = scorer.loss.distribution, fits
    choices = [Choice(size, cut, average, aggregate) for size in sizes for cut in thresholds]

    def means(fit: Fit) -> Floats:
        clipped = fit.clipped.amount(Equation(fit.ensemble)) if fit.bounds else 0.0
        if (average, aggregate) == ("link", "mean"):
            return distribution.mean(_mean_linear(fit, sizes, thresholds, clipped))
        equations = (choice.equation(fit.ensemble, fit.bounds) for choice in choices)
        return np.array(
            [e.predict(lambda _: fit.rows, distribution, clipped).mu for e in equations]
        )

    score, std_error = scorer.score([means(fit) for fit in scored])
    if not distribution.always_valid:
        # Means within rounding of the edge could fall outside when they are computed again.
        mu = means(full)[..., problem.rows]
        margin = 1e-13 * np.abs(mu).mean(axis=2, keepdims=True)
        inside = distribution.valid(mu - margin) & distribution.valid(mu + margin)
        score[~inside.all(axis=(1, 2))] = np.inf
    if np.isnan(score).all():
        raise UnfittableError(
            f"The measure {scorer.measure.name!r} is undefined (NaN) on the rows that it is "
            "judged on. They must hold both classes, or for survival a row that outlasts an event. "
            "Use fewer folds, or choose another measure."
        )
    if not np.isfinite(score).any():
        raise UnfittableError(
            f"At every threshold, {distribution.name} gives some means outside the family's "
            f"range. {distribution.link_advice()}"
        )
    if aggregate == "mean":
        n_active = _count_active(full.ensemble, sizes, thresholds)
    else:
        combined = (choice.members(full.ensemble).combined(aggregate) for choice in choices)
        n_active = np.array([len(own.slots) for own in combined])
    points = np.repeat(sizes, len(thresholds)), np.tile(thresholds, len(sizes))
    null = scorer.null_score([fit.null_eta for fit in scored], len(problem.unpenalized) > 0)
    return Grid(*points, n_active, score, std_error, average, aggregate, scored_on, null)


def _cells(ensemble: Ensemble, sizes: Indices, thresholds: Floats) -> tuple[Indices, Indices]:
    """For each entry, the first size that includes it and how many thresholds it passes."""
    first_size = np.searchsorted(sizes, np.arange(len(ensemble)), side="right")
    size, passed = norms(ensemble.coef), np.zeros(len(ensemble.slots), np.int32)
    for threshold in thresholds:  # several times faster than a binary search
        passed += size >= threshold
    return ensemble.of_entries(first_size), passed


def _mean_linear(fit: Fit, sizes: Indices, thresholds: Floats, clipped: Any) -> Floats:
    """The averaged η of all points: one product for each cell, then cumulative sums."""
    ensemble, rows, width = fit.ensemble, fit.rows, len(thresholds) + 1
    first_size, passed = _cells(ensemble, sizes, thresholds)
    places = first_size * width + passed, ensemble.slots
    shape = len(sizes) * width, len(ensemble.index)
    products = [rows.columns.times(sparse.coo_array((c, places), shape)) for c in ensemble.coef]
    cells = np.stack(products, axis=1).reshape(len(sizes), width, len(products), -1)
    sums = cells[:, :0:-1].cumsum(axis=1)[:, ::-1].cumsum(axis=0)
    unpenalized = ensemble.unpenalized.cumsum(axis=0)[sizes - 1, None] / sizes[:, None, None, None]
    eta = sums / sizes[:, None, None, None] + unpenalized @ rows.unpenalized + rows.offset
    if fit.bounds:
        eta = fit.bounds.hold(
            eta, rows.offset, unpenalized[..., 1:] @ rows.unpenalized[1:], clipped
        )
    return np.concatenate(eta)


def _count_active(ensemble: Ensemble, sizes: Indices, thresholds: Floats) -> Indices:
    first_size, passed = _cells(ensemble, sizes, thresholds)
    most = np.zeros(len(sizes) * len(ensemble.index), passed.dtype)
    np.maximum.at(most, first_size * len(ensemble.index) + ensemble.slots, passed)
    most = np.maximum.accumulate(most.reshape(len(sizes), -1), axis=0)
    counts = np.array([np.bincount(row, minlength=len(thresholds) + 1) for row in most])
    return counts[:, :0:-1].cumsum(axis=1)[:, ::-1].ravel()
