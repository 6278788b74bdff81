"""The simulator against explicit matrices and known moments; the loaders against files."""

import dataclasses
import hashlib
import sys
import threading
import tracemalloc
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy.linalg import block_diag, toeplitz
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from spar_glm._support.extras import require
from spar_glm.datasets import _loaders, load_darwin, load_dlbcl, load_ftir, simulate

COVARIANCES = ["identity", "compound", "autocorrelated", "block"]


def explicit_covariance(name, p):
    if name == "identity":
        return np.eye(p)
    if name == "compound":
        return (np.eye(p) + 1) / 2
    if name == "autocorrelated":
        return toeplitz(0.9 ** np.arange(p))
    c, a = explicit_covariance("compound", 100), explicit_covariance("autocorrelated", 100)
    leading = {1: [], 100: [], 101: [c], 400: [c, c, a], 430: [c, c, a, a]}[p]
    return block_diag(*leading, np.eye(p - 100 * len(leading)))


def true_means(sim, frame):
    return sim.family.link.inverse(sim.linear_predictor(frame).to_numpy())


def name_of(value):
    if isinstance(value, families.Family):
        return f"{type(value).__name__}-{type(value.link).__name__}"


class OwnGamma(families.Gamma):
    pass


class OwnLog(links.Log):
    pass


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_predictors_have_the_stated_covariance(covariance):
    sim = simulate(n=10_000, p=430, n_test=10_000, covariance=covariance, rng=0)
    for frame in sim.train, sim.test:
        x = frame.to_numpy()[:, 1:]
        # An entry's standard error is between 0.010 and 0.014.
        assert_allclose(x.T @ x / len(x), explicit_covariance(covariance, 430), atol=0.06)


@pytest.mark.parametrize("covariance", COVARIANCES)
@pytest.mark.parametrize("p", [1, 100, 101, 400, 430])
def test_signal_is_the_quadratic_form(covariance, p):
    coef = simulate(p=p, covariance=covariance, signal=3.5, rng=p).coef.to_numpy()
    assert coef @ explicit_covariance(covariance, p) @ coef == pytest.approx(3.5)


@pytest.mark.parametrize(
    ("family", "signal", "mean"),
    [
        (None, 10, 1),
        (families.Gaussian(links.Log()), 0.125, 10),
        (families.Poisson(), 0.25, 10),
        (families.Binomial(), 100, 0.5),
        (families.Binomial(links.CLogLog()), 1000, 0.7),
        (families.Binomial(links.Probit()), 100 * np.pi / 8, 0.5),
        (families.Poisson(links.Identity()), (9 / 6) ** 2, 10),
        (OwnGamma(OwnLog()), 0.25, 10),
    ],
    ids=name_of,
)
def test_default_signal_and_mean(family, signal, mean):
    sim = simulate(family, p=400, rng=1)
    coef = sim.coef.to_numpy()
    linear = sim.intercept + sim.train.to_numpy()[:, 1:] @ coef
    assert coef @ explicit_covariance("block", 400) @ coef == pytest.approx(signal)
    assert sim.family.link.inverse(linear).mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("family", "mean"),
    [
        (None, -40),
        (families.Binomial(), 0.02),
        (families.Binomial(links.Log()), 0.9),
        (families.Poisson(), 1e-3),
        (families.Gamma(), 1e-4),
        (families.InverseGaussian(), 1e7),
    ],
    ids=name_of,
)
@pytest.mark.parametrize("n", [1, 50])
def test_chosen_mean_is_met(family, mean, n):
    sim = simulate(family, n=n, p=20, mean=mean, rng=2)
    assert true_means(sim, sim.train).mean() == pytest.approx(mean, rel=1e-9)


@pytest.mark.parametrize(
    ("family", "scale"),
    [
        (families.Gaussian(), 1),
        (families.Gaussian(links.Log()), 1),
        (families.Gaussian(links.InversePower()), 1),
        (families.Binomial(links.Cauchy()), 1),
        (families.Binomial(links.Identity()), 1),
        (families.Binomial(links.Log()), 1),
        (families.Binomial(links.LogC()), 1),
        (families.Poisson(), 1),
        (families.Poisson(links.Sqrt()), 1),
        (families.NegativeBinomial(alpha=0.3), 1),
        (families.NegativeBinomial(links.NegativeBinomial(), alpha=1.0), 1),
        (families.Gamma(), 0.1),
        (OwnGamma(links.Identity()), 0.1),
        (families.InverseGaussian(), 0.01),
        (families.Tweedie(var_power=1), 1),
        (families.Tweedie(var_power=1.3), 1),
        (families.Tweedie(var_power=1.8), 1),
        (families.Tweedie(var_power=2), 0.1),
    ],
    ids=name_of,
)
def test_responses_have_the_mean_and_variance_of_their_family(family, scale):
    sim = simulate(family, n=40_000, p=3, n_test=40_000, rng=3)
    for frame in sim.train, sim.test:
        mu = true_means(sim, frame)
        pearson = (frame["y"].to_numpy() - mu) / np.sqrt(scale * family.variance(mu))
        assert pearson.mean() == pytest.approx(0, abs=0.02)
        assert pearson.var() == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("family", [families.Poisson(), families.Binomial(links.LogLog())])
