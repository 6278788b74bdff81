"""A response means what it seems to, or the user is told; and advice is right when followed."""

import re

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spar_glm import SPARGLM, load
from tests.design.helpers import arrays, encoded, formula, frame, names, read_encoder, write_encoder

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

ROW = np.arange(24)
DATA = frame().assign(t=ROW // 3 + 1, e=ROW % 4 > 0, k=ROW % 3)


def survival(text, data):
    return formula(text, data, coding=None).endog


def refusal(text, data, **options):
    with pytest.raises((TypeError, ValueError)) as caught:
        formula(text, data, **options)
    return str(caught.value)


@pytest.mark.parametrize("response", ["C(k)", "C(e)", "y + C(k)"])
def test_c_around_a_numeric_response(response):
    with pytest.warns(UserWarning, match="marked as categorical.*Multinomial"):
        formula(f"{response} ~ a", DATA)


@pytest.mark.parametrize("labels", [DATA.k, DATA.k.astype(str), (ROW % 12).astype(str)])
@pytest.mark.parametrize("coding", ["numbers", "proportions"])
def test_cluster_labels_are_pointed_to_multinomial(labels, coding):
    text = refusal("k ~ a", DATA.assign(k=pd.Categorical(labels)), coding=coding)
    assert "Multinomial" in text
    assert "to_numeric" not in text


def test_a_reference_class():
    with pytest.warns(UserWarning, match="no reference class"):
        formula("C(g, Treatment('q')) ~ a", DATA, coding="classes")
    for response in "C(h, Treatment('v'))", "C(e, Treatment(True))", "C(k // 2, levels=[1, 0])":
        with pytest.warns(UserWarning, match="has no effect. Binomial models"):
            formula(f"{response} ~ a", DATA, coding="proportions")
    design = formula("C(h, levels=['u', 'v']) ~ a", DATA, coding="proportions")
    assert_array_equal(design.endog, DATA.h == "v")


def test_one_outcome_in_two_columns():
    assert_array_equal(formula("e + I(~e) ~ a", DATA, coding="proportions").endog, DATA.e)
    assert "model of its own" in refusal("e + h ~ a", DATA, coding="proportions")


@pytest.mark.parametrize(
    ("response", "copy", "coding"),
    [
        ("y", DATA.y, "numbers"),
        ("np.log(y)", DATA.y, "numbers"),
        ("e", ~DATA.e, "proportions"),
        ("e", np.where(DATA.e, "dead", "living"), "proportions"),
        ("Surv(t, e)", np.where(DATA.e, "dead", "living"), None),
        ("g", DATA.g, "classes"),
        ("k", DATA.k, "classes"),
    ],
)
def test_a_copy_of_the_response_and_the_advice_for_it(response, copy, coding):
    data = DATA[["a", *re.findall(r"\b[a-z]\b", response)]].assign(twin=copy)
    with pytest.raises(ValueError, match="same values as 'twin.*'- twin'"):
        formula(f"{response} ~ .", data, coding=coding)
    assert names(formula(f"{response} ~ . - twin", data, coding=coding)) == ["a"]


def test_advice_on_groups_suits_the_place_of_the_term():
    for text, unpenalized, advice in [
        ("y ~ a + g", None, "'- g'"),
        ("y ~ a", "g", "out of unpenalized="),
        ("y ~ a:g", None, "remove whatever uses 'g'"),
    ]:
        with pytest.warns(UserWarning, match=advice):
            formula(text, DATA, unpenalized=unpenalized).groups("g")


def test_other_advice():
    text = refusal("y ~ a + (1 | g)", DATA)
    assert "groups=" in text
    assert "unpenalized" not in text
    assert "'- y'" not in refusal("y ~ a", DATA.assign(y=np.nan))


@pytest.mark.parametrize(
    ("values", "advised"),
    [
        (["Deceased", "Living"], ["Deceased"]),
        (["alive", "dead"], ["dead"]),
        (["censored", "uncensored"], ["uncensored"]),
        (["0:LIVING", "1:DECEASED", "[Not Available]"], ["1:DECEASED"]),
        (["DiseaseFree", "Recurred", "unknown", ""], ["Recurred"]),
        (["no", "yes"], ["no", "yes"]),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_advice_for_an_event_in_words(values, advised, dtype):
    data = DATA.assign(s=pd.Series(np.resize(values, 24), dtype=dtype))
    text = refusal("Surv(t, s) ~ a", data, coding=None)
    assert re.findall(r"== '(.*?)'", text) == advised
    assert "Competing" not in text
    assert ("na_values" in text) == (len(values) > 2)


def test_a_marker_that_would_count_as_an_outcome():
    data = DATA.assign(s=np.resize(["dead", "alive", "[Not Available]"], 24))
    for response, coding in ("Surv(t, s == 'dead')", None), ("s", "classes"):
        with pytest.raises(ValueError, match="Not Available.*as a known outcome"):
            formula(f"{response} ~ a", data, coding=coding)
    assert "Multinomial" not in refusal("s ~ a", data, coding="proportions")
    signs = formula("s ~ a", DATA.assign(s=["+", "-"] * 12), coding="proportions")
    assert signs.encoder.success == "-"


def test_numbers_as_text_in_a_categorical():
    for values in ["[Not Available]", *map(str, range(50, 57))], [*map(str, range(50, 62))]:
        with pytest.raises(ValueError, match=r"'age' .*numbers.*C\(age\)"):
            formula("y ~ age", DATA.assign(age=pd.Categorical(np.resize(values, 24))))
    for values in ["1", "2", "3+"], [*map(str, range(12))]:
        design = formula("y ~ s", DATA.assign(s=pd.Categorical(np.resize(values, 24))))
        assert len(names(design)) == len(values) - 1


@pytest.mark.parametrize("response", ["Surv(t, 1)", "Surv(t + 0 * k, event=True)"])
def test_an_event_in_every_row(response):
    assert_array_equal(survival(f"{response} ~ a", DATA), np.c_[DATA.t, np.ones(24)])
    with pytest.warns(UserWarning, match="1 of 24 rows"):
        assert len(survival(f"{response} ~ a", DATA.assign(t=DATA.t.mask(ROW == 0)))) == 23


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_times_lose_their_rounding_errors(dtype):
    tenths, start = ROW // 3 / 10, ROW * 7 % 11 * 0.7
    data = DATA.assign(t=dtype(tenths), start=dtype(start), end=dtype(start + tenths))
    data = data.assign(span=data.end - data.start, wide=data.t.astype(float))
    for time in "t", "span", "wide", "end - start":
        assert_array_equal(survival(f"Surv({time}, e) ~ a", data)[:, 0], tenths)
    by_arrays = arrays(data[["span", "e"]], data[["a"]], coding="survival")
    assert_array_equal(by_arrays.endog[:, 0], tenths)


def test_times_without_few_decimals_are_tied_too():
    years = (DATA.t / 365.25 + (2015 + DATA.a)) - (2015 + DATA.a)
    time = survival("Surv(t, e) ~ a", DATA.assign(t=years + ROW * 1e-15))[:, 0]
    assert len(set(time)) == 8
    assert_allclose(time, DATA.t / 365.25, rtol=1e-9)


@pytest.mark.parametrize(
    "time", [1_700_000_000_000 + ROW, np.exp(DATA.a * 20 - 40), DATA.t + 1e-6 * ROW / 7]
)
def test_distinct_times_stay_as_they_are(time):
    assert_array_equal(survival("Surv(t, e) ~ a", DATA.assign(t=time))[:, 0], time)


@pytest.mark.parametrize(
    "time", ["(end - start).dt.days", "t.apply(lambda v: v)", "own(t)", "pd.to_numeric(t)"]
)
def test_code_in_the_response_does_not_block_saving(time, tmp_path):
    def own(values):
        return values

    data = DATA.assign(start=pd.Timestamp("2020-01-01"))
    data["end"] = data.start + pd.to_timedelta(data.t, unit="D")
    SPARGLM(f"Surv({time}, e) ~ a + b", data).fit(cv=2, n_models=2, rng=0).save(
        tmp_path / "fit.spar"
    )
    expected = SPARGLM("Surv(t, e) ~ a + b", data).fit(cv=2, n_models=2, rng=0)
    curves = [r.predict_survival(data, [2, 5]) for r in (load(tmp_path / "fit.spar"), expected)]
    assert_allclose(*curves)


@pytest.mark.parametrize(
    "terms",
    [
        *("cr(a, df=3)", "cc(a, df=3) + cr(b, df=4)", "bs(a, df=4, include_intercept=True)"),
        *("h * cr(a, df=3)", "b:cr(a, df=3)", "te(cr(a, df=3), cr(b, df=3))"),
    ],
)
def test_an_unpenalised_spline_spans_what_patsys_does(terms):
    model = SPARGLM("y ~ c", DATA, unpenalized=terms)
    own, theirs = np.c_[np.ones(24), model._design.unpenalized], patsy.dmatrix(terms, DATA)
    ranks = [np.linalg.matrix_rank(m, 1e-8) for m in (own, theirs, np.c_[own, theirs])]
    assert ranks == [own.shape[1]] * 3
    new = read_encoder(write_encoder(model._design.encoder)).encode(DATA, [0])
    assert_allclose(new.unpenalized, own[:, 1:])


@pytest.mark.parametrize(
    "term",
    [
        *("bs(a, df=10**9)", "cr(a, df=10**5)", "cc(a, df=10**5)", "bs(a, degree=10**6)"),
        "te(cr(a, df=200), cr(b, df=200))",
    ],
)
def test_a_spline_has_a_limit(term):
    assert "the limit is 2,000" in refusal(f"y ~ {term}", DATA)


def test_the_terms_have_a_limit_together(monkeypatch):
    monkeypatch.setattr("spar_glm._design.training.draft.MOST_CELLS", 24 * 8)
    assert encoded(formula("y ~ (a + b):g", DATA).encoder, DATA).shape == (24, 6)
    for text in "y ~ (a + b + c):g", "y ~ bs(a, df=4) + bs(b, df=5)":
        assert "would make 9 columns, and the limit for these rows is 8" in refusal(text, DATA)
