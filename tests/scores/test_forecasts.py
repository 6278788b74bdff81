"""Survival's measures at a time, on cohorts whose truth is known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

from spar_glm import SPARGLM
from spar_glm._responses import distribution_of
from spar_glm._responses.survival.forecasts import Patients
from spar_glm._support import RowInputs
from spar_glm.families import Cox


def people(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["a", "b"])
    data = data.assign(id=np.arange(n), site=np.arange(n) % 2, entry=0.0)
    return data.assign(onset=rng.exponential(4 * np.exp(-0.8 * data["a"] - 1.5 * data["site"])))


def followed(data, end):
    return data.assign(exit=np.minimum(data["onset"], end), died=data["onset"] <= end)


def yearly(data, ageing=0.0):
    years = [
        followed(data, k + 1).assign(entry=k, a=data["a"] + ageing * k)[data["onset"] > k]
        for k in range(5)
    ]
    return pd.concat(years, ignore_index=True)


def fit(data, **options):
    model = SPARGLM("Surv(entry, exit, died) ~ b", data, unpenalized="a", groups="id", **options)
    return model.fit_cv(cv=3, n_models=2, rng=0)


@cache
def usual(**options):
    return fit(followed(people(400, 0), 5), **options)


def scores(results, *data, times, **options):
    return results.performance(*data, times=times, **options).iloc[2:][["model", "std_error"]]


def plain_scores(results, data, time):
    risk, case = 1 - results.predict_survival(data, time)[time], data["onset"] <= time
    return [np.mean((case - risk) ** 2), roc_auc_score(case, risk), case.mean() / risk.mean()]


@pytest.mark.parametrize("late_visits", [0, 1])
def test_follow_up_that_ends_at_the_horizon_gives_the_plain_measures(late_visits):
    cohort = followed(people(200, 1), 5)
    cohort.loc[cohort.index[~cohort["died"]][:late_visits], "exit"] = 6
    assert_allclose(scores(usual(), cohort, times=5)["model"], plain_scores(usual(), cohort, 5))


def test_each_stratum_has_its_own_censoring():
    results, everyone = usual(strata="site"), people(6000, 1)
    end = np.where(everyone["site"], np.random.default_rng(2).uniform(0, 2.4, 6000), 5)
    cohort = followed(everyone, end)
    found, truth = scores(results, cohort, times=2), plain_scores(results, everyone, 2)
    assert (abs(found["model"] - truth) < 2.5 * found["std_error"]).iloc[[0, 2]].all()
    assert found["std_error"].max() < 0.02

    pytest.importorskip("matplotlib")
    (ax,) = results.plot_predictions("decision", data=cohort, times=2).axes
    treat_all = next(line for line in ax.lines if line.get_label() == "treat all").get_ydata()
    assert treat_all[0] == pytest.approx((everyone["onset"] <= 2).mean(), abs=0.02)
    (ax,) = results.plot_predictions("calibration", data=cohort, times=2, n_groups=2).axes
    risk = 1 - results.predict_survival(everyone, 2)[2]
    observed = (everyone["onset"] <= 2).groupby(risk > risk.median()).mean()
    assert_allclose(ax.lines[0].get_ydata(), observed, atol=0.015)


def test_a_stratum_that_was_not_followed_so_long_is_left_out():
    results, everyone = usual(strata="site"), people(300, 1)
    cohort = followed(everyone, np.where(everyone["site"], 0.5, 5))
    with pytest.warns(UserWarning, match="leave out 150 of 300 patients"):
        found = scores(results, cohort, times=2)["model"]
    assert_allclose(found, plain_scores(results, everyone[::2], 2))


def test_a_last_event_does_not_stand_for_all_who_were_censored():
    cohort = followed(people(100, 1), 1)
    cohort.loc[cohort.index[~cohort["died"]][0], ["exit", "died"]] = 1.1, True
    with pytest.warns(UserWarning, match="Too few"):
        assert scores(usual(), cohort, times=4).isna().all(axis=None)


def test_a_patient_s_rows_count_as_one():
    cohort = people(200, 1)
    whole = scores(usual(), followed(cohort, 5), times=3.5)
    assert_allclose(
        scores(usual(), yearly(cohort).sample(frac=1, random_state=0), times=3.5), whole
    )
    # Follow-up after a first event does not make a patient a control.
    again = followed(cohort, 5).query("died and exit < 3")
    again = pd.concat([yearly(cohort), again.assign(entry=again["exit"], exit=5, died=False)])
    assert_allclose(scores(usual(), again, times=3.5), whole)


def test_a_change_that_all_patients_share_does_not_matter():
    fixed, ageing = (fit(yearly(people(300, 0), rate)) for rate in (0, 0.5))
    assert_allclose(scores(ageing, times=4.5), scores(fixed, times=4.5), atol=0.01)
    cohort = people(400, 1)
    found = scores(ageing, yearly(cohort, 0.5), times=4.5)["model"]
    assert_allclose(found[:2], plain_scores(fixed, cohort, 4.5)[:2], atol=0.002)
    with pytest.raises(ValueError, match='Name the patients with groups="patient"'):
        ageing.performance(yearly(cohort, 0.5), times=4.5, groups="site")


def test_a_marker_that_is_new_each_year_is_calibrated_and_foretells_only_the_first():
    def cohort(n, seed):
        rng, rows = np.random.default_rng(seed), []
        alive = people(n, seed)
        for year in range(4):
            alive = alive.assign(entry=year, a=rng.normal(size=len(alive)))
            alive["onset"] = year + rng.exponential(8 * np.exp(-alive["a"]))
            rows.append(followed(alive, year + 1))
            alive = alive[~rows[-1]["died"]]
        return pd.concat(rows, ignore_index=True)

    new = cohort(1500, 1)
    found, patients = scores(fit(cohort(1500, 0)), new, times=4)["model"], new.groupby("id")
    expected = roc_auc_score(patients["died"].any(), patients["a"].first())
    assert found["auc@4"] == pytest.approx(expected, abs=0.005)
    assert found["observed_expected@4"] == pytest.approx(1, abs=0.07)


def test_one_early_death_decides_neither_the_measures_nor_the_curves():
    def register(seed):
        data = people(1200, seed).assign(entry=np.random.default_rng(seed).uniform(1, 3, 1200))
        data = followed(data.assign(onset=data["onset"] + 1), 6).query("exit > entry")
        early = data.copy()
        early.loc[data.index[0], ["entry", "exit", "died"]] = 0.1, 0.2, True
        return data, early

    results, spoilt = map(fit, register(0))
    cohort, early = register(1)
    expected = scores(results, cohort, times=4)
    assert_allclose(scores(results, early, times=4), expected, atol=0.02)
    assert_allclose(scores(spoilt, times=4), scores(results, times=4), atol=0.02)
    assert_allclose(*(r.predict_survival(cohort, 4).mean() for r in (results, spoilt)), atol=0.02)

    pytest.importorskip("matplotlib")
    (ax,) = results.plot_predictions(data=early).axes
    steps = [np.diff(line.get_ydata()).min() for line in ax.lines if line.get_marker() != "|"]
    assert min(steps) > -0.15


@pytest.mark.parametrize("design", ["plain", "late", "changing"])
def test_influences_are_derivatives_along_the_weights(design):
    rng = np.random.default_rng(0)
    data = followed(people(50, 0), rng.integers(2, 8, 50))
    if design == "late":
        data["entry"] = np.floor(rng.random(50) * data["exit"].clip(0, 1.9))
    if design == "changing":
        data = yearly(data, 1).assign(a=lambda d: d["a"] * rng.random(len(d)))
    y, eta, size = data[["entry", "exit", "died"]].to_numpy(float), data["a"].values, len(data)
    y[:, 1], ids = np.ceil(2 * y[:, 1]) / 2, data["id"].values

    def measures(weights):
        given = {"groups": ids, "strata": data["site"].values, "var_weights": weights[ids]}
        loss = distribution_of(Cox()).loss(y, RowInputs.of(size, **given)).take(np.arange(size))
        forecast = Patients(loss, np.arange(size), eta).forecast(
            2, eta, lambda times: np.outer(np.exp(eta), times.clip(0) / 4), np.arange(1, 9) / 2
        )
        # The Brier score's influence takes the level of changing risks as given.
        return forecast.measures()[design == "changing" :]

    weights = rng.uniform(0.8, 1.2, 50)
    found = measures(weights)
    moved = [[one.value for one in measures(weights * (1 + 1e-7 * row))] for row in np.eye(50)]
    slopes = (moved - np.array([one.value for one in found])).T / 1e-7
    assert np.isfinite(slopes).all()
    assert_allclose([np.bincount(ids, one.influence) for one in found], slopes, atol=1e-6)
