"""transform="rank": normal scores from a table of training quantiles."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.stats import norm

from spar_glm import SPARGLM, load
from spar_glm._folds.passes import standardize
from spar_glm._matrix.quantiles import quantiles
from spar_glm._support.rounding import rounded_quantiles
from spar_glm._support.runtime import numerics
from tests.oracles import assert_close, blocks, linear, quick_fit
from tests.support import METHODS, wide

GRID = np.linspace(-2.3, 2.3, 17)
Y, NORMAL = wide(40, 30)
# Skewed whole numbers, which every dtype holds exactly, with many ties at 0.
X = np.floor(np.exp(NORMAL))
NEW = np.floor(np.exp(1.3 * wide(15, 30, seed=1)[1]))


def knots_of(column):
    return rounded_quantiles(np.nanquantile(column, norm.cdf(GRID))[None], "inward")[0]


def scores(training, new):
    """By the definition: tied knots share their mean score."""
    columns = []
    for known, values in zip(training.T, new.T, strict=True):
        knots, which = np.unique(knots_of(known), return_inverse=True)
        columns.append(np.interp(values, knots, np.bincount(which, GRID) / np.bincount(which)))
    return np.transpose(columns)


def ranked(x=X, y=Y, **options):
    return SPARGLM.from_arrays(y, x, transform="rank", **options)


def scaling_of(model, rows=None):
    problem = model._problem
    with numerics():
        return standardize(problem, [problem.rows if rows is None else rows], gram=False)[0].scaling


@pytest.mark.parametrize("holes", [False, True])
@pytest.mark.parametrize("counts", [np.ones(40), 1.0 + np.arange(40) % 3])
def test_quantiles_are_numpys_of_the_repeated_values(counts, holes):
    values, levels = np.where(holes & (X > 5), np.nan, NORMAL), np.linspace(0, 1, 23)
    expected = np.nanquantile(values.repeat(counts.astype(int), axis=0), levels, axis=0)
    assert_close(quantiles(values.T, counts, levels)[0], expected.T, 1e-12)


@pytest.mark.parametrize(("x", "new"), [(X, NEW + 0.3), (X, X), (NORMAL, 2 * NORMAL)])
def test_scores_are_the_broken_line_through_the_quantiles(x, new):
    assert_close(scaling_of(ranked(x)).clean(new.T).T, scores(x, new), 1e-12)


@pytest.mark.parametrize("x", [X, NORMAL, np.exp(4 * NORMAL)])
@pytest.mark.parametrize(("ends", "direction"), [("inward", -1), ("outward", 1)])
def test_rounding_keeps_ties_and_moves_a_quantile_by_little(x, ends, direction):
    exact = np.quantile(x, norm.cdf(GRID), axis=0).T
    rounded = rounded_quantiles(exact, ends)
    assert np.array_equal(np.sign(np.diff(rounded)), np.sign(np.diff(exact)))
    apart = np.abs(exact[:, None] - exact[..., None])
    assert (np.abs(rounded - exact) <= np.where(apart, apart, np.inf).min(axis=2) / 7.9).all()
    assert (direction * (rounded - exact)[:, [0, -1]] * [-1, 1] > 0).all()


def test_a_hole_gets_the_score_of_the_median_or_else_gives_nan():
    x, new = (np.where(np.eye(*own.shape), np.nan, own) for own in (X, NEW))
    results = quick_fit(ranked(x, missing="mean"), "fit", threshold=0)
    filled = np.where(np.isnan(new), [knots_of(column)[8] for column in x.T], new)
    assert_close(results.predict(new), linear(results.params, scores(x, filled)))
    new[5:] = NEW[5:]
    unknown = np.isnan(quick_fit(ranked(missing="drop"), "fit", threshold=0).predict(new))
    assert unknown.tolist() == [True] * 5 + [False] * 10


def test_frequencies_count_as_rows_and_weightless_rows_not_at_all():
    counts = np.arange(40) % 4
    weighted = scaling_of(ranked(np.where(counts[:, None], X, 1e9), freq_weights=counts))
    repeated = scaling_of(ranked(X.repeat(counts, axis=0), Y.repeat(counts)))
    assert_allclose(weighted.table, repeated.table, atol=1e-12)


def test_dummies_two_valued_columns_and_unpenalised_terms_stay_as_they_are():
    data = pd.DataFrame({"y": Y, "age": X[:, 0], "skewed": X[:, 3], "site": list("abcd") * 10})
    data["dose"] = np.where(Y > 0, 20.0, 5.0)
    model = SPARGLM("y ~ .", data, unpenalized="age", transform="rank")
    results, design = quick_fit(model, "fit", threshold=0), model.exog.copy()
    at = model.exog_names.index("skewed")
    design[:, [at]] = scores(design[:, [at]], design[:, [at]])
    assert results.params.abs().min() > 1e-6
    assert_close(results.predict(data), design @ results.params)


@pytest.mark.parametrize("method", METHODS)
def test_the_fit_is_the_plain_one_on_the_scores(method, tmp_path):
    results = quick_fit(ranked(), method)
    expected = linear(results.params, scores(X, NEW))
    assert_close(results.predict(NEW), expected)
    assert_close(results.fittedvalues, linear(results.params, scores(X, X)))
    results.save(tmp_path / "model")
    assert_close(load(tmp_path / "model").predict(NEW), expected)
    if method == "fit":
        assert_close(results.params, quick_fit(SPARGLM.from_arrays(Y, scores(X, X)), "fit").params)


def test_each_fold_learns_its_own_scores():
    folds = blocks(40, 3)
    (train, test), changed = folds[0], X.copy()
    assert_close(scaling_of(ranked(), train).clean(X.T).T, scores(X[train], X), 1e-12)
    changed[test[1:]] *= 100
    before, after = (
        np.asarray(ranked(x).fit_cv(cv=folds, n_models=2, threshold=0, rng=0).cv_predictions)
        for x in (X, changed)
    )
    assert_allclose(after[test[0]], before[test[0]])


@pytest.mark.parametrize("method", METHODS)
def test_units_make_no_difference(method):
    units = np.logspace(-150, 150, 30) * np.resize([1, -1], 30)
    results = quick_fit(ranked((X + 3) * units), method)
    assert_close(results.predict((NEW + 3) * units), quick_fit(ranked(), method).predict(NEW), 1e-6)


def as_dask(x):
    return pytest.importorskip("dask.array").from_array(x, chunks=(25, 7))


@pytest.mark.parametrize("method", ["fit", "fit_adaptive"])
@pytest.mark.parametrize("make", [sparse.csr_array, np.float32, np.uint16, pd.DataFrame, as_dask])
def test_containers_make_no_difference(make, method):
    expected = quick_fit(ranked(), method).predict(NEW)
    assert_close(quick_fit(ranked(make(X)), method).predict(make(NEW)), expected)


def test_bad_options():
    with pytest.raises(ValueError, match="not both"):
        ranked(winsorize=0.05)
    with pytest.raises(ValueError, match="transform must be"):
        SPARGLM.from_arrays(Y, X, transform="log")
