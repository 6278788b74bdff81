import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spar_glm import SPARGLM
from tests.design.helpers import encoded, formula, frame, kept, names

WHOLE = np.random.default_rng(0).integers(0, 100, (12, 3))


@pytest.mark.parametrize(
    "dtype",
    ["float32", "int8", "uint64", "Int16", "Float64", "double[pyarrow]", "Sparse[float]", object],
)
def test_numeric_containers(dtype):
    if "pyarrow" in str(dtype):
        pytest.importorskip("pyarrow")
    data = pd.DataFrame(WHOLE, columns=["y", "a", "b"]).astype(dtype)
    design = formula("y ~ . + I(a ** 2) + I(a - b) + a:b", data)
    y, a, b = WHOLE.T
    assert_array_equal(design.endog, y)
    assert_array_equal(design.exog, np.c_[a, b, a**2, a - b, a * b])
    assert_array_equal(encoded(design.encoder, data), design.exog)


def polars_frame(data):
    return pytest.importorskip("polars").DataFrame(data.to_dict("list"))


def arrow_frame(data):
    pytest.importorskip("pyarrow")
    return data.convert_dtypes(dtype_backend="pyarrow")


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.convert_dtypes,
        arrow_frame,
        polars_frame,
        lambda data: data.astype(object),
        lambda data: data.astype({"g": "category"}),
        lambda data: data.to_dict("list"),
        lambda data: data.to_dict("series"),
        lambda data: data.to_dict("records"),
        lambda data: data.to_records(index=False),
        lambda data: data.assign(a=data.a.map(Decimal)),
        lambda data: data.set_index(pd.MultiIndex.from_frame(data[["g", "h"]])),
    ],
)
def test_frame_containers(convert):
    data = frame().assign(flag=lambda d: d.a > 2)
    design = formula("y ~ .", convert(data))
    expected = np.c_[data[["a", "b", "c"]], data.g == "q", data.g == "r", data.h == "v", data.flag]
    assert names(design) == ["a", "b", "c", "g[T.q]", "g[T.r]", "h[T.v]", "flag"]
    assert_array_equal(design.exog, expected)
    assert_array_equal(encoded(design.encoder, convert(data)), expected)


def test_polars_enums_keep_their_order():
    pl = pytest.importorskip("polars")
    data = polars_frame(frame()).with_columns(pl.col("h").cast(pl.Enum(["v", "u"])))
    assert formula("h ~ a", data, coding="proportions").encoder.success == "u"


def test_booleans_are_numbers_in_arithmetic_and_truth_values_in_logic():
    data = frame().assign(s=lambda d: d.a > 2, t=lambda d: d.b > 2)
    design = formula("y ~ I(s + t) + I(s & ~t)", data)
    assert_array_equal(design.exog, np.c_[1 * data.s + data.t, data.s & ~data.t])


@pytest.mark.parametrize("dtype", [np.int8, np.float32])
def test_narrow_frames_stay_narrow(dtype):
    data = pd.DataFrame(WHOLE.astype(dtype)).assign(y=np.sin(np.arange(12)), h=list("uv") * 6)
    assert formula("y ~ .", data).exog.dtype == dtype


