import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    PredefinedSplit,
    RepeatedKFold,
    TimeSeriesSplit,
)
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, MarginalScreening, OverfittingWarning, RidgeScreening
from tests.oracles import assert_close, blocks
from tests.support import METHODS, frame, model_of, wide

SMALL = {"n_models": 3, "threshold": 0, "rng": 0}


class Leading:
    """A projection with no randomness, so that a fold can be refitted from outside."""

    def project(self, coef, dimension, rng):
        return np.array([coef * (np.arange(len(coef)) % 3 == k) for k in range(3)])


def held_out_sets(y, family=None, **options):
    """The test rows of each fold, learned from what a screening is shown."""
    seen, rows = [], np.arange(len(y))

    class Watching:
        def screen(self, data):
            seen.append(np.setdiff1d(rows, np.rint(data.offset * 1e6)))
            return np.ones(data.n_columns)

    model = SPARGLM.from_arrays(y, wide(len(y), 5)[1], family, offset=rows / 1e6)
    model.fit_cv(screening=Watching(), **SMALL | options)
    return seen[1:]


def test_each_fold_is_a_fit_on_its_training_rows():
    data = frame(*wide(kind="poisson"))
    data = data.assign(w=np.linspace(1, 3, 40), f=1 + data.index % 3, t=np.linspace(2, 1, 40))
    data.iloc[::7, 5] = np.nan
    roles = {"var_weights": "w", "freq_weights": "f", "exposure": "t", "unpenalized": "x1"}
    roles |= {"missing": "mean", "winsorize": 0.1}
    options = {"screening": RidgeScreening(size=20, select="top"), "projection": Leading()}
    options |= {"n_models": 1, "threshold": 0.01}
    folds = blocks(40, 4)
    results = SPARGLM("y ~ .", data, F.Poisson(), **roles).fit_cv(cv=folds, **options)
    scores = []
    for train, test in folds:
        held = data.iloc[test]
        mu = SPARGLM("y ~ .", data.iloc[train], F.Poisson(), **roles).fit(**options).predict(held)
        assert_close(results.cv_predictions.iloc[test], mu, 1e-5)
        weights = held["w"] * held["f"]
        scores.append(F.Poisson().deviance(held["y"], mu, weights) / weights.sum())
    assert_close(results.tuning["std_error"], [np.std(scores, ddof=1) / 2], 1e-4)


def test_the_final_model_is_the_fit_on_all_rows():
    model = model_of("binomial")[0]
    tuned = model.fit_cv(cv=3, rng=4)
    plain = model.fit(cv=None, n_models=tuned.n_models, threshold=tuned.threshold, rng=4)
    assert_close(tuned.params, plain.params)
    assert plain.cv_predictions is None
    assert plain.cv_score is None


@pytest.mark.parametrize(
    "screening",
    [None, RidgeScreening(penalty="cv"), RidgeScreening(split=0.5), MarginalScreening()],
    ids=repr,
)
@pytest.mark.parametrize("p", [12, 120])
@pytest.mark.filterwarnings("ignore::spar_glm.OverfittingWarning")
def test_held_out_rows_teach_their_fold_nothing(screening, p):
    y, x = wide(p=p)
    folds = blocks(40, 4)
    probe, *others = folds[0][1]
    x[probe, :4], x[probe, 4:8] = np.nan, 50  # these need the fill values and the clip points

    def predictions(y, x):
        model = SPARGLM.from_arrays(y, x[:, 1:], unpenalized=x[:, 0], missing="mean", winsorize=0.1)
        return model.fit_cv(cv=folds, screening=screening, **SMALL).cv_predictions

    before = predictions(y, x)
    y[folds[0][1]] *= -10
    x[others] = 100 + 30 * x[others]
    after = predictions(y, x)
    assert after[probe] == pytest.approx(before[probe], rel=1e-8)
    assert not np.isclose(after[folds[0][0]], before[folds[0][0]]).any()


def test_stateful_transforms_do_not_carry_held_out_rows_into_a_fold():
    data, folds = frame(*wide(p=8)), blocks(40, 4)
    probe, *others = folds[0][1]
    formula = "y ~ center(x1) + standardize(x2) + x3"
    before = SPARGLM(formula, data).fit_cv(cv=folds, **SMALL).cv_predictions[probe]
    data.iloc[others] *= 9
    after = SPARGLM(formula, data).fit_cv(cv=folds, **SMALL).cv_predictions[probe]
    assert after == pytest.approx(before)


def test_pure_noise_scores_as_noise_unless_draws_are_reused():
    honest, reused = [], []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        y = rng.permutation(np.arange(100) % 2)
        model = SPARGLM.from_arrays(y, rng.normal(size=(100, 2000)), F.Binomial())
        honest.append(roc_auc_score(y, model.fit_cv(cv=5, n_models=10, rng=seed).cv_predictions))
        reused.append(
            roc_auc_score(
                y, model.fit_cv(cv=5, n_models=10, reuse_draws=True, rng=seed).cv_predictions
            )
        )
    assert np.mean(honest) < 0.62
    assert np.mean(reused) > 0.95


