"""Error rates and power of test_signal and stability, and the time that the test takes."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, softmax
from statsmodels.genmod import families as sm

from spar_glm import SPARGLM, datasets, families

from .common import in_parallel, parser, report, show

KINDS = {
    "Gaussian": sm.Gaussian(),
    "binomial": sm.Binomial(),
    "Poisson": sm.Poisson(),
    "negative binomial": families.NegativeBinomial(),
    "Gamma": sm.Gamma(sm.links.Log()),
    "three classes": families.Multinomial(),
    "three responses": sm.Gaussian(),
    "Cox": families.Cox(),
}
SETTINGS = ["plain", "confounder", "replicates"]
# Each is a kind of response and the words that `null_model` knows.
HARDER = [
    ("binomial", "rare"),
    ("binomial", "rare, confounder"),
    ("three classes", "rare, confounder"),
    ("Poisson", "overdispersed, confounder"),
    ("Poisson", "offset"),
    ("Gaussian", "weights, confounder"),
    ("Gaussian", "replicates, confounder"),
    ("Gaussian", "skewed, confounder"),
    ("binomial", "rare, skewed"),
    ("Poisson", "exposure"),
    ("Cox", "exposure"),
    ("Gaussian", "noisy batch"),
    ("Poisson", "noisy batch"),
]
WIDE = [
    ("binomial", "confounder"),
    ("Gaussian", "replicates, confounder"),
    ("binomial", "rare, skewed, confounder"),
    ("binomial", "rare, skewed, replicates"),
    ("Poisson", "overdispersed, sparse, confounder"),
]
SERIES = ["independent", "AR(0.5)", "AR(0.9)", "random walk", "trend", "season"]
# The dates, and the words that `in_time` knows.
LAYOUTS = [(40, ""), (150, ""), (40, "ties"), (40, "panel"), (60, "groups"), (60, "weights")]
ARENA = Path(os.environ.get("SPAR_GLM_DATA", ""), "arena")
REAL_COLUMNS = ["riboflavin", "eyedata", "gasoline", "wheat_yield", "aquatictox", "mice_hdl"]
LEVEL, RESAMPLES = 0.05, 199


def respond(kind: str, eta: np.ndarray, setting: str, rng: np.random.Generator) -> np.ndarray:
    """A response with this linear predictor. A rare class has about a tenth of the rows."""
    n, rare = len(eta), "rare" in setting
    if kind == "binomial":
        return 1.0 * (rng.random(n) < expit(eta - 2.4 * rare))
    if kind == "three classes":
        chances = softmax(np.c_[eta - 1.7 * rare, 0 * eta, -eta], axis=1)
        return (rng.random((n, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    if kind in ("Poisson", "negative binomial"):
        spread = kind != "Poisson" or "overdispersed" in setting
        return rng.poisson(np.exp(1 + eta) * (rng.gamma(2, 0.5, n) if spread else 1))
    if kind == "Gamma":
        return rng.gamma(2, np.exp(eta))
    if kind == "Cox":
        event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(2, n)
        return np.c_[np.minimum(event, censoring), event < censoring]
    if kind == "three responses":
        return (eta + rng.normal(size=n))[:, None] + rng.normal(size=(n, 3))
    return eta + rng.normal(size=n)


def null_model(kind: str, setting: str, p: int, rng: np.random.Generator) -> tuple[SPARGLM, Any]:
    """60 rows whose columns add nothing to the unpenalised terms, and their groups, if any."""
    n, options = 60, {}
    groups = np.repeat(np.arange(20), [2, 3, 4, 3] * 5) if "replicates" in setting else np.arange(n)
    z, size = rng.normal(size=groups[-1] + 1), (groups[-1] + 1, p)
    x = rng.normal(size=size) + 0.5 * rng.normal(size=(len(z), 5))[:, np.arange(p) % 5]
    eta = 0.7 * z * ("confounder" in setting or "offset" in setting)
    if "skewed" in setting:
        x = np.exp(x)
    if "sparse" in setting:
        x = 1.0 * (x > 1.8)
    if "confounder" in setting:
        x += np.outer(z, rng.normal(size=p)) * ("sparse" not in setting)
        options["unpenalized"] = z[groups, None]
    if "exposure" in setting:
        x, eta = x + z[:, None], z
    if "offset" in setting or "exposure" in setting:
        options["offset"] = eta
    y = respond(kind, eta, setting, rng)
    while (
        kind in ("binomial", "three classes") and np.bincount(y.astype(int), minlength=2).min() < 3
    ):
        y = respond(kind, eta, setting, rng)
    if "noisy batch" in setting:
        x[:10] += 2 * rng.normal(size=p)
        y[:10] = 3 * y[:10] if kind == "Gaussian" else respond(kind, eta[:10], "overdispersed", rng)
    if "weights" in setting:
        options["var_weights"] = weights = np.exp(rng.normal(size=n))
        y = eta + (y - eta) / np.sqrt(weights)
    if "replicates" not in setting:
        return SPARGLM.from_arrays(y, x, KINDS[kind], **options), None
    x = x[groups] + 0.3 * rng.normal(size=(n, p))
    return SPARGLM.from_arrays(y[groups], x, KINDS[kind], **options), groups


def rejections(kind: str, setting: str, p: int, replicates: int) -> dict[str, float]:
    """The percentages of true nulls that the test, and any adjusted p-value, reject."""
    rng, pvalues = np.random.default_rng([p, *(kind + setting).encode()]), []
    for _ in range(replicates):
        model, groups = null_model(kind, setting, p, rng)
        test = model.test_signal(n_resamples=RESAMPLES, groups=groups, rng=rng)
        pvalues.append([test.pvalue, test.dense_pvalue, test.table["adjusted_pvalue"].min()])
    rates = 100 * np.mean(np.array(pvalues) <= LEVEL, axis=0)
    return dict(zip(["test", "dense", "family-wise"], rates, strict=True))


def run_levels(replicates: int, wide: int, output: Path) -> None:
    """The rates of false rejection, at two widths."""
    cases = [(kind, setting, 200) for kind in KINDS for setting in SETTINGS]
    cases += [(*case, 200) for case in HARDER]
    cases += [(*case, wide) for case in WIDE]
    rates = pd.DataFrame(
        in_parallel(rejections, [(*case, replicates) for case in cases], "levels"),
        index=[f"{kind}; {setting}; p = {p}" for kind, setting, p in cases],
    )
    show("Percent of true nulls rejected", rates, output, digits=1)
    report("the rate furthest from 5%, in points", (rates["test"] - 5).abs().max(), 2)
    report("the highest family-wise rate, in percent", rates["family-wise"].max(), 7)


def series(shape: str, n: int, p: int, rng: np.random.Generator) -> np.ndarray:
    """Unrelated series of one shape, as dates × p."""
    noise, time = rng.normal(size=(n + 50, p)), np.arange(n)[:, None]
    memory = {"AR(0.5)": 0.5, "AR(0.9)": 0.9, "random walk": 1}.get(shape, 0)
    values = lfilter([1], [1, -memory], noise, axis=0)[50:]
    if shape == "trend":
        values += rng.normal(0, 8, p) * (time / n) ** rng.choice([1, 2, 0.5], p)
    if shape == "season":
        values += 3 * np.sin(2 * np.pi * (time / 12 + rng.random(p))) + 4 * (time % 12 == 5)
    return values - values.mean(axis=0)


def in_time(
    kind: str, shape: str, n_dates: int, layout: str, rng: np.random.Generator, effect: float = 0
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """A response that follows the first of 100 series by `effect`, and the model's options."""
    sizes = {"ties": rng.integers(1, 7, n_dates), "panel": 4, "groups": 2}.get(layout, 1)
    dates = np.arange(n_dates).repeat(sizes)
    values, options = series(shape, n_dates, 101, rng)[dates], {"time": dates}
    if layout == "ties":
        values += rng.normal(size=values.shape)
    if layout == "panel":  # four places, each with series of its own too
        values += series(shape, n_dates, 404, rng).reshape(-1, 101)
    if layout == "groups":  # each subject has three rows, at any dates
        options["groups"] = groups = rng.permutation(len(dates)) // 3
        values += rng.normal(size=values.shape)[groups]
    x, eta = values[:, 1:], values[:, 0] + effect * values[:, 1]
    if layout == "weights":
        size = rng.normal(0, 0.7, len(dates))
        if kind != "Poisson":
            options["var_weights"] = np.exp(size)
        else:
            options["offset"] = size
    if kind == "Gaussian":
        errors = rng.normal(0, 0.5, len(eta)) / np.sqrt(options.get("var_weights", 1))
        return eta + errors, x, options
    eta *= (0.7 if kind == "Poisson" else 2) / eta.std()
    return respond(kind, eta + options.get("offset", 0), "", rng), x, options


