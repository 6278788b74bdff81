"""The results of a Cox model."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from spar_glm import SPARGLM, RidgeMember, families, load
from tests.oracles import assert_close
from tests.support import METHODS, wide

pytestmark = pytest.mark.filterwarnings("ignore:After fit")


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
    some = results.predict_survival(data, [1e6, 0, 2.5])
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
        with pytest.warns(UserWarning, match="overfitted.*fit_adaptive"):
            assert_close(results.baseline_hazard["hazard"], [first, 1 / 2])


def test_the_baseline_comes_from_out_of_fold_risks():
    data = patients()
    results = model_of(data, families.Cox(ties="breslow")).fit_adaptive(rng=0)
    risks = results.cv_predictions.clip(*results.fittedvalues.agg(["min", "max"]))
    steps = results.baseline_hazard["hazard"]
    time, died = data["time"], data["died"]
    assert_close(steps, [died[time == t].sum() / risks[time >= t].sum() for t in steps.index])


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
