"""Telling the user when a new row lies far outside the data that the model was fitted on."""

import numpy as np
import pandas as pd

from .._design import Encoder, name_some, warn
from .._ensemble.ensemble import Ensemble
from .._support.arrays import Floats, Indices
from .._support.blas import product
from .new_rows import NewRows

# A value is outlying beyond this many training standard deviations from the training mean.
_OUTLYING = 4.0


class ExtrapolationWarning(UserWarning):
    """Some predictions lie far outside the range of the fit on its training rows."""


def warn_if_extrapolating(
    eta: Floats, usual: Floats | None, model: Ensemble, new: NewRows, encoder: Encoder
) -> None:
    """Warn of rows whose linear predictor is beyond `usual`; see `Loss.usual_range`."""
    if usual is None:
        return
    linear = eta - new.offset
    beyond = linear - np.clip(linear, usual[..., :1], usual[..., 1:])
    suspects = np.flatnonzero((np.abs(beyond[0]) > 0).any(axis=0))
    if not len(suspects):
        return
    model = model.combined()
    coef = np.array([model.matrix(k).toarray()[0] for k in range(len(eta))])
    coef = np.hstack([model.unpenalized[0, :, 1:], coef])
    flagged, (blame, size) = [], np.zeros((2, coef.shape[1]))
    for rows in np.array_split(suspects, 1 + len(suspects) * len(size) // 2**22):
        z, side = new.standardized(model, rows), np.sign(beyond[0][:, rows])
        outlying = side * product(coef, z - np.clip(z, -_OUTLYING, _OUTLYING))
        far = ((beyond[1][:, rows] != 0) | (outlying > np.abs(beyond[0][:, rows]))).any(axis=0)
        flagged += rows[far].tolist()
        blame += (coef * product(side[:, far], z[:, far].T)).sum(axis=0)
        size = np.maximum(size, np.abs(z[:, far]).max(axis=1, initial=0))
    if not flagged:
        return
    at, n_terms = int(blame.argmax()), model.unpenalized.shape[2] - 1
    if at < n_terms:
        name = encoder.unpenalized_names[[at]]
    else:
        name = encoder.exog_labels(model.index[[at - n_terms]])
    warn(
        f"{len(flagged)} of {eta.shape[1]} predictions are extrapolations, far outside the range "
        f"of the training fit: {_name_rows(np.array(flagged), new.index)}. The column most to "
        f"blame is {name_some(name)}, up to {size[at]:,.1f} standard deviations from its training "
        "mean. Check those values. For skewed predictors, take logarithms or refit with "
        'transform="rank" or winsorize=0.05.',
        ExtrapolationWarning,
    )


def _name_rows(rows: Indices, index: pd.Index | None) -> str:
    noun = "row" if len(rows) == 1 else "rows"
    if index is None:
        return f"{noun} {name_some(rows)} (counting from 0)"
    return f"{noun} {name_some(index[rows])}"
