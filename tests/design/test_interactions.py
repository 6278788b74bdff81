"""Interactions are centred for the fit, and reported in the formula's own terms."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import spar_glm
from spar_glm import SPARGLM, families

pytestmark = pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning")
GENES = [f"g{j}" for j in range(6)]


def trial(n=60, p=6):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, p))).add_prefix("g")
    data["arm"] = rng.integers(2, size=n)
    data["y"] = data["arm"] * (1 + 2 * data["g0"]) + data["g1"] + 0.3 * rng.normal(size=n)
    return data


def shifted(data):
    return data.assign(**{name: data[name] + 10 * (j + 1) for j, name in enumerate(GENES)})


def fit(model):
    return model.fit_adaptive(cv=3, rng=0)


@pytest.mark.parametrize("unpenalized", [None, "arm"])
@pytest.mark.parametrize("arms", [(0, 1), ("control", "drug")])
@pytest.mark.parametrize("options", [{}, {"transform": "rank"}])
def test_a_constant_changes_no_prediction(arms, unpenalized, options):
    data = trial().assign(arm=lambda own: np.array(arms)[own["arm"]])
    data.loc[3, "g2"] = np.nan
    moved = shifted(data).assign(arm=data["arm"] + (5 if arms[0] == 0 else ""))
    first, second = (
        fit(SPARGLM("y ~ arm * .", own[:50], unpenalized=unpenalized, **options)).predict(own)
        for own in (data, moved)
    )
    assert_allclose(first, second, atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "unpenalized"),
    [
        ("arm * (g0 + g1)", "arm"),
        ("site * g0 * g1", None),
        ("g0 * C(site, Sum) * sex + g1", "sex"),
        ("site / g0 + g1", None),
        ("g1 + g0 + site:g1:g0 + site * g1 + g0:site", None),
        ("g0 * g1 + g2", "g0:g1"),
    ],
)
def test_coefficients_are_those_of_the_formula(terms, unpenalized, tmp_path):
    data = trial().assign(site=list("abc") * 20, sex=list("ff" + "mm") * 15)
    moved = shifted(data)
    model = SPARGLM(f"y ~ {terms}", moved, unpenalized=unpenalized)
    plain = patsy.dmatrix(terms, moved, return_type="dataframe")
    assert_allclose(model.exog, plain[model.exog_names], rtol=1e-12)
    fit(model).save(tmp_path / "fit")
    results = spar_glm.load(tmp_path / "fit")
    assert_allclose(model.exog @ results.params, results.predict(moved), atol=1e-8)
    assert_allclose(results.model_params @ results.model_weights, results.params, atol=1e-8)
    assert_allclose(results.coef_table()["coef"][results.params.index], results.params)
    assert results.intercept == pytest.approx(results.params["Intercept"])
    if "/" not in terms:  # which has no main effect of g0, but spans it
        centred = fit(SPARGLM(f"y ~ {terms}", data, unpenalized=unpenalized))
        assert_allclose(centred.predict(data), results.predict(moved), atol=1e-6)


@pytest.mark.parametrize("terms", ["arm:g0 + g1", "g0 + arm:g0", "arm * cr(g0, df=3)"])
def test_a_product_without_its_lower_terms_keeps_its_meaning(terms):
    model = SPARGLM(f"y ~ {terms}", data := shifted(trial()))
    assert_allclose(
        model.exog, patsy.dmatrix(terms, data, return_type="dataframe")[model.exog_names]
    )
    results = fit(model)
    assert_allclose(model.exog @ results.params, results.fittedvalues, atol=1e-8)


@pytest.mark.parametrize(
    ("response", "family"),
    [("Surv(t, 1)", None), ("kind", families.Multinomial()), ("y + t", None)],
)
def test_other_kinds_of_response(response, family):
    data = shifted(trial())
    data = data.assign(t=np.exp(-data["y"] + np.sin(np.arange(60))), kind=pd.qcut(data["y"], 3))
    model = SPARGLM(f"{response} ~ arm * (g0 + g1)", data, family, unpenalized="arm")
    results = fit(model)
    linear = results.predict(data, which="linear", extrapolate=True)
    assert_allclose(model.exog @ results.params, linear, atol=1e-7)


def test_a_panel_shows_the_main_effect_that_its_interaction_implies():
    data = shifted(trial()).assign(
        y=lambda own: (own["arm"] - 0.5) * (own["g0"] - 10) + 0.1 * own["y"]
    )
    model = SPARGLM("y ~ arm * .", data, unpenalized="arm")
    panel = model.fit_panel(size=1, cv=2, rng=0)
    assert list(panel.selected) == ["arm:g0"]
    assert list(panel.coef_table(top=2).index) == ["arm:g0", "g0"] and panel.n_active == 2
    assert_allclose(model.exog @ panel.params, panel.predict(data[["arm", "g0"]]), atol=1e-8)
    assert [row[0].data for row in panel.summary().tables[1]][-2:] == ["arm:g0", "g0"]


def blocks_of(model):
    encoder = model._design.encoder
    return dict(
        zip(encoder.exog_names, encoder.blocks.labels(np.arange(encoder.n_exog)), strict=True)
    )


@pytest.mark.parametrize(
    "blocks",
    [
        lambda name: "modifiers" if ":" in name else "main",
        {"main": GENES, "modifiers": [f"arm:{name}" for name in GENES]},
        {"main": GENES, "modifiers": [f"arm[T.b]:{name}" for name in GENES]},
    ],
)
def test_blocks_can_name_interactions(blocks):
    data = trial().assign(arm=list("ab") * 30)
    model = SPARGLM("y ~ arm * .", data, unpenalized="arm", blocks=blocks)
    assert list(blocks_of(model).values()) == ["main"] * 6 + ["modifiers"] * 6
    with pytest.raises(ValueError, match="Only interactions"):
        model.without_blocks("main")


def test_an_interaction_goes_with_its_columns():
    data, blocks = trial(), {"rna": GENES[:3], "protein": GENES[3:]}
    rule = {name: block for block, own in blocks.items() for name in own} | {"arm": "clinical"}
    for spec in blocks, rule.__getitem__:
        found = blocks_of(SPARGLM("y ~ arm * .", data, unpenalized="arm", blocks=spec))
        assert (found["arm:g0"], found["arm:g5"]) == ("rna", "protein")
    smaller = SPARGLM("y ~ arm * .", data, blocks=rule.get).without_blocks("protein")
    results = fit(smaller)
    assert_allclose(smaller.exog @ results.params, results.predict(data.drop(columns=GENES[3:])))
