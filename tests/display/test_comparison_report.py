import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.genmod import families
from statsmodels.iolib.summary import Summary

from spar_glm import SPARGLM, compare
from tests.support import model_of


@pytest.fixture(scope="module")
def counts():
    choices = {"log": families.Poisson(), "plain": families.Gaussian(), "odds": families.Binomial()}
    return model_of("poisson")[0].compare_families(choices, cv=3, repeats=2, n_models=3, rng=5)


def prose(comparison):
    return " ".join(str(comparison).split())


def test_shows_its_table(counts):
    summary = counts.summary()
    assert isinstance(summary, Summary)
    assert repr(counts) == str(counts) == summary.as_text()
    assert counts._repr_html_() == summary.as_html()
    shown = pd.read_csv(io.StringIO(summary.tables[1].as_csv()), index_col=0)
    assert list(shown.index) == list(counts.table.index)
    np.testing.assert_allclose(shown[["MSPE", "rMSPE", "MAE"]], counts.table.iloc[:, :3])
    expected = counts.table[["log_score", "difference", "std_error"]]
    np.testing.assert_allclose(shown.iloc[1, 3:6].astype(float), expected.iloc[1])
    assert "Folds x repeats: 3 x 2" in prose(counts)


def test_says_what_the_data_cannot_tell_and_why_a_model_failed(counts):
    best, second, _ = counts.table.index
    assert f"The data cannot tell {second} from the best model, {best}." in prose(counts)
    assert f"odds failed: {counts.table.loc['odds', 'note']}" in prose(counts)


def test_says_when_the_winner_is_clear():
    signal, y, x = model_of("binomial", n=120, p=30)
    noise = SPARGLM.from_arrays(y, x[::-1], families.Binomial())
    comparison = compare({"noise": noise, "signal": signal}, n_models=3, rng=0)
    assert list(comparison.table["verdict"]) == ["best", "worse"]
    assert "signal predicts clearly better" in prose(comparison)
    assert "cannot tell" not in prose(comparison)
    assert comparison.summary().tables[1].data[0][1:5] == ["Brier", "rMSPE", "AUC", "log loss"]


def test_plot_has_the_intervals_behind_the_verdicts(counts, pyplot):
    (ax,) = counts.plot().axes
    assert [label.get_text() for label in ax.get_yticklabels()] == list(counts.table.index)
    assert [text.get_text() for text in ax.texts] == ["verdict", "best", "cannot tell", "failed"]
    _, segment = (s for lines in ax.collections for s in lines.get_segments())
    second = counts.table.iloc[1]
    low, high = stats.t.interval(0.95, 5, second["difference"], second["std_error"])
    np.testing.assert_allclose(segment, [[low, 1], [high, 1]])


def test_on_a_cohort_the_plot_has_the_intervals_of_the_paired_t_test(pyplot):
    _, y, x = model_of(n=70, p=6)
    model = SPARGLM.from_arrays(y[:40], x[:40])
    fits = {"paper": model.fit(cv=None, rng=0), "blend": model.fit_adaptive(cv=2, rng=0)}
    first, second = (np.square(y[40:] - fit.predict(x[40:])) for fit in fits.values())
    (ax,) = compare(fits, data=(y[40:], x[40:])).plot().axes
    _, segment = (s for lines in ax.collections for s in lines.get_segments())
    gaps = (first - second) * np.sign(np.mean(first - second))
    np.testing.assert_allclose(segment[:, 0], stats.ttest_1samp(gaps, 0).confidence_interval())
    assert ax.get_xlabel().startswith("Cohort's MSPE")
