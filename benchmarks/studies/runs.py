"""The studies take a while, so each job's raw results are kept as soon as it ends."""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from joblib import parallel_config

from ..common import in_parallel, parser

Lines = list[dict[str, Any]]


def study_parser(description: str | None) -> argparse.ArgumentParser:
    """The options that every study takes."""
    options = parser(description)
    options.add_argument(
        "--resume",
        action="store_true",
        help="run only the jobs whose raw results are not yet in the output folder",
    )
    return options


def run(
    study: str, function: Callable[..., Lines], jobs: Sequence[tuple], given: argparse.Namespace
) -> pd.DataFrame:
    """The lines of ``function(*job)`` for all jobs, which also go to one CSV file."""
    folder = given.output / "raw" / study
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / f"{'_'.join(map(str, job))}.csv" for job in jobs]
    due = [(f, j) for f, j in zip(files, jobs, strict=True) if not (given.resume and f.exists())]
    # Starting workers would take longer than a quick run does.
    with parallel_config("sequential" if given.quick else "loky"):
        in_parallel(partial(_keep, function), due, study)
    results = pd.concat(map(pd.read_csv, files), ignore_index=True)
    results.to_csv(given.output / f"{study}_raw.csv", index=False)
    return results


def _keep(function: Callable[..., Lines], file: Path, job: tuple) -> None:
    pd.DataFrame(function(*job)).to_csv(file, index=False)


def means(results: pd.DataFrame, value: str, index: Any, columns: Any) -> pd.DataFrame:
    """A table of means, with rows and columns in their order of appearance."""
    table = results.pivot_table(value, index, columns, sort=False)
    return table.rename_axis(columns=None)
