import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spar_glm import SPARGLM
from spar_glm.sklearn import SPARClassifier, SPARRegressor
from tests.inference.cases import KINDS, data
from tests.oracles import assert_close
from tests.support import wide

Y, X = wide()
FRAME, KEPT = pd.DataFrame(X).add_prefix("gene "), [4, 119]
MASK = np.isin(np.arange(120), KEPT)


def fitted(x=X, unpenalized=KEPT, **options):
    return SPARRegressor(method="fit", unpenalized=unpenalized, random_state=0, **options).fit(x, Y)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_response_is_the_model_with_those_terms(kind):
    y, x, family = data(kind, p=120)
    model = SPARGLM.from_arrays(y, x[:, ~MASK], family, unpenalized=x[:, MASK])
    expected = np.asarray(model.fit_adaptive(cv=2, rng=0).params).T[..., -120:]
    classes = kind in ("binomial", "classes")
    estimator = SPARClassifier() if classes else SPARRegressor(family=family)
    estimator.set_params(unpenalized=KEPT, cv=2, random_state=0).fit(x, y)
    coef = estimator.coef_.squeeze()
    assert_close(coef[..., MASK], expected[..., :2])
    assert_close(coef[..., ~MASK], expected[..., 2:])
    linear = estimator.decision_function(x) if classes else estimator.predict(x)
    linear = np.log(linear) if kind in ("poisson", "dispersed") else linear
    assert_close(linear, x @ coef.T + estimator.intercept_)


@pytest.mark.parametrize(
    ("x", "given"),
    [
        (FRAME, ["gene 119", "gene 4"]),
        (FRAME, FRAME.columns[KEPT]),
        (FRAME, pd.Series(MASK, FRAME.columns)[::-1]),
        (FRAME.rename(columns={"gene 4": "Intercept", "gene 119": "a + b"}), KEPT),
        (pd.DataFrame(X, columns=np.arange(120)[::-1]), KEPT),
        (X, MASK),
        (X, (-1, 4)),
        (sparse.csr_array(X), np.array(KEPT)),
    ],
)
def test_every_way_to_choose_gives_one_fit(x, given):
    expected = fitted()
    estimator = clone(SPARRegressor(method="fit", unpenalized=given, random_state=0)).fit(x, Y)
    assert_close(estimator.coef_, expected.coef_)
    assert_close(estimator.predict(x), expected.predict(X))


def test_the_results_name_the_columns_as_in_x():
    assert_close(fitted().results_.params[["x5", "x6"]], fitted().coef_[[4, 5]])
    estimator = fitted(FRAME, "gene 4")
    assert_close(estimator.results_.params[FRAME.columns], estimator.coef_)
    assert_close(estimator.results_.predict(FRAME), estimator.predict(FRAME))
    with pytest.warns(UserWarning, match="feature names"):
        assert_close(estimator.predict(X), estimator.results_.predict(FRAME))


@pytest.mark.parametrize("given", [[], np.zeros(120, bool)])
def test_an_empty_choice_is_none(given):
    assert_array_equal(fitted(X, given).coef_, fitted(X, None).coef_)


@pytest.mark.parametrize("dtype", [bool, np.int8, np.float32])
def test_the_type_of_the_columns_does_not_matter(dtype):
    assert_close(fitted((X > 0).astype(dtype)).coef_, fitted(1.0 * (X > 0)).coef_, 1e-5)


def test_holes_in_the_chosen_columns_are_filled():
    holed = np.where(np.eye(40, 120), np.nan, X)
    filled = np.where(np.isnan(holed), np.nanmean(holed, axis=0), X)
    found = fitted(holed, missing="mean").predict(holed)
    assert_close(found, fitted(filled).predict(filled))


def test_a_constant_column_keeps_its_place_and_a_collinear_one_is_refused():
    x = X.copy()
    x[:, 4] = 0
    estimator = fitted(x)
    assert_close(estimator.predict(x), x @ estimator.coef_ + estimator.intercept_)
    x[:, 4] = 2 * x[:, 119]
    with pytest.raises(ValueError, match=r"collinear.*'x120'"):
        fitted(x)


def test_a_search_over_a_pipeline_finds_the_column_that_matters():
    y = Y + 10 * X[:, 7]
    pipeline = make_pipeline(StandardScaler(), SPARRegressor(random_state=0))
    grid = {"sparregressor__unpenalized": [None, ["gene 7"], ["gene 8"]]}
    search = GridSearchCV(pipeline.set_output(transform="pandas"), grid, cv=2).fit(FRAME, y)
    assert search.best_params_ == {"sparregressor__unpenalized": ["gene 7"]}
    alone = sm.OLS(y, sm.add_constant(X[:, 7] / X[:, 7].std())).fit().params[1]
    assert search.best_estimator_[-1].coef_[7] == pytest.approx(alone, rel=0.1)


@pytest.mark.parametrize(
    ("x", "given", "message"),
    [
        (FRAME, ["gene 4", "age"], "'age'.* not in"),
        (X, "age", "Names need a frame"),
        (X, [0, 120], "120 is out of bounds"),
        (X, -121, "-121 is out of bounds"),
        (X, [True, False], "mask of the 120 columns.* is 2"),
        (X, 1 * MASK, "mask must be boolean"),
        (X, range(120), "all columns"),
        (X, np.ones(120, bool), "all columns"),
        (X, [0.5], "names, positions or a boolean mask"),
        (FRAME, ["gene 4", 5], "names, positions or a boolean mask"),
        (X, X[:, :2], "names, positions or a boolean mask"),
    ],
)
def test_a_wrong_choice_is_refused(x, given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fitted(x, given)
