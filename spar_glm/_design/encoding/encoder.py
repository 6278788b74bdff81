"""Turn new data into the columns of a trained model, reading only those that it uses."""

import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from ..._support import (
    ColumnBlocks,
    Indices,
    RowInputs,
    cached_property,
    name_some,
    quote,
    spell,
    warn,
)
from ..formula.factors import Factor, Variable
from ..frames.arrays import as_array, as_matrix, indexable
from ..frames.columns import factorize, take
from ..frames.containers import as_series, as_table, one_row
from ..frames.labels import label_text
from ..frames.table import Table
from ..frames.times import dates_in, time_ranks
from ..frames.vectors import (
    OFFSETS,
    ROW_ARGUMENTS,
    WEIGHTS,
    as_columns,
    column_labels,
    column_or_vector,
    first_index,
    group_codes,
    is_name,
    row_values,
    side_table,
    strata_of,
)
from .gaps import gaps_in
from .layout import Layout
from .products import lower_terms
from .response import Response, refuse_markers, split, with_holes
from .survival import is_survival_record, time_first

_EXTRAS = (*ROW_ARGUMENTS, "unpenalized")


@dataclass(frozen=True)
class NewData:
    """Rows to predict. The wanted design columns are ``exog[:, columns]``.

    If their strata were read, `strata` has the label of each code: the model's, then any new ones.
    """

    exog: Any
    columns: np.ndarray
    unpenalized: np.ndarray
    inputs: RowInputs
    index: pd.Index | None
    strata: tuple[Any, ...] | None = None
    filled: Any = None  # sparse, wanted columns × rows: the products of a value that was filled
    terms: Layout | None = None  # of validation rows' unpenalised terms, with any new levels


def numbered(prefix: str, columns: Any) -> pd.Index:
    """Name the columns of a bare array, counting from 1."""
    return pd.Index([f"{prefix}{j + 1}" for j in np.asarray(columns).tolist()], dtype=str)


