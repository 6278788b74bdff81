import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse, stats
from scipy.linalg import block_diag, orth

from spar_glm import SPARGLM
from spar_glm._inference import resampling
from spar_glm._inference.within_groups import WithinGroups
from spar_glm._matrix import source
from tests.inference.cases import KINDS, data, model, prose


def run(y, x, family=None, groups=None, n_resamples=99, **options):
    made = SPARGLM.from_arrays(y, x, family, **options)
    return made.test_signal(n_resamples=n_resamples, groups=groups, rng=0)


def assert_same(one, other):
    assert (one.pvalue, one.dense_pvalue) == (other.pvalue, other.dense_pvalue)
    pd.testing.assert_frame_equal(one.table.sort_index(), other.table.sort_index(), atol=1e-8)


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_response_finds_its_signal(kind, adjusted):
    terms = np.random.default_rng(1).normal(size=(80, 2)) if adjusted else None
    test = model(kind, unpenalized=terms).test_signal(n_resamples=199, rng=0)
    assert test.pvalue <= 0.03
    assert set(test.table.index[:2]) == {"x1", "x2"}
    assert test.table["adjusted_pvalue"].is_monotonic_increasing
    assert test.table["adjusted_pvalue"].iloc[0] == test.sparse_pvalue
    assert (test.table.loc["x2", "statistic"] > 0) == (kind in ("classes", "several"))
    assert ("sign flips" if adjusted else "permutations") in prose(test)


def test_permutation_agrees_with_scipy_on_one_column():
    y, x, _ = data(n=30, signal=0.15)
    exact = stats.pearsonr(x[:, 0], y)[1]
    assert 0.01 < exact < 0.9
    assert run(y, x[:, :1], n_resamples=9999).pvalue == pytest.approx(exact, abs=0.04)


def test_the_statistic_is_statsmodels_score_test():
    y, x, _ = data(n=200, p=300, signal=0.2)
    z = x[:, 5:7] + x[:, :2]
    null = sm.GLM(y, sm.add_constant(z)).fit()
    expected = [np.ravel(null.score_test(exog_extra=x[:, [j]])[0])[0] for j in range(4)]
    found = run(y, x, unpenalized=z).table.loc[["x1", "x2", "x3", "x4"], "statistic"]
    np.testing.assert_allclose(found**2, expected, rtol=0.03)


def test_many_small_effects_are_found_by_the_sum():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=60)
    test = run(factor + rng.normal(size=60), 0.06 * factor[:, None] + rng.normal(size=(60, 4000)))
    assert test.dense_pvalue <= test.pvalue <= 0.02 < test.sparse_pvalue


@pytest.mark.parametrize("grouped", [False, True])
def test_the_level_holds_on_wide_confounded_data(grouped):
    rng, pvalues = np.random.default_rng(0), []
    rows = np.repeat(np.arange(16), [1, 2, 3, 2] * 4) if grouped else np.arange(32)
    for _ in range(60):
        z = rng.normal(size=(rows[-1] + 1, 3))
        x = z @ rng.normal(size=(3, 1000)) + rng.normal(size=(len(z), 1000))
        y = z.sum(axis=1) + rng.normal(size=len(z)) * np.exp(z[:, 0] / 2)
        test = run(y[rows], x[rows], groups=rows, n_resamples=39, unpenalized=z[rows])
        pvalues.append(test.pvalue)
    assert stats.kstest(pvalues, "uniform").pvalue > 0.01


def test_a_rare_class_and_sparse_columns_give_no_false_predictors():
    rng, least = np.random.default_rng(0), []
    y = 1.0 * (np.arange(60) < 6)
    for _ in range(40):
        x, z = 1.0 * (rng.random((60, 2000)) < 0.05), rng.normal(size=(60, 1))
        least.append(run(y, x, sm.families.Binomial(), None, 39, unpenalized=z).sparse_pvalue)
    assert np.mean(np.array(least) <= 0.1) <= 0.2


@pytest.mark.parametrize("kind", ["counts", "several", "trials"])
def test_power_is_kept_when_the_columns_follow_the_exposure(kind):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(30):
        size, own = rng.normal(size=60), rng.normal(size=(60, 100))
        mean = np.exp(1 + size + 0.7 * own[:, 0])
        successes = rng.binomial(500, mean / (500 + mean))
        y, family = {
            "counts": (rng.poisson(mean), sm.families.Poisson()),
            "several": (rng.poisson(np.outer(mean, [1, 0.3])), sm.families.Poisson()),
            "trials": (np.c_[successes, 500 - successes], sm.families.Binomial()),
        }[kind]
        pvalues.append(run(y, own + size[:, None], family, offset=size).pvalue)
    assert np.mean(np.array(pvalues) <= 0.05) >= 0.4


