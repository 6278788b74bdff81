"""Direct, slow computations that the package's results are checked against, and their setup."""

import numpy as np
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from spar_glm._api.running import Default
from tests.support import standardized


def assert_close(actual, expected, tolerance=1e-7):
    """Agreement relative to the largest expected value, so that zeros need not be exact."""
    expected = np.asarray(expected)
    assert np.shape(actual) == expected.shape
    scale = np.nanmax(np.abs(expected), initial=0)
    assert_allclose(actual, expected, rtol=0, atol=tolerance * scale)


def score(family, y, eta):
    """The derivative of minus half the unit deviance along the linear predictor."""
    mu = family.link.inverse(eta)
    return (y - mu) * family.link.inverse_deriv(eta) / family.variance(mu)


def screening_predictor(results, y, x):
    """The screening fit's linear predictor. Its intercept is where the scores sum to 0."""
    family, slope = results.family, standardized(x) @ results.screening_coef.to_numpy()
    centre = family.link(np.array([y.mean()]))[0]
    return slope + brentq(
        lambda b: score(family, y, b + slope).sum(), centre - 3, centre + 3, xtol=1e-14
    )


def projected(x, draw):
    """A member's standardised design, and the map from its coefficients to those of x."""
    columns, matrix = draw
    z = standardized(x)[:, columns] @ matrix.toarray().T
    back = np.zeros((x.shape[1], z.shape[1]))
    back[columns] = matrix.toarray().T / z.std(axis=0) / x.std(axis=0, ddof=1)[columns, None]
    return z / z.std(axis=0), back


def plain_member(family, y, x, draw):
    """The intercept and coefficients of an unpenalised member, by statsmodels."""
    z, back = projected(x, draw)
    gamma = sm.GLM(y, sm.add_constant(z), family).fit(tol=1e-13).params
    slopes = back @ gamma[1:]
    return np.r_[gamma[0] - x.mean(axis=0) @ slopes, slopes]


def thresholded(members, x, threshold):
    """Terms × members without small standardised coefficients; centred intercepts stay."""
    slopes = members[1:] * (threshold <= np.abs(members[1:].T * x.std(axis=0, ddof=1)).T)
    return np.vstack([members[0] + x.mean(axis=0) @ (members[1:] - slopes), slopes])


def linear(params, x):
    params = np.asarray(params)
    return params[0] + x @ params[1:]


def quick_fit(model, method, **options):
    """A seeded fit by any of the methods, with few folds and members."""
    # Like its default, the folds of `fit` give way where the data allow none.
    options["cv"] = options.get("cv", Default(2)) if method == "fit" else 3
    if method != "fit_adaptive":
        options["n_models"] = 4
    return getattr(model, method)(rng=0, **options)


def blocks(n, n_folds):
    """Interleaved folds, as (train, test) positions."""
    rows = np.arange(n)
    return [(rows[rows % n_folds != k], rows[rows % n_folds == k]) for k in range(n_folds)]
