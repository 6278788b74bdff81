import numpy as np
import pytest
from sklearn import metrics
from sklearn.model_selection import KFold, LeaveOneOut
from statsmodels.genmod import families as F

import spar_glm
from spar_glm import SPARGLM
from spar_glm._scores.estimates import concordance
from tests.support import model_of, wide

QUICK = {"n_models": 3, "rng": 0}
FOLDS = list(KFold(4).split(np.arange(40)))


def test_numbers_against_scikit_learn():
    weights = 1.0 + np.arange(40) % 3
    model, y, _ = model_of(var_weights=weights)
    res = model.fit_adaptive(cv=FOLDS, rng=0)
    null = np.concatenate([[np.average(y[a], weights=weights[a])] * len(b) for a, b in FOLDS])
    table = res.performance()
    for column, mu in {"model": res.cv_predictions, "null_model": null}.items():
        expected = {
            "r2": metrics.r2_score(y, mu, sample_weight=weights),
            "rmse": metrics.mean_squared_error(y, mu, sample_weight=weights) ** 0.5,
            "mae": metrics.mean_absolute_error(y, mu, sample_weight=weights),
        }
        assert dict(table[column][list(expected)]) == pytest.approx(expected)
    np.testing.assert_allclose(table["difference"], table["model"] - table["null_model"])


def test_standard_errors_are_those_of_the_jackknife():
    y, x = wide(360, 20)
    res = SPARGLM.from_arrays(y[:60], x[:60]).fit(cv=None, **QUICK)
    y, x, left_out = y[60:], x[60:], []
    residuals = y - res.predict(x)
    for rows, _ in LeaveOneOut().split(y):
        errors = residuals[rows]
        mse = np.mean(errors**2)
        left_out.append([1 - mse / y[rows].var(), mse**0.5, np.abs(errors).mean()])
    jackknife = np.std(left_out, axis=0) * 299**0.5
    np.testing.assert_allclose(res.performance((y, x))["std_error"][:3], jackknife, rtol=0.02)


def test_two_classes_against_scikit_learn_and_delong():
    model, y, _ = model_of("binomial", n=100)
    res = model.fit_cv(cv=3, **QUICK)
    mu, table = res.cv_predictions, res.performance()
    expected = {
        "auc": metrics.roc_auc_score(y, mu),
        "brier": metrics.brier_score_loss(y, mu),
        "log_loss": metrics.log_loss(y, mu),
        "accuracy": metrics.accuracy_score(y, mu > 0.5),
        "balanced_accuracy": metrics.balanced_accuracy_score(y, mu > 0.5),
    }
    assert dict(table["model"][list(expected)]) == pytest.approx(expected)
    right = mu[y == 1, None] > mu[y == 0]
    delong = sum(right.mean(axis).var(ddof=1) / right.shape[1 - axis] for axis in (0, 1)) ** 0.5
    assert 1 < table.loc["auc", "std_error"] / delong < 1.1 * 2**0.5  # the folds share rows


