"""Rules and candidates of the adaptive fit, on data where the fit is clearly worse without them.

Most tests fit twice, the second time with the rule switched off. The bounds on the influence of a
held-out row and the rules for separable classes are in `test_weights.py`.
"""

import numpy as np
import pytest
from scipy.sparse import random as sparse_random
from statsmodels.genmod import families as F

from spar_glm import SPARGLM
from spar_glm._adaptive import method as adaptive
from spar_glm._adaptive import reweighting, settings
from spar_glm._losses.glm import GLM

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")]
N_NEW = 300


def sparse(rng, n=100, p=500, coef=(1, -1, 1, -1, 1), noise=0.5):
    x = rng.normal(size=(n + N_NEW, p))
    return x[:, : len(coef)] @ coef + noise * rng.normal(size=len(x)), x


def noise(rng):
    return sparse(rng, 30, 100, [0], 1)


def weak(rng):
    return sparse(rng, 600, 300, [0.25] * 3, 1)


def unequal(rng):
    return sparse(rng, 120, 400, (10, 5, 1, 0.5), 0.1)


def medium(rng):
    return sparse(rng, 100, 300, [1] * 30, 1)


def precise(rng):
    return sparse(rng, 400, 800, [1] * 60, 0.3)


def factor(rng):
    signal, x = rng.normal(size=60 + N_NEW), rng.normal(size=(60 + N_NEW, 1000))
    x += 0.15 * np.outer(signal, rng.choice([-1, 1], 1000))
    return signal, x


def mixtures(rng, level=1e-3, n=60):
    """Spectra of five overlapping bands, and the concentration of one."""
    axis, amounts = np.linspace(0, 1, 200), rng.random((n + N_NEW, 5))
    x = amounts @ np.exp(-0.5 * ((axis - np.linspace(0.2, 0.8, 5)[:, None]) / 0.1) ** 2)
    return amounts[:, 2], x + level * rng.normal(size=x.shape)


def collinear(rng):
    """A sparse signal in what is left of the columns beside a common factor."""
    y, x = sparse(rng, coef=(1, -1, 1, -1))
    return y, x + 30 * rng.normal(size=(len(x), 1))


def classes(rng):
    signal, x = factor(rng)
    return 1.0 * (signal > 0), x + 0.1 * np.outer(signal > 0, rng.choice([-1, 1], 1000))


def skewed(rng):
    y, x = sparse(rng, p=100)
    return y, np.exp(3 * x)


def curved(rng):
    x = rng.normal(size=(150 + N_NEW, 100))
    return x[:, 0] + x[:, 1] + 0.7 * x[:, 0] * x[:, 1] + 0.7 * x[:, 0] ** 2, x


def many_curves(rng):
    signal = rng.normal(size=(100 + N_NEW, 2))
    x = signal @ rng.normal(size=(2, 30)) + 0.3 * rng.normal(size=(len(signal), 30))
    x = np.c_[np.exp(2 * x), rng.normal(size=(len(x), 200))]
    return signal[:, 0] + np.sin(2 * signal[:, 1]) + signal[:, 1], x


def ring(rng):
    """No column is correlated with the response."""
    signal = rng.normal(size=(80 + N_NEW, 4))
    x = signal @ rng.normal(size=(4, 200)) + rng.normal(size=(len(signal), 200))
    return np.linalg.norm(signal, axis=1), np.exp(x)


def two_responses(rng):
    y, x = sparse(rng, 60, 300, (1, 1), 0.05)
    return np.c_[y, rng.normal(size=len(y))], x


def related(rng):
    signal, x = sparse(rng, 60, 300, noise=0)
    return np.outer(signal, rng.choice([-1, 1], 6)) + 2 * rng.normal(size=(len(x), 6)), x


def error(make, nonlinear=False, seeds=3):
    """The geometric mean over seeds and responses of the squared error on new rows."""
    errors = []
    for seed in range(seeds):
        y, x = make(np.random.default_rng(seed))
        family = F.Binomial() if np.isin(y, (0, 1)).all() else None
        model = SPARGLM.from_arrays(y[:-N_NEW], x[:-N_NEW], family)
        predicted = model.fit_adaptive(nonlinear=nonlinear, rng=0).predict(x[-N_NEW:])
        errors.append(np.mean((predicted - y[-N_NEW:]) ** 2, axis=0))
    return np.exp(np.log(errors).mean())


def without_stepwise(monkeypatch):
    """The stepwise fits would hide a rule of the others, on data with so few effects."""
    change_priors(monkeypatch, lambda one: one.prior * (one.name != "stepwise"))


SETTINGS = {
    "a precise response gets a tuned ridge": (mixtures, "PRECISE", 0, 1.5),
    "the pilot fit is shrunk little": (precise, "PILOT", 0, 1.5),
    "the calibration factor": (noise, "CALIBRATION_VARIANCE", 1e-9, 1.01),
    "the least multiple of the penalty": (medium, "MULTIPLES", (20, 4, 1, 1), 1.03),
    "the greatest multiples": (weak, "MULTIPLES", (1, 1, 1, 0.12), 1.05),
}


@pytest.mark.parametrize("rule", SETTINGS)
def test_a_setting_helps(rule, monkeypatch):
    make, name, off, gain = SETTINGS[rule]
    without_stepwise(monkeypatch)
    with_it = error(make)
    monkeypatch.setattr(settings, name, off)
    assert error(make) > gain * with_it


