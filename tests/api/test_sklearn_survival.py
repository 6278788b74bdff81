import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from spar_glm.families import Cox
from spar_glm.sklearn import SPARRegressor
from tests.oracles import assert_close
from tests.support import wide

SIGNAL, X = wide(60)
TIME, EVENT = np.ceil(10 * np.exp(-SIGNAL / SIGNAL.std())), np.arange(60) % 4 > 0
Y = np.rec.fromarrays([EVENT, TIME], names="status,days")
COUNTS = np.arange(60) % 3
QUICK = {"method": "fit", "cv": 2, "n_models": 2}
CURVES = ["predict_survival_function", "predict_cumulative_hazard_function"]


def cox(**options):
    return SPARRegressor(family=Cox(), random_state=0, **options)


@pytest.mark.parametrize("dtype", [int, float, object, "Int64"])
@pytest.mark.parametrize("order", [["status", "days"], ["days", "status"]])
def test_a_record_array_may_code_its_events_as_0_and_1(order, dtype):
    frame = pd.DataFrame({"status": pd.Series(1 * EVENT).astype(dtype), "days": TIME.astype(int)})
    y, expected = frame[order].to_records(index=False), cox(**QUICK).fit(X, Y)
    estimator = SPARRegressor(random_state=0, **QUICK).fit(X, y)
    assert_array_equal(estimator.coef_, expected.coef_)
    assert estimator.score(X, y) == expected.score(X, Y)


def test_other_record_arrays_are_refused():
    frame = pd.DataFrame({"status": 1 + EVENT, "days": TIME})
    with pytest.raises(ValueError, match=r"event in 'y' must be 0/1.*holds 1, 2"):
        SPARRegressor().fit(X, frame.to_records(index=False))
    with pytest.raises(ValueError, match=r"an event and a time.*index=False"):
        SPARRegressor().fit(X, frame.to_records())


def test_times_in_another_order_warn():
    y = pd.DataFrame({"time": TIME, "event": EVENT}).sort_values("time")
    with pytest.warns(UserWarning, match="y has the row labels of X in another order"):
        estimator = cox().fit(pd.DataFrame(X), y)
    with pytest.warns(UserWarning, match="y has the row labels of X in another order"):
        estimator.score(pd.DataFrame(X), y)


def test_the_concordance_takes_the_weights_of_fit():
    estimator = cox().fit(X[:30], Y[:30])
    assert_close(estimator.score(X, Y, 2.0), estimator.score(X, Y))
    holed = np.c_[np.where(COUNTS, TIME, np.nan), EVENT]
    repeated = estimator.score(X.repeat(COUNTS, 0), Y.repeat(COUNTS))
    assert_close(estimator.score(X, holed, COUNTS), repeated)
    for weights, message in (
        (-1, "negative"),
        (np.nan, "finite"),
        (0, "zero"),
        ([1, 2], "2 rows, but the predictors have 60"),
    ):
        with pytest.raises(ValueError, match=message):
            estimator.score(X, Y, weights)


@pytest.mark.parametrize("options", [QUICK, {"method": "fit_adaptive", "cv": 2, "unpenalized": 5}])
def test_risks_are_centred_whatever_the_origin_of_the_columns(options):
    estimator = cox(**options).fit(X + 8, Y, sample_weight=COUNTS)
    risks = estimator.predict(X + 8)
    assert risks @ COUNTS == pytest.approx(0, abs=1e-8)
    assert_close(risks, (X + 8) @ estimator.coef_ + estimator.intercept_)
    assert_close(estimator.results_.predict(which="linear"), (X + 8) @ estimator.coef_)
    assert_close(*(cross_val_predict(cox(**options), x, Y, cv=2) for x in (X, X + 8)), 1e-5)


@pytest.mark.parametrize(
    "options", [{}, {"transform": "rank"}, {"method": "fit_adaptive", "cv": 3, "nonlinear": True}]
)
@pytest.mark.filterwarnings("ignore:After fit")
def test_the_curves_are_those_of_the_results(options):
    x = X + 1000
    holed = np.where(COUNTS[:, None], x, np.nan)
    estimator = cox(**options).fit(holed, Y, sample_weight=COUNTS)
    estimator = pickle.loads(pickle.dumps(estimator))
    times = np.unique(TIME[COUNTS > 0])
    curves = estimator.results_.predict_survival(x, times)
    assert_array_equal(estimator.unique_times_, times)
    hazards = estimator.predict_cumulative_hazard_function(x, return_array=True)
    assert_close(np.exp(-hazards), curves)
    assert_close(estimator.predict_survival_function(x, return_array=True), curves)
    asked = [0, 7.5, times[3], times[-1], 1e6]
    expected = estimator.results_.predict_survival(x, asked)
    found = [curve(asked) for curve in estimator.predict_survival_function(x)]
    np.testing.assert_allclose(found, expected, atol=1e-9)
    (curve,) = estimator.predict_cumulative_hazard_function(x[:1])
    assert_close(np.exp([-curve(t) for t in asked[:-1]]), expected[0, :-1])
    assert np.isnan(curve(1e6))
    assert_close(curve(curve.x), curve.y)
    with pytest.raises(ValueError, match="negative"):
        curve(-1)


def test_only_cox_has_curves():
    estimator, names = SPARRegressor(random_state=0), [*CURVES, "unique_times_"]
    assert [hasattr(cox(), name) for name in names] == [True, True, False]
    assert not any(hasattr(estimator, name) for name in names)
    estimator.fit(X, Y)
    assert all(hasattr(estimator, name) for name in names)
    estimator.fit(X, TIME)
    assert not any(hasattr(estimator, name) for name in names)


def test_scikit_survival_takes_the_curves_through_a_pipeline():
    metrics = pytest.importorskip("sksurv.metrics")
    linear = pytest.importorskip("sksurv.linear_model")
    pipeline = make_pipeline(StandardScaler(), cox()).fit(X, Y)
    risks = pipeline.predict(X)
    breslow = linear.coxph.BreslowEstimator().fit(risks, EVENT, TIME)
    assert_array_equal(pipeline[-1].unique_times_, breslow.unique_times_)
    expected = [curve.y for curve in breslow.get_survival_function(risks)]
    assert_close(pipeline.predict_survival_function(X, return_array=True), expected)
    scorer = metrics.as_integrated_brier_score_scorer(pipeline, times=[6, 10, 15])
    search = GridSearchCV(scorer, {"estimator__sparregressor__threshold": [1e3, 0]}, cv=2)
    ended = np.rec.fromarrays([EVENT & (TIME < 20), np.minimum(TIME, 20)])
    assert search.fit(X, ended).best_params_ == {"estimator__sparregressor__threshold": 0}
    assert -0.25 < search.best_score_ < 0
