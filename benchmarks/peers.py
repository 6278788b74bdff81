"""Time the peers that are Python packages. Usage: python peers.py FILE N P FAMILY NAME...

This file imports nothing of the project, so that it runs in any environment. FILE is as
`run_script` in glmnet.py writes it, and is overwritten with each peer's seconds, or NaN for one
that is not installed.
"""

import sys
import time
from importlib.util import find_spec

import numpy as np


def adelie(x: np.ndarray, y: np.ndarray, family: str) -> None:
    """The lasso by `cv_grpnet` with its defaults: five folds, and no fit on all rows."""
    from adelie import cv_grpnet, glm

    loss = {"Gaussian": glm.gaussian, "logit": glm.binomial, "Poisson": glm.poisson}[family]
    cv_grpnet(x, loss(y), seed=0, progress_bar=False)


def abess(x: np.ndarray, y: np.ndarray, family: str) -> None:
    """The best subset, with its size chosen by five folds."""
    from abess import LinearRegression, LogisticRegression, PoissonRegression

    models = {"Gaussian": LinearRegression, "logit": LogisticRegression}
    models.get(family, PoissonRegression)(cv=5).fit(x, y)


def glum(x: np.ndarray, y: np.ndarray, family: str) -> None:
    """A ten-fold elastic net, on a path like glmnet's."""
    from glum import GeneralizedLinearRegressorCV

    name = {"Gaussian": "normal", "logit": "binomial", "Poisson": "poisson"}[family]
    GeneralizedLinearRegressorCV(
        family=name, l1_ratio=0.75, cv=10, min_alpha_ratio=0.01, scale_predictors=True
    ).fit(x, y)


PEERS = {"adelie": adelie, "abess": abess, "glum": glum}


def main() -> None:
    """Time each peer, after a fit on a few columns that loads its code."""
    file, n, _, family, *names = sys.argv[1:]
    data = np.fromfile(file).reshape(-1, int(n)).T
    y, x, times = data[:, 0], data[:, 1:], np.full(len(names), np.nan)
    for at, name in enumerate(names):
        if find_spec(name):
            PEERS[name](x[:, :5], y, family)
            start = time.perf_counter()
            PEERS[name](x, y, family)
            times[at] = time.perf_counter() - start
    times.tofile(file)


if __name__ == "__main__":
    main()
