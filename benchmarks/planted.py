"""Simulated responses on real predictors, whose true effects are known."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy.special import expit, softmax
from statsmodels.genmod import families

from spar_glm import SPARGLM
from spar_glm.families import Cox, Multinomial, NegativeBinomial, Ordered

from . import real_data

# Expression, copy numbers, markers, counts of microbes and words, molecules and spectra.
SETS = ["riboflavin", "rchop_surv", "gravier", "wheat_yield", "mice_hdl"]
SETS += ["kostic_tumour", "congress109", "cox2", "cassava", "srbct"]
KINDS = ["Gaussian", "logit", "Poisson", "overdispersed", "Gamma", "Cox", "ordered"]
KINDS += ["classes", "several"]
# The spread of the linear predictor that gives about as strong a signal in each kind.
_SPREADS = {"logit": 2.5, "ordered": 2.0, "classes": 2.5, "Poisson": 0.5, "overdispersed": 0.7}
_SPREADS |= {"Gamma": 0.6, "Cox": 1.2}


@cache
def columns(name: str, n_rows: int = 300, n_columns: int = 3000) -> tuple[np.ndarray, ...]:
    """Part of an arena set, standardised, with its means and deviations. A group gives one row."""
    data = np.load(real_data.path(f"arena/{name}.npz"))
    x = (
        data["X"][np.unique(data["groups"], return_index=True)[1]]
        if "groups" in data
        else data["X"]
    )
    x = x[np.random.default_rng(0).permutation(len(x))[:n_rows], :n_columns].astype(float)
    x = x[:, x.std(axis=0) > 0]
    return (x - x.mean(axis=0)) / x.std(axis=0), x.mean(axis=0), x.std(axis=0)


def predictors(name: str, n_rows: int = 300) -> np.ndarray:
    """The standardised `columns`."""
    return columns(name, n_rows)[0]


def effects(x: np.ndarray, count: int, variance: float, rng: np.random.Generator) -> np.ndarray:
    """Normal coefficients for so many random columns, which together have this variance."""
    coef = np.zeros(x.shape[1])
    coef[rng.choice(len(coef), count, replace=False)] = rng.normal(size=count)
    return coef * np.sqrt(variance / (x @ coef).var()) if count and variance else 0 * coef


@dataclass(frozen=True)
class Response:
    """A simulated response, its family, and the factor from the signal to its linear predictor."""

    y: Any
    family: Any
    spread: float

    def model(self, x: Any, **options: Any) -> SPARGLM:
        """The model of these predictors."""
        return SPARGLM.from_arrays(self.y, x, self.family, **options)


def response(
    kind: str, signal: np.ndarray, rng: np.random.Generator, noise: Any = 1.0, offset: Any = 0.0
) -> Response:
    """A response whose first class or column follows the signal. `noise` scales Gaussian errors."""
    n, spread = len(signal), _SPREADS.get(kind, 1.0)
    eta = spread * signal + offset
    if kind in ("Gaussian", "several"):
        y = eta + noise * rng.normal(size=n)
        return Response(y if kind == "Gaussian" else np.c_[y, rng.normal(size=n)], None, spread)
    if kind == "logit":
        return Response(rng.random(n) < expit(eta - 0.5), families.Binomial(), spread)
    if kind == "ordered":
        return Response(np.digitize(eta + rng.logistic(size=n), [-1.5, 0, 2]), Ordered(), spread)
    if kind == "classes":
        chances = softmax(np.c_[eta, np.zeros((n, 2))], axis=1)
        y = (rng.random((n, 1)) > chances.cumsum(axis=1)).sum(axis=1)
        return Response(y, Multinomial(), spread * 2 / 3)
    if kind == "Cox":
        time, end = rng.exponential(np.exp(-eta)), rng.exponential(2.5, n)
        return Response(np.c_[np.minimum(time, end), time <= end], Cox(), spread)
    mean = np.exp(np.minimum(1.2 + eta, 12))
    if kind == "Poisson":
        return Response(rng.poisson(mean), families.Poisson(), spread)
    if kind == "Gamma":
        return Response(rng.gamma(3, mean / 3), families.Gamma(families.links.Log()), spread)
    return Response(rng.poisson(rng.gamma(3, mean / 3)), NegativeBinomial(), spread)
