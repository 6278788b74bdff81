"""Turn new data into the columns of a trained model, reading only those that it uses."""

import copy
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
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
from ..frames.columns import codes_among, take
from ..frames.containers import as_series, as_table, one_row
from ..frames.labels import label_text
from ..frames.rows import infinite_columns
from ..frames.table import Table
from ..frames.vectors import (
    OFFSETS,
    ROW_ARGUMENTS,
    WEIGHTS,
    as_columns,
    as_vector,
    column_labels,
    dates_in,
    first_index,
    group_codes,
    is_name,
    row_values,
    side_table,
    strata_of,
    time_ranks,
)
from .gaps import gaps_in
from .layout import Layout
from .products import lower_terms
from .response import Response, is_survival_record, refuse_markers, split, time_first, with_holes

_EXTRAS = (*ROW_ARGUMENTS, "unpenalized")
_NEEDED = (*OFFSETS, "strata")  # new rows have these if, and only if, the training rows had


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
    positions: np.ndarray | None = None  # of validation rows, among those that were given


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
        return _distinct_names(self.exog, pd.Index([]))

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
        # An array's columns may run to millions, and their names all start with an x.
        may_clash = not self.exog.positional or any(str(k).startswith("x") for k in layout.plain)
        taken = self.exog_names if layout.width and may_clash else pd.Index([])
        return _distinct_names(layout, taken) if layout.width else pd.Index([], dtype=str)

    def encode(self, data: Any, columns: np.ndarray, **given: Any) -> NewData:
        """Encode new rows for the sorted design `columns`, with any offsets and `unpenalized`.

        Their strata are read only if `given` has that key, be it with None.
        """
        data = self._read(data, "The new data")
        table = data.with_index(first_index(*given.values()))
        inputs = RowInputs.of(table.n_rows, **self._vectors(OFFSETS, given, table))
        unpenalized, _ = self._unpenalized(given.get("unpenalized"), table)
        codes, levels = self._strata(given, table) if "strata" in given else (None, None)
        exog, places, filled = self._exog(table, columns)
        inputs = replace(inputs, strata=codes)
        return NewData(exog, places, unpenalized, inputs, data.index, levels, filled)

    def encode_predictors(self, data: Any, columns: np.ndarray) -> NewData:
        """Encode the penalised `columns` alone. The offset and the unpenalised terms are 0."""
        table = self._read(data, "The new data")
        terms = np.zeros((table.n_rows, self.unpenalized.width))
        exog, places, filled = self._exog(table, columns)
        return NewData(exog, places, terms, RowInputs.of(table.n_rows), table.index, None, filled)

    def variance_weights(self, data: Any, var_weights: Any, trials: Any) -> Any:
        """Give each new row's variance weight times its trials; None unless all of it is known."""
        weighted, binomial = "var_weights" in self.vectors, self.response.coding.trials
        if trials is not None and not binomial:
            raise ValueError("trials is for proportions under the Binomial family.")
        if var_weights is not None and not (weighted or binomial):
            raise ValueError("var_weights was given, but the model was made without any.")
        if not (weighted or binomial):
            return None
        table, what = self._read(data, "The new data"), "var_weights"
        specs = [self._given(what, own, table) for own in (var_weights, trials) if own is not None]
        if not specs:
            specs = [self._given(what, None, table)] * weighted
            if binomial and len(self.response.variables) == 2:
                successes, failures = (_computed(own, table) for own in self.response.variables)
                specs.append(
                    None if successes is None or failures is None else successes + failures
                )
        if not specs or any(spec is None for spec in specs):
            return None
        return np.prod([row_values(spec, what, table) for spec in specs], axis=0)

    def _given(self, what: str, spec: Any, table: Table, weighted: Any = True) -> Any:
        """Find a per-row input: the argument, or else what training read. None if neither is."""
        label = self.vectors.get(what)
        if spec is not None and what in _NEEDED and what not in self.vectors:
            raise ValueError(f"{what} was given, but the model was made without any.")
        if what in self.computed and (spec is None or (is_name(spec) and spec == label)):
            return _computed(self.computed[what], table, weighted)
        if spec is None:
            return label if table.has(_listed(label)) else None
        is_number = isinstance(spec, numbers.Real) and what in (*OFFSETS, *WEIGHTS)
        return np.full(table.n_rows, spec) if is_number else spec

    def _lacking(self, what: str) -> ValueError:
        label = self.vectors[what]
        names = self.computed[what].columns if what in self.computed else _listed(label)
        column = f"the column{'s' * (len(names) > 1)} {name_some(names)}, or " * (label is not None)
        argument = f"{what}= in predict{'_survival' * (what == 'strata')}, or " * (what in _NEEDED)
        return ValueError(
            f"The model was made with {what}, which new rows need too. Give {column}{argument}"
            f"(response, predictors, {{{what!r}: ...}}) as the rows to score."
        )

    def _vectors(
        self, kinds: Sequence[str], given: Mapping[str, Any], table: Table, weighted: Any = True
    ) -> dict[str, np.ndarray]:
        """Read offsets or weights. Weights that were a vector in training may be left out."""
        vectors = {}
        for what in kinds:
            if (spec := self._given(what, given.get(what), table, weighted)) is not None:
                vectors[what] = row_values(spec, what, table, weighted)
            elif what in self.vectors and (what in _NEEDED or self.vectors[what] is not None):
                raise self._lacking(what)
        return vectors

    def _strata(self, given: Mapping[str, Any], table: Table) -> tuple[Any, tuple[Any, ...] | None]:
        """Give each row's code, or -1 if it has no stratum, and the labels of the codes."""
        spec = self._given("strata", given.get("strata"), table)
        if self.strata is None:
            return None, None
        if spec is None:
            raise self._lacking("strata")
        label, width = self.vectors["strata"], np.size(np.array(self.strata[0], dtype=object))
        one = list(spec) if isinstance(spec, tuple | list) and width > 1 else [spec]
        if isinstance(label, tuple) and set(label) <= set(column_labels(spec, "strata") or ()):
            spec = {name: spec[name] for name in label}
        elif len(one) == width and not pd.api.types.is_list_like(one[0]):  # columns, or one stratum
            are_columns = all(map(is_name, one)) and table.has(one)
            spec = spec if are_columns else [tuple(one) if width > 1 else spec] * table.n_rows
        codes, unseen = codes_among(strata_of(spec, table)[0], self.strata, "strata")
        return codes, (*self.strata, *unseen)

    def _with_order(
        self, inputs: RowInputs, groups: Any, time: Any, table: Table, rows: np.ndarray
    ) -> RowInputs:
        """Add the groups and the times of validation rows. Without times, they are in order."""
        if (groups := self._given("groups", groups, table)) is not None:
            groups = group_codes(as_vector(groups, "groups", table), rows, True)
        elif "groups" in self.vectors:
            warn(
                "The fit had groups, but these rows have none, so the standard errors take them "
                "to be independent. Pass groups= if they are not."
            )
        if (time := self._given("time", time, table)) is not None or "time" in self.vectors:
            time = dates_in(table.index) if time is None else as_vector(time, "time", table)
            time = np.arange(len(rows)) if time is None else time_ranks(time[rows])
        return replace(inputs, groups=groups, time=time).with_matched_sets()

    def _read(self, data: Any, what: str) -> Table:
        """Give a table, which for a bare matrix has the right width."""
        layout = self.exog
        if isinstance(data := as_series(data, what), pd.Series):
            data = data.to_frame() if _is_column(data, layout) else one_row(data)
        if (table := as_table(data, what, self.layer, layout.plain)) is not None:
            return table
        layout.refuse_unnamed(what)
        matrix = as_matrix(data, what)
        if matrix.ndim == 1:
            matrix = matrix[:, None] if layout.width == 1 else matrix[None, :]
        layout.check_width(matrix.shape[1], what)
        return Table.of_rows(matrix.shape[0], first_index(data), matrix)

    def _exog(self, table: Table, columns: np.ndarray, rows: Any = None) -> tuple[Any, ...]:
        """Give the `exog`, `columns` and `filled` of `NewData`, for all rows or some."""
        columns, filled = np.asarray(columns, dtype=int), None
        if table.bare is None:
            self._refuse_absent_blocks(table, columns)
            matrix, filled = self.exog.encode(table if rows is None else table.take(rows), columns)
        elif rows is None:
            return table.bare, columns, None
        else:
            matrix = indexable(table.bare)[:, columns][rows]
        return matrix, np.arange(len(columns)), filled

    def _refuse_absent_blocks(self, table: Table, columns: np.ndarray) -> None:
        """Name the remedy if the table has none of the columns of a block that it needs."""
        layout, blocks = self.exog, self.blocks
        if blocks is None or layout.positional:
            return
        codes, absent = blocks.codes[layout.plain_places], []
        for k in np.unique(blocks.codes[columns]).tolist():
            own = np.flatnonzero(codes == k)
            if len(own) and table.find_among(layout.plain, own).max() < 0:
                absent.append(blocks.names[k])
        if 0 < len(absent) < len(blocks):
            raise ValueError(
                f"{table.what} lacks the blocks {name_some(absent)}. {refit_advice(absent)}"
            )

    def _unpenalized(
        self, given: Any, table: Table, rows: np.ndarray | None = None, admits: bool = False
    ) -> tuple[np.ndarray, Layout]:
        """Encode the unpenalised terms, in all rows or in some; give the layout that did it.

        If it `admits` them, new levels count as average ones.
        """
        layout, given, n_rows = self.unpenalized, as_series(given, "unpenalized"), table.n_rows
        if not layout.width:
            if given is not None and np.size(given):
                raise ValueError("unpenalized was given, but the model was made without any.")
            return np.empty((n_rows if rows is None else len(rows), 0)), layout
        if given is not None:
            if isinstance(given, pd.Series) and _is_column(given, layout):
                given = given.to_frame()
            elif n_rows == 1 and isinstance(given, pd.Series) and given.size > 1:
                given = Table(one_row(given), "unpenalized", labelled=False)
            elif n_rows == 1 and np.ndim(given) == 1 and as_table(given, "unpenalized") is None:
                given = as_array(given, "unpenalized")[None, :]
            table, positional = side_table(given, table)
            if positional:
                layout.check_width(len(table.labels), "unpenalized")
                layout = Layout(pd.RangeIndex(layout.width), positional=True)
        elif table.bare is not None or self.unpenalized_apart:
            raise ValueError(
                f"The model has unpenalised columns ({name_some(self.unpenalized_names)}), so new "
                "rows need them too. Give unpenalized=."
            )
        table = table if rows is None else table.take(rows)
        admitted = layout.admitting(table) if admits and layout.factors else self.unpenalized
        matrix, _ = (admitted if layout.factors else layout).encode(table, np.arange(layout.width))
        matrix = as_array(matrix, "unpenalized").astype(float)
        if (infinite := np.isinf(matrix).any(axis=0)).any():
            raise infinite_columns(self.unpenalized_names[infinite])
        return matrix, admitted

    def encode_validation(
        self, validation: Any, columns: np.ndarray, *, warns: bool = True, **given: Any
    ) -> tuple[NewData, np.ndarray]:
        """Give the validation rows that have a weight, and their coded response.

        Their groups are read only if `given` has that key, be it with None.
        """
        endog, data, extras = self._validation_parts(validation)
        table = data.with_index(first_index(endog, *extras.values()))
        vectors = self._vectors(WEIGHTS, extras, table)
        weighted = np.all([np.ones(table.n_rows), *vectors.values()], axis=0)
        found = self._validation_response(endog, table, np.flatnonzero(weighted))
        vectors |= self._vectors(OFFSETS, extras, table, weighted)
        strata, levels = self._strata(extras, table)
        holes = [(np.all if self.response.partial else np.any)([*map(pd.isna, found)], axis=0)]
        holes += [*map(np.isnan, vectors.values()), *([] if strata is None else [strata < 0])]
        rows = np.flatnonzero(weighted & ~np.any(holes, axis=0))
        if not len(rows):
            raise ValueError(
                "validation has no row with a response and a weight. Give it some, or leave it out."
            )
        named = rows if table.index is None else table.index[rows]
        response, trials = self.response.encode([take(own, rows) for own in found], named)
        if warns and len(rows) < (total := weighted.sum()):
            warn(
                f"{total - len(rows)} of {total} validation rows have a missing "
                "response, weight or offset, and were dropped."
            )
        rows, response, trials = (values[trials > 0] for values in (rows, response, trials))
        some = rows if len(rows) < table.n_rows else None
        unpenalized, terms = self._unpenalized(extras.get("unpenalized"), table, some, admits=True)
        labels = None if data.index is None else data.index[rows]
        inputs = RowInputs.of(len(rows), trials, **{k: v[rows] for k, v in vectors.items()})
        inputs = replace(inputs, strata=None if strata is None else strata[rows])
        if "groups" in given:
            groups = extras.get("groups") if given["groups"] is None else given["groups"]
            inputs = self._with_order(inputs, groups, extras.get("time"), table, rows)
        exog, places, filled = self._exog(table, columns, some)
        exog = copy.deepcopy(exog) if table.bare is None else exog  # a fit keeps these rows
        new = NewData(exog, places, unpenalized, inputs, labels, levels, filled, terms, rows)
        return new, response

    def _validation_response(self, endog: Any, table: Table, weighted: np.ndarray) -> list[Any]:
        """Read its columns. Several responses are matched by name, if they have the model's."""
        what, names, columns = "The validation response", self.response.names, []
        if endog is None:
            part = table if len(weighted) == table.n_rows else table.take(weighted)
            for variable in self.response.variables:
                present, values = variable.read(part)
                every = np.arange(table.n_rows)
                columns += [with_holes(own, weighted[present], every) for own in split(values)]
                for label in variable.columns:
                    refuse_markers(label, part.column(part.require(label, "The model")), [variable])
            return columns
        columns, labels = as_columns(endog, what, table), column_labels(endog, what)
        if is_survival_record(endog) and self.response.coding.timed:
            return list(time_first(columns))
        if names is None or labels is None or not set(names) & set(labels):
            return columns
        if absent := [name for name in names if name not in labels]:
            raise ValueError(f"{what} lacks {name_some(absent)}.")
        return [columns[labels.index(name)] for name in names]

    def validation_vector(self, validation: Any, spec: Any, what: str) -> Any:
        """Read a value for each of the rows that were given, from a column name or a vector."""
        endog, data, extras = self._validation_parts(validation)
        return as_vector(spec, what, data.with_index(first_index(endog, *extras.values())))

    def _validation_parts(self, validation: Any) -> tuple[Any, Table, Mapping[str, Any]]:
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
            return None, table, {}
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


