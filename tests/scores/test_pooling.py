"""Scores over folds that leave out whole studies, and the standard errors of folds."""

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, compare

STUDY = np.arange(400) // 100


@pytest.fixture(scope="module")
def studies():
    """Four studies that differ in prevalence, with a weak signal in each."""
    rng = np.random.default_rng(3)
    y, x = (
        1 * (rng.random(400) < np.array([0.15, 0.3, 0.6, 0.8])[STUDY]),
        rng.normal(size=(400, 100)),
    )
    x[:, :5] += 0.4 * y[:, None]
    return SPARGLM.from_arrays(y, x, F.Binomial(), groups=STUDY)


def test_the_auc_over_studies_is_that_of_new_studies_and_the_picture_agrees(studies):
    results, rng = studies.fit_adaptive(rng=0), np.random.default_rng(0)
    y, x = np.arange(4000) % 2, rng.normal(size=(4000, 100))
    x[:, :5] += 0.4 * y[:, None]
    truth, found = roc_auc_score(y, results.predict(x)), results.performance().loc["auc", "model"]
    assert roc_auc_score(studies.endog, results.cv_predictions) < truth - 0.15
    assert found == pytest.approx(truth, abs=1.96 * results.performance().loc["auc", "std_error"])
    legend = results.plot_predictions("roc").axes[0].get_legend().get_texts()[0].get_text()
    assert legend.endswith(f"AUC {found:.3f}")
    errors = np.square(studies.endog - results.cv_predictions)  # each row's own error is as it was
    assert results.performance().loc["brier", "model"] == pytest.approx(errors.mean())


def test_a_comparison_aligns_its_folds_too(studies):
    assert compare({"a": studies}, method="fit", n_models=2, rng=0).table["auc"].item() > 0.5


@pytest.mark.parametrize(("slope", "expected"), [(0, 0), (1, 0.42), (30, 1)])
def test_the_correlation_over_families_is_neither_too_low_nor_flattered(slope, expected):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 20))
    y = slope * x[:, 0] + np.array([-2, -1, 1, 2])[STUDY] + rng.normal(size=400)
    table = SPARGLM.from_arrays(y, x, groups=STUDY).fit_adaptive(rng=0).performance()
    assert table.loc["correlation", "model"] == pytest.approx(expected, abs=0.12)


def test_a_fit_that_predicts_the_studies_levels_is_not_shifted():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 20)) + np.outer(3 * STUDY, np.arange(20) == 0)
    results = SPARGLM.from_arrays(x[:, 0] + 0.1 * rng.normal(size=400), x, groups=STUDY).fit(rng=0)
    assert results.performance().loc["calibration_slope", "model"] == pytest.approx(1, abs=0.02)


@pytest.mark.slow
def test_intervals_from_the_errors_of_folds_cover_the_true_score():
    covered = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(1060, 100))
        y = rng.random(1060) < 1 / (1 + np.exp(-0.7 * x[:, :5].sum(axis=1)))
        results = SPARGLM.from_arrays(y[:60], x[:60], F.Binomial()).fit_adaptive(rng=0)
        truth, found = (
            roc_auc_score(y[60:], results.predict(x[60:])),
            results.performance().loc["auc"],
        )
        covered.append(abs(found["model"] - truth) < 1.96 * found["std_error"])
    assert 0.88 <= np.mean(covered) < 1


def test_heavy_rows_do_not_tip_the_folds_into_an_auc_below_chance():
    found = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        y, x, weights = (
            rng.random(100) < 0.4,
            rng.normal(size=(100, 5)),
            rng.choice([1, 4, 16], 100),
        )
        model = SPARGLM.from_arrays(y, x, F.Binomial(), var_weights=weights)
        null = model.fit(cv=10, n_models=1, threshold=1e9, rng=seed)
        found.append(null.performance().loc["auc", "model"])
    assert np.mean(found) == pytest.approx(0.5, abs=0.05)
