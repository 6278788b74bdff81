"""Time and memory as p and n grow, for each kind of input, beside X @ X.T in the same run."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spar_glm import SPARGLM

from .common import FAMILIES, METHODS, parser, report, seconds, show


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
    return getattr(SPARGLM.from_arrays(y, x, FAMILIES["logit"]), method)(rng=0, progress=False)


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


def containers(p: int, output: Path) -> None:
    """Narrow dtypes, a sparse matrix, and frames with a fifth of the columns."""
    lines = {}
    for dtype in (np.float32, np.int8):
        y, x = problem(200, p, dtype)
        lines[f"{dtype.__name__}, p = {p:,}"] = measure(partial(fit, y, x), x.nbytes / 1e6)
    rng = np.random.default_rng(0)
    entries = rng.random(2 * p), (rng.integers(200, size=2 * p), rng.integers(p, size=2 * p))
    x = sparse.csc_array(entries, shape=(200, p))
    size = (x.data.nbytes + x.indices.nbytes + x.indptr.nbytes) / 1e6
    lines[f"sparse (1% filled), p = {p:,}"] = measure(partial(fit, y, x), size)

    p //= 5
    y, x = problem(200, p)
    array = lines[f"array, p = {p:,}"] = measure(partial(fit, y, x), x.nbytes / 1e6, 7)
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
        line = measure(partial(fit_frame, frame), x.nbytes / 1e6, 7)
        lines[f"{name}, p = {p:,}"] = line
        report(f"{name} / array", line["fit"] / array["fit"], 1.5)
    show("Seconds by container", pd.DataFrame.from_dict(lines, "index"), output)
    results = fit_frame(frame := frames["frame in one block"])
    after = {"predict": partial(results.predict, frame), "summary": results.summary}
    for name, job in after.items():
        print(f"{name} at p = {p:,}: {1000 * seconds(job, 3):.0f} ms")


def fit_frame(frame: pd.DataFrame) -> Any:
    """A logit fit from a formula."""
    return SPARGLM("y ~ .", frame, FAMILIES["logit"]).fit(rng=0, progress=False)


def main() -> None:
    """Run the benchmark."""
    given = parser(__doc__).parse_args()
    fit(*problem(20, 50))  # the first fit of a process sets up the thread control
    sizes = [300, 1000] if given.quick else [2_000, 10_000, 100_000, 300_000, 1_000_000]
    shapes = [(n, 20_000) for n in (250, 500, 1000, 2000)] + [(20_000, 200)]
    along_p(sizes, given.output)
    along_n([(50, 300), (300, 20)] if given.quick else shapes, given.output)
    containers(sizes[-1], given.output)


if __name__ == "__main__":
    main()
