"""Comparing fitted results row by row: on a second cohort, or on their out-of-fold predictions."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from .._fitted import Training
from .._losses import Loss
from .._results.cohort import Cohort
from .._results.comparison import ComparedOn, Comparison
from .._results.comparison_table import RowJudge
from .._results.results import SPARResults
from .._scores import DEVIANCE, Scorer
from .._support import Floats, Fold, NotAvailableError, check_choice, numerics
from .refitting import Responses, common_rows, trial_of

_REMEDY = "Pass a second cohort as data, or compare the unfitted models, which then share folds."
# A fit's loss of the rows that are compared, its folds, and its means on their scored rows.
_Predictions = tuple[Loss, Sequence[Fold], Sequence[Floats]]


def on_a_cohort(
    results: Mapping[Any, SPARResults], data: Any, groups: Any, score: str
) -> Comparison:
    """Compare the results on the rows of `data` that all of them can predict."""
    cohorts, responses = {}, {}
    for name, fit in results.items():
        cohorts[name] = cohort = Cohort(fit, data, groups=groups)
        if count := cohort.n_recalibrated() or cohort.n_trained():
            raise ValueError(
                f"{name!r} was fitted or recalibrated on {count} of these {len(cohort.kept)} rows, "
                "so they would flatter it. Use other rows, or leave data out to compare the "
                "out-of-fold predictions."
            )
        loss = fit._presenter.for_comparison(cohort.loss)[1]
        endog = loss.y.T if fit._encoder.response.coding.indicators else loss.endog
        rows = np.asarray(cohort.new.data.positions)[cohort.kept]
        responses[name] = Responses(fit._encoder, rows, endog, cohort.loss.inputs)
    common, predictions = common_rows(responses), {}
    for name, cohort in cohorts.items():
        at = responses[name].rows.searchsorted(common)
        means = results[name]._presenter.means(cohort.eta[:, at], cohort.mu[:, at], 0.0)
        predictions[name] = cohort.loss.take(at), [(at[:0], np.arange(len(at)))], [means]
    return _compared(results, predictions, score)


def out_of_fold(results: Mapping[Any, SPARResults], score: str) -> Comparison:
    """Compare results of the same rows, each of which has predicted them in folds of its own."""
    trainings = {name: _with_folds(name, fit) for name, fit in results.items()}
    for (name, own), (other, theirs) in permutations(trainings.items(), 2):
        same = np.array_equal(results[name]._design.rows, results[other]._design.rows)
        if not same or len(np.setxor1d(own.scorer.tested, theirs.scorer.tested)):
            raise ValueError(f"{name!r} and {other!r} did not hold out the same rows. {_REMEDY}")
    common_rows({name: Responses.of(fit._design) for name, fit in results.items()})
    for (name, own), (other, theirs) in permutations(trainings.items(), 2):
        groups = theirs.problem.groups
        if groups is not None and any(
            np.isin(groups[b], groups[a]).any() for a, b in own.scorer.folds
        ):
            raise ValueError(
                f"The folds of {name!r} split the groups or the copies of rows that {other!r} "
                f"keeps together, which flatters it. Fit both with the same groups=. {_REMEDY}"
            )
    predictions, overfit = {}, 0.0
    with numerics():
        for name, own in trainings.items():
            loss, folds, means = (
                own.scorer.loss,
                own.scorer.folds,
                [f.predicted.mu for f in own.held_out],
            )
            means = list(results[name]._presenter.compared_means(loss, folds, means))
            predictions[name], overfit = (loss, folds, means), max(overfit, own.overfit)
    return _compared(results, predictions, score, overfit)


def _with_folds(name: Any, fit: SPARResults) -> Training:
    if (training := fit._training) is None:
        reason = (
            "it lost its training rows, as results do in load(), remove_data() or recalibrate()"
        )
    elif not training.scorer.n_folds:
        reason = "it was fitted without folds"
    elif training.optimistic:
        reason = "its folds reuse draws that have seen their test rows"
    else:
        return training
    raise NotAvailableError(
        f"{name!r} has no out-of-fold predictions to compare: {reason}. {_REMEDY}"
    )


def _compared(
    results: Mapping[Any, SPARResults],
    predictions: Mapping[Any, _Predictions],
    score: str,
    overfit: float = 0.0,
) -> Comparison:
    first, (loss, folds, _) = next(iter(results.values())), next(iter(predictions.values()))
    inputs = [own.inputs for own, *_ in predictions.values()]
    judge = RowJudge(*first._presenter.for_comparison(loss), inputs, overfit)
    check_choice("score", score, ["auto", *judge.names])
    with numerics():
        trials = {k: trial_of(judge, results[k]._presenter, *own) for k, own in predictions.items()}
        ranking = judge.rank(trials, score)
    scorer = Scorer(loss, folds, DEVIANCE)
    methods = ", ".join(dict.fromkeys(fit._fitted.details.method for fit in results.values()))
    setting = ComparedOn(
        str(first._encoder.endog_name),
        len(np.unique(scorer.tested)),
        methods,
        scorer.forward,
        judge.presenter.comparison_note,
        "own folds" if scorer.n_folds else "cohort",
    )
    return Comparison(ranking, None, setting)