@pytest.mark.parametrize(
    "family", [sm.families.Poisson(), sm.families.Gamma(sm.families.links.Log())]
)
def test_the_statistics_are_proportional_to_the_score_tests_of_a_glm(family):
    rng = np.random.default_rng(0)
    size, z = rng.normal(size=(2, 80))
    x = rng.normal(size=(80, 4)) + np.outer(size, [0, 1, 2, 3])
    y = 1 + rng.poisson(np.exp(2 + size + 0.5 * z))
    null = sm.GLM(y, sm.add_constant(z), family, offset=size).fit(tol=1e-12)
    tests = [null.score_test(exog_extra=x[:, [j]], observed=False) for j in range(4)]
    found = run(y, x, family, offset=size, unpenalized=z).table["statistic"].sort_index()
    ratios = found**2 / [np.ravel(test[0])[0] for test in tests]
    np.testing.assert_allclose(ratios, ratios.mean(), rtol=1e-3)


@pytest.mark.parametrize("n_responses", [1, 3])
def test_the_level_holds_when_a_batch_is_noisier(n_responses):
    rng, batch, pvalues = np.random.default_rng(0), np.arange(60)[:, None] < 10, []
    for _ in range(150):
        x = rng.normal(size=(60, 50)) + 2 * batch * rng.normal(size=50)
        test = run(rng.normal(size=(60, n_responses)) * (1 + 4 * batch), x, n_resamples=39)
        pvalues.append([test.pvalue, test.dense_pvalue, test.sparse_pvalue])
    assert np.mean(np.array(pvalues) <= 0.1, axis=0).max() <= 0.17  # three standard errors above


def test_only_classes_are_permuted_without_flips():
    assert "99 permutations and sign flips" in prose(run(*data("gaussian")))
    assert "flips" not in prose(run(*data("binomial")))


def test_a_level_without_counts_leaves_the_signal_in_the_others():
    y, x, family = data("poisson")
    empty = np.arange(80) < 10
    with pytest.warns(UserWarning, match="separation"):
        assert run(y * ~empty, x, family, unpenalized=1.0 * empty).pvalue <= 0.02


@pytest.mark.parametrize("method", ["test_signal", "stability"])
def test_replicates_are_kept_together(method):
    y, x, _ = data(n=20, signal=0)
    rows = np.repeat(np.arange(20), 3)
    found, given = (
        getattr(SPARGLM.from_arrays(y[rows], x[rows], groups=groups), method)(rng=0)
        for groups in (None, rows)
    )
    pd.testing.assert_frame_equal(found.table, given.table)
    assert "60 rows repeat a sample" in prose(found)
    assert "repeat" not in prose(given)


def test_frequency_weights_are_copies_in_one_group():
    y, x, family = data("poisson", n=30, signal=0.5)
    counts = np.arange(30) % 4
    rows = np.repeat(np.arange(30), counts)
    weighted = run(y, x, family, freq_weights=counts)
    copied = run(y[rows], x[rows], family, groups=rows)
    assert weighted.dense_pvalue == copied.dense_pvalue
    ratios = weighted.table["statistic"] / copied.table["statistic"]
    np.testing.assert_allclose(ratios, 1, rtol=0.02)  # they differ in the degrees of freedom


@pytest.mark.parametrize("name", ["offset", "var_weights"])
def test_rows_that_differ_are_not_permuted(name):
    y, x, _ = data()
    assert "sign flips" in prose(run(y, x, **{name: np.linspace(1, 2, 80)}))
    assert "permutations" in prose(run(y, x, **{name: np.full(80, 2.0)}))


@pytest.mark.parametrize("grouped", [False, True])
def test_containers_blocks_and_batches_do_not_matter(grouped, monkeypatch):
    y, x, family = data("classes", n=40, signal=0.4)
    x, groups = 1.0 * (x > 1), np.arange(40) % 13 if grouped else None
    expected = run(y, x, family, groups)
    for other in (sparse.csr_matrix(x), da.from_array(x, chunks=(25, 17)), x.astype("f")):
        assert_same(run(y, other, family, groups), expected)
    monkeypatch.setattr(source, "chunk_width", lambda n_rows: 7)
    monkeypatch.setattr(resampling, "_BATCH_VALUES", 4000)
    assert_same(run(y, x, family, groups), expected)


def test_ranks_ignore_the_scale_of_a_column():
    y, x, _ = data()
    found = run(y, np.exp(3 * x), transform="rank").table["statistic"]
    np.testing.assert_allclose(found[["x1", "x2"]], run(y, x).table["statistic"][["x1", "x2"]], 0.1)


