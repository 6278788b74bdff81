"""Strata, late entry and competing risks, against statsmodels and numbers from R's survival."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.discrete.conditional_models import ConditionalLogit

import spar_glm
from spar_glm import SPARGLM, RidgeMember, compare, cumulative_incidence
from spar_glm._responses.survival.risk_sets import FollowUp, RiskSets
from spar_glm.families import Cox
from spar_glm.sklearn import SPARRegressor
from tests.support import prose

pytestmark = pytest.mark.filterwarnings("ignore:In Surv")
FROM_R = json.loads((Path(__file__).parent / "from_r.json").read_text())
DATA, NEW = pd.DataFrame(FROM_R["data"]), pd.DataFrame(FROM_R["new"])
DATA["died"] = DATA["cause"] == 1


def plain(data=DATA, ties="efron", response="entry, exit, cause == 1", **options):
    """A Cox fit without a penalty."""
    model = SPARGLM(f"Surv({response}) ~ a + b", data, Cox(ties), **options)
    return model.fit(draws=[([0, 1], np.eye(2))], member=RidgeMember(0), threshold=0, cv=None)


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_coefficients_baselines_and_curves_equal_the_oracles(ties):
    results = plain(ties=ties, strata="centre")
    # PHReg holds a row at risk at its entry too, and gives the hazard just before each event.
    options = {"entry": DATA["entry"] + 0.5, "strata": DATA["centre"], "ties": ties}
    oracle = sm.PHReg(DATA["exit"], DATA[["a", "b"]], DATA["cause"] == 1, **options).fit()
    assert_allclose(results.params, oracle.params, rtol=1e-6)
    for centre, (times, hazard, _) in zip(
        ["north", "south"], oracle.baseline_cumulative_hazard, strict=True
    ):
        found = results.baseline_hazard.loc[centre]
        assert_allclose(found.index, times)
        if ties == "breslow":
            assert_allclose(found["cumulative_hazard"] - found["hazard"], hazard, atol=1e-6)
    curves = results.predict_survival(NEW, FROM_R["times"])
    assert_allclose(curves, FROM_R[ties]["survival"], rtol=1e-6)


def test_splitting_rows_changes_nothing():
    middle = DATA["entry"] + np.random.default_rng(0).choice([0.5, 1], 60) * (
        DATA["exit"] - DATA["entry"]
    )
    halves = [
        DATA.assign(exit=middle, died=DATA["died"] & (middle == DATA["exit"])),
        DATA.assign(entry=middle),
    ]
    split = pd.concat(halves).query("exit > entry")
    whole, parts = (plain(d, response="entry, exit, died", strata="centre") for d in (DATA, split))
    assert_allclose(parts.params, whole.params, rtol=1e-6)
    assert_allclose(parts.baseline_hazard, whole.baseline_hazard, rtol=1e-6)
    with pytest.warns(UserWarning, match="training rows"):
        scores = [
            whole.performance(rows, times=4, groups=rows.index)["model"] for rows in (DATA, split)
        ]
    assert_allclose(*scores, rtol=1e-6)


def test_concordance_counts_pairs_at_risk_in_one_stratum():
    results, rows = plain(DATA[:30], strata="centre"), DATA[30:]
    risk, (entry, end) = results.predict(rows).to_numpy(), rows[["entry", "exit"]].to_numpy().T
    event, centre = (rows["cause"] == 1).to_numpy(), (rows["centre"] == "north").to_numpy()
    later = (end[:, None] < end) | ((end[:, None] == end) & ~event)
    pairs = event[:, None] & later & (entry < end[:, None]) & (centre[:, None] == centre)
    expected = np.sum(pairs * (risk[:, None] > risk)) / pairs.sum()
    assert results.performance(rows)["model"]["concordance"] == pytest.approx(expected)


def test_a_small_risk_set_is_exact_beside_huge_ones():
    rng = np.random.default_rng(0)
    entry, strata, risks = (
        rng.random(37),
        rng.integers(3, size=37),
        np.exp(40 * rng.normal(size=37)),
    )
    time = entry + rng.random(37)
    sets = RiskSets(FollowUp(time, np.ones(37), entry, strata), np.ones(37), np.arange(37), False)
    at_risk = (entry < time[:, None]) & (time[:, None] <= time) & (strata[:, None] == strata)
    assert_allclose(sets.denominators(risks[sets.order]), (at_risk @ risks)[sets.order], rtol=1e-12)


def test_matched_pairs_are_conditional_logistic_regression():
    rng = np.random.default_rng(0)
    pairs = pd.DataFrame(rng.normal(size=(160, 2)), columns=["a", "b"]).assign(one=1)
    pairs["pair"], pairs["case"] = np.arange(160) // 2, np.arange(160) % 2
    pairs["a"] += pairs["case"] + 3 * np.repeat(rng.normal(size=80), 2)
    oracle = ConditionalLogit(pairs["case"], pairs[["a", "b"]], groups=pairs["pair"]).fit(
        method="newton"
    )
    assert_allclose(
        plain(pairs, response="one, case", strata="pair").params, oracle.params, rtol=1e-4
    )
    model = SPARGLM("Surv(one, case) ~ .", pairs, strata="pair")
    results = model.fit_adaptive(rng=0)
    assert "by 80 groups" in prose(results) and results.performance()["model"]["concordance"] > 0.7
    assert model.test_signal(rng=0).pvalue < 0.01
    with pytest.raises(ValueError, match="the strata and the earlier terms determine 'age'"):
        SPARGLM(
            "Surv(one, case) ~ .",
            pairs.assign(age=pairs["pair"] % 7),
            strata="pair",
            unpenalized="age",
        )


@pytest.fixture(scope="module")
def centres():
    """The centre sets the baseline and shifts g1, which does not matter. One has no events."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 15))).add_prefix("g")
    data["centre"] = np.r_[np.arange(190) % 4, [4] * 10]
    data["g1"] += 2 * data["centre"]
    data["time"] = rng.exponential(np.exp(-data["g0"] - data["centre"] / 2))
    return data.assign(event=(rng.random(200) < 0.8) & (data["centre"] < 4))


