"""Code rows of weight 0 as new data, so that they get fitted values but never cause an error."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..formula.factors import Factor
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
