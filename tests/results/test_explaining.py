"""Unusual rows, and the contributions to a prediction."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spar_glm
from spar_glm import SPARGLM, ExtrapolationWarning
from spar_glm._matrix.columns import HeldColumns, Rows
from tests.kinds import NEW_KINDS, data_of, extras_of, for_new_rows, model_for
from tests.support import frame, model_of, spectra, wide


@pytest.fixture(scope="module")
def calibration():
    y, x = spectra(n=260)
    return SPARGLM.from_arrays(y[:60], x[:60], missing="mean").fit(rng=0), x[60:]


def test_odd_spectra_are_flagged_and_ordinary_ones_are_not(calibration, tmp_path):
    results, x = calibration
    results.save(tmp_path / "fit")
    results = spar_glm.load(tmp_path / "fit")
    table = results.diagnose(x)
    assert list(table) == ["distance", "limit", "unusual", "n_clipped", "n_filled"]
    assert table["unusual"].mean() < 0.04
    assert table["distance"].median() == pytest.approx(1, abs=0.15)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results.predict(x)
    for odd in (np.roll(x, 1, axis=1), 0 * x, (x - x.mean(0)) / x.std(0), x[:, ::-1]):
        assert results.diagnose(odd)["unusual"].mean() > 0.9
        with pytest.warns(ExtrapolationWarning, match="unlike the training rows") as caught:
            results.predict(odd)
        assert len(caught) == 1
    with pytest.warns(ExtrapolationWarning, match=r"1 of 200 rows are unlike .* row 0 \("):
        results.predict(np.r_[0 * x[:1], x[1:]])


def test_clipped_and_filled_values_are_counted(calibration):
    results, x = calibration
    x, used = x[:3].copy(), np.flatnonzero(results.params[1:])
    x[0, used[:4]], x[1, used[:2]] = 1e6, np.nan
    assert results.diagnose(x)[["n_clipped", "n_filled"]].to_numpy().tolist() == [
        [4, 0],
        [0, 2],
        [0, 0],
    ]
    x[1, 20:] = np.nan
    with pytest.warns(ExtrapolationWarning, match="1 of 2 rows.* lack most of"):
        assert np.isnan(results.predict(x[1:])).tolist() == [True, False]


def test_one_odd_training_row_does_not_blind_the_limit():
    y, x = spectra(n=140)
    x[0] = np.roll(x[0], 6)
    results = SPARGLM.from_arrays(y[:40], x[:40]).fit(rng=0)
    assert results.diagnose(np.roll(x[40:], 2, axis=1))["unusual"].mean() > 0.9


def test_heavy_tails_in_single_cells_flag_few_rows():
    x = np.random.default_rng(0).lognormal(sigma=1.5, size=(600, 300))
    results = SPARGLM.from_arrays(np.log(x[:100, 0]), x[:100]).fit(rng=0)
    assert results.diagnose(x[100:])["unusual"].mean() < 0.04


def test_the_components_span_no_training_row():
    model, _, x = model_of(n=12, p=60)
    reference = model.fit(rng=0)._fitted.predictor.reference
    rows = reference.scaling.apply(x.T[reference.index])
    kept = np.square(reference.components @ rows).sum(axis=0) / np.square(rows).sum(axis=0)
    assert kept.max() < 0.99


def test_an_older_file_says_what_it_lacks():
    folder = Path(__file__).parents[1] / "saved/version2"
    results, new = spar_glm.load(folder / "fit_adaptive.spar"), pd.read_csv(folder / "new.csv")
    with pytest.raises(ValueError, match="cannot diagnose.*before version 0.3.0"):
        results.diagnose(new)
    y = results.predict(new).fillna(1).round()
    with pytest.raises(ValueError, match="holds no null model"):
        results.performance((y, new))
    assert_allclose(
        results.explain(new).sum(axis=1, skipna=False), results.predict(new, which="linear")
    )


def test_linear_contributions_are_coefficients_times_distances_from_the_mean():
    data = frame(*wide(p=20)).rename(columns={"x2": "baseline"})
    results = SPARGLM("y ~ .", data, unpenalized="x1").fit(rng=0)
    x = data.drop(columns="y")
    table = results.explain(data)
    assert list(table)[:3] == ["baseline", "x1", "baseline_"]
    assert_allclose(table.iloc[:, 1:], (x - x.mean()) * results.params[1:], atol=1e-10)
    assert_allclose(table["baseline"], results.predict(x.mean()).item())
    short = results.explain(data, top=3)
    assert list(short) == ["baseline", *table.iloc[:, 1:].abs().sum().nlargest(3).index, "other"]
    assert_allclose(short.sum(axis=1), table.sum(axis=1))


@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
@pytest.mark.parametrize("kind", ["poisson", *NEW_KINDS])
def test_contributions_sum_to_the_linear_predictor(kind):
    (y, x), extras = data_of(kind, p=12), extras_of(kind, 36)
    model, new = model_for(kind, y, x, **extras), np.r_[x[:2], 30 * x[2:4]]
    given = for_new_rows(extras, slice(4))
    average = "link" if kind == "survival" else "response"
    for results in (
        model.fit(average=average, rng=0),
        model.fit_adaptive(nonlinear=True, cv=2, rng=0),
    ):
        eta = results.predict(new, which="linear", **given).reshape(4, -1)
        for top in (None, 2):
            table = results.explain(new, top=top, **given).to_numpy()
            assert_allclose(table.reshape(*eta.shape, -1).sum(axis=2), eta, atol=1e-9)


def test_a_kernels_contributions_are_its_integrated_gradients():
    x = np.random.default_rng(0).normal(size=(150, 3))
    results = SPARGLM.from_arrays(np.sin(2 * x[:, 0]) + x[:, 1], x).fit_adaptive(
        nonlinear=True, rng=0
    )
    row = np.array([0.9, -0.7, 0.4])
    table = results.explain(row).iloc[0]
    assert_allclose(table[["x1", "x2", "x3"]], [np.sin(1.8), -0.7, 0], atol=0.3)
    for part in results._fitted.predictor.parts:
        at = np.array([[0.3], [-0.2], [0.5]])[: len(part.index)]
        points = HeldColumns(at + 1e-6 * np.eye(len(at), len(at) + 1))
        eta = part.linear(Rows(points, np.ones((1, len(at) + 1)), 0))[0, 0]
        assert_allclose(part.gradients(at).ravel(), (eta[:-1] - eta[-1]) / 1e-6, atol=1e-4)
