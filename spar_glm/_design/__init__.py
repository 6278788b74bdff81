"""The one place where data come in: formulas, frames and arrays become checked numbers.

Training data give a `Design`. Its `Encoder` remembers the labels, levels and transforms, and
turns later data into `NewData` in the same way.
"""

from .._support.messages import name_some, warn
from .build import design_from_arrays, design_from_formula
from .containers import bare, bare_matrix, named_matrix, row_labels
from .design import Design
from .encoder import Encoder, NewData

__all__ = [
    "Design",
    "Encoder",
    "NewData",
    "bare",
    "bare_matrix",
    "design_from_arrays",
    "design_from_formula",
    "name_some",
    "named_matrix",
    "row_labels",
    "warn",
]
