"""Making the noise of the rows independent and equally large, and removing the null model."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import orth

from .._folds import Subset
from .._inference.rows import FEW_DATES, dummies, numbered, series_of, unit
from .._support import Floats, Indices, UnfittableError, cached_property

# The variances are learned from about so many rows at most.
_ROWS = 400
_ITERATIONS, _LEAST_DF = 12, 5


@dataclass(frozen=True)
class Noise:
    """The covariance of the rows' noise, up to a factor, and the unpenalised `terms` × rows.

    Each row has its own `variance`, and the rows of one of the `groups` share a random effect of
    the variance `shared`. If they are `averaged`, each group counts as one row. `filter` takes out
    strata and serial dependence. The noise has at least the `least_share` of the variance.
    """

    terms: Floats
    variance: Floats
    groups: Indices
    filter: Callable[[Floats], Floats]
    averaged: bool
    shared: float = 0.0
    least_share: float = 0.0

    @classmethod
    def of(
        cls, subset: Subset, residuals: Floats, precision: Floats, terms: Floats, averaged: bool
    ) -> "Noise":
        """Before any variance is learned. `residuals` show how rows in time depend on others."""
        inputs = subset.loss.inputs
        whiten: Callable[[Floats], Floats] = np.asarray
        groups = numbered(subset.rows if inputs.groups is None else inputs.groups)
        if inputs.strata is not None:
            terms = np.r_[terms, dummies(inputs.strata)]
        if inputs.time is not None and (dates := numbered(inputs.time)).max() + 1 < FEW_DATES:
            terms = np.r_[terms, dummies(dates)]
        elif inputs.time is not None:
            series, terms = series_of(subset, dates, groups, unit(residuals[None], 0), terms)
            whiten = series.whiten
        noise = cls(terms, precision.mean() / precision, groups, whiten, averaged)
        if noise.df < _LEAST_DF:
            raise UnfittableError(
                f"Only {noise.df} degrees of freedom are left beyond the unpenalised terms"
                f"{', once each group counts as one row' * noise.is_collapsed}, and at least "
                f"{_LEAST_DF} are needed. Use more rows, or fewer unpenalised terms."
            )
        return noise

    @property
    def has_groups(self) -> bool:
        """Whether any rows share a group."""
        return bool(self.groups.max() + 1 < len(self.groups))

    @property
    def is_collapsed(self) -> bool:
        """Whether `whiten` gives fewer values than there are rows."""
        return self.averaged and self.has_groups

    @property
    def is_learned(self) -> bool:
        """Whether there is more to learn than a common factor."""
        return (self.has_groups and not self.averaged) or np.ptp(self.variance) > 1e-9

    @property
    def df(self) -> int:
        """The number of independent values that the unpenalised terms leave."""
        return self.basis.shape[1] - len(self.basis)

    @cached_property
    def _members(self) -> sparse.csr_array:
        """Groups × rows: each group's direction of length 1, among rows of equal variance."""
        precision, rows = 1 / self.variance, np.arange(len(self.groups))
        entries = np.sqrt(precision / np.bincount(self.groups, precision)[self.groups])
        return sparse.csr_array((entries, (self.groups, rows)))

    def whiten(self, values: Floats) -> Floats:
        """Anything × rows, on a scale where the noise is white."""
        values = self.filter(values) / np.sqrt(self.variance)
        if self.is_collapsed:
            return (self._members @ values.T).T / np.sqrt(np.bincount(self.groups))
        if not self.shared:
            return values
        kept = (1 + self.shared * np.bincount(self.groups, 1 / self.variance)) ** -0.5
        return values - (self._members.T @ ((self._members @ values.T).T * (1 - kept)).T).T

    @cached_property
    def basis(self) -> Floats:
        """The whitened unpenalised terms, made orthonormal."""
        return orth(unit(self.whiten(self.terms), 1e-3).T, 1e-9).T

    def __call__(self, values: Floats) -> Floats:
        """Whitened values, less their part in the unpenalised terms."""
        return self.project(self.whiten(values))

    def project(self, white: Floats) -> Floats:
        """Values that are already white, less their part in the unpenalised terms."""
        return white - white @ self.basis.T @ self.basis

    def by_unit(self, values: Floats) -> Floats:
        """A value for each whitened row, added up over the independent units."""
        return values if self.is_collapsed else np.bincount(self.groups, values)

    def learned(self, residuals: Floats, gram: Callable[[Indices], Floats]) -> "Noise":
        """With the variances that make some residuals most likely, beside the columns' `gram`.

        Weights and variance functions are seldom the whole truth, so a part of the noise may be
        equal in all rows. For counts, that part is their overdispersion.
        """
        if not self.is_learned:
            return self
        order = np.random.default_rng(0).permutation(self.groups.max() + 1)[self.groups]
        if np.bincount(order).max() > _ROWS / 20:  # or a few large groups would be all there is
            order = np.random.default_rng(0).permutation(len(order))
        rows = np.sort(np.argsort(order, kind="stable")[: max(_ROWS, 2 * len(self.terms))])
        groups, own = self.groups[rows], self.variance[rows]
        kernels = [gram(rows), np.diag(own), np.eye(len(rows)), 1.0 * (groups == groups[:, None])]
        root = own**-0.5
        kernels = [kernel * root * root[:, None] for kernel in kernels[: 3 + self.has_groups]]
        terms, residuals = (self.filter(v)[:, rows] * root for v in (self.terms, residuals[None]))
        _, unequal, equal, *shared = _variance_components(np.array(kernels), terms, residuals)
        variance = unequal * self.variance + equal
        size = 1 / np.mean(1 / variance)
        return replace(self, variance=variance / size, shared=max(sum(shared) / size, self.shared))


def _variance_components(kernels: Floats, terms: Floats, residuals: Floats) -> Floats:
    """The factors of some covariances whose sum makes K × rows most likely, beside fixed terms.

    This is MacKay's fixed-point iteration.
    """
    basis = orth(terms.T, 1e-10)
    kernels = kernels - kernels @ basis @ basis.T
    kernels -= basis @ (basis.T @ kernels)
    residuals = residuals - residuals @ basis @ basis.T
    residuals /= np.sqrt(np.square(residuals).sum() / len(residuals)) or 1.0
    traces = np.einsum("bii->b", kernels)
    traces = np.where(traces > 1e-12 * traces.max(), traces, np.inf)
    flat = kernels.reshape(len(kernels), -1) / traces[:, None]
    variances = np.full(len(kernels), 1 / len(kernels))
    for _ in range(_ITERATIONS):
        inverse = np.linalg.inv((variances @ flat).reshape(len(basis), -1) + basis @ basis.T)
        solved = residuals @ inverse
        observed, expected = flat @ (solved.T @ solved).ravel(), flat @ inverse.ravel()
        variances = np.fmax(variances * observed / (len(solved) * expected), 1e-6)
    return variances / traces
