import numpy as np
import pytest
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, ExtrapolationWarning, load
from spar_glm.families import NegativeBinomial
from tests.oracles import assert_close, blocks
from tests.support import METHODS, family_of, frame, model_of, wide


def limits_of(results, data, alpha=0.1, **given):
    return results.get_prediction(data, **given).conf_int(obs=True, alpha=alpha).T


@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.5])
def test_limits_are_the_mean_and_a_rank_of_the_held_out_residuals(alpha):
    y, x = wide(55)
    results = SPARGLM.from_arrays(y[:39], x[:39]).fit(cv=blocks(39, 4), n_models=3, rng=0)
    half = np.sort(np.abs(y[:39] - results.cv_predictions))[round((1 - alpha) * 40) - 1]
    assert_close(limits_of(results, x[39:], alpha), results.predict(x[39:]) + np.c_[[-half, half]])


def test_limits_follow_the_variance_weights_and_allow_for_the_error_of_the_fit():
    rng = np.random.default_rng(0)
    x, w = rng.normal(size=(2300, 50)), rng.choice([1.0, 25.0], 2300)
    data = frame(x[:, :3].sum(axis=1) + 5 * rng.normal(size=2300) / np.sqrt(w), x).assign(w=w)
    results, new = SPARGLM("y ~ .", data[:300], var_weights="w").fit_adaptive(rng=0), data[300:]
    inside = new["y"].between(*limits_of(results, new))
    assert inside.groupby(new["w"]).mean().between(0.85, 0.95).all()
    assert results.performance(new).loc["coverage_90", "model"] == pytest.approx(inside.mean())

    bare = new.drop(columns="w")
    assert_close(limits_of(results, bare, var_weights=new["w"]), limits_of(results, new))
    with pytest.raises(ValueError, match="var_weights= or trials="):
        limits_of(results, bare)
    with pytest.raises(ValueError, match="trials is for proportions"):
        limits_of(results, bare, trials=5)


def test_limits_of_a_proportion_follow_its_trials(tmp_path):
    rng = np.random.default_rng(0)
    x, trials = rng.normal(size=(1700, 30)), rng.choice([5, 200], 1700)
    hits = rng.binomial(trials, 1 / (1 + np.exp(-0.7 * x[:, 0])))
    data = frame(hits, x).assign(misses=trials - hits)
    SPARGLM("y + misses ~ .", data[:200], F.Binomial()).fit_adaptive(rng=0).save(tmp_path / "a")
    results, new, trials = load(tmp_path / "a"), data[200:], trials[200:]
    lower, upper = limits = limits_of(results, new)
    assert (
        (new["y"] / trials).between(lower, upper).groupby(trials).mean().between(0.84, 0.96).all()
    )
    assert (upper - lower)[trials == 200].mean() < 0.4 * (upper - lower)[trials == 5].mean()
    assert_close(limits_of(results, new.drop(columns=["y", "misses"]), trials=trials), limits)


def test_groups_and_not_their_replicates_are_the_units():
    (y, x), rng = wide(12, 60), np.random.default_rng(0)
    groups = np.arange(120) // 10
    x = x[groups] + 0.01 * rng.normal(size=(120, 60))
    results = SPARGLM.from_arrays(y[groups], x, groups=groups).fit_adaptive(rng=0)
    with pytest.raises(ValueError, match="too few groups"):
        limits_of(results, x, 0.05)
    widest = np.abs(y[groups] - results.cv_predictions).max()
    assert np.ptp(limits_of(results, x[:1])) / 2 == pytest.approx(widest, rel=0.05)


def test_groups_that_are_terms_get_the_intervals_and_the_dispersion_within_them():
    rng, site = np.random.default_rng(2), np.arange(1160) % 8
    x = rng.normal(size=(1160, 50))
    mean = np.exp(2 + np.linspace(-2, 2, 8)[site] + 0.4 * x[:, 0])
    data = frame(rng.poisson(mean * rng.gamma(5, 0.2, 1160)), x).assign(site=site)
    model = SPARGLM("y ~ .", data[:160], NegativeBinomial(), unpenalized="C(site)", groups="site")
    results, new = model.fit_adaptive(rng=0), data[160:]
    assert 0.15 < results.family.alpha < 0.35  # the truth is 0.2, and the fit has its own error
    assert 0.6 < results.dispersion < 2  # over 20 if the sites' levels counted as error
    assert 0.86 < new["y"].between(*limits_of(results, new)).mean() < 0.96


