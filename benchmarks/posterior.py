"""Whether the posterior's sets, probabilities and intervals hold, and how it compares with susieR.

The predictors are real and the responses simulated. A set has at most 300 rows and 3,000 columns.
"""

import time
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import planted
from .common import in_parallel, parser, report, show
from .glmnet import has_r_package, run_r
from .planted import KINDS, SETS, effects, predictors
from .real_data import Split

# The number of large effects, their variance, and the background's. Gaussian noise has 1.
TRUTHS = {
    "nothing": (0, 0, 0),
    "background": (0, 0, 1),
    "5 effects": (5, 1.5, 0),
    "3 effects, background": (3, 1, 0.7),
    "30 effects": (30, 3, 0),
}
EMPTY = ["nothing", "background"]
DESIGNS = {
    "t errors": "Gaussian",
    "variance follows a column": "Gaussian",
    "weights": "Gaussian",
    "groups": "Gaussian",
    "groups, counts": "Poisson",
    "exposure": "overdispersed",
    "unpenalised term": "logit",
    "rare class": "logit",
    "nearly separated": "logit",
    "blocks": "Gaussian",
    "time": "Gaussian",
    "40 rows": "Gaussian",
}


def study(name: str, truth: str, case: str, run: int) -> tuple[Any, ...]:
    """The predictors, the large and the small effects, the response and the model's options."""
    rng = np.random.default_rng([run, SETS.index(name) if name in SETS else 0, len(truth)])
    x, (count, large, small) = predictors(name, 40 if case == "40 rows" else 300), TRUTHS[truth]
    (n, p), options, extra = x.shape, dict[str, Any](), dict[str, Any]()
    driver = x[:, rng.integers(p)].clip(-2.5, 2.5)
    if case.startswith("groups"):  # whose rows are alike in their predictors too
        options["groups"] = groups = np.arange(n) // 5
        x = (x + x[5 * groups]) / np.sqrt(2)
        extra["offset"] = rng.normal(size=n)[groups] * (1 if case == "groups" else 0.5)
    elif case == "t errors":
        extra["noise"] = rng.chisquare(3, n) ** -0.5
    elif case == "variance follows a column":
        extra["noise"] = np.exp(driver / 2 - 0.25)
    elif case == "weights":
        options["var_weights"] = np.exp(driver)
        extra["noise"] = np.exp(-driver / 2)
    elif case == "exposure":
        options["exposure"], extra["offset"] = np.exp(driver), driver
    elif case == "unpenalised term":
        options["unpenalized"] = extra["offset"] = driver + rng.normal(size=n)
    elif case == "rare class":
        extra["offset"] = -1.5
    elif case == "blocks":
        options["blocks"] = np.where(np.arange(p) < p // 10, "narrow", "wide")
    elif case == "time":
        x, options["time"] = x + x.cumsum(axis=0) / 5, np.arange(n)
        extra["offset"] = rng.normal(size=n).cumsum() / 3
    large, small = effects(x, count, large, rng), effects(x, p, small, rng)
    large, small = (own * (3 if case == "nearly separated" else 1) for own in (large, small))
    response = planted.response(DESIGNS.get(case, case), x @ (large + small), rng, **extra)
    return x, large, small, response, options


def one_run(name: str, truth: str, case: str, run: int) -> dict[str, Any]:
    """What the posterior said of one simulated study, beside the truth."""
    x, large, small, response, options = study(name, truth, case, run)
    _, mean, sd = planted.columns(name, len(x) if case == "40 rows" else 300)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model, start = response.model(x * sd + mean, **options), time.process_time()
        post = model.posterior(rng=run, progress=False)
    seconds, parts = (
        time.process_time() - start,
        (post.table, post.signals, post.variance_explained),
    )
    if post.table.index.nlevels > 1:
        parts = (part[part.index.codes[0] == 0].droplevel(0) for part in parts)
    table, signals, shares = parts
    names = pd.Index([f"x{j + 1}" for j in range(x.shape[1])])
    table, coef = table.loc[names], response.spread * (large + small) / sd
    covers = ((table["lower"] <= coef) & (coef <= table["upper"])).to_numpy()
    doubtful, sure = table["probability"].between(0.3, 0.7), table["probability"] > 0.9
    found = {
        "sets": len(signals),
        "true sets": sum(large[names.get_indexer(own)].any() for own in signals["members"]),
        "doubtful": doubtful.sum(),
        "doubtful, true": np.count_nonzero(large[doubtful]),
        "sure": sure.sum(),
        "sure, covered": covers[sure].sum(),
        "covered": covers.mean(),
        "agreed": post.converged,
        "seconds": seconds,
    }
    if truth != "nothing" and not options:
        share = (
            np.corrcoef(x @ (large + small), observed_scale(DESIGNS.get(case, case), response.y))[
                0, 1
            ]
            ** 2
        )
        found["share covered"] = (
            shares.loc["total", "lower"] <= share <= shares.loc["total", "upper"]
        )
    return {"name": name, "truth": truth, "case": case} | found


def observed_scale(kind: str, y: np.ndarray) -> np.ndarray:
    """The numbers whose variance is explained."""
    if kind in ("Poisson", "overdispersed", "Gamma"):
        return np.log(y + np.quantile(y[y > 0], 0.1) / 2)
    if kind == "Cox":
        at_risk = (y[:, 0] >= y[:, :1]).sum(axis=1)
        return y[:, 1] - (y[:, 0] <= y[:, :1]) @ (y[:, 1] / at_risk)
    if kind == "ordered":
        return pd.Series(y).rank().to_numpy()
    return y == 0 if kind == "classes" else y[:, 0] if kind == "several" else y


def tally(runs: pd.DataFrame) -> pd.Series:
    """The rates over some runs."""
    empty, total = runs["truth"].isin(EMPTY), runs.sum(numeric_only=True)
    return pd.Series(
        {
            "sets": total["sets"],
            "true": total["true sets"] / max(total["sets"], 1),
            "a set without effects": (runs["sets"][empty] > 0).mean(),
            "near 0.5": total["doubtful"],
            "true near 0.5": total["doubtful, true"] / max(total["doubtful"], 1),
            "coefficients covered": runs["covered"].mean(),
            "sure ones covered": total["sure, covered"] / max(total["sure"], 1),
            "share covered": runs.get("share covered", pd.Series()).dropna().astype(float).mean(),
            "chains agreed": runs["agreed"].mean(),
        }
    )


def levels(
    title: str, cases: Sequence[str], sets: Sequence[str], n_runs: int, folder: Path
) -> None:
    """Run every truth for some kinds of response or designs."""
    jobs = [(s, t, c, r) for s in sets for t in TRUTHS for c in cases for r in range(n_runs)]
    runs = pd.DataFrame(in_parallel(one_run, jobs, title, len(sets) == 1))
    table = pd.DataFrame({case: tally(runs[runs["case"] == case]) for case in cases}).T
    show(title, pd.concat([table, tally(runs).to_frame("all").T]), folder, 2)
    report("least share of true sets", table["true"].min(), 1, 0.9)
    report("most runs with a set and no effect", table["a set without effects"].max(), 0.1)
    report("true among probabilities near 0.5", tally(runs)["true near 0.5"], 0.6, 0.4)


def beside_susie(sets: Sequence[str], n_runs: int, folder: Path) -> None:
    """Sets and seconds of both on the same Gaussian responses, one after the other."""
    lines = []
    for name in sets:
        x = predictors(name)
        for truth, (count, _, _) in TRUTHS.items():
            studies = [study(name, truth, "Gaussian", run) for run in range(n_runs)]
            y = np.transpose([own[3].y for own in studies])
            found = run_r("susie.R", Split(y, x, y, x), n_runs, max(count, 10)).reshape(n_runs, -1)
            for run, ((seconds, *numbers), own) in enumerate(zip(found, studies, strict=True)):
                model, start = own[3].model(x), time.process_time()
                model.fit_adaptive(rng=run, progress=False)
                theirs = {
                    "linear fit, seconds": time.process_time() - start,
                    "susieR, sets": max(numbers),
                    "susieR, true sets": len(set(np.compress(own[1] != 0, numbers)) - {0}),
                    "susieR, seconds": seconds,
                }
                lines.append(one_run(name, truth, "Gaussian", run) | theirs)
    columns = ["true sets", "sets", "seconds", *theirs]
    table = pd.DataFrame(lines).groupby("truth", sort=False)[columns].sum()
    show("Beside susieR", table, folder, 1)
    for truth, least in ("5 effects", 0.85), ("30 effects", 0.7):
        own = table.loc[truth]
        ratio = own["true sets"] / max(own["susieR, true sets"], 1)
        report(f"true sets over susieR's, {truth}", ratio, np.inf, least)
        report(f"time over susieR's, {truth}", own["seconds"] / own["susieR, seconds"], 0.5)
    report("time in linear fits", table["seconds"].sum() / table["linear fit, seconds"].sum(), 3)


def main() -> None:
    """Run the chosen parts."""
    options = parser(__doc__, ["kinds", "designs", "susie"])
    options.add_argument("--runs", type=int, default=3, help="for each set and truth")
    options.add_argument("--sets", nargs="+", default=SETS, help="the arena's sets of predictors")
    given = options.parse_args()
    sets, n_runs = (given.sets[:1], 1) if given.quick else (given.sets, given.runs)
    if "kinds" in given.parts:
        levels("The posterior by kind of response", KINDS, sets, n_runs, given.output)
    if "designs" in given.parts:
        levels("The posterior by design", list(DESIGNS), sets, n_runs, given.output)
    if "susie" in given.parts and has_r_package("susieR"):
        beside_susie(sets, n_runs, given.output)


if __name__ == "__main__":
    main()
