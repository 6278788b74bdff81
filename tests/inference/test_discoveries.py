"""Each predictor's p-value and false discovery rate, sets, and interactions."""

import pickle

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats

from benchmarks import discoveries
from spar_glm import SPARGLM
from spar_glm._inference import interactions, resampling, signal
from spar_glm._matrix import source
from tests.inference.cases import KINDS, data, model, prose


def run(made, n_resamples=99, **options):
    return made.test_signal(n_resamples=n_resamples, rng=0, **options)


def trial(n=120, p=8, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(3, 1, (n, p))).add_prefix("g")
    frame["arm"] = 1 * (frame["g0"] + 2 * rng.normal(size=n) > 4)
    frame["site"] = rng.choice(list("abc"), n)
    frame["snp"] = pd.Categorical(rng.binomial(2, 0.4, n))
    return frame.assign(y=rng.normal(size=n))


def test_own_pvalues_and_their_rate_agree_with_scipy():
    y, x, family = data("binomial", n=100, p=200, signal=0)
    x[:, :40] += 0.65 * y[:, None]
    table = run(SPARGLM.from_arrays(y, x, family), 999).table.loc[[f"x{j + 1}" for j in range(200)]]
    exact = np.array([stats.pearsonr(own, y)[1] for own in x.T])
    assert_allclose(table["pvalue"], exact, rtol=0.2, atol=0.02)
    assert_allclose(table["fdr"], stats.false_discovery_control(exact), rtol=0.25, atol=0.01)
    assert (table["pvalue"] <= table[["fdr", "adjusted_pvalue"]].min(axis=1)).all()
    assert (table["fdr"] <= 0.05).sum() > 1.5 * (table["adjusted_pvalue"] <= 0.05).sum()


def test_a_lone_effect_is_discovered_among_more_tests_than_resamples():
    y, x, _ = data(p=3000)
    test = run(
        SPARGLM.from_arrays(y + x[:, 1], x),
        sets=dict(enumerate(np.c_[:3000][::-1].reshape(-1, 10))),
    )
    assert list(test.table.index[test.table["fdr"] <= 0.05]) == ["x1"]
    assert test.table["pvalue"]["x1"] < 0.05 / 3000
    assert list(test.set_table.index[test.set_table["fdr"] <= 0.05]) == [299]


def test_a_column_that_drives_the_variance_keeps_its_level():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 600))
    x[:20, :300] *= 4
    table = run(SPARGLM.from_arrays(rng.normal(size=100) * np.r_[[4] * 20, [1] * 80], x)).table
    noisy = table.loc[[f"x{j + 1}" for j in range(300)]]
    assert (noisy["pvalue"] <= 0.1).mean() < 0.15 < (noisy["statistic"].abs() > 1.645).mean()


def test_the_levels_hold_among_correlated_columns(monkeypatch):
    monkeypatch.setattr(discoveries, "N_SETS", 20)
    found = pd.DataFrame(
        discoveries.marginal(*case, "simulated", 3, 0, 99) for case in discoveries.CASES
    ).mean()
    assert 0.015 < found["p ≤ 5%"] < 0.06 and 0.01 < found["sets, p ≤ 5%"] < 0.08
    assert found[["FDR", "sets, FDR"]].max() < 0.12  # one standard error is 0.04


@pytest.mark.parametrize("kind", KINDS)
def test_a_set_is_tested_as_a_block_or_as_a_model_of_its_own(kind):
    (y, x, family), groups = data(kind, n=40, p=30, signal=0.3), np.arange(40) // 2
    sets, options = (
        {"a": range(12), "b": range(12, 30)},
        {"groups": groups, "unpenalized": x[:, 0] ** 2},
    )
    test = run(
        SPARGLM.from_arrays(y, x, family, blocks=sets, **options), sets=sets | {"c": [20, 1]}
    )
    alone = run(SPARGLM.from_arrays(y, x[:, 12:], family, **options))
    assert test.set_table["pvalue"]["b"] == test.block_pvalues["b"] == alone.pvalue
    assert_allclose(test.set_table["fdr"], stats.false_discovery_control(test.set_table["pvalue"]))


def test_containers_chunks_and_batches_do_not_change_the_sets(monkeypatch):
    (y, x, _), rng = data(n=40, p=60), np.random.default_rng(0)
    x, sets = x * (x > 0), {k: rng.choice(60, 1 + k) for k in range(20)}

    def found(x):
        return run(SPARGLM.from_arrays(y, x, groups=np.arange(40) % 15), sets=sets).set_table

    expected = found(x)
    for other in sparse.csr_array(x), da.from_array(x, (25, 17)):
        pd.testing.assert_frame_equal(found(other), expected)
    monkeypatch.setattr(source, "chunk_width", lambda n_rows: 13)
    monkeypatch.setattr(resampling, "_BATCH_VALUES", 3000)
    monkeypatch.setattr(signal, "_SET_VALUES", 800)
    pd.testing.assert_frame_equal(found(x), expected)


def test_sets_are_matched_by_name():
    frame = trial().assign(flat=1.0).rename(columns={"g7": 7157})
    sets = {
        "<b>": ["g0", "g1", "g1", "TP53", "arm"],
        "factor": "site",
        "product": {"g2:site"},
        "number": pd.Index(["7157"]),
        "mask": pd.Series([True, False], ["g3", "g4"]),
        "constant": ["flat"],
        "none": ["BRCA1"],
    }
    with pytest.warns(UserWarning, match="sets 'none' name no penalised predictor"):
        test = run(SPARGLM("y ~ . + site:g2", frame, unpenalized="arm"), sets=sets)
    table = test.set_table.loc[list(sets)]
    assert list(table["size"]) == [2, 2, 2, 1, 1, 1, 0]
    assert list(table["fdr"].isna()) == [False] * 5 + [True] * 2
    assert "of 5 tested" in prose(test) and "'TP53', 'arm', 'BRCA1'" in prose(test)
    assert "&lt;b&gt;" in test._repr_html_()
    only_products = SPARGLM("y ~ site:(g0 + g1)", frame)
    assert run(only_products, 9, sets={"gene": ["g1"]}).set_table["size"].item() == 3


