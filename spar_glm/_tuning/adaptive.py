"""The adaptive fit, our extension: a blend of candidates from ridge-like to lasso-like.

Out-of-fold predictions decide the candidates' weights, and the blend is one linear model.
"""

from dataclasses import replace

import numpy as np

from .._core.arrays import Floats, Indices
from .._core.candidates import CANDIDATES, Candidates, fit_candidates
from .._core.ensemble import Choice, Ensemble
from .._core.errors import UnfittableError
from .._core.family import Response
from .._core.sample import Problem
from .blending import Weights, prior_shares, weigh
from .holdout import Holdouts
from .measures import MEASURES
from .record import (
    Blend,
    Finished,
    Origin,
    Record,
    cross_validated,
    null_deviance,
    scored,
    training_deviance,
    usual_range,
)
from .splits import Folds


def fit_blend(problem: Problem, folds: Folds, seed: int) -> Finished:
    """Fit the candidates on all rows and in each fold, weigh them, and score the blend."""
    response, distribution = problem.response, problem.response.distribution
    full, *parts = fit_candidates(problem, [problem.rows, *(train for train, _ in folds)], seed)
    tests = [test for _, test in folds]
    holdouts = Holdouts(tests, response, MEASURES["deviance"])
    pooled = holdouts.pooled
    null = [part.null_eta[test] for part, test in zip(parts, tests, strict=True)]
    departures = np.hstack(
        [part.departures[:, test] for part, test in zip(parts, tests, strict=True)]
    )
    held_out = response.take(pooled)
    held_out = replace(held_out, offset=held_out.offset + np.concatenate(null))

    scores = held_out.deviance(distribution.mean(held_out.offset + departures))
    null_score = float(held_out.deviance(distribution.mean(held_out.offset)))
    prior = prior_shares(distribution) * np.isfinite(scores)
    if not (prior.any() and np.isfinite(null_score)):
        raise UnfittableError(
            f"Every candidate predicts some held-out means outside the range of "
            f"{distribution.name}. {distribution.link_advice()}"
        )

    # Where a rare unpenalised level has separated a fold, every candidate is equally sure, and one
    # such row that proves them wrong would drown all others.
    informative = ~distribution.on_edge(distribution.mean(held_out.offset))

    def weights_without(rows: Indices) -> Weights:
        others = np.flatnonzero(informative & ~np.isin(pooled, rows))
        if not len(others):
            return Weights(prior / prior.sum(), 1.0)
        n_rows = len(np.unique(pooled[others]))
        return weigh(held_out.take(others), departures[:, others], prior, n_rows)

    # A fold is scored with weights that never saw its responses, so the score is not flattered.
    weights, *fold_weights = map(weights_without, [np.empty(0, int), *tests])
    blended = list(zip(parts, fold_weights, strict=True))
    ensemble, members = _ensemble(full, weights)
    means = _means(full, weights, response)
    origin = Origin(
        method="fit_adaptive",
        seed=seed,
        converged=all(p.converged[w.shares > 0].all() for p, w in [(full, weights), *blended]),
        nobs=len(response.y),
        null_deviance=null_deviance(problem),
        winsorize=problem.winsorize,
        measure=holdouts.measure.name,
        scored_on="folds",
        null_score=null_score,
        n_folds=len(folds),
        binary=response.binary and distribution.binomial,
        draws=[full.draws[k] for k in members if k < len(full.draws)],
        screening_coef=full.screening_coef,
        screening_penalty=full.screening_penalty,
    )
    kinds, ratios, rounds = zip(*CANDIDATES, strict=True)
    blend = Blend(
        list(kinds),
        np.array(ratios),
        np.array(rounds),
        scores,
        weights.shares,
        weights.calibration,
        full.member_candidate[members],
    )
    deviance = training_deviance(problem, means)
    usual = usual_range(problem, _linear(full, weights, response))
    choice = Choice(len(ensemble), 0.0)
    record = Record(origin, ensemble, choice, blend=blend, deviance=deviance, usual_range=usual)
    fold_means = [_means(*fold, response)[test] for fold, test in zip(blended, tests, strict=True)]
    finished = scored(Finished(record, means, None), holdouts, fold_means)
    predictors = [_ensemble(*fold)[0].combined() for fold in blended]
    return cross_validated(finished, problem, holdouts, predictors, fold_means)


def _means(candidates: Candidates, weights: Weights, response: Response) -> Floats:
    return response.distribution.mean(_linear(candidates, weights, response))


def _linear(candidates: Candidates, weights: Weights, response: Response) -> Floats:
    departure = weights.calibration * weights.shares @ candidates.departures
    return response.offset + candidates.null_eta + departure


def _ensemble(candidates: Candidates, weights: Weights) -> tuple[Ensemble, Indices]:
    """The members that have weight, each recalibrated, and their positions among all."""
    owner, everyone = candidates.member_candidate, candidates.members
    shares = (weights.shares / np.bincount(owner))[owner]
    members = np.flatnonzero(shares)
    coef = everyone.coef[members] * weights.calibration
    coef.eliminate_zeros()
    null = candidates.null_coef
    base = null + weights.calibration * (everyone.base[members] - null)
    return replace(everyone, coef=coef, base=base, weights=shares[members]).compact(), members
