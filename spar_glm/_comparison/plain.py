"""A model with no penalised predictor is a plain GLM. Comparisons use it as a baseline."""

import numpy as np

from .._matrix.scaling import WIDTHS, Scaling
from .._subsets.dispersion import with_null_dispersion
from .._subsets.problem import Problem
from .._subsets.subset import Subset
from .._support.arrays import Floats

_DISPERSION_ROUNDS = 5


def fit_plain(problem: Problem) -> tuple[Floats, bool]:
    """The means on all rows, from a fit on the problem's own; and whether it converged."""
    terms = problem.unpenalized_scaling(problem.rows)
    subset = Subset(problem, 0, problem.rows, Scaling(np.empty((0, WIDTHS[0]))), terms, None)
    subset = with_null_dispersion(subset, _DISPERSION_ROUNDS)
    eta = subset.null.coef[0] @ subset.all_unpenalized + problem.loss.offset
    return problem.loss.distribution.mean(eta), bool(np.all(subset.null.converged))