def test_statsmodels_recovers_the_true_params(family):
    sim = simulate(family, n=5000, p=4, sparsity=2, signal=0.5, rng=4)
    fit = sm.GLM.from_formula("y ~ x1 + x2 + x3 + x4", sim.train, family=family).fit()
    assert list(fit.params.index) == list(sim.params.index)
    assert (abs(fit.params - sim.params) < 4 * fit.bse).all()


def test_tweedie_has_its_share_of_exact_zeros():
    y = simulate(families.Tweedie(var_power=1.5), 20_000, 1, signal=0, mean=1, rng=5).train["y"]
    assert (y == 0).mean() == pytest.approx(np.exp(-2), abs=0.01)


@pytest.mark.parametrize(
    ("sparsity", "p", "expected"),
    [
        ("sparse", 2000, 15),
        ("medium", 2000, 115),
        ("dense", 2000, 500),
        ("medium", 30, 30),
        ("sparse", 1, 1),
        ("dense", 1, 1),
        (7, 30, 7),
        (0, 30, 0),
    ],
)
def test_number_of_active_predictors(sparsity, p, expected):
    assert np.count_nonzero(simulate(p=p, sparsity=sparsity, rng=6).coef) == expected


def test_distribution_of_the_coefficients():
    coef = simulate(n=100, p=40_000, n_test=0, sparsity=20_000, rng=7).coef.to_numpy()
    active = np.flatnonzero(coef)
    sizes, floor = np.abs(coef[active]), 4 * np.log(100) / 10
    assert np.mean(coef[active] < 0) == pytest.approx(0.4, abs=0.015)
    assert sizes.mean() / sizes.min() == pytest.approx(1 + np.sqrt(2 / np.pi) / floor, rel=0.01)
    assert active.mean() == pytest.approx(20_000, rel=0.02)


def test_layout_of_the_result():
    sim = simulate(n=5, p=3, n_test=4, rng=8)
    assert list(sim.train) == list(sim.test) == ["y", "x1", "x2", "x3"]
    assert (len(sim.train), len(sim.test)) == (5, 4)
    assert sim.train.to_numpy().dtype == np.float64
    assert np.shares_memory(sim.train.to_numpy(), sim.train["x3"].to_numpy())
    assert sim.intercept == sim.params["Intercept"]
    assert_series_equal(sim.coef, sim.params.drop("Intercept"))
    assert "5 training and 4 test rows, 3 of 3 predictors active" in repr(sim)
    with pytest.raises(dataclasses.FrozenInstanceError):
        sim.train = sim.test


def test_linear_predictor_reads_columns_by_name():
    sim = simulate(n=5, p=6, sparsity=6, rng=9)
    frame = sim.test.iloc[::-3, ::-1]
    assert_series_equal(
        sim.linear_predictor(frame), sim.intercept + frame.drop(columns="y") @ sim.coef
    )


def test_the_seed_alone_decides_the_training_rows():
    before = np.random.get_state()  # noqa: NPY002
    first = simulate(p=250, rng=10)
    again = simulate(p=250, n_test=0, rng=np.random.default_rng(10))
    assert_frame_equal(first.train, again.train, check_exact=True)
    assert not first.train.equals(simulate(p=250).train)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_memory_is_little_more_than_the_result(covariance):
    tracemalloc.start()
    try:
        simulate(p=10_000, covariance=covariance, rng=11)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 1.2 * 400 * 10_000 * 8


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"family": "poisson"}, TypeError, "family must be a statsmodels family"),
        ({"family": families.Poisson}, TypeError, "family must be a statsmodels family"),
        ({"family": families.Family(links.Log(), np.square, False)}, ValueError, "does not know"),
        ({"family": families.Tweedie(var_power=2.5)}, ValueError, "var_power=2.5"),
        ({"n": 0}, ValueError, "n must be at least 1"),
        ({"p": 1e3}, TypeError, "p must be a whole number"),
        ({"n_test": -1}, ValueError, "n_test must be at least 0"),
        ({"covariance": "ar1"}, ValueError, "covariance must be one of"),
        ({"covariance": np.eye(20)}, ValueError, "covariance must be one of"),
        ({"sparsity": "low"}, ValueError, "sparsity must be one of"),
        ({"sparsity": 0.1}, TypeError, "sparsity must be a whole number"),
        ({"sparsity": 21}, ValueError, "at most p=20"),
        ({"sparsity": 0, "signal": 1}, ValueError, "no predictor to carry a signal"),
        ({"signal": -1}, ValueError, "signal must be in \\[0, inf"),
        ({"signal": np.nan}, ValueError, "signal must be in"),
        ({"mean": "1"}, TypeError, "mean must be a number"),
        ({"rng": -1}, ValueError, "rng must be"),
        ({"rng": 0.5}, TypeError, "rng must be"),
        ({"family": families.Binomial(), "mean": 1}, ValueError, "strictly between 0 and 1"),
        ({"family": families.Gaussian(links.Log()), "mean": -1}, ValueError, "strictly between"),
        ({"family": families.Poisson(), "mean": 1e-30}, ValueError, "cannot reach mean"),
        ({"family": families.Gamma(), "signal": 1, "n": 5}, ValueError, "Lower signal"),
        ({"family": families.Poisson(links.Sqrt()), "signal": 9}, ValueError, "Lower signal"),
        ({"family": families.Binomial(links.Log()), "signal": 1}, ValueError, "Lower signal"),
    ],
)
def test_bad_options_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        simulate(**{"p": 20, "rng": 12, **options})


