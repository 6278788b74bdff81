import csv
import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

import spar_glm
from spar_glm import SPARGLM
from tests.display.helpers import blended, edited
from tests.support import frame, model_of, wide


def facts(summary):
    return {row[k]: row[k + 1] for row in summary.tables[0].data for k in (0, 2)}


def table(summary, position):
    text = summary.tables[position].as_csv()
    return pd.read_csv(io.StringIO(text), index_col=0)


def prose(summary):
    return " ".join(str(summary).split())


def exports(summary):
    return summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()


@pytest.fixture(scope="module")
def res():
    y, x = wide(kind="binomial")
    data = frame(y, x).assign(y=np.where(y, "ill", "healthy"), age=np.arange(40.0) % 7)
    model = SPARGLM("y ~ .", data, sm.families.Binomial(), unpenalized="age", winsorize=0.05)
    return model.fit(rng=7, threshold=[0.02, 0.05])


@pytest.fixture(scope="module")
def cv():
    return model_of()[0].fit_cv(cv=4, n_models=[3, 6], rng=0)


def test_is_a_statsmodels_summary_of_one_screen(res):
    summary = res.summary()
    assert isinstance(summary, Summary)
    assert [isinstance(each, SimpleTable) for each in summary.tables] == [True] * 3
    assert repr(summary) == str(summary) == summary.as_text()
    assert res._repr_html_() == summary._repr_html_() == summary.as_html()
    lines = summary.as_text().splitlines()
    assert max(map(len, lines)) == 80
    assert len(lines) <= 52


def test_states_the_model_and_its_choices(res):
    shown = facts(res.summary())
    expected = {
        "Dep. Variable:": "y",
        "Success:": "ill",
        "Family (link):": "Binomial (Logit)",
        "Method:": "fit",
        "Screening:": "RidgeScreening",
        "Projection:": "DataDrivenCW",
        "Member:": "RidgeMember",
        "Screening penalty:": f"{res.screening_penalty:.4g}",
        "Converged:": "yes",
        "No. Observations:": "40",
        "No. Predictors:": "120",
        "Active predictors:": str(np.count_nonzero(res.params.iloc[2:])),
        "Members:": "20",
        "Threshold:": str(res.threshold),
        "Winsorize:": "0.05",
        "Seed:": "7",
        "Formula:": "y ~ .",
    }
    assert {label: shown[label] for label in expected} == expected
    assert facts(res.select(aggregate="median").summary())["Averaging:"] == "median, link scale"


def test_lists_the_free_terms_then_the_largest_standardised_coefficients():
    y, x = wide()
    data = frame(y, x * np.geomspace(1e-3, 1e3, 120))
    res = SPARGLM("y ~ .", data, unpenalized="x7").fit(rng=0)
    standardised = (res.params * data.std()).drop(["Intercept", "y", "x7"])
    leading = standardised.abs().nlargest(5).index
    shown = table(res.summary(top=5), 1)
    assert list(shown.index) == ["Intercept", "x7", *leading]
    np.testing.assert_allclose(shown["coef"], res.params[shown.index], rtol=1e-12)
    np.testing.assert_allclose(shown["std coef"][leading], standardised[leading])
    members = res.model_params.loc[shown.index]
    np.testing.assert_allclose(shown["used"], (members != 0).mean(axis=1))
    np.testing.assert_allclose(shown["pos."], (members > 0).mean(axis=1))
    np.testing.assert_allclose(shown[["q05", "q95"]], members.quantile([0.05, 0.95], axis=1).T)
    assert "This spread is not a standard error" in prose(res.summary())


def test_never_lists_an_inactive_predictor(res):
    assert len(table(res.summary(top=10**6), 1)) == 2 + res.n_active < 122
    assert list(table(res.summary(top=0), 1).index) == ["Intercept", "age"]
    assert "No penalised predictor is active" in prose(res.select(threshold=1e6).summary())


@pytest.mark.parametrize(("top", "error"), [(-1, ValueError), (2.5, TypeError), ("5", TypeError)])
def test_refuses_a_wrong_top(res, top, error):
    with pytest.raises(error, match="top must be"):
        res.summary(top)


def test_tells_the_sum_of_deviances_from_their_mean(res):
    res = res.model.fit(cv=None, rng=0)
    scores = table(res.summary(), 2)
    assert list(scores.index) == ["Deviance (sum), training fit", "Mean deviance, training fit"]
    total = np.array([res.deviance, res.null_deviance])
    np.testing.assert_allclose(scores.iloc[0], total)
    assert scores.iloc[1, 0] == pytest.approx(res.deviance / 40)
    assert "tuned and scored on the training rows" in prose(res.summary())


