"""Threads, progress and floating-point state during a fit.

Small factorisations are slower on several BLAS threads than on one, and BLAS threads change
rounding. So BLAS runs on one thread throughout, and the threads of one pool each take whole chunks
of columns or whole folds. If the user gives `n_jobs` or a backend, joblib runs the folds instead.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import lru_cache, partial
from threading import Event, get_ident
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, wrap_non_picklable_objects
from joblib.parallel import get_active_backend

from .blas import MAX_WORKERS, one_blas_thread, workers

Item = TypeVar("Item")
Result = TypeVar("Result")
Tracker = Callable[[Iterable[Any], int, str], Iterable[Any]]


@dataclass(frozen=True)
class Schedule:
    """How many jobs run at once, and what reports progress: ``tracker(items, total, label)``."""

    n_jobs: int | None = 1
    tracker: Tracker | None = None


# How a part of the work runs, in any thread or process: serially and without progress.
SERIAL = Schedule()
_SCHEDULE = ContextVar("schedule", default=SERIAL)
# Only a pool's threads have this. It is set when their results are no longer wanted.
_ABANDONED: ContextVar[Event | None] = ContextVar("abandoned", default=None)


def quiet() -> AbstractContextManager[Any]:
    """Silence numpy in this thread; the core checks for itself what is not finite."""
    return np.errstate(all="ignore")


@contextmanager
def numerics() -> Iterator[None]:
    """Use one BLAS thread and silence numpy. This is for fits: predictions use `quiet`."""
    with one_blas_thread(), quiet():
        yield


@contextmanager
def scheduled(schedule: Schedule) -> Iterator[None]:
    """Run under `schedule`, and otherwise as under `numerics`."""
    token = _SCHEDULE.set(schedule)
    try:
        with numerics():
            yield
    finally:
        _SCHEDULE.reset(token)


def track(items: Iterable[Item], total: int, label: str) -> Iterable[Item]:
    """Pass items on, and report each as progress."""
    tracker = _SCHEDULE.get().tracker
    return tracker(items, total, label) if tracker and total > 1 else items


@lru_cache(maxsize=32)
def _pool(process: int, caller: int, size: int) -> ThreadPoolExecutor:
    """A pool that is kept between fits, since starting threads takes longer than a short pass.

    Threads do not survive a fork, and fits from several threads should not wait for each other.
    """
    return ThreadPoolExecutor(size, "spar_glm")


def spread(
    function: Callable[[Item], Result], items: Sequence[Item], n_threads: int = MAX_WORKERS
) -> Generator[Result, None, None]:
    """Map in order: on up to `n_threads` within `numerics`, else on this thread.

    The pool works only a few items ahead, and its own threads spread nothing further.
    """
    size = min(n_threads, workers())
    if min(size, len(items)) < 2 or _ABANDONED.get():
        yield from map(function, items)
        return
    pool, abandoned = _pool(os.getpid(), get_ident(), size), Event()
    waiting, started = deque(items), deque[Future[Result]]()

    def run(item: Item) -> Result:
        _ABANDONED.set(abandoned)
        with numerics():
            return function(item)

    try:
        while waiting or started:
            # Pools take no work once the main thread has ended. What is left is then done here.
            with suppress(RuntimeError):
                while waiting and len(started) < 2 * size:
                    started.append(pool.submit(run, waiting[0]))
                    waiting.popleft()
            if started:
                yield started[0].result()
                started.popleft()
            else:
                yield function(waiting.popleft())
    finally:
        running = [future for future in started if not future.cancel()]
        abandoned.set()
        wait(running)  # or they would keep BLAS limited after an error


def stop_if_abandoned() -> None:
    """End a pool's job early, if the fit that it belongs to was interrupted or has failed."""
    if (abandoned := _ABANDONED.get()) and abandoned.is_set():
        raise CancelledError


def each(
    function: Callable[..., Result], jobs: Sequence[Sequence[Any]], label: str, n_threads: int = 1
) -> list[Result]:
    """``function(*job)`` for each job. Jobs within a job are serial and show no progress.

    Unless the user has said how to run them, they run on up to `n_threads` of the pool. With more
    than one, they must call none of the user's components.
    """
    if len(jobs) == 1:
        return [function(*jobs[0])]
    n_jobs, backend = _SCHEDULE.get().n_jobs, get_active_backend(prefer="threads")[0]
    calls = [partial(function, *job) for job in jobs]
    unset = n_jobs is None and get_active_backend()[1] is None
    if n_jobs == 1 or (unset and getattr(backend, "uses_threads", False)):
        with closing(spread(_job, calls, n_jobs or n_threads)) as results:
            return list(track(results, len(jobs), label))
    streams = backend.supports_return_generator
    if not streams:  # the multiprocessing backend, which cannot pickle closures either
        calls = [wrap_non_picklable_objects(call, keep_wrapper=False) for call in calls]
    parallel = Parallel(n_jobs, prefer="threads", return_as="generator" if streams else "list")
    return list(track(parallel(map(delayed(_job), calls)), len(jobs), label))


def _job(call: Callable[[], Result]) -> Result:
    with scheduled(SERIAL):
        return call()
