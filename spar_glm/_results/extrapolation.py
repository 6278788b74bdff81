"""Telling the user when a new row lies far outside the data that the model was fitted on."""

import numpy as np
import pandas as pd

from .._fitted import Ensemble, Equation, Predicted, is_material
from .._presenters import Presenter
from .._support import Floats, Indices, name_some, product, warn
from .new_rows import NewRows

# A value is outlying beyond this many training standard deviations from the training mean.
_OUTLYING = 4.0


class ExtrapolationWarning(UserWarning):
    """Some predictions lie far outside the training fit, or were held back by the fence."""


def warn_if_extrapolating(
    predicted: Predicted,
    usual: Floats | None,
    equation: Equation,
    new: NewRows,
    presenter: Presenter,
) -> None:
    """Warn of rows that the fence changes materially, or that are beyond `Loss.usual_range`."""
    if usual is None or new.extrapolate:
        return
    eta, change = predicted.eta, predicted.bare - predicted.eta
    fenced = is_material(change, usual, presenter.distribution)
    linear = eta - new.offset
    beyond = linear - np.clip(linear, usual[..., :1], usual[..., 1:])
    beyond = np.where(fenced, change, beyond)
    suspects = np.flatnonzero((np.abs(beyond[0]) > 0).any(axis=0))
    if not len(suspects):
        return
    # A kernel part is bounded, so only its unpenalised terms can be to blame.
    models = [equation.ensemble.combined()]
    unpenalized = sum(part.unpenalized[0, :, 1:] for part in (models[0], *equation.parts))
    models += [part for part in equation.parts if isinstance(part, Ensemble)]
    coef = np.hstack([unpenalized, *map(_dense, models)])
    flagged, (blame, size) = [], np.zeros((2, coef.shape[1]))
    for rows in np.array_split(suspects, 1 + len(suspects) * len(size) // 2**22):
        z, side = new.standardized(models, rows), np.sign(beyond[0][:, rows])
        outlying = side * product(coef, z - np.clip(z, -_OUTLYING, _OUTLYING))
        far = ((beyond[1][:, rows] != 0) | (outlying > np.abs(beyond[0][:, rows]))).any(axis=0)
        flagged += rows[far].tolist()
        blame += (coef * product(side[:, far], z[:, far].T)).sum(axis=0)
        size = np.maximum(size, np.abs(z[:, far]).max(axis=1, initial=0))
    if not flagged:
        return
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
    warn(
        f"{len(flagged)} of {eta.shape[1]} predictions are extrapolations, far outside the range "
        f"of the training fit: {_name_rows(np.array(flagged), new.index)}. {cause}",
        ExtrapolationWarning,
    )


def _dense(model: Ensemble) -> Floats:
    """The K × `index` coefficients of a single member."""
    return np.array([model.matrix(k).toarray()[0] for k in range(len(model.coef))])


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


def _name_rows(rows: Indices, index: pd.Index | None) -> str:
    noun = "row" if len(rows) == 1 else "rows"
    if index is None:
        return f"{noun} {name_some(rows)} (counting from 0)"
    return f"{noun} {name_some(index[rows])}"
