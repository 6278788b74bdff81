"""Properties that hold for any data. HYPOTHESIS_PROFILE=long tries many more."""

import tempfile
from pathlib import Path
from unittest import mock

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, CorrelationScreening, MarginalScreening, RidgeScreening, load
from spar_glm._matrix import columns, source
from tests.oracles import assert_close, quick_fit
from tests.support import FAMILIES, METHODS, family_of, respond, wide

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# Each example takes whole fits, so there are fewer of them than elsewhere.
fewer = settings(max_examples=settings().max_examples // 3)
# The slower fits are drawn less often.
methods = st.integers(0, 9).map(lambda k: METHODS[(k >= 5) + (k >= 8)])
seeds = st.integers(0, 10**6)
kinds = st.sampled_from(["gaussian", "binomial", "poisson"])
families = st.integers(0, len(FAMILIES) - 1).map(FAMILIES.__getitem__)
SCREENINGS = [
    None,
    RidgeScreening(penalty=0),
    RidgeScreening(size=3, split=0.5),
    MarginalScreening(),
    CorrelationScreening("spearman", select="top"),
]


def assert_clear(error):
    """The package raised this itself, in whole sentences."""
    # Not any subclass: numpy's LinAlgError is a ValueError too.
    assert error.type is ValueError or error.type.__name__ == "UnfittableError"
    last = error.traceback[-1]
    assert "spar_glm" in Path(last.path).parts
    assert str(last.statement).lstrip().startswith("raise ")
    assert str(error.value).endswith(".")


@given(
    method=methods,
    family=families,
    n=st.integers(3, 30),
    p=st.integers(1, 60),
    column_unit=st.sampled_from([1, 1e-12, 1e12, 1e-150, 1e150]),
    response_unit=st.sampled_from([1, 1e-12, 1e-3, 1e6, 1e12]),
    oddities=st.sets(st.sampled_from(["ties", "twins", "outlier", "skew", "weights", "offset"])),
    screening=st.sampled_from(SCREENINGS),
    seed=seeds,
)
def finite_results_or_a_clear_error(
    fitted, method, family, n, p, column_unit, response_unit, oddities, screening, seed
):
    rng, extras = np.random.default_rng(seed), {}
    x = rng.normal(size=(n, p))
    y = respond(family, x[:, 0], rng)
    if not isinstance(family, F.Binomial):
        y = response_unit * y ** (8 if "skew" in oddities else 1)
    elif "skew" in oddities:
        y = 1.0 * (x[:, 0] > 0.5)
    if "ties" in oddities:
        x = 1.0 * (x > 1)
    if "twins" in oddities:
        x[n // 2 :] = x[: n - n // 2]
    if "outlier" in oddities:
        x[0] *= 1e4
    if "weights" in oddities:
        extras["var_weights"] = rng.choice([0, 1e-6, 1, 1e3], n)
    if "offset" in oddities:
        extras["offset"] = 0.1 * rng.normal(size=n)
    options = {} if method == "fit_adaptive" else {"screening": screening}
    try:
        results = quick_fit(
            SPARGLM.from_arrays(y, column_unit * x, family, **extras), method, **options
        )
    except ValueError:
        assert_clear(pytest.ExceptionInfo.from_current())
        fitted.append(False)
        return
    fitted.append(True)
    weighted = extras.get("var_weights", np.ones(n)) > 0
    assert np.isfinite(results.model_params).all(axis=None)
    assert np.isfinite(results.fittedvalues[weighted]).all()
    assert np.isfinite([results.deviance, results.null_deviance]).all()
    assert not np.isnan(results.cv_score or 0)
    assert np.isfinite(results.coef_table(3)).all(axis=None)
    assert "Intercept" in results.summary().as_text()


def test_most_odd_data_are_fitted_and_the_rest_get_a_clear_error():
    finite_results_or_a_clear_error(fitted := [])
    assert np.mean(fitted) > 0.6


@fewer
@given(method=methods, kind=kinds, p=st.sampled_from([6, 70]), shifted=st.booleans(), seed=seeds)
def test_predictions_do_not_depend_on_the_units_of_the_columns(method, kind, p, shifted, seed):
    y, x = wide(40, p, kind, seed)
    rng = np.random.default_rng(seed)
    if shifted:  # on a grid that 1e9 + x represents exactly
        x = np.round(x * 2**20) / 2**20
        other = x + rng.choice([0, 1e9], p)
    else:
        other = x * rng.choice([-1, 1], p) * 10.0 ** rng.integers(-12, 13, p)
    plain, changed = (
        quick_fit(SPARGLM.from_arrays(y[:30], m[:30], family_of(kind)), method).predict(m[30:])
        for m in (x, other)
    )
    assert_close(changed, plain, 1e-3)


def mapped(x):
    with tempfile.TemporaryFile() as file:
        copy = np.memmap(file, x.dtype, "w+", shape=x.shape)
    copy[:] = x
    return copy


CONTAINERS = {
    "float32": lambda x: x.astype(np.float32),
    "int8": lambda x: x.astype(np.int8),
    "big-endian": lambda x: x.astype(">f8"),
    "F order": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "list": np.ndarray.tolist,
    "memmap": mapped,
    "frame": pd.DataFrame,
    "csr": sparse.csr_array,
    "csc int8": lambda x: sparse.csc_matrix(x.astype(np.int8)),
    "coo": sparse.coo_array,
    "lil": sparse.lil_matrix,
    "dask": lambda x: da.from_array(x, (20, 64)),
}


def whole_numbers(kind, p, density, seed):
    """Values that every container holds exactly. Rows 0 to 29 are for training."""
    y, x = wide(40, p, kind, seed)
    return y[:30], np.round(15 * x).clip(-127, 127) * (
        np.abs(x) >= np.quantile(abs(x), 1 - density)
    )


@fewer
@given(
    method=methods,
    kind=kinds,
    container=st.sampled_from(list(CONTAINERS)),
    shape=st.sampled_from([(8, 1), (100, 1), (600, 0.03)]),
    seed=seeds,
)
# Here repeated columns tie at the chosen threshold, so rounding must not decide between them.
@example(method="fit_cv", kind="poisson", container="csc int8", shape=(600, 0.03), seed=799)
# Here three rows are all zero, so rounding must not decide whether the guard backs off.
@example(method="fit", kind="gaussian", container="F order", shape=(600, 0.03), seed=999999)
def test_predictions_do_not_depend_on_the_container(method, kind, container, shape, seed):
    y, x = whole_numbers(kind, *shape, seed)
    plain, changed = (
        quick_fit(SPARGLM.from_arrays(y, make(x[:30]), family_of(kind)), method).predict(
            make(x[30:])
        )
        for make in (np.array, CONTAINERS[container])
    )
    assert_close(changed, plain, 1e-5)


@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_same_fit(container):
    y, x = whole_numbers("poisson", 100, 0.5, 0)
    plain, changed = (
        SPARGLM.from_arrays(y, make(x[:30])).fit(cv=None, n_models=3, rng=0).predict(make(x[30:]))
        for make in (np.array, CONTAINERS[container])
    )
    assert_close(changed, plain, 1e-5)


@fewer
@given(method=methods, kind=kinds, width=st.integers(5, 80), streamed=st.booleans(), seed=seeds)
def test_predictions_do_not_depend_on_the_block_size(method, kind, width, streamed, seed):
    y, x = wide(40, 70, kind, seed)
    model = SPARGLM.from_arrays(y[:30], x[:30], family_of(kind))
    plain = quick_fit(model, method).predict(x[30:])
    with (
        mock.patch.object(source, "chunk_width", lambda n_rows: width),
        mock.patch.object(columns, "MAX_HELD_VALUES", 0 if streamed else columns.MAX_HELD_VALUES),
    ):
        assert_close(quick_fit(model, method).predict(x[30:]), plain, 1e-5)


@fewer
@given(
    method=methods,
    kind=kinds,
    names=st.lists(st.text(max_size=5) | st.integers(-5, 5), min_size=4, max_size=4, unique=True),
    winsorize=st.sampled_from([None, 0.1]),
    missing=st.sampled_from(["drop", "mean"]),
    seed=seeds,
)
def test_a_saved_fit_predicts_identically(method, kind, names, winsorize, missing, seed):
    y, x = wide(40, 4, kind, seed)
    x[[3, 35], [0, 1]] = np.nan
    table = pd.DataFrame(x, columns=names)
    options = {"missing": missing, "winsorize": winsorize}
    results = quick_fit(SPARGLM.from_arrays(y[:30], table[:30], family_of(kind), **options), method)
    with tempfile.TemporaryDirectory() as folder:
        results.save(Path(folder, "model"))
        loaded = load(Path(folder, "model"))
    assert loaded.params.equals(results.params)
    assert_array_equal(*(r.get_prediction(table).summary_frame() for r in (loaded, results)))