def test_a_clipped_row_gets_limits_that_reach_beyond_the_fence():
    rng = np.random.default_rng(0)
    x = np.c_[np.r_[rng.uniform(0, 1, 100), 0.5, 5], rng.normal(size=(102, 50))]
    y = 10 * x[:, 0] + 0.1 * rng.normal(size=102)
    results = SPARGLM.from_arrays(y[:100], x[:100]).fit_adaptive(rng=0)
    with pytest.warns(ExtrapolationWarning):
        lower, upper = limits_of(results, x[100:])
    assert upper[0] - lower[0] < 1
    assert lower[1] < 50 < upper[1]


def test_limits_of_counts_are_whole_numbers():
    model, _, x = model_of("poisson")
    limits = limits_of(model.fit(n_models=3, rng=0), x)
    np.testing.assert_array_equal(limits, limits.round())


def test_a_file_holds_no_mean_of_a_fold(tmp_path):
    y, x = wide(40, 60)
    SPARGLM.from_arrays(y, x).fit_adaptive(cv=blocks(40, 4), rng=0).save(tmp_path / "model")
    with np.load(tmp_path / "model") as stored:
        values = np.concatenate([stored[k].ravel() for k in stored if not k.endswith("json")])
    gaps = [np.nanmin(np.abs(values - x[rows, 0].mean())) for rows in (slice(40), slice(10, 40))]
    assert gaps[0] < 1e-12 < 1e-8 < gaps[1]


@pytest.mark.parametrize("method", ["fit", "fit_adaptive"])
@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_ninety_percent_intervals_cover(kind, method):
    covered = []
    for seed in range(8):
        y, x = wide(500, 200, kind, seed)
        results = getattr(SPARGLM.from_arrays(y[:80], x[:80], family_of(kind)), method)(rng=seed)
        table = results.get_prediction(x[80:]).summary_frame(0.1)
        covered.append((table["obs_ci_lower"] <= y[80:]) & (y[80:] <= table["obs_ci_upper"]))
    assert 0.87 <= np.mean(covered) <= 0.96


def test_intervals_keep_the_index_the_offset_and_missing_rows():
    data = frame(*wide(p=5)).assign(o=0.0)
    results = SPARGLM("y ~ .", data, offset="o").fit_cv(threshold=0, rng=0)
    new = data[:3].set_axis(list("aab"))
    new.iloc[2, 1] = np.nan
    plain, moved = (results.get_prediction(new, offset=[o] * 3).summary_frame() for o in (0, 7))
    assert list(plain.index) == list("aab")
    assert plain.isna().sum(axis=1).tolist() == [0, 0, 3]
    assert_close(moved, plain + 7)


def test_limits_of_proportions_stay_between_0_and_1():
    y, x = wide()
    shares = np.round(4 / (1 + np.exp(-2 * y))) / 4
    results = SPARGLM.from_arrays(shares, x, F.Binomial()).fit_cv(rng=0)
    table = results.get_prediction(x).summary_frame()
    assert (table["obs_ci_lower"].min(), table["obs_ci_upper"].max()) == (0, 1)


@pytest.mark.parametrize("method", METHODS[1:])
def test_counts_that_happen_to_be_zero_or_one_get_intervals(method):
    y, x = wide(kind="binomial")
    results = getattr(SPARGLM.from_arrays(y, x, F.Poisson()), method)(cv=3, rng=0)
    table = results.get_prediction(x[:5]).summary_frame(0.2)
    assert (table["obs_ci_lower"] < table["mean"]).all()
    assert (table["mean"] < table["obs_ci_upper"]).all()


@pytest.mark.parametrize(
    ("kind", "options", "alpha", "reason"),
    [
        ("binomial", {}, 0.1, "binary"),
        ("gaussian", {"reuse_draws": True}, 0.1, "reused"),
        ("gaussian", {}, 0.02, "too few rows"),
    ],
)
def test_meaningless_intervals_are_refused_with_the_reason(kind, options, alpha, reason):
    model, _, x = model_of(kind)
    prediction = model.fit_cv(cv=3, n_models=3, rng=0, **options).get_prediction(x)
    with pytest.warns(UserWarning, match=reason):
        assert list(prediction.summary_frame(alpha)) == ["mean"]


def test_a_fit_without_folds_gives_the_mean_alone():
    model, _, x = model_of()
    prediction = model.fit(cv=None, rng=0).get_prediction(x)
    assert list(prediction.summary_frame()) == ["mean"]
    with pytest.raises(ValueError, match="alpha"):
        prediction.summary_frame(95)
