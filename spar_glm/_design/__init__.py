"""The one place where data come in: formulas, frames and arrays become checked numbers.

Training data give a `Design`. Its `Encoder` remembers the labels, levels and transforms, and
turns later data into `NewData` in the same way. Each folder imports only those before it:
`frames`, `formula`, `encoding`, `training`.
"""

from .encoding.encoder import Encoder, NewData, refit_advice
from .frames.containers import bare, bare_matrix, named_matrix, row_labels
from .training.annotations import annotations_of
from .training.build import design_from_arrays, design_from_formula
from .training.design import Design
from .training.sets import ColumnSets, read_sets
