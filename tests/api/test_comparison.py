import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn import metrics
from sklearn.model_selection import RepeatedKFold
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import SPARGLM, RidgeScreening, compare, families
from tests.oracles import assert_close
from tests.support import METHODS, family_of, frame, model_of, wide


class Summing:
    def project(self, coef, dimension, rng):
        return coef[None]


# With no randomness left, each fold can be refitted from outside.
FIXED = {"screening": RidgeScreening(size="all"), "projection": Summing(), "n_models": 1}
FORMULAS = {"all": "y ~ .", "few": "y ~ x1 + x2", "poor": "y ~ x3"}


def refitted(formula, data, family, folds):
    return [
        SPARGLM(formula, data.iloc[train], family).fit(**FIXED).predict(data.iloc[test])
        for train, test in folds
    ]


@pytest.mark.parametrize("kind", ["poisson", "binomial"])
def test_the_table_against_refitting_by_hand(kind):
    data, family = frame(*wide(60, kind=kind)), family_of(kind)
    folds = list(RepeatedKFold(n_splits=5, n_repeats=2, random_state=0).split(data))
    models = {name: SPARGLM(formula, data, family) for name, formula in FORMULAS.items()}
    comparison = compare(models, cv=folds, rng=0, **FIXED)

    tests = [data["y"].iloc[test] for _, test in folds]
    means = {name: refitted(formula, data, family, folds) for name, formula in FORMULAS.items()}
    errors = {
        name: np.array(list(map(metrics.mean_squared_error, tests, own)))
        for name, own in means.items()
    }
    baseline = np.mean([(data["y"].iloc[b] - data["y"].iloc[a].mean()) ** 2 for a, b in folds])
    order = sorted(errors, key=lambda name: errors[name].mean())
    assert list(comparison.table.index) == order
    assert comparison.best == order[0]
    for name, row in comparison.table.iterrows():
        y, mu, gaps = (
            np.concatenate(tests),
            np.concatenate(means[name]),
            errors[name] - errors[order[0]],
        )
        expected = {"rmspe": errors[name].mean() / baseline, "difference": gaps.mean()}
        expected["std_error"] = np.sqrt((1 / 10 + 12 / 48) * gaps.var(ddof=1))
        if kind == "binomial":
            expected["brier"] = metrics.brier_score_loss(y, mu)
            expected |= {"auc": metrics.roc_auc_score(y, mu), "log_loss": metrics.log_loss(y, mu)}
        else:
            expected |= {"mspe": errors[name].mean(), "mae": metrics.mean_absolute_error(y, mu)}
        assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-4)
        assert_close(comparison.fold_scores[name], errors[name], 1e-4)
        clear = expected["difference"] > stats.t.ppf(0.975, 9) * expected["std_error"]
        assert row["verdict"] == (
            "best" if name == order[0] else "worse" if clear else "cannot tell"
        )


def test_log_linear_counts_prefer_poisson():
    rng = np.random.default_rng(0)
    factor = rng.normal(size=150)
    x = factor[:, None] + rng.normal(size=(150, 300))
    model = SPARGLM.from_arrays(rng.poisson(np.exp(2 + 0.8 * factor)), x)
    comparison = model.compare_families([F.Gaussian(), F.Poisson()], rng=0)
    assert comparison.best == "Poisson (Log)"
    assert comparison.fold_scores.shape == (15, 2)
    assert comparison.table["mspe"].iloc[0] < 0.7 * comparison.table["mspe"].iloc[1]


@pytest.mark.parametrize("method", METHODS)
def test_twins_get_the_same_folds_and_cannot_be_told_apart(method):
    models = {"a": model_of()[0], "b": model_of()[0]}
    comparison = compare(models, method=method, cv=2, repeats=2)
    assert_array_equal(comparison.fold_scores["a"], comparison.fold_scores["b"])
    assert comparison.fold_scores["a"].is_unique
    assert list(comparison.table["verdict"]) == ["best", "cannot tell"]
    again = compare(models, method=method, cv=2, repeats=2, rng=comparison.seed, n_jobs=2)
    assert again.table.equals(comparison.table)


@pytest.mark.parametrize("method", METHODS)
def test_tuning_happens_inside_the_folds(method):
    y, x = wide()

    def first_score():
        folds = [(np.arange(10, 40), [0]), (np.arange(10, 40), np.arange(1, 10))]
        models = {"only": SPARGLM.from_arrays(y, x, winsorize=0.1)}
        return compare(models, method=method, cv=folds, rng=0).fold_scores.iloc[0, 0]

    before = first_score()
    y[1:10], x[1:10] = 50, 20 * x[1:10]
    assert first_score() == pytest.approx(before)


