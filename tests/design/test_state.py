import copy
import datetime
import json
import pickle
from decimal import Decimal

import numpy as np
import numpy as other_alias  # noqa: F401
import pandas as pd
import patsy
import pytest
from numpy import log1p  # noqa: F401
from numpy.testing import assert_array_equal

from spar_glm._storage.migrations import encoder_from_1, encoder_from_2, encoder_from_3
from tests.design.helpers import arrays, encoded, formula, frame, names, read_encoder, write_encoder

KNOTS = np.array([1.5, 2.5])
SHIFT = 2
BOUNDS = {"lower": 1.5, "upper": 2.5}
CONTRAST = patsy.Treatment("q")
CODES = {"u": 1.0, "v": 4.0}
RICH = (
    "center(y) ~ . + standardize(a) + bs(b, knots=KNOTS) + other_alias.log(c + SHIFT) + log1p(a)"
    " + te(cr(a, df=3), cc(b, df=3), constraints='center') + cr(c, df=3, constraints='center')"
    " + C(g, CONTRAST):a + np.where(h == 'u', a.clip(1, 2), np.pi)"
)


def through_json(state):
    text = json.dumps(state, allow_nan=False, default=lambda array: {"array": array.tolist()})
    return json.loads(text, object_hook=lambda d: np.array(d["array"]) if "array" in d else d)


def reloaded(encoder, functions=None):
    return read_encoder(through_json(write_encoder(encoder)), functions)


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def twice(x):
    return 2 * x


class Lowest:
    def memorize_chunk(self, x):
        self.low = np.longdouble(x.min()) / 3

    def memorize_finish(self):
        pass

    def transform(self, x):
        return np.asarray(x) - self.low


lowest = patsy.stateful_transform(Lowest)


@pytest.mark.parametrize("restore", [reloaded, pickled, copy.deepcopy])
def test_round_trips_are_exact(restore):
    data = frame().assign(t=2.0)
    design = formula(RICH, data, exposure="t", unpenalized="center(b)")
    encoder = restore(design.encoder)
    new, endog = encoder.encode_validation(data, np.arange(encoder.n_exog))
    assert_array_equal(new.exog, design.exog)
    assert_array_equal(new.unpenalized, design.unpenalized)
    assert_array_equal(new.inputs.offset, design.inputs.offset)
    assert_array_equal(endog, design.endog)
    assert list(encoder.exog_names) == names(design)
    assert encoder.formula == RICH


@pytest.mark.parametrize("restore", [pickled, copy.deepcopy])
@pytest.mark.parametrize("text", ["y ~ a + b", "y ~ twice(a) + lowest(b) + h.map(CODES)"])
def test_designs_can_be_copied(restore, text):
    design = formula(text, frame())
    restored = restore(design)
    assert_array_equal(restored.exog, design.exog)
    assert_array_equal(encoded(restored.encoder, frame()[:2]), design.exog[:2])
    if restore is copy.deepcopy or "h.map" in text:  # a pickle lacks the columns left out
        assert_array_equal(restored.groups("h"), [0, 1] * 12)


def test_no_training_rows_are_kept():
    sizes = []
    for n in 24, 2400:
        z = np.arange(n)  # noqa: F841
        sizes.append(len(pickle.dumps(formula(RICH + " + I(z)", frame(n)).encoder)))
    assert sizes[1] < sizes[0] + 100


def test_constants_are_copied_when_the_model_is_made():
    weights = [2.0]
    design = formula("y ~ I(a * weights[0])", frame())
    weights[0] = 3.0
    assert_array_equal(encoded(reloaded(design.encoder), frame())[:, 0], 2 * frame().a)


