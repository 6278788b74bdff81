import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.design.helpers import arrays, formula, frame, names

PATTERN = np.array([1, 0, 0] * 8)


@pytest.mark.parametrize(
    ("values", "success"),
    [
        (PATTERN, "1"),
        (PATTERN * 1.0, "1"),
        (PATTERN == 1, "True"),
        (pd.array(PATTERN == 1, dtype="boolean"), "True"),
        (PATTERN + 1, "2"),
        (2 * PATTERN - 1, "1"),
        (np.where(PATTERN, "yes", "no"), "yes"),
        (pd.Categorical(np.where(PATTERN, "case", "control"), ["x", "control", "case"]), "case"),
        (pd.Categorical(PATTERN, [1, 0]), "1"),
        (PATTERN.tolist(), "1"),
    ],
)
def test_two_classes(values, success):
    data = frame().assign(y=values)
    for design in (
        formula("y ~ .", data, coding="proportions"),
        arrays(values, data[["a"]], coding="proportions"),
    ):
        assert_array_equal(design.endog, PATTERN)
        assert design.encoder.success == success


def test_classes_from_expressions():
    data = frame()
    assert_array_equal(formula("I(g == 'p') ~ a", data, coding="proportions").endog, PATTERN)
    assert formula("C(h, levels=['v', 'u']) ~ a", data, coding="proportions").encoder.success == "u"


def test_proportions_with_weights():
    design = formula(
        "y ~ .", frame().assign(y=PATTERN / 4, n=4), coding="proportions", var_weights="n"
    )
    assert design.encoder.success is None
    assert_array_equal(design.endog, PATTERN / 4)
    assert_array_equal(design.inputs.var_weights, 4)


def test_successes_and_failures():
    data = frame().assign(s=[0, 1, 3] * 8, f=[0, 3, 0] * 8)
    weights = np.full(24, 2)
    by_formula = formula("s + f ~ . - g - h", data, coding="proportions", var_weights=weights)
    by_arrays = arrays(data[["s", "f"]], data[["a"]], coding="proportions", var_weights=weights)
    for design in by_formula, by_arrays:
        assert_allclose(design.endog[:3], [0, 0.25, 1])
        assert_allclose(design.inputs.var_weights[:3], [0, 8, 6])
        assert design.encoder.endog_name == "s + f"
    assert names(by_formula) == ["y", "a", "b", "c"]


@pytest.mark.parametrize(
    ("text", "binomial", "message"),
    [
        ("g ~ a", True, "3 labels"),
        ("one ~ a", True, "only one class"),
        ("y ~ a", True, "from 0 to 1"),
        ("y + I(-b) ~ a", True, "negative"),
        ("h ~ a", False, "labels.*Binomial"),
        ("comma ~ a", False, "decimal="),
        ("np.log(y - 2) ~ a", False, "NaN or infinity"),
    ],
)
def test_bad_responses(text, binomial, message):
    with pytest.raises(ValueError, match=message):
        formula(
            text,
            frame().assign(one="x", comma=["1,5", "2"] * 12),
            coding="proportions" if binomial else "numbers",
        )


@pytest.mark.parametrize(
    ("option", "value"),
    [("var_weights", -1), ("freq_weights", np.inf), ("exposure", 0), ("offset", -np.inf)],
)
def test_bad_vectors(option, value):
    with pytest.raises(ValueError, match=f"{option}='w' must be finite.*positions 23"):
        formula("y ~ .", frame().assign(w=[1] * 23 + [value]), **{option: "w"})


def test_zero_weights_are_kept_and_missing_ones_dropped():
    with pytest.warns(UserWarning, match="1 of 24.*freq_weights"):
        design = formula("y ~ .", frame(), freq_weights=[None, 0] + [2] * 22)
    assert_array_equal(design.inputs.freq_weights, [0] + [2] * 22)


def test_series_are_aligned_by_label():
    data = frame()
    assert_array_equal(formula("y ~ a", data, offset=data.b[::-1]).inputs.offset, data.b)
    design = arrays(data.y[::-1], data[["a"]], unpenalized=data[["b", "c"]][::-1])
    assert_array_equal(design.endog, data.y)
    assert_array_equal(design.unpenalized, data[["b", "c"]])
    assert_array_equal(design.groups(data.g[::-1]), [0, 1, 2] * 8)
    repeated = data.set_axis([0, 1] * 12)
    assert_array_equal(formula("y ~ a", repeated, offset=repeated.b).inputs.offset, data.b)


@pytest.mark.parametrize(
    ("offset", "message"),
    [
        (frame().b.set_axis(range(1, 25)), "does not line up.*24"),
        (frame().b.set_axis([0, 1] * 12), "does not line up"),
        (np.ones(23), "23 rows"),
        (np.ones((24, 2)), "single vector"),
        (["x"] * 24, "numeric"),
        (0.5, "must be an array"),
        ("bb", "Did you mean 'b'"),
        ("y", "response"),
    ],
)
def test_vectors_that_do_not_fit(offset, message):
    with pytest.raises((TypeError, ValueError), match=message):
        formula("y ~ a", frame(), offset=offset)


def test_groups():
    data = frame().assign(site=np.arange(24) // 12, y=lambda d: d.y.where(d.index > 0))
    with pytest.warns(UserWarning, match="dropped"):
        design = formula("y ~ . - h", data)
    assert_array_equal(design.groups("site"), data.site[1:])
    assert_array_equal(design.groups("h"), data.h[1:] == "v")
    assert_array_equal(design.groups([None] + ["a"] * 11 + ["b"] * 12), data.site[1:])
    for spec, message in (["a", np.nan] * 12, "missing"), ([1] * 23, "23 rows"), ("x", "column"):
        with pytest.raises(ValueError, match=message):
            design.groups(spec)


def test_trials_are_kept_apart_from_the_weights():
    data = frame().assign(s=PATTERN, f=np.arange(24) % 4, w=2.0)
    design = formula("s + f ~ a", data, coding="proportions", var_weights="w")
    assert_array_equal(design.inputs.trials, data.s + data.f)
    assert_array_equal(design.inputs.var_weights, 2 * design.inputs.trials)
    assert_array_equal(formula("y ~ a", data, var_weights="w").inputs.trials, np.ones(24))


@pytest.mark.parametrize("missing", ["drop", "raise", "mean"])
def test_the_response_sees_its_own_missing_values(missing):
    data = frame().assign(s=np.where(PATTERN, 2, np.nan), f=np.arange(24) % 4)
    assert_array_equal(formula("s.fillna(0) ~ a", data, missing=missing).endog, 2 * PATTERN)
    design = formula("s.fillna(0) + f ~ a", data, coding="proportions", missing=missing)
    assert_array_equal(design.inputs.var_weights, 2 * PATTERN + data.f)


def test_a_response_that_looks_across_rows_is_refused():
    with pytest.raises(ValueError, match="depends on the other rows"):
        formula("I(y > y.median()) ~ a", frame(), coding="proportions")
