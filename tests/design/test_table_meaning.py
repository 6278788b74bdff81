"""Leaks, markers, value labels, offsets as code, several strata, and blocks under SNV."""

import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.miscmodels.ordinal_model import OrderedModel

import spar_glm
from spar_glm import SPARGLM, families

F = sm.families


def study(n=60, p=8):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("g")
    return data.assign(y=data["g0"] + rng.normal(size=n))


def fit(model):
    return model.fit_adaptive(cv=3, rng=0)


@pytest.mark.parametrize(
    "change",
    [
        lambda data: pd.read_csv(io.StringIO(data.to_csv())),
        lambda data: pd.read_csv(io.StringIO(data.set_axis(data.index**2).to_csv())),
        lambda data: data.reset_index(),
        lambda data: data.assign(no=np.arange(1.0, 61))[::-1],
        lambda data: data.assign(no=np.arange(1001, 1061)).sample(45, random_state=0),
    ],
)
def test_row_numbers_are_refused_unless_named(change):
    data = change(study())
    (label,) = data.columns.difference(study().columns)
    x = data.drop(columns="y")
    for exog in x, x.to_numpy(), sparse.csc_matrix(x):
        if exog is x or x[label].max() < 2000:
            with pytest.raises(ValueError, match="row numbers.*index_col=0"):
                SPARGLM.from_arrays(data["y"], exog)
    with pytest.raises(ValueError, match=f"'{label}'.*row numbers.*'- "):
        SPARGLM("y ~ .", data)
    assert label in SPARGLM(f"y ~ . + `{label}`", data).exog_names
    assert label not in SPARGLM(f"y ~ . - `{label}`", data).exog_names


@pytest.mark.filterwarnings("error")
def test_counts_ranks_and_ages_are_no_row_numbers():
    rng = np.random.default_rng(0)
    for n in 10, 25, 60:
        counts = rng.poisson(rng.uniform(0, 10 * n, 5000), (n, 5000))
        for x in counts, rng.normal(size=(n, 50)).argsort(axis=0), rng.integers(20, 90, (n, 3)):
            SPARGLM.from_arrays(rng.normal(size=n), x)


@pytest.mark.parametrize(
    ("response", "family", "twin"),
    [
        ("y", None, lambda d: 100 - 3 * d["y"]),
        ("y", None, lambda d: np.exp(d["y"]).round(2).where(d.index > 9)),
        ("I(y > 0)", F.Binomial(), lambda d: np.where(d["y"] > 0, "case", "control")),
        ("kind", families.Multinomial(), lambda d: d["kind"].map({"a": 2, "b": 0, "c": 1})),
        ("kind", families.Multinomial(), lambda d: d["kind"].str.upper()),
        ("Surv(np.exp(y), g1 > 0)", None, lambda d: np.exp(d["y"]) / 30.4),
    ],
)
def test_a_copy_of_the_response_is_refused_unless_named(response, family, twin):
    data = study().assign(kind=list("abc") * 20).assign(twin=twin)
    with pytest.raises(ValueError, match="same values as 'twin'.*'- twin'"):
        SPARGLM(f"{response} ~ .", data, family)
    assert SPARGLM(f"{response} ~ . + twin", data, family).nobs == 60


def test_a_marker_that_matches_a_rare_outcome_by_chance_is_not_refused():
    x = np.random.default_rng(0).random((20, 2000)) < 0.1
    y = x[:, np.flatnonzero(x.sum(axis=0) == 3)[0]]
    with pytest.warns(UserWarning, match="same values"):
        SPARGLM.from_arrays(y, x, F.Binomial())


@pytest.mark.parametrize("marker", ["[Not Available]", "unknown", "'--", "Not Done", ""])
def test_a_marker_is_never_an_outcome(marker):
    data = study().assign(y=lambda d: np.exp(d["y"]), status=["Dead", "Alive", "Dead"] * 20)
    marked = data.assign(status=data["status"].replace("Alive", marker))
    calls = [
        lambda: SPARGLM('Surv(y, status == "Dead") ~ .', marked),
        lambda: SPARGLM("status ~ .", marked, F.Binomial()),
        lambda: SPARGLM(
            "status ~ .", marked.astype({"status": "category"}), families.Multinomial()
        ),
        lambda: SPARGLM.from_arrays(marked["status"], data[["g0", "g1"]], F.Binomial()),
        lambda: fit(SPARGLM('Surv(y, status == "Dead") ~ .', data)).performance(marked),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="known outcome.*na_values="):
            call()


def test_a_misspelt_status_is_not_another_outcome():
    data = study().assign(y=lambda d: np.exp(d["y"]), status=["Dead", "Alive", "dead "] * 20)
    for response, family in ('Surv(y, status == "Dead")', None), ("status", F.Binomial()):
        with pytest.raises(ValueError, match="'Dead', 'dead ' mean the same") as caught:
            SPARGLM(f"{response} ~ .", data, family)
        assert "Multinomial" not in str(caught.value)
    model = SPARGLM('Surv(y, status.str.strip().str.lower() == "dead") ~ .', data)
    assert model.endog[:, 1].sum() == 40


@pytest.mark.parametrize("values", [np.arange(60) % 40 + 30, np.arange(60) % 4])
def test_a_number_with_a_value_label_is_refused(values):
    data = study().assign(age=pd.Categorical(["90 or over", *values[1:].tolist()]))
    for options in {}, {"unpenalized": "age"}:
        with pytest.raises(ValueError, match="'age'.*'90 or over'.*Stata"):
            SPARGLM("y ~ .", data, **options)
    assert "age" not in SPARGLM("y ~ . + C(age)", data).exog_names
    assert "age" not in SPARGLM("y ~ .", data.assign(age=pd.Categorical(values))).exog_names


