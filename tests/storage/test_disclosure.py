"""What a saved, exported or pickled fit reveals about its training rows."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from spar_glm import SPARGLM, load
from spar_glm._fitted.disclosure import holds_training_rows
from spar_glm._fitted.kernel import KernelPart
from spar_glm._fitted.spectral import SpectralPart


def curved(n=60):
    rng = np.random.default_rng(0)
    x = rng.normal(5, 2, size=(n, 3))
    return np.abs(x[:, 0] - 5) * x[:, 1] + 0.1 * rng.normal(size=n), x


def test_a_kernel_leaves_only_with_permission(tmp_path):
    y, x = curved()
    results = SPARGLM.from_arrays(y, x).fit_adaptive(nonlinear=True, cv=3, rng=0)
    expected, path = results.predict(x), tmp_path / "fit"
    with pytest.raises(ValueError, match=r"save\(path, training_rows=True\)"):
        results.save(path)
    with pytest.raises(TypeError, match="training_rows"):
        results.save(path, training_rows="no")
    with pytest.raises(ValueError, match=r"remove_data\(training_rows=True\)"):
        results.remove_data()
    assert not list(tmp_path.iterdir())
    assert results.model is not None
    results.save(path, training_rows=True)
    results.remove_data(training_rows=True)
    for own in results, load(path):
        assert np.array_equal(own.predict(x), expected)
        with pytest.raises(ValueError, match="training rows"):
            own.save(path)

    record = replace(results._record, conformal=None)
    kernel = next(part for part in record.parts if isinstance(part, KernelPart))
    for inner, holds in (kernel, True), (record.ensemble, False):
        assert holds_training_rows(replace(record, parts=[inner])) == holds
        assert holds_training_rows(replace(record, parts=[SpectralPart.of(None, inner)])) == holds


def test_a_pickle_lacks_the_columns_that_the_formula_left_out():
    y, x = curved()
    names = [f"patient {k // 2}" for k in range(60)]
    data = pd.DataFrame(x, columns=list("abc")).assign(y=y, name=names, income=1e3 * y + 0.5)
    model = SPARGLM("y ~ a + b + np.exp(c / 9)", data)
    results = model.fit_adaptive(cv=2, groups="name", rng=0)
    for own in model, results:
        content = pickle.dumps(own)
        assert b"patient" not in content
        assert data["income"].to_numpy()[7].tobytes() not in content

    twin = pickle.loads(pickle.dumps(model))
    assert np.array_equal(twin._design.column("c"), data["c"])  # plot_effect needs it
    with pytest.raises(ValueError, match="Pass its values"):
        twin.fit_adaptive(groups="name")
    for own, groups in (model, "name"), (copy.deepcopy(model), "name"), (twin, names):
        assert own.fit_adaptive(cv=2, groups=groups, rng=0).params.equals(results.params)
