"""New rows are multiplied as they are stored, and must give what the plain equation does."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from spar_glm import SPARGLM
from spar_glm._matrix import columns
from spar_glm._results import explaining
from tests.support import strong

pytestmark = pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")

Y, X = strong("gaussian", 50, 30)
NAMES = [f"g{j}" for j in range(30)]
FRAME = pd.DataFrame(X, columns=NAMES).assign(y=Y, age=np.cos(np.arange(50)))
FORMS = {
    "one block": lambda new: new,
    "a block for each column": lambda new: pd.DataFrame({k: new[k] for k in new}, copy=False),
    "another order": lambda new: new[new.columns[::-1]],
    "the same first column": lambda new: new[[*new.columns[:1], *new.columns[:0:-1]]],
    "objects": lambda new: new.astype(object),
    "records": lambda new: new.to_dict("records"),
}


@pytest.fixture(scope="module")
def results():
    return SPARGLM.from_formula("y ~ .", FRAME, unpenalized="age").fit_adaptive(rng=0)


@pytest.mark.parametrize("form", FORMS)
def test_clipped_and_filled_columns_beside_plain_ones(results, form):
    new = FRAME[:6].copy()
    new.loc[0, "g3"], new.loc[1, "g20"] = 1e6, np.nan
    by_member = results.predict_models(new) @ results.model_weights
    assert_allclose(results.predict(FORMS[form](new)), by_member, rtol=1e-10)
    params, filled = results.params, new.fillna(FRAME.mean())
    bare = filled[params.index[1:]] @ params.iloc[1:] + params.iloc[0]
    assert_allclose(results.predict(FORMS[form](new), extrapolate=True), bare, rtol=1e-10)


def test_a_row_of_mixed_types(results):
    row = FRAME.iloc[0].to_dict() | {"g1": 1, "g2": True, "g20": None, "id": "a"}
    expected = results.predict(FRAME[:1].assign(g1=1.0, g2=1.0, g20=np.nan))
    assert_allclose(results.predict(row), expected)
    with pytest.raises(TypeError, match="'g7' must be numeric"):
        results.predict(row | {"g7": "1,5"})


def test_sparse_rows_are_clipped_and_filled():
    results, new = SPARGLM.from_arrays(Y, X).fit_adaptive(rng=0), X[:9] * (X[:9] > 1.5)
    new[0, 3], new[1, 20] = 1e6, np.nan
    assert_allclose(results.predict(sparse.csr_array(new)), results.predict(new), rtol=1e-10)


def test_columns_far_from_zero_lose_no_digits():
    whole = np.rint(10 * X)
    near, far = (SPARGLM.from_arrays(Y, whole + at).fit(rng=0, cv=None) for at in (0, 2.0**40))
    steps = np.diff(far.predict(whole + 2.0**40))
    assert_allclose(steps, np.diff(whole, axis=0) @ far.params[1:], atol=1e-10)
    assert_allclose(steps, np.diff(near.predict(whole)), atol=1e-2)


@pytest.mark.parametrize("transform", [None, "snv"])
@pytest.mark.parametrize("name", ["g0", "age"])
def test_infinity_is_named(name, transform):
    model = SPARGLM.from_formula("y ~ .", FRAME, unpenalized="age", transform=transform)
    with pytest.raises(ValueError, match=f"infinite values in '{name}'"):
        model.fit(rng=0, cv=None).predict(FRAME.assign(**{name: np.inf}))


def test_validation_rows_are_kept_apart_from_their_frame():
    values = np.c_[Y, X]
    frame = pd.DataFrame(values, columns=["y", *NAMES], copy=False)
    encoder = SPARGLM.from_formula("y ~ .", frame)._design.encoder
    new, _ = encoder.encode_validation(frame, np.arange(30))
    values[:] = 0
    assert_array_equal(new.exog, X)


def test_many_rows_are_explained_a_few_at_a_time(monkeypatch):
    results = SPARGLM.from_arrays(Y + X[:, 0] ** 2, X).fit_adaptive(nonlinear=True, rng=0)
    predicted, explained = results.predict(X), results.explain(X)
    monkeypatch.setattr(columns, "MAX_HELD_VALUES", 0)
    monkeypatch.setattr(explaining, "_CHUNK_VALUES", 200)
    assert_allclose(results.predict(X), predicted, rtol=1e-10)
    assert_allclose(results.explain(X), explained, atol=1e-10)