def rejections_in_time(case: tuple[str, str, int, str], effect: float, replicates: int) -> float:
    """The percentage of data sets in which the test finds a signal."""
    rng, found = np.random.default_rng([*repr(case).encode()]), []
    for _ in range(replicates):
        y, x, options = in_time(*case, rng, effect)
        model = SPARGLM.from_arrays(y, x, KINDS[case[0]], **options)
        found.append(model.test_signal(n_resamples=99, rng=rng).pvalue <= LEVEL)
    return 100 * float(np.mean(found))


def run_series(replicates: int, output: Path) -> None:
    """The rates of false rejection for rows in time."""
    kinds = ["Gaussian", "Poisson", "binomial"]
    cases = [(kind, shape, *layout) for kind in kinds for shape in SERIES for layout in LAYOUTS]
    rates = in_parallel(rejections_in_time, [(case, 0, replicates) for case in cases], "series")
    table = pd.DataFrame(np.reshape(rates, (len(kinds), len(SERIES), -1)).mean(axis=0), SERIES)
    table.columns = [f"{n} dates {layout}".strip() for n, layout in LAYOUTS]
    show("Percent of unrelated series rejected", table, output, digits=1)
    report("the highest rate in time, in percent", table.max(axis=None), 9)


def run_time(p: int) -> None:
    """Processor time, as the least of three calls."""
    model = SPARGLM("y ~ .", datasets.simulate(n=200, p=p, n_test=0, rng=0).train)

    def least(call: Any) -> float:
        times = [time.process_time()]
        for _ in range(3):
            call(rng=0)
            times.append(time.process_time())
        return max(np.diff(times).min(), 1e-6)

    report(f"test_signal / fit at 200 x {p:,}", least(model.test_signal) / least(model.fit), 20)


