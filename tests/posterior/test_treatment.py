"""`treatment_effect`: against ordinary regression, and its coverage on simulations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit

from spar_glm import SPARGLM, families


def trial(seed=0, n=120, p=150, confounding=0.0):
    """An arm with an effect of 1, and columns whose many small effects may also decide it."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p)) + rng.normal(size=(n, 12)) @ rng.normal(size=(12, p)) / 2
    signal = x @ rng.normal(size=p)
    signal /= signal.std()
    arm = 1 * (confounding * signal + rng.logistic(size=n) > 0)
    y = arm + 1.5 * signal + rng.normal(size=n)
    return pd.DataFrame(x).add_prefix("g").assign(arm=arm, y=y), signal, rng


def effect_of(data, formula="y ~ .", family=None, randomized=True, name="arm", **options):
    return SPARGLM(formula, data, family, **options).treatment_effect(
        name, randomized=randomized, rng=0
    )


def covers(effect, truth, row="adjusted"):
    return effect.table.loc[row, "lower"] < truth < effect.table.loc[row, "upper"]


def test_the_crude_effect_and_that_beside_useless_predictors_are_those_of_a_regression():
    data, _, rng = trial(n=200)
    data = data.assign(age=rng.normal(size=200))
    data["y"] = data["arm"] + data["age"] + rng.normal(size=200) * (1 + data["arm"])
    wanted = smf.ols("y ~ arm + age", data).fit(cov_type="HC3")
    table = effect_of(data, unpenalized="age").table
    np.testing.assert_allclose(table["estimate"], wanted.params["arm"], atol=0.05)
    np.testing.assert_allclose(table["std_error"], wanted.bse["arm"], rtol=0.05)


@pytest.mark.parametrize("kind", ["numbers", "two classes"])
def test_the_interval_covers_under_confounding_where_the_crude_one_fails(kind):
    adjusted = crude = widths = 0
    for seed in range(10):
        (data, signal, rng), truth, family = trial(seed, confounding=1.5), 1, None
        if kind == "two classes":
            data["y"] = rng.random(len(data)) < expit(data["arm"] + 2 * signal)
            truth, family = (
                np.mean(expit(1 + 2 * signal) - expit(2 * signal)),
                sm.families.Binomial(),
            )
        effect = effect_of(data, family=family, randomized=False)
        adjusted, crude = adjusted + covers(effect, truth), crude + covers(effect, truth, "crude")
        widths += effect.std_error / effect.table.loc["crude", "std_error"] / 10
    assert crude <= 2 < 9 <= adjusted
    assert widths < 2


def test_a_single_strong_confounder_is_found_named_and_removed():
    data, _, rng = trial(n=200)
    data["arm"] = data["g7"] + 2 * rng.normal(size=200)
    data["y"] = 0.5 * data["arm"] + 2 * data["g7"] + rng.normal(size=200)
    effect = effect_of(data, randomized=False)
    assert effect.estimate == pytest.approx(0.5, abs=0.1)
    assert effect.table.loc["crude", "estimate"] > 1
    text = " ".join(effect.summary().as_text().split())
    for words in "large effects: 'g7'", "no confounder is unmeasured", "for each unit of 'arm'":
        assert words in text


def test_a_randomised_interval_covers_and_is_narrowed_by_the_predictors():
    effects = [effect_of(trial(seed, n=80)[0]) for seed in range(20)]
    assert sum(covers(effect, 1) for effect in effects) >= 18
    ratios = [effect.std_error / effect.table.loc["crude", "std_error"] for effect in effects]
    assert np.mean(ratios) < 0.85


def test_arms_that_were_given_to_whole_groups_count_the_groups():
    data, _, rng = trial(n=160)
    groups = np.arange(160) // 8
    data = data.assign(arm=groups % 2, y=rng.normal(size=20)[groups] + 0.3 * rng.normal(size=160))
    wanted = smf.ols("y ~ arm", data.groupby(groups).mean()).fit(cov_type="HC3")
    effect = effect_of(data, groups=groups)
    assert effect.std_error == pytest.approx(wanted.bse["arm"], rel=0.15)
    assert "Each group counts as one row" in " ".join(str(effect).split())


def test_arms_within_pairs_give_the_paired_difference():
    data, _, rng = trial()
    pairs, arm = np.divmod(np.arange(120), 2)
    data = data.assign(arm=arm, y=arm + 9 * rng.normal(size=60)[pairs] + rng.normal(size=120))
    differences, effect = np.diff(data["y"])[::2], effect_of(data, groups=pairs)
    assert effect.estimate == pytest.approx(differences.mean(), abs=0.05)
    assert effect.std_error == pytest.approx(differences.std() / np.sqrt(59), rel=0.1)


