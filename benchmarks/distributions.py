"""Whether `compare_families` tells families apart, and whether survival curves hold on new rows."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Gamma, Gaussian, Poisson, links

from spar_glm import SPARGLM
from spar_glm.families import Cox, NegativeBinomial

from .common import in_parallel, parser, report, show

FAMILIES = {
    "Gaussian": Gaussian(links.Log()),
    "Poisson": Poisson(),
    "negative binomial": NegativeBinomial(),
    "Gamma": Gamma(links.Log()),
}
# For each true family: how responses are drawn from their means, and the wrong family.
TRUTHS = {
    "negative binomial": (lambda rng, mu: rng.negative_binomial(1, 1 / (1 + mu)), "Poisson"),
    "Gamma": (lambda rng, mu: rng.gamma(2, mu / 2), "Gaussian"),
    "Poisson": (lambda rng, mu: rng.poisson(mu), "negative binomial"),
}
YEARS = [1, 2, 4, 8]


def predictors(rng: np.random.Generator, n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Columns of which a tenth follow one hidden factor, and that factor."""
    factor, x = rng.normal(size=n), rng.normal(size=(n, p))
    x[:, : p // 10] += 0.5 * factor[:, None]
    return x, factor


def verdicts(truth: str, n: int, p: int, seed: int, quick: bool) -> dict[str, bool]:
    """Which of the true and the wrong family each score calls worse."""
    rng, (draw, wrong) = np.random.default_rng(seed), TRUTHS[truth]
    x, factor = predictors(rng, n, p)
    model = SPARGLM.from_arrays(draw(rng, np.exp(1.5 + 0.6 * factor)), x)
    families = {name: FAMILIES[name] for name in (truth, wrong)}
    options = {"cv": 2, "repeats": 1} if quick else {}
    table = model.compare_families(families, rng=seed, progress=False, **options).table
    worse = table["verdict"] == "worse"
    return {"the other is worse": worse[wrong], "the true one is worse": worse[truth]}


def survival_errors(yearly: bool, method: str, n: int, p: int, seed: int) -> np.ndarray:
    """Mean predicted survival of new rows, less the share that survives, at each of `YEARS`."""
    rng = np.random.default_rng(seed)
    x, factor = predictors(rng, n + 2000, p)
    death, end = rng.exponential(5 * np.exp(-0.8 * factor)), rng.uniform(4, 16, len(x))
    if yearly:
        death, end = np.ceil(death), np.ceil(end)
    model = SPARGLM.from_arrays(np.c_[np.minimum(death, end), death <= end][:n], x[:n], Cox())
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "After fit")
        curves = getattr(model, method)(rng=seed, progress=False).predict_survival(x[n:], YEARS)
    return curves.mean(axis=0) - (death[n:, None] > YEARS).mean(axis=0)


def run_families(runs: int, n: int, p: int, output: Path, quick: bool) -> None:
    """Rates of the verdict "worse", with the defaults of `compare_families`."""
    rates = {}
    for truth, (_, wrong) in TRUTHS.items():
        jobs = [(truth, n, p, seed, quick) for seed in range(runs)]
        rates[truth, wrong] = pd.DataFrame(in_parallel(verdicts, jobs, truth, quick)).mean()
    table = pd.DataFrame(list(rates.values()), pd.Index(list(rates), tupleize_cols=False))
    show("Verdicts of the log score", table.rename_axis("true family, other family"), output, 2)
    for (truth, wrong), (found, mistaken) in rates.items():
        if truth != "Poisson":  # the negative binomial includes it, so it is not wrong
            report(f"{wrong} is called worse on {truth} data", found, 1, 0.8)
        report(f"{truth} is called worse on its own data", mistaken, 0.1)


def run_survival(runs: int, n: int, p: int, output: Path, quick: bool) -> None:
    """The bias of the mean survival curve."""
    errors = {}
    for times in ("continuous", "yearly"):
        for method in ("fit_adaptive", "fit_cv", "fit"):
            jobs = [(times == "yearly", method, n, p, seed) for seed in range(runs)]
            name = f"{method}, {times} times"
            errors[name] = np.mean(in_parallel(survival_errors, jobs, name, quick), axis=0)
    table = pd.DataFrame.from_dict(errors, "index", columns=[f"year {t}" for t in YEARS])
    show("Predicted less observed survival", table, output)
    for name, largest in table.abs().max(axis=1).items():
        report(f"{name}: largest bias", largest, 0.03)


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__, ["families", "survival"])
    options.add_argument("--runs", type=int, default=30, help="data sets for each figure")
    given = options.parse_args()
    runs, n, p = (1, 40, 50) if given.quick else (given.runs, 200, 500)
    if "families" in given.parts:
        run_families(runs, n, p, given.output, given.quick)
    if "survival" in given.parts:
        run_survival(runs, n // 2, p, given.output, given.quick)


if __name__ == "__main__":
    main()
