"""What annotations gain on real data, and what useless ones cost.

A fit gets 60 rows of a large arena set. Its annotation is each predictor's correlation with the
response in half of the other rows, and the last half are the test rows.
"""

import warnings

import numpy as np
import pandas as pd

from spar_glm import SPARGLM

from . import real_data
from .arena import ONE_RESPONSE
from .common import ALL_FAMILIES, geometric_mean, in_parallel, parser, report, show
from .real_data import KINDS, arena_table

_ROWS, _LEAST_ROWS = 60, 250


def errors(name: str, run: int) -> dict[str, float]:
    """The test errors without annotations, with them, and with shuffled ones."""
    data, rng = np.load(real_data.path(f"arena/{name}.npz")), np.random.default_rng(run)
    x, y = data["X"].astype(float), data["y"].astype(float)
    rows = (
        np.unique(data["groups"], return_index=True)[1] if "groups" in data else np.arange(len(y))
    )
    train, study, test = np.split(rng.permutation(rows), [_ROWS, (len(rows) + _ROWS) // 2])
    known = (y[study] - y[study].mean()) @ x[study] / (x[study].std(axis=0) + 1e-300)
    known *= np.ptp(x[study], axis=0) > 0
    family, found = ALL_FAMILIES[KINDS[arena_table("index").kind[name]]], {}
    for key, given in {
        "none": None,
        "annotated": known,
        "shuffled": rng.permutation(known),
    }.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = SPARGLM.from_arrays(y[train], x[train], family, annotations=given)
            predicted = model.fit_adaptive(rng=run, progress=False).predict(x[test])
        found[key] = np.mean(np.square(y[test] - predicted))
    return found


def main() -> None:
    """Run the benchmark."""
    given = parser(__doc__).parse_args()
    if not real_data.available():
        return
    index = arena_table("index")
    index = index[index["kind"].isin(ONE_RESPONSE) & (index["n"] >= _LEAST_ROWS)]
    names = [
        name
        for name in index.index
        if len(set(np.load(real_data.path(f"arena/{name}.npz")).get("groups", range(_LEAST_ROWS))))
        >= _LEAST_ROWS
    ]
    jobs = [(name, run) for name in names for run in range(5)][: 1 if given.quick else None]
    found = pd.DataFrame(in_parallel(errors, jobs, "sets", given.quick), [job[0] for job in jobs])
    table = found.groupby(level=0).sum()
    table = table[["annotated", "shuffled"]].div(table["none"], axis=0)
    show("Errors over those without annotations", table, given.output)
    report(f"annotated, {len(table)} sets", geometric_mean(table["annotated"]), 0.95)
    report("shuffled", geometric_mean(table["shuffled"]), 1.02)


if __name__ == "__main__":
    main()
