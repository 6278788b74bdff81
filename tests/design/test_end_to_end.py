"""What each kind of input gets from the public model, through each of its fits."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal

import spar_glm
from spar_glm import SPARGLM

pytestmark = pytest.mark.filterwarnings("ignore::spar_glm.OverfittingWarning")

FITS = {
    "fit_adaptive": lambda model: model.fit_adaptive(cv=3, rng=0),
    "fit": lambda model: model.fit(n_models=5, rng=0),
    "fit_cv": lambda model: model.fit_cv(cv=3, n_models=5, rng=0),
}


@pytest.fixture(params=FITS)
def fit(request):
    return FITS[request.param]


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(1, 20, (45, 8)).astype(float)).add_prefix("x")
    frame["g"] = np.resize(["p", "q", "r"], 45)
    frame["y"] = 30 + frame.x0 - frame.x1 + 8 * (frame.g == "q") + rng.normal(size=45)
    return frame


def cube_root(x):
    return x ** (1 / 3)


def test_every_container_gives_the_fit_of_the_plain_matrix(fit, data):
    matrix = np.c_[data.iloc[:, :8], data.g == "q", data.g == "r"]
    expected = fit(SPARGLM.from_arrays(data.y.to_numpy(), matrix)).params.to_numpy()
    narrow = {f"x{j}": "int8" for j in range(8)}
    for frame in (
        data.astype(narrow),
        data.convert_dtypes(),
        data.astype(object),
        data.to_dict("list"),
    ):
        assert_allclose(fit(SPARGLM("y ~ .", frame)).params, expected, rtol=1e-6, atol=1e-9)
    written = "y ~ " + " + ".join(data.columns[:-1])
    assert_allclose(fit(SPARGLM(written, data)).params, expected, rtol=1e-6, atol=1e-9)


def test_odd_names_label_the_coefficients(fit, data):
    labels = ["3996.72", "HLA-A", "a b", "C", "np", 7, "=SUM(A1)", "Intercept", "Q", "class"]
    result = fit(SPARGLM("class ~ .", data.set_axis(labels, axis=1)))
    assert list(result.params.index) == ["Intercept", *labels[:7], "Intercept_", "Q[T.q]", "Q[T.r]"]
    assert_allclose(result.params, fit(SPARGLM("y ~ .", data)).params)


def test_predictions_follow_names_and_training_state(fit, data):
    result = fit(SPARGLM("y ~ . - x0 + center(x0) + cube_root(x2)", data, missing="drop"))
    new = data.iloc[[4, 1, 4], -2::-1].assign(extra="text")
    columns = {
        "Intercept": 1.0,
        "g[T.q]": 1.0,
        "g[T.r]": 0.0,
        "center(x0)": new.x0 - data.x0.mean(),
        "cube_root(x2)": np.cbrt(new.x2),
    }
    expected = new.assign(**columns)[result.params.index] @ result.params
    pd.testing.assert_series_equal(result.predict(new), expected, check_names=False)
    assert_allclose(result.predict(new.iloc[0]), expected.iloc[:1])
    assert_allclose(result.predict(new.iloc[0].to_dict()), expected.iloc[:1])
    assert len(result.predict(new.iloc[:0])) == 0
    assert result.predict(new.assign(x1=[1, np.nan, 1])).isna().tolist() == [False, True, False]
    with pytest.raises(ValueError, match="'x1'"):
        result.predict(new.drop(columns="x1"))
    with pytest.raises(ValueError, match="'new'"):
        result.predict(new.assign(g="new"))


def test_dropping_rows_equals_leaving_them_out(fit, data):
    holed = data.assign(x3=data.x3.where(data.index > 2))
    with pytest.warns(UserWarning, match="3 of 45 rows") as caught:
        model = SPARGLM("y ~ . + center(x3)", holed, missing="drop")
    assert caught[0].filename == __file__
    expected = fit(SPARGLM("y ~ . + center(x3)", data.iloc[3:]))
    pd.testing.assert_series_equal(fit(model).fittedvalues, expected.fittedvalues)


def test_mean_fills_new_rows_from_the_training_rows(fit, data):
    holed = data.assign(x0=data.x0.where(data.index > 2))
    result = fit(SPARGLM("y ~ .", holed, missing="mean"))
    assert result.nobs == 45
    assert_allclose(result.predict(holed[:3]), result.predict(data[:3].assign(x0=holed.x0.mean())))


def test_the_later_label_is_the_success(fit, data):
    high = data.y > data.y.median()
    family = sm.families.Binomial()
    labelled = fit(SPARGLM("y ~ .", data.assign(y=np.where(high, "sick", "healthy")), family))
    assert_allclose(labelled.params, fit(SPARGLM("y ~ .", data.assign(y=1 * high), family)).params)
    assert labelled.params["x0"] > 0
    assert "sick" in labelled.summary().as_text()


def test_counts_of_successes_equal_weighted_proportions(fit, data):
    counts = data.assign(y=data.y.round(), f=70 - data.y.round())
    shares = data.assign(y=counts.y / 70, n=70)
    family = sm.families.Binomial()
    assert_allclose(
        fit(SPARGLM("y + f ~ .", counts, family)).params,
        fit(SPARGLM("y ~ .", shares, family, var_weights="n")).params,
    )


def test_exposure_comes_from_the_new_data_or_the_argument(fit, data):
    data = data.assign(y=data.y.round(), t=np.resize([1.0, 1.1], 45))
    result = fit(SPARGLM("y ~ .", data, sm.families.Poisson(), exposure="t"))
    assert_allclose(result.predict(data.assign(t=2 * data.t)), 2 * result.fittedvalues)
    assert_allclose(result.predict(data, exposure=3 * data.t), 3 * result.fittedvalues)
    with pytest.raises(ValueError, match="exposure"):
        result.predict(data.drop(columns="t"))


def test_editing_the_frame_changes_nothing(fit, data):
    numbers = data.drop(columns="g").copy()
    expected = fit(SPARGLM("y ~ .", numbers.copy()))
    model = SPARGLM("y ~ .", numbers)
    numbers.iloc[:, :] = 0.0
    assert_allclose(fit(model).fittedvalues, expected.fittedvalues)


def test_stored_results_predict_the_same(fit, data, tmp_path):
    result = fit(SPARGLM("y ~ . + bs(x0, df=4) + cube_root(x1):g", data, unpenalized="center(x2)"))
    path = tmp_path / "model.spar"
    result.save(path)
    with pytest.raises(ValueError, match="cube_root"):
        spar_glm.load(path)
    loaded = spar_glm.load(path, functions={"cube_root": cube_root})
    for restored in loaded, pickle.loads(pickle.dumps(result)), copy.deepcopy(result):
        assert_array_equal(restored.predict(data), result.predict(data))
