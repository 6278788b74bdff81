"""fit_adaptive(nonlinear=True): the equation is what was fitted, whatever the data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from spar_glm import SPARGLM, ExtrapolationWarning, load
from spar_glm._adaptive import kernels, settings
from spar_glm._adaptive import method as adaptive
from spar_glm._adaptive.views import views_of
from spar_glm._fitted.kernel import KernelPart, distances
from spar_glm._matrix.columns import HeldColumns, Rows
from spar_glm._results.reading import read
from spar_glm._support.runtime import numerics, quiet
from tests.kinds import KINDS, data_of, extras_of, for_new_rows, model_for, response_of
from tests.oracles import assert_close, blocks
from tests.support import FAMILIES, family_id, respond, strong, wide

FOLDS = blocks(36, 2)


def fit(model, cv=2, **options):
    return model.fit_adaptive(nonlinear=True, cv=cv, rng=0, **options)


def curved(n, seed=0):
    """A response that no sum of monotone functions predicts."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 3))
    return x[:, 0] * x[:, 1] + np.cos(2 * x[:, 2]) + 0.1 * rng.normal(size=n), x


def test_distances_against_scipy():
    x = wide(20, 7)[1]
    assert_allclose(distances(x[:5].T, x.T), cdist(x[:5], x), atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_the_equations_give_the_fitted_and_the_held_out_predictions(kind, monkeypatch, tmp_path):
    (y, x), extras, seen = data_of(kind), extras_of(kind, 36), []
    extras["var_weights"][3], fitting = 0, adaptive.Fitting
    monkeypatch.setattr(adaptive, "Fitting", lambda *parts: seen.append(parts) or fitting(*parts))
    results = fit(model_for(kind, y, x, **extras), groups=np.arange(36) // 2)
    new = for_new_rows(extras)
    assert results._fitted.predictor.parts
    assert_close(results.predict(x, **new), results.fittedvalues)

    training = seen[0][-1]
    for (equation, *_), (_, test) in zip(training.held_out, training.scorer.folds, strict=True):
        with quiet():
            mu = (
                read(results, x, more=[equation], **new).predict(equation, results._distribution).mu
            )
        assert_close(mu[:, test], training.cv_means[:, test])

    expected = results.predict(x, **new)
    for some in slice(0), slice(1):
        assert_close(results.predict(x[some], **for_new_rows(extras, some)), expected[some])
    results.save(tmp_path / "model", training_rows=True)
    copies = [load(tmp_path / "model"), pickle.loads(pickle.dumps(results))]
    effects = results.effects()
    results.remove_data(training_rows=True)
    for other in *copies, results:
        assert_array_equal(other.predict(x, **new), expected)
        assert other.effects().equals(effects)


@pytest.mark.filterwarnings("ignore:Some GLM fits")
@pytest.mark.parametrize("family", FAMILIES, ids=family_id)
def test_every_family_and_link(family):
    signal, x = wide(24, 8)
    y = respond(family, signal, np.random.default_rng(0))
    results = fit(SPARGLM.from_arrays(y, x, family), cv=blocks(24, 3)[:1])
    assert_close(results.predict(x), results.fittedvalues)
    assert results.deviance <= results.null_deviance * (1 + 1e-9)


@pytest.mark.parametrize("landmarks", [False, True])
def test_a_curved_signal_is_learned(landmarks, monkeypatch):
    if landmarks:
        monkeypatch.setattr(settings, "LANDMARKS", 60)
        monkeypatch.setattr(settings, "LANDMARK_ROWS", 0)
        monkeypatch.setattr(settings, "EXACT_ROWS", 50)
    (y, x), (new_y, new_x) = curved(150), curved(300, 1)
    results = fit(SPARGLM.from_arrays(y, x), cv=3)
    assert np.mean((results.predict(new_x) - new_y) ** 2) < 0.5 * new_y.var()
    assert results.cv_score < 0.6 * results._fitted.details.linear_score
    assert_close(results.predict(x), results.fittedvalues)
    parts = [part for part in results._fitted.predictor.parts if isinstance(part, KernelPart)]
    assert {part.anchors.shape[1] for part in parts} == {60 if landmarks else 150}


def pools_of(model, rows):
    problem = model._problem
    with numerics():
        views = views_of(problem, True)
        return [
            fits
            for view in views
            for fits in view.fit(problem, [problem.rows, rows], 0)[1].by_learner
        ]


@pytest.mark.parametrize("kind", ["gaussian", "binomial", "classes", "survival"])
def test_no_candidate_of_a_fold_sees_its_held_out_responses(kind):
    (y, x), (train, test) = data_of(kind), FOLDS[0]
    changed = y.copy()
    changed[test] = response_of(kind, x[:, 9], 1)[test]
    before, after = (pools_of(model_for(kind, own, x), train) for own in (y, changed))
    for one, other in zip(before, after, strict=True):
        assert_close(one.increments, other.increments, 1e-9)


@pytest.mark.parametrize("kind", ["gaussian", "classes"])
def test_a_kernels_slopes_against_finite_differences(kind):
    signal, x = curved(40)
    weights = np.linspace(1, 3, 40)
    model = model_for(kind, response_of(kind, signal), x, var_weights=weights)
    by_learner = [p for p in pools_of(model, np.arange(40)) if isinstance(p, kernels.KernelFits)]
    assert by_learner
    for fits in by_learner:
        part = fits.part(np.ones((1, len(fits.increments))))

        def mean(move, part=part):
            rows = Rows(HeldColumns(part.anchors + move[:, None]), np.ones((1, 40)), np.zeros(40))
            return part.linear(rows)[0] @ weights / weights.sum()

        slopes = [(mean(move) - mean(-move)) / 2e-3 for move in 1e-3 * np.eye(3)]
        assert_close(fits.slopes(np.ones((1, len(fits.increments))))[1], np.transpose(slopes), 1e-3)


Y, X = data_of("gaussian")
AWKWARD = {
    "one column": X[:, :1],
    "constant and copied columns": np.c_[X[:, :3], X[:, :3], np.ones(36)],
    "two distinct rows": X[np.arange(36) % 2],
    "a column that a fold lacks": np.eye(36)[:, :2],
    "nine rows": X[:9],
}


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize("kind", ["gaussian", "survival"])
def test_awkward_predictors(kind, name):
    x = AWKWARD[name]
    results = fit(model_for(kind, response_of(kind, Y[: len(x)]), x))
    assert results.converged
    assert np.isfinite(results.effects().to_numpy()).all()
    # A singular kernel is fitted at the least penalty, which costs half the digits.
    assert_close(results.predict(x), results.fittedvalues, 1e-5)


def test_constant_predictors_give_the_null_model():
    with pytest.warns(UserWarning, match="null model"):
        results = fit(SPARGLM.from_arrays(Y, np.full((36, 3), 2.0)))
    assert_allclose(results.predict(X[:, :3]), Y.mean())


@pytest.fixture(scope="module")
def results():
    return fit(SPARGLM.from_arrays(Y, X))


@pytest.mark.parametrize("unit", [1e-150, 1e150])
def test_a_common_unit_makes_no_difference(results, unit):
    other = fit(SPARGLM.from_arrays(Y, X * unit))
    assert_close(other.predict(X[::-1] * 0.9 * unit), results.predict(X[::-1] * 0.9), 1e-6)


def as_dask(x):
    return pytest.importorskip("dask.array").from_array(x, chunks=(25, 17))


@pytest.mark.parametrize("make", [sparse.csc_array, pd.DataFrame, as_dask])
def test_jobs_and_containers_make_no_difference(results, make):
    other = fit(SPARGLM.from_arrays(Y, make(X)), n_jobs=2)
    assert_close(other.predict(make(0.9 * X)), results.predict(0.9 * X))


def test_a_hole_spoils_only_its_own_row_unless_it_is_filled():
    results, holed = fit(SPARGLM.from_arrays(Y, X, missing="drop")), X.copy()
    holed[2, 0] = np.nan
    assert_close(results.predict(holed), np.where(np.arange(36) == 2, np.nan, results.predict(X)))
    x = np.c_[np.linspace(-1, 3, 36), X[:, 1:]]  # ranks fill in the median, here also the mean
    filling = fit(SPARGLM.from_arrays(Y, x, missing="mean"))
    holed[:, 0] = np.where(np.arange(36) == 2, np.nan, x[:, 0])
    assert_close(filling.predict(holed), filling.predict(np.nan_to_num(holed, nan=1)))


def test_limits_hold_under_a_log_link_and_still_warn():
    y, x = strong("poisson", 60, 8)
    results = fit(model_for("poisson", y, x, offset=np.full(60, 0.5)))
    far = np.array([[20, -20, 20, 20, 0, 0, 0, 0]])
    new, offset = np.r_[x[:1], far, -far], np.array([0.5, 1, 2])
    limits = results._fitted.predictor.bounds.ends[0, 0]
    with pytest.warns(ExtrapolationWarning, match="2 of 3"):
        eta = results.predict(new, which="linear", offset=offset)
    assert_allclose(eta[1:] - offset[1:], limits[::-1])
    members = results.predict_models(new, which="linear", offset=offset)
    assert_allclose(members @ results.model_weights, eta)
    assert_allclose(members[1], eta[1])
    with pytest.warns(ExtrapolationWarning):
        table = results.get_prediction(new, offset=offset).summary_frame(0.2)
    assert_allclose(table["mean"], np.exp(eta))
    assert table.to_numpy().max() < 1e6


def test_limits_hold_in_the_plot_of_an_effect():
    pytest.importorskip("matplotlib")
    y, x = strong("poisson", 60, 8)
    results = fit(model_for("poisson", y, x))
    results._fitted.predictor.bounds.ends[:] = np.log([2.5, 3])
    curve = results.plot_effect(results.effects(1).index[0]).axes[0].lines[0].get_ydata()
    assert 2.5 <= min(curve) < max(curve) <= 3
