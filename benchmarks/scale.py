"""Time and memory as p and n grow, for each kind of input, and on a Dask cluster."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spar_glm import SPARGLM, metrics

from .common import BLENDS, FAMILIES, METHODS, parser, report, resident_gigabytes, seconds, show
from .many_rows import many_rows
from .real_data import Split

PARTS = ["p", "n", "containers", "wide", "memory", "sparse", "sparse-large", "cluster"]


def problem(n: int, p: int, dtype: Any = float) -> tuple[np.ndarray, np.ndarray]:
    """Independent columns (genotypes for int8), and a binary response that follows ten of them."""
    rng = np.random.default_rng(0)
    if dtype == np.int8:
        x = rng.integers(3, size=(n, p), dtype=dtype)
    else:
        x = rng.standard_normal((n, p), dtype=dtype)
    signal = x[:, :10].sum(axis=1)
    return 1.0 * (signal - signal.mean() + 2 * rng.logistic(size=n) > 0), x


def fit(y: np.ndarray, x: Any, method: str = "fit") -> Any:
    """A logit fit from arrays."""
    return Split(y, x, y[:0], None).fit("logit", method, 0)


def peak_megabytes(function: Callable[[], Any]) -> float:
    """The most memory that a call allocates through Python and numpy."""
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(function: Callable[[], Any], megabytes: float, repeats: int = 3) -> dict[str, float]:
    """Time and extra memory of a fit on data of this size."""
    extra = peak_megabytes(function)
    return {"data (MB)": megabytes, "extra (MB)": extra, "fit": seconds(function, repeats)}


def along_p(sizes: list[int], output: Path) -> None:
    """Growth in p at 200 rows."""
    lines = {}
    for p in sizes:
        y, x = problem(200, p)
        lines[p] = measure(partial(fit, y, x), x.nbytes / 1e6, 5)
        lines[p] |= {method: seconds(partial(fit, y, x, method), 1) for method in METHODS[1:]}
        lines[p]["X @ X.T"] = seconds(partial(np.matmul, x, x.T), 5)
    table = pd.DataFrame.from_dict(lines, "index").rename_axis("p")
    show("Seconds along p", table, output)
    last = table.iloc[-1]
    report(f"p = {last.name:,}: fit / X @ X.T", last["fit"] / last["X @ X.T"], 2)
    report(f"p = {last.name:,}: extra memory / X", last["extra (MB)"] / last["data (MB)"], 0.15)
    draw(table[[*METHODS, "X @ X.T"]], output / "time_against_p.png")


def draw(times: pd.DataFrame, path: Path) -> None:
    """Time against p on logarithmic axes."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    for name in METHODS[::-1]:
        axes.loglog(times[name], "o-", label=name)
    axes.loglog(times["X @ X.T"], "--", color="0.4", label="X @ X.T")
    axes.set(xlabel="predictors p (200 rows, logit)", ylabel="seconds")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    figure.savefig(path, dpi=130)


def along_n(shapes: list[tuple[int, int]], output: Path) -> None:
    """Growth in n, and a tall matrix."""
    lines = {}
    for n, p in shapes:
        y, x = problem(n, p)
        lines[f"{n:,} × {p:,}"] = measure(partial(fit, y, x), x.nbytes / 1e6)
    show("Seconds along n", pd.DataFrame.from_dict(lines, "index"), output)


def containers(p: int, repeats: int, output: Path) -> None:
    """Narrow dtypes, a sparse matrix, and frames with a fifth of the columns."""
    lines = {}
    for dtype in (np.float32, np.int8):
        y, x = problem(200, p, dtype)
        lines[f"{dtype.__name__}, p = {p:,}"] = measure(partial(fit, y, x), x.nbytes / 1e6, repeats)
    rng = np.random.default_rng(0)
    entries = rng.random(2 * p), (rng.integers(200, size=2 * p), rng.integers(p, size=2 * p))
    x = sparse.csc_array(entries, shape=(200, p))
    size = (x.data.nbytes + x.indices.nbytes + x.indptr.nbytes) / 1e6
    lines[f"sparse (1% filled), p = {p:,}"] = measure(partial(fit, y, x), size, repeats)

    p //= 5
    y, x = problem(200, p)
    array = lines[f"array, p = {p:,}"] = measure(partial(fit, y, x), x.nbytes / 1e6, repeats)
    names = ["y", *(f"x{j}" for j in range(p))]
    values = np.c_[y, x]
    frames = {
        "frame in one block": pd.DataFrame(values, columns=names),
        # As read_csv leaves it in pandas 3.
        "frame in a block per column": pd.DataFrame(
            dict(zip(names, values.T.copy(), strict=True)), copy=False
        ),
    }
    for name, frame in frames.items():
        line = measure(partial(fit_frame, frame), x.nbytes / 1e6, repeats)
        lines[f"{name}, p = {p:,}"] = line
        report(f"{name} / array", line["fit"] / array["fit"], 1.5)
    show("Seconds by container", pd.DataFrame.from_dict(lines, "index"), output)
    results = fit_frame(frame := frames["frame in one block"])
    after = {"predict": partial(results.predict, frame), "summary": results.summary}
    for name, job in after.items():
        print(f"{name} at p = {p:,}: {1000 * seconds(job, 3):.0f} ms")


