"""Whether the intervals for a treatment's effect hold, and how wide they are.

The predictors are real. The treatment and the response are simulated, and both depend on the
confounders. A set has at most 200 rows and 3,000 columns.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit
from statsmodels.genmod import families

from spar_glm import SPARGLM

from .common import in_parallel, parser, report, show
from .planted import SETS, effects, predictors

KINDS = {"numbers": None, "counts": families.Poisson(), "two classes": families.Binomial()}
# How many columns confound, with 0 for all. A randomised arm has predictors of the response alone.
CONFOUNDERS = {"5": 5, "30": 30, "all": 0, "randomised": 30, "randomised, no signal": 30}
DESIGNS = ["dose", "rare arm", "varying effect", "groups", "arms by group", "weights", "exposure"]
DESIGNS += ["40 rows"]


def study(name: str, kind: str, truth: str, design: str, run: int) -> tuple[SPARGLM, float]:
    """A model of simulated rows, and the average effect of the treatment on them."""
    rng = np.random.default_rng([run, sum(name.encode()), sum(truth.encode())])
    x, options = predictors(name, 40 if design == "40 rows" else 200), dict[str, Any]()
    (n, p), randomized = x.shape, truth.startswith("randomised")
    groups = np.arange(n) // (4 if "group" in design else 1)
    x = (x + x[4 * groups]) / np.sqrt(2) if "group" in design else x
    on_y = effects(x, CONFOUNDERS[truth] or p, 1, rng)
    # In half of the runs the treatment and the response have the very same confounder.
    on_d = (
        on_y
        + run
        % 2
        * 0.75
        * on_y.std()
        * rng.normal(size=p)
        * (on_y != 0)
        * (p / np.count_nonzero(on_y)) ** 0.5
    )
    lean, signal = x @ on_d / (x @ on_d).std() * (not randomized), x @ on_y * ("no" not in truth)
    chance = rng.logistic(size=n) + 1.3 * lean - 1.6 * (design == "rare arm")
    arm = lean + 1.2 * rng.normal(size=n) if design == "dose" else 1.0 * (chance > 0)
    if "group" in design:
        arm, options["groups"] = arm[4 * groups] if design == "arms by group" else arm, groups
        lean = lean[4 * groups]
        signal = signal + 0.7 * rng.normal(size=n)[groups]
    size, slope = (
        np.ones(n),
        0.5 * (run % 3 > 0) + (design == "varying effect") * x[:, 0].clip(-2, 2),
    )
    if design in ("weights", "exposure"):
        size = np.exp(0.7 * rng.normal(size=n))
        options["exposure" if design == "exposure" else "var_weights"] = size

    def mean(arm: Any) -> np.ndarray:
        eta = signal.clip(-4, 4) + slope * arm if kind != "numbers" else signal + slope * arm
        return {"counts": size * np.exp(1 + eta / 2), "two classes": expit(1.5 * eta)}.get(
            kind, eta
        )

    if kind == "numbers":
        y = mean(arm) + rng.normal(size=n) / np.sqrt(size)
    else:
        y = rng.poisson(mean(arm)) if kind == "counts" else rng.random(n) < mean(arm)
    low, high = (arm - 0.5, arm + 0.5) if design == "dose" else (0, 1)
    model = SPARGLM.from_arrays(
        y, x, KINDS[kind], unpenalized=pd.DataFrame({"arm": arm}), **options
    )
    return model, float(np.mean(mean(high) - mean(low)))


def one_run(name: str, kind: str, truth: str, design: str, run: int) -> dict[str, Any]:
    """Whether the adjusted and the crude interval hold the truth, and the ratio of their widths."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model, true = study(name, kind, truth, design, run)
        effect = model.treatment_effect("arm", randomized=truth.startswith("rand"), rng=run)
    table = effect.table
    covers, widths = (
        (table["lower"] <= true) & (true <= table["upper"]),
        table["upper"] - table["lower"],
    )
    return {
        "name": name,
        "kind": kind,
        "truth": truth,
        "design": design,
        "covers": covers["adjusted"],
        "crude covers": covers["crude"],
        "width over crude": widths["adjusted"] / widths["crude"],
    }


def coverage(title: str, cases: Sequence[tuple[str, str]], given: Any, folder: Path) -> None:
    """Run every kind of confounding for some pairs of a kind of response and a design."""
    sets, n_runs = (given.sets[:1], 1) if given.quick else (given.sets, given.runs)
    truths = [
        truth
        for truth in CONFOUNDERS
        if not (cases[0][1] and truth in ("30", "randomised, no signal"))
    ]
    jobs = [(s, k, t, d, r) for k, d in cases for t in truths for s in sets for r in range(n_runs)]
    runs = pd.DataFrame(in_parallel(one_run, jobs, title, given.quick)).drop(columns="name")
    table = runs.groupby(["kind", "design", "truth"], sort=False).mean()
    show(title, table.droplevel("kind" if cases[0][1] else "design"), folder, 2)
    randomized = table.index.get_level_values("truth").str.startswith("rand")
    report("least coverage under confounding", table["covers"][~randomized].min(), 1, 0.88)
    report("least coverage when randomised", table["covers"][randomized].min(), 1, 0.93)
    report("greatest width over the crude one", table["width over crude"].max(), 2.5)


def main() -> None:
    """Run the chosen parts."""
    options = parser(__doc__, ["kinds", "designs"])
    options.add_argument("--runs", type=int, default=10, help="for each set and cell")
    options.add_argument("--sets", nargs="+", default=SETS, help="the arena's sets of predictors")
    given = options.parse_args()
    if "kinds" in given.parts:
        coverage("Treatments by response", [(kind, "") for kind in KINDS], given, given.output)
    if "designs" in given.parts:
        cases = [("counts" if design == "exposure" else "numbers", design) for design in DESIGNS]
        coverage("Treatments by design", cases, given, given.output)


if __name__ == "__main__":
    main()
