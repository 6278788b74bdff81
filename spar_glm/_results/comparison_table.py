"""From held-out predictions to the table of a comparison.

Deviances of different families are not comparable. So each kind of response names scores that are,
and the log score tells their variance functions apart.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._losses import Loss
from .._responses import Presenter
from .._scores import DEVIANCE, Scorer, aligned, errors_by_units, estimates, lean, periods_of
from .._support import Floats, Fold, Indices, RowInputs, name_some

HIGHER_IS_BETTER = ("auc", "accuracy", "concordance")
# If two models were equally good, their scores would vary alike, and the standard error of the
# difference could be at most twice that of either. A verdict allows for twice as much again.
_MOST_ERROR = 4


class Trial(NamedTuple):
    """A model's means on each fold's scored rows, and the test rows' log scores or else None.

    Models of one `law` differ at most in their links. A `flat` one predicts the same for every row.
    """

    folds: Sequence[Fold]
    means: Sequence[Floats]
    log_scores: Floats | None
    law: Any
    note: str = ""
    flat: bool = False


class Ranking(NamedTuple):
    """The tables of a comparison, and how many standard errors tell two models apart."""

    table: pd.DataFrame
    fold_scores: pd.DataFrame
    score: str
    also_by_logs: bool  # the log score decides between the models that have one
    critical: float


@dataclass(frozen=True)
class Judge:
    """Ranks models that have predicted the same folds of the rows of `loss`."""

    presenter: Presenter
    loss: Loss

    @property
    def names(self) -> list[str]:
        """The columns of the table that are scores. The first is an error."""
        first, *others = self.presenter.comparisons(self.loss)
        return [first, *["rmspe"] * (first != "deviance"), *others, "log_score"]

    def rank(self, trials: Mapping[Any, Trial | str], score: str) -> Ranking:
        """Put the best model first. One that failed has the reason in place of its trial."""
        notes = {name: own if isinstance(own, str) else own.note for name, own in trials.items()}
        if not (fitted := {k: own for k, own in trials.items() if not isinstance(own, str)}):
            reasons = "".join(f"\n  {name}: {note}" for name, note in notes.items())
            raise ValueError(f"None of the models could be fitted.{reasons}")
        (by, also_by_logs), own = self._deciding(score, fitted), list(fitted.values())
        names = pd.Index(list(fitted), name="model", tupleize_cols=False)
        table = pd.DataFrame(list(map(self._scores, own)), names)
        if np.isnan(error := (-1 if by in HIGHER_IS_BETTER else 1) * table[by].to_numpy()).all():
            raise ValueError(f"score={by!r} is undefined on these rows. Choose another score.")
        logs = table.pop("log_score").to_numpy()
        beaten = also_by_logs & (logs > np.nanmin(logs, initial=np.inf))
        best = int(np.nanargmin(np.where(beaten, np.nan, error)))
        difference = np.where(error == error[best], 0, error - error[best])
        std_error, counted, critical = self._errors(own, by, best)
        worse, added = difference > critical * counted, []
        erratic = worse & ~(difference > critical * std_error)
        if also_by_logs:
            behind = logs - logs[likeliest := int(np.nanargmin(logs))]
            of_behind, counted, _ = self._errors(own, "log_score", likeliest)
            less_likely = behind > critical * counted
            worse = less_likely | (worse & ~(beaten & (likeliest == best)))
            for k in np.flatnonzero(less_likely):
                gap = f"{behind[k]:.2g} (std err {of_behind[k]:.2g})"
                added.append((k, f"its log score is {gap} behind that of {names[likeliest]}"))
        for k, note in added + [
            (k, "far off in some folds") for k in np.flatnonzero(erratic & worse)
        ]:
            notes[names[k]] = "; ".join(filter(None, [notes[names[k]], note]))
        verdict = np.where(worse, "worse", "cannot tell").astype(object)
        verdict[best] = "best"

        order = [*names[np.lexsort((difference, worse & also_by_logs, verdict != "best"))]]
        order += [name for name in trials if name not in fitted]
        added_columns = {"difference": difference, "std_error": std_error, "verdict": verdict}
        table = table.assign(**added_columns, note="", log_score=logs)
        table = table.reindex(pd.Index(order, name="model", tupleize_cols=False))
        table["verdict"], table["note"] = (
            table["verdict"].fillna("failed"),
            [*map(notes.get, order)],
        )
        by_fold = pd.concat([pd.Series(self._by_fold(one, by)) for one in own], axis=1)
        by_fold = by_fold.set_axis(names, axis=1).rename_axis("fold")
        return Ranking(table, by_fold, by, also_by_logs, critical)

    def _deciding(self, asked: str, trials: Mapping[Any, Trial]) -> tuple[str, bool]:
        """The score of the table, and whether the log score decides among those that have one."""
        usual, lacking = self.names[0], [k for k, own in trials.items() if own.log_scores is None]
        if asked == "log_score" and lacking:
            raise ValueError(
                f"There is no log score for {name_some(lacking)}, with no likelihood for this "
                f"response. Use score={usual!r}."
            )
        if asked != "auto" or len({own.law for k, own in trials.items() if k not in lacking}) < 2:
            return usual if asked == "auto" else asked, False
        return (usual, True) if lacking else ("log_score", False)

    def _scores(self, trial: Trial) -> dict[str, float]:
        """Every score of a model, on all folds together."""
        pooled, mu = self.loss.held_out(trial.folds), np.hstack(trial.means)[None]
        measures, chance = self.presenter.comparisons(pooled), self.presenter.chance(pooled)
        scores = {name: measure(pooled, mu).item() for name, measure in measures.items()}
        for name in scores.keys() & chance.keys():
            # Pooling would rank and classify the rows by their folds' intercepts.
            scores[name] = chance[name] if trial.flat else self._across_folds(measures[name], trial)
        scores["rmspe"] = next(iter(scores.values())) / self._baseline(trial.folds)
        counts = self.loss.inputs.freq_weights[np.concatenate([test for _, test in trial.folds])]
        logs = np.nan * counts if trial.log_scores is None else trial.log_scores
        scores["log_score"] = np.average(logs, weights=counts)
        return {name: scores.get(name, np.nan) for name in self.names}

    def _baseline(self, folds: Sequence[Fold]) -> float:
        """The first score of each fold's mean training response. A cohort has only its own."""
        if "rmspe" not in self.names:
            return np.nan
        losses = (self.loss.take(train if len(train) else test) for train, test in folds)
        means = np.transpose([(own.y * own.known_weights).sum(axis=1) for own in losses])
        mu = np.repeat(means, [len(test) for _, test in folds], axis=1)
        return self._measure(self.names[0])(self.loss.held_out(folds), mu[None])[0]

    def _measure(self, name: str) -> Any:
        return self.presenter.comparisons(self.loss)[name]

    def _by_fold(self, trial: Trial, name: str) -> Floats:
        """One score of a model in each fold."""
        if name == "rmspe":
            return self._by_fold(trial, self.names[0]) / self._baseline(trial.folds)
        if name != "log_score":
            measure, each = self._measure(name), zip(trial.folds, trial.means, strict=True)
            return np.hstack([measure(self.loss.held_out([fold]), mu[None]) for fold, mu in each])
        scorer = Scorer(self.loss, trial.folds, DEVIANCE)
        counts, numbers = self.loss.inputs.freq_weights[scorer.tested], scorer.fold_numbers
        logs = np.nan if trial.log_scores is None else trial.log_scores
        return np.bincount(numbers, logs * counts) / np.bincount(numbers, counts)

    def _across_folds(self, measure: Any, trial: Trial) -> float:
        """A score by a measure that compares rows; see `aligned` and `periods_of`."""
        scorer, means = Scorer(self.loss, trial.folds, DEVIANCE), trial.means
        pooled, distribution = self.loss.held_out(trial.folds), self.loss.distribution
        if lean(scorer):
            means = list(map(distribution.mean, aligned(scorer, [*map(distribution.link, means)])))
        mu, periods = np.hstack(means)[None], periods_of(scorer)
        if not periods.any():
            return measure(pooled, mu).item()
        sets = [np.flatnonzero(periods == k) for k in np.unique(periods)]
        return pd.Series([measure(pooled.take(rows), mu[..., rows]).item() for rows in sets]).mean()

    def _errors(self, trials: Sequence[Trial], by: str, best: int) -> tuple[Floats, Floats, float]:
        """Each standard error against the `best`, what a verdict counts of it, and Student's t."""
        folds, by_fold = trials[0].folds, np.transpose([self._by_fold(own, by) for own in trials])
        std_error = _corrected_error(by_fold - by_fold[:, [best]], folds)
        # To be far off in a few folds gives a huge standard error, which must not excuse a model.
        most = _MOST_ERROR * _corrected_error(by_fold[:, [best]], folds).item()
        most = np.inf if by in HIGHER_IS_BETTER or not most > 0 else most
        return std_error, np.fmin(std_error, most), float(stats.t.ppf(0.975, len(folds) - 1))


