"""Each loss against finite differences and direct sums, and the solver's three forms on it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spar_glm import SPARGLM, RidgeMember, families
from spar_glm._folds.passes import standardize
from spar_glm._matrix.columns import HeldColumns
from spar_glm._ridge.forms import ColumnRidge, GramRidge, IterativeRidge
from spar_glm._support.runtime import numerics
from tests.kinds import KINDS, data_of, extras_of, model_for
from tests.oracles import assert_close, blocks

N = 36


@pytest.fixture(autouse=True)
def _as_in_a_fit():
    with numerics():
        yield


def problem_of(kind, p=50):
    return model_for(kind, *data_of(kind, N, p), **extras_of(kind, N))._problem


def survival_loss(ties, decimals):
    rng = np.random.default_rng(0)
    y = np.c_[rng.exponential(size=N).round(decimals), rng.random(N) < 0.7]
    y[:3] = [[0, 1], [0, 1], [0, 0]]
    weights = rng.uniform(0.2, 3, N)
    model = SPARGLM.from_arrays(y, np.eye(N), families.Cox(ties), var_weights=weights)
    return model._problem.loss


def check_derivatives(loss, n_outputs):
    rng, mean = np.random.default_rng(1), loss.distribution.mean
    eta, direction = 0.5 * rng.normal(size=(2, n_outputs, len(loss.weights)))
    if not loss.distribution.has_level:  # the Hessian also resists a change of the mean
        direction -= direction @ loss.weights / loss.weights.sum()
    steps = 1e-5 * np.eye(eta.size).reshape(-1, *eta.shape)
    slopes = (loss.deviance(mean(eta + steps)) - loss.deviance(mean(eta - steps))) / 4e-5
    score, curvature = loss.derivatives(eta, mean(eta))
    assert_close(score, -slopes.reshape(eta.shape), 1e-6)
    assert (curvature > 0).all()
    if hessian := loss.hessian(eta, mean(eta)):
        low, high = (
            loss.derivatives(at, mean(at))[0]
            for at in (eta - 1e-5 * direction, eta + 1e-5 * direction)
        )
        assert_close(hessian(direction), (low - high) / 2e-5, 1e-6)
    return hessian


@pytest.mark.parametrize("kind", ["classes", "several", "counts", "alpha", "alphas"])
def test_derivatives_against_finite_differences(kind):
    problem = problem_of(kind)
    hessian = check_derivatives(problem.loss.take(problem.rows), len(problem.loss.y))
    assert (hessian is None) == (kind in ("several", "alpha"))


def test_a_class_that_the_rows_lack_keeps_the_derivatives_right():
    loss = problem_of("classes").loss
    lacking = loss.to_fit(np.flatnonzero(loss.y[0] < 0.5))
    assert_allclose(lacking.y.sum(axis=0), 1)
    assert np.isfinite(lacking.intercept()[0]).all()
    assert check_derivatives(lacking, 3)


def test_a_large_hessian_is_not_changed_by_its_products():
    """numpy multiplies a large array in place if nothing else refers to it."""
    loss, eta = problem_of("counts").loss.take(np.arange(N)), np.zeros((1000, 2, N))
    hessian = loss.hessian(eta, loss.distribution.mean(eta))
    change = eta + 2
    first = hessian(change).copy()
    assert_close(hessian(change), first)


def partial_likelihood(y, weights, eta, ties):
    """The log partial likelihood less its supremum, by its definition."""
    (time, event), total = y, 0.0
    risks = weights * np.exp(eta)
    for at in np.unique(time[event > 0]):
        dead = (time == at) & (event > 0)
        total += weights[dead] @ eta[dead]
        for fraction in np.arange(dead.sum()) / dead.sum() * (ties == "efron"):
            at_risk = risks[time >= at].sum() - fraction * risks[dead].sum()
            total -= weights[dead].mean() * np.log(at_risk / (weights[dead].sum() * (1 - fraction)))
    return total


@pytest.mark.parametrize("decimals", [0, 8])
@pytest.mark.parametrize("ties", ["efron", "breslow"])
class TestCox:
    def test_the_loss_is_the_partial_likelihood(self, ties, decimals):
        loss = survival_loss(ties, decimals).take(np.arange(N))
        eta = np.random.default_rng(2).normal(size=N)
        expected = -2 * partial_likelihood(loss.endog.T, loss.weights, eta, ties)
        assert_allclose(loss.deviance(np.exp([[eta], [eta + 30]])), expected)
        assert check_derivatives(loss, 1)

    def test_the_held_out_loss_is_full_minus_training(self, ties, decimals):
        loss, folds = survival_loss(ties, decimals), blocks(N, 3)
        etas, expected = np.random.default_rng(2).normal(size=(3, N)) + np.c_[[0, 5, -5]], 0
        for eta, (train, _) in zip(etas, folds, strict=True):
            expected -= partial_likelihood(loss.endog.T, loss.weights, eta, ties)
            expected += partial_likelihood(
                loss.endog.T[:, train], loss.weights[train], eta[train], ties
            )
        judged = [eta[loss.scored_rows(*fold)] for eta, fold in zip(etas, folds, strict=True)]
        held_out = loss.held_out(folds)
        deviance = held_out.deviance(np.exp(np.concatenate(judged))[None])
        assert_allclose(deviance, 2 * expected / loss.weights.sum())
        assert check_derivatives(held_out, 1)


def test_breslow_counts_a_frequency_as_that_many_rows():
    y, x = data_of("survival", p=5)  # with five events for each column, it needs no folds
    counts, family = np.arange(N) % 4, families.Cox("breslow")
    rows = np.repeat(np.arange(N), counts)
    options = {"draws": [(np.arange(5), np.eye(5))], "threshold": 0, "member": RidgeMember(0.1)}
    weighted = SPARGLM.from_arrays(y, x, family, freq_weights=counts).fit(**options)
    repeated = SPARGLM.from_arrays(y[rows], x[rows], family).fit(**options)
    assert_close(weighted.params, repeated.params)
    assert_close(weighted.baseline_hazard, repeated.baseline_hazard)
    assert_allclose(weighted.deviance, repeated.deviance)


@pytest.mark.parametrize("p", [8, 50])
@pytest.mark.parametrize("kind", KINDS)
def test_every_form_meets_the_optimality_conditions(kind, p):
    problem, penalty = problem_of(kind, p), 0.05
    (subset,) = standardize(problem, [np.arange(5, N)], gram=True)
    values = subset.scaling.apply(problem.source.take(np.arange(p)))
    ridges = [
        ColumnRidge(subset, values),
        GramRidge(subset, subset.gram),
        IterativeRidge(subset, HeldColumns(values), np.ones(p)),
    ]
    etas = []
    for ridge in ridges:
        fit = ridge.at_penalty(penalty)
        etas.append(ridge.linear(fit))
        eta = etas[-1][:, subset.rows] + subset.loss.offset
        score = subset.loss.derivatives(eta, subset.loss.distribution.mean(eta))[0]
        alpha = fit.coef[:, 3:] @ subset.on_rows(values).T if ridge.dual else fit.coef[:, 3:]
        assert fit.converged
        assert_close(score @ subset.on_rows(values).T, penalty * alpha, 1e-5)
        assert_allclose(score @ subset.unpenalized.T, 0, atol=1e-6)
        assert_close(etas[-1] - (etas[-1] - etas[0]).mean() * (kind == "survival"), etas[0], 1e-6)
