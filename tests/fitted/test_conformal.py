import numpy as np
import pytest
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, RidgeScreening
from tests.oracles import assert_close, blocks
from tests.support import METHODS, family_of, frame, model_of, wide


class Summing:
    def project(self, coef, dimension, rng):
        return coef[None]


@pytest.mark.parametrize("alpha", [0.05, 0.1, 0.5])
@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_limits_are_those_of_cv_plus(kind, alpha):
    y, x = wide(55, kind=kind)
    y, x, new, family = y[:39], x[:39], x[39:], family_of(kind)
    options = {"screening": RidgeScreening(size="all"), "projection": Summing()}
    options |= {"n_models": 1, "threshold": 0}
    lower, upper, folds = [], [], blocks(39, 4)
    for train, test in folds:
        fit = SPARGLM.from_arrays(y[train], x[train], family).fit(**options)
        held, centre = fit.predict(x[test]), fit.predict(new)
        residuals = np.abs(y[test] - held) / np.sqrt(family.variance(held))
        widths = np.outer(residuals, np.sqrt(family.variance(centre)))
        lower.extend(centre - widths)
        upper.extend(centre + widths)
    outside = round(alpha * 40)
    expected = np.c_[np.sort(lower, axis=0)[outside - 1], np.sort(upper, axis=0)[-outside]]

    results = SPARGLM.from_arrays(y, x, family).fit_cv(cv=folds, **options)
    table = results.get_prediction(new).summary_frame(alpha)
    assert list(table) == ["mean", "obs_ci_lower", "obs_ci_upper"]
    assert_close(table["mean"], results.predict(new))
    assert_close(table.iloc[:, 1:], expected.clip(0 if kind == "poisson" else -np.inf), 1e-5)


@pytest.mark.parametrize("method", METHODS[1:])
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
        ("gaussian", {"reuse_draws": True}, 0.1, "reuse_draws"),
        ("gaussian", {}, 0.02, "too few rows"),
    ],
)
def test_meaningless_intervals_are_refused_with_the_reason(kind, options, alpha, reason):
    model, _, x = model_of(kind)
    prediction = model.fit_cv(cv=3, n_models=3, rng=0, **options).get_prediction(x)
    with pytest.warns(UserWarning, match=reason):
        assert list(prediction.summary_frame(alpha)) == ["mean"]


def test_fit_gives_the_mean_alone():
    model, _, x = model_of()
    prediction = model.fit(rng=0).get_prediction(x)
    assert list(prediction.summary_frame()) == ["mean"]
    with pytest.raises(ValueError, match="alpha"):
        prediction.summary_frame(95)
