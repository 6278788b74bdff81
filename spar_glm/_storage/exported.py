"""A fitted equation as plain JSON, for programs that do not have this package.

The docstring of `SPARResults.export` defines the file. No number in it is infinite.
"""

import ast
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from .._design import Encoder
from .._design.encoding.layout import Block, CodedFactor, Layout
from .._design.formula.factors import Factor
from .._fitted import Bounds, Ensemble
from .._losses import Baseline, Distribution
from .._matrix import SCORES, WIDTHS, Scaling
from .._support import Floats, Indices, name_some
from .._version import __version__
from .family import link_recipe

_PLAIN = str, int, float, bool


def export_equation(
    path: str | os.PathLike[str],
    mean: Ensemble,
    bounds: Bounds | None,
    shift: float,
    encoder: Encoder,
    distribution: Distribution,
) -> None:
    """Write a single member in the users' units. `shift` is the intercept that Cox hides."""
    own, terms_scaling = mean.unpenalized[0], mean.unpenalized_scaling
    coef = np.zeros((len(own), len(mean.index)))
    coef[:, mean.slots] = mean.coef
    every = np.arange(encoder.unpenalized.width)
    sides = [
        (encoder.unpenalized, every, encoder.unpenalized_names, terms_scaling, own[:, 1:]),
        (encoder.exog, mean.index, encoder.exog_labels(mean.index), mean.scaling, coef),
    ]
    terms = [
        term | {"penalized": bool(k)} for k, side in enumerate(sides) for term in _terms(*side)
    ]
    if refused := [term["name"] for term in terms if term["factors"] is None]:
        raise ValueError(
            f"The terms {name_some(refused)} need Python code, so they cannot be exported. Compute "
            "them as columns of the data and fit again. A file can describe columns, categories, "
            "center(), standardize() and products of those."
        )
    response = encoder.response
    document: dict[str, Any] = {
        "format": "spar_glm equation",
        "version": 1,
        "written_by": __version__,
        "response": response.name,
        "family": distribution.name,
        "link": _link(distribution),
        "classes": response.classes and list(map(_plain, response.classes)),
        "responses": response.names and list(map(_plain, response.names)),
        **{k: str(encoder.vectors[k] or k) for k in ("offset", "exposure") if k in encoder.vectors},
        "snv": _normalised(encoder, mean.index) if encoder.snv else None,
        "intercept": own[:, 0] - shift,
        "terms": terms,
        "bounds": bounds and _bounds(bounds, distribution.units),
        "strata": encoder.strata and str(encoder.vectors["strata"] or "strata"),
        "baseline": _baseline(distribution, shift, encoder)
        if response.coding == "survival"
        else None,
    }
    document = {key: value for key, value in document.items() if value is not None}
    text = json.dumps(document, indent=1, allow_nan=False, default=lambda values: values.tolist())
    Path(path).write_text(text + "\n", "utf-8")


def _normalised(encoder: Encoder, used: Indices) -> list[list[str]]:
    """The columns of each block whose standard normal variate is needed."""
    codes, layout = encoder.snv_blocks(), encoder.exog
    labels = (encoder.exog_names if layout.positional else layout.plain).astype(str)
    if shared := [
        label for label in layout.inputs + encoder.unpenalized.inputs if label in layout.plain
    ]:
        raise ValueError(
            f"{name_some(shared)} enter both as they are and as a standard normal variate, which "
            "the file cannot tell apart. Copy them to columns of their own, and fit again."
        )
    needed = np.unique(codes[used][codes[used] >= 0])
    return [labels[codes[layout.plain_places] == code].tolist() for code in needed]


def _plain(label: Any) -> Any:
    return label if isinstance(label, _PLAIN) else str(label)


def _link(distribution: Distribution) -> dict[str, Any]:
    family = distribution.family
    if not hasattr(family, "link"):
        return {"name": "log" if distribution.log_link else "softmax"}
    if (recipe := link_recipe(family.link)) is None or recipe["class"] == "CDFLink":
        raise ValueError(
            f"The link of {distribution.name} needs Python code, and cannot be exported."
        )
    return {"name": recipe.pop("class").lower(), **recipe}