def test_the_sets_of_an_array_take_positions():
    forms = [[0, 1], ["x1", "x2"], slice(2), np.arange(100) < 2, np.array([-100, 1])]
    table = run(model(signal=0.1), sets=dict(enumerate(forms))).set_table
    assert len(table.drop_duplicates()) == 1 and table["size"][0] == 2
    assert run(model(), 9).set_table is None


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ([["x1"]], "must be a dict"),
        ({}, "sets is empty"),
        ({"a": ["X1"], "b": []}, "No set names.*'X1'.*'x1'"),
        ({"a": [100]}, "positions 100.*0 to 99"),
        ({"a": [True, False]}, "mask of 2 values"),
        ({"a": [["x1"]]}, "flat list"),
    ],
)
def test_sets_that_cannot_be_read_are_refused(sets, message):
    with pytest.raises((TypeError, ValueError), match=message):
        run(model(), sets=sets)


@pytest.mark.parametrize(
    ("terms", "full"),
    [
        ("arm:g0", "arm * g0"),
        ("arm * g0", "arm * g0"),
        ("g0:g1", "g0 * g1"),
        ("arm:g0:g1", "arm * g0 * g1"),
        ("C(arm) * I(g0 > 3)", "C(arm) * I(g0 > 3)"),
    ],
)
@pytest.mark.parametrize(
    "family", [sm.families.Gaussian(), sm.families.Binomial()], ids=["y", "01"]
)
def test_an_interaction_has_the_score_test_given_its_main_effects(terms, full, family):
    frame = trial(n=1500, p=2)
    frame["y"] += 0.7 * (frame["g0"] + frame["g1"] + frame["arm"] - 6)
    frame["y"] = frame["y"] if isinstance(family, sm.families.Gaussian) else 1 * (frame["y"] > 0)
    oracle = sm.GLM.from_formula(f"y ~ {full}", frame, family=family).fit()
    found = run(SPARGLM(f"y ~ {terms}", frame, family), 9).table["statistic"]
    assert found[oracle.params.index[-1]] == pytest.approx(oracle.tvalues.iloc[-1], abs=0.3)


@pytest.mark.filterwarnings("ignore:1 of 120 rows")
@pytest.mark.parametrize("options", [{}, {"transform": "rank"}, {"time": np.arange(120)}], ids=list)
@pytest.mark.parametrize("terms", ["arm:(g0 + g1 + g2)", "site:(g0 + g1 + g2)", "site * snp"])
def test_main_effects_make_no_interaction_but_an_interaction_does(terms, options):
    frame = trial()
    frame.loc[5, "g0"], frame.loc[9, "y"] = np.nan, np.nan
    first = 2 * frame["arm"] if "arm" in terms else 2 * (frame["site"] == "b")
    second = 2 * (frame["snp"] == 1) if "snp" in terms else frame["g0"].fillna(3)
    for effect in 0, 1:
        own = frame.assign(y=frame["y"] + 2 * first + 2 * second + effect * first * second)
        made = pickle.loads(pickle.dumps(SPARGLM(f"y ~ {terms}", own, **options)))
        products = [name for name in made.exog_names if ":" in name]
        test = run(made, sets={"products": products})
        assert (test.table["adjusted_pvalue"][products].min() <= 0.05) == effect
        assert (test.set_table["pvalue"].item() <= 0.05) == effect
    assert "given its main effects" in prose(test)


def test_the_curvature_of_a_link_makes_no_interaction():
    frame = trial(n=400, p=3)
    counts = np.random.default_rng(0).poisson(np.exp(0.6 * (frame["g0"] + frame["g1"]) - 2))
    made = SPARGLM("y ~ g0 * (g1 + g2)", frame.assign(y=counts), sm.families.Poisson())
    assert abs(run(made).table["statistic"]["g0:g1"]) < 2


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_response_finds_an_interaction(kind, monkeypatch):
    y, x, family = data(kind, n=150, p=4)
    arm = np.resize([-1, 1], 150)  # x0 acts with the sign of the arm, and x1 alone
    frame = pd.DataFrame(x).add_prefix("g").assign(g0=x[:, 0] * arm, arm=arm)
    frame = frame.join(response := pd.DataFrame(y).add_prefix("y"))
    left = "Surv(y0, y1)" if kind == "survival" else " + ".join(response)
    made = SPARGLM(f"{left} ~ g1 * (g2 + g3) + arm:(g0 + g1) + arm:g0:g1", frame, family)
    table = run(made).table
    assert set(table.index[table["adjusted_pvalue"] <= 0.02]) == {"g1", "arm:g0"}
    monkeypatch.setattr(interactions, "_BATCH_VALUES", 1)
    pd.testing.assert_frame_equal(run(made).table, table, atol=1e-4)


def test_stability_selects_no_interaction_for_a_main_effect():
    frame = trial(p=40).drop(columns=["site", "snp"])
    frame["y"] += 2 * frame["g0"] + 3 * frame["arm"] * frame["g1"]
    made = SPARGLM("y ~ arm:.", frame, unpenalized="arm")
    assert list(made.stability(n_subsamples=20, rng=0).selected) == ["arm:g1"]
