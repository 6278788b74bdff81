"""Effects, ratios, and the results of a non-linear fit."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, ExtrapolationWarning, families, load
from tests.oracles import assert_close
from tests.support import frame, strong

KINDS = {
    "number": ("y", None),
    "several": ("y + w", None),
    "classes": ("kind", families.Multinomial()),
    "survival": ("Surv(time, died)", None),
}


def table():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 12))
    signal = np.tanh(2 * x[:, 1]) + 0.5 * x[:, 0] + np.abs(x[:, 2])
    return frame(signal + 0.2 * rng.normal(size=50), x).assign(
        w=100 * (x[:, 3] - signal),
        kind=np.array(list("abc"))[np.argsort(np.argsort(signal)) // 17],
        time=rng.exponential(np.exp(-signal)),
        died=rng.random(50) < 0.8,
    )


def model_of(kind, **options):
    response, family = KINDS[kind]
    formula = f"{response} ~ " + " + ".join(f"x{j}" for j in range(2, 13))
    return SPARGLM(formula, table(), family, unpenalized="x1", **options)


@pytest.fixture(scope="module", params=KINDS)
def nonlinear(request):
    return model_of(request.param).fit_adaptive(nonlinear=True, cv=3, rng=0)


@pytest.mark.parametrize("kind", KINDS)
def test_the_effects_of_a_linear_fit_are_its_standardised_coefficients(kind):
    results = model_of(kind).fit(n_models=3, threshold=0.1, rng=0)
    effects, expected = results.effects()["effect"], results.coef_table()["std_coef"].dropna()
    assert_close(effects[expected.index], expected)
    assert len(effects) == len(expected)
    assert effects.index.nlevels > 1 or effects.abs().is_monotonic_decreasing
    for top in (0, 2, 9, 99):
        assert results.effects(top).index.equals(results.coef_table(top).index)


def test_an_effect_is_the_average_slope(nonlinear):
    data, effects = table(), nonlinear.effects()["effect"]
    leading = nonlinear.effects(1).index.get_level_values(0)[0]
    # The normal score of a penalised predictor is only nearly its standardised value.
    for name, tolerance in (("x1", 1e-7), (leading, 0.2)):
        step = 0.05 * data[name].std()
        low, high = (
            nonlinear.predict(data.assign(**{name: data[name] + move}), which="linear")
            for move in (-step, step)
        )
        assert_close(np.ravel(effects[name]), np.ravel(10 * (high - low).mean()), tolerance)


def test_a_non_linear_fit_has_no_coefficients(nonlinear):
    for name in ("params", "intercept", "model_params"):
        assert not hasattr(nonlinear, name)
        with pytest.raises(ValueError, match=rf"{name} needs coefficients.*effects\(\)"):
            getattr(nonlinear, name)
    with pytest.raises(ValueError, match=r"effects\(\)"):
        nonlinear.coef_table()


def test_a_non_linear_fit_predicts_as_it_was_fitted(nonlinear, tmp_path):
    data, weights = table(), nonlinear.model_weights
    assert_close(nonlinear.predict(data), nonlinear.fittedvalues)
    members = nonlinear.predict_models(data, which="linear").to_numpy()
    mean = (members.reshape(50, -1, len(weights)) @ weights.to_numpy()).squeeze()
    assert_close(mean, nonlinear.predict(data, which="linear"))
    assert nonlinear.n_active == 11
    assert nonlinear.tuning.groupby("view")["weight"].sum()["kernel"] > 0
    nonlinear.save(tmp_path / "fit.spar", training_rows=True)
    loaded = load(tmp_path / "fit.spar")
    assert loaded.effects().equals(nonlinear.effects())
    assert repr(loaded.get_prediction(data)) == repr(nonlinear.get_prediction(data))


def test_the_curves_of_a_non_linear_fit_follow_from_its_baseline():
    results = model_of("survival").fit_adaptive(nonlinear=True, cv=3, rng=0)
    risks = results.predict().to_numpy()[:, None]
    assert_close(results.predict_survival(), results.baseline_hazard["survival"].values ** risks)
    assert np.log(risks).mean() == pytest.approx(0, abs=0.05)


def test_a_non_linear_fit_names_the_column_to_blame(nonlinear):
    with pytest.warns(ExtrapolationWarning, match="blame is 'x1'.*refit with winsorize"):
        nonlinear.predict(table()[:1].assign(x1=1e5), which="linear")


def test_an_extrapolation_of_ranks_is_not_told_to_use_ranks():
    data = frame(*strong("gaussian", 100, 300))
    results = SPARGLM("y ~ .", data, transform="rank").fit(threshold=0, rng=0)
    with pytest.warns(ExtrapolationWarning, match="unusual together") as caught:
        results.predict(1e3 * np.sign(results.params))
    assert "transform" not in str(caught[0].message)


@pytest.mark.parametrize(
    ("response", "family", "name"),
    [
        ("died", F.Binomial(), "odds ratio"),
        ("died", F.Binomial(F.links.CLogLog()), "hazard ratio"),
        ("time", F.Gamma(F.links.Log()), "ratio of means"),
        ("time + died", F.Poisson(), "ratio of means"),
        ("kind", families.Multinomial(), "relative odds ratio"),
        ("Surv(time, died)", None, "hazard ratio"),
    ],
)
def test_ratios(response, family, name):
    data = table().astype({"died": int})
    results = SPARGLM(f"{response} ~ x1 + x2 + x3", data, family).fit(n_models=3, rng=0)
    plain, ratios = results.coef_table(), results.coef_table(exponentiate=True)
    assert ratios.columns.name == name
    expected = np.exp(plain.drop(columns="sd"))
    expected[["share_used", "share_positive"]] = plain[["share_used", "share_positive"]]
    pd.testing.assert_frame_equal(ratios, expected, check_names=False)


@pytest.mark.parametrize("family", [F.Gaussian(), F.Binomial(F.links.Probit())])
def test_other_links_have_no_ratios(family):
    results = SPARGLM("died ~ x1 + x2", table().astype({"died": int}), family).fit(
        n_models=2, rng=0
    )
    with pytest.raises(ValueError, match="not a ratio"):
        results.coef_table(exponentiate=True)
