"""Test error (rMSPE) of the three fits on the paper's simulations, against cv.glmnet."""

import warnings
from pathlib import Path

import pandas as pd

from spar_glm import SPARGLM, OverfittingWarning, datasets, metrics

from .common import (
    CANONICAL,
    FAMILIES,
    METHODS,
    SPARSITIES,
    geometric_mean,
    in_parallel,
    parser,
    report,
    show,
)
from .glmnet import ALPHAS, cv_glmnet, has_r_package
from .real_data import Split


def errors(model: SPARGLM, rows: Split, seed: int) -> dict[str, float]:
    """The rMSPE of each fitting method."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OverfittingWarning)
        fits = {name: getattr(model, name)(rng=seed, progress=False) for name in METHODS}
    return {
        name: metrics.rmspe(rows.y_test, fit.predict(rows.x_test), rows.y)
        for name, fit in fits.items()
    }


def simulated(family: str, sparsity: str, seed: int, p: int, glmnet: bool) -> dict[str, object]:
    """One replicate of the paper's simulation with block covariance, or of pure noise."""
    n, active = (100, 0) if sparsity == "noise" else (200, sparsity)
    rows = Split.of(
        datasets.simulate(FAMILIES[family], n, p, n_test=1000, sparsity=active, rng=seed)
    )
    result = errors(rows.model(FAMILIES[family]), rows, seed)
    if glmnet and family in CANONICAL and sparsity != "noise":
        for name, fit in zip(
            ALPHAS, cv_glmnet(rows, family, [*ALPHAS.values()], seed), strict=True
        ):
            mean = FAMILIES[family].fitted(fit.best[0] + rows.x_test @ fit.best[1:])
            result[name] = metrics.rmspe(rows.y_test, mean, rows.y)
    return {"task": f"{family}, {sparsity}"} | result


def run_simulations(replicates: int, p: int, glmnet: bool, output: Path) -> pd.DataFrame:
    """Show the simulations, and give the mean errors of those with a signal."""
    settings = [(family, sparsity) for family in FAMILIES for sparsity in SPARSITIES]
    settings += [(family, "noise") for family in CANONICAL]
    jobs = [(*setting, seed, p, glmnet) for setting in settings for seed in range(replicates)]
    means = (
        pd.DataFrame(in_parallel(simulated, jobs, "simulated")).groupby("task", sort=False).mean()
    )
    show("Simulations", means, output)
    for family in CANONICAL:
        report(f"{family}, noise: fit_adaptive", means["fit_adaptive"][f"{family}, noise"], 1.05)
        for sparsity, peer, limit in [("sparse", "lasso", 1.15), ("dense", "ridge", 1.03)] * glmnet:
            line = means.loc[f"{family}, {sparsity}"]
            report(f"{line.name}: fit_adaptive / {peer}", line["fit_adaptive"] / line[peer], limit)
    return means[~means.index.str.endswith("noise")]


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=10)
    given = options.parse_args()
    replicates, p = (1, 300) if given.quick else (given.replicates, 2000)
    glmnet = not given.quick and has_r_package("glmnet")
    tasks = run_simulations(replicates, p, glmnet, given.output)
    ratio = geometric_mean(tasks["fit_adaptive"] / tasks["fit"])
    report(f"fit_adaptive / fit, geometric mean of {len(tasks)} tasks", ratio, 0.85)


if __name__ == "__main__":
    main()
