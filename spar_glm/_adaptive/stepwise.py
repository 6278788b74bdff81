"""Candidates of a few columns, which are chosen one at a time.

With few rows, re-weighting cannot get from a ridge on thousands of columns to the two or three that
decide a precise response: the ridge has already spread their effects over their correlates.
Forward selection starts at the other end.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from .._folds import working_residuals
from .._solver import Primal, solve
from .._support import Floats, Indices
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .column_sets import ColumnSet
from .linear_fits import LinearFit, LinearFits

# A column counts as if at least this share of it were new, or rounding would look like an effect.
_COLLINEAR = 1e-4


@dataclass(frozen=True)
class StepwiseCandidates(Learner):
    """A fit for each of some `sizes`."""

    sizes: Sequence[int]

    @property
    def candidates(self) -> list[Candidate]:
        return [Candidate("stepwise", "ridge") for _ in self.sizes]

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, listed = shortlist.subset, shortlist.listed
        chosen, variances = _forward(listed, max(self.sizes))
        order, n_terms = np.argsort(chosen), len(subset.unpenalized)
        values = listed.columns.select(chosen[order]).dense()
        # Each fit has all the chosen columns, at the scale of their prior deviations.
        scales = np.sqrt(variances[np.minimum(self.sizes, len(chosen))][:, order])
        designs = [np.r_[subset.all_unpenalized, values * own[:, None]] for own in scales]
        found = subset.null.widened(len(designs), n_terms + len(chosen))
        if not subset.explained:
            system = Primal([subset.on_rows(own) for own in designs], n_terms, 1.0)
            found = solve(subset.loss, system, found, tolerance=settings.TOLERANCE)
        index, fits = listed.index[chosen[order]], []
        for scale, design, coef, done in zip(
            scales, designs, found.coef, found.converged, strict=True
        ):
            used, eta = scale > 0, coef @ design
            alpha = (coef[:, n_terms:] * scale)[:, used]
            fits.append(LinearFit(index[used], alpha, coef[:, :n_terms], eta, bool(done)))
        return LinearFits.of(subset, fits)


def _forward(listed: ColumnSet, n_steps: int) -> tuple[Indices, Floats]:
    """The positions of the columns in order of entry, by least squares on the working residuals.

    Row k of the matrix has their prior variances after k steps, which are 0 until they enter.
    """
    subset, columns = listed.subset, listed.columns
    residuals, (information,) = working_residuals(subset)
    root = np.sqrt(subset.loss.weights)
    basis = orth((subset.unpenalized * root).T).T
    # Variances are relative to the noise of a working residual, so the response's units cancel.
    factor = settings.STEPWISE_VARIANCE / (np.mean(np.square(residuals) @ information) or 1)
    residuals = residuals * information / information.sum() / root

    # Each column's product with what the chosen ones leave, and what they leave of its variance
    along = listed.gradient(residuals * root)
    left = (subset.scaling.inverse_sd[listed.index] > 0) * (1 - 1 / len(root))
    n_steps = min(n_steps, (len(root) - len(basis)) // 3 or 1)
    chosen, new, negligible = list[int](), basis, 1e-20 * np.vdot(residuals, residuals)
    variances = np.zeros((n_steps + 1, n_steps))
    # The columns' new parts are the rows of the basis, and this matrix times the columns.
    inverse = np.zeros((n_steps, n_steps))
    for k in range(n_steps):
        taken = listed.gradient(new * root)
        along, left = along - residuals @ new.T @ taken, left - np.square(taken).sum(axis=0)
        gains = np.square(along).sum(axis=0) / np.maximum(left, _COLLINEAR)
        # With a margin, so that rounding does not decide between equal columns.
        best = int(np.argmax(gains >= (1 - 1e-9) * gains.max()))
        own = subset.on_rows(columns.select(np.array([best])).dense()) * root
        known = own @ basis.T
        size = np.linalg.norm(new := own - known @ basis)
        if size < 1e-6 or not gains[best] > negligible:
            break
        chosen.append(best)
        inverse[k] = (np.eye(n_steps)[k] - known[0, len(basis) - k :] @ inverse[:k]) / size
        basis = np.vstack([basis, new := new / size])
        coef = residuals @ basis[-k - 1 :].T @ inverse[: k + 1]
        variances[k + 1] = factor * np.square(coef).mean(axis=0)
    return np.array(chosen, int), variances
