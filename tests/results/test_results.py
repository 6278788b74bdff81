import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, RidgeMember, SPARResults
from spar_glm._results.coefficients import _weighted_quantiles
from tests.oracles import assert_close, linear
from tests.support import METHODS, frame, model_of, wide


@pytest.fixture(scope="module")
def data():
    table = frame(*wide(50, kind="poisson")).assign(time=np.linspace(1, 2, 50))
    return table.set_axis([f"row {i}" for i in range(50)])


@pytest.fixture(scope="module", params=METHODS)
def results(request, data):
    options = {"exposure": "time", "unpenalized": "x1", "missing": "drop"}
    model = SPARGLM("y ~ .", data[:40], F.Poisson(), **options)
    return getattr(model, request.param)(rng=0)


def test_the_coefficients_are_the_weighted_members(results, data):
    assert list(results.params.index) == ["Intercept", *data.columns[1:-1]]
    assert results.intercept == results.params["Intercept"]
    assert results.model_params.shape == (121, results.n_models)
    assert_close(results.model_params @ results.model_weights, results.params)
    assert results.model_weights.sum() == pytest.approx(1)
    assert results.n_active == np.count_nonzero(results.params.iloc[2:])
    assert (results.nobs, type(results.family), type(results.model)) == (40, F.Poisson, SPARGLM)


def test_predictions_are_those_of_the_coefficients(results, data):
    x, offset = data.iloc[:, 1:-1].to_numpy(), np.log(data["time"].to_numpy())
    eta = linear(results.params, x) + offset
    assert_close(results.predict(data, which="linear"), eta)
    assert_close(results.predict(data), np.exp(eta))
    assert_close(results.predict(), np.exp(eta[:40]))
    assert_close(results.fittedvalues, np.exp(eta[:40]))
    members = results.predict_models(data)
    assert_close(members, np.exp(linear(results.model_params, x) + offset[:, None]))
    assert members.index.equals(data.index)
    assert results.fittedvalues.index.equals(data.index[:40])


def test_new_rows_are_matched_by_name(results, data):
    expected = results.predict(data)
    shuffled = data.drop(columns="y").iloc[[4, 2, 4], ::-1].assign(note="text")
    assert results.predict(shuffled).index.equals(shuffled.index)
    assert_close(results.predict(shuffled), expected.iloc[[4, 2, 4]])
    for row in (data.iloc[7], data.iloc[7].to_dict()):
        assert_close(results.predict(row), expected.iloc[[7]])
    assert results.predict(data[:0]).shape == (0,)
    assert len(results.get_prediction(data[:0]).summary_frame()) == 0


def test_a_hole_spoils_its_own_row_alone_and_infinity_is_an_error(results, data):
    leading, new = results.coef_table(1).index[0], data[:3].copy()
    new.loc["row 1", leading] = np.nan
    assert results.predict(new).isna().tolist() == [False, True, False]
    with pytest.raises(ValueError, match=f"infinite.*'{leading}'"):
        results.predict(new.fillna(np.inf))
    with pytest.raises(ValueError, match=leading):
        results.predict(new.drop(columns=leading))


def test_the_exposure_comes_from_the_column_or_the_argument(results, data):
    without = data.drop(columns="time")
    assert_close(results.predict(without, exposure=2 * data["time"]), 2 * results.predict(data))
    with pytest.raises(ValueError, match="exposure"):
        results.predict(without)


@pytest.mark.parametrize("name", ["bse", "pvalues", "conf_int"])
def test_inference_is_refused_with_an_alternative(results, name):
    with pytest.raises(AttributeError, match=f"no '{name}': .*Use"):
        getattr(results, name)


def test_an_error_inside_a_property_is_not_hidden(results, monkeypatch):
    monkeypatch.setattr(SPARResults, "params", property(lambda self: self.family.misspelt))
    with pytest.raises(AttributeError, match="'Poisson' object has no attribute 'misspelt'"):
        _ = results.params
    with pytest.raises(AttributeError, match="'SPARResults' object has no attribute 'parms'"):
        _ = results.parms


def test_editing_what_was_returned_changes_nothing(results):
    for name in ("params", "model_params", "model_weights", "fittedvalues", "screening_coef"):
        value = getattr(results, name)
        before = value.copy()
        value.iloc[:] = 0
        assert getattr(results, name).equals(before)


def test_the_summary_names_the_leading_predictors_in_all_formats(results):
    summary = results.summary(top=3)
    assert isinstance(summary, sm.iolib.summary.Summary)
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert all(name in text for name in ["Intercept", *results.coef_table(3).index])


def test_the_coefficient_table():
    model, _, x = model_of()
    results = model.fit(rng=0)
    table, members = results.coef_table(), results.model_params
    expected = pd.DataFrame(
        {
            "coef": members.mean(axis=1),
            "std_coef": results.params * np.r_[np.nan, x.std(axis=0, ddof=1)],
            "share_used": (members != 0).mean(axis=1),
            "share_positive": (members > 0).mean(axis=1),
            "sd": members.std(axis=1),
            "q05": members.quantile(0.05, axis=1),
            "q25": members.quantile(0.25, axis=1),
            "median": members.median(axis=1),
            "q75": members.quantile(0.75, axis=1),
            "q95": members.quantile(0.95, axis=1),
        }
    )
    assert_close(table, expected.loc[table.index], 1e-10)
    assert len(table) == 121
    assert table["std_coef"].iloc[1:].abs().is_monotonic_decreasing
    assert results.coef_table(5).equals(table[1:6])
    assert_array_equal(results.model_weights, np.full(20, 1 / 20))


@pytest.mark.parametrize("family", [F.Poisson(), F.Gamma(sm.families.links.Log())])
def test_residuals_and_deviances_are_those_of_statsmodels(family):
    y, x = wide(p=3, kind="poisson")
    extras = {"offset": np.linspace(0, 1, 40), "var_weights": np.linspace(2, 1, 40)}
    extras["freq_weights"] = 1 + np.arange(40) % 3
    model = SPARGLM.from_arrays(y + 1, x, family, **extras)
    ours = model.fit(draws=[(range(3), np.eye(3))], member=RidgeMember(0), threshold=0)
    theirs = sm.GLM(y + 1, sm.add_constant(x), family, **extras).fit(tol=1e-13)
    for name in ("fittedvalues", "resid_response", "resid_pearson", "resid_deviance", "deviance"):
        assert_close(getattr(ours, name), getattr(theirs, name), 1e-6)
    null = sm.GLM(y + 1, np.ones(40), family, **extras).fit(tol=1e-13)
    assert ours.null_deviance == pytest.approx(null.deviance)
    assert ours.nobs == theirs.nobs


def test_editing_the_training_frame_afterwards_changes_nothing():
    data = frame(*wide())
    results = SPARGLM("y ~ .", data).fit_cv(cv=3, rng=0)

    def figures():
        return np.r_[
            results.predict(), results.resid_response, results.select(rule="1se").predict()
        ]

    before = figures()
    data.iloc[:, :] = 0.0
    assert_array_equal(figures(), before)


def test_an_array_of_the_wrong_width():
    model, _, x = model_of()
    with pytest.raises(ValueError, match="119.*120|120.*119"):
        model.fit(rng=0).predict(x[:, 1:])


def test_light_members_do_not_pull_the_quantiles_from_a_heavy_one():
    quantiles = _weighted_quantiles(np.array([[-9.0, -5, 1]]), np.array([0.005, 0.01, 0.985]))
    assert (quantiles > 0.8).all()
