"""The part of `scale` that fits thousands of sparse rows, beside cv.glmnet on the same matrix."""

import contextlib
import io
import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import expit

from spar_glm import metrics

from .common import report, resident_gigabytes, show
from .glmnet import ALPHAS, cv_glmnet, has_r_package
from .real_data import Split

_FILLED, _SPREAD, _TEST_ROWS = 0.05, 3, 5000


def sparse_rows(n: int, p: int, n_active: int, n_test: int) -> Split:
    """Independent columns of a few positive values, and a logit response that follows some."""
    rng = np.random.default_rng(0)
    size = n + n_test
    # The gaps between independently filled cells are geometric.
    cells = rng.geometric(_FILLED, int(1.2 * _FILLED * size * p)).cumsum() - 1
    cells = cells[cells < size * p]
    positions = [part.astype(np.int32) for part in np.divmod(cells, p)]
    x = sparse.csr_array((rng.exponential(size=len(cells)), positions), shape=(size, p))
    signal = x[:, rng.choice(p, n_active, replace=False)] @ rng.choice([-1.0, 1.0], n_active)
    y = 1.0 * (_SPREAD * (signal - signal.mean()) / signal.std() + rng.logistic(size=size) > 0)
    return Split(y[:n], x[:n].tocsc(), y[n:], x[n:])


class Clock(io.StringIO):
    """A stream that notes when it is written to."""

    def __init__(self) -> None:
        super().__init__()
        self.times = [time.perf_counter()]

    def write(self, text: str) -> int:
        """Note the time."""
        self.times.append(time.perf_counter())
        return super().write(text)


def seconds_to_stop(rows: Split, after: float) -> float:
    """How long a fit goes on after Ctrl-C. NaN if it had ended before."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    timer, start = (
        threading.Timer(after, os.kill, [os.getpid(), signal.SIGINT]),
        time.perf_counter(),
    )
    try:
        timer.start()
        rows.fit("logit", "fit_adaptive", 0)
        timer.cancel()
        timer.join()
    except KeyboardInterrupt:
        return time.perf_counter() - start - after
    return np.nan


def measure(rows: Split) -> dict[str, float]:
    """Time, memory and error of `fit_adaptive`, and how it answers while it runs."""
    before = resident_gigabytes(peak=False)
    with contextlib.redirect_stderr(Clock()) as clock:
        results = rows.fit("logit", "fit_adaptive", 0, progress=True)
    times, peak = [*clock.times, time.perf_counter()], resident_gigabytes()
    took = times[-1] - times[0]
    return {
        "seconds": took,
        "rMSPE": metrics.rmspe(rows.y_test, results.predict(rows.x_test), rows.y),
        "peak (GB)": peak,
        "extra (GB)": peak - before,
        "longest pause of the bar (s)": np.diff(times).max(),
        "stops after Ctrl-C (s)": seconds_to_stop(rows, took / 5),
    }


def many_rows(
    n: int, p: int, truths: dict[str, int], time_limit: float, quick: bool, output: Path
) -> None:
    """For each number of active columns, our fit in a fresh process and then the lasso."""
    lines = {}
    for truth, n_active in truths.items():
        rows = sparse_rows(n, p, n_active, n if quick else _TEST_ROWS)
        if quick:
            lines[truth] = measure(rows)
            continue
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            lines[truth] = fresh.submit(measure, rows).result()
        if has_r_package("glmnet"):
            [fit] = cv_glmnet(rows, "logit", [ALPHAS["lasso"]], 0)
            mean = expit(fit.best[0] + rows.x_test @ fit.best[1:])
            lines[truth]["cv.glmnet's seconds"] = fit.seconds
            lines[truth]["cv.glmnet's rMSPE"] = metrics.rmspe(rows.y_test, mean, rows.y)
    show(f"Sparse input with {n} rows", pd.DataFrame(lines).add_suffix(" truth"), output)
    for truth, line in lines.items():
        name = f"{n:,} × {p:,}, {truth} truth"
        for what, limit in [("seconds", time_limit), ("rMSPE", 1.02)]:
            if peer := line.get(f"cv.glmnet's {what}"):
                report(f"{name}: {what} / cv.glmnet's", line[what] / peer, limit)
        report(f"{name}: peak resident memory in GB", line["peak (GB)"], 2)
        if n >= 10_000:  # with fewer rows, such a matrix would be too small to show
            report(f"{name}: extra memory / an n × n matrix", line["extra (GB)"] / (8e-9 * n**2), 1)
        for what in ("longest pause of the bar (s)", "stops after Ctrl-C (s)"):
            report(f"{name}: {what}", line[what], 5)
