"""Generalized linear models with far more predictors than rows."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from . import datasets, families, metrics
from ._api.compare import compare
from ._api.incidence import cumulative_incidence
from ._api.model import SPARGLM
from ._results.comparison import Comparison
from ._results.extrapolation import ExtrapolationWarning
from ._results.posterior import Posterior
from ._results.prediction import Prediction
from ._results.results import SPARResults, load
from ._results.signal_test import SignalTest
from ._results.stability import Stability
from ._results.treatment import TreatmentEffect
from ._spar.details import OverfittingWarning
from ._spar.members import RidgeMember
from ._spar.projection import DataDrivenCW, GaussianProjection, SignCW, SparseProjection
from ._spar.protocols import Member, Projection, Screening, TrainingData
from ._spar.screening import CorrelationScreening, FixedScreening, MarginalScreening, RidgeScreening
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
    "Posterior",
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
    "TreatmentEffect",
    "__version__",
    "compare",
    "cumulative_incidence",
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
