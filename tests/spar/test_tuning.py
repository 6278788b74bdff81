import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import metrics
from statsmodels.genmod import families as F

from spar_glm import SPARGLM
from spar_glm.metrics import auc
from tests.oracles import assert_close, linear, thresholded
from tests.support import frame, model_of, wide

SIZES, THRESHOLDS = [2, 5, 8], [0, 0.01, 0.05, 0.2]


def by_hand(members, x, new, link, size, threshold, average="link", aggregate="mean"):
    """The predicted means and the averaged slopes, from unthresholded members."""
    kept, combine = thresholded(members[:, :size], x, threshold), getattr(np, aggregate)
    slopes = combine(kept[1:], axis=1)
    if average == "response":
        return combine(link.inverse(linear(kept, new)), axis=1), slopes
    centre = combine(linear(kept, x.mean(axis=0)))
    return link.inverse(centre + (new - x.mean(axis=0)) @ slopes), slopes


@pytest.mark.parametrize("aggregate", ["mean", "median"])
@pytest.mark.parametrize("average", ["link", "response"])
def test_every_point_of_the_grid_against_brute_force(average, aggregate):
    y, x = wide(60, kind="poisson")
    (y, held_y), (x, held_x), family = np.split(y, [40]), np.split(x, [40]), F.Poisson()
    results = SPARGLM.from_arrays(y, x, family).fit(
        n_models=SIZES, threshold=THRESHOLDS, validation=(held_y, held_x), average=average, rng=0
    )
    members = results.select(n_models=8, threshold=0).model_params.to_numpy()
    results = results.select(aggregate=aggregate, rule="best")
    assert len(results.tuning) == 12
    for point in results.tuning.itertuples():
        size, cut = point.n_models, point.threshold
        mu, slopes = by_hand(members, x, held_x, family.link, size, cut, average, aggregate)
        assert point.score == pytest.approx(metrics.mean_poisson_deviance(held_y, mu))
        chosen = results.select(n_models=size, threshold=cut)
        assert point.n_active == chosen.n_active == np.count_nonzero(slopes)
        assert_close(chosen.predict(held_x), mu)
        assert_close(chosen.params.iloc[1:], slopes)
    best = results.tuning.loc[results.tuning["score"].idxmin()]
    assert (results.n_models, results.threshold) == (best["n_models"], best["threshold"])


def test_the_default_thresholds_are_quantiles_of_the_coefficients():
    model, _, x = model_of()
    results = model.fit(rng=0)
    sizes = np.abs(results.select(threshold=0).model_params.to_numpy()[1:].T * x.std(0, ddof=1))
    expected = np.r_[0, np.quantile(sizes[sizes > 0], np.arange(1, 20) / 19)]
    assert_close(results.tuning["threshold"], expected)
    assert results.n_models == 20


def cubed(y, mu, weights):
    return np.average(np.abs(y - mu) ** 3, weights=weights)


@pytest.mark.parametrize(
    ("measure", "oracle"),
    [
        ("deviance", lambda y, mu, w: 2 * metrics.log_loss(y, mu, sample_weight=w)),
        ("mse", lambda y, mu, w: metrics.mean_squared_error(y, mu, sample_weight=w)),
        ("mae", lambda y, mu, w: metrics.mean_absolute_error(y, mu, sample_weight=w)),
        ("misclassification", lambda y, mu, w: metrics.zero_one_loss(y, mu > 0.5, sample_weight=w)),
        ("1-auc", lambda y, mu, w: 1 - metrics.roc_auc_score(y, mu, sample_weight=w)),
        (cubed, cubed),
        (metrics.mean_squared_error, lambda y, mu, w: np.average((y - mu) ** 2, weights=w)),
    ],
)
def test_measures_on_training_validation_and_held_out_rows(measure, oracle):
    y, x = wide(80, kind="binomial")
    data = frame(y, x[:, :6])  # too few columns to separate the classes
    data = data.assign(w=np.linspace(0.5, 3, 80), o=np.sin(np.arange(80)))
    train, held = data[:50], data[50:]
    model = SPARGLM("y ~ .", train, F.Binomial(), var_weights="w", offset="o")
    options = {"measure": measure, "n_models": 5, "threshold": THRESHOLDS, "rng": 0}
    for rows, validation in ((train, None), (held, held)):
        results = model.fit(validation=validation, **options)
        means = (results.select(threshold=cut).predict(rows) for cut in THRESHOLDS)
        expected = [oracle(rows["y"], mu, rows["w"]) for mu in means]
        assert min(expected) > 0.01
        assert_close(results.tuning["score"], expected)
    results = model.fit_cv(cv=3, **options)
    assert results.cv_score == pytest.approx(oracle(train["y"], results.cv_predictions, train["w"]))
    assert results.cv_score == pytest.approx(results.tuning["score"].min())


def test_a_measure_that_cannot_take_weights_warns():
    model = model_of(var_weights=np.linspace(1, 2, 40))[0]
    with pytest.warns(UserWarning, match="weights do not enter"):
        model.fit(measure=lambda y, mu: np.abs(y - mu).max(), rng=0)


def accuracy(y, mu):
    return np.mean(y == (mu > 0.5))


