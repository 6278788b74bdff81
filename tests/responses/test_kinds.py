"""Classes, several responses, survival and an estimated dispersion, through whole fits."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from spar_glm import (
    SPARGLM,
    CorrelationScreening,
    FixedScreening,
    GaussianProjection,
    MarginalScreening,
    RidgeMember,
    RidgeScreening,
    SignCW,
    SparseProjection,
    families,
)
from spar_glm._ridge.dispersion import with_dispersion
from spar_glm._support.runtime import numerics
from tests.kinds import NEW_KINDS, data_of, extras_of, for_new_rows, model_for, response_of
from tests.oracles import assert_close, blocks, quick_fit
from tests.support import METHODS, standardized, wide


class OwnScreening:
    def screen(self, data):
        return RidgeScreening().screen(data)


class OwnProjection:
    def project(self, coef, dimension, rng):
        return rng.standard_normal((dimension, len(coef)))


class OwnMember:
    def fit(self, z, data):
        return RidgeMember(0.1).fit(z, data)


OPTIONS = {
    "cv": {"screening": RidgeScreening(penalty="cv"), "projection": SignCW()},
    "number": {"screening": RidgeScreening(penalty=0.5), "projection": SparseProjection()},
    "limit": {"screening": RidgeScreening(penalty=0)},
    "marginal": {"screening": MarginalScreening(), "projection": GaussianProjection()},
    "correlation": {"screening": CorrelationScreening("spearman")},
    "fixed": {"screening": FixedScreening(np.arange(1.0, 9))},
    "split": {"screening": RidgeScreening(split=0.4)},
}


def loaded_model(kind, p=50):
    x, extras = wide(36, p)[1], extras_of(kind, 36)
    y = response_of(kind, x[:, 0] + x[:, 3] + x[:, 6])
    extras["var_weights"][3] = 0
    return model_for(kind, y, x, **extras), y, x, extras


@pytest.mark.filterwarnings("ignore::spar_glm.OverfittingWarning")
@pytest.mark.filterwarnings("ignore:Some GLM fits")
@pytest.mark.parametrize("name", OPTIONS)
@pytest.mark.parametrize("kind", NEW_KINDS)
def test_every_component_fits_every_kind(kind, name):
    model, _, x, extras = loaded_model(kind, 8)
    folds = {} if name == "cv" else {"groups": np.arange(36) // 2}
    results = quick_fit(model, "fit_cv" if folds else "fit", threshold=0, **OPTIONS[name], **folds)
    assert_close(results.predict(x, **for_new_rows(extras)), results.fittedvalues)
    assert results.deviance < results.null_deviance


@pytest.mark.parametrize("kind", NEW_KINDS)
def test_a_users_components_get_what_the_built_in_ones_do(kind):
    model = loaded_model(kind)[0]
    own = {"screening": OwnScreening(), "projection": OwnProjection(), "member": OwnMember()}
    built_in = {"projection": GaussianProjection(), "member": RidgeMember(0.1)}
    results, expected = (quick_fit(model, "fit", **options) for options in (own, built_in))
    assert_close(results.params, expected.params, 1e-5)


@pytest.mark.parametrize("kind", NEW_KINDS)
def test_a_users_measure_gets_the_validation_rows(kind):
    model, y, x, extras = loaded_model(kind)
    rows, seen = slice(10, 30), []

    def measure(y, mu, weights):
        seen.append((y, mu, weights))
        return 1.0

    validation = y[rows], x[rows], {name: own[rows] for name, own in extras.items()}
    results = quick_fit(model, "fit", threshold=0, validation=validation, measure=measure)
    predicted, weights = results.predict(x[rows], **for_new_rows(extras, rows)), validation[2]
    assert_close(seen[-1][0], y[rows])
    assert_close(seen[-1][2], weights["var_weights"] / weights["var_weights"].mean())
    # Hazards are relative.
    means = [mu / mu.mean() for _, mu, _ in seen if len(mu) == 20]
    assert any(np.allclose(mu, predicted / predicted.mean()) for mu in means)


def test_measures_by_their_definitions():
    y, x = data_of("classes")
    for name in "misclassification", "mse":
        results = quick_fit(model_for("classes", y, x), "fit_cv", measure=name)
        mu = np.asarray(results.cv_predictions)
        errors = mu.argmax(1) != y if name != "mse" else np.square(mu - np.eye(3)[y]).sum(axis=1)
        assert_allclose(results.cv_score, errors.mean())
    y, x = data_of("several")
    for name, power in ("mae", 1), ("mse", 2):
        results = quick_fit(model_for("several", y, x), "fit_cv", measure=name)
        errors = np.abs(np.asarray(results.cv_predictions) - y) / y.std(axis=0)
        assert_allclose(results.cv_score, np.mean(errors**power))
    y, x = data_of("survival")
    results = quick_fit(model_for("survival", y, x), "fit_cv", measure="1-concordance")
    assert_allclose(1 - results.cv_score, results.performance().loc["concordance"].iloc[0])


@pytest.mark.parametrize("kind", ["classes", "several"])
def test_marginal_slopes_are_those_of_statsmodels(kind):
    y, x = data_of(kind, p=3)
    slopes = quick_fit(model_for(kind, y, x), "fit", screening=MarginalScreening()).screening_coef
    for column, own in zip(standardized(x).T, slopes.to_numpy(), strict=True):
        if kind == "classes":
            expected = sm.MNLogit(y, sm.add_constant(column)).fit(disp=0).params[1]
            assert_close(own[1:] - own[0], expected, 1e-5)
        else:
            assert_close(own / own[0], (c := column @ y) / c[0], 1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_two_classes_agree_with_the_binomial_fit(method):
    y, x = data_of("binomial", n=60)
    two = quick_fit(SPARGLM.from_arrays(y, x, families.Multinomial()), method).predict(x)
    binomial = quick_fit(model_for("binomial", y, x), method).predict(x)
    assert np.abs(two[:, 1] - binomial).mean() < 0.02


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_class_that_a_fold_lacks_gets_a_small_probability(method):
    y, x = data_of("classes")
    y[:2] = 3
    results = quick_fit(model_for("classes", y, x), method, groups=np.arange(36) // 2)
    held_out = np.asarray(results.cv_predictions)
    assert_allclose(held_out.sum(axis=1), 1)
    assert ((held_out[:2, 3] > 1e-6) & (held_out[:2, 3] < 0.1)).all()


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize("kind", ["several", "counts", "alphas"])
def test_one_response_may_be_constant_in_a_fold(kind, method):
    y, x = data_of("counts")
    y[:, 0] = 3 * (np.arange(36) == 4)
    results = quick_fit(model_for(kind, y, x), method)
    assert np.isfinite(results.cv_score)
    assert np.corrcoef(np.asarray(results.cv_predictions)[:, 1], y[:, 1])[0, 1] > 0.4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("p", [1, 3])
def test_a_heavily_shrunken_cox_fit_converges(p):
    y, x = data_of("survival")
    assert quick_fit(model_for("survival", y, x[:, :p]), "fit_adaptive").converged


def counts_with(alpha, n=1500):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(n, 4))
    mu = np.exp(1.5 + x @ [0.5, -0.3, 0.2, 0])
    return rng.poisson(mu * rng.gamma(1 / alpha, alpha, n)), x


@pytest.mark.parametrize("alpha", [0.1, 2])
def test_alpha_is_that_of_statsmodels_on_many_rows(alpha):
    y, x = counts_with(alpha)
    expected = sm.NegativeBinomial(y, sm.add_constant(x)).fit(disp=0).params[-1]
    assert_allclose(quick_fit(model_for("alpha", y, x), "fit").family.alpha, expected, rtol=0.1)


def test_poisson_counts_have_a_small_alpha():
    assert quick_fit(model_for("alpha", *counts_with(1e-9)), "fit").family.alpha < 0.01


def test_the_alpha_of_a_fold_does_not_see_its_held_out_responses():
    (y, x), (train, test) = data_of("alpha"), blocks(36, 3)[0]
    changed, alphas = np.where(np.isin(np.arange(36), test), 20 * y, y), []
    for endog in y, changed:
        with numerics():
            problem = with_dispersion(model_for("alpha", endog, x)._problem, [np.arange(36), train])
        alphas.append([own.family.alpha for own in problem.distributions])
    assert alphas[1][0] > 2 * alphas[0][0]
    assert_allclose(alphas[1][1], alphas[0][1])


@pytest.mark.parametrize("method", METHODS[1:])
@pytest.mark.parametrize(
    ("kind", "measure"), [("classes", "accuracy"), ("survival", "concordance")]
)
def test_noise_scores_at_chance(kind, measure, method):
    scores = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        y, x = response_of(kind, rng.normal(size=60), seed + 50), rng.normal(size=(60, 150))
        scores.append(quick_fit(model_for(kind, y, x), method).performance().loc[measure].iloc[0])
    assert abs(np.mean(scores) - {"classes": 0.36, "survival": 0.5}[kind]) < 0.08