def test_counts_are_compared_at_the_same_exposure():
    data, _, rng = trial(n=300, p=20)
    exposure = rng.uniform(1, 2, 300) * (1 + 3 * data["arm"])
    data["y"] = rng.poisson(exposure * (2 + data["arm"]))
    effect = effect_of(data, family=sm.families.Poisson(), exposure=exposure)
    assert covers(effect, exposure.mean())
    assert effect.std_error < 0.15 * exposure.mean()
    assert "at the average exposure" in " ".join(str(effect).split())


def test_the_way_in_which_the_treatment_is_written_does_not_matter():
    data = trial()[0]
    wanted, text = (
        effect_of(data).estimate,
        data.assign(arm=np.where(data["arm"], "new", "control")),
    )
    for effect in (
        effect_of(data, unpenalized="arm"),
        effect_of(data.assign(arm=5 * data["arm"] + 2)),
        effect_of(data.assign(arm=data["arm"] == 1)),
        effect_of(text),
        effect_of(text, name="arm[T.new]"),
        effect_of(text, "y ~ . + arm:g1"),
        effect_of(data, "y ~ . - arm", unpenalized="C(arm)"),
    ):
        assert effect.estimate == pytest.approx(wanted, abs=1e-3)
    assert "where 'arm' is 'new' than where it is 'control'" in " ".join(
        str(effect_of(text)).split()
    )
    turned = effect_of(text, "y ~ . - arm + C(arm, Treatment('new'))")
    assert turned.estimate == pytest.approx(-wanted, abs=turned.std_error / 10)  # other draws
    arrays = SPARGLM.from_arrays(data["y"].to_numpy(), data.drop(columns="y").to_numpy())
    assert arrays.treatment_effect("x151", randomized=True, rng=0).estimate == pytest.approx(wanted)


@pytest.mark.parametrize("randomized", [True, False])
def test_the_pvalue_is_the_level_at_which_the_interval_reaches_zero(randomized):
    effect = effect_of(trial(n=50, confounding=1)[0], randomized=randomized)
    assert np.abs(effect.conf_int(effect.pvalue)).min() < 1e-6
    with pytest.raises(ValueError, match="alpha"):
        effect.conf_int(95)


def test_rows_without_the_treatment_are_dropped_and_not_filled():
    data = trial()[0]
    with pytest.warns(UserWarning, match="Dropped 9 rows in which the treatment 'arm' is missing"):
        effect = effect_of(data.assign(arm=data["arm"].mask(data.index < 9)))
    assert effect.estimate == pytest.approx(effect_of(data[9:]).estimate, abs=0.02)


def test_a_predictor_that_records_the_treatment_gives_a_warning_and_a_wide_interval():
    data, _, rng = trial()
    data["g0"] = data["arm"] + 0.02 * rng.normal(size=120)
    with pytest.warns(UserWarning, match="few rows can be compared"):
        effect = effect_of(data, randomized=False)
    assert effect.std_error > 5 * effect.table.loc["crude", "std_error"]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"name": "dose"}, "'dose' is no term of the model"),
        ({"arm": list("abc") * 40}, {}, "more than two levels"),
        ({"arm": 1.0}, {}, "the same in all rows"),
        ({"site": lambda d: d["arm"].map({0: "u", 1: "v"})}, {"unpenalized": "site"}, "determine"),
        ({"y": list("abc") * 40}, {"family": families.Multinomial()}, "numeric or binary"),
        ({"y": [1, 2, 3] * 40}, {"family": families.Ordered()}, "numeric or binary"),
        ({}, {"formula": "y + g0 ~ ."}, "numeric or binary"),
        (
            {"y": lambda d: np.exp(d["y"]), "e": 1},
            {"formula": "Surv(y, e) ~ ."},
            "numeric or binary",
        ),
        ({"arm": [1, 1] + [0] * 118}, {}, "Each arm needs at least three"),
        ({"y": lambda d: 2.0 * d["arm"]}, {"unpenalized": "arm"}, "determine the response"),
        ({}, {"formula": "y ~ arm"}, "No penalised predictor is left"),
    ],
)
def test_what_has_no_single_effect_is_refused(change, options, message):
    with pytest.raises(ValueError, match=message):
        effect_of(trial()[0].assign(**change), **options)
