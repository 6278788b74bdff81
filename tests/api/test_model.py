"""What the three fitting methods have in common."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from statsmodels.genmod import families as F

from spar_glm import (
    SPARGLM,
    CorrelationScreening,
    DataDrivenCW,
    MarginalScreening,
    OverfittingWarning,
    RidgeScreening,
)
from spar_glm._support.rounding import rounded_quantiles
from tests.oracles import assert_close, blocks, linear
from tests.support import METHODS, family_of, frame, model_of, standardized, wide


@pytest.mark.parametrize("method", METHODS)
def test_fitting_changes_nothing(method):
    y, x = wide(kind="binomial")
    x[3, 4] = np.nan
    counts, offset, family = np.c_[2 * y + 1, 3 - y], np.linspace(0, 1, 40), F.Binomial()
    for array in (counts, x, offset):
        array.flags.writeable = False
    data = frame(y, x)
    options = {"offset": offset, "missing": "mean", "winsorize": 0.05}
    before = pickle.dumps((family, data, np.random.get_state()))  # noqa: NPY002
    for model in (
        SPARGLM.from_arrays(counts, x, family, **options),
        SPARGLM("y ~ .", data, family, **options),
    ):
        attributes = dict(vars(model))
        first = getattr(model, method)()
        assert vars(model).keys() == attributes.keys()
        assert_array_equal(getattr(model, method)(rng=first.seed).params, first.params)
    assert pickle.dumps((family, data, np.random.get_state())) == before  # noqa: NPY002


def test_seeds_and_generators():
    model, generator = model_of()[0], np.random.default_rng(5)
    first, second = model.fit(rng=generator), model.fit(rng=generator)
    assert_array_equal(model.fit(rng=np.random.default_rng(5)).params, first.params)
    assert not second.params.equals(first.params)
    assert not model.fit().params.equals(model.fit().params)
    assert model.fit(rng=np.int64(7)).seed == 7


def test_the_three_constructors_agree():
    y, x = wide()
    data = frame(y, x)
    expected = SPARGLM.from_arrays(y, x[:, 1:], F.Gaussian(), unpenalized=x[:, 0]).fit(rng=0)
    for make in (SPARGLM, SPARGLM.from_formula):
        params = make("y ~ .", data, unpenalized="x1").fit(rng=0).params
        assert list(params.index) == ["Intercept", *data.columns[1:]]
        assert_close(params, expected.params)


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        ("fit", "n_models", 0),
        ("fit", "n_models", 2.5),
        ("fit", "n_models", []),
        ("fit", "threshold", [0, -1]),
        ("fit", "threshold", np.nan),
        ("fit", "measure", "auc"),
        ("fit", "measure", "misclassification"),
        ("fit", "average", "median"),
        ("fit", "validation", np.ones(3)),
        ("fit", "rng", -1),
        ("fit", "rng", 0.5),
        ("fit", "n_jobs", 0),
        ("fit", "progress", "yes"),
        ("fit", "cv", 1),
        ("fit_cv", "cv", None),
        ("fit_cv", "rule", "min"),
        ("fit_cv", "reuse_draws", "no"),
        ("fit_adaptive", "n_models", 5),
        ("fit_adaptive", "cv", 1),
    ],
)
def test_an_invalid_or_unknown_option_is_named(method, option, value):
    with pytest.raises((TypeError, ValueError), match=option):
        getattr(model_of()[0], method)(**{option: value})


@pytest.mark.parametrize(
    "options",
    [
        {"family": F.Poisson},
        {"family": "gaussian"},
        {"missing": "none"},
        {"winsorize": 0.5},
        {"winsorize": True},
        {"exposure": np.ones(40)},
        {"weights": np.ones(40)},
    ],
    ids=lambda options: next(iter(options)),
)
def test_an_invalid_model_option_is_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        SPARGLM("y ~ .", frame(*wide()), **options)


@pytest.mark.parametrize("method", METHODS)
def test_exposure_is_a_logarithmic_offset_and_a_constant_one_moves_the_intercept(method):
    y, x = wide(kind="poisson")
    time = np.linspace(1, 3, 40)
    exposed, offset = (
        getattr(SPARGLM.from_arrays(y, x, F.Poisson(), **given), method)(rng=0).params
        for given in ({"exposure": time}, {"offset": np.log(time) + 5})
    )
    assert_close(exposed.iloc[1:], offset.iloc[1:], 1e-4)
    assert exposed.iloc[0] == pytest.approx(offset.iloc[0] + 5, rel=1e-4)


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize(
    ("screening", "winsorize"),
    [
        (RidgeScreening(size=30), None),
        (RidgeScreening(size=30), 0.1),
        (MarginalScreening(size=30), None),
        (CorrelationScreening(size=30), None),
        (CorrelationScreening("spearman", size=30), None),
    ],
    ids=["ridge", "winsorized", "marginal", "pearson", "spearman"],
)
def test_frequency_weights_are_repeated_rows(kind, screening, winsorize):
    y, x = wide(kind=kind)
    counts, family = np.arange(40) % 4, family_of(kind)
    x[5, :9] = np.nan
    shared = {"missing": "mean", "winsorize": winsorize}
    weighted, repeated = (
        model.fit(screening=screening, projection=DataDrivenCW(6), rng=0)
        for model in (
            SPARGLM.from_arrays(y, x, family, freq_weights=counts, **shared),
            SPARGLM.from_arrays(y.repeat(counts), x.repeat(counts, axis=0), family, **shared),
        )
    )
    assert_close(weighted.screening_coef, repeated.screening_coef, 1e-3)
    assert_close(weighted.params, repeated.params, 1e-3)
    assert weighted.deviance == pytest.approx(repeated.deviance, rel=1e-3)
    assert weighted.null_deviance == pytest.approx(repeated.null_deviance)


@pytest.mark.parametrize("method", METHODS)
def test_rows_without_weight_count_for_nothing_and_weights_have_no_units(method):
    y, x = wide(50)
    weights = np.r_[np.linspace(1, 2, 40), np.zeros(10)]
    y[40:], x[40:] = 1e3, 1e3 * x[40:]
    padded, plain = (
        getattr(SPARGLM.from_arrays(y[:n], x[:n], var_weights=unit * weights[:n]), method)(rng=0)
        for n, unit in ((50, 1e6), (40, 1))
    )
    assert_close(padded.params, plain.params, 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_successes_and_failures_are_proportions_with_weights(method):
    data, rng = frame(*wide()), np.random.default_rng(0)
    trials = rng.integers(1, 9, 40)
    wins = rng.binomial(trials, 1 / (1 + np.exp(-data["y"])))
    counted = SPARGLM("y + f ~ .", data.assign(y=wins, f=trials - wins), F.Binomial())
    shares = SPARGLM("y ~ .", data.assign(y=wins / trials), F.Binomial(), var_weights=trials)
    assert_close(getattr(counted, method)(rng=0).params, getattr(shares, method)(rng=0).params)


def test_filling_with_means_is_filling_by_hand():
    data = frame(*wide(60))
    data.iloc[:, 1:] = data.iloc[:, 1:].mask(np.random.default_rng(0).random((60, 120)) < 0.05)
    filled = data.fillna(data[:40].mean())
    ours = SPARGLM("y ~ .", data[:40], missing="mean").fit(rng=0)
    expected = SPARGLM("y ~ .", filled[:40]).fit(rng=0)
    assert_close(ours.params, expected.params)
    assert_close(ours.predict(data[40:]), expected.predict(filled[40:]))


def test_winsorizing_is_clipping_by_hand_and_spares_indicators():
    data = frame(*wide(60))
    points = data[:40].quantile(np.linspace(0.1, 0.9, 17)).to_numpy().T
    clipped = data.clip(*rounded_quantiles(points, "outward").T[[0, -1]], axis=1)
    clipped["y"] = data["y"]
    clipped["x1"] = data["x1"] = 1.0 * (data["y"] >= data["y"][:40].nlargest(2).min())
    ours = SPARGLM("y ~ .", data[:40], winsorize=0.1).fit(rng=0)
    expected = SPARGLM("y ~ .", clipped[:40]).fit(rng=0)
    assert ours.screening_coef["x1"] != 0
    assert_close(ours.params, expected.params)
    assert_close(ours.predict(data[40:]), expected.predict(clipped[40:]))


def test_winsorizing_by_zero_clips_nothing():
    y, x = wide()
    zero, none = (SPARGLM.from_arrays(y, x, winsorize=w).fit(rng=0) for w in (0, None))
    assert zero.summary().as_text() == none.summary().as_text()
    assert_close(zero.predict(1.5 * x), linear(none.params, 1.5 * x))


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_column_that_is_constant_within_a_fold(method):
    y, x = wide()
    x[:, 0], x[:, 1], x[:, 3] = np.arange(40) == 0, 0.1, x[:, 2]
    results = getattr(SPARGLM.from_arrays(y, x), method)(cv=blocks(40, 4), rng=0)
    assert np.isfinite(results.cv_predictions).all()
    assert results.params.iloc[2] == 0


def test_the_overfitting_warning_gives_the_exact_leave_one_out_ratio():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=40), rng.normal(size=(40, 40))  # the peak of double descent
    with pytest.warns(OverfittingWarning, match="fit_adaptive") as caught:
        results = SPARGLM.from_arrays(y, x).fit(
            screening=RidgeScreening(deviance_ratio=0.999), rng=0
        )
    design = np.c_[np.ones(40), standardized(x)]
    ridge = np.diag(np.r_[0, np.full(40, 40 * results.screening_penalty)])
    hat = design @ np.linalg.solve(design.T @ design + ridge, design.T)
    ratio = np.mean(((y - hat @ y) / (1 - hat.diagonal())) ** 2) / y.var()
    (warning,) = caught
    assert f" {ratio:.3g} times" in str(warning.message)
    assert warning.filename == __file__


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("method", METHODS)
def test_an_ordinary_fit_is_silent_and_beats_the_mean(method, kind, capsys):
    y, x = wide(260, kind=kind)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = getattr(SPARGLM.from_arrays(y[:60], x[:60], family_of(kind)), method)(rng=0)
    assert results.converged
    assert np.mean((y[60:] - results.predict(x[60:])) ** 2) < y[60:].var()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("container", [np.array, pd.DataFrame, sparse.csc_array])
def test_constant_predictors_give_the_null_model_with_a_warning(method, container):
    y = wide()[0]
    with pytest.warns(UserWarning, match="null model"):
        results = getattr(SPARGLM.from_arrays(y, container(np.ones((40, 50)))), method)(rng=0)
    assert_close(results.params, np.r_[y.mean(), np.zeros(50)])


def test_collinear_unpenalized_terms_are_named():
    with pytest.raises(ValueError, match="collinear.*x1 \\+ x2"):
        SPARGLM("y ~ .", frame(*wide()), unpenalized="x1 + x2 + I(x1 + x2)")