def test_one_stratum_and_entries_of_zero_give_the_plain_fit(centres):
    data = centres[:60].assign(centre="one")
    usual = SPARGLM("Surv(time, event) ~ . - centre", data).fit_adaptive(rng=0)
    same = SPARGLM(
        "Surv(zero, time, event) ~ .", data.assign(zero=0), strata="centre"
    ).fit_adaptive(rng=0)
    assert_allclose(same.params, usual.params, atol=1e-9)
    assert_allclose(same.performance(times=0.3), usual.performance(times=0.3), atol=1e-9)


def test_every_call_ignores_what_only_differs_between_strata(centres):
    model = SPARGLM("Surv(time, event) ~ .", centres, strata="centre")
    assert list(model.fit_panel(size=1, cv=2, rng=0).selected) == ["g0"]
    assert "g1" not in model.stability(n_subsamples=10, rng=0).selected
    pvalues = model.test_signal(rng=0).table["adjusted_pvalue"]
    assert pvalues["g0"] < 0.01 and pvalues["g1"] > 0.2
    held_out = model.fit_cv(groups=centres["centre"], n_models=5, rng=0)
    with pytest.warns(UserWarning, match="no baseline hazard"):
        scores = held_out.performance(times=0.05)["model"]
    assert (
        scores["concordance"] > 0.65
        and scores["auc@0.05"] > 0.65
        and np.isnan(scores["brier@0.05"])
    )
    with pytest.raises(ValueError, match="different strata"):
        compare({"a": model, "b": SPARGLM("Surv(time, event) ~ .", centres)})


