"""The one Newton solver, and the linear algebra of its steps."""

from .deferred import (
    LEAST_DEFERRED,
    LEAST_ITERATED,
    Deferred,
    DeferredDual,
    DeferredPrimal,
    Preconditioner,
)
from .factors import cholesky, hat_of, solve_factored
from .forms import Form, cheapest_form
from .newton import ROUGH_TOLERANCE, TIGHT_TOLERANCE, TOLERANCE, Solution, dot, newton_step, solve
from .orthogonal import Orthogonal, OrthogonalDesign
from .systems import CrossProduct, Directions, Dual, Iterative, Marginal, Primal
