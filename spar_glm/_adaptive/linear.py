"""The linear candidates of an adaptive fit: ridge fits and SPAR ensembles, from dense to sparse."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._folds import Subset
from .._matrix import Rows, union
from .._ridge import cheapest_ridge
from .._spar.draws import dimension_limits, draw_columns, draw_matrices
from .._spar.members import MemberFitter, RidgeMember
from .._spar.projection import DataDrivenCW
from .._spar.screening import ScreeningOptions
from . import settings
from .candidates import Candidate, Learner, Shortlist
from .linear_fits import LinearFit, LinearFits, Member, members_of, reweighted_fits
from .reweighting import RidgePath, ridge_path

# What a ridge fit resembles after at most so many rounds of re-weighting.
_NAMES = {0: "ridge", 2: "elastic-net-like", 6: "lasso-like", np.inf: "very sparse"}


def ridge_candidates(rounds: Sequence[int], suffix: str = "") -> list[Candidate]:
    candidates = []
    for count in rounds:
        name = next(name for most, name in _NAMES.items() if count <= most)
        candidates += [Candidate(name + suffix, "ridge", rounds=count)] * len(settings.MULTIPLES)
    return candidates


@dataclass(frozen=True)
class RidgeCandidates(Learner):
    """The ridge fits on all columns, and those after each of some numbers of `rounds`."""

    rounds: Sequence[int]

    @property
    def candidates(self) -> list[Candidate]:
        return ridge_candidates([0, *self.rounds])

    def fit(self, shortlist: Shortlist) -> LinearFits:
        fits = reweighted_fits(shortlist.first, shortlist.index, shortlist.columns, self.rounds)
        return LinearFits.of(shortlist.subset, fits)


class EnsembleCandidate(Learner):
    """A small SPAR ensemble, screened by one of the ridge fits on all columns."""

    @property
    def candidates(self) -> list[Candidate]:
        return [Candidate("SPAR ensemble", "ensemble")]

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, index, columns = shortlist.subset, shortlist.index, shortlist.columns
        rng = shortlist.rng
        varying, projection = subset.scaling.inverse_sd > 0, DataDrivenCW()
        n_rows = min(int(subset.loss.known.sum(axis=1).min()), settings.MEMBER_ROWS)
        n_members = settings.FOLD_MEMBERS if subset.number else settings.MEMBERS
        alpha = shortlist.first.alphas[settings.SCREENING]
        coef = np.zeros(alpha.shape)
        coef[:, index] = alpha[:, index]
        drawn = draw_columns(coef, varying, n_members, n_rows, ScreeningOptions(), rng)
        limits = dimension_limits(projection, n_rows, int(np.count_nonzero(varying)))
        draws = draw_matrices(projection, coef, drawn, limits, rng)
        member = RidgeMember()
        if subset.loss.distribution.least_squares:
            # The paper's members have no penalty here, so collinear columns give them huge
            # coefficients. For each column, they get that of the least shrunken ridge fit.
            per_column = shortlist.first.fits[-1].penalty / max(int(varying.sum()), 1)
            member = RidgeMember(float(per_column * np.mean(limits)))
        fitter = MemberFitter(member, subset, index, columns, rng, settings.TOLERANCE)
        guess = shortlist.first.fits[settings.SCREENING].solution.eta[0]
        ensemble, converged = fitter.fit(draws, guess)
        etas = ensemble.linear(Rows(columns, subset.all_unpenalized, subset.problem.loss.offset))
        fit = LinearFit(members_of(ensemble, draws), etas.mean(axis=0), converged)
        return LinearFits.of(subset, [fit])


@dataclass(frozen=True)
class SeparateCandidates(Learner):
    """For several responses: the ridge fits of each response on its own.

    The joint fits give all responses the same columns, which helps related responses. But a
    precise response would then have to carry the columns that fit another's noise.
    """

    rounds: Sequence[int]

    @property
    def candidates(self) -> list[Candidate]:
        alone = ridge_candidates([0, *self.rounds], ", each response alone")
        return [one._replace(prior=settings.SEPARATE_PRIOR) for one in alone]

    def fit(self, shortlist: Shortlist) -> LinearFits:
        subset, index, columns = shortlist.subset, shortlist.index, shortlist.columns
        ones, ratios, by_response = np.ones(len(index)), subset.loss.distribution.ratios, []
        shared = cheapest_ridge(subset, columns, ones, len(ratios))
        for own in subset.by_response():
            ridge = replace(shared, subset=own)
            first = RidgePath.of(ridge, ridge_path(ridge, ratios), index, columns, ones)
            by_response.append(reweighted_fits(first, index, columns, self.rounds))
        return LinearFits.of(
            subset, [_stacked(fits, subset) for fits in zip(*by_response, strict=True)]
        )


def _stacked(fits: Sequence[LinearFit], subset: Subset) -> LinearFit:
    """One candidate with the fit of each response."""
    members = [fit.members[0] for fit in fits]
    columns = union((member.columns for member in members), len(subset.scaling.table))
    coef = np.zeros((len(members), len(columns)))
    for out, member in zip(coef, members, strict=True):
        out[np.searchsorted(columns, member.columns)] = member.coef[0]
    joined = Member(columns, coef, np.concatenate([member.unpenalized for member in members]))
    return LinearFit(
        [joined], np.concatenate([f.eta for f in fits]), all(f.converged for f in fits)
    )
