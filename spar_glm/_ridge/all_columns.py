"""Each subset's ridge problem on all columns, and its coefficients from one shared pass over X."""

from collections.abc import Sequence

import numpy as np

from .._folds import Subset, correlate, standardize
from .._matrix import read_columns
from .._support import Floats
from .forms import ColumnRidge, GramRidge, IterativeRidge
from .ridge import Ridge, RidgeFit


def ridge_problems(subsets: Sequence[Subset], rough: bool = False) -> list[Ridge]:
    """The ridge problem of each subset on all columns. See `DirectRidge` for `rough`."""
    problem = subsets[0].problem
    source, index = problem.source, np.arange(problem.source.shape[1])
    if problem.form == "iterative":
        ones = np.ones(len(index))
        return [IterativeRidge(s, read_columns(source, index, s.scaling), ones) for s in subsets]
    if problem.form == "design":
        values = source.take(index)
        return [ColumnRidge(s, s.scaling.apply(values), rough=rough) for s in subsets]
    if subsets[0].gram is None:  # called from within a user's screening
        subsets = standardize(problem, [subset.rows for subset in subsets], gram=True)
    return [GramRidge(s, s.gram, rough=rough) for s in subsets if s.gram is not None]


def ridge_coefficients(ridges: Sequence[Ridge], fits: Sequence[Sequence[RidgeFit]]) -> list[Floats]:
    """For each problem, the α of its fits: fits × K × columns. All dual forms share one pass."""
    size = len(ridges[0].subset.unpenalized)
    coefs = [np.array([fit.coef[:, size:] for fit in own]) for own in fits]
    if not ridges[0].dual:
        return coefs
    products = correlate(
        [ridge.subset for ridge in ridges], [np.concatenate(coef) for coef in coefs]
    )
    return [product.reshape(*coefs[0].shape[:2], -1) for product in products]
