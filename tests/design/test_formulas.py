import re
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from spar_glm._support.messages import name_some
from tests.design.helpers import encoded, formula, frame, kept, names

G, H = ["g[T.q]", "g[T.r]"], ["h[T.v]"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("y ~ .", ["a", "b", "c", *G, *H]),
        ("y~.-g-b", ["a", "c", *H]),
        ("y ~ . - (g + h) + 1", ["a", "b", "c"]),
        ("np.log(y) ~ . + a:b", ["a", "b", "c", *G, *H, "a:b"]),
        ("I(y / a) ~ . - g", ["b", "c", *H]),
        ("y ~ C(g) + .", ["C(g)[T.q]", "C(g)[T.r]", "a", "b", "c", *H]),
        ("y ~ C(h) + . - g + a:h", ["C(h)[T.v]", "a", "b", "c", "a:h[T.v]"]),
        ("y ~ c + .", ["c", "a", "b", *G, *H]),
        ("y ~ (. - g - h) ** 2", ["a", "b", "c", "a:b", "a:c", "b:c"]),
        ("y ~ a:(. - g - h)", ["a", "a:b", "a:c"]),
        ("y ~ a + a:g", ["a", "a:g[T.q]", "a:g[T.r]"]),
        ("y ~ a:h", ["a:h[u]", "a:h[v]"]),
        ("y ~ I(a*.5) + I(b+1.) + a.abs()", ["I(a * .5)", "I(b + 1.)", "a.abs()"]),
        ("y ~ a + `a` + Q('a') + b:a + a:b", ["a", "b:a"]),
        ("y ~\n  a +\n  I(a +\n  b)", ["a", "I(a + b)"]),
    ],
)
def test_columns_and_their_order(text, expected):
    assert names(formula(text, frame())) == expected


def halved(x):
    return x / 2


@pytest.mark.parametrize(
    "terms",
    [
        "g * h + a * g",
        "g / h + I(a ** 2) + halved(b) + I(a > 2)",
        "C(g, Sum) + C(h, Treatment('v')) + a:C(g, Helmert)",
        "C(g, Poly) + C(h, levels=['v', 'u']) + C(g, [[1], [2], [4]]):a",
        "center(a) + standardize(b, ddof=1) + scale(c, center=False) + center(center(a) ** 2)",
        "bs(a, df=5) + bs(b, knots=[2], degree=1, include_intercept=True):h + bs(c, 3)",
        "cr(a, df=4) + cc(b, df=3, constraints='center') + bs(c, df=3)",
        "te(cr(a, df=3), cc(b, df=3), constraints='center') + center(bs(c, df=3))",
    ],
)
def test_names_and_values_are_patsys_in_training_and_after(terms):
    data = frame()
    design = formula(f"y ~ {terms}", data)
    oracle = patsy.dmatrix(terms, data, return_type="dataframe")
    assert set(names(design)) == set(oracle) - {"Intercept"}
    assert_allclose(design.exog, oracle[names(design)], atol=1e-12)
    new = data.iloc[[7, 3]]
    assert_allclose(encoded(design.encoder, new), oracle[names(design)].iloc[[7, 3]], atol=1e-12)


@pytest.mark.parametrize("spelling", ["x{}", "`x{}`", 'Q("x{}")'])
def test_a_sum_of_twenty_thousand_names(spelling):
    values = np.random.default_rng(0).normal(size=(6, 20_000))
    data = pd.DataFrame(values).add_prefix("x").assign(y=np.arange(6))
    text = "y ~ " + " + ".join(spelling.format(j) for j in reversed(range(20_000)))
    assert_array_equal(formula(text, data).exog, values[:, ::-1])


def test_a_long_difference():
    data = pd.DataFrame(np.eye(6, 2000)).add_prefix("x").assign(y=np.arange(6))
    text = "y ~ . - " + " - ".join(f"x{j}" for j in range(2, 2000))
    assert names(formula(text, data)) == ["x0", "x1"]


ODD = ["3996.72", "1B", "HLA-A", "a b", "größe", "µg", "C", "Q", "np", "class", 7, 0, 2.5, "a~b"]


@pytest.mark.parametrize("label", ODD)
def test_odd_names(label):
    data = frame().rename(columns={"a": label})
    assert names(formula("y ~ .", data))[0] == label
    for written in (f"`{label}`", f'Q("{label}")', f"Q({label!r})"):
        design = formula(f"y ~ {written} + np.log({written}) + C(h)", data)
        assert names(design)[0] == label
        assert_allclose(design.exog[:, 1], np.log(data[label]))
        assert label not in names(formula(f"y ~ . - {written}", data))


