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


def _conformal_from_3(old: dict[str, Any]) -> dict[str, Any]:
    fits = {key: old.pop(key) for key in ("equations", "folds")}
    new = {"spread": None, "n_groups": 0, "whole": False}
    return old | new | {"fold_fits": fits if fits["equations"] else None}


def _record_from_3(record: dict[str, Any]) -> None:
    """Version 3 had the fields of the validation in the record, and let folds part copies."""
    keys = "scored_on n_folds optimistic n_groups measure score std_error null_score"
    keys += " n_extrapolated dispersion conformal performance"
    record["validation"] = validation = {key: record.pop(key) for key in keys.split()}
    validation |= {"forward": False, "n_replicates": 0, "caveats": []}
    remedy = "so the out-of-fold scores may be too good. A new fit keeps such rows together."
    if share := record.pop("duplicated"):
        note = f"About {share:.0%} of the rows have a near-duplicate, and the folds separate them"
        validation["caveats"].append(f"{note}, {remedy}")
    if record.pop("parted"):
        note = "Some rows enter at the very time at which another leaves, and the folds part them"
        validation["caveats"].append(f"{note}, {remedy}")
    if validation["conformal"] is not None:
        validation["conformal"] = _conformal_from_3(validation["conformal"])
    if record["grid"] is not None:
        record["grid"] |= {key: validation[key] for key in ("scored_on", "null_score")}
    if (step := record["recalibration"]) is not None:
        step["checksums"] = step["checksums"].sum(keepdims=True) % 2**32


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
    _record_from_3(document["record"])
    encoder_from_3(document["encoder"])
    return document


STEPS = [_from_1, _from_2, _from_3]
VERSION = len(STEPS) + 1
