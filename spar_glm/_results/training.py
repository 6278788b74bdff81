"""The part of the results that holds training rows, so that it can be dropped as one."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._design import Design
from .._losses.glm import Distribution
from .._methods.record import Finished
from .._support.arrays import Floats
from .._support.runtime import quiet


@dataclass(frozen=True)
class Training:
    """The model, its data, and the fit's means on them."""

    model: Any
    design: Design
    distribution: Distribution
    finished: Finished

    def labelled(self, values: Any) -> Any:
        """A copy of a value for each row, under the user's index if there is one."""
        index = self.design.index
        return values.copy() if index is None else pd.Series(values, index, copy=True)

    def residuals(self, kind: str, mu: Floats | None = None) -> Floats:
        """Response, Pearson or deviance residuals from these means, or from the fitted ones."""
        design, distribution = self.design, self.distribution
        mu = self.finished.means if mu is None else mu
        raw = design.endog - mu
        if kind == "response":
            return raw
        with quiet():
            if kind == "pearson":
                scaled = raw / np.sqrt(distribution.family.variance(mu))
            else:
                scaled = np.sign(raw) * np.sqrt(distribution.unit_deviance(design.endog, mu))
            return np.where(design.var_weights > 0, scaled * np.sqrt(design.var_weights), 0)
