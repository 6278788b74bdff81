"""The forms for many rows, made to start at small sizes."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from spar_glm import SPARGLM, RidgeScreening
from spar_glm._adaptive import settings
from spar_glm._api import model as _model
from spar_glm._folds import passes, problem
from spar_glm._matrix import columns
from spar_glm._ridge.forms import GramRidge, IterativeRidge
from spar_glm._solver import forms
from spar_glm._solver.systems import Iterative
from spar_glm._spar import members
from spar_glm._support.runtime import Schedule, numerics
from tests.kinds import KINDS, data_of, extras_of, for_new_rows, model_for, response_of
from tests.oracles import assert_close, quick_fit
from tests.support import METHODS

N, P = 60, 80


@pytest.fixture
def iterate(monkeypatch):
    """Make all data count as many rows. Calling the result makes every ridge fit iterative."""
    for module in columns, forms:
        monkeypatch.setattr(module, "MANY_ROWS", 10)
    monkeypatch.setattr(forms, "_OPERATION", 0)
    steps, step = [], Iterative.step
    monkeypatch.setattr(Iterative, "step", lambda *a: steps.append(1) or step(*a))
    return lambda: monkeypatch.setattr(forms, "_OPERATION", 1e9) or steps


def counts(n=N, p=P, density=0.12):
    """Sparse counts with an empty, a nearly full and a constant column, and their signal."""
    rng = np.random.default_rng(0)
    x = (rng.random((n, p)) < density) * rng.integers(1, 6, (n, p)) * 1.0
    x[:, :3] = rng.poisson(1, (n, 3))
    x[:, 3], x[1:, 4], x[:, 5] = 0, 100 + rng.integers(3, size=n - 1), 7
    return x[:, :3] @ [1, -1, 0.5], x


SIGNAL, X = counts()


def subset_of(model, gram=False):
    return passes.standardize(model._problem, [np.arange(10, model.nobs)], gram)[0]


@pytest.mark.parametrize(
    "options", [{}, {"transform": "rank"}, {"winsorize": 0.05}, {"missing": "mean"}], ids=str
)
def test_the_three_forms_of_columns_give_the_same_products(options, iterate, monkeypatch):
    monkeypatch.setattr(columns, "_ENTRIES_PER_THREAD", 100)
    x, rng = np.where(("missing" in options) & (X == 5), np.nan, X), np.random.default_rng(0)
    model = SPARGLM.from_arrays(SIGNAL, sparse.csr_array(x), **options)
    source, index = model._problem.source, np.arange(1, P - 5)
    with numerics():
        scaling = subset_of(model).scaling[index]
        assert_allclose(
            scaling.table,
            subset_of(SPARGLM.from_arrays(SIGNAL, x, **options)).scaling.table[index],
            atol=1e-12,
        )
        values, (by_column, by_row) = scaling.apply(x.T[index]), rng.normal(size=(2, 3, 74))
        by_row, rows, some = by_row[:, :N], rng.permutation(N)[:20], np.arange(0, 74, 3)
        made = columns.hold_columns, columns.read_columns, columns.StreamedColumns
        every = [make(source, index, scaling) for make in made]
        assert isinstance(every[1], columns.SparseColumns)
        for own in every:
            assert_close(own.dense(), values, 1e-12)
            assert_close(own.against(by_row), by_row @ values.T, 1e-12)
            assert_close(own.select(some).on_rows(rows).dense(), values[some][:, rows], 1e-12)
            for matrix in by_column, sparse.csr_array(by_column * (by_column > 1)):
                assert_close(own.times(matrix), matrix @ values, 1e-12)
                assert_close(own.on_rows(rows).times(matrix), matrix @ values[:, rows], 1e-12)


def both_ways(iterate, model, method, **options):
    direct, steps = quick_fit(model, method, **options), iterate()
    assert not steps
    results = quick_fit(model, method, **options)
    assert steps
    assert results.converged
    return results, direct


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_screened_as_by_the_direct_form(kind, iterate):
    extras = extras_of(kind, N)
    extras["var_weights"][3] = 0
    model = model_for(kind, response_of(kind, SIGNAL), sparse.csc_array(X), **extras)
    results, direct = both_ways(iterate, model, "fit", cv=None, screening=RidgeScreening(0.3))
    # An estimated α rests on the estimated leverages.
    assert_close(results.screening_coef, direct.screening_coef, 0.1 if "alpha" in kind else 2e-3)


@pytest.mark.parametrize("kind", ["binomial", "counts", "survival"])
def test_the_blend_is_that_of_the_direct_form(kind, iterate):
    extras = extras_of(kind, N)
    extras["var_weights"][3] = 0
    model = model_for(kind, response_of(kind, SIGNAL), sparse.csc_array(X), **extras)
    results, direct = both_ways(iterate, model, "fit_adaptive")
    assert_close(results.predict(X, **for_new_rows(extras)), results.fittedvalues)
    assert_allclose(results.cv_score, direct.cv_score, rtol=0.05)
    assert_close(results.fittedvalues, direct.fittedvalues, 0.1)


HOLED = np.where((X == 5) & (np.arange(N)[:, None] < 9), np.nan, X)
MATRICES = {
    "ranks": (X, {"transform": "rank"}),
    "filled": (HOLED, {"missing": "mean"}),
    "dropped": (HOLED, {}),
    "integers": (X.astype(np.int8), {}),
    "booleans": (X > 1, {}),
    "narrow": (X[:, :40].astype(np.float32), {}),
}


@pytest.mark.filterwarnings("ignore:.*They were dropped")
@pytest.mark.parametrize("name", MATRICES)
def test_sparse_held_and_streamed_data_agree_and_are_left_alone(name, iterate, monkeypatch):
    (x, options), screening = MATRICES[name], RidgeScreening(penalty=0.3)
    matrix = sparse.csc_array(x)
    model = SPARGLM.from_arrays(SIGNAL, matrix, **options)
    results, direct = both_ways(iterate, model, "fit_cv", screening=screening, threshold=0)
    for module in columns, problem:
        monkeypatch.setattr(module, "MAX_HELD_VALUES", 100)
    model = SPARGLM.from_arrays(SIGNAL, given := x.copy(), **options)
    streamed = quick_fit(model, "fit_cv", screening=screening, threshold=0)
    for other in results, streamed:
        assert_close(other.params, direct.params, 1e-4)
        assert_close(other.cv_predictions, direct.cv_predictions, 1e-4)
    assert_close(results.predict(matrix), direct.predict(x), 1e-4)
    assert_array_equal(matrix.toarray(), x)
    assert_array_equal(given, x)


@pytest.mark.filterwarnings("ignore::spar_glm.OverfittingWarning")
@pytest.mark.parametrize("penalty", ["cv", 0])
def test_the_other_penalties_of_the_screening(penalty, iterate):
    model = SPARGLM.from_arrays(response_of("gaussian", SIGNAL), sparse.csc_array(X))
    direct = quick_fit(model, "fit", cv=None, screening=RidgeScreening(penalty=penalty))
    iterate()
    results = quick_fit(model, "fit", cv=None, screening=RidgeScreening(penalty=penalty))
    assert np.corrcoef(results.screening_coef, direct.screening_coef)[0, 1] > 0.99


def test_iterations_do_not_start_from_a_gradient_that_is_only_rounding(iterate):
    """With one column, the first step is exact."""
    model = SPARGLM.from_arrays(SIGNAL, sparse.csr_array(X[:, 7:8]))
    results, direct = both_ways(iterate, model, "fit_adaptive")
    assert_allclose(results.cv_score, direct.cv_score, rtol=0.01)


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "classes"])
@pytest.mark.parametrize("penalty", [0.05, 1])
def test_the_estimated_leverage_is_near_the_exact_one(kind, penalty):
    model = model_for(kind, *data_of(kind, 200, 300))
    with numerics():
        subset = subset_of(model, gram=True)
        held = columns.hold_columns(model._problem.source, np.arange(300), subset.scaling)
        slacks = []
        for ridge in GramRidge(subset, subset.gram), IterativeRidge(subset, held, np.ones(300)):
            fit = ridge.at_penalty(penalty)
            at = fit.solution.eta[0], fit.solution.mu[0]
            slacks.append(fit.system.one_minus_leverage(subset.loss.derivatives(*at)[1]))
    assert_allclose(slacks[1].mean(), slacks[0].mean(), rtol=0.1)
    assert np.abs(np.log(slacks[1] / slacks[0])).mean() < 0.15


@pytest.mark.parametrize(("kind", "nonlinear"), [("survival", False), ("gaussian", True)])
def test_nothing_of_size_n_by_n_is_made(kind, nonlinear, iterate, monkeypatch):
    monkeypatch.setattr(settings, "LANDMARKS", 20)
    monkeypatch.setattr(settings, "EXACT_ROWS", 200)
    n, (signal, x) = 2500, counts(2500, 50)
    model = model_for(kind, response_of(kind, signal), sparse.csc_array(x))
    iterate()
    tracemalloc.start()
    try:
        results = model.fit_adaptive(nonlinear=nonlinear, cv=2, rng=0)
        results.performance(), results.predict(x)
        assert tracemalloc.get_traced_memory()[1] < 8 * n * n
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore:.*tasks:UserWarning:joblib")
@pytest.mark.parametrize("method", METHODS)
def test_progress_is_reported_and_an_interrupt_leaves_nothing_behind(method, iterate, monkeypatch):
    model, labels, stop = SPARGLM.from_arrays(SIGNAL, sparse.csc_array(X)), [], False

    def tracker(items, total, label):
        for item in items:
            labels.append(label)
            if stop:
                raise KeyboardInterrupt
            yield item

    iterate()
    monkeypatch.setattr(members, "BATCH_VALUES", 1000)
    monkeypatch.setattr(_model, "schedule_of", lambda *_: Schedule(2, tracker))
    expected, stop = quick_fit(model, method), True
    assert "Screening" in labels
    with pytest.raises(KeyboardInterrupt):
        quick_fit(model, method)
    stop = False
    assert_close(quick_fit(model, method).params, expected.params)
