"""Measures of held-out predictions, and their standard errors."""

from .calibration import Calibration, calibrate, calibration_estimate
from .censoring import KaplanMeier, Status
from .estimates import Estimate
from .log_score import log_scores
from .performance import Performance
from .scorer import DEVIANCE, Measure, Scorer, deviance, over_folds
