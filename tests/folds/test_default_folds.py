"""`fit` scores itself, and copies of a row stay together in every fit."""

import numpy as np
import pytest
from sklearn.model_selection import KFold
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, load
from tests.kinds import KINDS, data_of, model_for
from tests.oracles import assert_close, blocks
from tests.support import model_of, prose, wide


@pytest.mark.parametrize("kind", KINDS)
def test_the_folds_score_a_fit_and_leave_its_coefficients_alone(kind):
    model = model_for(kind, *data_of(kind))
    scored, quick = model.fit(n_models=3, rng=0), model.fit(cv=None, n_models=3, rng=0)
    assert_close(scored.params, quick.params, 1e-10)
    assert_close(scored.tuning["score"], quick.tuning["score"], 1e-10)
    assert scored.performance()["model"].notna().all()
    assert "5-fold CV" in prose(scored)


def test_each_fold_is_a_fit_on_its_training_rows():
    class Summing:
        def project(self, coef, dimension, rng):
            return coef[None]

    (y, x), options = wide(p=30), {"projection": Summing(), "n_models": 1, "threshold": 0}
    results = SPARGLM.from_arrays(y, x).fit(cv=blocks(40, 2), **options)
    for train, test in blocks(40, 2):
        alone = SPARGLM.from_arrays(y[train], x[train]).fit(cv=None, **options)
        assert_close(results.cv_predictions[test], alone.predict(x[test]), 1e-4)


def test_data_too_small_for_folds_still_fit_and_say_why(tmp_path):
    model = SPARGLM.from_arrays(np.arange(12) == 0, wide(12, 30)[1], F.Binomial())
    model.fit(rng=0).save(tmp_path / "model")
    assert "There are no folds. Cross-validation is not possible" in prose(load(tmp_path / "model"))
    with pytest.raises(ValueError, match="Cross-validation is not possible"):
        model.fit(cv=5, rng=0)


def test_validation_data_tune_and_score_while_the_folds_give_intervals():
    y, x = wide(60)
    results = SPARGLM.from_arrays(y[:40], x[:40]).fit(validation=(y[40:], x[40:]), rng=0)
    for own in (results, results.select(threshold=0.01)):
        errors = y[40:] - own.predict(x[40:])
        assert own.performance().loc["mae", "model"] == pytest.approx(np.abs(errors).mean())
        half = np.sort(np.abs(y[:40] - own.cv_predictions))[20]
        assert np.ptp(own.get_prediction(x[:1]).conf_int(obs=True, alpha=0.5)) == pytest.approx(
            2 * half
        )


def test_a_choice_after_loading_does_not_pass_a_training_score_for_a_held_out_one(tmp_path):
    model_of()[0].fit(n_models=3, rng=0).save(tmp_path / "model")
    results = load(tmp_path / "model")
    assert np.isnan(results.select(threshold=results.tuning["threshold"][5]).cv_score)


def test_draws_from_the_same_rows_do_not_pass_for_a_held_out_score():
    model = model_of()[0]
    draws = model.fit(cv=None, n_models=3, rng=0).draws
    assert model.fit(draws=draws).cv_score is None
    assert model.fit(draws=draws, cv=5, rng=0).performance()["optimistic"].all()


@pytest.mark.parametrize("cv", [5, KFold(5, shuffle=True, random_state=0)])
def test_repeated_rows_do_not_make_noise_predictable(cv):
    scores, rows = [], np.r_[:60, :40]
    for seed in range(4):
        rng = np.random.default_rng(seed)
        x, y = rng.normal(size=(60, 200)), rng.integers(2, size=60)
        results = SPARGLM.from_arrays(y[rows], x[rows], F.Binomial()).fit(cv=cv, n_models=2, rng=0)
        scores.append(results.performance().loc["auc", "model"])
    assert np.mean(scores) < 0.6
    assert "Rows with a copy: 80" in prose(results)
