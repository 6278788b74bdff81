"""Classes, several responses and survival times on their way into a model."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, RidgeMember
from spar_glm.families import Cox, Multinomial
from tests.design.helpers import frame
from tests.oracles import assert_close

CODES = np.resize([2, 0, 1], 24)
DATA = frame().assign(t=np.arange(24.0) // 2, e=np.arange(24) % 4 > 0)
X = np.random.default_rng(0).normal(size=(24, 30))
SURVIVAL = DATA[["t", "e"]].to_numpy(float)
ROW = np.arange(24)


def outputs(model):
    return model._design.encoder.outputs


@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (np.array(["a", "b", "c"])[CODES], ["a", "b", "c"]),
        ((10 * CODES - 2).tolist(), [-2, 8, 18]),
        (pd.array(CODES, "Int8"), [0, 1, 2]),
        (CODES + 1.0, [1.0, 2.0, 3.0]),
        (pd.Categorical.from_codes(CODES + 1, ["unused", "z", "a", "m"]), ["z", "a", "m"]),
        (pd.Categorical(CODES / 2), [0, 0.5, 1]),
    ],
)
def test_classes_keep_their_type_and_order(labels, classes):
    by_formula = SPARGLM("k ~ a + b", DATA.assign(k=labels), Multinomial())
    for model in by_formula, SPARGLM.from_arrays(labels, X, Multinomial()):
        assert outputs(model).tolist() == classes
        assert outputs(model).dtype == pd.Index(classes).dtype
        assert_array_equal(model.endog, CODES)
        assert_array_equal(model._design.endog, np.eye(3)[CODES])


def test_classes_from_expressions():
    data = DATA.assign(dose=CODES / 2)
    for text, classes in {
        "C(g, levels=['r', 'none', 'p', 'q'])": ["r", "p", "q"],
        "C(dose)": [0, 0.5, 1],
        "I(y > 2)": [False, True],
    }.items():
        assert outputs(SPARGLM(f"{text} ~ a", data, Multinomial())).tolist() == classes


@pytest.mark.parametrize("family", [None, F.Gamma(F.links.Log())])
def test_several_responses(family):
    model = SPARGLM("y + np.log(a) ~ . - g - h", DATA, family)
    assert model.endog_names == outputs(model).tolist() == ["y", "np.log(a)"]
    assert model.exog_names == ["Intercept", "b", "c", "t", "e"]
    assert_array_equal(model.endog, np.c_[DATA.y, np.log(DATA.a)])
    assert SPARGLM("np.c_[y, a] ~ b", DATA).endog_names == ["np.c_[y, a][0]", "np.c_[y, a][1]"]


def test_several_responses_in_any_container():
    both = DATA[["y", "a"]]
    named = [both, both[::-1], both.to_dict("list"), both.to_records(index=False)]
    bare = [both.to_numpy(), both.to_numpy().tolist(), da.from_array(both.to_numpy())]
    for k, endog in enumerate(named + bare):
        model = SPARGLM.from_arrays(endog, pd.DataFrame(X))
        assert model.endog_names == (["y", "a"] if k < len(named) else ["y1", "y2"])
        assert_array_equal(model.endog, both)


@pytest.mark.parametrize(
    "response",
    [
        "Surv(t, e)",
        "Surv(t, status == 2)",
        "Surv(t, (status == 2) | (status == 3))",
        "Surv (event=status.isin([2, 3]), time=`end, in days` - 5)",
        "Surv(np.maximum(t, 0), word == 'dead, (sadly', type='right')",
    ],
)
def test_surv_implies_cox_and_leaves_its_columns_out_of_the_dot(response):
    columns = {"status": DATA.e + 1, "end, in days": DATA.t + 5, "t": DATA.t}
    columns |= {"word": np.where(DATA.e, "dead, (sadly", "alive"), "e": DATA.e}
    used = {k: v for k, v in columns.items() if any(k + end in response for end in ",)`. ")}
    used.pop("e" if response != "Surv(t, e)" else "", None)
    model = SPARGLM(f"{response} ~ .", DATA[["a", "b"]].assign(**used))
    assert (model.family, outputs(model), model.exog_names) == (Cox(), None, ["a", "b"])
    assert_array_equal(model.endog, SURVIVAL)


def test_survival_in_any_container():
    implied = [DATA[order].to_records(index=False) for order in (["t", "e"], ["e", "t"])]
    for endog in implied:
        model = SPARGLM.from_arrays(endog, X)
        assert (model.family, model.endog_names) == (Cox(), "Surv(t, e)")
        with pytest.raises(ValueError, match="only the Cox model"):
            SPARGLM.from_arrays(endog, X, F.Gaussian())
    nullable = DATA[["t", "e"]].convert_dtypes()
    for endog in *implied, SURVIVAL, SURVIVAL.tolist(), DATA[["e", "t"]], nullable:
        assert_array_equal(SPARGLM.from_arrays(endog, X, Cox("breslow")).endog, SURVIVAL)


def test_a_function_or_column_called_surv_stays_the_users():
    assert_array_equal(SPARGLM("Surv ~ a", DATA.assign(Surv=DATA.y)).endog, DATA.y)
    assert_array_equal(SPARGLM("Surv(t, e) ~ Surv", DATA.assign(Surv=DATA.y)).endog, SURVIVAL)

    def own():
        def Surv(time, event):
            return time * event

        return SPARGLM("Surv(t, e) ~ a", DATA)

    assert isinstance(own().family, F.Gaussian)
    assert_array_equal(own().endog, DATA.t * DATA.e)


def test_scikit_survivals_surv_may_be_in_scope():
    Surv = type("Surv", (), {"__module__": "sksurv.util"})
    assert callable(Surv)
    assert_array_equal(SPARGLM("Surv(t, e) ~ a", DATA).endog, SURVIVAL)


KINDS = [("g", Multinomial(), "g"), ("y + c", None, "c"), ("Surv(t, e)", None, "e")]


@pytest.mark.parametrize(("response", "family", "column"), KINDS)
def test_a_hole_in_the_response(response, family, column):
    holed = DATA.convert_dtypes().assign(**{column: lambda d: d[column].mask(ROW == 3)})
    with pytest.raises(ValueError, match=f"1 of 24 rows have missing values, in '{column}'"):
        SPARGLM(f"{response} ~ a", holed, family, missing="raise")
    with pytest.warns(UserWarning, match="dropped"):
        model = SPARGLM(f"{response} ~ a", holed, family, missing="mean")
    assert_array_equal(model.endog, SPARGLM(f"{response} ~ a", DATA.drop(3), family).endog)


def test_a_hole_in_an_array_is_named():
    both = np.where(ROW[:, None] == [-1, 3], np.nan, X[:, :2])
    with pytest.raises(ValueError, match="missing values, in 'y2'"):
        SPARGLM.from_arrays(both, X[:, 2:], missing="raise")


@pytest.mark.parametrize(("response", "family", "column"), KINDS)
def test_rows_of_weight_zero_may_hold_anything(response, family, column):
    data = DATA.astype({"e": float})
    data.loc[0, ["g", "c", "t"]] = ["unseen", np.inf, -1]
    data.loc[1, column] = np.nan
    model = SPARGLM(f"{response} ~ a + b", data, family, freq_weights=ROW > 2, missing="raise")
    alone = SPARGLM(f"{response} ~ a + b", data[3:], family)
    assert np.isnan(model.endog[:2]).all()
    assert_array_equal(model.endog[2], SPARGLM(f"{response} ~ a", DATA, family).endog[2])
    for method, options in ("fit", {}), ("fit_cv", {"cv": 2}):
        found, expected = (getattr(m, method)(n_models=2, rng=0, **options) for m in (model, alone))
        assert_close(found.fittedvalues, expected.predict(data))


@pytest.mark.parametrize(("response", "family", "column"), KINDS)
def test_validation_rows_are_coded_as_the_training_rows(response, family, column):
    design = SPARGLM(f"{response} ~ a", DATA, family)._design
    held_out = DATA[1:4].convert_dtypes()
    held_out.loc[2, column] = None
    with pytest.warns(UserWarning, match="1 of 3 validation rows"):
        _, endog = design.encoder.encode_validation(held_out, [0])
    assert_array_equal(endog, design.endog[[1, 3]])


def test_validation_responses_beside_arrays():
    def coded(endog, given, family=None):
        encoder = SPARGLM.from_arrays(endog, X, family)._design.encoder
        return encoder.encode_validation((given, X), [0])[1]

    both = DATA[["y", "a"]]
    assert_array_equal(coded(both, both[["a", "y"]]), both)
    assert_array_equal(coded(both, both.to_numpy()), both)
    assert_array_equal(coded(SURVIVAL, DATA[["e", "t"]].to_records(index=False), Cox()), SURVIVAL)
    for endog, given, family, message in [
        (both, DATA[["a", "b"]], None, "lacks 'y'"),
        (both, DATA.y, None, "1 column. The model was made with 2"),
        (DATA.y, both, None, "2 columns. The model was made with 1"),
        (CODES, CODES + 1, Multinomial(), "holds 3"),
    ]:
        with pytest.raises(ValueError, match=message):
            coded(endog, given, family)


@pytest.mark.parametrize(
    ("formula", "family", "message"),
    [
        ("lone ~ a", Multinomial(), "only one row of the class 'rare'"),
        ("y ~ a", Multinomial(), "looks continuous"),
        ("I(y * 1000 // 1) ~ a", Multinomial(), "looks continuous"),
        ("I(y > 0) ~ a", Multinomial(), "only one class"),
        ("g + h ~ a", Multinomial(), "one column of labels"),
        ("g ~ a", F.Binomial(), r"3 labels.*Multinomial\(\)"),
        ("cause ~ a", F.Binomial(), r"Multinomial\(\)"),
        ("g ~ a", None, r"Binomial\(\).*Multinomial\(\)"),
        ("y + g ~ a", None, "'g' holds labels"),
        ("y + I(0 * b) ~ a", None, r"'I\(0 \* b\)' is constant"),
        ("y + I(-b) ~ a", F.Poisson(), r"'I\(-b\)' must not be negative"),
        ("y + b + c ~ a", F.Binomial(), "3 columns"),
        ("y + np.log(b) ~ a + b", None, "'b' is also used as a predictor"),
        ("Surv(t, e) ~ a", F.Gaussian(), "only the Cox model"),
        ("Surv(t, y < 0) ~ a", None, "no events"),
        ("Surv(t - 1, e) ~ a", None, "must not be negative"),
        ("Surv(t, e + 1) ~ a", None, "R's coding.*status == 2"),
        ("Surv(t, h) ~ a", None, "0/1 or boolean.*status == 'v'"),
        ("Surv(t, cause) ~ a", None, "competing risks.*cumulative_incidence"),
        ("Surv(e, t) ~ a", None, "time comes first"),
        ("Surv(day, e) ~ a", None, "dates or durations"),
        ("Surv(g, e) ~ a", None, "must be numeric"),
        ("Surv(t, t, e) ~ a", None, "after its entry"),
        ("y + b + t + e ~ a", Cox(), "has 4 columns"),
        ("Surv(t, e, type='left') ~ a", None, "only right censoring"),
        ("Surv(t) ~ a", None, r"Write Surv\(time, event\)"),
        ("Surv(t, status=e) ~ a", None, r"Write Surv\(time, event\)"),
        ("Surv(t, e) + y ~ a", None, "whole response"),
        ("Surv(t, e) ~ a + strata(g)", None, "argument strata="),
        ("Surv(t, cause == 1) ~ a + cause", None, "'cause' is also used as a predictor"),
        ("t ~ a", Cox(), "a time and an event"),
    ],
)
def test_bad_responses(formula, family, message):
    day = pd.date_range("2020-01-01", periods=24)
    data = DATA.assign(lone=DATA.g.mask(ROW == 0, "rare"), cause=CODES, day=day)
    with pytest.raises((TypeError, ValueError), match=message):
        SPARGLM(formula, data, family)


@pytest.mark.parametrize("option", ["offset", "exposure"])
def test_classes_take_no_offset(option):
    with pytest.raises(ValueError, match="no effect under Multinomial"):
        SPARGLM("g ~ a", DATA, Multinomial(), **{option: "b"})


def test_a_response_among_the_predictors_is_found():
    with pytest.raises(ValueError, match="'e' is also a column of exog"):
        SPARGLM.from_arrays(DATA[["t", "e"]], DATA[["a", "e"]], Cox())
    with pytest.warns(UserWarning, match="same values as 'x2'"):
        SPARGLM.from_arrays(X[:, :2], np.c_[DATA.a, X[:, 1]])


def test_a_second_coding_of_the_event_is_found():
    with pytest.warns(UserWarning, match="same values as 'e'"):
        SPARGLM("Surv(t, status == 2) ~ a + e", DATA.assign(status=DATA.e + 1))


def test_predictors_in_the_place_of_the_response():
    for y in DATA.y, DATA.y.tolist(), DATA[["y"]]:
        with pytest.raises(ValueError, match="response comes before"):
            SPARGLM.from_arrays(X, y)
    many = SPARGLM.from_arrays(pd.DataFrame(X), DATA[["y", "a"]])
    assert "0 + 1 + 2 + 27 more" in repr(many)


def test_classes_that_look_alike_get_a_word():
    with pytest.warns(UserWarning, match="differ only invisibly.*'p', 'p '"):
        SPARGLM("g ~ a", DATA.assign(g=DATA.g.mask(ROW < 2, "p ")), Multinomial())


def test_validation_needs_an_event():
    with pytest.raises(ValueError, match="validation has no events"):
        SPARGLM("Surv(t, e) ~ a + b", DATA).fit(validation=DATA[~DATA.e], n_models=2)


def test_a_family_of_another_kind_is_reported_in_a_comparison():
    families = {"gamma": F.Gamma(F.links.Log()), "binomial": F.Binomial(), "cox": Cox()}
    table = SPARGLM("y + c ~ a + b", DATA).compare_families(families, cv=2, repeats=1, rng=0).table
    refused = table["note"].str.contains("cannot fit a response coded as several responses")
    assert refused.to_dict() == {"gamma": False, "binomial": True, "cox": True}


def test_a_users_member_works_in_the_units_of_several_responses():
    class LeastSquares:
        def fit(self, z, data):
            assert data.n_outputs == 2
            target = data.endog - data.offset[:, None]
            return np.linalg.lstsq(np.hstack([data.unpenalized, z]), target, rcond=None)[0]

    class Wrapped:
        def fit(self, z, data):
            return RidgeMember().fit(z, data)

    model = SPARGLM.from_arrays(DATA[["y", "a"]] * [1, 1000], X, offset=DATA.b)
    expected = model.fit(member=RidgeMember(0), threshold=0, n_models=3, rng=0).params
    for member in LeastSquares(), Wrapped():
        assert_close(model.fit(member=member, threshold=0, n_models=3, rng=0).params, expected)
