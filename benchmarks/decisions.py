"""Cut-offs, scores by centre, predictive distributions, and the warning of a shifted predictor."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.genmod import families

from spar_glm import SPARGLM, SPARResults
from spar_glm.families import NegativeBinomial

from . import real_data
from .common import ALL_FAMILIES, in_parallel, parser, report, show
from .real_data import arena_fold, arena_table

# Rows, rows of each patient, the intercept and the size of the effects.
DESIGNS = {
    "plain": (150, 1, 0.0, 1.0),
    "60 rows": (60, 1, 0.0, 1.0),
    "weak signal": (150, 1, 0.0, 0.3),
    "rare cases": (200, 1, -2.5, 1.0),
    "replicates": (180, 3, 0.0, 1.0),
}
CLASSIFIED = ["sensitivity", "specificity", "ppv", "npv"]
_COLUMNS, _ARENA_COLUMNS = 100, 1000


def predictors(n_rows: int, rng: np.random.Generator, copies: int = 1) -> tuple[Any, np.ndarray]:
    """Correlated columns, and the signal of five of them. Each patient has so many `copies`."""
    size = n_rows // copies
    x = rng.normal(size=(size, _COLUMNS)) + 0.5 * rng.normal(size=(size, 1))
    signal = x[:, :5] @ [1.2, -1.0, 0.8, -0.8, 0.6]
    noise = 0.3 * (copies > 1) * rng.normal(size=(n_rows, _COLUMNS))
    return x.repeat(copies, axis=0) + noise, signal.repeat(copies)


def patients(design: str, rng: np.random.Generator, n_rows: int | None = None) -> tuple[Any, Any]:
    """Two classes, and their predictors."""
    usual, copies, intercept, size = DESIGNS[design]
    x, signal = predictors(n_rows or usual, rng, copies)
    chances = rng.random(len(x) // copies).repeat(copies)
    return 1 * (chances < expit(intercept + size * signal)), x


def fitted(model: SPARGLM, method: str, seed: int, **options: Any) -> SPARResults:
    """A panel has five predictors."""
    options |= {"size": 5} if method == "fit_panel" else {}
    return getattr(model, method)(rng=seed, progress=False, **options)


def cutoff_study(design: str, method: str, seed: int) -> dict[str, float]:
    """A cut-off's sensitivity on new rows, and whether 95% intervals hold the true measures."""
    warnings.simplefilter("ignore")
    rng, copies = np.random.default_rng([seed, list(DESIGNS).index(design)]), DESIGNS[design][1]

    def labels(size: int) -> dict[str, Any]:
        patient = np.arange(size) // copies
        return {"groups": patient if copies > 1 else None, "by": patient % 3}

    (y, x), cohort = patients(design, rng), patients(design, rng, 300)
    own, theirs = labels(len(y)), labels(300)
    model = SPARGLM.from_arrays(y, x, families.Binomial(), groups=own["groups"])
    results = fitted(model, method, seed).with_cutoff(sensitivity=0.9)
    truth = results.performance(patients(design, rng, 3000))["model"]
    tables = {
        "out of fold": results.performance().loc[CLASSIFIED],
        "cohort": results.performance(cohort, groups=theirs["groups"]).loc[CLASSIFIED],
        "by centre, out of fold": results.performance(by=own["by"]).droplevel(0),
        "by centre, cohort": results.performance(cohort, **theirs).droplevel(0),
    }
    found = {"sensitivity": truth["sensitivity"]}
    for name, table in tables.items():
        errors = (table["model"] - truth[table.index].to_numpy()) / table["std_error"]
        found[name] = (errors.dropna().abs() <= 1.96).mean()
    return found


def zeros_study(alpha: float, level: float, family: str, seed: int) -> dict[str, float]:
    """Predicted less observed shares in new rows: of zeros, and of counts above a high limit."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    x, signal = predictors(3200, rng)
    noise = rng.gamma(1 / alpha, alpha, len(x)) if alpha else 1
    y = rng.poisson(np.exp(level + 0.35 * signal) * noise)
    own = families.Poisson() if family == "Poisson" else NegativeBinomial()
    results = fitted(SPARGLM.from_arrays(y[:200], x[:200], own), "fit_adaptive", seed)
    law, y, limit = results.get_distribution(x[200:]), y[200:], np.quantile(y, 0.9)
    error = law.pmf(0).mean() - np.mean(y == 0)
    high = law.sf(limit).mean() - np.mean(y > limit)
    return {
        "zeros": np.mean(y == 0),
        "error": error,
        "within 0.05": abs(error) <= 0.05,
        "high": high,
    }


def named(results: SPARResults, x: np.ndarray) -> str:
    """What `predict` says of a shift."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results.predict(x)
    return "".join(str(own.message).partition("The predictor ")[2] for own in caught)


