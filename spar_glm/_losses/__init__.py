"""All that the numerical core knows of a response, and the GLM losses that it fits itself."""

from .glm import GLM, GLMLoss
from .loss import Distribution, Hessian, Loss
from .several import Several, SeveralLoss
