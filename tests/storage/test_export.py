"""Exported equations, scored by a reader that knows only the manual's description of the file."""

import json
import shutil
import subprocess
from pathlib import Path
from unittest.mock import Mock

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


@pytest.mark.parametrize(
    ("kind", "cleaning"),
    [
        ("gaussian", {}),
        ("gaussian", {"transform": "rank"}),
        ("binomial", {"winsorize": 0.1}),
        ("classes", {"transform": "rank"}),
        ("counts", {"winsorize": 0.1}),
        ("survival", {}),
    ],
)
def test_a_reader_gets_the_same_predictions(kind, cleaning, tmp_path):
    formula, train, new = study(kind)
    options = cleaning | {"counts": {"exposure": "years"}, "binomial": {"offset": "years"}}.get(
        kind, {}
    )
    model = SPARGLM(formula, train, KINDS[kind], unpenalized=TERMS, missing="mean", **options)
    model.fit(cv=2, n_models=3, threshold=0, rng=0).save(tmp_path / "fit")
    file = exported(results := spar_glm.load(tmp_path / "fit"), tmp_path)
    eta = np.array([score(file, row) for _, row in new.iterrows()])
    assert_allclose(eta.squeeze(), results.predict(new, which="linear"), atol=1e-9)
    links = {"gaussian": "identity", "binomial": "logit", "classes": "softmax"}
    assert file["link"] == {"name": links.get(kind, "log")}
    if kind == "survival":
        (baseline,) = file["baseline"]
        curves = np.exp(-np.exp(eta + baseline["log_cumulative_hazard"]))
        assert_allclose(curves, results.predict_survival(new, baseline["times"]), atol=1e-9)


def score_in_r(folder, new, function="score"):
    """The manual's script on each row, or its error."""
    has_r = shutil.which("Rscript")
    if not has_r:
        pytest.skip("needs R")
    new.to_csv(folder / "new.csv")
    script = (Path(__file__).parents[2] / "docs/examples/score.R").read_text("utf-8")
    read = 'new <- read.csv("new.csv", check.names = FALSE, na.strings = c("NA", ""))\n'
    call = 'for (i in seq_len(nrow(new))) cat(sprintf("%.12f", score(new[i, ])), "\\n")'
    (folder / "score.R").write_text(script + read + call.replace("score", function))
    done = subprocess.run([has_r, "score.R"], cwd=folder, capture_output=True, text=True)
    if "jsonlite" in done.stderr:
        pytest.skip("needs R's jsonlite")
    if done.returncode:
        raise ValueError(done.stderr)
    return np.loadtxt(done.stdout.replace("NA", "nan").splitlines())


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("poisson", {"missing": "mean", "exposure": "years", "transform": "rank"}),
        ("poisson", {"offset": "np.log(years)", "blocks": {"first": ["g0", "g2"]}}),
        ("classes", {"winsorize": 0.1}),
        ("survival", {"missing": "drop", "offset": "years"}),
        ("gaussian", {"transform": "snv", "blocks": {"nir": [f"g{j}" for j in range(2, 8)]}}),
    ],
)
def test_the_manuals_scorer_in_r(kind, options, tmp_path):
    formula, train, new = study(kind)
    train, new = (
        own.assign(line=[f"l{k % 25}" for k in own.index], smoker=own["g3"] > 1)
        for own in (train, new)
    )
    new.loc[63, ["g0", "g2"]], new.loc[64, "sex"], new.loc[65, "line"] = np.nan, None, None
    new.loc[66, "g0":"g6"] = np.nan
    model = SPARGLM(f"{formula} + line:g1", train, KINDS[kind], unpenalized=TERMS, **options)
    exported(results := model.fit(cv=2, n_models=3, threshold=0, rng=0), tmp_path)
    expected = results.predict(new, which="linear")
    assert np.isfinite(expected.loc[[60, 62, 67]]).all(axis=None)
    assert_allclose(score_in_r(tmp_path, new), expected, atol=1e-9)


def test_the_scorer_stops_where_predict_would(tmp_path):
    _, train, new = study("gaussian")
    exported(SPARGLM("y ~ .", train, offset="years").fit(threshold=0, rng=0), tmp_path)
    for wrong in new.drop(columns="years"), new.assign(site="z"), new.assign(g0="<1"):
        with pytest.raises(ValueError, match="no column years|unknown level z|g0 is not"):
            score_in_r(tmp_path, wrong)


def test_interactions_also_come_in_the_formulas_terms(tmp_path):
    formula, train, _ = study("gaussian")
    file = exported(results := SPARGLM(formula, train).fit(threshold=0, rng=0), tmp_path)
    assert {term["name"]: term["coefficient"][0] for term in file["params"]} == dict(results.params)


def test_a_factor_of_many_levels_lists_them_once(tmp_path):
    rng, codes = np.random.default_rng(0), np.arange(300) % 150
    data = pd.DataFrame({"line": [f"line {k}" for k in codes], "y": rng.normal(size=300)})
    file = exported(SPARGLM("y ~ .", data).fit(threshold=0, rng=0), tmp_path)
    assert len(file["levels"]["line"]) == 150 and file["version"] == 2
    assert {len(term["factors"][0]["levels"]) for term in file["terms"]} == {1}


def test_a_failed_export_keeps_the_old_file(tmp_path, monkeypatch):
    formula, train, _ = study("gaussian")
    results = SPARGLM(formula, train).fit(rng=0)
    (path := tmp_path / "model.json").write_text("old")
    with pytest.raises(IsADirectoryError, match=tmp_path.name):
        results.export(tmp_path)
    monkeypatch.setattr("os.fsync", Mock(side_effect=OSError(28, "No space left on device")))
    with pytest.raises(OSError, match="No space"):
        results.export(path)
    assert [own.read_text() for own in tmp_path.iterdir()] == ["old"]


def test_what_needs_python_is_refused_by_name(tmp_path):
    _, train, _ = study("gaussian")
    model = SPARGLM("y ~ g1 + np.log1p(g0) + center(g2 + 1) + bs(age, df=3)", train)
    with pytest.raises(ValueError, match=r"'np.log1p\(g0\)', 'center\(g2 \+ 1\)', 'bs.*Python"):
        model.fit(cv=None, threshold=0, rng=0).export(tmp_path / "model.json")
    model = SPARGLM("I(y > 0) ~ g0 + g1", train, sm.families.Binomial(sm.families.links.CDFLink()))
    for results, message in [
        (model.fit(cv=None, rng=0), "link .* needs Python"),
        (model.fit(cv=None, average="response", rng=0), "no single equation"),
        (model.fit_adaptive(nonlinear=True, cv=2, rng=0), "needs coefficients"),
    ]:
        with pytest.raises(ValueError, match=message):
            results.export(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())
