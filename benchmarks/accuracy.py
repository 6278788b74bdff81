"""Test error (rMSPE) on the paper's simulations, on pure noise and on DARWIN."""

import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from spar_glm import ExtrapolationWarning, OverfittingWarning, SPARResults, datasets, metrics

from . import real_data
from .common import (
    BLENDS,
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
from .errors import error_sums, harrell, relative
from .glmnet import ALPHAS, cv_glmnet, has_r_package
from .real_data import Split

FITS = [*METHODS, "nonlinear"]
WITH_INTERVALS = ["Gaussian", "Poisson", "Gaussian-log"]
# Each family's out-of-fold score, and its value by chance.
CHANCE = {"logit": ("AUC", 0.5), "classes": ("accuracy", 1 / 3), "Cox": ("concordance", 0.5)}
Lines = list[dict[str, object]]


def scored(rows: Split, family: str, method: str, seed: int) -> tuple[SPARResults, dict]:
    """A fit, and a line with its test error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OverfittingWarning)
        warnings.simplefilter("ignore", ExtrapolationWarning)
        results = rows.fit(family, method, seed)
        error = relative(error_sums(family, rows, results))
    return results, {"family": family, "method": method, "error": error}


def means(lines: pd.DataFrame, value: str, by: str = "task") -> pd.DataFrame:
    """The mean of a value, with a column for each method that has it."""
    return lines.pivot_table(value, by, "method", sort=False)


def simulated(family: str, sparsity: str, seed: int, n: int, p: int, glmnet: bool) -> Lines:
    """One replicate of the paper's simulation with block covariance."""
    data = datasets.simulate(FAMILIES[family], n, p, n_test=5 * n, sparsity=sparsity, rng=seed)
    rows, lines = Split.of(data), []
    for method in FITS:
        results, line = scored(rows, family, method, seed)
        if family in WITH_INTERVALS and method != "fit":
            lower, upper = results.get_prediction(rows.x_test).conf_int(obs=True, alpha=0.1).T
            line["coverage"] = np.mean((lower <= rows.y_test) & (rows.y_test <= upper))
        lines.append(line)
    if glmnet and family in CANONICAL:
        fits = cv_glmnet(rows, family, [*ALPHAS.values()], seed)
        for name, fit in zip(ALPHAS, fits, strict=True):
            mean = FAMILIES[family].fitted(fit.best[0] + rows.x_test @ fit.best[1:])
            lines.append({"method": name, "error": metrics.rmspe(rows.y_test, mean, rows.y)})
    return [line | {"task": f"{family}, {sparsity}"} for line in lines]


def simulations(replicates: int, glmnet: bool, quick: bool, output: Path) -> None:
    """Errors where the truth is linear, and the coverage of 90% intervals."""
    settings = [(family, sparsity) for family in FAMILIES for sparsity in SPARSITIES]
    settings, size = (settings[:1], (40, 100)) if quick else (settings, (200, 2000))
    jobs = [(*setting, seed, *size, glmnet) for setting in settings for seed in range(replicates)]
    lines = pd.concat(map(pd.DataFrame, in_parallel(simulated, jobs, "simulations", quick)))
    errors, coverage = means(lines, "error"), means(lines, "coverage", "family")
    show("Simulations", errors, output)
    for family in CANONICAL * glmnet:
        for sparsity, peer, limit in [("sparse", "lasso", 1.15), ("dense", "ridge", 1.03)]:
            line = errors.loc[f"{family}, {sparsity}"]
            report(f"{line.name}: fit_adaptive / {peer}", line["fit_adaptive"] / line[peer], limit)
    overall = f"geometric mean of {len(errors)} tasks"
    gain, cost = errors.fit_adaptive / errors.fit, errors.nonlinear / errors.fit_adaptive
    report(f"fit_adaptive / fit, {overall}", geometric_mean(gain), 0.85)
    report(f"nonlinear / fit_adaptive, {overall}", geometric_mean(cost), 1.03)
    report(f"nonlinear / fit_adaptive, the worst task ({cost.idxmax()})", cost.max(), 1.03)
    show("Coverage of 90% intervals", coverage, output)
    for (family, method), share in coverage[BLENDS].stack().items():
        report(f"{family}: {method}, coverage", share, 0.96, least=0.87)


def noise_rows(family: str, n: int, p: int, seed: int) -> Split:
    """The paper's predictors, and a response that has nothing to do with them."""
    rows = Split.of(
        datasets.simulate(FAMILIES.get(family), n, p, n_test=5 * n, sparsity=0, rng=seed)
    )
    if family in FAMILIES:
        return rows
    rng = np.random.default_rng([seed, 1])

    def response(size: int) -> np.ndarray:
        if family == "classes":
            return rng.permutation(size) % 3
        return np.c_[rng.exponential(size=size), rng.random(size) < 0.7]

    return replace(rows, y=response(n), y_test=response(5 * n))


def out_of_fold(family: str, y: np.ndarray, predicted: np.ndarray) -> float:
    """The score that `CHANCE` names."""
    if family == "Cox":
        return np.divide(*harrell(y, predicted))
    return metrics.auc(y, predicted) if family == "logit" else np.mean(predicted.argmax(1) == y)


def on_noise(family: str, n: int, p: int, methods: list[str], seed: int) -> Lines:
    """One replicate of pure noise."""
    rows, lines = noise_rows(family, n, p, seed), []
    for method in methods:
        results, line = scored(rows, family, method, seed)
        if family in CHANCE and method != "fit":
            line["score"] = out_of_fold(family, rows.y, np.asarray(results.cv_predictions))
        lines.append(line | {"task": f"{family}, p = {p:,}"})
    return lines


def noise(replicates: int, quick: bool, output: Path) -> None:
    """Errors and out-of-fold scores on noise, at two widths."""
    settings = [(family, 100, 2000, FITS) for family in [*CANONICAL, "classes", "Cox"]]
    settings += [(family, 100, 20_000, FITS[1:]) for family in CHANCE]
    if quick:
        settings = [(family, 24, 40, BLENDS) for family in CHANCE]
    jobs = [(*setting, seed) for setting in settings for seed in range(replicates)]
    lines = pd.concat(map(pd.DataFrame, in_parallel(on_noise, jobs, "noise", quick)))
    errors, scores = means(lines, "error"), means(lines, "score")
    show("Noise", errors, output)
    for method in BLENDS:
        worst = errors[method].idxmax()
        report(f"noise: {method}, the worst task ({worst})", errors[method][worst], 1.05)
    spread = lines.pivot_table("score", "task", "method", "std", sort=False) / np.sqrt(replicates)
    show("Out-of-fold scores on noise", scores.join(spread.add_suffix(", s.e.")), output)
    for (task, method), score in scores.stack().items():
        name, chance = CHANCE[task.split(",")[0]]
        report(f"{task}: {method}, out-of-fold {name}", score, chance + 0.05, least=chance - 0.05)


def on_darwin(number: int, quick: bool) -> dict[str, float]:
    """The blends' errors on one of the paper's splits, with its number as the seed."""
    rows = real_data.split("darwin", number)
    if quick:
        rows = replace(rows, y=rows.y[::4], x=rows.x[::4, :40], x_test=rows.x_test[:, :40])
    return {method: scored(rows, "logit", method, number)[1]["error"] for method in BLENDS}


def darwin(n_splits: int, quick: bool, output: Path) -> None:
    """DARWIN as distributed, with its outliers."""
    jobs = [(number, quick) for number in range(n_splits)]
    errors = pd.DataFrame(in_parallel(on_darwin, jobs, "DARWIN", quick))
    show("Raw DARWIN", errors.agg(["mean", "sem"]).T, output)
    report(f"raw DARWIN, {n_splits} splits: nonlinear", errors["nonlinear"].mean(), 0.41)


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__, ["simulations", "noise", "darwin"])
    options.add_argument("--replicates", type=int, default=10)
    options.add_argument("--no-glmnet", action="store_true", help="leave out cv.glmnet")
    given = options.parse_args()
    quick, replicates = given.quick, 1 if given.quick else given.replicates
    if "simulations" in given.parts:
        glmnet = not (quick or given.no_glmnet) and has_r_package("glmnet")
        simulations(replicates, glmnet, quick, given.output)
    if "noise" in given.parts:
        noise(replicates, quick, given.output)
    if "darwin" in given.parts and real_data.available():
        darwin(1 if quick else 100, quick, given.output)


if __name__ == "__main__":
    main()