@pytest.mark.parametrize("label", ["gene.1", "Sepal.Length", "class", "1B", "µg", "np", "C"])
def test_names_that_python_would_misread_work_bare(label):
    data = frame().rename(columns={"a": label})
    design = formula(f"y ~ {label} + np.sqrt({label}) + C(h)", data)
    assert_allclose(design.exog[:, :2], np.c_[data[label], np.sqrt(data[label])])
    assert_array_equal(formula(f"{label} ~ .", data).endog, data[label])


def test_clashing_names_are_made_distinct():
    data = frame().rename(columns={"a": "Intercept", "b": "h[T.v]", "c": "Intercept_"})
    assert names(formula("y ~ . - g", data)) == ["Intercept__", "h[T.v]", "Intercept_", "h[T.v]_"]
    fixed = formula("y ~ . - g", data, unpenalized="h").encoder.unpenalized_names
    assert list(fixed) == ["h[T.v]_"]


def test_multiindex_columns():
    data = frame()[["a", "b"]].set_axis(pd.MultiIndex.from_product([["s"], ["a", "b"]]), axis=1)
    data["y", ""] = frame().y
    assert names(formula("y ~ .", data)) == [("s", "a"), ("s", "b")]
    assert names(formula("y ~ . - s.a", data)) == [("s", "b")]


def test_labels_like_code_are_never_run():
    calls = []
    labels = {"a": "calls.append(1)", "b": "=SUM(A1)", "c": "'), calls.append(1), Q('"}
    data = frame().rename(columns=labels)
    design = formula(f"y ~ . + np.log(`{labels['c']}`) + `{labels['a']}`:h", data)
    encoded(design.encoder, data)
    assert names(design)[:3] == list(labels.values())
    assert calls == []


def test_unpenalized_terms_leave_the_dot_and_the_formula():
    data = frame()
    design = formula("y ~ . + a + a:h + C(h)", data, unpenalized="a + C(h) + np.log(b)")
    assert list(design.encoder.unpenalized_names) == ["a", "C(h)[T.v]", "np.log(b)"]
    assert names(design) == ["c", *G, "a:h[T.v]"]
    assert_allclose(design.unpenalized, np.c_[data.a, data.h == "v", np.log(data.b)])
    assert names(formula("y ~ .", data, unpenalized=["a", "g"])) == ["b", "c", *H]
    assert names(formula("y ~ .", data, unpenalized=data[["a", "g"]])) == ["b", "c", *H]


def test_named_vectors_leave_the_dot():
    data = frame()
    design = formula("y ~ .", data, offset="a", exposure="b", var_weights="c")
    assert names(design) == G + H
    assert_allclose(design.inputs.offset, data.a + np.log(data.b))
    assert_array_equal(design.inputs.var_weights, data.c)


def test_a_vector_in_scope_is_a_column_that_new_data_must_have():
    data = frame()
    z = np.arange(24.0)
    design = formula("y ~ a + center(z)", data)
    assert_allclose(design.exog[:, 1], z - 11.5)
    assert_allclose(encoded(design.encoder, {"a": 1, "z": 12}), [[1, 0.5]])
    with pytest.raises(ValueError, match="lacks.*'z'"):
        encoded(design.encoder, data)


def test_subtracting_an_absent_term_warns():
    with pytest.warns(UserWarning, match=r"subtracts 'C\(g\)'"):
        formula("y ~ . - C(g)", frame())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ . - 1", "intercept"),
        ("y ~ 0 + a", "intercept"),
        ("y ~ -1 + a", "intercept"),
        ("y ~ " + "a + " * 10 + "0 + " + "a + " * 10 + "b", "intercept"),
        ("y ~ a - a", "no predictors"),
        ("y ~ a + weigth", "Did you mean 'weight'?"),
        ("y ~ . - Weight", "Did you mean 'weight'?"),
        ("y ~ np.log(weigth)", "Did you mean 'weight'?"),
        ("y ~ HLA-A", "`HLA-A`"),
        ("y ~ . - id", "uses no column"),
        ("y ~ a + y", "response 'y' is also"),
        ("np.log(y) ~ . + a:y", "response 'y' is also"),
        ("y - a ~ .", "I()"),
        ("y + y ~ .", "responses repeat"),
        ("~ a", "needs a response"),
        ("y ~", "needs another term"),
        ("y ~ a ~ weight", "unexpected"),
        ("y ~ (a", "closing parenthesis"),
        ("y ~ `a", "never closed"),
        ("y ~ a weight", "Join terms with +"),
        ("y ~ np.log(.)", "valid Python"),
        ("y ~ I(a ^ 2)", "Write **"),
        ("y ~ log(a)", "np.log()"),
        ("y ~ np.log(a - 2)", "'np.log(a - 2)' gives NaN or infinity"),
        ("y ~ np.log(a * 0)", "gives NaN or infinity"),
        ("y ~ a.sum()", "for each of the 24 rows"),
        ("y ~ bs(a)", "df or knots"),
        ("y ~ C(g, Treatment('z'))", "contrast"),
        ("y ~ C(g, levels=['p', 'q'])", "holds 'r'"),
        ("y ~ data['a']", "variable 'data'"),
    ],
)
def test_errors(text, message):
    data = frame().rename(columns={"b": "weight", "c": "HLA-A"})
    with pytest.raises(ValueError, match=re.escape(message)):
        formula(text, data)