@pytest.mark.parametrize(
    "values",
    [
        [1, 2],
        [0.5, np.inf],
        ["1", 1],
        [("a", 1), ("b", 2)],
        [b"a", b"b"],
        list(pd.date_range("2020-01-01", periods=2, tz="Europe/Vienna")),
        list(pd.period_range("2020-01", periods=2, freq="M")),
        list(pd.to_timedelta([1, 2], unit="D")),
        list(pd.interval_range(0, 2)),
        [datetime.date(2020, 1, 1), Decimal("1.5")],
    ],
)
def test_labels_and_levels_keep_their_types(values):
    labels = pd.Index(values, tupleize_cols=False)
    exog = frame()[["a", "b"]].set_axis(labels, axis=1)
    by_label = reloaded(arrays(frame().y, exog).encoder)
    assert [(type(v), v) for v in by_label.exog_names] == [(type(v), v) for v in labels]
    assert_array_equal(encoded(by_label, exog.iloc[:, ::-1]), exog)
    data = frame().assign(h=pd.Categorical.from_codes([0, 1] * 12, labels))
    assert_array_equal(encoded(reloaded(formula("y ~ h", data).encoder), data)[:, 0], [0, 1] * 12)


@pytest.mark.parametrize(
    ("name", "function"), [("twice", twice), ("lowest", lowest), ("np.real", np.real)]
)
def test_other_functions_must_be_supplied(name, function):
    design = formula(f"y ~ {name}(a)", frame())
    with pytest.raises(ValueError, match=f"functions={{'{name}'.*spar_glm.load"):
        reloaded(design.encoder)
    encoder = reloaded(design.encoder, {name: function})
    assert_array_equal(encoded(encoder, frame()[5:7]), design.exog[5:7])


def test_code_that_could_not_be_loaded_is_refused_on_saving():
    with pytest.raises(ValueError, match="'apply'.*functions="):
        write_encoder(formula("y ~ a.apply(lambda v: v + 1)", frame()).encoder)


@pytest.mark.parametrize(
    "code",
    ["_x0.__class__", "_x0.to_csv", "(lambda: 1)()", "[v for v in _x0]", "print(1)", "f'{_x0}'"],
)
def test_a_state_with_other_code_is_refused(code):
    state = write_encoder(formula("y ~ np.log(a)", frame()).encoder)
    state["exog"]["factors"][0]["variable"]["code"] = code
    with pytest.raises(ValueError, match="may not run"):
        read_encoder(state)


def test_a_state_cannot_name_other_numpy_functions():
    state = write_encoder(formula("y ~ np.log(a)", frame()).encoder)
    state["exog"]["factors"][0]["variable"]["slots"]["_v0"]["known"] = "numpy.load"
    with pytest.raises(ValueError, match="numpy.load"):
        read_encoder(state)