CANDIDATES = {
    "ridge": (factor, False, 1.02),
    "very sparse": (sparse, False, 1.1),
    "each response alone": (two_responses, False, 1.05),
    "on ranks": (skewed, True, 1.1),
    "kernel, few columns": (curved, True, 1.05),
    "kernel on ranks, many columns": (many_curves, True, 1.03),
    "kernel on ranks, all columns": (ring, True, 1.015),
}


def change_priors(monkeypatch, prior_of):
    fit = adaptive._fit_candidates

    def changed(*arguments):
        candidates, fits = fit(*arguments)
        return [one._replace(prior=prior_of(one)) for one in candidates], fits

    monkeypatch.setattr(adaptive, "_fit_candidates", changed)


@pytest.mark.parametrize("name", CANDIDATES)
def test_a_candidate_helps(name, monkeypatch):
    (make, nonlinear, gain), learned = CANDIDATES[name], ", learned variances"
    without_stepwise(monkeypatch)
    with_it = error(make, nonlinear)
    change_priors(
        monkeypatch, lambda one: one.prior * (not one.name.removesuffix(learned).endswith(name))
    )
    assert error(make, nonlinear) > gain * with_it


def test_stacking_helps_where_the_candidates_errors_cancel(monkeypatch):
    with_it = error(ring, True)
    monkeypatch.setattr(settings, "STACKING_STEPS", 0)
    assert error(ring, True) > 1.2 * with_it


def test_probabilities_may_be_sharper_than_the_candidates(monkeypatch):
    with_it = error(classes)
    monkeypatch.setattr(GLM, "may_scale_up", False)
    assert error(classes) > 1.01 * with_it


def test_among_correlated_columns_the_threshold_follows_the_gradients(monkeypatch):
    without_stepwise(monkeypatch)
    with_it, threshold = error(collinear), reweighting._threshold
    monkeypatch.setattr(reweighting, "_threshold", lambda a, b, c, d: threshold(a, 0 * b, c, d))
    assert error(collinear) > 1.3 * with_it


def test_a_dropped_column_returns_beside_large_effects():
    assert error(unequal) < 0.02  # the noise has 0.01, and the least effect 0.25


def test_small_variances_and_weights_become_exact_zeros():
    y, x = sparse(np.random.default_rng(0), noise=0.1)
    assert SPARGLM.from_arrays(y[:100], x[:100]).fit_adaptive(rng=0).n_active < 30


def test_each_response_has_its_own_shrinkage():
    y, x = two_responses(np.random.default_rng(0))
    joint = SPARGLM.from_arrays(y[:60], x[:60]).fit_adaptive(rng=0)
    errors = np.mean((joint.predict(x[60:]) - y[60:]) ** 2, axis=0)
    alone = [
        SPARGLM.from_arrays(own, x[:60]).fit_adaptive(rng=0).predict(x[60:]) for own in y[:60].T
    ]
    assert (errors < [1.3, 1.05] * np.mean((np.transpose(alone) - y[60:]) ** 2, axis=0)).all()
    assert joint.coef_table(2).loc[("x1", "y1"), "q05"] > 0.9


def test_a_precise_calibration_stays_precise_beside_a_noisy_response():
    def both(rng):
        y, x = mixtures(rng)
        return np.c_[y, rng.normal(size=len(y))], x

    assert error(both) ** 2 < 1.5 * error(mixtures)


def test_related_responses_borrow_from_each_other():
    assert error(related) < 0.85 * error(lambda rng: (lambda y, x: (y[:, 0], x))(*related(rng)))


@pytest.mark.parametrize("family", [F.Gaussian(), F.Binomial()], ids=["numbers", "classes"])
def test_the_800th_row_changes_little(family):
    y, x = sparse(np.random.default_rng(1), 1200, 900, [0.2] * 25, 0.1)
    y = 1.0 * (y > 0) if isinstance(family, F.Binomial) else y
    fits = (SPARGLM.from_arrays(y[:n], x[:n], family).fit_adaptive(rng=0) for n in (799, 800))
    before, after = (np.mean((fit.predict(x[800:]) - y[800:]) ** 2) for fit in fits)
    assert after == pytest.approx(before, rel=0.15)


def test_the_20000th_column_changes_little():
    rng = np.random.default_rng(0)
    y, x = rng.normal(size=50), rng.standard_normal((50, 20_000), dtype="f4")
    x[:, :3000] += 0.4 * np.outer(y, rng.normal(size=3000))
    fits = (SPARGLM.from_arrays(y, x[:, :p]).fit_adaptive(rng=0) for p in (19_999, 20_000))
    assert next(fits).cv_score == pytest.approx(next(fits).cv_score, rel=0.05)


def test_many_rows_do_not_let_more_noise_columns_in(monkeypatch):
    rng = np.random.default_rng(0)
    x = sparse_random(5000, 3000, 0.02, format="csr", random_state=rng)
    y = 1.0 * (12 * x[:, :30] @ np.tile([1, -1], 15) + rng.logistic(size=5000) > 0)
    model = SPARGLM.from_arrays(y[:3000], x[:3000], F.Binomial())

    def brier():
        return np.mean((model.fit_adaptive(cv=3, rng=0).predict(x[3000:]) - y[3000:]) ** 2)

    with_it = brier()
    monkeypatch.setattr(settings, "NOISE_ROWS", 10**6)
    assert brier() > 1.05 * with_it
