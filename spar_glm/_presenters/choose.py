"""The presenter of each kind of response. A new kind gets its line here."""

from .._design import Encoder
from .._losses import Distribution
from .classes import ManyClasses, TwoClasses
from .numbers import Presenter
from .several import SeveralResponses
from .survival import SurvivalTimes


def presenter_of(encoder: Encoder, distribution: Distribution, classes: bool) -> Presenter:
    """`classes` tells a binomial response of 0 and 1 from one of proportions."""
    kinds: dict[str, type[Presenter]] = {
        "numbers": Presenter if encoder.outputs is None else SeveralResponses,
        "proportions": TwoClasses if classes else Presenter,
        "classes": ManyClasses,
        "survival": SurvivalTimes,
    }
    return kinds[distribution.coding](encoder, distribution)
