import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, datasets, metrics
from spar_glm._losses.glm import GLM
from spar_glm._methods import adaptive
from spar_glm._methods.blending import weigh
from spar_glm._methods.linear import LinearCandidates
from spar_glm._methods.views import View
from spar_glm._support.runtime import numerics
from tests.support import family_of, model_of, wide


def error(results, data):
    return metrics.rmspe(data.test["y"], results.predict(data.test), data.train["y"])


def sparse_share(results):
    return results.tuning.query("rounds >= 6")["weight"].sum()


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
    group = LinearCandidates(model._problem.loss.distribution)
    with numerics():
        ((candidates,),) = View(None, group).fit(model._problem, [np.arange(40)], 0)
    z = candidates.scaling.apply(x.T)
    each = np.vstack([c @ z[j] for j, c in zip(candidates.columns, candidates.coefs, strict=True)])
    each += candidates.unpenalized[:, 0]
    reach = 1
    if p < 40:
        plain = sm.GLM(y, sm.add_constant(x), F.Poisson()).fit()
        reach = 1 - plain.deviance / plain.null_deviance
    for k, candidate in enumerate(group.candidates):
        eta = each[candidates.member_candidate == k].mean(axis=0)
        assert_allclose(eta, (candidates.null_eta + candidates.departures[k])[0], atol=1e-6)
        if candidate.kind == "ridge" and candidate.rounds <= 2 and candidate.deviance_ratio < 0.999:
            left = F.Poisson().deviance(y, np.exp(eta)) / F.Poisson().deviance(y, y.mean())
            # A candidate may miss its deviance by 12%.
            assert left == pytest.approx(1 - reach * candidate.deviance_ratio, rel=0.13)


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
        claims.append(results.cv_score / data.train["y"].var())
    assert np.mean(errors) < 1.05
    assert np.mean(claims) > 1


def test_each_fold_is_scored_with_weights_fitted_without_it(monkeypatch):
    model, y, _ = model_of()
    seen = []

    def spy(response, *rest):
        seen.append(set(response.y[0]))
        return weigh(response, *rest)

    monkeypatch.setattr(adaptive, "weigh", spy)
    rows = np.arange(40)
    folds = [(rows[rows % 4 != k], rows[rows % 4 == k]) for k in range(4)]
    results = model.fit_adaptive(cv=folds, rng=0)
    assert seen == [set(y), *(set(y[train]) for train, _ in folds)]
    assert results.cv_score == pytest.approx(np.mean((y - results.cv_predictions) ** 2))


def test_weights_and_calibration_have_their_closed_form_for_least_squares():
    rng = np.random.default_rng(0)
    y = rng.normal(size=50)
    departures = np.array([[1.4], [1.5], [-3]]) * y + 0.3 * rng.normal(size=(3, 50))
    prior = np.array([0.6, 0.2, 0.2])
    response = GLM(F.Gaussian()).loss(y, np.full(50, 0.02), np.zeros(50))
    weights = weigh(response, departures[:, None], prior, 50)

    deviance = ((y - departures) ** 2).mean(axis=1)
    shares = prior * deviance ** -np.sqrt(50) * [1, 1, 0]
    assert_allclose(weights.shares, shares / shares.sum())
    blend, pull = weights.shares @ departures, deviance.min() / 0.3
    assert weights.calibration == pytest.approx((blend @ y + pull) / (blend @ blend + pull))


def test_a_single_split_leaves_the_other_rows_without_a_prediction():
    model, _, _ = model_of()
    results = model.fit_adaptive(cv=[(np.arange(30), np.arange(30, 40))], rng=0)
    assert np.isnan(results.cv_predictions).tolist() == [True] * 30 + [False] * 10
    assert np.isfinite(results.cv_score)


def test_a_few_large_effects_do_not_hide_the_small_ones():
    rng = np.random.default_rng(0)
    x, coef = rng.normal(size=(120, 400)), [10, 5, 1, 0.5]
    y = x[:, :4] @ coef + 0.1 * rng.normal(size=120)
    results = SPARGLM.from_arrays(y, x).fit_adaptive(rng=0)
    assert set(results.coef_table(4).index) == {"x1", "x2", "x3", "x4"}
    assert_allclose(results.params.iloc[1:4], coef[:3], atol=0.25)
