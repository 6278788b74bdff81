"""Large ridge fits put off their factorisations. Here that is made to start at small sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

from spar_glm import SPARGLM
from spar_glm._folds import standardize
from spar_glm._ridge import forms, ridge_problems
from spar_glm._solver import deferred
from spar_glm._support import numerics
from tests.kinds import KINDS, data_of, extras_of, model_for
from tests.oracles import assert_close


@pytest.fixture
def factorisations(monkeypatch):
    """Defer at any size, with the patience of a large problem, and list the factorisations."""
    monkeypatch.setattr(forms, "LEAST_DEFERRED", 20)
    monkeypatch.setattr(forms, "LEAST_ITERATED", 20)
    monkeypatch.setattr(deferred, "_PLAIN_STEPS", 1)
    monkeypatch.setattr(deferred, "_PRECONDITIONED_STEPS", 3)
    calls, factorise = [], deferred.Deferred.factorise
    monkeypatch.setattr(deferred.Deferred, "factorise", lambda *a: calls.append(1) or factorise(*a))
    return calls


def both_ridges(model):
    subsets = standardize(model._problem, [np.arange(5, model.nobs)], model._problem.needs_gram)
    return [ridge_problems(subsets, rough)[0] for rough in (True, False)]


@pytest.mark.parametrize("p", [40, 200], ids=["design", "gram"])
@pytest.mark.parametrize("kind", KINDS)
def test_plain_steps_and_an_earlier_factor_reach_the_exact_fit(kind, p, factorisations):
    model = model_for(kind, *data_of(kind, 100, p), **extras_of(kind, 100))
    with numerics():
        rough, exact = both_ridges(model)

        def check(multiple):
            fits = [
                own.at_penalty(multiple * own.natural_penalty, None, 1e-9) for own in (rough, exact)
            ]
            assert fits[0].converged
            etas = np.array([rough.linear(fits[0]), exact.linear(fits[1])])
            if kind == "survival":  # which has no intercept
                etas -= etas.mean(axis=2, keepdims=True)
            assert_close(*etas, 1e-3)
            return fits[0]

        fit = check(1)
        assert isinstance(fit.system, deferred.Deferred)
        assert not factorisations
        fit.system.factorise(rough.subset.null_derivatives[1])
        check(0.3)
        assert len(factorisations) == 1


@pytest.mark.parametrize("p", [40, 200], ids=["design", "gram"])
def test_a_precise_response_on_collinear_columns_is_factorised_and_stays_precise(p, factorisations):
    rng = np.random.default_rng(0)
    x = gaussian_filter1d(rng.normal(size=(100, p)), p / 20)
    with numerics():
        rough, exact = both_ridges(SPARGLM.from_arrays(x[:, 10] - x[:, 30], x))
        fits = [own.at_penalty(1e-7 * own.natural_penalty, None, 1e-3) for own in (rough, exact)]
    assert factorisations
    assert_allclose(fits[0].solution.deviance, fits[1].solution.deviance, rtol=0.01)


@pytest.mark.parametrize("p", [100, 300], ids=["design", "gram"])
def test_the_estimated_leverage_is_near_the_exact_one(p, factorisations):
    with numerics():
        slacks = []
        for ridge in both_ridges(model_for("poisson", *data_of("poisson", 200, p))):
            fit = ridge.at_penalty(ridge.natural_penalty, None, 1e-6)
            curvature = ridge.subset.loss.derivatives(fit.solution.eta[0], fit.solution.mu[0])[1]
            slacks.append(fit.system.one_minus_leverage(curvature))
    assert not factorisations
    assert np.abs(np.log(slacks[0] / slacks[1])).mean() < 0.15


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_single_precision_sets_no_limit_to_the_units_of_the_response(unit, factorisations):
    y, x = data_of("gaussian", 60, 100)
    plain, scaled = (SPARGLM.from_arrays(own, x).fit_adaptive(cv=2, rng=0) for own in (y, unit * y))
    assert_close(scaled.fittedvalues / unit, plain.fittedvalues, 1e-3)


@pytest.mark.parametrize("kind", ["gaussian", "classes", "survival"])
def test_the_blend_is_that_of_exact_fits(kind, factorisations, monkeypatch):
    model = model_for(kind, *data_of(kind, 80, 120), **extras_of(kind, 80))
    results = model.fit_adaptive(nonlinear=True, cv=3, rng=0)
    monkeypatch.setattr(forms, "LEAST_DEFERRED", np.inf)
    exact = model.fit_adaptive(nonlinear=True, cv=3, rng=0)
    assert results.converged
    # Each ridge may stop anywhere in a band around its deviance ratio.
    assert_allclose(results.cv_score, exact.cv_score, rtol=0.05)
    assert_close(results.fittedvalues, exact.fittedvalues, 0.05)
