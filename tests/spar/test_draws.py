from collections import Counter
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from spar_glm import (
    DataDrivenCW,
    FixedScreening,
    GaussianProjection,
    RidgeScreening,
    SignCW,
    SparseProjection,
)
from tests.oracles import assert_close
from tests.support import model_of

PROJECTIONS = [DataDrivenCW, SignCW, GaussianProjection, SparseProjection]


def draws_of(model, n_models, **options):
    return model.fit(cv=None, n_models=n_models, threshold=0, rng=0, **options).draws


# Few columns are sampled by keys, many by dropping repeats, and by both if one column dominates.
@pytest.mark.parametrize(("p", "first"), [(8, 4), (60, 4), (60, 400)])
def test_columns_are_drawn_one_by_one_in_proportion_to_size(p, first):
    coef = np.r_[first, -2, 1, np.full(p - 3, 2 / (p - 3))]
    draws = draws_of(model_of(n=10, p=p)[0], 2500, screening=FixedScreening(coef, size=2))
    chance, expected = np.abs(coef) / np.abs(coef).sum(), Counter()
    for i, j in combinations(range(p), 2):
        both = chance[i] * chance[j] * (1 / (1 - chance[i]) + 1 / (1 - chance[j]))
        expected[min(i, 3), min(j, 3)] += len(draws) * both
    observed = Counter(tuple(np.minimum(columns, 3)) for columns, _ in draws)
    common = [pair for pair in expected if expected[pair] > 5]
    statistic = sum((observed[pair] - expected[pair]) ** 2 / expected[pair] for pair in common)
    assert stats.chi2.sf(statistic, len(common) - 1) > 0.001
    assert all(columns[0] < columns[1] for columns, _ in draws)


def test_the_dimension_is_uniform_from_log_p_to_half_of_n():
    draws = draws_of(model_of(n=21, p=120)[0], 500, projection=GaussianProjection())
    counts = Counter(matrix.shape[0] for _, matrix in draws)
    assert sorted(counts) == list(range(5, 12))
    assert stats.chisquare(list(counts.values())).pvalue > 0.001


@pytest.mark.parametrize("kind", PROJECTIONS)
@pytest.mark.parametrize(("dimension", "expected"), [(3, {3}), ((2, 4), {2, 3, 4})])
def test_a_given_dimension(kind, dimension, expected):
    draws = draws_of(model_of()[0], 30, projection=kind(dimension=dimension))
    assert {matrix.shape for _, matrix in draws} == {(m, 80) for m in expected}


def test_the_default_projection_puts_each_screening_coefficient_in_a_uniform_row():
    results = model_of()[0].fit(projection=DataDrivenCW(4), rng=0)
    for columns, matrix in results.draws:
        assert_array_equal((matrix != 0).sum(axis=0), 1)
        assert_array_equal(matrix.sum(axis=0), results.screening_coef.iloc[columns])
    assert stats.chisquare(sum((m != 0).sum(axis=1) for _, m in results.draws)).pvalue > 0.001


def test_empty_rows_are_dropped():
    draws = draws_of(model_of(p=12)[0], 20, projection=DataDrivenCW(12))
    assert all(matrix.toarray().any(axis=1).all() for _, matrix in draws)
    assert min(matrix.shape[0] for _, matrix in draws) < 12


def entries(projection):
    return np.hstack([m.toarray() for _, m in draws_of(model_of()[0], 20, projection=projection)])


def test_random_signs():
    matrix = entries(SignCW(4))
    assert_array_equal(np.abs(matrix).sum(axis=0), 1)
    assert set(matrix.flat) == {-1, 0, 1}
    assert stats.binomtest(int((matrix > 0).sum()), matrix.shape[1]).pvalue > 0.001


def test_gaussian_entries():
    assert stats.kstest(entries(GaussianProjection(4)).ravel(), "norm").pvalue > 0.001


def test_sparse_entries():
    values, counts = np.unique(entries(SparseProjection(dimension=4, psi=0.1)), return_counts=True)
    assert_close(values, np.array([-1, 0, 1]) / np.sqrt(0.2))
    assert stats.chisquare(counts, counts.sum() * np.array([0.1, 0.8, 0.1])).pvalue > 0.001


@pytest.mark.parametrize("kind", ["gaussian", "binomial"])
@pytest.mark.parametrize("size", [None, 3])
def test_a_smaller_ensemble_is_the_start_of_a_larger(kind, size):
    model, options = model_of(kind)[0], {"screening": RidgeScreening(size=size), "threshold": 0}
    small, large = (model.fit(n_models=count, rng=1, **options) for count in (4, 15))
    assert_close(small.model_params, large.model_params.iloc[:, :4])
    assert_close(small.params, large.select(n_models=4).params)


@pytest.mark.parametrize("projection", PROJECTIONS)
@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_draws_repeat_a_fit(kind, projection):
    model = model_of(kind)[0]
    first = model.fit(n_models=7, projection=projection(), rng=0)
    again = model.fit(draws=first.draws)
    assert_close(again.model_params, first.model_params, 1e-5)
    assert again.n_models == 7
    assert again.screening_coef is None


def test_given_columns_may_be_in_any_order():
    model, matrix = model_of()[0], np.array([[1.0, 2, 0], [0, 1, -1]])
    ordered = model.fit(draws=[([2, 5, 9], matrix)], threshold=0.01)
    backwards = model.fit(draws=[([9, 5, 2], matrix[:, ::-1])], threshold=0.01)
    assert_close(backwards.params, ordered.params)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": []}, "one or more"),
        ({"draws": [([0, 120], np.eye(2))]}, "0 to 119"),
        ({"draws": [([0, -1], np.eye(2))]}, "0 to 119"),
        ({"draws": [([1, 1], np.eye(2))]}, "twice"),
        ({"draws": [([0, 1], np.eye(3))]}, "shape"),
        ({"draws": [([0, 1], [[1, np.nan]])]}, "NaN"),
        ({"draws": [([0, 1], np.eye(2))], "n_models": 20}, "exceeds"),
        ({"draws": [([0, 1], np.eye(2))], "projection": SignCW()}, "one or the other"),
    ],
)
def test_invalid_draws(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model_of()[0].fit(**options)
