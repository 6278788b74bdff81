"""Families and links as plain data, since a saved file may hold no code."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from .._design.encoding.response import Response
from .._losses import RISK_LEVELS, Distribution, distribution_of
from ..families import Cox, Multinomial, NegativeBinomial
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
_ESTIMATED = "EstimatedNegativeBinomial"  # ours, as against statsmodels' class of the same name
_LEARNED = {
    "scales": array(float, "(0, inf)", ndim=2),  # of several responses
    "alpha": array(float, "(0, inf)"),
    "hazard": array(float, "[0, inf)", ndim=2),  # the table of a `Baseline`
    "null_hazard": array(float, "[0, inf)", ndim=2),
    "discrete_hazard": array(float, "[0, inf)", ndim=2),
    "fitted_events": array(float, "[0, inf)"),
    "quantiles": array(float),
    "checksums": array(float),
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
    if isinstance(family, Cox | Multinomial):
        own = {"class": "Multinomial"}
        if isinstance(family, Cox):
            own = {"class": "Cox", "ties": family.ties}
        return state | {"recipe": {"family": own, "link": None}}
    estimated = type(family) is NegativeBinomial
    recipe: dict[str, Any] = {
        "family": {"class": _ESTIMATED} if estimated else _recipe(family, _FAMILIES),
        "link": link_recipe(family.link),
    }
    if not (recipe["family"] and recipe["link"]):
        return state | {"recipe": None}
    if recipe["link"]["class"] == "CDFLink":
        recipe["link"]["distribution"] = getattr(family.link.dbn, "name", "")
    rebuilt = _build(recipe)
    return state | {"recipe": recipe if rebuilt and _agrees(rebuilt, _probe(family)) else None}


def read_family(state: dict[str, Any], response: Response) -> SavedFamily:
    """Check a saved distribution, also against the response for which it was fitted."""
    name, probe = TEXT.read(state["name"]), array(float, ANY).read(state["probe"])
    learned = _read_learned(typed_as(state["learned"], dict), response)
    if state["recipe"] is None:
        require(response.coding in ("numbers", "proportions"), "the family has no recipe")
        return SavedFamily(name, probe.reshape(6), None, learned)
    family = _build(state["recipe"])
    saved = SavedFamily(name, probe, family, learned)
    require(family is not None and _is_saved(family, saved), "the family is not what was saved")
    coding = distribution_of(family, **learned).coding  # fails on a link that has no inverse
    require(coding == response.coding, "the family does not fit the response")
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
    estimated = isinstance(family, NegativeBinomial)
    return estimated == ("alpha" in saved.learned) and _agrees(family, saved.probe)


def _read_learned(state: dict[str, Any], response: Response) -> dict[str, np.ndarray]:
    # A choice that was made without the training data has no baseline hazard.
    of_cox = set(_LEARNED) - {"scales", "alpha"}
    optional = of_cox if response.coding == "survival" else {"alpha"}
    fitting = set(state) - optional == (set() if response.names is None else {"scales"})
    require(fitting, "what the family learned does not fit the response")
    learned = {key: _LEARNED[key].read(value) for key, value in state.items()}
    shapes = {
        "scales": (len(response.names or ()), 3),
        "alpha": (1,),
        "fitted_events": (1,),
        "checksums": (2,),
        "quantiles": RISK_LEVELS.shape,
    }
    for key, values in learned.items():
        shape = shapes.get(key, (3, max(values.shape[-1], 2)))
        require(values.shape == shape, f"{key} has the wrong shape")
        if key not in shapes:
            time, hazard, stratum = np.diff(values)
            in_order = (stratum > 0) | ((stratum == 0) & (time >= 0) & (hazard >= 0))
            require(in_order.all() and not (values[2] % 1).any(), f"{key} is out of order")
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
    if link is None:
        own = {"Cox": Cox, "Multinomial": Multinomial}[family["class"]]
        return own(**{key: value for key, value in family.items() if key != "class"})
    link_options = {key: _PARAMETERS[key].read(link[key]) for key in _LINKS[link["class"]]}
    if link["class"] == "CDFLink":
        link_options["dbn"] = getattr(stats, link["distribution"], None)
        if not isinstance(link_options["dbn"], stats.rv_continuous):
            return None
    built = getattr(links, link["class"])(**link_options)
    if family["class"] == _ESTIMATED:
        return NegativeBinomial(built)
    options = {key: _PARAMETERS[key].read(family[key]) for key in _FAMILIES[family["class"]]}
    return getattr(families, family["class"])(link=built, check_link=False, **options)


def _probe(family: Any) -> np.ndarray:
    if not isinstance(family, families.Family):
        return np.empty(0)
    if isinstance(family, NegativeBinomial):  # Its α is saved with what was learned.
        family = distribution_of(family, alpha=np.ones(1)).family
    mu = np.array([0.15, 0.4, 0.85])
    with np.errstate(all="ignore"):
        return np.r_[family.link(mu), family.variance(mu)]


def _agrees(family: families.Family, probe: np.ndarray) -> bool:
    return len(probe) == 6 and np.allclose(_probe(family), probe, 1e-9, 0, equal_nan=True)
