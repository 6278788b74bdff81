import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.signal import lfilter

from spar_glm import SPARGLM
from spar_glm._inference.stability import choose_rule, draw_halves
from tests.inference.cases import KINDS, data, model, prose


def run(y, x, family=None, groups=None, n_jobs=None, **options):
    made = SPARGLM.from_arrays(y, x, family, **options)
    return made.stability(n_subsamples=10, groups=groups, rng=0, n_jobs=n_jobs)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_response_selects_its_predictors(kind):
    stable = run(*data(kind), unpenalized=np.random.default_rng(1).normal(size=(80, 1)))
    assert set(stable.selected[:2]) == {"x1", "x2"}
    assert len(stable.selected) <= 4
    table = stable.table
    assert len(table) == 100
    assert table["frequency"].is_monotonic_decreasing
    assert table["frequency"].sum() == pytest.approx(stable.n_kept)
    assert list(table.index[table["frequency"] >= stable.threshold]) == list(stable.selected)
    assert table["share_positive"].isna().equals(table["frequency"] < 0.01)
    expected = [1, 0]
    if kind == "classes":
        expected = table.loc[["x1", "x2"], "acts_on"] == ["top", "low"]
    if kind == "several":
        assert table["acts_on"].iloc[:2].nunique() == 1
    np.testing.assert_allclose(table.loc[["x1", "x2"], "share_positive"], expected, atol=1e-12)


def test_noise_is_seldom_selected():
    found = [model(n=40, seed=k, signal=0).stability(n_subsamples=20, rng=k) for k in range(8)]
    assert np.mean([len(stable.selected) for stable in found]) <= 1


@pytest.mark.parametrize("n_effects", [0, 3])
def test_the_bound_holds_among_correlated_columns(n_effects):
    """Noise has lone columns beside a block of three factors, and each effect has neighbours."""
    rng, counts = np.random.default_rng(0), []
    for _ in range(5):
        x = lfilter([0.44], [1, -0.9], rng.normal(size=(100, 600)))
        if not n_effects:
            wide = rng.normal(size=(100, 3)) @ rng.normal(size=(3, 1000))
            x = np.c_[wide + 0.3 * rng.normal(size=wide.shape), rng.normal(size=(100, 40))]
        true = [100, 300, 500][:n_effects]
        made = SPARGLM.from_arrays(x[:, true].sum(axis=1) + rng.normal(size=100), x)
        stable = made.stability(n_subsamples=20, rng=0)
        found = stable.selected.isin([f"x{j + 1}" for j in true])
        reached = (stable.table["frequency"] >= stable.threshold).sum()
        counts.append([found.sum(), (~found).sum(), reached - n_effects])
        assert ("are not selected" in prose(stable)) == (reached > len(found))
    true, false, stable_noise = np.mean(counts, axis=0)
    assert true >= 0.8 * n_effects
    assert false <= stable.bound < stable_noise


def test_skewed_counts_keep_their_predictors():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(120, 300))
    y = rng.poisson(np.exp(1 + 0.7 * x[:, :3].sum(axis=1)))
    assert set(run(y, x, data("poisson")[2]).selected) == {"x1", "x2", "x3"}


@pytest.mark.parametrize("n_pairs", [2, 5, 50])
@pytest.mark.parametrize(("p", "allowed"), [(2, 1), (10, 50), (50, 0.05), (1000, 1), (10**6, 3)])
def test_the_bound_covers_every_unimodal_distribution(p, allowed, n_pairs):
    """Each is a mixture of uniform ones that end at its mode, and the worst mixes two."""
    rule = choose_rule(p, n_pairs, allowed)
    assert rule.bound <= allowed
    assert 0.6 <= rule.threshold <= 1
    mean, least = n_pairs * (rule.n_kept / p) ** 2, rule.least_count - n_pairs
    ends, worst = np.arange(n_pairs + 1), 0
    for mode in ends:
        low, high = np.minimum(mode, ends), np.maximum(mode, ends)
        tails, means = np.clip((high - least + 1) / (high - low + 1), 0, 1), (low + high) / 2
        for k in np.flatnonzero(means <= mean):
            share = np.minimum((mean - means[k]) / np.maximum(means - means[k], 1e-12), 1)
            worst = max(worst, (tails[k] + share * (tails - tails[k])).max())
    assert 0 < p * worst <= rule.bound * (1 + 1e-9)


def test_the_rule_keeps_as_many_as_it_can():
    rule = choose_rule(1000, 50, 1.0)
    assert (rule.n_kept, rule.least_count) == (19, 60)
    assert rule.bound == pytest.approx(19**2 / 1000 / 0.38)
    assert choose_rule(1000, 50, 0.001).threshold > 0.7


