"""Time the peers that are Python packages, as in ``python peers.py FILE N P FAMILY``.

This file imports nothing of the project, so that it runs in any environment. FILE is as
`run_script` in glmnet.py writes it, and is overwritten with each peer's seconds, or NaN for one
that is not installed.
"""

import sys
import timeit
from functools import partial
from importlib.util import find_spec

import numpy as np


def adelie(x: np.ndarray, y: np.ndarray, family: str) -> None:
    """The lasso by `cv_grpnet` with its defaults: five folds, then a fit on all rows."""
    from adelie import cv_grpnet, glm

    loss = {"Gaussian": glm.gaussian, "logit": glm.binomial, "Poisson": glm.poisson}[family]
    cv_grpnet(x, loss(y), seed=0, progress_bar=False).fit(x, loss(y), progress_bar=False)


def abess(x: np.ndarray, y: np.ndarray, family: str) -> None:
    """The best subset, with its size chosen by five folds on two threads."""
    from abess import LinearRegression, LogisticRegression, PoissonRegression

    models = {"Gaussian": LinearRegression, "logit": LogisticRegression}
    models.get(family, PoissonRegression)(cv=5, thread=2).fit(x, y)


PEERS = {"adelie": adelie, "abess": abess}


def main() -> None:
    """Time each peer, after a fit on a few columns that loads its code. Quick ones run thrice."""
    file, n, _, family = sys.argv[1:]
    data = np.fromfile(file).reshape(-1, int(n)).T
    y, x, times = data[:, 0], data[:, 1:], np.full(len(PEERS), np.nan)
    for at, (name, fit) in enumerate(PEERS.items()):
        if find_spec(name):
            fit(x[:, :5], y, family)
            timer = timeit.Timer(partial(fit, x, y, family))
            first = timer.timeit(1)
            times[at] = np.median([first, *timer.repeat(2 * (first < 3), 1)])
    times.tofile(file)


if __name__ == "__main__":
    main()
