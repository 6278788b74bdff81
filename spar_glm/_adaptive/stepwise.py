"""Candidates of a few columns, which are chosen one at a time.

With few rows, re-weighting cannot get from a ridge on thousands of columns to the two or three that
decide a precise response: the ridge has already spread their effects over their correlates.
Forward selection starts at the other end.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from .._folds import Subset, working_residuals
from .._matrix import Columns
from .._support import Floats, Indices
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .linear_fits import LinearFits, ridge_fits
from .reweighting import fit_at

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
        subset, index, columns = shortlist.subset, shortlist.index, shortlist.columns
        variances, fits = _forward(subset, index, columns, max(self.sizes)), []
        for size in self.sizes:
            own = variances[min(size, len(variances)) - 1]
            fits += ridge_fits(fit_at(subset, index, columns, own, (1,), None))
        return LinearFits.of(subset, fits)


def _forward(subset: Subset, index: Indices, columns: Columns, n_steps: int) -> list[Floats]:
    """After each step on the working residuals, the columns' prior variances: 0 unless chosen."""
    residuals, (information,) = working_residuals(subset)
    root = np.sqrt(subset.loss.weights)
    basis = orth((subset.unpenalized * root).T).T
    # Variances are relative to the noise of a working residual, so the response's units cancel.
    factor = settings.STEPWISE_VARIANCE / (np.mean(np.square(residuals) @ information) or 1)
    residuals = residuals * information / information.sum() / root

    def products(vectors: Floats) -> Floats:
        return subset.gradient(columns, vectors * root)

    # Each column's product with what the chosen ones leave, and what they leave of its variance
    along, left = products(residuals), (subset.scaling.inverse_sd[index] > 0) * (1 - 1 / len(root))
    chosen, design, new, found = list[int](), subset.unpenalized * root, basis, []
    for _ in range(min(n_steps, (len(root) - len(basis)) // 3 or 1)):
        taken = products(new)
        along, left = along - residuals @ new.T @ taken, left - np.square(taken).sum(axis=0)
        gains = np.square(along).sum(axis=0) / np.maximum(left, _COLLINEAR)
        # With a margin, so that rounding does not decide between equal columns.
        chosen.append(int(np.argmax(gains >= (1 - 1e-9) * gains.max())))
        own = subset.on_rows(columns.select(np.array(chosen[-1:])).dense()) * root
        size = np.linalg.norm(new := own - own @ basis.T @ basis)
        if size < 1e-6 or not gains.max() > 1e-20 * np.vdot(residuals, residuals):
            break
        basis, design = np.r_[basis, new := new / size], np.r_[design, own]
        coef = np.linalg.lstsq(design.T, residuals.T, None)[0][-len(chosen) :]
        found.append(variances := np.zeros(len(index)))
        variances[chosen] = factor * np.square(coef).mean(axis=1)
    return found or [np.zeros(len(index))]
