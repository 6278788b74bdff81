"""What a fit leaves: the equation that predicts, and the record that is saved."""

from .conformal import Conformal
from .ensemble import Aggregate, Ensemble
from .equation import Average, Bounds, Choice, Equation, Part, Predicted
from .fence import Clipped, is_material
from .kernel import SHAPES, KernelPart, KernelTerm, distances
from .members import Draw, Screened
from .record import Method, Record
from .training import Fit, HeldOut, Training, facts_of, figures_of
from .tuning import Blend, Grid, Rule
