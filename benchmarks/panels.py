"""Panels: their test error beside the lasso's at the same size, and the honesty of their score."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from spar_glm import SPARGLM, datasets

from . import real_data
from .arena import ONE_RESPONSE, ROLES, by_kind
from .common import ALL_FAMILIES, geometric_mean, in_parallel, parser, report, seconds, show
from .errors import error_sums, relative
from .glmnet import has_r_package, lasso_at_sizes
from .real_data import arena_fold, arena_table

SIZES = [5, 10]
LIMITS = {
    (5, "tuning"): 1.0,
    (5, "confirmation"): 1.0,
    (10, "tuning"): 0.87,
    (10, "confirmation"): 0.85,
}


def errors_of(name: str) -> dict[str, float]:
    """An arena set's test errors at each size; for classes and survival, glmnet's too."""
    sums: dict[str, np.ndarray] = {}
    for rows, family in (arena_fold(name, fold) for fold in range(5)):
        model = SPARGLM.from_arrays(rows.y, rows.x, ALL_FAMILIES[family], groups=rows.groups)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            panel = model.fit_panel(size=10, rng=0)
            fits = {f"panel {size}": panel.select(size=size) for size in SIZES}
            if family in ("classes", "Cox") and has_r_package("glmnet"):
                fits |= dict(
                    zip(
                        [f"lasso {k}" for k in SIZES],
                        lasso_at_sizes(rows, family, SIZES),
                        strict=True,
                    )
                )
            for key, fit in fits.items():
                sums[key] = sums.get(key, 0) + error_sums(family, rows, fit)
    return {key: relative(own) for key, own in sums.items()}


def arena(roles: list[str], output: Path) -> None:
    """Errors over that of the lasso with ten predictors, which counts as at most 1."""
    index = arena_table("index").query("role in @roles and kind != 'multi'")
    errors = pd.DataFrame(in_parallel(errors_of, [(k,) for k in index.index], "sets"), index.index)
    one = index.kind.isin(ONE_RESPONSE)
    errors["lasso 10"] = arena_table("peers")["lasso_10"].where(one, errors.get("lasso 10"))
    show("Errors of panels", errors, output)
    report("10 predictors: the largest error over the mean's", errors["panel 10"][one].max(), 1.15)
    errors = errors.dropna(subset="lasso 10")
    means = by_kind(errors.clip(0.01, 2).div(errors["lasso 10"].clip(0.01, 1), axis=0))
    show("Ratios of panels", means, output)
    for (size, role), limit in LIMITS.items():
        if role in roles:
            report(
                f"{size} predictors, {role} sets",
                means[f"panel {size}"][role, "one response"],
                limit,
            )


def reported(family: str, seed: int, signal: bool) -> float:
    """On noise, the reported AUC or concordance. With a signal, reported over true error."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(1100, 500))
    eta = x[:, :8] @ np.linspace(1, 0.2, 8) * signal
    y = {
        "Gaussian": eta + rng.normal(size=1100),
        "logit": 1.0 * (2 * eta + rng.logistic(size=1100) > 0),
        "Cox": np.c_[rng.exponential(np.exp(-eta)), rng.random(1100) < 0.7],
    }[family]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        panel = SPARGLM.from_arrays(y[:100], x[:100], ALL_FAMILIES[family]).fit_panel(rng=0)
        own, new = (panel.performance(data)["model"] for data in (None, (y[100:], x[100:])))
    if not signal:
        return float(own.iloc[0])
    name = {"Gaussian": "rmse", "logit": "brier"}.get(family)
    errors = [
        one[name] ** (1 + (name == "rmse")) if name else 1 - one.iloc[0] for one in (own, new)
    ]
    return float(errors[0] / errors[1])


def honesty(n_seeds: int) -> None:
    """`reported` on 100 rows and 500 columns, with the size left to the rule."""
    for family in "logit", "Cox":
        found = in_parallel(reported, [(family, seed, False) for seed in range(n_seeds)], "noise")
        report(f"{family}: the score on noise", np.mean(found), 0.54, 0.46)
    for family in "Gaussian", "logit", "Cox":
        found = in_parallel(reported, [(family, seed, True) for seed in range(n_seeds)], "signal")
        report(f"{family}: reported error over that on new rows", geometric_mean(found), 1.1, 0.9)


def main() -> None:
    """Run the benchmark."""
    options = parser(__doc__, ["arena", "honesty", "time"])
    options.add_argument("--roles", nargs="+", default=ROLES, choices=ROLES)
    given = options.parse_args()
    if "arena" in given.parts and not given.quick and real_data.available():
        arena(given.roles, given.output)
    if "honesty" in given.parts and not given.quick:
        honesty(60)
    if "time" in given.parts:
        data = datasets.simulate(
            ALL_FAMILIES["logit"], *((30, 20) if given.quick else (200, 2000)), rng=0
        )
        model, repeats = (
            SPARGLM("y ~ .", data.train, ALL_FAMILIES["logit"]),
            1 if given.quick else 3,
        )
        blend = seconds(lambda: model.fit_adaptive(nonlinear=True, rng=0), repeats)
        panel = seconds(lambda: model.fit_panel(cv=2 if given.quick else 5, rng=0), repeats)
        report("fit_panel / the non-linear fit", panel / blend, 3)


if __name__ == "__main__":
    main()
