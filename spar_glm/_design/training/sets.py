"""Read the argument `sets`: which penalised columns are tested together."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from ..._support import name_some, quote
from ..encoding.encoder import Encoder
from ..frames.labels import Positions, label_text


@dataclass(frozen=True)
class ColumnSets:
    """The sets' `names` and sorted `columns`. `unknown` has the labels that match no column."""

    names: list[Any]
    columns: list[np.ndarray]
    unknown: list[Any]


def read_sets(encoder: Encoder, spec: Any) -> ColumnSets:
    """Match a dict of sets with the penalised columns. At least one set must match some."""
    if not isinstance(spec, Mapping):
        raise TypeError(
            f'sets must be a dict such as {{"apoptosis": genes}}, not a {type(spec).__name__}.'
        )
    if not spec:
        raise ValueError("sets is empty. Give at least one set, or leave the argument out.")
    terms, unknown = _terms(encoder), []
    places = cache(lambda: Positions(encoder.exog_names.tolist()))

    @cache
    def find(label: Any) -> list[int]:
        if (position := places().find(label)) is not None:
            return [position]
        if not (found := terms.get(label_text(label), [])):
            unknown.append(label)
        return found

    columns = []
    for name, own in spec.items():
        if isinstance(own := _members(encoder, name, own), list):
            own = np.array([j for label in own for j in find(label)], int)
        columns.append(np.unique(own))
    if not any(map(len, columns)):
        raise ValueError(
            f"No set names a penalised predictor. The sets have {name_some(unknown) or 'no names'}"
            f", and the predictors are {name_some(encoder.exog_names)}. Use the same identifiers."
        )
    return ColumnSets(list(spec), columns, unknown)


def _members(encoder: Encoder, name: Any, own: Any) -> list[Any] | np.ndarray:
    """A list of labels, or an array of positions."""
    width, positional = encoder.n_exog, encoder.exog.positional
    if isinstance(own, slice):
        if not positional:
            raise TypeError(f"The set {quote(name)} must list the names of its predictors.")
        return np.arange(width)[own]
    if (
        isinstance(own, pd.Series)
        and own.dtype == bool
        and not isinstance(own.index, pd.RangeIndex)
    ):
        return own.index[own].tolist()
    if isinstance(own, pd.DataFrame):
        raise TypeError(f"The set {quote(name)} is a DataFrame. Give a list of names.")
    own = list(own) if pd.api.types.is_list_like(own) else [own]
    kinds = set(map(type, own))
    if not all(issubclass(kind, Hashable) for kind in kinds):
        raise TypeError(f"The set {quote(name)} must be a flat list of names.")
    if own and kinds <= {bool, np.bool_}:
        if len(own) != width:
            raise ValueError(
                f"The set {quote(name)} is a mask of {len(own):,} values, for {width:,} penalised "
                "columns. Give one for each, or a list of names."
            )
        return np.flatnonzero(own)
    if not (positional and all(issubclass(kind, int | np.integer) for kind in kinds)):
        return own
    if outside := [j for j in own if not -width <= j < width]:
        raise ValueError(
            f"The set {quote(name)} has the positions {name_some(outside)}, but the columns of "
            f"exog go from 0 to {width - 1}."
        )
    return np.array(own, int) % width


def _terms(encoder: Encoder) -> dict[str, list[int]]:
    """The columns of each term, and of each column of the data that goes into terms.

    A column of the data stands for its interactions only if it has no term of its own.
    """
    layout = encoder.exog
    by_name, alone, products = (defaultdict[str, list[int]](list) for _ in range(3))
    for block in layout.blocks:
        columns = range(block.start, block.start + len(block.names))
        for name in layout.term_name(block), layout.term_name(block, reverse=True):
            by_name[name] += columns
        for label in layout.inputs_of(block):
            (alone if len(block.parts) == 1 else products)[label_text(label)] += columns
    return {**products, **alone, **by_name}
