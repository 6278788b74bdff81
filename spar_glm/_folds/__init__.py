"""The data of a fit, its folds and other subsets of rows, and their passes over X."""

from .assignment import assign_folds
from .blocks import leading
from .duplicates import joined, with_replicates
from .forward import NO_FORWARD_FOLDS, go_forward, in_time, with_implied_time
from .passes import batch_size, correlate, for_subsets, holding, map_columns, rescaled, standardize
from .priors import Priors, from_the_response, learn_priors, read_for_priors
from .problem import Problem
from .splits import groups_are_terms, make_folds, tuning_folds
from .subset import Subset, fit_null
from .working import on_log_scale, working_residuals
