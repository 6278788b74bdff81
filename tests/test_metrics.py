"""The measures, against scikit-learn and against cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_squared_error, r2_score, roc_auc_score

from spar_glm.metrics import auc, msle, mspe, pauc, rmsle, rmspe


def test_squared_errors_match_scikit_learn():
    truth, estimate, train = np.random.default_rng(0).normal([[1], [2], [3]], size=(3, 50))
    error = mean_squared_error(truth, estimate)
    relative = error / mean_squared_error(truth, np.full(50, train.mean()))
    assert mspe(truth, estimate) == pytest.approx(error)
    assert msle(truth, estimate) == pytest.approx(error)
    assert rmspe(truth, estimate, train.mean()) == pytest.approx(relative)
    assert rmspe(truth, estimate, pd.Series(np.tile(train, 2))) == pytest.approx(relative)
    assert rmspe(truth, estimate, truth) == pytest.approx(1 - r2_score(truth, estimate))


def test_rmsle_divides_by_the_true_linear_predictor():
    assert rmsle([1, 3], [0, 1]) == pytest.approx((1 + 4) / (1 + 9))


def test_small_integer_types_do_not_wrap_around():
    assert mspe(np.uint8([0, 0]), np.uint8([200, 200])) == 40_000


@pytest.mark.parametrize("decimals", [0, 1, 12])
@pytest.mark.parametrize("weighted", [False, True])
def test_auc_matches_scikit_learn(decimals, weighted):
    rng = np.random.default_rng(decimals)
    y = rng.random(200) < 0.3
    score = np.round(y + rng.normal(size=200), decimals)
    weights = rng.integers(4, size=200) / 3 if weighted else None
    expected = roc_auc_score(y, score, sample_weight=weights)
    assert auc(y, score, weights=weights) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize(("score", "expected"), [([1, 2, 3], 1), ([3, 2, 1], 0), ([7, 7, 7], 0.5)])
def test_auc_extremes(score, expected):
    assert auc([0, 1, 1], score) == expected


@pytest.mark.parametrize("n", [1, 7, 40, 300, 539])
@pytest.mark.parametrize("kept", [0.1, 1])
def test_pauc_matches_scikit_learn(n, kept):
    rng = np.random.default_rng(n)
    truth = np.r_[rng.normal(size=30), np.zeros(270)]
    estimate = np.round(truth + rng.normal(scale=0.5, size=300), 1) * (rng.random(300) < kept)
    limit = n / 2 / 270
    # Undo McClish's correction, which maps areas from limit² / 2 to limit onto [0.5, 1].
    corrected = roc_auc_score(truth != 0, np.abs(estimate), max_fpr=limit)
    area = limit**2 / 2 + (2 * corrected - 1) * (limit - limit**2 / 2)
    assert pauc(truth, estimate, n) == pytest.approx(area / limit, abs=1e-12)


def test_pauc_interpolates_a_tie_at_the_cut():
    # The tie runs from (0, 1/3) to (3, 1), so it is at 2/3 when cut at 1.5 false positives.
    assert pauc([1, 1, 0, 0, 1, 0], [9, 0, 0, 0, 0, 0], 3) == pytest.approx((1 / 3 + 2 / 3) / 2)


def test_pauc_extremes():
    truth = [2, -1, 0, 0, 0, 0]
    assert pauc(truth, [-5, 4, 1, 0, 0, 0], 4) == 1
    assert pauc(truth, [3, 3, 5, 4, 0, 0], 4) == 0
    # With fewer inactive predictors than the limit, the whole curve counts.
    assert pauc(truth, [3, 3, 5, 4, 0, 0], 100) == 0.5


def test_pauc_leaves_out_the_intercept():
    truth = pd.Series([0, 1, 0, 0], index=["Intercept", "a", "b", "c"])
    estimate = pd.Series([9, 2, 1, 0], index=truth.index)
    assert pauc(truth, estimate, 2) == 1
    assert pauc(truth.iloc[1:], estimate, 2) == 1
    assert pauc([1, 0, 0], estimate, 2) == 1


@pytest.mark.parametrize("dtype", ["bool", "boolean", "Int64", "Float64", "object"])
def test_pandas_types_are_read_as_numbers(dtype):
    y = pd.Series([0, 1, 1, 0], index=list("wxyz")).astype(dtype)
    assert auc(y, [1, 2, 4, 3]) == 0.75


@pytest.mark.parametrize(
    "measure",
    [mspe, msle, rmsle, auc, lambda a, b: rmspe(a, b, 0.5), lambda a, b: pauc(a, b, 2)],
)
@pytest.mark.parametrize(
    ("second", "error", "message"),
    [
        ([1.0], ValueError, "has 3 values but .* has 1"),
        ([], ValueError, "non-empty vector"),
        ([[1], [2], [3]], ValueError, r"shape \(3, 1\)"),
        ([1, np.nan, 3], ValueError, "NaN or infinite in 1 of 3 places, first at position 1"),
        ([1, 2, np.inf], ValueError, "NaN or infinite"),
        ([1, pd.NA, 3], TypeError, "none missing"),
        (["1", "2", "3"], TypeError, "must hold numbers"),
        (pd.Series([1, 2, 3], index=[2, 1, 0]), ValueError, "different indexes"),
    ],
)
def test_vectors_that_do_not_match_are_refused(measure, second, error, message):
    with pytest.raises(error, match=message):
        measure(pd.Series([0, 1, 0]), second)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rmspe([2, 2], [1, 3], 2), "Every y equals train_mean"),
        (lambda: rmspe([1, 2], [1, 3], np.nan), "train_mean is NaN"),
        (lambda: rmsle([0, 0], [1, 3]), "true_linear is all 0"),
        (lambda: auc([1, 2], [1, 3]), "only 0 and 1"),
        (lambda: auc([1, 1], [1, 3]), "both a 0 and a 1"),
        (lambda: auc([0, 1], [1, 3], weights=[0, 1]), "both a 0 and a 1"),
        (lambda: auc([0, 1], [1, 3], weights=[-1, 1]), "weights must be at least 0"),
        (lambda: auc([0, 1], [1, 3], weights=[1]), "weights has 1"),
        (lambda: pauc([1, 1], [1, 3], 2), "both zero and nonzero"),
        (lambda: pauc([0, 0], [1, 3], 2), "both zero and nonzero"),
        (lambda: pauc([0, 1], [1, 3], 0), "at least 1"),
    ],
)
def test_undefined_measures_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_pauc_needs_a_whole_number_of_rows():
    with pytest.raises(TypeError, match="n must be a whole number"):
        pauc([0, 1], [1, 3], 0.1)
