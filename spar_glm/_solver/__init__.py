"""The one Newton solver, and the linear algebra of its steps."""

from .deferred import LEAST_DEFERRED, Deferred, DeferredDual, DeferredPrimal, Preconditioner
from .factors import cholesky, solve_factored
from .forms import Form, cheapest_form
from .newton import ROUGH_TOLERANCE, TIGHT_TOLERANCE, TOLERANCE, Solution, dot, newton_step, solve
from .orthogonal import Orthogonal, OrthogonalDesign, hat_of
from .systems import CrossProduct, Directions, Dual, Iterative, Marginal, Primal