def shift_study(name: str, quick: bool) -> list[dict[str, Any]]:
    """Whether a set's test folds are warned of: as they are, and with the leading column moved.

    A fit to the blend's ten leading columns stands for a panel, in which each column matters.
    """
    warnings.simplefilter("ignore")
    found, role = [], arena_table("index").role[name]
    for fold in range(1 if quick else 5):
        rows, family = arena_fold(name, fold, quick)
        wide = np.arange(0, rows.x.shape[1], -(-rows.x.shape[1] // _ARENA_COLUMNS))
        model = SPARGLM.from_arrays(rows.y, rows.x[:, wide], ALL_FAMILIES[family])
        blend = fitted(model, "fit_adaptive", 0, cv=2, groups=rows.groups)
        ten = wide[leading(blend, 10)]
        few = fitted(SPARGLM.from_arrays(rows.y, rows.x[:, ten], model.family), "fit", 0, cv=None)
        for fit, results, columns in ("blend", blend, wide), ("ten columns", few, ten):
            new, (first,) = rows.x_test[:, columns].astype(float), leading(results, 1)
            warned, own = bool(named(results, new)), rows.x[:, columns[first]]
            new[:, first] = own.mean() + 2.9 * own.std() + (new[:, first] - own.mean()) / 9
            caught = f"'x{first + 1}'" in named(results, new)
            found.append({"role": role, "fit": fit, "set": name, "warned": warned, "named": caught})
    return found


def leading(results: SPARResults, top: int) -> list[int]:
    """The positions of the columns with the largest effects."""
    return [int(name[1:]) - 1 for name in results.effects(top).index.unique(0)]


def averages(function: Any, cells: list[Any], runs: int, quick: bool) -> pd.DataFrame:
    """The means of some studies in each cell."""
    jobs = [(*cell, seed) for cell in cells for seed in range(runs)]
    table = pd.DataFrame(in_parallel(function, jobs, function.__name__, quick), dtype=float)
    means = table.groupby(table.index // runs).mean()
    return means.set_axis(pd.Index(cells, tupleize_cols=False))


def main() -> None:
    """Run the parts that were asked for."""
    options = parser(__doc__, ["cutoffs", "zeros", "shifts"])
    options.add_argument("--roles", nargs="+", default=["tuning", "confirmation"])
    given = options.parse_args()
    quick, output = given.quick, given.output
    if "cutoffs" in given.parts:
        cells = [(design, method) for design in DESIGNS for method in ("fit", "fit_adaptive")]
        cells.append(("plain", "fit_panel"))
        table = averages(cutoff_study, cells[:: 9 if quick else 1], 1 if quick else 30, quick)
        show("Sensitivity of a cut-off for 0.9, and coverage of 95% intervals", table, output)
        for name, value in table["sensitivity"].agg(["min", "max"]).items():
            report(f"sensitivity on new rows, {name} over the cells", value, 0.95, 0.87)
        print(table.mean().round(3).to_string())
    if "zeros" in given.parts:
        fits = "Poisson", "NegativeBinomial"
        cells = [(alpha, level, k) for alpha in (0, 0.5, 1.5) for level in (-0.5, 1) for k in fits]
        table = averages(zeros_study, cells[:: 7 if quick else 1], 1 if quick else 20, quick)
        show("Predicted less observed shares, by true alpha, level and family", table, output)
        report("the largest error in the share of zeros", table["error"].abs().max(), 0.05)
    if "shifts" in given.parts and real_data.available():
        index = arena_table("index")
        names = index.index[index.role.isin(given.roles)][: 2 if quick else None]
        found = in_parallel(shift_study, [(name, quick) for name in names], "shifts", quick)
        folds = pd.DataFrame([line for own in found for line in own])
        sets = folds.groupby(["role", "fit", "set"])["warned"].any()
        table = folds.groupby(["role", "fit"])[["warned", "named"]].mean()
        table["sets warned"] = sets.groupby(["role", "fit"]).mean()
        show("The warning of a shift", table.set_axis(table.index.to_flat_index()), output)
        print("Warned:", *sets.index[sets].unique("set"))
        report("the share of sets with a warning in any fold", table["sets warned"].max(), 0.1)


if __name__ == "__main__":
    main()
