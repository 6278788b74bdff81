"""The paper's simulated data, and how an estimate is scored on them."""

import zlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spar_glm import SPARGLM, datasets, metrics

from ..common import FAMILIES
from ..real_data import Split

BINARY = ["logit", "cloglog"]


class Setting(NamedTuple):
    """The defaults are the paper's central setting."""

    family: str
    sparsity: str = "medium"
    covariance: str = "block"
    p: int = 2000
    n: int = 200

    def __str__(self) -> str:
        return "_".join(map(str, self))

    def small(self) -> "Setting":
        """The same at a size for the quick mode."""
        return self._replace(p=self.p // 20, n=self.n // 4)


@dataclass(frozen=True)
class Estimate:
    """What a method gives. A linear model has `params`, with the intercept first."""

    seconds: float
    params: np.ndarray | None = None
    predicted: np.ndarray | None = None
    importance: np.ndarray | None = None


@dataclass(frozen=True)
class Replicate:
    """One simulated data set. Every setting has draws of its own, as the rank tests assume."""

    setting: Setting
    number: int

    @cached_property
    def truth(self) -> datasets.Simulation:
        """The simulation. Five times the paper's test rows take noise out of each score."""
        options = self.setting._asdict() | {"family": FAMILIES[self.setting.family]}
        rng = np.random.default_rng([zlib.crc32(str(self.setting).encode()), self.number])
        return datasets.simulate(**options, n_test=5 * self.setting.n, rng=rng)

    @cached_property
    def rows(self) -> Split:
        """The data as arrays."""
        return Split.of(self.truth)

    def model(self) -> SPARGLM:
        """The model of the training rows."""
        return self.rows.model(self.truth.family)

    def label(self, method: str) -> dict[str, object]:
        """What identifies a line of results."""
        return self.setting._asdict() | {"replicate": self.number, "method": method}

    def score(self, method: str, estimate: Estimate) -> dict[str, object]:
        """The paper's measures. Its prediction error is 1 − AUC for two classes, else rMSPE."""
        rows, line = self.rows, self.label(method)
        predicted, importance = estimate.predicted, estimate.importance
        if estimate.params is not None:
            importance = estimate.params[1:]
            predicted = linear = estimate.params[0] + rows.x_test @ importance
            line["rMSLE"] = metrics.rmsle(self.truth.linear_predictor(self.truth.test), linear)
            # AUC stays on the link scale, where no probabilities are rounded into ties at 1.
            if self.setting.family not in BINARY:
                predicted = self.truth.family.fitted(linear)
        assert predicted is not None and importance is not None
        if self.setting.family in BINARY:
            line["error"] = 1 - metrics.auc(rows.y_test, predicted)
        else:
            line["error"] = metrics.rmspe(rows.y_test, predicted, rows.y)
        line["pAUC"] = metrics.pauc(self.truth.coef, importance, self.setting.n)
        return line | {"seconds": estimate.seconds}
