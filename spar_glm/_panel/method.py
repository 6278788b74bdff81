"""Projection predictive selection (Piironen, Paasiniemi and Vehtari 2020), with a nested score.

The non-linear blend is the *teacher*: its linear predictors are the response without much of its
noise. Predictors are chosen to imitate them, and a small ridge GLM is fitted to the teacher's
means. Each fold repeats all of this on its own training rows, for all sizes at once, and on
the model's own columns as well as on their ranks. One teacher serves both.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._adaptive.reweighting import shortlist_size
from .._fitted import (
    Bounds,
    Choice,
    Clipped,
    Ensemble,
    Equation,
    Fitting,
    HeldOut,
    PanelPath,
    Predicted,
    Predictor,
    Training,
    reference_of,
)
from .._folds import Problem, Subset, correlate, leading, standardize
from .._losses import Loss
from .._matrix import HeldColumns, Rows, for_reuse, heavy_tailed_share, union
from .._scores import DEVIANCE, Scorer, over_folds
from .._solver import Primal, Solution, solve
from .._support import Floats, Fold, Indices, UnfittableError, each, norms
from .._support.rounding import rounded_range
from .details import Panel
from .selection import Selector
from .teachers import Teacher, fit_teachers

# The sizes that are tried unless a larger one is asked for, and the stand-ins kept for each.
MOST_PREDICTORS, _STAND_INS = 30, 20
# The ridge penalty of the selection, on standardised columns, is this times the share of the
# deviance that the teacher leaves unexplained out of fold. The refit has a part of that, times
# the same share again: a weak signal needs shrinking, and a strong one should keep its size.
_PENALTY, _REFIT_SHARE = 0.3, 1 / 3
# The rows that the teacher is sure of must count too, or nothing would hold their predictions.
_PLAIN_SHARE = 1 / 6
# The limit of Jarque and Bera's statistic, which about one normal column in 2,000 exceeds.
_NOT_NORMAL = 40


class _Taught(NamedTuple):
    """The panels on one set of rows. `stand_ins` are those of each predictor that was chosen."""

    path: PanelPath
    predictors: Indices
    stand_ins: Sequence[tuple[Indices, Floats]]
    teacher: Predicted
    converged: bool


class _Scores(NamedTuple):
    """Each size's out-of-fold deviance, its standard error, and the deviance as folds × sizes."""

    score: Floats
    std_error: Floats
    by_fold: Floats


def fit_panel(
    problem: Problem,
    seed: int,
    folds: Sequence[Fold],
    size: int | None,
    predictors: Indices,
    may_rank: bool,
) -> Fitting:
    """Fit the panels of all sizes. `predictors` has the first column of each column's predictor."""
    # A fold's refit must leave some rows to spare.
    room = min(len(train) for train, _ in folds) - len(problem.unpenalized) - 2
    most = max(min(max(size or 0, MOST_PREDICTORS), room), 1)
    whole, *by_fold = fit_teachers(replace(problem, given_groups=None), seed, folds)
    problem = replace(problem, loss=replace(problem.loss, distribution=whole.loss.distribution))
    scorer, imitate = Scorer(problem.loss, folds, DEVIANCE), partial(_imitate, most, predictors)

    def with_folds(view: Problem, first: _Taught) -> tuple[list[_Taught], _Scores]:
        jobs = [(view, teacher, False) for teacher in by_fold]
        taught = [first, *each(imitate, jobs, "Fitting panels", problem.n_threads)]
        return taught, _scores(scorer, taught)

    if not len((first := imitate(problem, whole, True)).predictors):
        raise UnfittableError(
            "No penalised predictor varies beyond the unpenalised terms, so there is no panel."
        )
    taught, scores = with_folds(problem, first)
    if may_rank and not (problem.transform or problem.winsorize):  # a model cannot have both
        on_ranks = imitate(view := replace(problem, transform="rank"), whole, True)
        leading_ones = (own.predictors[: size or MOST_PREDICTORS] for own in (first, on_ranks))
        if _any_skewed(problem, np.union1d(*leading_ones)):
            ranked = with_folds(view, on_ranks)
            if _ranks_are_better(scores, ranked[1], size):
                return _fitting(view, scorer, *ranked, size, True)
    return _fitting(problem, scorer, taught, scores, size, False)