def test_name_some_counts_the_rest():
    assert name_some(["a", 1]) == "'a', 1"
    assert name_some(np.arange(2000)) == "0, 1, 2, 3, 4 and 1,995 more"


def combine(parts):
    pairs = st.tuples(parts, st.sampled_from("++-:*/"), parts).map(" ".join)
    return pairs | pairs.map("({})".format) | parts.map("({}) ** 2".format)


ATOMS = ["a", "b", "g", "h", "np.log(c)", "I(b > 2)", "bs(c, df=2, degree=1)"]
SIDES = st.recursive(st.sampled_from([*ATOMS, "."]), combine, max_leaves=5)
FIXED = st.recursive(st.sampled_from(ATOMS), combine, max_leaves=2)


def rank(*matrices):
    return np.linalg.matrix_rank(np.column_stack(matrices), tol=1e-8)


@settings(derandomize=True, deadline=None)
@given(SIDES, st.none() | FIXED)
def test_the_design_spans_what_patsys_does(side, fixed):
    data = frame(240)
    fixed_terms = patsy.ModelDesc.from_formula(fixed or "1").rhs_termlist
    code = " ".join(factor.code for term in fixed_terms for factor in term.factors)
    dot = [name for name in "abcgh" if not re.search(rf"\b{name}\b", code)]
    written = re.sub(r"(?<!\w)\.", f"({' + '.join(dot) or 'a - a'})", side)
    oracle = patsy.dmatrix(f"({written}) + ({fixed or 1})", data)
    fixed_oracle = patsy.dmatrix(fixed or "1", data)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*subtracts")
            design = formula(f"y ~ {side}", data, unpenalized=fixed)
    except ValueError as error:
        assert "no predictors" in str(error)
        assert rank(oracle) == rank(fixed_oracle)
        return
    ours = np.c_[np.ones(240), design.unpenalized]
    assert rank(ours) == rank(fixed_oracle) == rank(ours, fixed_oracle)
    assert rank(ours, design.exog) == rank(oracle) == rank(ours, design.exog, oracle)
    assert fixed or 1 + design.exog.shape[1] == oracle.shape[1]
    assert_array_equal(encoded(design.encoder, data), design.exog)


PIECES = [
    *"yabgh.+-*/:~()[]{}`'\",=^%01 \n\\#\0é<",
    *[
        "**",
        "C(",
        "I(",
        "Q(",
        "np.log(",
        "bs(",
        "center(",
        "df=4",
        "1e-3",
        "lambda",
        " if ",
        "None",
    ],
]
NOISE = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)
FRAMES = [
    "{}",
    "y ~ {}",
    "y ~ a + {}",
    "{} ~ .",
    "y ~ I(a{})",
    "y ~ C(g{})",
    "y ~ {}a)",
    "I(y{}) ~ a",
]


@settings(derandomize=True, deadline=None)
@given(st.sampled_from(FRAMES), NOISE, st.booleans())
def test_any_string_gives_a_design_or_an_error_of_ours(template, noise, binomial):
    data = frame().assign(y=np.linspace(0, 1, 24))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            design = formula(
                template.format(noise), data, coding="proportions" if binomial else "numbers"
            )
    except (ValueError, TypeError) as error:
        trace = error.__traceback__
        while trace.tb_next:
            trace = trace.tb_next
        assert "spar_glm" in trace.tb_frame.f_code.co_filename
        assert str(error).endswith((".", "?"))
    else:
        assert np.isfinite(kept(design)).all()
        assert design.exog.shape == (24, len(set(names(design))))
