"""A small problem of each kind of response."""

import numpy as np
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, families
from tests.support import wide

KINDS = {
    "gaussian": F.Gaussian(),
    "binomial": F.Binomial(),
    "poisson": F.Poisson(),
    "classes": families.Multinomial(),
    "several": F.Gaussian(),
    "counts": F.Poisson(),
    "alpha": families.NegativeBinomial(),
    "alphas": families.NegativeBinomial(),
    "survival": families.Cox(),
}
NEW_KINDS = ["classes", "several", "counts", "alpha", "survival"]


def response_of(kind, signal, seed=0):
    """A response that depends on `signal`. Survival times have ties, and some are 0."""
    rng, n = np.random.default_rng(seed), len(signal)
    z = (signal - signal.mean()) / signal.std()
    noisy, means = z + 0.4 * rng.normal(size=n), np.exp([1.5 + 0.5 * z, 3 - 0.3 * z])
    dispersed = rng.negative_binomial(4, 4 / (4 + means))
    return {
        "gaussian": noisy,
        "binomial": 1.0 * (noisy > 0),
        "poisson": rng.poisson(means[0]),
        "classes": np.digitize(noisy, np.quantile(noisy, [0.3, 0.6])),
        "several": np.c_[noisy, 50 - 20 * z + 10 * rng.normal(size=n)],
        "counts": rng.poisson(means).T,
        "alpha": dispersed[0],
        "alphas": dispersed.T,
        "survival": np.c_[rng.exponential(np.exp(-z)).round(1), rng.random(n) < 0.75],
    }[kind]


def data_of(kind, n=36, p=50, seed=0):
    signal, x = wide(n, p, seed=seed)
    return response_of(kind, signal, seed), x


def model_for(kind, y, x, **options):
    return SPARGLM.from_arrays(y, x, KINDS[kind], **options)


def extras_of(kind, n, seed=0):
    """Weights, unpenalised terms and, where the kind has one, an offset."""
    rng = np.random.default_rng(seed + 100)
    extras = {"var_weights": rng.uniform(0.5, 2, n), "unpenalized": rng.normal(size=(n, 2))}
    return extras | ({} if kind == "classes" else {"offset": 0.2 * rng.normal(size=n)})


def for_new_rows(extras, rows=slice(None)):
    return {name: extras[name][rows] for name in ("offset", "unpenalized") if name in extras}
