from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.svm import SVC
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import (
    SPARGLM,
    CorrelationScreening,
    FixedScreening,
    MarginalScreening,
    RidgeScreening,
)
from tests.oracles import assert_close, score, screening_predictor
from tests.support import family_id, family_of, frame, model_of, respond, standardized, wide

KINDS = ["gaussian", "binomial", "poisson"]


def screen(model, screening):
    return model.fit(cv=None, screening=screening, n_models=1, threshold=0, rng=0)


def ridge(x, y, penalty):
    return np.linalg.solve(x.T @ x / len(y) + penalty * np.eye(x.shape[1]), x.T @ y / len(y))


@pytest.mark.parametrize(
    ("kind", "link", "asked", "expected"),
    [
        ("gaussian", L.Identity(), None, 0.999),
        ("gaussian", L.Identity(), 0.5, 0.5),
        ("binomial", L.Logit(), None, 0.8),
        ("binomial", L.CLogLog(), None, 0.8),
        ("binomial", L.Probit(), 0.3, 0.3),
        ("poisson", L.Log(), None, 0.8),
        ("poisson", L.Log(), 0.95, 0.95),
    ],
)
def test_the_deviance_ratio_is_reached_and_not_exceeded(kind, link, asked, expected):
    y, x = wide(kind=kind)
    family = type(family_of(kind))(link)
    results = screen(SPARGLM.from_arrays(y, x, family), RidgeScreening(asked))
    eta = screening_predictor(results, y, x)
    unexplained = family.deviance(y, link.inverse(eta)) / family.deviance(y, y * 0 + y.mean())
    assert 1 - 1e-6 <= unexplained / (1 - expected) < 1.001
    gradient = standardized(x).T @ score(family, y, eta) / len(y)
    assert_close(results.screening_penalty * results.screening_coef, gradient, 1e-3)


def test_gaussian_families_have_their_ratio_under_any_link():
    y, x = wide(80, 400, "poisson")  # enough to learn from, so that the guard does not act
    results = screen(SPARGLM.from_arrays(y + 1, x, F.Gaussian(L.Log())), None)
    residual = y + 1 - np.exp(screening_predictor(results, y + 1, x))
    assert np.mean(residual**2) / y.var() == pytest.approx(0.001, rel=1e-3)


def test_a_ratio_out_of_reach_ends_at_least_squares():
    model, y, x = model_of(n=60, p=5)
    expected = sm.OLS(y, sm.add_constant(standardized(x))).fit().params[1:]
    assert_close(screen(model, None).screening_coef, expected, 1e-6)


@pytest.mark.parametrize("p", [10, 120])
def test_a_fixed_penalty_gives_the_closed_form(p):
    model, y, x = model_of(p=p)
    results = screen(model, RidgeScreening(penalty=0.7))
    assert results.screening_penalty == 0.7
    assert_close(results.screening_coef, ridge(standardized(x), y, 0.7))


@pytest.mark.parametrize("kind", ["binomial", "poisson"])
def test_a_fixed_penalty_meets_the_optimality_conditions(kind):
    model, y, x = model_of(kind)
    results = screen(model, RidgeScreening(penalty=0.7))
    gradient = standardized(x).T @ score(model.family, y, screening_predictor(results, y, x))
    assert_close(0.7 * results.screening_coef, gradient / len(y), 1e-4)


def test_a_cross_validated_penalty_is_nearly_the_best_by_leave_one_out():
    # With ten rows, the ten folds are the rows, whatever the seed.
    model, y, x = model_of(n=10, p=6, seed=3)
    z = standardized(x)

    def error(penalty):
        errors = []
        for row in range(10):
            others, response = np.delete(z, row, axis=0), np.delete(y, row)
            coef = ridge(others - others.mean(axis=0), response, penalty)
            errors.append(y[row] - response.mean() - (z[row] - others.mean(axis=0)) @ coef)
        return np.mean(np.square(errors))

    results = screen(model, RidgeScreening(penalty="cv"))
    errors = [error(penalty) for penalty in np.logspace(-4, 3, 100)]
    assert error(results.screening_penalty) < 1.02 * min(errors) < 0.9 * min(errors[0], errors[-1])
    assert_close(results.screening_coef, ridge(z, y, results.screening_penalty))


def test_the_gaussian_limit_is_holp():
    model, y, x = model_of()
    results = screen(model, RidgeScreening(penalty=0))
    assert results.screening_penalty == 0
    assert_close(results.screening_coef, np.linalg.pinv(standardized(x), 1e-10) @ y)


def test_the_poisson_limit_interpolates_the_logarithms():
    y, x = wide(kind="poisson")
    model = SPARGLM.from_arrays(y + 1, x, F.Poisson())
    expected = np.linalg.pinv(standardized(x), 1e-10) @ np.log(y + 1)
    assert_close(screen(model, RidgeScreening(penalty=0)).screening_coef, expected)
    assert_close(screen(model, RidgeScreening(penalty=1e-6)).screening_coef, expected, 1e-4)


def test_the_binomial_limit_is_the_hard_margin():
    model, y, x = model_of("binomial")
    machine = SVC(kernel="linear", C=1e8, tol=1e-9).fit(standardized(x), y)
    assert_close(screen(model, RidgeScreening(penalty=0)).screening_coef, machine.coef_[0], 1e-4)


def test_the_limit_with_few_columns_is_the_plain_glm():
    model, y, x = model_of("poisson", n=80, p=4)
    expected = sm.GLM(y, sm.add_constant(standardized(x)), F.Poisson()).fit().params[1:]
    assert_close(screen(model, RidgeScreening(penalty=0)).screening_coef, expected, 1e-6)


