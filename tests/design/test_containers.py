"""A container's labels, masks and byte order are honoured on every way in."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

import spar_glm
from spar_glm import SPARGLM
from spar_glm._design.frames.pandas_internals import storage
from spar_glm.sklearn import SPARRegressor
from tests.design.helpers import arrays, encoded, formula, frame, names

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(30, 40)), [f"s{i}" for i in range(30)]).add_prefix("g")
Y = (X.g0 - X.g1 + 0.3 * RNG.normal(size=30)).rename("y")
Z = pd.DataFrame(RNG.uniform(1, 2, (30, 3)), X.index, ["u", "o", "w"])
need = pytest.importorskip


def arrow(data):
    return need("pyarrow").table(data)


def labelled_array(data):
    return need("xarray").DataArray(data)


def annotated(data, store=np.array, obs=None):
    obs = data[[]] if obs is None else obs
    return need("anndata").AnnData(store(data.to_numpy()), obs, pd.DataFrame(index=data.columns))


def lazy(values):
    return need("dask.array").from_array(values, chunks=(7, 9)[: values.ndim], asarray=False)


def lazy_sparse(values):
    return lazy(values).map_blocks(sparse.csr_matrix)


def big(data):
    return data.astype(">f8")


TABLES = [
    arrow,
    big,
    labelled_array,
    lambda data: labelled_array(data).chunk(9),
    lambda data: need("xarray").Dataset(data),
    annotated,
    lambda data: annotated(data, sparse.csr_matrix),
    lambda data: annotated(data, lazy_sparse),
]


def test_the_private_names_of_pandas():
    blocks, block_of, place_of = storage(X[["g0", "g1"]].copy().assign(text="a"))
    assert len(blocks) == 2, "pandas has changed its block manager: update pandas_internals.py"
    assert_array_equal(blocks[block_of[1]][place_of[1]], X.g1)


def test_frames_are_read_without_the_block_manager():
    class PublicOnly:
        items = frame().items

    blocks, block_of, _ = storage(PublicOnly())
    assert_array_equal(blocks[block_of[1]], [frame().a])
    assert list(np.ravel(blocks[block_of[4]])) == list(frame().g)


@pytest.mark.parametrize("make", TABLES)
def test_rows_and_columns_are_matched_by_label(make):
    def fit(wrap, vector, step):
        given = {"unpenalized": wrap(Z[["u"]][::step]), "offset": vector(Z.o[::step])}
        model = SPARGLM.from_arrays(
            vector(Y[::step]), wrap(X), var_weights=vector(Z.w[::step]), **given
        )
        new = wrap(X.iloc[:, ::step])
        results = model.fit(cv=None, validation=(vector(Y[::step]), new, given), rng=0)
        return results.params, results.predict(new, **given)

    expected = fit(pd.DataFrame, pd.Series, 1)
    for found, right in zip(fit(make, labelled_array, -1), expected, strict=True):
        assert list(found.index) == list(right.index)
        assert_allclose(found, right, atol=1e-10)


@pytest.mark.parametrize("make", TABLES)
def test_the_estimators_keep_the_names(make):
    estimator, expected = (
        SPARRegressor(method="fit", random_state=0).fit(x, Y) for x in (make(X), X)
    )
    assert list(estimator.results_.params.index[1:]) == list(estimator.feature_names_in_) == list(X)
    assert_allclose(estimator.predict(make(X)), expected.predict(X))
    with pytest.raises(ValueError, match="same order"):
        estimator.predict(make(X.iloc[:, ::-1]))


@pytest.mark.parametrize("store", [np.array, sparse.csr_matrix, sparse.csc_matrix, lazy_sparse])
@pytest.mark.parametrize("text", ["y ~ .", "y ~ . - g3 + u + site + I(g2 ** 2)", "g0 ~ . + y"])
def test_anndata_takes_the_dot_from_the_genes(store, text):
    obs = Z.assign(y=Y, site=list("pq") * 15, w=Z.w * (np.arange(30) > 0))
    data, options = annotated(X, store, obs), {"var_weights": "w", "unpenalized": "o + g5"}
    model = SPARGLM(text, data, **options)
    assert sparse.issparse(model._design.exog) == sparse.issparse(data.X)
    same = text.replace("~ .", f"~ {' + '.join(X.columns.drop(text[:2], errors='ignore'))}")
    expected = SPARGLM(same, X.join(obs), **options).fit_cv(cv=2, groups=obs.u > 1.5, rng=0)
    new = data[:, ::-1].copy() if store is not lazy_sparse else data
    if store is not lazy_sparse:
        data.X *= 2
    results = model.fit_cv(cv=2, groups=obs.u > 1.5, rng=0)
    assert list(results.params.index) == list(expected.params.index)
    assert_allclose(results.predict(new), expected.fittedvalues)
    assert_allclose(results.fittedvalues[1:], expected.fittedvalues[1:])


def test_row_labels_without_column_labels():
    exog = need("xarray").DataArray(X.to_numpy(), {"sample": X.index}, ["sample", "gene"])
    design = arrays(Y[::-1], exog, offset=Z.o)
    assert_array_equal(design.endog, Y)
    assert_array_equal(design.encoder.encode(exog, [0], offset=Z.o[::-1]).inputs.offset, Z.o)


def test_arrow_vectors_and_default_row_numbers():
    classes = pd.Categorical(["case", "control"] * 15, ["control", "case"])
    table = arrow(X.reset_index(drop=True).assign(y=classes))
    design = arrays(table["y"], table.drop(["y"]), offset=Z.o, coding="proportions")
    assert design.encoder.success == "case"
    assert_array_equal(design.inputs.offset, Z.o)


@pytest.mark.parametrize("label", [int, float, str, "{}.0".format, "{}.00".format])
def test_numeric_labels(label):
    def named(label):
        rows, columns = (list(map(label, range(4000, 4000 + n))) for n in X.shape)
        return X.set_axis(columns, axis=1).set_axis(rows)

    for first, second in (named(label), named(int)), (named("{}.0".format), named(label)):
        design = arrays(Y.set_axis(second.index)[::-1], first)
        assert_array_equal(design.endog, Y)
        assert_array_equal(encoded(design.encoder, second.iloc[:, ::-1]), X)
    estimator = SPARRegressor(random_state=0).fit(named(int), Y.to_numpy())
    assert_allclose(estimator.predict(named(float).iloc[:, ::-1]), estimator.predict(X.to_numpy()))


def test_labels_that_are_the_same_number_stay_apart():
    data = frame().rename(columns={"a": "1.1", "b": "1.10"})
    encoder = formula("y ~ .", data).encoder
    with pytest.raises(ValueError, match="lacks columns.*'1.10'"):
        encoded(encoder, data.drop(columns="1.10"))


@pytest.mark.parametrize(
    "make",
    [
        lambda values: values,
        list,
        lazy,
        lambda values: lazy(values.data).map_blocks(np.ma.masked_equal, -99, meta=values.data[:0]),
        lambda values: lazy(values.astype(int)),
        lambda values: lazy_sparse(values.filled(np.nan)) if values.ndim == 2 else values,
    ],
)
def test_masks(make):
    x, y, offset = (np.array(10 * values).round() for values in (X, Y, Z.o))
    x[12, 20] = y[1] = offset[2] = -99
    x, y, offset = (make(np.ma.masked_equal(values, -99)) for values in (x, y, offset))
    with pytest.warns(UserWarning, match="3 of 30 rows.*'y', 'offset', 'x21'"):
        design = arrays(y, x, offset=offset)
    assert_array_equal(design.rows, np.delete(range(30), [1, 2, 12]))
    with pytest.raises(ValueError, match="groups is missing"):
        arrays(Y, X).groups(y)


def test_masked_records_and_masks_in_the_estimators():
    records = np.genfromtxt(
        ["y a", *["1 2", "3 5"] * 5, "4 -"], int, names=True, usemask=True, missing_values="-"
    )
    with pytest.warns(UserWarning, match="1 of 11 rows"):
        formula("y ~ a", records)
    masked = np.ma.masked_greater(X.to_numpy(), 2)
    with pytest.raises(ValueError, match="NaN"):
        SPARRegressor().fit(masked, Y)
    with pytest.raises(ValueError, match="NaN"):
        SPARRegressor().fit(X, masked.max(axis=1, fill_value=0) + masked.T[masked.mask.any(0)][0])
    filled, holed = (
        SPARRegressor(missing="mean", random_state=0).fit(x, Y).predict(x)
        for x in (masked, masked.filled(np.nan))
    )
    assert_allclose(filled, holed)


@pytest.mark.parametrize("wrap", [np.asarray, lambda values: pd.Series(values, X.index)])
def test_big_endian_vectors(wrap):
    classes, groups = (wrap(np.array(v, ">i4")) for v in (Y > 0, np.arange(30) // 3))
    design = arrays(classes, X, coding="proportions", offset=groups)
    assert_array_equal(design.endog, Y > 0)
    assert_array_equal(design.groups(groups), design.inputs.offset)


def test_big_endian_columns():
    data = pd.DataFrame({"y": np.arange(30) % 2, "k": np.arange(30) % 3}).astype(">i2")
    for table in data, data.to_records(index=False):
        assert names(formula("y ~ C(k)", table, coding="proportions")) == ["C(k)[T.1]", "C(k)[T.2]"]


@pytest.mark.parametrize("text", ["y ~ .", "np.log(y) ~ .", "y ~ a + np.log(size)", "y ~ a:size"])
@pytest.mark.parametrize("convert", [pd.Series.copy, np.array, list, lambda v: v[::-1]])
def test_a_response_from_the_scope_is_no_predictor(text, convert):
    data = frame().rename(columns={"y": "size"})
    y = convert(data["size"])
    with pytest.raises(ValueError, match="outside the data.*'size'"):
        formula(text, data)
    assert_allclose(formula("y ~ . - size", data).endog, data["size"])
    assert len(y) == 24


def test_labels_and_matrices_that_repeat_the_response():
    data = frame().drop(columns="y")
    y = data.h
    with pytest.raises(ValueError, match="outside the data.*'h'"):
        formula("y ~ .", data, coding="proportions")
    y = X.g7.astype("f4")
    with pytest.raises(ValueError, match="outside the data.*'g7'"):
        formula("y ~ .", annotated(X, sparse.csr_matrix))
    with pytest.raises(ValueError, match="same values as 'x8'"):
        arrays(y, X.to_numpy())


def test_a_sample_sheet_with_other_ids():
    with pytest.raises(ValueError, match="has the labels 'S0'.*lacks 's0'"):
        arrays(Y[:20].rename(str.upper), X)


def test_a_lazy_frame():
    with pytest.raises(TypeError, match="lazy frame.*compute"):
        formula("y ~ .", need("dask.dataframe").from_pandas(frame(), npartitions=2))


def test_a_missing_probe_is_not_offered_another_training_probe():
    encoder = arrays(Y, X).encoder
    with pytest.raises(ValueError, match="'g12'. Add them"):
        encoded(encoder, X.drop(columns="g12"))
    with pytest.raises(ValueError, match="Did you mean 'G12'"):
        encoded(encoder, X.rename(columns={"g12": "G12"}))


@pytest.mark.filterwarnings("ignore:.*missing values")
@pytest.mark.parametrize("units", ["-,-,-", ",-,-", "kg,,-", ",,-"])
def test_a_row_of_units(units):
    header, rows = X.iloc[:, :3].round(2).to_csv(index=False).split("\n", 1)
    with pytest.raises(ValueError, match="skiprows=") as caught:
        formula("g0 ~ .", pd.read_csv(io.StringIO(f"{header}\n{units}\n{rows}")))
    assert "'-0." not in str(caught.value)


def test_dropped_validation_rows_warn_once():
    data = X.assign(y=Y)
    with pytest.warns(UserWarning, match="validation rows") as caught:
        SPARGLM("y ~ .", data).fit(validation=data.assign(y=Y.mask(Y > 1)), rng=0)
    assert sum("validation rows" in str(each.message) for each in caught) == 1


def test_an_obs_column_named_like_a_gene():
    data = annotated(X, obs=Z.assign(y=Y, g5=list("pq") * 15))
    design = formula("y ~ .", data, subset=np.arange(30) > 1)
    assert_array_equal(design.exog, X[2:])
    assert_array_equal(encoded(design.encoder, data), X)
    assert_array_equal(arrays(data.obs.g5, data, coding="proportions").exog, X)
    assert_array_equal(design.groups("g5"), [0, 1] * 14)
    for terms in ". + g5", ". - g5", "C(g5)", " + ".join(X.columns):
        with pytest.raises(ValueError, match="'g5' is both.*obs"):
            formula(f"y ~ {terms}", data)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("store", [np.array, sparse.csr_matrix])
def test_anndata_on_disk(store, tmp_path):
    anndata, path = need("anndata", "0.12"), tmp_path / "cells.h5ad"
    need("xarray")
    obs = Z.assign(y=Y, site=list("pq") * 15, n=pd.array(np.arange(30), "Int64"))
    annotated(X, store, obs).write_h5ad(path)
    expected = SPARGLM("y ~ .", X.assign(y=Y, site=obs.site, n=obs.n), unpenalized="site + n")
    expected = expected.fit(cv=None, rng=0).fittedvalues
    for data in anndata.experimental.read_lazy(path), anndata.read_h5ad(path, backed="r"):
        results = SPARGLM("y ~ .", data, unpenalized="site + n").fit(cv=None, rng=0)
        assert_allclose(results.predict(data), expected)
        beside = {"unpenalized": data.obs[["site", "n"]]}
        results = SPARGLM.from_arrays(data.obs["y"], data, **beside).fit(cv=None, rng=0)
        assert_allclose(results.fittedvalues, expected)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:.*var_names")
@pytest.mark.parametrize("store", [np.array, sparse.csr_matrix])
def test_the_modalities_of_a_mudata_are_blocks_matched_by_sample(store):
    mudata, rna = need("mudata"), annotated(X.iloc[:, :30], store, Y.to_frame())
    protein = annotated(X.iloc[:2:-1, 29:], store)  # in another order, and it shares g29
    data = mudata.MuData({"rna": rna, "protein": protein})
    with pytest.warns(UserWarning, match="3 of 30 samples lack the modality 'protein'"):
        model = SPARGLM("y ~ .", data, missing="mean")
    assert model.exog_names[29:33] == ["g28", "rna:g29", "protein:g29", "g30"]
    joined = X.iloc[:, :30].join(X.iloc[3:, 29:], rsuffix="p").join(Y)
    same = SPARGLM("y ~ .", joined, missing="mean", blocks=["rna"] * 30 + ["protein"] * 11)
    results = model.fit(cv=None, rng=0)
    assert_allclose(results.params, same.fit(cv=None, rng=0).params)
    with pytest.warns(UserWarning, match="3 of 30 rows lack a whole block.*without_blocks"):
        assert_allclose(results.predict(data), results.fittedvalues.where(np.arange(30) > 2))
    alone = mudata.MuData({"rna": rna})
    with pytest.raises(ValueError, match=r"without_blocks\('protein'\)"):
        results.predict(alone)
    results = model.without_blocks("protein").fit(cv=None, rng=0)
    for new in alone, data:
        assert_allclose(results.predict(new), results.fittedvalues)
    assert_allclose(arrays(Y, alone).endog, Y)
    with pytest.raises((TypeError, ValueError)):
        arrays(data, X)


def test_a_layer_serves_new_data_too_and_raw_is_read(tmp_path):
    data, expected = annotated(X, obs=Y.to_frame()), SPARGLM("y ~ .", X.join(Y)).fit(cv=None, rng=0)
    data.raw, data.layers["counts"] = data.copy(), data.X.copy()
    data.X = data.X[::-1].copy()
    assert_allclose(
        SPARGLM("y ~ .", data.raw).fit(cv=None, rng=0).predict(data.raw), expected.fittedvalues
    )
    SPARGLM("y ~ .", data, layer="counts").fit(cv=None, rng=0).save(tmp_path / "fit")
    assert_allclose(spar_glm.load(tmp_path / "fit").predict(data), expected.fittedvalues)
    with pytest.raises(ValueError, match=r"no layer 'count'.*\['counts'\]"):
        SPARGLM("y ~ .", data, layer="count")
    with pytest.raises(TypeError, match="layer names a layer of an AnnData"):
        SPARGLM("y ~ .", X.join(Y), layer="counts")


def test_dask_arrays_with_query_planning_are_refused(monkeypatch):
    data = lazy(X.to_numpy())
    monkeypatch.delattr(type(data), "to_delayed")
    with pytest.raises(TypeError, match="array.query-planning"):
        arrays(Y, data)
