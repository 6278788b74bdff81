"""Limiting BLAS to one thread during a fit, and leaving it as it was found.

OpenBLAS usually has one limit for the whole process, so the first fit to start sets it and the
last to end restores it. MKL and OpenMP builds have a limit for each thread, which each fit sets
and restores for itself.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

# Passes are bound by memory bandwidth beyond this, and each worker holds its own Gram matrices.
MAX_WORKERS = 8


@cache
def _libraries() -> list[Any]:
    # Once glibc has freed a block this large, it keeps smaller freed ones for reuse. Otherwise each
    # fit maps its work arrays anew, and the page faults take a fifth of its time.
    np.empty(30 * 2**20, np.uint8)
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _is_process_wide(library: Any) -> bool:
    return library.internal_api != "mkl" and getattr(library, "threading_layer", "") != "openmp"


def _set_threads(library: Any, count: int) -> None:
    # In threadpoolctl 3.8, `set_num_threads` gives control of OpenBLAS to the first thread that
    # calls it and ignores all others. The method behind it neither needs nor takes that control.
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _restore(counts: dict[Any, int]) -> None:
    for library, count in counts.items():
        if library.num_threads == 1:  # otherwise the user has set a limit since
            _set_threads(library, count)
    counts.clear()


@dataclass(eq=False)
class _Holder:
    """One use of the limit, with the thread counts that it alone must restore."""

    joins: bool
    thread: int = field(default_factory=threading.get_ident)
    counts: dict[Any, int] = field(default_factory=dict)
    workers: int = 1


class _Limit:
    """All uses of the limit, with the thread counts that the last of them must restore."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._holders: list[_Holder] = []
        self._counts: dict[Any, int] = {}

    def acquire(self, holder: _Holder) -> None:
        with self.lock:
            first, outer = not self._holders, self.of_this_thread()
            self._holders.append(holder)
            for library in _libraries():
                shared = _is_process_wide(library)
                if shared and not first and (holder.joins or outer):
                    continue
                if (count := library.num_threads or 1) > 1:
                    (self._counts if shared and first else holder.counts)[library] = count
                    _set_threads(library, 1)
            allowed = max((self._counts | holder.counts).values(), default=1)
            holder.workers = outer.workers if outer else min(allowed, MAX_WORKERS)

    def release(self, holder: _Holder) -> None:
        with self.lock:
            _restore(holder.counts)
            self._holders = [other for other in self._holders if other is not holder]
            if not self._holders:
                _restore(self._counts)

    def of_this_thread(self) -> _Holder | None:
        thread = threading.get_ident()
        return next((holder for holder in self._holders if holder.thread == thread), None)

    def after_fork_in_child(self) -> None:
        """Only the thread that forked exists in the child, so end the fits of all others."""
        for holder in self._holders[::-1]:
            if holder.thread != threading.get_ident():
                self.release(holder)
        self.lock.release()


_LIMIT = _Limit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_LIMIT.lock.acquire,
        after_in_parent=_LIMIT.lock.release,
        after_in_child=_LIMIT.after_fork_in_child,
    )


@contextmanager
def one_blas_thread(joins: bool = False) -> Iterator[None]:
    """Limit BLAS, and restore it however the work ends.

    Work that `joins` a running fit leaves a process-wide limit alone, even if the user has changed
    it since the fit began.
    """
    holder = _Holder(joins)
    try:
        _LIMIT.acquire(holder)
        yield
    finally:
        _LIMIT.release(holder)


def is_limited() -> bool:
    """Whether this thread is within `one_blas_thread`."""
    return _LIMIT.of_this_thread() is not None


def workers() -> int:
    """How many threads BLAS had before this thread limited it; 1 if it has not."""
    holder = _LIMIT.of_this_thread()
    return holder.workers if holder else 1


def product(left: Any, right: Any) -> Any:
    """``left @ right`` for a 2-D `right`, without BLAS unless it is limited.

    Predictions set no limit. On several threads, OpenBLAS would round differently, and would hang
    if another thread forked during the product.
    """
    return left @ right if is_limited() else np.einsum("...i,ij->...j", left, right)