def on_noise(kind: str, setting: str, halves: int, seed: int) -> int:
    """How many of 200 noise predictors are selected."""
    model, groups = null_model(kind, setting, 200, np.random.default_rng(seed))
    stable = model.stability(n_subsamples=halves, groups=groups, rng=seed, progress=False)
    return len(stable.selected)


def on_signal(halves: int, seed: int) -> tuple[float, int]:
    """The share of the true predictors that is selected, and the number of false ones."""
    data = datasets.simulate(n=200, p=1000, covariance="identity", sparsity="sparse", rng=seed)
    stable = SPARGLM("y ~ .", data.train).stability(n_subsamples=halves, rng=seed, progress=False)
    true = data.coef[stable.selected] != 0
    return true.sum() / np.count_nonzero(data.coef), (~true).sum()


def run_stability(replicates: int, halves: int, output: Path) -> None:
    """False selections on noise, and true ones on the sparse simulation."""
    cases = [("Gaussian", "plain"), ("Gaussian", "replicates"), ("binomial", "confounder")]
    jobs = [(*case, halves, seed) for case in cases for seed in range(replicates)]
    counts = np.reshape(in_parallel(on_noise, jobs, "noise"), (len(cases), -1))
    table = pd.DataFrame({"selected": counts.mean(axis=1)}, index=map("; ".join, cases))
    show("Selections from noise", table, output, digits=2)
    report("selections from noise, on average", table["selected"].max(), 1)
    jobs = [(halves, seed) for seed in range(replicates)]
    found, false = np.mean(in_parallel(on_signal, jobs, "sparse"), axis=0)
    report("sparse simulation: share of the true predictors missed", 1 - found, 0.55)
    report("sparse simulation: false selections", false, 1)


