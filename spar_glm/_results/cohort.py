"""New rows that come with their responses, and whether the fit has seen them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._fitted import COVERAGE_ALPHA, Assessment, count_recognised, set_checksum
from .._folds import Problem, with_replicates
from .._losses import Loss
from .._matrix import open_source
from .._scores import DEVIANCE, Scorer, groups_of
from .._support import (
    Floats,
    Indices,
    NotAvailableError,
    evenly,
    product,
    quiet,
    row_checksums,
    warn,
)
from .new_rows import NewRows
from .reading import columns_of, intervals, predicted, read
from .state import State

# So many columns and the response recognise a row.
_CHECKED_COLUMNS = 50
# And so many show which rows are copies of each other.
_COMPARED_COLUMNS = 500


class Cohort:
    """The `new` rows. Those that can be predicted are `kept`, and the other fields describe them.

    Its `scorer` takes them as a plain test set. They are recognised by their `identity`.
    """

    def __init__(self, results: State, data: Any, **given: Any) -> None:
        self._results, distribution = results, results._distribution
        columns = columns_of(results, results._validation.fold_equations)
        encoded, y = results._encoder.encode_validation(data, columns, **given)
        with quiet():
            self.new = new = NewRows(results._encoder, encoded, columns, distribution.units)
            self._predicted = eta, mu, _ = predicted(results, new)
            self.kept = kept = np.flatnonzero(~np.isnan(eta).any(axis=0))
            if not len(kept):
                raise ValueError("Every row of data misses too many predictors to be predicted.")
            loss = distribution.loss(y, encoded.inputs).take(kept)
            results._presenter.check_validation(loss)
            self.loss = _with_replicates(new, kept, loss)
        if len(kept) < len(y):
            warn(f"Dropped {len(y) - len(kept)} of {len(y)} rows with missing predictors.")
        self.eta, self.mu, rows = eta[:, kept], mu[:, kept], np.arange(len(kept))
        self.scorer = Scorer(self.loss, [(rows[:0], rows)], DEVIANCE)
        self.identity = self._identity(new, kept, self.loss)

    def null_eta(self, coef: Floats) -> Floats:
        """The linear predictors of a null model."""
        terms = self.new.unpenalized(self._results._predictor.ensemble)
        return (product(coef, terms) + self.new.offset)[:, self.kept]

    def _identity(self, new: NewRows, rows: Indices, loss: Loss) -> Floats:
        index = columns_of(self._results)[:_CHECKED_COLUMNS]
        return np.vstack([loss.endog.T, new.values(index)[:, rows]])

    def n_trained(self) -> int:
        """How many of these rows are training rows. Without those, only their deviance is known."""
        results, known = self._results, self._results._fitted.provenance.deviance
        if results._training is None:
            deviance = self.loss.deviance(self.mu) * self.loss.inputs.weights.sum()
            return len(self.kept) * bool(abs(deviance - known) < 1e-7 * known)
        rows, loss = results._training.problem.rows, results._training.problem.loss
        with quiet():
            own = self._identity(read(results, None), rows, loss.take(rows))
            return count_recognised(self.identity, row_checksums(own))

    def n_recalibrated(self) -> int:
        """The same for the rows of a recalibration."""
        step, known = self._results._predictor.recalibration, self._results._recalibrated_on
        if step and set_checksum(row_checksums(self.identity)) in step.checksums:
            return len(self.kept)
        return 0 if known is None else count_recognised(self.identity, known)

    def _warn_if_seen(self) -> bool:
        """Warn if these rows were used to recalibrate, or are the training rows."""
        if count := self.n_recalibrated():
            warn(
                f"{count} of these {len(self.kept)} rows were used to recalibrate, so the scores "
                "are flattered: their calibration is right by construction. Score other rows."
            )
        elif count := self.n_trained():
            which = "These are" if count == len(self.kept) else f"{count} of these rows are among"
            warn(
                f"{which} the training rows, so the scores are flattered, often grossly. Leave "
                "data out for the out-of-fold scores."
            )
        return bool(count)

    def assessment(self) -> Assessment:
        """The predictions, as the measures and the pictures take them."""
        results, y, weights = self._results, self.loss.y, self.new.data.inputs.var_weights
        if (coef := results._predictor.null_coef) is None:
            reason = results._why_no("null model", "These results hold none.")
            raise NotAvailableError(f"Scores stand beside those of the null model. {reason}")
        unknown = results._encoder.vectors.get("var_weights", "") is None and (weights == 1).all()
        with quiet():
            covered, null, seen = np.nan * self.mu, self.null_eta(coef), self._warn_if_seen()
            found = intervals(results, self.new, self._predicted, None if unknown else weights)
            if found and not found.refusal(COVERAGE_ALPHA):
                lower, upper = found.limits(COVERAGE_ALPHA, self.kept)
                covered = np.where(np.isnan(lower), np.nan, (lower <= y) & (y <= upper))
        predictions, learned = ([self.eta], [self.mu], [null]), [results._distribution]
        whole = Assessment(self.scorer, *predictions, False, lambda: learned, covered, seen)
        if (cutoff := results._predictor.cutoff) is None:
            return whole
        means = np.r_[self.mu, results._distribution.mean(null)]
        return replace(whole, called=cutoff.called(self.scorer, means))


def _with_replicates(new: NewRows, kept: Indices, loss: Loss) -> Loss:
    """The loss of the `kept` rows, with their copies in one group. One centre is no group."""
    loss = replace(loss, inputs=replace(loss.inputs, groups=groups_of(loss.inputs)))
    source = open_source(new.values(evenly(new.columns, _COMPARED_COLUMNS))[:, kept].T)
    rows = np.arange(len(kept))
    return with_replicates(Problem(source, loss, rows, np.empty((0, len(rows))), fill=True))[0].loss
