import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.design.helpers import arrays, encoded, formula, frame

TEXT = "y ~ . + center(a):h + bs(b, df=3)"


@pytest.fixture(scope="module")
def design():
    return formula(TEXT, frame())


def test_columns_are_matched_by_name(design):
    new = frame().iloc[[5, 2, 5], :0:-1].assign(extra="x")
    assert_array_equal(encoded(design.encoder, new), design.exog[[5, 2, 5]])
    assert list(design.encoder.encode(new, np.array([], dtype=int)).index) == [5, 2, 5]


@pytest.mark.parametrize("columns", [[], [0], [4], [1, 3, 7, 9]])
def test_only_the_wanted_columns_are_made(design, columns):
    new = design.encoder.encode(frame(), np.array(columns, dtype=int))
    assert_array_equal(new.exog, design.exog[:, columns])
    assert list(new.columns) == list(range(len(columns)))


def test_one_row_and_no_rows(design):
    row = frame().iloc[4]
    for new in row, row.to_dict(), [row.to_dict()]:
        assert_array_equal(encoded(design.encoder, new), design.exog[[4]])
    assert list(design.encoder.encode(row, [0]).index) == [4]
    for empty in frame().iloc[:0], pd.DataFrame(columns=frame().columns):
        assert encoded(design.encoder, empty).shape == (0, design.exog.shape[1])


def test_a_categorical_with_fewer_levels(design):
    new = frame().iloc[[2]].astype({"g": "category", "h": "category"})
    assert_array_equal(encoded(design.encoder, new), design.exog[[2]])


@pytest.mark.parametrize("label", ["a", "b", "c", "g", "h"])
def test_a_hole_reaches_only_its_own_row_and_columns(design, label):
    new = frame()
    new.loc[3, label] = None
    expected = np.array(design.exog)
    expected[3, design.encoder.exog_names.str.contains(rf"\b{label}\b")] = np.nan
    assert_array_equal(encoded(design.encoder, new), expected)
    assert_array_equal(encoded(design.encoder, new.loc[3]), expected[[3]])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (frame().drop(columns="c"), "lacks.*'c'"),
        (frame().drop(columns="g"), "lacks.*'g'"),
        (frame().assign(g="new"), "'g' holds 'new'"),
        (frame().assign(c="1,5"), "'c' must be numeric.*decimal="),
        (frame().assign(b=9), "lower_bound="),
        (np.ones((2, 10)), "must be a DataFrame"),
    ],
)
def test_errors(design, new, message):
    with pytest.raises((TypeError, ValueError), match=message):
        encoded(design.encoder, new)


def test_unwanted_columns_may_be_absent_and_are_not_read(design):
    new = frame().assign(c="text", g="new", b=np.inf)
    assert_array_equal(design.encoder.encode(new, [0]).exog, design.exog[:, :1])
    assert_array_equal(design.encoder.encode(new[["a"]], [0]).exog, design.exog[:, :1])
    with pytest.raises(ValueError, match="lacks.*'a'"):
        design.encoder.encode(new.drop(columns="a"), [0])


def test_matching_by_position():
    values = frame()[["a", "b"]].to_numpy()
    named, bare = formula("y ~ a + b", frame()).encoder, arrays(frame().y, values).encoder
    assert_array_equal(encoded(bare, frame()[["a", "b"]]), values)
    for encoder in named, bare:
        assert_array_equal(encoded(encoder, values), values)
        assert_array_equal(encoded(encoder, values[0]), values[:1])
        with pytest.raises(ValueError, match="has 3 columns.*made with 2"):
            encoded(encoder, np.ones((2, 3)))


def test_a_vector_is_the_column_of_a_model_with_one():
    encoder = formula("y ~ a", frame()).encoder
    for new in frame().a, frame().a.to_numpy():
        assert_array_equal(encoded(encoder, new), frame()[["a"]])


def test_integer_labels_match_their_text():
    data = frame().rename(columns={"a": 7})
    encoder = formula("y ~ `7`", data).encoder
    assert_array_equal(encoded(encoder, data.rename(columns=str)), data[[7]])


def test_offsets():
    data = frame()
    encode = formula("y ~ a", data, offset="b", exposure=data.c).encoder.encode
    assert_allclose(encode(data, [0], exposure=data.c[::-1]).inputs.offset, data.b + np.log(data.c))
    assert_allclose(encode(data, [0], offset=data.a, exposure=1).inputs.offset, data.a)
    with pytest.raises(ValueError, match="exposure="):
        encode(data, [0])
    with pytest.raises(ValueError, match="the column 'b', or offset="):
        encode(data[["a"]], [0], exposure=1)
    with pytest.raises(ValueError, match="made without"):
        formula("y ~ a", data).encoder.encode(data, [0], offset=data.b)


def test_a_validation_frame():
    data = frame()
    encoder = formula("h ~ a", data, coding="proportions", var_weights="b", unpenalized="g").encoder
    held_out = data.iloc[[1, 2, 3]].assign(h=["v", None, "v"])
    with pytest.warns(UserWarning, match="1 of 3 validation rows"):
        new, endog = encoder.encode_validation(held_out, [0])
        weights = new.inputs.weights
    assert_array_equal(new.exog[:, new.columns], data.loc[[1, 3], ["a"]])
    assert_array_equal(new.unpenalized, [[1, 0], [0, 0]])
    assert_array_equal(endog, [1, 1])
    assert_array_equal(weights, data.b[[1, 3]])
    with pytest.raises(ValueError, match="'h' holds 'w'"):
        encoder.encode_validation(data.assign(h="w"), [0])
    with pytest.raises(ValueError, match="'h'.*not a column"):
        encoder.encode_validation(data.drop(columns="h"), [0])


def test_a_validation_response_uses_the_training_state():
    design = formula("center(y) ~ a", frame())
    assert_array_equal(design.encoder.encode_validation(frame()[:3], [0])[1], design.endog[:3])


def test_validation_arrays():
    data = frame()
    exog, counts = data[["a", "b"]].to_numpy(), np.array([[1.0, 3.0]] * 24)
    encoder = arrays(counts, exog, coding="proportions", offset=data.c).encoder
    counts[0, 1] = np.nan
    extras = {"offset": data.c[::-1], "freq_weights": np.full(24, 2)}
    with pytest.warns(UserWarning, match="1 of 24"):
        new, endog = encoder.encode_validation((pd.DataFrame(counts), exog, extras), [1])
        weights = new.inputs.weights
    assert_array_equal(new.exog[:, new.columns], exog[1:, [1]])
    assert_array_equal(new.inputs.offset, data.c[1:])
    assert_array_equal(endog, 0.25)
    assert_array_equal(weights, 8)
    for validation, message in [
        (data, r"\(endog, exog\)"),
        ((counts, exog), "offset"),
        ((counts, exog, {"weights": 1}), "keys"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            encoder.encode_validation(validation, [1])