def test_columns_are_filled_and_clipped():
    y, x, _ = data(signal=0.3)
    holes = np.where(np.eye(80, 100), np.nan, x)
    filled = np.where(np.isnan(holes), np.nanmean(holes, axis=0), x)
    assert_same(run(y, holes, missing="mean"), run(y, filled))
    problem = SPARGLM.from_arrays(y, x, winsorize=0.1)._problem
    clipped = problem.scaler(problem.rows).standardize(x.T.copy())[0].clean(x.T.copy()).T
    np.testing.assert_allclose(clipped.max(axis=0), np.quantile(x, 0.9, axis=0), atol=0.15)
    assert_same(run(y, x, winsorize=0.1), run(y, clipped))


def test_two_classes_are_the_binomial_test():
    y, x, family = data("binomial", signal=0.1)
    one, other = run(y, x, family), run(y, x, data("classes")[2])
    assert one.pvalue == other.pvalue
    pd.testing.assert_frame_equal(one.table.abs(), other.table)


def test_a_column_that_adds_nothing_scores_nothing():
    y, x, _ = data()
    x[:, 2] = 5
    table = run(y, x, unpenalized=2 * x[:, :1] + 1).table.loc[["x1", "x3"]]
    np.testing.assert_allclose(table, [[0, 1, 1, 1]] * 2, atol=1e-12)


def test_the_diagonal_is_recovered_from_before_the_projection():
    rng, sizes = np.random.default_rng(0), [1, 3, 2, 3, 1, 2] * 3
    order = rng.permutation(sum(sizes))
    blocks = WithinGroups(np.repeat(np.arange(len(sizes)), sizes)[order])
    factor = block_diag(*(rng.normal(size=(k, k)) for k in sizes))[:, order]
    basis = orth(rng.normal(size=(36, 3))).T
    projected = factor - factor @ basis.T @ basis
    found = blocks.unprojected(blocks.of_product(projected, projected), basis)
    np.testing.assert_allclose(blocks.times(np.eye(36), found), factor.T @ factor, atol=1e-3)


def test_a_grouped_permutation_keeps_the_means_and_the_deviations():
    groups, rng = np.array([2, 0, 1, 0, 2, 2]), np.random.default_rng(0)
    deviations = np.array([1.0, 4, 0, -4, 2, -3])
    permuted = resampling.permute((10 * groups + deviations)[None], groups, 20, rng)[:, 0]
    for row in permuted:
        means = np.bincount(groups, row) / np.bincount(groups)
        np.testing.assert_allclose(np.sort(means), [0, 10, 20], atol=1e-12)
        np.testing.assert_allclose(np.sort(row[groups == 2] - means[2]), [-3, 1, 2])
    assert len(np.unique(permuted, axis=0)) > 10


def test_few_groups_are_reported():
    y, x, _ = data()
    with pytest.warns(UserWarning, match="4 groups can be flipped in only 8 ways"):
        test = run(y, x, groups=np.arange(80) % 4, n_resamples=999)
    assert test.pvalue > 0.09
    assert "only 8 ways" in prose(test)


def test_what_cannot_be_tested_is_refused():
    y, x, _ = data()
    with pytest.raises(ValueError, match="single value"):
        run(y, x, groups=np.zeros(80))
    with pytest.raises(ValueError, match="explain the response exactly"):
        run(y, x, unpenalized=y[:, None])
    with pytest.raises(ValueError, match="constant or determined"):
        run(y, x[:, :2], unpenalized=x[:, :2])
    with pytest.raises(ValueError, match="n_resamples must be at least 1"):
        run(y, x, n_resamples=0)
    with pytest.raises(TypeError, match="random_state"):
        model().test_signal(random_state=0)


def test_the_report_and_its_seed():
    y, x, _ = data(p=30)
    frame = pd.DataFrame(x).add_prefix("g").rename(columns={"g0": "<b>"})
    frame = frame.assign(y=y, age=np.arange(80.0), site=np.arange(80) // 2)
    made = SPARGLM("y ~ . - site", frame, unpenalized="age")
    test = made.test_signal(groups="site")
    assert_same(made.test_signal(groups="site", rng=test.seed), test)
    assert "beyond the unpenalised terms" in prose(test)
    assert "marginal statistic" in prose(test)
    assert "&lt;b&gt;" in test._repr_html_()
    assert len(test.summary(top=3).tables[2]) == 4
    assert len(test.summary(top=0).tables) == 2
    assert "no evidence" in prose(model(signal=0).test_signal(rng=0))


@pytest.mark.parametrize("method", ["test_signal", "stability"])
def test_a_model_without_penalised_predictors_is_refused(method):
    frame = pd.DataFrame(data(p=2)[1], columns=["y", "age"])
    with pytest.raises(ValueError, match="needs penalised predictors"):
        getattr(SPARGLM("y ~ 1", frame, unpenalized="age"), method)()