def _listed(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def _computed(variable: Variable, table: Table, weighted: Any = True) -> Any:
    """Evaluate code in the `weighted` rows, with NaN in the others; None if it lacks a column."""
    if not table.has(variable.columns):
        return None
    values = np.full(table.n_rows, np.nan)
    part = table if np.all(weighted) else table.take(np.flatnonzero(weighted))
    values[weighted] = Factor(variable, 1, None).encode(part)[0]
    return values


def _distinct_names(layout: Layout, taken: pd.Index) -> pd.Index:
    """Name a layout's columns, adding underscores to any name that is in use.

    "Intercept" and the `taken` names come first, then the user's labels, then generated names.
    """
    plain, derived = layout.plain, layout.derived_names
    own = ["Intercept", *derived]
    clash = plain.isin(own).any() or len(set(own)) < len(own)
    if not (clash or (len(taken) and taken.isin([*plain, *derived]).any())):
        return layout.names(plain, derived)
    names, seen = [*plain.tolist(), *derived], {"Intercept", *taken}
    reserved = {*names, *seen}
    for i, name in enumerate(names):
        while name in seen and names[i] in reserved:
            names[i] = f"{names[i]}_"
        seen.add(names[i])
        reserved.add(names[i])
    return layout.names(pd.Index(names[: len(plain)], tupleize_cols=False), names[len(plain) :])
