"""Test error on the arena: real wide data sets with fixed folds, beside the errors of peers.

benchmarks/README.md describes the data, and docs/accuracy.md the measures.
"""

import warnings

import numpy as np
import pandas as pd

from spar_glm import SPARGLM, ExtrapolationWarning, OverfittingWarning

from . import real_data
from .common import FAMILIES, METHODS, geometric_mean, in_parallel, parser, report, show

KINDS = {"continuous": "Gaussian", "binary": "logit", "count": "Poisson", "positive": "Poisson"}
GLMNET = ["ridge", "enet", "lasso"]
PEERS = [*GLMNET, "pls", "svm", "rf"]
N_FOLDS = 5
_LEAST_ERROR = 0.01


def table(name: str) -> pd.DataFrame:
    """One of the arena's two tables, by data set."""
    return pd.read_csv(real_data.path(f"arena/{name}.csv"), index_col="name")


def one_fold(name: str, method: str, fold: int, seed: int) -> dict[str, object]:
    """A fit's error on one test fold, that of the training mean, and whether it warned."""
    data = np.load(real_data.path(f"arena/{name}.npz"))
    x, y, test = data["X"], data["y"], data["fold"] == fold
    grouped = {"groups": data["groups"][~test]} if "groups" in data and method != "fit" else {}
    model = SPARGLM.from_arrays(y[~test], x[~test], FAMILIES[KINDS[table("index").kind[name]]])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = getattr(model, method)(rng=seed, progress=False, **grouped)
        predicted = results.predict(x[test])
    return {
        "name": name,
        "method": method,
        "error": np.sum((y[test] - predicted) ** 2),
        "baseline": np.sum((y[test] - y[~test].mean()) ** 2),
        "warned": any(w.category in (ExtrapolationWarning, OverfittingWarning) for w in caught),
    }


def ratios(errors: pd.DataFrame) -> pd.DataFrame:
    """Errors over that of the best glmnet model in hindsight, which counts as at most 1."""
    best = table("peers").loc[errors.index, GLMNET].min(axis=1).clip(_LEAST_ERROR, 1)
    return errors.clip(lower=_LEAST_ERROR).div(best, axis=0)


def golub_scores(n_seeds: int) -> list[float]:
    """The adaptive fit's cv_score on almost separable data, for each seed."""
    data = np.load(real_data.path("arena/golub.npz"))
    model = SPARGLM.from_arrays(data["y"], data["X"], FAMILIES["logit"])
    return [model.fit_adaptive(rng=seed, progress=False).cv_score or 0 for seed in range(n_seeds)]


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__)
    options.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    options.add_argument("--seed", type=int, default=0)
    given = options.parse_args()
    if not real_data.available():
        return
    kinds = table("index").kind
    names = ["lu2004", "bci_trees"] if given.quick else list(kinds.index[kinds.isin(list(KINDS))])
    jobs = [(n, m, k, given.seed) for n in names for m in given.methods for k in range(N_FOLDS)]
    folds = pd.DataFrame(in_parallel(one_fold, jobs, "arena"))
    sums = folds.groupby(["name", "method"])[["error", "baseline"]].sum()
    ours = (sums.error / sums.baseline).unstack().loc[names, given.methods]
    errors = ours.join(table("peers")[PEERS])
    errors["best of six"] = errors[PEERS].min(axis=1)
    show("Errors", errors, given.output)
    relative = ratios(errors)
    relative.loc["geometric mean"] = geometric_mean(relative)
    show("Ratios", relative, given.output)

    plain = ours[kinds[names].isin(["continuous", "binary"])]
    silent = folds[(folds.error > 3 * folds.baseline) & ~folds.warned]
    for method in given.methods:
        report(f"{method}: continuous and binary sets above 1.15", sum(plain[method] > 1.15), 1)
        report(f"{method}: test folds above 3 with no warning", sum(silent.method == method), 0)
    if "fit_adaptive" in given.methods:
        change = plain["fit_adaptive"] / table("peers").loc[plain.index, "fit_adaptive_0.1.0"]
        report("fit_adaptive / 0.1.0's, continuous and binary sets", geometric_mean(change), 1)
        report("golub: largest cv_score", max(golub_scores(1 if given.quick else 12)), 0.45)


if __name__ == "__main__":
    main()
