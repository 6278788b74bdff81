"""One row does not decide the adaptive fit's blend."""

from functools import cache

import numpy as np
import pytest
from sklearn.model_selection import RepeatedKFold
from statsmodels.genmod import families as F

from spar_glm import SPARGLM
from tests.kinds import model_for, response_of
from tests.support import family_of, strong

pytestmark = pytest.mark.filterwarnings("ignore:The unpenalized terms alone predict")

KINDS = ["gaussian", "binomial", "poisson"]
WILD = {"penalized": ((5, 50), (9, 60)), "unpenalized": ((5, 100),)}


def explained(results, y, x, **given):
    """The share of the deviance of new rows that the fit explains."""
    family = results.family
    return 1 - family.deviance(y, results.predict(x, **given)) / family.deviance(y, y.mean())


def test_one_wild_cell_in_a_noise_column():
    y, x = strong("gaussian", 580, 200, 7)
    x[5, 50] = 9999
    results = SPARGLM.from_arrays(y[:80], x[:80]).fit_adaptive(rng=0)
    assert explained(results, y[80:], x[80:]) > 0.7


@pytest.mark.parametrize("repeats", [1, 2])
@pytest.mark.parametrize("rows", [[5], [5, 9, 11], [5, 9, 11, 20, 33, 41]])
def test_mistyped_responses_leave_the_fit_no_worse_than_the_mean(rows, repeats):
    errors, cv = [], RepeatedKFold(n_splits=5, n_repeats=repeats, random_state=0)
    for seed in range(4):
        y, x = strong("gaussian", 580, 200, seed)
        y[rows] = 99
        predicted = SPARGLM.from_arrays(y[:80], x[:80]).fit_adaptive(cv=cv, rng=0).predict(x[80:])
        errors.append(np.mean((predicted - y[80:]) ** 2) / np.mean((y[:80].mean() - y[80:]) ** 2))
    assert np.mean(errors) < 1.15


@pytest.mark.parametrize("kind", ["poisson", "survival"])
def test_a_wild_unpenalised_value_that_overflows_does_not_stop_the_fit(kind):
    signal, x = strong("gaussian", 100, 60)
    term = x[:, :1].copy()
    term[5] = 1e6
    model = model_for(kind, response_of(kind, signal), x[:, 1:], unpenalized=term)
    assert model.fit_adaptive(rng=0).params["x1"] < -0.1


@cache
def explained_with(cells, kind, seed):
    """With wild values in some cells. Column 100 is unpenalised, and like 50 and 60 is noise."""
    y, x = strong(kind, 620, 101, seed)
    for cell, value in zip(cells, [9999, -9999], strict=False):
        x[cell] = value
    model = SPARGLM.from_arrays(y[:120], x[:120, :100], family_of(kind), unpenalized=x[:120, 100])
    results = model.fit_adaptive(rng=seed)
    return explained(results, y[120:], x[120:, :100], unpenalized=x[120:, 100])


def clean_and_wild(where, kind):
    return np.array([[explained_with(c, kind, s) for s in range(4)] for c in ((), WILD[where])])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("where", WILD)
def test_wild_cells_cost_next_to_nothing(where, kind):
    clean, wild = clean_and_wild(where, kind)
    assert clean.min() > 0.15
    assert (wild > clean - 0.07).all()


def test_the_score_is_honest_on_almost_separable_data():
    rng = np.random.default_rng(0)
    y, x = np.arange(60) % 2, rng.normal(size=(60, 300))
    x[:, :30] += 2 * y[:, None]
    y[0] = 1  # one wrong label
    model, labels = SPARGLM.from_arrays(y, x, F.Binomial()), np.arange(2000) % 2
    new = rng.normal(size=(2000, 300)) + 2 * np.outer(labels, np.arange(300) < 30)
    for seed in range(6):
        results = model.fit_adaptive(rng=seed)
        assert results.cv_predictions[0] > 1e-3
        right = np.abs(results.predict(new) - 1 + labels)
        true = -2 * np.mean(59 * np.log(right) + np.log1p(-right)) / 60  # as often a wrong label
        assert 0.8 < results.cv_score / true < 1.5
