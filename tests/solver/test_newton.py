import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, RidgeMember
from spar_glm._folds import standardize
from spar_glm._losses.glm import GLM
from spar_glm._ridge import ridge_problems
from spar_glm._solver.newton import TIGHT_TOLERANCE, Solution, solve
from spar_glm._solver.systems import Dual, Primal
from spar_glm._support import numerics
from spar_glm._support.inputs import RowInputs
from tests.kinds import data_of, model_for
from tests.support import FAMILIES, family_id, respond


class SquaredVariance(F.Family):
    """A user's family that defines only the total deviance."""

    links = safe_links = (F.links.Log,)

    def __init__(self):
        super().__init__(F.links.Log(), F.varfuncs.mu_squared)

    def deviance(self, endog, mu, var_weights=1.0, freq_weights=1.0, scale=1.0):
        return 2 * np.sum(endog / mu - 1 - np.log(endog / mu))


def problem(family, n, p):
    rng = np.random.default_rng(1)
    x, shift = rng.normal(size=(n, p)), rng.normal(size=n)
    y = respond(family, x[:, :3].sum(axis=1), rng)
    step = np.diff(family.link(np.array([0.95, 1.0]) * y.mean()))
    return y, x, 0.2 * step * shift, rng.uniform(0.5, 2, n), rng.integers(1, 4, n)


@pytest.mark.parametrize("family", FAMILIES, ids=family_id)
def test_without_penalty_it_is_statsmodels_glm(family):
    y, x, offset, var_weights, freq_weights = problem(family, 150, 4)
    given = {"offset": offset, "var_weights": var_weights, "freq_weights": freq_weights}
    model = SPARGLM.from_arrays(y, x[:, 1:], family, unpenalized=x[:, :1], **given)
    ours = model.fit(cv=None, draws=[(range(3), np.eye(3))], member=RidgeMember(0), threshold=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = sm.GLM(y, sm.add_constant(x), family, **given).fit(
            cv=None, tol=1e-13, tol_criterion="params"
        )
        null_deviance = theirs.null_deviance
    assert ours.converged
    assert_allclose(ours.params, theirs.params, rtol=1e-6, atol=1e-8)
    assert_allclose(ours.deviance, theirs.deviance, rtol=1e-9)
    assert_allclose(ours.null_deviance, null_deviance, rtol=1e-6)
    for name in ("fittedvalues", "resid_response", "resid_pearson", "resid_deviance"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-5)


@pytest.mark.parametrize("family", FAMILIES, ids=family_id)
def test_with_a_penalty_both_forms_meet_the_optimality_conditions(family):
    y, x, offset, weights, _ = problem(family, 30, 80)
    weights /= weights.sum()
    response = GLM(family).loss(y, RowInputs.of(len(y), var_weights=weights, offset=offset))
    base, columns = np.array([np.ones(30), x[:, 0]]), x[:, 1:].T
    centre = np.array([y.mean()])
    penalty = 8 * family.weights(centre)[0]

    def fit(system, size):
        intercept = family.link(centre)[None, None]
        with np.errstate(all="ignore"):
            start = Solution.at(response, intercept, intercept).widened(1, size)
            solution = solve(response, system, start, tolerance=TIGHT_TOLERANCE)
        assert solution.converged.all()
        return solution.coef[0, 0]

    primal = fit(Primal([np.r_[base, columns]], 2, penalty), 81)
    kernel = fit(Dual(base, columns.T @ columns, penalty), 32)
    assert_allclose(np.r_[kernel[:2], columns @ kernel[2:]], primal, atol=1e-6 * abs(primal).max())

    mu = family.link.inverse(primal @ np.r_[base, columns] + offset)
    score = weights * (y - mu) / (family.link.deriv(mu) * family.variance(mu))
    size = np.abs(columns @ score).max()
    assert_allclose(base @ score, 0, atol=1e-5 * size)
    assert_allclose(columns @ score, penalty * primal[2:], atol=1e-5 * size)


def test_a_users_family_gives_the_fit_of_its_twin():
    y, x, *_ = problem(F.Gamma(F.links.Log()), 20, 30)
    own, twin = (
        SPARGLM.from_arrays(y, x, family).fit(n_models=3, rng=0)
        for family in (SquaredVariance(), F.Gamma(F.links.Log()))
    )
    assert_allclose(own.params, twin.params, atol=1e-9)
    with pytest.raises(ValueError, match="must be positive"):
        SPARGLM.from_arrays(y - y.min(), x, SquaredVariance())


def test_trial_counts_left_in_a_family_do_not_rescale_the_deviance():
    y, x, *_ = problem(F.Binomial(), 30, 40)
    used = F.Binomial()
    sm.GLM(np.c_[8 * y, 8 - 8 * y], np.ones(30), used).fit()
    deviances = [SPARGLM.from_arrays(y, x, f).fit(rng=0).deviance for f in (used, F.Binomial())]
    assert deviances[0] == deviances[1]
    assert np.all(used.n == 8)


@pytest.mark.parametrize("kind", ["binomial", "classes"])
def test_a_path_reaches_each_of_its_deviance_ratios(kind):
    model = model_for(kind, *data_of(kind, 60, 300))
    with numerics():
        (ridge,) = ridge_problems(standardize(model._problem, [np.arange(60)], True))
        fits = ridge.path(np.array([0.4, 0.8, 0.95, 0.999]))
    assert_allclose([1 - ridge.ratio(fit) for fit in fits], [0.6, 0.2, 0.05, 0.001], rtol=0.13)
