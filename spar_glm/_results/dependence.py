"""Partial dependence: the mean prediction when one predictor is set to each of some values.

Only the summands that the predictor enters are computed again for each value. The rest of the
linear predictor is computed once, and stands in for the offset.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, cast

import numpy as np
import pandas as pd

from .._design import Design, Encoder, NewData
from .._design.encoding.layout import Layout
from .._design.frames.columns import is_numeric
from .._design.frames.table import Table
from .._display.effect_plots import Dependence
from .._fitted import Ensemble, Equation, Part
from .._losses import Distribution
from .._matrix import Scanned, Task, open_source, union
from .._support import Floats, Indices, RowInputs, name_some, quote
from .new_rows import NewRows, row_step

_POINTS, _FEW_VALUES = 25, 12
_MOST_ROWS, _LEAST_ROWS = 500, 20
# Fewer rows are averaged if they would need more values than this: once, and at every point.
_READ_ONCE, _READ_OFTEN = 50_000_000, 400_000


def dependence(
    label: Any,
    design: Design,
    equation: Equation,
    distribution: Distribution,
    report: Callable[[Floats, Floats], Floats],
) -> Dependence:
    """Average `report`, a function of the linear predictors and the means, over training rows.

    Hazards are averaged on the log scale. Their plain mean is no group's hazard, because the rows
    that dominate it leave first, and under an interaction it can rise where the hazard ratio falls.
    """
    geometric = distribution.log_link and not distribution.has_level
    encoder, units = design.encoder, distribution.units
    predictor = _Predictor(label, design)
    summands = [_only(part, predictor.columns) for part in equation.summands]
    moving = Equation(cast(Ensemble, summands[0]), summands[1:], equation.aggregate)
    used, columns = (union(each.columns(), encoder.n_exog) for each in (equation, moving))
    count = min(_MOST_ROWS, _READ_ONCE // (len(used) + 1), _READ_OFTEN // (len(columns) + 1))
    rows, weights = _sample(design, max(count, _LEAST_ROWS))

    exog, unpenalized = _read(design, rows, columns), design.unpenalized[rows].copy()
    inputs = design.inputs.take(rows)
    used = encoder.needed(used)
    whole = NewData(design.exog, design.places(used), unpenalized, inputs, None)
    rest = equation.linear(NewRows(encoder, whole, used, units, _exog_rows(design, rows)).rows)
    small = NewData(exog, np.arange(len(columns)), unpenalized, RowInputs.of(len(rows)), None)
    rest -= moving.linear(NewRows(encoder, small, columns, units, done=True).rows)

    def mean() -> Floats:
        new = NewRows(encoder, small, columns, units, done=True)
        eta, mu, _ = moving.predict(lambda part: replace(new.rows(part), offset=rest), distribution)
        if equation.bounds:
            terms = equation.terms(new.unpenalized(equation.ensemble))
            eta = equation.bounds.hold(eta, inputs.offset / units, terms)
            mu = distribution.mean(eta)
        if geometric:
            eta = np.average(eta, axis=1, weights=weights)[:, None]
            return report(eta, distribution.mean(eta))[:, 0]
        return np.average(report(eta, mu), axis=1, weights=weights)

    grid, observed = predictor.values()
    move, means = predictor.mover(rows, exog, columns, unpenalized), []
    for value in grid:
        move(value)
        means.append(mean())
    return Dependence(grid, np.transpose(means), observed, len(rows), geometric)


def _only(part: Part, columns: Indices) -> Part:
    """A part without the other columns, if it is a sum over columns."""
    if not isinstance(part, Ensemble):
        return part
    return part.keep(np.isin(part.index, columns)[part.slots]).compact()


def _sample(design: Design, count: int) -> tuple[Indices, Floats]:
    """At most so many training rows, always the same, with their weights."""
    weights = design.inputs.weights
    rows = np.flatnonzero(weights)
    if len(rows) > count:
        rows = np.sort(np.random.default_rng(0).choice(rows, count, replace=False))
    return rows, weights[rows]


def _exog_rows(design: Design, rows: Indices) -> Indices:
    return rows if design.exog_rows is None else design.exog_rows[rows]


def _read(design: Design, rows: Indices, columns: Indices) -> Floats:
    """A copy of some penalised columns: rows × columns."""
    if not len(columns):
        return np.empty((len(rows), 0))
    source = open_source(
        design.exog, _exog_rows(design, rows), row_step(design.encoder), design.exog_columns
    )
    return np.array(source.scan(Task(_as_is), columns).per_column, dtype=float).T


def _as_is(block: Any) -> Scanned:
    return Scanned(per_column=block)


class _Predictor:
    """A column of the user's data, and the columns of the design that are made from it."""

    def __init__(self, label: Any, design: Design) -> None:
        encoder = design.encoder
        self._design, self._layouts = design, (encoder.exog, encoder.unpenalized)
        self._label = label
        self._plain = _plain_places(label, encoder)
        self._blocks = [
            [block for block in layout.blocks if label in layout.inputs_of(block)]
            for layout in self._layouts
        ]
        spans = [block.start + np.arange(len(block.names)) for block in self._blocks[0]]
        self.columns = np.concatenate([self._plain[0], *spans])

    def values(self) -> tuple[Any, Floats | None]:
        """The values to try, and unless they are categories, those of the training rows."""
        factors = [factor for layout in self._layouts for factor in layout.factors]
        own = [factor for factor in factors if self._label in factor.variable.columns]
        for factor in own:
            if factor.levels is not None and factor.variable.expression is None:
                return list(factor.levels), None
        values = self._column(self._label, _sample(self._design, len(self._design.rows))[0])
        values = values[~pd.isna(values)]
        recoded = [f.variable.expression for f in own if f.levels is not None]
        if not is_numeric(values) or any(code and code.is_recoding for code in recoded):
            return list(pd.factorize(values, sort=True)[1]), None
        observed = np.asarray(values, dtype=float)
        if len(grid := np.unique(observed)) > _FEW_VALUES:
            steps = np.linspace(0, 1, _POINTS)  # quantiles too, as most values may lie at one end
            grid = np.union1d(np.linspace(grid[0], grid[-1], _POINTS), np.quantile(observed, steps))
        return grid, observed

    def mover(
        self, rows: Indices, exog: Floats, columns: Indices, unpenalized: Floats
    ) -> Callable[[Any], None]:
        """A function that writes a value into these rows. `exog` holds only the `columns`."""
        sides = list(zip(self._layouts, self._blocks, self._plain, strict=True))
        labels = {
            label for layout, blocks, _ in sides for b in blocks for label in layout.inputs_of(b)
        }
        others = {label: self._column(label, rows) for label in labels - {self._label}}
        targets = (exog, columns), (unpenalized, np.arange(unpenalized.shape[1]))

        def move(value: Any) -> None:
            frame = pd.DataFrame(others | {self._label: [value] * len(rows)})
            table = Table(frame, "the training rows")
            for (layout, blocks, plain), (matrix, held) in zip(sides, targets, strict=True):
                if len(plain):
                    matrix[:, np.isin(held, plain)] = value
                read = cache(lambda i, layout=layout: layout.factors[i].encode(table))
                for block in blocks:
                    inside = (held >= block.start) & (held < block.start + len(block.names))
                    values = block.values(layout.factors, read)
                    matrix[:, inside] = values[held[inside] - block.start].T

        return move

    def _column(self, label: Any, rows: Indices) -> Any:
        """The training values of a column of the data."""
        design = self._design
        penalized, unpenalized = _plain_places(label, design.encoder)
        if len(penalized):
            return _read(design, rows, penalized)[:, 0]
        if len(unpenalized):
            return design.unpenalized[rows, unpenalized[0]]
        if label not in (design.others or {}):
            raise ValueError(
                f"plot_effect needs the training values of {quote(label)}, of which the model "
                "holds only a transform. Make it a column of a DataFrame and a term of its own."
            )
        return design.column(label)[design.rows[rows]]


