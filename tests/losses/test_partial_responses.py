"""Several responses with holes, groups on the model, and the penalised part of a prediction."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spar_glm
from spar_glm import SPARGLM, RidgeMember, compare
from spar_glm.sklearn import SPARRegressor
from tests.kinds import KINDS, data_of, extras_of, model_for
from tests.support import frame, prose, wide


def with_holes(kind, n=80, p=12):
    y, x = data_of(kind, n, p)
    return np.where(np.arange(n)[:, None] % 3 == [0, 1], np.nan, y), x


@pytest.mark.parametrize("kind", ["several", "counts"])
def test_without_a_penalty_each_response_is_a_glm_on_its_own_rows(kind):
    y, x = with_holes(kind, p=3)
    model = model_for(kind, y, x, partial_responses=True)
    results = model.fit(draws=[(np.arange(3), np.eye(3))], member=RidgeMember(0), threshold=0)
    for k, own in enumerate(y.T):
        oracle = sm.GLM(own, sm.add_constant(x), KINDS[kind], missing="drop").fit()
        assert_allclose(results.params.iloc[:, k], oracle.params, rtol=1e-5)
    assert np.array_equal(np.isnan(results.resid_pearson), np.isnan(y)) and results.nobs == 80


@pytest.mark.parametrize(("kind", "panel"), [("several", True), ("alphas", False)])
def test_scores_and_intervals_use_the_rows_that_have_the_response(kind, panel, tmp_path):
    y, x = with_holes(kind, 380)
    model = model_for(kind, y[:80], x[:80], partial_responses=True)
    fits = [model.fit_cv(cv=3, n_models=3, rng=0)]
    for results in fits + ([model.fit_panel(size=4, cv=2, rng=0)] if panel else []):
        error = np.nanmean((results.cv_predictions - y[:80]) ** 2, axis=0) ** 0.5
        assert_allclose(results.performance()["model"].xs("rmse", level=1), error)
        assert np.isfinite(results.dispersion).all()
        assert len(results.plot_predictions().axes) == len(results.plot_residuals().axes) == 2
        results.save(tmp_path / "fit")
        loaded, new = spar_glm.load(tmp_path / "fit"), (y[80:], x[80:])
        table = loaded.performance(new)["model"]
        assert_allclose(
            table.xs("mae", level=1), np.nanmean(np.abs(loaded.predict(new[1]) - new[0]), 0)
        )
        assert table.xs("coverage_90", level=1).between(0.82, 0.99).all()
    again = loaded.recalibrate(new)
    assert_allclose(np.nanmean(again.predict(new[1]) - new[0], axis=0), 0, atol=0.2)
    assert np.isfinite(again.get_prediction(x).conf_int(obs=True)).all()


def test_no_row_needs_all_responses():
    y, x = data_of("several", 60, 12)
    data = frame(y[:, 0], x).assign(z=y[:, 1])
    data.loc[::2, "y"], data.loc[1::2, "z"], data.loc[0, "z"] = np.nan, np.nan, np.nan
    with pytest.raises(ValueError, match="partial_responses=True keeps a row"):
        SPARGLM("y + z ~ .", data)
    with pytest.warns(UserWarning, match="1 of 60 rows have missing values"):
        model = SPARGLM("y + z ~ .", data, partial_responses=True)
    results = model.fit_adaptive(rng=0)
    assert (results.performance()["model"].xs("r2", level=1) > 0.4).all()
    assert model.test_signal(rng=0).pvalue < 0.01 and len(model.stability(n_subsamples=6).table)
    table = compare({"genes": model}, cv=3, repeats=1, rng=0).table
    assert table["rmspe"].item() < 1 and np.isfinite(table["log_score"].item())
    with pytest.warns(UserWarning, match="1 of 60 validation rows"):
        assert results.performance(data.assign(x1=data["x1"] + 0.1))["model"].notna().all()
    estimator = SPARRegressor(method="fit", partial_responses=True, random_state=0).fit(
        x[1:], data[["y", "z"]][1:]
    )
    assert_allclose(estimator.coef_.T, model.fit(rng=0).params[1:])
    assert estimator.score(x, data[["y", "z"]]) > 0.4
    with pytest.raises(ValueError, match="is for several responses"):
        SPARGLM("y ~ x1", data, partial_responses=True)
    with pytest.raises(ValueError, match="Too few rows have the response 'y'"):
        SPARGLM(
            "y + z ~ .",
            data.assign(y=data["y"][:4]),
            partial_responses=True,
            subset=data["z"].notna() | (data.index == 1),
        )


def test_the_models_groups_are_the_default_of_every_call():
    data = frame(*wide(48, 12)).assign(patient=np.arange(48) // 3)
    grouped, bare = SPARGLM("y ~ .", data, groups="patient"), SPARGLM("y ~ . - patient", data)
    assert grouped.exog_names == bare.exog_names
    for call in (
        lambda model, **k: model.fit_adaptive(cv=3, rng=0, **k).performance(),
        lambda model, **k: model.fit_cv(cv=3, n_models=2, rng=0, **k).performance(),
        lambda model, **k: model.test_signal(rng=0, **k).table,
        lambda model, **k: model.stability(n_subsamples=6, rng=0, **k).table,
        lambda model, **k: compare({1: bare, 2: model}, n_models=2, cv=2, rng=0, **k).fold_scores,
    ):
        pd.testing.assert_frame_equal(call(grouped), call(bare, groups="patient"))
    assert "by 24 groups" in prose(grouped.fit_cv(cv=2, groups=np.arange(48) // 2, n_models=2))
    with pytest.raises(ValueError, match="different groups"):
        compare({1: grouped, 2: SPARGLM("y ~ x1", data, groups=np.arange(48) // 2)})


@pytest.mark.parametrize("kind", ["poisson", "classes", "several", "survival"])
def test_the_penalised_part_needs_no_other_term(kind):
    (y, x), extras = data_of(kind, p=12), extras_of(kind, 36)
    results = model_for(kind, y, x + 5, **extras).fit(rng=0)
    expected = (x + 5) @ results.params[-12:].to_numpy()
    assert_allclose(results.predict(x + 5, which="penalized"), expected)
    assert_allclose(results.predict(which="penalized"), expected)


def test_the_penalised_part_of_a_non_linear_fit_starts_from_an_average_row():
    y, x = wide(p=12)
    results = SPARGLM.from_arrays(y, x, unpenalized=x[:, 0] ** 2).fit_adaptive(
        nonlinear=True, cv=2, rng=0
    )
    table = results.explain(x, unpenalized=x[:, 0] ** 2)
    assert_allclose(results.predict(x, which="penalized"), table.iloc[:, 2:].sum(axis=1), atol=1e-9)
