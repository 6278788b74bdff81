"""The adaptive fit, our extension: candidates weighted by their held-out predictions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple, cast

import numpy as np

from .._fitted import (
    Bounds,
    Choice,
    Equation,
    Fitting,
    HeldOut,
    Predicted,
    Predictor,
    Training,
    reference_of,
)
from .._folds import Problem, tuning_folds
from .._losses import Loss
from .._matrix import heavy_tailed_share, union
from .._ridge import with_dispersion
from .._scores import DEVIANCE, Scorer
from .._support import Floats, Fold, Indices, Stream, UnfittableError, cached_property
from . import settings
from .candidates import Candidate, LearnerFits
from .details import Blend
from .linear_fits import LinearFits, weighted_sum
from .views import Fitted, View, views_of
from .weights import Evidence, Weights, weigh


@dataclass(frozen=True)
class _Candidates:
    """All candidates on one set of `rows`. The linear ones come first, and are joined."""

    rows: Indices
    own_view: Fitted
    linear: LinearFits
    others: Sequence[LearnerFits]

    @cached_property
    def etas(self) -> Floats:
        """The linear predictors without the offset: the null model's, then each candidate's."""
        null = self.linear.null_eta
        increments = [fits.increments for fits in (self.linear, *self.others)]
        return null + np.concatenate([np.zeros((1, *null.shape)), *increments])

    def split(self, weights: Weights) -> list[Floats]:
        """The factors of the linear candidates, and those of each other learner's."""
        sizes = [len(fits.converged) for fits in (self.linear, *self.others)]
        return np.split(weights.factors, np.cumsum(sizes)[:-1], axis=1)

    def converged(self, weights: Weights) -> bool:
        """Whether all candidates that have a weight converged."""
        flags = np.concatenate([fits.converged for fits in (self.linear, *self.others)])
        return bool(flags[weights.shares.any(axis=0)].all())

    def blend(self, weights: Weights, loss: Loss) -> tuple[Equation, Predicted]:
        """The equation of the blend, and its predictions for all rows."""
        own, *factors = self.split(weights)
        mean = self.linear.part(own)
        mean = replace(mean, unpenalized=mean.unpenalized + self.linear.null_coef)
        parts = [fits.part(f) for fits, f in zip(self.others, factors, strict=True) if f.any()]
        equation, null, rows = Equation(mean, parts), self.etas[0], self.rows
        eta = null + weighted_sum(weights.factors, self.etas[1:] - null)
        terms = equation.terms(self.own_view.unpenalized)
        bounds = Bounds.around(loss.take(rows), eta[:, rows], terms[:, rows])
        eta, clipped = eta + loss.offset, self.own_view.clipped.amount(equation)
        held = bounds.hold(eta, loss.offset, terms, clipped) if bounds else eta
        predicted = Predicted(held, loss.distribution.mean(held), eta + clipped)
        return replace(equation, bounds=bounds), predicted


class Blended(NamedTuple):
    """The candidates on some rows and in their folds, with the weights that those folds give."""

    candidates: list[Candidate]
    whole: _Candidates
    by_fold: Sequence[_Candidates]
    evidence: Sequence[Evidence]
    weights: Weights
    equation: Equation
    training: Training

    def effects(self) -> Floats:
        """The blend's K average slopes along each standardised column."""
        whole = self.whole
        effects = np.zeros((len(whole.linear.null_coef), len(whole.linear.scaling.table)))
        for fits, factors in zip(
            (whole.linear, *whole.others), whole.split(self.weights), strict=True
        ):
            if factors.any():
                columns, slopes = fits.slopes(factors)
                effects[:, columns] += slopes
        return effects

    def held_out_calibration(self) -> Floats:
        """Each response's calibration factor for the blend's own out-of-fold predictions.

        The blend's factor is fitted to the rows that chose its weights, which flatters noise.
        """
        gains = np.hstack([fold.predicted.eta - fold.null_eta for fold in self.training.held_out])
        scored, evidence = np.arange(gains.shape[1]), []
        for own, gain in zip(self.evidence, np.split(gains, len(self.evidence)), strict=True):
            one = Evidence(own.loss.take(scored), gain[None], own.rows[scored], np.ones(1))
            evidence.append(one.without(scored[:0]))
        return weigh(evidence).calibration


