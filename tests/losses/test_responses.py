"""Awkward responses get a finite fit or a clear error."""

import warnings

import numpy as np
import pytest
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from spar_glm import SPARGLM, OverfittingWarning, RidgeScreening
from spar_glm._solver import newton as solver
from tests.oracles import assert_close, linear, quick_fit
from tests.support import FAMILIES, METHODS, family_id, family_of, frame, model_of, respond, wide

SIGNAL, X = wide()
COUNTS = wide(kind="poisson")[0]
RANKS = SIGNAL.argsort().argsort()
SOLVERS = "fit", "fit_adaptive"  # `fit_cv` solves the same problems as `fit` with its folds


def fit(method, y, x, family=None):
    return quick_fit(SPARGLM.from_arrays(y, x, family), method)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.filterwarnings("ignore::spar_glm.OverfittingWarning")
@pytest.mark.parametrize("family", FAMILIES, ids=family_id)
@pytest.mark.parametrize("method", SOLVERS)
def test_every_family_and_link_improves_on_the_null_model(method, family):
    rng, signal = np.random.default_rng(0), np.resize([-1.0, 1.0], 60)
    y, x = respond(family, signal, rng), signal[:, None] + rng.normal(size=(60, 200))
    results = fit(method, y, x, family)
    assert_close(results.fittedvalues, family.link.inverse(linear(results.params, x)))
    assert results.deviance == pytest.approx(family.deviance(y, results.fittedvalues))
    assert results.deviance < results.null_deviance


@pytest.mark.parametrize(
    ("family", "y", "message"),
    [
        (F.Gaussian(), np.full(40, 0.1), "constant"),
        (F.Binomial(), np.ones(40), "one class"),
        (F.Binomial(), np.full(40, 0.3), r"is constant \(0.3 in every row"),
        (F.Binomial(), RANKS % 3, "two classes"),
        (F.Poisson(), np.zeros(40), "constant"),
        (F.Poisson(), RANKS - 1, "not be negative"),
        (F.NegativeBinomial(alpha=1), RANKS - 1, "not be negative"),
        (F.Tweedie(var_power=1.5), RANKS - 1, "not be negative"),
        (F.Gamma(L.Log()), RANKS, "be positive.*Tweedie"),
        (F.InverseGaussian(), RANKS, "be positive"),
        (F.Tweedie(var_power=2.5), RANKS, "be positive"),
    ],
)
def test_a_response_outside_the_family_is_refused_before_fitting(family, y, message):
    with pytest.raises(ValueError, match=f"'y'.*{message}"):
        SPARGLM("y ~ .", frame(y, X), family)


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize(
    ("family", "y"),
    [
        pytest.param(F.Poisson(), COUNTS / 7, id="fractional counts"),
        pytest.param(F.Poisson(), np.round(1e6 * np.exp(SIGNAL - SIGNAL.max())), id="huge counts"),
        pytest.param(F.Poisson(), 5 * (RANKS >= 37), id="nearly all zero"),
        pytest.param(F.Gaussian(L.Log()), COUNTS - 2, id="logarithm below zero"),
        pytest.param(F.Tweedie(var_power=1.5), SIGNAL.clip(0), id="Tweedie zeros"),
        pytest.param(F.Binomial(), X[:, 0] > 0, id="separation"),
        pytest.param(F.Binomial(L.CLogLog()), X[:, 0] > 0, id="cloglog separation"),
        pytest.param(F.Binomial(), RANKS >= 37, id="class of three"),
    ],
)
@pytest.mark.parametrize("p", [2, 120])
def test_awkward_responses_give_a_finite_fit(method, family, y, p):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OverfittingWarning)
        results = fit(method, y, X[:, :p], family)
    assert results.converged
    assert np.isfinite(results.model_params).all(axis=None)
    assert 0 <= results.deviance <= results.null_deviance * (1 + 1e-9)


def test_an_unpenalized_term_that_separates_the_classes():
    y = X[:, 0] > 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        results = SPARGLM.from_arrays(y, X[:, 1:], F.Binomial(), unpenalized=X[:, 0]).fit(rng=0)
    assert np.isfinite(results.params).all()
    assert_close(results.fittedvalues, 1.0 * y, 1e-3)


LEAVING = [
    pytest.param(F.Gamma(), np.exp(SIGNAL), id="Gamma-inverse"),
    pytest.param(F.Poisson(L.Identity()), np.floor(np.exp(SIGNAL)), id="Poisson-identity"),
    pytest.param(F.Binomial(L.Log()), 1.0 * (SIGNAL > 0), id="binomial-log"),
]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("family", "y"), LEAVING)
def test_links_that_can_leave_the_range_give_valid_means_or_advice(method, family, y):
    try:
        results = fit(method, y, X, family)
    except ValueError as error:
        assert "Use a link" in str(error)
        return
    upper = 1 if isinstance(family, F.Binomial) else np.inf
    for means in (results.fittedvalues, *([] if method == "fit" else [results.cv_predictions])):
        assert ((means >= 0) & (means <= upper)).all()


