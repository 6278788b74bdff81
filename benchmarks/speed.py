"""Time from formula to results at 200 × 2000, as shares of cv.glmnet's time on the same data."""

import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import pandas as pd
from tqdm import tqdm

from spar_glm import SPARGLM, datasets

from .common import CANONICAL, FAMILIES, METHODS, geometric_mean, parser, report, seconds, show
from .glmnet import cv_glmnet, has_r_package, run_r
from .real_data import Split

TARGETS = {"fit": 0.04, "fit_cv": 0.8, "fit_adaptive": 1.5}


def glum_cv(rows: Split, family: str) -> None:
    """Glum's ten-fold elastic net, on a path like glmnet's."""
    from glum import GeneralizedLinearRegressorCV

    name = {"Gaussian": "normal", "logit": "binomial", "Poisson": "poisson"}[family]
    model = GeneralizedLinearRegressorCV(
        family=name, l1_ratio=0.75, cv=10, min_alpha_ratio=0.01, scale_predictors=True
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model.fit(rows.x, rows.y)


def time_one(family: str, seed: int, quick: bool) -> dict[str, float]:
    """Seconds for each method on one simulated data set."""
    simulation = datasets.simulate(FAMILIES[family], *((40, 200) if quick else ()), rng=seed)
    rows = Split.of(simulation)
    y, x = rows.y.copy(), rows.x.copy()

    def from_formula(method: str) -> None:
        model = SPARGLM("y ~ .", simulation.train, FAMILIES[family])
        getattr(model, method)(rng=seed, progress=False)

    jobs: dict[str, tuple[Callable[[], object], int]] = {
        method: (partial(from_formula, method), 15 if method == "fit" else 1) for method in METHODS
    }
    jobs["fit from arrays"] = (
        lambda: SPARGLM.from_arrays(y, x, FAMILIES[family]).fit(rng=seed, progress=False),
        15,
    )
    if family in CANONICAL and seed == 0 and not quick and find_spec("glum"):
        jobs["glum"] = partial(glum_cv, rows, family), 1
    times = {name: seconds(job, 1 if quick else repeats) for name, (job, repeats) in jobs.items()}
    if family in CANONICAL and not quick:
        if has_r_package("glmnet"):  # the first call warms R up, and is not counted
            times["cv.glmnet"] = cv_glmnet(rows, family, [0.75] * 2, seed)[1].seconds
        if has_r_package("spareg"):
            times["spareg"] = run_r("spareg.R", rows, family)[0]
    return times


def main() -> None:
    """Run the benchmark."""
    given = parser(__doc__).parse_args()
    # A machine's speed drifts, so the methods and the families take short turns.
    jobs = [(seed, family) for seed in range(1 if given.quick else 10) for family in FAMILIES]
    lines = [
        {"family": family} | time_one(family, seed, given.quick) for seed, family in tqdm(jobs)
    ]
    times = pd.DataFrame(lines).groupby("family", sort=False).median().T
    overall = geometric_mean(times[CANONICAL].T)
    show("Milliseconds", 1000 * times, given.output, digits=1)
    report("formula / arrays", overall["fit"] / overall["fit from arrays"], 2)
    for method, target in TARGETS.items():
        if "cv.glmnet" in overall:
            report(f"{method} / cv.glmnet", overall[method] / overall["cv.glmnet"], target)
        for family in ("cloglog", "Gaussian-log"):
            report(
                f"{method}: {family} / logit", times[family][method] / times["logit"][method], 1.5
            )


if __name__ == "__main__":
    main()
