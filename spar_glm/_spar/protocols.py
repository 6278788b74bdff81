"""What a user's own screening, projection or member must offer, and what it is given."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np

from .._folds import Subset, map_columns
from .._support import Floats


class TrainingData:
    """The training rows of one fit or fold, as a component sees them.

    The package makes these; held-out rows are never in them.

    Attributes
    ----------
    endog : ndarray of shape (n,), (n, K) or (n, 2)
        The response. A binomial one is between 0 and 1, and classes are numbered from 0 to K − 1.
        Several responses have a column each, in their own units. Survival has times and events.
    n_outputs : int
        K, the number of linear predictors: one for each class or response, and otherwise 1.
    weights : ndarray of shape (n,)
        Variance weights times frequency weights, scaled to a mean of 1.
    offset : ndarray of shape (n,)
        The offset, with the logarithm of any exposure.
    unpenalized : ndarray of shape (n, 1 + q)
        A column of ones, then the standardised unpenalised terms.
    family : statsmodels.genmod.families.Family or one of spar_glm.families
        The model's family, with any α as estimated from these rows.
    n_columns : int
        The number of penalised columns.
    rng : numpy.random.Generator
        The source of any randomness, so that a seed repeats the fit.
    """

    def __init__(self, subset: Subset, rng: np.random.Generator) -> None:
        loss = subset.loss
        self._subset = subset
        self.endog = loss.endog
        self.weights = loss.weights * len(loss.weights)
        self.offset = np.atleast_2d(loss.offset * loss.distribution.units)[0]
        self.n_outputs = subset.null.coef.shape[1]
        self.unpenalized = subset.unpenalized.T.copy()
        self.family = loss.distribution.family
        self.n_columns = subset.problem.source.shape[1]
        self.rng = rng

    def map_columns(self, function: Callable[[Floats], Any]) -> Floats:
        """Compute a number for each standardised column, one chunk of columns at a time.

        Parameters
        ----------
        function : callable
            Takes an array of shape (n, k) and returns k numbers. It may run on several threads
            or, for a Dask array, on the workers. Constant columns arrive as zeros.

        Returns
        -------
        ndarray of shape (n_columns,)
        """
        return map_columns([self._subset], [partial(_on_transposed, function)])[0]

    @property
    def exog(self) -> Floats:
        """All standardised columns, as a new (n, p) array. `map_columns` needs no such copy."""
        return map_columns([self._subset], [np.asarray])[0].T


def _on_transposed(function: Callable[[Floats], Any], chunk: Floats) -> Floats:
    values = np.asarray(function(chunk.T), dtype=float)
    if values.shape != (len(chunk),):
        raise ValueError(
            f"The function given to map_columns must return one number for each of the chunk's "
            f"{len(chunk)} columns, but its result has shape {values.shape}."
        )
    return values


@runtime_checkable
class Screening(Protocol):
    """Gives each column a coefficient, whose size is the column's chance to be drawn.

    The optional attributes ``size``, ``select`` and ``split`` mean what they do for
    `RidgeScreening`.
    """

    def screen(self, data: TrainingData) -> Floats:
        """Compute the screening coefficients.

        Parameters
        ----------
        data : TrainingData

        Returns
        -------
        ndarray of shape (data.n_columns,) or (data.n_columns, data.n_outputs)
            On the standardised scale. Columns are drawn by the norm of their row, so put several
            responses on a common scale.
        """


@runtime_checkable
class Projection(Protocol):
    """Makes the random matrix that takes a member's columns to a few dimensions.

    The optional attribute ``dimension`` means what it does for `DataDrivenCW`.
    """

    def project(self, coef: Floats, dimension: int, rng: np.random.Generator) -> Any:
        """Draw one matrix.

        Parameters
        ----------
        coef : ndarray of shape (k,)
            The screening coefficients of the member's columns. With several classes or responses,
            one principal component of those: each gets a call, and a share of the dimension.
        dimension : int
            The number of rows wanted. Empty rows are dropped afterwards.
        rng : numpy.random.Generator

        Returns
        -------
        ndarray, sparse matrix, or tuple
            Of shape (dimension, k), or its entries as ``(values, (rows, columns))``.
        """


@runtime_checkable
class Member(Protocol):
    """Fits one small model on projected columns."""

    def fit(self, z: Floats, data: TrainingData) -> Floats:
        """Fit one member.

        Parameters
        ----------
        z : ndarray of shape (n, m)
            The projected columns, with mean 0 and variance 1.
        data : TrainingData

        Returns
        -------
        ndarray of shape (1 + q + m,), or (1 + q + m, data.n_outputs) for several outputs
            The coefficients of ``data.unpenalized``, then those of `z`, on the link scale. Each
            row should sum to 0 over classes. For Cox, the first has no effect: give 0.
        """


def checked_coefficients(
    values: Any, size: int, method: str, n_outputs: Sequence[int] = (1,)
) -> Floats:
    """What a user's `method` returned, as a new K × `size` array, where K is among `n_outputs`."""
    coef = np.array(values, dtype=float)
    shapes = [(size, k) if k > 1 else (size,) for k in n_outputs]
    if coef.shape not in shapes:
        wanted = " or ".join(dict.fromkeys(" × ".join(map(str, shape)) for shape in shapes))
        raise ValueError(f"{method} must give {wanted} coefficients, but gave shape {coef.shape}.")
    if not np.isfinite(coef).all():
        raise ValueError(f"{method} gave coefficients that are NaN or infinite.")
    return np.atleast_2d(coef.T)
