"""A second cohort: the coverage of its standard errors, real cohorts, and unusual rows."""

import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

from spar_glm import SPARGLM, SPARResults, datasets

from . import real_data
from .common import ALL_FAMILIES, in_parallel, parser, report, seconds, show
from .real_data import KINDS, arena_fold, arena_table

SIMULATED = ["Gaussian", "Poisson", "logit", "classes", "Cox"]


def cohort(family: str, n_rows: int, rng: np.random.Generator, drift: float = 0) -> tuple[Any, Any]:
    """Rows with 30 predictors, of which three matter."""
    x = rng.normal(size=(n_rows, 30))
    eta = x[:, :3] @ [0.7, -0.5, 0.4] + drift
    death, end = rng.exponential(np.exp(-eta)), rng.exponential(2, n_rows)
    responses = {
        "Gaussian": eta + rng.normal(size=n_rows),
        "Poisson": rng.poisson(np.exp(1 + eta / 2)),
        "logit": 1.0 * (1.5 * eta + rng.logistic(size=n_rows) > 0),
        "classes": np.digitize(1.5 * eta + rng.logistic(size=n_rows), [-1, 1]),
        "Cox": np.c_[np.minimum(death, end), death <= end],
    }
    return responses[family], x


def coverage(family: str, n_cohorts: int, n_truth: int) -> pd.DataFrame:
    """How often 95% intervals from cohorts of 200 rows hold the value in a very large one."""
    rng, times = np.random.default_rng(0), [0.3, 1] if family == "Cox" else None
    results = SPARGLM.from_arrays(*cohort(family, 150, rng), ALL_FAMILIES[family]).fit_adaptive(
        rng=0
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        truth, *tables = (
            results.performance(cohort(family, size, rng, 0.2), times=times)
            for size in [n_truth, *[200] * n_cohorts]
        )
    errors = {"model": "std_error", "difference": "diff_std_error"}
    ratios = [
        (t[list(errors)] - truth[list(errors)]) / t[list(errors.values())].values for t in tables
    ]
    return (sum(one.abs() <= 1.96 for one in ratios) / n_cohorts).where(ratios[0].notna())


def real_cohorts(name: str) -> pd.DataFrame:
    """Fit on the first cohort, or on the largest for survival, and score each other one."""
    data, family = (
        np.load(real_data.path(f"arena/{name}.npz")),
        KINDS[arena_table("index").kind[name]],
    )
    x, y, (labels, sizes) = data["X"], data["y"], np.unique(data["cohort"], return_counts=True)
    first = labels[sizes.argmax()] if family == "Cox" else labels[0]
    own = data["cohort"] == first
    times = [np.median(y[own, 0]).round()] if family == "Cox" else None
    results = SPARGLM.from_arrays(y[own], x[own], ALL_FAMILIES[family]).fit_adaptive(rng=0)
    columns = {f"{first}, out of fold": results.performance(times=times)["model"]}
    for label in labels[labels != first]:
        rows = np.random.default_rng(0).permutation(np.flatnonzero(data["cohort"] == label))
        some, rest = np.array_split(rows, 2)
        scores = results.performance((y[rows], x[rows]), times=times)["model"]
        scores["unusual"] = results.diagnose(x[rows])["unusual"].mean()
        adapted = results.recalibrate((y[some], x[some]))
        columns[str(label)] = scores
        columns[f"{label}, recalibrated"] = adapted.performance((y[rest], x[rest]), times=times)[
            "model"
        ]
    return pd.DataFrame(columns).T


def flagged(name: str, quick: bool) -> pd.Series:
    """The share of an arena set's test rows that are unusual, as they are and when spoilt."""
    shares = []
    for fold in range(1 if quick else 5):
        rows, family = arena_fold(name, fold, quick)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            results, x = rows.fit(family, "fit_adaptive", 0), rows.x_test
        spoilt = {"ordinary": x, "blank": 0 * x, "shifted by 3": np.c_[x[:, 3:], x[:, [-1] * 3]]}
        if results.n_active:
            shares.append(
                pd.DataFrame({k: results.diagnose(v)["unusual"] for k, v in spoilt.items()})
            )
    return pd.concat(shares).mean() if shares else pd.Series(dtype=float)


def unusual_rows(quick: bool, output: Path) -> None:
    """`flagged` for every set."""
    names = ["cookie"] if quick else list(arena_table("index").index)
    table = pd.DataFrame(
        in_parallel(flagged, [(name, quick) for name in names], "sets", quick), names
    )
    show(
        "Share of unusual spectra", spectra := table[table.index.isin(real_data.spectra())], output
    )
    report("ordinary test rows that are flagged", table["ordinary"].mean(), 0.04)
    report("blank spectra that are missed", 1 - spectra["blank"].mean(), 0.1)
    report("sets where over 10% of shifts are missed", (spectra["shifted by 3"] < 0.9).sum(), 2)


def cost(quick: bool) -> None:
    """The time of `fit` and of `predict`, with and without the reference for unusual rows."""
    data = datasets.simulate(ALL_FAMILIES["logit"], *((30, 60) if quick else (200, 2000)), rng=0)
    model, new = SPARGLM("y ~ .", data.train, ALL_FAMILIES["logit"]), data.test[:200]
    fit, ratios = partial(model.fit, rng=0), []
    results = fit()
    bare = SPARResults(
        replace(results._fitted, predictor=replace(results._fitted.predictor, reference=None)),
        results._encoder,
        results._distribution,
    )
    for _ in range(1 if quick else 15):
        with mock.patch("spar_glm._spar.method.reference_of", return_value=None):
            without = seconds(fit, 3), seconds(partial(bare.predict, new), 3)
        ratios.append(
            np.divide([seconds(fit, 3), seconds(partial(results.predict, new), 3)], without)
        )
    for name, ratio, limit in zip(
        ["fit", "predict"], np.median(ratios, 0), [1.1, 1.5], strict=True
    ):
        report(f"{name}, over the same without the check", ratio, limit)


def main() -> None:
    """Run the benchmark."""
    given = parser(__doc__, ["coverage", "cohorts", "unusual", "cost"]).parse_args()
    quick, output = given.quick, given.output
    if "coverage" in given.parts:
        jobs = [("Cox", 2, 300)] if quick else [(name, 1000, 100_000) for name in SIMULATED]
        tables = in_parallel(coverage, jobs, "coverage", quick)
        table = pd.concat(tables, keys=[job[0] for job in jobs])
        show("Coverage of 95% intervals", table, output)
        for end in table.min(axis=None), table.max(axis=None):
            report("coverage, at its extremes", end, 0.98, 0.9)
    if "cohorts" in given.parts and real_data.available():
        for name in ["franzosa_ibd", "tablet_assay", "ovarian_surv"][: 1 if quick else None]:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                show(f"Cohorts of {name}", real_cohorts(name), output)
    if "unusual" in given.parts and real_data.available():
        unusual_rows(quick, output)
    if "cost" in given.parts:
        cost(quick)


if __name__ == "__main__":
    main()