@pytest.mark.parametrize(
    ("kind", "measure"),
    [
        ("binomial", auc),
        ("binomial", accuracy),
        ("binomial", metrics.accuracy_score),
        ("binomial", metrics.average_precision_score),
        ("binomial", lambda y, mu: metrics.recall_score(y, mu > 0.5)),
        ("binomial", lambda y, mu: -metrics.log_loss(y, mu)),
        ("gaussian", metrics.r2_score),
        ("gaussian", metrics.get_scorer("neg_mean_squared_error")),
        ("gaussian", lambda y, mu: np.corrcoef(y, mu)[0, 1] ** 2),
        ("poisson", lambda y, mu: -metrics.mean_poisson_deviance(y, mu)),
    ],
)
def test_a_measure_for_which_higher_is_better_is_refused(kind, measure):
    with pytest.raises((ValueError, TypeError), match="lower is better"):
        model_of(kind)[0].fit_cv(measure=measure)


@pytest.mark.parametrize(
    ("kind", "measure"),
    [
        ("binomial", lambda y, mu: -auc(y, mu)),
        ("binomial", lambda y, mu: 1 - metrics.precision_score(y, mu > 0.5, zero_division=0)),
        ("binomial", metrics.brier_score_loss),
        ("gaussian", metrics.mean_absolute_percentage_error),
        ("gaussian", metrics.max_error),
        ("gaussian", lambda y, mu: metrics.mean_pinball_loss(y, mu, alpha=0.99)),
        ("gaussian", lambda y, mu: abs(y.mean() - mu.mean())),
        ("poisson", lambda y, mu: metrics.median_absolute_error(y, mu)),
        ("poisson", lambda y, mu: np.mean(mu - y * np.log(mu))),
    ],
)
def test_a_loss_is_minimised(kind, measure):
    model, y, _ = model_of(kind)
    results = model.fit(measure=measure, threshold=THRESHOLDS[:2], rng=0)
    assert results.tuning["score"].min() == pytest.approx(measure(y, results.fittedvalues))


def test_a_measure_that_is_undefined_in_one_fold():
    y, x = 1.0 * (np.arange(40) < 6), wide()[1]
    results = SPARGLM.from_arrays(y, x, F.Binomial()).fit_cv(
        n_models=3, measure=metrics.log_loss, rng=0
    )
    assert results.cv_score == pytest.approx(metrics.log_loss(y, results.cv_predictions))
    assert np.isfinite(results.tuning["std_error"]).all()


def test_validation_rows_choose_the_threshold_and_nothing_else():
    data = frame(*wide(70))
    model = SPARGLM("y ~ .", data[:40])
    plain, tuned = model.fit(rng=0), model.fit(validation=data[40:].assign(y=0.0), rng=0)
    assert tuned.threshold > plain.threshold
    assert_array_equal(tuned.select(threshold=plain.threshold).params, plain.params)


def test_incomplete_validation_rows_are_dropped_with_a_warning():
    data = frame(*wide(70))
    model, holed = SPARGLM("y ~ .", data[:40]), data[40:].copy()
    holed.iloc[0, 0] = holed.iloc[1, 1:] = np.nan
    with pytest.warns(UserWarning, match="validation rows"):
        results = model.fit(validation=holed, rng=0)
    assert_close(results.tuning, model.fit(validation=data[42:], rng=0).tuning)


@pytest.mark.parametrize("kind", ["gaussian", "binomial"])
def test_the_one_standard_error_rule(kind):
    model = model_of(kind)[0]
    best, sparse = (model.fit_cv(rule=rule, rng=0) for rule in ("best", "1se"))
    grid = best.tuning
    assert_array_equal(grid["n_models"], np.repeat([10, 20, 30, 50], 20))
    top = grid.loc[grid["score"].idxmin()]
    near = grid[grid["score"] <= top["score"] + top["std_error"]]
    assert sparse.n_active == near["n_active"].min() < best.n_active
    assert_array_equal(best.select(rule="1se").params, sparse.params)
    assert_array_equal(sparse.select(rule="best").cv_predictions, best.cv_predictions)


def test_select_neither_refits_nor_changes_the_original():
    calls = []

    class Counting:
        def fit(self, z, data):
            calls.append(z.shape)
            return np.linalg.lstsq(np.c_[data.unpenalized, z], data.endog, rcond=None)[0]

    results = model_of()[0].fit_cv(cv=3, n_models=[2, 4], member=Counting(), rng=0)
    before = results.params, results.cv_predictions, results.tuning
    other = results.select(n_models=3, threshold=0.123, average="response", aggregate="median")
    assert len(calls) == 16
    assert (other.n_models, other.threshold) == (3, 0.123)
    for now, then in zip(
        (results.params, results.cv_predictions, results.tuning), before, strict=True
    ):
        assert_array_equal(now, then)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_models": 21}, "exceeds"),
        ({"n_models": 0}, "n_models"),
        ({"threshold": -1}, "threshold"),
        ({"rule": "1se"}, "fit_cv"),
        ({"rule": "best", "threshold": 0.12345}, "tuning"),
        ({"average": "mean"}, "average"),
        ({"aggregate": "link"}, "aggregate"),
    ],
)
def test_invalid_selections(options, message):
    with pytest.raises(ValueError, match=message):
        model_of()[0].fit(rng=0).select(**options)
