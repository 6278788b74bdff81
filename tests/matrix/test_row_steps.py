"""A step on whole rows comes before the columns are scaled, in a fit and for new rows."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from scipy import sparse

from spar_glm import SPARGLM
from spar_glm._api import setup
from spar_glm._matrix.source import Scanned, Task
from spar_glm._results import new_rows
from tests.oracles import assert_close, quick_fit
from tests.support import METHODS, wide


class Centring:
    """Take from each row its mean over all columns."""

    def prepare(self, source):
        means = source.scan(Task(lambda block: Scanned(block.sum(axis=0)))).total / source.shape[1]
        return lambda block, columns: block - means


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("make", [np.array, sparse.csc_array, partial(da.from_array, chunks=50)])
def test_a_fit_through_a_step_is_the_fit_on_the_changed_rows(method, make, monkeypatch):
    y, x = wide(50, 120)
    x += np.linspace(0, 30, 50)[:, None]
    centred = x - x.mean(axis=1, keepdims=True)
    expected = quick_fit(SPARGLM.from_arrays(y[:40], centred[:40]), method).predict(centred[40:])
    for module in setup, new_rows:
        monkeypatch.setattr(module, "row_step", lambda *_: Centring())
    results = quick_fit(SPARGLM.from_arrays(y[:40], make(x[:40]), transform="snv"), method)
    assert_close(results.predict(make(x[40:])), expected, 1e-6)
