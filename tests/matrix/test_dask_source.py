import os
from collections import Counter

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from scipy import sparse
from statsmodels.genmod import families as F
from threadpoolctl import threadpool_limits

from spar_glm import SPARGLM, MarginalScreening
from spar_glm._design.frames.arrays import as_matrix
from spar_glm._matrix.dask_source import open_source
from tests.oracles import assert_close, quick_fit
from tests.support import METHODS, wide
from tests.threads.test_runtime import blas_threads

Y, X = wide(p=300, kind="poisson")


def assert_agree(method, lazy, x=X, model_options=None, **options):
    models = (SPARGLM.from_arrays(Y, m, F.Poisson(), **model_options or {}) for m in (lazy, x))
    ours, expected = (quick_fit(model, method, **options) for model in models)
    assert_close(ours.params, expected.params, 1e-6)
    assert_close(ours.predict(lazy), expected.predict(x), 1e-6)
    assert_close(*(r.get_prediction(m).summary_frame() for r, m in ((ours, lazy), (expected, x))))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("chunks", [(40, 50), (15, 299)])
def test_a_dask_array_gives_the_fit_in_memory(method, chunks):
    assert_agree(method, da.from_array(X, chunks))


@pytest.mark.filterwarnings("ignore:.*[Dd]ropp")
@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_holes_clipping_and_another_screening(missing):
    x = X.copy()
    x[[3, 9], [10, 200]] = np.nan
    cleaning = {"missing": missing, "winsorize": 0.1}
    assert_agree("fit_cv", da.from_array(x, (40, 70)), x, cleaning, screening=MarginalScreening())


@pytest.mark.parametrize("chunks", [(40, 70), (15, 300)])
@pytest.mark.parametrize(
    "kind", [sparse.csr_matrix, sparse.csc_matrix, sparse.csr_array, sparse.csc_array]
)
def test_sparse_chunks_are_scanned(kind, chunks):
    x = np.where(X > 1, X, 0)
    source, columns = open_source(da.from_array(x, chunks).map_blocks(kind)), np.arange(0, 300, 7)
    assert_array_equal(source.take(columns), x.T[columns])


@pytest.mark.parametrize("chunks", [(40, 70), (15, 300)])
@pytest.mark.parametrize("dtype", ["float32", "int8", "bool"])
def test_masked_cells_are_scanned_as_missing(dtype, chunks):
    x = np.ma.masked_array(X.astype(dtype), X > 2)
    source = open_source(as_matrix(da.from_array(x, chunks), "exog"))
    assert_array_equal(source.take(np.arange(300)), x.astype(float).filled(np.nan).T)


def test_chunks_of_rows_do_not_become_one_chunk():
    array = open_source(da.zeros((1000, 2_000_000), chunks=(100, -1))).array
    assert array.chunksize[0] == 1000
    assert 8 * np.prod(array.chunksize) <= 2**27


def test_chunks_are_limited_during_a_fit_and_blas_is_restored():
    seen = set()

    def look(block):
        seen.update(blas_threads())
        return block[0]

    class Looking:
        def screen(self, data):
            return data.map_columns(look)

    with threadpool_limits(2), dask.config.set(scheduler="threads", num_workers=4):
        SPARGLM.from_arrays(Y, da.from_array(X, (40, 20))).fit_cv(cv=2, screening=Looking())
        assert (seen, blas_threads()) == ({1}, {2})


def count_reads(method, **options):
    reads = Counter()

    def read(block, block_id):
        reads[block_id] += 1
        return block

    lazy = da.from_array(X, (40, 100)).map_blocks(read, meta=X[:0, :0])
    with dask.config.set(scheduler="synchronous"):
        model = SPARGLM.from_arrays(Y, lazy, F.Poisson())
        reads.clear()
        getattr(model, method)(rng=0, **options)
    return max(reads.values())


def test_folds_share_the_passes_over_the_chunks():
    assert count_reads("fit", cv=None) == 3
    assert count_reads("fit_cv") <= count_reads("fit") == 4  # the search for copies comes first


def test_the_passes_of_fit_adaptive_do_not_grow_with_the_folds():
    assert count_reads("fit_adaptive", cv=6) <= count_reads("fit_adaptive", cv=2)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            worker_dashboard_address=None,
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("method", METHODS)
def test_on_a_cluster_the_chunks_are_read_by_the_workers(client, method):
    home = os.getpid()

    def read(block):
        assert os.getpid() != home
        return block

    assert_agree(method, da.from_array(X, (40, 100)).map_blocks(read, meta=X[:0, :0]))


def test_a_worker_lost_in_mid_fit(client, tmp_path):
    home, trigger = os.getpid(), tmp_path / "trigger"

    def read(block, block_id):
        if block_id == (0, 4) and os.getpid() != home and trigger.exists():
            trigger.rename(trigger.with_name(str(os.getpid())))
            os._exit(1)
        return block

    lazy = da.from_array(X, (40, 50)).map_blocks(read, meta=X[:0, :0])
    model = SPARGLM.from_arrays(Y, lazy, F.Poisson())
    workers = set(client.run(os.getpid).values())
    trigger.touch()
    results = model.fit_cv(cv=3, rng=0)
    (lost,) = (int(path.name) for path in tmp_path.iterdir())
    assert lost in workers
    assert_close(results.params, SPARGLM.from_arrays(Y, X, F.Poisson()).fit_cv(cv=3, rng=0).params)
