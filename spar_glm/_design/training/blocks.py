"""Read the argument `blocks`: which penalised columns belong together."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from ..._support import ColumnBlocks, name_some, quote
from ..encoding.layout import Layout
from ..frames.containers import as_series
from ..frames.labels import Positions
from ..frames.table import Table
from .design import Design

_REST = "other"


def with_blocks(design: Design, spec: Any, table: Table) -> Design:
    """The design with its blocks. A term that is not named is in the block of its columns.

    Positions and masks count all the columns of the user's `table`, if it was given as ``exog``.
    """
    if spec is None and table.modalities:
        spec = {label: name for name, own in table.modalities.items() for label in own}.get
    if spec is None:
        return design
    layout, spec = design.encoder.exog, as_series(spec, "blocks")
    plain = design.encoder.exog_names if layout.positional else layout.plain
    inputs = [label for label in dict.fromkeys(layout.inputs) if label not in layout.plain]
    labels = [*plain.tolist(), *inputs]
    terms = [layout.term_name(block) for block in layout.blocks]
    if isinstance(spec, pd.Series) and not isinstance(spec.index, pd.RangeIndex):
        spec = {name: own.index for name, own in spec.groupby(spec, sort=False, observed=True)}
    if isinstance(spec, Mapping):
        aliases = _aliases(layout, terms, set(labels))
        given = table.labels[: table.n_dot].tolist() or labels
        names, codes = list(spec), _from_lists(spec, [*labels, *aliases], design, given)
        of_labels, of_terms = codes[: len(labels)], np.full(len(terms), -1)
        for (name, at), code in zip(aliases.items(), codes[len(labels) :], strict=True):
            if code >= 0 and {*of_terms[at]} - {-1, code}:
                raise ValueError(f"{quote(name)} cannot be in two blocks. Give each term one.")
            of_terms[at] = np.maximum(of_terms[at], code)
    elif callable(spec):
        each = zip(layout.blocks, terms, strict=True)
        asked = [_ask(spec, term) if len(block.parts) > 1 else None for block, term in each]
        codes, names = _numbered([*map(spec, labels), *asked])
        of_labels, of_terms = np.split(codes, [len(labels)])
    else:
        codes, names = _numbered(_one_for_each(spec, layout.width))
        return _finished(design, names, codes)
    codes, places = np.full(layout.width, -1), dict(zip(labels, of_labels.tolist(), strict=True))
    codes[layout.plain_places] = of_labels[: len(plain)]
    apart = {*design.encoder.unpenalized.plain, *design.encoder.unpenalized.inputs}
    for block, code in zip(layout.blocks, of_terms.tolist(), strict=True):
        read = layout.inputs_of(block)
        own = {places[label] for label in [k for k in read if k not in apart] or read} - {-1}
        code = own.pop() if code < 0 and len(own) == 1 else code
        codes[block.start : block.start + len(block.names)] = code
    if callable(spec):  # It may have named a block for an unpenalised column alone.
        used = np.unique(codes[codes >= 0])
        names, codes = [names[k] for k in used], np.where(codes < 0, -1, used.searchsorted(codes))
    return _finished(design, names, codes)


def _ask(rule: Callable[[Any], Any], term: str) -> Any:
    """The block of an interaction, or None if the rule knows only the columns of the data."""
    with suppress(LookupError, ValueError, TypeError):
        return rule(term)
    return None


def _aliases(layout: Layout, terms: list[str], labels: set[Any]) -> dict[str, list[int]]:
    """The names of the terms and of their columns, each with the terms that it stands for."""
    places = defaultdict(list)
    for i, (block, term) in enumerate(zip(layout.blocks, terms, strict=True)):
        for name in {term, layout.term_name(block, reverse=True), *block.names} - labels:
            places[name].append(i)
    return places


def _numbered(labels: list[Any]) -> tuple[np.ndarray, list[Any]]:
    codes, names = pd.factorize(pd.Series(labels, dtype=object))
    return codes, list(names)


def _one_for_each(spec: Any, width: int) -> list[Any]:
    if not pd.api.types.is_list_like(spec) or any(map(pd.api.types.is_list_like, list(spec)[:1])):
        raise TypeError(
            'blocks must be a dict such as {"rna": columns}, a function of a column\'s name, or a '
            f"label for each penalised column, not {quote(spec)}."
        )
    if len(spec) != width:
        raise ValueError(
            f"blocks has {len(spec):,} labels for {width:,} penalised columns. Give one for each, "
            "or a dict of the columns' names by block."
        )
    return list(spec)


def _from_lists(
    spec: Mapping[Any, Any], labels: list[Any], design: Design, given: list[Any]
) -> np.ndarray:
    """The position of each label's block, or -1. Other columns of the data may be listed too."""
    codes, places, encoder = np.full(len(labels), -1), Positions(labels), design.encoder
    for k, (name, own) in enumerate(spec.items()):
        if encoder.formula is None and (found := _as_positions(own, given, places)) is not None:
            own = [given[j] for j in found.tolist()]
        elif isinstance(own, slice):
            raise TypeError(f"The block {quote(name)} must list the names of its columns.")
        own = list(own) if pd.api.types.is_list_like(own) else [own]
        found = places.find_all(own)
        elsewhere = {*(design.others or ()), *encoder.unpenalized_names}
        if unknown := [own[i] for i in np.flatnonzero(found < 0) if own[i] not in elsewhere]:
            raise ValueError(
                f"The block {quote(name)} names {name_some(unknown)}, which the data lack. The "
                f"penalised predictors are {name_some(labels)}."
            )
        found = found[found >= 0]
        if len(twice := found[codes[found] >= 0]):
            raise ValueError(
                f"{name_some([labels[j] for j in twice])} cannot be in both the block "
                f"{quote(list(spec)[codes[twice[0]]])} and {quote(name)}. Give each column one."
            )
        codes[found] = k
    return codes


def _as_positions(own: Any, labels: list[Any], places: Positions) -> np.ndarray | None:
    """The columns that a slice, a mask or positions select; None if `own` holds labels."""
    if not isinstance(own, slice):
        own = np.asarray(list(own) if pd.api.types.is_list_like(own) else [own])
        if own.dtype.kind not in "biu" or (
            own.dtype != bool and (places.find_all(own.tolist()) >= 0).any()
        ):
            return None
    try:
        return np.arange(len(labels))[own]
    except IndexError as error:
        raise ValueError(
            f"blocks selects columns that the predictors do not have: {error}."
        ) from None


def _finished(design: Design, given: list[Any], codes: np.ndarray) -> Design:
    names = list(map(str, given))
    if len(set(names)) < len(names):
        raise ValueError(f"The blocks {name_some(given)} must have names that differ as text.")
    if empty := [names[k] for k in np.setdiff1d(np.arange(len(names)), codes)]:
        raise ValueError(
            f"The blocks {name_some(empty)} are empty: they have no penalised predictor of this "
            "model. Leave them out."
        )
    if (codes < 0).any():
        rest = next(name for k in count() if (name := _REST + "_" * k) not in names)
        names, codes = [*names, rest], np.where(codes < 0, len(names), codes)
    blocks = ColumnBlocks(tuple(names), codes)
    return replace(design, encoder=replace(design.encoder, blocks=blocks))
