"""Threads, progress and floating-point state during a fit.

Small factorisations are slower on several BLAS threads than on one, and BLAS threads change
rounding. So BLAS runs on one thread throughout, and our own threads each take whole
chunks of columns. That also runs the standardising in parallel.
"""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from threading import Event
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, wrap_non_picklable_objects
from joblib.parallel import get_active_backend

from .blas import MAX_WORKERS, one_blas_thread, workers

Item = TypeVar("Item")
Result = TypeVar("Result")


def quiet() -> AbstractContextManager[Any]:
    """Silence numpy in this thread; the core checks for itself what is not finite."""
    return np.errstate(all="ignore")


@contextmanager
def numerics() -> Iterator[None]:
    """Use one BLAS thread and silence numpy. This is for fits: predictions use `quiet`."""
    with one_blas_thread(), quiet():
        yield


@cache
def _helpers(process: int) -> ThreadPoolExecutor:
    """A pool that is kept between fits, since starting threads takes longer than a short pass.

    Threads do not survive a fork, so each process has its own pool.
    """
    return ThreadPoolExecutor(MAX_WORKERS - 1, "spar_glm")


def _submit(function: Callable[[Item], Result], item: Item) -> Future[Result]:
    def run() -> Result:
        with as_job():
            return function(item)

    try:
        return _helpers(os.getpid()).submit(run)
    except RuntimeError:  # pools take no work once the main thread has ended
        return Future()


def spread(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """Map in order, a few items at a time: on several threads within `numerics`, else on one."""
    count = workers()
    for start in range(0, len(items), count):
        first, *others = items[start : start + count]
        futures = [_submit(function, item) for item in others]
        try:
            yield function(first)
            for item, future in zip(others, futures, strict=True):
                # What no helper has started is done here, so that nested calls cannot deadlock.
                yield function(item) if future.cancel() else future.result()
        finally:
            # After an error, a helper that is still running would keep BLAS limited.
            wait([future for future in futures if not future.cancel()])


Tracker = Callable[[Iterable[Any], int, str], Iterable[Any]]


@dataclass(frozen=True)
class Schedule:
    """How many jobs run at once, and what reports progress: ``tracker(items, total, label)``."""

    n_jobs: int | None = 1
    tracker: Tracker | None = None


_SCHEDULE: ContextVar[Schedule | None] = ContextVar("schedule", default=None)
_STOP: ContextVar[Event | None] = ContextVar("stop", default=None)


@contextmanager
def _under(schedule: Schedule, limit: AbstractContextManager[None]) -> Iterator[None]:
    token = _SCHEDULE.set(schedule)
    try:
        with limit, quiet():
            yield
    finally:
        _SCHEDULE.reset(token)


def scheduled(schedule: Schedule) -> AbstractContextManager[None]:
    """Run a fit under `schedule`, and otherwise as under `numerics`."""
    return _under(schedule, one_blas_thread())


def as_job(limit_blas: bool = True) -> AbstractContextManager[None]:
    """Run a part of the work in any thread or process, serially and without progress."""
    return _under(Schedule(), one_blas_thread(joins=True) if limit_blas else nullcontext())


def track(items: Iterable[Item], total: int, label: str) -> Iterable[Item]:
    """Pass items on, and report each as progress."""
    schedule = _SCHEDULE.get()
    if schedule is None or schedule.tracker is None or total < 2:
        return items
    return schedule.tracker(items, total, label)


def each(
    function: Callable[..., Result], jobs: Sequence[Sequence[Any]], label: str, n_threads: int = 1
) -> list[Result]:
    """``function(*job)`` for each job, through joblib. Work within a job is serial and quiet.

    Unless the user has given a number of jobs, they run on up to `n_threads` of our threads. With
    more than one, they must call none of the user's components.
    """
    if len(jobs) == 1:
        return [function(*jobs[0])]
    n_jobs = (_SCHEDULE.get() or Schedule()).n_jobs
    calls = [partial(function, *job) for job in jobs]
    backend = get_active_backend(prefer="threads")[0]
    unset = n_jobs is None and get_active_backend()[1] is None
    count = min(n_threads, workers())
    if count > 1 and unset and getattr(backend, "uses_threads", False):
        with closing(_side_by_side(calls, count)) as results:
            return list(track(results, len(jobs), label))
    streams = backend.supports_return_generator
    if not streams:  # the multiprocessing backend, which cannot pickle closures either
        calls = [wrap_non_picklable_objects(call, keep_wrapper=False) for call in calls]
    parallel = Parallel(n_jobs, prefer="threads", return_as="generator" if streams else "list")
    return list(track(parallel(delayed(_job)(call) for call in calls), len(jobs), label))


def _side_by_side(
    calls: Sequence[Callable[[], Result]], n_threads: int
) -> Generator[Result, None, None]:
    """The results in order. This thread and some helpers each take the next call when free."""
    futures, stop = [Future[Result]() for _ in calls], Event()
    waiting = deque(zip(calls, futures, strict=True))

    def take_one() -> bool:
        try:
            call, future = waiting.popleft()
        except IndexError:
            return False
        try:
            future.set_result(_job(call))
        except BaseException as error:
            future.set_exception(error)
            if not isinstance(error, Exception):  # an interrupt does not wait for its turn
                raise
        return True

    def help_out(_: int) -> None:
        token = _STOP.set(stop)
        try:
            while take_one():
                pass
        finally:
            _STOP.reset(token)

    helpers = [_submit(help_out, k) for k in range(n_threads - 1)]
    try:
        for future in futures:
            while not future.done() and take_one():
                pass
            yield future.result()
    finally:
        waiting.clear()
        stop.set()
        wait([helper for helper in helpers if not helper.cancel()])


def stop_if_abandoned() -> None:
    """End a helper's job early, if the fit that it belongs to was interrupted or has failed."""
    if (stop := _STOP.get()) and stop.is_set():
        raise CancelledError


def _job(call: Callable[[], Result]) -> Result:
    with as_job():
        return call()
