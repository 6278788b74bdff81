"""Blocks of predictors: how they are given, and that a wide one no longer drowns a narrow one."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spar_glm
from spar_glm import SPARGLM, CorrelationScreening, ExtrapolationWarning, metrics
from spar_glm._folds.blocks import leading, quotas
from spar_glm._support import ColumnBlocks
from spar_glm.sklearn import SPARRegressor
from tests.kinds import NEW_KINDS, data_of, model_for
from tests.support import prose

BLOCKS = {"narrow": slice(30), "wide": slice(30, None)}


def drowned(seed=0, p=1500):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(500, p))
    return x[:, :30] @ rng.choice([-1, 1], 30) / 5 + 0.4 * rng.normal(size=500), x


@pytest.mark.parametrize(
    ("method", "options", "margin"),
    [("fit_adaptive", {}, 0.03), ("fit", {}, 0.06), ("fit_adaptive", {"nonlinear": True}, 0.03)],
)
def test_a_narrow_block_does_as_well_as_alone(method, options, margin):
    signal, x = drowned()
    y = 1.0 * (signal > 0)

    def auc(x, blocks=None):
        model = SPARGLM.from_arrays(y[:100], x[:100], sm.families.Binomial(), blocks=blocks)
        return metrics.auc(y[100:], getattr(model, method)(rng=0, **options).predict(x[100:]))

    assert auc(x, BLOCKS) > auc(x[:, :30]) - margin > auc(x)


def test_quotas_and_draws_are_fair():
    assert quotas(np.array([500, 3, 40]), 60).tolist() == [28, 3, 28]
    assert quotas(np.array([5, 3]), 60).tolist() == [5, 3]
    blocks = ColumnBlocks(("a", "b"), np.array([1, 0, 0, 0, 0, 1]))
    assert leading(np.array([0.1, 5, 4, 3, 6, 0.2]), 2, blocks).tolist() == [4, 5]
    y, x = drowned()
    model = SPARGLM.from_arrays(y[:30], x[:30], blocks=BLOCKS)
    draws = model.fit(screening=CorrelationScreening(), rng=0).draws
    assert np.mean([np.mean(columns < 30) for columns, _ in draws]) > 0.2  # and not 2%


def test_dozens_of_blocks_get_a_bounded_number_of_candidates():
    y, x = drowned(p=900)
    results = SPARGLM.from_arrays(y[:100], x[:100], blocks=np.arange(900) // 30).fit_adaptive(rng=0)
    assert len(results.tuning) < 125
    assert np.mean((results.predict(x[100:]) - y[100:]) ** 2) < 0.35 * y.var()


@pytest.fixture(scope="module")
def table():
    y, x = drowned(p=70)
    names = [f"rna{j}" for j in range(30)] + [f"protein{j}" for j in range(40)]
    data = pd.DataFrame(x[:80], columns=names).assign(y=y[:80], age=x[80:160, 0])
    return data.assign(site=np.tile(list("ab"), 40)), {"rna": names[:30], "protein": names[30:]}


def test_all_ways_to_give_blocks_agree(table):
    data, blocks = table
    labels = ["rna"] * 30 + ["protein"] * 40 + ["other"] * 3
    by_name = pd.Series(labels[:70], data.columns[:70])
    for spec in (blocks, by_name, by_name.get, labels):
        model = SPARGLM("y ~ . + rna0:protein0", data, blocks=spec)
        assert model._design.encoder.blocks.labels(np.arange(73)) == labels
    clinical = {"clinical": ["age", "site", "y"]}
    model = SPARGLM("y ~ . + I(rna0**2)", data, unpenalized="age", blocks=blocks | clinical)
    assert "Blocks: rna (31), protein (40), clinical (1)" in prose(model.fit(rng=0))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"a": ["rna0"], "b": ["rna0", "rna1"]}, "'rna0' cannot be in both the block 'a' and 'b'"),
        ({"a": ["rna_0"]}, "'a' names 'rna_0', which the data lack"),
        ({"a": [], "b": ["rna0"]}, "'a' are empty"),
        (["a", "b"], "2 labels for 72"),
        ("rna", "must be a dict"),
    ],
)
def test_wrong_blocks_are_named(table, spec, message):
    with pytest.raises((ValueError, TypeError), match=message):
        SPARGLM("y ~ .", table[0], blocks=spec)


def test_a_comparison_tells_which_block_matters(table):
    data, blocks = table
    model = SPARGLM("y ~ . - site - age", data, blocks=blocks)
    found = model.compare_blocks(cv=4, repeats=1, rng=0).table
    assert set(found.index[found["verdict"] == "worse"]) == {"protein alone", "without rna"}
    assert len(found) == 5 and found["mspe"]["rna alone"] == found["mspe"]["without protein"]
    test = model.test_signal(n_resamples=199, rng=0)
    assert test.block_pvalues["rna"] < 0.02 < 0.05 < test.block_pvalues["protein"]
    assert "Bonferroni" in test.summary().as_text()


def test_a_missing_block_is_never_filled_in_silence(table, tmp_path):
    data, blocks = table
    model = SPARGLM("y ~ .", data, blocks=blocks, missing="mean")
    results, lacking = model.fit(threshold=0, rng=0), data.drop(columns=blocks["rna"])
    with pytest.raises(ValueError, match=r"lacks the blocks 'rna'.*without_blocks\('rna'\)"):
        results.predict(lacking)
    with pytest.warns(ExtrapolationWarning, match=r"whole block.*without_blocks\('protein'\)"):
        results.predict(data.assign(**dict.fromkeys(blocks["protein"], np.nan)))
    smaller = model.without_blocks("rna")
    direct = SPARGLM("y ~ .", lacking, blocks={"protein": blocks["protein"]}, missing="mean")
    assert_allclose(smaller.exog, direct.exog)
    (fit := smaller.fit(rng=0)).save(tmp_path / "fit")
    assert_allclose(spar_glm.load(tmp_path / "fit").predict(lacking), direct.fit(rng=0).predict())
    assert_allclose(fit.predict(), fit.fittedvalues)
    for names, message in [
        (["rnaa"], "Did you mean 'rna'"),
        (["rna", "protein", "other"], "not all"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.without_blocks(*names)


def test_explanations_and_pictures_show_the_blocks(table):
    data, blocks = table
    results = SPARGLM("y ~ .", data, blocks=blocks).fit_adaptive(cv=3, rng=0)
    by_block, by_term = results.explain(data, by="block"), results.explain(data)
    assert list(by_block) == ["baseline", "rna", "protein", "other"]
    assert_allclose(by_block["rna"], by_term[blocks["rna"]].sum(axis=1))
    labels = results.plot_explanation(data.iloc[0]).axes[0].get_yticklabels()
    assert labels[1].get_text().endswith(" (rna)")
    assert "the heaviest is: ridge, rna alone" in prose(results)


def test_narrow_blocks_keep_readable_labels():
    y, x = drowned()
    blocks = np.repeat(list("abcd"), [5, 10, 15, 1470])
    figure = SPARGLM.from_arrays(y[:40], x[:40], blocks=blocks).fit(rng=0).plot_profile()
    assert [label.get_text() for label in figure.axes[0].get_xticklabels()] == list("abcd")
    assert np.diff(figure.axes[0].get_xticks()).min() > 1500 / 41


def test_stability_keeps_its_bound_across_blocks():
    counts = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        factors = rng.normal(size=(60, 5))[:, np.arange(1000) % 5]
        x = np.c_[rng.normal(size=(60, 30)), factors + 0.3 * rng.normal(size=(60, 1000))]
        y = rng.normal(size=60)
        both = [
            SPARGLM.from_arrays(y, x, blocks=b).stability(n_subsamples=30, rng=0)
            for b in (None, BLOCKS)
        ]
        counts.append([len(one.selected) for one in both])
    assert np.mean(counts, axis=0).max() <= 1 and both[1].bound <= 1
    assert both[1].table["block"]["x1"] == "narrow"


@pytest.mark.parametrize("kind", NEW_KINDS)
def test_every_kind_takes_blocks(kind):
    model = model_for(kind, *data_of(kind, p=20), blocks={"a": range(5), "constant": [5]})
    for results in (
        model.fit(cv=2, n_models=3, rng=0),
        model.fit_adaptive(cv=2, nonlinear=True, rng=0),
    ):
        assert_allclose(results.predict(), results.fittedvalues)


def test_the_estimators_count_all_their_columns():
    y, x = drowned(p=40)
    labels = ["a"] * 30 + ["b"] * 10
    expected = SPARGLM.from_arrays(y, x[:, 1:], unpenalized=x[:, 0], blocks=labels[1:]).fit(rng=0)
    for blocks in labels, {"a": slice(30), "b": range(30, 40)}:
        estimator = SPARRegressor(method="fit", blocks=blocks, unpenalized=[0], random_state=0).fit(
            x, y
        )
        assert_allclose(estimator.coef_, expected.params[1:])


def three_blocks():
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(60, 12)), columns=list("abcdefghijkl")
    )
    blocks = {"rna": list("abcd"), "protein": list("efgh"), "lipid": list("ijkl")}
    return 3 * frame["a"] - 3 * frame["b"] + 0.1 * frame["l"], frame, blocks


def test_positions_count_all_columns_of_a_frame():
    y, frame, _ = three_blocks()
    frame.insert(0, "sex", ["f", "m"] * 30)
    blocks = {"clinical": [0, 1], "rna": slice(2, 5), "rest": np.arange(13) > 4}
    model = SPARGLM.from_arrays(y, frame, blocks=blocks, unpenalized=["a"])
    assert list(model.without_blocks("rest", "clinical").exog_names[-3:]) == list("bcd")
    assert "sex[T.m]" in model.without_blocks("rest", "rna").exog_names


def test_every_call_names_all_the_blocks_that_a_row_lacks():
    y, frame, blocks = three_blocks()
    model = SPARGLM.from_arrays(y, frame, blocks=blocks, missing="mean")
    new, advice = frame.copy(), r"without_blocks\('protein', 'lipid'\)"
    new.loc[0, "e":] = np.nan
    with pytest.warns(UserWarning, match=f"validation data.*{advice}"):
        results = model.fit(validation=(y, new), threshold=0, rng=0)
    with pytest.warns(ExtrapolationWarning, match=advice):
        results.predict_models(new)


def test_normalised_rows_need_only_the_blocks_in_use_but_those_whole():
    y, frame, blocks = three_blocks()
    model = SPARGLM.from_arrays(y, frame, blocks=blocks, transform="snv")
    panel = model.fit_panel(size=1, cv=2, rng=0)
    assert_allclose(panel.predict(frame[blocks["rna"]]), panel.predict(frame))
    with pytest.warns(ExtrapolationWarning, match="25% of the predictors in use are missing"):
        panel.predict(frame[:1].assign(d=np.nan))


def test_stability_says_when_a_block_is_too_narrow():
    y, frame, _ = three_blocks()
    model = SPARGLM.from_arrays(y, frame, blocks={"clinical": ["a", "b"]})
    with pytest.warns(UserWarning, match="'clinical'.* so narrow"):
        model.stability(n_subsamples=20, expected_false=4, rng=0)


def test_dropped_rows_do_not_come_back_in_silence():
    y, frame, blocks = three_blocks()
    frame.loc[:4, "e":"h"] = np.nan
    with pytest.warns(UserWarning, match="5 of 60"):
        model = SPARGLM.from_arrays(y, frame, blocks=blocks, missing="drop")
    with pytest.warns(UserWarning, match="5 rows that were dropped stay out"):
        model.without_blocks("protein")
