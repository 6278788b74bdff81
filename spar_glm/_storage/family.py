"""Families and links as plain data, since a saved file may hold no code."""

import inspect
from contextlib import suppress
from typing import Annotated, Any

import numpy as np
from scipy import stats
from statsmodels.genmod import families
from statsmodels.genmod.families import links

from .._design import Encoder
from .._losses import Distribution
from .._responses import OWN_FAMILIES, coding_of, distribution_of, kind_of
from .._support import Floats, Scores
from ..families import NegativeBinomial
from .schema import RefusedError, Schema, require, typed_as


def _subclasses(module: Any, base: type) -> dict[str, type]:
    classes = inspect.getmembers(module, inspect.isclass)
    return {name: cls for name, cls in classes if base in cls.__mro__[1:] and not name.islower()}


# The classes that a file may name, and the arguments that it may give them.
_FAMILIES = _subclasses(families, families.Family) | OWN_FAMILIES
_LINKS = _subclasses(links, links.Link)
_PARAMETERS: dict[str, Any] = {"alpha": Annotated[float, "[0, inf)"], "eql": bool | int}
_PARAMETERS |= {"var_power": float, "power": float, "class": str, "distribution": str, "ties": str}
_read = Schema().read


def write_family(distribution: Distribution) -> dict[str, Any]:
    """Its name, its values at a few means, what it learned and, unless the user's, its recipe."""
    family, link = distribution.family, getattr(distribution.family, "link", None)
    state = {"name": distribution.name, "probe": _probe(family), "learned": distribution.learned}
    with suppress(LookupError):
        recipe = {"family": _recipe(family, _FAMILIES), "link": link and link_recipe(link)}
        if _agrees(_build(recipe), _probe(family)):
            return state | {"recipe": recipe}
    return state | {"recipe": None}


def read_family(state: dict[str, Any], encoder: Encoder, given: Any) -> Distribution:
    """That of the saved family; or of the `given` one, if it behaves as the saved one did."""
    name, probe = typed_as(state["name"], str), _read(Scores, state["probe"])
    coding, recipe = encoder.response.coding, state["recipe"]
    saved = None if recipe is None else _build(recipe)
    # Of the families that users can subclass, the negative binomial learns the most.
    learned = _read_learned(state["learned"], saved or NegativeBinomial(), encoder)

    def is_saved(family: Any) -> bool:
        if not isinstance(family, families.Family):
            return bool(family == saved) and not len(probe)
        return distribution_of(family).learns == ("alpha" in learned) and _agrees(family, probe)

    if saved is None:
        require((coding.several or coding.trials) and len(probe) == 6, "the family has no recipe")
    else:
        require(coding_of(saved) == coding, "the family does not fit the response")
        require(is_saved(saved), "the family is not what was saved")
    if (family := saved if given is None else given) is None:
        raise RefusedError(
            f"The model was fitted with {name}, which is your own code and so is not in the file. "
            "Pass it as load(path, family=...)."
        )
    if not is_saved(family):
        raise RefusedError(f"family must be the {name} that the model was fitted with.")
    return distribution_of(family, **learned)


def _read_learned(state: Any, family: Any, encoder: Encoder) -> dict[str, np.ndarray]:
    kind, names, learned = kind_of(family), encoder.response.names, {}
    shapes = {**kind.saved_shapes(encoder), **({"scales": (len(names), 3)} if names else {})}
    fitting = set(typed_as(state, dict)) <= set(shapes) and ("scales" in state) == bool(names)
    require(fitting, "what the family learned does not fit the response")
    for key in state:
        learned[key] = values = _read(Annotated[Floats, len(shapes[key])], state[key])
        fits = (size in (-1, own) for size, own in zip(shapes[key], values.shape, strict=True))
        require(all(fits), f"{key} has the wrong shape")
        kind.check_saved(key, values, encoder)
    return learned


def link_recipe(link: Any) -> dict[str, Any]:
    """The class and the parameters of one of statsmodels' links; KeyError for any other."""
    recipe = _recipe(link, _LINKS)
    if recipe["class"] == "CDFLink":
        recipe["distribution"] = getattr(link.dbn, "name", "")
    return recipe


def _recipe(instance: Any, known: dict[str, type]) -> dict[str, Any]:
    cls = type(instance)
    if cls.__module__ == links.__name__ and cls.__name__.islower():  # a deprecated alias
        cls = cls.__mro__[1]
    keys = inspect.signature(cls).parameters.keys() & vars(instance).keys() - {"link", "dbn"}
    name = {own: name for name, own in known.items()}[cls]
    return {"class": name} | {key: getattr(instance, key) for key in sorted(keys)}


def _build(recipe: dict[str, Any]) -> Any:
    options = {} if recipe["link"] is None else {"link": _instance(recipe["link"], _LINKS)}
    if recipe["family"]["class"] not in OWN_FAMILIES:
        options["check_link"] = False
    return _instance(recipe["family"], _FAMILIES, **options)


def _instance(recipe: dict[str, Any], known: dict[str, type], **options: Any) -> Any:
    own = {key: _read(_PARAMETERS[key], value) for key, value in recipe.items()}
    if "distribution" in own:
        continuous = {k: v for k, v in vars(stats).items() if isinstance(v, stats.rv_continuous)}
        options["dbn"] = continuous[own.pop("distribution")]
    return known[own.pop("class")](**own, **options)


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
