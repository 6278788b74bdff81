"""Comparisons of fitted results, against paired tests that are worked out here."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from sklearn import metrics

from spar_glm import SPARGLM, compare, families, load
from tests.kinds import KINDS, data_of
from tests.oracles import assert_close
from tests.support import family_of, frame, prose, wide

pytestmark = pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
QUICK = {"cv": None, "n_models": 2, "rng": 0}


def pair(data, family=None, response="y", fit=QUICK, **options):
    """A good and a poor fit to the first 60 rows."""
    terms = {"good": "x1 + x2 + x4 + x5 + x7", "poor": "x3 + x6"}
    return {
        name: SPARGLM(f"{response} ~ {own}", data[:60], family, **options).fit(**fit)
        for name, own in terms.items()
    }


def gaps(fits, rows, error=np.square):
    return error(rows["y"] - fits["poor"].predict(rows)) - error(
        rows["y"] - fits["good"].predict(rows)
    )


def found(fits, **options):
    table = compare(fits, **options).table
    assert table.index[0] == "good"
    return table.loc["poor", ["difference", "std_error"]].to_numpy(float)


def mean_and_error(values):
    return [np.mean(values), stats.sem(values)]


@pytest.fixture(scope="module")
def data():
    return frame(*wide(260, 8))


@pytest.fixture(scope="module")
def fits(data):
    return pair(data)


def test_a_cohort_gives_the_paired_t_test(data, fits, tmp_path):
    fits["poor"].save(tmp_path / "poor")
    fits, cohort = fits | {"poor": load(tmp_path / "poor")}, data[60:]
    assert_close(found(fits, data=cohort), mean_and_error(gaps(fits, cohort)))
    assert_close(found(fits, data=cohort, score="mae"), mean_and_error(gaps(fits, cohort, abs)))
    verdicts = set()
    for rows in (cohort[k : k + 12] for k in range(0, 96, 12)):
        clear = stats.ttest_1samp(gaps(fits, rows), 0).pvalue < 0.05
        verdicts.add(verdict := compare(fits, data=rows).table["verdict"].iloc[1])
        assert verdict == ("worse" if clear else "cannot tell")
    assert len(verdicts) == 2

    comparison = compare(fits, data=cohort)
    assert_close(1 - comparison.table["rmspe"]["good"], fits["good"].performance(cohort).iloc[0, 0])
    assert "Scored on: a second cohort" in prose(comparison)
    assert "out of fold" not in prose(comparison)


def test_two_aucs_get_the_error_of_delong():
    data = frame(*wide(260, 8, "binomial"))
    fits, cohort, parts = pair(data, family_of("binomial")), data[60:], []
    for fit in fits.values():
        cases, controls = (fit.predict(cohort[cohort["y"] == k]).to_numpy() for k in (1, 0))
        parts.append(1.0 * (cases[:, None] > controls))
    wins = parts[0] - parts[1]
    variance = sum(wins.mean(axis).var(ddof=1) / wins.shape[1 - axis] for axis in (0, 1))
    # DeLong divides by each class's count less 1, and we by that of all rows less 1.
    assert_close(found(fits, data=cohort, score="auc"), [wins.mean(), np.sqrt(variance)], 0.005)
    logs = gaps(fits, cohort, lambda error: -np.log1p(-abs(error)))
    assert_close(found(fits, data=cohort, score="log_loss"), mean_and_error(logs))


def test_groups_weights_and_offsets_of_the_cohort_count():
    data = frame(*wide(260, 8, "poisson"))
    data = data.assign(site=np.arange(260) // 10, w=1 + np.arange(260) % 3, t=np.sin(data.index))
    fits = pair(data, family_of("poisson"), groups="site", var_weights="w", offset="0.1 * t")
    cohort = data[60:].assign(pairs=np.arange(200) // 2)
    oracle = sm.WLS(gaps(fits, cohort), np.ones(200), cohort["w"])
    for groups in (None, "pairs"):
        fit = oracle.fit(cov_type="cluster", cov_kwds={"groups": cohort[groups or "site"]})
        assert_close(found(fits, data=cohort, groups=groups), np.r_[fit.params, fit.bse])


def test_a_frequency_is_that_many_rows(data):
    data = data.assign(f=1 + np.arange(260) % 3)
    fits, cohort = pair(data, freq_weights="f"), data[60:]
    assert_close(found(fits, data=cohort), mean_and_error(gaps(fits, cohort).repeat(cohort["f"])))


def test_rows_stay_paired_if_only_one_fit_drops_some(data):
    fits, cohort = pair(data, missing="drop"), data[60:].set_axis([0] * 200).copy()
    cohort.iloc[3, [1, 2, 4, 5, 7]] = cohort.iloc[9, [3, 6]] = cohort.iloc[5, 0] = np.nan
    with pytest.warns(UserWarning) as caught:
        holed = found(fits, data=cohort)
    assert any("197 rows" in str(warning.message) for warning in caught)
    assert_close(holed, found(fits, data=cohort.dropna()))


def test_survival_against_the_jackknife():
    y, x = data_of("survival", 210, 8)
    data = frame(y[:, 0], x).assign(event=y[:, 1])
    fits, cohort = pair(data, response="Surv(y, event)"), data[60:]
    risks = np.transpose([fit.predict(cohort, which="linear") for fit in fits.values()])

    def gap(rows):
        model = sm.PHReg(y[60:][rows, 0], risks[rows], y[60:][rows, 1], ties="efron")
        return 2 * (model.loglike(np.r_[1.0, 0]) - model.loglike(np.r_[0, 1.0])) / len(rows)

    rows = np.arange(150)
    error = np.sqrt(149) * np.std([gap(np.delete(rows, k)) for k in rows])
    difference, std_error = found(fits, data=cohort)
    assert difference == pytest.approx(gap(rows))
    assert std_error == pytest.approx(error, rel=0.05)
    own = [fit.performance(cohort).loc["concordance", "model"] for fit in fits.values()]
    assert found(fits, data=cohort, score="concordance")[0] == pytest.approx(own[0] - own[1])


def test_several_responses_count_equally():
    y, x = data_of("several", 160, 8)
    data = frame(y[:, 0], x).assign(z=y[:, 1])
    fits, cohort = pair(data, response="y + z"), data[60:]
    good, poor = (
        ((y[60:] - f.predict(cohort)) ** 2 / y[:60].var(0)).mean(axis=1) for f in fits.values()
    )
    assert_close(found(fits, data=cohort), mean_and_error(poor - good))


def test_ordered_and_unordered_classes_are_paired_by_their_log_scores():
    y, x = data_of("classes", 160, 8)
    data = frame(y, x).astype({"y": int})
    fits = pair(data, families.Ordered()) | {"poor": pair(data, KINDS["classes"])["poor"]}
    chances = [fit.predict(data[60:]).to_numpy() for fit in fits.values()]
    good, poor = (-np.log(own[np.arange(100), y[60:]]) for own in chances)
    assert_close(found(fits, data=data[60:]), mean_and_error(poor - good))
    good, poor = (np.square(own - np.eye(3)[y[60:]]).sum(axis=1) for own in chances)
    assert_close(found(fits, data=data[60:], score="brier"), mean_and_error(poor - good))


def test_fits_that_differ_in_their_estimated_alpha_are_one_family():
    data = frame(*data_of("alpha", 160, 8))
    fits, cohort = pair(data, KINDS["alpha"]), data[60:]
    assert_close(found(fits, data=cohort), mean_and_error(gaps(fits, cohort)))


def test_without_data_the_out_of_fold_predictions_are_paired():
    data = frame(*wide(60, 8, "binomial"))
    fits = {
        name: SPARGLM(formula, data, family_of("binomial")).fit_adaptive(cv=cv, rng=cv)
        for name, formula, cv in [("good", "y ~ .", 3), ("poor", "y ~ x3 + x6", 4)]
    }
    good, poor = (np.square(data["y"] - fit.cv_predictions) for fit in fits.values())
    (difference, std_error), (mean, plain) = found(fits), mean_and_error(poor - good)
    assert difference == pytest.approx(mean)
    assert plain < std_error <= plain * np.sqrt(2) * (1 + 1e-9)
    auc = metrics.roc_auc_score(data["y"], fits["poor"].cv_predictions)
    assert compare(fits).table["auc"]["poor"] == pytest.approx(auc)


def test_an_equal_fit_is_seldom_called_worse():
    """The second fit is the first one on other columns, which new rows have in the same way."""
    rng, family = np.random.default_rng(0), family_of("poisson")

    def rows(n):
        x, site = rng.normal(size=(n, 4)), np.arange(n) // 4
        x = 0.7 * (x + rng.normal(size=(n, 4))[site])
        y = rng.poisson(np.exp(1 + 0.3 * x.sum(axis=1)))
        return pd.DataFrame(x, columns=list("abcd")).assign(y=y, site=site)

    data = rows(60)
    fits = {
        terms: SPARGLM(f"y ~ {terms}", own, family, groups="site").fit(**QUICK)
        for terms, own in [("a + b", data), ("c + d", data.assign(c=data["a"], d=data["b"]))]
    }
    verdicts = [compare(fits, data=rows(80)).table["verdict"].iloc[1] for _ in range(60)]
    assert verdicts.count("worse") <= 6


def test_refusals_on_a_cohort(data, fits):
    good, cohort = fits["good"], data[60:].assign(w=np.arange(1, 201))
    for others, options, message in [
        (fits, {"data": data[:60]}, "'good' was fitted or recalibrated on 60 of these 60"),
        (fits, {"data": data[40:]}, "on 20 of these 220"),
        ({"new": good.recalibrate(cohort)}, {"data": cohort}, "recalibrated on 200"),
        (fits | {"model": good.model}, {}, "not a mixture"),
        ({"model": good.model}, {"data": cohort}, "Fit the models first"),
        (fits, {"data": cohort, "cv": 3}, "take no 'cv'"),
        (fits, {"data": cohort, "n_models": 3}, "take no 'n_models'"),
        (fits, {"data": cohort, "score": "auc"}, "score"),
        (fits, {"groups": "w"}, "groups describes the rows of data"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            compare(others, **options)
    for poor, message in [
        (pair(data, response="x8")["poor"], "different responses"),
        (pair(data.assign(w=1.0), var_weights="w")["poor"], "different weights"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare({"good": good, "poor": poor}, data=cohort)


def test_refusals_out_of_fold(data, tmp_path):
    model, options = SPARGLM("y ~ .", data[:40]), {"cv": 2, "n_models": 2, "rng": 0}
    (good := model.fit(**options)).save(tmp_path / "good")
    for other, message in [
        (load(tmp_path / "good"), "lost its training rows.*second cohort"),
        (model.fit(**QUICK), "without folds"),
        (model.fit_cv(reuse_draws=True, **options), "reuse draws"),
        (SPARGLM("y ~ .", data[:50]).fit(**options), "same rows"),
        (SPARGLM("y ~ .", data[40:80]).fit(**options), "different responses"),
        (model.fit(groups=np.arange(40) // 4, **options), "folds of 'good' split the groups"),
    ]:
        with pytest.raises(ValueError, match=message):
            compare({"good": good, "other": other})
