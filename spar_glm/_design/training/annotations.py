"""What the user knows of each predictor, as features on which its prior variance may depend."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from ..._support import Floats, Indices, Mask, name_some, quote, warn
from ..encoding.encoder import Encoder

# The information matrix of the features' slopes is inverted in every fold.
_MOST_FEATURES = 2000
# The prior standard deviation of the log variance, for belonging to a category or a set.
_MEMBERSHIP = 1.5
# So many numeric annotations can each have a slope of 1. More of them share that prior.
_FULL_NUMBERS = 3
# Numbers have a sign, and so also a size, if each sign has this share of them.
_SIGNED = 0.1
# The size of a signed statistic seldom matters on one side only, so the prior of that is narrower.
_ONE_SIDED = 0.3


@dataclass(frozen=True)
class Annotations:
    """Centred `features` × columns, each times the `spreads` of the prior of its slope.

    Each feature belongs to one of the `names`, and is the annotation's size if `of_size`.
    Annotations that have both signs also give `directions`, which are 0 where unknown.
    """

    names: list[str]
    features: Floats
    spreads: Floats
    owners: Indices
    of_size: Mask
    directions: Floats | None

    def take(self, columns: Indices) -> "Annotations":
        """Keep only some columns."""
        directions = None if self.directions is None else self.directions[:, columns]
        return replace(self, features=self.features[:, columns], directions=directions)


def annotations_of(given: Any, encoder: Encoder) -> Annotations:
    """Match a table's rows to the penalised columns, and code its columns."""
    if not isinstance(given, pd.DataFrame | pd.Series | np.ndarray):
        raise TypeError(
            "annotations must be a DataFrame with a row for each predictor and a column for each "
            f"thing that is known of it, not {type(given).__name__}."
        )
    table = _matched(pd.DataFrame(given), encoder)
    if not len(table.columns) or table.columns.astype(str).has_duplicates:
        raise ValueError("annotations needs at least one column, and a distinct name for each.")
    parts = [part for name, own in table.items() for part in _coded(str(name), own)]
    if len(parts) > _MOST_FEATURES:
        raise ValueError(
            f"annotations has {len(parts):,} columns and categories, and at most "
            f"{_MOST_FEATURES:,} can be learned. Keep the largest sets, or merge some."
        )
    if not parts:
        raise ValueError("No column of annotations differs between the model's predictors.")
    labels, values, is_number, of_size = zip(*parts, strict=True)
    owners, names = pd.factorize(np.array(labels, object))
    of_numbers = min(1, np.sqrt(_FULL_NUMBERS / max(sum(is_number), 1)))
    spreads = np.where(is_number, of_numbers, _MEMBERSHIP)
    spreads[np.flatnonzero(of_size) - 1] *= _ONE_SIDED
    features = np.array(values, "f") * spreads[:, None].astype("f")
    table = table.rename(columns=str)
    signed = [_direction(table[name]) for name in compress(labels, of_size)]
    directions = np.array(signed, "f") if signed else None
    return Annotations(list(names), features, spreads, owners, np.array(of_size), directions)


def _direction(values: pd.Series) -> Floats:
    """Give the signs times squared normal scores of the sizes, to favour clear effects."""
    values = pd.to_numeric(values).astype(float)
    scores = ndtri(0.5 + (values.abs().rank() - 0.5) / values.count() / 2)
    return (np.sign(values) * scores**2).fillna(0).to_numpy()


def _matched(table: pd.DataFrame, encoder: Encoder) -> pd.DataFrame:
    """A row for each penalised column, which is missing where the table has none."""
    names, layout = encoder.exog_names.astype(str), encoder.exog
    if isinstance(table.index, pd.RangeIndex) and layout.positional:
        if len(table) != len(names):
            raise ValueError(
                f"annotations has {len(table):,} rows, and exog {len(names):,} columns. Without "
                "names they are matched by position, so give a row for each column."
            )
        return table
    labels = table.index.astype(str)
    if len(twice := labels[labels.duplicated() & labels.isin(names)].unique()):
        raise ValueError(f"annotations has several rows for {name_some(twice)}. Keep one for each.")
    table, labels = table[~labels.duplicated()], labels.unique()
    places = labels.get_indexer(names)
    for block in layout.blocks:  # the columns of a factor or a transform go by its variable
        if len(inputs := layout.inputs_of(block)) == 1:
            own = places[block.start : block.start + len(block.names)]
            own[own < 0] = labels.get_indexer([str(inputs[0])])[0]
    if (count := np.count_nonzero(places >= 0)) < 2:
        raise ValueError(
            f"The index of annotations must hold the predictors' names, such as "
            f"{name_some(names[:3])}, but it has {name_some(labels[:3])}. Use set_index on the "
            "column of names, or transpose a table that has the predictors as its columns."
        )
    if count < len(names) / 2 and count < len(labels) / 2:
        warn(
            f"Only {count:,} of the {len(labels):,} rows of annotations name a predictor. The "
            f"other predictors, such as {name_some(names[places < 0][:3])}, count as average."
        )
    return table.reset_index(drop=True).reindex(places)


def _coded(name: str, values: pd.Series) -> list[tuple[str, Floats, bool, bool]]:
    """Its features, each with a name, whether it is a number, and whether that is a size."""
    known, values = values.notna().to_numpy(), values.dropna().infer_objects()

    def centred(own: Any) -> Floats:
        feature = np.zeros(len(known), "f")
        feature[known] = own - np.mean(own)
        return feature

    def scores(own: pd.Series) -> Floats:
        return centred(ndtri((own.rank().to_numpy() - 0.5) / len(own)))

    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        values = values.cat.codes
    if (count := values.nunique()) < 2:
        if count and not known.all():  # as a list of a pathway's members would be
            raise ValueError(
                f"The annotation {quote(name)} has a single value, and predictors without one "
                "count as average. To mark a set, give False or 0 to all other predictors."
            )
        return []
    if pd.api.types.is_numeric_dtype(values):
        values = values.astype(float)
        if count == 2:
            return [(name, centred(values.to_numpy() == values.max()), False, False)]
        is_signed = bool(min((values > 0).mean(), (values < 0).mean()) >= _SIGNED)
        return [(name, scores(values), True, False)] + is_signed * [
            (name, scores(values.abs()), True, True)
        ]
    texts = values.astype(str)
    is_number = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").notna()
    if is_number.mean() > 0.9 and count > 30 and not isinstance(values.dtype, pd.CategoricalDtype):
        raise ValueError(
            f"The annotation {quote(name)} is text, but looks like numbers, such as "
            f"{name_some(texts.iloc[np.argsort(is_number.to_numpy(), kind='stable')[:2]])}. "
            "Convert it with pd.to_numeric, or make it a Categorical."
        )
    if count > max(len(values) / 2, 2) or count > _MOST_FEATURES:
        raise ValueError(
            f"The annotation {quote(name)} has {count:,} different labels for {len(values):,} "
            "predictors, so nothing can be learned of each. Leave it out, or merge its labels."
        )
    codes, levels = pd.factorize(texts, sort=True)
    return [(f"{name}[{own}]", centred(codes == k), False, False) for k, own in enumerate(levels)]
