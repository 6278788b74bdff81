"""Code rows of weight 0 as new data, so that they get fitted values but never cause an error."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..encoding.layout import Layout
from ..formula.factors import Factor
from ..frames.arrays import is_dask
from ..frames.rows import RowFilter
from ..frames.table import Table


def where_possible(
    code: Callable[[np.ndarray], Any], rows: np.ndarray, out: np.ndarray
) -> np.ndarray:
    """Set ``out[..., rows] = code(rows)``, halving the rows on failure. Give those that fail."""
    try:
        if len(rows):
            out[..., rows] = code(rows)
        return rows[:0]
    except (ValueError, TypeError):
        if len(rows) == 1:
            return rows
    return np.concatenate([where_possible(code, half, out) for half in np.array_split(rows, 2)])


def narrowed(table: Table, labels: Any, rows: np.ndarray) -> Table:
    """Give these rows of a few columns."""
    return table.take(rows, [table.require(label, "The model") for label in labels])


def encode_rows(factor: Factor, table: Table, rows: np.ndarray) -> np.ndarray:
    """Encode a factor in some rows."""
    return factor.encode(narrowed(table, factor.variable.columns, rows))


def with_derived(matrix: Any, layout: Layout, table: Table, row_filter: RowFilter) -> Any:
    """Fill in the derived columns for the rows of weight 0. Rows that fail are marked `unknown`."""
    rows, unknown = np.flatnonzero(~row_filter.weighted), row_filter.unknown
    if not (len(rows) and layout.blocks):
        return matrix
    if is_dask(matrix):
        unknown[rows] = True
        return matrix
    values = []
    for factor in layout.factors:
        numeric = factor.levels is None
        out = np.zeros((factor.width, table.n_rows)) if numeric else np.zeros(table.n_rows, int)
        unknown[where_possible(partial(encode_rows, factor, table), rows[~unknown[rows]], out)] = (
            True
        )
        values.append(out)
    rows = rows[~unknown[rows]]
    blocks = [
        block.values(layout.factors, lambda i: values[i][..., rows]) for block in layout.blocks
    ]
    derived = np.concatenate(blocks)
    if matrix.dtype.kind != "f":  # it cannot hold a hole
        unknown[rows[np.isnan(derived).any(axis=0)]] = True
        derived = np.nan_to_num(derived)
    cells = np.broadcast_arrays(rows[None, :], layout.derived[:, None])
    derived = derived.astype(matrix.dtype)
    if sparse.issparse(matrix):
        where = cells[0].ravel(), cells[1].ravel()
        return matrix + sparse.csc_matrix((derived.ravel(), where), matrix.shape)
    matrix[cells[0], cells[1]] = derived
    return matrix
