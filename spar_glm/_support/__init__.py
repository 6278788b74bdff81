"""What every other part uses: checks of options, errors, random streams and threads."""

from .arrays import (
    UNKNOWN,
    Cube,
    Floats,
    Fold,
    Indices,
    Mask,
    Matrix,
    Positive,
    Score,
    Scores,
    StdError,
    StdErrors,
    evenly,
    for_users,
    least,
    norms,
    periods,
    row_checksums,
)
from .blas import is_limited, is_worth_rounding, product, product_with, workers
from .caching import cached_property
from .column_blocks import ColumnBlocks
from .curves import area, roc
from .errors import NotAvailableError, UnfittableError
from .extras import require
from .inputs import RowInputs
from .messages import name_some, quote, spell, warn
from .options import check_choice, check_flag, check_integer, check_number, is_integer
from .runtime import (
    SERIAL,
    Schedule,
    each,
    numerics,
    quiet,
    scheduled,
    spread,
    stop_if_abandoned,
    track,
)
from .streams import Stream
