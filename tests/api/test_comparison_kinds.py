"""Comparisons for every kind of response, and against models with no penalised predictor."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn import metrics
from sklearn.model_selection import KFold

from spar_glm import SPARGLM, compare, families
from tests.support import METHODS, family_of, frame, model_of, wide

FOLDS = list(KFold(3).split(np.arange(90)))
QUICK = {"cv": FOLDS, "n_models": 4, "rng": 0}


@pytest.fixture
def data():
    y, x = wide(90, 60)
    age = y + 2 * np.random.default_rng(1).normal(size=90)
    return frame(y, x).assign(age=age)


def table_of(response, data, family=None, **options):
    """Genes and age, age alone, and nothing."""
    models = {
        "genes": SPARGLM(f"{response} ~ .", data, family, unpenalized="age", **options),
        "clinical": SPARGLM(f"{response} ~ 1", data, family, unpenalized="age", **options),
        "nothing": SPARGLM(f"{response} ~ 1", data, family, **options),
    }
    comparison = compare(models, **QUICK)
    assert comparison.best == "genes"
    assert max(map(len, str(comparison).splitlines())) == 80
    return comparison.table


def held_out(fit, data):
    """The predictions of a statsmodels model of age, which `fit` makes from rows and a design."""
    design = sm.add_constant(data["age"])
    parts = [fit(data.iloc[a], design.iloc[a]).predict(design.iloc[b]) for a, b in FOLDS]
    return pd.concat(parts)


def test_a_baseline_is_the_plain_glm(data):
    data["y"] = np.round(np.exp(1 + data["y"] / 2))
    family, weights = family_of("poisson"), pd.Series(1.0 + np.arange(90) % 2)
    table = table_of("y", data, family, var_weights=weights)
    mu = held_out(lambda d, x: sm.GLM(d["y"], x, family, var_weights=weights[d.index]).fit(), data)
    expected = metrics.mean_squared_error(data["y"], mu, sample_weight=weights)
    assert table.loc["clinical", "mspe"] == pytest.approx(expected)
    assert table.loc["nothing", "rmspe"] == pytest.approx(1)


def test_ranks_leave_the_terms_of_a_baseline_alone(data):
    model = SPARGLM("y ~ 1", data, unpenalized="age", transform="rank")
    table = compare({"clinical": model}, **QUICK).table
    mu = held_out(lambda d, x: sm.OLS(d["y"], x).fit(), data)
    assert table.loc["clinical", "mspe"] == pytest.approx(metrics.mean_squared_error(data["y"], mu))


def test_a_baseline_estimates_its_dispersion(data):
    data["y"] = np.round(np.exp(1 + data["y"] / 2))
    table = table_of("y", data, families.NegativeBinomial())
    mu = held_out(lambda d, x: sm.NegativeBinomial(d["y"], x).fit(disp=0), data)
    expected = metrics.mean_squared_error(data["y"], mu)
    assert table.loc["clinical", "mspe"] == pytest.approx(expected, rel=1e-4)


def test_the_intercept_alone_has_an_auc_of_one_half(data):
    table = table_of("y", data.assign(y=data["y"] > 0), family_of("binomial"))
    assert table.loc["nothing", "auc"] == 0.5


def test_classes(data):
    data["y"] = np.digitize(data["y"], [-0.5, 0.7])
    table = table_of("y", data, families.Multinomial())
    mu = held_out(lambda d, x: sm.MNLogit(d["y"], x).fit(disp=0), data).to_numpy()
    expected = {
        "brier": 3 * metrics.mean_squared_error(np.eye(3)[data["y"]], mu),
        "accuracy": metrics.accuracy_score(data["y"], mu.argmax(axis=1)),
        "log_loss": metrics.log_loss(data["y"], mu),
    }
    assert dict(table.loc["clinical", list(expected)]) == pytest.approx(expected, rel=1e-5)


def test_several_responses_count_equally(data):
    data["x1"] *= 1000
    table = table_of("y + x1", data)
    errors = [
        (data[y] - held_out(lambda d, x, y=y: sm.OLS(d[y], x).fit(), data)) / data[y].std(ddof=0)
        for y in ("y", "x1")
    ]
    assert table.loc["clinical", "mspe"] == pytest.approx(np.square(errors).mean())


def test_survival(data):
    time, event, age = np.exp(-data.pop("y").to_numpy()), np.arange(90) % 4 > 0, data[["age"]]
    table = table_of("Surv(time, event)", data.assign(time=time, event=event))
    whole, gains, right, pairs = sm.PHReg(time, age, event), np.zeros(2), 0, 0
    for train, test in FOLDS:
        part = sm.PHReg(time[train], age.iloc[train], event[train])
        coef = part.fit().params
        gains += [whole.loglike(b) - part.loglike(b) for b in (coef, 0 * coef)]
        risk = age.to_numpy()[test] @ coef
        earlier = (time[test, None] < time[test]) & event[test, None]
        right, pairs = right + (earlier & (risk[:, None] > risk)).sum(), pairs + earlier.sum()
    found = table.loc[["clinical", "nothing"]]
    np.testing.assert_allclose(found["deviance"], -2 * gains / 90, rtol=1e-5)
    np.testing.assert_allclose(found["concordance"], [right / pairs, 0.5])


def test_families_of_another_kind_fail_by_name(data):
    y = np.c_[np.exp(-data.pop("y")).round(1), np.ones(90)]
    choices = [families.Cox(), families.Cox(ties="breslow"), family_of("poisson")]
    table = SPARGLM.from_arrays(y, data, choices[0]).compare_families(choices, **QUICK).table
    assert table["concordance"].iloc[:2].min() > 0.7
    assert "cannot fit a response coded as survival" in table.loc["Poisson (Log)", "note"]


@pytest.mark.parametrize("method", METHODS)
def test_a_baseline_cannot_be_fitted_alone(data, method):
    with pytest.raises(ValueError, match=r"compare\(\).*statsmodels"):
        getattr(SPARGLM("y ~ 1", data, unpenalized="age"), method)()


def test_nonlinear_implies_the_adaptive_fit():
    models, options = {"only": model_of(p=30)[0]}, {"cv": 2, "repeats": 1, "rng": 0}
    implied = compare(models, nonlinear=True, **options)
    assert implied.table.equals(
        compare(models, method="fit_adaptive", nonlinear=True, **options).table
    )
    assert not implied.table.equals(compare(models, method="fit_adaptive", **options).table)
    assert "fit_adaptive, non-linear" in str(implied)
    assert compare(models, nonlinear=False, **options).table.equals(
        compare(models, **options).table
    )
    with pytest.raises(ValueError, match='needs method="fit_adaptive"'):
        compare(models, method="fit", nonlinear=True)