def test_a_new_centre_has_scores_and_gets_curves_from_recalibrate(centres, tmp_path):
    new = centres.query("centre == 3")
    model = SPARGLM("Surv(time, event) ~ .", centres.drop(new.index), strata="centre")
    results = model.fit_adaptive(cv=3, rng=0)
    assert results.predict(new.drop(columns="centre")).notna().all()
    assert results.performance(new)["model"]["concordance"] > 0.65
    assert_allclose(results.predict_survival(new, 0.01, strata=4), 1)
    with pytest.raises(ValueError, match=r"strata 3, .* recalibrate\(\)"):
        results.predict_survival(new)
    results.recalibrate(new).save(tmp_path / "fit")
    again, old = spar_glm.load(tmp_path / "fit"), centres.query("centre == 0")
    assert_allclose(again.predict_survival(old, 0.3), results.predict_survival(old, 0.3))
    assert again.predict_survival(new, 0.2).mean().item() == pytest.approx(
        (new["time"] > 0.2).mean(), abs=0.12
    )


def test_the_estimator_takes_entries_and_strata():
    y, x, strata = (
        np.c_[DATA["entry"], DATA["exit"], DATA["cause"] == 1],
        DATA[["a", "b"]],
        DATA["centre"],
    )
    estimator = SPARRegressor(method="fit", family=Cox(), random_state=0).fit(x, y, strata=strata)
    results = SPARGLM.from_arrays(y, x, Cox(), strata=strata).fit(rng=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = results.predict_survival(x, estimator.unique_times_, strata=strata)
        score = results.performance((y, x, {"strata": strata}))["model"]["concordance"]
    assert_allclose(estimator.predict_survival_function(x, True, strata=strata), expected)
    assert estimator.score(x, y, strata=strata) == pytest.approx(score)


def test_mistakes_are_named():
    wrong = DATA.assign(exit=DATA["exit"].mask(DATA.index == 7, DATA["entry"])).rename(
        index="p{}".format
    )
    with pytest.raises(ValueError, match="after its entry, but it is not in the rows 'p7'"):
        plain(wrong)
    with pytest.raises(ValueError, match="need a Cox model"):
        SPARGLM("a ~ b", DATA, strata="centre")
    with pytest.raises(
        ValueError, match="strata, which new rows need too. Give the column 'centre'"
    ):
        plain(strata="centre").predict_survival(NEW[["a", "b"]])
    with pytest.warns(UserWarning, match="1 of 60 rows have missing values, in 'centre'"):
        plain(DATA.assign(centre=DATA["centre"].mask(DATA.index == 0)), strata="centre")


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_incidences_without_effects_are_the_aalen_johansen_estimates_of_r(ties, tmp_path):
    fits = {
        k: SPARGLM(f"Surv(exit, cause == {k}) ~ a + b", DATA, Cox(ties)).fit(threshold=1e9, rng=0)
        for k in (1, 2)
    }
    fits[2].save(tmp_path / "fit")
    table = cumulative_incidence(fits | {2: spar_glm.load(tmp_path / "fit")}, NEW, FROM_R["times"])
    assert table.columns.names == ["cause", "time"]
    assert_allclose(table, [FROM_R["incidence"]] * 2, rtol=1e-7)


@pytest.mark.parametrize("last", [0, 1])
def test_incidences_beyond_the_follow_up_are_known_only_if_nobody_is_left(last):
    data = DATA.assign(cause=DATA["cause"].mask(DATA["exit"] == DATA["exit"].max(), last))
    fits = {k: plain(data, response=f"exit, cause == {k}") for k in (1, 2)}
    with pytest.warns(UserWarning, match="beyond the follow-up"):
        late = cumulative_incidence(fits, NEW, 1000)
    assert_allclose(late.sum(axis=1, skipna=False), 1 if last else np.nan, atol=1e-4)


def test_incidences_under_heavy_ties_follow_each_row_s_true_risks():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1500, 2)), columns=["a", "b"])
    first, total = 0.45 * np.exp(0.7 * data["a"]), 0.45 * np.exp(np.outer(data["a"], [0.7, 0.5]))
    total = total.sum(axis=1)
    year = np.ceil(rng.exponential(1 / total))
    data["year"], data["cause"] = (
        year.clip(0, 4),
        (year <= 4) * (1 + (rng.random(1500) > first / total)),
    )
    fits = {k: plain(data, response=f"year, cause == {k}") for k in (1, 2)}
    truth = first / total * -np.expm1(-3 * total)
    assert (cumulative_incidence(fits, data, 3)[1][3] - truth).abs().mean() < 0.025


