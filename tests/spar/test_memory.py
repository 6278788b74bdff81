"""Memory: what is refused, and what is never copied."""

import json
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from threadpoolctl import threadpool_limits

from spar_glm import SPARGLM
from tests.oracles import assert_close
from tests.support import METHODS

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs /proc and Linux's rlimits")

START = """
import gc, json, resource
import numpy as np
from spar_glm import *

SPARGLM.from_arrays(np.arange(50), np.eye(50)).fit(cv=None)  # BLAS reserves its buffers
"""
CAP = """
gc.collect()
used = next(int(line.split()[1]) for line in open("/proc/self/status") if "VmData" in line)
cap = 1024 * used + 250_000_000
resource.setrlimit(resource.RLIMIT_DATA, (cap, resource.getrlimit(resource.RLIMIT_DATA)[1]))
"""


SCRIPTS = {
    "oversized": f"""
x = np.random.default_rng(0).integers(0, 3, (6000, 6000), dtype=np.int8)
model = SPARGLM.from_arrays(x[:, 0] + x[:, 1], x)
for method in {METHODS}:
    try:
        getattr(model, method)()
    except ValueError as error:
        print(json.dumps(str(error)))
small = dict(screening=CorrelationScreening(size=100), projection=DataDrivenCW(dimension=(10, 100)))
print(json.dumps(model.fit(cv=None, n_models=5, rng=0, **small).coef_table(2).index.tolist()))
""",
    "mapped": """
n, p = 40, 1_250_000
with open("x", "wb") as file:  # constant but for 100 columns, so that it takes no disk
    file.write(np.random.default_rng(0).normal(size=(100, n)).tobytes())
    file.truncate(8 * n * p)
x = np.memmap("x", float, "r", shape=(n, p), order="F")
try:
    np.array(x)
except MemoryError:
    for matrix in (x, np.array(x[:, :100])):
        results = SPARGLM.from_arrays(x[:, 0] + x[:, 1], matrix).fit(cv=None, rng=0)
        print(json.dumps(results.predict(matrix).tolist()))
""",
    "estimate": """
from scipy import sparse
rng = np.random.default_rng(0)
many = SPARGLM.from_arrays(rng.normal(size=(40, 100)), rng.normal(size=(40, 20_000)))
tall = SPARGLM.from_arrays(rng.normal(size=30_000), rng.normal(size=(30_000, 10)))
for model, nonlinear in (many, False), (tall, True):
    try:
        model.fit_adaptive(nonlinear=nonlinear)
    except ValueError as error:
        print(json.dumps(str(error)))
x = sparse.random(6000, 6000, 0.001, format="csc", random_state=rng)
print(SPARGLM.from_arrays(rng.normal(size=6000), x).stability(n_subsamples=4).n_subsamples)
""",
}


@pytest.fixture(scope="module")
def capped(tmp_path_factory):
    """The JSON that each script prints. They run in one process, each with 250 MB to spare."""
    code = START + "".join(
        f"exec({CAP + own!r}, dict(globals()))\nprint('#')\n" for own in SCRIPTS.values()
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path_factory.mktemp("capped"),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    parts = zip(SCRIPTS, done.stdout.split("#\n"), strict=False)
    return {name: list(map(json.loads, text.splitlines())) for name, text in parts}


@linux_only
def test_an_oversized_job_is_refused_and_its_remedy_works(capped):
    *messages, leading = capped["oversized"]
    assert len(messages) == len(METHODS)
    for message in messages:
        assert "6,000 rows" in message
        assert " GB of memory" in message
    assert "DataDrivenCW(dimension=(10, 100))" in messages[0]
    assert sorted(leading) == ["x1", "x2"]


@linux_only
def test_a_memory_map_larger_than_the_free_memory_fits(capped):
    assert_close(*capped["mapped"])


def genotypes():
    return np.random.default_rng(0).integers(0, 3, (200, 100_000), dtype=np.int8)


def counts():
    rng, shape = np.random.default_rng(0), (200, 100_000)
    places = rng.integers(shape, size=(100_000, 2)).T
    return sparse.csr_array((rng.exponential(size=100_000), tuple(places)), shape)


@pytest.mark.filterwarnings("ignore::spar_glm.OverfittingWarning")
@pytest.mark.parametrize("make", [genotypes, lambda: genotypes().astype(np.float32), counts])
def test_small_types_and_sparse_matrices_are_never_converted_whole(make):
    x, y = make(), np.random.default_rng(1).normal(size=200)
    SPARGLM.from_arrays(y, x[:, :5])  # The first model of a process reserves 30 MB once.
    tracemalloc.start()
    try:
        with threadpool_limits(1):
            SPARGLM.from_arrays(y, x).fit(cv=None, n_models=5, rng=0).predict(x)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.15 * 8 * np.prod(x.shape)


@linux_only
def test_the_estimate_counts_responses_and_kernels_but_no_members_for_stability(capped):
    responses, kernels, n_halves = capped["estimate"]
    assert "for each of 100 responses" in responses
    assert "nonlinear=False" in kernels
    assert n_halves == 4
