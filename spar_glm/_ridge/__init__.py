"""Ridge fits on all columns, and the choice of their penalty."""

from .all_columns import ridge_coefficients, ridge_problems
from .dispersion import with_dispersion, with_null_dispersion
from .forms import BlurredError, DesignRidge, GramRidge, cheapest_ridge
from .krylov import on_components
from .penalties import leave_one_out_ratio, most_likely_penalty
from .ridge import FLOOR, LOOSE, Ridge, RidgeFit
