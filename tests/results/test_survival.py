"""The results of a Cox model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.model_selection import TimeSeriesSplit

from spar_glm import SPARGLM, RidgeMember, families, load
from tests.oracles import assert_close
from tests.support import METHODS, wide


def patients(n=60, p=50):
    x, rng = wide(n, p)[1], np.random.default_rng(1)
    time = np.ceil(8 * rng.exponential(np.exp(-0.6 * x[:, 0])))  # with ties
    data = pd.DataFrame(x + 1, [f"p{i}" for i in range(n)], [f"g{j}" for j in range(p)])
    return data.assign(o=np.linspace(0, 1, n), time=time, died=rng.random(n) < 0.75)


def model_of(data, family=None):
    return SPARGLM("Surv(time, died) ~ .", data, family, unpenalized="g0", offset="o")


@pytest.fixture(scope="module", params=METHODS)
def results(request):
    options = {"fit": {"n_models": 5}, "fit_cv": {"n_models": 5, "cv": 3}}
    return getattr(model_of(patients()), request.param)(
        rng=0, **options.get(request.param, {"cv": 3})
    )


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_an_unpenalised_fit_is_that_of_phreg(ties):
    data = patients(p=4)
    model, x = model_of(data, families.Cox(ties=ties)), data.iloc[:, :4].to_numpy()
    ours = model.fit(draws=[(range(3), np.eye(3))], member=RidgeMember(0), threshold=0)
    theirs = sm.PHReg(data["time"], x, 1 * data["died"], offset=data["o"].values, ties=ties).fit()
    assert list(ours.params.index) == model.exog_names == ["g0", "g1", "g2", "g3"]
    assert_close(ours.params, theirs.params, 1e-5)
    risks = np.exp(x @ theirs.params + data["o"].values)
    assert_close(ours.predict(data), risks, 1e-5)

    if ties == "efron":
        return  # statsmodels' baseline is Breslow's under either kind of ties
    # statsmodels gives the cumulative hazard just before each time.
    times, before, _ = theirs.baseline_cumulative_hazard[0]
    baseline = ours.baseline_hazard
    assert_close(baseline.index, times)
    assert_close(baseline["cumulative_hazard"].iloc[:-1], before[1:], 1e-5)
    assert_close(baseline["hazard"].iloc[:-1], np.diff(before), 1e-5)
    assert_close(baseline["survival"].iloc[:-1], np.exp(-before[1:]), 1e-5)
    assert_close(ours.predict_survival(data, times - 0.5), np.exp(-np.outer(risks, before)), 1e-5)
    expected = risks * baseline["cumulative_hazard"].asof(data["time"].values).values
    assert_close(ours.resid_response, data["died"] - expected, 1e-5)


def test_predictions_are_those_of_the_coefficients(results):
    data = patients()
    x, offset = data[results.params.index], data["o"]
    assert_close(results.predict(data, which="linear"), x @ results.params + offset)
    for risks in (results.predict(data), results.predict(), results.fittedvalues):
        assert_close(risks, np.exp(x @ results.params + offset))
    assert_close(results.get_prediction(data).predicted_mean, results.fittedvalues)
    assert_close(results.model_params @ results.model_weights, results.params)
    members = (x @ results.model_params).add(offset, axis=0)
    assert_close(results.predict_models(data), np.exp(members))
    assert set(results.coef_table().index) == set(x)
    with pytest.raises(AttributeError, match="no intercept"):
        _ = results.intercept


def test_curves_follow_from_the_baseline(results):
    data, baseline = patients(), results.baseline_hazard
    curves = results.predict_survival(data)
    assert curves.index.equals(data.index)
    assert curves.columns.equals(baseline.index)
    assert_close(curves, baseline["survival"].values ** results.predict(data).values[:, None])
    assert_close(results.predict_survival(), curves)
    some = results.predict_survival(data, [data["time"].max(), 0, 2.5])
    assert_close(some, np.c_[curves.iloc[:, -1], np.ones(60), curves[2]])
    assert_close(results.predict_survival(data, 2), curves[[2]])
    doubled = results.predict_survival(data.drop(columns="o"), offset=data["o"] + np.log(2))
    assert_close(doubled, curves**2)
    holed = results.predict_survival(data[:2].assign(g0=[0, np.nan]), [0, 3])
    assert holed.isna().values.tolist() == [[False, False], [True, True]]


def test_a_shifted_predictor_multiplies_all_hazards_alike():
    data = patients()
    first, second, far = (
        model_of(data.assign(g0=data["g0"] + shift)).fit_cv(cv=3, n_models=3, rng=0)
        for shift in (0, 5, 1e5)
    )
    factor = np.exp(5 * first.params["g0"])
    assert_close(second.fittedvalues, factor * first.fittedvalues, 1e-6)
    assert_close(second.cv_predictions, factor * first.cv_predictions, 1e-6)
    assert_close(far.predict_survival(), first.predict_survival(), 1e-6)
    with pytest.warns(UserWarning, match="60 of 60 relative hazards are too large"):
        far.predict()
    with pytest.warns(UserWarning, match="baseline hazard is too large or too small"):
        _ = far.baseline_hazard


def test_curves_outlive_the_data(results, tmp_path):
    results.save(tmp_path / "cox.spar")
    loaded, data = load(tmp_path / "cox.spar"), patients()
    assert_close(loaded.predict_survival(data), results.predict_survival(data))
    assert_close(loaded.baseline_hazard, results.baseline_hazard)
    assert_close(loaded.predict(data), results.predict(data))


def test_another_choice_has_its_own_baseline(tmp_path):
    data = patients()
    results = model_of(data).fit(n_models=4, threshold=0, rng=0)
    direct = model_of(data).fit(n_models=4, threshold=0.03, rng=0)
    assert_close(results.select(threshold=0.03).baseline_hazard, direct.baseline_hazard)
    results.remove_data()
    assert results.select(threshold=0).baseline_hazard.equals(results.baseline_hazard)
    assert_close(results.select(threshold=0.03).predict(data), direct.predict(data))
    with pytest.raises(ValueError, match="without the training data"):
        results.select(threshold=0.03).predict_survival(data)
    results.select(threshold=0.03).save(tmp_path / "file")
    assert_close(load(tmp_path / "file").predict(data), direct.predict(data))
    with pytest.raises(ValueError, match="without the training data"):
        load(tmp_path / "file").predict_survival(data)


def test_hazards_are_not_averaged():
    model = model_of(patients())
    for call in (model.fit, model.fit_cv, model.fit(n_models=2).select):
        with pytest.raises(ValueError, match='average="response" has no meaning for a Cox'):
            call(average="response")


def test_there_are_no_intervals(results):
    with pytest.raises(ValueError, match="never observed.*predict_survival"):
        results.get_prediction().conf_int(obs=True)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([1, -2], "not negative, but one is -2"),
        ([np.nan], "finite"),
        ([[1, 2]], "one list for all rows"),
        ("12", "must be numbers"),
        ([1, None], "must be numbers"),
        (pd.to_timedelta([1], "D"), "must be numbers"),
    ],
)
def test_bad_times(results, times, message):
    with pytest.raises((TypeError, ValueError), match=message):
        results.predict_survival(times=times)


@pytest.mark.filterwarnings("ignore:Some GLM fits")
@pytest.mark.parametrize("early", [False, True])
def test_a_term_without_a_finite_hazard_ratio_is_named_and_no_link_is_advised(early):
    rng = np.random.default_rng(0)
    time, event = np.arange(40.0), np.arange(40) % 3 < 2
    level = time < 5 if early else ~event
    with pytest.warns(UserWarning, match="level has no events .separation") as caught:
        model = SPARGLM.from_arrays(
            np.c_[time, event], rng.normal(size=(40, 9)), families.Cox(), unpenalized=level * 1.0
        )
        summary = str(model.fit(n_models=2, rng=0).summary())
    assert "nother link" not in " ".join([*summary.split(), *(str(w.message) for w in caught)])


def test_the_baseline_under_efron_s_ties():
    """Two of four like rows die at once: R's survfit gives 1/4 + 1/3, and Breslow 2/4."""
    y, x = np.array([[1, 1], [1, 1], [2, 1], [3, 0]]), np.eye(4)
    for ties, first in {"efron": 1 / 4 + 1 / 3, "breslow": 2 / 4}.items():
        results = SPARGLM.from_arrays(y, x, families.Cox(ties=ties)).fit(threshold=1e9, rng=0)
        assert_close(results.baseline_hazard["hazard"], [first, 1 / 2])