def places(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def test_damage_anywhere_gives_a_value_error():
    state = write_encoder(
        formula("h ~ a + C(g, Sum) + center(b)", frame(), coding="proportions").encoder
    )
    for node, key in list(places(state)):
        original, node[key] = node[key], {"type": "unknown"}
        with pytest.raises(ValueError, match="damaged"):
            read_encoder(state)
        node[key] = original


def test_version_1_stays_readable():
    def variable(name, column, code=None, **slots):
        return {"name": name, "columns": [column], "code": code, "slots": slots}

    center = {"name": "center", "known": "patsy.center", "learned": {"mean": 2.0, "scale": 1.0}}
    state = {
        "version": 1,
        "formula": "h ~ a + center(b):g",
        "response": {
            "name": "h",
            "binomial": True,
            "classes": ["u", "v"],
            "variables": [variable("h", "h")],
        },
        "exog": {
            "plain": {"values": ["a"], "mixed": False},
            "positional": False,
            "factors": [
                {
                    "variable": variable("center(b)", "b", "_v0(_x0)", _v0=center),
                    "width": 1,
                    "levels": None,
                },
                {"variable": variable("g", "g"), "width": 1, "levels": ["p", "q"]},
            ],
            "blocks": [
                {
                    "start": 1,
                    "names": ["center(b):g[p]", "center(b):g[q]"],
                    "parts": [
                        {"factor": 0, "coding": None, "fill": None},
                        {"factor": 1, "coding": "full", "fill": None},
                    ],
                }
            ],
        },
        "unpenalized": {
            "plain": {"range": [0, 0, 1]},
            "positional": False,
            "factors": [],
            "blocks": [],
        },
        "unpenalized_apart": False,
        "vectors": {"offset": "t"},
    }
    encoder_from_1(state)
    encoder_from_2(state)
    encoder_from_3(state)
    encoder = read_encoder(state)
    new = encoder.encode({"a": 7, "b": 5, "g": "q", "t": 0.5}, [0, 1, 2])
    assert (new.exog.tolist(), new.inputs.offset.tolist(), encoder.success) == (
        [[7, 0, 3]],
        [0.5],
        "v",
    )


def with_code(code, *values):
    """Give a state whose term has this code, with `values` in the slots _v0, _v1, ..."""
    state = write_encoder(formula("y ~ np.where(g == 'p', a, 0)", frame()).encoder)
    variable = state["exog"]["factors"][0]["variable"]
    slots = [{"known": v} if isinstance(v, str) else {"value": v} for v in values]
    variable["slots"] = {f"_v{i}": slot | {"name": "v"} for i, slot in enumerate(slots)}
    variable["code"] = code.replace("TEXT", "_x0").replace("X", "_x1")
    return state


@pytest.mark.parametrize(
    "case",
    [
        *(["X + 9**9**9"], ["X + (1 << 10**10)"], ["X + 2**1000 * 2**1000"], ["X ** 10**30"]),
        *(["'a' * 10**10"], ["[1] * 10**10"], ["10**10 * (1,)"], ["[[1] * 9999] * 9999"]),
        *(["TEXT * 10**10"], ["X.astype('str') * 10**10"], ["'%9999999999d' % 1"]),
        *(["X.astype('object') ** 9**9"], ["X.astype('U999999999')"], ["X.round(10**9)"]),
        *(["X.astype('datetime64[ns, dateutil//dev/zero]')"], ["X" + " + X" * 300]),
        *(["[" + "1," * 20_000 + "]"], ["X[[0] * 9999] + X[[0] * 9998]"]),
        *(["_v0(9, 9**9)", "builtins.pow"], ["_v0(exp=9**9, base=9)", "builtins.pow"]),
        ["[_v0][0](9, 9**9)", "builtins.pow"],
        ["_v0(ndigits=-10**9, number=1)", "builtins.round"],
        ["_v0(X[0]) ** 10**10", "builtins.int"],
        ["_v0(X, 9**9, dtype='object')", "numpy.power"],
        ["_v0(TEXT, 10**10)", "numpy.multiply"],
        ["X.astype('object').where(X < 0, _v0)", "numpy.square"],
        ["_v0(X, ('f8', (10**9,)))", "numpy.array"],
        ["_v0([0] * 99999)[:, None] + _v0([0] * 99999)", "numpy.array"],
        ["_v0(['a' * 1] * 99999 + ['" + "a" * 9999 + "'])", "numpy.array"],
        ["_v0([" * 40 + "'\\\\'" + "])" * 40, "builtins.str"],
        ["X + 2 ** _v0", 10**10],
        *(["'%*d' % (10**10, 1)"], ["'%.9999999999f' % 1"], ["TEXT * (X * 10**8)"]),
    ],
)
def test_code_without_bounds_is_refused(case):
    with pytest.raises(ValueError, match="may not run"):
        read_encoder(with_code(*case))


def test_the_limits_also_hold_for_the_columns_of_new_data():
    encoder = read_encoder(with_code("X * 10**10"))
    with pytest.raises(ValueError, match="more than 2,000,000 values"):
        encoded(encoder, {"g": "p", "a": "text"})


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("range", [0, 10**8, 1]),
        ("range", [0, 10**30, 1]),
        ("set", {"type": "range", "value": [0, 9, 1]}),
        ("array", ["<U99999999", [1], ["a"]]),
        ("array", ["(999999999,)f8", [1], [0]]),
        ("array", ["<f8", [0, 10**12], []]),
        ("decimal", "1e999999999"),
        ("timestamp", ["2020-01-01T00:00:00+00:00", "ns", "dateutil//dev/zero"]),
        ("timestamp", ["2020-01-01T00:00:00+00:00", "ns", "../../zone"]),
        ("timestamp", ["now", "ns", None]),
        ("tuple", json.loads("[" * 50 + "]" * 50)),
        ("tuple", [2**2000]),
    ],
)
def test_values_without_bounds_are_refused(kind, content):
    with pytest.raises(ValueError, match="damaged .*variable: (an? |values )"):
        read_encoder(with_code("X + _v0", {"type": kind, "value": content}))


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(
            ("code", "_v0(_x0, degree=10**9)"),
            ("code", "_v0(_x0, df=10**9)"),
            ("range", [0, 10**8, 1]),
        ),
        *(
            ("knots", None),
            ("lower_bound", 99.0),
            ("upper_bound", "3"),
            ("scale", 0.0),
            ("mean", []),
        ),
        *(("width", 0), ("start", True), ("dtype", "int"), ("levels", [None, "p", "q"])),
        *(("fill", np.array([np.inf])), ("classes", [0, 1]), ("inputs", [{}, {}])),
    ],
)
def test_impossible_fields_are_refused(key, value):
    state = write_encoder(formula("y ~ bs(a, df=4) + center(b):g", frame()).encoder)
    state["unpenalized"]["plain"] = {"range": [0, 0, 1]}
    for node, found in list(places(state)):
        if found == key and (key != "code" or "df" in str(node[key])):
            node[key] = value
    with pytest.raises(ValueError, match="damaged|may not run"):
        read_encoder(state)


