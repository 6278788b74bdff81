"""What ten times the rows or the columns cost, in time and memory, for each kind of analysis."""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from spar_glm import SPARGLM, compare
from spar_glm.families import Cox, Ordered

from .common import FAMILIES, Calls, parser, report, seconds, show
from .scale import peak_megabytes

# The most that a cost may be multiplied by: it is linear in the columns, quadratic in the rows.
LIMITS = {"columns": 10, "rows": 100}


def blends(y: np.ndarray, x: np.ndarray, signal: np.ndarray) -> Calls:
    """The linear blend of each kind of model."""
    (n, p), rng, model = x.shape, np.random.default_rng(1), SPARGLM.from_arrays
    spectra = gaussian_filter1d(x, p / 100)
    onset = rng.exponential(np.exp(-signal))
    times = np.c_[onset * rng.uniform(0, 0.5, n), onset, rng.random(n) < 0.7]
    holed = np.where(np.arange(n)[:, None] % 3 == np.arange(3), np.nan, signal[:, None])
    models = {
        "fit_adaptive": model(y, x),
        "four blocks": model(y, x, blocks=np.arange(p) * 4 // p),
        "annotations": model(y, x, annotations=np.c_[np.arange(p) < p / 4, rng.normal(size=p)]),
        "missing predictors": model(y, np.where(rng.random(x.shape) < 0.02, np.nan, x)),
        "spectra": model(spectra[:, p // 2] / spectra.std() + y / 10, spectra),
        "rows in time": model(y, x, time=np.arange(n)),
        "rows in duplicate": model(y[np.arange(n) // 2], x[np.arange(n) // 2]),
        "four ordered classes": model(np.digitize(y, [-1, 0, 1]), x, Ordered()),
        "strata and late entry": model(times, x, Cox(), strata=np.arange(n) % 2),
        "three responses with holes": model(
            holed + rng.normal(size=(n, 3)), x, partial_responses=True
        ),
    }
    return {name: partial(own.fit_adaptive, rng=0) for name, own in models.items()}


def analyses(n: int, p: int) -> Calls:
    """Each analysis of simulated data of this size, in which five columns matter."""
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, n, p))
    signal = x[:, :5].sum(axis=1) / 2
    y, new_y = signal + rng.normal(size=n), new[:, :5].sum(axis=1) / 2 + rng.normal(size=n)
    plain, arm = SPARGLM.from_arrays(y, x), pd.DataFrame({"arm": np.arange(n) % 2})
    trial = SPARGLM.from_arrays(y + arm["arm"], x, unpenalized=arm)
    study = SPARGLM.from_arrays(y, x[:, 1:], unpenalized=pd.DataFrame({"dose": x[:, :2].sum(1)}))
    sets = {f"set {j}": [f"x{k + 1}" for k in range(j, j + 10)] for j in range(0, p - 9, 5)}

    results, linear = plain.fit_adaptive(nonlinear=True, rng=0), plain.fit_adaptive(rng=0)
    classes = SPARGLM.from_arrays(y > 0, x, FAMILIES["logit"]).fit_adaptive(rng=0)
    both, cohort = {"linear": linear, "non-linear": results}, (new_y, new)
    return blends(y, x, signal) | {
        "nonlinear=True": partial(plain.fit_adaptive, nonlinear=True, rng=0),
        "fit_panel": partial(plain.fit_panel, rng=0),
        "stability": partial(plain.stability, rng=0),
        "test_signal with overlapping sets": partial(plain.test_signal, sets=sets, rng=0),
        "posterior": partial(plain.posterior, rng=0),
        "treatment_effect": partial(study.treatment_effect, "dose", rng=0),
        "the same, randomised": partial(trial.treatment_effect, "arm", randomized=True, rng=0),
        "compare two results": partial(compare, both, data=cohort),
        "performance and recalibrate": lambda: (
            results.performance(cohort),
            results.recalibrate(cohort),
        ),
        "performance by centre": partial(linear.performance, cohort, by=np.arange(n) % 4),
        "with_cutoff and classes": lambda: classes.with_cutoff(sensitivity=0.8).predict(
            new, which="class"
        ),
        "get_distribution": lambda: linear.get_distribution(new).cdf(new_y),
        "diagnose by predictor": partial(linear.diagnose, new, by="predictor"),
        "diagnose and explain": lambda: (results.diagnose(new), results.explain(new[:10])),
    }


@cache
def costs(n: int, p: int, repeats: int) -> pd.DataFrame:
    """The seconds and the megabytes of each analysis."""
    lines = {
        name: {"memory": peak_megabytes(job), "time": seconds(job, repeats)}
        for name, job in analyses(n, p).items()
    }
    return pd.DataFrame(lines).T[["time", "memory"]]


def main() -> None:
    """Run the benchmark."""
    given = parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    n, p, factor = (40, 20, 1) if given.quick else (100, 2000, 10)
    base = costs(n, p, 1 if given.quick else 3)
    shapes = {"columns": (n, factor * p), "rows": (factor * n, p)}
    factors = {along: costs(*shape, 1) / base for along, shape in shapes.items()}
    show("Growth", pd.concat({f"{n} × {p}": base} | factors, axis=1), given.output, 2)
    for along, table in factors.items():
        for cost, factor in table.items():
            claim = f"ten times the {along}: {cost} ({factor.idxmax()})"
            report(claim, factor.max(), LIMITS[along])


if __name__ == "__main__":
    main()
