"""Time beside cv.glmnet, adelie and abess, on the same data.

A machine's speed drifts, so the methods take turns on each data set.
"""

import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from tqdm import tqdm

from spar_glm import SPARGLM, datasets

from . import real_data
from .common import BLENDS, FAMILIES, geometric_mean, parser, report, seconds, show
from .glmnet import ALPHAS, cv_glmnet, has_r_package, run_r, run_script
from .peers import PEERS
from .real_data import Split, arena_fold, arena_table

SHAPES = [
    ("logit", 80, 5000),
    ("Gaussian", 200, 2000),
    ("Poisson", 200, 2000),
    ("logit", 200, 20_000),
    ("logit", 1000, 2000),
    ("Gaussian", 2500, 2000),
]
# Where the arena's elastic net ends its path of 50 penalties, for each kind of set.
PATH_ENDS = {"multiclass": 0.01, "multi": 0.01, "survival": 0.1}
_PATIENCE = 20
# Data of up to so many values are drawn three times. Quick fits are timed three times on each draw.
_SMALL, _TURNS = 500_000, 3


def one_factor(family: str, n: int, p: int, seed: int) -> Split:
    """Columns that share one factor, of which 30 have effects."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1))
    eta = x[:, rng.choice(p, 30, replace=False)] @ rng.normal(size=30)
    eta = (eta - eta.mean()) / eta.std()
    y = {
        "logit": rng.binomial(1, expit(2 * eta)),
        "Gaussian": 2 * eta + rng.normal(size=n),
        "Poisson": rng.poisson(np.exp(1 + 0.7 * eta)),
    }[family].astype(float)
    return Split(y, x, y, x)


def of_the_paper(family: str, n: int, p: int, seed: int) -> Split:
    """The paper's generator, with its blocks of correlated columns."""
    rows = Split.of(datasets.simulate(FAMILIES[family], n, p, rng=seed))
    return Split(rows.y.copy(), rows.x.copy(), rows.y_test, rows.x_test)


DESIGNS = {"one factor": one_factor, "the paper's": of_the_paper}


def time_one(rows: Split, family: str, python: str | None) -> dict[str, float]:
    """Seconds on one data set: ours from arrays to results, and without a `python` only ours."""

    def ours(method: str, turns: int, **options: bool | None) -> float:
        def fit() -> None:
            getattr(rows.model(FAMILIES[family]), method)(rng=0, progress=False, **options)

        return seconds(fit, turns)

    times = {"linear": ours("fit_adaptive", _TURNS)}
    if python:
        times |= zip(PEERS, run_script([python, "-I"], "peers.py", rows, family), strict=True)
    if python and has_r_package("glmnet"):
        times["cv.glmnet"] = cv_glmnet(rows, family, [ALPHAS["elastic net"]], 0)[0].seconds
    return times | {
        "non-linear": ours("fit_adaptive", 1, nonlinear=True),
        "fit": ours("fit", 1),
        "fit_cv": ours("fit_cv", 1),
        "fit(cv=None)": ours("fit", 1, cv=None),
    }


def peers(design: str, python: str, quick: bool, output: Path) -> None:
    """Every fit and peer at each shape."""
    lines = [
        pd.Series(
            time_one(DESIGNS[design](family, n, p, seed), family, None if quick else python),
            name=f"{n:,} × {p:,}, {family}",
        )
        for family, n, p in ([("logit", 30, 60)] if quick else tqdm(SHAPES))
        for seed in range(_TURNS if n * p <= _SMALL and not quick else 1)
    ]
    table = pd.DataFrame(lines).groupby(level=0, sort=False).median().dropna(axis=1)
    show(f"Seconds, {design}", table, output, 2)
    if {*PEERS, "cv.glmnet"} - {*table}:
        print("Skipping the ratios, since a peer is not installed. See --peers.")
        return
    linear = table["linear"] / table[[*PEERS, "cv.glmnet"]].min(axis=1)
    report("linear / the fastest peer, geometric mean", geometric_mean(linear), 0.5)
    report(f"linear / the fastest peer, {linear.idxmax()}", linear.max(), 1)
    shares = table.div(table["cv.glmnet"], axis=0)
    report("non-linear / cv.glmnet, geometric mean", geometric_mean(shares["non-linear"]), 0.7)
    for method, limit in {"fit": 1, "fit_cv": 1.5}.items():
        report(f"{method} / cv.glmnet, {shares[method].idxmax()}", shares[method].max(), limit)


def time_set(name: str, path_end: float, quick: bool) -> dict[str, object]:
    """Seconds on the first training fold of an arena set."""
    rows, family = arena_fold(name, 0, quick)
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


def others(quick: bool, output: Path) -> None:
    """Other links, a formula, spareg, real columns and tall data."""
    shape, turns = ((30, 60), 1) if quick else ((200, 2000), 5)
    drawn = {name: of_the_paper(name, *shape, 0) for name in FAMILIES}
    times = {k: seconds(partial(own.fit, k, "fit_adaptive", 0), turns) for k, own in drawn.items()}
    for link in "cloglog", "Gaussian-log":
        report(f"fit_adaptive: {link} / logit", times[link] / times["logit"], 1.5)
    frame = datasets.simulate(FAMILIES["logit"], *shape, rng=0).train
    from_arrays = seconds(partial(drawn["logit"].fit, "logit", "fit", 0), 3 * turns)
    from_formula = seconds(
        lambda: SPARGLM("y ~ .", frame, FAMILIES["logit"]).fit(cv=None, rng=0), 3 * turns
    )
    report("fit(cv=None): formula / arrays", from_formula / from_arrays, 2)
    if not quick and has_r_package("spareg"):
        report(
            "fit(cv=None) / spareg",
            from_arrays / run_r("spareg.R", drawn["logit"], "logit")[0],
            0.1,
        )

    x = np.random.default_rng(0).normal(size=(60 if quick else 30_000, 11))
    y = np.sin(x[:, 1]) + x[:, 2] * x[:, 3] + x[:, 4] + x[:, 0]
    sets = {"30,000 × 10": (Split(y, x[:, 1:], y, x), "Gaussian")}
    if not quick and real_data.available():
        sets |= {name: arena_fold(name, 0) for name in ("gravier", "fishoil", "mice_hdl")}
    lines = {}
    for name, (rows, family) in sets.items():
        lines[name] = {k: seconds(partial(rows.fit, family, k, 0), 1) for k in BLENDS}
        if not quick and has_r_package("glmnet"):
            lines[name]["cv.glmnet"] = cv_glmnet(rows, family, [ALPHAS["elastic net"]], 0)[
                0
            ].seconds
    show("Seconds on tall and on real data", pd.DataFrame(lines).T, output, 2)


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__, ["peers", "others", "kinds"])
    options.add_argument("--peers", default=sys.executable, help="a Python with adelie and abess")
    given = options.parse_args()
    quick, output = given.quick, given.output
    warnings.simplefilter("ignore")
    time_one(one_factor("logit", 30, 60, 0), "logit", None)  # loads our code
    for design in DESIGNS if "peers" in given.parts else ():
        peers(design, given.peers, quick, output)
    if "others" in given.parts:
        others(quick, output)
    if "kinds" in given.parts and real_data.available():
        kinds(quick, output)


if __name__ == "__main__":
    main()
