"""Write the folder of the current format version: python -m tests.saved.write."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Binomial, Poisson

from spar_glm import SPARGLM, families
from spar_glm._storage import VERSION
from tests.support import spectra

FACTS = "nobs", "seed", "n_models", "n_active", "converged", "cutoff"


def tables():
    """Predictors for 44 training rows, 20 of a second cohort and 6 new ones; and responses."""
    rng, n = np.random.default_rng(4), 70
    x = pd.DataFrame(rng.normal(size=(n, 12))).add_prefix("g").round(3)
    x = x.assign(age=rng.integers(40, 80, n), arm=np.arange(n) % 2, w=rng.choice([1, 4], n))
    x = x.assign(site=np.array(["a", "b", "c"])[np.arange(n) // 22 % 3], late=np.arange(n) % 3 > 0)
    amount, curves = spectra(n, 24, noise=0.01)
    x = x.join(pd.DataFrame(curves).add_prefix("nm").round(4))
    eta = x["g0"] - 0.7 * x["g1"] + 0.02 * (x["age"] - 60)
    y = {"y": eta + 0.5 * rng.normal(size=n), "z": 3 * eta + rng.normal(size=n), "amount": amount}
    y |= {"c": rng.poisson(np.exp(1 + 0.5 * eta)), "k": np.digitize(y["y"], [-0.5, 0.5])}
    y |= {"t": rng.exponential(np.exp(-0.5 * eta)), "ev": rng.random(n) < 0.8}
    return x, x.assign(**y, curved=np.abs(x["g0"]) + 0.1 * rng.normal(size=n), day=np.arange(n))


def fits(data):
    genes, waves = (" + ".join(data.filter(regex=rf"^{k}\d")) for k in ("g", "nm"))

    def model(response, family=None, terms=genes, rows=data[:44], unpenalized="age", **options):
        return SPARGLM(f"{response} ~ {terms}", rows, family, unpenalized=unpenalized, **options)

    holed = data[:44].assign(g2=data["g2"].mask(data.index % 9 == 0))
    quick, few = {"cv": 3, "rng": 0}, {"n_models": 3, "rng": 0}
    return {
        "fit": model("c", Poisson()).fit(**few),
        "no_folds": model("c", Poisson()).fit(cv=None, **few),
        "fit_cv": model("c", Poisson(), var_weights="w").fit_cv(cv=3, **few),
        "fit_adaptive": model("y", rows=holed, offset="np.log(w)").fit_adaptive(**quick),
        "forward": model("y", time="day").fit_adaptive(**quick),
        "interactions": model("y", terms=f"arm * ({genes})").fit_adaptive(**quick),
        "nonlinear": model("curved").fit_adaptive(nonlinear=True, **quick),
        "rank": model("y", transform="rank").fit_adaptive(**quick),
        "classes": model("k", families.Multinomial()).fit_adaptive(**quick),
        "cutoff": model("I(k > 0)", Binomial()).fit(**few).with_cutoff(sensitivity=0.8),
        "ordered": model("k", families.Ordered()).fit_adaptive(**quick),
        "several": model("y + z").fit_adaptive(**quick),
        "dispersion": model("c", families.NegativeBinomial()).fit_adaptive(**quick),
        "survival": model("Surv(t, ev)", strata=["late", "arm"]).fit_adaptive(**quick),
        "panel": model("y").fit_panel(size=3, **quick),
        "spectra": model("amount", terms=waves).fit_adaptive(nonlinear=True, **quick),
        "recalibrated": model("y", unpenalized="age + site")
        .fit_adaptive(**quick)
        .recalibrate(data[44:64], slope=True),
    }


def given_by(results, new):
    """What `test_saved_files` asks of a file."""
    found = {
        "members": results.predict_models(new),
        "scores": results.tuning["score"],
        "drawn": [len(columns) for columns, _ in results.draws],
        "facts": {name: getattr(results, name) for name in FACTS},
        "in_summary": ["age"],
        "calls": {"predict": results.predict(new), "effects": results.effects()},
    }
    if hasattr(results, "params"):
        found |= {"terms": results.params.index, "params": results.params}
    found["calls"]["diagnose"] = results.diagnose(new).astype(float)
    if results.cv_score is not None:
        found["calls"]["performance"] = results.performance()
        found["frame"] = results.get_prediction(new).summary_frame(0.2)
    if isinstance(results.family, families.Cox):
        found["calls"]["predict_survival"] = results.predict_survival(new, [0.5, 1])
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, (predictors, data) = Path(__file__).parent / f"version{VERSION}", tables()
    folder.mkdir()  # A released folder is never written again. Delete one that is not released.
    predictors[64:].to_csv(folder / "new.csv", index=False)
    new, expected = pd.read_csv(folder / "new.csv"), {}
    for name, results in fits(data).items():
        results.save(folder / f"{name}.spar", training_rows=True)
        expected[name] = given_by(results, new)
    text = json.dumps(expected, default=lambda values: np.asarray(values).tolist())
    (folder / "expected.json").write_text(text + "\n", "utf-8")