def _fitting(
    problem: Problem,
    scorer: Scorer,
    taught: Sequence[_Taught],
    scores: _Scores,
    size: int | None,
    ranked: bool,
) -> Fitting:
    """The fit from the panels on all rows, and then those of each fold."""
    whole, *by_fold = taught
    count = len(whole.predictors)
    held_out = [
        _held_out(one.path, 1, one.teacher, rows)
        for one, rows in zip(by_fold, scorer.scored, strict=True)
    ]
    index = whole.path.equations[0].ensemble.index
    heavy_tailed = heavy_tailed_share(whole.path.rows.columns, len(index), problem.rows)
    converged = all(one.converged for one in taught)
    teacher = Training(
        problem, scorer, whole.teacher, held_out, whole.path.null_eta, converged, heavy_tailed
    )
    entries = [
        (one.predictors[:, None] == whole.predictors).T @ np.arange(1, len(one.predictors) + 1)
        for one in by_fold
    ]
    stand_ins, correlations = map(np.array, zip(*whole.stand_ins, strict=True))
    paths = [one.path for one in taught]
    panel = Panel(
        equations=[equation.compact() for equation in whole.path.equations[:count]],
        predictors=whole.predictors,
        fold_entries=np.array(entries),
        score=scores.score,
        std_error=scores.std_error,
        stand_ins=stand_ins,
        correlations=correlations,
        size=min(size or 1, count),
        asked=size,
        rule=None if size else "1se",
        blend_score=teacher.scores[0],
        ranked=ranked,
    )
    panel = panel if size else replace(panel, size=panel.size_by("1se"))
    predictor, training = resize(
        panel, whole.path.null_coef, replace(teacher, paths=paths, teacher=teacher)
    )
    assert training is not None
    return Fitting(predictor, panel, training)


def resize(
    panel: Panel, null_coef: Floats | None, training: Training | None
) -> tuple[Predictor, Training | None]:
    """The predictor of a panel at its size, and any training rows with its predictions."""
    equation, reference = panel.equations[panel.size - 1], None
    if training:
        training, path = _predictions(training, panel.size), training.paths[0]
        ensemble = path.equations[0].ensemble
        own = ensemble.index, ensemble.scaling, path.rows.columns
        reference = reference_of(training.problem, *own, equation.ensemble.index)
    predictor = Predictor(
        ensemble=equation.ensemble,
        choice=Choice(1, 0.0),
        bounds=equation.bounds,
        null_coef=null_coef,
        reference=reference,
    )
    return predictor, training


def _predictions(training: Training, size: int) -> Training:
    (whole, *paths), distribution = training.paths, training.problem.loss.distribution
    held_out = [
        _held_out(path, size, path.predict(size, distribution), rows)
        for path, rows in zip(paths, training.scorer.scored, strict=True)
    ]
    return replace(training, fitted=whole.predict(size, distribution), held_out=held_out)


def _held_out(path: PanelPath, size: int, predicted: Predicted, rows: Indices) -> HeldOut:
    predicted = Predicted(*(values[:, rows] for values in predicted))
    return HeldOut(path.equations[size - 1], predicted, path.null_eta[:, rows])


