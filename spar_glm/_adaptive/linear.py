"""The linear candidates of an adaptive fit: ridge fits, from dense to sparse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from .._folds import Subset, leading, read_for_priors
from .._matrix import for_reuse, union
from .._support import norms
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .column_sets import ColumnSet
from .linear_fits import LinearFit, LinearFits, ridge_fits
from .reweighting import scaled_path, sparser_paths


def ridge_candidates(iterations: Sequence[int], suffix: str = "") -> list[Candidate]:
    """The candidates on all columns, and those after each of some iterations of re-weighting."""
    return [Candidate(settings.NAMES[k] + suffix, "ridge") for k in _of_each(iterations)]


def _of_each(iterations: Sequence[int]) -> list[int]:
    """The iteration of each candidate, which is 0 for the ridge fits."""
    return [0] * settings.N_RIDGES + [k for k in iterations for _ in settings.MULTIPLES]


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
        listed = shortlist.listed
        sparser = sparser_paths(shortlist.first, listed, self.iterations)
        fits = shortlist.ridges + ridge_fits(listed, *sparser)
        if self.learned and shortlist.priors.are_equal:
            fits += list(
                compress(fits, [k in (0, *self.learned) for k in _of_each(self.iterations)])
            )
        elif self.learned:
            fits += self._under_priors(shortlist)
        return LinearFits.of(listed.subset, fits)

    def _under_priors(self, shortlist: Shortlist) -> list[LinearFit]:
        """On the shortlist and on the columns that taught the priors, which are often all."""
        subset, scale = shortlist.subset, np.sqrt(shortlist.priors.variances)
        index = union([shortlist.listed.index, read_for_priors(subset.problem)], len(scale))
        columns = for_reuse(subset.columns(shortlist.source, index)).scaled(scale[index])
        first = scaled_path(every := ColumnSet(subset, index, columns))
        kept = leading(norms(first.alphas[first.pilot]), len(shortlist.listed.index), None)
        fits = ridge_fits(every, first, *sparser_paths(first, every.select(kept), self.learned))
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
        subset, by_response = shortlist.subset, []
        for own in subset.by_response():
            first = scaled_path(listed := replace(shortlist.listed, subset=own))
            sparser = sparser_paths(first, listed, self.iterations)
            by_response.append(ridge_fits(listed, first, *sparser))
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
