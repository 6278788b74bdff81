"""`posterior`: against exact enumeration and unpenalised fits, and on simulations."""

from itertools import combinations

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from scipy.linalg import null_space
from scipy.special import expit, gammaln, logsumexp, softmax
from statsmodels.miscmodels.ordinal_model import OrderedModel

from spar_glm import SPARGLM, families
from spar_glm._folds import problem
from spar_glm._posterior import background, chains, sampling

BINOMIAL, POISSON = sm.families.Binomial(), sm.families.Poisson()


def posterior(y, x, family=None, **options):
    return SPARGLM.from_arrays(y, x, family, **options).posterior(rng=0)


def members(post):
    return sorted(map(sorted, post.signals["members"]))


def in_order(post, p):
    return post.table.loc[[f"x{j + 1}" for j in range(p)]]


def factor_columns(rng, n, p):
    return rng.normal(size=(n, p)) + rng.normal(size=(n, 4))[:, rng.integers(4, size=p)]


def test_the_probabilities_are_those_of_an_exact_enumeration(monkeypatch):
    monkeypatch.setattr(sampling, "_ROUND", 600)
    monkeypatch.setattr(chains, "SMALL", 1)
    rng, n, p = np.random.default_rng(3), 60, 5
    x = rng.uniform(-1, 1, (n, p))
    x[:, 1] = x[:, 0] + 0.3 * x[:, 1]
    y = x[:, 0] + 0.5 * x[:, 2] + rng.uniform(-1, 1, n)
    contrasts = null_space(np.ones((1, n))).T
    z, y0 = contrasts @ (x / x.std(axis=0, ddof=1)), contrasts @ y / y.std()
    kernel, sets = z @ z.T / p, [s for k in range(p + 1) for s in combinations(range(p), k)]
    noises, logs = np.geomspace(0.1, 2, 40)[:, None], []
    for own in sets:
        k, cells = len(own), []
        for h, prior in zip(background.RATIOS, background.LOG_PRIOR, strict=True):
            root = np.linalg.cholesky(np.eye(n - 1) + h * kernel)
            white, columns = np.linalg.solve(root, y0), np.linalg.solve(root, z[:, own])
            values, vectors = np.linalg.eigh(columns @ columns.T)
            for slab in np.geomspace(9 / (n - 1), 1, 8):
                variances = noises + slab * values
                misfit = (np.log(variances) + (white @ vectors) ** 2 / variances).sum(axis=1)
                cells.append(logsumexp(-misfit / 2) - np.log(root.diagonal()).sum() + prior)
        of_set = k * np.log(0.95 / p) - np.log(k + 1) + gammaln(k + 1)
        logs.append(logsumexp(cells) + of_set)
    exact = softmax(logs) @ [[j in own for j in range(p)] for own in sets]
    assert np.ptp(exact) > 0.4
    np.testing.assert_allclose(in_order(posterior(y, x), p)["probability"], exact, atol=0.03)


def survival(rng, eta):
    time, end = rng.exponential(np.exp(-eta)), rng.exponential(3, len(eta))
    return np.c_[np.minimum(time, end), time <= end]


def glm_interval(family):
    return lambda y, x: sm.GLM(y, sm.add_constant(x), family).fit().conf_int(0.1)[1:]


def cox_interval(y, x):
    return sm.PHReg(y[:, 0], x, y[:, 1]).fit().conf_int(0.1)


def ordered_interval(y, x):
    return OrderedModel(y, x, distr="logit").fit(method="bfgs", disp=0).conf_int(0.1)[:2]


