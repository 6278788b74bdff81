"""Study 3: the three fits against nine other methods, over families, sparsity, covariance and p."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..common import CANONICAL, FAMILIES, METHODS, SPARSITIES, show
from ..glmnet import has_r_package
from . import pictures
from .competitors import ONE_SE, PENALISED, penalised, random_forest, svm
from .design import BINARY, Replicate, Setting
from .methods import ENSEMBLES, estimated
from .runs import Lines, means, run, study_parser

# Each differs from the central setting in one respect.
VARIANTS: dict[str, dict[str, Any]] = {
    **{name: {"sparsity": name} for name in SPARSITIES},
    **{name: {"covariance": name} for name in ("identity", "compound", "autocorrelated")},
    **{f"p = {p}": {"p": p} for p in (500, 10000)},
}
# The settings of the paper's main text; the others are in its appendix.
MAIN = [(family, sparsity) for family in CANONICAL for sparsity in SPARSITIES]
MEASURES = {"error": "prediction error", "rMSLE": "rMSLE", "pAUC": "pAUC"}
DATA_SET = [*Setting._fields, "replicate"]
LEVEL = 0.01


def replicate(setting: Setting, number: int, glmnet: bool) -> Lines:
    """Score every method on one data set."""
    data, binary = Replicate(setting, number), setting.family in BINARY
    model = data.model()
    estimates = {name: estimated(model, number, **options) for name, options in ENSEMBLES.items()}
    if glmnet:
        estimates |= penalised(data, PENALISED)
    estimates["random forest"] = random_forest(data.rows, binary, number)
    estimates["SVM"] = svm(data.rows, binary)
    return [data.score(name, estimate) for name, estimate in estimates.items()]


def nemenyi(n_data_sets: int, n_methods: int) -> float:
    """The least difference of two mean ranks that is significant among all pairs."""
    spread = np.sqrt(n_methods * (n_methods + 1) / (12 * n_data_sets))
    return float(stats.studentized_range.isf(LEVEL, n_methods, np.inf) * spread)


def show_ranks(fields: dict[str, pd.DataFrame], output: Path) -> None:
    """Rank each field of methods within every data set, and test the differences."""
    panels = {}
    for field, results in fields.items():
        columns = {}
        for measure, label in MEASURES.items():
            scores = means(results, measure, DATA_SET, "method")
            ranks = scores.rank(axis=1, ascending=measure != "pAUC")
            critical, friedman = nemenyi(*ranks.shape), stats.friedmanchisquare(*ranks.T.to_numpy())
            panels[f"{label}: {field}"] = ranks.mean(), critical
            columns[label] = {
                **ranks.mean(),
                "Nemenyi critical difference": critical,
                "Friedman χ²": friedman.statistic,
                "Friedman p": f"{friedman.pvalue:.1g}",
            }
        show(f"Mean ranks: {field}", pd.DataFrame(columns), output, 2)
    pictures.mean_ranks(panels, METHODS, output / "study_ranks.png")


def relative_times(results: pd.DataFrame) -> pd.DataFrame:
    """The median of each method's time over that of `fit` on the same data set."""
    results = results.query("sparsity == 'medium' and covariance == 'block'")
    times = means(results, "seconds", DATA_SET, "method").sort_index(level="p")
    links = np.where(times.index.isin(CANONICAL, "family"), "canonical", "other")
    table = times.div(times["fit"], axis=0).groupby([links, "p"]).median().T
    return table.set_axis([f"{link}, p = {p}" for link, p in table.columns], axis=1)


def main() -> None:
    """Run the study."""
    options = study_parser(__doc__)
    options.add_argument("--replicates", type=int, default=3, help="of the main settings")
    options.add_argument("--others", type=int, default=2, help="replicates of the others")
    given = options.parse_args()
    settings = {(f, name): Setting(f, **own) for f in FAMILIES for name, own in VARIANTS.items()}
    if given.quick:
        settings = {("Gaussian", "medium"): Setting("Gaussian").small()}
        given.replicates = 1
    glmnet = has_r_package("glmnet")
    jobs = [
        (setting, number, glmnet)
        for number in range(max(given.replicates, given.others))
        for (family, variant), setting in settings.items()
        if number < (given.replicates if (family, variant) in MAIN else given.others)
    ]
    results = run("simulation", replicate, jobs, given)
    print(f"Data sets: {len(jobs)}")
    ours = results[~results["method"].str.endswith(ONE_SE)]
    papers = results[~results["method"].isin([*PENALISED, "fit_adaptive"])]
    for measure, label in MEASURES.items():
        table = means(ours, measure, [*Setting._fields], "method").loc[[*settings.values()]]
        table.index = pd.MultiIndex.from_tuples(settings)
        show(f"Simulation {label}", table, given.output)
        path = given.output / f"study_{measure.lower()}.png"
        pictures.by_setting(table, f"Mean {label}", measure != "pAUC", path)
    show_ranks({"lambda.min": ours, "as in the paper": papers}, given.output)
    show("Time relative to fit", relative_times(ours), given.output, 1)


if __name__ == "__main__":
    main()