def test_halves_are_complementary_and_stratified():
    y, x, family = data("binomial", n=41)
    y = 1.0 * (np.arange(41) < 2)
    weights = 1.0 * (np.arange(41) < 40)
    problem = SPARGLM.from_arrays(y, x, family, var_weights=weights)._problem
    halves = draw_halves(problem, 20, np.random.default_rng(0))
    for one, other in zip(halves[::2], halves[1::2], strict=True):
        assert sorted([*one, *other]) == list(range(40))
        assert (len(one), int(y[one].sum())) == (20, 1)


@pytest.mark.parametrize("kind", ["gaussian", "classes", "survival"])
def test_groups_stay_whole_and_are_shuffled_whatever_their_sizes(kind):
    groups = np.repeat(np.arange(12), np.arange(1, 13))
    problem = model(kind, n=78)._problem.grouped(groups)
    halves = draw_halves(problem, 20, np.random.default_rng(0))
    for one, other in zip(halves[::2], halves[1::2], strict=True):
        assert not set(groups[one]) & set(groups[other])
    assert len({tuple(half) for half in halves}) > 20


def test_containers_and_jobs_do_not_matter():
    y, x, _ = data(n=40)
    x[x < 0.5] = 0
    expected = run(y, x).table
    for other in (sparse.csc_matrix(x), da.from_array(x, chunks=(25, 60))):
        pd.testing.assert_frame_equal(run(y, other, n_jobs=2).table, expected)


def test_weights_offsets_and_cleaning_reach_the_halves():
    y, x, _ = data(p=20)
    offset, weights = x[:, 0].copy(), np.arange(80) % 5
    y[weights == 0], x[::7, 1], x[1, 1] = 50 * x[weights == 0, 2], np.nan, 1e3
    options = {"offset": offset, "freq_weights": weights, "missing": "mean", "winsorize": 0.05}
    stable = SPARGLM.from_arrays(y, x, **options).stability(
        n_subsamples=10, expected_false=0.2, rng=0
    )
    assert list(stable.selected) == ["x2"]


def test_many_sparse_rows():
    x = sparse.random(1000, 300, 0.05, "csc", random_state=0)
    y = 4 * x[:, :2] @ [1, -1] + np.random.default_rng(0).normal(size=1000)
    assert set(run(y, x).selected[:2]) == {"x1", "x2"}


def test_copies_of_a_column_are_treated_alike():
    y, x, _ = data()
    stable = run(y, np.c_[x, x])
    assert len(stable.selected) == 1  # each has an even chance of being the copy
    frequency = stable.table["frequency"].loc[[f"x{j + 1}" for j in range(200)]]
    np.testing.assert_allclose(frequency.iloc[:100], frequency.iloc[100:])


def test_a_half_that_the_null_model_explains_keeps_nothing():
    _, x, _ = data()
    z = x[:, 5:6]
    y = z[:, 0] + (np.arange(80) == 0)
    stable = run(y, x, unpenalized=z)
    assert stable.table["frequency"].sum() == pytest.approx(stable.n_kept / 2)
    assert "None reached" in prose(stable)


def test_what_cannot_be_halved_or_promised_is_refused():
    y, x, family = data("binomial")
    with pytest.raises(ValueError, match="one half have a response that has only one class"):
        run(1.0 * (np.arange(80) == 0), x, family)
    with pytest.raises(ValueError, match="single value"):
        run(y, x, groups=np.zeros(80))
    with pytest.raises(ValueError, match="at least 2 penalised predictors"):
        run(y, np.c_[x[:, 0], np.ones(80)])
    with pytest.raises(ValueError, match="cannot be promised"):
        model().stability(expected_false=1e-9)
    with pytest.raises(ValueError, match="expected_false must be in"):
        model().stability(expected_false=0)
    with pytest.raises(ValueError, match="n_subsamples must be at least 4"):
        model().stability(n_subsamples=2)


@pytest.mark.parametrize("kind", ["gaussian", "classes"])
def test_the_report_and_the_picture(kind):
    stable = model(kind).stability(n_subsamples=9, rng=0)
    assert stable.n_subsamples == 10
    assert "share or steal" in prose(stable)
    assert f"at most {stable.bound:.3g}" in prose(stable)
    assert ("acts on" in stable._repr_html_()) == (kind == "classes")
    assert "Shown: 1 of" in stable.summary(top=1).as_csv()
    figure = stable.plot(top=6)
    bars = sorted(figure.axes[0].patches, key=lambda bar: bar.get_y())
    np.testing.assert_allclose([bar.get_width() for bar in bars], stable.table["frequency"][:6])
    plt.close(figure)
