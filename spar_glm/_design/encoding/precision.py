"""Read how precise the responses of new rows will be, which their prediction intervals follow."""

from typing import Any

import numpy as np

from ..frames.table import Table
from ..frames.vectors import row_values
from .encoder import Encoder
from .response import split


def variance_weights(encoder: Encoder, data: Any, var_weights: Any, trials: Any) -> Any:
    """Give each row's variance weight times its trials; None unless all that counts is known."""
    response, label = encoder.response, encoder.vectors.get("var_weights")
    weighted, binomial = "var_weights" in encoder.vectors, response.coding.trials
    if trials is not None and not binomial:
        raise ValueError("trials is for proportions under the Binomial family.")
    if var_weights is not None and not (weighted or binomial):
        raise ValueError("var_weights was given, but the model was made without any.")
    if not (weighted or binomial):
        return None
    data, index = encoder._read(data, "The new data")
    table, n_rows = (data, data.n_rows) if isinstance(data, Table) else (None, data.shape[0])
    if var_weights is None and trials is None and table is not None:
        return _from_columns(encoder, table, label)
    factors = [
        row_values(
            np.full(n_rows, spec) if isinstance(spec, float | np.number | int) else spec,
            "var_weights",
            table,
            n_rows,
            index,
        )
        for spec in (var_weights, trials)
        if spec is not None
    ]
    return np.prod(factors, axis=0) if factors else None


def _from_columns(encoder: Encoder, table: Table, label: Any) -> Any:
    """Read them from the columns that the model was made with."""
    variables, factors = encoder.response.variables, []
    if "var_weights" in encoder.vectors:
        if label is None or table.find(label) is None:
            return None
        factors.append(row_values(label, "var_weights", table, table.n_rows, table.index))
    if encoder.response.coding.trials and len(variables) == 2:
        if any(table.find(name) is None for own in variables for name in own.columns):
            return None
        counts = np.full((2, table.n_rows), np.nan)
        for out, (rows, values) in zip(counts, (own.read(table) for own in variables), strict=True):
            (out[rows],) = split(values)
        factors.append(counts.sum(axis=0))
    return np.prod(factors, axis=0) if factors else None
