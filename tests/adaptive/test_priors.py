"""Prior variances from the columns' own distributions and from annotations; stepwise fits."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, sparse
from scipy.linalg import null_space
from scipy.special import softmax

from spar_glm import SPARGLM, families, load
from spar_glm._folds import learn_priors, standardize
from spar_glm.sklearn import SPARRegressor
from tests.kinds import KINDS, data_of, extras_of, model_for
from tests.support import prose


def study(seed=0, n=60, p=600):
    """Only the 30 genes of a pathway have effects. The last 500 rows are new."""
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(n + 500, p))).add_prefix("g")
    known = pd.DataFrame({"pathway": np.arange(p) < 30, "noise": rng.random(p)}, x.columns)
    data = x.assign(y=x.iloc[:, :30] @ rng.normal(size=30) + rng.normal(size=n + 500))
    return data[:n], data[n:], known


def error(results, new):
    return np.mean((new["y"] - results.predict(new)) ** 2) / new["y"].var()


def fit(data, known, method="fit_adaptive", **options):
    return getattr(SPARGLM("y ~ .", data, annotations=known, **options), method)(rng=0)


def test_the_slopes_maximise_the_marginal_likelihood():
    data, _, known = study(p=200)
    problem = SPARGLM("y ~ .", data, annotations=known)._problem
    (subset,) = standardize(problem, [problem.rows], gram=False)
    contrasts, x = null_space(np.ones((1, 60))).T, data.iloc[:, :-1]
    x, y = contrasts @ (x / x.std()).to_numpy(), contrasts @ data["y"].to_numpy()

    def misfit(values):
        slopes, ratio = values[:-1], np.exp(values[-1])
        covariance = np.eye(59) + ratio * (x * softmax(slopes @ problem.annotations)) @ x.T
        squares = y @ np.linalg.solve(covariance, y)
        prior = 2 * np.log(ratio / (1 + ratio) ** 2 + 0.01) - slopes @ slopes
        return (np.linalg.slogdet(covariance)[1] + 59 * np.log(squares) - prior) / 2

    best = optimize.minimize(misfit, np.zeros(3), method="Nelder-Mead")
    found = learn_priors(subset, problem.source, traits=False)
    assert best.x[0] > 2
    np.testing.assert_allclose(found.slopes, best.x[:2], atol=0.2)


@pytest.mark.parametrize("method", ["fit_adaptive", "fit", "fit_panel"])
def test_every_fit_gains_from_a_true_annotation_and_names_it(method, tmp_path):
    data, new, known = study(n=80, p=400)
    options = {"cv": 2, "size": 10} if method == "fit_panel" else {}
    plain, results = (
        getattr(SPARGLM("y ~ .", data, annotations=own), method)(rng=0, **options)
        for own in (None, known)
    )
    assert error(results, new) < 0.85 * error(plain, new)
    results.save(tmp_path / "fit")
    loaded = load(tmp_path / "fit")
    pd.testing.assert_series_equal(effects := loaded.annotation_effects, results.annotation_effects)
    assert abs(effects["noise"]) < 1 < 3 < effects["pathway"]
    assert "1 clearly mattered: 'pathway' (+" in " ".join(loaded.summary().as_text().split())
    with pytest.raises(ValueError, match="annotations="):
        _ = plain.annotation_effects


def test_the_posterior_favours_the_annotated_predictors():
    data, _, known = study()
    plain, informed = (
        SPARGLM("y ~ .", data, annotations=own).posterior(rng=0) for own in (None, known)
    )
    sizes = [post.table["mean"][known.index[:30]].abs().sum() for post in (plain, informed)]
    assert sizes[1] > 2 * sizes[0]


def test_the_size_of_a_signed_statistic_counts():
    data, new, _ = study()
    statistic = new.corr()["y"].drop("y").rename("earlier")
    results = fit(data, statistic)
    assert error(results, new) < 0.7 * error(fit(data, None), new)
    assert "the size of 'earlier'" in " ".join(results.summary().as_text().split())


def test_the_signs_of_a_statistic_count_too_whichever_way_they_point():
    rng = np.random.default_rng(0)
    x, coef = pd.DataFrame(rng.normal(size=(560, 600))).add_prefix("g"), rng.normal(size=600)
    data, new = (own := x.assign(y=x @ coef + rng.normal(size=560)))[:60], own[60:]
    statistic = pd.Series(coef + rng.normal(size=600), x.columns, name="earlier")
    signed, opposite = fit(data, statistic), fit(data, -statistic)
    assert error(signed, new) < 0.8 * error(fit(data, statistic.abs()), new)
    assert error(opposite, new) == pytest.approx(error(signed, new), rel=1e-6)
    np.testing.assert_allclose(signed.predict(data), signed.fittedvalues)
    share = signed.tuning.query("kind == 'signs'")["weight"].sum()
    assert f"signs. Those fits have {share:.0%} of its weight." in prose(signed)


@pytest.mark.parametrize("kind", KINDS)
def test_signs_serve_every_kind_of_response_and_may_be_missing(kind):
    y, x = data_of(kind, 60, 80)
    known = np.where(np.arange(80) % 5, np.random.default_rng(1).normal(size=80), np.nan)
    results = model_for(kind, y, x, annotations=known, **extras_of(kind, 60)).fit_adaptive(rng=0)
    scores = results.tuning.query("name.str.contains('signs')")["score"]
    assert len(scores) == 4
    assert scores.min() < 1.3 * results.tuning.query("name == 'ridge'")["score"].min()


def test_noise_scores_at_chance_under_many_annotations():
    scores = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        x, known = rng.normal(size=(60, 300)) * rng.lognormal(size=300), rng.random((300, 20)) < 0.1
        known = np.c_[known, rng.normal(size=(300, 3))]
        model = SPARGLM.from_arrays(np.arange(60) % 2, x, sm.families.Binomial(), annotations=known)
        scores.append(model.fit_adaptive(rng=0).performance().loc["auc", "model"])
    assert 0.38 < np.mean(scores) < 0.58


def test_statistics_of_the_same_rows_are_refused():
    data, _, _ = study()
    own = data.corr()["y"].drop("y")
    for given in own, own.abs(), 2 * sm.distributions.ECDF(-own.abs())(-own.abs()) + 0 * own:
        with pytest.raises(ValueError, match="on these very rows"):
            SPARGLM("y ~ .", data, annotations=given)


def test_statistics_of_other_spectra_are_not_taken_for_those_of_these_rows():
    for seed in range(20):
        rng, axis = np.random.default_rng(seed), np.linspace(0, 1, 100)
        x = rng.normal(size=(120, 2)) @ [axis, 1 - axis] + 1e-3 * rng.normal(size=(120, 100))
        y = x[:, 0] + 3 * rng.normal(size=120)
        known = np.corrcoef(y[60:], x[60:].T)[0, 1:]
        assert SPARGLM.from_arrays(y[:60], x[:60], annotations=known).nobs == 60


def test_the_form_of_the_annotations_does_not_matter():
    data, new, known = study(p=100)
    wanted = fit(data, known).predict(new)
    extra = pd.DataFrame({"pathway": True, "noise": 0.5}, ["unmeasured"])
    for other in (
        known[::-1],
        pd.concat([extra, known]),
        known.assign(pathway=1 * known["pathway"], noise=np.exp(9 * known["noise"]), same=1),
    ):
        np.testing.assert_allclose(fit(data, other).predict(new), wanted, rtol=1e-5)
    x, y, by_place = data.iloc[:, :-1].to_numpy(), data["y"], known.to_numpy(float)
    for own in x, sparse.csr_array(x):
        found = SPARGLM.from_arrays(y.to_numpy(), own, annotations=by_place).fit_adaptive(rng=0)
        np.testing.assert_allclose(found.predict(new.iloc[:, :-1].to_numpy()), wanted, rtol=1e-5)
    estimator = SPARRegressor(annotations=by_place, random_state=0).fit(x, y)
    np.testing.assert_allclose(estimator.predict(new.iloc[:, :-1].to_numpy()), wanted, rtol=1e-5)


def test_categories_missing_rows_and_a_model_without_a_block():
    data, _, known = study()
    kinds = pd.Series(np.where(known["pathway"], "coding", ["intron", "other"] * 300), known.index)
    model = SPARGLM(
        "y ~ .", data, annotations=kinds.rename("kind")[:400], blocks=["a"] * 500 + ["b"] * 100
    )
    for own in model, model.without_blocks("b"):
        effects = own.fit(cv=None, rng=0).annotation_effects
        assert list(effects.index) == ["kind[coding]", "kind[intron]", "kind[other]"]
        assert effects.iloc[0] > 2 + effects.iloc[1:].max()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda known: known.T, "transpose"),
        (lambda known: known.reset_index(), "set_index"),
        (lambda known: pd.concat([known, known[:1]]), "several rows for 'g0'"),
        (lambda known: known[:30], "'pathway' has a single value"),
        (lambda known: known.astype({"noise": str}), "looks like numbers"),
        (lambda known: known.assign(symbol=known.index), "'symbol' has 100 different labels"),
        (lambda known: known.assign(pathway=1, noise=2), "No column"),
        (lambda known: known.to_dict(), "must be a DataFrame"),
    ],
)
def test_annotations_that_cannot_be_read_are_refused(change, message):
    data, _, known = study(p=100)
    with pytest.raises((ValueError, TypeError), match=message):
        SPARGLM("y ~ .", data, annotations=change(known))


@pytest.mark.parametrize("family", [None, families.Cox()])
def test_columns_that_barely_vary_are_learned_to_be_noise(family):
    rng = np.random.default_rng(0)
    z, sd = rng.normal(size=(650, 1000)), rng.lognormal(size=1000)
    eta = z @ (rng.choice([-0.3, 0.3], 1000) * (sd > 4))
    y = np.c_[rng.exponential(np.exp(-eta)), np.ones(650)] if family else eta + rng.normal(size=650)

    def predicted(x):
        results = SPARGLM.from_arrays(y[:150], x[:150], family).fit_adaptive(rng=0)
        return results.predict(x[150:], which="linear")

    raw, standardised = predicted(z * sd), predicted(z)
    assert np.corrcoef(raw, eta[150:])[0, 1] > 1.4 * np.corrcoef(standardised, eta[150:])[0, 1]
    np.testing.assert_allclose(predicted(-1e5 * z * sd), raw, atol=1e-6)


def test_few_rows_are_enough_for_three_precise_effects():
    errors = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(540, 2000)) + rng.normal(size=(540, 5))[:, rng.integers(5, size=2000)]
        data = pd.DataFrame(x).add_prefix("g")
        data["y"] = x[:, :3] @ [1, 0.7, -0.5] + 0.2 * rng.normal(size=540)
        errors.append(error(fit(data[:50], None), data[50:]) * data["y"].var() / 0.2**2)
    assert np.median(errors) < 1.6  # times the noise
