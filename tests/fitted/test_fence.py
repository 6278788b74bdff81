"""Values beyond the fence are clipped, in new rows and in folds, whatever holds the data."""

import warnings

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, ExtrapolationWarning, load
from spar_glm._matrix import columns
from tests.kinds import KINDS, data_of, model_for
from tests.oracles import assert_close, blocks, linear, quick_fit
from tests.support import METHODS, prose, strong

pytestmark = pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")


def clipped(new, training):
    low, high = training.min(axis=0), training.max(axis=0)
    mean, step = training.mean(axis=0), training.std(axis=0, ddof=1) / 2
    with np.errstate(invalid="ignore"):
        below, above = (
            np.nan_to_num(np.ceil(reach / step + 2**0.5 / 100))
            for reach in (mean - 2 * low + high, 2 * high - low - mean)
        )
    return np.clip(new, mean - below * step, mean + above * step)


def relative_error(guess, y, n):
    return np.mean((guess - y[n:]) ** 2) / np.mean((y[:n].mean() - y[n:]) ** 2)


@pytest.mark.parametrize("method", METHODS)
def test_new_values_are_clipped_at_one_range_beyond_the_training_range(method, tmp_path):
    y, x = strong("gaussian", 50, 60)
    results, new = quick_fit(SPARGLM.from_arrays(y, x), method), 6 * x[:8]
    assert (clipped(new, x) != new).any(axis=1).all()
    results.save(tmp_path / "fit")
    for own in results, load(tmp_path / "fit"):
        assert_close(own.predict(new), linear(results.params, clipped(new, x)))
        assert_close(own.predict(new, extrapolate=True), linear(results.params, new))
        for extrapolate in False, True:
            expected = own.predict(new, extrapolate=extrapolate)
            members = own.predict_models(new, extrapolate=extrapolate)
            assert_close(members @ own.model_weights, expected)
            assert_close(own.get_prediction(new, extrapolate=extrapolate).predicted_mean, expected)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_has_the_fence(kind):
    y, x = data_of(kind)
    results, new = quick_fit(model_for(kind, y, x), "fit_adaptive", nonlinear=True), x[:3].copy()
    new[:, 0] = 1e9
    assert_close(results.predict(new), results.predict(clipped(new, x) * (1 + 1e-12)))
    linear_fit = quick_fit(model_for(kind, y, x), "fit")
    bare = linear_fit.predict(new, which="linear", extrapolate=True)
    assert np.abs(bare).max() > 1e3 * np.abs(linear_fit.predict(new, which="linear")).max()


def test_survival_curves_can_be_extrapolated():
    y, x = data_of("survival")
    results, new = quick_fit(model_for("survival", y, x), "fit_adaptive"), x[:1].copy()
    new[0, results.params.argmax()] = 1e6
    fenced = results.predict_survival(new, 0.3)
    assert_close(fenced, results.predict_survival(clipped(new, x), 0.3, extrapolate=True))
    assert results.predict_survival(new, 0.3, extrapolate=True) < 1e-9 < fenced


def test_extrapolate_must_be_a_flag_and_is_quiet():
    y, x = strong("gaussian", 50, 60)
    results = SPARGLM.from_arrays(y, x).fit(rng=0)
    with pytest.raises(TypeError, match="extrapolate"):
        results.predict(x, extrapolate="yes")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.abs(results.predict(100 * x, extrapolate=True)).max() > 20


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_unpenalised_terms_and_offsets_are_never_clipped(kind, method):
    y, x = strong(kind, 60, 61)
    given = {"unpenalized": x[:, :1], "offset": x[:, 5] / 10}
    results = quick_fit(model_for(kind, y, x[:, 1:], **given), method)
    near, far = (
        results.predict(
            x[:4, 1:], which="linear", unpenalized=x[:4, :1] + by, offset=np.full(4, by)
        )
        for by in (0, 40)
    )
    assert_allclose(far - near, 40 * (results.params.iloc[1] + 1))


@pytest.mark.parametrize("method", METHODS)
def test_columns_that_are_almost_silent_in_the_training_rows(method):
    y, x = strong("gaussian", 580, 200)
    x[:, 170:] = 1e-6 * np.random.default_rng(0).exponential(size=(580, 30))
    x[80:110, 170:][np.diag_indices(30)] = 50
    results = getattr(SPARGLM.from_arrays(y[:80], x[:80]), method)(rng=0)
    assert relative_error(results.predict(x[80:]), y, 80) < 1
    assert relative_error(results.predict(x[80:], extrapolate=True), y, 80) > 1e6


@pytest.mark.parametrize("method", METHODS)
def test_under_the_log_link_the_sum_is_bounded_too(method):
    y, x = strong("poisson", 80, 100)
    results = quick_fit(SPARGLM.from_arrays(y, x, F.Poisson()), method)
    new = np.where(results.params.iloc[1:] > 0, x.max(axis=0), x.min(axis=0))[None]
    assert results.predict(new, extrapolate=True) > 10 * y.max()
    with pytest.warns(ExtrapolationWarning, match="held back by the fence"):
        assert y.mean() < results.predict(new) < 4 * y.max()


@pytest.mark.parametrize("method", METHODS)
def test_a_row_beyond_the_fence_is_held_nearer_to_the_training_means(method):
    rng = np.random.default_rng(1)
    factor = rng.normal(size=600)
    x = rng.poisson(np.exp(rng.normal(-1, 2, (600, 200)) + np.outer(factor, rng.normal(size=200))))
    y = rng.poisson(np.exp(1 + 0.6 * factor))
    results = getattr(SPARGLM.from_arrays(y[:100], x[:100], F.Poisson()), method)(rng=0)
    assert relative_error(results.predict(x[100:]), y, 100) < 1.25


