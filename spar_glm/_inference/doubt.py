"""The chance that a stable column has no effect of its own.

A column can lead on every half and still be false: it may stand in for a correlated one, or be a
piece of noise that the correlated columns leave alone. So each is weighed against the alternatives.
Given the other selected columns, a model may hold it or not, and any one of the rivals that some
half kept. The posterior probabilities come from a linear model of the null model's scores.
Many small effects would make any column that follows them look large, so the errors of that model
have the covariance I + hG, where G is the Gram matrix of a sample of the columns.

Groups and unequal variances make the rows tell less. The log-likelihood is divided by the ratio of
the sandwich variance to the model's.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import orth
from scipy.special import expit, logsumexp, ndtri
from scipy.stats import rankdata

from .._support import Floats, Indices
from .rows import Rows, unit

# The prior variances of an effect, in units of the noise, and their probabilities.
_SIZES, _SIZE_CHANCES = np.array([0.25, 25.0]), np.array([0.9, 0.1])
_BACKGROUNDS = (0, 0.03, 0.1, 0.3, 1, 3, 10)
_MOST_OUTPUTS, _PROBES, _RIDGE = 10, 50, 1e-8


def least_doubtful(
    rows: Rows, columns: Floats, priors: Floats, n_stable: int, sample: Floats, bound: float
) -> Indices:
    """Those of the first `n_stable` columns whose chances of being false add up to at most `bound`.

    The most doubtful go, one at a time. `priors` has each column's chance to hold a given effect.
    """
    y, chosen = _outputs(rows, columns[:n_stable]), np.arange(n_stable)
    y, columns = _without_background(rows, y, columns, n_stable, sample)
    while len(chosen) and (doubts := _doubts(rows, y, columns, priors, chosen)).sum() > bound:
        # Of equal ones the last goes, so that rounding does not decide between copies.
        chosen = np.delete(chosen, np.flatnonzero(doubts > doubts.max() - 1e-6)[-1])
    return chosen


def _outputs(rows: Rows, stable: Floats) -> Floats:
    """The scores' leading principal components, of length 1.

    The scores of counts are far from linear in a strong effect. Their normal scores take their
    place if the stable columns explain those better.
    """
    ranks = rankdata(rows.scores.round(12), axis=1)
    normal = unit(rows.project(ndtri((ranks - 0.5) / ranks.shape[1])))
    span = orth(stable.T)
    scores = max((rows.scores, normal), key=lambda own: np.square(unit(own) @ span).sum())
    _, sizes, axes = np.linalg.svd(scores, full_matrices=False)
    return axes[sizes > 1e-6 * sizes[0]][: np.clip(rows.units.max() // 8, 1, _MOST_OUTPUTS)]


def _without_background(
    rows: Rows, y: Floats, columns: Floats, n_stable: int, sample: Floats
) -> tuple[Floats, Floats]:
    """Both, whitened under the h that is most likely beside the stable columns."""
    n_rows, free = y.shape[1], y.shape[1] - len(rows.basis)
    _, sizes, axes = np.linalg.svd(sample, full_matrices=False)
    variances = sizes**2 * n_rows / max(len(sample), 1)

    def whitened(values: Floats, h: float) -> Floats:
        return values - (values @ axes.T * (1 - (1 + h * variances) ** -0.5)) @ axes

    def misfit(h: float) -> float:
        stable, own = whitened(columns[:n_stable], h), whitened(y, h)
        gram = stable @ stable.T + np.eye(n_stable) / (_SIZES[0] * n_rows)
        left = np.vdot(own, own) - np.vdot(stable @ own.T, np.linalg.solve(gram, stable @ own.T))
        return float(
            np.log1p(h * variances).sum() + np.linalg.slogdet(gram)[1] + free * np.log(left)
        )

    best = min(_BACKGROUNDS, key=misfit)
    return whitened(y, best), whitened(columns, best)


def _doubts(rows: Rows, y: Floats, columns: Floats, priors: Floats, chosen: Indices) -> Floats:
    """For each chosen column, the probability that it has no effect, given the others."""
    own, (n_outputs, n_rows) = columns[chosen], y.shape
    duals = np.linalg.solve(own @ own.T + _RIDGE * np.eye(len(own)), own)
    apart = unit(duals)  # the direction that each adds to the others
    left, rivals = y - y @ own.T @ duals, columns - columns @ own.T @ duals
    probes = rivals[:: 1 + len(rivals) // _PROBES]
    typical = _inflation(rows, probes[np.square(probes).sum(axis=1) > _RIDGE], left)
    factor = np.maximum(_inflation(rows, apart, left), max(typical.sum() / max(len(typical), 1), 1))

    def log_odds(freed: Floats, n_given: int) -> Floats:
        """Of adding each column, with each direction given back in turn: chosen × columns."""
        lost, gained = freed @ y.T, freed @ columns.T
        lengths = np.square(rivals).sum(axis=1) + gained**2
        products = rivals @ left.T + gained[..., None] * lost[:, None]
        totals = left @ left.T + lost[..., None] * lost[:, None] + _RIDGE**2 * np.eye(n_outputs)
        explained = (products @ np.linalg.inv(totals) * products).sum(axis=2) / (lengths + _RIDGE)
        free = np.maximum((n_rows - len(rows.basis)) / factor - n_given, 0)[:, None]
        ratios = _SIZES[:, None, None] * n_rows * lengths / factor[:, None]
        gains = -np.log1p(-explained.clip(0, 1) * ratios / (1 + ratios))
        logs = (free * gains - n_outputs * np.log1p(ratios)) / 2
        return logsumexp(logs, axis=0, b=_SIZE_CHANCES[:, None, None]) + np.log(len(own) * priors)

    def rival_or_none(logs: Floats) -> Floats:
        return logsumexp(np.c_[np.delete(logs, chosen, axis=1), np.zeros(len(own))], axis=1)

    without, beside = log_odds(apart, len(own) - 1), log_odds(0 * apart, len(own))
    doubts = expit(rival_or_none(without) - without[:, chosen].diagonal() - rival_or_none(beside))
    return np.where((duals * own).sum(axis=1) > 0.999, doubts, 1)  # or the others determine it


def _inflation(rows: Rows, columns: Floats, residuals: Floats) -> Floats:
    """The sandwich variance of each column's score, over that under equal, unrelated errors."""
    n_rows = len(rows.units)
    adding = sparse.csr_array((np.ones(n_rows), (rows.units, np.arange(n_rows))))
    sandwich = sum(np.square(adding @ (columns * own).T).sum(axis=0) for own in residuals)
    return (
        n_rows * sandwich / (np.square(columns).sum(axis=1) * np.square(residuals).sum() + 1e-300)
    )
