"""Which score and which method decide a comparison, and what its verdicts say."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families as F
from statsmodels.genmod.families import links as L

from spar_glm import SPARGLM, compare, families
from tests.oracles import assert_close
from tests.support import frame, prose, wide

QUICK = {"repeats": 1, "rng": 0}


@pytest.fixture(scope="module")
def overdispersed():
    y, x = wide(150, 30)
    return SPARGLM.from_arrays(
        np.random.default_rng(0).negative_binomial(1, 1 / (1 + np.exp(2 + 0.3 * y))), x
    )


def test_the_log_score_tells_variance_functions_apart(overdispersed):
    laws = {"poisson": F.Poisson(), "nb": families.NegativeBinomial(), "normal": F.Gaussian()}
    comparison = overdispersed.compare_families(laws, **QUICK)
    table = comparison.table
    assert table["verdict"].to_dict() == {"nb": "best", "normal": "worse", "poisson": "worse"}
    assert_close(table["difference"], table["log_score"] - table["log_score"].min())
    assert_close(comparison.fold_scores.mean()[table.index], table["log_score"])
    assert "fit_adaptive" in prose(comparison)

    by_means = overdispersed.compare_families(laws, score="mspe", **QUICK).table
    assert "worse" not in set(by_means["verdict"][["nb", "poisson"]])


def test_links_of_one_family_are_ranked_by_their_means(overdispersed):
    table = overdispersed.compare_families([F.Poisson(), F.Poisson(L.Sqrt())], **QUICK).table
    assert_close(table["difference"], table["mspe"] - table["mspe"].min())


def test_without_a_likelihood_it_falls_back_and_says_so(overdispersed):
    laws = {"poisson": F.Poisson(), "tweedie": F.Tweedie(var_power=1.5)}
    comparison = overdispersed.compare_families(laws, n_models=3, **QUICK)
    table = comparison.table
    assert_close(table["difference"], table["mspe"] - table["mspe"].min())
    assert table["log_score"].isna().to_dict() == {"poisson": False, "tweedie": True}
    assert "no log score for 'tweedie'" in prose(comparison)
    assert "Method: fit " in prose(comparison)  # n_models is an option of the paper's fits
    with pytest.raises(ValueError, match=r"no log score for 'tweedie'.*score='mspe'"):
        overdispersed.compare_families(laws, score="log_score", n_models=3, **QUICK)
    with pytest.raises(ValueError, match=r"score.*'auc'"):
        overdispersed.compare_families(laws, score="auc")


def test_a_score_for_which_higher_is_better():
    data = frame(*wide(80, 30, "binomial"))
    models = {f: SPARGLM(f, data, F.Binomial()) for f in ("y ~ x3", "y ~ .")}
    table = compare(models, score="auc", **QUICK).table
    assert list(table.index) == ["y ~ .", "y ~ x3"]
    assert_close(table["difference"], table["auc"].max() - table["auc"])


def test_a_huge_standard_error_is_no_excuse():
    data = frame(*wide(60, 30)).assign(wild=np.r_[1e6, np.linspace(0, 1, 59)])
    models = {
        "wild": SPARGLM("y ~ . - wild", data, unpenalized="wild"),
        "tame": SPARGLM("y ~ . - wild", data),
    }
    wild = compare(models, **QUICK).table.loc["wild"]
    assert wild["difference"] < 2 * wild["std_error"]
    assert (wild["verdict"], wild["note"]) == ("worse", "far off in some folds")


def test_it_says_when_the_best_is_no_better_than_the_mean():
    y, x = wide(60, 30)
    laws = [F.Gaussian(), F.Gaussian(L.Log())]
    for response, doubted in [(y, False), (np.random.default_rng(1).permutation(y), True)]:
        comparison = SPARGLM.from_arrays(response + 9, x).compare_families(laws, **QUICK)
        assert ("Even the best" in prose(comparison)) == doubted


def test_the_order_of_the_classes_does_not_matter():
    y, x = wide(60, 30)
    data = frame(y, x).assign(y=pd.qcut(y, 3, ["a", "b", "c"]))
    orders = {"abc": data, "cab": data.assign(y=data["y"].cat.reorder_categories(list("cab")))}
    models = {name: SPARGLM("y ~ .", own, families.Multinomial()) for name, own in orders.items()}
    assert np.ptp(compare(models, **QUICK).table["rmspe"]) < 0.05


def test_a_family_without_a_likelihood_does_not_rescue_poisson(overdispersed):
    laws = {"poisson": F.Poisson(), "alpha": families.NegativeBinomial()}
    laws |= {"tweedie": F.Tweedie(var_power=1.5)}
    comparison = overdispersed.compare_families(laws, n_models=3, **QUICK)
    assert list(comparison.table["verdict"])[::2] == ["best", "worse"]
    assert comparison.table.index[-1] == "poisson"
    assert "behind that of alpha" in prose(comparison)