def _terms(
    layout: Layout, columns: Indices, names: Any, scaling: Scaling, coef: Floats
) -> list[dict[str, Any]]:
    blocks = {block.start + k: block for block in layout.blocks for k in range(len(block.names))}
    plain, terms = layout.plain_places.searchsorted(columns), []
    for k, (j, name) in enumerate(zip(columns.tolist(), names, strict=True)):
        if j in blocks:
            factors = _factors(layout, blocks[j], j - blocks[j].start)
        else:
            factors = [{"column": str(name if layout.positional else layout.plain[plain[k]])}]
        term = {"name": str(name), "factors": factors, **_steps(scaling.table[k])}
        terms.append(term | {"coefficient": coef[:, k] * scaling.inverse_sd[k]})
    return terms


def _factors(layout: Layout, block: Block, place: int) -> list[dict[str, Any]] | None:
    """The factors of the column at this place of a block; None if one of them needs code."""
    factors = []
    for part in block.parts:
        if (found := _factor(layout.factors[part.factor], part, place)) is None:
            return None
        factors.append(found[0])
        place //= found[1]
    return factors


def _factor(factor: Factor, part: CodedFactor, place: int) -> tuple[dict[str, Any], int] | None:
    """What a factor gives to the column at this place of its block, and its number of columns."""
    expression, described = factor.variable.expression, {"column": str(factor.variable.columns[0])}
    code = ast.parse(expression.code if expression else "_x0", mode="eval").body
    if factor.levels is not None and isinstance(code, ast.Name):
        coding = part.coding
        if not isinstance(coding, np.ndarray):
            coding = np.eye(len(factor.levels))[:, int(coding == "reduced") :]
        levels, width = list(map(_plain, factor.levels)), coding.shape[1]
        return described | {"levels": levels, "values": coding[:, place % width]}, width
    own: dict[str, Any] = {} if part.fill is None else {"fill": part.fill[0]}
    if expression is not None:
        learned = expression.learned.get(getattr(getattr(code, "func", None), "id", ""), {})
        arguments = [ast.unparse(argument) for argument in getattr(code, "args", [])]
        if learned.keys() != {"mean", "scale"} or arguments[:1] != ["_x0"] or factor.levels:
            return None
        own |= {"subtract": float(learned["mean"]), "divide": float(learned["scale"])}
    return described | own, 1


def _steps(row: Floats) -> dict[str, Any]:
    """What is done to a term's value, in this order, from its row of a `Scaling`."""
    fill, clip, knots = np.split(row[WIDTHS[0] :], [1, 3])
    steps = {"fill": fill, "clip": clip, "knots": knots, "fence": row[2:4]}
    steps = {key: own for key, own in steps.items() if len(own) and np.isfinite(own).all()}
    if "fill" in steps:
        steps["fill"] = fill[0]
    if "knots" in steps:  # tied knots share their mean score
        steps["knots"], tie = np.unique(knots, return_inverse=True)
        steps["scores"] = np.bincount(tie, SCORES) / np.bincount(tie)
    return steps | {"center": row[0]}


def _bounds(bounds: Bounds, units: Any) -> dict[str, Any]:
    fenced, usual = bounds.ends * units
    return {"usual": usual, "fenced": fenced, "cover_unpenalized": bounds.cover_terms}


def _baseline(distribution: Distribution, shift: float, encoder: Encoder) -> list[dict[str, Any]]:
    if "hazard" not in distribution.learned:
        raise ValueError(
            "This choice was made without the training data, so it has no baseline hazard. Select "
            "before saving, or recalibrate()."
        )
    baseline, described = Baseline(distribution.learned["hazard"]), []
    times, hazard, strata = baseline.events
    for code in np.unique(baseline.table[2]).astype(int):
        own = {"stratum": _plain(encoder.strata[code])} if encoder.strata else {}
        at = (strata == code) & (hazard > 0)
        own |= {"times": times[at], "log_cumulative_hazard": np.log(hazard[at]) + shift}
        described.append(own | {"follow_up": baseline.follow_up(np.array([code]))[0]})
    return described
