"""Whether the reported scores and the intervals hold, for every fit, response and design.

Each run fits a simulated study with 200 predictors, and then scores that very fit on 1,000 new
rows. The reported score should lie within its standard errors of this true one, and the 90%
intervals should cover 86 to 95% of the new rows, unless they are withheld.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, softmax
from sklearn.metrics import r2_score, roc_auc_score
from statsmodels.genmod.families import Binomial, Gaussian, Poisson

from spar_glm import SPARGLM, SPARResults
from spar_glm.families import Multinomial, NegativeBinomial, Ordered

from .common import in_parallel, parser, report, show

COLUMNS, NEW_ROWS = 200, 1000
# The share of the runs that each fit gets, since some take far longer.
FITS = {"fit": 1, "fit_cv": 1, "fit_adaptive": 1, "nonlinear": 0.5, "fit_panel": 0.25}
# The left side of the formula, the family, and the score that leads the summary.
KINDS: dict[str, tuple[str, Any, str]] = {
    "Gaussian": ("y", Gaussian(), "r2"),
    "logit": ("y", Binomial(), "auc"),
    "trials": ("y + failures", Binomial(), "r2"),
    "Poisson": ("y", Poisson(), "r2"),
    "negative binomial": ("y", NegativeBinomial(), "r2"),
    "classes": ("y", Multinomial(), "accuracy"),
    "several": ("y + second", Gaussian(), "r2"),
    "Cox": ("Surv(y, event)", None, "concordance"),
    "ordered": ("y", Ordered(), "accuracy"),
}
# The rows of the study, and the options of the model.
DESIGNS: dict[str, tuple[int, dict[str, str]]] = {
    "plain": (100, {}),
    "40 rows": (40, {}),
    "25 patients": (100, {"groups": "group"}),
    "5 studies": (100, {"groups": "group"}),
    "weights": (100, {"var_weights": "weight"}),
    "offset": (100, {"offset": "offset"}),
    "time": (150, {"time": "month"}),
}
_GROUP_SIZES = {"25 patients": 4, "5 studies": 20}


def simulate(kind: str, design: str, n_rows: int, strength: float, rng: Any) -> pd.DataFrame:
    """Five predictors have effects, and all share one factor. Related rows share some noise too."""
    draws = rng.normal(size=(n_rows, COLUMNS + 2))
    group = np.arange(n_rows) // _GROUP_SIZES.get(design, 1)
    if design in _GROUP_SIZES:
        draws = 0.8 * draws + 0.6 * rng.normal(size=draws.shape)[group]
    if design == "time":
        draws = lfilter([np.sqrt(1 - 0.6**2)], [1, -0.6], draws, axis=0)
    x, noise = 0.9 * draws[:, 2:] + 0.4 * draws[:, :1], draws[:, 1]
    signal = strength * x[:, :5] @ np.array([1, -1, 1, -1, 1]) / 2
    weight = rng.choice([1, 4, 16], n_rows) if design == "weights" else np.ones(n_rows, int)
    offset = 0.5 * rng.normal(size=n_rows) * (design == "offset")
    eta, rate = signal + offset + 0.5 * noise, np.exp(1 + 0.4 * signal + offset + 0.2 * noise)

    columns: dict[str, Any] = {}
    if kind in ("Gaussian", "several"):
        columns["y"] = signal + offset + noise / np.sqrt(weight)
        if kind == "several":
            columns["second"] = offset + x[:, 0] + 2 * rng.normal(size=n_rows) / np.sqrt(weight)
    elif kind == "logit":
        columns["y"] = rng.binomial(1, expit(1.5 * eta - 0.5))
    elif kind == "trials":
        trials = rng.choice([5, 20, 200], n_rows)
        columns["y"] = rng.binomial(trials, expit(0.7 * eta))
        columns["failures"] = trials - columns["y"]
    elif kind == "classes":
        chances = softmax(np.c_[1.5 * eta, -1.5 * eta, strength * x[:, 5]], axis=1)
        columns["y"] = (rng.random((n_rows, 1)) > chances.cumsum(axis=1)[:, :2]).sum(axis=1)
    elif kind == "ordered":
        columns["y"] = np.digitize(1.5 * eta + rng.logistic(size=n_rows), [-1.5, 0, 1.5])
    elif kind == "Cox":
        onset, end = rng.exponential(np.exp(-0.7 * eta)), rng.uniform(0, 4, n_rows)
        columns |= {"y": np.minimum(onset, end), "event": onset <= end}
    else:
        extra = rng.gamma(4 * weight, 0.25 / weight) if kind == "negative binomial" else 1
        columns["y"] = rng.poisson(rate * extra * weight) / weight
    inputs = {"group": group, "weight": weight, "offset": offset, "month": np.arange(n_rows)}
    columns |= {name: inputs[name] for name in DESIGNS[design][1].values()}
    return pd.concat([pd.DataFrame(x).add_prefix("x"), pd.DataFrame(columns)], axis=1)


def fitted(model: SPARGLM, fit: str, seed: int) -> SPARResults:
    """One of the `FITS`, under its defaults."""
    if fit == "nonlinear":
        return model.fit_adaptive(nonlinear=True, rng=seed)
    return getattr(model, fit)(rng=seed)


def true_score(results: SPARResults, kind: str, new: pd.DataFrame) -> tuple[float, float]:
    """The leading score on the new rows, and the share inside their intervals; NaN if withheld."""
    y, weights = new["y"].to_numpy(), new.get("weight", np.ones(len(new)))
    if kind in ("classes", "ordered"):
        return np.average(results.predict(new, which="class") == y, weights=weights), np.nan
    if kind == "logit":
        return roc_auc_score(y, results.predict(new), sample_weight=weights), np.nan
    if kind == "Cox":
        risk = results.predict(new, which="linear").to_numpy()
        pairs = np.outer(new["event"] * weights, weights) * (y[:, None] < y)
        return np.average(np.sign(risk[:, None] - risk), weights=pairs) / 2 + 0.5, np.nan
    if kind == "trials":
        trials = y + new["failures"]
        y, weights = y / trials, weights * trials
    frame = results.get_prediction(new).summary_frame(alpha=0.1)
    frame = frame["y"] if kind == "several" else frame
    inside = np.nan
    if "obs_ci_lower" in frame:
        inside = np.mean((frame["obs_ci_lower"] <= y) & (y <= frame["obs_ci_upper"]))
    return r2_score(y, frame["mean"], sample_weight=weights), inside


def run(fit: str, kind: str, design: str, seed: int) -> dict[str, Any]:
    """One study, in which the signal is absent, weak or strong."""
    rng, (n_rows, options) = np.random.default_rng(seed), DESIGNS[design]
    response, family, measure = KINDS[kind]
    strength = (0, 0.8, 1.6, 0.8)[seed % 4]
    train, new = (simulate(kind, design, n, strength, rng) for n in (n_rows, NEW_ROWS))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = fitted(SPARGLM(f"{response} ~ .", train, family, **options), fit, seed)
        truth, inside = true_score(results, kind, new)
    reported = results.performance().loc[("y", measure) if kind == "several" else measure]
    found = {"fit": fit, "kind": kind, "design": design, "seed": seed, "truth": truth}
    return found | {"inside": inside, **reported[["model", "std_error"]]}


def by_cell(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """How the leading score and the intervals hold, over the runs of each cell."""
    cells = runs.assign(error=(runs["model"] - runs["truth"]) / runs["std_error"]).groupby(keys)
    return pd.DataFrame(
        {
            "error, in standard errors": cells["error"].median(),
            "within 1.96": cells["error"].agg(lambda errors: np.mean(errors.abs() <= 1.96)),
            "90% intervals cover": cells["inside"].mean(),
        }
    )


def main() -> None:
    """Run every cell, and report the worst."""
    options = parser(__doc__)
    options.add_argument("--runs", type=int, default=40, help="for each cell of the quick fits")
    options.add_argument("--fits", nargs="+", choices=FITS, default=list(FITS))
    arguments = options.parse_args()
    cells = [(kind, design) for kind in KINDS for design in DESIGNS]
    cells.remove(("classes", "offset"))  # it is refused, since it would shift all classes alike
    jobs = [
        (fit, kind, design, 1000 * k + seed)
        for fit in arguments.fits
        for k, (kind, design) in enumerate(cells)
        for seed in range(int(FITS[fit] * arguments.runs))
    ]
    jobs = [("fit", *cell, 1) for cell in cells[::8]] if arguments.quick else jobs
    runs = pd.DataFrame(in_parallel(run, jobs, "Studies", arguments.quick))

    for key in ("fit", "kind", "design"):
        show(f"Honesty by {key}", by_cell(runs, [key]), arguments.output, digits=2)
    runs.to_csv(arguments.output / "honesty_runs.csv", index=False)
    cells = by_cell(runs, ["fit", "kind", "design"])
    cells.to_csv(arguments.output / "honesty_by_cell.csv")
    error, covered = cells["error, in standard errors"].abs(), cells["90% intervals cover"].dropna()
    report(f"the median error in the worst cell, {error.idxmax()}", error.max(), 1)
    report(f"the least coverage, {covered.idxmin()}", covered.min(), 0.95, 0.86)
    report(f"the greatest coverage, {covered.idxmax()}", covered.max(), 0.95, 0.86)


if __name__ == "__main__":
    main()
