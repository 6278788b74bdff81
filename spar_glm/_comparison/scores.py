"""From held-out predictions to the table of a comparison.

Deviances of different families are not comparable, so every score is on the response scale.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._losses.loss import Loss
from .._support.arrays import Floats, Fold


@dataclass(frozen=True)
class Trial:
    """A model's means on each fold's test rows, or None; and what a reader should know."""

    means: Sequence[Floats] | None
    note: str = ""


def tabulate(
    trials: Mapping[Any, Trial], loss: Loss, folds: Sequence[Fold]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table, best model first, and each model's mean squared error in each fold."""
    means = {name: trial.means for name, trial in trials.items() if trial.means is not None}
    if not means:
        reasons = "".join(f"\n  {name}: {trial.note}" for name, trial in trials.items())
        raise ValueError(f"None of the models could be fitted.{reasons}")
    names = pd.Index(list(means), name="model", tupleize_cols=False)
    pooled = loss.held_out(folds)
    mu = np.array([np.hstack(own) for own in means.values()])
    baseline = [
        np.average(loss.y[:, train], 1, loss.weights[train], keepdims=True).repeat(len(test), 1)
        for train, test in folds
    ]
    error = pooled.squared_error(mu)
    relative = error / pooled.squared_error(np.hstack(baseline))
    if np.isin(pooled.y, [0, 1]).all():
        auc = 1 - pooled.measures()["1-auc"](pooled, mu)
        scores = {"brier": error, "rmspe": relative, "auc": auc, "log_loss": _log_loss(pooled, mu)}
    else:
        scores = {"mspe": error, "rmspe": relative, "mae": pooled.absolute_error(mu)}

    by_fold = np.array(
        [
            loss.held_out([fold]).squared_error(np.array([own[k] for own in means.values()]))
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


def _log_loss(loss: Loss, mu: Floats) -> Floats:
    """NaN for a model whose means are not all probabilities."""
    chance = np.where(loss.y == 1, mu, 1 - mu)[:, 0]
    score = -np.log(np.maximum(chance, 1e-15)) @ loss.weights
    return np.where(((mu >= 0) & (mu <= 1)).all(axis=(1, 2)), score, np.nan)


def _corrected_error(differences: Floats, folds: Sequence[Fold]) -> Floats:
    """The standard error of Nadeau and Bengio (2003), from folds × models differences.

    Folds share training rows, and repeats share all rows, so the variance of the mean does not
    fall as 1/folds. The ratio of test to training rows stays, however many repeats are made.
    """
    if len(folds) < 2:
        return np.full(differences.shape[1], np.nan)
    overlap = sum(len(test) for _, test in folds) / sum(len(train) for train, _ in folds)
    return np.sqrt((1 / len(folds) + overlap) * differences.var(axis=0, ddof=1))
