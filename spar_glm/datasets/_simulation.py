"""Judging a method takes data whose true coefficients are known: the paper's simulation design."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
import pandas as pd
from statsmodels.genmod import families

from .._support import check_choice, check_integer, check_number
from ._covariance import Covariance, fill, variance_of
from ._response import Sampler

Sparsity = Literal["sparse", "medium", "dense"] | int


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """Simulated data and the model that generated them, as returned by `simulate`.

    Attributes
    ----------
    train, test : DataFrame
        The response ``y``, then the predictors ``x1`` to ``xp``; all float64.
    params : Series
        The true coefficients, ``"Intercept"`` first, labelled like a fit's ``params``.
    family : statsmodels family
        The family and link of the response.
    """

    train: pd.DataFrame
    test: pd.DataFrame
    params: pd.Series
    family: families.Family

    @property
    def coef(self) -> pd.Series:
        """The true coefficients without the intercept."""
        return self.params.iloc[1:]

    @property
    def intercept(self) -> float:
        """The true intercept."""
        return float(self.params.iloc[0])

    def linear_predictor(self, frame: pd.DataFrame) -> pd.Series:
        """Compute the true linear predictor, intercept included.

        Parameters
        ----------
        frame : DataFrame
            Rows such as `train` or `test`. Only the active predictors are read, by name.

        Returns
        -------
        Series
            One value per row, with the index of `frame`.
        """
        active = self.coef[self.coef != 0]
        x = frame[active.index].to_numpy(dtype=float)
        return pd.Series(self.intercept + x @ active.to_numpy(), index=frame.index)

    def __repr__(self) -> str:
        return (
            f"<Simulation: {type(self.family).__name__}({type(self.family.link).__name__}), "
            f"{len(self.train)} training and {len(self.test)} test rows, "
            f"{np.count_nonzero(self.coef)} of {len(self.coef)} predictors active>"
        )


def simulate(
    family: families.Family | None = None,
    n: int = 200,
    p: int = 2000,
    *,
    n_test: int = 200,
    covariance: Covariance = "block",
    sparsity: Sparsity = "medium",
    signal: float | None = None,
    mean: float | None = None,
    rng: int | np.random.Generator | None = None,
) -> Simulation:
    """Simulate a GLM with normal predictors, as in Parzer, Filzmoser and Vana-Gür (2024).

    Time and memory are proportional to ``(n + n_test) * p``.

    Parameters
    ----------
    family : statsmodels family, optional
        Any of statsmodels' families, or a subclass of one, with any link. Default Gaussian.
    n : int
        Number of training rows.
    p : int
        Number of predictors.
    n_test : int
        Number of test rows; may be 0. It has no effect on the training rows.
    covariance : {"block", "identity", "compound", "autocorrelated"}
        The predictors' covariance Σ; all variances are 1. "compound" has 0.5 off the diagonal
        and "autocorrelated" ``0.9 ** abs(i - j)``. "block" cuts the predictors into blocks of
        100. The first half of the blocks, rounded down, are compound; the last, which may be
        shorter or the only one, is independent; those between are autocorrelated.
    sparsity : {"medium", "sparse", "dense"} or int
        Number of nonzero coefficients: 2 log(p) if sparse, 2 log(p) + n/2 if medium and p/4 if
        dense, rounded and kept between 1 and p. A count of 0 gives pure noise.
    signal : float, optional
        Variance of the linear predictor, β'Σβ. See Notes for the default.
    mean : float, optional
        Average expected response of the training rows, which sets the intercept. See Notes.
    rng : int or Generator, optional
        Source of the random draws.

    Returns
    -------
    Simulation
        Training and test frames, and the true coefficients.

    Raises
    ------
    ValueError
        If some row would have no valid mean, as with a strong signal under the inverse link.

    Notes
    -----
    The active predictors are chosen at random. Before scaling to `signal`, their coefficients
    have size ``4 log(n) / sqrt(n) + abs(z)`` with z standard normal, and are negative with
    probability 0.4. The paper's five settings are the defaults for their families:

    =================  ======  ====
    family and link    signal  mean
    =================  ======  ====
    Gaussian-identity  10      1
    Gaussian-log       0.125   10
    Poisson-log        0.25    10
    binomial-logit     100     0.5
    binomial-cloglog   1000    0.7
    =================  ======  ====

    Elsewhere the mean is 0.5 for probabilities and 10 for positive means. The signal is 0.25
    under the log link, and the logit's, matched by slope, under probit, Cauchy and log-log. Under
    a link that can give invalid means, it keeps them over six standard deviations away.

    Gaussian noise has variance 1, and binomial responses are 0 or 1. Gamma and inverse Gaussian
    responses have variance ``mean**2 / 10`` where their expectation is `mean`. The negative
    binomial uses the family's ``alpha``. A Tweedie with a power between 1 and 2 has dispersion 1,
    so a lower `mean` gives more zeros; powers 0 to 3 that name another family draw from that
    family. A subclass draws from its parent's distribution.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> from spar_glm.datasets import simulate
    >>> simulate(sm.families.Poisson(), n=100, p=500, sparsity="sparse", rng=0)
    <Simulation: Poisson(Log), 100 training and 200 test rows, 12 of 500 predictors active>
    """
    family = families.Gaussian() if family is None else family
    if not isinstance(family, families.Family):
        raise TypeError(
            f"family must be a statsmodels family such as sm.families.Poisson(), not {family!r}."
        )
    n, p = check_integer("n", n, 1), check_integer("p", p, 1)
    n_test = check_integer("n_test", n_test, 0)
    check_choice("covariance", covariance, get_args(Covariance))
    n_active = _n_active(sparsity, n, p)
    signal = None if signal is None else check_number("signal", signal, "[0, inf)")
    mean = None if mean is None else check_number("mean", mean, "(-inf, inf)")
    if signal and not n_active:
        raise ValueError("sparsity=0 leaves no predictor to carry a signal. Leave signal out.")
    response = Sampler(family, mean, signal)
    generator = np.random.default_rng(check_integer("rng", rng, 0) if np.isscalar(rng) else rng)

    coef = np.zeros(p)
    if n_active:
        sizes = 4 * math.log(n) / math.sqrt(n) + np.abs(generator.standard_normal(n_active))
        signs = np.where(generator.random(n_active) < 0.4, -1, 1)
        coef[generator.choice(p, n_active, replace=False)] = signs * sizes
        coef *= math.sqrt(response.signal / variance_of(coef, covariance))

    # Variables × rows is pandas' own layout, so each frame wraps its array as one block, uncopied.
    train, test = np.empty((1 + p, n)), np.empty((1 + p, n_test))
    fill(train[1:], covariance, generator)
    linear = coef @ train[1:]
    intercept = response.intercept(linear)
    train[0] = response.draw(intercept + linear, generator)
    fill(test[1:], covariance, generator)
    test[0] = response.draw(intercept + coef @ test[1:], generator)

    names = [f"x{j}" for j in range(1, p + 1)]
    columns = pd.Index(["y", *names])
    return Simulation(
        train=pd.DataFrame(train.T, columns=columns, copy=False),
        test=pd.DataFrame(test.T, columns=columns.copy(), copy=False),
        params=pd.Series(np.r_[intercept, coef], index=["Intercept", *names]),
        family=family,
    )


def _n_active(sparsity: Sparsity, n: int, p: int) -> int:
    if isinstance(sparsity, str):
        levels = {"sparse": 2 * math.log(p), "medium": 2 * math.log(p) + n / 2, "dense": p / 4}
        check_choice("sparsity", sparsity, levels)
        return min(max(round(levels[sparsity]), 1), p)
    count = check_integer("sparsity", sparsity, 0)
    if count > p:
        raise ValueError(f"sparsity counts active predictors, so it is at most p={p}, not {count}.")
    return count
