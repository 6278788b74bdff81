"""What users see of each kind of response: its labels, measures, pictures and methods."""

from .choose import presenter_of
from .numbers import MOST_PANELS, Presenter
from .survival import harrell
