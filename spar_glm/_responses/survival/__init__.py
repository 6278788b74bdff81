"""Right-censored times under the Cox model."""

import numpy as np

from ... import families
from ..._design import Encoder
from ..._support import Floats
from ..kind import ResponseKind
from .baseline import Baseline, step_values
from .coding import TimesAndEvents, survival_matrix
from .loss import RISK_LEVELS, Cox
from .presenter import (
    SurvivalTimes,
    cumulative_hazards,
    harrell,
    held_out,
    is_known,
    survival_curves,
    warn_beyond_follow_up,
)

_TABLES = "hazard", "null_hazard", "discrete_hazard"  # each that of a `Baseline`
_SHAPES = {"fitted_events": (1,), "checksums": (2,), "quantiles": RISK_LEVELS.shape}


def _check_saved(name: str, values: Floats, encoder: Encoder) -> None:
    if name not in ("checksums", "quantiles") and (values < 0).any():
        raise ValueError(f"{name} is negative")
    if name in _TABLES:
        time, hazard, stratum = np.diff(values)
        in_order = (stratum > 0) | ((stratum == 0) & (time >= 0) & (hazard >= 0))
        if not (len(time) and in_order.all()) or (values[2] % 1).any():
            raise ValueError(f"{name} is out of order")
        if values[2, -1] >= len(encoder.strata or [None]):
            raise ValueError("a stratum is out of range")


SURVIVAL = ResponseKind(
    "Cox",
    families.Cox,
    TimesAndEvents(),
    Cox,
    SurvivalTimes,
    lambda encoder: _SHAPES | dict.fromkeys(_TABLES, (3, -1)),
    _check_saved,
)
