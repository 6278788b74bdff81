"""A fitted equation as plain JSON, for programs that do not have this package.

The docstring of `SPARResults.export` defines the file. No number in it is infinite.
"""

import ast
import json
import math
import os
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .._design import Encoder
from .._design.encoding.layout import Block, Layout
from .._design.frames.labels import plain_label
from .._design.frames.vectors import OFFSETS
from .._fitted import Bounds, Ensemble, Predictor
from .._losses import Distribution
from .._matrix import SCORES, WIDTHS, Scaling
from .._responses import Presenter
from .._support import Floats, Indices, name_some
from .._version import __version__
from .atomic import replacing
from .family import link_recipe

_FEW_LEVELS = 20


def export_equation(
    path: str | os.PathLike[str],
    mean: Ensemble,
    predictor: Predictor,
    shift: float,
    presenter: Presenter,
    holes: tuple[Floats, float],
    params: Any,
) -> None:
    """Write a single member in the users' units. `shift` is any hidden intercept.

    `holes` has the columns' shares in a prediction, and the most of it that a row may miss.
    """
    encoder, distribution, (shares, most) = presenter.encoder, presenter.distribution, holes
    own, terms_scaling = mean.unpenalized[0], mean.unpenalized_scaling
    every, scaling, coef = np.arange(encoder.unpenalized.width), mean.scaling, mean.dense()
    scaling = scaling.filling() if encoder.fills else scaling
    terms = _terms(encoder.unpenalized, every, encoder.unpenalized_names, terms_scaling, own[:, 1:])
    penalized = _terms(encoder.exog, mean.index, encoder.exog_labels(mean.index), scaling, coef)
    blocks = encoder.blocks.labels(mean.index) if encoder.blocks else [""] * len(penalized)
    terms = [term | {"penalized": False} for term in terms] + [
        term | {"penalized": True} | ({"share": share, "block": block} if scaling.fills else {})
        for term, share, block in zip(penalized, shares, blocks, strict=True)
    ]
    levels = _shorten_levels(terms)
    if refused := [term["name"] for term in terms if term["factors"] is None]:
        raise ValueError(
            f"The terms {name_some(refused)} need Python code, so they cannot be exported. Compute "
            "them as columns of the data and fit again. A file can describe columns, categories, "
            "center(), standardize() and products of those."
        )
    response = encoder.response
    document: dict[str, Any] = {
        "format": "spar_glm equation",
        "version": 2 if levels else 1,
        "written_by": __version__,
        "response": response.name,
        "family": distribution.name,
        "link": _link(distribution),
        "classes": response.classes and list(map(plain_label, response.classes)),
        "responses": response.names and list(map(plain_label, response.names)),
        **_offsets(encoder),
        "snv": _normalised(encoder, mean.index) if encoder.snv else None,
        "intercept": own[:, 0] - shift,
        "levels": levels or None,
        "terms": terms,
        "most_missing": most if scaling.fills else None,
        "params": None if encoder.lower_terms is None else _params(params),
        "cutoff": predictor.cutoff and predictor.cutoff.probability,
        "bounds": predictor.bounds and _bounds(predictor.bounds, distribution.units),
        "strata": encoder.strata and _columns(encoder.vectors["strata"] or "strata"),
        **presenter.exported(shift),
    }
    document = {key: value for key, value in document.items() if value is not None}
    text = json.dumps(document, indent=1, allow_nan=False, default=lambda values: values.tolist())
    with replacing(path) as file:
        file.write(f"{text}\n".encode())


def _columns(label: Any) -> Any:
    return list(map(str, label)) if isinstance(label, tuple) else str(label)


def _offsets(encoder: Encoder) -> dict[str, str]:
    """The columns of the offset and of the exposure. A logarithm as the offset is an exposure."""
    found = {k: str(encoder.vectors[k] or k) for k in OFFSETS if k in encoder.vectors}
    for what, variable in encoder.computed.items():
        code = variable.expression
        is_log = code is not None and code.code == "_v0(_x0)" and code.values["_v0"] is np.log
        if not is_log or list(found) != ["offset"]:
            raise ValueError(
                f"{what}={variable.name!r} needs Python code, so it cannot be exported. Compute it "
                "as a column of the data and fit again."
            )
        found = {"exposure": str(variable.columns[0])}
    return found


def _params(params: Any) -> list[dict[str, Any]]:
    values = params.to_numpy().reshape(len(params), -1)
    rows = zip(params.index, values, strict=True)
    return [{"name": str(name), "coefficient": own} for name, own in rows if own.any()]


