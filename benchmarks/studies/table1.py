"""Study 4: the paper's Table 1 on its own splits, beside the published figures."""

import pandas as pd

from spar_glm import metrics

from .. import real_data
from ..common import show
from .design import BINARY
from .methods import ENSEMBLES, fitted
from .runs import Lines, run, study_parser

# Each column's task, and its family in the authors' results. A dispersion changes no estimate, so
# quasi-Poisson is our Poisson fit. The authors' DARWIN has its outliers imputed.
COLUMNS = {
    "FTIR, Gaussian-log": ("FTIR", "gaussian(log)"),
    "FTIR, Poisson": ("FTIR, Poisson", "poisson(log)"),
    "FTIR, quasi-Poisson": ("FTIR, Poisson", "quasipoisson(log)"),
    **{
        task: (task, "binomial(logit)")
        for task in ("DARWIN", "DARWIN, winsorized", "DLBCL", "DLBCL extended")
    },
}
TABLE_ONE = ["Ridge", "LASSO", "AdLASSO", "ElNet", "SIS", "SVM", "RF", "RP_CW_Ensemble", "TARP"]
MEASURES = {"rmspe": "rMSPE", "auc": "AUC"}


def one_split(task: str, number: int) -> Lines:
    """Score the ensembles on one split, with its number as the seed."""
    model, rows = real_data.task_model(task, number)
    lines = []
    for name, options in ENSEMBLES.items():
        fit = fitted(model, number, **options)
        predicted = fit.predict(rows.x_test)
        line = {"task": task, "split": number, "method": name, "n_active": fit.n_active}
        line["rmspe"] = metrics.rmspe(rows.y_test, predicted, rows.y)
        # A test set with one class has no AUC.
        if real_data.TASKS[task][1] in BINARY and rows.y_test.min() < rows.y_test.max():
            line["auc"] = metrics.auc(rows.y_test, predicted)
        lines.append(line)
    return lines


def beside_published(results: pd.DataFrame) -> pd.DataFrame:
    """Our lines and the authors' on the same splits, labelled with their column of the table."""
    published = pd.read_csv(real_data.path("published_results.csv.gz"))
    parts = []
    for column, (task, family) in COLUMNS.items():
        ours = results[results["task"] == task]
        parts.append(ours.assign(column=column))
        theirs = published[published["dataset"] == real_data.TASKS[task][0]]
        theirs = theirs[theirs["split"].isin(ours["split"])]
        for method in ["SPAR", "SPAR CV", *TABLE_ONE]:
            own = theirs[theirs["method"] == method]
            # These two have no family, and are listed under any.
            own = (
                own.drop_duplicates("split")
                if method in ("SVM", "RF")
                else own[own.family == family]
            )
            parts.append(own.assign(column=column, method=f"paper: {method}"))
    return pd.concat(parts, ignore_index=True)


def main() -> None:
    """Run the study."""
    options = study_parser(__doc__)
    options.add_argument("--splits", type=int, default=100)
    given = options.parse_args()
    if not real_data.available():
        return
    tasks, count = [*dict.fromkeys(task for task, _ in COLUMNS.values())], given.splits
    if given.quick:
        tasks, count = ["FTIR, Poisson", "DARWIN"], 2
    jobs = [(task, number) for number in range(count) for task in tasks]
    both = beside_published(run("table1", one_split, jobs, given))
    print(f"Splits: {count}. Standard errors are in brackets.")
    for measure, label in MEASURES.items():
        cells = both.dropna(subset=measure).groupby(["method", "column"])[measure]
        table = (cells.mean().map("{:.3f}".format) + cells.sem().map(" ({:.3f})".format)).unstack()
        table = table.loc[both["method"].unique()].filter([*COLUMNS])
        show(f"Table 1 {label}", table, given.output)


if __name__ == "__main__":
    main()