def fit_blends(
    problem: Problem, seed: int, plans: Sequence[tuple[Indices, Sequence[Fold]]], nonlinear: bool
) -> list[Blended]:
    """A blend for each set of rows with its folds. Rows that several need are fitted once."""
    needs = []
    for rows, folds in plans:
        all_folds = _with_inner_folds(replace(problem, rows=rows), folds, seed)
        if nonlinear and problem.given_groups is not None:
            # A kernel predicts a row from its relatives, which folds by family would never reward.
            # So the weights also see folds that part them. The score is still that of a new family.
            parted = replace(problem, rows=rows).grouped(problem.given_groups)
            rng = Stream.FOLDS.rng(seed, len(all_folds))
            all_folds += tuning_folds(settings.INNER_FOLDS, parted, rng)
        needs.append((rows, folds, all_folds))
    row_sets = {
        own.tobytes(): own for rows, _, folds in needs for own in (rows, *(f[0] for f in folds))
    }
    problem = with_dispersion(problem, list(row_sets.values()))
    candidates, fits = _fit_candidates(problem, list(row_sets.values()), seed, nonlinear)
    numbers, blends = {key: k for k, key in enumerate(row_sets)}, []
    for rows, folds, all_folds in needs:
        own = [numbers[some.tobytes()] for some in (rows, *(train for train, _ in all_folds))]
        blends.append(
            _blend(
                problem.of_subsets(rows, own), folds, all_folds, candidates, [fits[k] for k in own]
            )
        )
    return blends


def _blend(
    problem: Problem,
    folds: Sequence[Fold],
    all_folds: Sequence[Fold],
    candidates: list[Candidate],
    fits: Sequence[_Candidates],
) -> Blended:
    """Weigh the candidates by `all_folds`, and score the blend on the first ones, its `folds`."""
    (whole, *by_fold), loss = fits, problem.loss
    scorer, prior = Scorer(loss, folds, DEVIANCE), np.array([one.prior for one in candidates])
    evidence = evidence_of(loss, all_folds, [own.etas for own in by_fold], prior)
    weights = weigh([own.without(problem.rows[:0]) for own in evidence])
    held_out, converged = _held_out(scorer, by_fold, evidence)
    equation, fitted = whole.blend(weights, loss)
    predictions = fitted, held_out, whole.etas[0] + loss.offset
    training = Training(problem, scorer, *predictions, converged and whole.converged(weights), None)
    return Blended(candidates, whole, by_fold, evidence, weights, equation, training)


def fit_blend(problem: Problem, seed: int, folds: Sequence[Fold], nonlinear: bool) -> Fitting:
    """Fit the candidates on all rows and in each fold, weigh them, and score the blend."""
    (blended,) = fit_blends(problem, seed, [(problem.rows, folds)], nonlinear)
    candidates, whole, by_fold, evidence, weights, equation, training = blended
    problem, scorer, loss = training.problem, training.scorer, training.problem.loss
    ensemble, members = whole.linear.ensemble(whole.split(weights)[0])
    effects = linear_score = None
    if not all(one.linear for one in candidates):
        effects = blended.effects()
        linear_score = _score_alone(scorer, by_fold, evidence, [one.linear for one in candidates])

    screened, (index, listed) = whole.own_view.screened, whole.own_view.listed or (None, None)
    assert screened is not None and index is not None and listed is not None
    names, kinds, views, *_ = map(list, zip(*candidates, strict=True))
    details = Blend(
        screening_coef=screened.coef,
        screening_penalty=screened.penalty,
        name=names,
        view=views,
        kind=kinds,
        deviance_ratio=_deviance_ratios(loss.take(problem.rows), whole.etas[..., problem.rows]),
        score=_scores(scorer, [own.etas[1:] for own in by_fold]),
        weights=weights.shares,
        calibration=weights.calibration,
        member_candidate=members,
        linear_score=linear_score,
    )
    used = union(equation.columns(), problem.source.shape[1])
    predictor = Predictor(
        ensemble=ensemble,
        choice=Choice(len(ensemble), 0.0),
        parts=equation.parts,
        bounds=equation.bounds,
        effects=effects,
        null_coef=whole.linear.null_coef,
        reference=reference_of(problem, index, whole.linear.scaling[index], listed, used),
    )
    heavy_tailed = heavy_tailed_share(listed, len(index), problem.rows)
    return Fitting(predictor, details, replace(training, heavy_tailed=heavy_tailed))


