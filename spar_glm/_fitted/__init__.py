"""What a fit leaves: the equation that predicts, and the record that is saved."""

from .assessment import COVERAGE_ALPHA, Assessment
from .conformal import Conformal, conformal_of
from .contributions import at_the_average, penalized_part, split_by_term
from .ensemble import Aggregate, Ensemble
from .equation import Average, Bounds, Choice, Equation, Part, Predicted
from .fence import Clipped, is_material
from .kernel import SHAPES, KernelPart, KernelTerm, distances
from .members import Draw, Screened
from .panel import Panel, PanelPath
from .recalibration import Recalibration
from .recognising import count_recognised, set_checksum
from .record import Method, Record
from .reference import Reference, reference_of
from .spectral import FilteredSpectra, SpectralPart
from .training import Fit, HeldOut, Training, facts_of, figures_of
from .tuning import Blend, Grid, Rule
from .validation import ScoredOn, Validation
