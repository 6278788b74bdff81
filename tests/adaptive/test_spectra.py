"""Spectra: finding them, filtering them, and the standard normal variate."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.signal import lfilter

import spar_glm
from spar_glm import SPARGLM
from spar_glm._adaptive import views
from spar_glm._adaptive.filters import find_spectra
from spar_glm._fitted import SpectralPart
from spar_glm._matrix import HeldColumns, Rows
from spar_glm._support import numerics
from tests.kinds import model_for, response_of
from tests.storage.test_export import score
from tests.support import prose, spectra, wide

pytestmark = pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")


def found_in(x, **options):
    with numerics():
        return find_spectra(SPARGLM.from_arrays(np.arange(x.shape[0]), x, **options)._problem)


def test_only_smooth_measurements_are_spectra():
    rng, x = np.random.default_rng(0), spectra()[1]
    assert len(found_in(x).index) == 150
    common = rng.normal(size=(60, 150)) + 10 * rng.normal(size=(60, 1))
    linked = np.repeat(rng.integers(3, size=(60, 10)), 15, axis=1)
    for other in wide()[1], common, linked, x[:, rng.permutation(150)]:
        assert found_in(other) is None
    assert found_in(x, transform="rank") is None
    both = found_in(np.c_[common, x], blocks={"genes": slice(150), "nir": slice(150, None)})
    assert both.index.tolist() == list(range(150, 300))


def test_columns_that_are_only_sorted_or_autocorrelated_are_no_spectra():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(5, 1000)) + rng.normal(size=(5, 50)).repeat(20, axis=1)
    genes = rng.normal(size=(60, 5)) @ loadings + rng.normal(size=(60, 1000))
    for other in genes, lfilter([1], [1, -0.8], rng.normal(size=(60, 1000))):
        assert found_in(other) is None


def noisy(n, p, noise, baseline=2):
    """Twelve bands on a wandering baseline. Two of them decide the response."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, p)
    bands = np.exp(-(((t - rng.uniform(size=(12, 1))) / 0.04) ** 2))
    amounts, drift = rng.normal(size=(n, 12)), rng.normal(size=(n, 3)) @ [t**0, t, np.sin(3 * t)]
    x = 0.3 * amounts @ bands + baseline * drift + noise * rng.normal(size=(n, p))
    return amounts[:, 0] + 0.5 * amounts[:, 1] + 0.1 * rng.normal(size=n), x


@pytest.mark.parametrize("baseline", [0, 2])
@pytest.mark.parametrize(
    ("p", "noise"), [(200, 0.01), (200, 0.4), (3000, 0.1), (3000, 2), (65_536, 5)]
)
def test_neither_noise_nor_length_hides_a_spectrum(p, noise, baseline):
    assert len(found_in(noisy(50, p, noise, baseline)[1]).index) == p


def test_smoothing_helps_where_neighbours_are_only_weakly_correlated(monkeypatch):
    y, x = noisy(260, 3000, 1, baseline=0)

    def error():
        results = SPARGLM.from_arrays(y[:60], x[:60]).fit_adaptive(rng=0)
        return np.mean((results.predict(x[60:]) - y[60:]) ** 2)

    with_filters = error()
    monkeypatch.setattr(views, "find_spectra", lambda problem: None)
    assert with_filters < 0.7 * error()


def test_a_sparse_matrix_gives_the_fit_of_its_dense_copy():
    y, x = noisy(60, 300, 0.1, baseline=0)
    x = np.c_[np.random.default_rng(0).poisson(0.1, (60, 900)), np.maximum(x, 0)]
    options = {"blocks": {"rna": slice(900), "nir": slice(900, None)}}
    assert found_in(sparse.csr_array(x), **options).index.tolist() == list(range(900, 1200))
    fits = [
        SPARGLM.from_arrays(y, own, **options).fit_adaptive(cv=2, rng=0)
        for own in (x, sparse.csr_array(x))
    ]
    assert_allclose(*(fit.fittedvalues for fit in fits), atol=1e-6)