KINDS = {
    "Gaussian": (None, lambda rng, eta: eta + rng.normal(size=len(eta)), glm_interval(None)),
    "logit": (BINOMIAL, lambda rng, eta: rng.random(len(eta)) < expit(eta), glm_interval(BINOMIAL)),
    "Poisson": (POISSON, lambda rng, eta: rng.poisson(np.exp(1 + eta / 2)), glm_interval(POISSON)),
    "Cox": (families.Cox(), survival, cox_interval),
    "ordered": (
        families.Ordered(),
        lambda rng, eta: np.digitize(eta + rng.logistic(size=len(eta)), [-1, 0, 1.5]),
        ordered_interval,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_clear_effects_get_the_intervals_of_a_fit_that_knows_their_columns(kind):
    rng, (family, draw, oracle) = np.random.default_rng(0), KINDS[kind]
    x = rng.normal(size=(300, 500)) * np.r_[10, 0.1, np.ones(498)]
    y = draw(rng, x[:, :2] @ [0.12, -10])
    post, wanted = posterior(y, x, family), oracle(1.0 * y, x[:, :2])
    assert members(post) == [["x1"], ["x2"]]
    found = in_order(post, 2)[["lower", "upper"]].to_numpy()
    assert (np.abs(found - wanted) < 0.45 * np.diff(wanted)).all()
    assert (np.diff(found) / np.diff(wanted) > 0.8).all()
    drawn = post.samples[["x1", "x2"]].mean()
    np.testing.assert_allclose(drawn, in_order(post, 2)["mean"], rtol=0.05)


def test_each_class_and_each_response_has_its_own_rows():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(240, 300))
    eta = np.c_[2.5 * x[:, 0], np.zeros((240, 2))]
    y = np.array(list("abc"))[(eta + rng.gumbel(size=eta.shape)).argmax(axis=1)]
    post = posterior(y, x, families.Multinomial())
    assert members(post)[0] == ["x1"]
    assert post.table.loc[("a", "x1"), "lower"] < 2.5 * 2 / 3 < post.table.loc[("a", "x1"), "upper"]
    assert post.table.loc[("b", "x1"), "mean"] < 0
    several = pd.DataFrame({"u": x[:, 3], "v": 100 * x[:, 4]}) + rng.normal(size=(240, 2)) * [
        1,
        100,
    ]
    several.loc[:40, "u"] = np.nan
    post = posterior(several, x, partial_responses=True)
    assert post.signals["lead"].to_dict() == {("u", 0): "x4", ("v", 0): "x5"}
    assert post.table.loc[("v", "x5"), "mean"] == pytest.approx(100, rel=0.2)
    assert post.samples["u"]["x4"].mean() == pytest.approx(
        np.polyfit(x[41:, 3], several["u"][41:], 1)[0], abs=0.05
    )
    assert post.variance_explained.loc[("v", "total"), "mean"] == pytest.approx(0.5, abs=0.12)
    assert len(post.plot().axes) == 2
    assert len(post.plot(output="v").axes) == 1


def test_near_copies_share_one_set_and_its_probability():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(120, 400))
    x[:, 1:4] = x[:, :1] + 0.02 * x[:, 1:4]
    post = posterior(x[:, 0] + rng.normal(size=120), x)
    assert members(post) == [["x1", "x2", "x3", "x4"]]
    table = in_order(post, 5)
    assert table["signal"].tolist() == [0, 0, 0, 0, pd.NA]
    assert table["probability"][:4].between(0.1, 0.6).all()
    assert post.signals["probability"][0] > 0.97


def test_a_background_is_measured_and_is_not_taken_for_large_effects():
    covered, n_sets, coefficients = 0, 0, []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x, coef = factor_columns(rng, 120, 200), rng.normal(size=200) / 17
        post = posterior(y := x @ coef + rng.normal(size=120), x)
        table, (_, lower, upper) = in_order(post, 200), post.variance_explained.loc["total"]
        covered += lower < np.corrcoef(x @ coef, y)[0, 1] ** 2 < upper
        coefficients.append(np.mean((table["lower"] < coef) & (coef < table["upper"])))
        n_sets += len(post.signals)
    assert (covered >= 6, n_sets) == (True, 0)
    assert 0.8 < np.mean(coefficients) < 0.96


