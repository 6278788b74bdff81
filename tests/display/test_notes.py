"""What the summary says so as not to mislead, and that it stays quiet otherwise."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import spar_glm
from spar_glm import SPARGLM, compare, families
from tests.support import family_of, frame, model_of, prose, strong, wide

QUICK = {"cv": 3, "n_models": 4, "rng": 0}
TRIPLES = np.arange(60) // 3


def triplicates(noise=0.2):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20, 200))[TRIPLES] + noise * rng.normal(size=(60, 200))
    return rng.normal(size=20)[TRIPLES] + 0.1 * rng.normal(size=60), x


def spectra(rng, n):
    """Smooth mixtures of five bands, and the amount of the first."""
    bands = np.exp(-(((np.arange(300) - np.linspace(30, 270, 5)[:, None]) / 30) ** 2))
    amounts = rng.random((n, 5))
    return amounts[:, 0], amounts @ bands


@pytest.mark.parametrize("kind", ["gaussian", "binomial"])
def test_says_when_nothing_beats_the_null_model(kind):
    model, y, x = model_of(kind, n=80)
    assert "no better" not in prose(model.fit_adaptive(rng=0))
    for seed in range(3):
        permuted = SPARGLM.from_arrays(np.random.default_rng(seed).permutation(y), x, model.family)
        first = permuted.fit_adaptive(rng=0).summary().extra_txt.splitlines()[0]
        assert "out-of-fold score" in first
        assert "The listed predictors may be noise" in first


def test_the_null_model_has_the_unpenalised_terms():
    y, x = strong("gaussian", 60, 100)
    text = prose(SPARGLM.from_arrays(y, x[:, 4:], unpenalized=x[:, :4]).fit_cv(**QUICK))
    assert "no better than the null model's" in text
    assert "Unpenalised: 'z1', 'z2', 'z3', 'z4'. Such terms are not free of confounding" in text
    assert "the null model includes the unpenalised terms" in text


def test_says_when_the_list_depends_on_the_seed():
    model = model_of(p=1000)[0]
    res = model.fit(threshold=0, rng=0)
    size = res.model_params.iloc[1:].mul(model.exog.std(axis=0)[-1000:], axis=0)
    halves = [set(size.iloc[:, k::2].mean(axis=1).abs().nlargest(20).index) for k in (0, 1)]
    assert f"members share {len(halves[0] & halves[1])} of their top 20" in prose(res)
    steady = SPARGLM.from_arrays(*strong("gaussian", 100, 30)).fit(n_models=200, rng=0)
    assert "depends on the seed" not in prose(steady)


def test_counts_dropped_rows_and_filled_values(tmp_path):
    data = frame(*wide())
    data.loc[0, ["y", "x9"]] = data.loc[1, ["x1", "x2", "x3"]] = data.loc[2, "x4"] = np.nan
    with pytest.warns(UserWarning, match="dropped"):
        models = [
            SPARGLM("y ~ . - x2 + np.exp(x2)", data, unpenalized="x1", missing=missing)
            for missing in ("drop", "mean")
        ]
    dropped = prose(models[0].fit(rng=0))
    assert "Rows dropped: 3" in dropped
    assert "filled" not in dropped
    models[1].fit_cv(groups=np.arange(40) // 4, **QUICK).save(tmp_path / "model")
    filled = prose(spar_glm.load(tmp_path / "model"))
    for fact in ("Rows dropped: 1", "Values filled: 4", "Folds: 3, by 10 groups"):
        assert fact in filled


def test_says_that_replicates_were_kept_together():
    model = SPARGLM.from_arrays(*triplicates())
    for found in (
        model.fit_adaptive(rng=0),
        compare({"only": model}, method="fit_cv", cv=2, repeats=1, n_models=2, rng=0),
    ):
        assert "60 rows have a copy" in prose(found)


def test_finds_replicates_in_a_dask_array():
    y, x = triplicates()
    lazy = pytest.importorskip("dask.array").from_array(x, (60, 70))
    assert "Folds: 3, by 20 groups" in prose(SPARGLM.from_arrays(y, lazy).fit_cv(**QUICK))


def test_finds_replicate_spectra_that_differ_in_baseline_and_scale():
    rng = np.random.default_rng(0)
    y, x = (values[TRIPLES] for values in spectra(rng, 20))
    x = x + 0.02 * rng.normal(size=(20, 300))[TRIPLES] + 0.2 * rng.normal(size=(60, 1))
    results = SPARGLM.from_arrays(y, x * rng.uniform(0.98, 1.02, (60, 1))).fit_cv(**QUICK)
    assert "Folds: 3, by 20 groups" in prose(results)


def test_is_quiet_without_separated_replicates():
    rng, model = np.random.default_rng(0), SPARGLM.from_arrays(*triplicates())
    scarce = sparse.random(60, 2000, 0.005, format="csc", random_state=0)
    fits = [model.fit_cv(groups=TRIPLES, **QUICK)]
    for y, x in (spectra(rng, 80), wide(), (rng.normal(size=60), scarce)):
        fits.append(SPARGLM.from_arrays(y, x).fit_cv(**QUICK))
    assert not any("a copy" in prose(res) for res in fits)
    assert "Folds: 3, no groups given" in prose(fits[-1])


def test_heavy_tails_point_to_ranks():
    y, x = wide(80)
    assert "heavy tails" not in prose(SPARGLM.from_arrays(y, x).fit(rng=0))
    assert 'transform="rank"' in prose(SPARGLM.from_arrays(y, np.exp(2 * x)).fit(rng=0))
    ranked = prose(SPARGLM.from_arrays(y, np.exp(2 * x), transform="rank").fit(rng=0))
    assert "heavy tails" not in ranked
    assert "per unit of normal score" in ranked


def test_a_non_linear_fit_lists_effects_and_what_carried_the_weight():
    y, x = wide(60, 40)
    model = SPARGLM.from_arrays(y, np.exp(x))
    res = model.fit_adaptive(nonlinear=True, rng=0)
    header, *rows = res.summary(3).tables[1].data
    assert header == ["", "effect"]
    assert {name: cell.value for name, cell in rows} == dict(res.effects(3)["effect"])
    assert "Shown: 0 of 40" in res.summary(0).as_text()
    assert res.summary(0).tables[1].data == [header]
    ranks = res.tuning.groupby("view")["weight"].sum()["ranks"]
    assert f"fits on ranks ({ranks:.0%})" in prose(res)
    linear = model.fit_adaptive(rng=0).cv_score
    gain = 1 - res.cv_score / linear
    assert f"{gain:.0%} better than the linear blend's, {linear:.4g}" in prose(res)


def test_each_class_has_a_table_and_its_name_stays_text():
    y, x = wide(60)
    labels = np.array(["<b>low</b>", "=1+1", "50% & " + "long" * 30])[pd.qcut(y, 3).codes]
    res = SPARGLM.from_arrays(labels, x, families.Multinomial()).fit_cv(**QUICK)
    summary = res.summary()
    for label, table in zip(res.classes, summary.tables[1:-1], strict=True):
        header, *rows = table.data
        assert (header[0], len(rows)) == (label, 6)
        for name, coef, *_ in rows:
            assert coef.value == pytest.approx(res.params.loc[name, label])
    assert max(map(len, summary.as_text().splitlines())) == 80
    assert "<b>" not in summary.as_html()
    assert '"\'=1+1"' in summary.as_csv()
    assert r"50\% \&" in summary.as_latex()
    scores = {row[0]: row[1] for row in summary.tables[-1].data}
    assert scores["Accuracy, 3-fold CV"].value == res.performance().loc["accuracy", "model"]


def test_each_response_has_its_r_squared():
    y, x = wide()
    res = SPARGLM.from_arrays(pd.DataFrame({"fat": y, "water": 100 * x[:, 1]}), x).fit_cv(**QUICK)
    scores = {row[0]: row[1] for row in res.summary().tables[-1].data}
    for name in ("fat", "water"):
        expected = res.performance().loc[(name, "r2"), "model"]
        assert scores[f"R-squared of {name}, 3-fold CV"].value == expected


def test_many_responses_are_listed_in_full_only_on_request():
    x = wide()[1]
    res = SPARGLM.from_arrays(x[:, :12], x[:, 12:]).fit_cv(**QUICK)
    assert [len(res.summary(top).tables) for top in (None, 1)] == [12, 14]
    assert "for each of the first 10 of 12 responses" in prose(res)


def test_survival_has_events_and_no_intercept():
    y, x = wide()
    res = SPARGLM.from_arrays(np.c_[np.exp(-y), np.arange(40) % 4 > 0], x, families.Cox())
    text = prose(res.fit_cv(**QUICK))
    assert "Intercept" not in text
    for phrase in ("No. Events: 30", "Concordance, 3-fold CV", "log hazard ratios"):
        assert phrase in text


def test_states_an_estimated_alpha():
    y, x = wide(kind="poisson")
    res = SPARGLM.from_arrays(y, x, families.NegativeBinomial()).fit(rng=0)
    assert f"alpha={res.family.alpha:.3g}, estimated" in prose(res)
    assert "includes the model's own error" in prose(res)
    assert "alpha" not in prose(SPARGLM.from_arrays(y, x, family_of("poisson")).fit(rng=0))


def test_replicates_in_groups_leave_alpha_as_it_is():
    rng, rows = np.random.default_rng(0), np.arange(180) // 3
    y, x = rng.negative_binomial(2, 0.2, 60), rng.normal(size=(60, 200))
    alone = SPARGLM.from_arrays(y, x, families.NegativeBinomial()).fit(n_models=2, rng=0)
    copies = SPARGLM.from_arrays(y[rows], x[rows], families.NegativeBinomial())
    alpha = copies.fit_cv(cv=2, groups=rows, n_models=2, rng=0).family.alpha
    assert alpha == pytest.approx(alone.family.alpha, rel=0.2)