def test_the_summary_marks_reused_draws_as_optimistic():
    model = model_of()[0]
    honest, reused = (model.fit_cv(cv=3, reuse_draws=flag, **SMALL) for flag in (False, True))
    assert "optimistic" in reused.summary().as_text().lower()
    assert "optimistic" not in honest.summary().as_text().lower()


@pytest.mark.parametrize("method", METHODS[1:])
def test_the_score_describes_the_final_model_or_a_warning_says_not(method):
    # With as many columns as rows, the full fit interpolates far more wildly than any fold's.
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(560, 60)), rng.normal(size=560)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        results = getattr(SPARGLM.from_arrays(y[:60], x[:60]), method)(rng=0)
    warned = any(warning.category is OverfittingWarning for warning in caught)
    assert warned or np.mean((y[60:] - results.predict(x[60:])) ** 2) < 2 * results.cv_score


@pytest.mark.parametrize("seed", range(3))
def test_folds_are_stratified(seed):
    classes = 1.0 * (np.random.default_rng(seed).permutation(43) < 12)
    folds = held_out_sets(classes, F.Binomial(), cv=5, rng=seed)
    assert_array_equal(np.sort(np.concatenate(folds)), np.arange(43))
    assert {len(test) for test in folds} == {8, 9}
    assert {classes[test].sum() for test in folds} == {2, 3}

    for test in held_out_sets(np.arange(40.0), cv=5, rng=seed):
        assert_array_equal(test // 5, np.arange(8))


@pytest.mark.parametrize("cv", [4, 50, GroupKFold(3)], ids=repr)
def test_groups_are_never_split(cv):
    groups = np.random.default_rng(0).choice(list("abcdefghi"), 40)
    folds = held_out_sets(wide()[0], cv=cv, groups=groups)
    assert len(folds) == (min(cv, 9) if isinstance(cv, int) else 3)
    assert sorted(label for test in folds for label in set(groups[test])) == list("abcdefghi")


def test_groups_by_column_name():
    data = frame(*wide()).assign(site=np.arange(40) // 5)
    model = SPARGLM("y ~ . - site", data)
    named, given = (model.fit_cv(groups=g, **SMALL) for g in ("site", data["site"].to_numpy()))
    assert_array_equal(named.cv_predictions, given.cv_predictions)


def test_a_splitter_a_list_and_a_generator_agree():
    model, y, _ = model_of()
    splitter = KFold(4, shuffle=True, random_state=0)
    expected = model.fit_cv(cv=list(splitter.split(y)), **SMALL).cv_predictions
    for cv in (splitter, splitter.split(y)):
        assert_array_equal(model.fit_cv(cv=cv, **SMALL).cv_predictions, expected)
    for found, (_, test) in zip(held_out_sets(y, cv=splitter), splitter.split(y), strict=True):
        assert_array_equal(found, test)


def test_rows_held_out_never_or_repeatedly():
    model, y, _ = model_of()
    ahead = model.fit_cv(cv=TimeSeriesSplit(3), **SMALL)
    assert_array_equal(np.isnan(ahead.cv_predictions), np.arange(40) < 10)
    assert ahead.cv_score == pytest.approx(np.nanmean((y - ahead.cv_predictions) ** 2))

    fixed = {"screening": RidgeScreening(size="all"), "projection": Leading(), **SMALL}
    folds = list(RepeatedKFold(n_splits=3, n_repeats=2, random_state=0).split(y))
    first, second, both = (
        model.fit_cv(cv=cv, **fixed).cv_predictions for cv in (folds[:3], folds[3:], folds)
    )
    assert_close(both, (first + second) / 2)


@pytest.mark.parametrize("cv", [blocks(40, 4), PredefinedSplit(np.arange(40) % 4)], ids=type)
def test_positions_count_the_rows_as_given(cv):
    data = frame(*wide())
    data.iloc[[2, 17], 3] = np.nan
    with pytest.warns(UserWarning, match="2 of 40"):
        results = SPARGLM("y ~ .", data, missing="drop").fit_cv(cv=cv, **SMALL)
    kept = data.dropna()
    expected = SPARGLM("y ~ .", kept).fit_cv(cv=PredefinedSplit(kept.index % 4), **SMALL)
    assert results.cv_predictions.index.equals(kept.index)
    assert_close(results.cv_predictions, expected.cv_predictions)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv": 1}, "cv"),
        ({"cv": 2.5}, "cv"),
        ({"cv": "loo"}, "cv"),
        ({"cv": []}, "no .train, test"),
        ({"cv": np.arange(40) % 4}, "groups="),
        ({"cv": [(range(30), range(29, 40))]}, "both its training and its test"),
        ({"cv": [(range(30), range(30, 41))]}, "outside 0 to 39"),
        ({"cv": [([0, 1], range(30, 40))]}, "fewer than 3"),
        ({"cv": blocks(40, 4), "groups": np.arange(40) // 4}, "splits a group"),
        ({"groups": np.zeros(40)}, "single value"),
        ({"groups": np.arange(39)}, "39 rows"),
    ],
)
def test_invalid_folds(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        model_of()[0].fit_cv(**options)
