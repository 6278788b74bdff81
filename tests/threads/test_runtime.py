import io
import os
import subprocess
import sys
import textwrap
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from spar_glm import RidgeMember
from spar_glm._api import options as _arguments
from spar_glm._support import blas
from spar_glm._support.runtime import numerics
from tests.oracles import quick_fit
from tests.support import METHODS, model_of


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("backend", ["threading", "loky", "multiprocessing"])
@pytest.mark.parametrize("method", METHODS[1:])
def test_results_do_not_depend_on_n_jobs(method, backend):
    fit = getattr(model_of("poisson")[0], method)
    serial = fit(cv=3, rng=0)
    with joblib.parallel_config(backend):
        parallel = fit(cv=3, rng=0, n_jobs=2)
    np.testing.assert_allclose(parallel.params, serial.params, rtol=1e-10)
    np.testing.assert_allclose(parallel.cv_predictions, serial.cv_predictions, rtol=1e-10)


def test_n_jobs_reaches_the_chosen_backend(tmp_path):
    class Signing(RidgeMember):
        def fit(self, z, data):
            (tmp_path / str(os.getpid())).touch()
            return super().fit(z, data)

    with joblib.parallel_config("loky"):
        model_of()[0].fit_cv(cv=2, n_models=1, member=Signing(), n_jobs=2)
    signers = {int(path.name) for path in tmp_path.iterdir()}
    assert signers
    assert os.getpid() not in signers


def test_results_do_not_depend_on_the_blas_threads():
    model, params = model_of("binomial", p=30_000)[0], []
    for count in (1, 3):
        with threadpool_limits(count):
            params.append(model.fit(cv=None, rng=0).params)
    assert_array_equal(*params)


@pytest.mark.parametrize("method", METHODS)
def test_fits_from_several_threads_agree(method):
    models, start = [model_of("binomial", seed=seed)[0] for seed in (0, 1)], threading.Barrier(4)

    def run(model):
        start.wait()
        return quick_fit(model, method).params

    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        together = list(pool.map(run, 2 * models))
        assert blas_threads() == {2}
    assert_array_equal(together, 2 * [quick_fit(model, method).params for model in models])


@pytest.mark.parametrize("method", METHODS[:2])
def test_an_interrupted_fit_restores_the_blas_threads_and_numpys_errors(method):
    during = []

    class Interrupting:
        def fit(self, z, data):
            during.append(blas_threads())
            raise KeyboardInterrupt

    errors = np.geterr()
    with threadpool_limits(2):
        with pytest.raises(KeyboardInterrupt):
            getattr(model_of()[0], method)(member=Interrupting())
        assert (during, blas_threads(), np.geterr()) == ([{1}], {2}, errors)


class Paused(RidgeMember):
    """A member that stops in the middle of a fit, until it is told to go on."""

    def __init__(self):
        super().__init__()
        vars(self).update(started=threading.Event(), go=threading.Event())

    def fit(self, z, data):
        self.started.set()
        assert self.go.wait(60)
        return super().fit(z, data)


@contextmanager
def fit_in_another_thread():
    """Yield a function that lets the fit finish, while its thread lives on."""
    member = Paused()

    def finish():
        member.go.set()
        future.result()

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(lambda: model_of()[0].fit(cv=None, n_models=1, member=member))
        try:
            assert member.started.wait(60)
            yield finish
        finally:
            finish()


@pytest.fixture
def two_threads():
    with threadpool_limits(2):
        yield


@pytest.mark.parametrize("first", [0, 1])
def test_overlapping_fits_are_limited_until_the_last_ends(two_threads, first):
    with fit_in_another_thread() as one, fit_in_another_thread() as other:
        assert blas_threads() == {1}
        (one, other)[first]()
        assert blas_threads() == {1}
        (other, one)[first]()
        assert blas_threads() == {2}


def test_a_limit_that_the_user_sets_during_a_fit_stays(two_threads):
    with fit_in_another_thread() as finish:
        threadpool_limits(3)
        assert blas_threads() == {3}
        model_of()[0].fit()
        assert blas_threads() == {3}
        finish()
        assert blas_threads() == {3}


def test_a_job_of_a_running_fit_does_not_restore_a_limit_that_has_ended(two_threads):
    with fit_in_another_thread():
        with threadpool_limits(3):
            job = numerics()
            job.__enter__()
        job.__exit__(None, None, None)
    assert blas_threads() == {2}


