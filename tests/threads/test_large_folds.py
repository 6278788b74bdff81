"""Large folds run side by side by default. Here small ones are made to count as large."""

import threading
import time

import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal

from spar_glm._adaptive.views import View
from spar_glm._folds import problem
from spar_glm._support import runtime
from tests.kinds import data_of, model_for
from tests.oracles import assert_close

MODEL = model_for("binomial", *data_of("binomial", 60, 100))


@pytest.fixture
def threads(monkeypatch):
    """The threads on which subsets are fitted, on a machine that allows two."""
    monkeypatch.setattr(problem, "_VALUES_PER_THREAD", 1)
    monkeypatch.setattr(runtime, "workers", lambda: 2)
    seen, fit = set(), View._fit_subset
    monkeypatch.setattr(View, "_fit_subset", lambda *a: seen.add(threading.get_ident()) or fit(*a))
    return seen


def test_threads_are_the_default_and_change_nothing(threads):
    alone = MODEL.fit_adaptive(nonlinear=True, rng=0, n_jobs=1)
    assert threads == {threading.get_ident()}
    with parallel_config(n_jobs=1):
        MODEL.fit_adaptive(rng=0)
    assert threads == {threading.get_ident()}
    together = MODEL.fit_adaptive(nonlinear=True, rng=0)
    assert len(threads) > 1
    assert_array_equal(together.cv_predictions, alone.cv_predictions)


def test_held_columns_give_what_passes_over_the_data_give(monkeypatch):
    held = MODEL.fit_adaptive(nonlinear=True, rng=0), MODEL.stability(n_subsamples=20, rng=0)
    monkeypatch.setattr(problem, "MAX_HELD_VALUES", 0)
    assert_close(MODEL.fit_adaptive(nonlinear=True, rng=0).cv_predictions, held[0].cv_predictions)
    assert MODEL.stability(n_subsamples=20, rng=0).table.equals(held[1].table)


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_a_failure_stops_the_other_jobs_before_it_is_raised(error, threads):
    main, began, ended = threading.get_ident(), threading.Event(), []
    failed = threading.Event()

    def job(k):
        if k == 0:  # whichever thread has it, the other one is at work when it fails
            assert began.wait(30)
            failed.set()
            raise error
        began.set()
        assert failed.wait(30)
        try:
            while threading.get_ident() != main:
                runtime.stop_if_abandoned()
                time.sleep(0.001)
        finally:
            ended.append(k)

    with pytest.raises(error), runtime.scheduled(runtime.Schedule(None)):
        runtime.each(job, [(0,), (1,)], "jobs", n_threads=2)
    assert ended == [1]
