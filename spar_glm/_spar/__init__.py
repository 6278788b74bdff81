"""The paper's method, with a file for each step. `method` runs them in order."""

from .draws import dimension_limits, draw_columns, draw_matrices, given_draws
from .members import MemberFitter, RidgeMember
from .memory import check_memory, for_each_output, ridge_size, scalings_size
from .method import TuningOptions, fit_and_tune, reselect
from .pipeline import EnsembleOptions
from .projection import DataDrivenCW, GaussianProjection, SignCW, SparseProjection, dimension_range
from .protocols import Member, Projection, Screening, TrainingData
from .screening import (
    CorrelationScreening,
    FixedScreening,
    MarginalScreening,
    RidgeScreening,
    ScreeningOptions,
    options_of,
)
from .tuning import size_grid, threshold_grid
