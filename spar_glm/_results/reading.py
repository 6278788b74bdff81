"""How the results read new rows and predict them, with one warning of all that is odd in them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._design import NewData
from .._fitted import Equation, NewMeans, Predicted
from .._matrix import union
from .._support import Indices, check_flag, warn
from .extrapolation import ExtrapolationWarning, extrapolation_note, unusual_note
from .holes import withhold_incomplete
from .new_rows import NewRows
from .prediction import Intervals
from .state import State


def columns_of(results: State, more: Sequence[Equation] = ()) -> Indices:
    """The columns that the fit, its check for unusual rows, and any `more` equations read."""
    columns = [own for equation in (results._equation, *more) for own in equation.columns()]
    columns += [reference.index] if (reference := results._predictor.reference) else []
    return results._encoder.needed(union(columns, results._encoder.n_exog))


def read(
    results: State,
    data: Any,
    extrapolate: bool = False,
    more: Sequence[Equation] = (),
    **given: Any,
) -> NewRows:
    """The rows of `data` with what is `given` beside them, or else the training rows."""
    check_flag("extrapolate", extrapolate)
    encoder, columns, rows = results._encoder, columns_of(results, more), None
    if data is not None:
        new = encoder.encode(data, columns, **given)
    elif any(value is not None for value in given.values()):
        raise ValueError(
            "offset, exposure, strata and unpenalized describe new rows: pass data too."
        )
    else:
        design = results._design
        rows, own = design.exog_rows, (design.unpenalized, design.inputs, design.index)
        new = NewData(design.exog, design.places(columns), *own, encoder.strata)
    return NewRows(encoder, new, columns, results._distribution.units, rows, extrapolate)


def read_predictors(results: State, data: Any, extrapolate: bool = False) -> NewRows:
    """The penalised predictors of some rows, which need nothing else."""
    check_flag("extrapolate", extrapolate)
    new = results._encoder.encode_predictors(data, columns := columns_of(results))
    return NewRows(results._encoder, new, columns, results._distribution.units, None, extrapolate)


def withhold(results: State, new: NewRows) -> str:
    """Take the predictions from rows that miss too much, and say so."""
    effects, reference = results._predictor.effects, results._predictor.reference
    return withhold_incomplete(new, results._equation, results._encoder, effects, reference)


def rows_note(results: State, new: NewRows) -> str:
    """The same, or else what is unusual in the rows; and any predictor that has shifted."""
    note = withhold(results, new) or unusual_note(new, results._predictor.reference)
    return f"{note} {results._watch.note(new)}".strip()


def warn_of(*notes: str) -> None:
    """Give one warning for those notes that are not empty."""
    if any(notes):
        warn(" ".join(filter(None, notes)), ExtrapolationWarning)


def predicted(results: State, new: NewRows, checks_rows: bool = True) -> Predicted:
    """The predictions. Training rows need no checks."""
    equation, usual = results._equation, results._predictor.usual_range
    of_rows = rows_note(results, new) if checks_rows else ""
    found = new.predict(equation, results._distribution)
    warn_of(extrapolation_note(found, usual, equation, new, results._presenter), of_rows)
    return found


def intervals(results: State, new: NewRows, found: Predicted, weights: Any) -> Intervals | None:
    """The `Intervals` of rows that were read with the folds' equations; None if there are none."""
    validation, distribution = results._validation, results._distribution
    if validation.conformal is None:
        return None
    means = [new.predict(fold, distribution).mu for fold in validation.fold_equations]
    clipped, usual = found.bare - found.eta, results._predictor.usual_range
    if usual is not None and distribution.unbounded_mean:  # or the limits would explode
        clipped = np.clip(clipped, -np.diff(usual[0]) / 2, np.diff(usual[0]) / 2)
    rows = NewMeans(found.mu, weights, clipped, np.reshape(means, (len(means), *clipped.shape)))
    return Intervals(validation.conformal, distribution, rows)
