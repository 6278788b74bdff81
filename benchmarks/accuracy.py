"""Test error (rMSPE) of the three fits, against the paper's results and against cv.glmnet."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from spar_glm import SPARGLM, OverfittingWarning, datasets, metrics

from . import real_data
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
from .real_data import TASKS, Split

# Each task's name in the authors' results. Their DARWIN has its outliers imputed.
PUBLISHED = {
    "FTIR": ("ftir", "gaussian(log)"),
    "DLBCL": ("dlbcl", "binomial(logit)"),
    "DLBCL extended": ("dlbcl_extended", "binomial(logit)"),
    "DARWIN, winsorized": ("darwin", "binomial(logit)"),
}
TABLE_ONE = ["Ridge", "LASSO", "AdLASSO", "ElNet", "SIS", "SVM", "RF", "RP_CW_Ensemble", "TARP"]
FIT_TARGETS = {"FTIR": 0.036, "DLBCL": 0.179, "DLBCL extended": 0.627, "DARWIN": 0.498}
ADAPTIVE_TARGETS = {
    "FTIR": 0.044,
    "DLBCL": 0.179,
    "DLBCL extended": 0.32,
    "DARWIN": 0.485,
    "DARWIN, winsorized": 0.39,
    "congress109": 0.95,
}


def errors(model: SPARGLM, rows: Split, seed: int) -> dict[str, float]:
    """The rMSPE of each fitting method."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OverfittingWarning)
        fits = {name: getattr(model, name)(rng=seed, progress=False) for name in METHODS}
    return {
        name: metrics.rmspe(rows.y_test, fit.predict(rows.x_test), rows.y)
        for name, fit in fits.items()
    }


def real_split(task: str, number: int) -> dict[str, object]:
    """One split of a real data set."""
    return {"task": task, "split": number} | errors(*real_data.task_model(task, number), number)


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


def paired(ours: pd.Series, theirs: pd.Series) -> str:
    """The mean difference over common splits with its standard error, and the share that we win."""
    difference = (ours - theirs).dropna()
    return f"{difference.mean():+.3f} ± {difference.sem():.3f} ({(difference < 0).mean():.0%})"


def against_paper(results: pd.DataFrame) -> pd.DataFrame:
    """Our fits beside the authors' results on the same splits."""
    published = pd.read_csv(real_data.path("published_results.csv.gz"))
    lines = {}
    for task, (data_set, family) in PUBLISHED.items():
        ours, theirs = results.loc[task], published[published["dataset"] == data_set]
        theirs = theirs[(theirs["family"] == family) | theirs["method"].isin(["SVM", "RF"])]
        theirs = theirs.pivot_table("rmspe", "split", "method").loc[ours.index]
        best = theirs.filter([*TABLE_ONE, "SPAR", "SPAR CV"]).mean().idxmin()
        lines[task] = {
            "paper's SPAR": theirs["SPAR"].mean(),
            "fit − SPAR": paired(ours["fit"], theirs["SPAR"]),
            "paper's best": f"{theirs[best].mean():.3f} ({best})",
            "fit_adaptive − best": paired(ours["fit_adaptive"], theirs[best]),
        }
    return pd.DataFrame.from_dict(lines, "index")


def against_glmnet(results: pd.DataFrame) -> pd.DataFrame:
    """fit_adaptive beside cv.glmnet at lambda.min, on the splits that both have."""
    glmnet = pd.read_csv(real_data.path("glmnet_results.csv"))
    glmnet["method"] = glmnet["method"].str.replace("_", " ")
    lines = {}
    for task, (data_set, family, winsorize) in TASKS.items():
        if winsorize or family not in CANONICAL:
            continue
        theirs = glmnet[glmnet["dataset"] == data_set.replace("ftir", "ftir_poisson")]
        both = theirs.pivot_table("rmspe", "split", "method")[[*ALPHAS]]
        both = both.join(results.loc[task, "fit_adaptive"], how="inner")
        best = both[[*ALPHAS]].mean().idxmin()
        lines[task] = {**both.mean(), "best of three": both[best].mean()}
        lines[task]["fit_adaptive − best"] = paired(both["fit_adaptive"], both[best])
    table = pd.DataFrame.from_dict(lines, "index")
    table.loc["geometric mean"] = {**geometric_mean(table.iloc[:, :-1]), table.columns[-1]: ""}
    return table


def run_real(limit: int, output: Path) -> pd.DataFrame:
    """Show the real data sets, and give their mean errors."""
    jobs = [
        (task, number)
        for task, (data_set, *_) in TASKS.items()
        for number in range(min(real_data.n_splits(data_set), limit))
    ]
    results = pd.DataFrame(in_parallel(real_split, jobs, "real")).set_index(["task", "split"])
    groups = results.groupby("task", sort=False)
    means, glmnet = groups.mean(), against_glmnet(results)
    show("Real data", means.assign(splits=groups.size()), output)
    show("Against the paper", against_paper(results), output)
    show("Against glmnet", glmnet, output)
    for task, target in FIT_TARGETS.items():
        report(f"{task}: fit's distance from {target}", abs(means["fit"][task] / target - 1), 0.12)
    report("DLBCL: fit_cv", means["fit_cv"]["DLBCL"], 0.205)
    for task, target in ADAPTIVE_TARGETS.items():
        report(f"{task}: fit_adaptive", means["fit_adaptive"][task], target)
    overall = glmnet.loc["geometric mean"]
    for name in [*ALPHAS, "best of three"]:
        report(f"real data: fit_adaptive / {name}", overall["fit_adaptive"] / overall[name], 1)
    return means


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
    replicates, p, limit = (1, 300, 1) if given.quick else (given.replicates, 2000, 100)
    means = [
        run_simulations(replicates, p, not given.quick and has_r_package("glmnet"), given.output)
    ]
    if real_data.available():
        means.append(run_real(limit, given.output).drop(["congress109", "FTIR, Poisson"]))
    tasks = pd.concat(means)
    ratio = geometric_mean(np.divide(tasks["fit_adaptive"], tasks["fit"]))
    report(f"fit_adaptive / fit, geometric mean of {len(tasks)} tasks", ratio, 0.85)


if __name__ == "__main__":
    main()
