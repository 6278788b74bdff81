"""The methods of the studies that this package fits, by name."""

import time
import warnings
from typing import Any

from spar_glm import (
    SPARGLM,
    CorrelationScreening,
    MarginalScreening,
    OverfittingWarning,
    SignCW,
    SPARResults,
    SparseProjection,
)

from ..common import METHODS
from .design import Estimate

# The paper thresholds neither of its two other ensembles.
ENSEMBLES: dict[str, dict[str, Any]] = {name: {"method": name} for name in METHODS} | {
    "CW ensemble": {
        "n_models": 50,
        "threshold": 0,
        "screening": CorrelationScreening(size="all"),
        "projection": SignCW(),
    },
    "TARP": {
        "threshold": 0,
        "screening": MarginalScreening(),
        "projection": SparseProjection(psi=1 / 6),
    },
}
# The options of RidgeScreening whose penalty depends on the data, and the limit.
RIDGES: dict[str, dict[str, Any]] = {
    "cross-validated": {"penalty": "cv"},
    **{f"ratio {ratio}": {"deviance_ratio": ratio} for ratio in (0.8, 0.95, 0.999)},
    "limit λ → 0": {"penalty": 0},
}


def fitted(model: SPARGLM, seed: int, method: str = "fit", **options: Any) -> SPARResults:
    """A quiet fit: the studies overfit on purpose, and measure it on rows of their own."""
    options = {"cv": None} | options if method == "fit" else options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OverfittingWarning)
        return getattr(model, method)(rng=seed, progress=False, **options)


def estimated(model: SPARGLM, seed: int, **options: Any) -> Estimate:
    """A timed fit."""
    start = time.perf_counter()
    params = fitted(model, seed, **options).params.to_numpy()
    return Estimate(time.perf_counter() - start, params)