def correlated(name: str, rng: np.random.Generator) -> np.ndarray:
    """Simulated columns, or at most 150 × 1,500 of a set of the arena."""
    if name == "neighbours":
        return lfilter([1], [1, -0.9], rng.normal(size=(120, 1000)))
    if name == "two assays":
        wide = rng.normal(size=(80, 3)) @ rng.normal(size=(3, 1000))
        return np.c_[wide + 0.3 * rng.normal(size=wide.shape), rng.normal(size=(80, 60))]
    x = np.load(ARENA / f"{name}.npz")["X"][:150, :1500].astype(float)
    return x[:, x.std(axis=0) > 0]


def on_correlated(name: str, n_effects: int, halves: int, seed: int) -> list[int]:
    """The true and the false predictors that are stable, and those that are selected."""
    rng = np.random.default_rng([seed, n_effects, *name.encode()])
    x = correlated(name, rng)
    true = rng.choice(x.shape[1], n_effects, replace=False)
    eta = x[:, true] @ (rng.choice([-1, 1], n_effects) / x[:, true].std(axis=0))
    model = SPARGLM.from_arrays(1.7 * eta / (eta.std() or 1) + rng.normal(size=len(x)), x)
    stable = model.stability(n_subsamples=halves, rng=seed, progress=False)
    lists = stable.table.index[stable.table["frequency"] >= stable.threshold], stable.selected
    found = [own.isin([f"x{j + 1}" for j in true]) for own in lists]
    return [count for own in found for count in (own.sum(), (~own).sum())]


def run_correlated(replicates: int, halves: int, output: Path) -> None:
    """True and false selections among correlated columns."""
    names = ["neighbours", "two assays", *(REAL_COLUMNS if ARENA.exists() else [])]
    cases = [(name, n_effects) for name in names for n_effects in (0, 2, 5, 30)]
    jobs = [(*case, halves, seed) for case in cases for seed in range(replicates)]
    counts = np.reshape(in_parallel(on_correlated, jobs, "correlated"), (len(cases), -1, 4))
    columns = ["stable, true", "stable, false", "selected, true", "selected, false"]
    table = pd.DataFrame(counts.mean(axis=1), [f"{a}; {k} effects" for a, k in cases], columns)
    show("Selections among correlated columns", table, output, digits=2)
    report("correlated columns: the most false selections", table["selected, false"].max(), 1)


def run_golub() -> None:
    """How far two seeds agree on real data."""
    path = ARENA / "golub.npz"
    if not path.exists():
        print("golub is skipped: SPAR_GLM_DATA does not name a folder with the arena.")
        return
    with np.load(path) as data:
        model = SPARGLM.from_arrays(data["y"], data["X"], sm.Binomial())
    first, second = (set(model.stability(rng=seed).selected) for seed in (0, 1))
    print(f"golub: two seeds select {len(first)} and {len(second)}, {len(first & second)} in both")
    report("golub: share selected by one seed only", len(first ^ second) / len(first | second), 0.5)


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__)
    options.add_argument("--tests", type=int, default=700, help="data sets for each rate")
    options.add_argument("--selections", type=int, default=20, help="data sets for each mean")
    options.add_argument("--series", type=int, default=100, help="the same for rows in time")
    given = options.parse_args()
    if given.quick:
        run_levels(1, 300, given.output)
        run_stability(1, 4, given.output)
        run_time(300)
        return
    run_levels(given.tests, 2000, given.output)
    run_stability(given.selections, 100, given.output)
    run_correlated(given.selections, 100, given.output)
    run_series(given.series, given.output)
    run_golub()
    run_time(20_000)


if __name__ == "__main__":
    main()
