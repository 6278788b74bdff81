"""Whether a fit needs its training rows in order to predict."""

from .kernel import KernelPart
from .record import Record
from .spectral import SpectralPart


def holds_training_rows(record: Record) -> bool:
    """Whether any of its equations has a kernel, on the columns or on the filters of a spectrum."""
    of_folds = record.validation.fold_equations
    parts = [*record.parts, *(part for equation in of_folds for part in equation.parts)]
    inner = (part.inner if isinstance(part, SpectralPart) else part for part in parts)
    return any(isinstance(part, KernelPart) for part in inner)
