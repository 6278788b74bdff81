"""The one Newton solver, and the linear algebra of its steps."""

from .forms import Form, cheapest_form
from .newton import ROUGH_TOLERANCE, TIGHT_TOLERANCE, TOLERANCE, Solution, dot, newton_step, solve
from .systems import Directions, Iterative, Kernel, Marginal, Primal, cholesky
