"""Whether some columns are smooth curves plus noise.

Clean curves are plain to see, even on too few points for a test. All others are tested against
chance, in ways that independent noise does not bias. So more noise hides a spectrum only when it
hides the likeness of its neighbours, and filters then have little to work with.

The tests read *windows* of neighbouring columns, as an array of windows × columns × rows.
"""

from functools import partial
from typing import Any

import numpy as np

from .._folds import Problem
from .._matrix import Scaler, Scanned, Task
from .._support import Floats, Indices
from . import settings

# At most so many windows and rows are read. A longer spectrum has wider filters, which can find a
# fainter signal, so its windows grow by one column in so many, within limits.
_WINDOWS, _ROWS, _GROWTH, _WIDTHS = 300, 200, 200, (4, 100)
# Statistics that need no more read only so many columns of each window.
_FEW = 6
# A window's roughness is clipped, so that a few odd columns decide nothing. It is skewed.
_SCORE_LIMITS = -3, 10


def is_smooth(problem: Problem, columns: Indices) -> bool:
    """Whether filters along these columns are worth trying."""
    windows = _windows(problem, columns)
    if windows.shape[2] < 4 or _is_discrete(windows[:, 0]):
        return False
    if _is_clean(windows):
        return True
    centred = windows - windows.mean(axis=(0, 1))
    if not _likeness(centred) > settings.BEYOND_CHANCE:
        return False
    quarters = np.array_split(windows, 4)
    if _roughness([own[:, :_FEW] for own in quarters]) > settings.BEYOND_CHANCE:
        return False
    # Curves have a baseline or bands. Columns that are merely autocorrelated have neither.
    return _baseline(quarters) > settings.BEYOND_CHANCE or not _is_autoregressive(centred)


def _windows(problem: Problem, columns: Indices) -> Floats:
    """Evenly spaced windows of standardised columns."""
    width = min(_WIDTHS[0] + len(columns) // _GROWTH, _WIDTHS[1])
    count = min(len(columns) // width, _WINDOWS)
    starts = np.arange(count) * (len(columns) - width) // (count - 1)
    index = columns[starts[:, None] + np.arange(width)].ravel()
    rows = problem.rows[:: 1 + len(problem.rows) // _ROWS]
    scaler = Scaler(np.full(len(rows), 1 / len(rows)), np.ones(len(rows)), problem.fill)
    task = Task(partial(_standardized, scaler, rows), cost=10)
    return problem.source.scan(task, index).per_column.reshape(count, width, -1)


def _standardized(scaler: Scaler, rows: Indices, chunk: Any) -> Scanned:
    return Scanned(per_column=scaler.standardize(np.ascontiguousarray(chunk[:, rows]))[1])


def _is_discrete(values: Floats) -> bool:
    """Whether most columns that vary have at most three values, as genotypes and indicators do."""
    steps = np.count_nonzero(np.diff(np.sort(values)), axis=1)
    return bool(np.count_nonzero(steps > 2) <= np.count_nonzero(steps) / 2)


def _is_clean(windows: Floats) -> bool:
    """Whether near columns are almost the same, and far more alike than distant ones."""
    lag, distant = windows.shape[1] // 4, np.roll(windows[:, 0], len(windows) // 2, axis=0)
    near, far = (
        np.median((windows[:, 0] * other).sum(axis=1)) / (windows.shape[2] - 1)
        for other in (windows[:, lag], distant)
    )
    return bool(near > settings.CLEAN and 2 * (1 - near) < 1 - far)


def _likeness(centred: Floats) -> float:
    """Moran's statistic: how much more alike columns are within a window than in a random order."""
    count, width, n_rows = centred.shape
    total, size, n_near = (
        float(np.vdot(centred, centred)),
        count * width,
        count * width * (width - 1),
    )
    near, mean = (np.square(centred.sum(axis=1)).sum() - total) / n_near, -total / size / (size - 1)
    some = centred[:, :_FEW].reshape(-1, n_rows)
    squares = np.square(some.T @ some).sum() - np.square(np.square(some).sum(axis=1)).sum()
    variance = squares / len(some) / (len(some) - 1) - mean**2
    return float((near - mean) / np.sqrt(2 * variance / n_near))


def _roughness(quarters: list[Floats]) -> float:
    """How far the windows' second differences resemble distant columns, in standard errors.

    Those of a spectrum are noise. Those of genes carry the same factors as the genes themselves,
    even where neighbours are alike, and filters would average that signal away.
    """
    quarters, scores = [own - own.mean(axis=(0, 1)) for own in quarters], []
    for own, distant in zip(quarters, np.roll(np.arange(4), 2), strict=True):
        gram, bends = _between_rows(quarters[distant]), np.diff(own, 2, axis=1) / np.sqrt(6)
        rough, whole = (((part @ gram) * part).mean(axis=(1, 2)) for part in (bends, own))
        error = np.sqrt(2) * np.square(bends).mean(axis=(1, 2)) * np.linalg.norm(gram) / len(gram)
        scores.append((rough - settings.ROUGH_SHARE * np.abs(whole)) / (error + 1e-300))
    every = np.clip(np.concatenate(scores), *_SCORE_LIMITS)
    return float(every.sum() / np.sqrt(np.count_nonzero(every)))


def _baseline(quarters: list[Floats]) -> float:
    """The greatest correlation between the means of distant quarters, in standard errors."""
    means = np.array([own.mean(axis=(0, 1)) for own in quarters])
    means /= np.linalg.norm(means, axis=1, keepdims=True) + 1e-300
    largest = np.abs(np.triu(means @ means.T, 2)).max()
    return float(np.arctanh(min(largest, 1 - 1e-12)) * np.sqrt(means.shape[1] - 3))


def _is_autoregressive(centred: Floats) -> bool:
    """Whether likeness fades within a few columns, and along a line rather than a parabola.

    Across a band, the fall from lag 1 to 2 is 3/5 of that from 2 to 3. On a line they are equal.
    """
    one, two, three = ((centred[:, k:] * centred[:, :-k]).mean(axis=(0, 1)) for k in (1, 2, 3))
    lost = settings.LASTING * one - three
    fades = lost.mean() > settings.BEYOND_CHANCE / 2 * lost.std() / np.sqrt(len(lost))
    return bool(fades and np.sum(one - two) > 4 / 5 * np.sum(two - three))


def _between_rows(windows: Floats) -> Floats:
    """The products of different rows, U-centred as by Székely and Rizzo (2014).

    A column that is independent of these then has an expected quadratic form of 0.
    """
    flat = windows.reshape(-1, n_rows := windows.shape[2])
    gram = flat.T @ flat
    np.fill_diagonal(gram, 0)
    means = gram.sum(axis=0) / (n_rows - 2)
    gram += means.sum() / (n_rows - 1) - means - means[:, None]
    np.fill_diagonal(gram, 0)
    return gram
