"""Filling, clipping and cross-validation on terms that are more than a plain column."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, KFold
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, load, metrics
from tests.oracles import quick_fit
from tests.support import METHODS, frame, wide


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return frame(*wide(60, 80)).assign(age=rng.uniform(20, 80, 60), site=[*"abc"] * 20)


def test_winsorizing_does_not_bend_a_spline(data):
    data["y"] = 2 * data["age"] + 0.01 * data["x1"]
    results = SPARGLM("y ~ x1", data, unpenalized="bs(age, df=6)", winsorize=0.05).fit(rng=0)
    assert_allclose(
        results.predict({"x1": [0] * 3, "age": [30, 60, 75]}), [60, 120, 150], atol=0.01
    )


def test_an_interaction_is_filled_factor_by_factor(data, tmp_path):
    data["y"] += 2 * data["age"] * (data["site"] == "a")
    data.loc[[3, 4], "age"] = np.nan
    by_hand = data.fillna({"age": data["age"].mean()})
    options = {"formula": "y ~ x1 + x2", "unpenalized": "age * site"}
    SPARGLM(data=data, missing="mean", **options).fit(rng=0).save(tmp_path / "model")
    results = load(tmp_path / "model")
    assert_allclose(results.predict(data), SPARGLM(data=by_hand, **options).fit(rng=0).fittedvalues)
    no_site = data.head(2).assign(site=[None, "b"])
    assert results.predict(no_site).isna().tolist() == [True, False]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("family", [F.Gaussian(), F.Binomial()], ids=["exact", "separated"])
def test_unpenalized_terms_that_explain_everything_give_the_null_model(data, method, family):
    data["y"] = data["age"] > 50 if isinstance(family, F.Binomial) else 2 * data["age"]
    with pytest.warns(UserWarning) as caught:
        results = quick_fit(SPARGLM("y ~ .", data, family, unpenalized="age"), method)
    messages = " ".join(str(warning.message) for warning in caught)
    assert "null model" in messages
    assert ("separation" in messages) == isinstance(family, F.Binomial)
    assert results.n_active == 0
    assert_allclose(results.fittedvalues, data["y"], atol=1e-6)


def test_a_rare_unpenalized_level_does_not_decide_the_blend():
    y, x = wide(400, 200, "binomial")
    rare = np.zeros((400, 1))
    rare[[*np.flatnonzero(y == 0)[:2], y.argmax()]] = 1
    model = SPARGLM.from_arrays(y[:100], x[:100], F.Binomial(), unpenalized=rare[:100])
    with_level = model.fit_adaptive(rng=0).predict(x[100:], unpenalized=rare[100:])
    without = SPARGLM.from_arrays(y[:100], x[:100], F.Binomial()).fit_adaptive(rng=0)
    errors = [metrics.mspe(y[100:], mu) for mu in (with_level, without.predict(x[100:]))]
    assert errors[0] == pytest.approx(errors[1], rel=0.04)


def test_groups_that_are_also_a_predictor_get_a_warning(data):
    with pytest.warns(UserWarning, match="also a predictor.*- site"):
        SPARGLM("y ~ .", data).fit_cv(groups="site", n_models=2, rng=0)


def test_the_names_given_to_bare_columns_are_matched():
    y, x = wide()
    results = SPARGLM.from_arrays(y, x).fit(rng=0)
    assert_allclose(results.predict(frame(y, x).iloc[:, :0:-1]), results.predict(x))
    assert_allclose(results.predict(pd.DataFrame(x)), results.predict(x))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1 + (1 | x2)", {}, "random effect"),
        ("y ~ . - HLA-A", {}, "backticks"),
        ("y ~ .", {"cv": GroupKFold(3)}, "cv=GroupKFold.*groups"),
        ("y ~ .", {"cv": KFold}, "cv must be"),
        ("y ~ .", {"measure": metrics.rmspe}, r"measure\(y, mu\).*train_mean"),
    ],
)
def test_habits_from_elsewhere_are_explained(data, formula, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SPARGLM(formula, data.rename(columns={"x9": "HLA-A"})).fit_cv(**options)
