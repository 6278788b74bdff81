"""Large folds run side by side by default. Here small ones are made to count as large."""

import signal
import threading
import time
from concurrent.futures import CancelledError

import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal

from spar_glm._adaptive.views import View
from spar_glm._folds import problem
from spar_glm._support import runtime
from tests.kinds import data_of, model_for

MODEL = model_for("binomial", *data_of("binomial", 60, 100))


def work_until_abandoned(k, ended):
    try:
        for _ in range(30_000):
            runtime.stop_if_abandoned()
            time.sleep(0.001)
    except CancelledError:
        ended.append(k)


@pytest.fixture
def threads(monkeypatch):
    """The threads on which subsets are fitted, on a machine that allows two."""
    monkeypatch.setattr(problem, "_VALUES_PER_THREAD", 1)
    monkeypatch.setattr(runtime, "workers", lambda: 2)
    seen, fit = set(), View._fit_listed
    monkeypatch.setattr(View, "_fit_listed", lambda *a: seen.add(threading.get_ident()) or fit(*a))
    return seen


def test_threads_are_the_default_and_change_nothing(threads):
    alone = MODEL.fit_adaptive(nonlinear=True, rng=0, n_jobs=1)
    assert threads == {threading.get_ident()}
    with parallel_config(n_jobs=1):
        MODEL.fit_adaptive(rng=0)
    assert threads == {threading.get_ident()}
    together = MODEL.fit_adaptive(nonlinear=True, rng=0)
    assert len(threads) > 2
    assert_array_equal(together.cv_predictions, alone.cv_predictions)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_a_failure_stops_the_other_jobs_before_it_is_raised(error, threads):
    began, ended = threading.Event(), []

    def job(k):
        if k == 0:  # the other thread is at work when this one fails
            assert began.wait(30)
            raise error
        began.set()
        work_until_abandoned(k, ended)

    with pytest.raises(error), runtime.scheduled(runtime.Schedule(None)):
        runtime.each(job, [(0,), (1,)], "jobs", n_threads=2)
    assert ended == [1]


def test_ctrl_c_ends_the_running_jobs_and_starts_no_others(threads, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a shell may ignore it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    both, ended = threading.Barrier(2), []

    def job(k):
        if both.wait(30):
            time.sleep(0.05)  # until the caller waits for the results
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        work_until_abandoned(k, ended)

    with pytest.raises(KeyboardInterrupt), runtime.scheduled(runtime.Schedule(None)):
        runtime.each(job, [(k,) for k in range(8)], "jobs", n_threads=2)
    assert sorted(ended) == [0, 1]
