"""The levels of test_signal's own p-values, false discovery rates, sets and interactions.

The columns are real and the responses simulated. Among correlated columns nearly every one is
related to a simulated response, so a marginal test has no false discovery to count. Most columns
therefore come from the same samples in another order. They keep their correlations and their
distributions, but are independent of the response, and only they count as false.
"""

import argparse
import warnings
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import zscore

from spar_glm import SPARGLM, families

from .common import in_parallel, parser, report, show
from .inference import ARENA, KINDS, LEVEL, respond

REAL = ["riboflavin", "prostate", "gasoline", "wheat_yield", "kostic_tumour", "aquatictox"]
DESIGNS = ["plain", "confounder", "groups", "weights", "offset", "unequal variances", "20 rows"]
CASES = [("Gaussian", design) for design in [*DESIGNS, "time"]]
CASES += [(kind, design) for kind in ("binomial", "Poisson") for design in DESIGNS[:3]]
CASES += [("Poisson", "offset"), ("Cox", "strata"), ("three classes", "plain")]
CASES += [("three responses", "plain"), ("ordered", "plain")]
# The other factor of the interactions: two arms, four levels, or the first column.
FACTORS = ["arm", "site", "g0"]
N_ROWS, N_RELATED, N_SETS = 80, 100, 100


@cache
def _real(name: str) -> np.ndarray:
    return np.load(ARENA / f"{name}.npz")["X"]


def columns(name: str, design: str, width: int, rng: np.random.Generator) -> np.ndarray:
    """Some rows of adjacent columns of a set of the arena, or simulated ones; standardised."""
    x = _real(name) if name in REAL else lfilter([1], [1, -0.8], rng.normal(size=(N_ROWS, width)))
    x = x[rng.permutation(len(x))[: {"20 rows": 20, "groups": 25}.get(design, N_ROWS)]]
    x = x[:, np.ptp(x, axis=0) > 0].astype(float)
    return zscore(x[:, (start := rng.integers(max(x.shape[1] - width, 1))) : start + width])


class Study:
    """The columns under a design. With groups, each sample is measured three times."""

    def __init__(self, design: str, x: np.ndarray, rng: np.random.Generator) -> None:
        self.design, self.rng, self.options = design, rng, dict[str, Any]()
        z, noise = rng.normal(size=(2, len(x)))
        # The part of the response that is no column's effect, and the columns' part in a confounder
        self.eta, self.shared = np.zeros(len(x)), np.zeros(1)
        if design == "groups":
            self.options["groups"] = rows = np.arange(len(x)).repeat(3)
            x, self.eta = x[rows] + 0.3 * rng.normal(size=x[rows].shape), 0.7 * noise[rows]
        if design == "time":
            self.options["time"] = np.arange(len(x))
            x, self.eta = (lfilter([0.7], [1, -0.7], own, axis=0) for own in (x, noise))
        if design == "strata":
            self.options["strata"] = z = np.arange(len(x)) % 3 - 1.0
        if design in ("confounder", "offset", "strata"):
            self.eta, self.shared = 0.7 * z, 0.7 * z[:, None]
        if design == "offset":
            self.options["offset"] = self.eta
        if design == "weights":
            self.options["var_weights"] = np.exp(z)
        self.x = x + self.shared
        self.frame = pd.DataFrame(self.x).add_prefix("g")
        self.terms = {"z": z} if design == "confounder" else {}

    def model(self, kind: str, effects: np.ndarray, formula: str = ".", **terms: Any) -> SPARGLM:
        """Draw a response. The `terms` are unpenalised. Variances may follow the last columns."""
        eta, rng, terms = self.eta + effects, self.rng, self.terms | terms
        if kind == "ordered":
            y, family = (
                np.digitize(eta + rng.logistic(size=len(eta)), [-1, 0, 1]),
                families.Ordered(),
            )
        else:
            y, family = respond(kind, eta, "", rng), KINDS[kind]
        if self.design == "weights":
            y = eta + (y - eta) / np.sqrt(self.options["var_weights"])
        if self.design == "unequal variances":
            y = eta + (y - eta) * np.exp(0.5 * self.x[:, -5:].mean(axis=1).clip(-2, 2))
        response = pd.DataFrame(y).add_prefix("y")
        left = "Surv(y0, y1)" if kind == "Cox" else " + ".join(response)
        data, unpenalized = self.frame.assign(**response, **terms), " + ".join(terms) or None
        return SPARGLM(f"{left} ~ {formula}", data, family, unpenalized=unpenalized, **self.options)


def false_share(found: pd.Series, false: Any) -> float:
    """The share of the findings that are false; 0 if there are none."""
    return found[false].sum() / max(found.sum(), 1)


