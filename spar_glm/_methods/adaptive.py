"""The adaptive fit, our extension: candidates weighted by their held-out predictions."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._ensemble.equation import Choice, Equation, held_within
from .._losses.loss import Loss
from .._subsets.dispersion import with_dispersion
from .._subsets.problem import Problem
from .._support.arrays import Floats, Fold, Indices
from .._support.errors import UnfittableError
from .._tuning.measures import DEVIANCE
from .._tuning.scorer import Scorer
from .blending import (
    Weights,
    allow_for_extrapolation,
    bound,
    lone_outliers,
    safe_calibration,
    weigh,
)
from .candidates import Blend
from .linear import Pools
from .record import Record, Training, facts_of, figures_of
from .views import View


def fit_blend(
    problem: Problem, seed: int, folds: Sequence[Fold], views: Sequence[View]
) -> tuple[Record, Training]:
    """Fit the candidates on all rows and in each fold, weigh them, and score the blend."""
    row_sets = [problem.rows, *(train for train, _ in folds)]
    problem = with_dispersion(problem, row_sets)
    fitted = zip(*(view.fit(problem, row_sets, seed) for view in views), strict=True)
    loss, pools = problem.loss, [sum(others, first) for first, *others in fitted]
    groups = [group for view in views for group in view.groups]
    seen, kinds, ratios, rounds, prior = zip(*(one for own in groups for one in own), strict=True)
    edges = np.cumsum([len(group) for group in groups])[:-1]
    departures = [np.concatenate([pool.departures for pool in own]) for own in pools]
    nulls = [own.first.null_eta for own in pools]

    scorer, nonlinear = Scorer(loss, folds, DEVIANCE), len(groups) > 1
    weights, scores, n_extrapolated = _weigh_all(
        scorer, nulls[1:], departures[1:], np.array(prior), nonlinear
    )
    etas, equations, converged = [], [], True
    for own, changes, (shares, factor), rows in zip(
        pools, departures, weights, row_sets, strict=True
    ):
        eta = own.first.null_eta + np.tensordot(factor * shares, changes, 1)
        equation = own.equation(np.split(factor * shares, edges))
        if nonlinear and loss.distribution.explosive:
            eta, equation = _limited(eta, equation, loss, rows)
        etas.append(loss.offset + eta)
        equations.append(equation)
        converged &= bool(np.concatenate([pool.converged for pool in own])[shares > 0].all())

    judged = list(zip(etas[1:], nulls[1:], scorer.judged, strict=True))
    held_out = [loss.distribution.mean(eta[:, rows]) for eta, _, rows in judged]
    null_etas = [(null + loss.offset)[:, rows] for _, null, rows in judged]
    training = Training(problem, scorer, loss.distribution.mean(etas[0]), scorer.by_row(held_out))
    full, (shares, factor) = pools[0].first, weights[0]
    by_group = np.split(factor * shares, edges)
    ensemble, members = full.weighted(by_group[0])
    effects = linear_score = None
    if nonlinear:
        effects = _effects(pools[0], by_group, problem.source.shape[1])
        linear = [own[: edges[0]] for own in departures[1:]]
        linear_score = _score_alone(scorer, nulls[1:], linear, np.array(prior[: edges[0]]))
    described = list(seen), list(kinds), np.array(ratios), np.array(rounds)
    owners = full.member_candidate[members]
    blend = Blend(*described, scores, shares, factor, owners, n_extrapolated, linear_score)
    record = Record(
        method="fit_adaptive",
        seed=seed,
        converged=converged,
        scored_on="folds",
        screening_coef=full.screened.coef,
        screening_penalty=full.screened.penalty,
        heavy_tailed=full.heavy_tailed,
        ensemble=ensemble,
        parts=equations[0].parts,
        limits=equations[0].limits,
        draws=[full.draws[k] for k in members if k < len(full.draws)],
        blend=blend,
        effects=effects,
        choice=Choice(len(ensemble), 0.0),
        **facts_of(problem, scorer, null_etas),
        **figures_of(training, etas[0], held_out, equations[1:], null_etas),
    )
    return record, training


def _effects(pools: Pools, weights: Sequence[Floats], n_columns: int) -> Floats:
    """The blend's K average slopes along each standardised column."""
    effects = np.zeros((len(pools.first.null_coef), n_columns))
    for pool, own in zip(pools, weights, strict=True):
        columns, slopes = pool.slopes(own)
        effects[:, columns] += slopes
    return effects


