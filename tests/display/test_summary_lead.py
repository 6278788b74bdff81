"""What a summary puts first, what it leaves out, and its options."""

import numpy as np
import pytest
from statsmodels.genmod import families as F

from spar_glm import SPARGLM, families, load
from tests.oracles import assert_close
from tests.support import METHODS, frame, model_of, prose, wide


@pytest.fixture(scope="module")
def blend():
    return model_of("poisson")[0].fit_adaptive(rng=0)


def test_held_out_scores_and_grave_notes_stand_above_the_coefficients():
    x = wide()[1]
    summary = SPARGLM.from_arrays(np.arange(40) % 7, x).fit_adaptive(rng=0).summary()
    for text in (summary.as_text(), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert text.index("R-squared") < text.index("noise") < text.index("Intercept")
    assert "Intercept" in summary.tables[1].as_text()


def test_a_blend_shows_nothing_that_reads_as_evidence(blend):
    of_the_paper = model_of("poisson")[0].fit(rng=0).summary().tables[1].as_text()
    for header in ("used", "pos.", "q05", "q95"):
        assert header in of_the_paper
        assert header not in blend.summary().tables[1].as_text()
    for empty in ("Threshold", "Winsorize", "candidates"):
        assert empty not in prose(blend)


def test_a_member_can_be_traced_to_its_candidate(blend):
    tuning, listed = blend.tuning, blend.summary(candidates=True).tables[-1].as_text()
    assert sorted(tuning["members"].explode().dropna()) == sorted(blend.model_params.columns)
    for _, row in tuning.nlargest(3, "weight").iterrows():
        assert row["name"] in listed
        share = blend.model_weights[list(row["members"])].sum() / blend.model_weights.sum()
        assert share == pytest.approx(row["weight"] / tuning["weight"].sum())


def test_ratios_and_a_title(blend):
    text = blend.summary(1, exponentiate=True, title="Lesions").as_text()
    assert text.split()[0] == "Lesions"
    assert "ratio of means" in text
    assert f"{np.exp(blend.params[blend.coef_table(1).index[0]]):#.4g}" in text
    with pytest.raises(ValueError, match="dentity"):
        model_of()[0].fit(rng=0).summary(exponentiate=True)
    with pytest.raises(ValueError, match="Only fit_adaptive has candidates"):
        model_of()[0].fit(rng=0).summary(candidates=True)


def test_each_response_gets_its_own_verdict():
    data = frame(*wide(80)).assign(junk=np.random.default_rng(1).normal(size=80))
    text = prose(SPARGLM("y + junk ~ .", data).fit_adaptive(rng=0))
    assert "For 'junk', the out-of-fold score is no better" in text


@pytest.mark.parametrize("method", METHODS)
def test_gross_overdispersion_is_reported_with_its_remedy(method):
    (y, x), rng = wide(80, 40, "poisson"), np.random.default_rng(0)
    spread = rng.negative_binomial(1, 1 / (1 + 3 * y))
    shares = rng.binomial(50, rng.beta(1, 1, 80)) / 50

    def said(response, family, **weights):
        model = SPARGLM.from_arrays(response, x, family, **weights)
        return prose(getattr(model, method)(rng=0)).partition("Overdispersion")[2]

    assert "NegativeBinomial()" in said(spread, F.Poisson())
    assert "trials" in said(shares, F.Binomial(), var_weights=np.full(80, 50))
    assert not said(y, F.Poisson())
    assert not said(spread, families.NegativeBinomial())


def test_the_dispersion_is_that_of_the_held_out_rows(blend, tmp_path):
    y, mu = blend.model.endog, blend.cv_predictions
    assert_close(blend.dispersion, np.mean((y - mu) ** 2 / mu))
    blend.save(tmp_path / "fit.spar")
    assert load(tmp_path / "fit.spar").dispersion == blend.dispersion
    assert blend.model.fit(cv=None, rng=0).dispersion is None