@dataclass(frozen=True)
class RowJudge(Judge):
    """Pairs by row, so that the models may have different folds, or a cohort in their place.

    `inputs` are each model's. Of their groups and times, those that give the largest error count.
    """

    inputs: Sequence[RowInputs]
    overfit: float

    def _errors(self, trials: Sequence[Trial], by: str, best: int) -> tuple[Floats, Floats, float]:
        rows = np.unique(np.concatenate([test for _, test in trials[0].folds]))
        influences = np.array([self._influence(trial, by, rows) for trial in trials])
        found = [
            errors_by_units(
                influences - influences[best], replace(self.loss, inputs=own).take(rows)
            )
            for own in self.inputs
        ]
        errors, n_units = zip(*found, strict=True)
        std_error = np.max(errors, axis=0) * np.sqrt(1 + self.overfit)  # as in `Performance`
        return std_error, std_error, float(stats.t.ppf(0.975, min(n_units) - 1))

    def _influence(self, trial: Trial, name: str, rows: Indices) -> Floats:
        """The influence of each of the `rows` that were held out on one score of a model."""
        if name == "rmspe":
            return self._influence(trial, self.names[0], rows) / self._baseline(trial.folds)
        scorer, loss = Scorer(self.loss, trial.folds, DEVIANCE), self.loss.take(rows)
        if name == "log_score":
            logs = np.nan * scorer.tested if trial.log_scores is None else trial.log_scores
            weights = loss.inputs.freq_weights / loss.inputs.freq_weights.sum()
            return estimates.mean(name, scorer.by_row(logs[None])[0, rows], weights).influence
        if (periods := periods_of(scorer)).any():
            periods = scorer.by_row(periods[None])[0, rows].astype(int)
            loss = replace(loss, inputs=replace(loss.inputs, strata=periods))
        mu = scorer.by_row(scorer.on_test_rows(trial.means))[:, rows]
        return self.presenter.influence(name, loss, mu)


def _corrected_error(differences: Floats, folds: Sequence[Fold]) -> Floats:
    """The standard error of Nadeau and Bengio (2003), from folds × models differences.

    Folds share training rows, and repeats share all rows, so the variance of the mean does not
    fall as 1/folds. The ratio of test to training rows stays, however many repeats are made.
    """
    defined = differences[~np.isnan(differences).all(axis=1)]  # a fold with one class has no AUC
    if len(defined) < 2:
        return np.full(differences.shape[1], np.nan)
    overlap = sum(len(test) for _, test in folds) / sum(len(train) for train, _ in folds)
    return np.sqrt((1 / len(defined) + overlap) * defined.var(axis=0, ddof=1))
