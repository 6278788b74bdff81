"""The public data sets run from formula to summary, and predict rows that they have not seen."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import SPARGLM, OverfittingWarning, RidgeScreening, datasets, metrics
from tests.support import METHODS, prose

# The bounds are well above the paper's mean errors (0.04, 0.44, 0.18), as this is one split.
TASKS = {
    "FTIR Gaussian-log": (datasets.load_ftir, "duration ~ .", F.Gaussian(L.Log()), 0.3),
    "FTIR Poisson": (datasets.load_ftir, "duration ~ .", F.Poisson(), 0.3),
    "DARWIN": (datasets.load_darwin, "class ~ . - ID", F.Binomial(), 0.75),
    "DLBCL": (datasets.load_dlbcl, "class ~ .", F.Binomial(), 0.5),
}


@pytest.mark.usefixtures("paper_data")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("task", TASKS)
def test_the_papers_data(task, method):
    read, formula, family, bound = TASKS[task]
    data = read()
    y, held = SPARGLM(formula, data, family).endog, np.arange(len(data)) % 4 == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        results = getattr(SPARGLM(formula, data[~held], family), method)(cv=3, rng=0)
    assert metrics.rmspe(y[held], results.predict(data[held]), y[~held]) < bound
    assert results.coef_table(1).index[0] in results.summary().as_text()


def test_congress109_overfits_only_at_an_explicit_ratio(paper_data):
    model = SPARGLM("y ~ .", pd.read_csv(Path(paper_data, "more", "congress109.csv.gz")))
    with pytest.warns(OverfittingWarning, match="fit_adaptive"):
        model.fit(cv=None, screening=RidgeScreening(deviance_ratio=0.999), rng=0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "backed off" in prose(model.fit(cv=None, rng=0))