@dataclass(eq=False, repr=False)
class Encoder:
    """The labels, levels and transforms of the training data. It holds none of their rows."""

    formula: str | None
    response: Response
    exog: Layout
    unpenalized: Layout
    unpenalized_apart: bool  # given as an array or a frame of its own, rather than as terms
    vectors: dict[str, Any]  # the per-row inputs in use: a column label, or None for a vector
    strata: tuple[Any, ...] | None = None  # their labels
    fills: bool = False  # every penalised column is filled, and no other: missing="auto"
    blocks: ColumnBlocks | None = None
    snv: bool = False  # each row of each block is centred and scaled
    layer: str | None = None  # of an AnnData or a MuData
    not_normalised: Indices | None = None  # the plain columns that `snv` leaves alone
    computed: dict[str, Variable] = field(default_factory=dict)  # the `vectors` that are code

    def __post_init__(self) -> None:
        self.endog_name, classes = self.response.name, self.response.classes
        outputs = self.response.outputs
        # The classes, or the names of several responses; None for a single linear predictor.
        self.outputs = None if outputs is None else pd.Index(list(outputs), tupleize_cols=False)
        self.success = str(classes[1]) if classes and self.response.coding.trials else None
        self.n_exog = self.exog.width
        self.has_offset, self.has_exposure = "offset" in self.vectors, "exposure" in self.vectors

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached names may run to millions, so they are not pickled.
        return Encoder, tuple(getattr(self, own.name) for own in fields(self))

    @cached_property
    def exog_names(self) -> pd.Index:
        """Unique labels for the penalised columns."""
        if self.exog.positional:
            return numbered("x", np.arange(self.n_exog))
        return _distinct_names(self.exog, lambda names: np.zeros(len(names), dtype=bool))

    def exemptions(self) -> tuple[np.ndarray, np.ndarray]:
        """Give `Layout.exemptions` of the penalised and of the unpenalised columns."""
        penalized, unpenalized = self.exog.exemptions(), self.unpenalized.exemptions()
        if self.fills:
            penalized[:, 0], unpenalized[:, 0] = False, True
        return penalized, unpenalized

    def snv_blocks(self) -> np.ndarray:
        """Give the block in which each column is normalised, or -1 if it is not."""
        codes = np.zeros(self.n_exog, int) if self.blocks is None else self.blocks.codes.copy()
        codes[self.exog.derived] = -1
        if self.not_normalised is not None:
            codes[self.not_normalised] = -1
        return codes

    def needed(self, columns: np.ndarray) -> np.ndarray:
        """Give the columns that must be read for these: whole blocks, if rows are normalised."""
        if not self.snv:
            return columns
        codes = self.snv_blocks()
        return np.union1d(columns, np.flatnonzero(np.isin(codes, codes[columns]) & (codes >= 0)))

    def gaps(self, columns: np.ndarray) -> np.ndarray:
        """Mark those of some columns that do not go on from the one before, as in a spectrum."""
        derived = np.isin(columns, self.exog.derived)
        by_label = False if self.exog.positional else gaps_in(self.exog_labels(columns))
        return derived | np.r_[False, derived[:-1]] | by_label

    def take(self, columns: np.ndarray) -> "Encoder":
        """Give the encoder of some whole blocks. The columns of an array keep their names."""
        plain = self.exog_names if self.exog.positional else self.exog.plain
        blocks = self.blocks and self.blocks.take(columns)
        if (alone := self.not_normalised) is not None:
            alone = np.flatnonzero(np.isin(columns, alone))
        return replace(
            self, exog=self.exog.take(columns, plain), blocks=blocks, not_normalised=alone
        )

    @cached_property
    def lower_terms(self) -> Any:
        """What the centring of interactions adds to each column; see `products.lower_terms`."""
        return lower_terms(self.unpenalized, self.exog, self.unpenalized_apart)

    def with_main_effects(self, columns: np.ndarray) -> np.ndarray:
        """Give some penalised columns, less the interactions that need any of the rest."""
        if self.lower_terms is None:
            return columns
        first, absent = 1 + self.unpenalized.width, np.ones(self.n_exog)
        absent[columns], owners = 0, self.exog.first_columns()
        orphans = absent @ abs(self.lower_terms[first:, first:]) > 0
        return columns[~np.isin(owners[columns], owners[orphans])]

    def reads(self, label: Any) -> bool:
        """Tell whether a column of the data is a predictor, or goes into one."""
        return self.exog.reads(label) or self.unpenalized.reads(label)

    def how_to_leave_out(self, label: Any) -> str:
        """Give the advice that keeps a column of the data, or of the design, out of the model."""
        blocks = self.exog.blocks
        if own := [block for block in blocks if label in block.names]:
            label = self.exog.inputs_of(own[0])[0]
        if self.unpenalized.reads(label):
            return f"take {quote(label)} out of unpenalized=, and keep it out of the other terms"
        if self.formula is None:
            return f"drop {quote(label)} from exog"
        used = [block for block in blocks if label in self.exog.inputs_of(block)]
        parts = [(len(b.parts), self.exog.factors[b.parts[0].factor].variable) for b in used]
        if self.exog.reads(label) and all(n == 1 and v.expression is None for n, v in parts):
            return f"take it out of the formula with '- {spell(label_text(label))}'"
        return f"remove whatever uses {quote(label)}"

    def exog_labels(self, columns: np.ndarray) -> pd.Index:
        """Give the labels of a few penalised columns, without building all of them."""
        if self.exog.positional:
            return numbered("x", columns)
        return self.exog_names.take(np.asarray(columns, dtype=int))

    def predictor_labels(self, first: np.ndarray) -> pd.Index:
        """Name predictors by their `first` columns: a factor or a spline by its term."""
        labels = self.exog_labels(first).tolist()
        terms = {block.start: self.exog.term_name(block) for block in self.exog.blocks}
        return pd.Index(list(map(terms.get, first.tolist(), labels)), tupleize_cols=False)

    @cached_property
    def unpenalized_names(self) -> pd.Index:
        """Labels for the unpenalised columns, distinct from all others."""
        layout = self.unpenalized
        if layout.positional:
            layout = Layout(numbered("z", np.arange(layout.width)))
        return _distinct_names(layout, self._in_exog) if layout.width else pd.Index([], dtype=str)

    def _in_exog(self, names: Sequence[Any]) -> np.ndarray:
        if not self.exog.positional:
            return _among(names, self.exog_names)
        found = (re.fullmatch(r"x([1-9][0-9]*)", str(name)) for name in names)
        return np.array([m is not None and int(m[1]) <= self.n_exog for m in found], dtype=bool)

    def encode(self, data: Any, columns: np.ndarray, **given: Any) -> NewData:
        """Encode new rows for the sorted design `columns`, with any offsets and `unpenalized`.

        Their strata are read only if `given` has that key, be it with None.
        """
        data, index = self._read(data, "The new data")
        table, n_rows = (data, data.n_rows) if isinstance(data, Table) else (None, data.shape[0])
        reference = first_index(*given.values()) if index is None else index
        inputs = RowInputs.of(n_rows, **self._vectors(OFFSETS, given, table, n_rows, reference))
        unpenalized, _ = self._unpenalized(given.get("unpenalized"), table, n_rows, reference)
        codes = levels = None
        if "strata" in given:
            codes, levels = self._strata(given["strata"], table, n_rows, reference)
        inputs = replace(inputs, strata=codes)
        exog, places, filled = self._exog(data, columns)
        return NewData(exog, places, unpenalized, inputs, index, levels, filled)

    def encode_predictors(self, data: Any, columns: np.ndarray) -> NewData:
        """Encode the penalised `columns` alone. The offset and the unpenalised terms are 0."""
        data, index = self._read(data, "The new data")
        n_rows = data.n_rows if isinstance(data, Table) else data.shape[0]
        terms = np.zeros((n_rows, self.unpenalized.width))
        exog, places, filled = self._exog(data, columns)
        return NewData(exog, places, terms, RowInputs.of(n_rows), index, None, filled)

    def _labels(self, what: str, spec: Any, table: Table | None, *rows: Any) -> Any:
        """Read groups or strata: from the argument, or else from the column used in training."""
        label = self.vectors.get(what)
        if spec is None and label is not None and table and table.find(label) is not None:
            spec = label
        return None if spec is None else column_or_vector(spec, what, table, *rows)

    def _strata(
        self, spec: Any, table: Table | None, n_rows: int, index: pd.Index | None
    ) -> tuple[Any, tuple[Any, ...] | None]:
        """Give each row's code, or -1 if it has no stratum, and the labels of the codes."""
        if self.strata is None:
            if spec is not None:
                raise ValueError("strata was given, but the model was made without any.")
            return None, None
        label, width = self.vectors["strata"], np.size(np.array(self.strata[0], dtype=object))
        names = list(label) if isinstance(label, tuple) else [label]

        def are_columns(names: Any) -> bool:
            return table is not None and all(
                is_name(k) and table.find(k) is not None for k in names
            )

        if spec is None and not are_columns(names):
            columns = f"the column{'s' * (len(names) > 1)} {name_some(names)}, or "
            raise ValueError(
                "The model has strata, so these rows need theirs too. Give "
                f"{columns * (label is not None)}strata= in predict_survival, or "
                "(response, predictors, {'strata': ...}) in place of the data."
            )
        if spec is None:
            spec = label
        elif isinstance(label, tuple) and set(label) <= set(column_labels(spec, "strata") or ()):
            spec = {name: spec[name] for name in label}
        elif not pd.api.types.is_list_like(spec):
            spec = spec if are_columns([spec]) else [spec] * n_rows  # one stratum for all rows
        elif isinstance(spec, tuple | list) and 1 < len(spec) == width and np.isscalar(spec[0]):
            spec = spec if are_columns(spec) else [tuple(spec)] * n_rows
        values = strata_of(spec, table, n_rows, index)[0]
        codes, found = factorize(values, "strata")
        places = {level: k for k, level in enumerate(dict.fromkeys([*self.strata, *found]))}
        return np.array([*map(places.get, found), -1])[codes], tuple(places)

    def _groups(self, spec: Any, rows: np.ndarray, *where: Any) -> np.ndarray | None:
        """Number the groups of some validation rows."""
        if (values := self._labels("groups", spec, *where)) is not None:
            return group_codes(values, rows, np.ones(len(rows), bool))
        if "groups" in self.vectors:
            warn(
                "The fit had groups, but these rows have none, so the standard errors take them "
                "to be independent. Pass groups= if they are not."
            )
        return None

    def _time(self, spec: Any, rows: np.ndarray, *where: Any) -> np.ndarray | None:
        """Number the times of some validation rows. Without any, they count as being in order."""
        if "time" not in self.vectors and spec is None:
            return None
        values = self._labels("time", spec, *where)
        values = dates_in(where[-1]) if values is None else values
        return np.arange(len(rows)) if values is None else time_ranks(values[rows])

    def _read(self, data: Any, what: str) -> tuple[Any, pd.Index | None]:
        """Give a `Table` or a matrix of the right width, and its row labels."""
        layout = self.exog
        if isinstance(data := as_series(data, what), pd.Series):
            data = data.to_frame() if _is_column(data, layout) else one_row(data)
        table = as_table(data, what, self.layer, layout.plain)
        if table is not None:
            return table, table.index
        layout.refuse_unnamed(what)
        matrix = as_matrix(data, what)
        if matrix.ndim == 1:
            matrix = matrix[:, None] if layout.width == 1 else matrix[None, :]
        layout.check_width(matrix.shape[1], what)
        return matrix, first_index(data)

    def _exog(
        self, data: Any, columns: np.ndarray, rows: Any = None
    ) -> tuple[Any, np.ndarray, Any]:
        """Give the `exog`, `columns` and `filled` of `NewData`, for all rows or some."""
        columns, filled = np.asarray(columns, dtype=int), None
        if isinstance(data, Table):
            self._refuse_absent_blocks(data, columns)
            matrix, filled = self.exog.encode(data if rows is None else data.take(rows), columns)
        elif rows is None:
            return data, columns, None
        else:
            matrix = indexable(data)[:, columns][rows]
        return matrix, np.arange(len(columns)), filled

    def _refuse_absent_blocks(self, table: Table, columns: np.ndarray) -> None:
        """Name the remedy if the table has none of the columns of a block that it needs."""
        layout, blocks = self.exog, self.blocks
        if blocks is None or layout.positional:
            return
        codes, absent = blocks.codes[layout.plain_places], []
        for k in np.unique(blocks.codes[columns]).tolist():
            labels = layout.plain[codes == k]
            if (
                len(labels)
                and table.find(labels[0]) is None
                and table.find_all(list(labels)).max() < 0
            ):
                absent.append(blocks.names[k])
        if 0 < len(absent) < len(blocks):
            raise ValueError(
                f"{table.what} lacks the blocks {name_some(absent)}. {refit_advice(absent)}"
            )

    def _vectors(
        self,
        kinds: Sequence[str],
        given: Mapping[str, Any],
        table: Table | None,
        n_rows: int,
        index: pd.Index | None,
        weighted: np.ndarray | None = None,
    ) -> dict[str, np.ndarray]:
        """Read offsets or weights: from the argument, or else from the column used in training."""
        vectors = {}
        for what in kinds:
            spec, label = given.get(what), self.vectors.get(what)
            if spec is not None and what in OFFSETS and what not in self.vectors:
                raise ValueError(f"{what} was given, but the model was made without one.")
            position = None if table is None or label is None else table.find(label)
            if isinstance(spec, numbers.Real):
                spec = np.full(n_rows, spec)
            elif what in self.computed and (spec is None or (is_name(spec) and spec == label)):
                spec = self._computed(what, table, weighted)
            elif spec is None and table is not None and position is not None:
                spec = table.column(position)
            if spec is not None:
                vectors[what] = row_values(spec, what, table, n_rows, index, weighted)
            elif what in self.vectors and (what in OFFSETS or label is not None):
                column = "" if label is None else f"the column {label!r}, or "
                if what in self.computed:
                    column = f"the columns of {label!r}, or "
                argument = f"{what}= in predict, or " * (what in OFFSETS)
                raise ValueError(
                    f"The model was made with {what}, so new rows need it too. Give {column}"
                    f"{argument}(response, predictors, {{{what!r}: ...}}) as the rows to score."
                )
        return vectors

    def _computed(self, what: str, table: Table | None, weighted: np.ndarray | None) -> Any:
        """Evaluate an offset's code in the `weighted` rows; None if its columns are absent."""
        variable = self.computed[what]
        if table is None or any(table.find(label) is None for label in variable.columns):
            return None
        values = np.full(table.n_rows, np.nan)
        rows = np.arange(table.n_rows) if weighted is None else np.flatnonzero(weighted)
        part = table if len(rows) == table.n_rows else table.take(rows)
        values[rows] = Factor(variable, 1, None).encode(part)[0]
        return values

    def _unpenalized(
        self,
        given: Any,
        table: Table | None,
        n_rows: int,
        index: pd.Index | None,
        rows: np.ndarray | None = None,
        admits: bool = False,
    ) -> tuple[np.ndarray, Layout]:
        """Encode the unpenalised terms, in all rows or in some; give the layout that did it.

        If it `admits` them, new levels count as average ones.
        """
        layout, given = self.unpenalized, as_series(given, "unpenalized")
        if not layout.width:
            if given is not None and np.size(given):
                raise ValueError("unpenalized was given, but the model was made without any.")
            return np.empty((n_rows if rows is None else len(rows), 0)), layout
        if given is not None:
            if isinstance(given, pd.Series) and _is_column(given, layout):
                given = given.to_frame()
            elif n_rows == 1 and isinstance(given, pd.Series) and given.size > 1:
                given, index = one_row(given), None
            elif n_rows == 1 and np.ndim(given) == 1 and as_table(given, "unpenalized") is None:
                given = as_array(given, "unpenalized")[None, :]
            table, positional = side_table(given, n_rows, index)
            if positional:
                layout.check_width(len(table.labels), "unpenalized")
                layout = Layout(pd.RangeIndex(layout.width), positional=True)
        elif table is None or self.unpenalized_apart:
            raise ValueError(
                f"The model has unpenalised columns ({name_some(self.unpenalized_names)}), so new "
                "rows need them too. Give unpenalized=."
            )
        table = table if rows is None else table.take(rows)
        admitted = layout.admitting(table) if admits and layout.factors else self.unpenalized
        matrix, _ = (admitted if layout.factors else layout).encode(table, np.arange(layout.width))
        return as_array(matrix, "unpenalized").astype(float), admitted

    def encode_validation(
        self, validation: Any, columns: np.ndarray, *, warns: bool = True, **given: Any
    ) -> tuple[NewData, np.ndarray]:
        """Give the validation rows that have a weight, and their coded response.

        Their groups are read only if `given` has that key, be it with None.
        """
        endog, (data, own_index), extras = self._validation_parts(validation)
        table, n_rows = (data, data.n_rows) if isinstance(data, Table) else (None, data.shape[0])
        index = first_index(endog, *extras.values()) if own_index is None else own_index
        weights, vectors = np.ones(n_rows), self._vectors(WEIGHTS, extras, table, n_rows, index)
        for vector in vectors.values():
            weights = np.where((weights == 0) | (vector == 0), 0, weights * vector)
        rows = weighted = np.flatnonzero(weights != 0)
        if endog is None:
            part = data if len(rows) == n_rows else data.take(rows)
            found = [variable.read(part) for variable in self.response.variables]
            for variable in self.response.variables:
                for label in variable.columns:
                    refuse_markers(label, part.column(part.require(label, "The model")), [variable])
        else:
            own = [c[rows] for c in self._validation_response(endog, n_rows, index)]
            found = [(present := np.flatnonzero(~pd.isna(c)), c[present]) for c in own]
        vectors |= self._vectors(OFFSETS, extras, table, n_rows, index, weights != 0)
        rows = rows[~np.isnan(weights + RowInputs.of(n_rows, **vectors).offset)[rows]]
        strata, levels = self._strata(extras.get("strata"), table, n_rows, index)
        rows = rows if strata is None else rows[strata[rows] >= 0]
        known = [weighted[present] for present, _ in found]
        rows = np.intersect1d(
            rows, reduce(np.union1d if self.response.partial else np.intersect1d, known)
        )
        if not len(rows):
            raise ValueError(
                "validation has no row with a response and a weight. Give it some, or leave it out."
            )
        parts = []
        for present, (_, values) in zip(known, found, strict=True):
            at = np.flatnonzero(np.isin(present, rows))
            parts += [with_holes(column, present[at], rows) for column in split(take(values, at))]
        response, trials = self.response.encode(parts, rows if index is None else index[rows])
        if warns and len(rows) < len(weighted):
            warn(
                f"{len(weighted) - len(rows)} of {len(weighted)} validation rows have a missing "
                "response, weight or offset, and were dropped."
            )
        rows, response, trials = (values[trials > 0] for values in (rows, response, trials))
        some = rows if len(rows) < n_rows else None
        unpenalized, terms = self._unpenalized(
            extras.get("unpenalized"), table, n_rows, index, some, admits=True
        )
        labels = None if own_index is None else own_index[rows]
        inputs = RowInputs.of(len(rows), trials, **{k: v[rows] for k, v in vectors.items()})
        inputs = replace(inputs, strata=None if strata is None else strata[rows])
        if "groups" in given:
            spec = extras.get("groups") if given["groups"] is None else given["groups"]
            inputs = replace(
                inputs, groups=self._groups(spec, rows, table, n_rows, index)
            ).with_matched_sets()
            inputs = replace(
                inputs, time=self._time(extras.get("time"), rows, table, n_rows, index)
            )
        exog, places, filled = self._exog(data, columns, some)
        return NewData(exog, places, unpenalized, inputs, labels, levels, filled, terms), response

    def _validation_response(self, endog: Any, n_rows: int, index: pd.Index | None) -> list[Any]:
        """Read its columns. Several responses are matched by name, if they have the model's."""
        what, names = "The validation response", self.response.names
        columns, labels = as_columns(endog, what, n_rows, index), column_labels(endog, what)
        if is_survival_record(endog) and self.response.coding.timed:
            return list(time_first(columns))
        if names is None or labels is None or not set(names) & set(labels):
            return columns
        if absent := [name for name in names if name not in labels]:
            raise ValueError(f"{what} lacks {name_some(absent)}.")
        return [columns[labels.index(name)] for name in names]

    def _validation_parts(self, validation: Any) -> tuple[Any, Any, Mapping[str, Any]]:
        if isinstance(validation, tuple | list) and len(validation) in (2, 3):
            endog, exog, *rest = validation
            extras = rest[0] if rest else {}
            if not isinstance(extras, Mapping) or not set(extras) <= set(_EXTRAS):
                raise ValueError(
                    f"The third part of validation must be a dict with keys among {_EXTRAS}."
                )
            if endog is not None:
                return endog, self._read(exog, "The validation data"), extras
        elif self.formula is not None and (
            table := as_table(validation, "The validation data", self.layer, self.exog.plain)
        ):
            if not self.response.variables:
                raise ValueError(
                    f"The response {quote(self.endog_name)} is computed by code that a saved file "
                    "does not hold. Give the rows as (response, predictors)."
                )
            return None, (table, table.index), {}
        form = "(endog, exog)" if self.formula is None else "a DataFrame that includes the response"
        raise TypeError(f"For this model, validation data must be {form}.")


