"""The kinds of response. `loss` is all that the rest of the package knows of them."""

from .baseline import Baseline, step_values
from .choose import distribution_of
from .cox import RISK_LEVELS, Cox, CoxLoss
from .glm import GLM
from .loss import Distribution, Hessian, Loss
from .several import Several, SeveralLoss
