"""From held-out predictions to the table of a comparison.

Deviances of different families are not comparable, so each kind of response names scores that
are: on the response scale, or for survival the one partial likelihood.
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


@dataclass(frozen=True)
class Trial:
    """A model's means on each fold's scored rows, or None; and what a reader should know.

    A `flat` model predicts the same for every row.
    """

    means: Sequence[Floats] | None
    note: str = ""
    flat: bool = False


def tabulate(
    trials: Mapping[Any, Trial], loss: Loss, folds: Sequence[Fold], presenter: Presenter
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table, best model first, and each model's first score in each fold."""
    means = {name: trial.means for name, trial in trials.items() if trial.means is not None}
    if not means:
        reasons = "".join(f"\n  {name}: {trial.note}" for name, trial in trials.items())
        raise ValueError(f"None of the models could be fitted.{reasons}")
    names = pd.Index(list(means), name="model", tupleize_cols=False)
    pooled = loss.held_out(folds)
    mu = np.array([np.hstack(own) for own in means.values()])
    measures, chance = presenter.comparisons(pooled), presenter.chance(pooled)
    scores = {name: measure(pooled, mu) for name, measure in measures.items()}
    for name in scores.keys() & chance.keys():
        # Pooling would rank and classify the rows by their folds' intercepts.
        scores[name][[trials[model].flat for model in means]] = chance[name]
    first = next(iter(measures))
    error, measure = scores[first], measures[first]
    if first in ("mspe", "brier"):
        relative = error / measure(pooled, _training_means(loss, folds))
        scores = {first: error, "rmspe": relative} | scores

    by_fold = np.array(
        [
            measure(loss.held_out([fold]), np.array([own[k] for own in means.values()]))
            for k, fold in enumerate(folds)
        ]
    )
    best = error.argmin()
    difference = error - error[best]
    std_error = _corrected_error(by_fold - by_fold[:, [best]], folds)
    clear = difference > critical_value(len(folds)) * std_error
    verdict = np.where(clear, "worse", "cannot tell").astype(object)
    verdict[best] = "best"
    table = pd.DataFrame(
        scores | {"difference": difference, "std_error": std_error, "verdict": verdict}, names
    ).sort_values("difference", kind="stable")

    order = [*table.index, *(name for name in trials if name not in means)]
    table = table.reindex(pd.Index(order, name="model", tupleize_cols=False))
    table["verdict"] = table["verdict"].fillna("failed")
    table["note"] = [trials[name].note for name in order]
    return table, pd.DataFrame(by_fold, pd.RangeIndex(len(folds), name="fold"), names)


def critical_value(n_folds: int) -> float:
    """How many standard errors tell two models apart, at the 5% level."""
    return float(stats.t.ppf(0.975, n_folds - 1))


def _training_means(loss: Loss, folds: Sequence[Fold]) -> Floats:
    """For each test row, the mean response of its fold's training rows."""
    means = [np.average(loss.y[:, train], 1, loss.weights[train]) for train, _ in folds]
    return np.repeat(np.transpose(means), [len(test) for _, test in folds], axis=1)


def _corrected_error(differences: Floats, folds: Sequence[Fold]) -> Floats:
    """The standard error of Nadeau and Bengio (2003), from folds × models differences.

    Folds share training rows, and repeats share all rows, so the variance of the mean does not
    fall as 1/folds. The ratio of test to training rows stays, however many repeats are made.
    """
    if len(folds) < 2:
        return np.full(differences.shape[1], np.nan)
    overlap = sum(len(test) for _, test in folds) / sum(len(train) for train, _ in folds)
    return np.sqrt((1 / len(folds) + overlap) * differences.var(axis=0, ddof=1))
