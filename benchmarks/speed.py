"""Time beside cv.glmnet and other peers, on the same data.

A machine's speed drifts, so the methods and the data sets take short turns.
"""

import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from spar_glm import SPARGLM, datasets

from . import real_data
from .common import (
    BLENDS,
    CANONICAL,
    FAMILIES,
    METHODS,
    geometric_mean,
    parser,
    report,
    seconds,
    show,
)
from .glmnet import ALPHAS, cv_glmnet, has_r_package, run_r, run_script
from .peers import PEERS
from .real_data import Split, arena_fold, arena_table

TARGETS = {"fit": 0.05, "fit_cv": 0.6, "fit_adaptive": 0.35, "nonlinear": 0.8}
SHAPES = [("logit", 700, 2000), ("logit", 1500, 2000), ("Gaussian", 3000, 2000)]
# Where the arena's elastic net ends its path of 50 penalties, for each kind of set.
PATH_ENDS = {"multiclass": 0.01, "multi": 0.01, "survival": 0.1}
_PATIENCE = 20
# How often each of the larger fits is timed.
_TURNS = 3


def time_one(
    family: str, seed: int, shape: tuple[int, int], python: str, quick: bool
) -> dict[str, float]:
    """Seconds on one simulated data set; ours from a formula to the results."""
    simulation = datasets.simulate(FAMILIES[family], *shape, rng=seed)
    rows = Split.of(simulation)
    rows = Split(rows.y.copy(), rows.x.copy(), rows.y_test, rows.x_test)

    def from_formula(method: str, **options: Any) -> None:
        model = SPARGLM("y ~ .", simulation.train, FAMILIES[family])
        getattr(model, method)(rng=seed, progress=False, **options)

    jobs = {method: partial(from_formula, method) for method in METHODS}
    jobs["fit"] = partial(from_formula, "fit", cv=None)
    jobs["nonlinear"] = partial(from_formula, "fit_adaptive", nonlinear=True)
    jobs["fit from arrays"] = partial(rows.fit, family, "fit", seed)
    repeats = {} if quick else {"fit": 15, "fit from arrays": 15}
    times = {name: seconds(job, repeats.get(name, 1)) for name, job in jobs.items()}
    if family in CANONICAL and not quick:
        if has_r_package("glmnet"):
            times["cv.glmnet"] = cv_glmnet(rows, family, [ALPHAS["elastic net"]], seed)[0].seconds
        if seed == 0 and has_r_package("spareg"):
            times["spareg"] = run_r("spareg.R", rows, family)[0]
        if names := [name for name in PEERS if seed < (1 if name == "glum" else 3)]:
            took = run_script([python, "-I"], "peers.py", rows, family, *names)
            times |= dict(zip(names, took, strict=True))
    return times


def medians(
    families: list[str], n_seeds: int, shape: tuple[int, int], python: str, quick: bool
) -> pd.DataFrame:
    """The median seconds of each method that is installed, with a column for each family."""
    jobs = [(family, seed) for seed in range(n_seeds) for family in families]
    lines = [{"family": job[0]} | time_one(*job, shape, python, quick) for job in tqdm(jobs)]
    times = pd.DataFrame(lines).groupby("family", sort=False).median().T.dropna(how="all")
    if not quick and (absent := [name for name in PEERS if name not in times.index]):
        print(f"Skipping {', '.join(absent)}: not installed for {python}. See --peers.")
    return times


def small(replicates: int, python: str, quick: bool, output: Path) -> None:
    """The paper's 200 × 2000."""
    families, shape = (["logit", "cloglog"], (30, 60)) if quick else (list(FAMILIES), (200, 2000))
    times = medians(families, replicates, shape, python, quick)
    overall = geometric_mean(times.filter(CANONICAL).T)
    show("Milliseconds", 1000 * times, output, digits=1)
    report("formula / arrays", overall["fit"] / overall["fit from arrays"], 2)
    for method, target in TARGETS.items():
        if "cv.glmnet" in overall:
            report(f"{method} / cv.glmnet", overall[method] / overall["cv.glmnet"], target)
        for family in times.columns.difference(CANONICAL):
            ratio = times[family][method] / times["logit"][method]
            report(f"{method}: {family} / logit", ratio, 1.5)
    if "cv.glmnet" in overall:
        shares = times[CANONICAL] / times[CANONICAL].loc["cv.glmnet"]
        shares["geometric mean"] = geometric_mean(shares.T)
        show("Shares of cv.glmnet", shares, output)


