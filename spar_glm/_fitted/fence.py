"""How far the fence has changed some predictions, so that users can be told where it matters."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._folds import Subset
from .._losses import Distribution
from .._matrix import Scaling, Scanned, Source, Task
from .._support import Floats, Indices, product
from .ensemble import Ensemble
from .equation import Equation

# A change is material if it exceeds this share of the usual range of the linear predictor, which
# is about a third of its standard deviation.
_MATERIAL_SHARE = 0.05


@dataclass(frozen=True)
class Clipped:
    """The columns `index` of a fit in which the fence clips some row of `source`.

    `places` are their positions in the source, and `rows` are the rows in question.
    """

    source: Source
    index: Indices
    places: Indices
    rows: Indices | slice

    @classmethod
    def of(cls, subset: Subset, rows: Indices | None) -> "Clipped":
        """For some of the rows on which a subset has not been fitted, or for all rows."""
        index = np.flatnonzero([] if subset.clipped is None else subset.clipped)
        return cls(subset.problem.source, index, index, slice(None) if rows is None else rows)

    def amount(self, equation: Equation) -> Any:
        """What the clipping takes from the linear predictors. A kernel part is bounded anyway."""
        total: Any = 0.0
        for part in equation.summands if len(self.index) else ():
            if not isinstance(part, Ensemble):
                continue
            model = part.keep(np.isin(part.index, self.index)[part.slots]).combined().compact()
            if len(model.index):
                task = Task(_beyond_fence, (model.scaling, model.coef.T))
                places = self.places[np.searchsorted(self.index, model.index)]
                total = total + self.source.scan(task, places).total[:, self.rows]
        return total


def _beyond_fence(block: Any, scaling: Scaling, coef: Floats) -> Scanned:
    beyond = (scaling.clean(block) - scaling.fenced(block)) * scaling.inverse_sd[:, None]
    return Scanned(product(coef.T, beyond))


def is_material(change: Floats, usual: Floats, distribution: Distribution) -> Any:
    """Which changes of K × rows linear predictors matter, given the fit's `usual_range`."""
    tolerance = _MATERIAL_SHARE * np.diff(usual[0])
    # The usual range of log odds can be so wide that a small share of it changes the class.
    return np.abs(change) > (np.minimum(tolerance, 1) if distribution.bounded else tolerance)
