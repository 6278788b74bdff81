"""The kinds of response: a module for each, and a `registry` that lists them.

A kind has a `Coding` for the design, a `Distribution` and a `Loss` for the numerical core, and a
`Presenter` for the results.
"""

from .presenter import MOST_PANELS, Picture, Presenter
from .registry import (
    CODINGS,
    OWN_FAMILIES,
    coding_of,
    distribution_of,
    family_for,
    kind_of,
    presenter_of,
)
from .several import pairs
