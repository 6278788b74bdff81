"""The adaptive fit, our extension: a blend of candidates from ridge-like to lasso-like.

Out-of-fold predictions decide the candidates' weights, and the blend is one linear model.
"""

from dataclasses import replace

import numpy as np

from .._ensemble.ensemble import Choice, Ensemble
from .._losses.glm import Response
from .._subsets.splits import Folds
from .._subsets.subset import Problem
from .._support.arrays import Floats, Indices
from .._support.errors import UnfittableError
from .._tuning.measures import MEASURES
from .._tuning.scorer import Holdouts
from .blending import Weights, allow_for_extrapolation, bound, prior_shares, weigh
from .candidates import CANDIDATES, Candidates, fit_candidates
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


def fit_blend(problem: Problem, folds: Folds, seed: int) -> Finished:
    """Fit the candidates on all rows and in each fold, weigh them, and score the blend."""
    response, distribution = problem.response, problem.response.distribution
    full, *parts = fit_candidates(problem, [problem.rows, *(train for train, _ in folds)], seed)
    tests = [test for _, test in folds]
    holdouts = Holdouts(tests, response, MEASURES["deviance"])
    pooled = holdouts.pooled
    held_out = response.take(pooled)
    etas = [np.vstack([part.null_eta, part.null_eta + part.departures]) for part in parts]
    plain = np.hstack([eta[:, test] for eta, test in zip(etas, tests, strict=True)])
    null_score, *scores = held_out.deviance(distribution.mean(held_out.offset + plain)).tolist()

    bounded = np.hstack([bound(eta, *fold) for eta, fold in zip(etas, folds, strict=True)])
    judged = allow_for_extrapolation(held_out, plain, bounded)
    departures = judged[1:] - judged[0]
    held_out = replace(held_out, offset=held_out.offset + judged[0])
    # An overflow in a row that was bounded does not rule a candidate out; an invalid mean does.
    shown = held_out.deviance(distribution.mean(held_out.offset + departures))
    prior = prior_shares(distribution) * np.isfinite(shown if distribution.always_valid else scores)
    if not (prior.any() and np.isfinite(held_out.deviance(distribution.mean(held_out.offset)))):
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
        np.array(scores),
        weights.shares,
        weights.calibration,
        full.member_candidate[members],
        len(np.unique(pooled[weights.shares @ (plain != bounded)[1:] > 0.5])),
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