WAVELENGTHS = np.r_[960:1035:0.5, 1400:1475:0.5]
LABELS = {
    "decimal comma": lambda j, w: f"{w:g}".replace(".", ","),
    "underscore": lambda j, w: f"X{w:g}".replace(".", "_"),
    "p for the point": lambda j, w: f"nm{w:g}".replace(".", "p"),
    "exponent": lambda j, w: f"{w:.4e}",
    "number in the unit": lambda j, w: f"{1e7 / w:.2f} cm-1",
    "through zero": lambda j, w: f"{(w - 1000) / 100:g} ppm",
    "numbered as well": lambda j, w: f"Band {j} ({w:g} nm)",
    "ranges": lambda j, w: f"{w:g}-{w + 0.5:g}",
}
UNREADABLE = {
    "letters": lambda j, w: chr(97 + j // 26) + chr(97 + j % 26),
    "repeats made distinct": lambda j, w: f"{j // 5}.{j % 5}".removesuffix(".0"),
    "hexadecimal": lambda j, w: hex(j),
}


@pytest.mark.parametrize("style", [*LABELS, *UNREADABLE])
def test_no_way_to_write_wavelengths_hides_a_spectrum(style):
    labels = [(LABELS | UNREADABLE)[style](*pair) for pair in enumerate(WAVELENGTHS)]
    found = found_in(pd.DataFrame(spectra(20, 300)[1], columns=labels))
    assert np.bincount(found.run).tolist() == ([150, 150] if style in LABELS else [300])


def test_filters_cross_no_edge_of_a_block_and_no_gap_in_the_labels():
    labels = [f"nm{k}" for k in np.r_[1100:1200:2, 1400:1600:2]]
    table = pd.DataFrame(spectra()[1], columns=labels)
    table.insert(0, "age", np.random.default_rng(0).uniform(20, 80, 60))
    found = found_in(table, blocks={"second": labels[110:]})
    stretch = np.searchsorted([1, 51, 111], found.index, side="right")
    assert np.array_equal(np.unique(stretch), [1, 2, 3])
    for order in range(3):
        filters = found.filters(order, 3)[0].toarray()
        assert all(len(set(stretch[row != 0])) == 1 for row in filters)
        for power in range(order):  # a derivative is blind to a baseline
            assert_allclose(filters @ found.index**power, 0, atol=1e-9)


def test_the_order_of_unordered_columns_does_not_matter():
    y, x = wide(p=30)
    fits = [
        SPARGLM.from_arrays(y, own).fit_adaptive(nonlinear=True, cv=2, rng=0)
        for own in (x, x[:, np.random.default_rng(0).permutation(30)])
    ]
    scores = [fit.tuning["score"] for fit in fits]
    assert_allclose(*scores, rtol=1e-6)


def drifting(seed):
    """A narrow band on rough baselines, with noise in every channel."""
    rng = np.random.default_rng(seed)
    y, peak = rng.random(240), np.exp(-0.5 * ((np.arange(200) - 90) / 4) ** 2)
    drift = 0.004 * rng.normal(size=(240, 200)).cumsum(1).cumsum(1)
    return y, np.outer(y, peak) + drift + 0.1 * rng.normal(size=(240, 200))


@pytest.mark.parametrize("nonlinear", [False, True])
def test_the_candidates_for_spectra_help(nonlinear, monkeypatch):
    def error():
        y, x = spectra(240, scatter=0.3) if nonlinear else drifting(0)
        results = SPARGLM.from_arrays(y[:40], x[:40]).fit_adaptive(nonlinear=nonlinear, rng=0)
        return np.mean((results.predict(x[40:]) - y[40:]) ** 2), results

    with_them, results = error()
    assert "treated them as spectra" in prose(results)
    assert nonlinear or len(results.params) == 201
    monkeypatch.setattr(views, "find_spectra", lambda problem: None)
    assert error()[0] > 1.15 * with_them


@pytest.mark.parametrize("kind", ["poisson", "classes", "survival"])
def test_spectral_parts_predict_explain_and_are_saved(kind, tmp_path):
    signal, x = spectra(50, 60, scatter=0.3)
    results = model_for(kind, response_of(kind, signal), x).fit_adaptive(
        nonlinear=True, cv=2, rng=0
    )
    results.save(tmp_path / "fit", training_rows=True)
    assert_allclose(spar_glm.load(tmp_path / "fit").predict(x), results.fittedvalues, rtol=1e-6)
    parts = [part for part in results._fitted.predictor.parts if isinstance(part, SpectralPart)]
    assert parts
    for part in parts:
        at = 0.8 * part.scaling.apply(x[:1].T)
        eta = part.linear(Rows(HeldColumns(at + 1e-7 * np.eye(60, 61)), np.ones((1, 61)), 0))[0]
        slopes = (eta[:, :-1] - eta[:, -1:]) / 1e-7
        assert_allclose(part.gradients(at)[..., 0], slopes, atol=1e-3 * np.abs(slopes).max())


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
def test_snv_is_the_fit_on_rows_that_were_normalised_by_block(container, tmp_path):
    y, x = spectra(scatter=0.3)
    halves = [
        (own - own.mean(1)[:, None]) / own.std(1, ddof=1)[:, None] for own in np.hsplit(x, [70])
    ]
    options = {"blocks": {"a": slice(70), "b": slice(70, None)}}
    expected = SPARGLM.from_arrays(y, np.hstack(halves), **options).fit(threshold=0.01, rng=0)
    model = SPARGLM.from_arrays(y, container(x), transform="snv", **options)
    model.fit(threshold=0.01, rng=0).save(tmp_path / "fit")
    results = spar_glm.load(tmp_path / "fit")
    assert 0 < results.n_active < 150 and "Transform: snv" in prose(results)
    assert_allclose(results.params, expected.params, rtol=1e-5)
    assert_allclose(results.predict(container(3 * x + 1)), expected.fittedvalues, rtol=1e-6)
    results.export(tmp_path / "model.json")
    row = {f"x{j + 1}": value for j, value in enumerate(x[0])}
    assert_allclose(
        score(json.loads((tmp_path / "model.json").read_text()), row), results.predict(x[0])
    )
    smaller = model.without_blocks("a").fit(validation=(y, x[:, 70:]), rng=0)
    assert_allclose(smaller.predict(x[:, 70:]), smaller.predict())
    assert np.ptp(smaller.plot_effect("x100").axes[0].lines[0].get_ydata()) > 0


def test_snv_refuses_a_block_that_is_no_spectrum():
    with pytest.raises(ValueError, match="three numeric columns, and no block has"):
        y, x = spectra()
        SPARGLM.from_arrays(y, x[:, :3], transform="snv", blocks={"age": [0]})
