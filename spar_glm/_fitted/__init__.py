"""What a fit leaves: a fitted model in four parts, and the rows behind it."""

from .assessment import COVERAGE_ALPHA, Assessment
from .conformal import Conformal, NewMeans, conformal_of
from .contributions import at_the_average, penalized_part, split_by_term
from .cutoff import Cutoff
from .details import Details, Facts, Rule
from .ensemble import Aggregate, Ensemble
from .equation import Average, Bounds, Choice, Equation, Part, Predicted
from .fence import Clipped, is_material
from .kernel import SHAPES, KernelPart, KernelTerm, Shape, distances
from .members import Draw, Screened
from .model import AnnotationEffect, FittedModel, Fitting, Lacking, Method, Predictor, Provenance
from .panel import PanelPath
from .recalibration import Recalibration
from .recognising import count_recognised, set_checksum
from .reference import Reference, reference_of
from .spectral import FilteredSpectra, SpectralPart
from .training import Fit, HeldOut, Training
from .validation import ScoredOn, Validation
