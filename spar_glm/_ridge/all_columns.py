"""Each subset's ridge problem on all columns, and its coefficients from one shared pass over X."""

from collections.abc import Sequence

import numpy as np

from .._folds import Subset, correlate, standardize
from .._matrix import read_columns
from .._support import Floats
from .ridge import Ridge, RidgeFit


def ridge_problems(subsets: Sequence[Subset], rough: bool = False) -> list[Ridge]:
    """The ridge problem of each subset on all columns. See `Ridge` for `rough`."""
    problem = subsets[0].problem
    source, index = problem.source, np.arange(problem.source.shape[1])
    if problem.form == "iterative":
        ones = np.ones(len(index))
        return [Ridge(s, lazy=(read_columns(source, index, s.scaling), ones)) for s in subsets]
    if problem.form == "design" and subsets[0].held:
        return [Ridge(s, columns=s.held.values, rough=rough) for s in subsets if s.held]
    if problem.form == "design":
        block = source.take(index)
        return [
            Ridge(subset, columns=subset.scaling.apply(block), rough=rough) for subset in subsets
        ]
    if subsets[0].gram is None:  # called from within a user's screening
        subsets = standardize(problem, [subset.rows for subset in subsets], gram=True)
    return [Ridge(subset, subset.gram, rough=rough) for subset in subsets]


def ridge_coefficients(ridges: Sequence[Ridge], fits: Sequence[Sequence[RidgeFit]]) -> list[Floats]:
    """For each problem, the α of its fits: fits × K × columns. All kernel forms share one pass."""
    size = len(ridges[0].subset.unpenalized)
    coefs = [np.array([fit.coef[:, size:] for fit in own]) for own in fits]
    if ridges[0].gram is None:
        return coefs
    products = correlate(
        [ridge.subset for ridge in ridges], [np.concatenate(coef) for coef in coefs]
    )
    return [product.reshape(*coefs[0].shape[:2], -1) for product in products]
