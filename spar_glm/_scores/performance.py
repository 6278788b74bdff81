"""The measures that users report, on held-out rows and beside the null model's.

Standard errors come from the rows' influences, summed within groups (Bayle et al. 2020; for the
AUC, DeLong et al. 1988). The spread over folds would not do: five folds give a noisy one,
stratified folds too small a one, and a fold of one row has no AUC.

Out of fold, those errors are too small for the distance from the final fit's true score. Each row
is also a training row for the others, so a pair of rows enters the score twice. On noise that
doubles the variance, and for a fit that hardly depends on its rows it adds nothing. So the variance
is multiplied by one plus the fit's `overfit`, from 0 to 1. Student's t
then allows for few units. Its degrees of freedom are at most a fifth of the rows: in simulations
of 40 rows the errors had such heavy tails, since a fit that is lucky in its folds is overfitted.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from .._losses import Loss
from .._support import Floats, Indices, Positive, Scores, StdErrors, quiet
from .estimates import Estimate
from .scorer import DEVIANCE, Scorer
from .units import groups_of, stretches_of

# The measures by which a model can beat another: those where lower is better, and the others.
_ERRORS = ("rmse", "mae", "brier", "log_loss")
_RANKED = (*_ERRORS, "r2", "auc", "accuracy", "balanced_accuracy", "concordance")
_GUESSES = {"r2": 0.0, "auc": 0.5, "concordance": 0.5}


@dataclass(frozen=True)
class Performance:
    """A measure of one output in each position, from `n_units` independent rows or groups."""

    measure: list[str]
    output: Indices
    model: Scores
    std_error: StdErrors
    null_model: Scores
    difference_std_error: StdErrors
    n_units: Positive

    @classmethod
    def of(
        cls,
        scorer: Scorer,
        model: list[Estimate],
        null: list[Estimate],
        chance: dict[str, float],
        flat: bool,
        overfit: float,
    ) -> "Performance":
        """From the estimates of a model and of its null model, which is `flat` if it is constant.

        `chance` has what a guess attains. A fold's intercept leans away from its test rows, so
        pooled null models rank and classify worse. That must not count as a gain for the model.
        """
        for k, one in enumerate(null if scorer.n_folds else ()):
            guess = (chance | {"correlation": 0.0}).get(one.name)
            if guess is not None and (flat or one.value < guess) and not np.isnan(model[k].value):
                null[k] = one._replace(value=guess, influence=np.zeros(len(one.influence)))
            elif flat and one.name == "calibration_slope":
                null[k] = Estimate.unknown(one.name, len(one.influence))

        own, others = (np.array([one.influence for one in side]) for side in (model, null))
        errors, n_units = _errors(np.r_[own, own - others], scorer)
        if scorer.n_folds:
            errors = errors.reshape(2, -1)
            level = _error_of_the_level(model, errors[0])
            errors *= np.sqrt(1 + overfit)
            errors[0] = np.hypot(errors[0], level)
            n_rows = scorer.loss.inputs.freq_weights[np.unique(scorer.tested)].clip(1).sum()
            errors *= stdtrit(min(n_units - 1, max(n_rows / 5, 2)), 0.975) / ndtri(0.975)
        # A perfect share has no spread, yet one more row could change it by this much.
        least = np.array(
            [1 / one.among if one.among else one.name in chance for one in model], float
        )
        least /= _effective_rows(own[[one.name in _RANKED for one in model]], scorer)
        std_error, of_difference = np.maximum(errors.reshape(2, -1), least)
        names, values, _, outputs, _ = zip(*model, strict=True)
        nulls = np.array([one.value for one in null])
        figures = np.array(values), std_error, nulls, of_difference
        return cls(list(names), np.array(outputs), *figures, n_units)

    def without(self, names: Sequence[str]) -> "Performance":
        """The same without some measures."""
        kept = ~np.isin(self.measure, names)
        arrays: Any = {k: v[kept] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, measure=[k for k in self.measure if k not in names], **arrays)

    def gains(self, output: int) -> Floats:
        """How much better than the null model an output's measures are, in standard errors."""
        gain = np.where(np.isin(self.measure, _ERRORS), -1, 1) * (self.model - self.null_model)
        with quiet():
            gain = np.nan_to_num(gain / self.difference_std_error)
        return gain[np.isin(self.measure, _RANKED) & (self.output == output)]

    def gain_on_guessing(self, output: int) -> float:
        """How far the best of R², AUC and concordance is above chance, in standard errors."""
        guess = np.array([_GUESSES.get(name, np.nan) for name in self.measure])
        with quiet():
            return float(
                np.fmax.reduce(((self.model - guess) / self.std_error)[self.output == output])
            )

    def clear_gain(self, n_measures: int) -> float:
        """The gain that is beyond doubt. The level is strict, as these errors are a bit small."""
        return float(stdtrit(max(self.n_units - 1, 1), 1 - 0.005 / n_measures))


