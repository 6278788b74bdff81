"""The steps that formulas and arrays share on the way to a `Design`.

Set aside the rows of weight 0, find every missing value, and only then learn classes, levels and
transforms from the rows that remain.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._support import RowInputs, quote
from ..encoding.encoder import Encoder, numbered
from ..encoding.layout import Layout
from ..encoding.products import centred
from ..encoding.response import (
    Coding,
    Response,
    refuse_markers,
    refuse_split_labels,
    split,
    warn_of_c,
    with_holes,
)
from ..formula.expressions import Binding
from ..formula.factors import (
    Factor,
    Variable,
    missing_rows,
    read_raw,
    read_training,
    warn_about_lookalikes,
    where_possible,
)
from ..frames.columns import codes_among, factorize, is_numeric, is_real, take, typed_by_rows
from ..frames.rows import RowFilter
from ..frames.table import Table
from ..frames.vectors import (
    OFFSETS,
    WEIGHTS,
    as_vector,
    dates_in,
    group_codes,
    is_name,
    row_values,
    strata_of,
    time_ranks,
)
from .design import Design
from .draft import Draft, only_intercept


class Builder:
    """Reads the response, weights and offsets; `finish` then adds the predictors.

    `columns` has the label and values of each column that the response reads, and `bindings` is
    empty if they are the response themselves. `given` has the model's arguments, and `specs` those
    of them that are per-row inputs.
    """

    def __init__(
        self,
        table: Table,
        columns: list[tuple[Any, Any]],
        bindings: list[Binding],
        coding: Coding,
        specs: dict[str, Any],
        given: dict[str, Any],
    ) -> None:
        self._is_several = coding.several and len(bindings or columns) > 1
        self._partial, self._layer = given.get("partial_responses", False), given.get("layer")
        if self._partial and not self._is_several:
            raise ValueError(
                "partial_responses is for several responses, as in 'a + b ~ .'. A row without "
                "its only response, its class or its survival time has nothing to count for."
            )
        if "strata" in specs and not coding.timed:
            raise ValueError(
                "strata give each centre its own baseline hazard, so they need a Cox model. Put "
                "the factor in unpenalized=. For matched sets, write 'Surv(one, case) ~ .' with a "
                "column of ones, which is conditional logistic regression."
            )
        specs = _with_time(specs, table.index)
        row_filter = RowFilter(table.n_rows, given["missing"])
        self._table, self._index, self._filter = table, table.index, row_filter
        self._columns, self._bindings, self._coding = columns, bindings, coding
        self._labels: dict[str, Any] = {
            what: spec if is_name(spec) else None for what, spec in specs.items()
        }
        self._n_rows, weighted = len(row_filter.keep), row_filter.weighted
        vectors = {}
        for what in filter(specs.__contains__, WEIGHTS):
            vectors[what] = row_values(specs[what], what, table, weighted)
            row_filter.set_aside(vectors[what] == 0)
        if coding.trials and columns:
            row_filter.set_aside(self._without_trials())
        if not weighted.all():
            table.type_by(weighted)
        self._computed: dict[str, Variable] = {}
        for what in filter(specs.__contains__, OFFSETS):
            spec = specs[what]
            spec = self._compute(what, spec) if isinstance(spec, Binding) else spec
            vectors[what] = row_values(spec, what, table, weighted)
        self._vectors = {what: vectors[what] for what in specs if what in vectors}
        self._sets = {k: as_vector(specs[k], k, table) for k in specs if k in ("groups", "time")}
        if "strata" in specs:
            self._sets["strata"], self._labels["strata"] = strata_of(specs["strata"], table)

    def _compute(self, what: str, binding: Binding) -> np.ndarray:
        """Evaluate an offset's code, and keep it for new rows."""
        reading = read_training(binding, self._table, np.flatnonzero(self._filter.weighted))
        if reading.in_c or reading.values.ndim > 1 or not is_numeric(reading.values):
            raise ValueError(f"{what}={binding.name!r} must give one number for each row.")
        self._computed[what], self._labels[what] = reading.variable, binding.name
        values, factor = np.full((1, self._n_rows), np.nan), Factor(reading.variable, 1, None)
        where_possible(partial(factor.encode_rows, self._table), np.arange(self._n_rows), values)
        return values[0]

    def finish(
        self, formula: str | None, name: str, exog: Any, draft: Draft, names: Any = None
    ) -> Design:
        """Choose the rows, and code the response, which has this `name`, and the predictors.

        `exog` is a `Draft`, or a matrix that may have `names`. `draft` has the unpenalised terms.
        """
        n_rows, index, row_filter = self._n_rows, self._index, self._filter
        apart = draft.table is not self._table
        self._settle_rows(exog, draft, names)
        response, endog, trials = self._learn_response(name)

        inputs = RowInputs.of(n_rows, trials, **self._vectors)
        # The unpenalised terms are coded first, so that they span all that the user asked for.
        spanned = only_intercept()
        unpenalized_layout = draft.layout(row_filter, spanned, inputs.weights)
        if self._table.bare is not None:
            labels = pd.RangeIndex(exog.shape[1]) if names is None else names
            layout, others, factors = Layout(labels, positional=names is None), None, {}
        else:
            others = self._table.without(exog.plain)
            spanned = only_intercept() if apart else spanned
            layout = exog.layout(row_filter, spanned, inputs.weights)
            means = draft.means, exog.means
            unpenalized_layout, layout = centred(unpenalized_layout, layout, apart, means)
            factors, exog = exog.factors_of_products(layout), exog.matrix(layout, row_filter)
        unpenalized = draft.matrix(unpenalized_layout, row_filter)
        if draft.positional:
            unpenalized_layout = Layout(pd.RangeIndex(unpenalized_layout.width), positional=True)
        is_baseline = formula is not None and formula.rpartition("~")[2].strip() == "1"
        if not (layout.width or unpenalized_layout.width or is_baseline):
            raise ValueError(
                "There are no predictors to penalise. Give at least one besides the intercept; "
                "'y ~ .' takes every other column."
            )

        rows, unknown = np.flatnonzero(row_filter.keep | ~row_filter.weighted), row_filter.unknown
        read = np.where(unknown[rows], row_filter.keep.argmax(), rows)
        inputs, strata = self._with_sets(inputs.take(rows), rows)
        fills, known = row_filter.policy == "auto", (self._labels, strata)
        encoder = Encoder(formula, response, layout, unpenalized_layout, apart, *known, fills)
        return Design(
            endog=endog[rows],
            exog=exog,
            exog_rows=None if len(rows) == n_rows and not unknown.any() else read,
            unpenalized=unpenalized[read].astype(float),
            inputs=replace(inputs, offset=np.where(unknown[rows], np.nan, inputs.offset)),
            rows=rows,
            n_input_rows=n_rows,
            n_filled=row_filter.n_filled,
            has_holes=bool(row_filter.to_fill[read].any()),
            index=None if index is None else index[rows],
            encoder=replace(encoder, layer=self._layer, computed=self._computed),
            input_index=index,
            others=others,
            factors=factors,
            factor_rows=row_filter.keep.cumsum()[read] - 1,
        )

    def _with_sets(self, inputs: RowInputs, rows: np.ndarray) -> tuple[RowInputs, Any]:
        """Add the codes of the groups and of the strata of these rows; give the latter's labels."""
        kept, strata = self._filter.keep[rows], None
        if "groups" in self._sets:
            inputs = replace(inputs, groups=group_codes(self._sets["groups"], rows, kept))
        if "time" in self._sets:
            inputs = replace(inputs, time=time_ranks(self._sets["time"][rows]))
        if "strata" in self._sets:
            levels = factorize(self._sets["strata"][rows[kept]], "strata")[1]
            codes = codes_among(self._sets["strata"][rows], levels, "strata")[0]
            # Any stratum will do for a row of weight 0.
            inputs, strata = replace(inputs, strata=codes.clip(0, len(levels) - 1)), tuple(levels)
            warn_about_lookalikes(self._labels["strata"] or "strata", levels)
        return inputs.with_matched_sets(), strata

    def _response_holes(self) -> list[tuple[Any, np.ndarray]]:
        """Mark, for each column of the response, the rows in which it leaves it without a value."""
        rows = np.flatnonzero(self._filter.keep)
        marks = [missing_rows(binding, self._table, rows, False)[0] for binding in self._bindings]
        marks = marks or [np.asarray(pd.isna(values)) for _, values in self._columns]
        missing = (np.all if self._partial else np.any)(marks or [True], axis=0)
        if self._is_several and (missing & ~np.all(marks, axis=0)).any():
            self._filter.remedies["partial_responses=True keeps a row for what it has."] = None
        return [(label, np.asarray(pd.isna(values)) & missing) for label, values in self._columns]

    def _read_response(self, rows: np.ndarray, reader: Any = read_training) -> tuple[Any, Any, Any]:
        """Give its columns in rows without holes, their labels, and the readings behind them."""
        if not self._bindings:
            columns = [take(typed_by_rows(values, rows), rows) for _, values in self._columns]
            return columns, [label for label, _ in self._columns], ()
        readings = [reader(binding, self._table, rows) for binding in self._bindings]
        columns, labels = [], []
        for reading in readings:
            own = split(reading.in_level_order(self._coding.indicators))
            own = [with_holes(c, reading.rows, rows) for c in own] if self._partial else own
            name = reading.variable.name
            columns += own
            labels += [name] if len(own) == 1 else [f"{name}[{k}]" for k in range(len(own))]
        return columns, labels, readings

    def _without_trials(self) -> np.ndarray:
        marks = np.zeros(self._n_rows, dtype=bool)
        with suppress(ValueError):  # Faults are reported later, if their rows are not dropped.
            holes = np.any([missing for _, missing in self._response_holes()], axis=0)
            rows = np.flatnonzero(self._filter.weighted & ~holes)
            counts = self._read_response(rows, read_raw)[0]
            if len(counts) == 2 and all(map(is_real, counts)):
                marks[rows] = (counts[0] == 0) & (counts[1] == 0)
        return marks

    def _settle_rows(self, exog: Any, unpenalized: Draft, names: pd.Index | None) -> None:
        """Show the row filter the holes of every input."""
        row_filter, in_vectors = self._filter, [(k, np.isnan(v)) for k, v in self._vectors.items()]
        for what in self._sets:
            in_vectors.append((self._labels[what] or what, np.asarray(pd.isna(self._sets[what]))))
        for label, missing in self._response_holes() + in_vectors:
            if missing[row_filter.weighted].all():
                raise ValueError(
                    f"Every value is missing in {quote(label)}, so no row can be used. If a join "
                    "left it empty, check that both tables have samples in rows, under the same "
                    "labels."
                )
            row_filter.note([label], missing & row_filter.weighted)
        drafts = [draft for draft in (unpenalized, exog) if isinstance(draft, Draft)]
        for draft in drafts:
            draft.note_factor_holes(row_filter)
        for draft in drafts:
            draft.note_plain_holes(row_filter)
        if self._table.bare is not None:
            labels = partial(numbered, "x") if names is None else names.take
            row_filter.scan([exog], labels, True, max(exog.shape[1], 1))
        row_filter.finish(self._response_varies)

    def _response_varies(self, rows: np.ndarray) -> bool:
        return any(len(factorize(values[rows], label)[1]) > 1 for label, values in self._columns)

    def _learn_response(self, name: str) -> tuple[Response, np.ndarray, np.ndarray]:
        """Learn the response from the kept rows, and give its values and trials over all rows."""
        rows, weightless = np.flatnonzero(self._filter.keep), np.flatnonzero(~self._filter.weighted)
        columns, labels, readings = self._read_response(rows)
        variables = tuple(reading.variable for reading in readings)
        coding = self._coding
        response = Response(
            name, coding, variables=variables, **coding.learn(name, columns, labels)
        )
        named = rows if self._index is None else self._index[rows]
        known = np.column_stack(response.encode(columns, named)).T  # the trials come last
        for label, values in self._columns:
            refuse_markers(label, values[rows], variables)
            if not coding.indicators and variables and variables[-1].expression:
                refuse_split_labels(label, values[rows], known[-2])
        response = replace(response, partial=self._partial)
        if coding.timed and self._bindings and len(inputs := self._bindings[-1].inputs) == 1:
            causes = coding.causes(self._table.column(inputs[0])[rows], known[-2])
            response = replace(response, causes=causes)
        coded = np.full((len(known), self._n_rows), np.nan)
        coded[:, rows] = known

        def encode(some: np.ndarray) -> np.ndarray:
            found = (v.read(self._table.narrowed(some, v.columns)) for v in variables)
            parts = [column for _, values in found for column in split(values)]
            return np.column_stack(response.encode(parts or self._read_response(some)[0], some)).T

        for _, values in self._columns:
            weightless = weightless[~pd.isna(values[weightless])]
        where_possible(encode, weightless, coded)
        for reading in readings:
            warn_of_c(response, reading)
        return response, coded[0] if len(coded) == 2 else coded[:-1].T, coded[-1]


def _with_time(specs: dict[str, Any], index: pd.Index | None) -> dict[str, Any]:
    """Take the times from a sorted index of dates, unless they were given or turned off."""
    specs, time = dict(specs), specs.get("time", dates_in(index))
    if time is True:
        raise ValueError("time must name a column of dates or numbers, or hold one for each row.")
    specs.pop("time", None)
    return specs if time is None or time is False else specs | {"time": time}
