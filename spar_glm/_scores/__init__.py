"""Measures of held-out predictions, and their standard errors."""

from .estimates import Estimate
from .performance import Performance
from .scorer import DEVIANCE, Measure, Scorer, deviance
