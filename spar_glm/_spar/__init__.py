"""The paper's method, with a file for each step. `method` runs them in order."""

from .details import Grid, OverfittingWarning, Paper
from .memory import check_memory, for_each_output, ridge_size, scalings_size
from .method import reselect
from .protocols import Member, Projection, Screening
