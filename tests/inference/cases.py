"""One data set for each kind of response, in which x1 raises the risk and x2 lowers it."""

import numpy as np
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, families

KINDS = ["gaussian", "binomial", "poisson", "dispersed", "classes", "several", "survival"]


def data(kind="gaussian", n=80, p=100, seed=0, signal=1.0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    eta = signal * (x[:, 0] - x[:, 1])
    times = rng.exponential(np.exp(-1.5 * eta))
    y, family = {
        "gaussian": (eta + 0.5 * rng.normal(size=n), None),
        "binomial": (1.0 * (4 * eta + rng.logistic(size=n) > 0), F.Binomial()),
        "poisson": (rng.poisson(np.exp(2 + 0.4 * eta)), F.Poisson()),
        "dispersed": (
            rng.poisson(np.exp(2 + 0.5 * eta) * rng.gamma(10, 0.1, n)),
            families.NegativeBinomial(),
        ),
        "classes": (
            np.array(["low", "mid", "top"])[np.digitize(eta + rng.normal(0, 0.3, n), [-0.6, 0.6])],
            families.Multinomial(),
        ),
        "several": (np.c_[rng.normal(size=n), 100 * eta + rng.normal(0, 30, n)], None),
        "survival": (np.c_[times, rng.random(n) < 0.8], families.Cox()),
    }[kind]
    return y, x, family


def model(kind="gaussian", n=80, p=100, seed=0, signal=1.0, **options):
    return SPARGLM.from_arrays(*data(kind, n, p, seed, signal), **options)


def prose(result):
    return " ".join(repr(result).split())