def time_set(name: str, path_end: float, quick: bool) -> dict[str, object]:
    """Seconds on the first training fold of an arena set."""
    rows, family = arena_fold(name, 0, quick)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours = seconds(partial(rows.fit, family, "fit_adaptive", 0), 1)
    line: dict[str, object] = {"family": family, "fit_adaptive": ours}
    if not quick and has_r_package("glmnet"):
        [fit] = cv_glmnet(rows, family, [0.5], 0, (50, path_end), _PATIENCE)
        line |= {
            "cv.glmnet": fit.seconds,
            "stopped": not fit.best.size,
            "ratio": ours / fit.seconds,
        }
    return line


def kinds(quick: bool, output: Path) -> None:
    """Classes, several responses and survival. Stopping cv.glmnet early only flatters it."""
    ends = arena_table("index").kind.map(PATH_ENDS).dropna()
    names = ["glioma"] if quick else ends.index
    lines = {name: time_set(name, ends[name], quick) for name in tqdm(names)}
    table = pd.DataFrame.from_dict(lines, "index")
    show("Seconds by kind of response", table, output)
    if "ratio" in table:
        report(f"fit_adaptive / cv.glmnet, {len(table)} sets", geometric_mean(table["ratio"]), 1)


def larger(quick: bool, output: Path) -> None:
    """Dense data with hundreds or thousands of rows, and tall data."""
    shapes = [("logit", 30, 40)] if quick else SHAPES
    sets = {
        f"{n:,} × {p:,}, {family}": (
            Split.of(datasets.simulate(FAMILIES[family], n, p, rng=0)),
            family,
        )
        for family, n, p in shapes
    }
    if not quick and real_data.available():
        data = np.load(real_data.path("arena/mice_hdl.npz"))
        sets["mice_hdl"] = Split(data["y"], data["X"], data["y"], data["X"]), "Gaussian"
    lines = []
    for name, (rows, family) in [*sets.items()] * (1 if quick else _TURNS):
        line = {k: seconds(partial(rows.fit, family, k, 0), 1) for k in BLENDS}
        line["stability"] = seconds(partial(rows.model(FAMILIES[family]).stability, rng=0), 1)
        if not quick and has_r_package("glmnet"):
            line["cv.glmnet"] = cv_glmnet(rows, family, [ALPHAS["elastic net"]], 0)[0].seconds
        lines.append(pd.Series(line, name=name))
    table = pd.DataFrame(lines).groupby(level=0, sort=False).median()
    show("Seconds on more rows", table, output)
    report("stability / fit_adaptive", (table["stability"] / table["fit_adaptive"]).max(), 3)
    for method in BLENDS if "cv.glmnet" in table else ():
        limit = 1 if method == "nonlinear" else 0.35
        report(f"{method} / cv.glmnet", (table[method] / table["cv.glmnet"]).max(), limit)
    x = np.random.default_rng(0).normal(size=(60 if quick else 30_000, 11))
    y = np.sin(x[:, 1]) + x[:, 2] * x[:, 3] + x[:, 4] + x[:, 0]
    tall = partial(Split(y, x[:, 1:], y, x).fit, "Gaussian")
    times = [seconds(partial(tall, k, 0), 1 if quick else _TURNS) for k in BLENDS]
    report(f"30,000 × 10: nonlinear / fit_adaptive ({times[0]:.2f} s)", times[1] / times[0], 10)


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__, ["small", "wider", "larger", "kinds"])
    options.add_argument("--replicates", type=int, default=10, help="of 200 × 2000")
    options.add_argument("--peers", default=sys.executable, help="a Python with adelie or abess")
    given = options.parse_args()
    quick, output = given.quick, given.output
    if not quick:
        time_one("logit", 0, (30, 60), given.peers, quick=True)  # loads our code
    if "small" in given.parts:
        small(1 if quick else given.replicates, given.peers, quick, output)
    if "wider" in given.parts:
        n_seeds, shape = (1, (20, 40)) if quick else (3, (200, 20_000))
        show(
            "Seconds on wider data", medians(["logit"], n_seeds, shape, given.peers, quick), output
        )
    if "larger" in given.parts:
        larger(quick, output)
    if "kinds" in given.parts and real_data.available():
        kinds(quick, output)


if __name__ == "__main__":
    main()
