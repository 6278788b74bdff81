"""Refusing, before any work, a fit that would not fit in memory, and warning of a slow one."""

import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from .._folds import Problem, batch_size
from .._matrix import MAX_HELD_VALUES, WIDTHS
from .._support import UnfittableError, warn, workers
from .draws import dimension_limits
from .members import BATCH_VALUES
from .pipeline import EnsembleOptions
from .projection import DataDrivenCW, SignCW
from .screening import fold_threads, options_of

# A job that needs less is not worth the system calls.
_SURELY_FITS = 2**27
# About half a minute of one core.
_MANY_OPERATIONS = 1e12


class TooLargeError(MemoryError, UnfittableError):
    """The estimated memory of a fit exceeds what the process can have."""


def check_memory(problem: Problem, needs: Mapping[str, float]) -> None:
    """Raise if the peak is estimated to exceed what is free.

    `needs` maps what the memory is for, with the remedy, to a count of numbers.
    """
    (n, p), needed = problem.source.shape, 8 * sum(needs.values())
    if needed > _SURELY_FITS and needed > (free := available_memory()):
        raise TooLargeError(
            f"A fit on {n:,} rows and {p:,} columns needs about {needed / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB is available. Most of it is for "
            + max(needs, key=needs.__getitem__)
        )


def for_each_output(problem: Problem) -> str:
    """The words that blame the number of outputs, if there are several."""
    n_outputs = len(problem.loss.y)
    return f" for each of {n_outputs:,} responses or classes" if n_outputs > 1 else ""


def ridge_size(problem: Problem, n_subsets: int) -> int:
    """How many numbers the ridge fits to all columns hold."""
    n, p = problem.source.shape
    if problem.form == "iterative":
        return 0
    if problem.needs_gram:  # each subset has a Gram matrix, as has each worker during the pass
        return min(n_subsets, batch_size(n)) * (2 + 2 * workers()) * n * n
    return (2 * min(n_subsets, batch_size(1)) + 2) * n * p


def scalings_size(problem: Problem, n_subsets: int) -> int:
    """How many numbers the scales, fences and quantiles of all subsets hold."""
    return n_subsets * problem.source.shape[1] * WIDTHS[2 if problem.transform else 0]


def _largest_member(recipe: EnsembleOptions, n: int, p: int) -> tuple[int, int]:
    """Its number of columns, and its dimension."""
    size = options_of(recipe.screening).size
    size = p if size == "all" else min(size or 2 * n, p)
    return size, min(dimension_limits(recipe.projection, n, p)[1], size)


def _search_size(problem: Problem, n_subsets: int, at_once: int) -> int:
    """How many numbers the searches for the screening's penalty add to `ridge_size`."""
    if problem.form == "iterative":
        return 0
    n, rank = problem.source.shape[0], min(problem.source.shape)
    hessians = 0 if problem.needs_gram else 2 * min(n_subsets, batch_size(1)) * rank**2
    rotation = 5 * rank**2 if problem.loss.distribution.least_squares else 0
    return hessians + at_once * (2 * n * rank + rotation)


def ensemble_needs(problem: Problem, recipe: EnsembleOptions, n_subsets: int) -> dict[str, float]:
    """What the screening and the members of the paper's ensemble hold, for `check_memory`."""
    (n, p), n_outputs = problem.source.shape, len(problem.loss.y)
    size, dimension = _largest_member(recipe, n, p)
    entries = size * (1 if isinstance(recipe.projection, DataDrivenCW | SignCW) else dimension)
    if recipe.draws is not None:
        dimension, entries = max(draw.dimension for draw in recipe.draws), 0
    fewer_folds = " Fewer folds need less." if n_subsets > 1 else ""
    each, at_once = for_each_output(problem), min(n_subsets, workers(), fold_threads(problem))
    ridge = ridge_size(problem, n_subsets) + _search_size(problem, n_subsets, at_once)
    return {
        "the ridge screening, which grows as rows × min(rows, columns). Use fewer rows, or "
        "fit(screening=CorrelationScreening(), projection=DataDrivenCW(dimension=(10, 100)))."
        + fewer_folds: recipe.screens_by_ridge * ridge,
        f"members of dimension up to {dimension:,}. Use a smaller one, such as "
        "projection=DataDrivenCW(dimension=(10, 100)), or fit_adaptive().": (
            3 * workers() * (BATCH_VALUES + n * dimension + dimension**2)
        ),
        f"{recipe.n_models} members of {size:,} columns{each}. Use a smaller n_models, or a "
        "smaller size= in the screening.": (
            n_subsets * recipe.n_models * (3 * entries + 2 * size * n_outputs)
            + (1 + at_once) * min(n * min(p, recipe.n_models * size), MAX_HELD_VALUES)
        ),
        f"vectors over {p:,} columns{each}. Use fewer columns.{fewer_folds}": (
            (n_subsets + 4) * p * n_outputs + scalings_size(problem, n_subsets)
        ),
    }


def warn_if_slow(problem: Problem, recipe: EnsembleOptions, n_subsets: int) -> None:
    """The paper's members grow with the rows, so that their time grows as the cube."""
    n, p = len(problem.rows), problem.source.shape[1]
    if recipe.draws is not None or getattr(recipe.projection, "dimension", None) is not None:
        return
    most = _largest_member(recipe, n, p)[1]
    steps = 1 if problem.loss.distribution.least_squares else 4
    if n_subsets * recipe.n_models * steps * n * most**2 / 3 > _MANY_OPERATIONS:
        warn(
            f"On {n:,} rows, the paper's members have up to {most:,} dimensions, so this fit may "
            "take minutes or more. Pass projection=DataDrivenCW(dimension=(10, 100)) and "
            "screening=RidgeScreening(size=1000), or use fit_adaptive()."
        )


def available_memory() -> float:
    """Bytes that the machine, the container and the process's own limits all still allow."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    usage = _kilobyte_table("/proc/self/status")
    limits.append(_kilobyte_table("/proc/meminfo").get("MemAvailable", limits[0]))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()) - usage.get("RssAnon", 0))
    if sys.platform != "win32":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(cap - usage.get(used, 0))
    return max(min(limits), 0)


def _kilobyte_table(path: str) -> dict[str, float]:
    """Linux's ``name: 123 kB`` lines, in bytes; nothing elsewhere."""
    with suppress(OSError):
        lines = (line.split() for line in Path(path).read_text().splitlines())
        return {words[0][:-1]: 1024.0 * int(words[1]) for words in lines if words[-1:] == ["kB"]}
    return {}