@pytest.mark.parametrize(
    ("p", "effect", "cv"), [(500, 0.4, 5), (10, 1.2, 5), (10, 1.2, TimeSeriesSplit(4))]
)
def test_mean_survival_is_right_if_the_risks_are_overfitted_or_shrunk(p, effect, cv):
    errors, times = [], np.array([0.5, 2])
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(1100, p))
        risks = np.exp(effect * x[:, :5].sum(axis=1))
        onset, end = rng.exponential(1 / risks[:100]), np.linspace(6, 2, 100)
        y = np.c_[np.minimum(onset, end), onset <= end]
        results = SPARGLM.from_arrays(y, x[:100], families.Cox()).fit(cv=cv, rng=0)
        observed = (onset[:, None] > times).mean(axis=0)
        errors.append(results.predict_survival(x[100:], times).mean(axis=0) - observed)
        assert np.isfinite(results.predict_survival(x[:5], y[:, 0].max())).all()
    assert np.abs(np.mean(errors, axis=0)).max() < 0.03


def test_overfitted_risks_give_no_baseline(tmp_path):
    data = patients(n=90)
    model_of(data[:60]).fit(cv=None, n_models=3, rng=0).save(tmp_path / "fit")
    results = load(tmp_path / "fit")
    for call in (results.predict_survival, lambda rows: results.performance(rows, times=3)):
        with pytest.raises(ValueError, match=r"overfitted.*cv=5.*recalibrate"):
            call(data[60:])
    curves = results.recalibrate(data[60:]).predict_survival(data[60:], 3)
    observed = sm.SurvfuncRight(data["time"][60:], data["died"][60:])
    assert curves.mean().item() == pytest.approx(observed.surv_prob[2], abs=0.03)


