"""The measures that users report, on held-out rows and beside the null model's.

Standard errors come from the rows' influences, summed within groups (Bayle et al. 2020; for the
AUC, DeLong et al. 1988). The spread over folds would not do: five folds give a noisy one,
stratified folds too small a one, and a fold of one row has no AUC.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from .._support import Floats, Indices, quiet
from .estimates import Estimate
from .scorer import Scorer

# The measures by which a model can beat another: those where lower is better, and the others.
_ERRORS = ("rmse", "mae", "brier", "log_loss")
_RANKED = (*_ERRORS, "r2", "auc", "accuracy", "balanced_accuracy", "concordance")


@dataclass(frozen=True)
class Performance:
    """A measure of one output in each position, from `n_units` independent rows or groups."""

    measure: list[str]
    output: Indices
    model: Floats
    std_error: Floats
    null_model: Floats
    difference_std_error: Floats
    n_units: int

    @classmethod
    def of(
        cls,
        scorer: Scorer,
        model: list[Estimate],
        null: list[Estimate],
        chance: dict[str, float],
        flat: bool,
    ) -> "Performance":
        """From the estimates of a model and of its null model, which is `flat` if it is constant.

        `chance` has what a guess attains. A fold's intercept leans away from its test rows, so
        pooled null models rank and classify worse. That must not count as a gain for the model.
        """
        for k, one in enumerate(null if scorer.n_folds else ()):
            guess = (chance | {"correlation": 0.0}).get(one.name)
            if guess is not None and (flat or one.value < guess):
                null[k] = one._replace(value=guess, influence=np.zeros(len(one.influence)))
            elif flat and one.name == "calibration_slope":
                null[k] = Estimate.unknown(one.name, len(one.influence))

        own, others = (np.array([one.influence for one in side]) for side in (model, null))
        errors, n_units = _std_errors(np.r_[own, own - others], scorer, scorer.loss.inputs.groups)
        # A perfect share has no spread, yet one more row could change it by this much.
        least = np.array([one.name in chance for one in model], float)
        least /= _effective_rows(own[[one.name in _RANKED for one in model]], scorer)
        std_error, of_difference = np.maximum(errors.reshape(2, -1), least)
        names, values, _, outputs = zip(*model, strict=True)
        nulls = np.array([one.value for one in null])
        figures = np.array(values), std_error, nulls, of_difference
        return cls(list(names), np.array(outputs), *figures, n_units)

    def gains(self, output: int) -> Floats:
        """How much better than the null model an output's measures are, in standard errors."""
        gain = np.where(np.isin(self.measure, _ERRORS), -1, 1) * (self.model - self.null_model)
        with quiet():
            gain = np.nan_to_num(gain / self.difference_std_error)
        return gain[np.isin(self.measure, _RANKED) & (self.output == output)]

    def clear_gain(self, n_measures: int) -> float:
        """The gain that is beyond doubt. The level is strict, as these errors are a bit small."""
        return float(stdtrit(max(self.n_units - 1, 1), 1 - 0.005 / n_measures))


def _std_errors(influences: Floats, scorer: Scorer, groups: Indices | None) -> tuple[Floats, int]:
    """The standard error of each row of `influences`, and the number of independent units.

    A unit is a group or else a row, however many folds hold it out. Outside groups, a row with a
    frequency is that many units.
    """
    rows = scorer.tested
    counts = np.maximum(scorer.loss.inputs.freq_weights, 1)
    if groups is not None:
        units, counts = np.unique(groups, return_inverse=True)[1], np.ones(len(counts))
        rows = units[rows]
    n_units = int(counts[np.unique(rows)].sum())
    totals = np.array([np.bincount(rows, one, len(counts)) for one in influences])
    size = np.fmax(np.abs(totals).max(axis=1), 1e-300)  # so that extreme units can be squared
    variance = (totals / size[:, None]) ** 2 @ (1 / counts) * n_units / (n_units - 1 or np.nan)
    return size * np.sqrt(variance), n_units


def _effective_rows(influences: Floats, scorer: Scorer) -> float:
    """How many independent rows the data are worth: from one for each group, to all of them.

    It is the rows over Kish's design effect, on the measure whose variance the groups inflate most.
    """
    grouped, n_groups = _std_errors(influences, scorer, scorer.loss.inputs.groups)
    alone, n_rows = _std_errors(influences, scorer, None)
    varies = (alone > 1e-12) & (grouped > 1e-12)
    if not varies.any():
        return n_groups
    worth = n_rows * np.min(alone[varies] / grouped[varies]) ** 2
    return float(np.clip(worth, n_groups, n_rows))