def test_validation_score_stands_beside_the_null_models():
    y, x = wide(60)
    model = SPARGLM.from_arrays(y[:40], x[:40])
    res = model.fit(validation=(y[40:], x[40:]), measure="mae", rng=0)
    expected = [np.abs(y[40:] - mu).mean() for mu in (res.predict(x[40:]), y[:40].mean())]
    shown = table(res.summary(), 2).loc["Mean absolute error, validation data"]
    np.testing.assert_allclose(shown, expected)
    assert "validation score was also used for tuning" in prose(res.summary())
    untuned = model.fit(validation=(y[40:], x[40:]), threshold=0, rng=0)
    assert "not used for tuning" in prose(untuned.summary())


def test_cross_validated_score_has_its_standard_error(cv):
    best = cv.tuning.loc[cv.tuning["score"].idxmin()]
    shown = table(cv.summary(), 2).loc["Mean deviance, 4-fold CV"]
    np.testing.assert_allclose(shown[["model", "std err"]], best[["score", "std_error"]])
    assert "cross-validated score was also used for tuning" in prose(cv.summary())
    assert facts(cv.select(rule="1se").summary())["Method:"] == "fit_cv, 1-SE rule"
    assert "optimistic" not in "".join([*exports(cv.summary()), repr(cv), *cv.tuning.columns])


def test_reused_draws_are_called_optimistic_everywhere():
    res = model_of()[0].fit_cv(cv=3, n_models=3, reuse_draws=True, rng=0)
    for text in exports(res.summary()):
        assert "3-fold CV (optimistic)" in text
    assert "optimistic" in repr(res)
    assert res.tuning["optimistic"].all()


def test_notes_overfitting_and_failure_to_converge(res):
    assert "overfits" not in prose(res.summary())
    summary = edited(
        res, provenance={"converged": False}, details={"leave_one_out_ratio": 31.5}
    ).summary()
    assert facts(summary)["Converged:"] == "NO"
    assert "did not converge" in prose(summary)
    assert "overfits: its approximate leave-one-out deviance is 31.5 times" in prose(summary)


def test_blend_shows_the_candidates_that_carry_weight():
    summary = blended(model_of()[0]).summary(candidates=True)
    shown = table(summary, 3)
    assert list(shown.index) == [
        "1. elastic-net-like",
        "2. SPAR ensemble, lasso-like",
        "3. elastic-net-like",
        "4. SPAR ensemble",
    ]
    assert shown.index.name == "4 of 5 candidates"
    assert list(shown["weight"]) == [0.4, 0.3, 0.2, 0.1]
    assert list(shown.iloc[0, :3]) == [0.999, 1.75, 0.4]
    assert facts(summary)["Calibration factor:"] == "1.125"
    assert "extension, not the paper's method." in prose(summary)
    assert "weights fitted without each held-out fold" in prose(summary)


def test_outlives_the_data(res, cv, tmp_path):
    for fitted in (res, cv):
        before = exports(fitted.summary())
        fitted.save(tmp_path / "model")
        assert exports(spar_glm.load(tmp_path / "model").summary()) == before
        bare = fitted.select()
        bare.remove_data()
        assert exports(bare.summary()) == before


def test_unknown_figures_are_marked(cv):
    bare = cv.select()
    bare.remove_data()
    summary = bare.select(threshold=0.0123).summary()
    assert [row[1] for row in summary.tables[2].data[1:]] == ["n/a", "n/a"]
    assert table(summary, 2)["model"].isna().all()
    assert "nan" not in "".join(exports(summary)).lower()


@pytest.mark.parametrize("unit", [1e-110, 1e110])
def test_extreme_numbers_keep_the_layout(unit):
    y, x = wide()
    res = SPARGLM.from_arrays(y * unit, x).fit(rng=2**63)
    assert max(map(len, res.summary().as_text().splitlines())) == 80
    assert float(res.summary().tables[1].data[1][1]) == pytest.approx(
        res.intercept, rel=1e-3, abs=0
    )


def test_long_formula_is_cut_on_screen_and_whole_in_csv():
    data = frame(*wide())
    formula = "y ~ " + " + ".join(data.columns[1:])
    summary = SPARGLM(formula, data).fit(rng=0).summary()
    assert max(map(len, summary.as_text().splitlines())) == 80
    assert len(summary.tables[0].as_text().splitlines()) <= 14
    assert ["Formula:", formula, "", ""] in csv.reader(io.StringIO(summary.as_csv()))


def test_builds_nothing_as_long_as_the_predictors():
    y, x = wide()
    p = 1_000_000
    exog = sparse.hstack([sparse.csc_matrix((40, p - 120)), sparse.csc_matrix(x)], format="csc")
    res = SPARGLM.from_arrays(y, exog).fit(rng=0)
    tracemalloc.start()
    try:
        text = res.summary().as_text()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2 * p
    assert "1,000,000" in text
    assert f"x{p - 119} " in text
