"""What users of statsmodels try first."""

import pytest
from numpy.testing import assert_array_equal
from statsmodels.genmod import families as F

from spar_glm import SPARGLM
from tests.support import frame, wide


@pytest.fixture(scope="module")
def data():
    return frame(*wide(kind="poisson")).set_axis([f"<b>{i}</b>" for i in range(40)])


@pytest.fixture(scope="module")
def results(data):
    return SPARGLM("y ~ .", data, F.Poisson()).fit_cv(cv=3, n_models=3, rng=0)


def test_exog_and_linear_are_other_names(results, data):
    new = data[:3]
    assert results.predict(exog=new).equals(results.predict(new))
    assert results.predict(new, linear=True).equals(results.predict(new, which="linear"))
    assert results.predict(new, linear=False).equals(results.predict(new))
    assert_array_equal(results.get_prediction(exog=new).predicted_mean, results.predict(new))
    with pytest.raises(TypeError, match="one or the other"):
        results.predict(new, exog=new)
    with pytest.raises(TypeError, match="give only one"):
        results.predict(new, linear=True, which="mean")


def test_only_new_responses_have_intervals(results, data):
    prediction = results.get_prediction(data)
    expected = prediction.summary_frame(0.2)[["obs_ci_lower", "obs_ci_upper"]]
    assert_array_equal(prediction.conf_int(obs=True, alpha=0.2), expected)
    with pytest.raises(ValueError, match=r"conf_int\(obs=True\)"):
        prediction.conf_int()
    with pytest.raises(ValueError, match="too few rows"):
        prediction.conf_int(obs=True, alpha=0.001)
    with pytest.raises(ValueError, match="Fit with folds"):
        results.model.fit(cv=None, n_models=2, rng=0).get_prediction().conf_int(obs=True)


def test_a_prediction_displays_itself(results, data):
    prediction = results.get_prediction(data)
    assert repr(prediction).startswith(repr(prediction.summary_frame()[:10]))
    assert "The first 10 of 40 rows" in repr(prediction)
    assert "&lt;b&gt;0&lt;/b&gt;" in prediction._repr_html_()
    assert "<b>" not in prediction._repr_html_()