MADE_UP_FILES = {
    "tribology/duration.csv": b'"","x"\n"1",2\n"2",7\n',
    "tribology/diff_spectra.csv": (
        b'"","scale","900.5","800"\n"1","large","-1e-05","0"\n"2","small"," 0.25","0"\n'
    ),
    "darwin/data.csv": b"ID,time1,speed1,class\nid_1,5,0.5,P\nid_2,6,1.5,H\n",
    "lymphoma/DLBCL": (
        b"% Made up\n@RELATION r\n\n@ATTRIBUTE att2 REAL\n@ATTRIBUTE att3 REAL\n"
        b"@ATTRIBUTE class STRING\n\n@DATA\n1.0,-2.0,0\n3.0,4.0,1\n"
    ),
}
MADE_UP_FRAMES = {
    load_ftir: {
        "duration": [2, 7],
        "scale": ["large", "small"],
        "900.5": [-1e-5, 0.25],
        "800": [0.0, 0.0],
    },
    load_darwin: {
        "ID": ["id_1", "id_2"],
        "time1": [5, 6],
        "speed1": [0.5, 1.5],
        "class": ["P", "H"],
    },
    load_dlbcl: {"att2": [1.0, 3.0], "att3": [-2.0, 4.0], "class": [0, 1]},
}


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Point the loaders at an empty cache, and at made-up files served on loopback."""
    state = SimpleNamespace(files=dict(MADE_UP_FILES), requests=[], status=200, cache=tmp_path)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/data/")
            state.requests.append(name)
            self.send_response(state.status)
            self.end_headers()
            self.wfile.write(state.files[name])

    checksums = {name: hashlib.sha256(body).hexdigest() for name, body in state.files.items()}
    monkeypatch.setattr(_loaders, "_SHA256", checksums)
    monkeypatch.setattr("pooch.os_cache", lambda project: tmp_path)
    monkeypatch.delenv("SPAR_GLM_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        monkeypatch.setattr(_loaders, "_BASE_URL", f"http://127.0.0.1:{http.server_port}/data/")
        thread = threading.Thread(target=http.serve_forever, args=(0.01,))
        thread.start()
        yield state
        http.shutdown()
        thread.join()


def test_each_file_is_downloaded_once(server):
    for _ in range(2):
        for load, columns in MADE_UP_FRAMES.items():
            assert_frame_equal(load(), pd.DataFrame(columns))
    assert sorted(server.requests) == sorted(MADE_UP_FILES)


def test_a_damaged_cache_is_downloaded_again(server):
    expected = load_darwin()
    (cached,) = server.cache.iterdir()
    cached.write_text("ID\n")
    assert_frame_equal(load_darwin(), expected)
    assert len(server.requests) == 2


def test_a_wrong_checksum_is_refused_and_not_cached(server):
    server.files["darwin/data.csv"] += b"id_3,7,2.5,H\n"
    with pytest.raises(OSError, match=r"(?s)Could not download.*SHA256.*SPAR_GLM_DATA"):
        load_darwin()
    assert not list(server.cache.iterdir())


@pytest.mark.parametrize("status", [404, 500])
def test_a_server_error_is_explained_and_can_be_retried(server, status):
    server.status = status
    with pytest.raises(OSError, match=rf"(?s)Could not download.*: {status} .*SPAR_GLM_DATA"):
        load_darwin()
    server.status = 200
    assert_frame_equal(load_darwin(), pd.DataFrame(MADE_UP_FRAMES[load_darwin]))


def test_a_folder_needs_no_pooch_and_never_falls_back_on_a_download(server, monkeypatch, tmp_path):
    path = tmp_path / "paper" / "darwin" / "data.csv"
    path.parent.mkdir(parents=True)
    path.write_text("ID,class\nlocal,P\n")
    monkeypatch.setenv("SPAR_GLM_DATA", str(tmp_path))
    monkeypatch.setitem(sys.modules, "pooch", None)
    assert list(load_darwin()["ID"]) == ["local"]
    with pytest.raises(FileNotFoundError, match=r"SPAR_GLM_DATA is set.*DLBCL does not exist"):
        load_dlbcl()
    assert server.requests == []


def test_a_download_without_pooch_says_what_to_install(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(ImportError, match="Install pooch, or spar_glm's extra `datasets`"):
        load_darwin()


def test_a_missing_extra_is_named_as_pip_knows_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(ImportError, match="Install scikit-learn"):
        require("sklearn.base", "sklearn")