def _plain_places(label: Any, encoder: Encoder) -> tuple[Indices, Indices]:
    """Where a column stands as it is: among the penalised columns, and among the others."""

    def place(layout: Layout, prefix: str) -> Indices:
        if not layout.positional:
            found = [layout.plain.get_loc(label)] if label in layout.plain else []
            return layout.plain_places[found]
        digits = str(label).removeprefix(prefix)
        valid = digits.isdecimal() and label == f"{prefix}{int(digits)}"
        return np.array([int(digits) - 1] if valid and 0 < int(digits) <= layout.width else [], int)

    return place(encoder.exog, "x"), place(encoder.unpenalized, "z")


def label_of(name: Any, encoder: Encoder) -> Any:
    """The column of the data that a name stands for. A term made from one column may name it."""
    if not pd.api.types.is_hashable(name):
        raise TypeError(f"plot_effect takes the name of one predictor, not {type(name).__name__}.")
    layouts = encoder.exog, encoder.unpenalized
    if any(map(len, _plain_places(name, encoder))) or any(name in each.inputs for each in layouts):
        return name
    for layout in layouts:
        for block in layout.blocks:
            if name in block.names:
                label, *more = dict.fromkeys(layout.inputs_of(block))
                if more:
                    raise ValueError(
                        f"{quote(name)} is made from {name_some([label, *more])}, and cannot move "
                        "by itself. Name one of those."
                    )
                return label
    names = encoder.exog_names.append(encoder.unpenalized_names)
    same = names[names.astype(str) == str(name)]
    if len(same) and same[0] != name:  # 1100 for "1100"
        return label_of(same[0], encoder)
    raise ValueError(
        f"{quote(name)} is not a predictor of this model, which has {name_some(names)}. Spell it "
        "as in effects()."
    )
