"""An ordered response, against statsmodels and against known truths."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from statsmodels.genmod.families import links
from statsmodels.miscmodels.ordinal_model import OrderedModel

import spar_glm
from spar_glm import SPARGLM, RidgeMember, compare
from spar_glm._responses import distribution_of
from spar_glm._support import RowInputs
from spar_glm.families import Multinomial, Ordered
from spar_glm.sklearn import SPARClassifier
from tests.storage.test_export import score_in_r

STAGES = ["low", "mid", "high", "worst"]  # not in alphabetical order
LAWS = [(links.Logit, "logit"), (links.Probit, "probit"), (links.CLogLog, stats.gumbel_l)]
QUICK = {"cv": 3, "rng": 0}


def staged(n, p, strength=2.0, seed=0):
    """Predictors that follow a hidden factor, and a stage under proportional odds in it."""
    rng = np.random.default_rng(seed)
    factor = rng.normal(size=n)
    x = pd.DataFrame(np.outer(factor, rng.normal(size=p)) + 2 * rng.normal(size=(n, p)))
    codes = np.digitize(strength * factor + rng.logistic(size=n), [-1.5, 0, 2])
    return x.add_prefix("x").assign(stage=pd.Categorical.from_codes(codes, STAGES, ordered=True))


def model_of(data, family=None, **options):
    return SPARGLM("stage ~ .", data, family or Ordered(), **options)


def unpenalised(data, family=None, **options):
    draws = [(np.arange(3), np.eye(3))]
    return model_of(data, family, **options).fit(draws=draws, member=RidgeMember(0), threshold=0)


def log_loss(probabilities, stage):
    return -np.log(np.asarray(probabilities)[np.arange(len(stage)), stage.cat.codes]).mean()


@pytest.fixture(scope="module")
def cohorts():
    data = staged(2200, 250)
    return data[:200], data[200:]


@pytest.fixture(scope="module")
def blend(cohorts):
    return model_of(cohorts[0]).fit_adaptive(rng=0)


@pytest.mark.parametrize(("link", "law"), LAWS)
def test_without_a_penalty_it_is_statsmodels_model(link, law):
    data = staged(150, 3).assign(x0=lambda d: d.x0 + 5, o=np.linspace(-1, 2, 150))
    oracle = OrderedModel(data.stage, data[["x0", "x1", "x2"]], data.o.to_numpy(), law)
    theirs = oracle.fit(method="newton", disp=False)
    ours, params = unpenalised(data, Ordered(link()), offset="o"), theirs.params.to_numpy()
    assert_allclose(ours.params, params[:3], atol=1e-5)
    assert_allclose(ours.cutpoints, oracle.transform_threshold_params(params)[1:-1], atol=1e-5)
    assert_allclose(ours.predict(data), oracle.predict(params), atol=1e-5)
    assert ours.deviance == pytest.approx(-2 * theirs.llf)


def test_a_baseline_is_scored_as_statsmodels_model_would_be():
    data, halves = staged(120, 2), np.split(np.arange(120), 2)
    x, folds, losses = data[["x0", "x1"]], [halves, halves[::-1]], []
    for train, test in folds:
        oracle = OrderedModel(data.stage[train], x.iloc[train], distr="logit")
        theirs = oracle.fit(method="newton", disp=False)
        losses.append(log_loss(theirs.predict(x.iloc[test]), data.stage[test]))
    models = {
        "terms": SPARGLM("stage ~ 1", data, Ordered(), unpenalized="x0 + x1"),
        "none": SPARGLM("stage ~ 1", data, Ordered()),
    }
    table = compare(models, cv=folds).table
    assert table["log_loss"]["terms"] == pytest.approx(np.mean(losses), abs=1e-5)


@pytest.mark.parametrize("link", [link for link, _ in LAWS])
def test_the_derivatives_are_those_of_the_profile_deviance(link):
    rng, h = np.random.default_rng(0), 1e-4
    y = np.eye(5)[rng.choice([0, 1, 3, 4], 30)]  # one class is absent
    inputs = RowInputs.of(30, var_weights=rng.uniform(1, 2, 30))
    loss = distribution_of(Ordered(link())).loss(y, inputs).take(np.arange(30))
    eta, change = rng.normal(size=(2, 1, 30))
    change -= change @ loss.weights
    ends = np.array([eta + h * change, eta - h * change])
    score = loss.derivatives(eta, eta)[0]
    assert np.diff(loss.deviance(ends))[0] / (4 * h) == pytest.approx((score * change).sum(), 1e-5)
    bent = np.diff(loss.derivatives(ends, ends)[0], axis=0)[0] / (2 * h)
    assert_allclose(loss.hessian(eta, eta)(change), bent, atol=1e-5)


def test_weights_count_as_repeated_rows():
    data, counts = staged(60, 3), np.resize([0, 1, 3], 60)
    fits = unpenalised(data, freq_weights=counts), unpenalised(data.loc[data.index.repeat(counts)])
    assert_allclose(*(np.r_[fit.params, fit.cutpoints] for fit in fits), atol=1e-6)


def test_probabilities_are_calibrated_on_new_rows(blend, cohorts):
    new = cohorts[1]
    predicted = blend.predict(new)
    assert list(predicted) == list(blend.classes) == STAGES
    assert_allclose(predicted.sum(axis=1), 1)
    assert_array_equal(blend.predict(new, which="class"), predicted.idxmax(axis=1))
    assert_allclose(predicted.mean(), new.stage.value_counts(normalize=True)[STAGES], atol=0.07)
    scores = blend.performance(new)["model"]
    assert 0.75 < scores["calibration_slope"] < 1.33
    assert scores["log_loss"] == pytest.approx(log_loss(predicted, new.stage))
    assert blend.performance()["model"]["log_loss"] == pytest.approx(scores["log_loss"], abs=0.15)


def test_the_reported_scores_take_no_cutpoints_from_the_scored_rows(blend, cohorts):
    train, new = cohorts[0][:80], cohorts[1][:100]
    for results in blend, model_of(train).fit_cv(n_models=3, **QUICK):
        assert results.cv_score == pytest.approx(2 * results.performance()["model"]["log_loss"])
    results = model_of(train).fit(n_models=3, validation=new, **QUICK)
    expected = log_loss(results.predict(new), new.stage)
    assert results.performance()["model"]["log_loss"] == pytest.approx(expected)


def test_without_folds_new_rows_get_the_shares_of_the_classes():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1100, 400)) + 0.4 * rng.normal(size=(1100, 1))
    y = np.digitize(x[:, :5].sum(axis=1) + rng.logistic(size=1100), [-2, 0, 2])
    results = SPARGLM.from_arrays(y[:100], x[:100], Ordered()).fit(cv=None, rng=0)
    middle = results.predict(x[100:]).mean(axis=0)[1:3].sum()
    assert middle == pytest.approx(np.isin(y[:100], [1, 2]).mean(), abs=0.04)


def test_noise_scores_at_chance():
    scores = model_of(staged(100, 150, strength=0)).fit_adaptive(**QUICK).performance()
    assert scores["difference"]["log_loss"] > -0.02
    assert scores["model"]["balanced_accuracy"] < 0.33


@pytest.mark.parametrize("first", [Ordered(), Multinomial()], ids=repr)
def test_a_comparison_tells_whether_the_order_helps(first):
    def verdicts(data):
        families = {"ordered": Ordered(), "unordered": Multinomial()}
        options = {"method": "fit", "n_models": 5, "cv": 5, "repeats": 1, "rng": 0}
        return model_of(data, first).compare_families(families, **options).table["verdict"]

    data = staged(300, 20, strength=4)
    assert verdicts(data)["ordered"] == "best"
    shuffled = data.stage.cat.reorder_categories(["mid", "worst", "low", "high"])
    assert verdicts(data.assign(stage=shuffled))["ordered"] == "worse"


def test_models_are_compared_in_either_order_whatever_the_order_of_their_classes():
    data = staged(80, 2)
    models = {
        "ordered": SPARGLM("stage ~ 1", data, Ordered(), unpenalized="x0"),
        "text": SPARGLM("stage ~ 1", data.astype({"stage": str}), Multinomial(), unpenalized="x0"),
    }
    folds = [
        (np.flatnonzero(~test), np.flatnonzero(test)) for test in np.arange(80) % 4 == np.c_[:4]
    ]
    one, other = (
        compare(dict(own), cv=folds).table for own in (models.items(), [*models.items()][::-1])
    )
    assert_allclose(one["log_score"], other["log_score"])
    assert_allclose(one["log_score"], one["log_loss"])
    table = models["text"].compare_families([Multinomial(), Ordered()], cv=folds).table
    assert "has no order" in table["note"]["Ordered (Logit)"]


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("fit", {"n_models": 4}),
        ("fit_cv", {"n_models": 4, "measure": "misclassification"}),
        ("fit_adaptive", {"nonlinear": True}),
        ("fit_panel", {"size": 4, "cv": 2}),
    ],
)
def test_every_fit_learns_and_survives_a_file(method, options, tmp_path):
    data = staged(1070, 25, strength=3).assign(w=np.resize([1, 2], 1070), o=0.3)
    model = model_of(
        data[:70], var_weights="w", offset="o", unpenalized="x0", groups=np.arange(70) // 2
    )
    results, new = getattr(model, method)(**QUICK | options), data[70:]
    assert log_loss(results.predict(new), new.stage) < np.log(4) - 0.05
    assert "Ordered (Logit)" in results.summary().as_text()
    results.save(tmp_path / "fit.spar", training_rows=True)
    assert_array_equal(spar_glm.load(tmp_path / "fit.spar").predict(new), results.predict(new))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("time", [None, np.arange(50)], ids=["random", "forward"])
def test_a_class_that_a_fold_lacks(time):
    data = staged(50, 20)
    data["stage"] = np.r_[data.stage.cat.codes[:-1], 7]
    results = model_of(data, time=time).fit_adaptive(**QUICK)
    assert np.isfinite(results.performance()["model"]["log_loss"])
    assert list(results.classes) == [0, 1, 2, 3, 7] and (np.diff(results.cutpoints) > 0).all()


def test_recalibration_follows_a_sicker_cohort(blend, cohorts):
    new = cohorts[1]
    sicker = new[(new.stage > "mid") | (np.arange(len(new)) % 4 == 0)]
    adapted = blend.recalibrate(sicker, slope=True)
    shares = sicker.stage.value_counts(normalize=True)[STAGES]
    assert_allclose(adapted.predict(sicker).mean(), shares, atol=0.01)
    with pytest.raises(ValueError, match="no case of 'low'"):
        blend.recalibrate(new[new.stage > "low"])


def test_the_equation_and_the_export_give_the_probabilities(blend, cohorts, tmp_path):
    new = cohorts[1][:5]
    blend.export(tmp_path / "model.json")
    exported = json.loads((tmp_path / "model.json").read_text())
    assert (exported["link"], exported["classes"]) == ({"name": "logit"}, STAGES)
    eta = new[blend.params.index].to_numpy() @ blend.params.to_numpy()
    below = special.expit(np.array(exported["cutpoints"]) - eta[:, None])
    assert_allclose(blend.predict(new).cumsum(axis=1).iloc[:, :-1], below)
    assert_allclose(blend.get_prediction(new).predicted_mean, blend.predict(new))
    assert blend.predict_models(new)["low"].shape == (5, blend.n_models)
    assert blend.fittedvalues.shape == blend.cv_predictions.shape == (200, 4)


def test_the_manuals_scorer_in_r(blend, cohorts, tmp_path):
    new = cohorts[1][:3]
    blend.export(tmp_path / "model.json")
    assert_allclose(score_in_r(tmp_path, new, "probabilities"), blend.predict(new), atol=1e-9)


def test_pictures(blend, cohorts):
    for kind in "confusion", "roc", "calibration", "decision":
        for data in None, cohorts[1][:200]:
            assert blend.plot_predictions(kind, data=data, ax=Figure().subplots()).axes
    name = blend.params.idxmax()
    lines = blend.plot_effect(name, ax=Figure().subplots()).axes[0].lines
    lowest, *_, highest = (line.get_ydata() for line in lines[:4])
    assert lowest[0] > lowest[-1] and highest[0] < highest[-1]
    assert blend.plot_residuals(ax=Figure().subplots()).axes
    assert (
        blend.resid_response.groupby(cohorts[0].stage, observed=True).mean().is_monotonic_increasing
    )


def test_a_signal_is_found_where_it_is():
    data = staged(120, 30, strength=0)
    assert model_of(data).test_signal(rng=0).pvalue > 0.05
    data["x3"] += 2 * data.stage.cat.codes
    assert model_of(data).test_signal(rng=0).pvalue < 0.01
    assert model_of(data).stability(n_subsamples=20, rng=0).table.index[0] == "x3"


def test_the_classifier_sorts_its_classes_and_keeps_their_order(cohorts):
    (x, y), (new, truth) = ((own.iloc[:, :40], own.stage) for own in cohorts)
    fitted = SPARClassifier(family=Ordered(), cv=3, random_state=0).fit(x, y)
    assert list(fitted.results_.classes) == STAGES and fitted.coef_.shape == (1, 40)
    assert_allclose(fitted.predict_proba(new), fitted.results_.predict(new)[sorted(STAGES)])
    assert fitted.score(new, truth) > 0.35
    with pytest.raises(ValueError, match="without an order"):
        fitted.fit(x, y.astype(str))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda stage: stage.astype(str), "without an order.*ordered=True"),
        (lambda stage: stage.cat.as_unordered(), "without an order.*ordered=True"),
        (lambda stage: stage.cat.codes / 2, "looks continuous"),
        (lambda stage: 0 * stage.cat.codes, "only one class"),
    ],
)
def test_a_response_without_ordered_classes_is_refused(change, message):
    data = staged(30, 2)
    with pytest.raises(ValueError, match=message):
        model_of(data.assign(stage=change(data.stage)))


def test_another_link_is_refused():
    with pytest.raises(ValueError, match="Logit.*Probit.*CLogLog"):
        Ordered(links.Log())
