"""Cut-offs, and scores by level, against scikit-learn."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.special import expit, logit
from sklearn import metrics

import spar_glm
from benchmarks.decisions import patients
from spar_glm import SPARGLM, families
from spar_glm._results.reading import read
from tests.kinds import KINDS, data_of, extras_of
from tests.storage.test_export import score_in_r

pytestmark = pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
BINOMIAL, QUICK = sm.families.Binomial(), {"n_models": 3, "rng": 0}
FOLDS = [(np.flatnonzero(own), np.flatnonzero(~own)) for own in np.arange(90) % 3 != np.c_[:3]]


def study(n_rows, seed):
    rng = np.random.default_rng(seed)
    y, x = patients("plain", rng, n_rows)
    data = pd.DataFrame(x[:, :12]).add_prefix("g").assign(ill=np.where(y, "yes", "no"))
    return data.assign(centre=rng.choice(["b", "$a$", "c"], n_rows), w=rng.integers(1, 4, n_rows))


TRAIN, COHORT = study(90, 0), study(120, 1)


def fit(data=TRAIN, cv=FOLDS, **options):
    return SPARGLM("ill ~ . - centre - w", data, BINOMIAL, **options).fit(cv=cv, **QUICK)


@pytest.fixture(scope="module")
def results():
    return fit()


def oracle(y, called, weights=None):
    given = {"y_true": y, "y_pred": called, "sample_weight": weights}
    (npv, ppv), (specificity, sensitivity), *_ = metrics.precision_recall_fscore_support(**given)
    found = {"sensitivity": sensitivity, "specificity": specificity, "ppv": ppv, "npv": npv}
    found["accuracy"] = metrics.accuracy_score(**given)
    return pd.Series(found | {"balanced_accuracy": metrics.balanced_accuracy_score(**given)})


def assert_scores(table, expected):
    assert_allclose(table.loc[expected.index, "model"], expected)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("aim", "label", "level"), [("sens", "yes", 0.17), ("spec", "no", 0.83)])
def test_each_fold_is_classified_by_a_quantile_of_the_others(aim, label, level, weighted):
    results = fit(freq_weights="w" if weighted else None)
    ruled = results.with_cutoff(**{"sensitivity" if aim == "sens" else "specificity": 0.83})
    mu, counts = np.empty(90), TRAIN["w"].to_numpy() ** weighted
    final = results.predict(TRAIN, which="linear").to_numpy()
    for fold, (train, test) in zip(results._training.held_out, FOLDS, strict=True):
        own = read(results, TRAIN, more=[fold.equation]).predict(
            fold.equation, results._distribution
        )
        old, new = (eta[train].repeat(counts[train]) for eta in (own.eta[0], final))
        mu[test] = expit(
            new.mean() + new.std() * stats.zmap(logit(results.cv_predictions[test]), old)
        )

    def quantile(rows):
        rows = rows[TRAIN["ill"].to_numpy()[rows] == label]
        return np.quantile(mu[rows].repeat(counts[rows]), level, method="weibull")

    found, sign = quantile(np.arange(90)), 1 if aim == "sens" else -1
    if found in mu:  # a repeated row lies right on it, and the cut-off goes on past that
        found = (found + sign * np.max(sign * mu[sign * mu < sign * found])) / 2
    assert_allclose(ruled.cutoff, found)
    if not weighted:
        called = np.empty(90, bool)
        for others, test in FOLDS:
            called[test] = mu[test] > quantile(others)
        assert_scores(ruled.performance(), oracle(TRAIN["ill"] == "yes", called))
    assert results.cutoff is None and "sensitivity" not in results.performance().index


def test_a_cohort_is_classified_by_the_stored_cutoff(tmp_path):
    fit(var_weights="w").with_cutoff(sensitivity=0.9).save(tmp_path / "fit")
    loaded = spar_glm.load(tmp_path / "fit")
    called = loaded.predict(COHORT) > loaded.cutoff
    assert_array_equal(loaded.predict(COHORT, which="class") == "yes", called)
    assert_scores(loaded.performance(COHORT), oracle(COHORT["ill"] == "yes", called, COHORT["w"]))
    assert "Sensitivity, 3-fold CV" in loaded.summary().as_text()
    assert loaded.performance().loc["specificity", "null_model"] == 0

    given = loaded.with_cutoff(probability=0.8)
    assert_array_equal(given.predict(COHORT, which="class") == "yes", given.predict(COHORT) > 0.8)
    with pytest.warns(UserWarning, match="set without the training rows"):
        assert "accuracy" not in given.performance().index
    with pytest.raises(ValueError, match="needs the training rows.*probability="):
        loaded.with_cutoff(specificity=0.9)


def test_the_errors_are_those_of_proportions(results, pyplot):
    ruled, ill = results.with_cutoff(probability=0.4), COHORT["ill"] == "yes"
    called = 1.0 * (ruled.predict(COHORT) > 0.4)
    sandwich = sm.OLS(called, np.c_[ill, ~ill] * 1.0).fit(cov_type="HC0").bse * np.sqrt(120 / 119)
    assert_allclose(
        ruled.performance(COHORT).loc["sensitivity":"specificity", "std_error"], sandwich
    )
    cells = [
        int(text.get_text())
        for text in ruled.plot_predictions("confusion", data=COHORT).axes[0].texts
    ]
    assert_array_equal(cells, metrics.confusion_matrix(ill, called > 0).ravel())


def test_a_cutoff_attains_its_aim_on_new_rows():
    """The signal is weak, so that the guard shrinks the folds very unequally."""
    found = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        (y, x), (ill, new) = patients("weak signal", rng), patients("weak signal", rng, 600)
        ruled = SPARGLM.from_arrays(y, x, BINOMIAL).fit(**QUICK).with_cutoff(sensitivity=0.9)
        found.append(ruled.predict(new[ill > 0], which="class").mean())
    assert 0.87 < np.mean(found) < 0.95 and np.std(found) < 0.06


def test_other_results_choose_again_for_the_same_aim(results):
    ruled, other = results.with_cutoff(sensitivity=0.8), {"n_models": 1}
    assert (
        ruled.select(**other).cutoff == results.select(**other).with_cutoff(sensitivity=0.8).cutoff
    )
    adapted = ruled.recalibrate(drifted := COHORT.assign(g0=COHORT["g0"] - 1))
    cases = adapted.predict(drifted[drifted["ill"] == "yes"])
    assert_allclose(adapted.cutoff, np.quantile(cases, 0.2, method="weibull"), rtol=0.05)
    assert results.with_cutoff(probability=0.3).recalibrate(drifted).cutoff == 0.3
    with pytest.raises(ValueError, match="at least 4 held-out cases"):
        ruled.recalibrate(COHORT.groupby("ill").head(3))


def test_equal_predictions_stay_on_the_safe_side():
    data = TRAIN.assign(g0=1 * (TRAIN["g0"] > 0))
    results = SPARGLM("ill ~ g0", data, BINOMIAL).fit(cv=FOLDS, **QUICK)
    for aim in "sensitivity", "specificity":
        adapted = results.with_cutoff(**{aim: 0.9}).recalibrate(
            new := COHORT.assign(g0=1 * (COHORT["g0"] > 0))
        )
        with pytest.warns(UserWarning, match="used to recalibrate"):
            assert adapted.performance(new).loc[aim, "model"] >= 0.9


def test_an_exported_cutoff_gives_the_same_classes(results, tmp_path):
    (ruled := results.with_cutoff(sensitivity=0.9)).export(tmp_path / "model.json")
    assert json.loads((tmp_path / "model.json").read_text())["cutoff"] == ruled.cutoff
    found = score_in_r(tmp_path, COHORT, '(function(row) 1 * (classify(row) == "yes"))')
    assert_array_equal(found, ruled.predict(COHORT, which="class") == "yes")


def test_wrong_cutoffs_are_refused(results):
    for options, message in [
        ({}, "exactly one"),
        ({"sensitivity": 0.9, "probability": 0.2}, "exactly one"),
        ({"specificity": 90}, r"in \(0, 1\)"),
        ({"specificity": 0.99}, "at least 99 held-out controls"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            results.with_cutoff(**options)
    with pytest.raises(ValueError, match="Fit with folds"):
        fit(cv=None).with_cutoff(sensitivity=0.9)
    with pytest.raises(ValueError, match="two classes under Binomial"):
        SPARGLM("centre ~ g0", TRAIN, families.Multinomial()).fit(**QUICK).with_cutoff(
            probability=0.5
        )
    once = fit(cv=FOLDS[:1]).with_cutoff(sensitivity=0.8).performance()["model"]
    assert np.isnan(once["sensitivity"]) and once["auc"] > 0.5


def test_levels_out_of_fold(results):
    table = results.with_cutoff(probability=0.4).performance(by="centre")
    assert list(table.index.unique("level")) == ["$a$", "b", "c"]
    for level, rows in TRAIN.groupby("centre"):
        y, mu = rows["ill"] == "yes", results.cv_predictions[rows.index]
        expected = oracle(y, mu > 0.4)
        expected["auc"], expected["brier"] = (
            metrics.roc_auc_score(y, mu),
            metrics.brier_score_loss(y, mu),
        )
        assert_scores(table.loc[level], expected)
        assert (table.loc[level, "nobs"] == len(rows)).all()


def test_labels_follow_their_rows():
    holed = TRAIN.assign(ill=TRAIN["ill"].mask(TRAIN.index % 7 == 0))
    with pytest.warns(UserWarning):
        results, table = fit(holed, 3), fit(holed.dropna(), 3).performance(by="centre")
        assert_frame_equal(results.performance(by=holed["centre"][::-1]), table)
        cohort = COHORT.assign(ill=COHORT["ill"].mask(COHORT.index % 7 == 0))
        cohort.loc[1, "g0":"g11"] = np.nan
        expected = results.performance(cohort.dropna(), by="centre")
        assert_frame_equal(results.performance(cohort, by="centre"), expected)
    with pytest.warns(UserWarning, match="by is missing in 3 of 120"):
        found = results.performance(COHORT, by=COHORT["centre"].mask(COHORT.index < 3))
    assert found.xs("auc", level="measure")["nobs"].sum() == 117


@pytest.mark.parametrize("kind", ["gaussian", "counts", "classes", "ordered", "survival"])
def test_a_level_is_scored_as_its_rows_alone(kind, pyplot):
    like = "classes" if kind == "ordered" else kind
    (y, x), extras = data_of(like, 120, 10), extras_of(like, 120)
    family, times = KINDS.get(kind, families.Ordered()), [0.5] if kind == "survival" else None

    def rows(at):
        return y[at], x[at], {name: values[at] for name, values in extras.items()}

    model = SPARGLM.from_arrays(y[:60], x[:60], family, **rows(slice(60))[2])
    results, sites = model.fit(cv=3, **QUICK), np.arange(60) % 2
    table = results.performance(rows(slice(60, None)), by=sites, times=times)
    alone = results.performance(rows(slice(61, None, 2)), times=times)
    assert_allclose(table.loc[1].drop(columns="nobs"), alone, rtol=1e-6, atol=1e-9)
    together = results.performance(by=np.zeros(60), times=times).drop(columns="nobs")
    assert_allclose(together, results.performance(times=times), rtol=1e-6, atol=1e-9)
    lone = results.performance(by=np.arange(60) == 7).loc[True]
    assert (lone["nobs"] == 1).all() and lone["std_error"].isna().all()
    assert len(results.plot_performance(by=sites).axes) == 2 + 2 * (kind == "counts")


def test_the_forest_shows_the_table(results, pyplot):
    table = results.performance(COHORT, by="centre").xs("auc", level="measure")
    ax, _ = results.plot_performance(COHORT, by="centre").axes
    assert_allclose(ax.lines[0].get_xdata(), table["model"])
    lower = [segment[0, 0] for segment in ax.collections[0].get_segments()]
    assert_allclose(lower[:3], table["model"] - 1.96 * table["std_error"])
    label = ax.get_yticklabels()[0]
    assert label.get_text() == f"$a$ (n = {table['nobs'].iloc[0]})" and not label.get_parse_math()


def test_wrong_levels_are_refused(results, tmp_path):
    results.save(tmp_path / "fit")
    with pytest.raises(ValueError, match="needs the training rows.*second cohort"):
        spar_glm.load(tmp_path / "fit").performance(by="centre")
    for by, message in ("center", "Did you mean 'centre'"), ("g0", "pandas.cut"), ([1], "1 rows"):
        for data in None, COHORT:
            with pytest.raises(ValueError, match=message):
                results.performance(data, by=by)
    with pytest.raises(ValueError, match="measures must be one of"):
        results.plot_performance(measures="r2")
