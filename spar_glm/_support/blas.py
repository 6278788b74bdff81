"""Limiting BLAS to one thread during a fit, and leaving it as it was found.

MKL and OpenMP builds have a limit for each thread, which threadpoolctl sets and restores. OpenBLAS
usually has one limit for the whole process, and overlapping fits would restore each other's. So
the first fit to start sets that limit, and the last to end restores it.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

# Passes are bound by memory bandwidth beyond this, and each worker holds its own Gram matrices.
MAX_WORKERS = 8

_LOCK = threading.RLock()
# The `workers` of each thread that is within the limit, and what the first of them found.
_WORKERS: dict[int, int] = {}
_FOUND: dict[Any, int] = {}


@cache
def _libraries() -> tuple[ThreadpoolController, list[Any]]:
    """Those with a limit for each thread, and those with one for the process."""
    # Once glibc has freed an array this large, it keeps smaller freed ones for reuse. Otherwise
    # each fit maps its work arrays anew, and the page faults take a fifth of its time.
    np.empty(30 * 2**20, np.uint8)
    blas = ThreadpoolController().select(user_api="blas")
    by_thread = blas.select(internal_api="mkl", threading_layer="openmp")
    return by_thread, [one for one in blas.lib_controllers if one not in by_thread.lib_controllers]


def _set_threads(library: Any, count: int) -> None:
    # In threadpoolctl 3.8, `set_num_threads` gives control of OpenBLAS to the first thread that
    # calls it and ignores all others. The method behind it neither needs nor takes that control.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, and restore it however the work ends."""
    if is_limited():
        yield
        return
    thread, (by_thread, by_process) = threading.get_ident(), _libraries()
    try:
        with _LOCK:
            for library in () if _WORKERS else by_process:
                _FOUND[library] = library.num_threads or 1
                _set_threads(library, 1)
            own = (library.num_threads or 1 for library in by_thread.lib_controllers)
            _WORKERS[thread] = min(max([1, *own, *_FOUND.values()]), MAX_WORKERS)
        with by_thread.limit(limits=1):
            yield
    finally:
        _leave(thread)


def _leave(thread: int) -> None:
    with _LOCK:
        _WORKERS.pop(thread, None)
        while _FOUND and not _WORKERS:
            library, count = _FOUND.popitem()
            if library.num_threads == 1:  # otherwise the user has set a limit since
                _set_threads(library, count)


def _after_fork() -> None:
    """Only the thread that forked exists in the child, so end the fits of all others."""
    for thread in _WORKERS.keys() - {threading.get_ident()}:
        _leave(thread)
    _LOCK.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_after_fork
    )


def is_limited() -> bool:
    """Whether this thread is within `one_blas_thread`."""
    return threading.get_ident() in _WORKERS


def workers() -> int:
    """How many threads BLAS had before this thread limited it; 1 if it has not."""
    return _WORKERS.get(threading.get_ident(), 1)


def product(left: Any, right: Any) -> Any:
    """``left @ right`` for a 2-D `right`, without BLAS unless it is limited.

    Predictions set no limit. On several threads, OpenBLAS would round differently, and would hang
    if another thread forked during the product.
    """
    return left @ right if is_limited() else np.einsum("...i,ij->...j", left, right)


def is_worth_rounding(n_rows: int, n_columns: int) -> bool:
    """Whether a copy in single precision is repaid by the cross product of such a matrix."""
    return n_rows * n_columns * min(n_rows, n_columns) > 5_000_000


def product_with(rows: Any, matrix: Any) -> Any:
    """``rows @ matrix`` in the precision of the matrix, whatever the units of the `rows`."""
    if matrix.dtype == np.float64:
        # Only `dot` always lets other threads run, which repays the switch on a large matrix.
        return rows @ matrix if matrix.size < 50_000 else rows.dot(matrix)
    unit = np.sqrt(rows.ravel() @ rows.ravel()) or 1.0
    return np.multiply((rows / unit).astype(matrix.dtype).dot(matrix), unit, dtype=float)
