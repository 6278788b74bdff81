"""Predictors whose mean in a batch of new rows has moved away from the training mean.

A shift is named if it is large, beyond chance, and matters. Cohorts that differ only in their mix
of patients seldom differ by a whole standard deviation, so the shift must surely exceed that. And
it must move the linear predictor by as much as the fence must, for a warning.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from .._fitted import Equation, FittedModel, is_material
from .._matrix import Scaling, Scanned, Task, union
from .._responses import Presenter
from .._support import Floats, Indices, Mask, name_some, norms
from .new_rows import NewRows

# In training standard deviations; and the chance that a batch with no such shift is warned of.
_LARGE, _LEVEL = 1.0, 0.01
_LEAST_ROWS = 3


def moments(new: NewRows, equation: Equation, columns: Indices) -> Floats:
    """3 × some columns in use: the count, the mean and the spread of their known values."""
    found = np.full((len(columns), 3), np.nan)
    for at, scaling in _scalings(equation, columns):
        found[at] = new.scan(Task(_moments, (scaling.unfenced(),)), columns[at]).per_column
    return found.T


def _scalings(equation: Equation, columns: Indices) -> Iterator[tuple[Mask, Scaling]]:
    """Each column is on the scale of the first summand that reads it."""
    left = np.ones(len(columns), bool)
    for part in equation.summands:
        if (own := left & np.isin(columns, part.index)).any():
            yield own, part.scaling[np.searchsorted(part.index, columns[own])]
            left = left & ~own


def _moments(block: Floats, scaling: Scaling) -> Scanned:
    known = ~np.isnan(block)
    values, count = np.where(known, scaling.apply(block), 0), known.sum(axis=1)
    mean = values.sum(axis=1) / count
    spread = np.sqrt((np.square(values - mean[:, None]) * known).sum(axis=1) / (count - 1))
    return Scanned(per_column=np.c_[count, mean, spread])


def _fenced_mean(block: Floats, scaling: Scaling) -> Scanned:
    return Scanned(per_column=np.nansum(scaling.apply(block), axis=1) / block.shape[1])


class Watch:
    """The few `columns` that could matter by themselves.

    The levels of factors are left out, since a batch often has only one.
    """

    def __init__(self, fitted: FittedModel, equation: Equation, presenter: Presenter) -> None:
        self._fitted, self._equation, self._presenter = fitted, equation, presenter
        columns, effects = (
            union(equation.columns(), presenter.encoder.n_exog),
            fitted.predictor.effects,
        )
        slopes = equation.ensemble.dense() if effects is None else effects[:, columns]
        reach = np.zeros(len(columns))
        for at, scaling in _scalings(equation, columns):
            reach[at] = (
                np.abs(np.hstack(scaling.fence).T - scaling.mean).max(0) * scaling.inverse_sd
            )
        kept = self._matter(slopes * reach) & ~presenter.encoder.exog.exemptions()[columns, 0]
        self.columns, self._slopes = columns[kept], slopes[:, kept]
        self._scalings = list(_scalings(equation, self.columns))

    def _matter(self, effects: Floats) -> Mask:
        if (usual := self._fitted.predictor.usual_range) is None:
            return np.zeros(effects.shape[1], bool)
        return is_material(effects, usual, self._presenter.distribution).any(axis=0)

    def moved(self, new: NewRows) -> Indices:
        """The columns in which later batches like this one might be found to have shifted."""
        return self.columns[np.abs(moments(new, self._equation, self.columns)[1]) > _LARGE / 2]

    def note(self, new: NewRows) -> str:
        """What to say of the predictors that have shifted in these rows, if any."""
        if len(new.holes) < _LEAST_ROWS or new.extrapolate:
            return ""
        effects, step = self._slopes.copy(), self._fitted.predictor.recalibration
        for at, scaling in self._scalings:
            effects[:, at] *= new.scan(Task(_fenced_mean, (scaling,)), self.columns[at]).per_column
        if not (named := self._matter(effects)).any():
            return ""
        if step:  # its intercept has taken up those shifts
            named &= ~np.isin(self.columns, step.shifted)
        count, shift, spread = moments(new, self._equation, self.columns)
        error = np.sqrt(np.maximum(spread, 1) ** 2 / count + 1 / self._fitted.provenance.nobs)
        named &= np.abs(shift) - ndtri(1 - _LEVEL / 2 / len(shift)) * error > _LARGE
        if not len(order := np.flatnonzero(named & (count >= _LEAST_ROWS))):
            return ""
        order = order[np.argsort(-norms(effects)[order], kind="stable")]
        names, first = self._presenter.encoder.exog_labels(self.columns[order]), order[0]
        effect = max((effects * self._presenter.distribution.units)[:, first], key=abs)
        others = f" {len(order) - 1} more shifted too: {name_some(names[1:])}." * (len(order) > 1)
        return (
            f"The predictor {name_some(names[:1])} has shifted in these {len(new.holes):,} rows: "
            f"its mean by {shift[first]:+.1f} training standard deviations, with "
            f"{spread[first]:.2g} times its spread. That moves the linear predictor by about "
            f"{effect:+.3g}.{others} Unless the rows are a selected group, check how it was "
            'measured; see diagnose(data, by="predictor").'
        )