@pytest.mark.parametrize(
    "family",
    [F.Gaussian(), F.Binomial(), F.Binomial(L.CLogLog()), F.Poisson(), F.Gamma(L.Log())],
    ids=family_id,
)
def test_marginal_slopes_are_those_of_statsmodels(family):
    rng = np.random.default_rng(0)
    x, age = rng.normal(size=(50, 6)), rng.normal(size=50)
    y = respond(family, x[:, 0] + age, rng)
    extras = {
        "offset": 0.1 * rng.normal(size=50),
        "var_weights": rng.uniform(0.5, 2, 50),
        "freq_weights": rng.integers(1, 4, 50),
    }
    model = SPARGLM.from_arrays(y, x, family, unpenalized=age, **extras)
    weights, count = extras["var_weights"] * extras["freq_weights"], extras["freq_weights"].sum()
    sd = np.sqrt(np.cov(x.T, aweights=weights, ddof=0).diagonal() * count / (count - 1))
    slopes = [
        sm.GLM(y, np.c_[np.ones(50), age, column], family, **extras).fit(tol=1e-13).params[2]
        for column in x.T
    ]
    assert_close(screen(model, MarginalScreening()).screening_coef, slopes * sd, 1e-6)


def test_a_column_that_separates_the_classes_leads_the_marginal_screening():
    y, x = wide(kind="binomial")
    x[:, 7] = y + 0.01 * x[:, 7]
    results = screen(SPARGLM.from_arrays(y, x, F.Binomial()), MarginalScreening())
    assert results.screening_coef.abs().argmax() == 7
    assert np.isfinite(results.params).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["pearson", "spearman"])
def test_correlations_are_those_of_scipy(kind, method):
    y, x = wide(p=15, kind=kind)
    x = x.round()  # ties
    results = screen(SPARGLM.from_arrays(y, x, family_of(kind)), CorrelationScreening(method))
    expected = [getattr(stats, f"{method}r")(column, y)[0] for column in x.T]
    assert_close(results.screening_coef, expected)
    assert results.screening_penalty is None


def test_given_coefficients_are_matched_by_name_and_zeros_are_never_drawn():
    data = frame(*wide(p=6))
    coef = pd.Series([3.0, 0, -1, 0, 2, 0], data.columns[1:])
    results = screen(SPARGLM("y ~ .", data), FixedScreening(coef[::-1]))
    assert_array_equal(results.screening_coef, coef)
    assert_array_equal(results.draws[0][0], [0, 2, 4])
    with pytest.raises(ValueError, match="x6"):
        screen(SPARGLM("y ~ .", data), FixedScreening(coef[:-1]))
    with pytest.raises(ValueError, match="5 coefficients.* 6"):
        screen(SPARGLM("y ~ .", data), FixedScreening(np.ones(5)))


@pytest.mark.parametrize(("size", "expected"), [(None, 80), (7, 7), (500, 119), ("all", 119)])
def test_size_and_a_constant_column(size, expected):
    y, x = wide()
    x[:, 3] = 0.1
    results = SPARGLM.from_arrays(y, x).fit(screening=RidgeScreening(size=size), rng=0)
    assert {len(set(columns) - {3}) for columns, _ in results.draws} == {expected}
    assert not results.model_params.iloc[4].any()


def test_top_gives_every_member_the_largest():
    results = model_of()[0].fit(screening=RidgeScreening(size=9, select="top"), rng=0)
    largest = np.sort(np.argsort(-results.screening_coef.abs().to_numpy())[:9])
    for columns, _ in results.draws:
        assert_array_equal(columns, largest)


def test_a_split_screens_and_fits_on_different_rows():
    seen = {}

    @dataclass
    class Screening:
        split: float = 0.25

        def screen(self, data):
            seen["screening"] = data.endog
            return np.ones(data.n_columns)

    class Member:
        def fit(self, z, data):
            seen["member"] = data.endog
            return np.zeros(1 + z.shape[1])

    model, y, _ = model_of()
    model.fit(cv=None, screening=Screening(), member=Member(), rng=0)
    assert len(seen["screening"]) == 10
    assert_array_equal(np.sort(np.r_[seen["screening"], seen["member"]]), np.sort(y))

    rows, x = np.isin(y, seen["screening"]), standardized(model_of()[2])
    expected = ridge(x[rows] - x[rows].mean(axis=0), y[rows], 0.7)
    results = screen(model, RidgeScreening(penalty=0.7, split=0.25))
    assert_close(results.screening_coef, expected)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (RidgeScreening, {"deviance_ratio": 1}, "deviance_ratio"),
        (RidgeScreening, {"deviance_ratio": 0.5, "penalty": 1}, "not both"),
        (RidgeScreening, {"penalty": -1}, "penalty"),
        (RidgeScreening, {"penalty": "CV"}, "penalty"),
        (MarginalScreening, {"size": 0}, "size"),
        (MarginalScreening, {"select": "best"}, "select"),
        (MarginalScreening, {"split": 1}, "split"),
        (CorrelationScreening, {"method": "kendall"}, "method"),
        (FixedScreening, {"coef": [0, 0]}, "not 0"),
        (FixedScreening, {"coef": [1, np.nan]}, "NaN"),
    ],
)
def test_invalid_options_raise_at_once(kind, options, message):
    with pytest.raises(ValueError, match=message):
        kind(**options)