def test_an_offset_may_be_code(tmp_path):
    data = study().assign(years=np.linspace(1, 5, 60), days=np.linspace(900, 200, 60))
    data["y"] = np.random.default_rng(0).poisson(data["years"] * np.exp(data["g0"]))
    columns = data.assign(o=np.log(data["years"]), e=data["days"] / 365.25)
    expected = fit(SPARGLM("y ~ . - years - days", columns, F.Poisson(), offset="o", exposure="e"))
    given = {"offset": "np.log(years)", "exposure": "days / 365.25"}
    fit(SPARGLM("y ~ .", data, F.Poisson(), **given)).save(tmp_path / "fit")
    arrays = fit(SPARGLM.from_arrays(data["y"], data.drop(columns="y"), F.Poisson(), **given))
    for results in spar_glm.load(tmp_path / "fit"), arrays:
        assert_allclose(results.predict(data[:5]), expected.predict(columns[:5]))
        assert_allclose(results.predict(data, offset=0), expected.predict(columns, offset=0))
        with pytest.raises(ValueError, match="offset, .* the column 'years'"):
            results.predict(data.drop(columns="years"))
    with pytest.raises(ValueError, match="other rows"):
        SPARGLM("y ~ .", data, offset="years / years.max()")
    with pytest.raises(ValueError, match="response 'y' is also used"):
        SPARGLM("y ~ .", data, offset="np.log1p(y)")


@pytest.mark.filterwarnings("ignore:.*follow-up")
def test_strata_may_be_several_columns(tmp_path):
    data = study().assign(y=lambda d: np.exp(d["y"]), site=list("ab") * 30, sex=[0, 0, 1, 1] * 15)
    joined = data.assign(both=data["site"] + data["sex"].astype(str))
    one = fit(SPARGLM("Surv(y, 1) ~ . - site - sex", joined, strata="both"))
    fit(SPARGLM("Surv(y, 1) ~ .", data, strata=["site", "sex"])).save(tmp_path / "fit")
    results, rows = spar_glm.load(tmp_path / "fit"), [3, 7]
    new, expected = data.loc[rows], one.predict_survival(joined.loc[rows], 0.5)
    assert_allclose(results.predict_survival(new, 0.5), expected)
    assert_allclose(results.predict_survival(new, 0.5, strata=["site", "sex"]), expected)
    for strata in ("b", 1), [("b", 1)] * 2, new[["sex", "site"]]:
        found = results.predict_survival(new.drop(columns=["site", "sex"]), 0.5, strata=strata)
        assert_allclose(found, expected)
    assert results.baseline_hazard.index[0][0] == ("a", 0)
    with pytest.raises(ValueError, match="columns 'site', 'sex'"):
        results.predict_survival(new.drop(columns="sex"), 0.5)
    data.loc[0, "sex"] = np.nan
    with pytest.warns(UserWarning, match="1 of 60 rows"):
        SPARGLM("Surv(y, 1) ~ .", data, strata=["site", "sex"])


@pytest.mark.parametrize("blocks", [None, {"clinical": ["age", "bmi", "sex"]}])
def test_snv_leaves_covariates_alone(blocks, tmp_path):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(50, 30)).cumsum(axis=1), columns=1100 + np.arange(30))
    clinical = {"age": rng.normal(60, 9, 50), "bmi": rng.normal(25, 4, 50), "sex": [0, 1] * 25}
    y = 0.1 * clinical["age"] + rng.normal(size=50)
    by_hand = x.sub(x.mean(axis=1), axis=0).div(x.std(axis=1), axis=0).assign(**clinical)
    model = SPARGLM.from_arrays(y, x := x.assign(**clinical), transform="snv", blocks=blocks)
    fit(model).save(tmp_path / "fit")
    expected = fit(SPARGLM.from_arrays(y, by_hand, blocks=blocks)).predict(by_hand)
    assert_allclose(spar_glm.load(tmp_path / "fit").predict(x), expected, atol=1e-6)


def test_advice_names_only_calls_that_work():
    for family in OrderedModel, sm.Poisson, F.links.Log, F.Family:
        with pytest.raises(TypeError) as caught:
            SPARGLM("y ~ .", study(), family)
        assert "Call it" not in str(caught.value)
    results = fit(SPARGLM("y ~ .", study().assign(w=2.0), var_weights="w"))
    with pytest.raises(ValueError, match="var_weights") as caught:
        results.performance(study())
    assert "in predict" not in str(caught.value)


def assays(first, second, **options):
    anndata, mudata = pytest.importorskip("anndata"), pytest.importorskip("mudata")
    parts = {
        name: anndata.AnnData(study().iloc[:, :8].set_axis(obs.index), obs=obs)
        for name, obs in (("rna", first), ("protein", second))
    }
    return mudata.MuData(parts, **options)


def test_modalities_must_agree_on_an_annotation_and_share_their_samples():
    obs = study()[["y"]].rename(index=str).assign(batch=list("ab") * 30)
    data = assays(obs, obs.assign(batch=list("aabb") * 15))
    assert SPARGLM("y ~ .", data).nobs == 60
    with pytest.raises(ValueError, match="'batch' differs.*`rna:batch`"):
        SPARGLM("y ~ .", data, unpenalized="batch")
    assert "rna:batch[T.b]" in SPARGLM("y ~ .", data, unpenalized="`rna:batch`").exog_names
    for axis in 0, 1:
        with pytest.raises(ValueError, match="anndata.concat"):
            SPARGLM("y ~ .", cohorts := assays(obs, obs.add_prefix("b", axis=0), axis=axis))
    stacked = pytest.importorskip("anndata").concat(dict(cohorts.mod), label="cohort")
    assert SPARGLM("y ~ .", stacked).exog.shape == (120, 9)
