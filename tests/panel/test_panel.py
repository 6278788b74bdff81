"""Panels: the selection against brute force, the nested score, and what users do with one."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.model_selection import KFold

import spar_glm
from spar_glm import SPARGLM, compare
from spar_glm._adaptive import method as adaptive
from spar_glm._folds import standardize
from spar_glm._panel import method
from spar_glm._panel.selection import Selector
from spar_glm.sklearn import SPARClassifier, SPARRegressor
from tests.kinds import KINDS, NEW_KINDS, data_of, extras_of, for_new_rows, model_for
from tests.support import frame, prose, strong

QUICK = {"cv": 2, "rng": 0}


def test_each_step_adds_the_predictor_that_lowers_the_ridge_objective_most():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 14)) + rng.normal(size=(30, 1))
    target, weights = rng.normal(size=(2, 30)), rng.dirichlet(np.full(30, 5))
    options = {"var_weights": weights, "unpenalized": rng.normal(size=(30, 2))}
    problem = SPARGLM.from_arrays(target[0], x, **options)._problem
    (subset,), predictors = (
        standardize(problem, [problem.rows], False),
        np.r_[0, 0, 0, 3:12, 12, 12],
    )
    columns = subset.columns(problem.source, np.arange(14))

    def objective(chosen):
        design = np.r_[subset.unpenalized, columns.dense()[np.isin(predictors, chosen)]]
        ridge = np.diag(np.r_[0, 0, 0, np.full(len(design) - 3, 0.05)])
        moments = design * weights @ target.T
        return -np.vdot(moments, np.linalg.solve(design * weights @ design.T + ridge, moments))

    chosen = []
    for span in Selector(subset, columns, predictors, weights).select(target, 0.05, 8):
        chosen.append(min(set(predictors) - set(chosen), key=lambda j: objective([*chosen, j])))
        assert span.tolist() == np.flatnonzero(predictors == chosen[-1]).tolist()


@pytest.fixture(scope="module")
def study():
    data = frame(*strong("gaussian", 400, 60))
    rng = np.random.default_rng(1)
    data["x60"] = data["x1"] + 0.9 * rng.normal(size=400)
    data["site"], data["age"] = rng.choice(list("abcd"), 400), rng.normal(size=400)
    data["y"] += 2 * (data["site"] == "c") + data["age"]
    panel = SPARGLM("y ~ .", data[:90], unpenalized="age").fit_panel(cv=3, rng=0)
    return panel, data[90:]


def test_the_panel_is_the_true_one_and_needs_no_other_column(study, tmp_path):
    panel, new = study
    panel.save(tmp_path / "panel")
    panel = spar_glm.load(tmp_path / "panel")
    assert set(panel.selected) == {"site", "x1", "x2", "x3", "x4"}
    assert panel.selected[0] == "site" and panel.n_active == 7
    few = new[[*panel.selected, "age"]]
    assert_allclose(panel.predict(few), panel.predict(new))
    assert panel.diagnose(few)["unusual"].mean() < 0.05
    assert_allclose(panel.explain(few).sum(axis=1), panel.predict(new))
    scores = panel.performance(few.assign(y=new["y"]))["model"]
    assert scores["rmse"] == pytest.approx(panel.performance()["model"]["rmse"], rel=0.3)
    assert scores["coverage_90"] > 0.85
    with pytest.raises(ValueError, match="lacks columns .* 'x2'"):
        panel.predict(few.drop(columns="x2"))


def test_the_summary_and_the_pictures_show_the_price_of_brevity(study):
    panel, _ = study
    text, table = prose(panel), panel.tuning
    assert "share of folds" in text and "full blend" in text and "also chose the size" in text
    assert "also chose the size" not in prose(panel.select(size=5))
    near = table["score"] <= table["score"].min() + table["std_error"][table["score"].idxmin()]
    assert table["size"][near].min() == len(panel.selected)
    assert panel.cv_score == table["score"][4]
    assert_allclose(panel.plot_tuning().axes[0].lines[0].get_ydata(), table["score"])
    stand_ins = panel.alternatives()
    assert stand_ins.loc["x1", "alternative"] == "x60" and stand_ins.loc["x1", "correlation"] > 0.6
    assert stand_ins["alternative"].count() == 1 and len(stand_ins) == 5


def test_another_size_needs_no_refit(study, tmp_path):
    panel, new = study
    panel.save(tmp_path / "panel")
    three, loaded = panel.select(size=3), spar_glm.load(tmp_path / "panel").select(size=3)
    assert list(three.selected) == list(panel.selected[:3])
    assert_allclose(loaded.predict(new), three.predict(new))
    error = np.mean((three.cv_predictions - panel.model.endog) ** 2)
    assert error == pytest.approx(loaded.cv_score) == three.performance()["model"]["rmse"] ** 2
    for options, message in [({"size": 31}, "exceeds the 30"), ({"threshold": 0}, "size or rule")]:
        with pytest.raises(ValueError, match=message):
            panel.select(**options)
    with pytest.raises(AttributeError, match="belongs to a panel"):
        _ = panel.model.fit().selected


@pytest.mark.parametrize("kind", ["gaussian", "alpha"])
def test_folds_that_share_candidates_never_see_their_own_test_rows(kind, monkeypatch):
    y, x = data_of(kind, 50, 30)
    folds, seen = list(KFold(5).split(x)), []
    fit = adaptive._fit_candidates
    monkeypatch.setattr(adaptive, "_fit_candidates", lambda *a: seen.append(len(a[1])) or fit(*a))
    first, second = (
        model_for(kind, own, x).fit_panel(size=3, cv=folds, transform=None, rng=0).cv_predictions
        for own in (y, np.r_[y[:40], 3 * y[:10]])
    )
    assert seen == [16, 16]
    assert_allclose(first[40:], second[40:])
    assert not np.allclose(first[:40], second[:40])


def test_a_teacher_that_fails_out_of_fold_is_imitated_more_cautiously(monkeypatch):
    def spreads(strength):
        rng, found = np.random.default_rng(0), []
        for x in rng.normal(size=(6, 40, 60)):
            model = SPARGLM.from_arrays(strength * x[:, 0] + rng.normal(size=40), x)
            found.append(model.fit_panel(size=5, transform=None, **QUICK).fittedvalues.std())
        return np.mean(found)

    noise, signal = spreads(0), spreads(3)
    monkeypatch.setattr(adaptive.Blended, "held_out_calibration", lambda self: np.ones(1))
    assert noise < 0.9 * spreads(0)
    assert signal > 0.97 * spreads(3)


def test_a_fold_never_sees_its_test_rows():
    y, x = strong("gaussian", 40, 30)
    split = [(np.arange(30), np.arange(30, 40))]
    first, second = (
        SPARGLM.from_arrays(own, x).fit_panel(size=3, cv=split, rng=0).cv_predictions[30:]
        for own in (y, np.r_[y[:30], 9 * x[30:, 20]])
    )
    assert_allclose(first, second)


@pytest.mark.parametrize("kind", ["binomial", *NEW_KINDS])
def test_every_kind_shares_one_panel(kind, tmp_path):
    (y, x), extras = data_of(kind, n=50, p=12), extras_of(kind, 50)
    panel = model_for(kind, y, x, **extras).fit_panel(size=3, **QUICK)
    assert panel.n_active == 3 and panel.performance()["difference"].iloc[0] > 0
    panel.save(tmp_path / "panel")
    loaded = spar_glm.load(tmp_path / "panel")
    new = pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(12)])[loaded.selected]
    assert_allclose(loaded.predict(new, **for_new_rows(extras)), panel.fittedvalues)
    assert prose(loaded) == prose(panel)


def test_containers_and_the_shortlist_give_the_same_panel(monkeypatch):
    y, x = strong("gaussian", 50, 40)
    expected = SPARGLM.from_arrays(y, x).fit_panel(size=3, **QUICK).params
    monkeypatch.setattr(method, "shortlist_size", lambda n_rows: 16)
    lazy = pytest.importorskip("dask.array").from_array(x, (-1, 20))
    for matrix in sparse.csr_array(x), lazy:
        assert_allclose(SPARGLM.from_arrays(y, matrix).fit_panel(size=3, **QUICK).params, expected)


def test_sizes_that_the_data_cannot_carry():
    y, x = strong("gaussian", 24, 40)
    for matrix, size in (x, 10), (x * (np.arange(40) < 4), 4):
        with pytest.warns(UserWarning, match=f"size=20 .* has {size} predictors"):
            SPARGLM.from_arrays(y, matrix).fit_panel(size=20, **QUICK)
    for size in (0, 2.5, "best"):
        with pytest.raises((ValueError, TypeError), match="size must"):
            SPARGLM.from_arrays(y, x).fit_panel(size=size)
    with warnings.catch_warnings(), pytest.raises(ValueError, match="no panel"):
        warnings.simplefilter("ignore")
        SPARGLM.from_arrays(y, 0 * x).fit_panel(**QUICK)


def test_comparisons_and_estimators_take_panels():
    y, x = strong("binomial", 60, 10)
    estimator = SPARClassifier(method="fit_panel", size=2, cv=2, random_state=0).fit(x, y)
    assert np.count_nonzero(estimator.coef_) == 2
    models = {"signal": SPARGLM.from_arrays(y, x[:, :4]), "noise": SPARGLM.from_arrays(y, x[:, 4:])}
    folds = [(np.arange(40), np.arange(40, 60))]
    assert compare(models, size=2, cv=folds, rng=0).best == "signal"


@pytest.mark.parametrize("kind", ["binomial", "poisson"])
def test_risks_and_counts_average_to_the_observed_ones(kind):
    rng = np.random.default_rng(3)
    x, site = rng.normal(size=(80, 40)), np.arange(80) % 2
    mean = np.exp(-2.5 + site + 1.2 * x[:, :3].sum(axis=1))
    y = rng.poisson(mean) if kind == "poisson" else 1 * (rng.random(80) < mean / (1 + mean))
    model = SPARGLM.from_arrays(y, x, KINDS[kind], unpenalized=site)
    panel = model.fit_panel(size=3, cv=2, rng=0)
    for own in (panel, panel.select(size=1)):
        np.testing.assert_allclose(np.bincount(site, own.fittedvalues), np.bincount(site, y), 1e-3)


@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
@pytest.mark.parametrize("truth", ["logarithms", "values"])
def test_skewed_predictors_become_ranks_where_that_predicts_better(truth, tmp_path):
    rng = np.random.default_rng(3)
    z, loadings = rng.normal(size=380), rng.normal(size=60) * (np.arange(60) < 20)
    x = np.exp(1.5 * np.outer(z, loadings) + 1.5 * rng.normal(size=(380, 60)))
    y = (z if truth == "logarithms" else x[:, -1]) + 0.3 * rng.normal(size=380)
    panel = SPARGLM.from_arrays(y[:80], x[:80]).fit_panel(cv=3, rng=0)
    assert ("normal score" in prose(panel)) == (truth == "logarithms")
    assert np.median((panel.predict(x[80:]) - y[80:]) ** 2) < 0.2
    panel.save(tmp_path / "panel")
    loaded = spar_glm.load(tmp_path / "panel")
    assert_allclose(loaded.predict(x[80:]), panel.predict(x[80:]))
    for own in (loaded, panel.select(size=2)):
        names = {f"rank({name})" if truth == "logarithms" else name for name in own.selected}
        assert set(own.params.index[own.params != 0]) == names | {"Intercept"}
        assert set(own.coef_table(top=len(names)).index) == names
        assert all(name in prose(own) for name in names)


@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
def test_ranks_are_taken_only_where_they_are_allowed():
    rng = np.random.default_rng(0)
    x = np.exp(2 * (z := rng.normal(size=(60, 3))))
    y, options = z[:, 0] + 0.1 * rng.normal(size=60), {"size": 1, "cv": 2}
    model = SPARGLM.from_arrays(y, x)
    assert model.fit_panel(rng=0, **options).params.index[1] == "rank(x1)"
    params = model.fit_panel(transform=None, rng=0, **options).params
    assert params["x1"] == pytest.approx(np.polyfit(x[:, 0], y, 1)[0], rel=0.25)
    estimator = SPARRegressor(method="fit_panel", random_state=0, **options).fit(x, y)
    assert_allclose(estimator.predict(x), estimator.intercept_ + x @ estimator.coef_)
    with pytest.raises(ValueError, match='transform must be "auto" or None.*to the model'):
        model.fit_panel(transform="rank")


@pytest.mark.parametrize("skewed", [True, False])
def test_counts_are_not_extrapolated_along_a_long_tail(skewed):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(80, 3))
    x[:, 0] = np.exp(1.5 * x[:, 0]) if skewed else x[:, 0]
    y = rng.poisson(np.exp(2 + 0.4 * x[:, 0] / x[:, 0].std()))
    panel = SPARGLM.from_arrays(y, x, KINDS["poisson"]).fit_panel(size=1, transform=None, **QUICK)
    new = np.array([[1.3 * x[:, 0].max(), 0, 0], [x[:, 0].min() - 0.1, 0, 0]])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        high, low = panel.predict(new)
    line = np.exp(panel.intercept + panel.params["x1"] * new[:, 0])
    assert low == pytest.approx(line[1]) and len(caught) == skewed
    if skewed:
        assert panel.fittedvalues.max() <= high < 1.15 * panel.fittedvalues.max() < line[0]
    else:
        assert high == pytest.approx(line[0])