def _error_of_the_level(model: list[Estimate], errors: Floats) -> Floats:
    """What the error of a fitted mean adds to the standard error of each R², and 0 elsewhere.

    Near the null model, R² has no error of the first order. What is left is the variance of the
    mean over that of the response, which the folds and the final fit each lose by chance.
    """
    places = {(one.name, one.output): k for k, one in enumerate(model)}
    level = np.zeros(len(model))
    for (name, output), k in places.items():
        if name == "r2":
            ratio = np.divide(errors[places["bias", output]], model[places["rmse", output]].value)
            level[k] = np.nan_to_num(2 * ratio**2 * (1 - model[k].value))
    return level


def _errors(influences: Floats, scorer: Scorer) -> tuple[Floats, int]:
    """The standard error of each row of `influences`, and the number of independent units.

    Rows in time get the greater of the errors with and without their stretches of time as units.
    """
    inputs = scorer.loss.inputs.take(scorer.tested)
    errors, n_units = _by_units(influences, scorer, groups_of(inputs))
    if (stretches := stretches_of(inputs)) is None:
        return errors, n_units
    in_time, n_stretches = _by_units(influences, scorer, stretches)
    return np.maximum(errors, in_time), min(n_units, n_stretches)


def errors_by_units(influences: Floats, loss: Loss) -> tuple[Floats, int]:
    """The same for influences of all rows of a loss."""
    rows = np.arange(len(loss.weights))
    return _errors(influences, Scorer(loss, [(rows[:0], rows)], DEVIANCE))


def _by_units(influences: Floats, scorer: Scorer, units: Indices | None) -> tuple[Floats, int]:
    """The same for given units. Otherwise a unit is a row, however many folds hold it out.

    A row with a frequency is then that many units.
    """
    if units is None:
        rows, units = np.unique(scorer.tested, return_inverse=True)
        counts = np.maximum(scorer.loss.inputs.freq_weights[rows], 1)
    else:
        counts = np.ones(units.max() + 1)
    n_units = int(counts.sum())
    totals = np.array([np.bincount(units, one) for one in influences])
    size = np.fmax(np.abs(totals).max(axis=1), 1e-300)  # so that extreme units can be squared
    variance = (totals / size[:, None]) ** 2 @ (1 / counts) * n_units / (n_units - 1 or np.nan)
    return size * np.sqrt(variance), n_units


def _effective_rows(influences: Floats, scorer: Scorer) -> float:
    """How many independent rows the data are worth: from one for each unit, to all of them.

    It is the rows over Kish's design effect, on the measure whose variance the units inflate most.
    """
    grouped, n_units = _errors(influences, scorer)
    alone, n_rows = _by_units(influences, scorer, None)
    varies = (alone > 1e-12) & (grouped > 1e-12)
    if not varies.any():
        return n_units
    worth = n_rows * np.min(alone[varies] / grouped[varies]) ** 2
    return float(np.clip(worth, n_units, n_rows))