def test_groups_keep_near_copies_from_flattering_a_model():
    rng = np.random.default_rng(0)
    groups = np.arange(60) // 3
    x = rng.normal(size=(20, 200))[groups] + 0.01 * rng.normal(size=(60, 200))
    models = {"noise": SPARGLM.from_arrays(rng.normal(size=20)[groups], x)}
    found = compare(models, rng=0)
    assert "60 rows have a copy" in " ".join(found.summary().as_text().split())
    together = compare(models, groups=groups, rng=0).table["rmspe"].item()
    assert found.table["rmspe"].item() == pytest.approx(together)
    assert together > 0.9


def test_a_family_that_cannot_fit_gets_a_row_with_the_reason():
    model = model_of("poisson")[0]
    table = model.compare_families({"gamma": F.Gamma(L.Log()), "counts": F.Poisson()}, rng=0).table
    assert dict(table["verdict"]) == {"counts": "best", "gamma": "failed"}
    assert "must be positive" in table.loc["gamma", "note"]
    assert np.isnan(table.loc["gamma", "mspe"])
    with pytest.raises(ValueError, match="must be positive"):
        model.compare_families([F.Gamma(L.Log())])


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (lambda z: z @ np.ones(999), "matmul"),
        (lambda z: np.linalg.inv(np.zeros((2, 2))), "Singular"),
        (lambda z: np.ones(999), "must give"),
    ],
)
def test_a_programming_error_is_no_failed_model(fit, message):
    class Mistaken:
        def fit(self, z, data):
            return fit(z)

    with pytest.raises((ValueError, np.linalg.LinAlgError), match=message) as caught:
        compare({"only": model_of()[0]}, member=Mistaken(), rng=0)
    assert "None of the models" not in str(caught.value)


def test_a_fold_that_cannot_be_fitted_is_a_failed_model():
    y, x = wide()
    models = {"only": SPARGLM.from_arrays(np.arange(len(y)) < 2, x, F.Binomial())}
    with pytest.raises(ValueError, match=r"None of the models(?s:.*)only: Cross-validation"):
        compare(models, method="fit_cv", rng=0)


def test_models_that_dropped_different_rows_are_scored_on_the_common_ones():
    data = frame(*wide(p=3))
    data.loc[[3, 8], "x3"] = np.nan

    def table(rows):
        models = {k: SPARGLM(f, rows, missing="drop") for k, f in FORMULAS.items()}
        return compare(models, rng=0, **FIXED).table

    with pytest.warns(UserWarning) as caught:
        holed = table(data)
    assert any("38 rows" in str(warning.message) for warning in caught)
    assert_close(holed["mspe"], table(data.dropna())["mspe"])


def test_refusals():
    data = frame(*wide(kind="poisson")).eval("y = y + 1")
    plain = SPARGLM("y ~ .", data)
    for other, message in [
        (SPARGLM("np.log(y) ~ .", data), "different responses"),
        (SPARGLM("y ~ .", data[::-1]), "different responses"),
        (SPARGLM("y ~ .", data[:30]), "same rows"),
        (SPARGLM("y ~ .", data, var_weights=np.arange(1, 41)), "different weights"),
        (plain.fit(rng=0), "unfitted models"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            compare({"plain": plain, "other": other})
    for options in ({"method": "cv"}, {"repeats": 0}, {"rule": "1se"}, {"validation": data}):
        with pytest.raises((TypeError, ValueError), match=next(iter(options))):
            compare({"plain": plain}, **options)
    with pytest.raises(ValueError, match="Two families"):
        plain.compare_families([F.Poisson(), F.Poisson()])


@pytest.mark.parametrize(("cv", "n_folds"), [(3, 9), (9, 9)])
def test_repeats_differ_for_groups_of_all_sizes_or_are_left_out(cv, n_folds):
    groups = np.repeat(np.arange(9), np.arange(1, 10))
    model = SPARGLM.from_arrays(*wide(45, 20))
    scores = compare({"a": model}, cv=cv, groups=groups, rng=0, **FIXED).fold_scores["a"]
    assert len(scores) == n_folds
    assert len({frozenset(own.round(8)) for own in scores.to_numpy().reshape(-1, cv)}) == 9 // cv


def test_two_classes_under_two_families_are_not_called_different_responses():
    y, x = wide(kind="binomial")
    kinds = {"a": F.Binomial(), "b": families.Multinomial()}
    with pytest.raises(ValueError, match="Only one of 'a' and 'b' is multinomial"):
        compare({name: SPARGLM.from_arrays(y, x, family) for name, family in kinds.items()})


@pytest.mark.parametrize("kind", ["gaussian", "poisson"])
def test_the_blend_is_scored_on_its_own_out_of_fold_predictions(kind):
    model, y, _ = model_of(kind)
    folds = list(RepeatedKFold(n_splits=4, n_repeats=1, random_state=0).split(y))
    errors = np.square(y - model.fit_adaptive(cv=folds, rng=0).cv_predictions)
    found = compare({"only": model}, cv=folds, rng=0).fold_scores["only"]
    assert_close(found, [errors[test].mean() for _, test in folds])
