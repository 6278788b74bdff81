"""A second cohort: its measures against outside oracles, and recalibration."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn import metrics

import spar_glm
from spar_glm import SPARGLM
from tests.kinds import KINDS, data_of, model_for
from tests.support import prose

F = sm.families
TRAIN, TEST = slice(60), slice(60, None)


@cache
def fitted(kind, **options):
    y, x = data_of(kind, n=160, p=20)
    if kind == "survival":  # without ties, on which the oracles' conventions differ
        y = y + np.random.default_rng(0).uniform(0, 0.1, (160, 1)) * [1, 0]
    results = model_for(kind, y[TRAIN], x[TRAIN]).fit_adaptive(cv=3, rng=0, **options)
    return results, y[TEST], x[TEST]


def test_numbers_against_scikit_learn_and_statsmodels():
    results, y, x = fitted("gaussian")
    table, mu = results.performance((y, x)), results.predict(x)
    line = sm.OLS(y, sm.add_constant(mu)).fit(cov_type="HC0")
    lower, upper = results.get_prediction(x).conf_int(obs=True, alpha=0.1).T
    expected = {
        "r2": metrics.r2_score(y, mu),
        "rmse": metrics.mean_squared_error(y, mu) ** 0.5,
        "mae": metrics.mean_absolute_error(y, mu),
        "bias": np.mean(mu - y),
        "calibration_slope": line.params[1],
        "correlation": np.corrcoef(y, mu)[0, 1],
        "coverage_90": np.mean((lower <= y) & (y <= upper)),
    }
    assert table["model"].to_dict() == pytest.approx(expected)
    assert table["std_error"]["calibration_slope"] == pytest.approx(line.bse[1] / 0.99**0.5)
    assert table["null_model"]["bias"] == pytest.approx(results.model.endog.mean() - y.mean())


def test_two_classes_against_scikit_learn_and_statsmodels():
    results, y, x = fitted("binomial")
    mu, eta = results.predict(x), results.predict(x, which="linear")
    expected = {
        "auc": metrics.roc_auc_score(y, mu),
        "brier": metrics.brier_score_loss(y, mu),
        "log_loss": metrics.log_loss(y, mu),
        "accuracy": metrics.accuracy_score(y, mu > 0.5),
        "balanced_accuracy": metrics.balanced_accuracy_score(y, mu > 0.5),
        "calibration_intercept": sm.GLM(y, 0 * y + 1, F.Binomial(), offset=eta).fit().params[0],
        "calibration_slope": sm.GLM(y, sm.add_constant(eta), F.Binomial()).fit().params[1],
    }
    assert results.performance((y, x))["model"].to_dict() == pytest.approx(expected)


def test_the_slope_of_survival_is_that_of_a_cox_model_with_a_robust_error():
    results, y, x = fitted("survival")
    eta = results.predict(x, which="linear")
    oracle = sm.PHReg(y[:, 0], eta[:, None], y[:, 1]).fit(groups=np.arange(100))
    found = results.performance((y, x)).loc["calibration_slope"]
    assert found["model"] == pytest.approx(oracle.params[0], rel=1e-6)
    assert found["std_error"] == pytest.approx(oracle.bse[0], rel=0.1)


def by_definition(y, survival, score, at):
    """Graf's Brier score, Uno's AUC and observed over expected, with explicit weights."""
    time, event = y.T

    def curve(status, times):
        fit = sm.SurvfuncRight(time, status)
        return np.r_[1, fit.surv_prob][np.searchsorted(fit.surv_times, times, "right")]

    case, control = (time <= at) & (event > 0), time > at
    weights = case / curve(1 - event, np.minimum(time, at)) + control / curve(1 - event, at)
    pairs = np.outer(weights * case, control)
    return [
        np.mean(weights * (control - survival) ** 2),
        np.sum(pairs * (score[:, None] > score)) / pairs.sum(),
        (1 - curve(event, at)) / np.mean(1 - survival),
    ]


@pytest.mark.parametrize("cohort", [True, False])
def test_measures_at_times(cohort):
    results, y, x = fitted("survival")
    table = results.performance((y, x) if cohort else None, times=[0.5, 1])["model"]
    curves = results.predict_survival(x, [0.5, 1]) if cohort else results.cv_survival([0.5, 1])
    score = results.predict(x) if cohort else results.cv_predictions
    for name, at, survival in zip(["0.5", "1"], [0.5, 1], curves.T, strict=True):
        found = table[[f"brier@{name}", f"auc@{name}", f"observed_expected@{name}"]]
        assert_allclose(
            found, by_definition(y if cohort else results.model.endog, survival, score, at)
        )


def test_measures_at_times_against_scikit_survival():
    oracle, util = pytest.importorskip("sksurv.metrics"), pytest.importorskip("sksurv.util")
    results, y, x = fitted("survival")
    record, survival = util.Surv.from_arrays(y[:, 1], y[:, 0]), results.predict_survival(x, 1)
    table = results.performance((record, x), times=1)["model"]
    assert_allclose(table["brier@1"], oracle.brier_score(record, record, survival, 1)[1])
    assert_allclose(table["auc@1"], oracle.cumulative_dynamic_auc(record, record, -survival, 1)[0])


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_validated_and_recalibrated_from_a_file(kind, tmp_path):
    results, y, x = fitted(kind)
    results.save(tmp_path / "fit")
    loaded, before = spar_glm.load(tmp_path / "fit"), results.predict(x)
    table = loaded.performance((y, x))
    pd.testing.assert_frame_equal(table, results.performance((y, x)))
    assert table.index.equals(results.performance().index)
    assert table[["model", "std_error"]].notna().all(axis=None)

    loaded.recalibrate((y, x), slope=True).save(tmp_path / "again")
    again = spar_glm.load(tmp_path / "again")
    with pytest.warns(UserWarning, match="100 of these 100 rows .* flattered"):
        table = again.performance((y[::-1], x[::-1]))
    assert_allclose(table["model"].filter(like="calibration_slope"), 1, atol=1e-5)
    assert table["optimistic"].all()
    assert "Recalibrated on 100 rows" in prose(again)
    assert_allclose(loaded.predict(x), before)


def test_groups_and_weights_enter_the_standard_errors():
    results, y, x = fitted("gaussian")
    once, twice = results.performance((y, x)), (np.r_[y, y], np.r_[x, x])
    assert_allclose(results.performance(twice, groups=np.tile(np.arange(100), 2)), once)
    assert_allclose(results.performance(twice), once)  # copies are found without being named
    weighted = results.performance((y, x, {"freq_weights": np.full(100, 2)}))
    assert_allclose(weighted["model"], once["model"])
    assert weighted["std_error"]["rmse"] < 0.72 * once["std_error"]["rmse"]


@pytest.fixture(scope="module")
def clinic():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(240, 12))).add_prefix("g")
    data["age"], data["family"] = rng.normal(size=240), np.arange(240) // 2
    data["y"] = rng.poisson(np.exp(1 + 0.5 * data["age"] + 0.5 * data["g0"]))
    model = SPARGLM("y ~ . - family", data[:80], F.Poisson(), unpenalized="age")
    return model, data[:80], data[80:]


def test_the_null_model_is_the_training_fit_of_the_clinical_terms(clinic):
    model, train, test = clinic
    results = model.fit_adaptive(cv=3, groups="family", rng=0)
    null = sm.GLM.from_formula("y ~ age", train, family=F.Poisson()).fit().predict(test)
    table = results.performance(test)
    assert table["null_model"]["mae"] == pytest.approx(np.abs(test["y"] - null).mean())
    assert_allclose(table, results.performance(test, groups=test["family"].to_numpy()))
    with pytest.warns(UserWarning, match="had groups, but these rows have none"):
        results.performance(test.drop(columns="family"))
    with pytest.warns(UserWarning, match="These are the training rows"):
        results.performance(train)
    with pytest.warns(UserWarning, match="Dropped 1 of 160 rows"):
        results.performance(test.assign(age=test["age"].mask(test.index == 80)))


@pytest.mark.parametrize("average", ["link", "response"])
def test_recalibration_is_a_glm_on_the_linear_predictor(clinic, average):
    model, _, test = clinic
    results, test = model.fit(average=average, rng=0), test.assign(y=3 * test["y"])
    assert results.recalibrate(test).predict(test).mean() == pytest.approx(test["y"].mean())
    new, eta = results.recalibrate(test, slope=True), results.predict(test, which="linear")
    if average == "response":  # whose linear predictor is not that of its coefficients
        eta = new.predict(test, which="linear")
    oracle = sm.GLM(test["y"], sm.add_constant(eta), F.Poisson()).fit()
    assert_allclose(new.predict(test), oracle.fittedvalues, rtol=1e-6)
    if average == "link":
        assert_allclose(new.params[1:], oracle.params.iloc[1] * results.params[1:], rtol=1e-6)
    with pytest.raises(ValueError, match="Select first"):
        new.select(threshold=0)


def test_intervals_come_from_the_new_rows_or_are_withheld():
    results, y, x = fitted("gaussian", nonlinear=True)
    y = y + 3 + 2 * np.random.default_rng(0).normal(size=100)
    assert results.performance((y, x))["model"]["coverage_90"] < 0.3
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        tables = [
            results.recalibrate((y[own], x[own])).performance((y[~own], x[~own]))
            for own in np.arange(100) % 5 != np.arange(5)[:, None]
        ]
    assert 0.85 < np.mean([table["model"]["coverage_90"] for table in tables]) < 0.95
    few = results.recalibrate((y[:5], x[:5]))
    with pytest.raises(ValueError, match="too few rows"):
        few.get_prediction(x).conf_int(obs=True)
    with pytest.warns(UserWarning, match="5 of these 100 rows"):
        assert np.isnan(few.performance((y, x))["model"]["coverage_90"])


def test_a_new_baseline_mends_the_observed_over_expected_events():
    results, y, x = fitted("survival")
    y = y * [4, 1]
    assert results.performance((y, x), times=1)["model"]["observed_expected@1"] < 0.6
    new = results.recalibrate((y, x))
    with pytest.warns(UserWarning, match="flattered"):
        ratios = new.performance((y, x), times=1).loc["observed_expected@1"]
    assert_allclose(ratios[["model", "null_model"]].astype(float), 1, atol=0.1)
    assert_allclose(new.params, results.params)


def test_times_beyond_the_follow_up_get_a_warning():
    results, y, x = fitted("survival")
    for call in (lambda t: results.predict_survival(x, t), results.cv_survival):
        with pytest.warns(UserWarning, match="600 are beyond the follow-up"):
            call([1, 600])
    with pytest.warns(UserWarning, match="beyond the follow-up"):
        assert np.isnan(results.performance((y, x), times=600)["model"]["brier@600"])


def test_mistakes_are_named():
    results, y, x = fitted("binomial")
    for call, message in [
        (lambda: results.performance((y, x), times=1), "times is for survival"),
        (lambda: results.performance(groups=y), "give groups to the fit"),
        (lambda: results.recalibrate((0 * y, x)), "only one class"),
        (lambda: results.recalibrate((1 - y, x), slope=True), "do not order them"),
        (lambda: results.recalibrate((results.predict(x) > 0.5, x), slope=True), "separate"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_some_training_rows_are_recognised_and_cannot_recalibrate():
    results, (y, x) = fitted("gaussian")[0], data_of("gaussian", n=160, p=20)
    with pytest.warns(UserWarning, match="59 of these rows are among the training rows"):
        assert results.performance((y[1:70], x[1:70]))["optimistic"].all()
    with pytest.raises(ValueError, match="60 of these 60 rows are training rows"):
        results.recalibrate((y[TRAIN], x[TRAIN]))


def test_a_recalibration_needs_every_class():
    results, y, x = fitted("classes")
    with pytest.raises(ValueError, match="no case of"):
        results.recalibrate((y[y != y[0]], x[y != y[0]]))


def test_rows_of_a_recalibrated_instrument_are_no_longer_unusual():
    results, y, x = fitted("gaussian")
    moved = x + 1.5 * np.resize([1, -1], x.shape[1])
    with pytest.warns(spar_glm.ExtrapolationWarning):
        adapted = results.recalibrate((y[:50], moved[:50]))
    assert results.diagnose(moved[50:])["unusual"].mean() > 0.5
    assert adapted.diagnose(moved[50:])["unusual"].mean() < 0.1
    assert adapted.diagnose(-3 * moved[50:])["unusual"].all()
    assert "intercept (moved by" in prose(adapted)


def test_a_cohort_of_one_class_has_no_roc():
    results, y, x = fitted("binomial")
    figure = results.plot_predictions("roc", data=(y[y == 0], x[y == 0]))
    assert "only one class" in figure.axes[0].get_title("left")