@pytest.mark.parametrize("terms", [None, np.arange(20.0)[:, None] // 2 % 2])
def test_leave_one_out_has_errors_and_a_null_model_no_worse_than_a_guess(terms):
    y, x = np.arange(20) % 2, wide(20, 30)[1]
    model = SPARGLM.from_arrays(y, x + 4 * y[:, None], F.Binomial(), unpenalized=terms)
    table = model.fit_cv(cv=20, threshold=0, **QUICK).performance()
    shares = table.loc[["auc", "accuracy", "balanced_accuracy"]]
    np.testing.assert_allclose(shares[["model", "std_error", "null_model"]], [[1, 0.05, 0.5]] * 3)


def mae_error(y, x, cv, **options):
    res = SPARGLM.from_arrays(y, x, **options).fit_cv(cv=cv, threshold=0, **QUICK)
    return res.performance().loc["mae", "std_error"], np.abs(y - res.cv_predictions)


def test_copies_in_a_group_and_repeated_folds_add_no_certainty():
    y, x = wide()
    assert mae_error(y, x, FOLDS * 3)[0] == pytest.approx(mae_error(y, x, FOLDS)[0], rel=0.1)
    groups = np.arange(120) // 3
    found, errors = mae_error(y[groups], x[groups], 4, groups=groups)
    assert 1 < found / (errors[::3].std(ddof=1) / 40**0.5) < 1.1 * 2**0.5


def test_a_frequency_counts_as_that_many_rows():
    found, errors = mae_error(*wide(), 4, freq_weights=np.full(40, 4))
    assert 1 < found / (errors.repeat(4).std(ddof=1) / 160**0.5) < 1.1 * 2**0.5


def test_concordance_against_all_pairs():
    rng = np.random.default_rng(0)
    order, risks, leads, sets = rng.integers([[21], [9], [2], [3]], size=(4, 80))
    weights = rng.random(80)
    pairs = (order[:, None] < order) * (sets[:, None] == sets) * np.outer(weights * leads, weights)
    right = pairs * (np.sign(risks[:, None] - risks) + 1) / 2
    share = right.sum() / pairs.sum()
    found = concordance("c", order, risks, weights, leads, sets)
    assert found.value == pytest.approx(share)
    excess = (right - share * pairs) / pairs.sum()
    np.testing.assert_allclose(found.influence, excess.sum(0) + excess.sum(1), atol=1e-12)


def test_a_fit_without_folds_needs_validation_data():
    y, x = wide(60)
    model = SPARGLM.from_arrays(y[:40], x[:40])
    with pytest.raises(ValueError, match=r"fit\(cv=5\)"):
        model.fit(cv=None, **QUICK).select(threshold=0.01).performance()
    res = model.fit(validation=(y[40:], x[40:]), **QUICK)
    expected = metrics.r2_score(y[40:], res.predict(x[40:]))
    assert res.performance().loc["r2", "model"] == pytest.approx(expected)


def test_follows_select_and_outlives_the_data(tmp_path):
    model, y, _ = model_of()
    res = model.fit_cv(cv=4, **QUICK).select(threshold=0.05)
    table = res.performance()
    assert table.loc["r2", "model"] == pytest.approx(metrics.r2_score(y, res.cv_predictions))
    res.save(tmp_path / "model")
    res.remove_data()
    assert res.performance().equals(table)
    assert spar_glm.load(tmp_path / "model").performance().equals(table)
    with pytest.raises(ValueError, match="without the training data"):
        res.select(threshold=0).performance()


def test_several_classes_against_scikit_learn():
    y, x = wide(60)
    y = np.digitize(y, [-0.5, 1])
    res = SPARGLM.from_arrays(y, x, spar_glm.families.Multinomial()).fit_cv(cv=3, **QUICK)
    mu, table = np.asarray(res.cv_predictions), res.performance()
    expected = {
        "accuracy": metrics.accuracy_score(y, mu.argmax(axis=1)),
        "balanced_accuracy": metrics.balanced_accuracy_score(y, mu.argmax(axis=1)),
        "log_loss": metrics.log_loss(y, mu),
        "brier": 3 * metrics.mean_squared_error(np.eye(3)[y], mu),
    }
    assert dict(table["model"][list(expected)]) == pytest.approx(expected)
    assert list(table["null_model"][:2]) == pytest.approx([np.bincount(y).max() / 60, 1 / 3])


def test_several_responses_are_judged_in_their_own_units():
    y, x = wide()
    y = np.c_[y, 1000 * x[:, 1]]
    res = SPARGLM.from_arrays(y, x).fit_adaptive(rng=0)
    expected = metrics.mean_absolute_error(y, res.cv_predictions, multioutput="raw_values")
    np.testing.assert_allclose(res.performance()["model"].xs("mae", level="measure"), expected)


def test_concordance_takes_pairs_within_folds_unless_there_are_none():
    y, x = wide(24, 30)
    time, event = np.exp(-y).round(1), np.arange(24) % 4 > 0
    model = SPARGLM.from_arrays(np.c_[time, event], x, spar_glm.families.Cox())
    res = model.fit_cv(cv=3, measure="1-concordance", **QUICK)
    found = res.performance().loc["concordance"]
    assert [found["model"], found["null_model"]] == pytest.approx([1 - res.cv_score, 0.5])
    found = model.fit_cv(cv=24, threshold=0, **QUICK).performance().loc["concordance"]
    assert found["model"] - 3 * found["std_error"] > 0.5


@pytest.mark.parametrize(("rows", "least", "most"), [(np.arange(60) // 6, 10, 10), (..., 25, 60)])
def test_a_perfect_share_counts_copies_once_and_unrelated_rows_of_a_batch_apart(rows, least, most):
    y, x = np.arange(60) % 2, wide(60, 30)[1]
    model = SPARGLM.from_arrays(y[rows], (x + 4 * y[:, None])[rows], F.Binomial())
    table = model.fit_cv(cv=5, groups=np.arange(60) // 6, threshold=0, **QUICK).performance()
    assert table.loc["auc", "model"] == pytest.approx(1)
    assert least - 1e-6 <= 1 / table.loc["auc", "std_error"] <= most + 1e-6
