"""Tests and selections on rows in time."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from benchmarks.inference import KINDS as FAMILIES
from benchmarks.inference import in_time
from spar_glm import SPARGLM
from spar_glm._inference.serial import Series
from tests.inference.cases import KINDS, data, model, prose


def pvalue(y, x, family=None, **options):
    return SPARGLM.from_arrays(y, x, family, **options).test_signal(n_resamples=39, rng=0).pvalue


@pytest.mark.parametrize(
    "case",
    [
        ("Gaussian", "random walk", 40, "ties"),
        ("Gaussian", "trend", 40, "weights"),
        ("Gaussian", "season", 40, "panel"),
        ("Poisson", "AR(0.9)", 40, "groups"),
        ("binomial", "season", 40, ""),
    ],
)
def test_unrelated_series_show_no_signal(case):
    rng, family = np.random.default_rng(0), FAMILIES[case[0]]
    sets = [in_time(*case, rng) for _ in range(8)]
    assert sum(pvalue(y, x, family, **options) <= 0.05 for y, x, options in sets) <= 1
    ignored = [pvalue(y, x, family, **options | {"time": False}) for y, x, options in sets[:4]]
    assert np.median(ignored) <= 0.1


def test_a_real_relation_is_found_among_random_walks():
    months = pd.date_range("2000-01", periods=150, freq="MS")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(150, 101)), months).cumsum()
    frame = frame.add_prefix("g").rename(columns={"g100": "y"})
    assert SPARGLM("y ~ .", frame).test_signal(rng=0).pvalue > 0.05
    related = SPARGLM("y ~ .", frame.assign(y=frame["y"] + 0.7 * frame["g3"]))
    test = related.test_signal(rng=0)
    assert list(test.table.index[test.table["adjusted_pvalue"] <= 0.05]) == ["g3"]
    assert "Serial dependence over 150 dates" in prose(test)
    assert list(related.stability(n_subsamples=20, rng=0).selected) == ["g3"]


@pytest.mark.parametrize("kind", KINDS)
def test_independent_rows_keep_their_signal(kind):
    made = model(kind, time=np.arange(80), var_weights=1.0 * (np.arange(80) > 0))
    assert made.test_signal(n_resamples=99, rng=0).pvalue <= 0.03
    assert set(made.stability(n_subsamples=10, rng=0).selected[:2]) == {"x1", "x2"}


def test_the_container_and_the_order_of_the_rows_do_not_matter():
    rng = np.random.default_rng(0)
    y, x, options = in_time("Gaussian", "AR(0.9)", 40, "", rng, effect=2)

    def found(x, rows=slice(None)):
        made = SPARGLM.from_arrays(y[rows], x, time=options["time"][rows])
        assert made.stability(n_subsamples=10, rng=0).selected[0] == "x1"
        return made.test_signal(n_resamples=9, rng=0).table["statistic"]

    expected, order = found(x), rng.permutation(40)
    for other in (found(sparse.csr_array(x)), found(da.from_array(x, 30)), found(x[order], order)):
        pd.testing.assert_series_equal(other, expected)


def test_rows_are_compared_within_few_dates():
    y, x, _ = data(signal=0)
    year = np.arange(80) // 20
    y, x = y + year, x + year[:, None]
    assert pvalue(y, x, time=year) == pvalue(y, x, unpenalized=np.eye(4)[year, 1:]) > 0.05
    with pytest.raises(ValueError, match="time=False"):
        pvalue(y[:10], x[:10], time=np.arange(10))
    with pytest.raises(ValueError, match="depends on the date alone"):
        pvalue(np.arange(80.0), x, time=np.arange(80))


def test_the_cosines_are_a_rotation_and_the_filter_has_its_transpose():
    rng = np.random.default_rng(0)
    dates = rng.permutation(np.arange(20).repeat(rng.integers(1, 4, 20)))
    eye, walk = np.eye(len(dates)), rng.normal(size=(1, 20)).cumsum(axis=1)[:, dates]
    series = Series.of(dates, np.arange(len(dates))).fitted(walk, np.ones_like(walk), eye[:1])[0]
    np.testing.assert_allclose(series.cosines(eye) @ series.cosines(eye).T, eye, atol=1e-12)
    np.testing.assert_allclose(series.whiten(eye).T, series.whiten(eye, True), atol=1e-12)