def _shorten_levels(terms: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Let factors of many levels list only those with an unusual value. Give all, by column."""
    known: dict[str, list[Any]] = {}
    for factor in (factor for term in terms for factor in term["factors"] or ()):
        if "levels" not in factor:
            continue
        levels, values = factor["levels"], factor["values"]()
        if len(levels) > _FEW_LEVELS and known.setdefault(factor["column"], levels) == levels:
            distinct, counts = np.unique(values, return_counts=True)
            factor["otherwise"] = usual = distinct[counts.argmax()]
            unusual = np.flatnonzero(values != usual)
            levels, values = [levels[k] for k in unusual], values[unusual]
        factor |= {"levels": levels, "values": values}
    return known


def _normalised(encoder: Encoder, used: Indices) -> list[list[str]]:
    """The columns of each block whose standard normal variate is needed."""
    codes, layout = encoder.snv_blocks(), encoder.exog
    labels = (encoder.exog_names if layout.positional else layout.plain).astype(str)
    normalised = set(layout.plain[codes[layout.plain_places] >= 0])
    read = [*layout.inputs, *encoder.unpenalized.inputs]
    if shared := [label for label in read if label in normalised]:
        raise ValueError(
            f"{name_some(shared)} enter both as they are and as a standard normal variate, which "
            "the file cannot tell apart. Copy them to columns of their own, and fit again."
        )
    needed = np.unique(codes[used][codes[used] >= 0])
    return [labels[codes[layout.plain_places] == code].tolist() for code in needed]


def _link(distribution: Distribution) -> dict[str, Any]:
    family = distribution.family
    if not hasattr(family, "link"):
        return {"name": "log" if distribution.log_link else "softmax"}
    with suppress(KeyError):
        if "distribution" not in (recipe := link_recipe(family.link)):
            return {"name": recipe.pop("class").lower(), **recipe}
    raise ValueError(f"The link of {distribution.name} needs Python code, and cannot be exported.")


def _terms(
    layout: Layout, columns: Indices, names: Any, scaling: Scaling, coef: Floats
) -> list[dict[str, Any]]:
    blocks = {block.start + k: block for block in layout.blocks for k in range(len(block.names))}
    levels = [list(map(plain_label, factor.levels or ())) for factor in layout.factors]
    plain, terms = layout.plain_places.searchsorted(columns), []
    labels, slopes = layout.plain.tolist(), (coef * scaling.inverse_sd).T.tolist()
    for k, (j, name) in enumerate(zip(columns.tolist(), names.tolist(), strict=True)):
        if j in blocks:
            factors = _factors(layout, blocks[j], j - blocks[j].start, levels)
        else:
            factors = [{"column": str(name if layout.positional else labels[plain[k]])}]
        term = {"name": str(name), "factors": factors, **_steps(scaling.table[k].tolist())}
        terms.append(term | {"coefficient": slopes[k]})
    return terms


def _factors(layout: Layout, block: Block, place: int, levels: Any) -> list[dict[str, Any]] | None:
    """The factors of the column at this place of a block; None if one of them needs code."""
    factors = []
    for part in block.parts:
        factor, coding = layout.factors[part.factor], part.coding
        expression, own = factor.variable.expression, levels[part.factor]
        code = ast.parse(expression.code if expression else "_x0", mode="eval").body
        place, k = divmod(place, part.width(factor)) if own else (place, 0)
        centre = np.float64(0 if part.centre is None else part.centre[k])
        described: dict[str, Any] = {"column": str(factor.variable.columns[0])}
        learned: Any = {"mean": 0.0, "scale": 1.0}
        if own and isinstance(code, ast.Name):
            described |= {"levels": own, "values": partial(_coded, coding, len(own), k, centre)}
        elif expression is not None:
            learned = expression.learned.get(getattr(getattr(code, "func", None), "id", ""), {})
            arguments = [ast.unparse(argument) for argument in getattr(code, "args", [])]
            if learned.keys() != {"mean", "scale"} or arguments[:1] != ["_x0"] or own:
                return None
        if not own and (expression is not None or part.centre is not None):
            scale = float(learned["scale"])
            described |= {"subtract": float(learned["mean"]) + centre * scale, "divide": scale}
        factors.append(described | ({} if part.fill is None else {"fill": part.fill[k] - centre}))
    return factors


def _coded(coding: Any, n_levels: int, k: int, centre: Any) -> Floats:
    """The value of each level in one column of a factor."""
    if isinstance(coding, np.ndarray):
        return coding[:, k] - centre
    return (np.arange(n_levels) == k + (coding == "reduced")) - centre


def _steps(row: list[float]) -> dict[str, Any]:
    """What is done to a term's value, in this order, from its row of a `Scaling`."""
    cleaning = row[WIDTHS[0] :]
    fill, clip, knots = cleaning[:1], cleaning[1:3], cleaning[3:]
    steps: dict[str, Any] = {"fill": fill, "clip": clip, "knots": knots, "fence": row[2:4]}
    steps = {key: own for key, own in steps.items() if own and all(map(math.isfinite, own))}
    if "fill" in steps:
        steps["fill"] = fill[0]
    if "knots" in steps:  # tied knots share their mean score
        steps["knots"], tie = np.unique(knots, return_inverse=True)
        steps["scores"] = np.bincount(tie, SCORES) / np.bincount(tie)
    return steps | {"center": row[0]}


def _bounds(bounds: Bounds, units: Any) -> dict[str, Any]:
    fenced, usual = bounds.ends * units
    return {"usual": usual, "fenced": fenced, "cover_unpenalized": bounds.cover_terms}
