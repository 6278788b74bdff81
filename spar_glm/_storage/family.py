"""Families and links as plain data, since a saved file may hold no code."""

from typing import Any

import numpy as np
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from .._losses.glm import GLM
from .kinds import ANY, TEXT, Kind, array, number, require

# The classes that a file may name, each with the attributes that its constructor takes.
_FAMILIES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["Gaussian", "Binomial", "Poisson", "Gamma", "InverseGaussian"], ()),
    "NegativeBinomial": ("alpha",),
    "Tweedie": ("var_power", "eql"),
}
_LINKS: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(["Identity", "Log", "LogC", "Sqrt", "InversePower", "InverseSquared"], ()),
    **dict.fromkeys(["Logit", "Probit", "Cauchy", "CLogLog", "LogLog"], ()),
    "Power": ("power",),
    "NegativeBinomial": ("alpha",),
    "CDFLink": (),
}
_PARAMETERS = {
    "alpha": number("[0, inf)"),
    "var_power": number(),
    "power": number(),
    "eql": Kind(bool),
}


def write_family(family: families.Family) -> dict[str, Any]:
    """The family's name, its values at a few means and, if statsmodels' own, its recipe."""
    state: dict[str, Any] = {"name": GLM(family).name, "probe": _probe(family)}
    state["recipe"] = None
    recipe = {"family": _recipe(family, _FAMILIES), "link": _recipe(family.link, _LINKS)}
    if recipe["family"] and recipe["link"]:
        if recipe["link"]["class"] == "CDFLink":
            recipe["link"]["distribution"] = getattr(family.link.dbn, "name", "")
        rebuilt = _build(recipe)
        if rebuilt and _agrees(rebuilt, state["probe"]):
            state["recipe"] = recipe
    return state


def read_family(state: dict[str, Any]) -> tuple[str, np.ndarray, families.Family | None]:
    """The saved name and probe, and the family unless it is the user's own code."""
    name, probe = TEXT.read(state["name"]), array(float, ANY).read(state["probe"]).reshape(6)
    if state["recipe"] is None:
        return name, probe, None
    family = _build(state["recipe"])
    require(family is not None and _agrees(family, probe), "the family is not what was saved")
    GLM(family)  # fails on a link that has no inverse
    return name, probe, family


def choose_family(name: str, probe: np.ndarray, saved: Any, given: Any) -> families.Family:
    """The `saved` family; or the `given` one, if it behaves as the saved one did."""
    family = saved if given is None else given
    if family is None:
        raise ValueError(
            f"The model was fitted with {name}, which is your own code and so is not in the "
            "file. Pass it as load(path, family=...)."
        )
    if not (isinstance(family, families.Family) and _agrees(family, probe)):
        raise ValueError(f"family must be the {name} that the model was fitted with.")
    return family


def _recipe(instance: Any, known: dict[str, tuple[str, ...]]) -> dict[str, Any] | None:
    kind = type(instance)
    if not kind.__module__.startswith("statsmodels."):
        return None
    if kind.__name__.islower():  # a deprecated alias
        kind = kind.__mro__[1]
    if kind.__name__ not in known:
        return None
    return {"class": kind.__name__} | {key: getattr(instance, key) for key in known[kind.__name__]}


def _build(recipe: dict[str, Any]) -> families.Family | None:
    family, link = recipe["family"], recipe["link"]
    link_options = {key: _PARAMETERS[key].read(link[key]) for key in _LINKS[link["class"]]}
    if link["class"] == "CDFLink":
        link_options["dbn"] = getattr(stats, link["distribution"], None)
        if not isinstance(link_options["dbn"], stats.rv_continuous):
            return None
    options = {key: _PARAMETERS[key].read(family[key]) for key in _FAMILIES[family["class"]]}
    built = getattr(links, link["class"])(**link_options)
    return getattr(families, family["class"])(link=built, check_link=False, **options)


def _probe(family: families.Family) -> np.ndarray:
    mu = np.array([0.15, 0.4, 0.85])
    with np.errstate(all="ignore"):
        return np.r_[family.link(mu), family.variance(mu)]


def _agrees(family: families.Family, probe: np.ndarray) -> bool:
    return bool(np.allclose(_probe(family), probe, rtol=1e-9, atol=0, equal_nan=True))