def test_an_invalid_mean_warns_and_never_wins_a_tuning():
    model = SPARGLM.from_arrays(COUNTS + 3, X, F.Poisson(L.Identity()))
    results = model.fit(threshold=0, rng=0)
    far = -100 * np.sign(results.params.to_numpy()[None, 1:])
    with pytest.warns(UserWarning, match=r"1 of 1 predicted means are outside.*links\.Log"):
        assert results.predict(far) < 0
    validation = np.r_[COUNTS + 3, 0], np.r_[X, far]
    tuned = model.fit(threshold=[0, 1e3], measure=lambda y, mu: mu.min(), validation=validation)
    assert tuned.threshold == 1e3
    assert tuned.tuning["score"][0] == np.inf


def test_a_negative_mean_under_the_log_link_is_explained():
    with pytest.raises(ValueError, match="mean response is -.*link"):
        fit("fit", SIGNAL - 10, X, F.Gaussian(L.Log()))


@pytest.mark.parametrize("method", METHODS[1:])
def test_folds_adapt_or_say_why_not(method):
    def run(y, cv):
        return getattr(SPARGLM.from_arrays(y, X[: len(y)], F.Binomial()), method)(cv=cv, rng=0)

    assert np.isfinite(run(np.arange(12) < 3, 50).cv_predictions).all()
    with pytest.raises(ValueError, match="at least two folds"):
        run(RANKS == 0, 5)


@pytest.mark.parametrize("method", METHODS)
def test_a_fit_that_does_not_converge_warns_once(method, monkeypatch):
    monkeypatch.setattr(solver, "_MAX_STEPS", 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = fit(method, COUNTS, X, F.Poisson())
    assert not results.converged
    assert [warning.category for warning in caught] == [ConvergenceWarning]


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("penalty", [0, 1e-6, "cv"])
def test_a_small_penalty_raises_no_false_alarm(kind, penalty):
    y, x = wide(kind=kind)
    model = SPARGLM.from_arrays(y + (kind == "poisson"), x, family_of(kind))
    assert model.fit(cv=None, screening=RidgeScreening(penalty=penalty), rng=0).converged


@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize(
    ("family", "unit", "shift"),
    [
        (F.Gaussian(), 1e-12, 0),
        (F.Gaussian(), 1e12, 0),
        (F.Gaussian(), 1, 1e8),
        (F.Gamma(L.Log()), 1e-12, 0),
        (F.Gamma(L.Log()), 1e12, 0),
        (F.Gaussian(L.Log()), 1e-12, 0),
        (F.Gaussian(L.Log()), 1e12, 0),
        (F.Poisson(), 1e-12, 0),
        (F.Poisson(), 1e12, 0),
    ],
)
def test_predictions_follow_the_units_of_the_response(method, family, unit, shift):
    y = COUNTS + 1
    plain, scaled = (fit(method, response, X, family) for response in (y, unit * y + shift))
    assert_close((scaled.predict(X) - shift) / unit, plain.predict(X), 1e-3)


@pytest.mark.filterwarnings("ignore::spar_glm.OverfittingWarning")
@pytest.mark.parametrize("method", SOLVERS)
@pytest.mark.parametrize("kind", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize(("n", "p"), [(40, 1), (10, 1), (10, 200), (100, 10)])
def test_small_shapes_fit(method, kind, n, p):
    results = getattr(model_of(kind, n, p)[0], method)(rng=0)
    assert np.isfinite(results.params).all()
    assert results.deviance <= results.null_deviance * (1 + 1e-9)


def test_one_predictor_is_simple_regression():
    assert_close(fit("fit", SIGNAL, X[:, :1]).params, np.polyfit(X[:, 0], SIGNAL, 1)[::-1])


def test_too_few_rows():
    with pytest.raises(ValueError, match="Too few rows: 3"):
        SPARGLM.from_arrays(SIGNAL[:3], X[:3])


@pytest.mark.parametrize("method", METHODS)
def test_constant_predictors_alone_give_the_null_model(method):
    with pytest.warns(UserWarning, match="null model"):
        results = fit(method, COUNTS, np.ones((len(COUNTS), 3)), F.Poisson())
    assert results.model_params.iloc[1:].eq(0).all(axis=None)
    assert np.exp(results.intercept) == pytest.approx(COUNTS.mean())


def test_the_mean_of_a_zero_count_may_underflow():
    far, offset = np.r_[X, X[:1]], np.r_[0 * COUNTS, -1e5]
    results = SPARGLM.from_arrays(COUNTS, X, F.Poisson(), offset=offset[:-1]).fit(
        validation=(np.r_[COUNTS, 0], far, {"offset": offset}), threshold=0, rng=0
    )
    assert results.predict(far, offset=offset)[-1] < 1e-300
    assert results.tuning["score"][0] * len(far) == pytest.approx(results.deviance)
