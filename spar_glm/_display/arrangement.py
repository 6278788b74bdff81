"""Where each predictor goes along the horizontal axis: by its name, its order or its group."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._design import Encoder
from .._support import Floats, Indices, check_choice, check_number, name_some
from .text import is_decimal

MOST_TICKS = 40
_PROBES = 64
_NUMERIC_SHARE = 0.75  # leaves room for a few covariates beside a spectrum


@dataclass(frozen=True)
class Arrangement:
    """Columns at increasing places `x`.

    If the places are the columns' own numeric names, `aside` holds the columns that have none.
    """

    columns: Indices
    x: Floats
    label: str
    numeric: bool = False
    descending: bool = False
    aside: Indices = field(default_factory=lambda: np.empty(0, int))
    group: Indices | None = None
    group_names: Any = None

    @property
    def named(self) -> bool:
        """Whether the ticks are the names of the groups, or of all the predictors."""
        return self.group is not None or (not self.numeric and len(self.x) <= MOST_TICKS)


def arrange(
    encoder: Encoder, ranked: Callable[[], Indices], span: Any, order: Any, groups: Any
) -> Arrangement:
    """Check the options of a plot along the predictors, and place them."""
    placed = None
    if isinstance(order, str):
        check_choice("order", order, ["data", "size", "numeric"])
    if isinstance(order, str) and order == "numeric":
        if (placed := _by_name(encoder, forced=True)) is None or groups is not None:
            raise ValueError(
                "order='numeric' needs three quarters of the predictors' names to be distinct "
                f"numbers, and no groups. The names are {name_some(encoder.exog_names)}."
            )
    elif order is None and groups is None:
        placed = _by_name(encoder, forced=False)
    if placed is None:
        columns, label = _ordered(encoder, ranked, order)
        placed = Arrangement(columns, np.arange(1.0, len(columns) + 1), label)
    if groups is not None:
        group, names = _group_of(encoder, groups, placed.columns)
        by_group = np.argsort(group, kind="stable")
        placed = Arrangement(
            placed.columns[by_group], placed.x, "", group=group[by_group], group_names=names
        )
    return placed if span is None else _within(placed, span)


def _numbers(names: pd.Index) -> Floats:
    values = np.array([float(n) if is_decimal(n) else np.nan for n in map(str, names)])
    return np.where(np.isfinite(values), values, np.nan)


def _by_name(encoder: Encoder, forced: bool) -> Arrangement | None:
    """The columns at their names, if most of those are numbers that measure something."""
    probes = np.linspace(0, encoder.n_exog - 1, _PROBES).astype(int)
    if np.isnan(_numbers(encoder.exog_labels(probes))).all():
        return None  # without building millions of names
    values = _numbers(encoder.exog_names)
    numeric = np.flatnonzero(~np.isnan(values))
    x, first = np.unique(values[numeric], return_index=True)
    if len(x) < max(2, len(numeric), _NUMERIC_SHARE * len(values)):
        return None
    if not forced and _are_identifiers(values[numeric]):
        return None
    descending = bool((np.diff(first) < 0).all())
    aside = np.flatnonzero(np.isnan(values))
    return Arrangement(numeric[first], x, "Predictor", True, descending, aside)


def _are_identifiers(values: Floats) -> bool:
    """Whole numbers, such as gene ids, are no scale unless they run in order by even steps."""
    if (values % 1).any():
        return False
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    usual = np.median(steps)
    even = np.abs(steps - usual) <= max(1, usual / 4)  # rounded wavelengths are off by 1
    return not (steps.min() > 0 and even.mean() >= 0.75 and steps[even].sum() >= steps.sum() / 4)


def _ordered(encoder: Encoder, ranked: Callable[[], Indices], order: Any) -> tuple[Indices, str]:
    if order is None or isinstance(order, str):
        if order == "size":
            return ranked(), "Predictor (rank by size)"
        return np.arange(encoder.n_exog), "Predictor (position)"
    if not np.iterable(order):
        raise TypeError(
            f"order must be 'data', 'size', 'numeric' or a list of names, not {order!r}."
        )
    names = pd.Index(list(order), dtype=object, tupleize_cols=False)
    columns = encoder.exog_names.get_indexer(names)
    if (columns < 0).any():
        raise ValueError(
            f"order names {name_some(names[columns < 0])}, but the penalised predictors are "
            f"{name_some(encoder.exog_names)}. Spell them as in `params`."
        )
    if not len(names) or names.has_duplicates:
        raise ValueError("order must name at least one predictor, and none of them twice.")
    return columns, "Predictor (in the given order)"


def _group_of(encoder: Encoder, groups: Any, columns: Indices) -> tuple[Indices, Any]:
    """Each column's group, numbered by first appearance, and the names of the groups."""
    if isinstance(groups, Mapping | pd.Series):
        labels = list(map(dict(groups.items()).get, encoder.exog_labels(columns)))
    elif callable(groups):
        labels = list(map(groups, encoder.exog_labels(columns)))
    elif isinstance(groups, str) or not np.iterable(groups):
        raise TypeError(
            "groups must be a function of a predictor's name, a dict or Series by name, or a list "
            f"with a label for each predictor, not {groups!r}."
        )
    else:
        labels = list(groups)
        if len(labels) != encoder.n_exog:
            raise ValueError(
                f"groups has {len(labels)} labels for {encoder.n_exog} penalised predictors. Give "
                "one for each, or a dict by name."
            )
        labels = [labels[column] for column in columns]
    group, names = pd.factorize(pd.Series(labels, dtype=object))
    if (group < 0).any():
        raise ValueError(
            f"groups has no label for {name_some(encoder.exog_labels(columns[group < 0]))}. Label "
            "every predictor, or list those to draw in order=."
        )
    return group, names


def _within(placed: Arrangement, span: Any) -> Arrangement:
    if not isinstance(span, tuple | list | np.ndarray) or len(span) != 2:
        raise TypeError(f"span must be a pair (left, right) on the horizontal axis, not {span!r}.")
    left, right = (check_number("span", end, "[-inf, inf]") for end in span)
    kept = (placed.x >= min(left, right)) & (placed.x <= max(left, right))
    if not kept.any():
        raise ValueError(
            f"span={span!r} holds no predictor. The axis runs from {placed.x[0]:g} to "
            f"{placed.x[-1]:g}."
        )
    return replace(
        placed,
        columns=placed.columns[kept],
        x=placed.x[kept],
        descending=left > right,
        aside=placed.aside[:0],
        group=None if placed.group is None else placed.group[kept],
    )
