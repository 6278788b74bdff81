"""Folds that hold out a whole level of an unpenalised factor."""

import numpy as np
import pytest
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, compare
from tests.oracles import assert_close
from tests.support import frame, wide


def study(names):
    y, x = wide(60, 40)
    centre = np.arange(60) % 5
    return frame(y + np.array([6, 0, 1, -1, 0.5])[centre], x).assign(centre=np.array(names)[centre])


FOLDS = [(np.flatnonzero(np.arange(60) % 5 != k), np.arange(k, 60, 5)) for k in range(5)]


@pytest.mark.parametrize("method", ["fit_cv", "fit_adaptive"])
def test_renaming_centres_changes_no_held_out_figure(method):
    found = []
    for data in (study(list("abcde")), study(list("zbcde"))):
        results = getattr(SPARGLM("y ~ .", data, unpenalized="centre"), method)(cv=FOLDS, rng=0)
        found.append([results.cv_predictions, results.get_prediction(data).conf_int(obs=True)])
    for one, other in zip(*found, strict=True):
        assert_close(one, other, 1e-4)


def test_a_held_out_centre_counts_as_an_average_one():
    data = study(list("abcde"))
    models = {
        "centres": SPARGLM("y ~ 1", data, unpenalized="centre"),
        "mean": SPARGLM("y ~ 1", data),
    }
    errors = compare(models, cv=FOLDS).table["mspe"]
    assert errors["centres"] == pytest.approx(errors["mean"])


def test_a_level_for_each_patient_is_not_scored_in_silence():
    data = frame(np.arange(60) % 2, wide(60, 40)[1]).assign(patient=np.arange(60) // 2)
    with pytest.warns(UserWarning, match="patient|level"):
        SPARGLM("y ~ .", data, F.Binomial(), unpenalized="C(patient)").fit_adaptive(rng=0)
