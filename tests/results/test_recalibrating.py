"""Recalibration on few rows, on replicates and at a new centre; and which rows it recognises."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, load
from tests.support import frame


def test_a_slope_from_twenty_rows_does_not_ruin_a_good_model():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2150, 100))
    y = rng.random(2150) < expit(x[:, :4].sum(axis=1))
    results = SPARGLM.from_arrays(y[:150], x[:150], F.Binomial()).fit_adaptive(rng=0)
    for start in range(150, 950, 20):
        rows = slice(start, start + 20)
        risk = results.recalibrate((y[rows], x[rows]), slope=True).predict(x[950:])
        assert -np.log(np.where(y[950:], risk, 1 - risk)).mean() < np.log(2)


def test_a_few_precise_rows_still_give_a_slope_far_from_one():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(70, 10))
    y = x[:, 0] + 0.02 * rng.normal(size=70)
    results = SPARGLM.from_arrays(y[:60], x[:60]).fit_adaptive(rng=0)
    adapted = results.recalibrate((3 * y[60:], x[60:]), slope=True)
    assert adapted.params["x1"] == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize("named", [True, False])
def test_replicates_count_once_in_the_intervals(named):
    rng = np.random.default_rng(0)

    def samples(n, shift):
        x, own = rng.normal(size=(n, 30)), np.arange(3 * n) // 3
        y = x[:, :3].sum(axis=1) + rng.normal(size=n) + shift
        table = frame(y[own], x[own] + 0.03 * rng.normal(size=(3 * n, 30)))
        return table.assign(sample=own) if named else table

    results = SPARGLM("y ~ .", samples(80, 0), groups="sample" if named else None).fit_adaptive(
        rng=0
    )
    later, inside = samples(200, 2), []
    with pytest.raises(ValueError, match="too few groups"):
        results.recalibrate(samples(7, 2)).get_prediction(later).conf_int(obs=True, alpha=0.1)
    for _ in range(25):
        limits = results.recalibrate(samples(12, 2)).get_prediction(later).conf_int(True, 0.1)
        inside.append(later["y"].between(*limits.T).mean())
    assert 0.86 < np.mean(inside) < 0.96


@pytest.mark.parametrize("terms", ["centre", "C(centre, Sum)", "centre * age"])
def test_a_new_centre_is_an_average_one_until_it_is_recalibrated(terms, tmp_path):
    rng, centre = np.random.default_rng(0), np.repeat(["a", "b", "c"], [100, 100, 400])
    x, level = rng.normal(size=(600, 20)), pd.Series(centre).map({"a": -1, "b": 0, "c": 2})
    data = frame(level + x[:, 0] + rng.normal(size=600), x).assign(centre=centre, age=x[:, 5] ** 2)
    results = SPARGLM("y ~ .", data[:200], unpenalized=terms, groups="centre").fit_adaptive(rng=0)
    some, others = data[200:400], data[400:]
    with pytest.warns(UserWarning, match="has not seen the levels 'c'"):
        bias = results.performance(some).loc["bias"]
    average = np.mean([results.predict(some.assign(centre=k)) for k in "ab"], axis=0)
    assert bias["model"] == pytest.approx(np.mean(average - some["y"]))
    assert 0 < bias["std_error"] < 0.2  # the rows of a single centre are its units

    with pytest.warns(UserWarning, match="has not seen"):
        results.recalibrate(some).save(tmp_path / "model")
    table = load(tmp_path / "model").performance(others)["model"]
    assert abs(table["bias"]) < 0.25
    assert 0.83 < table["coverage_90"] < 0.96
    with pytest.raises(ValueError, match="knows only the levels"):
        results.predict(others)


def test_new_patients_with_a_few_genotypes_are_not_taken_for_training_rows():
    rng = np.random.default_rng(0)
    x = rng.binomial(2, 0.3, size=(700, 6))
    data = frame(rng.random(700) < expit((x - 0.6).sum(axis=1)), x)
    results = SPARGLM("y ~ .", data[:200], F.Binomial()).fit(n_models=2, rng=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for start in range(200, 700, 100):
            adapted = results.recalibrate(data[start : start + 50])
            assert "optimistic" not in adapted.performance(data[start + 50 : start + 100])
    with pytest.raises(ValueError, match="training rows"):
        results.recalibrate(data[:150])


def test_one_training_row_of_measurements_is_enough_to_refuse():
    rng = np.random.default_rng(0)
    data = frame(rng.normal(size=100), rng.normal(size=(100, 10)))
    with pytest.raises(ValueError, match="1 of these 51 rows are training rows"):
        SPARGLM("y ~ .", data[:50]).fit(n_models=2, rng=0).recalibrate(data[49:])
