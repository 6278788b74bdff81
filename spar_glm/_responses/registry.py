"""Every kind of response, by its family and by its names in a saved file."""

from typing import Any

from statsmodels.genmod.families import Family, Gaussian

from .._design import Encoder
from .._design.encoding.response import Coding
from .._losses import GLM, Distribution, Several
from .._support import Floats
from .kind import ResponseKind
from .many_classes import MANY_CLASSES
from .negative_binomial import NEGATIVE_BINOMIAL
from .numbers import NUMBERS
from .ordered import ORDERED
from .presenter import Presenter
from .several import SeveralResponses
from .survival import SURVIVAL
from .two_classes import TWO_CLASSES

# The kinds of `spar_glm.families`. A new one is added here.
_OWN = MANY_CLASSES, NEGATIVE_BINOMIAL, ORDERED, SURVIVAL

OWN_FAMILIES = {kind.name: kind.family for kind in _OWN}
CODINGS = {kind.coding.name: kind.coding for kind in (NUMBERS, TWO_CLASSES, *_OWN)}


class _NumbersOrSurvival(Coding):
    """Without a family, the response chooses."""

    def chosen(self, survival: bool, name: str) -> Coding:
        return (SURVIVAL if survival else NUMBERS).coding


def kind_of(family: Any) -> ResponseKind:
    """The kind of response that a family fits."""
    for kind in _OWN:
        if isinstance(family, kind.family):
            return kind
    if isinstance(family, Family):
        return TWO_CLASSES if GLM(family).bounded else NUMBERS
    is_class = isinstance(family, type) and issubclass(family, (Family, *OWN_FAMILIES.values()))
    hint = f" Call it: {family.__name__}()." if is_class and family is not Family else ""
    raise TypeError(
        "family must be a statsmodels family such as sm.families.Poisson(), or one of "
        f"spar_glm.families, not {family!r}.{hint}"
    )


def coding_of(family: Any) -> Coding:
    """How the design is to code the response for a family, which may be None."""
    return _NumbersOrSurvival() if family is None else kind_of(family).coding


def family_for(coding: Coding) -> Any:
    """The family of a response for which none was given."""
    return SURVIVAL.family() if coding == SURVIVAL.coding else Gaussian()


def distribution_of(family: Any, scales: Floats | None = None, **learned: Floats) -> Distribution:
    """The distribution of a family (Gaussian by default), with anything that it has `learned`."""
    family = Gaussian() if family is None else family
    single: Any = kind_of(family).distribution(family, **learned)
    return single if scales is None else Several(single, scales)


def presenter_of(encoder: Encoder, distribution: Distribution, classes: bool) -> Presenter:
    """`classes` tells a binomial response of 0 and 1 from one of proportions."""
    if encoder.response.names:
        return SeveralResponses(encoder, distribution)
    kind = kind_of(distribution.family)
    kind = NUMBERS if kind is TWO_CLASSES and not classes else kind
    return kind.presenter(encoder, distribution)
