"""Each step turns a document into one of the next version. It sees plain data, never a class."""

from typing import Any

import numpy as np


def _ensemble_from_1(wrapped: dict[str, Any]) -> dict[str, Any]:
    old = wrapped["Ensemble"]
    coef, slots, starts, *_ = old["coef"]["csr"]
    return {
        "index": old["index"],
        "starts": starts,
        "slots": slots,
        "coef": coef[np.newaxis],
        "unpenalized": old["base"][:, np.newaxis],
        "scaling": old["scaling"]["Scaling"],
        "unpenalized_scaling": old["base_scaling"]["Scaling"],
        "weights": old["weights"],
    }


def _record_from_1(old: dict[str, Any]) -> dict[str, Any]:
    """Version 1 wrapped each object in its class's name, and had one output and no parts."""
    new = old.pop("origin")["Origin"] | old
    new |= {"parts": [], "guarded_ratio": None, "usual_range": None}
    new |= {"performance": None, "n_groups": None, "duplicated": 0.0}
    new |= {"n_dropped": 0, "n_filled": 0, "n_events": 0}
    new["ensemble"], new["choice"] = _ensemble_from_1(old["ensemble"]), old["choice"]["Choice"]
    new["draws"] = [draw["Draw"] for draw in new["draws"]]
    new["grid"] = old["grid"] and old["grid"]["Grid"]
    new["blend"] = blend = old["blend"] and old["blend"]["Blend"]
    if blend:
        blend |= {
            "n_extrapolated": 0,
            "linear_score": None,
            "view": ["linear"] * len(blend["kind"]),
        }
    new |= {"transform": None, "heavy_tailed": None, "effects": None, "limits": None}
    if new["screening_coef"] is not None:
        new["screening_coef"] = new["screening_coef"][np.newaxis]
    if old["conformal"] is not None:
        new["conformal"] = conformal = old["conformal"]["Conformal"]
        conformal["residuals"] = conformal["residuals"][np.newaxis]
        conformal["equations"] = [
            {
                "ensemble": _ensemble_from_1(one),
                "parts": [],
                "limits": None,
                "aggregate": new["choice"]["aggregate"],
            }
            for one in conformal.pop("predictors")
        ]
    return new


def encoder_from_1(encoder: dict[str, Any]) -> None:
    """Drop the encoder's own version number, and add the response's coding and the `inputs`."""
    del encoder["version"]
    response = encoder["response"]
    coding = {True: "proportions", False: "numbers"}[response.pop("binomial")]
    response |= {"coding": coding, "names": None}
    factors = encoder["exog"]["factors"] + encoder["unpenalized"]["factors"]
    for variable in encoder["response"]["variables"] + [f["variable"] for f in factors]:
        variable["inputs"] = []


def _from_1(document: dict[str, Any]) -> dict[str, Any]:
    encoder_from_1(document["encoder"])
    document["family"]["learned"] = {}
    return document | {"record": _record_from_1(document["record"]["Record"])}


def _part_from_2(part: dict[str, Any]) -> None:
    """Give an ensemble or a kernel part a fence that clips nothing, and rows of weights."""
    for key in ("scaling", "unpenalized_scaling"):
        part[key] = {"table": np.insert(part[key]["table"], [2, 2], [-np.inf, np.inf], axis=1)}
    if part.get("weights") is not None:
        part["weights"] = part["weights"][np.newaxis]


def _name_from_2(view: str, kind: str, rounds: int) -> str:
    if kind not in ("ridge", "ensemble"):
        return kind
    names = ["ridge", "elastic-net-like", "lasso-like", "very sparse"]
    name = names[np.searchsorted([0, 2, 6], rounds)]
    if kind == "ensemble":
        name = f"SPAR ensemble, {name}" if rounds else "SPAR ensemble"
    return name + (" on ranks" if view == "ranks" else "")


def _record_from_2(record: dict[str, Any]) -> None:
    """Version 2 had no fence, and one set of weights for all responses."""
    conformal, blend = record["conformal"], record["blend"]
    for equation in (record, *(conformal["equations"] if conformal else ())):
        parts = (part for tagged in equation["parts"] for part in tagged.values())
        for part in (equation["ensemble"], *parts):
            _part_from_2(part)
        limits = equation.pop("limits")
        equation["bounds"] = (
            None if limits is None else {"ends": np.array([limits, limits]), "cover_terms": True}
        )
    record |= dict.fromkeys(["dispersion", "null_coef", "reference", "recalibration", "panel"])
    record["parted"] = False
    record["n_extrapolated"] = blend.pop("n_extrapolated") if blend else 0
    if blend:
        blend["name"] = list(map(_name_from_2, blend["view"], blend["kind"], blend["rounds"]))
        blend["weights"] = blend.pop("weight")[np.newaxis]
        blend["calibration"] = np.array([blend["calibration"]], float)


def encoder_from_2(encoder: dict[str, Any]) -> None:
    """Add what version 2 could not describe."""
    encoder |= dict.fromkeys(["strata", "blocks", "layer"]) | {"needs_all": True, "snv": False}
    encoder["response"] |= {"partial": False, "causes": None}


def _from_2(document: dict[str, Any]) -> dict[str, Any]:
    _record_from_2(document["record"])
    encoder_from_2(document["encoder"])
    if "hazard" in (learned := document["family"]["learned"]):
        # There is one stratum, whose follow-up is known only up to the last event.
        table = np.c_[learned["hazard"], learned["hazard"][:, -1]]
        learned["hazard"] = np.vstack([table, np.zeros(table.shape[1])])
    return document


