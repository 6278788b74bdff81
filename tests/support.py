"""Small problems that the tests share."""

import numpy as np
import pandas as pd
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import SPARGLM

FAMILIES = [
    *(F.Gaussian(link) for link in (L.Identity(), L.Log(), L.InversePower())),
    *(F.Binomial(link) for link in (L.Logit(), L.Probit(), L.Cauchy(), L.CLogLog(), L.LogLog())),
    *(F.Binomial(link) for link in (L.Log(), L.LogC(), L.Identity())),
    *(F.Poisson(link) for link in (L.Log(), L.Identity(), L.Sqrt())),
    *(F.Gamma(link) for link in (L.InversePower(), L.Log(), L.Identity())),
    *(F.InverseGaussian(link) for link in (L.InverseSquared(), L.InversePower(), L.Log())),
    F.InverseGaussian(L.Identity()),
    *(F.NegativeBinomial(link, alpha=0.3) for link in (L.Log(), L.Identity(), L.Power(0.5))),
    F.NegativeBinomial(L.NegativeBinomial(alpha=0.3), alpha=0.3),
    *(F.Tweedie(link, var_power=1.5) for link in (L.Log(), L.Power(0.5))),
]
METHODS = ["fit", "fit_cv", "fit_adaptive"]


def family_id(family):
    return f"{type(family).__name__}-{type(family.link).__name__}"


def respond(family, signal, rng):
    """A response whose linear predictor is linear in `signal`, well inside the family's range."""
    low, high = family.link(np.array([0.3, 0.6] if isinstance(family, F.Binomial) else [4.0, 7.0]))
    mu = family.link.inverse((low + high) / 2 + (high - low) / 2 * signal / np.abs(signal).max())
    if isinstance(family, F.Binomial):
        return rng.binomial(8, mu) / 8
    if isinstance(family, F.Poisson | F.NegativeBinomial | F.Tweedie):
        return rng.poisson(mu).astype(float)
    return rng.gamma(40, mu / 40)


def wide(n=40, p=120, kind="gaussian", seed=0):
    """Correlated columns and a response with a clear signal."""
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(n, 3))
    x = rng.normal(size=(n, p)) + factors[:, np.arange(p) % 3]
    eta = factors[:, 0] - 0.5 * factors[:, 1] + 0.5 * x[:, 0]
    y = {
        "gaussian": eta + 0.5 * rng.normal(size=n),
        "binomial": 1.0 * (2 * eta + rng.logistic(size=n) > 0),
        "poisson": 1.0 * rng.poisson(np.exp(1.5 + 0.4 * eta)),
    }[kind]
    return y, x


def strong(kind, n, p, seed=0):
    """Independent columns, of which the first four carry a strong signal."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    eta = x[:, :4] @ [0.6, -0.5, 0.4, 0.3]
    y = {
        "gaussian": eta + 0.3 * rng.normal(size=n),
        "binomial": 1.0 * (4 * eta + rng.logistic(size=n) > 0),
        "poisson": 1.0 * rng.poisson(np.exp(1 + eta)),
    }[kind]
    return y, x


def prose(results):
    """The summary on one line."""
    return " ".join(results.summary().as_text().split())


def family_of(kind):
    return {"gaussian": F.Gaussian, "binomial": F.Binomial, "poisson": F.Poisson}[kind]()


def frame(y, x):
    return pd.DataFrame(np.c_[y, x], columns=["y", *(f"x{j + 1}" for j in range(x.shape[1]))])


def model_of(kind="gaussian", n=40, p=120, seed=0, **options):
    y, x = wide(n, p, kind, seed)
    return SPARGLM.from_arrays(y, x, family_of(kind), **options), y, x


def standardized(x):
    return (x - x.mean(axis=0)) / x.std(axis=0, ddof=1)


def spectra(n=60, p=150, seed=0, noise=0.002, scatter=0.0):
    """Mixtures of four bands on a sloping baseline. The response is the first one's amount."""
    rng, axis = np.random.default_rng(seed), np.linspace(0, 1, p)
    bands = np.exp(-(((axis - np.c_[[0.3, 0.36, 0.6, 0.8]]) / 0.05) ** 2))
    amounts = rng.uniform(0.5, 1.5, (n, 4))
    x = amounts @ bands + 1 + rng.normal(0, 0.1, (n, 2)) @ [axis**0, axis]
    x = x * np.exp(scatter * rng.normal(size=(n, 1))) + noise * rng.normal(size=(n, p))
    return amounts[:, 0] + 0.002 * rng.normal(size=n), x