def _held_out(
    scorer: Scorer, by_fold: Sequence[_Candidates], evidence: Sequence[Evidence]
) -> tuple[list[HeldOut], bool]:
    """Each fold's blend, and whether all converged.

    A fold's weights never see its responses, so that the blend's score is not optimistic.
    """
    held_out, converged = [], True
    for own, (_, test), rows in zip(by_fold, scorer.folds, scorer.scored, strict=False):
        weights = weigh([one.without(test) for one in evidence])
        equation, predicted = own.blend(weights, scorer.loss)
        predicted = Predicted(*(values[:, rows] for values in predicted))
        held_out.append(HeldOut(equation, predicted, (own.etas[0] + scorer.loss.offset)[:, rows]))
        converged &= own.converged(weights)
    return held_out, converged


def _with_inner_folds(problem: Problem, folds: Sequence[Fold], seed: int) -> list[Fold]:
    """The folds, and more within the training rows of one whose weights no others could set.

    That is so with a single split. Its score is then that of a whole fit on its training rows.
    """
    all_folds = list(folds)
    for train, test in folds:
        others = np.setdiff1d(np.concatenate([rows for _, rows in all_folds]), test)
        if len(others) >= min(len(test), len(train), settings.LEAST_HELD_OUT):
            continue
        try:
            rng = Stream.FOLDS.rng(seed, len(all_folds))
            all_folds += tuning_folds(settings.INNER_FOLDS, replace(problem, rows=train), rng)
        except UnfittableError as error:
            if not len(others):
                raise UnfittableError(
                    "With a single split, fit_adaptive finds its weights by folds within the "
                    f"training part, and those fail: {error} Give cv a number of folds instead."
                ) from error
    return all_folds


def _fit_candidates(
    problem: Problem, row_sets: Sequence[Indices], seed: int, nonlinear: bool
) -> tuple[list[Candidate], list[_Candidates]]:
    """The candidates with the linear ones first, and their fits on each set of rows."""
    views: list[View] = views_of(problem, nonlinear)
    learners = [learner for view in views for learner in view.candidates]
    order = sorted(range(len(learners)), key=lambda k: not learners[k][0].linear)
    n_linear, fits = sum(learner[0].linear for learner in learners), []
    for rows, *fitted in zip(
        row_sets, *(v.fit(problem, row_sets, seed) for v in views), strict=True
    ):
        by_learner = [fits for own in fitted for fits in own.by_learner]
        linear = reduce(add, (cast(LinearFits, by_learner[k]) for k in order[:n_linear]))
        fits.append(_Candidates(rows, fitted[0], linear, [by_learner[k] for k in order[n_linear:]]))
    return [one for k in order for one in learners[k]], fits


def evidence_of(
    loss: Loss, folds: Sequence[Fold], etas: Sequence[Floats], prior: Floats
) -> list[Evidence]:
    """The evidence for each response."""
    responses = loss.responses()
    parts = zip(*(np.split(own, len(responses), axis=1) for own in etas), strict=True)
    return [Evidence.of(one, folds, own, prior) for one, own in zip(responses, parts, strict=True)]


def _scores(scorer: Scorer, etas: Sequence[Floats]) -> Floats:
    """The out-of-fold deviances of some fits, from each fold's linear predictors on all rows."""
    loss = scorer.loss.held_out(scorer.folds)
    eta = np.dstack([own[..., rows] for own, rows in zip(etas, scorer.scored, strict=False)])
    return loss.deviance(loss.distribution.mean(loss.offset + eta))


def _score_alone(
    scorer: Scorer, by_fold: Sequence[_Candidates], evidence: Sequence[Evidence], kept: list[bool]
) -> float:
    """The out-of-fold score of a linear blend of only some candidates."""
    evidence = [own._replace(prior=own.prior * kept) for own in evidence]
    if not all(own.prior.any() for own in evidence):
        return np.inf
    held_out = _held_out(scorer, by_fold, evidence)[0]
    return float(scorer.score([fold.predicted.mu[None] for fold in held_out])[0][0])


def _deviance_ratios(loss: Loss, etas: Floats) -> Floats:
    """The share of the null model's deviance that each candidate explains on the training rows."""
    null, *others = loss.deviance(loss.distribution.mean(loss.offset + etas))
    return np.clip(np.nan_to_num(1 - np.divide(others, null)), 0, 1)
