"""Families and links as plain data, since a saved file may hold no code."""

from dataclasses import is_dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from .._design import Encoder
from .._losses import Distribution
from .._responses import OWN_FAMILIES, coding_of, distribution_of, kind_of
from ..families import NegativeBinomial
from .schema import ANY, TEXT, Kind, array, number, require, typed_as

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


class SavedFamily(NamedTuple):
    """What a file says of a distribution. `family` is None if it is the user's own code."""

    name: str
    probe: np.ndarray
    family: Any
    learned: dict[str, np.ndarray]


def write_family(distribution: Distribution) -> dict[str, Any]:
    """Its name, its values at a few means, what it learned and, unless the user's, its recipe."""
    family = distribution.family
    state = {"name": distribution.name, "probe": _probe(family), "learned": distribution.learned}
    kind, link = kind_of(family), getattr(family, "link", None)
    own = {"class": kind.name} if type(family) is kind.family else None
    if is_dataclass(family):
        own = {"class": kind.name} | {k: v for k, v in vars(family).items() if k != "link"}
    recipe: dict[str, Any] = {
        "family": own or _recipe(family, _FAMILIES),
        "link": link and link_recipe(link),
    }
    if not recipe["family"] or (link and not recipe["link"]):
        return state | {"recipe": None}
    if link and recipe["link"]["class"] == "CDFLink":
        recipe["link"]["distribution"] = getattr(link.dbn, "name", "")
    rebuilt = _build(recipe)
    return state | {"recipe": recipe if rebuilt and _agrees(rebuilt, _probe(family)) else None}


def read_family(state: dict[str, Any], encoder: Encoder) -> SavedFamily:
    """Check a saved distribution, also against the response for which it was fitted."""
    name, probe = TEXT.read(state["name"]), array(float, ANY).read(state["probe"])
    coding, learned = encoder.response.coding, typed_as(state["learned"], dict)
    if state["recipe"] is None:
        require(coding.several or coding.trials, "the family has no recipe")
        # Of the families that users can subclass, this one learns the most.
        learned = _read_learned(learned, NegativeBinomial(), encoder)
        return SavedFamily(name, probe.reshape(6), None, learned)
    require((family := _build(state["recipe"])) is not None, "the family is not what was saved")
    # This fails on a link that has no inverse.
    require(coding_of(family) == coding, "the family does not fit the response")
    saved = SavedFamily(name, probe, family, _read_learned(learned, family, encoder))
    require(_is_saved(family, saved), "the family is not what was saved")
    return saved


def choose_distribution(saved: SavedFamily, given: Any) -> Distribution:
    """That of the saved family; or of the `given` one, if it behaves as the saved one did."""
    family = saved.family if given is None else given
    if family is None:
        raise ValueError(
            f"The model was fitted with {saved.name}, which is your own code and so is not in the "
            "file. Pass it as load(path, family=...)."
        )
    if not _is_saved(family, saved):
        raise ValueError(f"family must be the {saved.name} that the model was fitted with.")
    return distribution_of(family, **saved.learned)


def _is_saved(family: Any, saved: SavedFamily) -> bool:
    if not isinstance(family, families.Family):
        return bool(family == saved.family) and not len(saved.probe)
    estimated = distribution_of(family).learns
    return estimated == ("alpha" in saved.learned) and _agrees(family, saved.probe)


def _read_learned(state: dict[str, Any], family: Any, encoder: Encoder) -> dict[str, np.ndarray]:
    kind, names = kind_of(family), encoder.response.names
    shapes = {**kind.saved_shapes(encoder), **({"scales": (len(names), 3)} if names else {})}
    fitting = set(state) <= set(shapes) and ("scales" in state) == bool(names)
    require(fitting, "what the family learned does not fit the response")
    learned = {key: array(float, ndim=len(shapes[key])).read(own) for key, own in state.items()}
    for key, values in learned.items():
        fits = (size in (-1, own) for size, own in zip(shapes[key], values.shape, strict=True))
        require(all(fits), f"{key} has the wrong shape")
        kind.check_saved(key, values, encoder)
    return learned


def link_recipe(link: Any) -> dict[str, Any] | None:
    """The class and the parameters of one of statsmodels' links; None for any other."""
    return _recipe(link, _LINKS)


def _recipe(instance: Any, known: dict[str, tuple[str, ...]]) -> dict[str, Any] | None:
    kind = type(instance)
    if not kind.__module__.startswith("statsmodels."):
        return None
    if kind.__name__.islower():  # a deprecated alias
        kind = kind.__mro__[1]
    if kind.__name__ not in known:
        return None
    return {"class": kind.__name__} | {key: getattr(instance, key) for key in known[kind.__name__]}


def _build(recipe: dict[str, Any]) -> Any:
    family, link = recipe["family"], recipe["link"]
    options = {key: value for key, value in family.items() if key != "class"}
    if link is not None:
        of_link = {key: _PARAMETERS[key].read(link[key]) for key in _LINKS[link["class"]]}
        if link["class"] == "CDFLink":
            of_link["dbn"] = getattr(stats, link["distribution"], None)
            if not isinstance(of_link["dbn"], stats.rv_continuous):
                return None
        options["link"] = getattr(links, link["class"])(**of_link)
    if family["class"] in OWN_FAMILIES:
        return OWN_FAMILIES[family["class"]](**options)
    own = {key: _PARAMETERS[key].read(family[key]) for key in _FAMILIES[family["class"]]}
    return getattr(families, family["class"])(link=options["link"], check_link=False, **own)


def _probe(family: Any) -> np.ndarray:
    if not isinstance(family, families.Family):
        return np.empty(0)
    if distribution_of(family).learns:  # Its α is saved with what was learned.
        family = distribution_of(family, alpha=np.ones(1)).family
    mu = np.array([0.15, 0.4, 0.85])
    with np.errstate(all="ignore"):
        return np.r_[family.link(mu), family.variance(mu)]


def _agrees(family: Any, probe: np.ndarray) -> bool:
    own = _probe(family)
    return len(own) == len(probe) and np.allclose(own, probe, 1e-9, 0, equal_nan=True)
