"""The kinds of response. `loss` is all that the rest of the package knows of them."""

from .choose import distribution_of
from .cox import CoxLoss
from .glm import GLM
from .loss import Distribution, Hessian, Loss
from .several import Several, SeveralLoss
