"""Finding replicates that the folds separate, so that a held-out row is as good as seen.

Closeness alone does not tell: any smooth spectrum has close neighbours. A row has a near copy if
its few nearest rows are set apart from the next ones by a gap, or if the nearest one has the very
same, rare response. Among points without clusters, the k-th gap between log distances times k has
the same exponential distribution for every k, so the later gaps are the yardstick for the first.

The constants keep the check quiet on spectra, expression data and series of similar compounds.
"""

from collections.abc import Sequence

import numpy as np

from .._matrix import Scaler
from .._support import Floats, Fold, Indices, Mask
from .problem import Problem

# Some rows are compared with all others, on a sample of the columns.
_PROBES, _MOST_ROWS, _LEAST_COLUMNS = 100, 10_000, 20
_MOST_COPIES, _NEIGHBOURS = 9, 25
# The shares of rows with a near copy, and with an almost exact one, that are worth a warning.
_NEAR_SHARE, _EXACT_SHARE = 0.65, 0.35


def duplicated_share(problem: Problem, folds: Sequence[Fold]) -> float:
    """The share of rows with a near copy; 0 if they are few, or the folds keep them together."""
    rows = problem.rows[:_MOST_ROWS]
    small = len(rows) < 10 or problem.source.shape[1] < _LEAST_COLUMNS
    if small or not folds or problem.groups is not None:
        return 0.0
    if len(values := _sample(problem, rows)) < _LEAST_COLUMNS:
        return 0.0  # on few columns, rows are alike by chance or by design
    rng = np.random.default_rng(0)
    values, probes = _without_trends(values, rng), rng.permutation(len(rows))[:_PROBES]
    lengths = np.einsum("ji,ji->i", values, values)
    squares = lengths[probes, None] + lengths - 2 * values[:, probes].T @ values
    squares[np.arange(len(probes)), probes] = np.inf
    nearest = rows[squares.argmin(axis=1)]
    squares.sort(axis=1)
    typical = np.maximum(squares[:, len(rows) // 2, None], 1e-300)
    distances = np.sqrt(np.maximum(squares[:, :-1][:, : _NEIGHBOURS + 1] / typical, 1e-12))

    most = min(_MOST_COPIES, len(rows) // 5)
    apart, y = _set_apart(distances, most), problem.loss.endog
    exact = apart & (100 * distances[:, :most] < distances[:, 1 : most + 1]).any(axis=1)
    # Small classes are rare responses too, but their rows are rightly alike.
    same = _share_rare_response(np.atleast_2d(y.T), rows[probes], nearest, most)
    near = apart | (same & (distances[:, 0] < 0.5) & (not problem.loss.classes))
    if near.mean() < _NEAR_SHARE and exact.mean() < _EXACT_SHARE:
        return 0.0
    own, copies = rows[probes][near], nearest[near]
    separated = [np.isin(own, test) & np.isin(copies, train) for train, test in folds]
    return float(near.mean()) if np.any(separated, axis=0).mean() > 0.1 else 0.0


def _sample(problem: Problem, rows: Indices) -> Floats:
    """Some standardised columns that vary."""
    scaler = Scaler(np.full(len(rows), 1 / len(rows)), np.ones(len(rows)), problem.fill)
    scaling, values = scaler.standardize(problem.source.sample()[:, rows])
    return values[scaling.inverse_sd > 0]


def _without_trends(values: Floats, rng: np.random.Generator) -> Floats:
    """Damp the leading principal components. Replicate spectra differ most along those."""
    basis = rng.normal(size=(len(values), min(3, 1 + values.shape[1] // 24)))
    for _ in range(3):
        basis = np.linalg.qr(values @ (values.T @ basis))[0]
    return values - 0.99 * basis @ (basis.T @ values)


def _set_apart(distances: Floats, most: int) -> Mask:
    """Whether a wide gap follows one of the `most` least distances, which are sorted."""
    gaps = np.diff(np.log(distances), axis=1)
    ranks = np.arange(1, gaps.shape[1] + 1)
    scaled = gaps * ranks
    later = (scaled.sum(axis=1, keepdims=True) - scaled.cumsum(axis=1))[:, :most]
    unusual = scaled[:, :most] > 3 * later / (len(ranks) - ranks[:most])
    return (unusual & (gaps[:, :most] > 0.3) & (distances[:, :most] < 0.7)).any(axis=1)


def _share_rare_response(y: Floats, rows: Indices, others: Indices, most: int) -> Mask:
    """Whether each row has the response of its other, and shares it with at most `most` rows."""
    key = np.sqrt(np.arange(2, len(y) + 2)) @ y
    _, codes, counts = np.unique(key, return_inverse=True, return_counts=True)
    rare = (counts[codes[rows]] <= most + 1) & (len(counts) >= 10 + len(y))
    return rare & (codes[rows] == codes[others])
