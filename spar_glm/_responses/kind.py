"""The parts that make up a kind of response."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from .._design import Encoder
from .._design.encoding.response import Coding
from .._losses import Distribution
from .._support import Floats
from .presenter import Presenter


class ResponseKind(NamedTuple):
    """Each kind's module ends with one of these, which the registry lists.

    `distribution` is called with the family and with what it has `learned`. `saved_shapes` gives
    the shape of each of those arrays that a file may hold, with -1 for any length. `check_saved`
    raises ValueError unless a fit could have learned their values.
    """

    name: str  # of its family in a saved file
    family: type
    coding: Coding
    distribution: Callable[..., Distribution]
    presenter: type[Presenter]
    saved_shapes: Callable[[Encoder], Mapping[str, tuple[int, ...]]] = lambda encoder: {}
    check_saved: Callable[[str, Floats, Encoder], None] = lambda name, values, encoder: None