def _limited(eta: Floats, equation: Equation, loss: Loss, rows: Indices) -> tuple[Floats, Equation]:
    """Both held just beyond the usual range, so that a prediction there is still warned of."""
    limits = loss.take(rows).usual_range(eta[:, rows])[1]
    limits += 1e-3 * np.diff(limits) * [-1, 1]
    return held_within(eta, limits), replace(equation, limits=limits)


def _score_alone(
    scorer: Scorer, nulls: Sequence[Floats], departures: Sequence[Floats], prior: Floats
) -> float:
    """The out-of-fold score of a blend of some of the candidates."""
    try:
        weights = _weigh_all(scorer, nulls, departures, prior)[0][1:]
    except UnfittableError:
        return np.inf
    loss, means = scorer.loss, []
    for null, own, (shares, factor), rows in zip(
        nulls, departures, weights, scorer.judged, strict=True
    ):
        eta = loss.offset + null + np.tensordot(factor * shares, own, 1)
        means.append(loss.distribution.mean(eta[None, :, rows]))
    return float(scorer.score(means)[0][0])


def _weigh_all(
    scorer: Scorer,
    nulls: Sequence[Floats],
    departures: Sequence[Floats],
    prior: Floats,
    stack: bool = False,
) -> tuple[list[Weights], Floats, int]:
    """The weights of the whole and of each fold, the candidates' scores, and the extrapolated rows.

    A fold's weights never see its responses, so that the blend's score is not optimistic.
    """
    distribution, folds = scorer.loss.distribution, scorer.folds
    pooled, plain, bounded = scorer.loss.held_out(folds), [], []
    for null, own, (train, _), rows in zip(nulls, departures, folds, scorer.judged, strict=True):
        eta = np.concatenate([null[None], null + own])
        plain.append(eta[..., rows])
        bounded.append(bound(eta, train)[..., rows])
    eta, within = np.dstack(plain), np.dstack(bounded)
    scores = pooled.deviance(distribution.mean(pooled.offset + eta[1:]))
    most = np.inf if stack else safe_calibration(pooled, eta, within)  # `_limited` serves then
    judged = allow_for_extrapolation(pooled, eta, within)
    pooled = replace(pooled, offset=pooled.offset + judged[0])
    gains, null_means = judged[1:] - judged[0], distribution.mean(pooled.offset)

    # An overflow in a row that was bounded does not rule a candidate out; an invalid mean does.
    shown = pooled.deviance(distribution.mean(pooled.offset + gains))
    prior = prior * np.isfinite(shown if distribution.always_valid else scores)
    if not (prior.any() and np.isfinite(pooled.deviance(null_means))):
        raise UnfittableError(
            f"Every candidate predicts some held-out means outside the range of "
            f"{distribution.name}. {distribution.link_advice()}"
        )
    # Where a rare unpenalised level has separated a fold, every candidate is equally sure, and one
    # such row that proves them wrong would outweigh all others.
    informative, rows = ~distribution.on_edge(null_means), np.concatenate(scorer.judged)

    informative &= ~lone_outliers(pooled, gains)

    def weights_without(test: Indices) -> Weights:
        others = np.flatnonzero(informative & ~np.isin(rows, test))
        if not len(others):
            return Weights(prior / prior.sum(), 1.0)
        n_rows = len(np.unique(rows[others]))
        shares, factor = weigh(pooled.take(others), gains[..., others], prior, n_rows, stack)
        return Weights(shares, min(factor, most))

    weights = [weights_without(test) for test in (rows[:0], *(test for _, test in folds))]
    extrapolated = weights[0].shares @ (eta != within)[1:].any(axis=1) > 0.5
    return weights, scores, len(np.unique(rows[extrapolated]))
