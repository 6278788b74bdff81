"""Agreement with the authors' R package, given its draws."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import SPARGLM

FAMILIES = {
    "gaussian_identity": F.Gaussian(),
    "gaussian_log": F.Gaussian(L.Log()),
    "binomial_logit": F.Binomial(),
    "binomial_cloglog": F.Binomial(L.CLogLog()),
    "poisson_log": F.Poisson(),
}


@pytest.fixture(params=FAMILIES, scope="module")
def case(request):
    reference = json.loads(
        (Path(__file__).parents[1] / f"reference/{request.param}.json").read_text()
    )
    model = SPARGLM.from_arrays(reference["y"], np.array(reference["x"]), FAMILIES[request.param])
    draws = []
    for member in reference["members"]:
        columns, rows = member["columns"], member["rows"]
        matrix = np.zeros((max(rows) + 1, len(columns)))
        matrix[rows, np.arange(len(columns))] = np.array(reference["screening"])[columns]
        draws.append((columns, matrix))
    tolerance = 1e-8 if request.param == "gaussian_identity" else 1e-3

    def check(actual, expected):
        assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())

    return reference, model, model.fit(draws=draws), check


def test_members(case):
    reference, _, results, check = case
    x = np.array(reference["x"])
    members = results.select(threshold=0).model_params.to_numpy()
    for params, member in zip(members.T, reference["members"], strict=True):
        check((params[1:] * x.std(axis=0, ddof=1))[member["columns"]], member["coef_standardized"])
        check(params[0] + x.mean(axis=0) @ params[1:], member["intercept_standardized"])


def test_threshold_grid(case):
    reference, _, results, check = case
    check(results.tuning["threshold"], reference["thresholds"])
    check(results.tuning["score"] * results.nobs, reference["training_deviance"])
    assert_array_equal(results.tuning["n_active"], reference["n_active"])


def test_coefficients(case):
    reference, _, results, check = case
    check(results.threshold, reference["threshold"])
    check(results.intercept, reference["intercept"])
    check(results.params.iloc[1:], reference["params"])


def test_predictions(case):
    reference, _, results, check = case
    new = np.array(reference["x_new"])
    check(results.predict(new), reference["predict_link_average"])
    check(results.select(average="response").predict(new), reference["predict_response_average"])
    check(results.select(aggregate="median").predict(new), reference["predict_median"])


def test_screening(case):
    reference, model, _, _ = case
    ours, theirs = model.fit(rng=0).screening_coef, reference["screening"]
    assert np.corrcoef(ours, theirs)[0, 1] > 0.999
    assert np.linalg.norm(ours) == pytest.approx(np.linalg.norm(theirs), rel=0.05)
