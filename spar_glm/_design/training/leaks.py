"""Refuse the columns that would make noise look like skill: the response, and row numbers.

The searches read a few rows first, which rule out nearly every column.
"""

import re
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln

from ..._support import evenly, name_some, quote, warn
from ..encoding.response import split
from ..formula.parser import TermIndex
from ..frames.arrays import as_array, indexable, is_dask
from ..frames.columns import as_numbers, factorize, is_numeric, take
from ..frames.table import Table
from .design import Design

# What pandas, polars, R, Arrow and others call the row numbers that they save.
_ROW_NUMBERS = re.compile(
    r"(?i)unnamed\W*0.*|\W*|\.\.\.1|x(\.1)?|index|level_0|__index_level_0__|_c0|_n|"
    r"row[ ._]?(n|nr|no|num|number|names?|id)?"
)
_CHANCE = 1e-3  # that any innocent column of a table is refused
_MOST_NUMBERINGS = 3  # more such columns are ranks
_TOY_VALUES = 100  # scikit-learn's checks fit arrays this small on one of their own columns


def refuse_leaks(
    design: Design, responses: list[Any], table: Table, named: Collection[Any]
) -> None:
    """Look for row numbers, and for copies of the response or of its columns `responses`."""
    layout, weighted = design.encoder.exog, design.inputs.weights > 0
    if is_dask(design.exog) or not layout.width:
        return
    rows, columns = design.rows[weighted], layout.plain_places
    _refuse_row_numbers(design, rows, columns[~layout.plain.isin(named)] if named else columns)
    coding = design.encoder.response.coding
    coded = [] if coding.indicators else split(design.endog[weighted])
    coded = coded[-2:] if coding.timed else coded  # an age at entry may be a predictor
    seen: set[bytes] = set()
    for values in [*(take(column, rows) for column in responses), *coded]:
        codes = factorize(values, "the response")[0]
        if codes.max() < 1 or codes.tobytes() in seen:
            continue
        seen.add(codes.tobytes())
        known, ordered = codes >= 0, not coding.indicators and is_numeric(values)
        copies = _copies(design.exog, rows[known], columns, codes[known], ordered)
        numbers = (as_numbers(values, "endog") if is_numeric(values) else codes).astype(float)
        same, names = _are_same(numbers[known], _block(design.exog, rows[known], copies)), []
        for j, is_same in zip(copies, same, strict=True):
            (name,) = design.encoder.exog_labels(j[None])
            # With over two values, a column that is named or cannot be must have the very same.
            if is_same or codes.max() == 1 or (table.bare is None and name not in named):
                names.append(name)
        for factor in layout.factors:
            label, is_bare = factor.variable.columns[0], factor.variable.expression is None
            if is_bare and len(factor.levels or ()) == codes.max() + 1:
                own = factorize(table.column(table.require(label, "The model"))[rows], label)[0]
                names += [label] * _is_recoding(own, codes)
        if names:
            _report_copies(design, names, named, rows, codes[known])


def refuse_response(
    terms: TermIndex, chosen: np.ndarray, leaks: list[int], named: list[int]
) -> None:
    """Refuse the factors `leaks` among the `chosen` terms and the `named` columns."""
    others = chosen[chosen < 0].tolist()
    used = {*named, *terms.inputs(others), *(f for term in others for f in terms.factors(term))}
    for factor in leaks:
        if factor in used or (factor >= 0 and factor in chosen):
            raise ValueError(
                f"The response {quote(terms.binding(factor).name)} is also used as a predictor, an "
                "offset, a weight or time=. Remove it there."
            )


def response_copies(
    design: Design, columns: list[Any], table: Table, others: list[int]
) -> list[Any]:
    """Name the columns of exog, and those at `others`, that repeat a column of the response."""
    weighted, exog = design.inputs.weights > 0, indexable(design.exog)
    rows, names = design.rows[weighted], []
    # The indicator of a rare class could equal a column by chance.
    coded = [] if design.encoder.response.coding.indicators else split(design.endog[weighted])
    for values in [*(take(column, rows) for column in columns), *coded]:
        names += [
            table.labels[j] for j in set(others) if _equal(values, take(table.column(j), rows))
        ]
        if is_numeric(values) and np.ptp(numbers := as_numbers(values, "endog").astype(float)) > 0:
            found = _sift(exog, rows, np.arange(exog.shape[1]), 2, partial(_are_same, numbers))
            found = found[~np.isnan(_block(exog, rows, found)).any(axis=0)]
            names += list(design.encoder.exog_labels(found))
    return list(dict.fromkeys(names))


def named_copies(table: Table, columns: Mapping[Any, Any]) -> list[int]:
    """Find the columns of the table that have both the label and the values of one of these."""
    return [
        j
        for label, values in columns.items()
        if label is not None
        and (j := table.positions.find(label)) is not None
        and _equal(values, table.column(j))
    ]


def _equal(first: Any, second: Any) -> bool:
    return bool(pd.Series(first, dtype=object).equals(pd.Series(second, dtype=object)))