def in_groups(rng, x):
    groups = np.arange(len(x)) // 8
    return rng.normal(size=len(x))[groups] + 0.2 * rng.normal(size=len(x)), x[8 * groups] + x / 2


@pytest.mark.parametrize("design", ["groups", "time"])
def test_dependent_rows_give_signals_only_if_the_model_is_not_told(design):
    told = untold = 0
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x, rows = rng.normal(size=(96, 300)), np.arange(96)
        y, x = in_groups(rng, x) if design == "groups" else (x[:, 0].cumsum(), x[:, 1:].cumsum(0))
        shares = [
            posterior(y, x, **options).variance_explained.loc["total", "mean"]
            for options in ({design: rows // 8 if design == "groups" else rows}, {})
        ]
        told, untold = told + shares[0] / 3, untold + shares[1] / 3
    assert told < 0.3 < 0.7 < untold


def test_an_effect_within_groups_is_found_beside_their_large_effects():
    rng = np.random.default_rng(0)
    x, groups = rng.normal(size=(96, 300)), np.arange(96) // 4
    y = 5 * rng.normal(size=96)[groups] + x[:, 7] + rng.normal(size=96)
    post = posterior(y, x, groups=groups)
    assert members(post) == [["x8"]]
    assert post.table.loc["x8", "lower"] < 1 < post.table.loc["x8", "upper"] < 1.5
    assert not len(posterior(y, x).signals)


def test_copies_of_rows_are_no_further_evidence():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 300))
    y = 1.5 * x[:, 0] + rng.normal(size=50)
    once = posterior(y, x).table.loc["x1", ["lower", "upper"]].astype(float)
    for post in (
        posterior(np.tile(y, 3), np.tile(x, (3, 1))),
        posterior(y, x, freq_weights=[3] * 50),
    ):
        np.testing.assert_allclose(post.table.loc["x1", once.index].astype(float), once, atol=0.08)


@pytest.mark.parametrize("family", [None, BINOMIAL])
def test_a_few_extreme_rows_do_not_make_an_effect(family):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x = rng.exponential(size=(150, 1500)) * (rng.random((150, 1500)) < 0.02)
        y = rng.random(150) < 0.06 if family else rng.standard_t(2, 150)
        assert posterior(y, x, family).table["probability"].max() < 0.7


def test_an_offset_and_unpenalised_terms_explain_their_part_first():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(150, 300))
    y = rng.poisson(rng.gamma(4, np.exp(1 + x[:, 0] + 0.7 * x[:, 1] + 0.6 * x[:, 2]) / 4))
    assert members(posterior(y, x, POISSON)) == [["x1"], ["x2"], ["x3"]]
    terms = x[:, 1] + 0.1 * rng.normal(size=150)
    assert members(posterior(y, x, POISSON, exposure=np.exp(x[:, 0]), unpenalized=terms)) == [
        ["x3"]
    ]


def test_precise_rows_count_for_more():
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(120, 300)), np.tile([1, 0.002], 60)
    y = x[:, 0] + rng.normal(size=120) / np.sqrt(weights)
    assert members(posterior(y, x, var_weights=weights)) == [["x1"]]
    assert not len(posterior(y, x).signals)


def test_a_narrow_block_is_not_drowned_by_a_wide_one():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(100, 3000))
    y = 0.25 * x[:, :30].sum(axis=1) + rng.normal(size=100)
    with_blocks = posterior(y, x, blocks=["clinical"] * 30 + ["genes"] * 2970)
    assert set(in_order(with_blocks, 30)["block"]) == {"clinical"}
    sizes = [in_order(post, 30)["mean"].mean() / 0.25 for post in (with_blocks, posterior(y, x))]
    assert 3 * sizes[1] < sizes[0] < 1


def test_a_large_effect_among_few_columns_is_no_background():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 500))
    y = x[:, 0] + rng.normal(size=100)
    assert members(posterior(y, x[:, :2])) == [["x1"]]
    assert members(posterior(y, x, blocks=["clinical"] * 2 + ["genes"] * 498)) == [["x1"]]


