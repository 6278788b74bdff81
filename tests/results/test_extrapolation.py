"""Predictions far outside the training fit give a warning, and ordinary ones do not."""

import numpy as np
import pytest
from scipy import sparse
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import SPARGLM, ExtrapolationWarning, datasets, load
from tests.oracles import assert_close, linear, quick_fit
from tests.support import METHODS, family_id, family_of, frame, strong, wide

pytestmark = pytest.mark.filterwarnings("error::spar_glm.ExtrapolationWarning")

Y, X = strong("poisson", 60, 80)
PAPER_FAMILIES = [
    *(F.Gaussian(link) for link in (L.Identity(), L.Log())),
    *(F.Binomial(link) for link in (L.Logit(), L.CLogLog())),
    F.Poisson(),
]


@pytest.fixture(scope="module", params=METHODS)
def results(request):
    return quick_fit(SPARGLM.from_arrays(Y, X, F.Poisson()), request.param)


def wild(x=X, value=200):
    """Five rows, of which the third has a wild value in x1."""
    new = x[:5].copy()
    new[2, 0] = value
    return new


def warning_of(call, *arguments, **options):
    with pytest.warns(ExtrapolationWarning) as caught:
        call(*arguments, **options)
    (warning,) = caught
    assert warning.filename == __file__
    return str(warning.message)


def test_the_warning_names_the_row_the_column_and_the_remedy(results):
    text = warning_of(results.predict, wild())
    distance = (200 - X[:, 0].mean()) / X[:, 0].std(ddof=1)
    for part in ["1 of 5", "row 2 (counting from 0)", "'x1'", f"{distance:.1f} st", "winsorize"]:
        assert part in text


def test_the_bare_equation_stays_linear(results):
    bare = results.predict(wild(), which="linear", extrapolate=True)
    assert_close(bare, linear(results.params, wild()))


@pytest.mark.parametrize("value", [-500, 500])
@pytest.mark.parametrize("kind", ["gaussian", "binomial", "poisson"])
def test_each_family_warns_on_both_sides(kind, value):
    y, x = strong(kind, 100, 80)
    results = SPARGLM.from_arrays(y, x, family_of(kind)).fit(rng=0)
    assert "'x1'" in warning_of(results.predict, wild(x, value))


def test_rows_of_a_frame_are_named_by_label():
    data = frame(Y, X).rename(columns={"x2": "gene b"})
    results = SPARGLM("y ~ .", data, F.Poisson()).fit(rng=0)
    new = data[:4].set_axis(["ann", "bob", "cy", "di"])
    new.loc[["bob", "di"], "gene b"] = -200
    new.loc["ann", "x1"] = np.nan
    text = warning_of(results.predict, new[new.columns[::-1]])
    assert "rows 'bob', 'di'." in text
    assert "'gene b'" in text


@pytest.mark.parametrize("method", METHODS)
def test_an_unpenalized_term_can_be_to_blame(method):
    data = frame(Y, X).rename(columns={"x1": "age"})
    results = quick_fit(SPARGLM("y ~ .", data, F.Poisson(), unpenalized="age"), method)
    assert "'age'" in warning_of(results.predict, data[:1].assign(age=200))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("name", "large"), [("offset", 20.0), ("exposure", 1e9)])
def test_an_offset_neither_causes_nor_hides_an_extrapolation(method, name, large):
    model = SPARGLM.from_arrays(Y, X, F.Poisson(), **{name: np.linspace(1, 1.5, 60)})
    results, given = quick_fit(model, method), {name: np.full(5, large)}
    assert results.predict(X[:5], **given).min() > 1e6
    assert "1 of 5" in warning_of(results.predict, wild(), **given)


@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csc_matrix])
def test_sparse_input_gives_the_same_warning(container):
    x = X * (np.abs(X) > 1)
    ours, dense = (
        warning_of(SPARGLM.from_arrays(Y, make(x), F.Poisson()).fit(rng=0).predict, make(wild(x)))
        for make in (container, np.array)
    )
    assert ours == dense


def test_get_prediction_gives_the_same_warning(results):
    assert warning_of(results.get_prediction, wild()) == warning_of(results.predict, wild())


def test_a_saved_fit_gives_the_same_warning(results, tmp_path):
    results.save(tmp_path / "fit.spar")
    loaded = load(tmp_path / "fit.spar")
    assert warning_of(loaded.predict, wild()) == warning_of(results.predict, wild())
    assert_close(loaded.predict(X), results.fittedvalues)


@pytest.mark.parametrize("method", METHODS)
def test_the_remedy_works(method):
    results = quick_fit(SPARGLM.from_arrays(Y, X, F.Poisson(), winsorize=0.05), method)
    assert results.predict(wild()).max() < Y.max()


@pytest.mark.parametrize("family", PAPER_FAMILIES, ids=family_id)
@pytest.mark.parametrize("sparsity", ["sparse", "dense"])
def test_the_papers_simulations_are_quiet(family, sparsity):
    data = datasets.simulate(family, 200, 2000, n_test=1000, sparsity=sparsity, rng=0)
    model = SPARGLM("y ~ .", data.train, family)
    for method in METHODS:
        assert np.isfinite(quick_fit(model, method).predict(data.test)).all()


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", METHODS)
def test_ordinary_counts_with_a_strong_signal_are_quiet(method, seed):
    for y, x in (strong("poisson", 1100, 200, seed), wide(1100, 200, "poisson", seed)):
        results = quick_fit(SPARGLM.from_arrays(y[:100], x[:100], F.Poisson()), method)
        assert np.isfinite(results.predict(x[100:])).all()
