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
from .._responses import Presenter
from .._scores import DEVIANCE, Scorer, aligned, lean, periods_of
from .._support import Floats, Fold, Mask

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
    trials: Mapping[Any, Trial],
    loss: Loss,
    folds: Sequence[Fold],
    presenter: Presenter,
    by: str,
    also_by_logs: bool,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table with the best model first, and each model's score `by` in each fold.

    If `also_by_logs`, the log score takes the place of that between two models that have one.
    """
    fitted = {name: trial for name, trial in trials.items() if trial.means is not None}
    names = pd.Index(list(fitted), name="model", tupleize_cols=False)
    scores, by_fold = _scores(list(fitted.values()), loss, folds, presenter, by)
    if np.isnan(error := (-1 if by in HIGHER_IS_BETTER else 1) * scores[by]).all():
        raise ValueError(f"score={by!r} is undefined on these folds. Choose another score.")
    notes, logs = {name: trial.note for name, trial in trials.items()}, scores["log_score"]
    beaten = also_by_logs & (logs > np.nanmin(logs, initial=np.inf))
    best = int(np.nanargmin(np.where(beaten, np.nan, error)))
    difference, std_error, worse, erratic = _against(best, error, by_fold, folds, by)
    if also_by_logs:
        likeliest, logs_by_fold = (
            int(np.nanargmin(logs)),
            _log_scores(list(fitted.values()), loss, folds)[1],
        )
        behind, of_behind, less_likely, _ = _against(
            likeliest, logs, logs_by_fold, folds, "log_score"
        )
        worse = less_likely | (worse & ~(beaten & (likeliest == best)))
        for k in np.flatnonzero(less_likely):
            note = f"its log score is {behind[k]:.2g} (std err {of_behind[k]:.2g}) behind that of"
            notes[names[k]] = "; ".join(
                filter(None, [notes[names[k]], f"{note} {names[likeliest]}"])
            )
    verdict = np.where(worse, "worse", "cannot tell").astype(object)
    verdict[best] = "best"
    for name in names[erratic & worse]:
        notes[name] = "; ".join(filter(None, [notes[name], "far off in some folds"]))

    log_score = scores.pop("log_score")
    columns = scores | {"difference": difference, "std_error": std_error, "verdict": verdict}
    table = pd.DataFrame(columns | {"note": "", "log_score": log_score}, names)
    order = [*names[np.lexsort((difference, worse & also_by_logs, verdict != "best"))]]
    order += [name for name in trials if name not in fitted]
    table = table.reindex(pd.Index(order, name="model", tupleize_cols=False))
    table["verdict"], table["note"] = table["verdict"].fillna("failed"), [*map(notes.get, order)]
    return table, pd.DataFrame(by_fold, pd.RangeIndex(len(folds), name="fold"), names)


def _against(
    best: int, error: Floats, by_fold: Floats, folds: Sequence[Fold], by: str
) -> tuple[Floats, Floats, Mask, Mask]:
    """Each model's distance from the `best`, its standard error, and whether it is clearly worse.

    The last marks those that are worse only because they are far off in some folds.
    """
    difference = np.where(error == error[best], 0, error - error[best])
    std_error = _corrected_error(by_fold - by_fold[:, [best]], folds)
    # A model that is far off in a few folds has a huge standard error, which must not excuse it.
    most = _MOST_ERROR * _corrected_error(by_fold[:, [best]], folds).item()
    most = np.inf if by in HIGHER_IS_BETTER or not most > 0 else most
    critical = critical_value(len(folds))
    clear, erratic = difference > critical * std_error, difference > critical * most
    return difference, std_error, clear | erratic, erratic & ~clear


def _log_scores(
    trials: Sequence[Trial], loss: Loss, folds: Sequence[Fold]
) -> tuple[Floats, Floats]:
    """Each model's mean log score, and the same as folds × models."""
    tests = [test for _, test in folds]
    counts = loss.inputs.freq_weights[np.concatenate(tests)]
    logs = np.array([np.nan * counts if t.log_scores is None else t.log_scores for t in trials])
    starts = np.cumsum([0, *map(len, tests[:-1])])
    by_fold = np.add.reduceat(logs * counts, starts, 1) / np.add.reduceat(counts, starts)
    return logs @ counts / counts.sum(), by_fold.T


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
        scores[name] = _across_folds(measures[name], Scorer(loss, folds, DEVIANCE), means)
        # Pooling would rank and classify the rows by their folds' intercepts.
        scores[name][[trial.flat for trial in trials]] = chance[name]

    scores["log_score"], logs_by_fold = _log_scores(trials, loss, folds)
    if by == "log_score":
        return scores, logs_by_fold
    each = zip(folds, zip(*means, strict=True), strict=True)
    return scores, np.array([measures[by](loss.held_out([f]), np.array(own)) for f, own in each])


def _across_folds(measure: Any, scorer: Scorer, means: Sequence[Sequence[Floats]]) -> Floats:
    """Each model's score by a measure that compares rows; see `aligned` and `periods_of`."""
    pooled, (mean, link) = (
        scorer.loss.held_out(scorer.folds),
        (scorer.loss.distribution.mean, scorer.loss.distribution.link),
    )
    if lean(scorer):
        means = [list(map(mean, aligned(scorer, list(map(link, own))))) for own in means]
    mu, periods = np.array([np.hstack(own) for own in means]), periods_of(scorer)
    if not periods.any():
        return measure(pooled, mu)
    sets = [np.flatnonzero(periods == k) for k in np.unique(periods)]
    return (
        pd.DataFrame([measure(pooled.take(rows), mu[..., rows]) for rows in sets])
        .mean()
        .to_numpy(copy=True)
    )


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