def dusty():
    """Sparse columns, some of which have rounding dust in one row and a real value in another."""
    y, x = strong("gaussian", 60, 200)
    x[:, 4:] *= np.random.default_rng(0).random((60, 196)) < 0.01
    x[:, 190:] = 0
    x[np.arange(10), np.arange(190, 200)] = 120
    x[np.arange(11, 21), np.arange(190, 200)] = 4e-16
    x[:, 189], x[7, 189] = 50 + x[:, 0], 0  # here it is the zero that is clipped
    return y, x


@pytest.mark.parametrize("method", METHODS[1:])
def test_each_fold_has_its_own_fence(method):
    (y, x), folds = dusty(), blocks(60, 3)
    options = {"threshold": 0, "n_models": 2} if method == "fit_cv" else {}
    results = getattr(SPARGLM.from_arrays(y, x), method)(cv=folds, rng=0, **options)
    assert results.cv_score < y.var()
    for fold, (train, test) in zip(results._training.held_out, folds, strict=True):
        part = fold.equation.ensemble
        z = (
            clipped(x[test], x[train])[:, part.index] - part.scaling.mean
        ) * part.scaling.inverse_sd
        expected = part.unpenalized[0, 0, 0] + part.matrix(0) @ z.T
        assert_close(results.cv_predictions[test], expected[0])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("container", ["sparse", "many sparse rows", "dask"])
def test_every_container_is_fenced_alike(container, method, monkeypatch):
    y, x = dusty()
    expected, new = quick_fit(SPARGLM.from_arrays(y, x), method), 5 * x[::-1]
    if container == "many sparse rows":
        monkeypatch.setattr(columns, "MANY_ROWS", 10)
    make = sparse.csc_array if "sparse" in container else lambda a: da.from_array(a, (60, 70))
    results = quick_fit(SPARGLM.from_arrays(y, make(x)), method)
    assert_close(results.predict(make(new)), expected.predict(new), 1e-6)
    assert results._fitted.validation.n_extrapolated == expected._fitted.validation.n_extrapolated
    if method != "fit":
        assert_close(results.cv_predictions, expected.cv_predictions, 1e-6)


@pytest.mark.parametrize("how", ["fit_cv", "fit_adaptive", "validation"])
def test_the_summary_counts_the_held_out_rows_that_the_fence_changed(how):
    def summary(y, x):
        if how == "validation":
            return prose(
                SPARGLM.from_arrays(y[20:], x[20:]).fit(validation=(y[:20], x[:20]), rng=0)
            )
        return prose(getattr(SPARGLM.from_arrays(y, x), how)(rng=0))

    y, x = strong("gaussian", 80, 100)
    assert "extrapolation" not in summary(y, x)
    x[5, 0] = 9999
    assert "1 of the held-out predictions" in summary(y, x)


def test_a_clipped_value_that_hardly_matters_is_quiet():
    y, x = strong("gaussian", 80, 100)
    results, new = SPARGLM.from_arrays(y, x).fit_adaptive(rng=0), x[:1].copy()
    least = int(results.params.iloc[1:].abs().argmin())
    new[0, least] = 9
    assert (clipped(new, x) != new).any()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results.predict(new)


def test_a_mean_lies_within_its_own_interval():
    rng, axis = np.random.default_rng(0), np.linspace(0, 1, 100)
    amounts = rng.uniform(0.5, 1.5, (60, 4))
    x = amounts @ np.exp(-(((axis - rng.random((4, 1))) / 0.15) ** 2))
    x += 1e-3 * rng.normal(size=x.shape)
    y = 10 * amounts[:, 0] + 0.05 * rng.normal(size=60)
    spiked = x[0] + np.r_[np.eye(100), -np.eye(100)]
    frame = SPARGLM.from_arrays(y, x).fit_adaptive(rng=0).get_prediction(spiked).summary_frame(0.5)
    assert frame["mean"].between(frame["obs_ci_lower"], frame["obs_ci_upper"]).all()


def test_under_ranks_a_hole_gets_the_median():
    y, x = strong("gaussian", 61, 20)
    x = np.exp(2 * x)
    results = SPARGLM.from_arrays(y, x, transform="rank", missing="mean").fit(rng=0)
    holed, typical = x[:1].copy(), x[:1].copy()
    holed[0, 0], typical[0, 0] = np.nan, results._fitted.predictor.ensemble.scaling.table[0, 4]
    assert typical[0, 0] == pytest.approx(np.median(x[:, 0]), rel=0.05)
    assert_close(results.predict(holed), results.predict(typical))


@pytest.mark.parametrize("options", [{}, {"winsorize": 0.25}, {"transform": "rank"}])
def test_rounding_follows_units_shifts_and_signs_of_discrete_columns(options):
    rng = np.random.default_rng(0)
    # The standard deviation is exactly 1, so that the ends and the quantiles lie on the grid.
    x = np.transpose([rng.permutation(np.r_[[-1, 1] * 20, 0]) for _ in range(60)]) * 1.0
    y, new = x[:, :5].sum(axis=1) + rng.normal(size=41), 5 * rng.normal(size=(20, 60))
    units, shifts = rng.normal(size=60) * np.logspace(-9, 9, 60), rng.normal(0, 100, 60)
    plain, moved = (
        SPARGLM.from_arrays(y, change(x), **options).fit(rng=0).predict(change(new))
        for change in (lambda a: a, lambda a: (a + shifts) * units)
    )
    assert_close(moved, plain)
