"""What the benchmarks share: families, the command line, timing, memory and tables."""

import argparse
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from statsmodels.genmod import families
from statsmodels.genmod.families import links
from tqdm import tqdm

from spar_glm.families import Cox, Multinomial

FAMILIES = {
    "Gaussian": families.Gaussian(),
    "logit": families.Binomial(),
    "Poisson": families.Poisson(),
    "cloglog": families.Binomial(links.CLogLog()),
    "Gaussian-log": families.Gaussian(links.Log()),
}
ALL_FAMILIES = FAMILIES | {"classes": Multinomial(), "several": families.Gaussian(), "Cox": Cox()}
CANONICAL = ["Gaussian", "logit", "Poisson"]
SPARSITIES = ["sparse", "medium", "dense"]
METHODS = ["fit", "fit_cv", "fit_adaptive"]
BLENDS = ["fit_adaptive", "nonlinear"]
OUTPUT = Path(__file__).parent / "output"
Calls = dict[str, Callable[[], Any]]


def parser(description: str | None, parts: Sequence[str] = ()) -> argparse.ArgumentParser:
    """The options that every benchmark takes, and a choice among its parts if it has some."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--quick", action="store_true", help="a tiny run that checks the script")
    options.add_argument("--output", type=Path, default=OUTPUT, help="the folder for results")
    if parts:
        options.add_argument("--parts", nargs="+", choices=parts, default=parts)
    return options


def in_parallel(
    function: Callable[..., Any], jobs: Sequence[Any], label: str, quick: bool = False
) -> list[Any]:
    """``function(*job)`` for each job, with a progress bar: on all cores, unless `quick`."""
    parallel = Parallel(1 if quick else -1, return_as="generator")
    results = parallel(delayed(function)(*job) for job in jobs)
    return list(tqdm(results, desc=label, total=len(jobs), mininterval=2))


def resident_gigabytes(peak: bool = True) -> float:
    """The most memory that this process has held, or what it holds now. NaN except on Linux.

    The peak that `resource.getrusage` gives would include that of the parent process.
    """
    if not (status := Path("/proc/self/status")).exists():
        return np.nan
    lines = dict(line.split(":", 1) for line in status.read_text().splitlines())
    return int(lines["VmHWM" if peak else "VmRSS"].split()[0]) * 1024 / 1e9


def seconds(function: Callable[[], Any], repeats: int) -> float:
    """The median time of some calls."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def geometric_mean(values: Any) -> Any:
    """Of a vector, or of each column of a frame."""
    return np.exp(np.log(values).mean())


def show(title: str, table: pd.DataFrame, folder: Path, digits: int = 3) -> None:
    """Print a table as Markdown, and keep it as a CSV file."""

    def cell(value: Any) -> str:
        if isinstance(value, float):
            return "" if np.isnan(value) else f"{value:,.{digits}f}"
        return ", ".join(map(str, value)) if isinstance(value, tuple) else str(value)

    lines = [[table.index.name or "", *table.columns], ["---", *["---:"] * table.shape[1]]]
    print(f"\n{title}\n")
    for line in [*lines, *table.itertuples()]:
        print("| " + " | ".join(map(cell, line)) + " |", flush=True)
    folder.mkdir(parents=True, exist_ok=True)
    stem = "_".join("".join(c if c.isalnum() else " " for c in title.lower()).split())
    table.to_csv(folder / f"{stem}.csv")


def report(claim: str, value: float, limit: float, least: float | None = None) -> None:
    """Print a measured figure beside the most, and perhaps the least, that it should be."""
    met = value <= limit and (least is None or value >= least)
    wanted = f"at most {limit:.3g}" if least is None else f"{least:.3g} to {limit:.3g}"
    print(f"{'met   ' if met else 'MISSED'} {claim}: {value:.3f} ({wanted})", flush=True)
