"""What a saved, exported or pickled fit reveals about its training rows."""

import copy
import json
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from spar_glm import SPARGLM, load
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

    fitted, predictor = results._fitted, results._fitted.predictor
    kernel = next(part for part in predictor.parts if isinstance(part, KernelPart))
    for inner, holds in (kernel, True), (predictor.ensemble, False):
        for part in inner, SpectralPart.of(None, inner):
            other = replace(fitted, predictor=replace(predictor, parts=[part]))
            assert other.holds_training_rows == holds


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


def numbers_in(path):
    """All the floats of a saved file's arrays, or of an exported file."""
    if path.suffix == ".json":
        found = []
        json.loads(path.read_text(), parse_float=lambda text: found.append(float(text)))
        return np.array(found)
    with np.load(path) as arrays:
        return np.concatenate([arrays[name].ravel() for name in arrays if name.isdigit()])


def n_among(values, numbers):
    numbers, values = np.sort(numbers), np.ravel(values)
    return np.count_nonzero(
        numbers.searchsorted(values + 1e-11) > numbers.searchsorted(values - 1e-11)
    )


@pytest.mark.parametrize("options", [{}, {"winsorize": 0.05}, {"transform": "rank"}])
@pytest.mark.parametrize("counts", [None, np.full(41, 3)])
def test_no_training_value_is_in_a_file(options, counts, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.normal(5, 2, size=(41, 100))  # so that the quantiles fall on rows
    y = x[:, :3].sum(axis=1) + rng.normal(size=41)
    results = SPARGLM.from_arrays(y, x, freq_weights=counts, missing="mean", **options).fit(rng=0)
    results.save(tmp_path / "fit.spar")
    results.export(tmp_path / "fit.json")
    for path in tmp_path.iterdir():
        assert n_among(x, numbers := numbers_in(path)) == 0
        assert n_among(results._fitted.predictor.ensemble.scaling.mean, numbers) > 50
    low, high = results._fitted.predictor.ensemble.scaling.fence
    assert n_among(x, np.ravel([2 * low + high, low + 2 * high]) / 3) == 0


def test_the_bound_of_a_rare_column_under_ranks_is_no_training_value():
    x = np.random.default_rng(0).normal(size=(400, 3))
    x[3:, 0] = 0
    x[:3, 0] = 1.37, 2.71, 5.93
    model = SPARGLM.from_arrays(x.sum(axis=1), x, transform="rank")
    low, high = model.fit(threshold=0, rng=0)._fitted.predictor.ensemble.scaling.table[0, 5:7]
    assert -0.03 < low < 0 < 5.9301 < high < 5.96


def test_the_limits_of_the_linear_predictor_do_not_give_its_extremes():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, 1))
    results = SPARGLM.from_arrays(x[:, 0] + 0.1 * rng.normal(size=50), x).fit(rng=0)
    low, high = results._fitted.predictor.usual_range[1, 0]
    eta = np.asarray(results.fittedvalues)
    beyond = (np.array([2 * low + high, low + 2 * high]) / 3 - [eta.min(), eta.max()]) * [-1, 1]
    assert ((beyond > 1e-6) & (beyond < eta.std() / 15)).all()


def reference_of(x, **options):
    y = x[:, :3].sum(axis=1) + np.random.default_rng(0).normal(size=len(x))
    return SPARGLM.from_arrays(y, x, **options).fit(threshold=0, rng=0)._fitted.predictor.reference


def shares_shown(x, **options):
    """How much of each row's squared length lies in the span of the components."""
    reference = reference_of(x, **options)
    values = reference.scaling.apply(x[:, reference.index].T)
    return np.square(reference.components @ values).sum(axis=0) / np.square(values).sum(axis=0)


def test_no_component_shows_an_odd_row_or_a_patient_with_replicates():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60, 4)) @ rng.normal(size=(4, 200)) + 0.1 * rng.normal(size=(60, 200))
    x[0] = 2 * rng.normal(size=200)
    shares = shares_shown(x)
    assert shares[0] < 0.3 < 0.95 < np.median(shares)  # what the rows share is still described
    x = rng.normal(size=(8, 200)).repeat(5, axis=0) + 0.03 * rng.normal(size=(40, 200))
    assert shares_shown(x, groups=np.arange(40) // 5).max() < 0.3


@pytest.mark.parametrize(("n", "weights"), [(401, None), (40, np.r_[2, np.ones(39)])])
def test_the_reference_has_no_second_mean_that_gives_a_row_away(n, weights):
    x = np.random.default_rng(0).normal(size=(n, 30))
    assert not reference_of(x, var_weights=weights).centre.any()


@pytest.mark.parametrize(
    "term",
    [
        "I(a - cohort.a.mean())",
        "I(a - np.median(cohort['a']))",
        "cr(a, knots=np.quantile(data.a, [0.31, 0.62]), lower_bound=-9, upper_bound=19)",
    ],
)
def test_a_summary_in_the_formula_does_not_bring_its_rows(term, tmp_path):
    y, x = curved()
    cohort = pd.DataFrame(x, columns=list("abc")).assign(y=y)
    data = cohort[:40]
    results = SPARGLM(f"y ~ b + {term}", data).fit(cv=None, rng=0)
    results.remove_data()
    assert x[7, 0].tobytes() not in pickle.dumps(results)
    results.save(tmp_path / "fit")
    assert load(tmp_path / "fit").predict(data).equals(results.predict(data))
