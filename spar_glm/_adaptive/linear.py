"""The linear candidates of an adaptive fit: ridge fits, from dense to sparse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from .._folds import Subset, leading, read_for_priors
from .._matrix import for_reuse, union
from .._ridge import cheapest_ridge
from .._support import norms
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .linear_fits import LinearFit, LinearFits, reweighted_fits
from .reweighting import RidgePath, ridge_path, scaled_path


def ridge_candidates(iterations: Sequence[int], suffix: str = "") -> list[Candidate]:
    """The candidates on all columns, and those after each of some iterations of re-weighting."""
    names = (settings.NAMES[iteration] + suffix for iteration in (0, *iterations))
    return [Candidate(name, "ridge") for name in names for _ in settings.MULTIPLES]


@dataclass(frozen=True)
class RidgeCandidates(Learner):
    """The ridge fits on all columns, and those after each of some `iterations`.

    Those of some `learned` iterations, with a ridge, are fitted again under the prior variances.
    """

    iterations: Sequence[int]
    learned: Sequence[int] = ()
    learned_prior: float = 1.0

    @property
    def candidates(self) -> list[Candidate]:
        again = ridge_candidates(self.learned, ", learned variances") if self.learned else []
        return ridge_candidates(self.iterations) + [
            one._replace(kind="prior", prior=self.learned_prior) for one in again
        ]

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, index, columns = shortlist.subset, shortlist.index, shortlist.columns
        fits = reweighted_fits(shortlist.first, index, columns, self.iterations)
        if self.learned and shortlist.priors.are_equal:
            iterations = np.repeat([0, *self.iterations], len(settings.MULTIPLES))
            fits += list(compress(fits, np.isin(iterations, [0, *self.learned])))
        elif self.learned:
            fits += self._under_priors(shortlist)
        return LinearFits.of(subset, fits)

    def _under_priors(self, shortlist: Shortlist) -> list[LinearFit]:
        """On the shortlist and on the columns that taught the priors, which are often all."""
        subset, variances = shortlist.subset, shortlist.priors.variances
        index = np.union1d(shortlist.index, read_for_priors(subset.problem))
        scaled = replace(subset, scaling=subset.scaling.times(scale := np.sqrt(variances)))
        columns = for_reuse(scaled.columns(shortlist.source, index))
        first = scaled_path(subset, index, columns)
        kept = leading(norms(first.alphas[first.pilot]), len(shortlist.index), None)
        fits = reweighted_fits(first, index[kept], columns.select(kept), self.learned)
        return [fit._replace(coef=fit.coef * scale[fit.columns]) for fit in fits]


@dataclass(frozen=True)
class SeparateCandidates(Learner):
    """For several responses: the ridge fits of each response on its own.

    The joint fits give all responses the same columns, which helps related responses. But a
    precise response would then have to carry the columns that fit another's noise.
    """

    iterations: Sequence[int]

    @property
    def candidates(self) -> list[Candidate]:
        alone = ridge_candidates(self.iterations, ", each response alone")
        return [one._replace(prior=settings.SEPARATE_PRIOR) for one in alone]

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, index, columns = shortlist.subset, shortlist.index, shortlist.columns
        ones, ratios, by_response = np.ones(len(index)), subset.loss.distribution.ratios, []
        shared = cheapest_ridge(subset, columns, ones, len(ratios))
        for own in subset.by_response():
            ridge = replace(shared, subset=own)
            first = RidgePath.of(ridge, ridge_path(ridge, ratios), index, columns, ones)
            by_response.append(reweighted_fits(first, index, columns, self.iterations))
        return LinearFits.of(
            subset, [_stacked(fits, subset) for fits in zip(*by_response, strict=True)]
        )


def _stacked(fits: Sequence[LinearFit], subset: Subset) -> LinearFit:
    """One candidate with the fit of each response."""
    columns = union((fit.columns for fit in fits), len(subset.scaling.table))
    coef = np.zeros((len(fits), len(columns)))
    for out, fit in zip(coef, fits, strict=True):
        out[np.searchsorted(columns, fit.columns)] = fit.coef[0]
    unpenalized, eta = np.vstack([f.unpenalized for f in fits]), np.vstack([f.eta for f in fits])
    return LinearFit(columns, coef, unpenalized, eta, all(fit.converged for fit in fits))
