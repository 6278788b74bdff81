"""Predictors whose mean in a batch of new rows has moved away from the training mean.

A shift is named if it is large, beyond chance, and matters. Cohorts that differ only in their mix
of patients seldom differ by a whole standard deviation, so the shift must surely exceed that. And
it must move the linear predictor by as much as the fence must, for a warning.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from .._fitted import Equation, Predictor, is_material
from .._matrix import Scaling, Scanned, Task
from .._responses import Presenter
from .._support import Floats, Indices, name_some, norms
from .new_rows import NewRows

# In training standard deviations; and the chance that a batch with no such shift is warned of.
_LARGE, _LEVEL = 1.0, 0.01
_LEAST_ROWS = 3


def moments(new: NewRows, equation: Equation, columns: Indices) -> Floats:
    """4 × some columns in use: their known values' count, mean, spread, and mean within the fence.

    They are on the scale of the first summand that reads them.
    """
    found, left = np.full((len(columns), 4), np.nan), np.ones(len(columns), bool)
    for part in equation.summands if len(new.holes) else ():
        at = np.searchsorted(part.index, columns)
        if (own := left & (np.append(part.index, -1)[at] == columns)).any():
            task = Task(_moments, (part.scaling[at[own]],))
            found[own], left = new.scan(task, columns[own]).per_column, left & ~own
    return found.T


def _moments(block: Floats, scaling: Scaling) -> Scanned:
    known = ~np.isnan(block)
    values, count = scaling.clean(block), known.sum(axis=1)
    bare, fenced = (
        np.where(known, (own - scaling.mean[:, None]) * scaling.inverse_sd[:, None], 0)
        for own in (values, np.clip(values, *scaling.fence))
    )
    mean = bare.sum(axis=1) / count
    spread = np.sqrt((np.square(bare - mean[:, None]) * known).sum(axis=1) / (count - 1))
    return Scanned(per_column=np.c_[count, mean, spread, fenced.sum(axis=1) / len(block.T)])


@dataclass(frozen=True)
class Watch:
    """The few `columns` that could matter by themselves, with their K `slopes`."""

    columns: Indices
    slopes: Floats
    predictor: Predictor
    equation: Equation
    presenter: Presenter
    nobs: int

    @classmethod
    def of(
        cls, predictor: Predictor, equation: Equation, presenter: Presenter, nobs: int
    ) -> "Watch":
        """Levels of factors are left out, since a batch often has only one."""
        columns, reach = equation.ensemble.index[:0], np.empty(0)
        for part in equation.summands:
            own = ~np.isin(part.index, columns)
            ends = (part.scaling.table[own, 2:4] - part.scaling.mean[own, None]).T
            columns = np.r_[columns, part.index[own]]
            reach = np.r_[reach, np.abs(ends).max(axis=0) * part.scaling.inverse_sd[own]]
        effects, usual = predictor.effects, predictor.usual_range
        slopes = equation.ensemble.dense() if effects is None else effects[:, columns]
        kept = ~presenter.encoder.exog.exemptions()[columns, 0]
        kept &= usual is not None and is_material(
            slopes * reach, usual, presenter.distribution
        ).any(0)
        order = np.flatnonzero(kept)[np.argsort(columns[kept])]
        return cls(columns[order], slopes[:, order], predictor, equation, presenter, nobs)

    def moved(self, new: NewRows) -> Indices:
        """The columns in which later batches like this one might be found to have shifted."""
        return self.columns[np.abs(moments(new, self.equation, self.columns)[1]) > _LARGE / 2]

    def note(self, new: NewRows) -> str:
        """What to say of the predictors that have shifted in these rows, if any."""
        usual, step = self.predictor.usual_range, self.predictor.recalibration
        if (
            usual is None
            or not len(self.columns)
            or len(new.holes) < _LEAST_ROWS
            or new.extrapolate
        ):
            return ""
        count, shift, spread, fenced = moments(new, self.equation, self.columns)
        error = np.sqrt(np.maximum(spread, 1) ** 2 / count + 1 / self.nobs)
        sure = np.abs(shift) - ndtri(1 - _LEVEL / 2 / len(shift)) * error > _LARGE
        effects, distribution = self.slopes * fenced, self.presenter.distribution
        named = (
            sure & (count >= _LEAST_ROWS) & is_material(effects, usual, distribution).any(axis=0)
        )
        if step:  # its intercept has taken up those shifts
            named &= ~np.isin(self.columns, step.shifted)
        if not named.any():
            return ""
        order = np.flatnonzero(named)[np.argsort(-norms(effects)[named], kind="stable")]
        names, first = self.presenter.encoder.exog_labels(self.columns[order]), order[0]
        effect = max((effects * distribution.units)[:, first], key=abs)
        others = f" {len(order) - 1} more did too: {name_some(names[1:])}." * (len(order) > 1)
        return (
            f"The predictor {name_some(names[:1])} has shifted in these {len(new.holes):,} rows: "
            f"its mean by {shift[first]:+.1f} training standard deviations, with "
            f"{spread[first]:.2g} times its spread. That moves the linear predictor by about "
            f"{effect:+.3g}.{others} Unless the rows are a selected group, check how it was "
            'measured; see diagnose(data, by="predictor").'
        )
