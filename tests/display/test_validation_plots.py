"""The pictures of a second cohort, and of one row's explanation."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from tests.kinds import data_of, model_for


def cohorts(kind):
    y, x = data_of(kind, n=200, p=10)
    results = model_for(kind, y[:80], x[:80]).fit_adaptive(cv=3, rng=0)
    results.remove_data()
    return results, y[80:], x[80:]


def test_a_scatter_shows_the_new_rows():
    results, y, x = cohorts("gaussian")
    (ax,) = results.plot_predictions(data=(y, x)).axes
    assert_allclose(ax.collections[0].get_offsets(), np.c_[results.predict(x), y])
    assert "new rows" in ax.get_xlabel()
    with pytest.raises(ValueError, match="does not suit"):
        results.plot_predictions("decision", data=(y, x))


@pytest.mark.parametrize("kind", ["binomial", "survival"])
def test_a_decision_curve_is_the_net_benefit(kind):
    results, y, x = cohorts(kind)
    if kind == "survival":
        y[:, 1], options = 1, {"times": 1}
        case, risk = y[:, 0] <= 1, 1 - results.predict_survival(x, 1)[:, 0]
    else:
        case, risk, options = y > 0, results.predict(x), {}
    (ax,) = results.plot_predictions("decision", data=(y, x), **options).axes
    lines = {line.get_label(): np.interp(0.2, *line.get_data()) for line in ax.lines}
    assert list(lines) == ["model", "null model", "treat all", "treat none"]
    assert lines["model"] == pytest.approx(np.mean((risk >= 0.2) * (case - ~case / 4)))
    assert lines["treat all"] == pytest.approx(np.mean(case - ~case / 4))


def test_each_class_has_a_decision_curve():
    results, y, x = cohorts("classes")
    assert len(results.plot_predictions("decision", data=(y, x)).axes) == 3


def test_survival_is_calibrated_against_kaplan_meier():
    results, y, x = cohorts("survival")
    (ax,) = results.plot_predictions("calibration", data=(y, x), times=1, n_groups=2).axes
    risk = 1 - results.predict_survival(x, 1)[:, 0]
    high = risk > np.median(risk)
    curve = sm.SurvfuncRight(*y[high].T)
    expected = risk[high].mean(), 1 - curve.surv_prob[curve.surv_times <= 1][-1]
    assert_allclose(ax.lines[0].get_xydata()[1], expected)
    with pytest.raises(ValueError, match="within the follow-up"):
        results.plot_predictions("calibration", data=(y, x), times=1e4)


def test_risk_groups_keep_the_cut_points_of_the_training_rows():
    results, y, x = cohorts("survival")
    high = np.argsort(results.predict(x))[-20:]
    (ax,) = results.plot_predictions(data=(y[high], x[high])).axes
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == [
        "Low (0 events)",
        "Middle (0 events)",
        f"High ({y[high, 1].sum():.0f} events)",
    ]


def test_an_explanation_leads_from_the_baseline_to_the_prediction():
    results, _, x = cohorts("gaussian")
    (ax,) = results.plot_explanation(x[0], top=3).axes
    start, end = ax.lines[0].get_xdata()
    assert end == pytest.approx(results.predict(x[0]).item())
    assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(end - start)
    assert ax.get_yticklabels()[1].get_text() == results.explain(x[0], top=1).columns[1]
    with pytest.raises(ValueError, match="draws one row"):
        results.plot_explanation(x[:2])
