"""Predictors that have shifted in a batch of rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spar_glm
from spar_glm import SPARGLM, ExtrapolationWarning
from tests.kinds import data_of, model_for


def cohort(n_rows, seed, **moved):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(10 + 2 * rng.normal(size=(n_rows, 30))).add_prefix("g")
    data["site"] = np.where(np.arange(n_rows) % 10, "a", "b")
    data["y"] = data["g0"] - data["g1"] + 9 * (data["site"] == "b") + rng.normal(size=n_rows)
    return data.assign(**{k: 10 + 2 * by + (data[k] - 10) / 9 for k, by in moved.items()})


TRAIN, MOVED = cohort(100, 0), cohort(40, 1, g1=2.9)


@pytest.fixture(scope="module")
def results():
    return SPARGLM("y ~ .", TRAIN).fit_adaptive(cv=3, rng=0)


def said(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **options)
    return "".join(str(own.message) for own in caught)


def test_the_table_is_that_of_pandas(results):
    holed = MOVED.assign(g0=MOVED["g0"].mask(MOVED.index < 5))
    table = results.diagnose(holed, by="predictor")
    assert table.index[0] == "g1"
    table = table.loc[table.index.str.startswith("g")]
    old, new = TRAIN[table.index], holed[table.index]
    assert_allclose(table["shift"], (new.mean() - old.mean()) / old.std())
    assert_allclose(table["spread_ratio"], new.std() / old.std())
    change = new.fillna(old.mean()).mean() - old.mean()
    assert_allclose(table["effect"], results.params[table.index] * change, atol=1e-10)


@pytest.mark.parametrize("kind", ["classes", "several", "survival"])
@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
def test_the_effects_sum_to_the_change_of_the_linear_predictor(kind):
    y, x = data_of(kind, p=12)
    results = model_for(kind, y, x).fit(n_models=3, cv=None, rng=0)
    effects = results.diagnose(x + 0.5, by="predictor")["effect"]
    old, new = (results.predict(own, which="linear").mean(axis=0) for own in (x, x + 0.5))
    assert_allclose(effects.to_numpy().reshape(-1, np.size(old)).sum(axis=0), new - old)


def test_the_culprit_is_named(results, tmp_path):
    results.save(tmp_path / "fit")
    for call in results.predict, spar_glm.load(tmp_path / "fit").performance:
        with pytest.warns(
            ExtrapolationWarning, match="'g1' has shifted in these 40 rows.* by about -"
        ):
            call(MOVED)
    assert not said(results.predict, MOVED, extrapolate=True)


@pytest.mark.parametrize("options", [{}, {"transform": "rank"}])
def test_so_it_is_by_a_non_linear_fit(options):
    curved = SPARGLM("y ~ g0 + g1 + g2", TRAIN, **options).fit_adaptive(nonlinear=True, cv=2, rng=0)
    assert "'g1' has shifted" in said(curved.predict, MOVED)
    assert curved.diagnose(MOVED, by="predictor").index[0] == "g1"


def test_what_is_ordinary_or_harmless_is_not(results):
    wild = cohort(20, 2)
    wild.loc[0, "g1"] = 1000
    batches = [cohort(n_rows, seed) for n_rows in (3, 10, 200) for seed in range(2, 12)]
    batches += [
        cohort(200, 1, g1=0.8),
        cohort(40, 1, g20=2.9),
        cohort(40, 1).assign(site="b"),
        wild,
    ]
    assert not any("has shifted" in said(results.predict, own) for own in batches)


@pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
def test_a_recalibration_takes_up_a_shift_but_not_the_next(results):
    adapted = results.recalibrate(MOVED)
    assert "has shifted" not in said(adapted.predict, cohort(100, 2, g1=2.9))
    assert "'g0' has shifted" in said(adapted.predict, cohort(100, 2, g1=2.9, g0=-3))


def test_one_row_is_no_batch(results):
    with pytest.raises(ValueError, match="use explain"):
        results.diagnose(MOVED[:1], by="predictor")
    with pytest.raises(ValueError, match="Did you mean 'predictor'"):
        results.diagnose(MOVED, by="predictors")
