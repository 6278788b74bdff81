import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, datasets, metrics
from spar_glm._adaptive import method as adaptive
from spar_glm._adaptive import settings
from spar_glm._adaptive.linear import RidgeCandidates
from spar_glm._adaptive.views import View
from spar_glm._adaptive.weights import Evidence, weigh
from spar_glm._losses.glm import GLM
from spar_glm._support.inputs import RowInputs
from spar_glm._support.runtime import numerics
from tests.support import family_of, model_of, strong, wide


def error(results, data):
    return metrics.rmspe(data.test["y"], results.predict(data.test), data.train["y"])


def sparse_share(results):
    tuning = results.tuning
    return tuning["weight"][tuning["name"].str.contains("lasso-like|very sparse|stepwise")].sum()


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "poisson"])
def test_the_blend_is_one_linear_model(kind):
    y, x = wide(kind=kind)
    rng = np.random.default_rng(0)
    extra, offset = rng.normal(size=(40, 1)), rng.normal(size=40) / 5
    given = {"unpenalized": extra, "offset": offset}
    model = SPARGLM.from_arrays(y, x, family_of(kind), var_weights=rng.uniform(1, 2, 40), **given)
    results = model.fit_adaptive(rng=0)
    assert (results.model_weights > 0).all()
    assert results.model_weights.sum() == pytest.approx(1)
    assert_allclose(results.model_params @ results.model_weights, results.params, atol=1e-12)
    mean = results.family.fitted(np.c_[np.ones(40), extra, x] @ results.params + offset)
    assert_allclose(results.predict(x, **given), mean)
    assert_allclose(results.fittedvalues, mean)


@pytest.mark.parametrize("p", [120, 5000, 10])
def test_candidates_have_their_ratios_and_their_coefficients_give_their_predictions(p):
    model, y, x = model_of("poisson", p=p)
    view = View(None, [RidgeCandidates(settings.SPARSER)])
    with numerics():
        (fitted,) = view.fit(model._problem, [np.arange(40)], 0)
    fits = fitted.by_learner[0]
    z = fits.scaling.apply(x.T)
    etas = np.vstack([m.coef @ z[m.columns] + m.unpenalized for m in fits.fits])
    assert_allclose(etas, (fits.null_coef + fits.increments)[:, 0], atol=1e-6)
    reach = 1
    if p < 40:
        plain = sm.GLM(y, sm.add_constant(x), F.Poisson()).fit()
        reach = 1 - plain.deviance / plain.null_deviance
    left = [
        F.Poisson().deviance(y, np.exp(eta)) / F.Poisson().deviance(y, y.mean()) for eta in etas
    ]
    # A candidate may miss its deviance by 12%.
    assert_allclose(left[:3], 1 - reach * np.array([0.4, 0.8, 0.95]), rtol=0.13)
    assert_allclose(model.fit_adaptive(rng=0).tuning["deviance_ratio"][:13], np.subtract(1, left))


