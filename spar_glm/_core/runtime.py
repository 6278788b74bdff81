"""Threads, progress and floating-point state during a fit.

Small factorisations are slower on several BLAS threads than on one, and BLAS threads change
rounding. So BLAS runs on one thread throughout, and the cores it would have used take whole
column blocks instead, which also spreads the standardising that BLAS cannot.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Passes are bound by memory bandwidth beyond this, and each worker holds its own Gram matrices.
_MAX_WORKERS = 8


@cache
def _blas() -> Any:
    # Once glibc has freed a block this large, it keeps smaller freed ones for reuse. Otherwise each
    # fit maps its work arrays anew, and the page faults take a fifth of its time.
    np.empty(30 * 2**20, np.uint8)
    return ThreadpoolController().select(user_api="blas")


class _BlasLimit:
    """The process-wide limit: the first fit to start sets it, the last to end lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders: set[object] = set()
        self._original: list[tuple[Any, int]] = []
        self.workers = 1

    def acquire(self, holder: object) -> None:
        with self._lock:
            self._holders.add(holder)
            if not self._original:
                self._original = [(lib, lib.num_threads) for lib in _blas().lib_controllers]
                threads = (count or 1 for _, count in self._original)
                self.workers = min(max(threads, default=1), _MAX_WORKERS)
                for library, _ in self._original:
                    library.set_num_threads(1)

    def release(self, holder: object) -> None:
        with self._lock:
            self._holders.discard(holder)
            if not self._holders:
                for library, count in self._original:
                    library.set_num_threads(count)
                self._original = []


_LIMIT = _BlasLimit()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, and restore it however the work ends."""
    holder = object()
    try:
        _LIMIT.acquire(holder)
        yield
    finally:
        _LIMIT.release(holder)


@contextmanager
def numerics() -> Iterator[None]:
    """Use one BLAS thread and silence numpy; the core checks for itself what is not finite."""
    with one_blas_thread(), np.errstate(all="ignore"):
        yield


def workers() -> int:
    """How many threads BLAS was allowed before `numerics` limited it."""
    return _LIMIT.workers


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """Threads that outlive a fit, since new ones start too late for a short pass.

    A forked process has none of its parent's, so each process has its own.
    """
    return ThreadPoolExecutor(_MAX_WORKERS - 1, "spar_glm", np.seterr, ("ignore",))


def spread(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Map over this thread and helpers, in order, a few at a time. Call it within `numerics`."""
    count = workers()
    for start in range(0, len(items), count):
        first, *others = items[start : start + count]
        futures = [_helpers(os.getpid()).submit(function, item) for item in others]
        yield function(first)
        for item, future in zip(others, futures, strict=True):
            # What no helper has started is done here, so that nested calls cannot deadlock.
            yield function(item) if future.cancel() else future.result()


Tracker = Callable[[Iterable[Any], int, str], Iterable[Any]]


@dataclass(frozen=True)
class Schedule:
    """How many jobs run at once, and who hears of progress: ``tracker(items, total, label)``."""

    n_jobs: int | None = 1
    tracker: Tracker | None = None


_SCHEDULE: ContextVar[Schedule | None] = ContextVar("schedule", default=None)


@contextmanager
def scheduled(schedule: Schedule) -> Iterator[None]:
    """Run the enclosed work under `schedule` and `numerics`."""
    token = _SCHEDULE.set(schedule)
    try:
        with numerics():
            yield
    finally:
        _SCHEDULE.reset(token)


def track(items: Iterable[Item], total: int, label: str) -> Iterable[Item]:
    """Pass items on, and report each as progress."""
    schedule = _SCHEDULE.get()
    if schedule is None or schedule.tracker is None or total < 2:
        return items
    return schedule.tracker(items, total, label)


def each(
    function: Callable[..., Result], jobs: Sequence[Sequence[Any]], label: str
) -> list[Result]:
    """``function(*job)`` for each job, through joblib. Work within a job is serial and quiet."""
    if len(jobs) == 1:
        return [function(*jobs[0])]
    n_jobs = (_SCHEDULE.get() or Schedule()).n_jobs
    parallel = Parallel(n_jobs, prefer="threads", return_as="generator")
    return list(track(parallel(delayed(_job)(function, job) for job in jobs), len(jobs), label))


def _job(function: Callable[..., Result], arguments: Sequence[Any]) -> Result:
    with scheduled(Schedule()):
        return function(*arguments)
