import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import clone, config_context
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import check_estimator
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import SPARGLM, DataDrivenCW, RidgeScreening, families
from spar_glm.sklearn import SPARClassifier, SPARRegressor
from tests.oracles import assert_close
from tests.support import METHODS, frame, wide

EXPECTED_FAILURES = {
    f"check_sample_weight_equivalence_on_{kind}_data": "sizes and folds depend on the row count"
    for kind in ("dense", "sparse")
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        SPARRegressor(),
        SPARRegressor(method="fit", n_models=3, family=F.Poisson(), missing="mean"),
        SPARClassifier(method="fit", n_models=3, transform="rank"),
        SPARClassifier(method="fit", n_models=3, link=L.CLogLog(), unpenalized=[0]),
    ],
    ids=["default", "poisson", "classes", "cloglog"],
)
def test_scikit_learns_own_checks(estimator):
    expected = dict(EXPECTED_FAILURES)
    if get_tags(estimator).target_tags.positive_only:
        expected["check_regressor_multioutput"] = "it passes negative responses all the same"
    checks = check_estimator(estimator, expected_failed_checks=expected, on_fail=None)
    assert not [check for check in checks if check["status"] == "failed"]
    assert sum(check["status"] == "passed" for check in checks) > 40


@pytest.mark.parametrize("method", METHODS)
def test_the_regressor_is_the_model(method):
    y, x = wide(kind="poisson")
    weights = 1 + np.arange(40) % 3
    model = SPARGLM.from_arrays(y, x, F.Poisson(), freq_weights=weights, winsorize=0.05)
    options = {} if method == "fit" else {"cv": 3, "groups": np.arange(40) // 2}
    expected = getattr(model, method)(rng=3, **options)
    groups = options.pop("groups", None)
    estimator = SPARRegressor(
        method=method, family=F.Poisson(), winsorize=0.05, random_state=3, **options
    ).fit(x, y, sample_weight=weights, groups=groups)
    assert_array_equal(np.r_[estimator.intercept_, estimator.coef_], expected.params)
    assert_array_equal(estimator.predict(x), expected.predict(x))
    assert method == "fit" or estimator.results_.cv_score == expected.cv_score


@pytest.mark.parametrize("method", ["fit", "fit_adaptive"])
def test_the_classifier_models_the_later_label(method):
    y, x = wide(kind="binomial")
    labels = np.where(y == 1, "ill", "healthy")
    estimator = SPARClassifier(method=method, random_state=0).fit(x, labels)
    expected = getattr(SPARGLM.from_arrays(y, x, F.Binomial()), method)(rng=0).predict(x)
    assert list(estimator.classes_) == ["healthy", "ill"]
    assert_close(estimator.predict_proba(x), np.c_[1 - expected, expected])
    assert_close(estimator.decision_function(x), x @ estimator.coef_[0] + estimator.intercept_)
    assert_array_equal(estimator.predict(x) == "ill", expected > 0.5)


def test_an_asymmetric_link_still_decides_at_one_half():
    y, x = wide(400, kind="binomial")
    estimator = SPARClassifier(link=L.CLogLog(), random_state=0).fit(x[:40], y[:40])
    chance = estimator.predict_proba(x)[:, 1]
    assert ((chance > 0.5) & (chance < 0.63)).any()
    assert_array_equal(estimator.decision_function(x) > 0, chance > 0.5)
    assert_array_equal(estimator.predict(x), chance > 0.5)


def test_with_fixed_sizes_weights_are_repeated_rows():
    y, x = wide()
    counts = np.arange(40) % 4
    estimator = SPARRegressor(
        method="fit", screening=RidgeScreening(size=30), projection=DataDrivenCW(5), random_state=0
    )
    weighted = estimator.fit(x, y, sample_weight=counts).predict(x)
    assert_close(estimator.fit(x.repeat(counts, 0), y.repeat(counts)).predict(x), weighted, 1e-4)


def test_frames_keep_their_names_and_rows_are_matched_by_position():
    y, x = wide()
    table, weights = frame(y, x).drop(columns="y").add_prefix("gene "), np.linspace(1, 2, 40)
    shuffled = pd.Series(weights, index=np.arange(40)[::-1])
    estimator = SPARRegressor(random_state=0).fit(table, y, sample_weight=shuffled)
    expected = SPARRegressor(random_state=0).fit(x, y, sample_weight=weights).predict(x)
    assert list(estimator.results_.params.index[1:]) == list(table)
    assert_close(estimator.predict(table), expected)
    with pytest.warns(UserWarning, match="feature names"):
        assert_close(estimator.predict(sparse.csr_array(x)), expected)


def test_sparse_input_gives_the_dense_fit():
    y, x = wide()
    x[np.abs(x) < 2] = 0
    dense, thin = (SPARRegressor(random_state=0).fit(m, y) for m in (x, sparse.coo_matrix(x)))
    assert_close(thin.predict(sparse.csr_array(x)), dense.predict(x))


def test_a_search_over_a_pipeline():
    y, x = wide(60)
    pipeline = make_pipeline(StandardScaler(), SPARRegressor(method="fit", random_state=0))
    grid = {"sparregressor__threshold": [1e3, 0]}
    search = GridSearchCV(pipeline, grid, cv=KFold(3)).fit(x, y)
    assert search.best_params_ == {"sparregressor__threshold": 0}
    assert search.cv_results_["mean_test_score"][0] < 0 < 0.5 < search.best_score_


@pytest.mark.parametrize("estimator", [SPARRegressor, SPARClassifier])
def test_selecting_features(estimator):
    x = np.random.default_rng(0).normal(size=(100, 150))
    y = 1.0 * (x[:, 4] - x[:, 9] > 0)
    selector = SelectFromModel(estimator(random_state=0), max_features=2).fit(x, y)
    assert_array_equal(selector.get_support(indices=True), [4, 9])


@pytest.mark.parametrize(
    ("estimator", "arguments", "message"),
    [
        (SPARRegressor(n_models=5), {}, "the default, takes no n_models.*pass method='fit'"),
        (SPARRegressor().set_params(screening__size=5), {}, "takes no screening.*method='fit'"),
        (SPARRegressor(rule="1se"), {}, "takes no rule"),
        (SPARRegressor(method="fit"), {"groups": np.arange(40)}, "takes no groups"),
        (SPARClassifier(method="fit_adaptive", n_models=5), {}, "takes no n_models"),
        (SPARClassifier(method="fit", nonlinear=True), {}, "takes no nonlinear.*'fit_adaptive'"),
        (SPARRegressor(nonlinear="yes"), {}, "nonlinear must be"),
        (SPARRegressor(transform="log"), {}, "transform must be"),
        (SPARRegressor(family=families.Multinomial()), {}, "SPARClassifier"),
        (SPARRegressor(family=families.Cox()), {}, "a time and an event"),
        (SPARRegressor(method="cv"), {}, "method must be"),
        (SPARRegressor(missing="drop"), {}, "missing must be"),
        (SPARRegressor(family="poisson"), {}, "family must be"),
        (SPARClassifier(link="probit"), {}, "link must be"),
        (SPARRegressor(), {"sample_weight": -np.ones(40)}, "negative"),
    ],
)
def test_options_that_do_not_apply_are_errors(estimator, arguments, message):
    y, x = wide(kind="binomial")
    with pytest.raises((TypeError, ValueError), match=message):
        estimator.fit(x, y, **arguments)


def test_the_extras_are_not_imported_and_a_missing_one_says_what_to_install():
    script = f"""
import sys
import spar_glm

data = spar_glm.datasets.simulate(n=30, p=50, rng=0).train
for method in {METHODS}:
    getattr(spar_glm.SPARGLM("y ~ .", data), method)(rng=0).predict(data)
print(sorted(set(sys.modules) & {{"sklearn", "matplotlib", "dask", "distributed", "pooch"}}))
sys.modules["sklearn"] = None
try:
    import spar_glm.sklearn
except ImportError as error:
    print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    imported, message = done.stdout.splitlines()
    assert imported == "[]"
    assert "Install scikit-learn" in message


def test_nested_parameters():
    y, x = wide()
    screening = RidgeScreening(0.9)
    estimator = SPARRegressor(method="fit", screening=screening, random_state=0)
    assert estimator.get_params()["screening__deviance_ratio"] == 0.9
    estimator.set_params(screening__deviance_ratio=0.5, projection__dimension=5)
    assert (estimator.screening, screening) == (RidgeScreening(0.5), RidgeScreening(0.9))
    assert estimator.projection == DataDrivenCW(dimension=5)
    with pytest.raises(ValueError, match="'ratio'.*deviance_ratio"):
        estimator.set_params(screening__ratio=0.5)
    quick = SPARRegressor(method="fit", random_state=0)
    nested, whole = (
        GridSearchCV(make_pipeline(clone(quick)), grid, cv=2).fit(x, y).cv_results_
        for grid in (
            {"sparregressor__screening__deviance_ratio": [0.5, 0.9]},
            {"sparregressor__screening": [RidgeScreening(0.5), screening]},
        )
    )
    assert_array_equal(nested["mean_test_score"], whole["mean_test_score"])


def test_a_sparse_frame_keeps_its_names():
    y, x = wide()
    table = pd.DataFrame(x * (x > 0)).add_prefix("g")
    stored = table.astype(pd.SparseDtype(float, 0))
    estimator = SPARRegressor(random_state=0).fit(stored, y)
    assert list(estimator.results_.params.index[1:]) == list(table)
    assert_close(
        estimator.predict(stored), SPARRegressor(random_state=0).fit(table, y).predict(table)
    )


@pytest.mark.parametrize("method", ["fit", "fit_adaptive"])
def test_routed_groups_reach_the_methods_that_have_folds(method):
    y, x = wide()
    groups, estimator = np.arange(40) // 4, SPARRegressor(method=method, random_state=0)
    with config_context(enable_metadata_routing=True):
        found = cross_validate(
            estimator, x, y, cv=GroupKFold(2), params={"groups": groups}, return_estimator=True
        )
    train, _ = next(GroupKFold(2).split(x, y, groups))
    estimator.fit(x[train], y[train], groups=None if method == "fit" else groups[train])
    assert_array_equal(found["estimator"][0].coef_, estimator.coef_)


@pytest.mark.parametrize("kind", [SPARRegressor, SPARClassifier])
@pytest.mark.parametrize("method", METHODS)
def test_routed_groups_follow_the_method_that_a_search_sets(kind, method):
    y, x = wide(kind="binomial")
    groups, options = np.arange(40) // 4, {"method": method, "cv": None if method == "fit" else 3}
    start = kind(method="fit_cv" if method == "fit" else "fit", random_state=0)
    grid = {f"{kind.__name__.lower()}__{name}": [value] for name, value in options.items()}
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(make_pipeline(start), grid, cv=GroupKFold(2), error_score="raise")
        found = search.fit(x, y, groups=groups).best_estimator_[-1]
    direct = kind(random_state=0, **options).fit(x, y, groups=None if method == "fit" else groups)
    assert_array_equal(found.coef_, direct.coef_)
    assert found.results_.cv_score == direct.results_.cv_score


@pytest.mark.parametrize("kind", [SPARRegressor, SPARClassifier])
def test_score_takes_what_fit_takes(kind):
    y, x = wide(80, kind="binomial")
    estimator, counts = kind(random_state=0).fit(x[:20], y[:20]), np.arange(80) % 3
    assert_close(estimator.score(x, y, 2), estimator.score(x, y))
    repeated = estimator.score(x.repeat(counts, 0), y.repeat(counts))
    assert_close(estimator.score(x, np.where(counts, y, np.nan), counts), repeated)
    with pytest.warns(UserWarning, match="another order"):
        estimator.score(pd.DataFrame(x), pd.Series(y)[::-1])


@pytest.mark.parametrize(
    "dtype", ["string", "category", "object", "boolean", "Int64", "Float64", list]
)
def test_a_missing_label_is_refused_unless_it_has_no_weight(dtype):
    y, x = wide(kind="binomial")
    y = pd.Series(y if dtype in ("boolean", "Int64", "Float64") else np.where(y, "b", "a"))
    hole = np.arange(40) == 3
    y = y.mask(hole).tolist() if dtype is list else y.astype(dtype).mask(hole)
    with pytest.raises(ValueError, match="missing values, in the rows at positions 3"):
        SPARClassifier().fit(x, y)
    weighted = SPARClassifier(method="fit", random_state=0).fit(x, y, sample_weight=~hole)
    dropped = SPARClassifier(method="fit", random_state=0).fit(x[~hole], pd.Series(y)[~hole])
    assert_array_equal(weighted.classes_, dropped.classes_)
    assert_close(weighted.coef_, dropped.coef_)


@pytest.mark.parametrize("method", METHODS)
def test_a_class_of_two_rows_is_in_every_outer_fold(method):
    y, x = wide(60)
    labels = np.r_[[2, 2], y[2:] > np.median(y)]
    estimator = SPARClassifier(method=method, cv=None if method == "fit" else 3, random_state=0)
    found = cross_validate(estimator, x, labels, cv=2, error_score="raise", return_estimator=True)
    assert found["test_score"].min() > 0.6
    for fitted in found["estimator"]:
        assert list(fitted.classes_) == [0, 1, 2]
        assert 0 < fitted.predict_proba(x)[:, 2].mean() < 0.1


def test_labels_that_are_mostly_single_are_refused():
    with pytest.raises(ValueError, match="only one row of the classes"):
        SPARClassifier().fit(wide()[1], np.maximum(np.arange(40), 25))


def test_a_number_as_sample_weight():
    y, x = wide()
    one, each = (SPARRegressor(random_state=0).fit(x, y, sample_weight=w) for w in (2, [2] * 40))
    assert_array_equal(one.coef_, each.coef_)


def test_rows_of_weight_zero_add_no_class_and_no_hole():
    y, x = wide(kind="binomial")
    y[:2], x[2, 0] = (2, np.nan), np.nan
    estimator = SPARClassifier(method="fit", random_state=0).fit(
        x, y, sample_weight=np.arange(40) > 2
    )
    assert list(estimator.classes_) == [0, 1]
    assert_close(
        estimator.coef_, SPARClassifier(method="fit", random_state=0).fit(x[3:], y[3:]).coef_
    )


def test_a_hole_names_the_option_that_fills_it():
    y, x = wide()
    fitted = SPARRegressor(method="fit", n_models=2, random_state=0).fit(x, y)
    for holed in np.where(x > 2, np.nan, x), np.ma.masked_greater(x, 2):
        with pytest.raises(ValueError, match=r'contains NaN.*missing="mean"'):
            SPARRegressor().fit(holed, y)
        with pytest.raises(ValueError, match=r'contains NaN.*missing="mean"'):
            fitted.predict(holed)


def test_labels_in_another_order_warn():
    y, x = wide()
    with pytest.warns(UserWarning, match="y has the row labels of X in another order"):
        SPARRegressor().fit(pd.DataFrame(x), pd.Series(y)[::-1])


def test_many_classes_are_the_multinomial_model():
    y, x = wide()
    labels = np.array(["low", "mid", "high"])[pd.qcut(y, 3, labels=False)]
    estimator = SPARClassifier(random_state=0).fit(x, labels)
    expected = SPARGLM.from_arrays(labels, x, families.Multinomial()).fit_adaptive(rng=0)
    assert list(estimator.classes_) == list(estimator.results_.classes) == ["high", "low", "mid"]
    assert_array_equal(estimator.predict_proba(x), expected.predict(x))
    assert_array_equal(estimator.predict(x), expected.predict(x, which="class"))
    assert_close(estimator.decision_function(x), x @ estimator.coef_.T + estimator.intercept_)
    with pytest.raises(ValueError, match="Leave link as None"):
        SPARClassifier(link=L.Probit()).fit(x, labels)


def test_many_outputs_are_one_model():
    y, x = wide()
    both = pd.DataFrame({"fat": y, "water": 100 * y**2}, index=np.arange(40)[::-1])
    estimator = SPARRegressor(random_state=0).fit(x, both)
    assert list(estimator.results_.params) == ["fat", "water"]
    expected = SPARGLM.from_arrays(both, x).fit_adaptive(rng=0)
    assert_array_equal(estimator.predict(x), expected.predict(x))
    assert_close(estimator.predict(x), x @ estimator.coef_.T + estimator.intercept_)
    both.iloc[0, 1] = np.nan
    weighted = estimator.fit(x, both, sample_weight=np.arange(40) > 0).coef_
    assert_close(weighted, estimator.fit(x[1:], both[1:]).coef_)


def test_survival_is_scored_by_concordance():
    signal, x = wide(60)
    time, event = np.exp(-signal / signal.std()), np.arange(60) % 4 > 0
    y = np.rec.fromarrays([event, time], names="status,days")
    estimator = SPARRegressor(cv=2, random_state=0).fit(x[:40], y[:40])
    risk = estimator.predict(x)
    assert_close(risk, x @ estimator.coef_ + estimator.intercept_)
    pairs = event[:, None] & (time[:, None] < time)
    assert_close(estimator.score(x, y), (risk[:, None] > risk)[pairs].mean())
    by_columns = SPARRegressor(family=families.Cox(), cv=2, random_state=0)
    assert_array_equal(by_columns.fit(x[:40], np.c_[time, event][:40]).coef_, estimator.coef_)
    search = GridSearchCV(estimator, {"method": ["fit"], "threshold": [1e3, 0]}, cv=2).fit(x, y)
    assert search.cv_results_["mean_test_score"][0] == pytest.approx(0.5)
    assert search.best_score_ > 0.6
    with pytest.raises(ValueError, match="survival times"):
        SPARRegressor(family=F.Gaussian()).fit(x, y)


@pytest.mark.parametrize("kind", [SPARRegressor, SPARClassifier])
def test_the_transform_parameter_makes_no_transformer(kind):
    y, x = wide(kind="binomial")
    estimator = kind(method="fit", transform="rank", random_state=0)
    pipeline = make_pipeline(StandardScaler(), estimator)
    for twin in clone(estimator), pickle.loads(pickle.dumps(estimator)):
        assert twin.get_params()["transform"] == "rank"
        assert "transform='rank'" in repr(twin)
    name = f"{kind.__name__.lower()}__transform"
    search = GridSearchCV(pipeline, {name: [None, "rank"]}, cv=2).fit(x, y)
    assert not any(hasattr(each, "transform") for each in (estimator, pipeline, search))
    assert "rank" in pipeline._repr_html_()
    assert search.best_estimator_.get_params()[name] == search.best_params_[name]
    family = F.Binomial() if kind is SPARClassifier else None
    for transform in None, "rank":
        model = SPARGLM.from_arrays(y, x, family, missing="raise", transform=transform)
        expected = model.fit(cv=None, rng=0).params
        estimator.set_params(transform=transform).fit(x, y)
        assert_array_equal(estimator.coef_.ravel(), expected[1:])


@pytest.mark.parametrize("kind", [SPARRegressor, SPARClassifier])
def test_a_nonlinear_fit_has_no_coefficients(kind):
    y, x = wide(kind="binomial")
    estimator = kind(method="fit_adaptive", cv=2, random_state=0)
    assert not hasattr(estimator, "coef_")
    assert estimator.fit(x, y).coef_.size == x.shape[1]
    estimator.set_params(nonlinear=True).fit(x, y)
    model = SPARGLM.from_arrays(y, x, F.Binomial() if kind is SPARClassifier else None)
    expected = model.fit_adaptive(cv=2, nonlinear=True, rng=0).predict(x)
    found = estimator.predict_proba(x)[:, 1] if kind is SPARClassifier else estimator.predict(x)
    assert_array_equal(found, expected)
    for name in "coef_", "intercept_":
        with pytest.raises(AttributeError, match="effects"):
            getattr(estimator, name)


@pytest.mark.parametrize("kind", [SPARRegressor, SPARClassifier])
def test_a_pickle_holds_no_training_data(kind):
    y, x = wide(kind="binomial" if kind is SPARClassifier else "gaussian")
    estimator = kind(random_state=0).fit(x, y)
    content = pickle.dumps(estimator)
    private = x.ravel() if kind is SPARClassifier else np.r_[y, x.ravel()]
    assert not any(value.tobytes() in content for value in private[::7])
    twin = pickle.loads(content)
    assert_array_equal(twin.predict(x), estimator.predict(x))
    assert_array_equal(twin.coef_, estimator.coef_)
    assert str(twin.results_.summary()) == str(estimator.results_.summary())
    assert twin.results_.model is None
    assert_array_equal(
        copy.deepcopy(estimator).results_.fittedvalues, estimator.results_.fittedvalues
    )


def test_the_default_method_gives_way_where_no_folds_can_be_made():
    x, y = wide()[1][:10, :3], np.arange(10) == 4
    with pytest.warns(UserWarning, match="allow no folds"):
        found = SPARClassifier(random_state=0).fit(x, y)
    assert_array_equal(found.coef_, SPARClassifier(method="fit", random_state=0).fit(x, y).coef_)
    with pytest.raises(ValueError, match="Cross-validation is not possible"):
        SPARClassifier(cv=3).fit(x, y)


def test_the_papers_method_makes_no_folds_unasked():
    y, x = wide()
    assert SPARRegressor(method="fit").fit(x, y).results_._fitted.validation.n_folds == 0
    grouped = SPARRegressor(method="fit", cv=3).fit(x, y, groups=np.arange(40) // 2)
    assert grouped.results_._fitted.validation.n_folds == 3
    survival = SPARRegressor(method="fit", family=families.Cox())
    survival.fit(x, np.c_[np.exp(y / y.std()), np.ones(40)])
    assert survival.results_._fitted.validation.n_folds == 5
    assert SPARRegressor().fit(x, y).results_._fitted.details.method == "fit_adaptive"


def test_a_row_without_a_score_gets_no_class(monkeypatch):
    y, x = wide(kind="binomial")
    estimator = SPARClassifier(method="fit").fit(x, y)
    monkeypatch.setattr(estimator.results_, "predict", lambda *_, **__: [1.0, np.nan])
    with pytest.raises(ValueError, match="positions 1 lack"):
        estimator.predict(x[:2])
