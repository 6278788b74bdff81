"""Generalized linear models with far more predictors than rows."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import datasets, families, metrics
from ._answers.signal_test import SignalTest
from ._answers.stability import Stability
from ._compare import compare
from ._comparison.comparison import Comparison
from ._ensemble.members import RidgeMember
from ._ensemble.projection import DataDrivenCW, GaussianProjection, SignCW, SparseProjection
from ._ensemble.protocols import Member, Projection, Screening, TrainingData
from ._ensemble.screening import (
    CorrelationScreening,
    FixedScreening,
    MarginalScreening,
    RidgeScreening,
)
from ._model import SPARGLM
from ._plans import OverfittingWarning
from ._results.extrapolation import ExtrapolationWarning
from ._results.prediction import Prediction
from ._results.results import SPARResults, load
from ._version import __version__

__all__ = [
    "SPARGLM",
    "Comparison",
    "CorrelationScreening",
    "DataDrivenCW",
    "ExtrapolationWarning",
    "FixedScreening",
    "GaussianProjection",
    "MarginalScreening",
    "Member",
    "OverfittingWarning",
    "Prediction",
    "Projection",
    "RidgeMember",
    "RidgeScreening",
    "SPARResults",
    "Screening",
    "SignCW",
    "SignalTest",
    "SparseProjection",
    "Stability",
    "TrainingData",
    "__version__",
    "compare",
    "datasets",
    "families",
    "load",
    "metrics",
]


def __getattr__(name: str) -> _ModuleType:
    """Import `spar_glm.sklearn` on first use, since it needs an extra."""
    if name == "sklearn":
        return _import_module(".sklearn", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
