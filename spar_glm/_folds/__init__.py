"""The data of a fit, its folds and other subsets of rows, and their passes over X."""

from .assignment import assign_folds
from .blocks import BlockShares, block_shares, evenly_by_block, leading
from .duplicates import duplicated_share, replicate_groups, with_replicates
from .passes import (
    batch_size,
    correlate,
    for_held_subsets,
    for_subsets,
    map_columns,
    rescaled,
    standardize,
)
from .problem import Problem
from .splits import make_folds
from .subset import Subset, fit_null