def test_incidences_match_the_training_rows_by_label():
    first, shuffled = plain(), DATA.sample(frac=1, random_state=0)
    fits = {1: first, 2: plain(shuffled, response="entry, exit, cause == 2")}
    assert_allclose(cumulative_incidence(fits, times=4), cumulative_incidence(fits, DATA, 4))
    fits[2] = plain(shuffled.reset_index(), response="entry, exit, cause == 2")
    with pytest.raises(ValueError, match="different orders.*as data"):
        cumulative_incidence(fits, times=4)
    with pytest.raises(ValueError, match="events in common"):
        cumulative_incidence({1: first, 2: plain(shuffled, response="entry, exit, cause > 0")}, NEW)


def test_one_of_several_causes_gives_no_risks():
    results = plain(DATA, response="exit, cause == 1")
    with pytest.warns(UserWarning, match="net survival.*cumulative_incidence"):
        results.predict_survival(NEW, 4)
    with pytest.raises(ValueError, match="no risk by a time.*cumulative_incidence"):
        results.performance(DATA.assign(a=0), times=4)
    assert "competing event" in prose(results)
    assert "competing event" not in prose(plain(response="entry, exit, cause > 0"))


def test_incidences_need_the_same_rows_and_separate_events():
    first = plain()
    for other, message in [
        (plain(DATA[1:], response="entry, exit, cause == 2"), "same rows"),
        (
            plain(DATA.assign(exit=DATA["exit"] + 1), response="entry, exit, cause == 2"),
            "same rows",
        ),
        (plain(response="entry, exit, cause > 0"), "events in common"),
        (SPARGLM("a ~ b", DATA).fit(), "needs a Cox model"),
    ]:
        with pytest.raises(ValueError, match=message):
            cumulative_incidence({"a": first, "b": other}, NEW, 2)
    three = DATA.assign(cause=DATA["cause"].mask(DATA.index < 5, 3))
    with pytest.raises(ValueError, match="further cause"):
        cumulative_incidence(
            {k: plain(three, response=f"exit, cause == {k}") for k in (1, 2)}, NEW, 2
        )


def test_a_recalibration_does_not_spoil_a_baseline_in_silence():
    results = plain(strata="centre")
    results.remove_data()
    with pytest.raises(ValueError, match="'north' have no events"):
        results.recalibrate(DATA.assign(cause=DATA["cause"].where(DATA["centre"] != "north", 0)))
    with pytest.warns(UserWarning, match="'north' no longer hold"):
        results.recalibrate(DATA[DATA["centre"] != "north"], slope=True)


def test_one_stratum_for_all_rows_may_have_any_label():
    results = plain(DATA.assign(centre=DATA["centre"] == "north"), strata="centre")
    curves = results.predict_survival(NEW[["a", "b"]], FROM_R["times"], strata=True)
    assert_allclose(curves, results.predict_survival(NEW.assign(centre=True), FROM_R["times"]))


def test_a_stratum_without_a_baseline_is_left_out_of_the_scores():
    results, time = plain(response="exit, died", strata="centre"), FROM_R["times"][1]
    new = DATA.assign(a=DATA["a"] + DATA["b"])
    with pytest.warns(UserWarning, match="leave out 1 of 60 patients"):
        found = results.performance(new.assign(centre=["east", *new["centre"][1:]]), times=time)
    assert_allclose(found["model"][2:], results.performance(new[1:], times=time)["model"][2:])


def test_mistakes_in_naming_strata():
    with pytest.warns(UserWarning, match="'North '"):
        plain(DATA.assign(centre=["North ", *DATA["centre"][1:]]), strata="centre")


def test_strata_of_several_columns_are_their_combinations():
    data = DATA.assign(odd=DATA.index % 2)
    data["both"] = data["centre"] + data["odd"].astype(str)
    two, one = (plain(data, response="exit, died", strata=s) for s in (["centre", "odd"], "both"))
    assert_allclose(two.predict_survival(data, 4), one.predict_survival(data, 4))
    assert len(two.baseline_hazard.index.unique("stratum")) == 4
