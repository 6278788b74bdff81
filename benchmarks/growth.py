"""What ten times the rows or the columns cost, in time and memory, for each kind of analysis."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

from spar_glm import SPARGLM

from .common import ALL_FAMILIES, parser, report, seconds, show
from .scale import peak_megabytes

# The most that a cost may be multiplied by: it is linear in the columns, quadratic in the rows.
LIMITS = {"columns": 10, "rows": 100}


def analyses(n: int, p: int) -> dict[str, Callable[[], Any]]:
    """Each analysis of simulated data of this size, in which five columns matter."""
    rng = np.random.default_rng(0)
    x, new = rng.normal(size=(2, n, p))
    signal = x[:, :5].sum(axis=1) / 2
    y, new_y = signal + rng.normal(size=n), new[:, :5].sum(axis=1) / 2 + rng.normal(size=n)
    plain = SPARGLM.from_arrays(y, x)

    spectra = gaussian_filter1d(x, p / 100)
    onset = rng.exponential(np.exp(-signal))
    times = np.c_[onset * rng.uniform(0, 0.5, n), onset, rng.random(n) < 0.7]
    holed = np.where(np.arange(n)[:, None] % 3 == np.arange(3), np.nan, signal[:, None])
    blends = {
        "fit_adaptive": plain,
        "four blocks": SPARGLM.from_arrays(y, x, blocks=np.arange(p) * 4 // p),
        "spectra": SPARGLM.from_arrays(spectra[:, p // 2] / spectra.std() + y / 10, spectra),
        "strata and late entry": SPARGLM.from_arrays(
            times, x, ALL_FAMILIES["Cox"], strata=np.arange(n) % 2
        ),
        "three responses with holes": SPARGLM.from_arrays(
            holed + rng.normal(size=(n, 3)), x, partial_responses=True
        ),
    }
    results = plain.fit_adaptive(nonlinear=True, rng=0)
    return {name: partial(model.fit_adaptive, rng=0) for name, model in blends.items()} | {
        "nonlinear=True": partial(plain.fit_adaptive, nonlinear=True, rng=0),
        "fit_panel": partial(plain.fit_panel, rng=0),
        "stability": partial(plain.stability, rng=0),
        "performance and recalibrate": lambda: (
            results.performance((new_y, new)),
            results.recalibrate((new_y, new)),
        ),
        "diagnose and explain": lambda: (results.diagnose(new), results.explain(new[:10])),
    }


def costs(n: int, p: int, quick: bool) -> pd.DataFrame:
    """The seconds and the megabytes of each analysis, or if `quick` of the last."""
    jobs, repeats = list(analyses(n, p).items()), 3 if n * p < 10**6 else 1
    lines = {
        name: {"memory": peak_megabytes(job), "time": seconds(job, repeats)}
        for name, job in (jobs[-1:] if quick else jobs)
    }
    return pd.DataFrame(lines).T[["time", "memory"]]


def main() -> None:
    """Run the benchmark."""
    given = parser(__doc__).parse_args()
    warnings.simplefilter("ignore")
    n, p, factor = (20, 8, 1) if given.quick else (150, 2000, 10)
    base = costs(n, p, given.quick)
    shapes = {"columns": (n, factor * p), "rows": (factor * n, p)}
    factors = {along: costs(*shape, given.quick) / base for along, shape in shapes.items()}
    show("Growth", pd.concat({f"{n} × {p}": base} | factors, axis=1), given.output, 2)
    for along, table in factors.items():
        for cost, factor in table.items():
            claim = f"ten times the {along}: {cost} ({factor.idxmax()})"
            report(claim, factor.max(), LIMITS[along])


if __name__ == "__main__":
    main()
