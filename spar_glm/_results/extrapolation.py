"""Telling the user when a new row lies far outside the data that the model was fitted on."""

import numpy as np
import pandas as pd

from .._fitted import Ensemble, Equation, Predicted, Reference, is_material
from .._responses import Presenter
from .._support import Floats, Indices, name_some, product
from .new_rows import NewRows

# A value is outlying beyond this many training standard deviations from the training mean.
_OUTLYING = 4.0
# One row in a hundred is beyond the limit of `diagnose` by chance. So a warning takes most of a
# batch and at least this many rows, or else a row at this multiple of the limit.
_LEAST_BATCH, _GROSS = 3, 3.0


class ExtrapolationWarning(UserWarning):
    """Some new rows are unlike the training rows, so that their predictions are in doubt."""


def unusual_note(new: NewRows, reference: Reference | None) -> str:
    """What to say if most rows are unlike the training rows as a whole, or if some are by far."""
    if reference is None or new.extrapolate:
        return ""
    excess = new.distances(reference) / reference.limit
    rows = np.flatnonzero(excess > 1)
    if len(rows) < max(_LEAST_BATCH, len(excess) // 2 + 1):
        rows = np.flatnonzero(excess > _GROSS)
    if not len(rows):
        return ""
    return (
        f"{len(rows)} of {len(excess)} rows are unlike the training rows as a whole, at up to "
        f"{excess[rows].max():.3g} times the limit of diagnose(): {name_rows(rows, new.index)}. "
        "Their predictions and intervals may not hold. Check that they were measured and "
        "normalised in the same way, with the columns in the same places."
    )


def extrapolation_note(
    predicted: Predicted,
    usual: Floats | None,
    equation: Equation,
    new: NewRows,
    presenter: Presenter,
) -> str:
    """What to say of rows that the fence changes materially, or beyond `Loss.usual_range`."""
    if usual is None or new.extrapolate:
        return ""
    eta, change = predicted.eta, predicted.bare - predicted.eta
    fenced = is_material(change, usual, presenter.distribution)
    linear = eta - new.offset
    beyond = linear - np.clip(linear, usual[..., :1], usual[..., 1:])
    beyond = np.where(fenced, change, beyond)
    suspects = np.flatnonzero((np.abs(beyond[0]) > 0).any(axis=0))
    if not len(suspects):
        return ""
    # A kernel part is bounded, so only its unpenalised terms can be to blame.
    models = [equation.ensemble.combined()]
    unpenalized = sum(part.unpenalized[0, :, 1:] for part in (models[0], *equation.parts))
    models += [part for part in equation.parts if isinstance(part, Ensemble)]
    coef = np.hstack([unpenalized, *(model.dense() for model in models)])
    flagged, (blame, size) = [], np.zeros((2, coef.shape[1]))
    for rows in np.array_split(suspects, 1 + len(suspects) * len(size) // 2**22):
        z, side = new.standardized(models, rows), np.sign(beyond[0][:, rows])
        outlying = side * product(coef, z - np.clip(z, -_OUTLYING, _OUTLYING))
        far = ((beyond[1][:, rows] != 0) | (outlying > np.abs(beyond[0][:, rows]))).any(axis=0)
        flagged += rows[far].tolist()
        blame += (coef * product(side[:, far], z[:, far].T)).sum(axis=0)
        size = np.maximum(size, np.abs(z[:, far]).max(axis=1, initial=0))
    if not flagged:
        return ""
    cause = "Check those rows."
    if blame.max(initial=0) > 0:
        at, columns = int(blame.argmax()), np.concatenate([model.index for model in models])
        n_terms = len(blame) - len(columns)
        if at < n_terms:
            name = presenter.encoder.unpenalized_names[[at]]
        else:
            name = presenter.encoder.exog_labels(columns[[at - n_terms]])
        ranked = np.concatenate([np.zeros(n_terms, bool), *(m.scaling.scored for m in models)])
        cause = _cause(name_some(name), size[at], ranked[at], at >= n_terms)
    if count := fenced.any(axis=0).sum():
        cause += (
            f" For {count} of them the prediction was held back by the fence around the training "
            "rows; extrapolate=True gives the bare equation."
        )
    return (
        f"{len(flagged)} of {eta.shape[1]} predictions are extrapolations, far outside the range "
        f"of the training fit: {name_rows(np.array(flagged), new.index)}. {cause}"
    )


def _cause(name: str, size: float, ranked: bool, penalized: bool) -> str:
    if ranked:
        return (
            f"Ranks are bounded, so many of their values are unusual together, {name} above all. "
            "Check that those rows were measured and normalised like the training rows."
        )
    # Unpenalised terms are never turned into ranks.
    remedy = 'transform="rank" or winsorize=0.05' if penalized else "winsorize=0.05"
    return (
        f"The column most to blame is {name}, up to {size:,.1f} standard deviations from its "
        "training mean. Check those values. For skewed predictors, take logarithms or refit with "
        f"{remedy}."
    )


def name_rows(rows: Indices, index: pd.Index | None) -> str:
    """Name some rows in a message."""
    noun = "row" if len(rows) == 1 else "rows"
    if index is None:
        return f"{noun} {name_some(rows)} (counting from 0)"
    return f"{noun} {name_some(index[rows])}"
