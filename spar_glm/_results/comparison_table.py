"""From held-out predictions to the table of a comparison.

Deviances of different families are not comparable. So each kind of response names scores that are,
and the log score tells their variance functions apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._losses import Loss
from .._presenters import Presenter
from .._support import Floats, Fold

HIGHER_IS_BETTER = ("auc", "accuracy", "concordance")
# If two models were equally good, their scores would vary alike, and the standard error of the
# difference could be at most twice that of either. A verdict allows for twice as much again.
_MOST_ERROR = 4


@dataclass(frozen=True)
class Trial:
    """A model's means on each fold's scored rows, or None; and what a reader should know.

    A `flat` model predicts the same for every row. `log_scores` are those of the test rows.
    """

    means: Sequence[Floats] | None
    note: str = ""
    flat: bool = False
    log_scores: Floats | None = None


def score_names(presenter: Presenter, loss: Loss) -> list[str]:
    """The columns of the table that are scores. The first is an error."""
    first, *others = presenter.comparisons(loss)
    return [first, *["rmspe"] * (first != "deviance"), *others, "log_score"]


def tabulate(
    trials: Mapping[Any, Trial], loss: Loss, folds: Sequence[Fold], presenter: Presenter, by: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table with the best model first, and each model's score `by` in each fold."""
    fitted = {name: trial for name, trial in trials.items() if trial.means is not None}
    names = pd.Index(list(fitted), name="model", tupleize_cols=False)
    scores, by_fold = _scores(list(fitted.values()), loss, folds, presenter, by)
    sign = -1 if by in HIGHER_IS_BETTER else 1
    if np.isnan(error := sign * scores[by]).all():
        raise ValueError(f"score={by!r} is undefined on these folds. Choose another score.")
    best = np.nanargmin(error)
    difference = np.where(error == error[best], 0, error - error[best])
    std_error = _corrected_error(by_fold - by_fold[:, [best]], folds)
    # A model that is far off in a few folds has a huge standard error, which must not excuse it.
    most = _MOST_ERROR * _corrected_error(by_fold[:, [best]], folds).item()
    most = np.inf if sign < 0 or not most > 0 else most
    critical = critical_value(len(folds))
    clear, erratic = difference > critical * std_error, difference > critical * most
    verdict = np.where(clear | erratic, "worse", "cannot tell").astype(object)
    verdict[best] = "best"
    notes = {name: trial.note for name, trial in trials.items()}
    for name in names[erratic & ~clear]:
        notes[name] = "; ".join(filter(None, [notes[name], "far off in some folds"]))

    log_score = scores.pop("log_score")
    columns = scores | {"difference": difference, "std_error": std_error, "verdict": verdict}
    table = pd.DataFrame(columns | {"note": "", "log_score": log_score}, names)
    order = [*table.sort_values("difference", kind="stable").index]
    order += [name for name in trials if name not in fitted]
    table = table.reindex(pd.Index(order, name="model", tupleize_cols=False))
    table["verdict"], table["note"] = table["verdict"].fillna("failed"), [*map(notes.get, order)]
    return table, pd.DataFrame(by_fold, pd.RangeIndex(len(folds), name="fold"), names)


def _scores(
    trials: Sequence[Trial], loss: Loss, folds: Sequence[Fold], presenter: Presenter, by: str
) -> tuple[dict[str, Floats], Floats]:
    """Every score of each model on all folds together, and the score `by` as folds × models."""
    pooled, means = loss.held_out(folds), [trial.means or () for trial in trials]
    measures, chance = presenter.comparisons(pooled), presenter.chance(pooled)
    mu, first = np.array([np.hstack(own) for own in means]), next(iter(measures))
    if "rmspe" in (names := score_names(presenter, pooled)):
        baseline = measures[first](pooled, _training_means(loss, folds))
        measures["rmspe"] = lambda held_out, mu: measures[first](held_out, mu) / baseline
    scores = {name: measures[name](pooled, mu) for name in names[:-1]}
    for name in scores.keys() & chance.keys():
        # Pooling would rank and classify the rows by their folds' intercepts.
        scores[name][[trial.flat for trial in trials]] = chance[name]

    tests = [test for _, test in folds]
    counts = loss.inputs.freq_weights[np.concatenate(tests)]
    logs = np.array([np.nan * counts if t.log_scores is None else t.log_scores for t in trials])
    scores["log_score"] = logs @ counts / counts.sum()
    if by == "log_score":
        starts = np.cumsum([0, *map(len, tests[:-1])])
        return scores, (
            np.add.reduceat(logs * counts, starts, 1) / np.add.reduceat(counts, starts)
        ).T
    each = zip(folds, zip(*means, strict=True), strict=True)
    return scores, np.array([measures[by](loss.held_out([f]), np.array(own)) for f, own in each])


def critical_value(n_folds: int) -> float:
    """How many standard errors tell two models apart, at the 5% level."""
    return float(stats.t.ppf(0.975, n_folds - 1))


def _training_means(loss: Loss, folds: Sequence[Fold]) -> Floats:
    """For each test row, the mean response of its fold's training rows."""
    means = [(own.y * own.known_weights).sum(axis=1) for own in (loss.take(f[0]) for f in folds)]
    return np.repeat(np.transpose(means), [len(test) for _, test in folds], axis=1)


def _corrected_error(differences: Floats, folds: Sequence[Fold]) -> Floats:
    """The standard error of Nadeau and Bengio (2003), from folds × models differences.

    Folds share training rows, and repeats share all rows, so the variance of the mean does not
    fall as 1/folds. The ratio of test to training rows stays, however many repeats are made.
    """
    differences = differences[
        ~np.isnan(differences).all(axis=1)
    ]  # as a fold with one class has no AUC
    if len(differences) < 2:
        return np.full(differences.shape[1], np.nan)
    overlap = sum(len(test) for _, test in folds) / sum(len(train) for train, _ in folds)
    return np.sqrt((1 / len(differences) + overlap) * differences.var(axis=0, ddof=1))