def _scores(scorer: Scorer, taught: Sequence[_Taught]) -> _Scores:
    """Score every size that the fit on all rows has.

    Some folds are harder for every model. If the gain over the null model varies less than the
    deviance does, as it always does for survival, that gives the standard error.
    """
    distribution, means, count = scorer.loss.distribution, [], len(taught[0].predictors)
    for (path, *_), rows in zip(taught[1:], scorer.scored, strict=True):
        own = [path.predict(size + 1, distribution).mu for size in range(count)]
        means.append(np.array([*own, distribution.mean(path.null_eta)])[..., rows])
    score, std_error = scorer.score(means)
    by_fold = scorer.by_fold(means)
    gains = by_fold[:, :-1] - by_fold[:, -1:]
    return _Scores(score[:-1], np.fmin(std_error[:-1], over_folds(gains)), by_fold[:, :-1])


def _ranks_are_better(own: _Scores, ranks: _Scores, size: int | None) -> bool:
    """Whether ranks gain a standard error, at the size that was asked for or else at their best.

    The columns' own units are easier to read, so they stay otherwise. To be far off in one fold
    gives the paired gain a huge standard error, and then that of the ranks' score counts.
    """
    if not len(ranks.score):
        return False
    errors = [np.nan_to_num(one.score, nan=np.inf, posinf=np.inf) for one in (own, ranks)]
    j, k = (min(size, len(one)) - 1 if size else int(one.argmin()) for one in errors)
    paired = over_folds(own.by_fold[:, [j]] - ranks.by_fold[:, [k]]).item()
    return bool(errors[1][k] + np.fmin(paired, ranks.std_error[k]) < errors[0][j])


def _any_skewed(problem: Problem, columns: Indices) -> bool:
    """Whether a column is clearly not normal. If none is, ranks can only have won by chance."""
    values = problem.source.take(columns)[:, problem.rows].astype(float)
    values -= np.nanmean(values, axis=1, keepdims=True)
    values /= np.nanstd(values, axis=1, keepdims=True)
    skewness, excess = np.nanmean(values**3, axis=1), np.nanmean(values**4, axis=1) - 3
    return bool((len(problem.rows) * (skewness**2 / 6 + excess**2 / 24) > _NOT_NORMAL).any())


def _imitate(
    most: int, predictors: Indices, problem: Problem, teacher: Teacher, with_stand_ins: bool
) -> _Taught:
    """The selection on the teacher's rows, and the refit at each size."""
    problem = replace(problem, rows=teacher.rows, loss=teacher.loss)
    (subset,) = standardize(problem, [problem.rows], gram=False)
    eta = teacher.eta[:, subset.rows]
    # If the teacher is the null model, the residuals still put the columns in an order.
    target = eta - subset.null.eta[0]
    if np.abs(target).max() <= 1e-9 * np.abs(eta).max() + 1e-300:
        target = subset.null_derivatives[0] / subset.loss.weights
    index = _shortlist(subset, teacher.effects, target, predictors)
    columns = for_reuse(subset.columns(problem.source.near(index), index))
    selector = Selector(subset, columns, predictors[index], _working_weights(subset.loss, eta))
    penalty = _PENALTY * teacher.unexplained
    spans = selector.select(target, penalty, most)
    stand_ins = [selector.stand_ins(span, _STAND_INS) for span in spans if with_stand_ins]
    used = union(spans, len(index))
    rows = Rows(
        HeldColumns(columns.select(used).dense()), subset.all_unpenalized, problem.loss.offset
    )
    slots = [np.searchsorted(used, span) for span in spans]
    penalty *= _REFIT_SHARE * teacher.unexplained
    equations, converged = _refit(subset, index[used], rows, slots, eta, penalty)
    equations += equations[-1:] * (most - len(equations))
    return _Taught(
        PanelPath(equations, rows, Clipped.of(subset, None), subset.null.coef[0]),
        np.array([predictors[index[span[0]]] for span in spans], int),
        [(index[places], correlations) for places, correlations in stand_ins],
        teacher.fitted,
        converged and teacher.converged,
    )


def _working_weights(loss: Loss, teacher: Floats) -> Floats:
    """How much an error in each row's linear predictor would cost: more where a count is large."""
    own = loss.imitating(teacher)
    curvature = own.derivatives(teacher, own.y)[1]
    return (1 - _PLAIN_SHARE) * curvature / curvature.sum() + _PLAIN_SHARE * loss.weights


