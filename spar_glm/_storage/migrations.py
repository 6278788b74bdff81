"""Each step turns a document into one of the next version. It sees plain data, never a class."""

from typing import Any

# Version 1 wrapped each object in its class's name. Beside each name stand the fields that
# version 2 adds to it, with the values that they have for an older fit.
_ADDED_IN_2: dict[str, dict[str, Any]] = {
    "Record": {"usual_range": None},
    "Origin": {"guarded_ratio": None},
    "Blend": {"n_extrapolated": 0},
    "Ensemble": {},
    **{name: {} for name in ("Scaling", "Choice", "Grid", "Conformal", "Draw")},
}


def _unwrapped(value: Any) -> Any:
    if isinstance(value, list):
        return [_unwrapped(item) for item in value]
    if not isinstance(value, dict) or len(value) != 1:
        return value
    ((tag, content),) = value.items()
    if tag == "csr":
        data, indices, indptr, *shape = content
        return {"data": data, "indices": indices, "indptr": indptr, "shape": shape}
    if tag in _ADDED_IN_2:
        return _ADDED_IN_2[tag] | {key: _unwrapped(item) for key, item in content.items()}
    return value


def encoder_from_1(encoder: dict[str, Any]) -> None:
    """Drop the encoder's own version number, and give its variables their `inputs`."""
    del encoder["version"]
    factors = encoder["exog"]["factors"] + encoder["unpenalized"]["factors"]
    for variable in encoder["response"]["variables"] + [f["variable"] for f in factors]:
        variable["inputs"] = []


def _from_1(document: dict[str, Any]) -> dict[str, Any]:
    encoder_from_1(document["encoder"])
    return document | {"record": _unwrapped(document["record"])}


STEPS = [_from_1]
VERSION = len(STEPS) + 1
