"""What users see of each kind of response: its labels, measures, pictures and methods."""

from .choose import presenter_of
from .numbers import MOST_PANELS, Picture, Presenter
from .several import pairs
from .survival import (
    cumulative_hazards,
    harrell,
    held_out,
    is_known,
    survival_curves,
    warn_beyond_follow_up,
)
