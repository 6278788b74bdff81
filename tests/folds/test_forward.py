"""Rows in time: folds that go forward, and scores that do not credit a trend."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import TimeSeriesSplit
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, compare, load
from spar_glm.families import NegativeBinomial
from tests.oracles import assert_close
from tests.support import frame, prose, strong

MONTHS = pd.date_range("2000-01", periods=150, freq="MS")


def held_out(results):
    return np.asarray(results.cv_predictions)


def test_the_times_come_from_a_sorted_index_a_column_or_a_vector_in_any_order():
    data = frame(*strong("gaussian", 60, 20))
    dated, options = data.set_axis(MONTHS[:60]), {"n_models": 1, "threshold": 0, "rng": 0}
    expected = held_out(SPARGLM("y ~ .", dated).fit(**options))
    assert np.isnan(expected[:20]).all()
    assert np.isfinite(expected[20:]).all()
    for model in (
        SPARGLM("y ~ .", dated.to_period()),
        SPARGLM("y ~ .", data.assign(day=MONTHS[:60].astype(str)), time="day"),
        SPARGLM("y ~ .", data, time=np.arange(60) ** 2),
    ):
        assert_close(held_out(model.fit(**options)), expected)
    backwards = held_out(SPARGLM("y ~ .", dated[::-1]).fit(**options))
    assert np.array_equal(np.isnan(backwards[::-1]), np.isnan(expected))
    assert np.isfinite(held_out(SPARGLM("y ~ .", dated, time=False).fit(**options))).all()


def test_times_that_have_no_certain_order_are_refused():
    data = frame(*strong("gaussian", 60, 20))
    with pytest.raises(ValueError, match=r"'01/01/2000'.*to_datetime"):
        SPARGLM("y ~ .", data.assign(day=MONTHS[:60].strftime("%d/%m/%Y")), time="day")
    with pytest.raises(ValueError, match="response 't' is also used as .*time"):
        SPARGLM("Surv(t, d) ~ .", data.assign(t=np.arange(60) + 1, d=1), time="t")


@pytest.mark.parametrize(
    ("formula", "family", "method", "options"),
    [
        ("y ~ .", None, "fit", {"n_models": 3}),
        ("y ~ .", None, "fit_cv", {"n_models": (2, 4), "cv": 3}),
        ("y ~ .", None, "fit_adaptive", {"cv": TimeSeriesSplit(3)}),
        ("y ~ .", NegativeBinomial(), "fit", {"n_models": 3, "cv": 3}),
        ("y + x2 ~ .", None, "fit_adaptive", {"cv": 3}),
    ],
)
def test_a_held_out_prediction_depends_on_no_later_response(formula, family, method, options):
    # A copy, as `revised` is: before pandas 3 that changes the layout, and so the rounding.
    data = frame(*strong("poisson", 60, 20)).copy()
    revised = data.assign(y=np.where(data.index < 40, data["y"], 30 * (data["x5"] > 0)))
    time = None if isinstance(options.get("cv"), TimeSeriesSplit) else data.index
    first, second = (
        held_out(getattr(SPARGLM(formula, own, family, time=time), method)(rng=0, **options))
        for own in (data, revised)
    )
    assert_close(first[20:44], second[20:44], 1e-9)
    assert np.isfinite(first[20:]).all()
    assert not np.allclose(first[50:], second[50:])


def test_unrelated_random_walks_show_no_skill_and_related_ones_do(tmp_path):
    scores = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        data = frame(rng.normal(size=150), rng.normal(size=(150, 100))).cumsum().set_axis(MONTHS)
        results = SPARGLM("y ~ .", data).fit(n_models=3, rng=0)
        scores.append(results.performance().loc["r2", "model"])
        assert "no better than the null model's" in prose(results)
    assert max(scores) < 0.1

    related = data.assign(y=data["x1"] + 0.3 * rng.normal(size=150))
    SPARGLM("y ~ .", related).fit_adaptive(rng=0).save(tmp_path / "model")
    results = load(tmp_path / "model")
    assert results.performance().loc["r2", "model"] > 0.7
    assert "R-squared, 5 forward folds" in prose(results)


def test_intervals_suit_the_final_fit_and_not_the_early_folds():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(1180, 200))
    y = x[:, :10].sum(axis=1) + rng.normal(size=1180)
    results = SPARGLM.from_arrays(y[:180], x[:180]).fit_adaptive(cv=TimeSeriesSplit(5), rng=0)
    lower, upper = results.get_prediction(x[180:]).conf_int(obs=True, alpha=0.1).T
    assert 0.86 < np.mean((lower <= y[180:]) & (y[180:] <= upper)) < 0.97


def test_patients_who_are_followed_through_time_are_held_out_whole_and_later():
    y, x = strong("gaussian", 120, 20)
    patient, month = np.arange(120) % 20, np.arange(120) // 20
    results = SPARGLM.from_arrays(y, x, groups=patient, time=month).fit(n_models=2, rng=0)
    folds = results._training.scorer.folds
    assert len(folds) > 2
    for train, test in folds:
        assert month[train].max() < month[test].min()
        assert not set(patient[train]) & set(patient[test])


def test_cases_that_all_come_last_leave_no_forward_folds():
    x = strong("gaussian", 60, 20)[1]
    model = SPARGLM.from_arrays(np.arange(60) >= 56, x, F.Binomial(), time=np.arange(60))
    with pytest.raises(ValueError, match="time=False"):
        model.fit_adaptive(rng=0)
    assert "time=False" in prose(model.fit(rng=0))


def test_a_comparison_goes_forward_too():
    rng = np.random.default_rng(0)
    data = frame(rng.normal(size=90), rng.normal(size=(90, 60))).cumsum()
    errors = [
        compare(
            {"a": SPARGLM("y ~ .", data, time=time)}, method="fit", n_models=2, repeats=1, rng=0
        )
        for time in (data.index, None)
    ]
    assert errors[0].table["mspe"].item() > 3 * errors[1].table["mspe"].item()
    assert "predicted from earlier rows alone" in prose(errors[0])