def _moved(old: dict[str, Any], keys: str) -> dict[str, Any]:
    return {key: old.pop(key) for key in keys.split()}


def _equation_from_3(equation: dict[str, Any]) -> None:
    """Tag the bounds and the kernel terms, of which version 2 had other kinds."""
    if (bounds := equation["bounds"]) is not None:
        equation["bounds"] = {"with terms" if bounds.pop("cover_terms") else "plain": bounds}
    for part in equation["parts"]:
        part = part["spectral"]["inner"] if "spectral" in part else part
        for term in (terms := part["kernel"]["terms"] if "kernel" in part else []):
            if term["lag"] is None:
                del term["lag"]
        terms[:] = [{"lagged" if "lag" in term else "plain": term} for term in terms]


def _validation_from_3(record: dict[str, Any]) -> dict[str, Any]:
    """Version 3 let folds part copies, and its intervals kept the folds' equations."""
    new = _moved(record, "scored_on n_folds optimistic n_groups measure score std_error null_score")
    new |= _moved(record, "n_extrapolated dispersion conformal performance")
    new |= {"forward": False, "n_replicates": 0, "caveats": []}
    new["teacher"] = record["panel"] and record["panel"].pop("blend_performance")
    remedy = "so the out-of-fold scores may be too good. A new fit keeps such rows together."
    if share := record.pop("duplicated"):
        note = f"About {share:.0%} of the rows have a near-duplicate, and the folds separate them"
        new["caveats"].append(f"{note}, {remedy}")
    if record.pop("parted"):
        note = "Some rows enter at the very time at which another leaves, and the folds part them"
        new["caveats"].append(f"{note}, {remedy}")
    if (old := new["conformal"]) is not None:
        spread = {"model_error": np.zeros(len(old["residuals"])), "weights": np.ones(2)}
        old |= {"spread": spread, "n_groups": 0, "whole": False, "overdispersion": None}
        for equation in old["equations"]:
            _equation_from_3(equation)
        new["conformal"] = {"cross": old}
    return new


def _details_from_3(record: dict[str, Any], validation: dict[str, Any]) -> dict[str, Any]:
    """Version 3 had the fields of all methods side by side."""
    shared = _moved(record, "screening_coef screening_penalty draws")
    paper = _moved(record, "grid rule components leave_one_out_ratio guarded_ratio")
    method, blend, panel = _moved(record, "method blend panel").values()
    if method == "fit_adaptive":
        del blend["rounds"]
        return {"blend": shared | blend}
    if method == "fit_panel":
        for equation in panel["equations"]:
            _equation_from_3(equation)
        return {"panel": shared | panel | {"rule": paper["rule"], "ranked": False}}
    paper["grid"] |= {key: validation[key] for key in ("scored_on", "null_score")}
    return {"paper": shared | paper}


def _model_from_3(record: dict[str, Any]) -> dict[str, Any]:
    """Split the one record into four parts, and say why an older file lacks something."""
    validation = _validation_from_3(record)
    details = _details_from_3(record, validation)
    provenance = _moved(record, "seed converged nobs n_dropped n_filled n_events binary winsorize")
    provenance |= _moved(record, "transform heavy_tailed deviance null_deviance")
    _equation_from_3(record)
    record["cutoff"], provenance["annotations"] = None, []
    provenance["unavailable"] = lacking = {}
    if record["null_coef"] is None:
        lacking["null model"] = "A file from before version 0.3.0 holds no null model. Fit again."
        lacking["reference"] = (
            "a file from before version 0.3.0 has no description of the training rows. Fit again."
        )
    if validation["scored_on"] != "training" and validation["performance"] is None:
        lacking["performance"] = (
            "this file, from an earlier release, holds no such scores. Fit again."
        )
    if validation["n_folds"] and validation["conformal"] is None and not validation["optimistic"]:
        lacking["intervals"] = "this file, from an earlier release, holds no residuals. Fit again."
    lacking["overdispersion"] = "This file is from an earlier release, and lacks it. Fit again."
    if (step := record["recalibration"]) is not None:
        step["shifted"] = np.empty(0, int)
        step["checksums"] = step["checksums"].sum(keepdims=True) % 2**32
    parts = {"validation": validation, "provenance": provenance, "details": details}
    return {"predictor": record} | parts


def encoder_from_3(encoder: dict[str, Any]) -> None:
    """Add what version 3 could not describe."""
    del encoder["needs_all"]
    encoder |= {"fills": False, "not_normalised": None, "computed": {}}
    for block in encoder["exog"]["blocks"] + encoder["unpenalized"]["blocks"]:
        for part in block["parts"]:
            part["centre"] = None
    # Code from version 1 has no inputs, even if it was saved again. It read its columns as they
    # came, as code does that was trained on a Categorical without keeping its categories.
    as_given = {"dtype": "category", "categories": None, "ordered": False, "allows_unseen": True}
    as_given |= {"sees_missing": False, "compared": False}
    factors = encoder["exog"]["factors"] + encoder["unpenalized"]["factors"]
    for variable in encoder["response"]["variables"] + [f["variable"] for f in factors]:
        if variable["code"] is not None and not variable["inputs"]:
            variable["inputs"] = [dict(as_given) for _ in variable["columns"]]


def _from_3(document: dict[str, Any]) -> dict[str, Any]:
    document["model"] = _model_from_3(document.pop("record"))
    encoder_from_3(document["encoder"])
    if "hazard" in (learned := document["family"]["learned"]):
        learned["discrete_hazard"] = learned["hazard"]  # which is close to it
    return document


STEPS = [_from_1, _from_2, _from_3]
VERSION = len(STEPS) + 1
