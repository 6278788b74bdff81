"""What users of statsmodels and scikit-learn try first on a model."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_array_equal
from scipy import sparse

from spar_glm import SPARGLM, compare, families
from tests.oracles import assert_close
from tests.support import wide

Y, X = wide()
NAMES = [f"gene {j}" for j in range(X.shape[1])]
COLUMNS = pd.DataFrame(X, [f"s{i}" for i in range(len(Y))], NAMES)
DATA = COLUMNS.assign(y=Y)
KEPT = np.arange(len(Y)) % 4 > 0
CONTAINERS = [np.asarray, sparse.csr_array, da.from_array]


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else np.asarray(matrix)


@pytest.mark.parametrize(
    "subset", [KEPT, KEPT.tolist(), pd.Series(KEPT, DATA.index)[::-1], DATA.index[KEPT]]
)
def test_a_subset_is_that_of_statsmodels(subset):
    formula = "y ~ center(Q('gene 0')) + Q('gene 1')"
    model = SPARGLM.from_formula(formula, DATA, subset=subset)
    expected = sm.GLM.from_formula(formula, DATA, subset=subset)
    assert_array_equal(model.endog, expected.endog)
    assert_close(model.exog, expected.exog)
    assert model.fit(cv=None, n_models=2, rng=0).fittedvalues.index.equals(DATA.index[KEPT])


def test_a_subset_of_a_table_without_row_labels():
    table = pytest.importorskip("polars").DataFrame({"y": Y, "a": X[:, 0]})
    assert_array_equal(SPARGLM("y ~ a", table, subset=table["a"] > 0).endog, Y[X[:, 0] > 0])
    assert_array_equal(SPARGLM("y ~ a", table, subset=range(5, 15)).endog, Y[5:15])


@pytest.mark.parametrize("subset", ["y > 0", KEPT[1:], ["s1", "nobody"], KEPT & False, 3])
def test_a_bad_subset(subset):
    with pytest.raises((TypeError, ValueError), match="^subset"):
        SPARGLM("y ~ .", DATA, subset=subset)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: SPARGLM("y ~ .", DATA, weights=Y), "'weights'"),
        (lambda m: SPARGLM.from_formula("y ~ .", DATA, seed=0), "'seed'"),
        (lambda m: SPARGLM.from_arrays(Y, X, subset=KEPT), "'subset'"),
        (lambda m: m.fit(random_state=0), "'random_state'"),
        (lambda m: m.compare_families([None], seed=0), "'seed'"),
        (lambda m: compare({"a": m}, random_state=0), "'random_state'"),
        (lambda m: families.NegativeBinomial(alpha=0.5), "'alpha'"),
    ],
)
def test_an_unknown_option_is_refused_by_name(call, message):
    with pytest.raises(TypeError, match=message):
        call(SPARGLM.from_arrays(Y, X))


@pytest.mark.parametrize("container", CONTAINERS)
def test_exog_times_params_is_the_linear_predictor(container):
    y = np.where(KEPT, Y, np.nan)
    with pytest.warns(UserWarning, match="dropped"):
        model = SPARGLM.from_arrays(y, container(X[:, 1:]), unpenalized=X[:, 0])
    assert isinstance(model.exog, np.ndarray) == (container is np.asarray)
    assert_array_equal(dense(model.exog), sm.add_constant(X)[KEPT])
    results = model.fit(cv=None, n_models=2, rng=0)
    assert_close(dense(model.exog) @ results.params.to_numpy(), results.fittedvalues)


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_matrix_can_be_given_names(container):
    results = SPARGLM.from_arrays(Y, container(X), exog_names=NAMES).fit(cv=None, n_models=2, rng=0)
    expected = SPARGLM.from_arrays(Y, COLUMNS).fit(cv=None, n_models=2, rng=0)
    assert results.params.index.equals(expected.params.index)
    assert_close(results.predict(container(X)), expected.predict(COLUMNS))
    assert_close(results.predict(COLUMNS.iloc[:, ::-1]), expected.predict(COLUMNS))
    with pytest.raises(ValueError, match="lacks.*'gene 0'"):
        results.predict(COLUMNS.iloc[:, 1:])


def test_a_named_matrix_is_not_copied_and_messages_use_its_names():
    assert SPARGLM.from_arrays(Y, X, exog_names=np.array(NAMES))._design.exog is X
    holed = np.where(X[0, 3] == X, np.nan, X)
    with pytest.raises(ValueError, match="missing values, in 'gene 3'"):
        SPARGLM.from_arrays(Y, holed, exog_names=NAMES, missing="raise")
    model = SPARGLM.from_arrays(Y, sparse.csr_array(X), exog_names=NAMES, unpenalized=["gene 2"])
    assert model.exog_names[:5] == ["Intercept", "gene 2", "gene 0", "gene 1", "gene 3"]


@pytest.mark.parametrize(
    ("exog", "names", "message"),
    [
        (X, ["const", *NAMES], "without the intercept"),
        (X, [*NAMES[:-1], "gene 1"], "repeated labels: 'gene 1'"),
        (X, [*NAMES[:-1], None], "missing labels"),
        (X, "gene", "list of labels"),
        (X, set(NAMES), "list of labels"),
        (COLUMNS, NAMES, "labels already"),
    ],
)
def test_bad_names(exog, names, message):
    with pytest.raises((TypeError, ValueError), match=message):
        SPARGLM.from_arrays(Y, exog, exog_names=names)


def test_a_column_from_add_constant_gets_no_coefficient():
    for model in (
        SPARGLM("y ~ .", sm.add_constant(DATA)),
        SPARGLM("y ~ .", sm.add_constant(DATA), unpenalized="const"),
    ):
        assert model.fit(cv=None, n_models=2, rng=0).params["const"] == 0


@pytest.mark.parametrize("options", [{}, {"missing": "mean", "winsorize": 0.1}])
def test_a_model_of_unpenalized_terms_alone_can_be_made(options):
    for model in (
        SPARGLM("y ~ 1", DATA, unpenalized="`gene 0`", **options),
        SPARGLM.from_arrays(Y, X[:, :0], unpenalized=COLUMNS[["gene 0"]], **options),
    ):
        assert model.exog_names == ["Intercept", "gene 0"]
        assert_array_equal(model.exog, sm.add_constant(X[:, 0]))
    with pytest.raises(ValueError, match="no predictors"):
        SPARGLM("y ~ .", DATA[["y"]])
