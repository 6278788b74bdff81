"""What the code in a formula sees: other rows, missing values, categories and float32."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm  # noqa: F401

import spar_glm
from tests.design.helpers import encoded, formula, frame, kept, names, read_encoder, write_encoder
from tests.design.test_state import reloaded

pytestmark = pytest.mark.filterwarnings("error")
GRADES = ["low", "mid", "top", "extreme"]
THIRD = np.float32(1 / 3)


def fill(x):
    return np.where(np.isnan(x), 0, x)


def high(x):
    return (x > 2) * 1.0


def strict(x):
    if x.isna().any():
        raise ValueError("no holes, please")
    return x


FUNCTIONS = {f.__name__: f for f in (fill, high, strict)}


@pytest.mark.parametrize("order", ["up", "down", "random"])
@pytest.mark.parametrize(
    "code",
    [
        *("a / a.max()", "a - a.min()", "a.rank()", "a.cumsum()", "a.cummax()", "a - np.mean(a)"),
        *("a.shift(1, fill_value=0)", "a.diff().fillna(0)", "np.sort(a)", "a.values[::-1]"),
        *("pd.qcut(a, 3)", "pd.cut(a, 3)", "pd.cut(a, 2, labels=False)", "a / len(a)"),
        *("a - a.groupby(g).transform('mean')", "g.map(g.value_counts())", "g.duplicated()"),
        *("a > a.median()", "a.clip(upper=a.quantile(0.99))", "a - a[0]", "pd.factorize(g)[0]"),
        *("a.clip(upper=a.mean() + 9 * a.std())", "center(a / a.max())", "a.index + a"),
        *(
            "a.rolling(2, min_periods=1).mean()",
            "g.astype('category').cat.codes",
            "1e9 + a / a.max()",
        ),
    ],
)
def test_code_that_looks_across_rows_is_refused(code, order):
    data = frame()
    data = data if order == "random" else data.sort_values("a", ascending=order == "up")
    with pytest.raises(ValueError, match="other rows.*standardize"):
        formula(f"y ~ I({code})", data)


def test_it_is_caught_wherever_the_extreme_row_is_and_in_every_part():
    for row in range(24):
        data = frame()
        data.loc[row, "a"] = 9
        with pytest.raises(ValueError, match="other rows.*standardize"):
            formula("y ~ I(a == a.max())", data)
    holed = frame().assign(a=lambda d: d.a.mask(d.index == 5))
    for text, fixed in [
        ("I(y / y.max()) ~ b", None),
        ("y ~ b", "I(c / c.max())"),
        ("y ~ a.fillna(a.mean())", None),
        ("y ~ a.ffill()", None),
    ]:
        with pytest.raises(ValueError, match="other rows.*standardize"):
            formula(text, holed, unpenalized=fixed, missing="mean")
    with pytest.raises(ValueError, match="other rows"):
        formula("y ~ a.shift(1)", frame())


@pytest.mark.parametrize(
    "code",
    [
        *("np.column_stack([a, b]).max(axis=1)", "np.mean([a, b], axis=0)", "g.str.len() + a"),
        *("pd.cut(a, [0, 2, 4])", "a.apply(lambda v: max(v, 2))", "g + h", "[v**2 for v in a]"),
        *("bs(a, knots=np.quantile(a, [0.5]))", "standardize(a) ** 2", "norm.cdf(a)", "a * 0"),
        *("np.exp(20 * a)", "np.sin(a.astype('float32'))", "pd.concat([a, b], axis=1).sum(axis=1)"),
    ],
)
def test_rowwise_code_is_accepted(code):
    design = formula(f"y ~ I({code})", frame())
    assert_allclose(encoded(design.encoder, frame()[3:4]), kept(design)[3:4], rtol=1e-6)


def holed():
    data = frame()
    return data.assign(a=data.a.mask(data.index < 4), b=data.b.mask(data.index.isin([3, 4])))


@pytest.mark.parametrize("missing", ["drop", "mean", "raise"])
@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("np.nan_to_num(a)", lambda d: d.a.fillna(0)),
        ("a.fillna(0)", lambda d: d.a.fillna(0)),
        ("np.where(np.isnan(a), c, a)", lambda d: d.a.fillna(d.c)),
        ("a.where(a.notna(), 0)", lambda d: d.a.fillna(0)),
        ("a.isna()", lambda d: d.a.isna()),
        ("pd.isna(a)", lambda d: d.a.isna()),
        ("I(a.fillna(3) > 2)", lambda d: d.a.fillna(3) > 2),
        ("strict(a.fillna(0))", lambda d: d.a.fillna(0)),
        ("center(a.fillna(0))", lambda d: d.a.fillna(0) - d.a.fillna(0).mean()),
        ("np.nan_to_num(center(a))", lambda d: (d.a - d.a.mean()).fillna(0)),
        ("C(h.where(a.notna()).fillna('u'))", lambda d: (d.h == "v") & d.a.notna()),
    ],
)
def test_code_that_handles_missing_values_sees_them(code, expected, missing):
    data = holed()
    design = formula(f"y ~ {code}", data, missing=missing)
    assert_allclose(kept(design)[:, 0], expected(data), atol=1e-12)
    for encoder in design.encoder, reloaded(design.encoder, FUNCTIONS):
        assert_array_equal(encoded(encoder, data), kept(design))
        assert_array_equal(encoded(encoder, data[:1]), kept(design)[:1])


@pytest.mark.parametrize(
    ("code", "dropped"),
    [
        *[(code, [0, 1, 2, 3]) for code in ("I(a > 2)", "high(a)", "strict(a)", "bs(a, df=4)")],
        ("fill(a)", [0, 1, 2, 3]),
        ("I(norm.cdf(a) > 0.98)", [0, 1, 2, 3]),
        ("a.fillna(b)", [3]),
        ("I(a.fillna(b) > 2)", [3]),
        ("np.where(a.isna(), b, a)", [3]),
        ("cr(a.fillna(b), df=3)", [3]),
        ("I(a.fillna(0) * (b > 2))", [3, 4]),
        ("a.replace(np.nan, 0):b", [3, 4]),
    ],
)
def test_other_missing_values_stay_missing(code, dropped):
    data = holed()
    with pytest.warns(UserWarning, match=f"{len(dropped)} of 24 rows have missing"):
        design = formula(f"y ~ {code}", data)
    assert_allclose(kept(design), formula(f"y ~ {code}", data.drop(dropped)).exog)
    assert np.flatnonzero(np.isnan(encoded(design.encoder, data)[:, 0])).tolist() == dropped
    assert np.isnan(encoded(design.encoder, data[3:4])).all()


def test_a_name_inside_a_function_does_not_change_the_design():
    def checked(x):
        np.isnan(x)
        return high(x)

    plain = formula("y ~ high(a)", holed(), missing="auto").exog
    assert np.isnan(plain[:4]).all()
    assert_array_equal(formula("y ~ checked(a)", holed(), missing="auto").exog, plain)


def test_a_saved_function_that_saw_missing_values_still_does():
    state = write_encoder(formula("y ~ fill(a)", frame()).encoder)
    state["exog"]["factors"][0]["variable"]["inputs"][0]["sees_missing"] = True
    assert_array_equal(encoded(read_encoder(state, FUNCTIONS), holed())[:, 0], holed().a.fillna(0))


def test_missing_values_move_no_knot():
    data = holed()
    design = formula("y ~ np.nan_to_num(bs(a, df=5))", data)
    assert_allclose(design.exog[4:], formula("y ~ bs(a, df=5)", data[4:]).exog)
    assert not design.exog[:4].any()
    assert encoded(design.encoder, data[:1]).tolist() == [[0] * 5]


def test_missing_text_and_booleans_can_be_filled():
    data = frame()
    data = data.assign(g=data.g.mask(data.index < 2), f=(data.a > 2).astype("boolean").shift(2))
    design = formula("y ~ g.fillna('none') + f.fillna(False)", data)
    assert_array_equal(kept(design)[:, -1], data.f.fillna(False).astype(float))
    assert encoded(reloaded(design.encoder), {"g": None, "f": None}).tolist() == [[0, 0, 0, 0]]


@pytest.mark.parametrize("code", ["I(grade >= 'top')", "I(grade.cat.codes // 2)"])
def test_expressions_see_the_training_categories(code):
    data = frame().assign(grade=pd.Categorical(GRADES * 6, GRADES, ordered=True))
    design = formula(f"y ~ {code}", data)
    forms = [str, "category", pd.CategoricalDtype(GRADES[::-1], ordered=True)]
    for encoder in design.encoder, reloaded(design.encoder):
        for form in forms:
            new = data[1:4].astype({"grade": str}).astype({"grade": form})
            assert encoded(encoder, new)[:, 0].tolist() == [0, 1, 1]
        assert encoded(encoder, {"grade": "extreme"}).tolist() == [[1]]
        with pytest.raises(ValueError, match="'grade' holds 'new'"):
            encoded(encoder, {"grade": "new"})


def test_text_stays_text_and_unordered_categories_may_be_new():
    design = formula("y ~ I(g >= 'q')", frame())
    new = {"g": pd.Categorical(["p", "r"], ["r", "q", "p"], ordered=True)}
    assert encoded(design.encoder, new)[:, 0].tolist() == [0, 1]
    design = formula("y ~ I(g == 'q')", frame().astype({"g": "category"}))
    assert encoded(design.encoder, {"g": ["q", "new"]})[:, 0].tolist() == [1, 0]


@pytest.mark.parametrize(
    "term",
    [
        *("(a | g)", "(a || g)", "(1 | g)", "(1 + a | g)", "(0 + a | g)", "(a - 1|g)", "(1 | g/h)"),
        *("(a | g:h)", "(np.log(a) | C(g))", "((a + b) | g)", "h:(a | g)", "b | g", "(`a` | `g`)"),
    ],
)
def test_a_bare_bar_is_a_random_effect(term):
    with pytest.raises(ValueError, match="random effect"):
        formula(f"y ~ c + {term}", frame())
    with pytest.raises(ValueError, match="random effect"):
        formula("y ~ c", frame(), unpenalized=term)


def test_a_bar_in_code_or_in_a_name_is_not():
    data = frame().assign(u=lambda d: d.a > 2, v=lambda d: d.b > 2).rename(columns={"c": "gi|7"})
    design = formula("y ~ (I(u | v) + `gi|7`) + gi|7 + (I(g == '|'))", data)
    assert_array_equal(kept(design)[:, :2], np.c_[data.u | data.v, data["gi|7"]])


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        *[(f"dose {test}", [1, 0, 0]) for test in ("== 0.1", "<= 0.1", "== np.float32(0.1)")],
        *[(f"dose == {third}", [0, 1, 0]) for third in ("1 / 3", "THIRD")],
        ("dose >= 0.7", [0, 0, 1]),
        ("dose.isin([0.1, 0.7])", [1, 0, 1]),
        ("dose.between(0.1, 0.7)", [1, 1, 1]),
        ("np.floor(10 * dose)", [1, 3, 7]),
    ],
)
def test_comparisons_on_float32(code, expected):
    doses = np.array([0.1, 1 / 3, 0.7])
    design = formula(f"y ~ I({code})", frame().assign(dose=np.tile(np.float32(doses), 8)))
    assert kept(design)[:3, 0].tolist() == expected
    for encoder in design.encoder, reloaded(design.encoder):
        for new in np.float32(doses), np.float32(doses).astype(float), doses:
            assert encoded(encoder, {"dose": new})[:, 0].tolist() == expected


def test_float32_levels():
    design = formula("y ~ C(d, Treatment(0.2))", frame().assign(d=np.float32([0.1, 0.2] * 12)))
    assert names(design) == ["C(d, Treatment(0.2))[T.0.1]"]
    assert encoded(design.encoder, {"d": [0.2, 0.1]})[:, 0].tolist() == [0, 1]


@pytest.mark.parametrize("dtype", [object, "category"])
def test_levels_that_differ_only_in_case(dtype):
    data = frame().assign(site=pd.Series([*"abcdef", "south", "SOUTH"] * 3, dtype=dtype))
    with pytest.warns(UserWarning, match=re.escape("write C(site)")) as caught:
        formula("y ~ .", data)
    assert "'SOUTH', 'south'" in str(caught[0].message)
    assert len(names(formula("y ~ C(site)", data))) == 7


@pytest.mark.parametrize("gap", ["\xa0", "  ", "\t", "\n", " \u200b"])
def test_levels_that_differ_only_in_an_inner_space(gap):
    data = frame().assign(site=["Graz", "Graz", "New York", f"New{gap}York"] * 6)
    with pytest.warns(UserWarning, match="differ only invisibly") as caught:
        formula("y ~ .", data)
    assert repr(f"New{gap}York") in str(caught[0].message)
    assert "Graz" not in str(caught[0].message)


@pytest.mark.parametrize("missing", ["drop", "mean", "raise"])
def test_a_saved_fit_predicts_the_same(tmp_path, missing):
    data = holed().assign(grade=pd.Categorical(GRADES * 6, GRADES, ordered=True))
    data["y"] = data.a.fillna(0) + 5 * (data.grade >= "top") + 0.01 * data.c
    terms = "np.nan_to_num(a) + I(grade >= 'top')"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = spar_glm.SPARGLM("y ~ c", data, unpenalized=terms, missing=missing).fit(rng=0)
    fit.save(tmp_path / "fit.spar")
    predicted = spar_glm.load(tmp_path / "fit.spar").predict(data.astype({"grade": str}))
    assert_allclose(predicted, data.y, atol=0.05)