def test_a_further_linear_group_keeps_the_coefficients(monkeypatch):
    model, _, x = model_of()
    groups = [RidgeCandidates((1,)), RidgeCandidates((3,))]
    monkeypatch.setattr(adaptive, "views_of", lambda *_: [View(None, groups)])
    results = model.fit_adaptive(rng=0)
    assert results.tuning["weight"].iloc[len(results.tuning) // 2 + 1 :].sum() > 0.05
    assert_allclose(np.c_[np.ones(40), x] @ results.params, results.fittedvalues)


def test_the_data_decide_between_sparse_and_dense():
    sparse, dense = (datasets.simulate(n=100, p=600, sparsity=a, rng=1) for a in (4, 300))
    fits = [SPARGLM("y ~ .", data.train).fit_adaptive(rng=0) for data in (sparse, dense)]
    assert sparse_share(fits[0]) > 0.9
    assert sparse_share(fits[1]) < 0.3
    assert set(fits[0].coef_table(4).index) == set(sparse.coef.index[sparse.coef != 0])
    assert error(fits[0], sparse) < 0.5 * error(SPARGLM("y ~ .", sparse.train).fit(rng=0), sparse)


def test_on_pure_noise_neither_the_fit_nor_its_score_claims_anything():
    errors, claims = [], []
    for seed in range(12):
        data = datasets.simulate(n=60, p=300, n_test=500, sparsity=0, rng=seed)
        results = SPARGLM("y ~ .", data.train).fit_adaptive(rng=seed)
        errors.append(error(results, data))
        model, null = results.performance().loc["rmse", ["model", "null_model"]]
        claims.append((model / null) ** 2)
    assert np.mean(errors) < 1.05
    assert np.mean(claims) > 1


def test_each_fold_is_scored_with_weights_fitted_without_it(monkeypatch):
    model, y, _ = model_of()
    seen = []

    def spy(evidence):
        seen.append(set(evidence[0].loss.y[0]))
        return weigh(evidence)

    monkeypatch.setattr(adaptive, "weigh", spy)
    rows = np.arange(40)
    folds = [(rows[rows % 4 != k], rows[rows % 4 == k]) for k in range(4)]
    results = model.fit_adaptive(cv=folds, rng=0)
    assert seen == [set(y), *(set(y[train]) for train, _ in folds)]
    assert results.cv_score == pytest.approx(np.mean((y - results.cv_predictions) ** 2))


@pytest.mark.parametrize(("n", "power"), [(50, 1.5 * np.sqrt(50)), (600, 75)])
def test_weights_and_calibration_minimise_their_criteria_for_least_squares(n, power, monkeypatch):
    monkeypatch.setattr(settings, "STACKING_STEPS", 200)
    monkeypatch.setattr(settings, "STACKING_GAIN", 0)
    rng = np.random.default_rng(0)
    y = rng.normal(size=n)
    increments = np.array([[1.4], [1.4 + 5 / n], [-3]]) * y + 0.3 * rng.normal(size=(3, n))
    prior = np.array([0.6, 0.2, 0.2])
    response = GLM(F.Gaussian()).loss(y, RowInputs.of(n, var_weights=np.full(n, 1 / n)))
    (found,), (calibration,) = weigh([Evidence(response, increments[:, None], np.arange(n), prior)])

    deviance = ((y - increments) ** 2).mean(axis=1)

    def criterion(first):
        shares = np.array([first, 1 - first])
        blend = np.log(np.mean((y - shares @ increments[:2]) ** 2))
        return power * (shares @ np.log(deviance[:2]) + blend) / 2 + shares @ np.log(
            shares / prior[:2]
        )

    best = minimize_scalar(criterion, bounds=(0, 1)).x
    assert_allclose(found, [best, 1 - best, 0], atol=0.01)
    blend, pull = found @ increments, deviance.min() / 0.3
    assert calibration == pytest.approx((blend @ y + pull) / (blend @ blend + pull))


def test_a_single_split_scores_a_whole_fit_on_its_training_rows():
    y, x = strong("gaussian", 300, 300)
    old, new = np.arange(200), np.arange(200, 300)
    results = SPARGLM.from_arrays(y, x).fit_adaptive(cv=[(old, new)], rng=0)
    guess = SPARGLM.from_arrays(y[old], x[old]).fit_adaptive(rng=0).predict(x[new])
    assert np.isnan(results.cv_predictions).tolist() == [True] * 200 + [False] * 100
    assert results.cv_score == pytest.approx(np.mean((y[new] - guess) ** 2), rel=0.05)
    y[new] = y[new][::-1]
    blind = SPARGLM.from_arrays(y, x).fit_adaptive(cv=[(old, new)], rng=0)
    assert_allclose(blind.cv_predictions, results.cv_predictions)


def test_a_single_split_whose_training_part_cannot_be_split_is_refused():
    model, groups = model_of()[0], np.arange(40) // 30
    with pytest.raises(ValueError, match="single split.*number of folds"):
        model.fit_adaptive(cv=[(np.arange(30), np.arange(30, 40))], groups=groups, rng=0)
