"""Error rates and power of test_signal and stability, and the time that the test takes."""

import os
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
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


def run_golub() -> None:
    """How far two seeds agree on real data."""
    path = Path(os.environ.get("SPAR_GLM_DATA", ""), "arena", "golub.npz")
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
    given = options.parse_args()
    if given.quick:
        run_levels(1, 300, given.output)
        run_stability(1, 4, given.output)
        run_time(300)
        return
    run_levels(given.tests, 2000, given.output)
    run_stability(given.selections, 100, given.output)
    run_golub()
    run_time(20_000)


if __name__ == "__main__":
    main()
