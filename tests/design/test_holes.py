"""Missing values under the default policy, in training and in new rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import spar_glm
from spar_glm import SPARGLM, ExtrapolationWarning


def study(n=60, p=12):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(5, 1, size=(n, p))).add_prefix("g")
    data["site"], data["age"] = rng.choice(list("abc"), n), rng.normal(50, 9, n)
    noise = 0.3 * rng.normal(size=n) + (data["site"] == "b")
    return data.assign(y=data.iloc[:, :6].sum(axis=1) + noise)


def blend(model, **options):
    return model.fit_adaptive(cv=3, rng=0, **options)


@pytest.mark.parametrize("make", [np.asarray, sparse.csc_matrix])
def test_complete_data_are_not_cleaned_and_give_the_same_fit(make):
    data = study()
    auto, drop = (
        SPARGLM.from_arrays(data["y"], make(data.iloc[:, :12]), **policy)
        for policy in ({}, {"missing": "drop"})
    )
    assert not auto._problem.scaler(auto._problem.rows).cleans
    assert_array_equal(blend(auto).params, blend(drop).params)


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("options", [{}, {"winsorize": 0.1}, {"transform": "rank"}])
def test_a_new_hole_is_filled_although_training_had_none(options, nonlinear):
    data = study()
    new = data[:5].assign(g1=[np.nan, 5, 5, np.nan, 40])
    auto, mean = (
        blend(SPARGLM("y ~ .", data, **options, **policy), nonlinear=nonlinear)
        for policy in ({}, {"missing": "mean"})
    )
    found, expected = (own.predict(new, extrapolate=False) for own in (auto, mean))
    assert found.notna().all()
    assert_allclose(found, expected)
    assert auto.diagnose(new)["n_filled"].tolist() == [1, 0, 0, 1, 0]


def test_factors_and_derived_terms_lose_no_row(tmp_path):
    data = study()
    data.loc[:2, "site"], data.loc[3:4, "g0"], data.loc[5, "age"] = None, np.nan, np.nan
    model = SPARGLM("y ~ . + np.log(g0) + I(age > 50) + cr(age, df=3) + site:g0", data)
    assert model.nobs == 60
    blend(model).save(tmp_path / "fit")
    results = spar_glm.load(tmp_path / "fit")
    assert "Values filled: 6" in " ".join(results.summary().as_text().split())
    by_level = [results.predict(data[:3].assign(site=level)) for level in "abc"]
    shares = data["site"].value_counts(normalize=True).sort_index()
    assert_allclose(results.predict(data[:3]), shares.to_numpy() @ np.array(by_level))


@pytest.mark.parametrize("options", [{}, {"transform": "rank"}, {"winsorize": 0.1}])
def test_empty_columns_get_no_coefficient(options):
    data = study().assign(empty=np.nan, text=None, once=[3.0] + [np.nan] * 59)
    data["labels"] = pd.Categorical([None] * 60, ["u", "v"])
    results = blend(SPARGLM("y ~ . + center(empty) + empty:site", data, **options))
    names = ["empty", "text", "once", "labels", "center(empty)", "empty:site[T.b]"]
    assert not results.params[names].any()
    assert_allclose(results.predict(study()), results.fittedvalues)
    with pytest.raises(ValueError, match="Every value is missing.*join"):
        SPARGLM("y ~ empty + text + site", data)


@pytest.mark.parametrize("role", ["unpenalized", "offset", "var_weights", "groups", "time"])
def test_other_holes_drop_their_row(role):
    data = study()
    data.loc[7, "age"], data.loc[8, "g0"] = np.nan, np.nan
    with pytest.warns(UserWarning, match="1 of 60 rows have missing values"):
        assert SPARGLM("y ~ .", data, **{role: "age"}).nobs == 59


def test_an_unpenalised_term_is_not_filled_in_new_rows():
    data = study()
    data.loc[8, "g0"] = np.nan
    results = blend(SPARGLM("y ~ .", data, unpenalized="age"))
    with pytest.warns(ExtrapolationWarning, match="lack an unpenalised term"):
        assert results.predict(data[:2].assign(age=[np.nan, 50])).isna().tolist() == [True, False]


def test_new_data_need_only_the_columns_in_use():
    data = study(p=200)
    results = SPARGLM("y ~ . - site", data).fit(cv=None, threshold=0.2, rng=0)
    used = results.params.index[1:][results.params[1:] != 0]
    assert 0 < len(used) < 100
    assert_allclose(results.predict(data[used]), results.predict(data))
    with pytest.raises(ValueError, match="lacks columns that the fit uses"):
        results.predict(data[used[1:]])


def test_a_row_without_a_block_gets_no_prediction_of_any_kind():
    data = study().drop(columns="site")
    blocks = {"protein": ["g0", "g1"]}
    results = blend(SPARGLM("y ~ .", data, blocks=blocks))
    new = data[:3].copy()
    new.loc[1, ["g0", "g1"]] = np.nan
    for call in (
        results.predict,
        results.predict_models,
        results.explain,
        lambda rows: results.predict(rows, which="penalized"),
        lambda rows: results.get_prediction(rows).summary_frame(alpha=0.2),
    ):
        with pytest.warns(ExtrapolationWarning, match=r"without_blocks\('protein'\)"):
            found = np.isnan(np.array(call(new)).reshape(3, -1))
        assert found[1].all() and not found[[0, 2]].any()


@pytest.mark.filterwarnings("ignore:.*were filled")
@pytest.mark.parametrize("formula", ["y ~ .", "y ~ arm:."])
def test_holes_count_by_their_effect(formula):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(80, 200))).add_prefix("g").assign(arm=1.0)
    data["y"] = 3 * data["g0"] + 0.5 * rng.normal(size=80)
    results, new = blend(SPARGLM(formula, data)), data[:2].copy()
    new.loc[0, "g0"], new.loc[1, "g1":"g199"] = np.nan, np.nan
    with pytest.warns(ExtrapolationWarning, match="lack most of.*They miss '(arm:)?g0'"):
        found = results.predict(new)
    assert np.isnan(found[0]) and found[1] == pytest.approx(3 * new["g0"][1], abs=0.5)


def test_many_small_effects_count_if_they_go_together():
    rng = np.random.default_rng(0)
    z, own = rng.normal(size=(2, 120))
    x = np.c_[z[:, None] + rng.normal(size=(120, 300)), own]
    results = blend(SPARGLM.from_arrays(z + 0.4 * own + 0.1 * rng.normal(size=120), x))
    new = x[:2].copy()
    new[0, :280], new[1, 300] = np.nan, np.nan
    with pytest.warns(ExtrapolationWarning, match="lack most of"):
        assert np.isnan(results.predict(new)).tolist() == [True, False]
