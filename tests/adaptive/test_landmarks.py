"""Kernels on many rows: landmarks, and exact fits on some rows. Here both start at small sizes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from spar_glm import SPARGLM, load
from spar_glm._adaptive import kernel_ridge, settings
from spar_glm._adaptive import method as adaptive
from spar_glm._adaptive.kernels import n_anchors
from spar_glm._fitted import SHAPES, KernelPart, KernelTerm
from spar_glm._folds import standardize
from spar_glm._results.reading import read
from spar_glm._ridge import most_likely_penalty
from spar_glm._ridge.forms import ColumnRidge
from spar_glm._support import numerics, quiet
from tests.adaptive.test_nonlinear import curved, fit, pools_of
from tests.kinds import KINDS, extras_of, for_new_rows, model_for, response_of
from tests.oracles import assert_close

N = 120
SIGNAL, X = curved(N)


@pytest.fixture(autouse=True)
def landmarks(monkeypatch):
    monkeypatch.setattr(settings, "EXACT_ROWS", 50)
    monkeypatch.setattr(settings, "EXTRA_LANDMARKS", 27)
    monkeypatch.setattr(settings, "LANDMARK_ROWS", 20)
    monkeypatch.setattr(settings, "THINNING_ROWS", 200)


def subset_of(model, rows):
    return standardize(model._problem, [rows], gram=False)[0]


@pytest.mark.parametrize("shape", ["smooth", "rough"])
def test_the_fit_is_penalised_least_squares_on_the_similarities(shape, monkeypatch):
    monkeypatch.setattr(kernel_ridge, "most_likely_penalty", lambda ridge: 1e-3)
    rows, marks = np.arange(100), np.arange(0, 100, 5)
    with numerics():
        subset = subset_of(SPARGLM.from_arrays(SIGNAL, X), rows)
        term = KernelTerm(shape, np.array([1, 2, 0.5]), np.empty(0))
        fits = kernel_ridge.landmark_fits(subset, term, X.T, marks)
    for one, multiple in zip(fits, settings.LANDMARK_MULTIPLES, strict=True):
        features = X * one.term.stretch
        similar = SHAPES[one.term.shape][0](cdist(features, features[marks]))
        contrasts = null_space(np.ones((1, len(marks))))
        design = similar @ contrasts
        design -= design[rows].mean(axis=0)
        penalty = 1e-3 * multiple * len(rows) * contrasts.T @ similar[marks] @ contrasts
        own = design[rows]
        coef = np.linalg.solve(own.T @ own + penalty, own.T @ SIGNAL[rows])
        assert_close(one.term.dual[0], contrasts @ coef, 1e-6)
        assert_close(one.increments[0], design @ coef, 1e-6)


@pytest.mark.parametrize("noise", [0.03, 1, 3])
def test_the_most_likely_penalty_maximises_the_restricted_likelihood(noise):
    rng = np.random.default_rng(0)
    x, terms = rng.normal(size=(N, 20)) * np.geomspace(1, 0.1, 20), rng.normal(size=(N, 2))
    y = x.sum(axis=1) + 5 * terms[:, 0] + noise * rng.normal(size=N)
    with numerics():
        subset = subset_of(SPARGLM.from_arrays(y, x, unpenalized=terms), np.arange(N))
        found = most_likely_penalty(ColumnRidge(subset, x.T))
    others = null_space(np.c_[np.ones(N), terms].T)
    residuals, columns = y @ others, others.T @ x

    def likelihood(penalty):
        shape = np.eye(len(residuals)) + columns @ columns.T / (N * penalty)
        variance = residuals @ np.linalg.solve(shape, residuals) / len(residuals)
        return multivariate_normal.logpdf(residuals, cov=variance * shape)

    assert likelihood(found) > max(likelihood(found * 1.5), likelihood(found / 1.5))


@pytest.mark.parametrize("kind", KINDS)
def test_the_equations_give_the_fitted_and_the_held_out_predictions(kind, monkeypatch, tmp_path):
    extras, seen, fitting = extras_of(kind, N), [], adaptive.Fitting
    extras["var_weights"][3] = 0
    monkeypatch.setattr(adaptive, "Fitting", lambda *parts: seen.append(parts) or fitting(*parts))
    results = fit(model_for(kind, response_of(kind, SIGNAL), X, **extras))
    new, kernels = for_new_rows(extras), results._fitted.predictor.parts
    assert results.converged
    sizes = {part.anchors.shape[1] for part in kernels if isinstance(part, KernelPart)}
    assert sizes and max(sizes) <= 50
    assert_close(expected := results.predict(X, **new), results.fittedvalues)

    training = seen[0][-1]
    for (equation, *_), (_, test) in zip(training.held_out, training.scorer.folds, strict=True):
        with quiet():
            mu = (
                read(results, X, more=[equation], **new).predict(equation, results._distribution).mu
            )
        assert_close(mu[:, test], training.cv_means[:, test])
    results.save(tmp_path / "model", training_rows=True)
    assert_array_equal(load(tmp_path / "model").predict(X, **new), expected)


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "classes", "survival"])
def test_no_candidate_of_a_fold_sees_its_held_out_responses(kind):
    y = response_of(kind, SIGNAL)
    changed = np.concatenate([y[:80], response_of(kind, X[:, 0], 1)[80:]])
    before, after = (pools_of(model_for(kind, own, X), np.arange(80)) for own in (y, changed))
    for one, other in zip(before, after, strict=True):
        assert_close(one.increments, other.increments, 1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_has_its_derivative(shape):
    (value, slope), at = SHAPES[shape], np.array([0.1, 1, 3])
    assert_allclose(at * slope(at), (value(at + 1e-6) - value(at - 1e-6)) / 2e-6, rtol=1e-6)


AWKWARD = {
    "one column": X[:, :1],
    "constant and copied columns": np.c_[X, X, np.ones(N)],
    "two distinct rows": X[np.arange(N) % 2],
    "columns that the landmarks lack": np.eye(N)[:, :2],
    "an outlying row": np.r_[1e6 * X[:1], X[1:]],
}


@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning", "ignore:.*null model")
@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("kind", ["gaussian", "binomial"])
@pytest.mark.parametrize(("n_exact", "tolerance"), [(0, 1e-6), (50, 1e-5)])
def test_awkward_predictors(kind, name, n_exact, tolerance, monkeypatch):
    monkeypatch.setattr(settings, "EXACT_ROWS", n_exact)
    results = fit(model_for(kind, response_of(kind, SIGNAL), AWKWARD[name]))
    assert results.converged
    assert np.isfinite(results.tuning["score"]).all()
    assert_close(results.predict(AWKWARD[name]), results.fittedvalues, tolerance)


@pytest.mark.parametrize("unit", [1e-60, 1e60])
def test_single_precision_sets_no_limit_to_the_units_of_the_response(unit):
    plain, scaled = (fit(SPARGLM.from_arrays(own * SIGNAL, X)) for own in (1, unit))
    assert_close(scaled.fittedvalues / unit, plain.fittedvalues, 1e-3)


def test_exact_fits_on_some_rows_allow_for_levels_that_those_lack():
    terms, rows = np.c_[np.arange(N) >= 110, X[:, 0] ** 3], np.arange(0, 100, 2)
    y, term = SIGNAL + 5 * terms[:, 0], KernelTerm("rough", np.ones(3), np.empty(0))
    with numerics():
        subset = subset_of(SPARGLM.from_arrays(y, X, unpenalized=terms), np.arange(N))
        fit = kernel_ridge.exact_fits(subset, term, X.T, rows)[-1]
    features = X * fit.term.stretch
    by_equation = fit.term.dual @ np.exp(-cdist(features[rows], features))
    assert_close(by_equation + fit.unpenalized @ subset.all_unpenalized, fit.increments, 1e-6)
    assert np.std((y - subset.null.eta[0] - fit.increments)[0, rows]) < 0.1 * SIGNAL.std()


@pytest.mark.parametrize("n_columns", [1, 30, 5000])
def test_no_further_row_changes_the_kernels_much(n_columns, monkeypatch):
    monkeypatch.undo()
    exact, landmarks = np.transpose([n_anchors(n, n_columns) for n in range(10, 40_000)])
    assert np.abs(np.diff([landmarks, np.maximum(exact, landmarks)])).max() <= 2
    assert exact[-1] == 0 and exact.max() == 1600 and landmarks[-1] <= 800


@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
def test_more_rows_do_not_spoil_a_fit_on_families(monkeypatch):
    monkeypatch.setattr(settings, "EXACT_ROWS", 200)
    monkeypatch.setattr(settings, "THINNING_ROWS", 800)
    monkeypatch.setattr(settings, "EXTRA_LANDMARKS", 40)
    rng = np.random.default_rng(0)
    centres, values, family = (
        rng.normal(size=(50, 20)),
        rng.normal(size=50),
        rng.integers(50, size=4000),
    )
    x = centres[family] + 0.2 * rng.normal(size=(4000, 20))
    y = values[family] + 0.2 * rng.normal(size=4000)
    fits = (fit(SPARGLM.from_arrays(y[:n], x[:n]), cv=5) for n in (200, 201, 600, 3000))
    first, *later = (np.mean((own.predict(x[3000:]) - y[3000:]) ** 2) for own in fits)
    assert max(later) < 1.2 * first < 0.4 * y.var()


def error_on_new_rows(truth, n_columns, noise):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2000, n_columns))
    y = truth(x[:1000].T) + noise * rng.normal(size=1000)
    predicted = fit(SPARGLM.from_arrays(y, x[:1000])).predict(x[1000:])
    return np.mean((predicted - truth(x[1000:].T)) ** 2)


@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
def test_rounding_off_the_peaks_helps_a_smooth_signal(monkeypatch):
    monkeypatch.setattr(settings, "EXTRA_LANDMARKS", 200)
    case = lambda x: 5 * x[0] + x[1] * x[2] + x[3] * x[4], 10, 0.3
    error = error_on_new_rows(*case)
    monkeypatch.setattr(settings, "ROUNDING", 0)
    assert error < 0.9 * error_on_new_rows(*case)


@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
def test_more_columns_need_more_landmarks(monkeypatch):
    case = lambda x: np.abs(x[0]) + x[0] + x.sum(axis=0) / 8, 40, 0.3
    error = error_on_new_rows(*case)
    monkeypatch.setattr(settings, "LANDMARKS", settings.EXTRA_LANDMARKS)
    assert error < 0.9 * error_on_new_rows(*case)
