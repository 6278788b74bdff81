import io
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

from spar_glm import RidgeMember, _arguments
from tests.oracles import quick_fit
from tests.support import METHODS, model_of


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.mark.parametrize("backend", ["threading", "loky"])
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
            params.append(model.fit(rng=0).params)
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