def refit_advice(blocks: Sequence[str]) -> str:
    """What to do for rows that lack these blocks."""
    return f"For such rows, fit model.without_blocks({', '.join(map(quote, blocks))})."


def _is_column(series: pd.Series, layout: Layout) -> bool:
    """Tell whether a Series is the only column of a layout, rather than one row."""
    if layout.positional:
        return layout.width == 1
    return len(layout.plain) < 2 and layout.reads(series.name) and series.name not in series.index


def _among(names: Sequence[Any], many: pd.Index) -> np.ndarray:
    """Tell which of a few names are among many, without hashing the many."""
    if isinstance(many.dtype, pd.StringDtype):
        shared = set(many[many.isin([name for name in names if isinstance(name, str)])])
    else:
        shared = set(names).intersection(many.tolist())
    return np.array([name in shared for name in names], dtype=bool)


def _distinct_names(layout: Layout, taken: Callable[[Sequence[Any]], np.ndarray]) -> pd.Index:
    """Name a layout's columns, adding underscores to any name that is in use.

    "Intercept" and the `taken` names come first, then the user's labels, then generated names.
    """
    plain, derived = layout.plain, layout.derived_names
    own = ["Intercept", *derived]
    clash = _among(own, plain).any() or len(set(own)) < len(own)
    if not (clash or taken(plain).any() or taken(derived).any()):
        return layout.names(plain, derived)
    names = [*plain.tolist(), *derived]
    reserved, seen = set(names), {"Intercept"}
    for i, in_use in enumerate(taken(names).tolist()):
        if in_use or names[i] in seen:
            while names[i] in reserved or taken([names[i]])[0]:
                names[i] = f"{names[i]}_"
            reserved.add(names[i])
        seen.add(names[i])
    return layout.names(pd.Index(names[: len(plain)], tupleize_cols=False), names[len(plain) :])
