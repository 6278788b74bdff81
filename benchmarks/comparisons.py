"""How often a comparison calls an equal model worse, and how often it finds a real difference."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.genmod.families import Binomial, Gaussian, Poisson

from spar_glm import SPARGLM, compare
from spar_glm.families import Cox, NegativeBinomial

from .common import in_parallel, parser, report, show

# For each kind of study: the family, and the options of its models.
STUDIES: dict[str, tuple[Any, dict[str, str]]] = {
    "plain": (Gaussian(), {}),
    "few rows": (Gaussian(), {}),
    "groups": (Gaussian(), {"groups": "group"}),
    "weights": (Gaussian(), {"var_weights": "weight"}),
    "offset": (Poisson(), {"offset": "shift"}),
    "time": (Gaussian(), {"time": "day"}),
    "two classes": (Binomial(), {}),
    "survival": (Cox(), {}),
}
N_COLUMNS = 40


def study(kind: str, rng: np.random.Generator, counts: bool = False) -> pd.DataFrame:
    """Assays a and b each measure one of two equal causes of the response, and c is noise.

    `counts` makes the response negative binomial, whatever the kind.
    """
    n = 30 if kind == "few rows" else 100
    group, weight, shift = np.arange(n) // 4, rng.choice([1.0, 4.0], n), rng.uniform(-1, 1, n)
    values = rng.normal(size=(n, 3 + 3 * N_COLUMNS))
    if kind == "groups":
        values = 0.7 * (values + rng.normal(size=values.shape)[group])
    if kind == "time":
        values = lfilter([0.7], [1, -0.7], values, axis=0)
    (first, second, noise), x = values.T[:3], values[:, 3:]
    x += 0.5 * np.repeat(np.c_[first, second, 0 * first], N_COLUMNS, axis=1)
    eta, precision = first + second, weight if kind == "weights" else 1
    mu = np.exp(1.5 + 0.3 * eta + shift * (kind == "offset"))
    if counts:
        y = rng.negative_binomial(2 * precision, 2 / (2 + mu)) / precision
    elif kind == "offset":
        y = rng.poisson(mu)
    elif kind == "two classes":
        y = 1 * (1.5 * eta + rng.logistic(size=n) > 0)
    elif kind == "survival":
        y = rng.exponential(np.exp(-eta))
    else:
        y = eta + noise / np.sqrt(precision)
    names = [f"{assay}{k}" for assay in "abc" for k in range(N_COLUMNS)]
    rows = {"group": group, "weight": weight, "shift": shift, "day": np.arange(n)}
    return pd.DataFrame(x, columns=names).assign(y=y, event=rng.random(n) < 0.75, **rows)


def model_of(kind: str, data: pd.DataFrame, assay: str, family: Any = None) -> SPARGLM:
    """The model of one assay, or of no predictor."""
    response = "Surv(y, event)" if kind == "survival" else "y"
    terms = " + ".join(f"{assay}{k}" for k in range(N_COLUMNS)) if assay else "1"
    return SPARGLM(f"{response} ~ {terms}", data, family or STUDIES[kind][0], **STUDIES[kind][1])


def worse(models: dict[str, Any], **options: Any) -> pd.Series:
    """Which models a comparison calls worse."""
    return compare(models, **options).table["verdict"] == "worse"


def on_folds(kind: str, seed: int) -> dict[str, bool]:
    """The verdicts on unfitted models."""
    rng, options = np.random.default_rng(seed), {"rng": seed, "progress": False}
    data, counts = study(kind, rng), study(kind, rng, counts=True)
    models = {assay: model_of(kind, data, assay) for assay in ("a", "b", "c", "")}
    found = {
        "equal": worse({k: models[k] for k in "ab"}, **options).any(),
        "no predictor, against noise": worse({k: models[k] for k in ("c", "")}, **options)[""],
    }
    if kind not in ("two classes", "survival"):
        laws = {"wrong": Poisson(), "true": NegativeBinomial()}
        verdicts = worse({k: model_of(kind, counts, "a", laws[k]) for k in laws}, **options)
        found |= {"true family": verdicts["true"], "wrong family": verdicts["wrong"]}
    return found


def of_results(kind: str, seed: int) -> dict[str, bool]:
    """The verdicts on fitted results, which have folds of their own.

    On a cohort the fits are fixed, so two are equal only if they have the same coefficients. The
    second is therefore fitted to the columns of a under the names of b.
    """
    rng = np.random.default_rng(seed)
    data, cohort = study(kind, rng), study(kind, rng)
    swapped = data.rename(columns=lambda name: name.translate(str.maketrans("ab", "ba")))
    swapped = data.assign(**swapped.filter(regex=r"^b\d"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        a, b, c, twin = (
            model_of(kind, rows, assay).fit_adaptive(rng=seed + k % 3, progress=False)
            for k, (rows, assay) in enumerate(zip([data] * 3 + [swapped], "abcb", strict=True))
        )
        return {
            "equal, on a cohort": worse({"a": a, "b": twin}, data=cohort).any(),
            "equal, out of fold": worse({"a": a, "b": b}).any(),
            "noise, on a cohort": worse({"a": a, "c": c}, data=cohort)["c"],
            "noise, out of fold": worse({"a": a, "c": c})["c"],
        }


def run(verdicts: Any, title: str, runs: int, output: Path, quick: bool) -> None:
    """The share of the studies of each kind in which a model is called worse."""
    rates = {}
    for kind in ["few rows"] if quick else STUDIES:
        found = in_parallel(verdicts, [(kind, seed) for seed in range(runs)], kind, quick)
        rates[kind] = pd.DataFrame(found).mean()
    show(title, table := pd.DataFrame(rates).T.rename_axis("study"), output, 2)
    for name in table.filter(regex="^(equal|true|no predictor)"):
        report(f"called worse: {name}", table[name].mean(), 0.1)


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__, ["models", "results"])
    options.add_argument("--runs", type=int, default=25, help="studies of each kind")
    given = options.parse_args()
    runs = 1 if given.quick else given.runs
    if "models" in given.parts:
        run(on_folds, "Models that are called worse", runs, given.output, given.quick)
    if "results" in given.parts:
        run(of_results, "Fitted results that are called worse", runs, given.output, given.quick)


if __name__ == "__main__":
    main()