def test_curves_end_with_the_follow_up_of_their_stratum_unless_they_have_reached_0():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=200), "z": rng.normal(size=200), "end": [1, 3] * 100})
    onset = rng.exponential(np.exp(-1.5 * data["x"]))
    data = data.assign(time=np.minimum(onset, data["end"]), died=onset <= data["end"])
    results = SPARGLM("Surv(time, died) ~ x + z", data, strata="end").fit_adaptive(cv=3, rng=0)
    new = pd.DataFrame({"x": [0, 0, 2.2], "z": 0, "end": [1, 3, 1]})
    with pytest.warns(UserWarning, match="beyond the follow-up of the fit in one stratum"):
        curves, held_out = results.predict_survival(new, [1, 2, 4]), results.cv_survival(2)[2]
    assert curves.isna().values.tolist() == [[0, 1, 1], [0, 0, 1], [0, 0, 0]]
    assert curves.iloc[2].max() < 1e-4
    assert held_out[1::2].notna().all() and not (held_out[::2] > 1e-4).any()


def test_the_effect_of_a_treatment_is_drawn_as_its_hazard_ratio():
    """The treated have more varied hazards, so that their plain mean is the higher one."""
    pytest.importorskip("matplotlib")
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "arm": np.arange(300) % 2, "died": 1})
    data["x"] -= data["x"].mean()
    data["time"] = rng.exponential(np.exp(data["arm"] * (0.5 - 1.6 * data["x"])))
    results = SPARGLM("Surv(time, died) ~ arm * x", data, unpenalized="arm").fit_adaptive(rng=0)
    untreated, treated = results.plot_effect("arm").axes[0].lines[0].get_ydata()
    assert treated / untreated == pytest.approx(np.exp(results.params["arm"]), rel=0.01)
    assert treated < untreated


def test_a_baseline_that_overflows_gets_a_warning():
    data = patients()
    results = model_of(data.assign(g0=data["g0"] - 1e5)).fit_adaptive(rng=0)
    with pytest.warns(UserWarning, match="too large or too small"):
        _ = results.baseline_hazard
    assert_close(
        results.predict_survival(times=5),
        model_of(data).fit_adaptive(rng=0).predict_survival(times=5),
        1e-4,
    )
