import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from tests.design.helpers import arrays, encoded, frame, names, write_encoder

Y = np.arange(12.0)
X = np.random.default_rng(0).normal(size=(12, 5))


def lazy(values):
    return pytest.importorskip("dask.array").from_array(values, chunks=(5, 2))


CONTAINERS = [
    np.array,
    np.asfortranarray,
    lambda x: x.astype(np.float16),
    lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    sparse.csc_matrix,
    sparse.csc_array,
    lazy,
]


@pytest.mark.parametrize("make", [*CONTAINERS[:-1], lambda x: x.astype(np.int8), lambda x: x > 0])
def test_arrays_are_handed_on_untouched(make):
    exog = make(X)
    design = arrays(Y, exog)
    new = design.encoder.encode(exog, np.array([1, 3]))
    assert design.exog is exog and new.exog is exog
    assert list(new.columns) == [1, 3]
    assert design.index is None and new.index is None
    assert not np.shares_memory(design.endog, Y)


def test_a_memory_map(tmp_path):
    np.save(tmp_path / "x.npy", X)
    exog = np.load(tmp_path / "x.npy", mmap_mode="r")
    assert arrays(Y, exog).exog is exog


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("make", [np.matrix, np.ndarray.tolist, lambda x: x.astype(object)])
def test_other_dense_forms(make):
    design = arrays(make(Y[:, None]), make(X))
    assert type(design.exog) is np.ndarray
    assert_array_equal(design.exog, X)
    assert_array_equal(design.endog, Y)


def test_other_sparse_formats_become_csc():
    assert arrays(Y, sparse.coo_matrix(X)).exog.format == "csc"


@pytest.mark.parametrize("make", [*CONTAINERS, np.ma.masked_invalid])
def test_holes(make):
    values = X.copy()
    values[[2, 7], [4, 1]] = np.nan
    with pytest.warns(UserWarning, match="2 of 12 rows.*'x2', 'x5'"):
        design = arrays(Y, make(values))
    assert_array_equal(design.exog_rows, np.delete(range(12), [2, 7]))
    filled = arrays(Y, make(values), missing="mean")
    assert filled.exog_rows is None
    values[:, 0] = np.nan
    with pytest.raises(ValueError, match="Every value is missing in 'x1'"):
        arrays(Y, make(values), missing="mean")


@pytest.mark.parametrize("make", CONTAINERS)
def test_infinity(make):
    values = X.copy()
    values[:2, 3] = np.inf, -np.inf
    with pytest.raises(ValueError, match="infinite values in 'x4'"):
        arrays(Y, make(values))


def test_sums_that_overflow_are_not_infinity():
    assert arrays(Y, np.full((12, 2), 3e38, dtype=np.float32)).exog_rows is None


def test_the_scan_needs_little_memory():
    exog = np.ones((200, 50_000), dtype=np.float32)
    exog[0] = np.nan
    tracemalloc.start()
    try:
        arrays(np.arange(200), exog, missing="mean")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.15 * exog.nbytes


def test_dask_chunks_are_read_once():
    reads = []
    exog = lazy(X).map_blocks(lambda block: reads.append(1) or block, meta=X[:0, :0])
    arrays(Y, exog)
    assert len(reads) == exog.npartitions


def test_ten_million_columns_need_no_names():
    encoder = arrays(Y, np.broadcast_to(np.int8(0), (12, 10_000_000))).encoder
    assert list(encoder.exog_labels(np.array([0, 9_999_999]))) == ["x1", "x10000000"]
    assert len(repr(write_encoder(encoder))) < 1000


@pytest.mark.parametrize(
    ("endog", "exog", "message"),
    [
        (Y, X.T, "transpose"),
        (Y, X + 1j, "real numbers"),
        (Y, X.astype(str), "real numbers"),
        (Y, X[:, :, None], "shape"),
        (Y, X[:, :0], "no predictors"),
        (Y, [[1, 2], [3]], "same length"),
        (Y, "data.csv", "must be an array"),
        (X, Y, "5 columns, and exog has 1"),
        (frame().y, frame(), "also a column"),
    ],
)
def test_errors(endog, exog, message):
    with pytest.raises((TypeError, ValueError), match=message):
        arrays(endog, exog)


def test_a_frame_is_coded_and_matched_by_name():
    data = frame()
    design = arrays(data.pop("y"), data, unpenalized=data[["a", "h"]], offset="c")
    assert names(design) == ["b", "g[T.q]", "g[T.r]"]
    assert list(design.encoder.unpenalized_names) == ["a", "h[T.v]"]
    assert_array_equal(encoded(design.encoder, data.iloc[:, ::-1], unpenalized=data), design.exog)


@pytest.mark.parametrize(
    ("unpenalized", "expected"),
    [
        (X[:, 0], ["z1"]),
        (X[:, :2], ["z1", "z2"]),
        (pd.Series(X[:, 0], name="x1"), ["x1_"]),
        (pd.Series(list("uv") * 6, name="h"), ["h[T.v]"]),
    ],
)
def test_unpenalized_values(unpenalized, expected):
    design = arrays(Y, X, unpenalized=unpenalized)
    encode = design.encoder.encode
    assert list(design.encoder.unpenalized_names) == expected
    assert_array_equal(encode(X, [], unpenalized=unpenalized).unpenalized, design.unpenalized)
    one = encode(X[0], [], unpenalized=unpenalized[:1])
    assert_array_equal(one.unpenalized, design.unpenalized[:1])
    with pytest.raises(ValueError, match="unpenalized="):
        encode(X, [])
