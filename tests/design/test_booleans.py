"""Code that takes booleans as truth values, or chooses between columns."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.design.helpers import encoded, formula, frame, kept, names, read_encoder, write_encoder

DATA = frame().assign(s=lambda d: d.a > 2, t=lambda d: d.b > 2)
PICKED = np.where(DATA.s, DATA.a, DATA.b)
APART = DATA.assign(a=DATA.a.where(DATA.s), b=DATA.b.mask(DATA.s))


def pick(a, b, flag):
    return np.where(~flag, b, a)


def overwrite(a, b, flag):
    b[flag] = a[flag]
    return b


FUNCTIONS = {"pick": pick, "overwrite": overwrite}
FUNCTIONS["np.invert"], FUNCTIONS["np.select"] = np.invert, np.select
CHOICES = ["np.where(s, a, b)", "np.where(~s, b, a)", "a.where(s, b)", "b.mask(s, a)"]
CHOICES += ["np.where(np.invert(s), b, a)", "pick(a.fillna(0), b.fillna(0), s)"]
CALLS = ["pick(a, b, s)", "overwrite(a, b, s)", "np.select([s], [a], b)"]
CALLS += ["I(pick(a, b, s) + (s + s) - 2 * s)", "np.exp(pick(np.log(a), np.log(b), s))"]


@pytest.mark.parametrize(
    ("code", "data"),
    [*product(CALLS, [DATA]), *product(CHOICES, [APART.astype({"s": "boolean"}), APART])],
)
def test_a_choice_between_two_columns(code, data):
    design = formula(f"y ~ {code}", data, missing="raise")
    assert_allclose(kept(design)[:, 0], PICKED)
    assert_allclose(formula(f"{code} ~ c", data, missing="raise").endog, PICKED)
    for encoder in design.encoder, read_encoder(write_encoder(design.encoder), FUNCTIONS):
        for new in data, data.astype({"s": int}), data.astype({"s": object}):
            assert_allclose(encoded(encoder, new)[:, 0], PICKED)


@pytest.mark.parametrize("code", ["a.where(s, b)", "np.where(s, a, b)"])
def test_a_row_is_missing_if_its_flag_or_its_choice_is(code):
    data = APART.astype({"s": "boolean"})
    data.loc[0, "s"], data.loc[1, ["a", "b"]] = pd.NA, np.nan
    with pytest.warns(UserWarning, match="2 of 24 rows"):
        design = formula(f"y ~ {code}", data)
    assert_allclose(encoded(design.encoder, data)[:, 0], [np.nan, np.nan, *PICKED[2:]])


@pytest.mark.parametrize("code", ["np.where(a > 2, c, a)", "np.where(t, a > 2, c)"])
def test_a_compared_column_is_needed_in_every_row(code):
    with pytest.warns(UserWarning, match="dropped"):
        assert_array_equal(formula(f"y ~ {code}", APART).rows, np.flatnonzero(DATA.s))


def test_a_choice_between_two_dates():
    start, days = pd.Timestamp("2020-01-01"), np.arange(24)
    end = pd.Series(start + pd.to_timedelta(days, unit="D"))
    data = DATA.assign(start=start, died=end.where(DATA.s), seen=end.mask(DATA.s))
    for time in "(died.where(s, seen) - start)", "(np.where(s, died, seen) - start)":
        design = formula(f"Surv({time}.dt.days, s) ~ c", data, coding=None, missing="raise")
        assert_array_equal(design.endog, np.c_[days, DATA.s])


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("I(s + t)", 1 * DATA.s + DATA.t),
        ("I(s - t)", 1 * DATA.s - DATA.t),
        ("I(s + t + ~s)", 1 + DATA.t),
        ("np.exp(s)", np.exp(1.0 * DATA.s)),
        ("I(s)", DATA.s),
        ("s.map({True: 5, False: 2})", 2 + 3 * DATA.s),
    ],
)
def test_booleans_in_arithmetic_stay_numbers(code, expected):
    design = formula(f"y ~ {code}", DATA)
    assert "[T." not in names(design)[0]
    assert_allclose(kept(design)[:, 0], expected)


def test_a_flag_that_is_constant_in_training():
    encoder = formula("y ~ pick(a, b, s)", DATA.assign(s=False)).encoder
    assert_allclose(encoded(encoder, DATA)[:, 0], PICKED)
    with pytest.raises(ValueError, match="'s' holds 2"):
        encoded(encoder, DATA.assign(s=2))


def test_older_files_give_integers_to_a_function_as_they_did():
    state = write_encoder(formula("y ~ pick(a, b, s)", DATA).encoder)
    variable = state["exog"]["factors"][0]["variable"]
    variable["inputs"] = [each | {"dtype": "number"} for each in variable["inputs"]]
    assert_array_equal(encoded(read_encoder(state, FUNCTIONS), DATA)[:, 0], DATA.b)