def test_an_effect_that_shows_only_beside_another_reaches_the_shortlist():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 6000))
    x[:, 1] = x[:, 0] + x[:, 1]
    y = 2 * x[:, 0] - x[:, 1] + 0.3 * rng.normal(size=100)
    y -= np.polyval(np.polyfit(x[:, 1], y, 1), x[:, 1])  # so x2 alone says nothing
    assert members(posterior(y, x)) == [["x1"], ["x2"]]


@pytest.mark.parametrize("shape", [(80, 900), (400, 30)])
def test_the_container_and_the_units_do_not_matter(shape, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=shape) * (rng.random(shape) < 0.7)
    y, p = x[:, 5] - x[:, 6] + 0.5 * rng.normal(size=len(x)), shape[1]
    columns = ["probability", "mean", "lower", "upper"]
    wanted = in_order(posterior(y, x), p)[columns]
    scaled = in_order(posterior(1e6 * y + 3, 1e6 * x - 7), p)[columns]
    np.testing.assert_allclose(scaled, wanted, atol=0.04)
    monkeypatch.setattr(problem, "MAX_HELD_VALUES", 0)
    for other in sparse.csr_array(x), da.from_array(x, (-1, 200)):
        np.testing.assert_allclose(in_order(posterior(y, other), p)[columns], wanted, atol=0.04)


def test_the_seed_repeats_the_draws_on_any_number_of_jobs():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40, 60))
    model = SPARGLM.from_arrays(x[:, :2] + rng.normal(size=(40, 2)), x)
    first = model.posterior()
    pd.testing.assert_frame_equal(model.posterior(rng=first.seed, n_jobs=2).table, first.table)


def test_chains_that_disagree_say_so(monkeypatch):
    monkeypatch.setattr(sampling, "_ROUND", 1)
    monkeypatch.setattr(sampling, "_MOST_ROUNDS", 1)
    rng = np.random.default_rng(0)
    x = factor_columns(rng, 100, 500)
    with pytest.warns(UserWarning, match="chains do not agree"):
        post = posterior(x[:, :20].sum(axis=1) + rng.normal(size=100), x)
    assert not post.converged
    assert "chains do not agree" in post.summary().as_text()


def test_the_summary_and_the_picture_name_the_signals_as_text():
    rng, name = np.random.default_rng(0), "=$a_<b>$"
    data = pd.DataFrame(rng.normal(size=(80, 100))).add_prefix("g").rename(columns={"g9": name})
    data = data.assign(y=2 * data[name] + rng.normal(size=80))
    post = SPARGLM("y ~ .", data).posterior(rng=0)
    summary, share = post.summary(), post.variance_explained.loc["total", "mean"]
    assert f"explain {share:.0%} of the variance" in " ".join(summary.as_text().split())
    assert "<b>" not in summary.as_html()
    assert f"\n{name}" not in summary.as_csv()
    figure = post.plot()
    figure.canvas.draw()
    assert [text.get_text() for text in figure.axes[0].texts] == [name]
    assert figure.axes[0].lines[0].get_xydata().round(2).tolist() == [[10, 1]]


def test_noise_gives_an_empty_table_of_signals_and_a_summary_that_says_so():
    rng = np.random.default_rng(0)
    post = posterior(rng.normal(size=30), np.c_[np.ones(30), rng.normal(size=(30, 50))])
    assert post.signals.empty
    assert post.table.loc["x1"].tolist()[:4] == [0, 0, 0, 0]
    assert "No signal reaches" in str(post)
    assert "No signal" in post.plot().axes[0].get_title("left")


def test_too_few_independent_rows_are_refused():
    rng = np.random.default_rng(0)
    groups = np.arange(40) // 10
    with pytest.raises(ValueError, match="once each group counts as one row"):
        posterior(1.0 * groups, rng.normal(size=(40, 50)), groups=groups)