@pytest.mark.parametrize("text", ["y ~ a + b + c", "y ~ .", "y ~ a"])
def test_later_edits_of_the_frame_do_not_reach_the_design(text):
    data = frame().assign(w=1.0, site=np.arange(24) // 6)
    design = formula(text, data, var_weights="w", unpenalized="h")
    exog, before = design.exog, formula(text, data.copy(), unpenalized="h + w").exog.copy()
    data.iloc[:, :4] = 0.0
    data.loc[:, "w"] = 5.0
    data.loc[:, "site"] = 0
    assert_array_equal(exog, before)
    assert_array_equal(design.endog, frame().y)
    assert_array_equal(design.inputs.var_weights, 1)
    assert_array_equal(design.groups("site"), np.arange(24) // 6)


def test_a_frame_in_one_block_is_copied():
    data = pd.DataFrame(WHOLE / 2, columns=["y", "a", "b"])
    assert not np.shares_memory(formula("y ~ .", data).exog, data.to_numpy())


def test_categories_keep_their_order_and_lose_unused_levels():
    data = frame()
    data["g"] = pd.Categorical(data.g, ["unused", "r", "q", "p"])
    assert names(formula("y ~ g", data)) == ["g[T.q]", "g[T.p]"]


def test_a_text_column_with_one_level_is_a_constant_column():
    design = formula("y ~ a + g", frame().assign(g="p"))
    assert names(design) == ["a", "g[p]"]
    assert_array_equal(design.exog[:, 1], 1)


def test_a_thousand_genotype_columns():
    calls = np.random.default_rng(0).choice(["AA", "AB", "BB"], (60, 1000))
    design = formula("y ~ .", pd.DataFrame(calls).assign(y=np.arange(60)))
    assert_array_equal(design.exog[:, ::2], calls == "AB")
    assert_array_equal(design.exog[:, 1::2], calls == "BB")
    assert names(design)[-1] == "999[T.BB]"


@pytest.mark.parametrize("odd", ["1,5", "<0.01", "n/a", " 2.5", "1 234", "5%", "#DIV/0!"])
def test_text_that_is_mostly_numbers(odd):
    data = frame().assign(x=["1", "2.5", odd] * 8)
    with pytest.raises(ValueError, match=f"'x'.*'{odd}'.*decimal=.*na_values=.*C\\(x\\)"):
        formula("y ~ .", data)
    assert len(names(formula("y ~ . + C(x) - g - h", data))) == 5
    with pytest.raises(ValueError, match="decimal="):
        formula("y ~ np.log(x)", data)


@pytest.mark.parametrize(
    "values",
    [
        [f"id{i}" for i in range(24)],
        pd.date_range("2020-01-01", periods=2).repeat(12),
        pd.date_range("2020-01-01", periods=2, tz="UTC").repeat(12),
        pd.period_range("2020-01", periods=2, freq="M").repeat(12),
        pd.to_timedelta([1, 2] * 12, unit="D"),
        ["2020-01-31", "1/2/2020"] * 12,
    ],
)
def test_identifiers_and_dates(values):
    data = frame().assign(x=values)
    with pytest.raises(ValueError, match="'- x'"):
        formula("y ~ .", data)
    assert names(formula("y ~ . - x", data)) == names(formula("y ~ .", frame()))


def test_many_bad_columns_are_counted():
    data = pd.DataFrame([["1,5"] * 50, ["2,5"] * 50] * 5).assign(y=np.arange(10))
    with pytest.raises(ValueError, match="1, 2, 3, 4, 5 and 44 more"):
        formula("y ~ .", data)


def test_levels_that_differ_by_spaces_warn():
    with pytest.warns(UserWarning, match="'u', 'u '"):
        formula("y ~ .", frame().assign(h=["u", "u ", "v"] * 8))


@pytest.mark.parametrize(
    ("values", "message"),
    [([1j] * 24, "complex"), ([[1]] * 24, "lists"), ([np.inf] + [1] * 23, "infinite")],
)
@pytest.mark.parametrize("text", ["y ~ .", "y ~ x:a", "x ~ a"])
def test_unusable_values(values, message, text):
    with pytest.raises((TypeError, ValueError), match=f"(?=.*'x').*{message}"):
        formula(text, frame().assign(x=values))


def test_repeated_labels():
    with pytest.raises(ValueError, match="repeated column labels: 'a'"):
        formula("y ~ .", frame().rename(columns={"b": "a"}))


@pytest.mark.parametrize(
    ("csv", "message"),
    [
        (frame().to_csv(index=False, sep=";"), "Its columns are 'y;a;b"),
        (" " + frame().to_csv(index=False), "Did you mean ' y'"),
        ("ï»¿" + frame().to_csv(index=False), "Did you mean 'ï»¿y'"),
        (frame().to_csv(index=False).replace("\n", ",,\n"), "'Unnamed: 6', 'Unnamed: 7'.*dropna"),
    ],
)
def test_misread_files(csv, message):
    with pytest.raises(ValueError, match=message):
        formula("y ~ .", pd.read_csv(io.StringIO(csv)))


def with_holes():
    data = frame().set_axis(range(100, 124))
    for row, label in enumerate(["y", "a", "b", "g"]):
        data.loc[100 + row, label] = None
    return data


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, pd.DataFrame.convert_dtypes, arrow_frame])
def test_rows_are_dropped_before_transforms_learn(convert):
    with pytest.warns(UserWarning, match="4 of 24 rows.*'y', 'a', 'g', 'b'.*20 remain"):
        design = formula("y ~ center(a) + b + g", convert(with_holes()))
    rest = frame().iloc[4:]
    assert_allclose(kept(design)[:, :2], np.c_[rest.a - rest.a.mean(), rest.b])
    assert_array_equal(design.endog, rest.y)
    assert_array_equal(design.exog_rows, range(4, 24))
    assert list(design.index) == list(range(104, 124))
    assert not np.isnan(kept(design)).any()


@pytest.mark.filterwarnings("error")
def test_holes_in_unused_columns_do_not_count():
    assert formula("c ~ h", with_holes()).exog_rows is None


def test_mean_leaves_numeric_holes_and_drops_the_others():
    with pytest.warns(UserWarning, match="2 of 24 rows.*'y', 'g'"):
        design = formula("y ~ center(a) + b + b:C(g)", with_holes(), missing="mean")
    rest = with_holes().drop([100, 103])
    expected = np.c_[rest.a - rest.a.mean(), rest.b, rest.b.fillna(rest.b.mean()) * (rest.g == "q")]
    assert_allclose(kept(design)[:, :3], expected)
    assert np.isnan(kept(design)).any()


def test_mean_with_nullable_booleans():
    data = frame().assign(s=pd.array([None, True, False] * 8, dtype="boolean"))
    assert_array_equal(formula("y ~ s", data, missing="mean").exog[:3, 0], [np.nan, 1, 0])


def test_missing_errors():
    with pytest.raises(ValueError, match="4 of 24 rows"):
        formula("y ~ .", with_holes(), missing="raise")
    with pytest.raises(ValueError, match="missing must be one of"):
        SPARGLM("y ~ .", frame(), missing="none")
    with pytest.raises(ValueError, match='too few rows.*missing="mean"'):
        formula("y ~ .", frame().assign(a=[np.nan] * 20 + [1] * 4))
    with pytest.raises(ValueError, match='response is the same.*missing="mean"'):
        formula("h ~ .", frame().assign(a=[np.nan, 1] * 12), coding="proportions")
    only_in_a_dropped_row = with_holes().assign(c=[1] + [np.nan] * 23)
    with pytest.raises(ValueError, match="Every value is missing in 'c'"):
        formula("y ~ .", only_in_a_dropped_row, missing="mean")
    with pytest.raises(ValueError, match="no rows"):
        formula("y ~ .", frame().iloc[:0])


def test_labels_with_one_hash_stay_apart():
    data = frame().rename(columns={"a": -1, "b": -2})
    design = formula("y ~ Q(-2) + Q(-1)", data)
    assert_array_equal(design.exog, data[[-2, -1]])
    assert_array_equal(encoded(design.encoder, data), design.exog)
