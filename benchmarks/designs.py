"""Study designs: predictions under strata, late entry and competing risks; traits with holes."""

import warnings

import numpy as np
import pandas as pd

from spar_glm import SPARGLM, cumulative_incidence
from spar_glm.families import Cox

from . import real_data
from .common import in_parallel, parser, report, show

TIMES = np.array([0.3, 0.7, 1.5])


def simulated(design: str, seed: int, shape: tuple[int, int]) -> np.ndarray:
    """Mean predictions on new rows less the truth, at each time; for strata, in each of three."""
    rng, (n, p) = np.random.default_rng(seed), shape
    x = rng.normal(size=(8 * n, p))
    centre = np.arange(8 * n) % 3
    rate = np.exp(x[:, :3] @ [0.7, -0.5, 0.4]) * (3.0 ** (centre - 1) if design == "strata" else 1)
    other = 0.5 * np.exp(0.5 * x[:, 3]) * (design == "competing")
    time, end = rng.exponential(1 / (rate + other)), rng.uniform(1, 4, 8 * n)
    cause = (time <= end) * (1 + (rng.random(8 * n) < other / (rate + other)))
    entry = np.maximum(rng.uniform(-0.4, 0.9, 8 * n), 0) * (design == "entry")
    train, new = np.flatnonzero(time > entry)[:n], slice(4 * n, None)
    truth = (rate / (rate + other))[new, None] * -np.expm1(-np.outer((rate + other)[new], TIMES))
    strata = centre if design == "strata" else 0 * centre

    def fit(k: int) -> object:
        y = np.c_[entry, np.minimum(time, end), cause == k][train]
        return SPARGLM.from_arrays(y, x[train], Cox(), strata=strata[train]).fit_adaptive(rng=0)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if design == "competing":
            risks = cumulative_incidence({k: fit(k) for k in (1, 2)}, x[new], TIMES, strata=0)[1]
        else:
            risks = 1 - fit(1).predict_survival(x[new], TIMES, strata=strata[new])
    return pd.DataFrame(np.asarray(risks) - truth).groupby(strata[new]).mean().to_numpy()


def ovarian() -> pd.Series:
    """Concordances on four studies of ovarian cancer."""
    data = np.load(real_data.path("arena/ovarian_surv.npz"))
    y, x, study = data["y"], data["X"], data["cohort"]
    model = SPARGLM.from_arrays(y, x, Cox(), strata=study)
    term = SPARGLM.from_arrays(
        y, x, Cox(), unpenalized=pd.DataFrame({"study": pd.Categorical(study)})
    )
    fits = {
        "study as a term": term.fit_adaptive(rng=0),
        "strata": model.fit_adaptive(rng=0),
        "strata, each study left out": model.fit_adaptive(groups=study, rng=0),
    }
    return pd.Series(
        {name: fit.performance()["model"]["concordance"] for name, fit in fits.items()}
    )


def wheat(fold: int) -> np.ndarray:
    """Each site's test error, with one site hidden for each line: jointly, and each on its own."""
    rows, _ = real_data.arena_fold("wheat_yield", fold)
    hidden = np.random.default_rng(fold).integers(4, size=(len(rows.y), 1)) == np.arange(4)
    joint = SPARGLM.from_arrays(np.where(hidden, np.nan, rows.y), rows.x, partial_responses=True)
    alone = [
        SPARGLM.from_arrays(y[~gone], rows.x[~gone])
        for y, gone in zip(rows.y.T, hidden.T, strict=True)
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        first, *others = (
            model.fit_adaptive(rng=0).predict(rows.x_test) for model in (joint, *alone)
        )
    return np.square([first, np.transpose(others)] - rows.y_test).sum(axis=1)


def main() -> None:
    """Run the benchmark."""
    given = parser(__doc__, ["simulations", "real"]).parse_args()
    n_seeds, shape = (1, (40, 10)) if given.quick else (20, (200, 500))
    for design in ["strata", "entry", "competing"] if "simulations" in given.parts else ():
        errors = in_parallel(
            simulated, [(design, k, shape) for k in range(n_seeds)], design, given.quick
        )
        report(f"{design}: the largest bias of a mean risk", np.abs(np.mean(errors, 0)).max(), 0.03)
    if "real" in given.parts and not given.quick and real_data.available():
        show("Concordance on ovarian_surv", ovarian().to_frame("concordance"), given.output)
        joint, alone = sum(in_parallel(wheat, [(fold,) for fold in range(5)], "wheat"))
        report(
            "wheat_yield: the joint fit's error over the separate ones'", np.mean(joint / alone), 1
        )


if __name__ == "__main__":
    main()
