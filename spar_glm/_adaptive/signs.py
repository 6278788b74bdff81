"""Candidates that follow the signs of an annotation, such as the effects in an earlier study.

Prior variances use only a statistic's size. With its sign it also gives a score for each row, as a
polygenic score does, and a few rows are enough to learn how much that score is worth.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .._folds import leading
from .._matrix import HeldColumns
from .._matrix.columns import MAX_HELD_VALUES
from .._support import Floats, Indices, norms
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .column_sets import ColumnSet
from .linear_fits import LinearFits, ridge_fits
from .reweighting import scaled_path, shortlist_size


@dataclass(frozen=True)
class SignedCandidates(Learner):
    """Ridge fits on some columns `index`, and on a score for each row of `directions`."""

    index: Indices
    directions: Floats

    @classmethod
    def of(cls, directions: Floats, n_rows: int) -> "SignedCandidates":
        """On the columns of which the annotations expect most."""
        size = min(shortlist_size(n_rows), max(MAX_HELD_VALUES // n_rows, 1))
        index = leading(norms(directions), size, None)
        return cls(index, directions[:, index].astype(float))

    @property
    def reads(self) -> Indices:
        return self.index

    @property
    def candidates(self) -> list[Candidate]:
        name = "ridge, with the annotations' signs"
        return [Candidate(name, "signs", prior=settings.ANNOTATED_PRIOR)] * settings.N_RIDGES

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, size = shortlist.subset, len(self.index)
        values = subset.columns(shortlist.source, self.index).dense()
        own, weights = subset.on_rows(values), subset.loss.weights
        loadings = np.array([_jointly(one, own, weights) for one in self.directions])
        loadings /= np.sqrt(np.square(loadings @ own) @ weights)[:, None] + 1e-300
        # The scores have the same prior variance as all the columns together.
        variances = shortlist.priors.variances[self.index]
        shares = np.r_[variances / variances.sum(), [1 / len(loadings)] * len(loadings)]
        columns = HeldColumns(np.r_[values, loadings @ values])
        both = ColumnSet(subset, np.arange(len(shares)), columns)
        fits = [
            fit._replace(
                columns=self.index, coef=fit.coef[:, :size] + fit.coef[:, size:] @ loadings
            )
            for fit in ridge_fits(both, scaled_path(both, np.sqrt(shares)))
        ]
        return LinearFits.of(subset, fits)


def _jointly(direction: Floats, values: Floats, weights: Floats) -> Floats:
    """The coefficients of a ridge fit whose columns have these statistics when taken one at a time.

    Otherwise a cluster of correlated columns would count once for each of them (Vilhjálmsson and
    others 2015). The correlations are those in the subset's own rows.
    """
    penalty = settings.SIGNED_PENALTY * len(values) / min(values.shape)
    shape = len(values), len(values)
    hessian = LinearOperator(
        shape, lambda b: values @ (b @ values * weights) + penalty * b, dtype=float
    )
    return cg(hessian, direction, atol=0)[0]
