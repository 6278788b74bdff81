"""The distribution of each family. A new kind of response gets its line here."""

from typing import Any

from statsmodels.genmod.families import Family, Gaussian

from .. import families
from .._support import Floats
from .cox import Cox
from .dispersed import Dispersed
from .glm import GLM
from .loss import Distribution
from .multinomial import Multinomial
from .several import Several

_DISTRIBUTIONS: dict[type, Any] = {
    families.Multinomial: Multinomial,
    families.Cox: Cox,
    families.NegativeBinomial: Dispersed,
    Family: GLM,
}


def distribution_of(family: Any, scales: Floats | None = None, **learned: Floats) -> Distribution:
    """The distribution of a family (Gaussian by default), with anything that it has `learned`."""
    family = Gaussian() if family is None else family
    for kind, make in _DISTRIBUTIONS.items():
        if isinstance(family, kind):
            distribution = make(family, **learned)
            return distribution if scales is None else Several(distribution, scales)
    is_kind = isinstance(family, type) and issubclass(family, tuple(_DISTRIBUTIONS))
    hint = f" Call it: {family.__name__}()." if is_kind and family is not Family else ""
    raise TypeError(
        "family must be a statsmodels family such as sm.families.Poisson(), or one of "
        f"spar_glm.families, not {family!r}.{hint}"
    )
