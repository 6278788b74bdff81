"""Measures of held-out predictions, and their standard errors."""

from .calibration import (
    ENOUGH_ROWS,
    Calibration,
    calibrate,
    calibrate_with_priors,
    calibration_estimate,
    left_out_within,
)
from .censoring import KaplanMeier, Status
from .estimates import Estimate
from .performance import Performance, errors_by_units
from .pooling import aligned, lean, periods_of
from .scorer import DEVIANCE, Measure, Scorer, deviance, over_folds
from .units import groups_of, stretches_of, worth