# These need a process of their own. Each prints "ok", and the last does so after the script's end.
SCRIPTS = {
    "the users limits work in any thread after a fit": """
        def limited():
            with threadpool_limits(3):
                return blas_threads()

        with ThreadPoolExecutor(1) as pool:
            model_of()[0].fit_cv(cv=2, n_jobs=2)
            assert pool.submit(limited).result() == {3}
            pool.submit(model_of()[0].fit).result()
            assert limited() == {3}
        assert blas_threads() == start
        print("ok")
    """,
    "forks do not hang a thread that predicts": """
        model, _, x = model_of(n=100, p=500)
        results, many = model.fit(threshold=0, average="response", rng=0), np.tile(x, (50, 1))
        stop = threading.Event()

        def predict():
            while not stop.is_set():
                results.predict(many)

        thread = threading.Thread(target=predict, daemon=True)
        thread.start()
        for _ in range(40):
            os.waitpid(os.fork() or os._exit(0), 0)
        stop.set()
        thread.join(60)
        print("stuck" if thread.is_alive() else "ok")
    """,
    "a forked child is neither stuck nor limited": """
        import copy, signal
        from spar_glm._fitted.equation import Choice

        model, _, x = model_of(p=30_000)
        results, member, real = model.fit(cv=None, rng=0), Paused(), Choice.equation
        fresh = copy.copy(results)
        vars(fresh).pop("_equation", None)

        def paused(*arguments):  # stops a prediction inside a cached property
            Choice.equation = real
            member.started.set()
            member.go.wait()
            return real(*arguments)

        Choice.equation = paused
        threading.Thread(target=fresh.predict, args=[x], daemon=True).start()
        assert member.started.wait(60)
        with fit_in_another_thread():
            if not (child := os.fork()):
                signal.alarm(30)
                before = blas_threads()
                same = np.allclose(model.fit(cv=None, rng=0).predict(x), results.fittedvalues)
                os._exit(0 if same and before == blas_threads() == start else 1)
            assert os.waitpid(child, 0)[1] == 0
        print("ok")
    """,
    "a fit in a thread after the script has returned": """
        model = model_of(p=30_000)[0]
        expected = model.fit(cv=None, rng=0).params

        def late():
            threading.main_thread().join()
            assert_array_equal(model.fit(cv=None, rng=0).params, expected)
            print("ok")

        threading.Thread(target=late).start()
    """,
}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_limits_forks_and_late_threads_in_a_new_process():
    """It has two BLAS threads, and no thread has set a limit yet."""
    head = "from tests.threads.test_runtime import *\nstart = blas_threads()\n"
    done = subprocess.run(
        [sys.executable, "-c", head + "".join(map(textwrap.dedent, SCRIPTS.values()))],
        env=os.environ | {"OPENBLAS_NUM_THREADS": "2"},
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=240,
    )
    printed = dict(zip(SCRIPTS, done.stdout.split(), strict=False))
    assert printed == dict.fromkeys(SCRIPTS, "ok"), done.stderr


@pytest.mark.parametrize("lazy", [False, True])
def test_predictions_and_residuals_set_no_limit(lazy, monkeypatch):
    model, _, x = model_of("poisson")
    results, limits = model.fit_cv(cv=3, rng=0), []
    new = pytest.importorskip("dask.array").from_array(x, (40, 50)) if lazy else x
    monkeypatch.setattr(blas, "_leave", limits.append)
    results.predict(new)
    results.predict_models(new)
    results.get_prediction(new).summary_frame()
    assert results.resid_pearson.shape == results.resid_deviance.shape
    assert not limits


def test_a_library_with_a_limit_for_each_thread(monkeypatch):
    class Mkl(threading.local):
        user_api, internal_api, prefix, filepath, num_threads = "blas", "mkl", "mkl", "mkl", 2

        def info(self, **options):
            return {name: getattr(self, name) for name in ("user_api", "prefix", "num_threads")}

        def set_num_threads(self, count):
            self.num_threads = count

    def elsewhere():
        with blas.one_blas_thread():
            during = library.num_threads
        return during, library.num_threads

    library = Mkl()
    controller = ThreadpoolController._from_controllers([library])
    monkeypatch.setattr(blas, "ThreadpoolController", lambda: controller)
    monkeypatch.setattr(blas, "_libraries", blas._libraries.__wrapped__)
    with ThreadPoolExecutor(1) as pool, blas.one_blas_thread():
        assert pool.submit(elsewhere).result() == (1, 2)
        assert (library.num_threads, blas.workers()) == (1, 2)
    assert library.num_threads == 2


class Stream(io.StringIO):
    def __init__(self, terminal):
        super().__init__()
        self.isatty = lambda: terminal


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(
    ("progress", "terminal", "patience", "shown"),
    [
        ("auto", True, 0, True),
        ("auto", True, 1e6, False),
        ("auto", False, 0, False),
        (True, False, 1e6, True),
        (False, True, 0, False),
    ],
)
def test_long_work_shows_a_bar_in_a_terminal_and_not_in_a_log(
    method, progress, terminal, patience, shown, monkeypatch
):
    monkeypatch.setattr(_arguments, "_QUIET_SECONDS", patience)
    monkeypatch.setattr(sys, "stderr", Stream(terminal))
    getattr(model_of(n=20, p=30)[0], method)(cv=2, progress=progress, rng=0)
    written = sys.stderr.getvalue()
    assert "%|" in written if shown else written == ""