def marginal(
    kind: str, design: str, name: str, n_effects: int, seed: int, n_resamples: int = 999
) -> dict[str, float]:
    """One study with up to 500 columns, of which the first 100 may be related to the response."""
    rng = np.random.default_rng([seed, n_effects, *(kind + design + name).encode()])
    x = columns(name, design, 500, rng)
    first = min(N_RELATED, x.shape[1] // 3) * (n_effects > 0)
    x[:, first:] = x[rng.permutation(len(x)), first:]
    study = Study(design, x, rng)
    # Effects are those of the columns less their shared part, which would else relate them all.
    eta = (study.x - study.shared)[:, :first] @ (rng.permutation(first) < n_effects)
    names, sets = study.frame.columns, {}
    for k in range(N_SETS):  # neighbours or scattered columns, all unrelated but in every tenth
        among = names if k % 10 == 0 else names[first:]
        size, start = rng.choice([3, 10, 40]), rng.integers(len(among) - 40)
        sets[k] = among[start : start + size] if k % 3 else rng.choice(among, size, replace=False)
    model = study.model(kind, (0.8 * eta / (eta.std() or 1)).clip(-3, 3))
    test = model.test_signal(sets=sets, n_resamples=n_resamples, rng=rng)
    table, by_set = test.table.loc[names], test.set_table.sort_index()
    false = np.arange(len(names)) >= first
    null_sets = [not names[:first].isin(own).any() for own in sets.values()]
    return {
        "p ≤ 5%": np.mean(table["pvalue"][false] <= LEVEL),
        "p ≤ 0.1%": np.mean(table["pvalue"][false] <= 0.001),
        "last five": np.mean(table["pvalue"][-5:] <= LEVEL),
        "FDR": false_share(table["fdr"] <= LEVEL, false),
        "sets, p ≤ 5%": np.mean(by_set["pvalue"][null_sets] <= LEVEL),
        "sets, FDR": false_share(by_set["fdr"] <= LEVEL, null_sets),
    }


def with_interactions(
    kind: str, design: str, name: str, factor: str, effect: float, seed: int
) -> SPARGLM:
    """A model with main effects of g1 and of the factor, and an `effect` of their product.

    The arms are unequal, and follow g1. Every other formula lacks the columns' main effects.
    """
    rng = np.random.default_rng([seed, *(kind + design + name + factor).encode()])
    study = Study(design, columns(name, design, 60, rng).clip(-3, 3), rng)
    g0, g1 = study.x[:, :2].T
    key, site = g1 + 2 * rng.normal(size=len(g1)), rng.permutation(len(g1)) % 4
    arm = 1.0 * (key > np.quantile(key, 0.6))
    other = {"arm": 2 * arm - 0.8, "site": site - 1.5, "g0": g0}[factor]
    terms = {"arm": {"arm": arm}, "site": {"site": pd.Categorical(site)}, "g0": {}}[factor]
    formula = f"{factor}{'*:'[seed % 2]}."
    return study.model(kind, 0.6 * g1 + (0.4 + effect * g1) * other, formula, **terms)


def interactions(kind: str, design: str, name: str, factor: str, seed: int) -> dict[str, float]:
    """One study without an interaction."""
    model = with_interactions(kind, design, name, factor, 0, seed)
    products = [label for label in model.exog_names if ":" in label]
    test = model.test_signal(sets={"products": products}, n_resamples=199, rng=seed)
    table = test.table.loc[products] <= LEVEL
    return {
        "with g1, p ≤ 5%": table["pvalue"][table.index.str.endswith(":g1")].mean(),
        "all, p ≤ 5%": table["pvalue"].mean(),
        "any, family-wise": table["adjusted_pvalue"].any(),
        "as a set": test.set_table["pvalue"].item() <= LEVEL,
    }


def _quietly(function: Callable[..., dict[str, float]], *job: Any) -> dict[str, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*job)


def run(
    function: Callable[..., dict[str, float]], variants: list[Any], given: argparse.Namespace
) -> None:
    """Show the rates for each kind and design, each set of columns, and each of the variants."""
    names = REAL if ARENA.exists() and not given.quick else ["simulated"]
    jobs = list(product(CASES[:1] if given.quick else CASES, names, variants))
    jobs = [
        (*case, name, variant, seed)
        for case, name, variant in jobs
        for seed in range(1 if given.quick else given.runs)
    ]
    title = function.__name__
    found = in_parallel(partial(_quietly, function), jobs, title, given.quick)
    keys = pd.DataFrame(jobs, columns=["kind", "design", "columns", "variant", "seed"])
    rates = 100 * pd.DataFrame(found, dtype=float)
    for label, key in [
        ("design", keys["kind"] + "; " + keys["design"]),
        ("columns", keys["columns"]),
        ("variant", keys["variant"]),
    ]:
        show(
            f"Percent of false findings, {title}, by {label}",
            rates.groupby(key, sort=False).mean(),
            given.output,
            2,
        )
    for label, rate in rates.mean().items():
        report(
            f"{title}, {label}, over {len(jobs):,} studies",
            rate,
            0.1 if "0.1%" in str(label) else 5,
        )


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__, ["marginal", "interactions"])
    options.add_argument("--runs", type=int, default=4, help="for each design, set and variant")
    given = options.parse_args()
    if "marginal" in given.parts:
        run(marginal, [0, 3, 30], given)  # the numbers of effects
    if "interactions" in given.parts:
        run(interactions, FACTORS, given)


if __name__ == "__main__":
    main()