def fit_frame(frame: pd.DataFrame) -> Any:
    """A logit fit from a formula."""
    return SPARGLM("y ~ .", frame, FAMILIES["logit"]).fit(cv=None, rng=0, progress=False)


def wide(n: int, p: int, turns: int, output: Path) -> None:
    """The fits with folds as multiples of one `fit`, taking turns."""
    y, x = problem(n, p)
    lines = [
        {m: seconds(partial(fit, y, x, m), 3 if m == "fit" else 1) for m in METHODS}
        for _ in range(turns)
    ]
    times = pd.DataFrame(lines).rename_axis("turn")
    show("Seconds on very wide data", times, output)
    for method in METHODS[1:]:
        report(f"{n} × {p:,}: {method} / fit", (times[method] / times["fit"]).median(), 5)


def memory(n: int, p: int, output: Path) -> None:
    """What the blends allocate beyond the data, in floats for each of six fits: five are folds."""
    y, x = problem(n, p)
    extra = pd.Series({method: peak_megabytes(partial(fit, y, x, method)) for method in BLENDS})
    floats = 1e6 * extra / 8 / 6 / (n**2 + p)
    columns = {
        "data (MB)": x.nbytes / 1e6,
        "extra (MB)": extra,
        "floats per fit / (n² + p)": floats,
    }
    show("Memory of the blends", pd.DataFrame(columns), output, 1)
    report(
        f"{n} × {p:,}: nonlinear, extra memory / the data", 1e6 * extra["nonlinear"] / x.nbytes, 1
    )


def cluster(n: int, p: int, processes: bool, output: Path) -> None:
    """`fit_adaptive` on two local Dask workers, which generate the columns anew in each pass."""
    import dask.array as da
    from distributed import Client, LocalCluster

    def draw_rows(size: int, seed: int) -> tuple[np.ndarray, Any]:
        chunks = size, min(p // 4, 50_000)
        x = da.random.default_rng(seed).random((size, p), np.float32, chunks=chunks)
        signal = 2 * x[:, :3].sum(axis=1).compute()
        return signal + 0.5 * np.random.default_rng(seed).standard_normal(size), x

    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=processes,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
        ) as workers,
        Client(workers) as client,
    ):
        rows, fits = Split(*draw_rows(n, 0), *draw_rows(200, 1)), []
        line = {
            "data (GB)": rows.x.nbytes / 1e9,
            "seconds to generate": seconds(rows.x.max().compute, 1),
            "seconds": seconds(lambda: fits.append(rows.fit("Gaussian", "fit_adaptive", 0)), 1),
            "rMSPE": metrics.rmspe(rows.y_test, fits[0].predict(rows.x_test), rows.y),
            "a worker's peak (GB)": max(client.run(resident_gigabytes).values()),
        }
    name = f"{n} × {p:,}"
    show("On a cluster", pd.DataFrame([line], [name]), output)
    # The true model has 0.2, and one that missed one of the three columns 0.47.
    report(f"{name} on two workers: rMSPE", line["rMSPE"], 0.4)


def main() -> None:
    """Run the benchmark."""
    given = parser(__doc__, PARTS).parse_args()
    fit(*problem(20, 50))  # the first fit of a process sets up the thread control
    if given.quick:
        parts = {
            "p": partial(along_p, [20]),
            "n": partial(along_n, [(50, 300), (300, 20)]),
            "containers": partial(containers, 100, 1),
            "wide": partial(wide, 30, 100, 1),
            "memory": partial(memory, 20, 50),
            "sparse": partial(many_rows, 40, 200, {"sparse": 10}, 1.5, True),
            "cluster": partial(cluster, 30, 100, False),
        }
    else:
        sizes = [2_000, 10_000, 100_000, 300_000, 1_000_000]
        shapes = [(n, 20_000) for n in (250, 500, 1000, 2000)] + [(20_000, 200)]
        parts = {
            "p": partial(along_p, sizes),
            "n": partial(along_n, shapes),
            "containers": partial(containers, 1_000_000, 5),
            "wide": partial(wide, 200, 500_000, 3),
            "memory": partial(memory, 200, 1_000_000),
            "sparse": partial(many_rows, 2000, 20_000, {"sparse": 50, "denser": 1000}, 1.5, False),
            "sparse-large": partial(many_rows, 10_000, 20_000, {"sparse": 50}, 2, False),
            "cluster": partial(cluster, 500, 2_000_000, True),
        }
    for name, part in parts.items():
        if name in given.parts:
            part(given.output)


if __name__ == "__main__":
    main()
