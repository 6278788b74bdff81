"""A row of weight 0 is a row that is not there."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.model_selection import KFold
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, compare

pytestmark = pytest.mark.filterwarnings("error:.*(missing values|dropped|invisibly)")

METHODS = [("fit", {}), ("fit_cv", {"cv": 3}), ("fit_adaptive", {"cv": 3})]
TEXT = "y ~ . - a + bs(a, df=5) + center(b):g"
ODD = [0, 7, 8, 20, 31, 32, 46, 47]


def tables(y=lambda eta: eta):
    """A frame whose rows of weight 0 are odd in many ways, and the frame without them."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(48, 60))).add_prefix("x")
    data = data.assign(a=rng.uniform(0, 6, 48), b=rng.normal(size=48), w=1.0, t=2.0)
    data = data.assign(g=list("pqr") * 16, h=list("uv") * 24, c=data.x9.astype(object))
    data["y"] = y(np.sin(data.a) + data.x0 + 0.3 * rng.normal(size=48))
    data.loc[ODD, "w"] = 0
    cells = {"a": 99, "g": "new", "x0": np.nan, "x1": np.inf, "h": "new", "y": None, "x2": 1e200}
    for row, (label, value) in zip(ODD, cells.items(), strict=False):
        data.loc[row, label] = value
    data.loc[0, ["t", "c"]] = 0, "n/a"
    return data, data.drop(ODD)


@pytest.mark.parametrize(("method", "options"), [*METHODS[::2], ("fit_cv", {"cv": KFold(3)})])
@pytest.mark.parametrize(
    ("y", "given"),
    [
        (lambda eta: eta, {"freq_weights": "w", "missing": "raise"}),
        (lambda eta: eta, {"var_weights": "w", "missing": "mean", "winsorize": 0.05}),
        (np.exp, {"family": F.Poisson(), "var_weights": "w", "exposure": "t"}),
        (lambda eta: np.where(eta > 0, "yes", "no"), {"family": F.Binomial(), "freq_weights": "w"}),
    ],
)
def test_the_fit_equals_the_fit_without_them(method, options, y, given):
    whole, part = (
        getattr(SPARGLM(TEXT, data, unpenalized="h", **given), method)(rng=0, **options)
        for data in tables(y)
    )
    assert list(whole.params.index) == list(part.params.index)
    assert_allclose(whole.params, part.params, rtol=1e-5, atol=1e-8)
    assert_allclose(whole.fittedvalues.drop(ODD), part.fittedvalues, rtol=1e-5)
    assert whole.cv_score == pytest.approx(part.cv_score)
    assert whole.deviance == pytest.approx(part.deviance)
    assert whole.nobs == 48 and "nan" not in whole.summary().as_text()


def test_they_are_predicted_where_they_can_be_coded():
    data, _ = tables()
    data.loc[46, "x2"] = 1.0
    results = SPARGLM(TEXT, data, unpenalized="h", freq_weights="w", missing="drop").fit(
        cv=None, rng=0
    )
    fitted = results.fittedvalues
    assert list(fitted.index[fitted.isna()]) == ODD[:5]
    assert_allclose(fitted[ODD[5:]], results.predict(data.loc[ODD[5:]]))
    assert_allclose(results.predict(), fitted)
    assert results.resid_response.isna().sum() == 6


def test_positions_and_groups_count_them():
    data, _ = tables()
    model = SPARGLM(TEXT, data, freq_weights="w")
    results = model.fit_cv(cv=[(np.arange(24), np.arange(24, 48))], rng=0)
    held_out = results.cv_predictions.dropna().index
    assert_array_equal(held_out, np.setdiff1d(range(24, 48), ODD))
    groups = pd.Series(np.arange(48) // 4).mask(data.w == 0)
    assert np.isfinite(model.fit_cv(cv=3, groups=groups, rng=0).cv_score)
    whole, part = (
        compare({"a": each, "b": each}, cv=2, repeats=1, rng=0).table
        for each in (model, SPARGLM(TEXT, tables()[1], freq_weights="w"))
    )
    pd.testing.assert_frame_equal(whole, part)


@pytest.mark.parametrize("odd", [2, 0.5, np.nan])
@pytest.mark.parametrize("make", [np.array, sparse.csr_matrix])
def test_they_add_no_class(odd, make):
    x = np.random.default_rng(0).normal(size=(40, 60))
    y, weights = 1.0 * (x[:, 0] > 0), np.arange(40) > 1
    y[0], x[1, :2] = odd, (np.nan, np.inf)
    whole, part = (
        SPARGLM.from_arrays(y[k:], make(x[k:]), F.Binomial(), var_weights=weights[k:]).fit_cv(
            cv=3, measure="1-auc", rng=0
        )
        for k in (0, 2)
    )
    assert_allclose(whole.params, part.params, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("response", ["s + f", "s + I(n - s)"])
def test_rows_without_trials(response):
    data, _ = tables()
    data = data[["a", "g", "x0"]].assign(n=4 * data.w, s=data.w * (np.arange(48) % 5))
    text, data = f"{response} ~ bs(a, df=4) + g + x0", data.assign(f=data.n - data.s)
    whole, part = (
        SPARGLM(text, d, F.Binomial()).fit(cv=None, rng=0) for d in (data, data.drop(ODD))
    )
    assert_allclose(whole.params, part.params, rtol=1e-5)


def test_validation_rows():
    data, part = tables()
    model = SPARGLM(TEXT, part, unpenalized="h", freq_weights="w")
    with_them, without = (model.fit(validation=d, rng=0).tuning.score for d in (data, part))
    assert_allclose(with_them, without)


def test_no_row_has_a_weight():
    with pytest.raises(ValueError, match="positive weight"):
        SPARGLM(TEXT, tables()[1].assign(w=0), freq_weights="w")
