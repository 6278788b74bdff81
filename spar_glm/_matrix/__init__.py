"""Reading and standardising the columns, wherever they live. Chunks are columns × rows."""

from .columns import (
    MANY_HEAVY_TAILED,
    MAX_HELD_VALUES,
    SPARSE_DENSITY,
    Columns,
    HeldColumns,
    Rows,
    for_reuse,
    heavy_tailed_share,
    read_columns,
    union,
)
from .dask_source import open_source
from .derived import StandardNormalVariate
from .quantiles import SCORES
from .scaling import (
    WIDTHS,
    Scaler,
    Scaling,
    Transform,
    cached_ranges,
    column_range,
    unpenalized_design,
)
from .source import MANY_ROWS, LocalSource, Scanned, Source, Task
