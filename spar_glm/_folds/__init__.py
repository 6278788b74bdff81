"""The data of a fit, its folds and other subsets of rows, and their passes over X."""

from .assignment import assign_folds
from .blocks import BlockShares, block_shares, evenly_by_block, leading, variance_components
from .duplicates import joined, with_replicates
from .forward import NO_FORWARD_FOLDS, go_forward, in_time, with_implied_time
from .passes import batch_size, correlate, for_subsets, map_columns, rescaled, standardize
from .problem import Problem
from .splits import groups_are_terms, make_folds, tuning_folds
from .subset import Subset, fit_null