def _block(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if isinstance(matrix, np.ndarray):
        whole = len(columns) == matrix.shape[1]
        return np.asarray(matrix[rows] if whole else matrix[np.ix_(rows, columns)], dtype=float)
    few = 2 * len(columns) < matrix.shape[1]  # or they would copy most of the matrix
    block = matrix[:, columns][rows] if few else matrix[rows][:, columns]
    return as_array(block, "exog").astype(float)


def _sift(matrix: Any, rows: np.ndarray, columns: np.ndarray, first: int, holds: Any) -> np.ndarray:
    """Keep the columns for which something `holds` in ever more of the rows."""
    with np.errstate(all="ignore"):
        for size in np.unique(np.minimum(first << np.arange(32), len(rows))):
            if not len(columns):
                break
            parts = np.array_split(columns, 1 + size * len(columns) // 2**19)
            kept = [own[holds(_block(matrix, rows[:size], own))] for own in parts if len(own)]
            columns = np.concatenate(kept)
    return columns


def _refuse_row_numbers(design: Design, rows: np.ndarray, columns: np.ndarray) -> None:
    """Row numbers are distinct whole numbers, with their usual name or too regular for chance."""
    n_rows, encoder = len(rows), design.encoder

    def are_distinct_and_whole(block: np.ndarray) -> np.ndarray:
        whole = ((block == np.rint(block)) & (block >= 0)).all(axis=0)
        whole[whole] = np.diff(np.sort(block[:, whole], axis=0), axis=0).all(axis=0)
        return np.asarray(whole)

    if not len(found := _sift(design.exog, rows, columns, 2, are_distinct_and_whole)):
        return
    values = _block(design.exog, rows, found)
    span, steps = np.ptp(values, axis=0) + 1, np.diff(values, axis=0)
    log_chance = gammaln(span + 1) - gammaln(span - n_rows + 1) - n_rows * np.log(span)
    log_chance -= gammaln(n_rows + 1) * ((steps > 0).all(axis=0) | (steps < 0).all(axis=0))
    regular = (span <= 10 * n_rows) & (log_chance < np.log(_CHANCE / encoder.n_exog))
    regular &= regular.sum() <= _MOST_NUMBERINGS
    labels = encoder.exog_labels(found)
    is_usual = np.array([bool(_ROW_NUMBERS.fullmatch(str(label))) for label in labels], dtype=bool)
    if len(labels := labels[regular | is_usual]):
        raise ValueError(
            f"The predictors include {name_some(labels)}, which looks like row numbers saved with "
            "the file. If the rows are sorted, they give the response away. Read the file with "
            f"index_col=0, or {encoder.how_to_leave_out(labels[0])}. {_override(design)}"
        )


def _copies(
    matrix: Any, rows: np.ndarray, columns: np.ndarray, codes: np.ndarray, ordered: bool
) -> np.ndarray:
    """Find the columns that have the ties of a response, and its order if it has one."""
    order = np.random.default_rng(0).permutation(len(rows))
    # The second row has another response than the first.
    other = int(np.argmax(codes[order] != codes[order[0]]))
    order[[1, other]] = order[[other, 1]]
    rows, codes = rows[order], codes[order]

    def follows(block: np.ndarray, codes: np.ndarray = codes) -> np.ndarray:
        ranks = np.argsort(codes[: len(block)], kind="stable")
        steps, changes = np.diff(block[ranks], axis=0), np.diff(codes[ranks]) > 0
        rises, tied = steps[changes], ~(np.abs(steps[~changes]) > 0).any(axis=0)
        tied &= 3 * (rises == 0).sum(axis=0) <= len(rises)  # a copy may have been rounded
        tied &= ~(ordered & (rises > 0).any(axis=0) & (rises < 0).any(axis=0))
        return np.asarray(tied & (np.isnan(block).sum(axis=0) <= 3 + len(block) / 2))

    copies = []
    for j in _sift(matrix, rows, columns, 3, follows).tolist():
        column = _block(matrix, rows, np.array([j]))
        own = codes[known := ~np.isnan(column[:, 0])]
        if 2 * known.sum() >= len(known) and np.ptp(own) and follows(column[known], own)[0]:
            copies += [j] * (ordered or _is_recoding(factorize(column[known, 0], "exog")[0], own))
    return np.array(copies, dtype=int)


def _is_recoding(first: np.ndarray, second: np.ndarray) -> bool:
    """Tell whether two sets of codes group the rows alike, where both are known."""
    pairs = np.unique(np.c_[first, second][(first >= 0) & (second >= 0)], axis=0)
    return len(pairs) > 1 and all(len(set(own)) == len(pairs) for own in pairs.T.tolist())


def _are_same(values: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Tell which columns hold the first of the `values`, up to rounding and holes."""
    return ~(np.abs(block - values[: len(block), None]) > 1e-6 * np.ptp(values)).any(axis=0)


def _report_copies(
    design: Design, names: list[Any], named: Collection[Any], rows: np.ndarray, codes: np.ndarray
) -> None:
    """Only warn of a named copy, or if on so few rows a discrete column may match by chance."""
    counts, width = np.bincount(codes), design.encoder.n_exog
    sample = np.sort(_block(design.exog, evenly(rows, 200), evenly(np.arange(width), 200)), axis=0)
    discrete = np.mean((np.diff(sample, axis=0) > 0).sum(axis=0) < len(counts))
    log_chance = gammaln(counts + 1).sum() - gammaln(len(codes) + 1) + np.log(2)
    unnamed = [name for name in names if name not in named]
    names = unnamed or names
    found = (
        f"Up to its coding, the response has the same values as {name_some(names)}. If that is a "
        f"copy, {design.encoder.how_to_leave_out(names[0])}."
    )
    is_toy = design.encoder.formula is None and len(rows) * width <= _TOY_VALUES
    if not unnamed or is_toy or log_chance > np.log(10 * _CHANCE / max(1, discrete * width)):
        return warn(found)
    raise ValueError(f"{found} {_override(design, names[0])}")


def _override(design: Design, name: Any = None) -> str:
    which = "it" if name is None else quote(name)
    if design.encoder.formula is None:
        return f"If {which} is a real predictor, give it as unpenalized=, or name it in a formula."
    return f"If {which} is a real predictor, name it in the formula, as in 'y ~ . + name'."
