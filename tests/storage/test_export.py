"""Exported equations, scored by a reader that knows only the manual's description of the file."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import spar_glm
from spar_glm import SPARGLM
from tests.kinds import KINDS, response_of

pytestmark = pytest.mark.filterwarnings("ignore::spar_glm.ExtrapolationWarning", "ignore:After fit")
TERMS = "center(age) + C(site, Sum)"


def value_of(factor, row):
    value = row[factor["column"]]
    if "levels" in factor:
        return factor["values"][factor["levels"].index(value)]
    value = (value - factor.get("subtract", 0)) / factor.get("divide", 1)
    return factor.get("fill", value) if value != value else value


def score(file, row):
    row = dict(row)
    for names in file.get("snv", []):
        values = np.array([row[name] for name in names])
        row |= zip(names, (values - np.nanmean(values)) / np.nanstd(values, ddof=1), strict=True)
    bounded, free, fenced = np.array(file["intercept"]), 0, False
    for term in file["terms"]:
        value = np.prod([value_of(factor, row) for factor in term["factors"]])
        value = term.get("fill", value) if value != value else value
        value = np.clip(value, *term.get("clip", [value] * 2))
        value = np.interp(value, term["knots"], term["scores"]) if "knots" in term else value
        inside = np.clip(value, *term.get("fence", [value] * 2))
        part, fenced = (
            (inside - term["center"]) * np.array(term["coefficient"]),
            fenced or inside != value,
        )
        bounded, free = (bounded + part, free) if term["penalized"] else (bounded, free + part)
    if "bounds" in file:
        bounded = np.clip(bounded, *np.transpose(file["bounds"]["fenced" if fenced else "usual"]))
    free = free + (row[file["offset"]] if "offset" in file else 0)
    return bounded + free + (np.log(row[file["exposure"]]) if "exposure" in file else 0)


def study(kind):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.lognormal(size=(70, 8)).round(1)).add_prefix("g")
    data["age"], data["site"] = rng.normal(60, 9, 70), rng.choice(list("abc"), 70)
    data["sex"], data["years"] = rng.choice(["f", "m"], 70), rng.uniform(1, 2, 70)
    y = response_of(kind, np.log(data["g0"] + 0.1).to_numpy()).reshape(70, -1)
    left = "Surv(y, z)" if kind == "survival" else " + ".join("yz"[: y.shape[1]])
    new = data[60:].copy()
    new.loc[60, "g0"], new.loc[61, "g1"], new.loc[62, "age"] = 500, np.nan, 130
    train = data.assign(**dict(zip("yz", y.T, strict=False)))[:60]
    return f"{left} ~ . + g1:site + site:sex", train, new


def exported(results, folder):
    results.export(folder / "model.json")
    return json.loads((folder / "model.json").read_text("utf-8"), parse_constant=pytest.fail)


@pytest.mark.parametrize("cleaning", [{}, {"transform": "rank"}, {"winsorize": 0.1}])
@pytest.mark.parametrize("kind", ["gaussian", "binomial", "classes", "counts", "survival"])
def test_a_reader_gets_the_same_predictions(kind, cleaning, tmp_path):
    formula, train, new = study(kind)
    options = cleaning | {"counts": {"exposure": "years"}, "binomial": {"offset": "years"}}.get(
        kind, {}
    )
    model = SPARGLM(formula, train, KINDS[kind], unpenalized=TERMS, missing="mean", **options)
    model.fit(threshold=0, rng=0).save(tmp_path / "fit")
    file = exported(results := spar_glm.load(tmp_path / "fit"), tmp_path)
    eta = np.array([score(file, row) for _, row in new.iterrows()])
    assert_allclose(eta.squeeze(), results.predict(new, which="linear"), atol=1e-9)
    links = {"gaussian": "identity", "binomial": "logit", "classes": "softmax"}
    assert file["link"] == {"name": links.get(kind, "log")}
    if kind == "survival":
        (baseline,) = file["baseline"]
        curves = np.exp(-np.exp(eta + baseline["log_cumulative_hazard"]))
        assert_allclose(curves, results.predict_survival(new, baseline["times"]), atol=1e-9)


def test_the_manuals_scorer_in_r(tmp_path):
    has_r = shutil.which("Rscript")
    if (
        not has_r
        or subprocess.run([has_r, "-e", "library(jsonlite)"], capture_output=True).returncode
    ):
        pytest.skip("needs R's jsonlite")
    formula, train, new = study("poisson")
    options = {"unpenalized": TERMS, "missing": "mean", "exposure": "years", "transform": "rank"}
    results = SPARGLM(formula, train, KINDS["poisson"], **options).fit(threshold=0, rng=0)
    exported(results, tmp_path)
    new.to_csv(tmp_path / "new.csv")
    script = (Path(__file__).parents[2] / "docs/examples/score.R").read_text("utf-8")
    call = 'new <- read.csv("new.csv"); for (i in 1:10) cat(sprintf("%.12f ", score(new[i, ])))'
    (tmp_path / "score.R").write_text(script + call)
    done = subprocess.run([has_r, "score.R"], cwd=tmp_path, capture_output=True, text=True)
    assert_allclose(np.array(done.stdout.split(), float), results.predict(new, which="linear"))


def test_what_needs_python_is_refused_by_name(tmp_path):
    _, train, _ = study("gaussian")
    model = SPARGLM("y ~ g1 + np.log1p(g0) + center(g2 + 1) + bs(age, df=3)", train)
    with pytest.raises(ValueError, match=r"'np.log1p\(g0\)', 'center\(g2 \+ 1\)', 'bs.*Python"):
        model.fit(threshold=0, rng=0).export(tmp_path / "model.json")
    model = SPARGLM("I(y > 0) ~ g0 + g1", train, sm.families.Binomial(sm.families.links.CDFLink()))
    for results, message in [
        (model.fit(rng=0), "link .* needs Python"),
        (model.fit(average="response", rng=0), "no single equation"),
        (model.fit_adaptive(nonlinear=True, cv=2, rng=0), "needs coefficients"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.export(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())