@pytest.mark.parametrize("term", ["I(a + many[1])", "I(g * 10**5)", "I(a + 0 * (2**2000 > 1))"])
def test_what_load_would_refuse_is_not_saved(term):
    many = range(2 * 10**6)  # noqa: F841
    encoder = formula(f"y ~ {term}", frame()).encoder
    with pytest.raises(ValueError, match="cannot be saved|may not run"):
        write_encoder(encoder)


@pytest.mark.parametrize(
    "code",
    [
        *("a ** 2 / 10**30 - -b % 2", "2 ** a // 1", "round(a, 1) + a.round(decimals=2)", "g + h"),
        *("g.str.upper().str[:1]", "g + a.astype(int).astype(str)", "~(a > 2) & g.isin(['p'] * 2)"),
        *("np.column_stack([a, b]) @ [1, 2]", "np.isin(g, ['p']) * a", "(1 < SHIFT < 3) * a"),
        *(
            "t.dt.day * 2",
            "(t - START) / DAY",
            "d / DAY",
            "twice(g)",
            "np.power(a, 2, dtype=float)",
        ),
        *("g * 2", "g * a.astype(int)", "g + '%03d' % SHIFT", "a.where(np.isfinite, np.square)"),
        *("g.astype('U5')", "a.astype('object') / 2 > 1", "a.clip(**BOUNDS)"),
        *("np.interp(a, KNOTS, [0, 1])", "np.array([3, 4, 5])[a.astype('int64')]", "pow(a, 2)"),
    ],
)
def test_loaded_code_gives_the_same_values(code):
    START, DAY = pd.Timestamp("2020-01-01"), pd.Timedelta(days=1)  # noqa: F841
    data = frame().assign(t=pd.date_range(START, periods=24), d=lambda d: d.t - START)
    design = formula(f"y ~ I({code})", data)
    assert_array_equal(encoded(reloaded(design.encoder, {"twice": twice}), data), design.exog)