def _shortlist(subset: Subset, effects: Floats, target: Floats, predictors: Indices) -> Indices:
    """The columns that lead by their effect in the blend, or by their correlation with it."""
    size = shortlist_size(len(subset.rows))
    if len(predictors) <= size:
        return np.arange(len(predictors))
    (marginal,) = correlate([subset], [target * subset.loss.weights])
    best = [leading(norms(own), size // 2, subset.problem.blocks) for own in (effects, marginal)]
    return np.flatnonzero(np.isin(predictors, predictors[np.concatenate(best)]))


def _refit(
    subset: Subset,
    index: Indices,
    rows: Rows,
    slots: Sequence[Indices],
    teacher: Floats,
    penalty: float,
) -> tuple[list[Equation], bool]:
    """The equation of each size, from the `slots` that each predictor has in `index`."""
    loss, null, n_terms = subset.loss.imitating(teacher), subset.null, len(subset.unpenalized)
    order = np.concatenate([np.empty(0, int), *slots])
    design = np.r_[subset.unpenalized, subset.on_rows(rows.columns.dense())[order]]
    design = subset.loss.inputs.terms_within_strata(design)
    sizes = np.cumsum([len(own) for own in slots] or [0])
    start = Solution.at(loss, null.coef, null.coef @ design[:n_terms])
    curvature = loss.derivatives(start.eta[0], start.mu[0])[1].sum()
    system = Primal([design[: n_terms + size] for size in sizes], n_terms, penalty * curvature)
    solution, equations = solve(loss, system, start.widened(len(sizes), len(design))), []
    if loss.distribution is subset.loss.distribution:
        solution = _on_the_response(subset, solution)
    scalings = subset.scaling[index], subset.unpenalized_scaling
    for size, coef, eta in zip(sizes, solution.coef, solution.eta, strict=True):
        places = np.argsort(order[:size])
        entries = np.array([0, size]), order[places], coef[:, n_terms + places]
        equation = Equation(Ensemble(index, *entries, coef[None, :, :n_terms], *scalings))
        linear, terms = eta - loss.offset, equation.terms(subset.unpenalized)
        bounds = Bounds.around(subset.loss, linear, terms)
        if bounds and heavy_tailed_share(rows.columns.select(order[:size]), size, subset.rows):
            bounds = _without_room_above(bounds, subset.loss, linear, terms)
        equations.append(replace(equation, bounds=bounds))
    return equations, bool(solution.converged.all())


def _without_room_above(bounds: Bounds, loss: Loss, linear: Floats, terms: Floats) -> Bounds:
    """Bounds that keep the penalised part from giving a greater mean than in any training row.

    A few rows decide the slope of a column with a long tail, and new rows often lie beyond them.
    Under a link such as the log, that error is multiplied. Folds seldom hold such a row.
    """
    ends = rounded_range(linear - terms, loss.weights)
    means = loss.distribution.mean(np.quantile(linear + loss.offset, [0, 1], axis=1).T)
    return replace(bounds, ends=np.where(means > means[:, ::-1], ends, bounds.ends))


def _on_the_response(subset: Subset, fits: Solution) -> Solution:
    """Refit the intercept and the unpenalised terms to the response itself.

    The teacher is an average of linear predictors, so its risks and counts are too low on the
    whole. Afterwards a panel's average to the observed ones, as any GLM's do.
    """
    block, coef = subset.unpenalized, fits.coef.copy()
    start = Solution.at(subset.loss, 0 * coef[..., : len(block)], fits.eta - subset.loss.offset)
    change = solve(subset.loss, Primal([block] * len(coef), len(block), 0.0), start)
    coef[..., : len(block)] += change.coef
    return replace(change, coef=coef, converged=fits.converged & change.converged)
